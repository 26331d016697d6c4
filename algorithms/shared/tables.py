"""A table output: a file that loads as a layer in the desktop and feeds later steps of a model."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterVectorDestination,
)

from ...geodata.writing import tables
from ...geodata.writing.outputs import Outputs
from .base import Algorithm, Arguments


class _TableDestination(QgsProcessingParameterVectorDestination):
    """Offers only the formats that hold a table, whatever the user's default for vector layers is."""

    def defaultFileExtension(self) -> str:
        return "gpkg"

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return list(tables.DRIVERS)

    def clone(self) -> _TableDestination:
        copy = _TableDestination(self.name())
        copy.fromVariantMap(self.toVariantMap())
        return copy


def declare_table(algorithm: Algorithm, name: str, label: str, help: str, optional: bool = True) -> None:
    parameter = _TableDestination(name, label, QgsProcessing.SourceType.TypeVector, None, optional, True)
    algorithm.add(parameter, f"{help} GeoPackage, CSV or xlsx, by the file's extension.", advanced=False)


def reserve_table(arguments: Arguments, outputs: Outputs, name: str, rows: int = 0, columns: int = 0) -> str | None:
    """Refuse a bad path before the long work starts. Returns the path, or None if the table was not asked for."""
    path = arguments.destination(name)
    if path:
        if os.path.exists(path):
            outputs.protect(_vector_inputs(arguments))
        tables.reserve(outputs, path, name, rows, columns)
    return path


def write_table(
    arguments: Arguments,
    outputs: Outputs,
    name: str,
    columns: Sequence[str],
    rows: Iterable[Sequence[Any]],
    kinds: Sequence[str] = (),
    crs: str = "",
) -> str | None:
    """Write the table, to appear with `outputs.commit`. Returns its path, or None if it was not asked for.

    The other arguments are as in `tables.write`.
    """
    path = reserve_table(arguments, outputs, name)
    if not path:
        return None
    tables.write(outputs, path, name, columns, rows, kinds, crs)
    given = arguments.parameters.get(name)
    if isinstance(given, QgsProcessingOutputLayerDefinition):
        # Resolving it as a layer is what makes QGIS load it afterwards.
        settled = QgsProcessingOutputLayerDefinition(path, given.destinationProject)
        settled.destinationName = given.destinationName
        arguments.algorithm.parameterAsOutputLayer({name: settled}, name, arguments.context)
    return path


def _vector_inputs(arguments: Arguments) -> list[str]:
    """The files of the vector inputs, such as AREA; one may be the GeoPackage that was chosen for the table."""
    algorithm = arguments.algorithm
    layers = [
        algorithm.parameterAsVectorLayer(arguments.parameters, parameter.name(), arguments.context)
        for parameter in algorithm.parameterDefinitions()
        if isinstance(parameter, QgsProcessingParameterFeatureSource) and arguments.parameters.get(parameter.name())
    ]
    return [layer.source().split("|")[0] for layer in layers if layer is not None]
