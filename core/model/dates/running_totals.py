"""Running totals, such as ERA5-Land's rain, turned into the total of each step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .periods import SECOND, Periods, TimeMeaning
from .timeline import Timeline

# Packing into 16 bits moves a value by less than this share of the largest.
_ROUNDING = 1e-4
# A reset is detected where more than this share of the non-zero pixels has fallen.
_FALLEN = 0.5
# Totals of single steps fall as often as they rise. This many rises with so small a share of falls are not chance.
_FEWEST_RISES, _STRAY_FALLS = 12, 0.02


@dataclass(frozen=True, eq=False)
class RunningTotal:
    """De-accumulation. `restarts` marks the first date after each reset, `lost` those whose step total is unknown."""

    periods: Periods
    restarts: np.ndarray
    lost: np.ndarray
    rounding: float

    @classmethod
    def of(cls, sample: np.ndarray, timeline: Timeline, periods: Periods, daily: bool = False) -> RunningTotal:
        """Detect the resets from a `sample` (date, ...) of pixels. A `daily` total is known to reset at midnight UTC.

        Steps of less than a day are stamped at their end, since a running total is what has accumulated so far.
        """
        sample, times = sample.reshape(len(sample), -1), timeline.days
        size = np.abs(sample)
        rounding = _ROUNDING * float(np.nanmax(size, initial=0))
        held = size[:-1] > rounding
        fell = (held & (size[1:] < size[:-1] - rounding)).sum(axis=1) > _FALLEN * (held & (size[1:] >= 0)).sum(axis=1)
        restarts = np.append(False, fell)
        if not timeline.dated or (timeline.step >= 1 and not daily):
            lost = np.append(False, periods.start[1:] > periods.end[:-1] + SECOND) & timeline.dated
            start, end = periods.start, periods.end
        else:
            step, clock = min(timeline.step, 1), np.rint(times % 1 / SECOND)
            hours = np.unique(clock[restarts])
            start, end = times - step, times
            lost = np.diff(times, prepend=start[0]) > 1.5 * step
            if daily or len(hours) == 1:
                # Resets go by the clock, as the one after a dry day shows no fall.
                origin = 0 if daily else hours[0] * SECOND - step
                began = np.ceil(times - origin - SECOND / 2) - 1 + origin
                restarts = np.diff(began, prepend=-np.inf) > 0
                lost = np.where(restarts, times - began > 1.5 * step, lost)
                return cls(_totals(np.maximum(start, began), end, step), restarts, lost, rounding)
        # The first value's accumulation time is unknown, so it is kept only if no larger than the largest step's.
        steps = np.abs(np.where(restarts[1:, None], sample[1:], np.diff(sample, axis=0)))
        lost[0] = np.nansum(size[0]) > 1.001 * np.nansum(steps, axis=1).max(initial=0)
        restarts[0] = True
        rule = periods.rule if start is periods.start else ""
        return cls(_totals(start, end, timeline.step, rule), restarts, lost, rounding)

    def increments(self, values: np.ndarray, dates: range) -> np.ndarray:
        """The step totals on consecutive `dates`. `values` begin with the date before them, if there is one."""
        own = values[len(values) - len(dates) :]
        before = values[:-1] if len(values) > len(dates) else np.concatenate([np.zeros_like(own[:1]), own[:-1]])
        part = slice(dates.start, dates.stop)
        totals = np.where(self.restarts[part].reshape(-1, *[1] * (own.ndim - 1)), own, own - before)
        totals[(totals < 0) & (totals > -self.rounding) & (own > -self.rounding)] = 0
        totals[self.lost[part]] = np.nan
        return totals


def accumulates_daily(sample: np.ndarray, timeline: Timeline) -> bool | None:
    """Whether some pixels' amounts (date, ...) only ever grow between two midnights; None if they cannot tell."""
    size = np.abs(sample.reshape(len(sample), -1))
    same_day = np.diff(np.ceil(timeline.days - SECOND / 2)) == 0
    changes, rounding = np.diff(size, axis=0)[same_day], _ROUNDING * np.nanmax(size, initial=0)
    rises, falls = ((sign * changes > rounding).any(axis=1).sum() for sign in (1, -1))
    if np.count_nonzero(changes < -rounding) > _STRAY_FALLS * np.count_nonzero(changes > rounding) and falls > 1:
        return False
    return True if rises >= _FEWEST_RISES else None


def _totals(start: np.ndarray, end: np.ndarray, step: float, rule: str = "") -> Periods:
    return Periods(start, end, rule or f"the {24 * step:.3g} h up to each image's time", TimeMeaning.TOTAL)
