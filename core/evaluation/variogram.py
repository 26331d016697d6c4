"""The temporal variogram of a pixel's values, and from it the error of a fill far in time from any observation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.dates.timeline import Timeline
from ..numerics import robust

_MOST_CELLS, _LAGS_TO_A_DOUBLING, _FEWEST_PAIRS = 200_000, 2, 5


@dataclass(frozen=True, eq=False)
class TimeVariogram:
    """`squares` (channel, lag) are mean squared differences between values `lags` days apart, made non-decreasing.

    `cycle` is that between values a year apart, or a day in an hourly series; infinite where it could not be measured.
    """

    lags: np.ndarray
    squares: np.ndarray
    cycle: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, timeline: Timeline) -> TimeVariogram:
        """Estimate it from `values` (date, channel, row, column)."""
        count, channels = values.shape[:2]
        pixels = values.reshape(count, channels, values.shape[2] * values.shape[3])
        pixels = pixels[..., np.isfinite(pixels).any(axis=(0, 1))]
        pixels = pixels[..., robust.thinned(pixels.shape[2], max(_MOST_CELLS // max(count * channels, 1), 1))]
        days, step = timeline.days, timeline.step

        def mean_square(lag: float, tolerance: float) -> np.ndarray:
            later = np.searchsorted(days, days + lag - tolerance).clip(0, max(count - 1, 0))
            paired = np.flatnonzero(np.abs(days[later] - days - lag) <= tolerance)
            squares = (pixels[later[paired]] - pixels[paired]) ** 2
            pairs = np.isfinite(squares).sum(axis=(0, 2))
            return np.where(pairs >= _FEWEST_PAIRS, np.nansum(squares, axis=(0, 2)) / np.maximum(pairs, 1), np.nan)

        doublings = np.log2(max(np.ptp(days) / step, 1)) if count else 0
        lags = step * 2 ** np.arange(0, doublings + 0.01, 1 / _LAGS_TO_A_DOUBLING)
        squares = np.fmax.accumulate([np.zeros(channels), *(mean_square(lag, 0.2 * lag) for lag in lags)]).T
        cycle = mean_square(timeline.period, min(step, timeline.period / 20)) if timeline.period else np.nan
        return cls(np.append(0, lags), squares, np.nan_to_num(np.broadcast_to(cycle, channels), nan=np.inf))

    def error(self, since: np.ndarray, until: np.ndarray, seen_before: np.ndarray) -> np.ndarray:
        """The error sd (channel, cell) of linear interpolation between values `since` and `until` days away.

        With D the mean squared difference and u the share of the way, its square is (1 - u) D(since) + u D(until) -
        u (1 - u) D(since + until). One of the two may be infinite. Where the season was `seen_before`, the variance is
        capped at half of `cycle`, which is about that of predicting by the mean of the other years.
        """
        share = np.where(np.isinf(since), 1, np.where(np.isinf(since), 0, since) / (since + until))
        early, late, whole = (
            np.array([np.interp(lags, self.lags, squares) for squares in self.squares])
            for lags in (since, until, since + until)
        )
        line = np.maximum((1 - share) * early + share * late - share * (1 - share) * whole, 0)
        return np.sqrt(np.where(seen_before, np.minimum(line, self.cycle[:, None] / 2), line))
