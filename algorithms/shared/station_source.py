"""A parameter that takes a table of records, and the table behind it: a file, or the features of a layer."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsProcessing,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterFeatureSource,
    QgsProcessingUtils,
    QgsProperty,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant

from ...core.model import work
from ...core.model.errors import InputError
from ...geodata.dates.cells import ORDERS
from ...geodata.stations.files import is_table_file, read_table
from ...geodata.stations.geopackage import read_geopackage
from ...geodata.stations.records import StationRequest
from ...geodata.stations.table import STATION_PARAMETERS, ParameterNames, StationTable, gather, tidy
from .base import Algorithm, Arguments
from .zones import POINTS_AND_POLYGONS

STATIONS = STATION_PARAMETERS.table
_PLAIN_TYPES = (QVariant.Int, QVariant.LongLong, QVariant.Double, QVariant.String)
_TIME_TYPES = (QVariant.Date, QVariant.DateTime, QVariant.Time)


class RecordsParameter(QgsProcessingParameterFeatureSource):
    """A table parameter that accepts any text: QGIS rejects, with no reason given, many files that we can read."""

    def __init__(self, name: str, label: str, optional: bool) -> None:
        super().__init__(name, label, [QgsProcessing.SourceType.TypeVector], None, optional)

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return bool(isinstance(value, str) and value.strip()) or super().checkValueIsAcceptable(value, context)

    def clone(self) -> RecordsParameter:
        copy = RecordsParameter(self.name(), self.description(), optional=False)
        copy.fromVariantMap(self.toVariantMap())
        return copy


def wkt_of(crs: QgsCoordinateReferenceSystem) -> str:
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL) if crs.isValid() else ""


def declare_text_options(algorithm: Algorithm, names: ParameterNames, whose: str) -> None:
    """Declare the date order and the character encoding of a text file."""
    algorithm.add_choice(
        names.order,
        f"Order in {whose} dates",
        "How to read a date such as 01/02/2024, where the other dates do not settle it.",
        ("Automatic", "Day, month, year", "Month, day, year", "Year, month, day"),
    )
    algorithm.add_text(
        names.encoding,
        f"Encoding of the {whose} file",
        "The code page of a text file, such as windows-1251, gbk or shift_jis. Empty for Unicode or else Western.",
    )


def table_request(arguments: Arguments, names: ParameterNames = STATION_PARAMETERS) -> StationRequest:
    fields = arguments.parameters.get(names.values)
    fields = fields if isinstance(fields, (list, tuple)) else [arguments.text(names.values)]
    crs = arguments.algorithm.parameterAsCrs(arguments.parameters, names.crs, arguments.context)
    given = arguments.parameters.get(names.crs)
    if isinstance(given, str) and given.strip() and not crs.isValid():
        raise InputError(f'"{given}" is not a known CRS; give {names.crs} a code such as EPSG:4326.')
    return StationRequest(
        [str(name) for name in fields if name],
        date=arguments.text(names.date),
        x=arguments.text(names.x),
        y=arguments.text(names.y),
        crs=wkt_of(crs),
        order=ORDERS[arguments.choice(names.order)],
    )


def station_table(
    arguments: Arguments, expected: Sequence[str], names: ParameterNames = STATION_PARAMETERS
) -> StationTable | None:
    """Read the table; None if its parameter is empty. The `expected` field names help to find a file's header."""
    value, context = arguments.parameters.get(names.table), arguments.context
    whole, encoding = True, arguments.text(names.encoding)
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        whole = not (value.selectedFeaturesOnly or value.featureLimit >= 0 or getattr(value, "filterExpression", ""))
        value = value.source
    if isinstance(value, QgsProperty):
        value = value.value(context.expressionContext())[0]
    layer: Any = value
    if not isinstance(value, QgsVectorLayer):
        text = value.strip() if isinstance(value, str) else arguments.text(names.table)
        if not text:
            return None
        layer = QgsProcessingUtils.mapLayerFromString(text, context, False)
        if layer is None and context.project():
            # `mapLayerFromString` skips a layer that QGIS failed to load, whose file may still be readable.
            layer = context.project().mapLayer(text)
        path, _, sheet = text.partition("|layername=")
        if layer is None and whole and "|" not in path + sheet and is_table_file(path) and os.path.isfile(path):
            return read_table(path, sheet, expected, encoding, names)
        if layer is None:
            layer = arguments.algorithm.parameterAsVectorLayer({names.table: text}, names.table, context)
        if not isinstance(layer, QgsVectorLayer):
            cause = "is not a table or a point layer" if os.path.exists(path) else "was not found"
            raise InputError(f"{text} {cause}; give {names.table} a CSV file, a workbook or a point layer.")
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path = parts.get("path") or ""
    if whole and os.path.isfile(path) and _is_just_its_file(layer):
        sheet = parts.get("layerName") or ""
        if is_table_file(path) and not (layer.isValid() and layer.isSpatial()):
            # An encoding that was chosen for the layer counts too.
            chosen = re.search(r"[?&]encoding=(?!UTF-8|System)([\w-]+)", layer.source(), re.IGNORECASE)
            return read_table(path, sheet, expected, encoding or (chosen[1] if chosen else ""), names)
        if path.lower().endswith(".gpkg") and (package := read_geopackage(path, sheet, wkt_of(layer.crs()), names)):
            return package
    given = arguments.parameters[names.table]
    parameters = {names.table: given if isinstance(given, QgsProcessingFeatureSourceDefinition) else layer}
    source = arguments.algorithm.parameterAsSource(parameters, names.table, context)
    if source is None or not layer.isValid():
        raise InputError(f"{layer.name()} cannot be read; give {names.table} a CSV file, a workbook or a point layer.")
    if encoding:
        work.warn(f"{names.encoding} is only for text files that are read whole; set it on the layer {layer.name()}.")
    table = _features(Path(path).name or layer.name(), source, names)
    return replace(table, paths=[path] if os.path.isfile(path) else [])


def _is_just_its_file(layer: QgsVectorLayer) -> bool:
    """Whether the user has added nothing to the file: no filter, edit, join or virtual field."""
    return not layer.isValid() or not (
        layer.subsetString()
        or layer.isModified()
        or layer.fields().count() != layer.dataProvider().fields().count()
        or "useheader=no" in layer.source().lower()
    )


def _features(name: str, source: QgsProcessingFeatureSource, names: ParameterNames) -> StationTable:
    fields = list(source.fields())
    # Lists, maps and binary fields hold no measurement.
    wanted = [
        index for index, field in enumerate(fields) if field.isNumeric() or field.type() in _PLAIN_TYPES + _TIME_TYPES
    ]
    # A polygon's centre locates a plot but not a weather station, so stations must be points.
    has_points = (
        QgsWkbTypes.geometryType(source.wkbType()) in POINTS_AND_POLYGONS[: 1 if names is STATION_PARAMETERS else 2]
    )
    places: dict[bytes, int] = {}
    points: list[tuple[float, float]] = []
    place_of: list[int] = []

    def rows() -> Iterator[tuple[int, Sequence[Any]]]:
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
            if has_points:
                geometry = feature.geometry()
                place = places.setdefault(geometry.asWkb().data(), len(places))
                if place == len(points):
                    centre = None if geometry.isEmpty() else geometry.boundingBox().center()
                    points.append((np.nan, np.nan) if centre is None else (centre.x(), centre.y()))
                place_of.append(place)
            cells = feature.attributes()
            yield feature.id(), cells if len(wanted) == len(fields) else [cells[index] for index in wanted]

    columns, numbers = gather(name, [fields[index].name() for index in wanted], rows(), _cell, names.table)
    if not has_points:
        return StationTable(name, columns, numbers, "feature", parameters=names)
    return StationTable(
        name, columns, numbers, "feature", "", np.array(points)[place_of], wkt_of(source.sourceCrs()), [], names
    )


def _cell(value: Any) -> str | float:
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODate)
    if isinstance(value, (int, float)):
        return float(value)
    return tidy(value) if isinstance(value, str) else ""
