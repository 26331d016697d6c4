"""Where the stations are: their coordinates and their CRS."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from osgeo import ogr, osr

from ...core.ground.station_network import distances_outside, within_reach
from ...core.model import work
from ...core.model.errors import InputError
from ...core.model.grid import Grid
from ..alignment import spatial_reference, transform_points
from ..gdal_state import checked, gdal_errors
from .names import listed, named, role, with_role
from .numbers import parse_numbers
from .table import STATION_PARAMETERS, Column, ParameterNames, StationTable, cancellable, is_missing

LON_LAT = "EPSG:4326"
_NO_PLACE = (-999, -9999, -99999, -999.9, -9999.9)


class Coordinates(NamedTuple):
    """`points` (row, 2) as written, NaN where there are none; the `columns` used, each with its unreadable rows."""

    points: np.ndarray
    columns: list[tuple[Column, np.ndarray]]


def read_coordinates(table: StationTable, x_name: str, y_name: str, crs: str) -> Coordinates:
    if found := find_coordinates(table, x_name, y_name, crs):
        return found
    raise InputError(
        f"The coordinates in {table.title} are not evident; "
        f"set {table.parameters.x} and {table.parameters.y} to two of {listed(table.columns)}."
    )


def find_coordinates(table: StationTable, x_name: str, y_name: str, crs: str) -> Coordinates | None:
    """The coordinates from the columns named, else the geometry, else columns with telling names; None if not found."""
    if table.points is not None and not (x_name or y_name):
        return Coordinates(table.points, [])
    roles = [("lon", "lat"), ("x", "y")]
    if crs and not is_geographic(table, crs):
        roles.reverse()
    for x_role, y_role in roles:
        xs = [named(table, x_name, table.parameters.x)] if x_name else with_role(table, x_role)
        ys = [named(table, y_name, table.parameters.y)] if y_name else with_role(table, y_role)
        if len(xs) == len(ys) == 1 or (xs and ys and x_role == "lon"):
            return _from_columns(table, xs[0], ys[0], crs)
    for column in [] if x_name or y_name else with_role(table, "geometry"):
        points = np.array([_box_centre(str(cell)) for cell in cancellable(column.written or column.cells)])
        if np.isfinite(points).any():
            blank = np.array([is_missing(str(cell)) or "[]" in str(cell) for cell in column.cells])
            return Coordinates(points[column.codes], [(column, (np.isnan(points).any(axis=1) & ~blank)[column.codes])])
    return None


def _box_centre(text: str) -> tuple[float, float]:
    """The centre of the bounding box of a WKT or GeoJSON (Earth Engine) geometry; NaN for anything else."""
    text = re.sub(r"(?i)^srid=\d+;", "", text.strip())
    try:
        with gdal_errors():
            shape = checked(ogr.CreateGeometryFromJson(text) if text[:1] == "{" else ogr.CreateGeometryFromWkt(text))
    except RuntimeError:
        return np.nan, np.nan
    west, east, south, north = shape.GetEnvelope()
    return (np.nan, np.nan) if shape.IsEmpty() else ((west + east) / 2, (south + north) / 2)


def is_geographic(table: StationTable, crs: str) -> bool:
    return bool(_reference(crs, table.parameters).IsGeographic())


def in_degrees(points: np.ndarray) -> bool:
    return bool(np.mean((np.abs(points[:, 0]) <= 360) & (np.abs(points[:, 1]) <= 90)) > 0.9)


def _from_columns(table: StationTable, x: Column, y: Column, crs: str) -> Coordinates:
    angles = is_geographic(table, crs) if crs else role(x.name) == "lon"
    (east, bad_east), (north, bad_north) = (parse_numbers(table, column, angles) for column in (x, y))
    points = np.column_stack([east, north])
    points[np.isin(points, _NO_PLACE)] = np.nan
    return Coordinates(points, [(x, bad_east), (y, bad_north)])


def place_on_grid(
    table: StationTable, points: np.ndarray, columns: Sequence[Column], crs: str, grid: Grid
) -> np.ndarray:
    """`points` in the grid's CRS. Without `crs`, lon/lat and then the grid's CRS are tried, until some fall near it."""
    if not grid.crs:
        candidates = [("", "the units of INPUT, which has no CRS")]
    elif crs:
        candidates = [(crs, _reference(crs).GetName())]
    else:
        candidates = [(LON_LAT, "longitude and latitude")] if in_degrees(points) else []
        if not grid.geographic and not (in_degrees(points) and columns and role(columns[0].name) == "lon"):
            candidates.append((grid.crs, f"the CRS of INPUT, {_reference(grid.crs).GetName()}"))
    nearest = np.inf
    for source, label in candidates:
        placed = transform(points, source, grid.crs)
        if within_reach(grid, *placed.T).any():
            origin = " and ".join(column.name for column in columns) or "the geometry"
            work.note(f"Station places: from {origin}, in {label}.")
            return placed
        nearest = min(nearest, distances_outside(grid, *placed.T).min())
    if any(within_reach(grid, *transform(points[:, ::-1], source, grid.crs).T).any() for source, _ in candidates):
        cause = (
            "their two coordinates seem to be swapped; set STATION_X to the east-west one and STATION_Y to the other"
        )
    elif not grid.crs:
        cause = "INPUT has no CRS to place them by; assign it one"
    elif np.isfinite(nearest):
        cause = f"the nearest is {nearest:,.0f} km away if they are in {candidates[0][1]}; check STATION_CRS"
    else:
        cause = f"({points[0, 0]:.10g}, {points[0, 1]:.10g}) is no place in the CRS taken; set STATION_CRS"
    raise InputError(f"The stations in {table.title} miss the area of INPUT: {cause}.")


def _reference(crs: str, parameters: ParameterNames = STATION_PARAMETERS) -> osr.SpatialReference:
    with gdal_errors():
        reference = spatial_reference(crs)
    if reference is None:
        raise InputError(f"The CRS that comes with {parameters.table} is not understood; set {parameters.crs}.")
    return reference


def transform(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """Points (point, 2) from one CRS to another; NaN where the transformation fails."""
    result = np.array(points, dtype=float)
    if source and _reference(source).IsGeographic():
        result[(np.abs(result[:, 0]) > 360) | (np.abs(result[:, 1]) > 90)] = np.nan
    valid = np.isfinite(result).all(axis=1)
    if valid.any():
        with gdal_errors():
            result[valid] = np.column_stack(transform_points(result[valid, 0], result[valid, 1], source, target))
    return result
