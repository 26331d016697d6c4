"""Statistics of calendar periods, in which each image counts by the time that it stands for."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from ..model import work
from ..model.dates.periods import SECOND, Periods, TimeMeaning
from ..model.dates.timeline import Timeline
from ..model.dates.units import rate_in
from ..model.errors import InputError
from . import calendar
from .fill_errors import DRAWS, ErrorCorrelation
from .period_weights import WIDEST_GAP, Period, PeriodWeights
from .repaired import Pixels
from .run import Analysis, Estimates, Tally

# A gap of more days, and of more than this share of a period, can miss a whole season and bias the statistic.
_SEASON_DAYS, _SEASON_SHARE = 31.0, 0.1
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


class Summary(Analysis):
    """With w the days that an image shares with a period, and x its value:

        mean = sum(w x) / sum(w)
        sum = sum(x w / the image's own days), which keeps the total of composites that are totals themselves
        sum = sum(x w) / `rate_days` for a rate, such as mm/day, whose unit of time is that many days
        standard deviation = sqrt(sum(w (x - mean)^2) / (sum(w) - sum(w^2) / sum(w))), the sample's for equal w

    and the median is the value at half of the weight.

    `images` are the periods of the input. `timeline` and `periods` are those of the result, and each of `groups` has
    the periods behind one of its dates. `baseline` limits the years of `month of year`.
    """

    def __init__(
        self,
        timeline: Timeline,
        images: Periods,
        period: str,
        statistic: Statistic,
        widest_gap: float = WIDEST_GAP,
        rate_days: float | None = None,
        baseline: calendar.Baseline | None = None,
    ) -> None:
        self.statistic, self.period, self._days = statistic, period, timeline.days
        self.keeps_quantity = statistic <= Statistic.MAXIMUM
        self.uses_acquisition_days = statistic not in (Statistic.MINIMUM, Statistic.MAXIMUM, Statistic.SUM)
        self._gathers, self._baseline, summed = images.extended, baseline, statistic == Statistic.SUM
        self._summed_days = np.full(len(images), rate_days) if rate_days else images.lengths
        whole_only = self.uses_acquisition_days and widest_gap <= WIDEST_GAP
        self.weights = PeriodWeights(timeline, images, period, widest_gap, summed, whole_only)
        if self.weights.step < timeline.step / 2:
            raise InputError(
                f"PERIOD ({period}) is far shorter than the {timeline.step:.3g} days between the images; choose a "
                "longer one, or make dates between them with OUTPUT_DATES in the repair."
            )
        self.groups = self._grouped(calendar.normalised(period))
        meaning = TimeMeaning.TOTAL if summed else TimeMeaning.MEAN
        if calendar.normalised(period) == calendar.MONTH_OF_YEAR:
            edges = Timeline.of(timeline.datetimes[0].astype("datetime64[Y]") + np.arange(13).astype("timedelta64[M]"))
            self.timeline, self.periods = edges[:-1], Periods(edges.days[:-1], edges.days[1:], meaning=meaning)
        else:
            start, end = np.array([group[0][:2] for group in self.groups]).T
            self.timeline = Timeline(np.floor(start) if calendar.normalised(period) == calendar.WHOLE else start)
            self.periods = Periods(start, end, meaning=meaning)
        self.labels = self.timeline.labels
        self.cells_per_pixel = 2 * max(len(timeline), len(self.labels))
        # For each date of the result: the count of values, and of those whose gap may have missed a season.
        self._tally = Tally((2, len(self.labels)))

    @property
    def metadata(self) -> dict[str, str]:
        items = {"STATISTIC": self.statistic.word, "PERIOD": self.period}
        return {**items, "BASELINE": str(self._baseline)} if self._baseline else items

    @property
    def times(self) -> tuple[Timeline, Periods]:
        return self.timeline, self.periods

    def units(self, own: str) -> str:
        return rate.amount if self.statistic == Statistic.SUM and self._gathers and (rate := rate_in(own)) else own

    def warnings(self) -> list[str]:
        results, gappy = self._tally.sums
        cut, found = np.array([len(group) == 1 and group[0].cut for group in self.groups]), []
        if cut.any():
            found.append(
                f"INPUT covers only a part of the period that starts on {' and on '.join(self.timeline[cut].labels)}, "
                "which is left empty; to take what there is, raise WIDEST_GAP."
            )
        if (empty := (results == 0) & ~cut).any():
            found.append(
                f"{empty.sum():,} of the {len(empty):,} dates of the result are empty, the first "
                f"{self.labels[empty.argmax()]}: INPUT has too few values for them. Repair it first, choose a longer "
                "PERIOD, or raise WIDEST_GAP."
            )
        if gappy.any():
            found.append(
                f"{gappy.sum():,} of the {results.sum():,} results, most of all on {self.labels[gappy.argmax()]}, are "
                "of only a part of their period, as over a month of it has no value, and can miss a season; repair "
                "INPUT first with OUTPUT_DATES=complete, or lower WIDEST_GAP."
            )
        return found

    def _grouped(self, period: str) -> list[list[Period]]:
        covered, periods = {one.start for one in self.weights.require_cover()}, self.weights.periods
        if period == calendar.MONTH_OF_YEAR:
            first, last = self._baseline or (-np.inf, np.inf)
            return [[p for p in periods if p.slot == month and first <= p.year <= last] for month in range(12)]
        # The last composite's few days in a further month make no band, nor does the hour before the first midnight.
        first, last = self._days[[0, -1]] + SECOND
        return [[one] for one in periods if one.start in covered or (one.start < last and one.end > first)]

    def compute(self, pixels: Pixels, errors: ErrorCorrelation | None) -> Estimates:
        shape = len(self.labels), pixels.values.shape[1]
        known, gappy = np.isfinite(pixels.values), np.zeros(shape, bool)
        values, sd, filled = (np.full(shape, np.nan, np.float32) for _ in range(3))
        for band, group in enumerate(self.groups):
            work.checkpoint()
            dates, weights, usable = self.weights.of(group, known)
            if not usable.any():
                continue
            part, weights = pixels.on(dates, usable), weights[:, usable]
            if self.statistic == Statistic.SUM:
                weights = weights / self._summed_days[dates, None]
            values[band, usable] = found = weighted_statistic(self.statistic, part.values, weights)
            filled[band, usable] = ~(np.isfinite(part.observations) & (weights > 0)).any(axis=0)
            if errors:
                sd[band, usable] = self._sd(part, weights, self._days[dates], found, errors)
            if (length := group[0].end - group[0].start) > _SEASON_DAYS:
                gappy[band] = self.weights.widest_gap(group[0], known) > max(_SEASON_DAYS, _SEASON_SHARE * length)
        empty = np.isnan(values)
        sd[empty] = filled[empty] = np.nan
        self._tally.add([(~empty).sum(axis=1), (gappy & ~empty).sum(axis=1)])
        return Estimates(values, sd, filled)

    def _sd(
        self, pixels: Pixels, weights: np.ndarray, days: np.ndarray, found: np.ndarray, errors: ErrorCorrelation
    ) -> np.ndarray:
        """The sd due to filling: exact for the mean and the sum, else the RMS change under Monte Carlo errors."""
        if self.statistic in (Statistic.MEAN, Statistic.SUM):
            total = weights.sum(axis=0) if self.statistic == Statistic.MEAN else 1
            return np.sqrt(errors.variance(weights / total, pixels, days))
        squares = np.zeros(len(found))
        unsure = np.flatnonzero((pixels.sd > 0).any(axis=0))
        pixels, weights = pixels.part(unsure), weights[:, None, unsure].astype(np.float32)
        for first in range(0, DRAWS if len(unsure) else 0, _DRAWS_AT_ONCE):
            work.checkpoint()
            possible = pixels.values[:, None] + errors.simulate(pixels, days, slice(first, first + _DRAWS_AT_ONCE))
            squares[unsure] += ((weighted_statistic(self.statistic, possible, weights) - found[unsure]) ** 2).sum(
                axis=0
            )
        return np.sqrt(squares / DRAWS)


def weighted_statistic(statistic: Statistic, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The statistic along axis 0 of the values with a weight above 0, of which there must be at least one."""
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
