"""The two ways to run on a cluster: this computer sends each tile, or the workers share its files."""

from __future__ import annotations

import os
from collections.abc import Generator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

from ...model import work
from ...model.errors import InputError
from ...model.series import Series
from ...model.tiling import Tile
from ..fitting import fit_job
from ..gap_choice import Histories
from ..job import PANEL_MB, Fit, Job, OutputChunk, OutputRequest, Predicted, Steps
from ..progress import TileProgress
from ..runners import Pending, Runner, Store, ThreadPool
from . import worker
from .connection import PATIENCE_SECONDS, Connection
from .fingerprint import file_states, fingerprint, source_code
from .folder import EDGES, FINISHED, OWN, TileFolder, as_chunk
from .worker import Assignment, Parcel

# Tasks for each of the cluster's threads: with fewer, some stand idle for long at the end.
_TASKS_PER_THREAD = 4


class _Sent:
    """A tile that is being predicted on a worker."""

    def __init__(self, connection: Connection, blank: Predicted, future: Any) -> None:
        self._connection, self._predicted, self._future = connection, blank, future

    def done(self) -> bool:
        return self._future is None or self._future.done()

    def result(self) -> Predicted:
        if self._future is not None:
            self._predicted = Predicted(*self._predicted[:2], *self._connection.collect(self._future))
            self._future = None
        return self._predicted


class Cluster(Runner):
    """Connects at once. This computer reads, fits and writes, and workers predict the tiles that it sends them."""

    def __init__(self, address: str, patience: float = PATIENCE_SECONDS) -> None:
        self.connection = Connection(address, patience)
        self.remote_threads = self.connection.threads

    def close(self) -> None:
        self.connection.close()

    def check(self) -> None:
        self.connection.check()
        self.remote_threads = self.connection.threads

    def predict(
        self,
        steps: Steps,
        pool: ThreadPool,
        tile: Tile,
        series: Future[Series],
        histories: Future[Histories | None],
        among: int,
    ) -> Pending:
        blank, task = steps.read(tile, series.result(), histories.result())
        connection = self.connection
        future = connection.submit(worker.process, Parcel(task), connection.running) if task else None
        return _Sent(connection, blank, future)

    def shared_folder(self, output: str, sources: Sequence[str], modules: Sequence[str]) -> TileFolder | None:
        """A folder beside `output`, if every worker can write there, see the `sources` and import the `modules`."""
        folder = TileFolder(output)
        try:
            folder.open()
            paths = [os.path.abspath(source) for source in sources if os.path.exists(source)]
            obstacles = self.connection.ask(worker.obstacle, str(folder.token), paths, modules)
        except BaseException as error:
            folder.close(keep=True)
            if not isinstance(error, OSError):
                raise
            obstacles = ["cannot be given a folder beside the output"]
        if not any(obstacles):
            return folder
        folder.close(keep=True)
        _note_sending(f"a worker {max(obstacles)}")
        return None

    def sharing(self, folder: TileFolder, paths: Sequence[str]) -> Runner:
        """A runner whose workers read and write their own windows, for a series read in place from `paths`."""
        return _Sharing(self, folder, paths)


def _note_sending(reason: str) -> None:
    work.note(f"This computer reads and writes every tile, as {reason}.")


class _Sharing(Runner):
    """Workers read the overview, fit, predict tiles and finish windows. This computer appends what they compressed."""

    def __init__(self, cluster: Cluster, folder: TileFolder, paths: Sequence[str]) -> None:
        self._cluster, self._connection, self._folder, self._paths = cluster, cluster.connection, folder, paths
        self.remote_threads = cluster.remote_threads
        self._assignment: Any = None

    def fit(self, job: Job, order: OutputRequest) -> Fit:
        connection, parcel = self._connection, self._parcel(job, order)
        if parcel is None:
            return fit_job(job)
        work.note("The workers read and write their own windows.")
        self._assignment = connection.submit(worker.unpack, parcel)
        count = len(job.series.timeline)
        step = -(-count // (2 * self.remote_threads))
        runs = (slice(first, first + step) for first in range(0, count, step))
        parts = [connection.submit(worker.read_overview, self._assignment, dates) for dates in runs]
        if not connection.same_libraries:
            return fit_job(worker.with_overview(job, [connection.collect(part) for part in parts]))
        with work.stage(0, 1, creep=True):
            found = connection.collect(connection.submit(worker.fit, parcel, connection.threads_each, *parts))
        fit, method, messages = worker.unpack(found)
        for is_warning, text in messages:
            (work.warn if is_warning else work.note)(text)
        # The caller holds the method, and reads from it what was fitted.
        vars(job.method).update(vars(method))
        return fit

    def _parcel(self, job: Job, order: OutputRequest) -> Parcel | None:
        """The assignment, with the folder cleared of other runs' tiles; None if the workers cannot take it."""
        try:
            states = file_states(self._paths)
            changes = [(path, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in states.items()]
            # These settings affect the values only through the tiling, which is in the fingerprint already.
            plain = replace(job, settings=replace(job.settings, threads=None, memory=0, held=0))
            key = fingerprint(plain, order, changes, self._connection.libraries, source_code())
        except OSError:
            _note_sending("the input is not in plain files")
            return None
        except TypeError:
            _note_sending("the ground data are too large to send to the workers")
            return None
        stamps = {path: (state.st_size, int(state.st_mtime)) for path, state in states.items()}
        if path := max(self._connection.ask(worker.differing, stamps)):
            _note_sending(f"a worker does not see the same {path}")
            return None
        self._folder.adopt(key[:20])
        return Parcel(Assignment(job, order, self._folder, stamps))

    def chunks(self, steps: Steps, store: Store) -> Generator[OutputChunk, None, None]:
        if self._assignment is None:
            yield from self._cluster.chunks(steps, store)
            return
        folder, stacks, across = self._folder, steps.job.tiling.stacks, len(steps.job.tiling.cols)
        finishing = self._submit(steps)
        progress = TileProgress(len(stacks), self.remote_threads)
        for number, stack in enumerate(stacks):
            progress.show(number)
            if number in finishing:
                self._connection.collect(finishing.pop(number), partial(progress.show, number))
            try:
                yield from map(as_chunk, folder.load(FINISHED, stack[0]))
            except (OSError, ValueError, EOFError):
                folder.remove(FINISHED, stack[0])
                raise InputError(
                    f"A tile in {folder.path} cannot be read back; check that disk and run again."
                ) from None
            for tile in stack:
                folder.remove(OWN, tile)
            # The window above and to the left of this one overlaps no later window, so its overlaps can go.
            for tile in stacks[number - across - 1] if number > across else ():
                folder.remove(EDGES, tile)

    def _submit(self, steps: Steps) -> dict[int, Any]:
        """The task that finishes each window that is not yet finished, by its number."""
        job, folder, submit = steps.job, self._folder, self._connection.submit
        tiles, stacks, blender = job.tiling.tiles, job.tiling.stacks, job.blender
        needs = {
            number: {*stack, *(source for tile in stack for source, _ in blender.sources(tile))}
            for number, stack in enumerate(stacks)
            if not folder.has(FINISHED, stack[0])
        }
        missing = {tile for tile in set().union(*needs.values()) if not worker.is_predicted(folder, tile)}
        if len(missing) < len(tiles):
            work.note(f"Reusing {len(tiles) - len(missing):,} of {len(tiles):,} tiles from an earlier run.")
        shared = self._assignment, submit(worker.unpack, Parcel(steps))
        numbers = {tile: number for number, tile in enumerate(tiles)}
        most = max(len(missing) // (_TASKS_PER_THREAD * self.remote_threads), 1)
        predicting, histories = {}, {}
        for panel in job.panels(PANEL_MB, most):
            self._connection.check()
            if wanted := [tile for tile in panel if tile in missing]:
                # Early tiles go first, so that few predictions lie in the folder at a time.
                window, priority = wanted[0].own_window, -numbers[wanted[0]]
                if len(job.tiling.dates) > 1 and window not in histories:
                    histories[window] = submit(worker.histories, shared[0], wanted[0], priority=priority)
                own = tuple(numbers[tile] for tile in wanted)
                task = submit(worker.predict, *shared, own, histories.get(window), priority=priority)
                predicting.update(dict.fromkeys(wanted, task))
        return {
            number: submit(worker.finish, *shared, number, *{predicting[tile] for tile in needed & missing}, priority=1)
            for number, needed in needs.items()
        }
