"""Removing and restoring the diurnal cycle, for overpasses days apart and at any hour, as from a space station.

value(t, pixel) = gain(pixel) x cycle(hour of t) + residual, and the method fills the residual. It would otherwise take
the cycle for weather, and an empty date would get the mean of a noon and a night.
"""

from __future__ import annotations

import numpy as np

from ..model import work
from ..model.dates.timeline import YEAR
from ..model.findings import Finding, Paragraph
from ..model.method import Method, Prediction
from ..model.series import Cube, Sample
from ..numerics import robust
from ..numerics.climatology import fourier_basis, means_by_channel
from .wrapping import Wrapper

# Observed dates that each term of the regression needs.
_DATES_PER_TERM = 4
# The cycle must explain this share of the variance that the seasons leave in the dates' levels.
_EXPLAINED = 0.3
# A pixel's gain is shrunk towards 1 with the weight of this many dates.
_PRIOR_DATES = 0.5


class DailyCycle(Wrapper):
    """The cycle is one or two harmonics of the dates' levels, fitted beside a trend and, over half a year, a season."""

    def __init__(self, inner: Method) -> None:
        super().__init__(inner)
        self._coefficients: np.ndarray | None = None

    def fit(self, sample: Sample) -> None:
        overview = sample.overview
        seen = np.isfinite(overview.values).any(axis=(1, 2, 3))
        days, levels = overview.timeline.days[seen], means_by_channel(overview)[1][seen]
        slow = _slow_terms(days)
        harmonics = min((len(days) // _DATES_PER_TERM - slow.shape[1]) // 2, 2)
        basis = np.column_stack([fourier_basis(days, 1, max(harmonics, 1))[:, 1:], slow])
        with_cycle, without = (np.linalg.lstsq(terms, levels, rcond=0.02)[0] for terms in (basis, slow))
        left, before = (np.sum((levels - terms @ fit) ** 2) for terms, fit in ((basis, with_cycle), (slow, without)))
        spare = len(days) - basis.shape[1]
        if spare > 2 and left / spare < (1 - _EXPLAINED) * before / (len(days) - slow.shape[1]):
            self._coefficients = with_cycle[: -slow.shape[1]]
            work.note("The passes are at many hours of the day, so their daily cycle is filled as well.")
            sample = sample.mapped(lambda cube: cube.with_values(cube.values - self._cycle(cube)))
        self.inner.fit(sample)

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        if self._coefficients is None:
            return self.inner.predict(cube, wanted)
        cycle = self._cycle(cube)
        found = self.inner.predict(cube.with_values(cube.values - cycle), wanted)
        return Prediction(found.mean + cycle, found.sd, found.layers)

    def describe(self) -> list[Finding]:
        text = "A daily cycle, with a strength of its own in each pixel, was taken out first and added back after."
        return [*([] if self._coefficients is None else [Paragraph(text)]), *self.inner.describe()]

    def _cycle(self, cube: Cube) -> np.ndarray:
        coefficients, days = np.asarray(self._coefficients), cube.timeline.days
        shape = (fourier_basis(days, 1, len(coefficients) // 2)[:, 1:] @ coefficients)[..., None, None]
        pixels, levels = means_by_channel(cube)
        # Regress each pixel's residuals on the cycle: the slope is its gain less 1.
        rest = cube.values - pixels - levels[..., None, None]
        centred = np.where(np.isnan(rest), np.nan, shape).astype(np.float32)
        centred = np.nan_to_num(centred - robust.mean(centred, axis=0))
        ridge = _PRIOR_DATES * np.sum(coefficients**2, axis=0)[:, None, None] / 2 + 1e-30
        gain = 1 + (centred * np.nan_to_num(rest)).sum(axis=0) / ((centred**2).sum(axis=0) + ridge)
        return (shape * gain).astype(np.float32)


def _slow_terms(days: np.ndarray) -> np.ndarray:
    span = max(float(np.ptp(days)), 1e-9)
    seasonal = span > YEAR / 2 and len(days) >= 4 * _DATES_PER_TERM
    return np.column_stack([(days - days.mean()) / span, fourier_basis(days, YEAR, int(seasonal))])
