"""Harmonic analysis of time series (HANTS): a damped Fourier fit that drops values on one side of the curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model import work
from ...model.dates.seasons import phases_per_cycle
from ...model.dates.timeline import Timeline
from ...numerics import robust
from ...numerics.climatology import fourier_basis, harmonic_fit
from .base import CurveFitter, HeldOutBatch, SeriesBatch, Smoothed, held_out_error

# What cross-validation tries.
_HARMONICS = (1, 2, 3, 4, 6, 9)
_DAMPINGS = (0.1, 0.5, 2.5)
# A base period longer than the series lets its two ends differ.
_SPANS = 1.5
# Each round of the envelope drops all values over half as far below the curve as the worst, so this is rarely met.
_MOST_ROUNDS = 30


class Hants(CurveFitter):
    """`period` is in days and `tolerance` in physical units. Settings left None come from the data.

    `spare` is the degree of overdeterminedness: how many more values than terms the envelope must keep.
    """

    holds_ends = False

    def __init__(
        self,
        period: float | None = None,
        harmonics: int | None = None,
        damping: float | None = None,
        tolerance: float | None = None,
        spare: int = 5,
    ) -> None:
        self._given = period, harmonics, damping
        self.period, self.harmonics, self.damping = period or 1.0, harmonics or 0, damping or _DAMPINGS[1]
        self.tolerance, self.spare = tolerance, spare

    def fit(self, timeline: Timeline, batches: Sequence[SeriesBatch], trials: Sequence[HeldOutBatch]) -> None:
        period, harmonics, damping = self._given
        periods = [period or timeline.period or _SPANS * timeline.span]
        # The span is no use as a period if the trials cover only a part of it.
        if not period and timeline.period and len(batches[0].days) == len(timeline):
            periods.append(_SPANS * timeline.span)

        def counts(base: float) -> list[int]:
            most = min(phases_per_cycle(timeline, period) if period else base / timeline.step, len(timeline)) / 2
            return [count for count in _HARMONICS if count < most or count == 1]

        def best(candidates: list[Hants]) -> Hants:
            return candidates[int(np.argmin(work.parallel_map(lambda one: held_out_error(one, trials), candidates)))]

        shapes = [(base, n) for base in periods for n in (counts(base) if harmonics is None else [harmonics])]
        chosen = best([Hants(base, count, damping) for base, count in shapes])
        if damping is None and trials:
            chosen = best([Hants(chosen.period, chosen.harmonics, value) for value in _DAMPINGS])
        self.period, self.harmonics, self.damping = chosen.period, chosen.harmonics, chosen.damping

    def smooth(self, days: np.ndarray, values: np.ndarray) -> Smoothed:
        return Smoothed(harmonic_fit(fourier_basis(days, self.period, self.harmonics), values, self.damping))

    def envelope(self, days: np.ndarray, values: np.ndarray, unit: float) -> Smoothed:
        """Drop the values furthest under the curve and fit again, until the rest are within the tolerance."""
        values, curve = values.copy(), self.smooth(days, values).mean
        if self.tolerance is None:
            tolerance = 1.5 * robust.MAD_TO_SD * robust.median(np.abs(curve - values), axis=0) + 1e-6
        else:
            tolerance = np.full(values.shape[1], self.tolerance / unit)
        active = np.arange(values.shape[1])
        for _ in range(_MOST_ROUNDS):
            part = values[:, active]
            deficit = np.nan_to_num(curve[:, active] - part, nan=-np.inf)
            worst = deficit.max(axis=0)
            allowed = np.isfinite(part).sum(axis=0) - (2 * self.harmonics + 1 + self.spare)
            rank = np.argsort(np.argsort(-deficit, axis=0), axis=0)
            dropped = (worst > tolerance[active]) & (deficit > worst / 2) & (rank < allowed)
            values[:, active] = np.where(dropped, np.nan, part)
            active = active[dropped.any(axis=0)]
            if not len(active):
                break
            curve[:, active] = self.smooth(days, values[:, active]).mean
        return Smoothed(curve)

    def settings(self) -> list[tuple[str, Any]]:
        return [("Base period (days)", self.period), ("Harmonics", self.harmonics), ("Damping", self.damping)]
