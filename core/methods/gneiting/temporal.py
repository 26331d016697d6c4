"""A covariance in time alone, for the levels of dates and for their patterns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model import work
from ...model.dates.timeline import Timeline

# The fit inverts a matrix of this many dates: ten years of 16-day composites, or ten days of hourly images.
_MOST_DATES = 240
# Neighbours are sought among this many dates on each side, which is over a year of daily images.
_REACH = 400
_TICKS_A_STEP, _MOST_TICKS = 8, 300_000


class _Term(NamedTuple):
    """exp(-u / memory), times (1 + u / memory) if smooth, times exp(-sharpness * sin^2(pi u / period))."""

    memory: float
    smooth: bool = False
    sharpness: float = 0.0
    period: float = 1.0

    def at(self, lags: np.ndarray) -> np.ndarray:
        exponent = scaled = lags / self.memory
        if self.sharpness:
            exponent = scaled + self.sharpness * np.sin(np.pi / self.period * lags) ** 2
        # The bound keeps clear of subnormal numbers, which are slow.
        decay = np.exp(-np.minimum(exponent, 60))
        return decay * (1 + scaled) if self.smooth else decay


class TemporalCovariance(NamedTuple):
    """A sum of decaying and quasi-periodic terms with these `variances`, plus `noise` that no two dates share."""

    terms: tuple[_Term, ...]
    variances: tuple[float, ...]
    noise: float

    @classmethod
    def fit(cls, timeline: Timeline, usable: np.ndarray, replicates: np.ndarray) -> TemporalCovariance:
        """Maximum likelihood fit to series (date, replicate) of variance about 1, on the dates marked `usable`.

        Each variance is multiplied in turn by sqrt(tr(K^-1 T K^-1 S) / tr(K^-1 T)), for its term T, the whole
        covariance K and the scatter S, which raises the likelihood and keeps it positive.
        """
        step, period = timeline.step, timeline.period
        terms = [_Term(step * steps) for steps in (2, 8, 32, 1e4)] + [_Term(step * s, True) for s in (1.5, 5)]
        if period and timeline.span > 1.2 * period and period > 3 * step:
            terms += [_Term(period * cycles, False, sharp, period) for cycles in (2, 50) for sharp in (1, 6)]
        dates = np.flatnonzero(usable)
        dates = dates[max(len(dates) - _MOST_DATES, 0) // 2 :][:_MOST_DATES]
        lags = np.abs(timeline.days[dates, None] - timeline.days[dates])
        parts = np.stack([*(term.at(lags) for term in terms), np.eye(len(dates))]).reshape(len(terms) + 1, -1)
        variances = np.full(len(parts), 1 / len(parts))
        series = replicates[dates].astype(float)
        scatter = series @ series.T / max(series.shape[1], 1)
        # Few dates carry little information, so they get fewer iterations from the start of equal variances.
        for _ in range(min(len(dates) - 2, 25) if scatter.any() else 0):
            work.checkpoint()
            inverse = np.linalg.inv((variances @ parts).reshape(lags.shape))
            variances *= np.sqrt((parts @ (inverse @ scatter @ inverse).ravel()).clip(0) / (parts @ inverse.ravel()))
            variances[-1] = max(variances[-1], 1e-4)
        kept = np.flatnonzero(variances[:-1] > 1e-3 * variances[:-1].max())
        return cls(tuple(terms[i] for i in kept), tuple(variances[kept]), float(variances[-1]))

    def at(self, lags: np.ndarray) -> np.ndarray:
        """The covariance without the noise."""
        # Single precision is several times as fast, and its rounding is far below the least `noise`.
        lags = np.abs(lags).astype(np.float32)
        return sum((float(v) * term.at(lags) for term, v in zip(self.terms, self.variances)), np.zeros(lags.shape))


class DateCovariances:
    """A `TemporalCovariance` among the dates of one timeline, which are looked up for every date that is predicted."""

    def __init__(self, model: TemporalCovariance, timeline: Timeline) -> None:
        # Times are rounded to multiples of `tick` days, so that one table holds every lag.
        tick = max(min(timeline.step / _TICKS_A_STEP, 1), timeline.span / _MOST_TICKS)
        self._ticks = np.rint((timeline.days - timeline.days[0]) / tick).astype(np.int64)
        self._table, self._noise = model.at(tick * np.arange(self._ticks[-1] + 1)), model.noise

    def nearest(self, date: int, reliability: np.ndarray, most: int) -> np.ndarray:
        """Up to `most` other dates, by least semivariance from `date` over the root of `reliability` (0 excludes)."""
        others = np.flatnonzero(reliability > 0)
        middle = int(np.searchsorted(others, date))
        others = others[max(middle - _REACH, 0) : middle + _REACH]
        others = others[others != date]
        unlike = self._table[0] + self._noise - self._table[np.abs(self._ticks[others] - self._ticks[date])]
        return others[np.argsort(unlike / np.sqrt(reliability[others]), kind="stable")[:most]]

    def weights(self, date: int, others: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
        """Ordinary kriging from `others`, whose values have the variances `errors`: the weights and the variance."""
        ticks = self._ticks[others]
        towards = self._table[np.abs(ticks - self._ticks[date])]
        among = self._table[np.abs(ticks[:, None] - ticks)] + np.diag(self._noise + errors)
        simple, even = np.linalg.solve(among, np.column_stack([towards, np.ones(len(ticks))])).T
        weights = simple + even * (1 - simple.sum()) / even.sum()
        return weights, float(self._table[0] + self._noise - 2 * weights @ towards + weights @ among @ weights)
