"""Grids: choosing one for a series, and resampling onto it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array, osr

from ..core.model import work
from ..core.model.grid import EARTH_RADIUS_KM, Grid, Window
from .gdal_state import checked

# Grids count as the same if their pixels lie within this share of a pixel of each other.
_TOLERANCE = 0.02
# Sample points per side of a grid when its footprint is reprojected. The finer lattice is for a tile that may extend
# beyond the projection's valid area.
_LATTICE, _FINE_LATTICE = 21, 101
# Resample by averaging once a target pixel spans this many source pixels: 2, less a margin for map distortion.
_AVERAGE_FROM = 1.9
# This bounds the memory of gdal.Warp, and the time between checks for cancellation.
_BANDS_PER_WARP = 256
# Longitudes are unwrapped across 180 degrees if that narrows their span below this share; a whole globe stays as it is.
_UNWRAP_BELOW = 0.6


def spatial_reference(text: str) -> Any:
    """The spatial reference, with x first, for WKT, PROJ text or an EPSG code; None if `text` is none of those."""
    reference = osr.SpatialReference()
    try:
        if text.startswith("+"):
            failed = reference.ImportFromProj4(text)
        elif text.upper().startswith("EPSG:") and text[5:].isdecimal():
            failed = reference.ImportFromEPSG(int(text[5:]))
        else:
            failed = not text or reference.ImportFromWkt(text)
    except RuntimeError:
        return None
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return None if failed else reference


def wkt_of(text: str) -> str:
    reference = spatial_reference(text)
    return reference.ExportToWkt() if reference else ""


@lru_cache(maxsize=256)
def _crs_facts(crs: str) -> tuple[bool, float | None]:
    """Whether the CRS is geographic, and its unit in km (1 if geographic; None if it is not projected either)."""
    reference = spatial_reference(crs)
    if reference and reference.IsGeographic():
        return True, 1.0
    return False, reference.GetLinearUnits() / 1000 if reference and reference.IsProjected() else None


def make_grid(height: int, width: int, transform: Sequence[float], crs: str) -> Grid:
    """A grid from a GDAL geotransform and WKT. With no CRS the unit is unknown, and a pixel counts as 1 km."""
    geographic, unit_km = _crs_facts(crs)
    pixel = math.hypot(transform[1], transform[4])
    return Grid(height, width, tuple(transform), crs if unit_km else "", geographic, unit_km or 1 / pixel)


@lru_cache(maxsize=256)
def same_crs(first: str, second: str) -> bool:
    """Whether two CRSs are equivalent. An unknown (empty) one matches any other."""
    if first == second or not first or not second:
        return True
    one, other = spatial_reference(first), spatial_reference(second)
    # Formats spell one CRS with different names for its datum, which PROJ text leaves out.
    return bool(one.IsSame(other)) or _proj_text(one) == _proj_text(other) != ""


def _proj_text(reference: Any) -> str:
    try:
        return reference.ExportToProj4()
    except RuntimeError:
        return ""


def crs_name(crs: str) -> str:
    reference = spatial_reference(crs)
    if not reference:
        return "no CRS"
    name = reference.GetName()
    if name.lower() in ("unnamed", "unknown"):
        name = (reference.GetAttrValue("PROJECTION") or "longitude and latitude").replace("_", " ")
    code = reference.GetAuthorityCode(None)
    return f"{name} ({reference.GetAuthorityName(None)}:{code})" if code else name


def transform_points(x: np.ndarray, y: np.ndarray, source: str, target: str) -> tuple[np.ndarray, np.ndarray]:
    """The points' x and y in the `target` CRS; NaN where the transformation fails."""
    if same_crs(source, target):
        return x, y
    points = np.column_stack([x, y]).tolist()
    try:
        transformation = checked(osr.CreateCoordinateTransformation(*map(spatial_reference, (source, target))))
    except RuntimeError:
        return np.full(len(x), np.nan), np.full(len(x), np.nan)

    def attempt(some: list[list[float]]) -> list[Any]:
        try:
            return transformation.TransformPoints(some)
        except RuntimeError:
            return (
                [(np.nan,) * 3] if len(some) == 1 else attempt(some[: len(some) // 2]) + attempt(some[len(some) // 2 :])
            )

    moved = np.array(attempt(points))[:, :2]
    moved[~np.isfinite(moved).all(axis=1)] = np.nan
    return moved[:, 0], moved[:, 1]


def pixel_coordinates(grid: Grid, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fractional rows and columns of map coordinates, counted from the grid's outer corner."""
    x0, a, b, y0, d, e = grid.transform
    determinant = a * e - b * d
    return (a * (y - y0) - d * (x - x0)) / determinant, (e * (x - x0) - b * (y - y0)) / determinant


def _lattice_in(grid: Grid, other: Grid, points: int = _LATTICE) -> tuple[np.ndarray, np.ndarray]:
    """Where an even lattice of points over `grid`, from edge to edge, falls among the pixels of `other`."""
    rows, cols = np.meshgrid(np.linspace(0, grid.height, points), np.linspace(0, grid.width, points), indexing="ij")
    x, y = transform_points(*grid.map_coordinates(rows.ravel() - 0.5, cols.ravel() - 0.5), grid.crs, other.crs)
    if other.geographic and not grid.geographic:
        x = other.centre[0] + (x - other.centre[0] + 180) % 360 - 180
    rows, cols = pixel_coordinates(other, x, y)
    return rows.reshape(points, points), cols.reshape(points, points)


@lru_cache(maxsize=1024)
def offset_in(grid: Grid, other: Grid) -> tuple[int, int] | None:
    """The row and column of `other` at which `grid` starts; None unless their pixels are aligned."""
    if not same_crs(grid.crs, other.crs):
        return None
    rows, cols = _lattice_in(grid, other, 2)
    rows, cols = rows - [[0], [grid.height]], cols - [0, grid.width]
    row, col = round(rows[0, 0]), round(cols[0, 0])
    return (row, col) if max(np.abs(rows - row).max(), np.abs(cols - col).max()) <= _TOLERANCE else None


def overlap(first: Window, second: Window) -> Window | None:
    row, col = max(first.row, second.row), max(first.col, second.col)
    height = min(first.row + first.height, second.row + second.height) - row
    width = min(first.col + first.width, second.col + second.width) - col
    return Window(row, col, height, width) if height > 0 and width > 0 else None


def enclosing(rows: np.ndarray, cols: np.ndarray, margin: float = 0.0) -> Window | None:
    """The smallest window that holds all finite points, widened by `margin` pixels; None if there are none."""
    if not np.isfinite(rows).any():
        return None
    top, left = (math.floor(np.nanmin(values) - margin + _TOLERANCE) for values in (rows, cols))
    bottom, right = (math.ceil(np.nanmax(values) + margin - _TOLERANCE) for values in (rows, cols))
    return Window(top, left, max(bottom - top, 1), max(right - left, 1))


@lru_cache(maxsize=1024)
def footprint(grid: Grid, other: Grid) -> tuple[Window | None, float]:
    """The window of `other` under `grid`, not clipped to its edges; and the pixel size of `grid` in those pixels."""
    rows, cols = _lattice_in(grid, other)
    steps = [np.hypot(np.diff(rows, axis=axis), np.diff(cols, axis=axis)) for axis in (0, 1)]
    if not all(np.isfinite(step).any() for step in steps):
        return None, 1.0
    down, across = (float(np.nanmedian(step)) for step in steps)
    # Where points fall off the map, as at the edge of a geostationary disk, the edge lies between two of them.
    margin = max(float(np.nanmax(step)) for step in steps) if np.isnan(rows).any() else 0.0
    return enclosing(rows, cols, margin), (_LATTICE - 1) * math.sqrt(down * across / (grid.height * grid.width))


def turns(grid: Grid, other: Grid) -> list[Grid]:
    """`grid` and its copies 360 degrees east and west, so that longitudes from 0 to 360 meet those from -180."""
    if not (grid.geographic and other.geographic):
        return [grid]
    x, *rest = grid.transform
    return [grid, *(replace(grid, transform=(x + turn, *rest)) for turn in (-360, 360))]


def unwrap_shifts(wests: np.ndarray, easts: np.ndarray) -> np.ndarray:
    """The multiples of 360 degrees to add to spans of longitude so that they lie together, as across 180 degrees.

    The wrap is put in the widest gap between the spans. All shifts are 0 unless they narrow the total span by much.
    """
    starts = wests % 360
    order = np.argsort(starts)
    ends = np.maximum.accumulate((starts + easts - wests)[order])
    gaps = starts[order] - np.maximum(np.append(-np.inf, ends[:-1]), ends[-1] - 360)
    cut = starts[order[np.argmax(gaps)]]
    turned = (cut + 180) % 360 - 180 + (starts - cut) % 360
    shifts = 360 * np.rint((turned - wests) / 360)
    before, after = (np.max(easts + each) - np.min(wests + each) for each in (0, shifts))
    return shifts if after < _UNWRAP_BELOW * before else np.zeros(len(wests))


def _unwrapped(grids_by_channel: Sequence[Sequence[Grid]]) -> list[list[Grid]]:
    """The grids, shifted by 360 degrees where that puts tiles on both sides of the antimeridian side by side."""
    distinct = list(dict.fromkeys(grid for grids in grids_by_channel for grid in grids if grid.geographic))
    turned: dict[Grid, Grid] = {}
    if distinct:
        edges = np.sort([grid.map_coordinates(0, np.array([-0.5, grid.width - 0.5]))[0] for grid in distinct])
        for grid, shift in zip(distinct, unwrap_shifts(*edges.T).tolist()):
            turned[grid] = replace(grid, transform=(grid.transform[0] + shift, *grid.transform[1:]))
    return [[turned.get(grid, grid) for grid in grids] for grids in grids_by_channel]


def _geographic_if_split(mosaic: Grid, tiles: Sequence[Grid]) -> Grid:
    """`mosaic`, or a longitude/latitude grid if a world projection splits its tiles at the antimeridian."""
    covered = sum(tile.height * tile.width * math.prod(tile.spacing) for tile in tiles)
    if mosaic.geographic or not mosaic.crs or mosaic.height * mosaic.width * math.prod(mosaic.spacing) < 4 * covered:
        return mosaic
    crs, boxes = wkt_of("EPSG:4326"), []
    for tile in tiles:
        rows, cols = np.meshgrid(*(np.linspace(0, size - 1, _FINE_LATTICE) for size in (tile.height, tile.width)))
        x, y = tile.map_coordinates(rows.ravel(), cols.ravel())
        lon, lat = transform_points(x, y, tile.crs, crs)
        # A point outside the projection's valid area does not survive the round trip.
        real = np.abs(transform_points(np.nan_to_num(lon), np.nan_to_num(lat), crs, tile.crs)[0] - x) < abs(
            tile.transform[1]
        )
        if (real := real & np.isfinite(lon)).any():
            boxes.append((lon[real].min(), lon[real].max(), lat[real].min(), lat[real].max()))
    wests, easts, souths, norths = np.reshape(boxes, (-1, 4)).T
    if not boxes or not (shifts := unwrap_shifts(wests, easts)).any():
        return mosaic
    step = math.degrees(mosaic.spacing[0] / EARTH_RADIUS_KM)
    west, north = float(np.min(wests + shifts)) - step / 2, float(norths.max()) + step / 2
    height, width = (math.ceil(span / step + 0.5) for span in (north - souths.min(), np.max(easts + shifts) - west))
    return make_grid(height, width, (west, step, 0.0, north, 0.0, -step), crs)


def common_grid(grids_by_channel: Sequence[Sequence[Grid]]) -> Grid:
    """The series' grid: the commonest pixel alignment of the finest channel, extended to cover every tile."""
    grids_by_channel, usual = _unwrapped(grids_by_channel), []
    for grids in grids_by_channel:
        votes: Counter[Grid] = Counter()
        for grid, count in Counter(grids).items():
            work.checkpoint()
            votes[next((known for known in votes if offset_in(grid, known)), grid)] += count
        usual.append(max(votes, key=lambda grid: (votes[grid], -_log_pixel_area(grid))))
    base = min(usual, key=_log_pixel_area)
    distinct = list(dict.fromkeys(grid for grids in grids_by_channel for grid in grids))
    base = (
        base
        if base.crs
        else next((make_grid(base.height, base.width, base.transform, g.crs) for g in distinct if g.crs), base)
    )
    windows = [base.whole]
    for grid in distinct:
        window = footprint(grid, base)[0]
        shared = window and overlap(window, base.whole)
        # A misaligned image of the same area would add only corners; a neighbouring tile does extend the grid.
        same_place = shared and (shared.height + 1) * (shared.width + 1) >= 0.9 * base.height * base.width
        if window and (offset_in(grid, base) or not same_place):
            windows.append(window)
    rows = np.array([(window.row, window.row + window.height) for window in windows])
    cols = np.array([(window.col, window.col + window.width) for window in windows])
    whole = checked(enclosing(rows, cols))
    if base.geographic and not base.transform[2]:
        # Grids from 0 to 360 and from -180 to 180 together still cover the globe only once.
        around = max(round(360 / abs(base.transform[1])), base.width)
        whole = (
            whole._replace(col=0 if base.width == around else whole.col, width=around)
            if whole.width > around
            else whole
        )
    return base if whole == base.whole else _geographic_if_split(cropped(base, whole), distinct)


def cropped(grid: Grid, window: Window) -> Grid:
    """Like `Grid.crop`, but with the corner exact where it does not move."""
    x, a, b, y, d, e = grid.transform
    corner = x + a * window.col + b * window.row, y + d * window.col + e * window.row
    return replace(grid, height=window.height, width=window.width, transform=(corner[0], a, b, corner[1], d, e))


def _log_pixel_area(grid: Grid) -> float:
    """The logarithm of a pixel's area, rounded so that nearly equal pixels tie."""
    return round(math.log(math.prod(grid.spacing)), 1)


def resampling(span: float, categorical: bool) -> str:
    """The method for target pixels that each span `span` source pixels."""
    return "near" if categorical else "average" if span >= _AVERAGE_FROM else "bilinear"


def resample(values: np.ndarray, source: Grid, target: Grid, method: str) -> np.ndarray:
    """Float32 (band, row, column) resampled onto `target`. Gaps stay NaN, and do not affect their neighbours."""
    result = np.full((len(values), target.height, target.width), np.nan, np.float32)
    for start in range(0, len(values), _BANDS_PER_WARP):
        part = slice(start, start + _BANDS_PER_WARP)
        _warp(values[part], source, result[part], target, method)
        if method == "bilinear":
            nearest = np.full_like(result[part], np.nan)
            _warp(values[part], source, nearest, target, "near")
            result[part] = np.where(np.isnan(nearest) | np.isnan(result[part]), nearest, result[part])
    return result


def _warp(values: np.ndarray, source: Grid, result: np.ndarray, target: Grid, method: str) -> None:
    work.checkpoint()
    values = np.ascontiguousarray(values, np.float32)
    datasets = [checked(gdal_array.OpenArray(array)) for array in (values, result)]
    for dataset, grid in zip(datasets, (source, target)):
        dataset.SetGeoTransform(grid.transform)
        if not same_crs(source.crs, target.crs):
            dataset.SetProjection(grid.crs)
    # Left to itself GDAL widens the bilinear kernel by the ratio of the two windows, which would leave seams.
    options = ["UNIFIED_SRC_NODATA=NO", "XSCALE=1", "YSCALE=1", "SAMPLE_GRID=YES"]
    done = gdal.Warp(
        datasets[1],
        datasets[0],
        resampleAlg=method,
        srcNodata="nan",
        dstNodata="nan",
        errorThreshold=0.01,
        warpOptions=options,
    )
    checked(done or None)
    datasets[1].FlushCache()
