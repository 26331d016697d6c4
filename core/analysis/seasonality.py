"""Whether a pixel has seasons at all, and how noisy it is."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..model.dates.timeline import YEAR, Timeline
from ..numerics import robust
from .curves import SmoothingSpline

FEWEST_DATES = 8
# A smoothing spline with this cut-off period (days) passes two seasons a year. It must pass an F test at this level.
_SEASONAL_DAYS, _SIGNIFICANCE = 90.0, 0.01
# The share of the variance that it may leave unexplained: `_CLEAR`, or `_NOISY` if the annual and semi-annual harmonics
# explain `_RECURRING` of the variance. Red noise often meets `_NOISY`, but does not recur.
_CLEAR, _NOISY, _RECURRING = 0.15, 0.4, 0.4
# At steps of more days, a short season is two or three values, which that spline cannot follow. There a pixel is also
# seasonal if its 85th percentile is over this z-score relative to its lowest 40% of values; white noise gives 4.
_COARSE_DAYS, _CONTRAST = 20, 12.0


class Seasonality:
    """A test for seasonality. Noise is measured about a spline whose cut-off period is `smoothing` days."""

    def __init__(self, timeline: Timeline, smoothing: float) -> None:
        days = timeline.days
        self._coarse = timeline.step > _COARSE_DAYS
        self._stiff, self._flexible = (
            SmoothingSpline(days, _SEASONAL_DAYS, days),
            SmoothingSpline(days, smoothing, days),
        )
        self._stiff_freedom = self._stiff.residual_freedom()[:, None]
        self._residual_scale = np.sqrt(np.maximum(self._flexible.residual_freedom(), 1e-3))[:, None]
        angles = 2 * np.pi * days[:, None] / [YEAR, YEAR / 2]
        waves = np.column_stack([np.ones(len(days)), np.cos(angles), np.sin(angles)])
        self._waves = np.linalg.qr(waves)[0][:, 1:].astype(np.float32)

    def judge(self, values: np.ndarray, known: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pixel of the complete `values` (date, pixel): whether it has seasons, and its noise's robust sd.

        Filled values lack noise, so the `observed` ones decide; where those are too few, all that are `known`.
        """
        counted = np.where(observed.sum(axis=0) < FEWEST_DATES, known, observed)
        centred = values - values.mean(axis=0)
        share, chance = self._unexplained(centred, counted)
        recurs = ((self._waves.T @ centred) ** 2).sum(axis=0) >= _RECURRING * (centred**2).sum(axis=0)
        seasonal = (chance < _SIGNIFICANCE) & (share <= np.where(recurs, _NOISY, _CLEAR))
        if self._coarse:
            ordered = np.sort(centred, axis=0)
            quiet = ordered[: round(0.4 * len(ordered))]
            seasonal |= ordered[int(0.85 * len(ordered))] - quiet.mean(axis=0) > _CONTRAST * quiet.std(axis=0)
        residuals = np.where(counted, np.abs(centred - self._flexible(centred)) / self._residual_scale, np.nan)
        return seasonal & (counted.sum(axis=0) >= FEWEST_DATES), robust.MAD_TO_SD * robust.median(residuals, axis=0)

    def _unexplained(self, values: np.ndarray, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share of the variance that the stiff spline leaves as noise, and the F test's p against a constant."""
        count = counted.sum(axis=0)
        mean = (values * counted).sum(axis=0) / count.astype(np.float32)
        total = ((values - mean) ** 2 * counted).sum(axis=0, dtype=float)
        residual = ((values - self._stiff(values)) ** 2 * counted).sum(axis=0, dtype=float)
        freedom = np.clip((self._stiff_freedom * counted).sum(axis=0), 0.5, np.maximum(count - 2, 0.5))
        noise, fitted = np.maximum(residual / freedom, 1e-100), np.maximum(count - 1 - freedom, 1)
        chance = special.fdtrc(fitted, freedom, np.maximum(total - residual, 0) / fitted / noise)
        return noise * (count - 1) / np.maximum(total, 1e-100), chance
