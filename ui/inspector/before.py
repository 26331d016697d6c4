"""Puts a result's input in its place on the map, in the same colours, and takes it away again."""

from __future__ import annotations

import bisect
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer
from qgis.PyQt.QtGui import QColor

from ...algorithms.shared.base import tr
from ...geodata.dates.gregorian import DAY
from ...geodata.raster_file import RasterHeader
from ...reports.colours import GAP
from ..maps.layers import STYLED, header_of, set_temporal_properties
from ..maps.renderers import announce, copy_colours, move_bands


def input_date(result: RasterHeader, source: RasterHeader, date: int) -> int:
    """The index of the input's date for the result's `date`: the latest that has begun, as QGIS would choose."""
    if not (result.seconds and source.seconds):
        return date
    # An image of 10:30 is the input of the day that began at 0:00.
    following = result.seconds[date + 1] if date + 1 < len(result.seconds) else float("inf")
    end = min(result.seconds[date] + DAY, following)
    return date if result.labels == source.labels else max(bisect.bisect_left(source.seconds, end) - 1, 0)


class BeforeLayer:
    """A temporary layer that shows a result's input while the result's own layer is unticked.

    Its source is a scratch file, so it must never be saved with the project.
    """

    def __init__(self) -> None:
        self._ids: tuple[str, str] | None = None

    @property
    def layer(self) -> Any:
        return QgsProject.instance().mapLayer(self._ids[0]) if self._ids else None

    @property
    def lost(self) -> bool:
        """Whether the user has removed it."""
        return bool(self._ids) and self.layer is None

    def show(self, result: Any, source: RasterHeader) -> None:
        self.hide()
        project = QgsProject.instance()
        layer = QgsRasterLayer(source.path, tr("{name} (before)").format(name=result.name()), "gdal")
        layer.setCustomProperty(STYLED, True)
        layer.setCrs(result.crs())
        set_temporal_properties(layer, source)
        layer.temporalProperties().setIsActive(result.temporalProperties().isActive())
        self._ids = layer.id(), result.id()
        project.addMapLayer(layer, False)
        self.match(result)
        node = project.layerTreeRoot().findLayer(result.id())
        group = node.parent() if node else project.layerTreeRoot()
        group.insertLayer(group.children().index(node) + 1 if node else 0, layer).setExpanded(False)
        if node:
            node.setItemVisibilityChecked(False)

    def match(self, result: Any) -> None:
        """Take over the result's date and colours."""
        layer, own = self.layer, header_of(result)
        source = header_of(layer)
        if not (own and source):
            return

        def same_place(band: int) -> int:
            date, channel = own.place(band)
            return source.band(input_date(own, source, date), channel)

        copy_colours(result, layer)
        move_bands(layer, same_place)
        # If the gaps were transparent, a layer below would seem to fill them.
        layer.renderer().setNodataColor(QColor(GAP))
        announce(layer)

    def remove_from_project_xml(self, document: Any) -> None:
        """Remove this layer from the XML of a project that is being saved, and tick the result there.

        QGIS has written the layer tree already and adds the layers afterwards, so `hide` must follow at once.
        """
        before, result = self._ids or ("", "")
        for tag, key in (("layer-tree-layer", "id"), ("legendlayerfile", "layerid"), ("item", None)):
            nodes = document.elementsByTagName(tag)
            for element in [nodes.at(index).toElement() for index in range(nodes.count())]:
                named = element.attribute(key) if key else element.text()
                if before and named == before:
                    entry = element.parentNode().parentNode() if tag == "legendlayerfile" else element
                    entry.parentNode().removeChild(entry)
                elif result and named == result and tag == "layer-tree-layer":
                    element.setAttribute("checked", "Qt::Checked")

    def hide(self) -> None:
        if not self._ids:
            return
        project = QgsProject.instance()
        (before, result), self._ids = self._ids, None
        if node := project.layerTreeRoot().findLayer(result):
            node.setItemVisibilityChecked(True)
        project.removeMapLayer(before)
