"""Running a job on this computer's threads, with a bounded number of tiles in flight and the results in order."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, MutableMapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, nullcontext
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from ..model import work
from ..model.series import Series
from ..model.tiling import Tile, tiles_at_once
from .blending import Arrival, overlaps, own_part
from .fitting import fit_job
from .gap_choice import Histories
from .job import PANEL_MB, Fit, Job, OutputChunk, OutputRequest, Predicted, Steps
from .progress import TileProgress
from .resampling import Tail

Result = TypeVar("Result")
Store = MutableMapping[str, np.ndarray]
#: A tile's first output chunks, the calls that make the others, and its `Tail`.
_Finished = tuple[list[OutputChunk], list[Callable[[], OutputChunk]], Tail]

#: Bytes per cell of a tile that the pipeline holds beside the method or the screen.
OWN_BYTES = 20
# A tile's first output chunks are made along with it. More, as for daily output, wait until those are written.
_CHUNKS_AT_ONCE = 2
# The share of MEMORY that a panel (adjacent tiles that are read at once) may take.
_PANEL_SHARE = 0.04


class Pending(Protocol):
    def done(self) -> bool: ...

    def result(self) -> Predicted: ...


class ThreadPool:
    """`workers` threads that start calls in the order given, so a call may wait for any earlier one.

    With one worker, each call is made at once in the calling thread.
    """

    def __init__(self, workers: int) -> None:
        self.workers, self._threads = workers, work.threads()
        self._executor = ThreadPoolExecutor(workers) if workers > 1 else None
        self._stop = threading.Event()

    def submit(self, call: Callable[[], Result], among: int | None = None) -> Future[Result]:
        """The run's threads are shared `among` that many calls; by default, all workers."""
        if not self._executor:
            future: Future[Result] = Future()
            future.set_result(call())
            return future
        threads = self._threads // (among or self.workers)
        with work.stage(0, 0):  # the waiting thread moves the bar
            return self._executor.submit(work.carried(lambda _: call(), self._stop, threads), None)

    def stream(self, calls: list[Callable[[], Result]]) -> Iterator[Result]:
        """Yield the calls' results in order, holding at most one more of them than there are workers."""
        waiting: deque[Future[Result]] = deque()
        for number, call in enumerate(calls, 1):
            waiting.append(self.submit(call))
            while len(waiting) > (self.workers if self._executor and number < len(calls) else 0):
                work.checkpoint()
                yield waiting.popleft().result()

    def close(self) -> None:
        self._stop.set()
        if self._executor:
            self._executor.shutdown()


class Runner:
    """Where a job runs. This one does all on the threads that `work` allows."""

    #: The threads elsewhere that predict tiles, if any.
    remote_threads = 0

    def fit(self, job: Job, order: OutputRequest) -> Fit:
        return fit_job(job)

    def chunks(self, steps: Steps, store: Store) -> Generator[OutputChunk, None, None]:
        """Yield the result's chunks in tile order, over the current progress stage. Overlaps wait in `store`."""
        job, settings = steps.job, steps.job.settings
        panel = min(PANEL_MB, _PANEL_SHARE * settings.memory)
        panels, count = job.panels(panel), len(job.tiling.tiles)
        held = settings.held + 2 * panel * (len(panels) < count)
        with closing(ThreadPool(min(tiles_at_once(work.threads(), settings.memory, held), count))) as pool:
            # A tile in flight holds its values, gaps and results here, wherever it is computed.
            most_held = max(int(settings.memory * 2**20 / (OWN_BYTES * job.tiling.cells)), 1)

            def capacity() -> int:
                """A cluster may grow during the run."""
                return 2 * self.remote_threads or (2 * pool.workers + 1 if pool.workers > 1 else 1)

            line = _TileQueue(steps, pool, store, self._predictions(steps, pool, panels), capacity, most_held)
            progress = TileProgress(count, self.remote_threads or pool.workers)

            def waiting() -> None:
                self.check()
                progress.show(line.predicted)

            for done in range(count):
                # Where the tile is computed in this very thread, only its own checkpoints can move the bar.
                here = work.stage(done / count, (done + 1) / count, seconds=progress.round_seconds)
                with here if capacity() == 1 else nullcontext():
                    made, calls, _ = line.next_tile(self.check if capacity() == 1 else waiting)
                progress.show(line.predicted)
                yield from made
                yield from pool.stream(calls)
                del made, calls

    def check(self) -> None:
        """Called while waiting; raises if the run must end."""
        work.checkpoint()

    def predict(
        self,
        steps: Steps,
        pool: ThreadPool,
        tile: Tile,
        series: Future[Series],
        histories: Future[Histories | None],
        among: int,
    ) -> Pending:
        return pool.submit(lambda: steps.predict(tile, series.result(), histories.result()), among)

    def _predictions(self, steps: Steps, pool: ThreadPool, panels: list[list[Tile]]) -> Iterator[tuple[Tile, Pending]]:
        """Starts each tile when it is asked for, and the reading of each panel one panel ahead."""
        job, left = steps.job, sum(map(len, panels))
        # The tiles of a last, short round take the threads that would be idle.
        last_round = left % pool.workers
        ahead = pool.submit(partial(job.read_ahead, panels[0]), 1)
        for number, panel in enumerate(panels, 1):
            series = ahead
            for position, tile in enumerate(panel):
                if tile.dates.start == 0:
                    histories = pool.submit(partial(job.gaps.histories, tile))
                among = last_round if left <= last_round else pool.workers
                if position == len(panel) // 2 and number < len(panels):
                    ahead = pool.submit(partial(job.read_ahead, panels[number]))
                left -= 1
                yield tile, self.predict(steps, pool, tile, series, histories, among)


class _TileQueue:
    """The tiles in flight: at most `capacity` that have work to do, and `most_held` in all.

    The calling thread only hands overlaps from tile to tile.
    """

    def __init__(
        self,
        steps: Steps,
        pool: ThreadPool,
        store: Store,
        source: Iterator[tuple[Tile, Pending]],
        capacity: Callable[[], int],
        most_held: int,
    ) -> None:
        self._steps, self._pool, self._store, self._source = steps, pool, store, source
        self._capacity, self._most_held, self._blender = capacity, most_held, steps.job.blender
        self._predicting: deque[tuple[Tile, Pending]] = deque()
        self._finishing: deque[Future[_Finished]] = deque()
        self._latest: Future[_Finished] | None = None
        self.predicted = 0

    def next_tile(self, check: Callable[[], None]) -> _Finished:
        predicting, finishing = self._predicting, self._finishing
        while True:
            check()
            if predicting and predicting[0][1].done():
                self._start_finishing(*predicting.popleft())
            elif self._can_start() and self._start_predicting():
                continue
            elif finishing and finishing[0].done():
                return finishing.popleft().result()
            else:
                heads = [*([predicting[0][1]] if predicting else []), *([finishing[0]] if finishing else [])]
                if local := [head for head in heads if isinstance(head, Future)]:
                    wait(local, 0.05, FIRST_COMPLETED)
                else:
                    time.sleep(0.02)

    def _can_start(self) -> bool:
        idle = sum(pending.done() and pending.result().layers is None for _, pending in self._predicting)
        held = len(self._predicting) + len(self._finishing)
        return held < min(self._most_held, 3 * self._capacity()) and held - idle < self._capacity()

    def _start_predicting(self) -> bool:
        entry = next(self._source, None)
        self._predicting.extend([entry] if entry else [])
        return entry is not None

    def _start_finishing(self, tile: Tile, pending: Pending) -> None:
        store, predicted = self._store, pending.result()
        self.predicted += 1
        for beyond, part in overlaps(tile, predicted.layers) if not self._steps.job.classes else ():
            store[f"{tile}{beyond}"] = part.copy()
        keys = ((f"{source}{beyond}", beyond) for source, beyond in self._blender.sources(tile))
        arrivals = [(beyond, store.pop(key)) for key, beyond in keys if key in store]
        own = predicted._replace(layers=own_part(tile, predicted.layers))
        future = self._pool.submit(partial(self._finish, tile, own, arrivals, self._latest))
        self._finishing.append(future)
        goes_on = self._steps.fit.resampler and tile.dates != self._steps.job.tiling.dates[-1]
        self._latest = future if goes_on else None

    def _finish(
        self, tile: Tile, own: Predicted, arrivals: list[Arrival], before: Future[_Finished] | None
    ) -> _Finished:
        calls, tail = self._steps.finish(tile, own, arrivals, before.result()[2] if before else [])
        return [call() for call in calls[:_CHUNKS_AT_ONCE]], calls[_CHUNKS_AT_ONCE:], tail
