"""The heights of stations, from an elevation raster over its own full extent or from their table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from ...core.ground.station_network import Records, within_reach
from ...core.model import work
from ...core.model.grid import Grid, Window
from ...core.model.series import Series
from ..alignment import pixel_coordinates
from ..formats.pixels import OpenRasters
from ..formats.rasters import Band
from ..gdal_state import gdal_errors
from ..reading.choice.variables import Variables
from ..scaling import decode
from ..sources import expand
from .places import transform

_METRES_PER_FOOT = 0.3048


def station_heights(records: Records, sources: Sequence[str], elevation: Series) -> np.ndarray:
    """Heights in the units of `elevation`, which is `sources` on the input's grid; NaN where unknown."""
    grid = elevation.grid
    points = np.column_stack([records.x, records.y])
    near = within_reach(grid, records.x, records.y)
    heights = np.full(len(points), np.nan)
    heights[near] = _heights_in_files(sources, points[near], grid)
    # A raster with no georeferencing can be sampled only on the input's grid.
    if np.isnan(heights).all():
        heights[near] = _sample(elevation.read, grid, points[near])
    return np.where(np.isnan(heights), records.heights * _unit_ratio(heights, records.heights), heights)


def _unit_ratio(sampled: np.ndarray, listed: np.ndarray) -> float:
    """The factor from the table's heights to the raster's: 1, unless one is evidently in feet and one in metres."""
    both = (sampled > 20) & (listed > 20)
    ratio = float(np.median(sampled[both] / listed[both])) if both.any() else 1.0
    return min((1.0, _METRES_PER_FOOT, 1 / _METRES_PER_FOOT), key=lambda unit: abs(np.log(ratio / unit)))


def _heights_in_files(sources: Sequence[str], points: np.ndarray, grid: Grid) -> np.ndarray:
    """The elevation at each point. Only the pixels around the points are read, so the raster may be of any size."""
    heights = np.full(len(points), np.nan)
    with gdal_errors(), closing(OpenRasters()) as files:
        bands = Variables(expand(sources, "ELEVATION"), "ELEVATION").choose("", "")
        for band in bands if grid.transform != Grid(1, 1).transform else ():
            wanted = np.flatnonzero(np.isnan(heights))
            if band.raster.georeferenced and len(wanted):
                own = band.raster.grid
                heights[wanted] = _sample(
                    partial(_read, files, band), own, transform(points[wanted], grid.crs, own.crs)
                )
    return heights


def _read(files: OpenRasters, band: Band, window: Window) -> np.ndarray:
    return decode(files.stored(band.raster, [band.index], window), [band.scaling])


def _sample(read: Callable[[Window], np.ndarray], grid: Grid, points: np.ndarray) -> np.ndarray:
    """The value of each point's pixel or, if that is nodata (as on a shore), the mean of its valid neighbours."""
    x, y = points.T
    if grid.geographic:
        x = (x - grid.centre[0] + 180) % 360 + grid.centre[0] - 180
    rows, cols = np.floor(pixel_coordinates(grid, x, y))
    heights = np.full(len(points), np.nan)
    for index in np.flatnonzero((cols >= 0) & (cols < grid.width) & (rows >= 0) & (rows < grid.height)):
        work.checkpoint()
        row, col = int(rows[index]), int(cols[index])
        top, left = max(row - 1, 0), max(col - 1, 0)
        window = Window(top, left, min(row + 2, grid.height) - top, min(col + 2, grid.width) - left)
        values = read(window).reshape(window.height, window.width)
        # No land lies under -999 in any unit, whatever the file says of its nodata.
        valid = values > -999
        if valid.any():
            heights[index] = values[row - top, col - left] if valid[row - top, col - left] else values[valid].mean()
    return heights
