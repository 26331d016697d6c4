"""Where the time of each band comes from: its own, its description, or its file's name, folder or metadata."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import partial

from ...core.model.errors import InputError, without_secrets
from .. import names
from ..dates.given import DatePattern
from ..dates.gregorian import DAY
from ..dates.text import AmbiguousDates, DateMatch, find_dates, impossible_day
from ..formats.rasters import Band, Raster


def rename_part(band: Band, part: str) -> None:
    band.channel, band.part = f"{band.channel.removesuffix(band.part).strip()} {part}".strip(), part


def find_times(
    held: dict[Raster, list[Band]], pattern: DatePattern | None, overridden: bool
) -> tuple[dict[Raster, str], dict[Raster, DateMatch | None]]:
    """Set the bands' own times; return where each raster's times come from, and each file's date as a whole."""
    find = partial(_find, pattern, overridden, next(iter(held)).parameter)
    origins = {raster: raster.time_origin for raster in held}
    origins.update(dict.fromkeys(_date_by_descriptions(held, find, pattern), "band descriptions"))
    rest = [
        raster
        for raster, own in held.items()
        if origins[raster] != "band descriptions"
        and (pattern or (any(band.time is None for band in own) and not _is_own_undated(raster)))
    ]
    file_dates: dict[Raster, DateMatch | None] = dict.fromkeys(held)
    in_names = find([names.stem(raster.path) for raster in rest])
    if not any(in_names) and len({raster.path for raster in rest}) > 1:
        in_names = find(_folders([raster.path for raster in rest]))
    in_items = [None if pattern or raster.time is None else DateMatch(raster.time, "") for raster in rest]
    use_metadata = all(in_items) and _prefer_metadata(in_names, in_items)
    for raster, in_name, in_item in zip(rest, in_names, in_items):
        file_dates[raster] = in_item if use_metadata else in_name or in_item
        if pattern and not in_name and raster.parameter == "INPUT":
            raise InputError(f"The pattern {pattern.text} finds no date in {raster.name} or its bands; change DATES.")
        if pattern and in_name and len({band.time for band in held[raster]}) == 1:
            for band in held[raster]:
                band.time = None
        if raster.time_fault and not overridden and not pattern:
            raise InputError(f"The time axis of {raster.path} cannot be read, as {raster.time_fault}; give DATES.")
        if all(band.time is None for band in held[raster]):
            origins[raster] = "file names" if file_dates[raster] is in_name else "file metadata"
    return origins, file_dates


def _find(pattern: DatePattern | None, overridden: bool, parameter: str, texts: list[str]) -> list[DateMatch | None]:
    if pattern:
        return [pattern.find(text) for text in texts]
    if not overridden and (wrong := impossible_day(texts)):
        raise InputError(
            f"'{wrong}' is dated day 366 of a year that has 365; leave it out of {parameter}, or give DATES."
        )
    try:
        return find_dates(texts)
    except AmbiguousDates as error:
        if overridden:
            return [None] * len(texts)
        advice = "set DATES to a pattern such as %d-%m-%Y or %m%d%Y"
        if parameter not in ("INPUT", "QUALITY"):
            advice = "run it through 'stack' with DATES first"
        raise InputError(f"The date in '{error}' in {parameter} could be day first or month first; {advice}.") from None


def _date_by_descriptions(
    held: dict[Raster, list[Band]], find: Callable[[list[str]], list[DateMatch | None]], pattern: DatePattern | None
) -> set[Raster]:
    """Set the times of the bands whose descriptions have one, and return their rasters."""
    dated = set()
    described = [band for own in held.values() for band in own if band.description and (pattern or band.time is None)]
    for band, found in zip(described, find([band.description for band in described])):
        if found:
            band.time = found.time
            dated.add(band.raster)
            if "unlabelled" in band.raster.items:
                rename_part(band, found.rest if pattern else band.part)
    for raster, own in held.items():
        if "unlabelled" in raster.items and len({band.time for band in own}) == len(own) > 1:
            for band in own:
                rename_part(band, "")
    return dated


def _is_own_undated(raster: Raster) -> bool:
    """Whether RasterMend wrote the raster as an undated series, which stays undated whatever the file is called."""
    return "rastermend_format" in raster.items and raster.bands[0].description.startswith("step ")


def _folders(paths: list[str]) -> list[str]:
    """The part of each file's folder that is not common to all."""
    parts = [os.path.dirname(os.path.abspath(without_secrets(path))).split(os.sep) for path in paths]
    common = next((depth for depth, level in enumerate(zip(*parts)) if len(set(level)) > 1), min(map(len, parts)))
    # With folders for year, month and day, the year is often common to all.
    while common and parts[0][common - 1].isdecimal():
        common -= 1
    return ["/".join(part[common:]) for part in parts]


def _prefer_metadata(in_names: Sequence[DateMatch | None], in_items: Sequence[DateMatch | None]) -> bool:
    """Whether to take the dates in the metadata rather than those in the file names.

    Metadata states the acquisition time explicitly, but is often copied unchanged from the first file of many.
    """
    if not all(in_names):
        return False
    named = [found.time for found in in_names if found]
    stated = [found.time for found in in_items if found]
    if len(set(stated)) != len(set(named)):
        return len(set(stated)) > len(set(named))
    # A name's date that lies after the acquisition is the date of processing.
    return any(name // DAY > item // DAY for name, item in zip(named, stated))
