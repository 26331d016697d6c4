"""Dates in exported animations and print layouts, for the series that QGIS cannot step through by itself.

Those are colour scenes, and every series before QGIS 3.38. Both kinds of export draw without the map canvas, whose
frames the plugin follows.
"""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsLayoutItemMap, QgsProject, QgsRasterLayer
from qgis.gui import QgsTemporalControllerWidget
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QTimer
from qgis.PyQt.QtWidgets import QDialog, QWidget

from ...algorithms.shared.base import tr
from ...geodata.raster_file import RasterHeader
from .layers import STYLED, date_in, has_time_per_band, header_of, move_to_date, set_temporal_properties, show_frame
from .renderers import copy_colours


def _needs_stepping(layer: Any) -> bool:
    header = header_of(layer) if layer.customProperty(STYLED) else None
    return bool(header and header.seconds and layer.temporalProperties().isActive() and not has_time_per_band(layer))


class SteppingLayer(QgsRasterLayer):
    """A copy of a series that draws the date of whatever frame it is asked for. A project cannot store one."""

    def __init__(self, original: Any, header: RasterHeader) -> None:
        super().__init__(original.source(), original.name(), "gdal")
        self.original_id, self._header = original.id(), header
        self.setCrs(original.crs())
        copy_colours(original, self)
        set_temporal_properties(self, header)
        self.setCustomProperty(STYLED, True)

    def createMapRenderer(self, context: Any) -> Any:
        if context.isTemporal() and (date := date_in(self._header, context.temporalRange())) is not None:
            move_to_date(self, self._header, date)
        return super().createMapRenderer(context)


class AnimationExport(QObject):
    """Puts `SteppingLayer`s on the canvas while the Export Animation dialog is open, as it exports those layers."""

    def __init__(self, canvas: Any, window: Any) -> None:
        super().__init__(window)
        self._canvas, self._window, self._dialogs = canvas, window, 0
        self._copies: dict[str, SteppingLayer] = {}
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._exchange)
        canvas.layersChanged.connect(self._note_change)
        # PyQGIS does not know this widget by its own class.
        for panel in window.findChildren(QWidget):
            if panel.inherits("QgsTemporalControllerWidget"):
                sip.cast(panel, QgsTemporalControllerWidget).exportAnimation.connect(self._begin)

    def _begin(self) -> None:
        # QGIS handles the same signal first, so its dialog is open already.
        for dialog in self._window.findChildren(QDialog):
            if dialog.isVisible() and "Animation" in dialog.metaObject().className():
                self._dialogs += 1
                dialog.destroyed.connect(self._end)
        self._exchange()

    def _end(self) -> None:
        self._dialogs -= 1
        self._note_change()

    def _note_change(self) -> None:
        if self._dialogs or self._copies:
            self._timer.start(0)

    def _exchange(self) -> None:
        drawn, project = self._canvas.layers(), QgsProject.instance()
        originals = (project.mapLayer(each.original_id) if isinstance(each, SteppingLayer) else each for each in drawn)
        wanted = [self._copy_of(layer) if self._dialogs else layer for layer in originals if layer is not None]
        if wanted != drawn:
            self._canvas.stopRendering()
            self._canvas.setLayers(wanted)
        if not self._dialogs:
            self._copies.clear()

    def _copy_of(self, layer: Any) -> Any:
        header = header_of(layer)
        if not (header and _needs_stepping(layer)):
            return layer
        if layer.id() not in self._copies:
            self._copies[layer.id()] = SteppingLayer(layer, header)
        return self._copies[layer.id()]

    def shut_down(self) -> None:
        self._dialogs = 0
        self._exchange()


class LayoutDates(QObject):
    """Sets the series that QGIS cannot step through to the time of the maps in a layout that is being edited."""

    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mainWindow())
        self._iface, self._warned = iface, False
        iface.layoutDesignerOpened.connect(self._watch)
        for designer in iface.openLayoutDesigners():
            self._watch(designer)

    def _watch(self, designer: Any) -> None:
        if layout := designer.layout():
            layout.undoStack().stack().indexChanged.connect(self._note_change)
            layout.refreshed.connect(self._note_change)
            self._note_change()

    def _note_change(self) -> None:
        # Deferred, as a layout also reports a change while it is being deleted.
        QTimer.singleShot(0, self._follow)

    def _follow(self) -> None:
        layers = [layer for layer in QgsProject.instance().mapLayers().values() if _needs_stepping(layer)]
        for designer in self._iface.openLayoutDesigners() if layers else ():
            items = designer.layout().items() if designer.layout() else []
            maps = [item for item in items if isinstance(item, QgsLayoutItemMap) and item.isTemporal()]
            for layer in layers:
                self._set_date(layer, [item for item in maps if layer in item.layersToRender()], designer)

    def _set_date(self, layer: Any, maps: list[Any], designer: Any) -> None:
        header = header_of(layer)
        dates = {date_in(header, item.temporalRange()) for item in maps if header} - {None}
        if len(dates) == 1:
            show_frame(layer, maps[0].temporalRange())
        elif dates and not self._warned:
            self._warned = True
            text = tr("All maps draw the same date of a series here; use Export This Date to give each its own.")
            designer.messageBar().pushMessage("RasterMend", text, Qgis.MessageLevel.Warning, 0)
