"""Writing a series as it is: as one file, as one file per date, or one date alone."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping

import numpy as np

from ...core.model import work
from ...core.model.grid import Window
from ...core.model.series import Series
from ...core.model.settings import Flag
from ..formats.pixels import BLOCK_VALUES
from ..raster_file import RasterHeader
from ..reading.preview import Preview, preview
from ..reading.series import SeriesRequest
from ..series_format import time_items, value_items
from .outputs import Outputs
from .rasters import FLAGS, VALUES, RasterWriter, band_descriptions

# A multiple of the side of the writer's blocks.
_SIDE = 256
# Metadata keys that describe the whole file or its run, and would be untrue of one date.
_WHOLE_FILE_KEYS = ("FORMAT", "VERSION", "CHANNELS", "CONTENT", "READING", "FELLOWS", "PERIODS", "COMPOSITE")


def _windows(channels: int, height: int, width: int) -> list[Window]:
    cols = min(max(BLOCK_VALUES // (channels * _SIDE**2), 1) * _SIDE, width)
    rows = max(BLOCK_VALUES // (channels * cols * _SIDE), 1) * _SIDE
    return [
        Window(row, col, min(rows, height - row), min(cols, width - col))
        for row in range(0, height, rows)
        for col in range(0, width, cols)
    ]


def write_stack(series: Series, writer: RasterWriter) -> None:
    count, channels, _, _ = series.shape
    windows = _windows(*series.shape[1:])
    step = max(BLOCK_VALUES // (channels * windows[0].height * windows[0].width), 1)
    parts = [(first, window) for first in range(0, count, step) for window in windows]
    for done, (first, window) in enumerate(parts, 1):
        writer.write(series.read(window, slice(first, first + step)), window, first)
        work.advance(done / len(parts))


def date_paths(series: Series, name: str, folder: str) -> list[str]:
    """`name_2006-01-09.tif`, `name_20190301T130000.tif` or `name_step_003.tif`: legal on Windows, and in time order."""
    name = re.sub(r"[^\w.-]+", "_", name).strip("._") or "series"
    labels = series.timeline.labels
    if not series.timeline.dated:
        labels = [f"step_{number:0{len(str(len(labels)))}}" for number in range(1, len(labels) + 1)]
    return [
        os.path.join(folder, f"{name}_{re.sub('[-:]', '', label) if ':' in label else label}.tif") for label in labels
    ]


def write_dates(
    series: Series, paths: list[str], outputs: Outputs, parameter: str, metadata: Mapping[str, str]
) -> None:
    descriptions, channels, windows = band_descriptions(series), len(series.channels), _windows(*series.shape[1:])
    timeline, periods = series.timeline, series.periods
    for date, path in enumerate(paths):
        own = descriptions[date * channels : (date + 1) * channels]
        items = {**value_items(series), **time_items(timeline[date : date + 1], periods[date : date + 1]), **metadata}
        writer = outputs.raster(
            path, parameter, series.grid, own, channels=channels, units=series.units, metadata=items
        )
        for done, window in enumerate(windows, 1):
            writer.write(series.read(window, slice(date, date + 1)), window)
            work.advance((date + done / len(windows)) / len(paths))
        outputs.finish(writer)


def write_one_date(file: RasterHeader, date: int, path: str, outputs: Outputs, parameter: str) -> None:
    """Write all channels of one date, or one band of a file with undated bands. Raises RuntimeError."""
    items = {key: value for key, value in file.metadata.items() if not key.startswith(_WHOLE_FILE_KEYS)}
    seen = preview(SeriesRequest([file.path])) if file.seconds else Preview()
    if seen.timeline is not None and seen.periods is not None and len(seen.timeline) == len(file.labels):
        items.update(time_items(seen.timeline[date : date + 1], seen.periods[date : date + 1]))
    count, content = len(file.channels), file.content or VALUES
    labels = [f"{file.labels[date]} {channel if count > 1 else ''}".strip() for channel in file.channels]
    writer = outputs.raster(
        path, parameter, file.grid, labels, channels=count, content=content, units=file.units, metadata=items
    )
    for window in _windows(count, file.grid.height, file.grid.width):
        work.checkpoint()
        values = next(file.batches([file.band(date, channel) for channel in range(count)], window, count))
        writer.write(np.nan_to_num(values, nan=Flag.EMPTY)[None] if content == FLAGS else values[None], window)
