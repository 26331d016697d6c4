"""A run's parameters: the files that go with its result, and the same run as a line for qgis_process."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Mapping
from typing import Any

from qgis.core import QgsProcessing, QgsProject

from ...core.model.errors import InputError

_ENDINGS = {"UNCERTAINTY": "_uncertainty.tif", "FLAGS": "_flags.tif", "REPORT": "_report.html"}
# A temporary file would be gone when the command ends.
_COMMAND_OUTPUT = "repaired.tif"
_LAYERS = ("AREA", "STATIONS", "ELEVATION")


def destinations(output: str) -> dict[str, str]:
    """The paths of the result and of its uncertainty, flags and report; all temporary if `output` is empty."""
    if not output:
        return dict.fromkeys(("OUTPUT", *_ENDINGS), QgsProcessing.TEMPORARY_OUTPUT)
    stem, extension = os.path.splitext(output)
    return {"OUTPUT": stem + (extension or ".tif"), **{name: stem + ending for name, ending in _ENDINGS.items()}}


def command_line(algorithm: str, parameters: Mapping[str, Any], windows: bool = os.name == "nt") -> str:
    """The run as a qgis_process command. Layers are given by their sources, so that it needs no project."""
    if parameters.get("OUTPUT") == QgsProcessing.TEMPORARY_OUTPUT:
        parameters = {**parameters, **destinations(_COMMAND_OUTPUT)}
    words = [
        f"{name}={_source(item, name) if name in _LAYERS else item}"
        for name, value in parameters.items()
        for item in (value if isinstance(value, list) else [value])
    ]
    return " ".join(["qgis_process run", algorithm, "--", *map(_for_cmd if windows else shlex.quote, words)])


def _source(item: str, name: str) -> str:
    layer = QgsProject.instance().mapLayer(item)
    if layer is None:
        return item
    if layer.providerType() == "memory":
        raise InputError(f"{layer.name()} in {name} is a scratch layer; save it to a file to use it in a command.")
    return layer.source() if layer.providerType() in ("ogr", "gdal") else f"{layer.providerType()}://{layer.source()}"


def _for_cmd(word: str) -> str:
    if re.fullmatch(r"[\w=:./\\-]+", word):
        return word
    # Backslashes count double before a quotation mark.
    return '"' + re.sub(r'(\\*)("|$)', lambda found: 2 * found[1] + ('\\"' if found[2] else ""), word) + '"'
