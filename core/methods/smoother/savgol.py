"""The Savitzky-Golay filter on real dates, with its window and order chosen for each pixel."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...model import work
from ...model.dates.timeline import Timeline
from ...model.findings import Chart, Curve, Finding
from ...numerics.infill import fill_linear
from .base import CurveFitter, HeldOutBatch, SeriesBatch, Smoothed

# What cross-validation tries, each time hiding every fifth date.
_WINDOWS = (3, 5, 7, 11, 17, 25, 41)
_ORDERS = (1, 2, 4)
_FOLDS = 5
# In choosing a pixel's filter, the errors over the whole sample have the weight of this many of its own values.
_PRIOR_VALUES = 30
# In the sample's errors, a pixel's ratio of a filter's squared error to its best filter's is capped at this.
_WORST_RATIO = 1.5


@lru_cache(maxsize=64)
def _cached_filter(times: bytes, window: int, order: int) -> Any:
    from scipy.sparse import csr_matrix

    steps = np.frombuffer(times)
    count = len(steps)
    window = min(window, count)
    members = np.clip(np.arange(count) - window // 2, 0, count - window)[:, None] + np.arange(window)
    # Evenly spaced dates have few distinct windows, so each is solved once.
    offsets, which = np.unique(np.round((steps[members] - steps[:, None]) / window, 9), axis=0, return_inverse=True)
    # A window does not reach across a hole in the dates.
    near = np.abs(offsets) <= 2
    powers = np.where(near[..., None], offsets[..., None] ** np.arange(order + 1), 0)
    weights = np.linalg.pinv(powers, 1e-12)[which.ravel(), 0]
    return csr_matrix((weights.ravel(), members.ravel(), np.arange(count + 1) * window), shape=(count, count))


def filter_matrix(steps: np.ndarray, window: int, order: int) -> Any:
    """The sparse matrix that gives, on each date, the least-squares polynomial through the `window` dates around it."""
    return _cached_filter(np.asarray(steps, float).tobytes(), window, order)


class SavitzkyGolay(CurveFitter):
    """Bridges gaps with straight lines, then filters. `window` (dates) and `order` are chosen per pixel if None."""

    def __init__(self, window: int | None = None, order: int | None = None) -> None:
        orders = _ORDERS if order is None else (order,)
        windows = _WINDOWS if window is None else (window,)
        # A polynomial with as many terms as dates smooths nothing.
        self.filters = [(w, o) for w in windows for o in orders if o < w - 1]
        self.filters = self.filters or [(window or (order or 0) // 2 * 2 + 3, order or 0)]
        self.step = 1.0
        self._prior = np.ones(len(self.filters))
        self._shares = np.zeros(len(self.filters))

    def fit(self, timeline: Timeline, batches: Sequence[SeriesBatch], trials: Sequence[HeldOutBatch]) -> None:
        self.step = timeline.step
        errors = np.hstack([self._squared_errors(*batch) for batch in batches]) + 1e-12
        ratios = errors / errors.min(axis=0)
        self._prior = np.minimum(ratios, _WORST_RATIO).mean(axis=1)
        chosen = np.concatenate([self._choose(*batch) for batch in batches])
        self._shares = np.bincount(chosen, minlength=len(self.filters)) / len(chosen)

    def _squared_errors(self, days: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Per (filter, series), the sum of squared errors when every fifth date in turn is hidden."""
        totals = np.zeros((len(self.filters), values.shape[1]))
        for fold in range(min(_FOLDS, len(days))):
            work.checkpoint()
            rest = values.astype(np.float32)
            rest[fold::_FOLDS] = np.nan
            bridged = np.nan_to_num(fill_linear(rest, days)).astype(float)
            known, truth = np.isfinite(values[fold::_FOLDS]), np.nan_to_num(values[fold::_FOLDS])
            for total, shape in zip(totals, self.filters):
                errors = filter_matrix(days / self.step, *shape)[fold::_FOLDS] @ bridged
                errors -= truth
                errors *= known
                total += np.einsum("ts,ts->s", errors, errors)
        return totals

    def _choose(self, days: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The index of each series' filter. Errors are shrunk towards the sample's, as a short series' are noisy."""
        if len(self.filters) == 1:
            return np.zeros(values.shape[1], int)
        errors = self._squared_errors(days, values) + 1e-12
        own = np.isfinite(values).sum(axis=0) * errors / errors.min(axis=0)
        return np.argmin(own + _PRIOR_VALUES * self._prior[:, None], axis=0)

    def smooth(self, days: np.ndarray, values: np.ndarray) -> Smoothed:
        chosen = self._choose(days, values)
        curve = fill_linear(values, days)
        for index in np.unique(chosen):
            series = chosen == index
            curve[:, series] = filter_matrix(days / self.step, *self.filters[index]) @ curve[:, series]
        return Smoothed(curve)

    def envelope(self, days: np.ndarray, values: np.ndarray, unit: float) -> Smoothed:
        """As for any smoother, but each series keeps the filter chosen on its own values."""
        chosen = self._choose(days, values)
        curve = np.empty_like(values)
        for index in np.unique(chosen):
            fixed = SavitzkyGolay(*self.filters[index])
            fixed.step = self.step
            curve[:, chosen == index] = CurveFitter.envelope(fixed, days, values[:, chosen == index], unit).mean
        return Smoothed(curve)

    def settings(self) -> list[tuple[str, Any]]:
        window, order = self.filters[int(self._shares.argmax())]
        return [("Commonest window (dates)", window), ("Commonest order", order)]

    def describe(self) -> list[Finding]:
        names = [f"{window}/{order}" for window, order in self.filters]
        bars = Curve("", names, 100 * self._shares, "bars")
        return [Chart("Filters chosen", "Window (dates) / order", "Share of sampled pixels (%)", [bars], wide=True)]
