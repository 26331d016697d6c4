"""The time that each value stands for: an instant, or the mean, total or running total of a period."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ....core.model.dates.periods import (
    SECOND,
    Periods,
    TimeMeaning,
    composite_periods,
    image_periods,
    meaning_of_cell_methods,
)
from ....core.model.dates.timeline import Timeline
from ....core.model.dates.units import rate_in
from ...dates.gregorian import DAY
from ...formats.rasters import Band
from ...names import is_quality
from ...products.quantities import time_meaning_named
from ...series_format import time_meaning_in
from ..choice.recognition import Inventory, ProductLayer
from ..layout import Layout
from .roles import names_of

#: Kinds of evidence, as the log gives them.
BY_PRODUCT, BY_NAME, BY_CALENDAR = "as in its product", "by its name and units", "by the calendar of the dates"
_RUNNING = TimeMeaning.RUNNING_TOTAL
_HOUR, _SHORTEST_MONTH = 1 / 24, 28
_STEP_TYPES = {"accum": TimeMeaning.TOTAL, "avg": TimeMeaning.MEAN, "max": TimeMeaning.MEAN, "min": TimeMeaning.MEAN}


def with_periods(layout: Layout, inventory: Inventory, stated: TimeMeaning, relabelled: bool) -> Layout:
    """The layout with each image's period. Periods of a day or more that are dated by their end move to their start.

    If the images are `relabelled` by DATES, the files' own periods are ignored.
    """
    timeline, firsts = layout.timeline, [slot[0] for slot in layout.slots]
    pixel_km = min(firsts[0].raster.grid.spacing)
    if layout.times is None:
        steps = image_periods(timeline, pixel_km)
        return replace(layout, periods=replace(steps, meaning=stated) if stated is _RUNNING else steps)
    meaning, evidence = (stated, "as TIME_MEANING says") if stated else _shared_evidence(layout, inventory)
    periods, source = _known_periods(firsts, inventory, timeline, meaning, relabelled)
    if periods is None:
        periods = image_periods(timeline, pixel_km, meaning)
        return replace(layout, periods=periods, time_evidence=evidence or BY_CALENDAR * periods.extended)
    outside = (timeline.days >= periods.end - SECOND / 2) | (timeline.days < periods.start - SECOND / 2)
    if (outside & (periods.lengths > 1 - SECOND)).any() and periods.meaning is not _RUNNING:
        starts = np.rint(periods.start * DAY).astype(np.int64).tolist()
        layout = replace(layout, times=starts, origin=f"{layout.origin}, moved to the start of each period")
    return replace(layout, periods=periods, time_evidence=evidence or source)


def _known_periods(
    firsts: list[Band], inventory: Inventory, timeline: Timeline, meaning: TimeMeaning, relabelled: bool
) -> tuple[Periods | None, str]:
    """The periods that the files or their product give, and which did. `firsts` has one band of each date."""
    if meaning is TimeMeaning.INSTANT:
        return None, ""
    if not relabelled and (periods := _bounded(firsts)):
        return replace(periods, meaning=meaning or TimeMeaning.MEAN), "by the file's time bounds"
    product_layer, spans = inventory.of(firsts[0]), {_span(inventory.of(band)) for band in firsts}
    span = spans.pop() if len(spans) == 1 else None
    if span == 0 and not meaning:
        # Monthly means of daily images are named after their product too.
        if _has_scene_name(product_layer) or len(timeline) < 4 or not image_periods(timeline, pixel_km=0).extended:
            return image_periods(timeline, meaning=TimeMeaning.INSTANT), BY_PRODUCT
    elif span and not relabelled and (periods := _composites(timeline, span)):
        return replace(periods, meaning=meaning or TimeMeaning.MEAN), BY_PRODUCT
    elif meaning >= TimeMeaning.TOTAL and (periods := _accumulations(firsts[0], product_layer, timeline)):
        return replace(periods, meaning=meaning if timeline.step < 1 else TimeMeaning.TOTAL), BY_PRODUCT
    return None, ""


def _shared_evidence(layout: Layout, inventory: Inventory) -> tuple[TimeMeaning, str]:
    """The time meaning of the whole series and its evidence; unknown if only some channels hold totals, like rain."""
    timeline, bands = layout.timeline, {band.channel: band for slot in layout.slots[::-1] for band in slot}
    found = {
        channel: _evidence(band, inventory, timeline) for channel, band in bands.items() if not is_quality(channel)
    }
    totals = [channel for channel, (meaning, _) in found.items() if meaning >= TimeMeaning.TOTAL]
    if 0 < len(totals) < len(found):
        layout.rasters[0].remarks.append(
            f"The channel {totals[0]} holds totals and others do not, so it is neither differenced nor kept as a total "
            "on other dates; read it by itself with VARIABLE."
        )
        return TimeMeaning.UNKNOWN, ""
    return max(found.values(), default=(TimeMeaning.UNKNOWN, ""))


def _evidence(band: Band, inventory: Inventory, timeline: Timeline) -> tuple[TimeMeaning, str]:
    raster, product_layer, layer = band.raster, inventory.of(band), inventory.layer(band)
    if meaning := time_meaning_in(raster.own_items):
        return meaning, "as the file records"
    if meaning := meaning_of_cell_methods(raster.items.get("cell_methods", "")):
        return meaning, "by its cell_methods"
    step_type = re.sub("^avg.*", "avg", raster.items.get("grib_steptype", ""))
    meaning = _STEP_TYPES.get(step_type) or (layer.time if layer else TimeMeaning.UNKNOWN)
    if meaning is TimeMeaning.TOTAL and (rate := rate_in(band.units)) and rate.days:
        return TimeMeaning.MEAN, BY_NAME
    if meaning is TimeMeaning.TOTAL and product_layer and product_layer.product.accumulation:
        if timeline.step < 1:
            return product_layer.product.accumulation, BY_PRODUCT
        if timeline.step >= _SHORTEST_MONTH and _from_ecmwf(band):
            return TimeMeaning.MEAN, "as ECMWF's monthly amounts are those of a mean day"
    if meaning:
        return meaning, BY_PRODUCT
    meaning = time_meaning_named(names_of(band), band.units)
    known = layer is not None or raster.own_items.get("CONTENT", "values") != "values"
    return (meaning, BY_NAME) if meaning and not known else (TimeMeaning.UNKNOWN, "")


def _from_ecmwf(band: Band) -> bool:
    """Whether the file is ECMWF's own. Earth Engine's GeoTIFF files hold its own sums, dated by their start."""
    return not band.raster.own_items and band.raster.driver != "GTiff"


def _span(product_layer: ProductLayer | None) -> int | None:
    """The days that one image covers according to the product's name: 0 for a scene, None if unknown."""
    spans = product_layer.product.spans.items() if product_layer and product_layer.named else ()
    return next((days for pattern, days in spans if product_layer and re.search(pattern, product_layer.named)), None)


def _has_scene_name(product_layer: ProductLayer | None) -> bool:
    """Whether a path and row, a tile or a time of day marks it as one overpass."""
    return bool(product_layer and re.search(r"\d{6}_\d{8}|\d{7}T\d{6}|_\d{8}_\d|\(Raw\)", product_layer.named))


def _bounded(firsts: list[Band]) -> Periods | None:
    """The periods from the files' time bounds; None unless all have bounds and these increase."""
    if not all(band.period for band in firsts):
        return None
    start, end = np.array([band.period for band in firsts]).T / DAY
    rising = (end > start).all() and (np.diff(start) > 0).all() and (np.diff(end) > 0).all()
    return Periods(start, end, "the period that the file gives each image") if rising else None


def _composites(timeline: Timeline, span: int) -> Periods | None:
    """The periods of `span`-day composites; None unless the dates are start days of Terra's or Aqua's calendar."""
    dates = timeline.datetimes.astype("datetime64[D]")
    fitting = not ((dates - dates.astype("datetime64[Y]")).astype(int) % min(span, 8)).any()
    return composite_periods(np.floor(timeline.days), span) if fitting and (dates[1:] > dates[:-1]).all() else None


def _accumulations(band: Band, product_layer: ProductLayer | None, timeline: Timeline) -> Periods | None:
    """The accumulation periods of a weather model, which are dated by their end; None for other data."""
    kind, days = product_layer.product.accumulation if product_layer else TimeMeaning.UNKNOWN, timeline.days
    if timeline.step < 1 and (kind or band.raster.items.get("grib_steptype") == "accum"):
        # ERA5 accumulates over one hour, even if only some of the hours were downloaded.
        length = _HOUR if kind is TimeMeaning.TOTAL else float(np.diff(days).min())
        return Periods(days - length, days, f"the {24 * length:.3g} h up to each image's time")
    if kind is _RUNNING and _from_ecmwf(band) and timeline.step < _SHORTEST_MONTH:
        return Periods(np.ceil(days - SECOND / 2) - 1, days, "the time from the midnight before each image")
    return None
