"""Conversion between a cube and the data matrices of the iteration."""

from __future__ import annotations

import numpy as np

from ...model.dates.timeline import Timeline
from ...model.series import Cube
from ...numerics import robust
from ...numerics.climatology import means_by_channel
from ...numerics.infill import fill_images, fill_linear

# The regular axis has at most about this many steps for each date, long holes aside.
_STEPS_PER_DATE = 2.5
# A pixel observed fewer times than this, and far less often than most, has too few values to estimate its loadings.
_RARELY = 6


def regular_step(timeline: Timeline) -> float:
    """Days in a step of the regular axis: the usual short interval, unless that would leave the axis mostly empty."""
    intervals = np.diff(timeline.days)
    if not len(intervals):
        return 1.0
    usual = np.minimum(intervals, 4 * np.quantile(intervals, 0.75)).mean()
    return float(max(np.sort(intervals)[len(intervals) // 4], usual / _STEPS_PER_DATE))


def slots(days: np.ndarray, step: float, window: int) -> np.ndarray:
    """The step of the regular axis that each date takes.

    Intervals are rounded one by one, so no two dates share a step, and composites that restart each year stay evenly
    spaced. An interval longer than the window is shortened to it, since no lagged vector spans a longer one.
    """
    intervals = np.clip(np.rint(np.diff(days) / step), 1, window)
    return np.concatenate([[0], np.cumsum(intervals)]).astype(int)


class DataMatrix:
    """The pixels and channels of a cube as centred, scaled columns on a regular time axis.

    `values` and `start`, the gaps' initial values, are (problem, step, column): one problem with every column or, if
    `single`, a problem for each. With `lean`, rarely observed pixels are left out and interpolated from their
    neighbours. With `plain`, a column is centred on its simple mean, not adjusted for the dates that observed it.
    """

    def __init__(
        self, cube: Cube, step: float, window: int, scales: np.ndarray, single: bool, lean: bool, plain: bool
    ) -> None:
        self._single, self._scales = single, scales[:, None, None]
        self.slots = slots(cube.timeline.days, step, window)
        counts = np.count_nonzero(np.isfinite(cube.values), axis=0)
        usual = np.nan_to_num(robust.median(np.where(counts > 0, counts, np.nan).reshape(len(counts), -1)))
        self._own = counts > (np.minimum(_RARELY - 1, usual / 4)[:, None, None] if lean else 0)

        if single:
            self._centre = robust.mean(cube.values, axis=0)
        else:
            self._centre, levels = means_by_channel(cube)
            if plain:
                self._centre = np.where(counts > 0, robust.mean(cube.values, axis=0), self._centre)
        channel = np.nonzero(self._own)[0]
        columns = cube.values.reshape(len(cube.values), -1).compress(self._own.ravel(), axis=1)
        columns -= self._centre[self._own]
        columns /= scales[channel]
        columns = self._on_axis(columns)
        axis = np.arange(len(columns))
        if single:
            self.values, self.start = columns.T[..., None], fill_linear(columns, axis).T[..., None]
        else:
            levels = np.stack([np.interp(axis, self.slots, dates) for dates in levels.T], axis=1) / scales
            levels = levels.astype(np.float32)
            self.values, self.start = columns[None], (levels[:, channel] if len(scales) > 1 else levels)[None]

    def _on_axis(self, columns: np.ndarray) -> np.ndarray:
        if self.slots[-1] + 1 == len(columns):
            return columns
        regular = np.full((self.slots[-1] + 1, columns.shape[1]), np.nan, np.float32)
        regular[self.slots] = columns
        return regular

    def images(self, model: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """A `model` shaped like `values` as (date, channel, row, column) in physical units, on the listed dates."""
        columns = (model[..., 0].T if self._single else model[0])[self.slots[dates]]
        if self._own.all():
            anomalies = columns.reshape(len(dates), *self._own.shape)
        else:
            anomalies = np.full((len(dates), *self._own.shape), np.nan, np.float32)
            anomalies[:, self._own] = columns
            if not self._single:
                anomalies = fill_images(anomalies)
        anomalies *= self._scales
        anomalies += self._centre
        return anomalies
