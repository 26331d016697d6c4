"""Swaths: images whose pixels are placed by arrays of longitude and latitude, and not by a transform."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal
from scipy.spatial import cKDTree

from ...core.model import work
from ...core.model.grid import Grid, Window
from ..alignment import make_grid, wkt_of
from ..gdal_state import checked

# A cell takes the nearest pixel within this share of that pixel's diagonal: a half, plus a margin for uneven scans.
_REACH = 0.6
_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Swath:
    """The GDAL sources of the longitudes and the latitudes of an image of `height` x `width` pixels."""

    longitude: str
    latitude: str
    height: int
    width: int

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude (row, column) in degrees, NaN where unknown. Raises RuntimeError if unreadable."""
        lon, lat = (_degrees(checked(gdal.Open(source))) for source in (self.longitude, self.latitude))
        unknown = ~(np.abs(lat) <= 90) | ~(np.abs(lon) <= 360)
        return np.where(unknown, np.nan, lon), np.where(unknown, np.nan, lat)

    def nearest(self, grid: Grid) -> np.ndarray:
        """For each cell of a grid in degrees, the flat index of the swath's pixel over it; -1 where there is none."""
        points = _on_sphere(*self.coordinates())
        sides = [np.linalg.norm(np.gradient(points, axis=axis), axis=-1) for axis in (0, 1)]
        reach = _REACH * np.hypot(*sides).ravel()
        known = np.flatnonzero(np.isfinite(points[..., 0]))
        reach[np.isnan(reach)] = np.nanmedian(reach)
        tree = cKDTree(points.reshape(-1, 3)[known], balanced_tree=False, compact_nodes=False)
        index = np.empty((grid.height, grid.width), np.int32)
        step, farthest = max(_CELLS_AT_ONCE // grid.width, 1), float(np.percentile(reach, 99.9))
        for row in range(0, grid.height, step):
            work.checkpoint()
            rows, cols = np.mgrid[row : min(row + step, grid.height), : grid.width]
            distance, found = tree.query(_on_sphere(*grid.map_coordinates(rows, cols)), distance_upper_bound=farthest)
            pixel = known[np.minimum(found, len(known) - 1)]
            index[row : row + step] = np.where(distance <= reach[pixel], pixel, -1)
        return index

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.height, self.width)


def grids_for(swaths: Sequence[Swath]) -> dict[Swath, Grid] | None:
    """A longitude-latitude grid round each swath, all aligned, with cells as large as the first swath's pixels.

    None if the geolocation arrays do not give a position for each pixel.
    """
    grids: dict[Swath, Grid] = {}
    crs = wkt_of("EPSG:4326")
    across = down = middle = 0.0
    for swath in swaths:
        work.checkpoint()
        lon, lat = swath.coordinates()
        if lon.shape != (swath.height, swath.width) or min(lon.shape) < 2 or np.isnan(lon).all():
            return None
        if not grids:
            points = _on_sphere(lon, lat)
            sides = [np.nanmedian(np.linalg.norm(np.diff(points, axis=axis), axis=-1)) for axis in (0, 1)]
            down = float(f"{math.degrees(math.sqrt(sides[0] * sides[1])):.2g}")
            if not down > 0:
                return None
            across = float(f"{down / max(math.cos(math.radians(np.nanmedian(lat))), 0.1):.2g}")
            middle = math.degrees(math.atan2(np.nanmean(points[..., 1]), np.nanmean(points[..., 0])))
        lon = middle + (lon - middle + 180) % 360 - 180
        west, east = math.floor(np.nanmin(lon) / across), math.floor(np.nanmax(lon) / across) + 1
        south, north = math.floor(np.nanmin(lat) / down), math.floor(np.nanmax(lat) / down) + 1
        grids[swath] = make_grid(north - south, east - west, (west * across, across, 0, north * down, 0, -down), crs)
    return grids


def same_ground(swaths: Sequence[Swath]) -> bool:
    """Whether all have the same coordinates, as the images of a geostationary satellite or a model do."""
    first = np.array(swaths[0].coordinates())
    for swath in swaths[1:]:
        work.checkpoint()
        other = np.array(swath.coordinates())
        if other.shape != first.shape or not np.allclose(first, other, rtol=0, atol=1e-4, equal_nan=True):
            return False
    return True


def _degrees(dataset: Any) -> np.ndarray:
    band = dataset.GetRasterBand(1)
    stored = checked(band.ReadAsArray()).astype(float)
    return np.where(stored == band.GetNoDataValue(), np.nan, stored) * (band.GetScale() or 1) + (band.GetOffset() or 0)


def _on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Unit vectors (..., 3), so that neighbours stay close across the antimeridian and the poles."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
