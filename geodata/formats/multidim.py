"""NetCDF, HDF5 and Zarr through GDAL's multidimensional interface.

GDAL's classic raster API takes a NetCDF variable's last two dimensions for y and x, turns the image upside down when it
does not know the coordinates, and reads one date at a time. Reading the array itself avoids all three.
"""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ...core.model.grid import Window
from ..dates.cf_axes import is_time_unit
from ..gdal_state import checked
from ..scaling import numbers
from .integrity import is_broken_hdf4

_X = re.compile(r"x|xdim|xc|r?lon(gitude)?|easting|projection_x_coordinate|degrees?_e(ast)?", re.IGNORECASE)
_Y = re.compile(r"y|ydim|yc|r?lat(itude)?|northing|projection_y_coordinate|degrees?_n(orth)?", re.IGNORECASE)
_FLOATS = (gdal.GDT_Float32, gdal.GDT_Float64)


class Axis(NamedTuple):
    """A dimension other than x and y. `values` (its coordinates) and `bounds` (CF cell bounds) may be empty."""

    name: str
    size: int
    values: Sequence[Any] = ()
    units: str = ""
    calendar: str = ""
    bounds: Sequence[float] = ()


@dataclass(frozen=True)
class ArrayView:
    """A variable seen as north-up images: one band for each combination of its other dimensions, in their order."""

    name: str
    shape: tuple[int, ...]
    y: int
    x: int
    flipped: bool

    @property
    def others(self) -> list[int]:
        return [axis for axis in range(len(self.shape)) if axis not in (self.y, self.x)]

    def read(self, array: Any, indexes: Sequence[int], window: Window) -> np.ndarray:
        """The values (band, row, column) of the bands `indexes`, which count from 1."""
        others = self.others
        sizes = [self.shape[axis] for axis in others]
        start, count = [0] * len(self.shape), [1] * len(self.shape)
        start[self.y] = self.shape[self.y] - window.row - window.height if self.flipped else window.row
        start[self.x], count[self.y], count[self.x] = window.col, window.height, window.width
        # Neighbours along the longest dimension are read in one call, so that each chunk is decompressed once.
        longest = int(np.argmax(sizes)) if sizes else 0
        runs: dict[tuple[int, ...], list[tuple[int, int]]] = defaultdict(list)
        places = np.transpose(np.unravel_index(np.subtract(indexes, 1), sizes or [1])).tolist()
        for position, place in enumerate(places):
            along, place[longest] = place[longest], 0
            runs[tuple(place)].append((along, position))
        result = None
        for place, members in runs.items():
            along, positions = np.transpose(sorted(members))
            for run in np.split(np.arange(len(along)), np.flatnonzero(np.diff(along) > 1) + 1):
                for axis, index in zip(others, place):
                    start[axis] = index
                first = int(along[run[0]])
                if others:
                    start[others[longest]], count[others[longest]] = first, int(along[run[-1]]) - first + 1
                block = checked(array.ReadAsArray(array_start_idx=start, count=count))
                block = block.transpose([*others, self.y, self.x]).reshape(-1, window.height, window.width)
                if result is None:
                    result = np.empty((len(indexes), window.height, window.width), block.dtype)
                result[positions[run]] = block[along[run] - first, :: -1 if self.flipped else 1]
        return checked(result)


class Variable(NamedTuple):
    view: ArrayView
    axes: list[Axis]
    #: None if the coordinates are not evenly spaced.
    transform: tuple[float, ...] | None
    geographic: bool
    items: dict[str, str]
    #: The size of a chunk in bands, rows and columns.
    chunk: tuple[int, int, int]


def open_root(path: str) -> Any:
    if is_broken_hdf4(path):
        return None
    try:
        dataset = gdal.OpenEx(path, gdal.OF_MULTIDIM_RASTER)
    except RuntimeError:
        return None
    return dataset and dataset.GetRootGroup()


def open_array(root: Any, name: str) -> Any:
    try:
        return root and root.OpenMDArrayFromFullname("/" + name.lstrip("/"))
    except RuntimeError:
        return None


def image_arrays(group: Any) -> list[str]:
    """The full names of the numeric arrays of two or more dimensions in a group and those below it."""
    arrays = filter(None, (group.OpenMDArray(name) for name in group.GetMDArrayNames() or ()))
    numeric = (array for array in arrays if array.GetDataType().GetClass() == gdal.GEDTC_NUMERIC)
    names = [array.GetFullName() for array in numeric if array.GetDimensionCount() > 1]
    return names + [name for inner in group.GetGroupNames() or () for name in image_arrays(group.OpenGroup(inner))]


def form_of(array: Any) -> tuple[Any, ...]:
    """A key that is equal for two arrays of a file that have the same dimensions and are stored alike."""
    items = items_of(array)
    return (
        [dimension.GetFullName() for dimension in array.GetDimensions()],
        array.GetDataType().GetNumericDataType(),
        array.GetNoDataValueAsDouble() is None,
        *map(items.get, ("grid_mapping", "_unsigned", "missing_value")),
    )


def crs_of(root: Any, name: str, items: dict[str, str]) -> str:
    """The text of an array's CRS: from its CF grid mapping, or else as GDAL finds it."""
    mapping = open_array(root, items.get("grid_mapping", "spatial_ref"))
    described = {**items, **(items_of(mapping) if mapping else {})}
    text = next((described[key] for key in ("crs_wkt", "spatial_ref", "crs") if key in described), "")
    reference = None if text else open_array(root, name).GetSpatialRef()
    return reference.ExportToWkt() if reference else text


def describe_variable(root: Any, name: str) -> Variable | None:
    """The view, axes, transform and attributes of a variable; None unless it has x and y coordinates."""
    array = open_array(root, name)
    dimensions = array.GetDimensions() if array else []
    if len(dimensions) < 2:
        return None
    coordinates = [_coordinate(root, dimension) for dimension in dimensions]
    marks = [
        [dimension.GetName(), *(items_of(each).get(key, "") for key in ("axis", "standard_name", "units"))]
        if each
        else []
        for dimension, each in zip(dimensions, coordinates)
    ]
    y, x = (next((i for i, texts in enumerate(marks) if any(map(p.fullmatch, texts))), None) for p in (_Y, _X))
    if y is None or x is None or x == y:
        return None
    ys, xs = _unpacked(coordinates[y]), _unpacked(coordinates[x])
    shape = tuple(dimension.GetSize() for dimension in dimensions)
    view = ArrayView(name, shape, y, x, bool(ys[-1] > ys[0]))
    axes = [_axis(root, dimensions[axis].GetName(), shape[axis], coordinates[axis]) for axis in view.others]
    items = items_of(array)
    if not any(is_time_unit(axis.units) for axis in axes):
        axes += _scalar_time(root, items.get("coordinates", "").split())
    chunks = [size or 1 for size in array.GetBlockSize()]
    chunk = (
        max([chunks[axis] for axis in view.others], default=1),
        chunks[y],
        chunks[x] if chunks[x] > 1 else shape[x],
    )
    if min(y, x) < max(view.others, default=0):
        chunk = (int(np.prod([axis.size for axis in axes])), *chunk[1:])
    geographic = any(re.fullmatch(r"lon(gitude)?|degrees?_e(ast)?", text, re.IGNORECASE) for text in marks[x])
    return Variable(view, axes, _transform(xs, ys[::-1] if view.flipped else ys), geographic, items, chunk)


def eos_georeferencing(path: str, name: str, height: int, width: int) -> tuple[tuple[float, ...], str] | None:
    """The transform and the PROJ text of an HDF-EOS5 grid, as VIIRS uses; GDAL reads them itself only from 3.7."""
    root = open_root(path)
    array = open_array(root, "HDFEOS INFORMATION/StructMetadata.0")
    text = "".join(array.Read() or ()) if array and array.GetDataType().GetClass() == gdal.GEDTC_STRING else ""
    for grid in text.split("GridName=")[1:]:
        fields = dict(re.findall(r"^\s*(\w+)=(.*)$", grid.partition("END_GROUP")[0], re.MULTILINE))
        corners = numbers(fields.get("UpperLeftPointMtrs", "") + fields.get("LowerRightMtrs", ""))
        if f"/{grid.splitlines()[0].strip(chr(34)).replace(' ', '_')}/" not in name or len(corners) != 4:
            continue
        projection, parameters = fields.get("Projection", ""), [*numbers(fields.get("ProjParams", "")), *[0.0] * 5]
        if "SNSOID" in projection:
            crs = f"+proj=sinu +R={parameters[0] or 6371007.181} +lon_0={_degrees(parameters[4])} +units=m"
        elif projection.strip().endswith("GEO"):
            corners, crs = [_degrees(corner) for corner in corners], "EPSG:4326"
        else:
            continue
        west, north, east, south = corners
        return (west, (east - west) / width, 0.0, north, 0.0, (south - north) / height), crs
    return None


def _degrees(packed: float) -> float:
    """Decimal degrees from HDF-EOS's packed angle, DDDMMMSSS.SS."""
    degrees, rest = divmod(abs(packed), 1e6)
    return float(np.sign(packed) * (degrees + rest // 1e3 / 60 + rest % 1e3 / 3600))


def _coordinate(root: Any, dimension: Any) -> Any:
    array = dimension.GetIndexingVariable() or open_array(root, dimension.GetFullName())
    return array if array and array.GetDimensionCount() == 1 else None


def items_of(array: Any) -> dict[str, str]:
    """The attributes of an array or a group, with lower-case keys."""
    items = {}
    for attribute in array.GetAttributes() or ():
        key, value = attribute.GetName().lower(), attribute.Read()
        items[key] = ",".join(map(str, value)) if isinstance(value, (list, tuple)) else str(value)
        if key in ("valid_range", "valid_min", "valid_max"):
            items["valid_kind"] = "f" if attribute.GetDataType().GetNumericDataType() in _FLOATS else "i"
    if hasattr(array, "GetUnit") and array.GetUnit():
        items["units"] = array.GetUnit()
    return items


def _unpacked(array: Any) -> np.ndarray:
    values = np.ravel(checked(array.ReadAsArray())).astype(float)
    values[values == array.GetNoDataValueAsDouble()] = np.nan
    return values * (array.GetScale() or 1) + (array.GetOffset() or 0)


def _axis(root: Any, name: str, size: int, array: Any) -> Axis:
    if not array:
        return Axis(name, size)
    items = items_of(array)
    values = array.Read() if array.GetDataType().GetClass() == gdal.GEDTC_STRING else _unpacked(array).tolist()
    if "rastermend_labels" in items and len(labels := json.loads(items["rastermend_labels"])) == size:
        values = labels
    cells = open_array(root, items["bounds"]) if "bounds" in items else None
    bounds = _unpacked(cells).tolist() if cells and cells.GetTotalElementsCount() == 2 * size else ()
    return Axis(name, size, values, items.get("units", ""), items.get("calendar", ""), bounds)


def _scalar_time(root: Any, coordinates: list[str]) -> list[Axis]:
    """The time of a single image, kept in a variable of its own."""
    for name in ("valid_time", "time", *coordinates):
        array = open_array(root, name)
        if array and array.GetTotalElementsCount() == 1 and is_time_unit(array.GetUnit()):
            return [_axis(root, name, 1, array)]
    return []


def _transform(xs: np.ndarray, ys: np.ndarray) -> tuple[float, ...] | None:
    steps = [float(values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else 0.0 for values in (xs, ys)]
    for values, step in zip((xs, ys), steps):
        if not np.abs(values - values[0] - step * np.arange(len(values))).max() <= 0.25 * abs(step):
            return None
    across, down = steps[0] or -steps[1], steps[1] or -abs(steps[0])
    return (float(xs[0]) - across / 2, across, 0.0, float(ys[0]) - down / 2, 0.0, down) if across else None
