"""The window: it takes a download, has it checked as the settings change, and starts and follows the run."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from qgis.core import QgsApplication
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
    QRadioButton,
    QStackedWidget,
    QTabWidget,
    QVBoxLayout,
)

from ...algorithms.shared.base import tr
from ...algorithms.shared.manual import page_url
from ...core.model.errors import InputError
from ...geodata import names
from ..choosers import dropped_sources
from ..jobs import BackgroundJob
from . import estimate
from .catalogue import DOWNLOAD, SHARED, CataloguePage
from .checks import Checker, CheckResult, Problem
from .command import command_line, destinations
from .discovery import Discovery, discover
from .fields import Notice, SourcePicker
from .form import Form
from .overview import Overview
from .quicklook import TRIAL_SIDE, trial_extent
from .task import Run

# A change is checked once the user has paused for this long.
_PAUSE_MS, _CLOCK_MS = 150, 500


class RepairDialog(QDialog):
    """The dialog. Closing it leaves a run going, and keeps the settings for the next time."""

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
        self.verdict = CheckResult()
        self.run: Run | None = None
        self._remarks: dict[str, Problem] = {}
        self._checker, self._is_trial = Checker(), False
        self.job, self._pause, self._clock = BackgroundJob(self), QTimer(self), QTimer(self)
        self._pause.setSingleShot(True)
        self.picker, self.form, self.overview = SourcePicker(), Form(canvas), Overview()
        self.form.notices["INPUT"] = Notice()
        self.log, self.tabs, self.status, self.progress = QPlainTextEdit(), QTabWidget(), QLabel(), QProgressBar()
        self.failure, self.catalogue, self._pages = Notice(), CataloguePage(canvas), QStackedWidget()
        self.from_files, self.from_catalogue = QRadioButton(tr("From files")), QRadioButton(tr("From a catalogue"))
        self.from_files.setChecked(True)
        self._lay_out(self._buttons())
        self.start.setDefault(True)
        self.picker.picked.connect(self.take)
        self.from_catalogue.toggled.connect(self._refresh)
        self.catalogue.changed.connect(self._refresh)
        self.form.changed.connect(self._note_change)
        self._pause.timeout.connect(self._check)
        self._clock.timeout.connect(self._show_progress)
        self.job.produced.connect(self._receive)
        self.job.failed.connect(lambda text: self._receive(CheckResult(problems={"INPUT": Problem(text)})))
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
        for part in (self.from_files, self.from_catalogue):
            top.addWidget(part)
        top.addWidget(self.picker, 1)
        top.addStretch()
        for page in (scroll, self.catalogue):
            self._pages.addWidget(page)
        middle.addWidget(self._pages, 6)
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
        self.sources, self.verdict, self._remarks, self._checker = [], CheckResult(), {}, Checker()
        self.from_files.setChecked(True)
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
        if not self.running and dropped_sources(event.mimeData()):
            # A move would take the layers out of the Layers panel.
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()

    def dropEvent(self, event: Any) -> None:
        self.dragEnterEvent(event)
        if not self.running and (sources := dropped_sources(event.mimeData())):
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

    def _receive(self, item: Discovery | CheckResult) -> None:
        if isinstance(item, Discovery):
            self._adopt(item)
            return
        # Keep the quicklook while other fields are checked, as long as the input is the same.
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
        """Drop stations or elevation that were only guessed from nearby files, if they would block Run."""
        for name, ground in (("STATIONS", self.form.stations), ("ELEVATION", self.form.elevation)):
            problem = self.verdict.problems.get(name)
            if ground.guessed and problem and problem.blocks:
                self._remarks[name] = Problem(tr("Not used: {reason}").format(reason=problem.text), blocks=False)
                if name == "STATIONS" and self.form.needs_station_fields:
                    self._remarks[name] = Problem(tr("Not used until you tick its values below."), blocks=False)
                else:
                    ground.set_file("")
                self._note_change()
            elif name in self.parameters():
                self._remarks.pop(name, None)

    def _refresh(self) -> None:
        verdict, running, online = self.verdict, self.running, self.from_catalogue.isChecked()
        self._pages.setCurrentIndex(online)
        self.start.setText(tr("Download and Repair") if online else tr("Run"))
        problems = {**self._remarks, **verdict.problems}
        if area := self.form.area.problem():
            problems["AREA"] = area
        self.form.tell({} if online else problems)
        ready = (bool(self.catalogue.found) if online else verdict.runnable and not area) and not running
        for part, enabled in (
            *((part, not running) for part in (self.picker, self.from_files, self.from_catalogue, self.catalogue)),
            (self.form, bool(self.sources) and not running),
            (self.overview.choices, bool(self.sources) and not running),
            (self.more, not running),
            (self.copy, ready),
            (self.trial, ready and not online),
            (self.start, ready),
        ):
            part.setEnabled(enabled)
        self.picker.setVisible(not online)
        self.tabs.setTabVisible(0, not online)
        self.stop.setVisible(running)
        self.progress.setVisible(running)
        hint = tr("Choose the folder of a download, as it came.") if not self.sources else ""
        reading = self.job.busy and not verdict.look and not verdict.preview.refusal
        self.overview.show_verdict(verdict, tr("Reading…") if reading else hint)
        if not running:
            self.status.setText("" if online else estimate.disk_notice(verdict.values))

    def _job(self) -> tuple[str, dict[str, Any]]:
        """The id and the parameters of what Run starts."""
        if self.from_catalogue.isChecked():
            return DOWNLOAD, self.catalogue.found.parameters if self.catalogue.found else self.catalogue.parameters()
        return self.form.algorithm().id(), self.parameters()

    def _start(self, trial: bool) -> None:
        algorithm, parameters = self._job()
        if trial and (grid := self.verdict.preview.grid):
            parameters = {**parameters, "EXTENT": trial_extent(grid, self.verdict.look), **destinations("")}
        self.log.clear()
        self._is_trial = trial
        self._launch(algorithm, parameters)

    def _launch(self, algorithm: str, parameters: dict[str, Any]) -> None:
        self.job.cancel()
        self.failure.tell(None)
        if self.run:
            self.run.deleteLater()
        self.run = Run(QgsApplication.processingRegistry().algorithmById(algorithm), parameters, self)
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
        if self.run and self.run.active:
            self.progress.setValue(int(self.run.feedback.progress()))
            self.status.setText(self.run.status())

    def _finish(self) -> None:
        self._clock.stop()
        if (run := self.run) is None:
            return
        if run.results and run.downloads and self.catalogue.found:
            self._repair_download(self.catalogue.found.parameters)
            return
        self.failure.tell(run.problem())
        if run.results:
            # The dialog would cover the result.
            self.hide()
        if not run.downloads and (run.results or not run.feedback.isCanceled()):
            self.run_ended.emit(run, self._is_trial)
        if self.from_catalogue.isChecked() and not run.downloads and self.catalogue.found:
            # Switch to the downloaded folder, so that the next repair of these scenes offers all the settings.
            self.take([self.catalogue.found.parameters["OUTPUT_FOLDER"]])
        self._note_change()
        self._refresh()

    def _repair_download(self, given: dict[str, Any]) -> None:
        self.form.reset()
        shared = {name: given[name] for name in SHARED if name in given}
        self._launch(self.form.algorithm().id(), {**self.form.parameters([given["OUTPUT_FOLDER"]]), **shared})

    def _copy(self) -> None:
        try:
            QgsApplication.clipboard().setText(command_line(*self._job()))
        except InputError as error:
            self.failure.tell(Problem(str(error), blocks=False))
        else:
            self.status.setText(tr("The command is on the clipboard."))

    def _open_toolbox(self) -> None:
        self.hide()
        self.toolbox_wanted.emit(*self._job())

    def shut_down(self) -> None:
        self.sources = []
        # A download that ends just now must not go on to its repair.
        self.catalogue.found = None
        if self.run:
            self.run.cancel(wait=True)
        self._pause.stop()
        for job in (self.job, self.catalogue.job):
            job.cancel(wait=True)
