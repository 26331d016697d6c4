"""The days that each image has in each calendar period, and whether a pixel's values cover a period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.dates.periods import SECOND, Periods, overlaps
from ..model.dates.timeline import Timeline
from ..model.errors import InputError
from . import calendar

#: The longest gap allowed, as a share of the period. One 8-day composite may be absent from a month;
#: a 16-day composite may not.
WIDEST_GAP = 0.35
# What a series may lack of a period at its own start or end: these days, or this share. Eleven days of January move
# a year's mean temperature by under half a kelvin.
_CUT_DAYS, _CUT_SHARE = 11.0, 0.03
# An image stands in for absent neighbours up to half-way to the next one, but for no more than this many usual
# steps or days to each side. So one scene can represent its month, but not its season.
_REACH_STEPS, _REACH_DAYS = 3, 16.0


class Period(NamedTuple):
    """The images that overlap a period, with the days (date, 1) that each shares with it. `slot` is its place in the
    year, and `cut` says that the series begins or ends well inside it."""

    start: float
    end: float
    dates: np.ndarray
    days: np.ndarray
    slot: int
    cut: bool = False

    @property
    def year(self) -> int:
        return int(calendar.years_of(np.array(self.start)))


class PeriodWeights:
    """`periods` runs from the first to the last period that the series has a part in.

    For `totals`, a period needs every value. With `whole_only`, one that is cut counts as not covered, unless all are.
    """

    def __init__(
        self, timeline: Timeline, images: Periods, period: str, widest_gap: float, totals: bool, whole_only: bool
    ) -> None:
        self._widest_gap, self._totals, self._period, self._count = widest_gap, totals, period, len(timeline)
        images = images.disjoint() if images.extended and totals else images
        #: The days that each image stands for.
        self.lengths = images.lengths
        self._continuous = np.median(self.lengths) > 0.9 * timeline.step
        if self.lengths.max() <= 1 and not images.extended:
            # An hour or a scene belongs whole to the period of its time stamp.
            start = timeline.days if self.lengths.max() < 1 else images.start
            images, counted = Periods(start, start + self.lengths), Periods(timeline.days, timeline.days)
        else:
            counted = images
        self._reach = _reach(images, timeline.step)
        division = calendar.divide(period, images.start[0], images.end[-1])
        #: The usual length of a period, in days.
        self.step = float(np.median(np.diff(division.edges)))
        self.periods = self._periods(division, counted)
        whole = [one for one in self.periods if not one.cut and self.covers(one)]
        if not (whole_only and whole):
            self.periods = [one._replace(cut=False) for one in self.periods]

    def _periods(self, division: calendar.Division, images: Periods) -> list[Period]:
        edges = division.edges
        shared = overlaps(Periods(edges[:-1], edges[1:]), images)
        instants = images.start is images.end
        touched = np.flatnonzero(np.diff(shared.indptr))
        periods = []
        for number in range(touched[0], touched[-1] + 1) if len(touched) else ():
            entries, (start, end) = slice(*shared.indptr[number : number + 2]), edges[number : number + 2]
            dates = shared.indices[entries]
            days = self.lengths[dates] if instants else shared.data[entries]
            lacking = max(self._reach[0][0] - start, end - self._reach[1][-1])
            cut = lacking > max(_CUT_DAYS, _CUT_SHARE * (end - start))
            periods.append(Period(start, end, dates, days[:, None], int(division.slots[number]), cut))
        return [one for one in periods if one.slot != calendar.SKIPPED]

    def covers(self, period: Period) -> bool:
        """Whether a pixel with a value on every date covers it."""
        return bool(self.covered(period, np.ones((self._count, 1), bool))[0])

    def require_cover(self) -> list[Period]:
        """The periods that the dates cover, of which there must be one."""
        if covered := list(filter(self.covers, self.periods)):
            return covered
        raise InputError(
            f"INPUT is too short, or has too wide gaps, to cover any one period of '{self._period}'; "
            "choose a shorter PERIOD or 'all', or raise WIDEST_GAP."
        )

    def widest_gap(self, period: Period, known: np.ndarray) -> np.ndarray:
        """For each pixel of `known` (date, pixel), the most days of the period in a row that no value stands for."""
        known, length = known[period.dates], period.end - period.start
        start, end = (np.clip(side[period.dates, None] - period.start, 0, length) for side in self._reach)
        # For each image, and for the period's end: the time up to which the earlier values cover the period.
        reached = np.maximum.accumulate(np.where(known, end, 0), axis=0)
        before = np.concatenate([np.zeros((1, known.shape[1])), reached])
        return np.maximum(np.where(known, start - before[:-1], 0).max(axis=0, initial=0), length - before[-1])

    def covered(self, period: Period, known: np.ndarray) -> np.ndarray:
        """For each pixel of `known` (date, pixel), whether it has no wide gap in the period."""
        own, length = known[period.dates], period.end - period.start
        if self._totals and self._continuous:
            return (period.days * own).sum(axis=0) > length * (1 - 1e-4)
        enough = own.any(axis=0) & (self.widest_gap(period, known) <= self._widest_gap * length + SECOND)
        return enough & own.all(axis=0) if self._totals else enough & (not period.cut)

    def of(self, group: list[Period], known: np.ndarray, fewest: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The dates of some periods, their weights (date, pixel), and the pixels that cover at least `fewest`.

        A period with a wide gap is left out. That would bias a total low, so totals need all the periods.
        """
        dates = dates_of(group)
        weights, covered = np.zeros((len(dates), known.shape[1])), np.zeros(known.shape[1], int)
        for one in group:
            enough = self.covered(one, known)
            weights[np.searchsorted(dates, one.dates)] += one.days * (known[one.dates] & enough)
            covered += enough
        return dates, weights, covered >= (max(sum(map(self.covers, group)), 1) if self._totals else fewest)


def dates_of(group: list[Period]) -> np.ndarray:
    return np.unique(np.concatenate([one.dates for one in group] or [np.zeros(0, int)]))


def _reach(images: Periods, step: float) -> tuple[np.ndarray, np.ndarray]:
    middles = (images.start + images.end) / 2
    halves = np.minimum(np.diff(middles) / 2, max(step / 2, min(_REACH_STEPS * step, _REACH_DAYS)))
    before, after = np.append(step / 2, halves), np.append(halves, step / 2)
    return np.minimum(images.start, middles - before), np.maximum(images.end, middles + after)
