"""The probability that a single value is a spike: unlike both its pixel's other dates and the pixels next to it.

Let r be a value less its prediction from the pixel's other dates, and d be r less its eight neighbours' mean r.
Weather and change are shared by neighbours and cancel in d. A good d follows Student's t about 0, with a scale that
rises where the image is rough, and a bad one a wider t about plus or minus some size. That size, its spread and the
share of bad values are learnt by expectation-maximisation, so the threshold settles between the two groups.

The constants were set on MODIS temperature with planted outliers, and on clean series of several kinds.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model import work
from ..model.series import Cube
from ..model.settings import OutlierRule, Side
from ..numerics import robust
from ..numerics.infill import neighbour_sums
from .pooling import box_sums, date_chunks, median_of_three, zeroed
from .temporal import ENOUGH_DATES, lasting_part, leave_one_out
from .weather import robust_levels

# Iterations. Where over this share are spikes, some lie side by side and mask each other, and it takes more.
_ROUNDS, _CROWDED_ROUNDS, _CROWDED = 1, 4, 0.002
# Candidates for a pixel's random-walk variance per step, over its noise's: from temperature's to a crop's.
_DRIFTS = (0.03, 0.3, 2.0)
# In multiples of the scale: the least d that is tested, the d above which a value has no weight in predicting others,
# and the least centre of the spikes' mixture component.
_CANDIDATE, _SUSPECT, _SMALLEST = 2.5, 4.0, 10.0
# The local scale is the mean absolute d in this box, shrunk to the series' own with the weight of this many values.
_BOX, _USUAL = 5, 14.0
# The prior share of large spikes of any size, however clean the series looks.
_RAREST = 2e-3


class _Departures(NamedTuple):
    """r; d; the weight of the neighbours; and half of the ground's own change from the dates before to those after."""

    residuals: np.ndarray
    departures: np.ndarray
    neighbour_weight: np.ndarray
    change: np.ndarray


class SpikeModel:
    """The spike mixture of one channel. `fit` takes an overview of all dates, and crops at the resolution to judge.

    With `lone`, a departure that the pixels around share is a patch of snow, flood or rain, and no spike.
    """

    def __init__(self, channel: int, rule: OutlierRule, lone: bool) -> None:
        self._channel, self._rule, self._lone = channel, rule, lone
        self._share, self._size, self._spread = 0.0, 1.0, 1.0

    def fit(self, overview: Cube, crops: Sequence[Cube]) -> None:
        images = overview.values[:, self._channel]
        self._step = overview.timeline.step
        self._in_time = np.count_nonzero(np.isfinite(images).any(axis=(1, 2))) >= ENOUGH_DATES
        self._levels = robust_levels(images, overview.timeline.days)[:, None, None]
        # A flat or saturated area must not make spikes of ripples.
        variation = _mean_size(images.ravel() - self._levels.mean())
        self._floor = np.float32(0.01 * variation + 1e-6 * np.abs(self._levels).max() + 1e-15)
        series = [self._anomalies(crop) for crop in crops]
        rough = [self._rough_departures(values) for values in series]
        self._rough_spread = np.maximum(np.float32(robust.overall_spread(_joined(rough))), self._floor)
        weights, restless = (list(column) for column in zip(*map(self._first_guess, rough)))
        # Runs of spikes pass for lasting change at first, and would favour too large a drift.
        strict = (np.abs(rough[0]) <= _SUSPECT * self._rough_spread).astype(np.float32)
        self._drift = self._choose_drift(series[0], strict, crops[0].timeline.days)
        for _ in range(_CROWDED_ROUNDS - 1):
            work.checkpoint()
            found = list(map(self._departures, series, weights, crops))
            good = _joined(weights) > 0.5
            residuals, departures = _joined([f.residuals for f in found]), _joined([f.departures for f in found])
            self._alone, self._noise = (
                np.maximum(_mean_size(part[good]), self._floor) for part in (residuals, departures)
            )
            scales = list(map(self._scale, found, weights, restless))
            self._fit_mixture(departures, _joined(scales))
            if self._share <= _CROWDED:
                break
            weights = [self._guides(f, scale, self._chance(f.departures, scale)) for f, scale in zip(found, scales)]

    def judge(self, cube: Cube, trusted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability of a spike, and d, each (date, row, column). Only `trusted` values predict others."""
        values, threshold = self._anomalies(cube), self._rule.threshold
        weights, restless = self._first_guess(self._rough_departures(np.where(trusted, values, np.float32(np.nan))))
        for _ in range(_CROWDED_ROUNDS if self._share > _CROWDED or threshold else _ROUNDS):
            work.checkpoint()
            found = self._departures(values, weights, cube)
            scale = self._scale(found, weights, restless)
            chance, departures = self._chance(found.departures, scale), found.departures
            if threshold:
                # A value between the ground before a change and the ground after it departs from neither.
                allowed = np.maximum(found.change - self._noise, 0)
                departures = departures - np.clip(departures, -allowed, allowed)
                chance = np.maximum(chance, np.abs(departures) > threshold)
            weights, residuals = trusted * self._guides(found, scale, chance), found.residuals
            del found, scale
        if self._lone and not threshold:
            cells = np.nonzero(chance)
            # Among crowded spikes, two neighbours are alike by chance.
            chance[cells] *= _alike_around(residuals, departures, cells) < 2 + (self._share > _CROWDED)
        if self._rule.side != Side.BOTH:
            chance *= self._rule.departure(departures) > 0
        return chance, departures

    def _anomalies(self, cube: Cube) -> np.ndarray:
        return cube.values[:, self._channel] - self._levels[cube.origin[0] : cube.origin[0] + len(cube.values)]

    def _rough_departures(self, values: np.ndarray) -> np.ndarray:
        """A robust first estimate of d, from medians in time and space."""
        if values[0].size == 1:
            return values - median_of_three(values, 0)
        residuals = values - robust.median(values[robust.thinned(len(values), 30)], axis=0) if self._in_time else values
        residuals = np.where(np.isnan(residuals), values, residuals)
        return residuals - median_of_three(median_of_three(residuals, 1), 2)

    def _first_guess(self, rough: np.ndarray) -> tuple[np.ndarray, np.ndarray | np.float32]:
        """First weights, 0 for suspect values; and each pixel's least scale, which is high on shores."""
        if not self._in_time or len(rough) < ENOUGH_DATES:
            return (np.abs(rough) <= _SUSPECT * self._rough_spread).astype(np.float32), self._floor
        some = np.abs(rough[robust.thinned(len(rough), 30)])
        counts = np.isfinite(some).sum(axis=0).astype(np.float32)
        restless = np.maximum(np.nan_to_num(robust.median(some, axis=0)) * counts / (counts + 10), self._floor)
        limit = _SUSPECT * np.maximum(self._rough_spread, np.float32(robust.MAD_TO_SD) * restless)
        return (np.abs(rough - lasting_part(rough)) <= limit).astype(np.float32), restless

    def _choose_drift(self, values: np.ndarray, weights: np.ndarray, days: np.ndarray) -> float:
        """The one of `_DRIFTS` that gives the smallest absolute d, in five rows around the best observed one."""
        row = max(int(np.argmax(weights.sum(axis=(0, 2)))) - 2, 0)
        values, weights = np.nan_to_num(values[:400, row : row + 5]), weights[:400, row : row + 5]

        def error(drift: float) -> float:
            residuals = values - leave_one_out(values, weights, days[:400], drift / self._step).expected
            return float((weights * np.abs(residuals - _mean_around(residuals, weights)[0])).sum())

        return min(_DRIFTS, key=error)

    def _departures(self, values: np.ndarray, weights: np.ndarray, cube: Cube) -> _Departures:
        residuals, change = values, np.zeros_like(values)
        if self._in_time:
            around = leave_one_out(zeroed(values), weights, cube.timeline.days, self._drift / self._step)
            residuals, change = values - around.expected, np.abs(around.after - around.before) / 2
            residuals[around.alone] = np.nan
            del around
        nearby, neighbour_weight = _mean_around(zeroed(residuals), weights * np.isfinite(residuals))
        return _Departures(residuals, residuals - nearby, neighbour_weight, change)

    def _scale(self, found: _Departures, weights: np.ndarray, restless: np.ndarray | np.float32) -> np.ndarray:
        """Each cell's scale of d. For Student's t with 4 degrees of freedom, that is the mean absolute value."""
        scale = np.empty_like(weights)
        for dates in date_chunks(scale.shape):
            sizes, counts = weights[dates] * zeroed(np.abs(found.departures[dates])), weights[dates]
            local = (box_sums(sizes, _BOX) - sizes + _USUAL * self._noise) / (box_sums(counts, _BOX) - counts + _USUAL)
            # With no neighbour to share it, the weather stays in d.
            unshared = self._alone / (1 + 2 * found.neighbour_weight[dates])
            scale[dates] = np.sqrt(np.maximum(local, restless) ** 2 + unshared**2 + (found.change[dates] / 2) ** 2)
        return scale

    def _chance(self, departures: np.ndarray, scale: np.ndarray) -> np.ndarray:
        chance, sizes = np.zeros(scale.shape, np.float32), np.abs(departures)
        cells = sizes > _CANDIDATE * scale
        chance[cells] = self._posterior(sizes[cells], scale[cells])[0]
        return chance

    def _guides(self, found: _Departures, scale: np.ndarray, chance: np.ndarray) -> np.ndarray:
        """The next weights: 0 for spikes and for suspect values, so that a missed spike does not mask the next."""
        limit = np.minimum(_SUSPECT * scale, np.float32(self._size / 2 if self._share > _CROWDED else np.inf))
        return ((chance < 0.5) & (np.abs(found.departures) <= limit)).astype(np.float32)

    def _posterior(self, sizes: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior probability that each is a spike of any kind, and that it is of the fitted spike component."""
        good = (1 - self._share) * _student(sizes, scale)
        group = self._share / 2 * _student(sizes - np.float32(self._size), np.hypot(scale, np.float32(self._spread)))
        # Spikes of any size are log-uniform over five units of the logarithm, on either side.
        other = _RAREST / 10 / np.maximum(sizes, np.float32(self._size))
        total = good + group + other
        return (group + other) / total, group / total

    def _fit_mixture(self, departures: np.ndarray, scale: np.ndarray) -> None:
        count, cells = np.count_nonzero(np.isfinite(departures)), np.abs(departures) > _CANDIDATE * scale
        sizes, scale = np.abs(departures[cells]), scale[cells]
        least = float(_SMALLEST * self._noise)
        members = (sizes > 2 * _SUSPECT * scale).astype(float)
        for _ in range(6):
            self._share, self._size, self._spread = min(float(members.sum()) / (count + 1), 0.4), least, least / 3
            if members.sum() >= 1:
                self._size = max(robust.weighted_quantile(sizes, members, 0.5), least)
                spread = 1.35 * robust.weighted_quantile(np.abs(sizes - self._size), members, 0.5)
                # Part of that spread is the good values' own noise; and a small group is not known to be narrow.
                own = np.sqrt(max(spread**2 - float(self._noise) ** 2, 0))
                self._spread = float(own + self._size * 3 / (members.sum() + 9))
            members = self._posterior(sizes, scale)[1]


def _alike_around(residuals: np.ndarray, departures: np.ndarray, cells: tuple[np.ndarray, ...]) -> np.ndarray:
    """For each of the `cells`, how many of its eight neighbours have an r within half of its d from its own."""
    padded, (date, row, col) = np.pad(residuals, [(0, 0), (1, 1), (1, 1)], constant_values=np.nan), cells
    own, reach = residuals[cells], np.abs(departures[cells]) / 2
    alike = (np.abs(padded[date, row + down, col + across] - own) < reach for down, across in np.ndindex(3, 3))
    return sum(alike, np.full(len(own), -1))


def _student(sizes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The density of Student's t with 4 degrees of freedom."""
    tail = 1 / (1 + np.minimum(np.abs(sizes) / scale, 1e4) ** 2 / 4)
    return tail * tail * np.sqrt(tail) * (0.375 / scale)


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([part.ravel() for part in parts])


def _mean_size(values: np.ndarray) -> np.float32:
    return np.float32(np.nan_to_num(robust.mean(np.abs(values))))


def _mean_around(residuals: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of the eight neighbours, shrunk to 0 where they have no weight; and their total weight."""
    neighbour_weight = neighbour_sums(weights)
    return neighbour_sums(weights * residuals) / (neighbour_weight + np.float32(0.05)), neighbour_weight
