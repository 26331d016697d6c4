"""The map tool that picks a pixel, and the mark that shows which."""

from __future__ import annotations

import math
from typing import Any

from osgeo import gdal
from qgis.core import QgsPointXY
from qgis.gui import QgsMapToolEmitPoint, QgsVertexMarker
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from ...algorithms.shared.zones import map_transform
from ...core.model.grid import Grid


class Picker:
    def __init__(self, canvas: Any) -> None:
        self._canvas = canvas
        self._previous: Any = None
        self.tool = QgsMapToolEmitPoint(canvas)
        self._marks = [QgsVertexMarker(canvas), QgsVertexMarker(canvas)]
        for mark, colour, width in zip(self._marks, ("white", "black"), (5, 2)):
            mark.setIconType(QgsVertexMarker.IconType.ICON_BOX)
            mark.setIconSize(12)
            mark.setColor(QColor(colour))
            mark.setPenWidth(width)
            mark.hide()

    def set_active(self, active: bool) -> None:
        """Turning it off brings back the tool that was in use before."""
        in_use = self._canvas.mapTool() is self.tool
        if active and not in_use:
            self._previous = self._canvas.mapTool()
            self._canvas.setMapTool(self.tool)
        elif in_use and not active:
            self._canvas.unsetMapTool(self.tool)
            if self._previous is not None and not sip.isdeleted(self._previous):
                self._canvas.setMapTool(self._previous)

    def pixel_at(self, layer: Any, grid: Grid, point: QgsPointXY) -> tuple[int, int] | None:
        """The row and column under a point in the map's CRS; None outside the raster."""
        place = self._canvas.mapSettings().mapToLayerCoordinates(layer, point)
        col, row = gdal.ApplyGeoTransform(gdal.InvGeoTransform(map_transform(grid)), place.x(), place.y())
        inside = 0 <= row < grid.height and 0 <= col < grid.width
        return (math.floor(row), math.floor(col)) if inside else None

    def centre_of(self, layer: Any, grid: Grid, row: int, col: int) -> QgsPointXY:
        """A pixel's centre in the map's CRS."""
        place = QgsPointXY(*gdal.ApplyGeoTransform(map_transform(grid), col + 0.5, row + 0.5))
        return self._canvas.mapSettings().layerToMapCoordinates(layer, place)

    def mark(self, point: QgsPointXY | None) -> None:
        for mark in self._marks:
            mark.setVisible(point is not None)
            if point is not None:
                mark.setCenter(point)

    def close(self) -> None:
        self.set_active(False)
        for mark in self._marks:
            self._canvas.scene().removeItem(mark)
        self._marks = []
        self.tool.deleteLater()
