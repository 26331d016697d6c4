"""The few settings of a repair, under the toolbox's names and on its defaults."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import QgsApplication
from qgis.gui import QgsCheckableComboBox, QgsFileWidget
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QGridLayout, QLabel, QWidget

from ...algorithms.shared.base import tr
from ...algorithms.shared.reconstruction import Reconstruction
from ..choosers import layer_filters
from .checks import Problem
from .command import destinations
from .fields import AreaChoice, DateSpan, LayerOrFile, Notice, ReadAs, VariableList

_AUTO = "rastermend:auto"


def _steps() -> list[tuple[str, str]]:
    every = [(tr("Every {count} days").format(count=days), f"P{days}D") for days in (5, 8, 10, 16)]
    return [
        (tr("The input's dates"), ""),
        (tr("The input's step, with absent dates made"), "complete"),
        (tr("Every day"), "P1D"),
        *every,
        (tr("The 1st, 11th and 21st of each month"), "dekads"),
        (tr("Every month"), "P1M"),
    ]


class Form(QWidget):
    changed = pyqtSignal()

    def __init__(self, canvas: Any) -> None:
        super().__init__()
        auto = QgsApplication.processingRegistry().algorithmById(_AUTO)
        self.variables, self.area, self.dates = VariableList(), AreaChoice(canvas), DateSpan()
        self.read_as = ReadAs(auto)
        self.step, self.mode, self.method = QComboBox(), QComboBox(), QComboBox()
        self.stations = LayerOrFile(layer_filters("PointLayer", "NoGeometry"), tr("Weather stations"))
        self.elevation = LayerOrFile(layer_filters("RasterLayer"), tr("Elevation"))
        self.station_fields, self.output = QgsCheckableComboBox(), QgsFileWidget()
        for title, value in _steps():
            self.step.addItem(title, value)
        self.mode.addItems(auto.parameterDefinition("MODE").options())
        self.mode.setCurrentIndex(auto.parameterDefinition("MODE").defaultValueForGui())
        self._list_methods(auto)
        for box in self.step, self.mode, self.method, self.station_fields, self.area.polygons:
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.stations.changed.connect(lambda: self.offer_station_fields(()))
        self.output.setStorageMode(QgsFileWidget.StorageMode.SaveFile)
        self.output.setFilter("GeoTIFF (*.tif);;NetCDF (*.nc)")
        self.output.lineEdit().setPlaceholderText(tr("[Save to temporary file]"))

        self.notices: dict[str, Notice] = {}
        self._labels: dict[str, QLabel] = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 6, 0)
        self._grid.setColumnStretch(1, 1)
        for name, widget, signal, label, tip in (
            ("VARIABLE", self.variables, self.variables.changed, "", tr("Hold Ctrl to choose several.")),
            (
                "SENSOR",
                self.read_as,
                self.read_as.changed,
                tr("Read as"),
                tr("Set these if the facts beside are wrong."),
            ),
            ("AREA", self.area, self.area.changed, "", tr("The part of the images to repair.")),
            ("FIRST_DATE", self.dates, self.dates.changed, tr("Dates"), tr("Other images are not read.")),
            ("OUTPUT_DATES", self.step, self.step.currentIndexChanged, "", tr("Dates not observed are filled whole.")),
            ("MODE", self.mode, self.mode.currentIndexChanged, "", ""),
            ("STATIONS", self.stations, self.stations.changed, "", ""),
            ("STATION_FIELDS", self.station_fields, self.station_fields.checkedItemsChanged, "", ""),
            ("ELEVATION", self.elevation, self.elevation.changed, "", ""),
            ("EFFORT", self.method, self.method.currentIndexChanged, tr("Method"), auto.shortDescription()),
            ("OUTPUT", self.output, self.output.fileChanged, "", tr("Uncertainty, flags and report go beside it.")),
        ):
            parameter = auto.parameterDefinition(name)
            self._add_row(name, label or parameter.description(), widget, tip or parameter.help())
            signal.connect(self.changed)
        self._grid.setRowStretch(self._grid.rowCount(), 1)
        self.method.currentIndexChanged.connect(self._follow_method)
        self.offer_station_fields(())

    def _add_row(self, name: str, title: str, widget: QWidget, tip: str) -> None:
        row, label = self._grid.rowCount(), QLabel(title)
        label.setBuddy(widget)
        widget.setToolTip(tip)
        self._labels[name], self.notices[name] = label, Notice()
        self._grid.addWidget(label, row, 0)
        self._grid.addWidget(widget, row, 1)
        self._grid.addWidget(self.notices[name], row + 1, 1)

    def _list_methods(self, auto: Any) -> None:
        for title, effort in ((tr("Automatic"), 1), (tr("Automatic, quick"), 0), (tr("Automatic, thorough"), 2)):
            self.method.addItem(title, (_AUTO, effort))
        others = [each for each in auto.provider().algorithms() if isinstance(each, Reconstruction)]
        for algorithm in sorted(others, key=lambda each: each.displayName()):
            if algorithm.id() != _AUTO:
                self.method.addItem(algorithm.displayName(), (algorithm.id(), None))
                tip = algorithm.shortDescription()
                self.method.setItemData(self.method.count() - 1, tip, Qt.ItemDataRole.ToolTipRole)

    def _follow_method(self) -> None:
        takes_ground = self.algorithm().parameterDefinition("STATIONS") is not None
        for widget in (self.stations, self.station_fields, self.elevation):
            widget.setEnabled(takes_ground)

    def algorithm(self) -> Any:
        return QgsApplication.processingRegistry().algorithmById(self.method.currentData()[0])

    def reset(self) -> None:
        """Forget what belonged to the last series."""
        self.variables.clear()
        self.read_as.reset()
        self.dates.set_span(None)
        self.area.whole.setChecked(True)
        self.output.setFilePath("")
        self.offer_station_fields(())
        for ground in (self.stations, self.elevation):
            ground.set_file("")

    def offer_station_fields(self, fields: tuple[str, ...]) -> None:
        """List the station table's fields. The row is shown only if there are several."""
        box, offered = self.station_fields, list(fields) if len(fields) > 1 else []
        if offered != [box.itemText(row) for row in range(box.count())]:
            had_choice = bool(box.checkedItems())
            box.clear()
            box.addItems(offered)
            if had_choice:
                self.changed.emit()
        for part in (box, self._labels["STATION_FIELDS"]):
            part.setVisible(bool(offered))

    @property
    def needs_station_fields(self) -> bool:
        """Whether the station table was found automatically and has several fields, none of them ticked."""
        return self.stations.guessed and self.station_fields.count() > 0 and not self.station_fields.checkedItems()

    def tell(self, problems: Mapping[str, Problem]) -> None:
        for name, notice in self.notices.items():
            notice.tell(problems.get(name))

    def parameters(self, sources: list[str]) -> dict[str, Any]:
        """The run's parameters: those that are set, and those whose default differs between dialog and script."""
        algorithm = self.algorithm()
        definitions = algorithm.parameterDefinitions()
        values = {
            "INPUT": list(sources),
            **{p.name(): p.defaultValueForGui() for p in definitions if p.defaultValueForGui() != p.defaultValue()},
            "VARIABLE": self.variables.value(),
            **self.read_as.values(),
            **self.area.values(),
            **self.dates.values(),
            "OUTPUT_DATES": self.step.currentData(),
            "MODE": self.mode.currentIndex(),
            "STATIONS": "" if self.needs_station_fields else self.stations.value(),
            "STATION_FIELDS": self.station_fields.checkedItems() if self.stations.value() else [],
            "ELEVATION": self.elevation.value(),
            "EFFORT": self.method.currentData()[1],
            **destinations(self.output.filePath().strip()),
        }
        return {
            name: value
            for name, value in values.items()
            if algorithm.parameterDefinition(name) and value not in (None, "", [])
        }
