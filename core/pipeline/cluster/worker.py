"""What runs on a cluster's workers.

Jobs travel as bytes that only a worker unpacks, so the scheduler needs neither GDAL nor a method's libraries.
"""

from __future__ import annotations

import importlib
import importlib.metadata
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .... import __version__
from ...model import work
from ...model.errors import Cancelled, InputError
from ...model.tiling import Tile
from ...model.views import Buffered
from ...numerics.blas_threads import single_threaded_blas
from ...numerics.sampling import overview_lattice, read_cube
from ..blending import overlaps, own_part
from ..fitting import fit_job
from ..gap_choice import Histories
from ..job import Job, OutputRequest, Predicted, Steps
from ..resampling import Tail
from ..tile_work import TileResult, process_tile
from .folder import EDGES, FINISHED, OWN, Record, TileFolder, as_record

#: Each file's size and modification time in whole seconds, by its path: the same on any machine that sees it.
Stamps = Mapping[str, tuple[int, int]]
#: The overview's values, marginal flags and spectral bands on some dates.
Images = tuple[np.ndarray, "np.ndarray | None", "np.ndarray | None"]


class Parcel:
    """Something pickled, and the versions of RasterMend and NumPy that did it."""

    def __init__(self, thing: object) -> None:
        from distributed.protocol.pickle import dumps

        self.content, self.version, self.numpy = dumps(thing), __version__, np.__version__


def mismatch(library: str, theirs: str, ours: str, machine: str = "A worker") -> InputError:
    return InputError(f"{machine} of SCHEDULER has {library} {theirs}, not {ours}; install the same version there.")


def same_release(first: str, second: str) -> bool:
    """Whether two NumPy versions agree in major and minor number; patch releases read each other's arrays."""
    return first.split(".")[:2] == second.split(".")[:2]


def library_versions() -> tuple[str, ...]:
    """The versions of the libraries that affect a fit. SciPy and scikit-learn are not imported, which takes seconds."""

    def version(name: str) -> str:
        try:
            return importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            return ""

    return np.__version__, version("scipy"), version("scikit-learn")


def unpack(parcel: Parcel) -> Any:
    from distributed.protocol.pickle import loads

    # Workers that join during a run have missed the connection's version check.
    if parcel.version != __version__:
        raise mismatch("RasterMend", __version__, parcel.version)
    if not same_release(parcel.numpy, np.__version__):
        raise mismatch("NumPy", np.__version__, parcel.numpy)
    try:
        return loads(parcel.content)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A worker of SCHEDULER lacks a package or has another version of it ({error}); "
            "give every worker the SciPy and scikit-learn that QGIS has."
        ) from None


def process(parcel: Parcel, running: str) -> TileResult:
    """Predict one tile whose values were sent along. It stops once the Dask event called `running` is cleared."""
    from distributed import Event

    with single_threaded_blas(), work.monitored(_Listener(lambda: Event(running).is_set())):
        return process_tile(unpack(parcel))


def obstacle(token: str, paths: Sequence[str], modules: Sequence[str]) -> str:
    """Why this worker cannot read and write its own windows; empty if it can."""
    try:
        for module in modules:
            importlib.import_module(module)
    except ImportError:
        return "lacks GDAL"
    if not os.path.exists(token):
        return "cannot see the output folder"
    try:
        tempfile.TemporaryFile(dir=Path(token).parent).close()
    except OSError:
        return "cannot write to the output folder"
    return "" if all(os.access(path, os.R_OK) for path in paths) else "cannot see the input"


def differing(stamps: Stamps) -> str:
    """The first file that is unreadable on this machine or differs from its stamp; empty if there is none."""
    for path, stamp in stamps.items():
        if not os.access(path, os.R_OK) or ((state := os.stat(path)).st_size, int(state.st_mtime)) != tuple(stamp):
            return path
    return ""


@dataclass
class _Listener(work.Monitor):
    """Keeps the messages, each with whether it is a warning, and stops the work once the run no longer `goes_on`."""

    goes_on: Callable[[], bool]
    messages: list[tuple[bool, str]] = field(default_factory=list)
    looked: float = field(default_factory=time.monotonic)

    def note(self, text: str) -> None:
        self.messages.append((False, text))

    def warn(self, text: str) -> None:
        self.messages.append((True, text))

    def cancelled(self) -> bool:
        if time.monotonic() - self.looked < 1:
            return False
        self.looked = time.monotonic()
        return not self.goes_on()


@dataclass(frozen=True, eq=False)
class Assignment:
    """A job whose files the workers share."""

    job: Job
    order: OutputRequest
    folder: TileFolder
    stamps: Stamps

    @contextmanager
    def working(self) -> Iterator[_Listener]:
        listener, unseen = _Listener(self.folder.token.exists), f"cannot use {self.folder.path.parent}"
        advice = "give every worker the output folder and room in it, and run again."
        if not self.folder.token.exists():
            raise InputError(f"A worker of SCHEDULER {unseen}; {advice}")
        if path := differing(self.stamps):
            raise InputError(f"{path} has changed during the run, or a worker of SCHEDULER cannot see it; run again.")
        try:
            with single_threaded_blas(), work.monitored(listener):
                yield listener
        except Cancelled:
            raise InputError(f"Another run has taken over {self.folder.path}; give each its own OUTPUT.") from None
        except OSError as error:
            raise InputError(f"A worker of SCHEDULER {unseen} ({error.strerror or error}); {advice}") from None


def read_overview(assignment: Assignment, dates: slice) -> Images:
    series = assignment.job.series
    window, stride = overview_lattice(series, assignment.job.tiling.cells)
    with assignment.working():
        cube = read_cube(series, (), window, dates, stride)
        return cube.values, cube.marginal, cube.bands


def with_overview(job: Job, parts: Sequence[Images]) -> Job:
    values = np.concatenate([part[0] for part in parts])
    further = (None if kind[0] is None else np.concatenate(kind) for kind in list(zip(*parts))[1:])
    return replace(job, series=Buffered(job.series, *overview_lattice(job.series, job.tiling.cells), values, *further))


def fit(parcel: Parcel, threads: int, *overview: Images) -> Parcel:
    """The fit, the job's own method as fitted, and the messages. It unpacks a job of its own, as fitting changes it."""
    assignment: Assignment = unpack(parcel)
    with assignment.working() as listener, work.threaded(threads):
        found = fit_job(with_overview(assignment.job, overview))
    return Parcel((found, assignment.job.method, listener.messages))


def histories(assignment: Assignment, tile: Tile) -> Histories | None:
    with assignment.working():
        return assignment.job.gaps.histories(tile)


def is_predicted(folder: TileFolder, tile: Tile) -> bool:
    return folder.has(EDGES, tile) and (folder.has(OWN, tile) or folder.has(FINISHED, tile))


def predict(assignment: Assignment, steps: Steps, numbers: Sequence[int], seen: Histories | None) -> None:
    """Save the predictions of a panel's tiles, which are given by their numbers."""
    folder, tiles = assignment.folder, steps.job.tiling.tiles
    with assignment.working():
        panel = [tiles[number] for number in numbers if not is_predicted(folder, tiles[number])]
        series = steps.job.read_ahead(panel) if panel else steps.job.series
        for tile in panel:
            found = steps.predict(tile, series, seen)
            own = found._replace(layers=own_part(tile, found.layers))._asdict()
            folder.save(EDGES, tile, [{str(beyond): part for beyond, part in overlaps(tile, found.layers)}])
            folder.save(OWN, tile, [{name: array for name, array in own.items() if array is not None}])


def finish(assignment: Assignment, steps: Steps, number: int, *_predictions: None) -> None:
    """Save the output chunks of a window on all dates, once its tiles and those that overlap them are predicted."""
    folder, blender, stack = assignment.folder, steps.job.blender, steps.job.tiling.stacks[number]

    def records() -> Iterator[Record]:
        tail: Tail = []
        for tile in stack:
            arrivals = [
                (beyond, edges[str(beyond)])
                for source, beyond in blender.sources(tile)
                for edges in folder.load(EDGES, source)
                if str(beyond) in edges
            ]
            (own,) = folder.load(OWN, tile)
            calls, tail = steps.finish(tile, Predicted(**own), arrivals, tail)
            for call in calls:
                work.checkpoint()
                yield as_record(call())

    with assignment.working():
        if not folder.has(FINISHED, stack[0]):
            folder.save(FINISHED, stack[0], records())
