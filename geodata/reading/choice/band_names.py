"""Names for the bands of one raster that share a time, from their descriptions."""

from __future__ import annotations

import re
from typing import Any

from ... import names
from ...dates.gregorian import iso_time
from ...dates.text import AmbiguousDates, find_dates, without_dates
from ...formats.rasters import Raster
from ...series_format import periods_in

_OWN_DESCRIPTION = re.compile(r"(?:\d{4}-\d\d-\d\d\S*|step \d+)(?: (?P<part>.+))?")


def name_parts(raster: Raster) -> None:
    """Set `part` for bands that share a time. Undated bands keep it only if the raster proves to be one scene."""
    bands = raster.bands
    descriptions = [band.description.strip() for band in bands]
    own = [_OWN_DESCRIPTION.fullmatch(text) for text in descriptions]
    if all(own) and "rastermend_format" in raster.items:
        # A channel named 1200 must not pass for a time of day.
        for band, text in zip(bands, descriptions):
            band.time, raster.time_origin = iso_time(text.partition(" ")[0]), "band descriptions"
        times = list(dict.fromkeys(band.time for band in bands if band.time is not None))
        periods = dict(zip(times, periods_in(raster.own_items, times)))
        for band in bands:
            band.period = periods.get(band.time) if band.time is not None else None
    if len(bands) == 1 or any(band.part for band in bands):
        return
    numbers = [f"B{number + 1}" for number in range(len(bands))]
    if all(own) and ("rastermend_format" in raster.items or descriptions[0].startswith("step")):
        parts = [match["part"] or "" for match in own if match]
    elif all(re.fullmatch(r"\d{1,4}_[a-z]\w*", text, re.IGNORECASE) for text in descriptions) and not has_date(
        descriptions[0]
    ):
        # Earth Engine numbers the images of a collection: 0_NDVI, 0_EVI, 1_NDVI ...
        parts = [text.partition("_")[2] for text in descriptions]
    elif dates := [band.time for band in bands] if bands[0].time is not None else dates_in(descriptions):
        parts = [""] * len(bands) if len(set(dates)) == len(bands) else list(map(_part_of, descriptions))
        fuller = [names.tidy(names.stem(text)) for text in descriptions]
        if len(set(zip(dates, parts))) < len(bands) and len(set(fuller)) * len(set(dates)) == len(bands):
            # NDVI_raw and NDVI_filled are both NDVI by name.
            parts = fuller
        if len(set(dates)) == 1:
            # The bands of a file with a single time are never to be merged.
            options = (parts, list(map(names.tidy, descriptions)), numbers)
            parts = next(option for option in options if len(set(option)) == len(bands))
    else:
        raster.items["unlabelled"] = "yes"
        named = len(set(descriptions)) == len(bands) and not any(map(names.is_numbered, descriptions))
        parts = descriptions if named else numbers
    if len(set(parts)) > 1:
        for band, part in zip(bands, parts):
            band.part = part


def has_date(name: str) -> bool:
    return without_dates(name) != " ".join(name.split())


def dates_in(descriptions: list[str]) -> list[Any] | None:
    """A key for each description that is equal for equal dates; None unless every description has a date."""
    try:
        found = find_dates(descriptions)
    except AmbiguousDates:
        return [re.sub(r"\D", "", text)[:8] for text in descriptions]
    return [each.time for each in found if each] if all(found) else None


def _part_of(description: str) -> str:
    return names.variable_in(names.stem(description), bands=True) or names.tidy(names.stem(description))
