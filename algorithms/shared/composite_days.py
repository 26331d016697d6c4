"""Finding a composite product's layer of per-pixel acquisition days, in the download or through a repair of it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.model import work
from ...core.model.errors import InputError
from ...core.model.matching import Matched
from ...core.model.series import Series
from ...geodata.products.entry import COMPOSITE_DAY
from ...geodata.raster_file import read_header
from ...geodata.reading.request import APPLY, SeriesRequest
from ...geodata.reading.series import FileSeries, open_series
from ...geodata.writing import lineage
from .base import Arguments
from .inputs import reading

_KEY = "COMPOSITE_DAYS"


def composite_day_items(arguments: Arguments, series: FileSeries, path: str) -> dict[str, str]:
    """The metadata by which a result at `path`, on the dates of `series`, finds that layer again."""
    request = _request(arguments, series)
    return {_KEY: lineage.reading_text(path, request)} if request else {}


def open_composite_days(arguments: Arguments, series: FileSeries) -> Series | None:
    """The acquisition days on the grid, dates and channels of `series`; None if absent or unreadable."""
    request = _request(arguments, series)
    if not request:
        return None
    try:
        with work.quietly():
            days = arguments.cleanup.enter_context(open_series(replace(request, categorical=True), onto=series.grid))
            matched = Matched(days, series, days.name, "INPUT", spread=True)
    except InputError as error:
        work.warn(f"Composites are placed at their middle, as the day of each pixel could not be read: {error}")
        return None
    if not np.array_equal(np.median(days.periods.lengths), np.median(series.periods.lengths)):
        return None
    work.note("Each value is placed on the day on which its pixel was taken, by the product's composite-day layer.")
    return matched


def _request(arguments: Arguments, series: FileSeries) -> SeriesRequest | None:
    if not series.periods.extended:
        return None
    if series.has_composite_days:
        own = reading(arguments)
        return SeriesRequest(own.sources, COMPOSITE_DAY, own.dates, product=APPLY, sensor=own.sensor)
    header = read_header(series.paths[0])
    request = header and lineage.recorded_request(header.path, header.metadata, _KEY)
    return request if request and request.sources else None
