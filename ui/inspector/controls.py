"""The inspector's widgets and their layout."""

from __future__ import annotations

from html import escape
from typing import Any

from qgis.core import QgsApplication
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QMenu,
    QRadioButton,
    QSizePolicy,
    QSlider,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ...algorithms.shared.base import tr
from ..choosers import layer_filters
from ..sidecars import Sidecars
from .chart import ChartWidget
from .sidecar_panel import SidecarPanel

_PLAY_MILLISECONDS = 350


class Controls(QWidget):
    def __init__(self, sidecars: Sidecars, canvas: Any) -> None:
        super().__init__()
        self._canvas, self._player = canvas, QTimer(self)
        self.layer = QgsMapLayerComboBox()
        self.layer.setFilters(layer_filters("RasterLayer"))
        self.layer.setToolTip(tr("The series to inspect"))
        self.layer.setMinimumContentsLength(12)
        self.layer.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.channel = QComboBox()
        self.channel.setToolTip(tr("The channel to plot"))
        self.channel.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.pick = _button(
            tr("Pick pixel"), tr("Click the map to plot the series of a pixel or a feature"), "/mActionIdentify.svg"
        )
        self.pick.setCheckable(True)
        self.features = QgsMapLayerComboBox()
        self.features.setFilters(layer_filters("PointLayer", "PolygonLayer"))
        self.features.setAllowEmptyLayer(True, tr("Fields or points: none"))
        self.features.setLayer(None)
        self.features.setToolTip(
            tr("Click one of these features to plot its series, or select several to compare them")
        )
        self.features.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        tip = tr("Make a table of the series of the selected features, or of all")
        self.table = _button(tr("Table"), tip, "/mActionOpenTable.svg")
        self.table.setEnabled(False)
        self.before, self.after = QRadioButton(tr("Before")), QRadioButton(tr("After"))
        self.before.setToolTip(tr("Show the input on the map as the algorithm read it, with its gaps in grey"))
        self.after.setToolTip(tr("Show the result on the map"))
        self.after.setChecked(True)
        self.stretch = QCheckBox(tr("Stretch each date"))
        self.stretch.setToolTip(
            tr("Fit the colours to the date shown. Otherwise a colour means one value on all dates.")
        )
        self.sources = _button(tr("Sources"), tr("The result's input, flags and uncertainty"), "/mActionLink.svg")
        self.sources.setCheckable(True)
        self.export = _button(tr("Export…"), tr("Save this pixel's series, or this date"), "/mActionFileSave.svg")
        self.export.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self.export.setMenu(QMenu(self))
        self.export_pixel = self.export.menu().addAction(tr("This Pixel's Series as CSV…"))
        self.export_date = self.export.menu().addAction(tr("This Date as GeoTIFF…"))
        self.panel = SidecarPanel(sidecars)
        self.panel.hide()
        self.sources.toggled.connect(self.panel.setVisible)
        self.chart = ChartWidget()
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setToolTip(tr("The date on the map; the arrow keys step through them"))
        self.play = _button(tr("Play"), tr("Step through the dates on the map"), "/temporal_navigation/forward.svg")
        self.play.setCheckable(True)
        self.play.toggled.connect(self._play)
        self._player.timeout.connect(self._step)
        self.date, self.reading, self.note = QLabel(), QLabel(), QLabel()
        for label in (self.date, self.reading, self.note):
            # They show text from files, which must not be interpreted as HTML.
            label.setTextFormat(Qt.TextFormat.PlainText)
        self.reading.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.note.setWordWrap(True)
        self.note.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.note.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._lay_out()

    def _lay_out(self) -> None:
        """The settings stand beside the plot, as a laptop's screen has width to spare and no height."""
        settings, plot, columns, whole = QVBoxLayout(), QVBoxLayout(), QHBoxLayout(), QVBoxLayout(self)
        settings.addLayout(_row(self.layer, self.channel))
        settings.addLayout(_row(self.features, self.table))
        settings.addLayout(_row(self.pick, self.sources, self.export))
        settings.addLayout(_row(self.before, self.after, self.stretch))
        settings.addWidget(self.note, 1)
        dates = _row(self.slider, self.date)
        dates.insertWidget(0, self.play)
        plot.addWidget(self.panel)
        plot.addWidget(self.chart, 1)
        plot.addLayout(dates)
        for column, share in ((settings, 0), (plot, 1)):
            column.setSpacing(2)
            columns.addLayout(column, share)
        whole.setContentsMargins(4, 0, 4, 0)
        whole.setSpacing(0)
        whole.addLayout(columns, 1)
        whole.addWidget(self.reading)

    def _play(self, playing: bool) -> None:
        self._player.stop()
        if playing:
            self._player.start(_PLAY_MILLISECONDS)
            self._step()

    def _step(self) -> None:
        """Advance to the next date, unless the map is still drawing this one."""
        if not self._canvas.isDrawing():
            self.slider.setValue((self.slider.value() + 1) % (self.slider.maximum() + 1))

    def tell(self, note: str) -> None:
        self.note.setText(note)
        # A long note may not fit, so the tooltip repeats it.
        self.note.setToolTip(f"<p>{escape(note)}</p>" if note else "")


def _button(text: str, tip: str, icon: str) -> QToolButton:
    button = QToolButton()
    button.setText(text)
    button.setToolTip(tip)
    button.setIcon(QgsApplication.getThemeIcon(icon))
    button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    return button


def _row(stretched: Any, *others: Any) -> QHBoxLayout:
    row = QHBoxLayout()
    row.setSpacing(8)
    row.addWidget(stretched, 1)
    for widget in others:
        row.addWidget(widget)
    return row
