"""Names and styles a run's outputs as Processing puts them on the map."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMarkerSymbol,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingOutputRasterLayer,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QUrl

from ...algorithms.shared.base import Arguments
from ...algorithms.shared.naming import input_name

# QGIS owns a post-processor, but its Python object is garbage-collected unless it is referenced here.
_waiting: list[_PostProcessor] = []


class _PostProcessor(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, name: str, in_front: bool) -> None:
        super().__init__()
        self.name, self.in_front = name, in_front

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        # Imported here, as runs without a map never need it.
        from .legend import describe
        from .styling import style_result

        project = layer.project() or context.project()
        layer.setName(_unused(self.name, layer, project))
        if isinstance(layer, QgsRasterLayer):
            style_result(layer)
            describe(layer)
        elif isinstance(layer, QgsVectorLayer):
            _show_as_points(layer)
        # Flags and uncertainty would cover the result, as the order of loading is not ours to choose.
        node = project.layerTreeRoot().findLayer(layer.id()) if project else None
        if node and isinstance(layer, QgsRasterLayer):
            node.setItemVisibilityChecked(self.in_front)
            node.setExpanded(self.in_front)


def _show_as_points(layer: Any) -> None:
    """Reload a CSV that has the columns lon and lat as points; QGIS loads it as a bare table."""
    path = layer.source().split("|")[0]
    if layer.isSpatial() or not path.lower().endswith(".csv") or not {"lon", "lat"} <= set(layer.fields().names()):
        return
    address = QUrl.fromLocalFile(path)
    address.setQuery("type=csv&xField=lon&yField=lat&crs=EPSG:4326&detectTypes=yes&watchFile=no")
    layer.setDataSource(bytes(address.toEncoded()).decode(), layer.name(), "delimitedtext")
    layer.setCrs(layer.dataProvider().crs())
    symbol = QgsMarkerSymbol.createSimple({"name": "triangle", "color": "white", "outline_color": "black", "size": "3"})
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))


def _unused(name: str, layer: Any, project: Any) -> str:
    taken = {other.name() for other in project.mapLayers().values() if other is not layer} if project else set()
    options = (name, *(f"{name} ({number})" for number in range(2, len(taken) + 2)))
    return next(option for option in options if option not in taken)


def redirect(context: Any, renamed: Mapping[str, str]) -> None:
    """Load renamed results from their final paths, and nothing for the blank cells of a batch."""
    wanted = context.layersToLoadOnCompletion()
    if renamed or "" in wanted:
        context.setLayersToLoadOnCompletion({renamed.get(path, path): how for path, how in wanted.items() if path})


def _chosen_name(algorithm: Any, name: str, path: str) -> str:
    """The name of a file that the user chose; empty for a temporary one, and for one that the algorithm names."""
    temporary = os.path.abspath(path).startswith(os.path.join(os.path.abspath(QgsProcessingUtils.tempFolder()), ""))
    return "" if temporary or not algorithm.parameterDefinition(name) else Path(path).stem


def present(arguments: Arguments, results: Mapping[str, Any]) -> None:
    """Arrange the name and style of each result to be loaded. Safe on any thread, as it leaves the project alone."""
    algorithm, context = arguments.algorithm, arguments.context
    paths = {output.name(): results.get(output.name()) for output in algorithm.outputDefinitions()}
    loaded = {name: p for name, p in paths.items() if isinstance(p, str) and context.willLoadLayerOnCompletion(p)}
    if not loaded:
        return
    rasters = [name for name in loaded if isinstance(algorithm.outputDefinition(name), QgsProcessingOutputRasterLayer)]
    stem = f"{input_name(arguments)} {algorithm.key}".strip()
    _waiting[:] = [processor for processor in _waiting if not sip.isdeleted(processor)]
    for name, path in loaded.items():
        title = stem if name == "OUTPUT" else f"{stem} {name.lower().replace('_', ' ')}"
        processor = _PostProcessor(_chosen_name(algorithm, name, path) or title, name in rasters[:1])
        _waiting.append(processor)
        context.layerToLoadOnCompletionDetails(path).setPostProcessor(processor)
