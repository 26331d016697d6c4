"""Asking the user for folders, files and kinds of layers."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any

from qgis.core import Qgis, QgsMapLayerProxyModel, QgsMimeDataUtils, QgsProject, QgsSettings
from qgis.PyQt.QtWidgets import QFileDialog

from ..algorithms.shared.base import tr
from ..geodata import names
from .maps.layers import header_of

_LAST_FOLDER = "rastermend/lastFolder"


def start_folder() -> str:
    return QgsSettings().value(_LAST_FOLDER, QgsProject.instance().homePath())


def ask_for_folder(parent: Any) -> list[str]:
    """A list with the chosen folder; empty if the user cancels."""
    folder = QFileDialog.getExistingDirectory(parent, tr("The folder of the download"), start_folder())
    return _remembered([folder] if folder else [])


def ask_for_files(parent: Any) -> list[str]:
    return _remembered(QFileDialog.getOpenFileNames(parent, tr("Images or archives"), start_folder())[0])


def _remembered(paths: list[str]) -> list[str]:
    if paths:
        QgsSettings().setValue(_LAST_FOLDER, os.path.dirname(paths[0]))
    return paths


def raster_layers() -> list[Any]:
    """The project's raster layers that are files, from the top down."""
    return [layer for layer in QgsProject.instance().layerTreeRoot().layerOrder() if header_of(layer)]


def listed(sources: Sequence[str]) -> str:
    """One source in full, or a few of several by name; a layer's id becomes its name."""
    texts = [layer.name() if (layer := QgsProject.instance().mapLayer(source)) else source for source in sources]
    return texts[0] if len(texts) == 1 else names.listed([os.path.basename(text) for text in texts], 3)


def layer_filters(*kinds: str) -> Any:
    """The flags for `setFilters`, from names such as `RasterLayer`. The enum moved in QGIS 3.34."""
    if hasattr(Qgis, "LayerFilter"):
        return Qgis.LayerFilters(reduce(or_, (getattr(Qgis.LayerFilter, kind) for kind in kinds)))
    return reduce(or_, (getattr(QgsMapLayerProxyModel.Filter, kind) for kind in kinds))


def dropped_sources(mime: Any) -> list[str]:
    """The local files and folders in a drag from a file manager, the Browser or the Layers panel."""
    if not QgsMimeDataUtils.isUriList(mime):
        return [url.toLocalFile() for url in mime.urls() if url.isLocalFile()]
    items, project = QgsMimeDataUtils.decodeUriList(mime), QgsProject.instance()
    return [
        layer.source() if (layer := project.mapLayer(item.layerId)) else item.uri
        for item in items
        if item.providerKey == "gdal" or item.layerType == "directory"
    ]
