"""What a raster's header says: its grid, and each band's name, time and scaling. No pixel is read here."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ...core.model import work
from ...core.model.errors import InputError
from ...core.model.grid import Grid
from .. import names
from ..alignment import make_grid, wkt_of
from ..dates.text import parse_time
from ..products.catalogue import named_in
from ..scaling import ITEMS, Scaling, numbers, read_scaling
from ..series_format import NETCDF_FORMAT_VERSION
from ..sources import file_of
from . import multidim
from .axes import apply_axes, axes_in_metadata
from .classes import legend_in, legend_of
from .integrity import ends_in_broken_message
from .multidim import ArrayView, Axis
from .rasters import Band, Raster
from .swaths import Swath

# Longer metadata items are histories and legends, and would only take up memory.
_LONGEST_ITEM = 200
_KEPT_ITEMS = (*(f"rastermend_{key}" for key in ("classes", "common_names", "channel_quantities", "periods")), "flag_")
# In order of preference. Items such as TIFFTAG_DATETIME and PRODUCTIONDATETIME tell when the file was made.
_ACQUISITION_ITEMS = (
    *("acquisition_time", "acquisitiondatetime", "acquisition_date", "date_acquired", "sensing_time"),
    *("product_start_time", "rangebeginningdate", "time_coverage_start", "image_acquisition_time", "system:time_start"),
)
_BAND_TIME_ITEMS = (*_ACQUISITION_ITEMS, "start_time", "datetime", "date", "time", "timestamp")


def read_header(dataset: Any, source: str, variable: str, parameter: str, root: Any = None) -> Raster:
    """Read the header of an open GDAL dataset. `root` is the root group of a NetCDF file, if already open."""
    path, first, driver = file_of(source), dataset.GetRasterBand(1), dataset.GetDriver().ShortName
    items = _dataset_items(dataset)
    _check_format(items, path, parameter)
    height, width = dataset.RasterYSize, dataset.RasterXSize
    transform, crs = dataset.GetGeoTransform(can_return_null=True), dataset.GetProjection()
    interleaved = dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE") in ("PIXEL", "LINE")
    chunk = (dataset.RasterCount if interleaved else 1, first.GetBlockSize()[1], first.GetBlockSize()[0])
    axes, view = axes_in_metadata(dataset), None
    if driver == "netCDF" and (found := multidim.describe_variable(root or multidim.open_root(path), variable)):
        axes, chunk, items = found.axes, found.chunk, {**items, **found.items}
        height, width = found.view.shape[found.view.y], found.view.shape[found.view.x]
        view, transform, crs = _place_array(found, items, transform, crs)
    elif driver == "HDF5Image" and not transform and (eos := multidim.eos_georeferencing(path, source, height, width)):
        transform, crs = eos[0], wkt_of(eos[1])

    signed = first.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE"
    dtype = np.dtype(np.int8) if signed else _stored_type(first.DataType, path, parameter)
    grid, placed = _grid(height, width, transform, crs)
    files = [path, *(dataset.GetFileList() or ())]
    raster = Raster(source, path, parameter, files, grid, placed, _unsigned(dtype, items), items, chunk, view)
    raster.variable, raster.driver, raster.time = variable, driver, _item_time(items, _ACQUISITION_ITEMS)
    if view:
        alike = next(_bands(dataset, raster))
        raster.bands = _bands_along(axes, raster, alike.scaling, alike.units)
    else:
        raster.bands = list(_bands(dataset, raster))
    if items.get("rastermend_method") == "seasons":
        _date_seasons(raster)
    if driver == "VRT":
        _describe_by_sources(dataset, raster)
    # GDAL reports an Erdas file with a truncated table of contents only once that table has been read.
    if "VSIFReadL" in gdal.GetLastErrorMsg():
        raise RuntimeError("truncated")
    apply_axes(raster, axes)
    _find_mask(dataset, raster)
    _find_legend(raster, first)
    if not placed and "Y_DATASET" in (arrays := dataset.GetMetadata("GEOLOCATION") or {}):
        raster.swath = Swath(arrays["X_DATASET"], arrays["Y_DATASET"], height, width)
    if driver == "GRIB" and ends_in_broken_message(path):
        raster.remarks.append(f"{raster.name} ends in an incomplete GRIB message; check that no dates are missing.")
    if driver == "GTiff" and dataset.GetSubDatasets():
        raster.remarks.append(f"{raster.name} is a TIFF with several pages; only the first is read.")
    return raster


def read_array_header(root: Any, source: str, variable: str, parameter: str, like: Raster | None) -> Raster | None:
    """The header of a Zarr array, or of a NetCDF variable on the same axes as `like`; None if it is neither.

    This is faster than GDAL's classic raster API, which scans all of a file's variables to open each.
    """
    found, path = multidim.describe_variable(root, variable), file_of(source)
    if not found:
        return None
    array, view = multidim.open_array(root, variable), found.view
    shared = {key: value for key, value in multidim.items_of(root).items() if len(value) < _LONGEST_ITEM}
    items, data_type = {**shared, **found.items}, array.GetDataType().GetNumericDataType()
    if like:
        other = multidim.open_array(root, like.view.name) if like.view else None
        if not like.view or multidim.form_of(array) != multidim.form_of(other):
            return None
        view, dtype, (grid, placed) = replace(like.view, name=variable), like.dtype, (like.grid, like.georeferenced)
    else:
        view, transform, crs = _place_array(found, items, None, wkt_of(multidim.crs_of(root, variable, items)))
        dtype = _unsigned(_stored_type(data_type, path, parameter), items)
        grid, placed = _grid(view.shape[view.y], view.shape[view.x], transform, crs)
    raster = Raster(source, path, parameter, [path], grid, placed, dtype, items, found.chunk, view, variable=variable)
    raster.time = _item_time(items, _ACQUISITION_ITEMS)
    tags = array.GetScale(), array.GetOffset(), array.GetNoDataValueAsDouble()
    units = items.get("units", "")
    scaling = read_scaling(tags, items, dtype, f"{raster.identity} {units}")
    if like and tags[2] is None:
        # Copy NetCDF's default fill value from `like`, as only GDAL's classic raster API reports it.
        scaling = replace(scaling, nodata=tuple(dict.fromkeys(scaling.nodata + like.bands[0].scaling.nodata)))
    raster.bands = _bands_along(found.axes, raster, scaling, units)
    apply_axes(raster, found.axes)
    _find_legend(raster, None)
    return raster


def _stored_type(data_type: int, path: str, parameter: str) -> np.dtype:
    dtype = np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(data_type))
    if dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; give {parameter} their amplitude instead.")
    return dtype


def _unsigned(dtype: np.dtype, items: dict[str, str]) -> np.dtype:
    marked = items.get("_unsigned", "").lower() == "true" and dtype.kind == "i"
    return np.dtype(f"u{dtype.itemsize}") if marked else dtype


def _grid(height: int, width: int, transform: Any, crs: str) -> tuple[Grid, bool]:
    """The grid, and whether it is georeferenced."""
    if not transform or transform == Grid(1, 1).transform or transform[1] * transform[5] == transform[2] * transform[4]:
        return Grid(height, width), False
    return make_grid(height, width, transform, crs), True


def _place_array(
    found: multidim.Variable, items: dict[str, str], transform: Any, crs: str
) -> tuple[ArrayView, Any, str]:
    """The view, transform and CRS of a variable, given the `transform` and `crs` from GDAL's classic raster API."""
    view = found.view
    usual_order = (view.y, view.x) == (len(view.shape) - 2, len(view.shape) - 1)
    # GDAL's own transform, where it has one, is in the units of the CRS, which the coordinates may not be.
    transform = transform if transform and usual_order and transform[5] < 0 else found.transform
    crs = crs or wkt_of("EPSG:4326" if found.geographic else items.get("crs", ""))
    if (own := numbers(items.get("rastermend_grid", "")))[:2] == [view.shape[view.y], view.shape[view.x]]:
        view, transform = replace(view, flipped=False), tuple(own[2:])
        crs = crs if transform != Grid(1, 1).transform else ""
    return view, transform, crs


def _bands_along(axes: list[Axis], raster: Raster, scaling: Scaling, units: str) -> list[Band]:
    return [Band(raster, index + 1, "", scaling, units) for index in range(math.prod(axis.size for axis in axes))]


def _find_legend(raster: Raster, band: Any) -> None:
    scaling = raster.bands[0].scaling
    if not scaling.scaled:
        flags = legend_in(raster.items, scaling.low, scaling.high) if raster.dtype.kind != "f" else {}
        raster.legend = flags or (legend_of(band) if band else {})


def _dataset_items(dataset: Any) -> dict[str, str]:
    items = {}
    for domain in ("IMAGERY", "ENVI", ""):
        for key, value in (dataset.GetMetadata(domain) or {}).items():
            key = key.lower().removeprefix("nc_global#").removeprefix("gdal_")
            if (
                "#" not in key
                and isinstance(value, str)
                and (len(value) < _LONGEST_ITEM or key.startswith(_KEPT_ITEMS))
            ):
                items[key] = value
    return items


def _check_format(items: dict[str, str], path: str, parameter: str) -> None:
    version = items.get("rastermend_format", "1").strip()
    if not version.isdecimal() or int(version) > NETCDF_FORMAT_VERSION:
        raise InputError(f"{path} was written by a later RasterMend; update the plugin to use it as {parameter}.")


def _bands(dataset: Any, raster: Raster) -> Iterator[Band]:
    scalings: dict[tuple[Any, ...], Scaling] = {}
    driver = dataset.GetDriver().ShortName
    for index in range(1, dataset.RasterCount + 1):
        work.checkpoint()
        band = dataset.GetRasterBand(index)
        own = {key.lower(): value for key, value in band.GetMetadata().items() if isinstance(value, str)}
        if driver == "HDF5Image":
            # Attributes come prefixed with the path of their dataset.
            own.update({key: own[full] for full in list(own) for key in (*ITEMS, "units") if full.endswith(f"_{key}")})
        description = band.GetDescription()
        units = band.GetUnitType() or own.get("units") or own.get("grib_unit", "").strip("[]")
        units = units or raster.items.get("units", "")
        tags = (band.GetScale(), band.GetOffset(), band.GetNoDataValue())
        key = (repr(tags), *map(own.get, ITEMS))
        if key not in scalings:
            product = f"{raster.identity} {description} {units}"
            scalings[key] = read_scaling(tags, {**raster.items, **own}, raster.dtype, product)
        entry = Band(raster, index, description, scalings[key], units)
        if "grib_valid_time" in own:
            entry.time, raster.time_origin = int(numbers(own["grib_valid_time"])[0]), "GRIB metadata"
            entry.part, entry.description = f"{own.get('grib_element', '')} {own.get('grib_short_name', '')}", ""
            raster.items["grib"] = "yes"
        elif own and (time := _item_time(own, _BAND_TIME_ITEMS)) is not None:
            entry.time, raster.time_origin = time, "band metadata"
        if "wavelength" in own:
            raster.items["wavelength"] = "yes"
        yield entry


def _describe_by_sources(dataset: Any, raster: Raster) -> None:
    """In a VRT with one file per band, describe each band by its file's name, which may hold its date."""
    texts = [
        (dataset.GetRasterBand(band.index).GetMetadata("vrt_sources") or {}).get("source_0", "")
        for band in raster.bands
    ]
    found = [re.search(r"<SourceFilename[^>]*>([^<]+)", text) for text in texts]
    files = [names.file_name(file_of(match[1])) for match in found if match]
    if len(set(files)) == len(raster.bands) > 1:
        for band, file in zip(raster.bands, files):
            band.description = band.description or file


def _date_seasons(raster: Raster) -> None:
    """Read a map of seasons as a yearly series of `start`, `length` and so on; `2 start` is the second season's."""
    for band in raster.bands:
        if match := re.fullmatch(r"(\d{4}) (?:1 )?(.+)", band.description):
            band.time, band.part, band.description = parse_time(f"{match[1]}-01-01"), match[2], ""
            band.units = "days" if match[2].endswith(("start", "peak", "end", "length")) else ""
            raster.time_origin = "the years of the seasons"


def _item_time(items: dict[str, str], keys: tuple[str, ...]) -> int | None:
    for key in keys:
        text = items.get(key, "")
        if key == "system:time_start" and text.isdecimal() and len(text) < 15:
            return int(text) // 1000
        if text and (time := parse_time(text)) is not None:
            return time
    return None


def _find_mask(dataset: Any, raster: Raster) -> None:
    if raster.view:
        return
    last = dataset.GetRasterBand(dataset.RasterCount)
    # GDAL marks the last of any four bands of bytes as alpha, also when they are four dates.
    by_default = dataset.RasterCount == 4 and raster.dtype == np.uint8
    alpha = last.GetColorInterpretation() == gdal.GCI_AlphaBand and not by_default
    appended = dataset.RasterCount == 2 and any(product.data_mask for product in named_in(raster.name))
    if dataset.RasterCount > 1 and (alpha or appended or last.GetDescription() == "dataMask"):
        raster.mask = raster.bands.pop().index
    elif dataset.GetRasterBand(1).GetMaskFlags() == gdal.GMF_PER_DATASET:
        raster.mask = 0
