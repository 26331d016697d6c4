"""Keeps the style, legend and date of the project's series up to date, and the date's caption on the map."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProject, QgsRasterLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, Qt, QTimer
from qgis.PyQt.QtWidgets import QLabel

from ...geodata.raster_file import RasterHeader
from . import legend, time_control
from .layers import STYLED, header_of, show_frame, shown, styled_layers
from .styling import style_result

_MARGIN = 6


class LayerMaintainer(QObject):
    def __init__(self, canvas: Any, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas = canvas
        self._offered: RasterHeader | None = None
        self.caption = QLabel(canvas)
        self.caption.setTextFormat(Qt.TextFormat.PlainText)
        self.caption.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.caption.setStyleSheet("background:rgba(255,255,255,215);color:#222222;padding:2px 5px")
        self.caption.hide()
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._connections = (
            (self._timer.timeout, self._settle),
            (QgsProject.instance().layersAdded, self._adopt),
            (canvas.temporalRangeChanged, self._show_frame),
            (canvas.layersChanged, self._note_change),
            (canvas.extentsChanged, self._note_change),
        )
        for signal, slot in self._connections:
            signal.connect(slot)
        self._watch(list(QgsProject.instance().mapLayers().values()))

    def _watch(self, layers: list[Any]) -> None:
        for layer in layers:
            if isinstance(layer, QgsRasterLayer):
                layer.rendererChanged.connect(self._note_change)

    def _adopt(self, layers: list[Any]) -> None:
        """Style results added from disk, a model or a script, which QGIS would draw as RGB of three dates."""
        for layer in layers:
            is_new = not layer.customProperty(STYLED)
            style_result(layer)
            if is_new and (header := header_of(layer)) and header.content:
                self._offered = header
        self._watch(layers)
        self._note_change()

    def _note_change(self) -> None:
        # Deferred: a new layer has no legend yet, and QGIS's panel has yet to set the time range to the project's.
        self._timer.start(0)

    def _settle(self) -> None:
        header, self._offered = self._offered, None
        if header:
            time_control.offer_series(self._canvas, header)
        if layers := styled_layers():
            time_control.drop_stale_filter(self._canvas)
        for layer in layers:
            legend.describe(layer)
        self._show_caption()

    def _show_caption(self) -> None:
        """Caption the map with the date or title of the topmost result that is drawn."""
        canvas, text = self._canvas, ""
        for layer in reversed(canvas.layers()):
            if layer.customProperty(STYLED) and (header := header_of(layer)) and len(header.labels) > 1:
                timed = canvas.mapSettings().isTemporal()
                if not timed or layer.temporalProperties().isVisibleInTemporalRange(canvas.temporalRange()):
                    text = legend.title_of(header, shown(layer, header)[0])
        self.caption.setText(text)
        self.caption.adjustSize()
        self.caption.move(_MARGIN, canvas.height() - self.caption.height() - _MARGIN)
        self.caption.setVisible(bool(text))

    def _show_frame(self) -> None:
        if self._canvas.mapSettings().isTemporal() and not time_control.is_off(self._canvas):
            for layer in styled_layers():
                show_frame(layer, self._canvas.temporalRange())
        self._note_change()

    def shut_down(self) -> None:
        for signal, slot in self._connections:
            signal.disconnect(slot)
        sip.delete(self.caption)
