"""The area of a download: in degrees for the search, and as a window of each file."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from osgeo import ogr

from ...core.model.errors import InputError
from ...core.model.grid import Grid, Window
from ..alignment import make_grid, offset_in, overlap, unwrap_shifts, wkt_of
from ..gdal_state import checked
from ..reading import area
from ..reading.request import Region
from .search import Box


class AreaOfInterest:
    """The intersection of `extent` and `polygons`, of which one may be None. `key` is a hash of their bounds."""

    def __init__(self, extent: Region | None, polygons: Region | None) -> None:
        degrees = make_grid(180, 360, (-180, 1, 0, 90, 0, -1), wkt_of("EPSG:4326"))
        given = {name: region for name, region in (("EXTENT", extent), ("AREA", polygons)) if region}
        if not given:
            raise InputError("A download needs a place; give it EXTENT or AREA.")
        self._regions = {name: Region(region.wkt, region.crs or degrees.crs) for name, region in given.items()}
        self._windows: dict[Grid, tuple[Window, area.Rings] | None] = {}
        bounds = [_bounds(area.polygons_on(region, degrees, name), name) for name, region in self._regions.items()]
        self.key = hashlib.sha256(repr(np.round(bounds, 6).tolist()).encode()).hexdigest()[:8]
        west, south, east, north = self.bounds = min(bounds, key=lambda box: (box[2] - box[0]) * (box[3] - box[1]))
        self._shapes = [_rectangle(west + turn, south, east + turn, north) for turn in area.LONGITUDE_SHIFTS]
        #: The bounding boxes to search: one, or two for an area across the antimeridian.
        self.boxes: list[Box] = [
            (max(west + turn, -180), south, min(east + turn, 180), north)
            for turn in area.LONGITUDE_SHIFTS
            if west + turn < 180 and east + turn > -180
        ]

    def intersects(self, geometry: Mapping[str, Any]) -> bool:
        """Whether a GeoJSON footprint meets the bounding box. True for an unusable one: the file's grid decides."""
        shape = _footprint(geometry)
        return shape is None or any(shape.Intersects(own) for own in self._shapes)

    def within(self, geometries: Sequence[Mapping[str, Any]]) -> bool:
        shapes = filter(None, map(_footprint, geometries))
        return any(shape.Contains(own) for shape in shapes for own in self._shapes)

    def window(self, grid: Grid) -> Window | None:
        """The window of `grid` that covers the area; None if the area lies outside it."""
        if grid not in self._windows:
            self._windows[grid] = self._crop(grid)
        return found[0] if (found := self._windows[grid]) else None

    def inside(self, part: Grid, whole: Grid) -> np.ndarray:
        """Which pixels of the `part` that `window` gave lie in the polygons."""
        return area.AreaMask(part, checked(self._windows[whole])[1]).inside(part.whole)

    def _crop(self, grid: Grid) -> tuple[Window, area.Rings] | None:
        part = grid
        polygons: area.Rings = []
        try:
            for name, region in self._regions.items():
                part, polygons = area.crop(part, region, name)
        except InputError:
            return None
        corner = offset_in(part, grid)
        window = overlap(Window(*corner, part.height, part.width), grid.whole) if corner else None
        return (window, polygons) if window else None


def _bounds(polygons: area.Rings, parameter: str) -> Box:
    outlines = [rings[0] for rings in polygons]
    if not outlines or any((np.abs(ring) > (360, 90)).any() for ring in outlines):
        raise InputError(f"{parameter} is not in degrees and names no CRS that fits; add one, such as [EPSG:32633].")
    lows, highs = np.array([ring.min(axis=0) for ring in outlines]), np.array([ring.max(axis=0) for ring in outlines])
    turns = unwrap_shifts(lows[:, 0], highs[:, 0])
    west, east = (lows[:, 0] + turns).min(), (highs[:, 0] + turns).max()
    return float(west), float(lows[:, 1].min()), float(east), float(highs[:, 1].max())


def _rectangle(west: float, south: float, east: float, north: float) -> Any:
    corners = f"{west} {south},{east} {south},{east} {north},{west} {north},{west} {south}"
    return ogr.CreateGeometryFromWkt(f"POLYGON (({corners}))")


def _footprint(geometry: Mapping[str, Any]) -> Any:
    """The OGR geometry of a GeoJSON footprint; None if it is invalid, or wraps the wrong way round the globe."""
    if geometry.get("type") not in ("Polygon", "MultiPolygon"):
        return None
    try:
        # Only these two members are passed on, as GDAL would fetch a CRS that is given as a link.
        shape = checked(ogr.CreateGeometryFromJson(json.dumps({k: geometry.get(k) for k in ("type", "coordinates")})))
        parts = list(shape) if geometry["type"] == "MultiPolygon" else [shape]
        wraps = any(part.GetEnvelope()[1] - part.GetEnvelope()[0] > 180 for part in parts)
        return shape if shape.IsValid() and not (wraps or shape.IsEmpty()) else None
    except (RuntimeError, ValueError):
        return None
