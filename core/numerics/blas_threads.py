"""Keeping BLAS to one thread while the plugin's own threads run."""

from __future__ import annotations

import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..model import work


class _BlasLimit:
    """One limit for the whole process, lifted when the last of any overlapping runs ends."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._impose()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()

    def _impose(self) -> None:
        try:
            from threadpoolctl import threadpool_limits
        except ImportError:
            work.note("threadpoolctl is not installed, so BLAS keeps its own threads; installing it can speed up runs.")
            return
        # SciPy may bring a BLAS of its own, which is limited only if it is loaded.
        importlib.import_module("scipy.linalg")
        self._limit.enter_context(threadpool_limits(1))


#: Keeps BLAS to one thread: its own would compete with ours, and their number would change the last digits.
single_threaded_blas = _BlasLimit()
