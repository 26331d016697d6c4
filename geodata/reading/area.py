"""The part of a grid to work in: AREA and EXTENT."""

from __future__ import annotations

import math

import numpy as np
from osgeo import gdal, ogr

from ...core.model import work
from ...core.model.errors import InputError
from ...core.model.grid import Grid, Window
from ..alignment import cropped, enclosing, overlap, pixel_coordinates, same_crs, transform_points, unwrap_shifts
from ..gdal_state import checked
from .request import Region

_PIXELS_AT_ONCE = 2**24
# Before a region is reprojected, its edges are cut into this many segments per diagonal of its bounding box.
_SEGMENTS_PER_DIAGONAL = 100
#: The shifts of longitude, in degrees, at which an area is tested for overlap with a grid.
LONGITUDE_SHIFTS = (0, 360, -360)

Rings = list[list[np.ndarray]]


class AreaMask:
    """Which pixels of a grid have their centre in the polygons; kept as one bit each."""

    def __init__(self, grid: Grid, polygons: Rings) -> None:
        source = ogr.GetDriverByName("Memory").CreateDataSource("")
        layer = source.CreateLayer("area")
        for rings in polygons:
            work.checkpoint()
            feature = ogr.Feature(layer.GetLayerDefn())
            text = ",".join("(" + ",".join(f"{x!r} {y!r}" for x, y in ring.tolist()) + ")" for ring in rings)
            feature.SetGeometry(ogr.CreateGeometryFromWkt(f"POLYGON ({text})"))
            layer.CreateFeature(feature)
        self._bits = np.zeros((grid.height, -(-grid.width // 8)), np.uint8)
        self.count = 0
        step = max(_PIXELS_AT_ONCE // grid.width, 1)
        # Polygons smaller than a pixel may hold no centre: then the pixels that they touch count.
        for options in ([], ["ALL_TOUCHED=TRUE"]):
            for row in range(0, grid.height, step):
                work.checkpoint()
                strip = cropped(grid, Window(row, 0, min(step, grid.height - row), grid.width))
                image = gdal.GetDriverByName("MEM").Create("", strip.width, strip.height, 1, gdal.GDT_Byte)
                image.SetGeoTransform(strip.transform)
                checked(gdal.RasterizeLayer(image, [1], layer, burn_values=[1], options=options))
                inside = image.ReadAsArray()
                self._bits[row : row + step] = np.packbits(inside, axis=1)
                self.count += int(np.count_nonzero(inside))
            if self.count:
                break

    def inside(self, window: Window, stride: int = 1) -> np.ndarray:
        rows, cols = window.slices(stride)
        skipped = window.col // 8
        bits = np.unpackbits(self._bits[rows, skipped : -(-cols.stop // 8)], axis=1)
        return bits[:, window.col - 8 * skipped : cols.stop - 8 * skipped : stride].astype(bool)


def crop(grid: Grid, region: Region, parameter: str) -> tuple[Grid, Rings]:
    """The whole pixels of `grid` under the bounds of `region`, and its polygons in the grid's CRS."""
    polygons = polygons_on(region, grid, parameter)
    if polygons and grid.geographic:
        return _crop_in_degrees(grid, polygons, parameter)
    window = _bounding_window(polygons, grid) if polygons else None
    if window := window and overlap(window, grid.whole):
        return cropped(grid, window), polygons
    raise outside(parameter)


def _crop_in_degrees(grid: Grid, polygons: Rings, parameter: str) -> tuple[Grid, Rings]:
    """Crop a geographic grid, whose longitudes may run from 0 to 360, to a region that may cross its east-west edge.

    The result then extends past the grid's edge, and reading wraps round to the pixels of the other edge.
    """
    wests, easts = np.transpose([(rings[0][:, 0].min(), rings[0][:, 0].max()) for rings in polygons])
    polygons = [_turned(rings, shift) for rings, shift in zip(polygons, unwrap_shifts(wests, easts))]
    turned = [[_turned(rings, turn) for rings in polygons] for turn in LONGITUDE_SHIFTS]
    windows = [checked(_bounding_window(each, grid)) for each in turned]
    meeting = [(window, part) for window in windows if (part := overlap(window, grid.whole))]
    if not meeting:
        raise outside(parameter)
    first, part = meeting[0]
    around = round(360 / abs(grid.transform[1]))
    if len(meeting) > 1 and not (part.width == grid.width >= around):
        # The first column of each shifted copy's overlap with the grid, counted as for the first copy.
        lefts = [each.col - window.col + first.col for window, each in meeting]
        right = max(left + each.width for left, (_, each) in zip(lefts, meeting))
        part = part._replace(col=min(lefts), width=min(right - min(lefts), around))
    return cropped(grid, part), [rings for each in turned for rings in each]


def _turned(rings: list[np.ndarray], degrees: float) -> list[np.ndarray]:
    return [ring + np.array([degrees, 0]) for ring in rings]


def _bounding_window(polygons: Rings, grid: Grid) -> Window | None:
    return enclosing(*pixel_coordinates(grid, *np.concatenate([rings[0] for rings in polygons]).T))


def outside(parameter: str) -> InputError:
    return InputError(
        f"{parameter} lies outside the rasters; check its place and its CRS, or leave it empty.", parameter
    )


def polygons_on(region: Region, grid: Grid, parameter: str) -> Rings:
    """The polygons of `region` in the grid's CRS, each a list of (point, 2) rings with the outer ring first."""
    try:
        shape = checked(ogr.CreateGeometryFromWkt(region.wkt)).GetLinearGeometry()
    except RuntimeError:
        shape = None
    if shape is None or shape.IsEmpty() or shape.GetDimension() < 2:
        raise InputError(f"{parameter} holds no polygon; choose a layer with polygons, or leave it empty.", parameter)
    if not same_crs(region.crs, grid.crs):
        # Straight edges bend in another CRS.
        west, east, south, north = shape.GetEnvelope()
        shape.Segmentize(math.hypot(east - west, north - south) / _SEGMENTS_PER_DIAGONAL or 1.0)
    rings: list[np.ndarray] = []
    owners, waiting = [], [shape]
    while waiting:
        part = waiting.pop()
        inner = [part.GetGeometryRef(index) for index in range(part.GetGeometryCount())]
        if part.GetGeometryName() != "POLYGON":
            waiting += inner
        elif not part.IsEmpty():
            owners.append(range(len(rings), len(rings) + len(inner)))
            rings += [np.array(ring.GetPoints())[:, :2] for ring in inner]
    points = np.concatenate(rings)
    moved = np.column_stack(transform_points(points[:, 0], points[:, 1], region.crs, grid.crs))
    rings = [ring[np.isfinite(ring[:, 0])] for ring in np.split(moved, np.cumsum([len(ring) for ring in rings]))]
    if grid.geographic and not same_crs(region.crs, grid.crs):
        rings = list(map(_unwrapped, rings))
    return [[rings[index] for index in own if len(rings[index]) > 2] for own in owners if len(rings[own[0]]) > 2]


def _unwrapped(ring: np.ndarray) -> np.ndarray:
    """A ring that came from a projection, without its jumps at 180 degrees; as it is if it goes round a pole."""
    jumps = np.cumsum(np.rint(np.diff(ring[:, 0], prepend=ring[:1, 0]) / 360))
    return ring if not len(ring) or jumps[-1] else np.column_stack([ring[:, 0] - 360 * jumps, ring[:, 1]])
