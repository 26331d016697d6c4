"""The outputs of a run: checked before the work starts, and put in place together after it."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

from qgis.core import QgsProcessingParameterRasterDestination

from ...geodata.reading.series import FileSeries
from ...geodata.writing import lineage
from ...geodata.writing.outputs import Outputs, with_name_suffix
from ...geodata.writing.rasters import driver_for
from .base import Arguments
from .inputs import reading
from .naming import input_name

_opened: WeakKeyDictionary[Arguments, Outputs] = WeakKeyDictionary()


def open_outputs(arguments: Arguments, protected: Iterable[str] = ()) -> Outputs:
    """Reserve every raster and file output that was asked for. Call it first, and `protect` inputs once known."""
    provider = arguments.algorithm.provider()
    outputs = Outputs(protected, provider.release) if provider else Outputs(protected)
    if provider:
        arguments.cleanup.enter_context(provider.running(arguments.context.feedback()))
    _opened[arguments] = arguments.cleanup.enter_context(outputs)
    for name, path in arguments.destinations().items():
        if isinstance(arguments.algorithm.parameterDefinition(name), QgsProcessingParameterRasterDestination):
            driver_for(path, name)
        outputs.reserve(path, name)
    return outputs


def renamed_results(arguments: Arguments, results: dict[str, Any]) -> dict[str, str]:
    """The new path of each result that had to be kept under another name, by the path that was asked for."""
    mark = _opened[arguments].mark if arguments in _opened else ""
    paths = [path for path in results.values() if isinstance(path, str)] if mark else []
    return {path: with_name_suffix(path, mark) for path in paths if os.path.isfile(with_name_suffix(path, mark))}


def provenance(arguments: Arguments, series: FileSeries | None = None, path: str = "") -> dict[str, str]:
    """The metadata that says how a raster was made; with its `path`, also where its input and sidecar outputs lie."""
    if series is not None:
        arguments.input_name = series.name
    items = {"METHOD": arguments.algorithm.key, "SETTINGS": json.dumps(arguments.settings())}
    if name := input_name(arguments):
        items["NAME"] = name
    paths = arguments.destinations() if path else {}
    sidecars = {name: other for name, other in paths.items() if name in ("OUTPUT", "UNCERTAINTY", "FLAGS")}
    if path in sidecars.values():
        items.update(lineage.record(path, reading(arguments), sidecars))
    return items
