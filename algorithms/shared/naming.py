"""What a run's outputs are named after."""

from __future__ import annotations

import os

from qgis.core import QgsProcessingUtils

from ...core.model.errors import InputError
from ...geodata import names
from ...geodata.gdal_state import gdal_errors
from ...geodata.raster_file import read_header
from ...geodata.sources import expand, file_of
from .base import Arguments
from .raster_parameters import raster_sources


def input_name(arguments: Arguments) -> str:
    """The short name of INPUT; empty for an algorithm that has none."""
    if not arguments.algorithm.parameterDefinition("INPUT"):
        return ""
    sources = raster_sources(arguments, "INPUT")
    # QGIS calls every temporary result OUTPUT.tif, so the name of that result's own input carries on.
    temporary = len(sources) == 1 and os.path.abspath(sources[0]).startswith(_temporary_folder())
    if temporary and (earlier := read_header(sources[0])) and earlier.metadata.get("NAME"):
        return earlier.metadata["NAME"]
    if arguments.input_name:
        return arguments.input_name
    try:
        with gdal_errors():
            return names.series_name([file_of(source) for source in expand(sources, "INPUT")], "")
    except InputError:
        return ""


def _temporary_folder() -> str:
    return os.path.join(os.path.abspath(QgsProcessingUtils.tempFolder()), "")
