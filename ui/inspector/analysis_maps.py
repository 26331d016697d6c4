"""Pairs a map of seasons or of a trend with the series that it was made from, and reads a pixel's results off it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from osgeo import gdal
from qgis.core import QgsProject

from ...algorithms.shared.colour_ramps import SEASONS, TREND
from ...core.model.dates.timeline import Timeline
from ...core.model.grid import Grid, Window
from ...geodata.raster_file import RasterHeader
from ...geodata.writing import rasters
from ...geodata.writing.lineage import recorded_request
from ...geodata.writing.sidecars import OUTPUT
from ..maps.layers import header_at, header_of
from .pixel import PixelReader, PixelSeries, SeasonMarks, TrendLine


def is_analysis(header: RasterHeader) -> bool:
    return header.content in (SEASONS, TREND)


def _input_file(analysis: RasterHeader) -> RasterHeader | None:
    sources = recorded_request(analysis.path, analysis.metadata).sources
    series = header_at(sources[0]) if len(sources) == 1 else None
    return series if series and series.seconds else None


def series_behind(analysis: RasterHeader) -> RasterHeader | None:
    """The analysis's input, if that is one RasterMend file that holds the values as they were analysed."""
    series, request = _input_file(analysis), recorded_request(analysis.path, analysis.metadata)
    changed = request.variable, request.scale, request.offset, request.dates, request.first_date, request.last_date
    return series if series and series.content == rasters.VALUES and not any(changed) else None


def seasons_of(series: RasterHeader) -> RasterHeader | None:
    """The topmost map of seasons in the project that was made from a series."""
    for layer in QgsProject.instance().layerTreeRoot().layerOrder():
        header = header_of(layer)
        behind = _input_file(header) if header and header.content == SEASONS else None
        if behind and os.path.realpath(behind.path) == os.path.realpath(series.path):
            return header
    return None


def values_at(maps: RasterHeader, grid: Grid, row: int, col: int) -> dict[str, float]:
    """The maps' values by band label at a pixel of `grid`; empty outside the maps. Raises RuntimeError."""
    x, y = map(float, grid.map_coordinates(row, col))
    across, down = np.floor(gdal.ApplyGeoTransform(gdal.InvGeoTransform(maps.grid.transform), x, y)).astype(int)
    if not (0 <= down < maps.grid.height and 0 <= across < maps.grid.width):
        return {}
    bands = [maps.band(index) for index in range(len(maps.labels))]
    values = next(maps.batches(bands, Window(int(down), int(across), 1, 1), len(bands)))
    return dict(zip(maps.labels, values.ravel().tolist()))


def marked_series(
    reader: PixelReader, files: dict[str, RasterHeader], analysis: RasterHeader | None, row: int, col: int, channel: int
) -> Iterator[PixelSeries]:
    """As `reader.read`, with the pixel's seasons or trend from the map `analysis`."""
    series = files[OUTPUT]
    values = values_at(analysis, series.grid, row, col) if analysis else {}
    for pixel in reader.read(files, row, col, channel):
        yield replace(pixel, seasons=_season_marks(values), trend=_trend_line(values, series.channels[channel]))


def _season_marks(values: dict[str, float]) -> tuple[SeasonMarks, ...]:
    names = [label.removesuffix(" start") for label in values if label.endswith(" start") and label[:4].isdecimal()]
    if not names:
        return ()
    days = np.array([[values.get(f"{name} {metric}", np.nan) for metric in SeasonMarks._fields] for name in names])
    days = days + Timeline.of(name[:4] for name in names).days[:, None] - 1
    return tuple(SeasonMarks(*times) for times in days[np.isfinite(days[:, 0])].tolist())


def _trend_line(values: dict[str, float], channel: str) -> TrendLine | None:
    """The pixel's trend, or None if it has none. A single-channel map has no channel in its labels."""
    found = [values.get(f"{name} {channel}", values.get(name, np.nan)) for name in TrendLine._fields]
    return TrendLine(*found) if np.isfinite(found[0]) else None
