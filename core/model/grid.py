"""Raster grids and windows: pixel coordinates and ground distances."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

EARTH_RADIUS_KM = 6371.0088
_KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


class Window(NamedTuple):
    """A rectangle of pixels."""

    row: int
    col: int
    height: int
    width: int

    def slices(self, stride: int = 1) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.height, stride), slice(self.col, self.col + self.width, stride)


@dataclass(frozen=True)
class Grid:
    """A raster grid. `transform` is in GDAL's order; `crs` is WKT, empty if unknown.

    `unit_km` is the length of one unit of a projected CRS. With no georeferencing, the defaults make a pixel 1 km.
    """

    height: int
    width: int
    transform: tuple[float, ...] = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
    crs: str = ""
    geographic: bool = False
    unit_km: float = 1.0

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.height, self.width)

    @property
    def wraps(self) -> bool:
        """Whether the columns go once round the globe."""
        _, a, b, _, d, _ = self.transform
        return self.geographic and not b and not d and self.width > 2 and abs(abs(a) * self.width - 360) < abs(a) / 2

    def crop(self, window: Window, stride: int = 1) -> Grid:
        """The grid of every `stride`-th pixel of `window`, starting with its first."""
        _, a, b, _, d, e = self.transform
        x, y = self.map_coordinates(window.row - stride / 2, window.col - stride / 2)
        return replace(
            self,
            height=-(-window.height // stride),
            width=-(-window.width // stride),
            transform=(float(x), a * stride, b * stride, float(y), d * stride, e * stride),
        )

    def map_coordinates(self, rows: np.ndarray | float, cols: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """x and y in the CRS. Whole rows and columns are pixel centres."""
        x, a, b, y, d, e = self.transform
        down, across = np.add(rows, 0.5), np.add(cols, 0.5)
        return x + a * across + b * down, y + d * across + e * down

    @property
    def centre(self) -> tuple[float, float]:
        x, y = self.map_coordinates((self.height - 1) / 2, (self.width - 1) / 2)
        return float(x), float(y)

    @property
    def spacing(self) -> tuple[float, float]:
        """Kilometres from row to row and from column to column, at the grid's centre."""
        _, a, b, _, d, e = self.transform
        east = north = self.unit_km
        if self.geographic:
            north = _KM_PER_DEGREE
            east = north * max(float(np.cos(np.radians(self.centre[1]))), 0.02)
        return float(np.hypot(b * east, e * north)), float(np.hypot(a * east, d * north))

    def ground(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Kilometres east and north of the grid's centre, for points in its CRS (azimuthal equidistant if lon/lat)."""
        x0, y0 = self.centre
        if not self.geographic:
            return (x - x0) * self.unit_km, (y - y0) * self.unit_km
        lon, lat, lat0 = np.radians(x - x0), np.radians(y), np.radians(y0)
        cosine = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon)
        radius = EARTH_RADIUS_KM / np.maximum(np.sinc(np.arccos(np.clip(cosine, -1, 1)) / np.pi), 1e-6)
        north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon)
        return radius * np.cos(lat) * np.sin(lon), radius * north
