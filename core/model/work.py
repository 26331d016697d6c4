"""Log, progress, cancelling and threads of the current run, reachable from any depth without passing them down."""

from __future__ import annotations

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import TypeVar

from .errors import Cancelled, without_secrets

Item = TypeVar("Item")
Result = TypeVar("Result")

# The expected length of a stage whose progress is estimated from elapsed time (`creep`), if none is given.
_USUAL_SECONDS = 8.0
# The share of such a stage that is shown when its expected time is up. The rest is for overrunning.
_ON_TIME = 0.8


class Monitor:
    """Receives a run's messages and progress. This one is silent; subclass it to listen. Called from any thread."""

    def note(self, text: str) -> None:
        """A line for the log."""

    def warn(self, text: str) -> None:
        """Something that the user should check."""

    def progress(self, fraction: float) -> None:
        """The share of the run that is done; it never falls."""

    def cancelled(self) -> bool:
        return False


@dataclass
class _Run:
    monitor: Monitor
    done: float = 0.0
    warnings: list[str] = field(default_factory=list)
    lock: threading.Lock = field(default_factory=threading.Lock)


@dataclass(frozen=True)
class _Scope:
    run: _Run | None = None
    threads: int = 1
    start: float = 0.0
    span: float = 1.0
    creeping_since: float | None = None
    expected_seconds: float = _USUAL_SECONDS
    quiet: bool = False
    stops: tuple[threading.Event, ...] = ()


_scope: ContextVar[_Scope | None] = ContextVar("rastermend_scope", default=None)


def _current() -> _Scope:
    return _scope.get() or _Scope()


@contextmanager
def _entered(scope: _Scope) -> Iterator[None]:
    token = _scope.set(scope)
    try:
        yield
    finally:
        _scope.reset(token)


def all_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads() -> int:
    """The number of threads that the current work may use."""
    return _current().threads


@contextmanager
def monitored(monitor: Monitor) -> Iterator[None]:
    """Send the messages and progress of the enclosed work to `monitor`."""
    with _entered(_Scope(_Run(monitor))):
        yield


@contextmanager
def threaded(count: int) -> Iterator[None]:
    """Let `parallel_map` use `count` threads in the enclosed work."""
    with _entered(replace(_current(), threads=max(1, count))):
        yield


@contextmanager
def quietly() -> Iterator[None]:
    """Drop the notes and warnings of the enclosed work, such as a trial that may be thrown away."""
    with _entered(replace(_current(), quiet=True)):
        yield


@contextmanager
def stage(start: float, end: float, *, creep: bool = False, seconds: float | None = None) -> Iterator[None]:
    """Give the enclosed work the part of the current progress stage from the fraction `start` to `end`.

    With `creep`, for work of unknown length, each checkpoint moves the bar towards `end` without reaching it.
    `seconds` does the same for work that is expected to take about that long.
    """
    outer = _current()
    inner = replace(
        outer,
        start=outer.start + outer.span * start,
        span=outer.span * (end - start),
        creeping_since=time.monotonic() if creep or seconds is not None else None,
        expected_seconds=_USUAL_SECONDS if seconds is None else max(seconds, 1e-3),
    )
    with _entered(inner):
        yield
        advance(1.0)


def advance(fraction: float) -> None:
    """Report the share of the current stage that is done, and stop here if cancelled."""
    scope = _current()
    run = scope.run
    if any(stop.is_set() for stop in scope.stops) or (run and run.monitor.cancelled()):
        raise Cancelled
    done = scope.start + scope.span * fraction
    if run and done > run.done + 1e-3:
        with run.lock:
            run.done = max(run.done, done)
            run.monitor.progress(run.done)


def checkpoint() -> None:
    """Stop here if cancelled. Long loops call this a few times a second or more; it costs microseconds."""
    scope = _current()
    since = scope.creeping_since
    advance(0.0 if since is None else estimated_progress((time.monotonic() - since) / scope.expected_seconds))


def estimated_progress(elapsed: float) -> float:
    """The share of a stage to show after `elapsed` times its expected length: even at first, then ever slower."""
    return _ON_TIME * elapsed if elapsed < 1 else 1 - (1 - _ON_TIME) / elapsed


def note(text: str) -> None:
    run = _current().run
    if run and not _current().quiet:
        run.monitor.note(without_secrets(text))


def warn(text: str) -> None:
    """Warn once in the log, and keep the text for the report."""
    run, text = _current().run, without_secrets(text)
    if run and not _current().quiet and text not in run.warnings:
        run.warnings.append(text)
        run.monitor.warn(text)


def warnings() -> list[str]:
    run = _current().run
    return list(run.warnings) if run else []


def carried(function: Callable[[Item], Result], stop: threading.Event, threads: int = 1) -> Callable[[Item], Result]:
    """Wrap `function` to run in another thread as part of this run, until a checkpoint finds `stop` set."""
    outer = _current()
    scope = replace(outer, threads=threads, stops=(*outer.stops, stop))

    def call(item: Item) -> Result:
        with _entered(scope):
            checkpoint()
            return function(item)

    return call


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map` in order, on the threads that the run has to spare here, with a checkpoint before each item."""
    items = list(items)
    count, stop = min(threads(), len(items)), threading.Event()
    if count <= 1:
        return list(map(carried(function, stop, threads()), items))
    with ThreadPoolExecutor(count) as pool:
        try:
            return list(pool.map(carried(function, stop), items))
        finally:
            stop.set()


def parallel_stream(function: Callable[[Item], Result], items: Sequence[Item]) -> Generator[Result, None, None]:
    """As `parallel_map`, but with only a result or two per thread held at a time. Close it if it is left early."""
    count, stop = min(threads(), len(items)), threading.Event()
    if count <= 1:
        yield from map(carried(function, stop, threads()), items)
        return
    waiting: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(count) as pool:
        try:
            for item in items:
                waiting.append(pool.submit(carried(function, stop), item))
                if len(waiting) > count:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            stop.set()
