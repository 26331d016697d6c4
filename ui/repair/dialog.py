"""The window: it takes a download, has it checked as the settings change, and starts and follows the run."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qgis.core import QgsApplication, QgsMimeDataUtils, QgsProject
from qgis.gui import QgsGui, QgsScrollArea
from qgis.PyQt.QtCore import Qt, QTimer, QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QTabWidget,
    QVBoxLayout,
)

from ...algorithms.shared.base import tr
from ...algorithms.shared.manual import page_url
from ...core.model import work
from ...core.model.errors import InputError
from ...geodata import names
from ...geodata.alignment import pixel_coordinates
from ..jobs import Job
from . import estimate
from .checks import Checker, Problem, Verdict
from .command import command_line, destinations
from .discovery import Discovery, discover
from .fields import Notice, SourcePicker
from .form import Form
from .overview import Overview
from .quicklook import TRIAL_SIDE, bounds_of, window_about
from .task import Run

# A change is checked once the user has paused for this long.
_PAUSE_MS, _CLOCK_MS = 150, 500


class RepairDialog(QDialog):
    """Closing it leaves a run going, and keeps the settings for the next time."""

    #: A run that made its layers or failed, and whether it was a trial.
    run_ended = pyqtSignal(object, bool)
    #: The id of an algorithm, and the parameters to open its toolbox dialog with.
    toolbox_wanted = pyqtSignal(str, dict)

    def __init__(self, canvas: Any, parent: Any) -> None:
        super().__init__(parent)
        self.setObjectName("RasterMendRepair")
        self.setWindowTitle(tr("Repair a Series"))
        self.setAcceptDrops(True)
        self.sources: list[str] = []
        self.verdict = Verdict()
        self.run: Run | None = None
        self._remarks: dict[str, Problem] = {}
        self._checker, self._is_trial = Checker(), False
        self.job, self._pause, self._clock = Job(self), QTimer(self), QTimer(self)
        self._pause.setSingleShot(True)
        self.picker, self.form, self.overview = SourcePicker(), Form(canvas), Overview()
        self.form.notices["INPUT"] = Notice()
        self.log, self.tabs, self.status, self.progress = QPlainTextEdit(), QTabWidget(), QLabel(), QProgressBar()
        self.failure = Notice()
        self._lay_out(self._buttons())
        self.start.setDefault(True)
        self.picker.picked.connect(self.take)
        self.form.changed.connect(self._note_change)
        self._pause.timeout.connect(self._check)
        self._clock.timeout.connect(self._show_progress)
        self.job.produced.connect(self._receive)
        self.job.failed.connect(lambda text: self._receive(Verdict(problems={"INPUT": Problem(text)})))
        self.resize(1040, 660)
        QgsGui.enableAutoGeometryRestore(self)
        self._refresh()

    def _buttons(self) -> QDialogButtonBox:
        box, roles = QDialogButtonBox(), QDialogButtonBox.ButtonRole

        def button(text: str, role: Any, act: Callable[[], Any], tip: str = "") -> QPushButton:
            made = box.addButton(text, role)
            made.setToolTip(tip)
            made.clicked.connect(lambda: act())
            return made

        self.more = button(
            tr("All Settings…"), roles.ResetRole, self._open_toolbox, tr("Go on in the method's toolbox dialog.")
        )
        self.copy = button(tr("Copy as Command"), roles.ResetRole, self._copy, tr("This run, for qgis_process."))
        tip = tr("Repair {side} x {side} pixels into temporary layers.").format(side=TRIAL_SIDE)
        self.trial = button(tr("Try a Small Area"), roles.ActionRole, lambda: self._start(trial=True), tip)
        self.start = button(tr("Run"), roles.AcceptRole, lambda: self._start(trial=False))
        self.stop = button(tr("Cancel Run"), roles.ActionRole, self._cancel)
        button(tr("Close"), roles.RejectRole, self.close)
        self.help = button(tr("Help"), roles.HelpRole, lambda: QDesktopServices.openUrl(QUrl(page_url("desktop"))))
        return box

    def _lay_out(self, buttons: QDialogButtonBox) -> None:
        self.log.setReadOnly(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.tabs.addTab(self.overview, tr("What was understood"))
        self.tabs.addTab(self.log, tr("Log"))
        scroll = QgsScrollArea()
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QgsScrollArea.Shape.NoFrame)
        scroll.setWidget(self.form)
        top, middle, bottom, whole = QHBoxLayout(), QHBoxLayout(), QHBoxLayout(), QVBoxLayout(self)
        top.addWidget(QLabel(self.form.algorithm().parameterDefinition("INPUT").description()))
        top.addWidget(self.picker, 1)
        middle.addWidget(scroll, 6)
        middle.addWidget(self.tabs, 5)
        bottom.addWidget(self.status, 1)
        bottom.addWidget(self.progress, 1)
        whole.addLayout(top)
        whole.addWidget(self.form.notices["INPUT"])
        whole.addLayout(middle, 1)
        whole.addWidget(self.failure)
        whole.addLayout(bottom)
        whole.addWidget(buttons)

    @property
    def running(self) -> bool:
        return bool(self.run and self.run.active)

    @property
    def checking(self) -> bool:
        return self.job.busy or self._pause.isActive()

    def parameters(self) -> dict[str, Any]:
        return {**self.form.parameters(self.sources), **self.overview.choices.values()}

    def take(self, picked: list[str]) -> None:
        """Start afresh with these folders, files or sources of layers."""
        self.sources, self.verdict, self._remarks, self._checker = [], Verdict(), {}, Checker()
        self.form.reset()
        self.overview.choices.reset()
        self._pause.stop()
        self.failure.tell(None)
        self.picker.show_sources(picked)
        self.tabs.setCurrentWidget(self.overview)
        self.job.start(lambda: map(discover, [picked]))
        self._refresh()

    def keyPressEvent(self, event: Any) -> None:
        """Enter ends the editing of a field, and starts no run."""
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)

    def dragEnterEvent(self, event: Any) -> None:
        if not self.running and _dropped(event.mimeData()):
            # A move would take the layers out of the Layers panel.
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()

    def dropEvent(self, event: Any) -> None:
        self.dragEnterEvent(event)
        if not self.running and (sources := _dropped(event.mimeData())):
            self.take(sources)

    def _note_change(self) -> None:
        if self.sources and not self.running:
            self.job.cancel()
            self.verdict = replace(self.verdict, settled=False)
            self._pause.start(_PAUSE_MS)
            self._refresh()

    def _check(self) -> None:
        checker, algorithm, parameters = self._checker, self.form.algorithm().create(), self.parameters()
        self.job.start(lambda: checker.verdicts(algorithm, parameters))

    def _receive(self, item: Discovery | Verdict) -> None:
        if isinstance(item, Discovery):
            self._adopt(item)
            return
        # A picture of the same pixels stays up while other fields are checked.
        if item.preview is self.verdict.preview and not item.look:
            item = replace(item, look=self.verdict.look, warnings=self.verdict.warnings)
        self.verdict = item
        if item.preview.variables or not self.form.variables.count():
            self.form.variables.offer(item.preview)
        if item.preview.timeline is not None and not self.form.dates.values():
            self.form.dates.set_span(item.preview.timeline)
        if item.settled:
            if item.station_fields:
                self.form.offer_station_fields(item.station_fields)
            self._withdraw_bad_guesses()
        self._refresh()

    def _adopt(self, found: Discovery) -> None:
        self.sources = found.series
        self.picker.show_sources(found.series)
        self.form.stations.set_file(found.stations, guessed=True)
        self.form.elevation.set_file(found.elevation, guessed=True)
        if found.left_out:
            files = names.listed([os.path.basename(path) for path in found.left_out], 4)
            self._remarks["INPUT"] = Problem(
                tr("Left out, as no part of the series: {files}.").format(files=files), False
            )
        self._check()

    def _withdraw_bad_guesses(self) -> None:
        """A file that merely lay beside the images must not stand in the way of Run."""
        for name, ground in (("STATIONS", self.form.stations), ("ELEVATION", self.form.elevation)):
            problem = self.verdict.problems.get(name)
            if ground.guessed and problem and problem.blocks:
                self._remarks[name] = Problem(tr("Not used: {reason}").format(reason=problem.text), blocks=False)
                if name == "STATIONS" and self.form.stations_wait:
                    self._remarks[name] = Problem(tr("Not used until you tick its values below."), blocks=False)
                else:
                    ground.set_file("")
                self._note_change()
            elif name in self.parameters():
                self._remarks.pop(name, None)

    def _refresh(self) -> None:
        verdict, running = self.verdict, self.running
        problems = {**self._remarks, **verdict.problems}
        if area := self.form.area.problem():
            problems["AREA"] = area
        self.form.tell(problems)
        ready = verdict.runnable and not area and not running
        for part, enabled in (
            (self.picker, not running),
            (self.form, bool(self.sources) and not running),
            (self.overview.choices, bool(self.sources) and not running),
            (self.more, not running),
            (self.copy, ready),
            (self.trial, ready),
            (self.start, ready),
        ):
            part.setEnabled(enabled)
        self.stop.setVisible(running)
        self.progress.setVisible(running)
        hint = tr("Choose the folder of a download, as it came.") if not self.sources else ""
        reading = self.job.busy and not verdict.look and not verdict.preview.refusal
        self.overview.show_verdict(verdict, tr("Reading…") if reading else hint)
        if not running:
            self.status.setText(self._forecast())

    def _forecast(self) -> str:
        if not (values := self.verdict.values):
            return ""
        effort = self.form.method.currentData()[1]
        low, high = estimate.run_seconds(self.form.algorithm().name(), effort, values, work.all_cores())
        return tr("A rough guess: {low} to {high}, and up to {size} of disk.").format(
            low=estimate.duration(low), high=estimate.duration(high), size=estimate.size(estimate.disk_bytes(values))
        )

    def _trial_parameters(self) -> dict[str, Any]:
        grid, look = self.verdict.preview.grid, self.verdict.look
        if grid is None:
            return {}
        row, col = pixel_coordinates(grid, *np.array(look.trial_centre() if look else grid.centre))
        bounds = bounds_of(grid, window_about(grid, float(row), float(col), TRIAL_SIDE))
        return {"EXTENT": ",".join(map(str, bounds)), **destinations("")}

    def _start(self, trial: bool) -> None:
        self.job.cancel()
        parameters = {**self.parameters(), **(self._trial_parameters() if trial else {})}
        self.failure.tell(None)
        self.log.clear()
        if self.run:
            self.run.deleteLater()
        self._is_trial, self.run = trial, Run(self.form.algorithm(), parameters, self)
        self.run.feedback.logged.connect(self.log.appendPlainText)
        self.run.ended.connect(self._finish)
        self._clock.start(_CLOCK_MS)
        self.run.start()
        self._refresh()
        self._show_progress()

    def _cancel(self) -> None:
        if self.run:
            self.run.cancel()

    def _show_progress(self) -> None:
        if not (self.run and self.run.active):
            return
        left = self.run.seconds_left()
        self.progress.setValue(int(self.run.feedback.progress()))
        if self.run.feedback.isCanceled():
            self.status.setText(tr("Cancelling…"))
        elif left is None:
            self.status.setText(tr("Running…"))
        else:
            self.status.setText(tr("About {time} left, at the pace so far.").format(time=estimate.duration(left)))

    def _finish(self) -> None:
        self._clock.stop()
        if (run := self.run) is None:
            return
        if not run.results and run.feedback.isCanceled():
            self.failure.tell(Problem(tr("Cancelled; nothing was written."), blocks=False))
        else:
            if not run.results:
                self.failure.tell(Problem(next(iter(run.feedback.errors), tr("The run failed; see the log.")).strip()))
            else:
                # It would cover the result.
                self.hide()
            self.run_ended.emit(run, self._is_trial)
        self._note_change()

    def _copy(self) -> None:
        try:
            QgsApplication.clipboard().setText(command_line(self.form.algorithm().id(), self.parameters()))
        except InputError as error:
            self.failure.tell(Problem(str(error), blocks=False))
        else:
            self.status.setText(tr("The command is on the clipboard."))

    def _open_toolbox(self) -> None:
        self.hide()
        self.toolbox_wanted.emit(self.form.algorithm().id(), self.parameters())

    def shut_down(self) -> None:
        self.sources = []
        if self.run:
            self.run.cancel(wait=True)
        self._pause.stop()
        self.job.cancel(wait=True)


def _dropped(mime: Any) -> list[str]:
    """The local files and folders in a drag from a file manager, the Browser or the Layers panel."""
    if not QgsMimeDataUtils.isUriList(mime):
        return [url.toLocalFile() for url in mime.urls() if url.isLocalFile()]
    items, project = QgsMimeDataUtils.decodeUriList(mime), QgsProject.instance()
    return [
        layer.source() if (layer := project.mapLayer(item.layerId)) else item.uri
        for item in items
        if item.providerKey == "gdal" or item.layerType == "directory"
    ]
