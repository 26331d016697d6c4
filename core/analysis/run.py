"""Running an analysis over a series of any size, a window at a time, with all dates of each pixel in memory."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..model import work
from ..model.dates.periods import Periods
from ..model.dates.timeline import Timeline
from ..model.grid import Window
from ..model.windows import Chunks
from ..numerics.blas_threads import single_threaded_blas
from .fill_errors import ErrorCorrelation
from .repaired import Pixels, Repaired

# For each date or band of a window's pixels: the input with its sidecars, the results, and copies on the way.
_BYTES_PER_CELL = 40
# Larger windows were no quicker.
_MOST_WINDOW_CELLS = 6_000_000
# A thread works on this many cells at once: enough to hide Python's cost for each date, at about 100 MB.
_BATCH_CELLS = 2_000_000
_MOST_BATCH_PIXELS = 16_384


class Analysis:
    """Turns each pixel's series into one number for each of `labels`, and nothing in it depends on other pixels."""

    labels: list[str]
    #: About how many numbers `compute` holds for one pixel.
    cells_per_pixel: int
    #: Whether the results are still values of the series' quantity.
    keeps_quantity = False
    #: Whether a composite's values are to be moved from each pixel's own day to the middle, where those are known.
    uses_acquisition_days = True

    @property
    def times(self) -> tuple[Timeline, Periods] | None:
        """The dates and periods of the results, if they are a series."""
        return None

    def units(self, own: str) -> str:
        """The units of the results, for a series in the units `own`."""
        return own

    @property
    def metadata(self) -> dict[str, str]:
        """What a result's file must record to be understood."""
        return {}

    def compute(self, pixels: Pixels, errors: ErrorCorrelation | None) -> tuple[np.ndarray | None, ...]:
        """The leading fields of `Estimates`, in order and None where not computed, for pixels that each have a value.

        Without `errors`, the standard deviations that filled values cause are not wanted.
        """
        raise NotImplementedError

    @property
    def sd_labels(self) -> list[str]:
        return self.labels

    def warnings(self) -> list[str]:
        """What the user must know of the results, once all are computed."""
        return []


class Tally:
    """Counts that the threads of a run add to."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.sums, self._lock = np.zeros(shape, np.int64), threading.Lock()

    def add(self, counts: Any) -> None:
        with self._lock:
            self.sums += counts


class Estimates(NamedTuple):
    """Float32 arrays (band, pixel), NaN where empty. `filled` is 1 for a number that rests on no observed value."""

    values: np.ndarray
    sd: np.ndarray
    filled: np.ndarray


def plan_windows(repaired: Repaired, analysis: Analysis, memory: float = 2048) -> Chunks:
    """Windows that take at most half of `memory` (MB), which leaves the rest to the threads."""
    cells = min(int(memory * 2**19 / _BYTES_PER_CELL), _MOST_WINDOW_CELLS)
    return Chunks.of(repaired.series.shape, cells, max(len(repaired.series.timeline), len(analysis.labels)))


def analyse(
    repaired: Repaired, analysis: Analysis, windows: list[Window], errors: ErrorCorrelation | None
) -> Iterator[tuple[Window, Estimates]]:
    """Each window with its estimates, whose pixels run by channel, row and column. Windows with no value have NaN."""
    with single_threaded_blas():
        for done, window in enumerate(windows):
            with work.stage(done / len(windows), (done + 1) / len(windows), creep=True):
                estimates = estimate(analysis, repaired.read(window), errors)
            yield window, estimates


def estimate(analysis: Analysis, pixels: Pixels, errors: ErrorCorrelation | None = None) -> Estimates:
    """Apply `analysis` to any number of pixels, in batches on the run's threads."""
    present = np.flatnonzero(np.isfinite(pixels.values).any(axis=0))
    size = int(np.clip(_BATCH_CELLS // analysis.cells_per_pixel, 1, _MOST_BATCH_PIXELS))
    batches = np.array_split(present, -(-len(present) // size)) if len(present) else []
    counts = len(analysis.labels), len(analysis.sd_labels), len(analysis.labels)
    whole = [np.full((count, pixels.values.shape[1]), np.nan, np.float32) for count in counts]

    def compute(batch: np.ndarray) -> None:
        for array, part in zip(whole, analysis.compute(pixels.part(batch), errors)):
            if part is not None:
                array[:, batch] = part

    work.parallel_map(compute, batches)
    return Estimates(*whole)
