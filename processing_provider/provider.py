"""The provider, which offers every algorithm class found in `algorithms`."""

from __future__ import annotations

import pkgutil
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtCore import QCoreApplication, QEventLoop
from qgis.PyQt.QtGui import QIcon

from .. import __version__, algorithms
from ..algorithms.shared.base import ICON, Algorithm, Arguments
from ..algorithms.shared.outputs import renamed_results
from ..ui.maps import loading
from ..ui.maps.reloading import Reloader

_POLL_SECONDS = 0.02


def algorithm_classes() -> list[type[Algorithm]]:
    found = {}
    for entry in pkgutil.iter_modules(algorithms.__path__):
        # Not importlib: QGIS unloads only what went through __import__, and stale classes would empty the toolbox.
        module = __import__(f"{algorithms.__name__}.{entry.name}", fromlist=["__name__"])
        for value in vars(module).values():
            if isinstance(value, type) and issubclass(value, Algorithm) and value.key:
                found[value.key] = value
    return list(found.values())


class RasterMendProvider(QgsProcessingProvider):
    def __init__(self) -> None:
        super().__init__()
        self._reloader = Reloader(self)
        self._runs: dict[object, tuple[Any, int]] = {}

    def id(self) -> str:
        return "rastermend"

    def name(self) -> str:
        return "RasterMend"

    def versionInfo(self) -> str:
        return __version__

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def present(self, arguments: Arguments, results: dict[str, Any]) -> None:
        """Name and style a run's layers. Every run ends here, so that `algorithms` need not import `ui`."""
        renamed = renamed_results(arguments, results)
        results.update({name: renamed.get(path, path) for name, path in results.items() if isinstance(path, str)})
        loading.redirect(arguments.context, renamed)
        loading.present(arguments, results)

    def release(self, paths: Sequence[str]) -> AbstractContextManager[None]:
        """A context in which map layers are detached from the files that a run is about to replace."""
        return self._reloader.released(paths)

    @contextmanager
    def running(self, feedback: Any) -> Iterator[None]:
        """Register a run while it lasts, so that `stop_runs` can cancel it."""
        key = object()
        self._runs[key] = feedback, threading.get_ident()
        try:
            yield
        finally:
            del self._runs[key]

    def stop_runs(self) -> None:
        """Cancel all runs and wait for them: one that outlived the provider would crash QGIS as it ends."""
        if not self._runs:
            return
        for feedback, _ in list(self._runs.values()):
            if feedback is not None:
                feedback.cancel()
        # A batch runs on this very thread, and stops when this call has returned to it.
        while any(thread != threading.get_ident() for _, thread in list(self._runs.values())):
            QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            time.sleep(_POLL_SECONDS)

    def loadAlgorithms(self) -> None:
        for algorithm in algorithm_classes():
            self.addAlgorithm(algorithm())
