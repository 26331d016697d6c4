"""One run in QGIS's task manager, with its results put on the map as the toolbox would."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, QEventLoop, QObject, pyqtSignal

from ...algorithms.shared.base import tr
from ..maps.layers import layers_of
from . import estimate
from .checks import Problem

_LAYERS = ("OUTPUT", "UNCERTAINTY", "FLAGS")
_POLL_SECONDS = 0.02


class _Feedback(QgsProcessingFeedback):
    """Collects a run's log. Its methods are called from the run's thread."""

    logged = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__(False)
        self.warnings: list[str] = []
        self.errors: list[str] = []

    def pushInfo(self, text: str) -> None:
        self.logged.emit(text)

    def pushWarning(self, text: str) -> None:
        self.warnings.append(text)
        self.logged.emit(text)

    def reportError(self, text: str, fatalError: bool = False) -> None:
        self.errors.append(text)
        self.logged.emit(text)


class Run(QObject):
    """One run. After `ended`, `results` is empty if it failed or was cancelled; else `layers` has the layers' ids."""

    ended = pyqtSignal()

    def __init__(self, algorithm: Any, parameters: Mapping[str, Any], parent: QObject) -> None:
        super().__init__(parent)
        self.results: dict[str, Any] = {}
        self.layers: dict[str, str] = {}
        self.active, self.feedback = False, _Feedback()
        self._algorithm, self._context, self._started = algorithm, QgsProcessingContext(), time.monotonic()
        self._context.setProject(QgsProject.instance())
        self._context.setFeedback(self.feedback)
        self._parameters = {
            name: QgsProcessingOutputLayerDefinition(value, QgsProject.instance()) if name in _LAYERS else value
            for name, value in parameters.items()
        }

    def start(self) -> None:
        self.active = True
        self._task = QgsProcessingAlgRunnerTask(self._algorithm, self._parameters, self._context, self.feedback)
        if self._task.isCanceled():
            self._finish(False, {})
            return
        self._task.executed.connect(self._finish)
        QgsApplication.taskManager().addTask(self._task)

    @property
    def downloads(self) -> bool:
        return self._algorithm.name() == "download"

    def status(self) -> str:
        """The status line of an active run, with the time left once that can be estimated."""
        if self.feedback.isCanceled():
            return tr("Cancelling…")
        doing = tr("Downloading…") if self.downloads else tr("Repairing…")
        left = estimate.seconds_left(time.monotonic() - self._started, self.feedback.progress() / 100)
        text = tr("{doing} About {time} left, at the pace so far.")
        return doing if left is None else text.format(doing=doing, time=estimate.duration(left))

    def problem(self) -> Problem | None:
        """Why a run that has ended gave no results; None if it succeeded."""
        if self.results:
            return None
        if self.feedback.isCanceled():
            kept = tr("Cancelled; the next download gets only the dates that are still missing.")
            return Problem(kept if self.downloads else tr("Cancelled; nothing was written."), blocks=False)
        return Problem(next(iter(self.feedback.errors), tr("The run failed; see the log.")).strip())

    def cancel(self, wait: bool = False) -> None:
        if self.active:
            self._task.cancel()
        # The task uses this object's context and feedback until it has reported.
        while wait and self.active:
            QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            time.sleep(_POLL_SECONDS)

    def _finish(self, succeeded: bool, results: dict[str, Any]) -> None:
        self.active = False
        if succeeded:
            self.results = dict(results)
            self.layers = {name: self._load(results[name]) for name in _LAYERS[::-1] if results.get(name)}
        # The context holds the layers that were opened for the run, and so their files.
        self._context.temporaryLayerStore().removeAllMapLayers()
        self.ended.emit()

    def _load(self, path: str) -> str:
        """Add a result to the project, or reuse a layer that shows its file, and return the layer's id."""
        details = self._context.layerToLoadOnCompletionDetails(path)
        layer = next(iter(layers_of(path)), None)
        if layer is None:
            is_table = path.endswith(".gpkg")
            layer = (
                QgsVectorLayer(path, details.name, "ogr") if is_table else QgsRasterLayer(path, details.name, "gdal")
            )
            QgsProject.instance().addMapLayer(layer)
        if details.postProcessor():
            details.postProcessor().postProcessLayer(layer, self._context, self.feedback)
        return layer.id()
