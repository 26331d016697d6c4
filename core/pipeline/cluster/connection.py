"""The connection to a Dask scheduler, whose failures each become one sentence."""

from __future__ import annotations

import os
import pydoc
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import numpy as np

from .... import __version__
from ...model import work
from ...model.errors import InputError
from .worker import library_versions, mismatch, same_release

_CONNECT_SECONDS = 5
#: How long the cluster may have no worker: while an adaptive one starts its first, or a killed one restarts.
PATIENCE_SECONDS = 60.0
# Retries of a task that raises, as on a brief network disk fault. Dask itself repeats the tasks of a dead worker.
_RETRIES = 2
_CHECK_SECONDS = 2
_PACKAGE = __name__.split(".")[0]


class Connection:
    """Connects at once, and refuses a cluster that cannot do the work.

    `threads` is the number that the workers have together, and `threads_each` the fewest that one has. `libraries` has
    the versions here and there, and `same_libraries` tells whether a fit would come out the same on a worker.
    The Dask event called `running` is set for as long as workers should go on.
    """

    def __init__(self, address: str, patience: float = PATIENCE_SECONDS) -> None:
        try:
            from distributed import Client, Event
        except ImportError:
            raise InputError(
                "SCHEDULER needs the Python package 'distributed', which is not installed; "
                "install it in QGIS's Python, or leave SCHEDULER empty."
            ) from None
        self._address, self._patience, self.running = address, patience, f"rastermend-{os.urandom(8).hex()}"
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, name="rastermend")
        except (OSError, ValueError, TypeError, RuntimeError):
            raise InputError(
                f"No Dask scheduler answers at {address}; check SCHEDULER, or leave it empty for this computer."
            ) from None
        self._event = Event(self.running, self._client)
        try:
            self._event.set()
            threads = self._wait_for_workers()
            self._check_versions()
            ours, theirs = library_versions(), self.ask(library_versions)
        except BaseException:
            self.close()
            raise
        self.threads, self.threads_each = sum(threads.values()), min(threads.values())
        self.libraries, self.same_libraries = (ours, set(theirs)), set(theirs) == {ours}
        work.note(f"Running the tiles on {address}; workers: {len(threads)}.")
        self._checked = self._workers_seen = time.monotonic()

    def _wait_for_workers(self) -> dict[str, int]:
        if threads := self._workers():
            return threads
        work.note(f"Waiting up to {self._patience:g} seconds for a worker of {self._address}.")
        # An adaptive cluster starts workers only for a task, and keeps one for as long as it holds a result.
        self._first_task, deadline = self.submit(os.getpid), time.monotonic() + self._patience
        while not (threads := self._workers()):
            work.checkpoint()
            if time.monotonic() > deadline:
                raise self._no_workers()
            time.sleep(0.2)
        return threads

    def _check_versions(self) -> None:
        # The standard library does the asking, since a machine without the package could not unpickle our functions.
        name = f"{_PACKAGE}.__version__"
        found = [("A worker", version) for version in self.ask(pydoc.locate, name)]
        found.append(("The scheduler", self._asked(self._client.run_on_scheduler, pydoc.locate, name)))
        for machine, version in found:
            if version is None:
                raise InputError(f"{machine} of SCHEDULER lacks RasterMend; install version {__version__} there.")
            if version != __version__:
                raise mismatch("RasterMend", version, __version__, machine)
        for version in self.ask(pydoc.locate, "numpy.__version__"):
            if not same_release(str(version), np.__version__):
                raise mismatch("NumPy", version or "missing", np.__version__)
        self._asked(self._client.run_on_scheduler, library_versions)

    def ask(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Run `function` on every worker, and return their results."""
        while not (answers := self._asked(self._client.run, function, *arguments)):
            self._wait_for_workers()
        return list(answers.values())

    def _asked(self, run: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return run(*arguments)
        except Exception as error:
            self._workers()
            raise InputError(
                f"A machine of SCHEDULER cannot run RasterMend ({str(error) or type(error).__name__}); "
                "install the same Python, Dask, NumPy, SciPy and RasterMend on the scheduler and every worker."
            ) from None

    def _workers(self) -> dict[str, int]:
        try:
            if self._client.status == "running":
                return self._client.nthreads()
        except (OSError, CancelledError):
            raise self._lost() from None
        raise self._lost()

    def _lost(self) -> InputError:
        return InputError(f"The scheduler at {self._address} stopped answering; check SCHEDULER and run again.")

    def _no_workers(self) -> InputError:
        return InputError(
            f"The scheduler at {self._address} has no workers after {self._patience:g} seconds; start some, raise "
            "SCHEDULER_WAIT if they take longer to come, or leave SCHEDULER empty."
        )

    def submit(self, function: Callable[..., Any], *arguments: Any, priority: int = 0) -> Any:
        try:
            return self._client.submit(function, *arguments, pure=False, priority=priority, retries=_RETRIES)
        except Exception:
            self._workers()
            raise

    def collect(self, future: Any, waiting: Callable[[], None] = work.checkpoint) -> Any:
        from distributed import KilledWorker

        while not future.done():
            self.check()
            waiting()
            time.sleep(0.05)
        try:
            return future.result()
        except KilledWorker:
            raise InputError(
                "Workers of SCHEDULER keep dying on one tile, most likely for lack of memory; "
                "give each about 500 MB per thread, or lower MEMORY."
            ) from None
        except (OSError, CancelledError) as error:
            if future.status != "error":
                raise self._lost() from None
            raise InputError(
                f"A tile failed {_RETRIES + 1} times on the workers of SCHEDULER ({error}); see their logs, or leave "
                "SCHEDULER empty."
            ) from None

    def check(self) -> None:
        """Raise if the run is cancelled, or the cluster lost or long empty; update `threads`. Called while waiting."""
        work.checkpoint()
        now = time.monotonic()
        if now - self._checked > _CHECK_SECONDS:
            # The time in which nothing was asked of an adaptive cluster does not count against it.
            idle, self._checked = now - self._checked > 5 * _CHECK_SECONDS, now
            if (threads := self._workers()) or idle:
                self._workers_seen, self.threads = now, sum(threads.values()) or self.threads
            elif now - self._workers_seen > self._patience:
                raise self._no_workers()

    def close(self) -> None:
        """Closing the client makes the scheduler drop its tasks. Those that have begun look at the event."""
        if self._client.status == "running":
            with suppress(OSError, CancelledError):
                self._event.clear()
        self._client.close()
