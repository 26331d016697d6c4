"""Opening a file with GDAL, and saying plainly why that fails."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import responses
from typing import Any

from osgeo import gdal

from ...core.model.errors import InputError
from ..gdal_state import checked, gdal_errors
from ..sources import file_of
from .integrity import HDF4_MAGIC, is_broken_hdf4, is_truncated

_NETCDF = re.compile(r"^netcdf:|\.nc4?$", re.IGNORECASE)
# Formats that a build of GDAL may lack: how their files start, and the drivers of which one is needed.
_OPTIONAL_FORMATS = (
    (HDF4_MAGIC, ("HDF4",)),
    (b"\x89HDF", ("HDF5", "netCDF")),
    (b"CDF", ("netCDF",)),
    (b"GRIB", ("GRIB",)),
    (b"\0\0\0\x0cjP", ("JP2OpenJPEG", "JP2ECW", "JP2KAK", "JP2MrSID")),
)


def open_dataset(source: str) -> Any:
    if is_broken_hdf4(file_of(source)):
        raise RuntimeError("truncated")
    # The valid range is applied with the rest of the scaling; GDAL would apply it also where it is out of date.
    options = ["HONOUR_VALID_RANGE=NO"] if _NETCDF.search(source) else []
    # GDAL's first request fails if it gives a warning, as it does for a curl older than it was built for.
    for last in (False, True) if source.startswith(("http://", "https://")) else (True,):
        gdal.ErrorReset()
        gdal.VSIErrorReset()
        try:
            dataset = checked(gdal.OpenEx(source, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, open_options=options))
            break
        except RuntimeError:
            if last:
                raise
    # A TIFF cut off in its tags opens with this warning, and without its dates or its georeferencing.
    if "IO error" in gdal.GetLastErrorMsg() or is_truncated(dataset, file_of(source)):
        raise RuntimeError("truncated")
    return dataset


def open_for_header(source: str) -> Any:
    """Open a dataset for its header. NetCDF gets only its first band, as GDAL is slow to list a long series."""
    if not _NETCDF.search(source):
        return open_dataset(source)
    with gdal_errors(GDAL_MAX_BAND_COUNT="1"):
        return open_dataset(source)


@contextmanager
def unreadable(path: str, parameter: str) -> Iterator[None]:
    """Turn a failure to read `path` into a plain message."""
    try:
        yield
    except (RuntimeError, OSError, UnicodeError) as error:
        cause = "is truncated, damaged or not a raster"
        if "://" in path and (answer := _network_fault(path, error)):
            raise InputError(f"{path} could not be fetched, as {answer}; check the address in {parameter}.") from None
        if os.path.exists(path) and not os.access(path, os.R_OK):
            cause = "may not be read by this user"
        elif driver := _missing_driver(path):
            raise InputError(
                f"{path} needs GDAL's {driver} driver, which this build of QGIS lacks; give {parameter} the product as "
                "GeoTIFF (AppEEARS delivers MODIS so), or use a QGIS that has the driver, as that of conda-forge does."
            ) from None
        elif path.lower().endswith((".bz2", ".7z", ".rar", ".xz")):
            cause = "is a kind of archive that must be unpacked first"
        elif "://" not in path and (missing := re.search(r"(.+): No such file or directory", str(error))):
            cause = f"needs {os.path.basename(missing[1])}, which does not exist"
        raise InputError(f"{path} {cause}; replace it or leave it out of {parameter}.") from None


def _network_fault(path: str, error: Exception) -> str:
    """What GDAL's messages say of the server; empty if it did send the file."""
    text = f"{error} {gdal.VSIGetLastErrorMsg()}"
    if status := re.search(r"HTTP (?:response|error) code\D*?(?: on \S+)? ?: ([45]\d\d)", text):
        code = int(status[1])
        meaning = "; the login or token may have expired" if code in (401, 403) else ""
        return f"the server answered with HTTP error {code} {responses.get(code, '')}".strip() + meaning
    if re.search(r"CURL error|(?:Could not|Couldn't|Failed to) (?:resolve|connect)|timed out", text):
        return "the server did not answer"
    return "the server did not send it" if path.startswith("/vsi") and gdal.VSIStatL(path) is None else ""


def _missing_driver(path: str) -> str:
    if os.path.isdir(path):
        return "" if gdal.GetDriverByName("Zarr") else "Zarr"
    if not os.path.isfile(path):
        return ""
    with open(path, "rb") as file:
        start = file.read(8)
    needed = next((drivers for magic, drivers in _OPTIONAL_FORMATS if start.startswith(magic)), ())
    return needed[0] if needed and not any(map(gdal.GetDriverByName, needed)) else ""
