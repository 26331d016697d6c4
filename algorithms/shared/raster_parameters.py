"""Parameters that take rasters as files, folders or wildcards, and load no layer."""

from __future__ import annotations

import os
import re
from typing import Any

from qgis.core import (
    Qgis,
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterLayer,
    QgsProcessingUtils,
    QgsProperty,
)
from qgis.PyQt.QtCore import QVariant

from ...core.model.errors import InputError
from .base import Arguments

#: The widget type under which `ui.source_widget` registers the field for a list of rasters.
WIDGET_TYPE = "rastermend_sources"
# Older QGIS asks for a class by its path, a way that newer QGIS is dropping.
_WIDGET = (
    {"widget_type": WIDGET_TYPE}
    if Qgis.QGIS_VERSION_INT >= 34400
    else {"class": f"{__name__.rsplit('.', 3)[0]}.ui.source_widget.OlderWrapper"}
)


def given_items(value: Any) -> list[Any]:
    items = value if isinstance(value, (list, tuple)) else [value]
    return [item for item in items if not (item is None or isinstance(item, QVariant) or item == "")]


def _acceptable(parameter: Any, value: Any) -> bool:
    items = given_items(value)
    if not items:
        return bool(parameter.flags() & QgsProcessingParameterDefinition.Flag.FlagOptional)
    return not any(isinstance(item, (int, float, dict)) for item in items)


def _texts(value: Any, context: Any) -> list[str] | None:
    """The sources in a value, for the log and the history; None if it has an expression in it."""
    if any(isinstance(item, QgsProperty) for item in given_items(value)):
        return None
    return [found.source() if isinstance(found, QgsMapLayer) else found for found in _resolved(value, context)]


# QGIS checks and prints a raster parameter by loading each item as a layer. That fails for folders, wildcards and
# most NetCDF and HDF files, takes long for hundreds of files, and leaves an .aux.xml beside each.
class _RasterList(QgsProcessingParameterMultipleLayers):
    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return _acceptable(self, value)

    def valueAsPythonString(self, value: Any, context: Any) -> str:
        texts = _texts(value, context)
        return repr(texts) if texts else super().valueAsPythonString(value, context)

    def valueAsJsonObject(self, value: Any, context: Any) -> Any:
        return _texts(value, context) or super().valueAsJsonObject(value, context)

    def valueAsStringList(self, value: Any, context: Any) -> tuple[list[str], bool]:
        # Called from QGIS 3.24, for the qgis_process command in the history.
        texts = _texts(value, context)
        return texts or [], texts is not None

    def clone(self) -> _RasterList:
        copy = _RasterList(self.name())
        copy.fromVariantMap(self.toVariantMap())
        return copy


class _Raster(QgsProcessingParameterRasterLayer):
    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return _acceptable(self, value)

    def clone(self) -> _Raster:
        copy = _Raster(self.name())
        copy.fromVariantMap(self.toVariantMap())
        return copy


def raster_list_parameter(name: str, label: str, optional: bool = False) -> Any:
    """Layers, files, folders, wildcards or subdataset strings; read it with `raster_sources`."""
    parameter = _RasterList(name, label, QgsProcessing.SourceType.TypeRaster, None, optional)
    parameter.setMetadata({"widget_wrapper": _WIDGET})
    return parameter


def raster_parameter(name: str, label: str, optional: bool = False) -> Any:
    """One layer, file or subdataset string; read it with `raster_sources`."""
    return _Raster(name, label, None, optional)


def _resolved(value: Any, context: Any) -> list[Any]:
    """Each item as a layer that is already loaded, or as text."""
    found = []
    for item in given_items(value):
        if isinstance(item, QgsProcessingOutputLayerDefinition):
            found += _resolved(item.sink, context)
        elif isinstance(item, QgsProperty):
            found += _resolved(item.value(context.expressionContext())[0], context)
        elif isinstance(item, (list, tuple)):
            found += _resolved(item, context)
        elif isinstance(item, QgsMapLayer):
            found.append(item)
        elif os.path.isabs(text := str(item)) and os.path.exists(text):
            found.append(text)
        elif layer := QgsProcessingUtils.mapLayerFromString(text, context, False, QgsProcessingUtils.LayerHint.Raster):
            found.append(layer)
        elif ";" in text and "://" not in text and not os.path.exists(text):
            # Batch mode joins a list with semicolons.
            found += _resolved([part.strip() for part in text.split(";")], context)
        else:
            found.append(text)
    return found


def source_texts(value: Any, context: Any) -> list[str]:
    """The value's items as texts for a dialog's field: the id of a project layer, and else the source."""
    return [
        (item.id() if item.project() else item.source()) if isinstance(item, QgsMapLayer) else item
        for item in _resolved(value, context)
    ]


def raster_sources(arguments: Arguments, name: str) -> list[str]:
    """A raster or raster-list parameter as sources for GDAL. No layer is loaded."""
    sources = []
    for item in _resolved(arguments.parameters.get(name), arguments.context):
        if isinstance(item, QgsMapLayer):
            if item.providerType() not in ("gdal", "mdal"):
                raise InputError(
                    f"The layer {item.name()} is not a raster file; export it to GeoTIFF to use it as {name}."
                )
            item = re.sub(r"\|option:.*", "", item.source())
        sources.append(item)
    return sources
