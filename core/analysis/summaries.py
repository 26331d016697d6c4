"""Statistics of calendar periods, and anomalies, in which each image counts by the time that it stands for."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..model import work
from ..model.errors import InputError
from ..model.periods import SECOND, Periods, TimeMeaning, overlaps
from ..model.timeline import Timeline
from ..model.units import rate_in
from . import calendar
from .fill_errors import DRAWS, ErrorCorrelation
from .repaired import Pixels
from .run import Analysis, Estimates

#: The share of a period that may pass in one stretch with no value. One 8-day composite may be absent from a month,
#: and four months from a year; a 16-day composite or half a year may not.
WIDEST_GAP = 0.35
# An image stands in for absent neighbours up to half-way to the next one, but for no more than this many usual
# steps or days to each side. So one scene speaks for its month, and not for its season.
_REACH_STEPS, _REACH_DAYS = 3, 16.0
_DRAWS_AT_ONCE = 4


class Statistic(IntEnum):
    MEAN = 0
    MEDIAN = 1
    MINIMUM = 2
    MAXIMUM = 3
    SUM = 4
    STANDARD_DEVIATION = 5
    ANOMALY = 6
    STANDARDISED_ANOMALY = 7

    @property
    def word(self) -> str:
        return self.name.lower().replace("_", " ")


class _Period(NamedTuple):
    """The images that overlap a period, with the days (date, 1) that each shares with it."""

    start: float
    end: float
    dates: np.ndarray
    days: np.ndarray


class Summary(Analysis):
    """With w the days that an image shares with a period, and x its value:

        mean = sum(w x) / sum(w)
        sum = sum(x w / the image's own days), which keeps the total of composites that are totals themselves
        sum = sum(x w) / `rate_days` for a rate, such as mm/day, whose unit of time is that many days
        standard deviation = sqrt(sum(w (x - mean)^2) / (sum(w) - sum(w^2) / sum(w))), the sample's for equal w

    and the median is the value at half of the weight. An anomaly is x less the mean of the same period of the year
    over all years; standardised, it is divided by their standard deviation.

    `images` are the periods of the input. `timeline` and `periods` are those of the result.
    """

    def __init__(
        self,
        timeline: Timeline,
        images: Periods,
        period: str,
        statistic: Statistic,
        widest_gap: float = WIDEST_GAP,
        rate_days: float | None = None,
    ) -> None:
        self.statistic, self._widest_gap, self._days = statistic, widest_gap, timeline.days
        self._period = period
        self.keeps_quantity = statistic <= Statistic.MAXIMUM
        self._anomalies = statistic >= Statistic.ANOMALY
        self.follows_curve = statistic not in (Statistic.MINIMUM, Statistic.MAXIMUM, Statistic.SUM)
        self.periods, self._gathers = images, images.extended
        self._summed_days = np.full(len(images), rate_days) if rate_days else images.lengths
        images = images.disjoint() if images.extended and statistic == Statistic.SUM else images
        self._lengths = images.lengths
        self._continuous = np.median(self._lengths) > 0.9 * timeline.step
        if self._lengths.max() <= 1 and not images.extended:
            # An hour or a scene belongs whole to the period of its time stamp.
            start = timeline.days if self._lengths.max() < 1 else images.start
            images, counted = Periods(start, start + self._lengths), Periods(timeline.days, timeline.days)
        else:
            counted = images
        self._reach = _reach(images, timeline.step)
        division = calendar.divide(period, images.start[0], images.end[-1])
        if not self._anomalies and np.median(np.diff(division.edges)) < timeline.step / 2:
            raise InputError(
                f"PERIOD ({period}) is far shorter than the {timeline.step:.3g} days between the images; choose a "
                "longer one, or make dates between them with OUTPUT_DATES in the repair."
            )
        periods = self._periods(division.edges, counted)
        self._groups = self._grouped(periods, division.slots, calendar.normalised(period))
        meaning = TimeMeaning.TOTAL if statistic == Statistic.SUM else TimeMeaning.MEAN
        if self._anomalies:
            self.timeline = timeline
        elif calendar.normalised(period) == calendar.MONTH_OF_YEAR:
            edges = Timeline.of(timeline.datetimes[0].astype("datetime64[Y]") + np.arange(13).astype("timedelta64[M]"))
            self.timeline, self.periods = edges[:-1], Periods(edges.days[:-1], edges.days[1:], meaning=meaning)
        else:
            start, end = np.array([group[0][:2] for group in self._groups]).T
            self.timeline = Timeline(np.floor(start) if calendar.normalised(period) == calendar.WHOLE else start)
            self.periods = Periods(start, end, meaning=meaning)
        self.labels = self.timeline.labels
        self.cells_per_pixel = 2 * max(len(timeline), len(self.labels))

    @property
    def metadata(self) -> dict[str, str]:
        return {"STATISTIC": self.statistic.word, "PERIOD": self._period}

    @property
    def times(self) -> tuple[Timeline, Periods]:
        return self.timeline, self.periods

    def units(self, own: str) -> str:
        if self.statistic == Statistic.SUM and self._gathers and (rate := rate_in(own)):
            return rate.amount
        return "" if self.statistic == Statistic.STANDARDISED_ANOMALY else own

    def _periods(self, edges: np.ndarray, images: Periods) -> dict[int, _Period]:
        """Those from the first to the last that the series has a part in, by their number in `edges`."""
        shared = overlaps(Periods(edges[:-1], edges[1:]), images)
        instants = images.start is images.end
        touched = np.flatnonzero(np.diff(shared.indptr))
        periods = {}
        for number in range(touched[0], touched[-1] + 1):
            entries = slice(*shared.indptr[number : number + 2])
            dates = shared.indices[entries]
            days = self._lengths[dates] if instants else shared.data[entries]
            periods[number] = _Period(edges[number], edges[number + 1], dates, days[:, None])
        return periods

    def _grouped(self, periods: dict[int, _Period], slots: np.ndarray, period: str) -> list[list[_Period]]:
        """The periods that each statistic is taken over."""
        everything = np.ones((len(self._days), 1), bool)
        covered = {number for number, one in periods.items() if self._covered(one, everything)[0]}
        if not covered:
            raise InputError(
                f"INPUT is too short, or has too wide gaps, to cover any one period of '{self._period}'; "
                "choose a shorter PERIOD or 'all', or raise WIDEST_GAP."
            )
        by_slot: dict[int, list[_Period]] = {}
        for number, one in periods.items():
            by_slot.setdefault(int(slots[number]), []).append(one)
        if self._anomalies:
            # In a single year, January's usual value would be that January's own.
            self._fewest = 1 if slots.max() == 0 else 2
            if np.bincount(slots[sorted(covered)]).max() < self._fewest:
                raise InputError(
                    "INPUT is too short for anomalies, which need each PERIOD at least twice, as in two years; "
                    "for departures from the mean of the whole series, set PERIOD to 'all'."
                )
            return list(by_slot.values())
        self._fewest = 1
        if period == calendar.MONTH_OF_YEAR:
            return [by_slot.get(month, []) for month in range(12)]
        # The last composite's few days in a further month make no band, nor does the hour before the first midnight.
        first, last = self._days[[0, -1]] + SECOND
        return [[one] for number, one in periods.items() if number in covered or (one.start < last and one.end > first)]

    def _covered(self, period: _Period, known: np.ndarray) -> np.ndarray:
        """For each pixel of `known` (date, pixel), whether it has no wide gap in the period."""
        known, length = known[period.dates], period.end - period.start
        if self.statistic == Statistic.SUM and self._continuous:
            return (period.days * known).sum(axis=0) > length * (1 - 1e-4)
        start, end = (np.clip(side[period.dates, None] - period.start, 0, length) for side in self._reach)
        # Seen from each known image, and from the period's end: how far back the last known one reached.
        reached = np.maximum.accumulate(np.where(known, end, 0), axis=0)
        before = np.concatenate([np.zeros((1, known.shape[1])), reached])
        widest = np.maximum(np.where(known, start - before[:-1], 0).max(axis=0, initial=0), length - before[-1])
        enough = known.any(axis=0) & (widest <= self._widest_gap * length + SECOND)
        return enough & known.all(axis=0) if self.statistic == Statistic.SUM else enough

    def compute(self, pixels: Pixels, errors: ErrorCorrelation | None) -> Estimates:
        shape = len(self.labels), pixels.values.shape[1]
        known = np.isfinite(pixels.values)
        if self._anomalies:
            return self._anomaly(pixels, known, errors)
        values, sd, filled = (np.full(shape, np.nan, np.float32) for _ in range(3))
        for band, group in enumerate(self._groups):
            work.checkpoint()
            dates, weights, usable = self._weighted(group, known)
            if usable.any():
                part, weights = _part(pixels, dates, usable), weights[:, usable]
                if self.statistic == Statistic.SUM:
                    weights = weights / self._summed_days[dates, None]
                values[band, usable] = found = _statistic(self.statistic, part.values, weights)
                filled[band, usable] = ~(np.isfinite(part.observations) & (weights > 0)).any(axis=0)
                if errors:
                    sd[band, usable] = self._sd(part, weights, self._days[dates], found, errors)
        empty = np.isnan(values)
        sd[empty] = filled[empty] = np.nan
        return Estimates(values, sd, filled)

    def _weighted(self, group: list[_Period], known: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The dates of a group, their weights (date, pixel), and the pixels that cover enough of its periods.

        In a total, a period with a gap would count short, so it takes all. Otherwise such a period is left out.
        """
        dates = np.unique(np.concatenate([one.dates for one in group] or [np.zeros(0, int)]))
        weights, covered = np.zeros((len(dates), known.shape[1])), np.zeros(known.shape[1], int)
        for one in group:
            enough = self._covered(one, known)
            weights[np.searchsorted(dates, one.dates)] += one.days * (known[one.dates] & enough)
            covered += enough
        fewest = self._fewest
        if self.statistic == Statistic.SUM:
            fewest = max(sum(int(self._covered(one, np.ones((len(known), 1), bool))[0]) for one in group), 1)
        return dates, weights, covered >= fewest

    def _sd(
        self, pixels: Pixels, weights: np.ndarray, days: np.ndarray, found: np.ndarray, errors: ErrorCorrelation
    ) -> np.ndarray:
        """Exact for the mean and the sum; for the others, the root mean square change under simulated errors."""
        if self.statistic in (Statistic.MEAN, Statistic.SUM):
            total = weights.sum(axis=0) if self.statistic == Statistic.MEAN else 1
            return np.sqrt(errors.variance(weights / total, pixels, days))
        squares = np.zeros(len(found))
        unsure = np.flatnonzero((pixels.sd > 0).any(axis=0))
        pixels, weights = pixels.part(unsure), weights[:, None, unsure].astype(np.float32)
        for first in range(0, DRAWS if len(unsure) else 0, _DRAWS_AT_ONCE):
            work.checkpoint()
            possible = pixels.values[:, None] + errors.simulate(pixels, days, slice(first, first + _DRAWS_AT_ONCE))
            squares[unsure] += ((_statistic(self.statistic, possible, weights) - found[unsure]) ** 2).sum(axis=0)
        return np.sqrt(squares / DRAWS)

    def _anomaly(self, pixels: Pixels, known: np.ndarray, errors: ErrorCorrelation | None) -> Estimates:
        """A composite that straddles two periods is compared with both, by the days that it has in each."""
        usual, spread, usual_variance, own_weight, counted = (np.zeros(known.shape) for _ in range(5))
        for group in self._groups:
            work.checkpoint()
            dates, weights, usable = self._weighted(group, known)
            if not usable.any():
                continue
            part, weights, cells = _part(pixels, dates, usable), weights[:, usable], np.ix_(dates, usable)
            share = np.zeros((len(dates), 1))
            for one in group:
                share[np.searchsorted(dates, one.dates)] += one.days / self._lengths[one.dates, None]
            weights /= weights.sum(axis=0)
            counted[cells] += share
            usual[cells] += share * _statistic(Statistic.MEAN, part.values, weights)
            if self.statistic == Statistic.STANDARDISED_ANOMALY:
                spread[cells] += share * _statistic(Statistic.STANDARD_DEVIATION, part.values, weights)
            if errors:
                usual_variance[cells] += share * errors.variance(weights, part, self._days[dates])
                own_weight[cells] += share * weights
        counted[counted < 0.5] = np.nan
        scale = np.where(spread > 0, spread, np.nan) / counted if self.statistic != Statistic.ANOMALY else 1
        values = (pixels.values - usual / counted) / scale
        # A value's own error is also in the mean that it is compared with.
        variance = pixels.sd**2 * (1 - 2 * own_weight / counted) + usual_variance / counted
        sd = np.sqrt(np.maximum(variance, 0)) / scale
        return Estimates(values, *(np.where(np.isnan(values), np.nan, array) for array in (sd, pixels.filled)))


def _reach(images: Periods, step: float) -> tuple[np.ndarray, np.ndarray]:
    middles = (images.start + images.end) / 2
    halves = np.minimum(np.diff(middles) / 2, max(step / 2, min(_REACH_STEPS * step, _REACH_DAYS)))
    before, after = np.append(step / 2, halves), np.append(halves, step / 2)
    return np.minimum(images.start, middles - before), np.maximum(images.end, middles + after)


def _part(pixels: Pixels, dates: np.ndarray, usable: np.ndarray) -> Pixels:
    return Pixels(*(array[dates][:, usable] for array in pixels))


def _statistic(statistic: Statistic, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along axis 0, over the values with a weight above 0, of which there is at least one."""
    counts = weights > 0
    if statistic == Statistic.MINIMUM:
        return np.where(counts, values, np.inf).min(axis=0)
    if statistic == Statistic.MAXIMUM:
        return np.where(counts, values, -np.inf).max(axis=0)
    if statistic == Statistic.MEDIAN:
        return _weighted_median(np.where(counts, values, np.inf), np.broadcast_to(weights, values.shape))
    values = np.where(counts, values, 0)
    total, weight = (weights * values).sum(axis=0), weights.sum(axis=0)
    if statistic in (Statistic.SUM, Statistic.MEAN):
        return total if statistic == Statistic.SUM else total / weight
    freedom = np.where(counts.sum(axis=0) > 1, weight - (weights**2).sum(axis=0) / weight, np.nan)
    return np.sqrt((weights * (values - total / weight) ** 2).sum(axis=0) / freedom)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Where half of the weight falls between two values, their mean: so for equal weights, the usual median."""
    order = np.argsort(values, axis=0)
    values, cumulative = np.take_along_axis(values, order, 0), np.take_along_axis(weights, order, 0).cumsum(axis=0)
    places = [(cumulative < cumulative[-1] * half).sum(axis=0, keepdims=True) for half in (0.499999, 0.500001)]
    return (np.take_along_axis(values, places[0], 0) + np.take_along_axis(values, places[1], 0))[0] / 2
