"""The dialog's compound fields. Each has a `changed` signal, and gives its value as Processing takes it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from qgis.core import QgsApplication, QgsProject
from qgis.gui import QgsDateEdit, QgsMapLayerComboBox
from qgis.PyQt.QtCore import QDate, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QMenu,
    QPushButton,
    QRadioButton,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ...algorithms.shared.base import tr
from ...core.model.dates.timeline import Timeline
from ...geodata import names
from ...geodata.products.catalogue import PRODUCTS
from ...geodata.reading.preview import Preview
from .. import choosers
from .checks import Problem

_LONGEST_NOTICE, _MOST_ROWS = 260, 6
_READ_AS = "SENSOR", "QUANTITY", "TIME_MEANING"
_VALUE = Qt.ItemDataRole.UserRole


class _Row(QWidget):
    changed = pyqtSignal()

    def _lay_out(self, *parts: QWidget, growing: QWidget | None = None) -> None:
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for part in parts:
            layout.addWidget(part, int(part is growing))
        if growing is None:
            layout.addStretch()


class Notice(QLabel):
    """A problem under its field: red if it stops the run. Hidden while there is none."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.hide()

    def tell(self, problem: Problem | None) -> None:
        text = problem.text if problem else ""
        # Shorten the middle, as the end of an error message says what to do.
        half = _LONGEST_NOTICE // 2
        self.setText(text if len(text) <= _LONGEST_NOTICE else f"{text[:half]} … {text[-half:]}")
        ground = "#fde3e0" if problem and problem.blocks else "#fff4dc"
        self.setStyleSheet(f"background:{ground};color:#1d2730;padding:3px")
        self.setVisible(bool(text))


class SourcePicker(_Row):
    """Picks the input. Each pick replaces the last, so that two downloads are never read as one series."""

    picked = pyqtSignal(list)

    def __init__(self) -> None:
        super().__init__()
        self.shown = QLineEdit()
        self.shown.setReadOnly(True)
        self.shown.setAcceptDrops(False)
        self.shown.setPlaceholderText(tr("Drop a folder, files, archives or layers here"))
        self.folder, self.files, self.layers = (
            QPushButton(QgsApplication.getThemeIcon(icon), text)
            for icon, text in (
                ("/mIconFolderOpen.svg", tr("Folder…")),
                ("/mIconFile.svg", tr("Files…")),
                ("/mIconRaster.svg", tr("Layers")),
            )
        )
        self.folder.clicked.connect(lambda: self._take(choosers.ask_for_folder(self)))
        self.files.clicked.connect(lambda: self._take(choosers.ask_for_files(self)))
        self.layers.setMenu(QMenu(self))
        self.layers.menu().aboutToShow.connect(self._list_layers)
        self._lay_out(self.shown, self.folder, self.files, self.layers, growing=self.shown)

    def show_sources(self, sources: Sequence[str]) -> None:
        self.shown.setText(choosers.listed([os.path.normpath(source) for source in sources]))

    def _take(self, paths: list[str]) -> None:
        if paths:
            self.picked.emit(paths)

    def _list_layers(self) -> None:
        menu = self.layers.menu()
        menu.clear()
        rasters = choosers.raster_layers()
        images = [layer for layer in rasters if layer.bandCount() == 1]
        choices = [(layer.name(), [layer]) for layer in rasters]
        if len(images) > 1:
            choices.insert(0, (tr("All {count} single images").format(count=len(images)), images))
        for title, layers in choices:
            sources = [layer.source() for layer in layers]
            menu.addAction(title.replace("&", "&&")).triggered.connect(lambda _=False, s=sources: self.picked.emit(s))
        if not choices:
            menu.addAction(tr("No raster file is on the map")).setEnabled(False)


class VariableList(QListWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.setFlow(QListWidget.Flow.LeftToRight)
        self.setWrapping(True)
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.setSpacing(3)
        self.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        self.itemSelectionChanged.connect(self.changed)

    def updateGeometries(self) -> None:
        """Fit the list's height to its rows, up to `_MOST_ROWS`."""
        super().updateGeometries()
        row = self.fontMetrics().height() + 2 * self.spacing()
        bottom = self.rectForIndex(self.model().index(self.count() - 1, 0)).bottom() if self.count() else row
        self.setFixedHeight(min(bottom, _MOST_ROWS * row) + 2 * (self.spacing() + self.frameWidth()) + 2)

    def offer(self, seen: Preview) -> None:
        """List the indices, then each band once, and no quality layer. An unchanged list keeps its selection."""
        stored = {own.lower() for _, own in seen.synonyms} - {name.lower() for name, _ in seen.synonyms}
        named = dict.fromkeys((*seen.indices, *(name for name in seen.variables if name.lower() not in stored)))
        offered = [name for name in named if not names.is_quality(name)]
        if ["", *offered] == [self.item(row).data(_VALUE) for row in range(self.count())]:
            return
        self.blockSignals(True)
        self.clear()
        for name in ("", *offered):
            own = ", ".join(own for ours, own in seen.synonyms if ours == name)
            item = QListWidgetItem(f"{name} ({own})" if own else name or tr("Main variable or bands"), self)
            item.setData(_VALUE, name)
        self.setCurrentRow(0)
        self.blockSignals(False)

    def value(self) -> str:
        return ",".join(filter(None, (item.data(_VALUE) for item in sorted(self.selectedItems(), key=self.row))))


class ReadAs(_Row):
    """The sensor, the quantity and the time that a value stands for. Each is found by the reader unless it is set."""

    def __init__(self, algorithm: Any) -> None:
        super().__init__()
        self.sensor, self.quantity, self.time_meaning = self._boxes = QComboBox(), QComboBox(), QComboBox()
        self.sensor.addItem(tr("Sensor: automatic"), "")
        for product in PRODUCTS:
            if product.ids:
                self.sensor.addItem(product.title, product.ids[0])
        for box, name, automatic in (
            (self.quantity, "QUANTITY", tr("Quantity: automatic")),
            (self.time_meaning, "TIME_MEANING", tr("Time: automatic")),
        ):
            box.addItems([automatic, *algorithm.parameterDefinition(name).options()[1:]])
        for box, name in zip(self._boxes, _READ_AS):
            box.setToolTip(algorithm.parameterDefinition(name).help())
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            box.view().setMinimumWidth(box.view().sizeHintForColumn(0) + 30)
            box.currentIndexChanged.connect(self.changed)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for box in self._boxes:
            layout.addWidget(box)

    def reset(self) -> None:
        self.blockSignals(True)
        for box in self._boxes:
            box.setCurrentIndex(0)
        self.blockSignals(False)

    def values(self) -> dict[str, Any]:
        chosen = self.sensor.currentData(), self.quantity.currentIndex(), self.time_meaning.currentIndex()
        return {name: value for name, value in zip(_READ_AS, chosen) if value}


class AreaChoice(_Row):
    def __init__(self, canvas: Any) -> None:
        super().__init__()
        self._canvas, self._extent = canvas, ""
        self.whole, self.on_map, self.inside = map(QRadioButton, (tr("All"), tr("Map's extent"), tr("Polygons")))
        self.on_map.setToolTip(tr("What the map shows now. Click again after moving the map."))
        self.whole.setChecked(True)
        self.polygons = QgsMapLayerComboBox()
        self.polygons.setFilters(choosers.layer_filters("PolygonLayer"))
        self.polygons.setEnabled(False)
        self.inside.toggled.connect(self.polygons.setEnabled)
        self.on_map.clicked.connect(self.take_extent)
        for signal in (self.whole.clicked, self.on_map.clicked, self.inside.clicked, self.polygons.layerChanged):
            signal.connect(self.changed)
        self._lay_out(self.whole, self.on_map, self.inside, self.polygons, growing=self.polygons)

    def take_extent(self) -> None:
        box, crs = self._canvas.extent(), self._canvas.mapSettings().destinationCrs()
        # MODIS's sinusoidal projection, for one, has no code that another computer would know.
        code = crs.authid() if crs.authid() and not crs.authid().startswith("USER") else f"PROJ:{crs.toProj()}"
        self._extent = f"{box.xMinimum()},{box.xMaximum()},{box.yMinimum()},{box.yMaximum()}"
        self._extent += f" [{code}]" if crs.isValid() else ""

    def values(self) -> dict[str, str]:
        layer = self.polygons.currentLayer()
        if self.inside.isChecked() and layer:
            return {"AREA": layer.id()}
        return {"EXTENT": self._extent} if self.on_map.isChecked() else {}

    def problem(self) -> Problem | None:
        lacking = self.inside.isChecked() and not self.polygons.currentLayer()
        return Problem(tr("Add a polygon layer to the map, or choose another area.")) if lacking else None


class DateSpan(_Row):
    def __init__(self) -> None:
        super().__init__()
        self._span: list[QDate] = []
        self.first, self.last = QgsDateEdit(), QgsDateEdit()
        for edit in (self.first, self.last):
            edit.setAllowNull(False)
            edit.setDisplayFormat("yyyy-MM-dd")
            edit.dateChanged.connect(self.changed)
        self._parts = self.first, QLabel(tr("to")), self.last
        self._lay_out(*self._parts)
        self.set_span(None)

    def set_span(self, timeline: Timeline | None) -> None:
        """Set the two dates to a series' first and last; hide them if it has no dates."""
        ends = timeline[:: max(len(timeline) - 1, 1)].labels if timeline is not None and timeline.dated else []
        self._span = [QDate.fromString(label[:10], Qt.DateFormat.ISODate) for label in (*ends[:1], *ends[-1:])]
        self.blockSignals(True)
        for edit, date in zip((self.first, self.last), self._span):
            edit.setDate(date)
        self.blockSignals(False)
        for part in self._parts:
            part.setVisible(bool(self._span))

    def values(self) -> dict[str, str]:
        edits = zip(("FIRST_DATE", "LAST_DATE"), (self.first, self.last), self._span)
        return {name: edit.date().toString(Qt.DateFormat.ISODate) for name, edit, end in edits if edit.date() != end}


class LayerOrFile(_Row):
    """A layer of the project, a file, or nothing. `guessed` while it holds a file that was found and not chosen."""

    def __init__(self, kinds: Any, title: str) -> None:
        super().__init__()
        self._title, self.guessed = title, False
        self.box, self.browse = QgsMapLayerComboBox(), QToolButton()
        self.box.setFilters(kinds)
        self.box.setAllowEmptyLayer(True)
        self.box.setSizeAdjustPolicy(QgsMapLayerComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self._file = self._value = ""
        self.box.setCurrentIndex(0)
        self.box.activated.connect(self._take_choice)
        QgsProject.instance().layersRemoved.connect(self._follow_project)
        QgsProject.instance().layersAdded.connect(self._follow_project)
        self.browse.setText("…")
        self.browse.clicked.connect(self._ask)
        self._lay_out(self.box, self.browse, growing=self.box)

    def value(self) -> str:
        return self._value

    def set_file(self, path: str, guessed: bool = False) -> None:
        """Choose a file. An empty `path` chooses nothing, and leaves the last file in the list."""
        if path:
            self._file = path
            self.box.setAdditionalItems([os.path.basename(path)])
        self._value, self.guessed = path, guessed and bool(path)
        self._show()

    def _show(self) -> None:
        if layer := QgsProject.instance().mapLayer(self._value):
            self.box.setLayer(layer)
        else:
            self.box.setCurrentIndex(self.box.count() - 1 if self._value else 0)

    def _take_choice(self, index: int) -> None:
        layer = self.box.layer(index)
        self._value, self.guessed = layer.id() if layer else self._file if index else "", False
        self.changed.emit()

    def _follow_project(self, *_: Any) -> None:
        """Restore the choice, as the combo box changes its selection when layers are added or removed."""
        if self._value not in ("", self._file) and not QgsProject.instance().mapLayer(self._value):
            self._value = ""
            self.changed.emit()
        self._show()

    def _ask(self) -> None:
        if path := QFileDialog.getOpenFileName(self, self._title, choosers.start_folder())[0]:
            self.set_file(path)
            self.changed.emit()
