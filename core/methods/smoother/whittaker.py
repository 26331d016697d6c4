"""Whittaker's smoother on unevenly spaced dates, with an added first-derivative penalty (tension)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model import work
from ...model.dates.timeline import Timeline
from ...model.findings import Chart, Curve, Finding
from .base import CurveFitter, HeldOutBatch, SeriesBatch, Smoothed, held_out_error

# What cross-validation tries.
_SMOOTHINGS = 10.0 ** np.arange(-2, 6.1, 0.5)
_TENSIONS = (0.03, 0.3, 3.0)


def penalty_bands(steps: np.ndarray, smoothing: float, tension: float) -> np.ndarray:
    """The diagonal and two lower bands of P, where z'Pz = smoothing * (integral of z''^2 + tension * z'^2).

    Derivatives are divided differences at the times `steps`, so even dates give Whittaker's plain differences.
    """
    # Scenes minutes apart in a daily series would make the system singular to rounding.
    widths = np.maximum(np.diff(steps), 0.02)
    bands = np.zeros((3, len(steps)))
    bands[0, :-1] += tension / widths
    bands[0, 1:] += tension / widths
    bands[1, :-1] -= tension / widths
    left, right = 1 / widths[:-1], 1 / widths[1:]
    stencil = np.array([left, -left - right, right]) * np.sqrt(2 / (widths[:-1] + widths[1:]))
    for first in range(3):
        for second in range(first, 3):
            bands[second - first, first : first + stencil.shape[1]] += stencil[first] * stencil[second]
    return smoothing * bands


def whittaker(steps: np.ndarray, values: np.ndarray, smoothing: float, tension: float) -> np.ndarray:
    """Solve (W + P) z = W y for each column y of `values`; W is 1 where observed. All form one banded system."""
    from scipy.linalg import solveh_banded

    if len(steps) == 1:
        return values
    known = np.isfinite(values.T)
    penalty = penalty_bands(steps, smoothing, tension)
    # With no tension, a series of one value leaves the slope free.
    penalty[0] *= 1 + 1e-13
    penalty[0] += 1e-12
    bands = np.tile(penalty.T, (len(known), 1))
    bands[:, 0] += known.ravel()
    right = np.where(known, values.T, 0).ravel()
    return solveh_banded(bands.T, right, True, True, lower=True, check_finite=False).reshape(known.shape).T


class Whittaker(CurveFitter):
    """`smoothing` is Whittaker's lambda with time in median steps. Both settings are cross-validated if None."""

    def __init__(self, smoothing: float | None = None, tension: float | None = None, step: float = 1.0) -> None:
        self._given = smoothing, tension
        self.smoothing = smoothing or 1.0
        self.tension = _TENSIONS[1] if tension is None else tension
        self.step = step
        self._curves: list[Curve] = []

    def fit(self, timeline: Timeline, batches: Sequence[SeriesBatch], trials: Sequence[HeldOutBatch]) -> None:
        self.step, self._curves = timeline.step, []
        smoothing, tension = self._given
        if not trials or None not in self._given:
            return

        def scan(pull: float) -> Curve:
            """Held-out errors for increasing smoothing, stopping four values past the minimum."""
            tried: dict[float, float] = {}
            for value in [smoothing] if smoothing else _SMOOTHINGS:
                work.checkpoint()
                tried[value] = held_out_error(Whittaker(value, pull, self.step), trials)
                if len(tried) - np.argmin(list(tried.values())) > 4:
                    break
            return Curve(f"Tension {pull:g}", np.array(list(tried)), np.array(list(tried.values())), "marked")

        tensions = _TENSIONS if tension is None else (tension,)
        self._curves = work.parallel_map(scan, tensions)
        self.tension, best = min(zip(tensions, self._curves), key=lambda pair: pair[1].y.min())
        self.smoothing = float(best.x[best.y.argmin()])

    def smooth(self, days: np.ndarray, values: np.ndarray) -> Smoothed:
        return Smoothed(whittaker(days / self.step, values, self.smoothing, self.tension))

    def settings(self) -> list[tuple[str, Any]]:
        return [("Smoothing (lambda)", self.smoothing), ("Tension", self.tension)]

    def describe(self) -> list[Finding]:
        if not self._curves:
            return []
        label = "Error / usual change between dates"
        return [Chart("Error on hidden values", "Smoothing (lambda)", label, self._curves, log_x=True)]
