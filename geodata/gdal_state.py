"""GDAL's settings while the plugin works. Other plugins share GDAL, so everything here is per thread and restored."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from osgeo import gdal

_OPTIONS = {
    # Otherwise GDAL relabels, and sometimes converts, temperatures that the file holds in kelvin.
    "GRIB_NORMALIZE_UNITS": "NO",
    # Reading a .gz file would leave a .properties file beside it.
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
}


class GdalError(RuntimeError):
    """GDAL reported a failure. With `UseExceptions` it raises a plain RuntimeError itself, so catch that."""


@contextmanager
def gdal_errors(**options: str) -> Iterator[None]:
    """Keep GDAL quiet in this thread, with any further configuration `options`.

    Whether GDAL raises is another plugin's choice and is left alone: pass results through `checked`, and catch
    RuntimeError. Sidecars (.aux.xml) stay enabled, because they hold the dates and nodata of many inputs; GDAL
    writes one only for a dataset that was changed or asked for statistics, so never do either to an input.
    """
    options = {**_OPTIONS, **options}
    before = {key: gdal.GetThreadLocalConfigOption(key, None) for key in options}
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        for key, value in options.items():
            gdal.SetThreadLocalConfigOption(key, value)
        gdal.ErrorReset()
        yield
    finally:
        for key, previous in before.items():
            gdal.SetThreadLocalConfigOption(key, previous)
        gdal.ErrorReset()
        gdal.PopErrorHandler()


def checked(result: Any) -> Any:
    """The result of a GDAL call that gives None, or an error code, on failure; raises GdalError for those."""
    if result is None or (type(result) is int and result >= gdal.CE_Failure):
        raise GdalError(gdal.GetLastErrorMsg() or "GDAL gave no reason")
    return result
