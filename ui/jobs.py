"""Slow reading off the main thread, so that the interface stays responsive."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from typing import Any

from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal

from ..core.model import work
from ..core.model.errors import Cancelled, InputError


class _Stop(work.Monitor):
    def __init__(self) -> None:
        self.event = threading.Event()

    def cancelled(self) -> bool:
        return self.event.is_set()


class BackgroundJob(QObject):
    """Runs one generator at a time; a new one cancels the last. The signals come on the main thread."""

    produced = pyqtSignal(object)
    failed = pyqtSignal(str)
    _posted = pyqtSignal(object, str, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._current: _Stop | None = None
        self._threads: list[threading.Thread] = []
        self._posted.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @property
    def busy(self) -> bool:
        return self._current is not None

    def start(self, steps: Callable[[], Iterator[Any]]) -> None:
        self.cancel()
        self._current = _Stop()
        thread = threading.Thread(target=self._run, args=(steps, self._current), daemon=True)
        self._threads = [*(other for other in self._threads if other.is_alive()), thread]
        thread.start()

    def cancel(self, wait: bool = False) -> None:
        if self._current:
            self._current.event.set()
        self._current = None
        for thread in self._threads if wait else ():
            thread.join()

    def _run(self, steps: Callable[[], Iterator[Any]], stop: _Stop) -> None:
        failure = None
        try:
            with work.monitored(stop):
                for item in steps():
                    self._posted.emit(stop, "item", item)
        except (Cancelled, InputError, OSError, RuntimeError, MemoryError) as error:
            failure = str(error) or type(error).__name__
        finally:
            self._posted.emit(stop, "end", failure)

    def _deliver(self, stop: _Stop, kind: str, item: Any) -> None:
        if stop is not self._current:
            return
        if kind == "item":
            self.produced.emit(item)
            return
        self._current = None
        if item:
            self.failed.emit(item)
