"""Predicting each value from its pixel's other dates, and filters in time. Arrays are float32 (date, row, column)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.dates.timeline import YEAR
from ..numerics.kalman import DIFFUSE, local_level_forecasts
from .pooling import date_chunks

#: With fewer dates than this, a pixel's own values cannot be told from its outliers.
ENOUGH_DATES = 4
# The cap on a prediction's standard deviation, in units of the noise, however far away the other dates are.
_MOST_INFLATION = 5.5
# A change can be confirmed only by dates on both sides. The scatter grows by up to the first factor as the larger of
# the two forecast variances nears the second: at the ends of a series, and before or after a long gap.
_ONE_SIDED, _FAR = 1.5, 12.0


class Neighbours(NamedTuple):
    """Each value as predicted from the dates `before` it, from those `after` it, and from both (`expected`).

    `inflation` is the standard deviation about `expected` in units of the noise. `alone` marks cells with no other
    date.
    """

    expected: np.ndarray
    before: np.ndarray
    after: np.ndarray
    inflation: np.ndarray
    alone: np.ndarray

    def on(self, dates: slice) -> Neighbours:
        return Neighbours(*(part[dates] for part in self))


def trust_of(probability: np.ndarray) -> np.ndarray:
    """A value's weight in predicting others: 1 up to a probability of 0.3, and 0 from 0.7 lest cloudy dates add up."""
    return np.clip(np.float32(1.75) - np.float32(2.5) * probability, 0, 1)


def leave_one_out(values: np.ndarray, weights: np.ndarray, days: np.ndarray, drift: float) -> Neighbours:
    """The two-filter smoother of a local level model, without each date's own value. See `local_level_forecasts`."""
    before, after, var_before, var_after = local_level_forecasts(values, weights, days, drift)
    # The variances' arrays are reused for the results.
    found = Neighbours(var_before, before, after, var_after, np.empty(values.shape, bool))
    for dates in date_chunks(values.shape):
        _combine(found.on(dates))
    return found


def _combine(found: Neighbours) -> None:
    """Combine the forecasts by inverse variance, in place. On entry `expected` and `inflation` hold the variances."""
    var_before, before, after, var_after, alone = found
    first, last = var_before > DIFFUSE / 2, var_after > DIFFUSE / 2
    lopsided = np.minimum(np.maximum(var_before, var_after) / np.float32(_FAR), 1)
    gain = var_before / (var_before + var_after)
    expected = np.add(before, gain * (after - before), out=found.expected)
    inflation = np.sqrt(1 + gain * var_after, out=found.inflation)
    inflation *= 1 + np.float32(_ONE_SIDED - 1) * lopsided * lopsided
    if (first | last).any():
        np.copyto(before, expected, where=first)
        np.copyto(after, expected, where=last)
    np.minimum(inflation, np.float32(_MOST_INFLATION), out=inflation)
    np.logical_and(first, last, out=alone)


def running_extremes(values: np.ndarray, days: np.ndarray, reach: float) -> np.ndarray:
    """(4, date, ...): the minimum and maximum over the `reach` days up to each date, then over those from it on.

    NaN is ignored.
    """
    starts, ends = np.searchsorted(days, days - reach), np.searchsorted(days, days + reach, "right")
    found = np.empty((4, *values.shape), np.float32)
    for date, (start, end) in enumerate(zip(starts, ends)):
        for side, part in ((0, values[start : date + 1]), (2, values[date:end])):
            found[side, date], found[side + 1, date] = np.fmin.reduce(part), np.fmax.reduce(part)
    return found


def sums_in_other_years(values: np.ndarray, days: np.ndarray, reach: float) -> np.ndarray:
    """Along axis 0, the sum of the finite `values` within `reach` days of each date's time of year, in other years."""
    # In a series of about a year, only the first and last dates have any.
    paired = _sums_in_other_years(np.ones(len(days)), days, reach) > 0
    if paired.all():
        return _sums_in_other_years(values, days, reach)
    sums = np.zeros(values.shape, np.float32)
    sums[paired] = _sums_in_other_years(values[paired], days[paired], reach)
    return sums


def _sums_in_other_years(values: np.ndarray, days: np.ndarray, reach: float) -> np.ndarray:
    # In whole hours, so that rounding cannot put a date in one window and not in the other.
    hours, year, half = np.rint(24 * days).astype(int), round(24 * YEAR), round(24 * reach)

    def window_sums(ordered: np.ndarray, times: np.ndarray, centres: np.ndarray) -> np.ndarray:
        sums = np.concatenate([np.zeros((1, *ordered.shape[1:])), np.cumsum(ordered, axis=0, dtype=float)])
        return sums[np.searchsorted(times, centres + half, "right")] - sums[np.searchsorted(times, centres - half)]

    phases = hours % year
    # The year is repeated at either end, for the windows that cross New Year.
    laid_out = np.concatenate([phases - year, phases, phases + year])
    order = np.argsort(laid_out)
    order = order[(laid_out[order] >= -half) & (laid_out[order] <= year + half)]
    all_years = window_sums(values[order % len(days)], laid_out[order], phases)
    return (all_years - window_sums(values, hours, hours)).astype(np.float32)


def upper_envelope(values: np.ndarray, days: np.ndarray, reach: float) -> np.ndarray:
    """The lower of the highest value within `reach` days before each date and the highest within as many after it.

    Dips shorter than `reach` are filled in, and steps stay where they are. NaN is passed over.
    """
    starts, ends = np.searchsorted(days, days - reach), np.searchsorted(days, days + reach, "right")
    envelope = np.empty_like(values)
    for date, (start, end) in enumerate(zip(starts, ends)):
        before, after = np.fmax.reduce(values[start : date + 1]), np.fmax.reduce(values[date:end])
        envelope[date] = after if date == 0 else before if date == len(days) - 1 else np.minimum(before, after)
    return envelope


def lasting_part(values: np.ndarray) -> np.ndarray:
    """The part of each value that lasts three dates, of which one may be NaN: a morphological opening of each sign."""
    gaps = np.isnan(values).view(np.int8)
    enough = gaps[:-2] + gaps[1:-1] + gaps[2:] <= 1
    lowest, highest = (extreme(extreme(values[:-2], values[2:]), values[1:-1]) for extreme in (np.fmin, np.fmax))
    shared = (np.fmax(lowest, 0) + np.fmin(highest, 0)) * enough
    above, below = np.zeros((2, *values.shape), np.float32)
    for dates in (slice(None, -2), slice(1, -1), slice(2, None)):
        np.maximum(above[dates], shared, out=above[dates])
        np.minimum(below[dates], shared, out=below[dates])
    return above + below
