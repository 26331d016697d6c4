"""Anomalies: departures from the climatology. Standardised ones are divided by its standard deviation."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..model import work
from ..model.dates.periods import SECOND, Periods, TimeMeaning, days_of, floor_to
from ..model.dates.timeline import YEAR, Timeline
from ..model.errors import InputError
from ..numerics.infill import nearest_dates
from . import calendar
from .calendar import Baseline
from .fill_errors import ErrorCorrelation
from .period_weights import WIDEST_GAP, Period, PeriodWeights, dates_of
from .repaired import Pixels
from .run import Analysis, Estimates
from .summaries import Statistic, Summary, weighted_statistic

# A year's value is interpolated across at most this many days: one 8-day composite may be missing, a 16-day one not.
_LONGEST_BRIDGE = 31.0
# In a series with steps under 8 days, the climatology pools this many days to each side. The mean of one day over a few
# years would mostly be weather noise.
_FINE_STEP, _HALF_WINDOW = 7.5, 7


class Anomalies(Analysis):
    """The base of the three kinds. Two years are needed, as the climatology of one would be that year itself."""

    def __init__(self, timeline: Timeline, images: Periods, statistic: Statistic, baseline: Baseline | None) -> None:
        self.statistic, self.baseline, self._times = statistic, baseline, (timeline, images)
        self._standardised = statistic == Statistic.STANDARDISED_ANOMALY
        self._fewest = 1 if baseline and baseline.first == baseline.last and not self._standardised else 2
        self.labels, self.period = timeline.labels, "time of year"
        self.cells_per_pixel = 2 * len(timeline)

    @property
    def metadata(self) -> dict[str, str]:
        items = {"STATISTIC": self.statistic.word, "PERIOD": self.period}
        return {**items, "BASELINE": str(self.baseline)} if self.baseline else items

    @property
    def times(self) -> tuple[Timeline, Periods]:
        return self._times

    def units(self, own: str) -> str:
        return "" if self._standardised else own

    def _counts(self, year: int) -> bool:
        return self.baseline is None or self.baseline.first <= year <= self.baseline.last

    def _require_repeats(self, most: int) -> None:
        if most < self._fewest:
            raise InputError(
                f"INPUT has too little of the BASELINE {self.baseline} for anomalies; give years that the series "
                "covers."
                if self.baseline
                else "INPUT is too short for anomalies, which need each PERIOD at least twice, as in two years; "
                "for departures from the mean of the whole series, set PERIOD to 'all'."
            )

    def _estimates(
        self, own: Estimates, usual: np.ndarray, spread: np.ndarray, usual_variance: np.ndarray, share: np.ndarray
    ) -> Estimates:
        """The anomalies of `own` from the climatology `usual`, whose standard deviation is `spread`.

        `share` is each value's weight in its own climatology; that part of its error cancels.
        """
        scale = np.where(spread > 0, spread, np.nan) if self._standardised else 1
        values = (own.values - usual) / scale
        sd = np.sqrt(np.maximum(own.sd**2 * (1 - 2 * share) + usual_variance, 0)) / scale
        return Estimates(values, *(np.where(np.isnan(values), np.nan, array) for array in (sd, own.filled)))


class TimeOfYearAnomalies(Anomalies):
    """Each value less the mean over the years of the values on the same day of the year, at the same hour.

    A year with no image on that day has it interpolated between the two around it.
    """

    def __init__(self, timeline: Timeline, images: Periods, statistic: Statistic, baseline: Baseline | None) -> None:
        super().__init__(timeline, images, statistic, baseline)
        days = self._days = timeline.days if timeline.step < 0.9 else np.floor(timeline.days + SECOND / 2)
        own_years, fine = calendar.years_of(days), timeline.step < _FINE_STEP
        years = [year for year in range(own_years[0], own_years[-1] + 1) if self._counts(year)]
        self._in_baseline = np.isin(own_years, years)[:, None]
        self._targets, self._phase = _same_times_of_year(days, np.array(years, int), fine)
        self._window = _window(self._targets.shape[1] // 366, _HALF_WINDOW) if fine else None
        self.cells_per_pixel += 4 * self._targets.shape[1]
        complete = np.ones((len(days), 1), np.float32)
        self._require_repeats(int(self._sums(complete)[0].max()))

    def compute(self, pixels: Pixels, errors: ErrorCorrelation | None) -> Estimates:
        unknown = np.isnan(pixels.values)
        years, sums, variances = self._sums(pixels.values, np.where(unknown, np.nan, pixels.sd**2))
        counts, one_year = self._pooled(years), self._pooled(np.ones((len(years), 1)))
        counts = np.where(counts > (self._fewest - 1) * one_year, counts, np.nan)
        usual = spread = (self._pooled(sums) / counts)[self._phase]
        if self._standardised:
            years, squares = self._sums((pixels.values - usual) ** 2)
            spread = np.sqrt(self._pooled(squares) / self._pooled(np.where(years > 1, years - 1, 1e-9)))[self._phase]
        own = Estimates(pixels.values, pixels.sd, pixels.filled)
        usual_variance = (self._pooled(variances) / counts**2)[self._phase]
        return self._estimates(own, usual, spread, usual_variance, self._in_baseline / counts[self._phase])

    def _pooled(self, sums: np.ndarray) -> np.ndarray:
        return sums if self._window is None else self._window @ sums

    def _sums(self, *arrays: np.ndarray) -> np.ndarray:
        """For each time of year and pixel: the number of years with a value, and the sum over them of each array."""
        days, count = self._days, len(self._days)
        before, after = nearest_dates(np.isfinite(arrays[0]))
        padded = np.concatenate([days, [np.inf, -np.inf]])
        sums = np.zeros((1 + len(arrays), self._targets.shape[1], arrays[0].shape[1]), np.float32)
        for targets in self._targets:
            work.checkpoint()
            inside = np.flatnonzero((targets >= days[0] - SECOND) & (targets <= days[-1] + SECOND))
            times = targets[inside]
            left = before[np.searchsorted(days, times + SECOND / 2) - 1]
            right = after[np.minimum(np.searchsorted(days, times - SECOND / 2), count - 1)]
            apart = padded[right] - padded[left]
            # In a sub-daily series, interpolating across a long gap would miss the diurnal cycle.
            bridged = np.abs(apart) <= (_LONGEST_BRIDGE if self.times[0].step >= 0.9 else 0.25)
            share = np.where(bridged, times[:, None] - padded[left], 0) / np.where(bridged & (apart > 0), apart, np.inf)
            sums[0, inside] += bridged
            for total, array in zip(sums[1:], arrays):
                low, high = (np.take_along_axis(array, side % count, 0) for side in (left, right))
                total[inside] += np.where(bridged, low + share * (high - low), 0)
        return sums


def _same_times_of_year(days: np.ndarray, years: np.ndarray, every_day: bool) -> tuple[np.ndarray, np.ndarray]:
    """A table (year, time of year) of days since 1970, and each date's column in it.

    MODIS keeps its days of the year through leap years, and dekads their days of the month.
    """
    new_years, months = (years - 1970).astype("datetime64[Y]"), floor_to(days, "M")
    of_year = days - days_of(floor_to(days, "Y"))
    if every_day:
        # Hours are rounded to the series' own step, so that years whose clocks differ share their columns.
        per_day = max(round(1 / np.median(np.diff(np.unique(days)))), 1)
        offset = days[0] % (1 / per_day)
        phase = np.rint((of_year - offset) * per_day).astype(int) % (366 * per_day)
        return days_of(new_years)[:, None] + offset + np.arange(366 * per_day) / per_day, phase
    by_day, by_month = (
        np.unique(key, return_inverse=True) for key in (of_year, months.astype(int) % 12 * 32 + days - days_of(months))
    )
    if len(by_day[0]) <= len(by_month[0]):
        return days_of(new_years)[:, None] + by_day[0], by_day[1]
    month, day = np.divmod(by_month[0].astype(int), 32)
    return days_of(new_years.astype("datetime64[M]")[:, None] + month) + day, by_month[1]


def _window(per_day: int, half: int) -> sparse.csr_matrix:
    """The moving-window matrix that sums each time of year with the same hour on `half` days to each side."""
    size = 366 * per_day
    columns = (np.arange(size)[:, None] + per_day * np.arange(-half, half + 1)) % size
    rows = np.arange(size).repeat(2 * half + 1)
    return sparse.csr_matrix((np.ones(len(rows), np.float32), (rows, columns.ravel())), (size, size))


class PeriodAnomalies(Anomalies):
    """Each value less the mean of its calendar period over the years, such as that of all Januaries.

    A composite that straddles two periods is compared with both, by the days that it has in each.
    """

    def __init__(
        self,
        timeline: Timeline,
        images: Periods,
        period: str,
        statistic: Statistic,
        baseline: Baseline | None = None,
        widest_gap: float = WIDEST_GAP,
    ) -> None:
        super().__init__(timeline, images, statistic, baseline)
        self.period, self._days = period, timeline.days
        period = "P1Y" if baseline and calendar.normalised(period) == calendar.WHOLE else period
        self._weights = weights = PeriodWeights(timeline, images, period, widest_gap, False, widest_gap <= WIDEST_GAP)
        slots = [one.slot for one in weights.require_cover() if self._counts(one.year)]
        self._fewest = 1 if weights.step > YEAR - 1 or calendar.normalised(period) == calendar.WHOLE else self._fewest
        self._require_repeats(int(np.bincount(slots, minlength=1).max()))
        self._groups: dict[int, list[Period]] = {}
        for one in weights.periods:
            self._groups.setdefault(one.slot, []).append(one)
        if 1.2 * timeline.step < weights.step and timeline.step > 0.9 and len(self._groups) > 1:
            work.warn(
                f"Each date is compared with the mean of its whole PERIOD ({period}), so the rise and fall of the "
                "seasons within a period shows as a sawtooth; leave PERIOD empty to compare each time of year with "
                "itself."
            )

    def compute(self, pixels: Pixels, errors: ErrorCorrelation | None) -> Estimates:
        known = np.isfinite(pixels.values)
        sums, counted = np.zeros((4, *known.shape)), np.zeros(known.shape)
        usual, spread, usual_variance, own_weight = sums
        for group in self._groups.values():
            work.checkpoint()
            used, weights, usable = self._weights.of([p for p in group if self._counts(p.year)], known, self._fewest)
            if not usable.any():
                continue
            part, weights, dates = pixels.on(used, usable), weights[:, usable], dates_of(group)
            share, cells = np.zeros((len(dates), 1)), np.ix_(dates, usable)
            for one in group:
                share[np.searchsorted(dates, one.dates)] += one.days / self._weights.lengths[one.dates, None]
            weights /= weights.sum(axis=0)
            counted[cells] += share
            usual[cells] += share * weighted_statistic(Statistic.MEAN, part.values, weights)
            if self._standardised:
                spread[cells] += share * weighted_statistic(Statistic.STANDARD_DEVIATION, part.values, weights)
            if errors:
                usual_variance[cells] += share * errors.variance(weights, part, self._days[used])
                own_weight[np.ix_(used, usable)] += share[np.searchsorted(dates, used)] * weights
        counted[counted < 0.5] = np.nan
        return self._estimates(Estimates(pixels.values, pixels.sd, pixels.filled), *(sums / counted))


class AnomaliesOfMeans(Anomalies):
    """The mean of each period, such as a winter or a water year, less that of the same period in all years."""

    def __init__(self, means: Summary, statistic: Statistic, baseline: Baseline | None) -> None:
        super().__init__(*means.times, statistic, baseline)
        self._means, self.period, self.cells_per_pixel = means, means.period, means.cells_per_pixel
        periods = [group[0] for group in means.groups]
        self._slots = np.array([one.slot for one in periods])
        self._counted = np.array([self._counts(one.year) for one in periods])
        usable = self._counted & np.array([means.weights.covers(one) for one in periods])
        self._require_repeats(int(np.bincount(self._slots[usable], minlength=1).max()))

    def warnings(self) -> list[str]:
        return self._means.warnings()

    def compute(self, pixels: Pixels, errors: ErrorCorrelation | None) -> Estimates:
        means = self._means.compute(pixels, errors)
        usual, spread, usual_variance, share = np.full((4, *means.values.shape), np.nan)
        for slot in np.unique(self._slots):
            bands = self._slots == slot
            weights = 1.0 * (np.isfinite(means.values[bands]) & self._counted[bands, None])
            usable = weights.sum(axis=0) >= self._fewest
            cells, weights = np.ix_(bands, usable), weights[:, usable] / weights[:, usable].sum(axis=0)
            usual[cells] = weighted_statistic(Statistic.MEAN, means.values[cells], weights)
            spread[cells] = weighted_statistic(Statistic.STANDARD_DEVIATION, means.values[cells], weights)
            usual_variance[cells], share[cells] = np.nansum((weights * means.sd[cells]) ** 2, axis=0), weights
        return self._estimates(means, usual, spread, usual_variance, share)


def anomalies(
    timeline: Timeline,
    images: Periods,
    period: str,
    statistic: Statistic,
    baseline: Baseline | None = None,
    widest_gap: float = WIDEST_GAP,
) -> Anomalies:
    """The kind of anomaly that `period` asks for. With none, each date is compared with its own time of year."""
    if calendar.is_of_chosen_dates(period):
        # The anomaly of a season's rain is that of its total.
        of = Statistic.SUM if images.meaning is TimeMeaning.TOTAL else Statistic.MEAN
        return AnomaliesOfMeans(Summary(timeline, images, period, of, widest_gap), statistic, baseline)
    if not period and timeline.step < 28:
        return TimeOfYearAnomalies(timeline, images, statistic, baseline)
    period = period or ("P1M" if timeline.step < 270 else "P1Y")
    return PeriodAnomalies(timeline, images, period, statistic, baseline, widest_gap)
