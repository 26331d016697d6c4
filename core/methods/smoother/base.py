"""What the smoothers share: their interface, and the series that they are tuned on."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ...evaluation.hiding import class_weights, hide_in_series
from ...model.dates.timeline import Timeline
from ...model.findings import Finding
from ...numerics import robust
from ...numerics.gaps import waits
from ...numerics.infill import fill_linear, nearest_dates

# Each round takes the curve about half of the remaining way to the envelope.
_ENVELOPE_ROUNDS = 4
# Huber's threshold in standard deviations, which costs 5% of the efficiency on normal errors.
_HUBER = 1.345


class Envelope(IntEnum):
    """Which side of the values the curve follows. Clouds lower NDVI, so its upper envelope is nearer the truth."""

    NONE = 0
    UPPER = 1
    LOWER = 2


class SeriesBatch(NamedTuple):
    """Standardised series as the columns of `values` (date, series), each with a value; NaN where missing."""

    days: np.ndarray
    values: np.ndarray


class HeldOutBatch(NamedTuple):
    """A `SeriesBatch` with runs of dates held out. `truth` holds the values of the cells in the mask `hidden`.

    `weights` are importance weights that match those cells' distances from an observation to the real gaps'.
    """

    days: np.ndarray
    values: np.ndarray
    hidden: np.ndarray
    truth: np.ndarray
    weights: np.ndarray
    #: Huber's threshold: the absolute error beyond which the loss is linear.
    large: float


class Smoothed(NamedTuple):
    """The curve, and its `variance` if the smoother models its errors; otherwise that is measured by hold-out."""

    mean: np.ndarray
    variance: np.ndarray | None = None


class CurveFitter:
    """One kind of smoother. It works on the columns of (date, series) arrays, each centred and with a value."""

    #: Whether to hold the curve constant before a series' first value and after its last, rather than extrapolate.
    holds_ends = True
    #: The most cells and series in one call of `smooth`: enough for long NumPy calls, few enough for the cache.
    chunk_cells, chunk_series = 200_000, 20_000

    def fit(self, timeline: Timeline, batches: Sequence[SeriesBatch], trials: Sequence[HeldOutBatch]) -> None:
        """Choose the settings that were not given."""

    def smooth(self, days: np.ndarray, values: np.ndarray) -> Smoothed:
        raise NotImplementedError

    def envelope(self, days: np.ndarray, values: np.ndarray, unit: float) -> Smoothed:
        """The upper envelope: lift the values that lie under the curve onto it, and smooth again.

        `unit` is the size of a standardised 1 in physical units.
        """
        result = self.smooth(days, values)
        for _ in range(_ENVELOPE_ROUNDS):
            result = self.smooth(days, np.maximum(values, result.mean))
        return result

    def settings(self) -> list[tuple[str, Any]]:
        """Rows for the report's table of what was chosen."""
        return []

    def describe(self) -> list[Finding]:
        return []


class Linear(CurveFitter):
    def smooth(self, days: np.ndarray, values: np.ndarray) -> Smoothed:
        return Smoothed(fill_linear(values, days))


def bounded(curve: np.ndarray, values: np.ndarray, hold_ends: bool) -> np.ndarray:
    """`curve` kept within each series' observed range and, with `hold_ends`, level outside its observed dates."""
    if hold_ends:
        known = np.isfinite(values)
        first, last = known.argmax(axis=0), len(values) - 1 - known[::-1].argmax(axis=0)
        dates, series = np.arange(len(values))[:, None], np.arange(values.shape[1])
        curve = np.where(dates < first, curve[first, series], np.where(dates > last, curve[last, series], curve))
    return np.clip(curve, np.fmin.reduce(values), np.fmax.reduce(values))


def trial_errors(fitter: CurveFitter, trial: HeldOutBatch) -> np.ndarray:
    curve = bounded(fitter.smooth(trial.days, trial.values).mean, trial.values, fitter.holds_ends)
    return curve[trial.hidden] - trial.truth


def held_out_error(fitter: CurveFitter, trials: Sequence[HeldOutBatch]) -> float:
    """The root of Huber's loss on the hidden cells: like the root mean square error, but linear past `large`.

    Plain squares would be ruled by missed clouds, which no curve predicts and the flattest misses least.
    """
    total = 0.0
    for trial in trials:
        sizes = np.abs(trial_errors(fitter, trial))
        capped = np.minimum(sizes, trial.large)
        total += float((capped * (2 * sizes - capped)) @ trial.weights)
    return float(np.sqrt(total / max(sum(trial.weights.sum() for trial in trials), 1e-12)))


def gap_distance_classes(steps: np.ndarray) -> np.ndarray:
    """Classes of the distance in steps to the nearest observation: its rounded base-2 logarithm."""
    return np.log2(np.maximum(steps, 1)).round().astype(int)


def make_trial(batch: SeriesBatch, step: float, rng: np.random.Generator, cells: int) -> HeldOutBatch:
    """Hold out a part of each series, in runs as long as the batch's own gaps.

    Leaving out single dates would favour curves that only do well next to a value. A batch with fewer than `cells`
    cells is repeated, with other dates hidden each time, so that one pixel is enough to tune on.
    """
    values = np.tile(batch.values, int(np.clip(cells // batch.values.size, 1, 40)))
    known = np.isfinite(values)
    hidden = hide_in_series(known, rng)
    real = gap_distance_classes(waits(batch.days, *nearest_dates(known))[~known] / step)
    made = gap_distance_classes(waits(batch.days, *nearest_dates(known & ~hidden))[hidden] / step)
    rest, truth = np.where(hidden, np.nan, values), values[hidden]
    misses = np.abs(fill_linear(rest, batch.days)[hidden] - truth)
    usual = robust.MAD_TO_SD * float(np.median(misses)) if len(misses) else 0.0
    return HeldOutBatch(batch.days, rest, hidden, truth, class_weights(made, real), max(_HUBER * usual, 0.05))
