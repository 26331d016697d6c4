"""Resampling in time, from the instants that a method worked on to those that were asked for.

A method repairs the input's dates, and a shape-preserving cubic (PCHIP) interpolates the result, so the work grows with
the output and not with a cube full of blank dates. Only inside a long break in the input does the method itself predict
a new date, since it models the seasons and the hours of the day.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..evaluation.interpolation import InterpolationError
from ..model import work
from ..model.dates.periods import SECOND, Periods, TimeMeaning, image_periods
from ..model.dates.timeline import Timeline
from ..model.settings import Flag
from ..numerics.pchip import bracket, pchip, pchip_slopes
from .merging import Block
from .transforms import Transform

# A break of more than this many usual steps is too long to interpolate between its two ends.
_LONG_HOLE = 4.5
CHUNK_CELLS = 2_000_000

#: The last dates of a window's block, which the curve through its next block starts from.
Tail = list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The `output` dates, and the `working` dates on which the method runs.

    `times` is where each output date lies among those: on a scene's own time, if it names that scene's day. `reached`
    is false where that is too far outside the input, and `step` is the input's usual one.
    """

    output: Timeline
    working: Timeline
    times: np.ndarray
    reached: np.ndarray
    step: float

    @classmethod
    def of(cls, source: Timeline, output: Timeline) -> Schedule:
        days, times = source.days, _matched(source, output)
        reach = max(source.step, 1.0 if source.period != 1 else 0)
        reached = (times >= days[0] - reach) & (times <= days[-1] + reach)
        warn_of_unreached(output, reached)
        new = times[(times > days[0]) & (times < days[-1]) & ~np.isin(times, days)]
        if not source.varying_overpass_time:
            left = bracket(days, new)[0]
            apart = np.minimum(new - days[left], days[left + 1] - new) > source.step / 2
            new = new[apart & (days[left + 1] - days[left] > _LONG_HOLE * source.step)]
            new = new[np.unique((new - days[0] + SECOND) // source.step, return_index=True)[1]]
        return cls(output, Timeline(np.union1d(days, new)), times, reached, source.step)

    @property
    def periods(self) -> Periods:
        """The output's periods. Interpolated values are instants, whatever calendar their dates keep."""
        return image_periods(self.output, meaning=TimeMeaning.INSTANT)

    @property
    def needed(self) -> np.ndarray:
        """Which working dates any output date draws on."""
        days = self.working.days
        left, shares = bracket(days, self.times[self.reached])
        between = (shares > 0) & (shares < 1)
        used = np.append((left + shares)[~between].astype(int), left[between, None] + np.arange(-1, 3))
        return np.isin(np.arange(len(days)), used)

    @property
    def interpolates(self) -> bool:
        return not np.isin(self.times[self.reached], self.working.days).all()


def warn_of_unreached(output: Timeline, reached: np.ndarray) -> None:
    if not reached.all():
        work.warn(
            f"{np.count_nonzero(~reached):,} of OUTPUT_DATES lie outside the series, the first "
            f"{output[~reached].labels[0]}; they are left empty, as nothing is forecast."
        )


def _matched(source: Timeline, output: Timeline) -> np.ndarray:
    days, times = source.days, output.days
    left, shares = bracket(days, times)
    nearest = days[left + (shares > 0.5)]
    times = np.where(np.abs(nearest - times) < SECOND / 2, nearest, times)
    if source.period == 1 or source.varying_overpass_time:
        return times
    first = days[np.minimum(np.searchsorted(days, times), len(days) - 1)]
    whole_days = (times == np.floor(times)) & (np.diff(times, append=np.inf) >= 1)
    return np.where(whole_days & (np.floor(first) == times), first, times)


class Resampler:
    """Gives blocks on the output's dates, a few dates at a time.

    With `nearest`, as for classes, a date takes the values of the nearest one.
    """

    def __init__(
        self,
        schedule: Schedule,
        error: InterpolationError | None,
        transform: Transform,
        max_gap: float | None,
        nearest: bool = False,
    ) -> None:
        self._schedule, self._error, self._transform = schedule, error, transform
        self._max_gap, self._nearest = np.inf if max_gap is None else max_gap + 1e-7, nearest

    def blocks(self, block: Block, trusted: Block, tail: Tail) -> tuple[list[Callable[[], Block]], Tail]:
        """Calls that each make a block, and the `tail` to pass in with the window's next dates (empty at first).

        `trusted` is `block` with its distrusted values replaced, and new dates are interpolated from it.
        """
        arrays = [*_arrays(block), trusted.values, trusted.sd, *block.layers.values()]
        if tail:
            arrays = [np.concatenate(pair) for pair in zip(tail, arrays)]
        stop = block.dates.stop
        days = self._schedule.working.days[stop - len(arrays[0]) : stop]
        done, ready = self._ready(block.dates.start), self._ready(stop)
        curves = [arrays[5], *arrays[7:]] if self._schedule.interpolates and ready > done else []
        slopes = [pchip_slopes(curve, days) for curve in curves]
        size = max(CHUNK_CELLS // arrays[0][0].size, 1)
        chunks = (slice(start, min(start + size, ready)) for start in range(done, ready, size))
        # A cubic needs one date before its interval and one after.
        tail = [array[-3:].copy() for array in arrays]
        return [partial(self._chunk, block, dates, days, arrays, slopes) for dates in chunks], tail

    def _ready(self, known: int) -> int:
        """How many output dates can be made from the first `known` working dates."""
        days, times = self._schedule.working.days, self._schedule.times
        if known in (0, len(days)):
            return known and len(times)
        return int(np.searchsorted(times, days[max(known - 2, 0)]))

    def _chunk(
        self, block: Block, dates: slice, days: np.ndarray, arrays: list[np.ndarray], slopes: list[np.ndarray]
    ) -> Block:
        times, reached = self._schedule.times[dates], self._schedule.reached[dates]
        left, shares = bracket(days, times)
        closest = left + (shares > 0.5)
        original, values, sd, flags, distrusted = (array[closest] for array in arrays[:5])
        layers = [array[closest] for array in arrays[7:]]
        new = np.flatnonzero(days[closest] != times)
        original[new], distrusted[new] = np.nan, False
        if len(new) and slopes:
            values[new], sd[new] = self._between(times[new], days, arrays[5], arrays[6], slopes[0])
            for layer, curve, slope in zip(layers, arrays[7:], slopes[1:]):
                layer[new] = pchip(curve, slope, days, times[new])
        for array in (values, sd, *layers):
            array[~reached] = np.nan
        flags[new] = np.where(np.isnan(values[new]), np.uint8(Flag.EMPTY), np.uint8(Flag.FILLED))
        return Block(dates, block.window, original, values, sd, flags, dict(zip(block.layers, layers)), distrusted)

    def _between(
        self, times: np.ndarray, days: np.ndarray, values: np.ndarray, sd: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        left, shares = bracket(days, times)
        before, after = np.abs(times - days[left]), np.abs(days[left + 1] - times)
        outside = (shares == 0) | (shares == 1)
        weight = shares.astype(np.float32)[:, None, None, None]
        low, high = (sd[np.where(outside, left + shares.astype(int), end)] for end in (left, left + 1))
        inherited = low + weight * (high - low)
        if self._nearest or self._error is None:
            curve = values[left + (shares > 0.5)]
            own = np.minimum(weight, 1 - weight) * (values[left] != values[left + 1])
            curve[np.isnan(inherited)], spread = np.nan, np.maximum(inherited, own)
        else:
            curve = pchip(values, slopes, days, times)
            lags = np.where(outside, np.minimum(before, after), before * after / (before + after))
            # A filled end has the sensor's noise in its own error already.
            observed = (1 - weight) * (low == 0) + weight * (high == 0)
            # The noise was measured about midway, where that of the two ends averages out most.
            noisy = observed * (1 + weight**2 + (1 - weight) ** 2) / np.float32(1.5)
            own = self._transform.spread(curve, self._error.sd(lags, noisy))
            spread = np.hypot(inherited, own)
        missing = np.where(outside, np.minimum(before, after), before + after - self._schedule.step)
        curve[np.maximum(missing, 1e-6) > self._max_gap] = np.nan
        return curve, np.where(np.isnan(curve), np.float32(np.nan), spread)


def _arrays(block: Block) -> list[np.ndarray]:
    return [block.original, block.values, block.sd, block.flags, block.distrusted]
