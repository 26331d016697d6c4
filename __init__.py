"""RasterMend repairs satellite image time series. Importing this package does not import QGIS."""

from __future__ import annotations

from typing import Any

__version__ = "0.3.0"


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .blas import restore_numpy_blas
    from .plugin import RasterMendPlugin

    restore_numpy_blas()
    return RasterMendPlugin(iface)


def __getattr__(name: str) -> Any:
    """`rastermend.mend` and its types, imported on first use so that QGIS starts no slower for them."""
    if name not in ("mend", "Mended", "InputError"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .core import api

    return getattr(api, name)
