"""The dialog's page From a catalogue: what to download, and how much that is. Only Search touches the network."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

from qgis.core import QgsApplication, QgsProcessingContext, QgsProject
from qgis.gui import QgsDateEdit, QgsFileWidget
from qgis.PyQt.QtCore import QDate, QStandardPaths, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QFormLayout, QHBoxLayout, QLabel, QPushButton, QWidget

from ...algorithms.download import download_of
from ...algorithms.shared.base import Arguments, tr
from ...geodata.products.collections import COLLECTIONS
from ...geodata.stac.scenes import safe
from ..jobs import BackgroundJob
from . import estimate
from .checks import Problem
from .fields import AreaChoice, Notice

DOWNLOAD = "rastermend:download"
#: The parameters that the repair takes over from the download.
SHARED = ("VARIABLE", "AREA", "EXTENT", "FIRST_DATE", "LAST_DATE")


class SearchResult(NamedTuple):
    """The parameters of `download` with its folder resolved, the number of dates, and the bytes to fetch."""

    parameters: dict[str, Any]
    dates: int
    size: int


class CataloguePage(QWidget):
    """The search form. `found` is the result of the last search, until a field changes."""

    changed = pyqtSignal()

    def __init__(self, canvas: Any) -> None:
        super().__init__()
        self.found: SearchResult | None = None
        self.job = BackgroundJob(self)
        self.satellite, self.variable, self.area = QComboBox(), QComboBox(), AreaChoice(canvas)
        self.first, self.last, self.folder = QgsDateEdit(), QgsDateEdit(), QgsFileWidget()
        self.search, self.answer, self.problem = QPushButton(tr("Search")), QLabel(), Notice()
        self.satellite.addItems([tr(collection.title) for collection in COLLECTIONS])
        self.area.whole.hide()
        self.area.on_map.setChecked(True)
        for edit, years in ((self.first, -1), (self.last, 0)):
            edit.setAllowNull(False)
            edit.setDisplayFormat("yyyy-MM-dd")
            edit.setDate(QDate.currentDate().addYears(years))
        self.folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self.folder.lineEdit().setPlaceholderText(tr("[A folder for this area, in {home}]").format(home=_home()))
        self.answer.setTextFormat(Qt.TextFormat.PlainText)
        self.answer.setWordWrap(True)
        self._lay_out()
        self._list_variables()
        self._forget()
        self.satellite.currentIndexChanged.connect(self._list_variables)
        for signal in (
            *(self.satellite.currentIndexChanged, self.variable.currentIndexChanged, self.area.changed),
            *(self.first.dateChanged, self.last.dateChanged, self.folder.fileChanged),
        ):
            signal.connect(self._forget)
        self.search.clicked.connect(self._search)
        self.job.produced.connect(self._take)
        self.job.failed.connect(self._refuse)

    def _lay_out(self) -> None:
        form, dates, searching = QFormLayout(self), QHBoxLayout(), QHBoxLayout()
        for part in (self.first, QLabel(tr("to")), self.last):
            dates.addWidget(part)
        dates.addStretch()
        searching.addWidget(self.search)
        searching.addWidget(self.answer, 1)
        form.setContentsMargins(0, 0, 6, 0)
        form.addRow(tr("Satellite"), self.satellite)
        form.addRow(tr("Area"), self.area)
        form.addRow(tr("Dates"), dates)
        form.addRow(tr("Variable, band or index"), self.variable)
        form.addRow(tr("Keep the scenes in"), self.folder)
        form.addRow(searching)
        form.addRow(self.problem)

    def _list_variables(self) -> None:
        self.variable.clear()
        self.variable.addItems(COLLECTIONS[self.satellite.currentIndex()].variables)

    def parameters(self) -> dict[str, Any]:
        """The parameters of `download`, with the map's current extent."""
        collection = COLLECTIONS[self.satellite.currentIndex()]
        self.area.take_extent()
        return {
            "CATALOG": collection.catalogue,
            "COLLECTION": collection.ids,
            "VARIABLE": self.variable.currentText(),
            **self.area.values(),
            "FIRST_DATE": self.first.date().toString(Qt.DateFormat.ISODate),
            "LAST_DATE": self.last.date().toString(Qt.DateFormat.ISODate),
            **({"OUTPUT_FOLDER": folder} if (folder := self.folder.filePath().strip()) else {}),
        }

    def _forget(self, *_: Any) -> None:
        self.job.cancel()
        self._show(None, tr("Search asks the catalogue what it has. Nothing is sent before that."))

    def _search(self) -> None:
        if problem := self.area.problem():
            self._show(None, "", problem)
            return
        algorithm = QgsApplication.processingRegistry().createAlgorithmById(DOWNLOAD)
        parameters, home = self.parameters(), _home()
        self.job.start(lambda: _searched(algorithm, parameters, home))
        self._show(None, tr("Searching…"))

    def _take(self, found: SearchResult) -> None:
        text = tr("{count} dates, and up to {size} to download into {folder}.")
        if not found.size:
            text = tr("{count} dates, which {folder} has already.")
        folder = found.parameters["OUTPUT_FOLDER"]
        self._show(found, text.format(count=found.dates, size=estimate.size(found.size), folder=folder))

    def _refuse(self, text: str) -> None:
        self._show(None, "", Problem(text))

    def _show(self, found: SearchResult | None, answer: str, problem: Problem | None = None) -> None:
        self.found = found
        self.answer.setText(answer)
        self.problem.tell(problem)
        self.changed.emit()


def _home() -> str:
    downloads = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DownloadLocation)
    return os.path.normpath(os.path.join(QgsProject.instance().homePath() or downloads, "RasterMend"))


def _searched(algorithm: Any, parameters: dict[str, Any], home: str) -> Iterator[SearchResult]:
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    download = download_of(Arguments(algorithm, parameters, context, ExitStack()))
    # The same area gets the same folder again, so that only new dates are fetched.
    own = os.path.join(home, f"{safe(parameters['COLLECTION'].partition(',')[0])}_area-{download.place.key}")
    parameters = {"OUTPUT_FOLDER": own, **parameters}
    yield SearchResult(parameters, *download.forecast(parameters["OUTPUT_FOLDER"]))
