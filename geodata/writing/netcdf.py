"""A series as CF NetCDF. GDAL's own copy makes a variable of each band, and drops the dates."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Mapping
from datetime import datetime, timezone
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ...core.model import work
from ...core.model.dates.periods import TimeMeaning
from ...core.model.description import Quantity
from ...core.model.grid import Grid
from ...core.model.settings import Flag
from ..alignment import make_grid, spatial_reference
from ..dates.gregorian import iso_time
from ..gdal_state import checked
from ..series_format import NETCDF_FORMAT_VERSION, PREFIX, classes_in, periods_in, role_in, time_meaning_in

# The side of a chunk, as of the tiles of the GeoTIFF that is copied.
_CHUNK = 256
_VALUES_AT_ONCE = 2**22
_CELL_METHODS = {TimeMeaning.INSTANT: "point", TimeMeaning.MEAN: "mean", TimeMeaning.TOTAL: "sum"}
# The statistics of `summarise` that are CF cell methods, other than the mean and the sum.
_STATISTICS = ("median", "minimum", "maximum", "standard deviation")
# For each content but values: the ending of the variable's name, and the start of its long name.
_CONTENTS = {"uncertainty": ("sd", "standard deviation of"), "flags": ("flags", "origin of each value of")}
_AXES = ("time", "time_bnds", "nv", "step", "channel", "channel_name", "x", "y", "lat", "lon", "crs")


def write_netcdf(source: Any, path: str, variable: str = "") -> None:
    """Copy an open raster of RasterMend's to one `variable` (channel, time, y, x), or (time, y, x) for one channel.

    Call it inside `gdal_errors`; it raises RuntimeError on failure.
    """
    first = source.GetRasterBand(1)
    metadata = {key[len(PREFIX) :]: text for key, text in source.GetMetadata().items() if key.startswith(PREFIX)}
    channels = int(metadata.get("CHANNELS", 1))
    height, width = source.RasterYSize, source.RasterXSize
    grid = make_grid(height, width, source.GetGeoTransform(), source.GetProjection())
    descriptions = [source.GetRasterBand(index + 1).GetDescription() for index in range(source.RasterCount)]

    dataset = checked(gdal.GetDriverByName("netCDF").CreateMultiDimensional(path, [], ["CONVENTIONS=CF-1.9"]))
    root = dataset.GetRootGroup()
    name, attributes = _described(metadata, variable)
    made = f"RasterMend {metadata.get('VERSION', '')}"
    history = f"{datetime.now(timezone.utc):%Y-%m-%dT%H:%M:%SZ}: {made}, {metadata.get('METHOD', 'copy')}"
    for key, text in {"title": attributes["long_name"], "source": made, "history": history}.items():
        _set_text(root, key, text)
    # Coordinates cannot give the size of a single pixel. The periods become the time bounds.
    own = {**metadata, "FORMAT": str(NETCDF_FORMAT_VERSION), "GRID": json.dumps([height, width, *grid.transform])}
    for key in sorted(own.keys() - {"PERIODS"}):
        _set_text(root, PREFIX + key, own[key])
    dimensions = [_time(root, descriptions[::channels], metadata)]
    if channels > 1:
        labels = [text.split(" ", 2 if text.startswith("step ") else 1)[-1] for text in descriptions[:channels]]
        dimensions.insert(0, _channels(root, labels))
        attributes["coordinates"] = "channel_name"
    dimensions += _map_axes(root, grid)

    chunk = [1] * (len(dimensions) - 2) + [min(height, _CHUNK), min(width, _CHUNK)]
    options = ["COMPRESS=DEFLATE", "ZLEVEL=1", f"BLOCKSIZE={','.join(map(str, chunk))}"]
    kind = gdal.ExtendedDataType.Create(first.DataType)
    array = checked(root.CreateMDArray(name, dimensions, kind, options))
    if first.GetNoDataValue() is not None:
        array.SetNoDataValueDouble(first.GetNoDataValue())
    # Products give ratios units such as NDVI, which CF does not know.
    ratio = metadata.get("INDEX") or role_in(metadata, "").quantity is Quantity.REFLECTANCE
    if first.GetUnitType() and not ratio:
        array.SetUnit(first.GetUnitType())
    if codes := _codes(metadata):
        values = np.array(list(codes), gdal_array.GDALTypeCodeToNumericTypeCode(first.DataType))
        checked(array.CreateAttribute("flag_values", [len(values)], kind)).WriteRaw(values.tobytes())
        attributes["flag_meanings"] = " ".join(codes.values())
    for key, text in attributes.items():
        _set_text(array, key, text)
    if grid.crs:
        reference = spatial_reference(grid.crs)
        array.SetSpatialRef(reference)
        if "sinusoidal" in root.GetMDArrayNames():
            # GDAL and CF name the central meridian of this projection differently.
            double, mapping = gdal.ExtendedDataType.Create(gdal.GDT_Float64), root.OpenMDArray("sinusoidal")
            if "longitude_of_projection_origin" not in (each.GetName() for each in mapping.GetAttributes()):
                origin = checked(mapping.CreateAttribute("longitude_of_projection_origin", [], double))
                origin.WriteDouble(reference.GetProjParm("longitude_of_center"))
    _copy_bands(source, array, channels)


def _described(metadata: Mapping[str, str], variable: str) -> tuple[str, dict[str, str]]:
    """The variable's name and its attributes."""
    content, statistic = metadata.get("CONTENT", "values"), metadata.get("STATISTIC", "")
    ending, lead = _CONTENTS.get(content, ("", "") if content == "values" else (content, f"{content} of"))
    derived = statistic if statistic.endswith(("anomaly", "deviation")) else ""
    subject = _identifier(variable)
    subject = subject if subject[:1].isalpha() and subject.lower() not in _AXES else f"series {subject}"
    quantity = role_in(metadata, "").quantity
    title = f"{lead} {statistic and f'{statistic} of'} {variable or metadata.get('NAME') or 'the series'}"
    if quantity not in (Quantity.UNKNOWN, Quantity.ALL_WEATHER) and variable != quantity.name.lower():
        title += f" ({quantity.value})"
    attributes = {"long_name": " ".join(title.split())}
    if content == "values" and (method := _CELL_METHODS.get(time_meaning_in(metadata))):
        attributes["cell_methods"] = f"time: {_identifier(statistic) if statistic in _STATISTICS else method}"
    return _identifier(f"{subject} {derived} {ending}"), attributes


def _codes(metadata: Mapping[str, str]) -> dict[int, str]:
    if metadata.get("CONTENT") == "flags":
        return {int(flag): flag.name.lower() for flag in Flag if flag is not Flag.EMPTY}
    if metadata.get("CONTENT") == "mask":
        return {0: "unchanged", 1: "changed"}
    return {code: _identifier(each.name) or f"class_{code}" for code, each in sorted(classes_in(metadata).items())}


def _identifier(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "_".join(re.findall(r"[A-Za-z\d]+", plain))[:100]


def _copy_bands(source: Any, array: Any, channels: int) -> None:
    height, width = source.RasterYSize, source.RasterXSize
    rows = max(_VALUES_AT_ONCE // width // _CHUNK, 1) * _CHUNK
    for index in range(source.RasterCount):
        band = source.GetRasterBand(index + 1)
        place = divmod(index, channels)[::-1] if channels > 1 else (index,)
        for row in range(0, height, rows):
            work.checkpoint()
            count = [1] * len(place) + [min(rows, height - row), width]
            data = checked(band.ReadRaster(0, row, width, count[-2]))
            band.FlushCache()
            checked(array.Write(data, array_start_idx=[*place, row, 0], count=count))


def _set_text(owner: Any, name: str, text: str) -> None:
    checked(owner.CreateAttribute(name, [], gdal.ExtendedDataType.CreateString())).WriteString(text)


def _axis(root: Any, name: str, values: Any, **attributes: str) -> Any:
    dimension = checked(root.CreateDimension(name, "", "", len(values)))
    array = checked(root.CreateMDArray(name, [dimension], gdal.ExtendedDataType.Create(gdal.GDT_Float64)))
    checked(array.Write(np.asarray(values, float).tobytes()))
    for key, text in attributes.items():
        _set_text(array, key, text)
    return dimension


def _channels(root: Any, labels: list[str]) -> Any:
    numbers = np.arange(len(labels)) + 1
    dimension = _axis(root, "channel", numbers, long_name="channel number", rastermend_labels=json.dumps(labels))
    names = checked(root.CreateMDArray("channel_name", [dimension], gdal.ExtendedDataType.CreateString()))
    checked(names.Write(labels))
    _set_text(names, "long_name", "channel")
    return dimension


def _time(root: Any, descriptions: list[str], metadata: Mapping[str, str]) -> Any:
    times = [time for text in descriptions if (time := iso_time(text.partition(" ")[0])) is not None]
    if len(times) < len(descriptions):
        return _axis(root, "step", np.arange(len(descriptions)) + 1, long_name="image number")
    periods = periods_in(metadata, times)
    attributes = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian", "axis": "T"}
    attributes.update({"bounds": "time_bnds"} if periods else {})
    dimension = _axis(root, "time", times, standard_name="time", long_name="time", **attributes)
    if periods:
        ends = checked(root.CreateDimension("nv", "", "", 2))
        bounds = checked(
            root.CreateMDArray("time_bnds", [dimension, ends], gdal.ExtendedDataType.Create(gdal.GDT_Float64))
        )
        checked(bounds.Write(np.array(periods, float).tobytes()))
    return dimension


def _map_axes(root: Any, grid: Grid) -> list[Any]:
    xs, _ = grid.map_coordinates(0, np.arange(grid.width))
    _, ys = grid.map_coordinates(np.arange(grid.height), 0)
    if grid.transform == Grid(1, 1).transform:
        # Otherwise programs would draw an image with no georeferencing upside down.
        ys = -ys
    if grid.geographic:
        return [
            _axis(root, "lat", ys, units="degrees_north", standard_name="latitude"),
            _axis(root, "lon", xs, units="degrees_east", standard_name="longitude"),
        ]
    if not grid.crs:
        return [_axis(root, "y", ys, long_name="y"), _axis(root, "x", xs, long_name="x")]
    units = "m" if grid.unit_km == 0.001 else f"{1000 * grid.unit_km:.12g} m"
    return [
        _axis(root, "y", ys, standard_name="projection_y_coordinate", axis="Y", units=units),
        _axis(root, "x", xs, standard_name="projection_x_coordinate", axis="X", units=units),
    ]
