"""Theil and Sen's slope with Mann and Kendall's test, in their seasonal form for series finer than a year."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from ..model import work
from ..model.dates.timeline import YEAR, Timeline
from ..model.errors import InputError
from ..numerics import robust
from ..numerics.normal import Z95
from .autocorrelation import SOURCES, Correction, hamed_rao, hirsch_slack, yue_wang
from .fill_errors import ErrorCorrelation
from .repaired import Pixels
from .run import Analysis

LABELS = ("slope", "low", "high", "p", "tau")
# Two years make a difference and no trend; four yearly values make six pairs.
_FEWEST_YEARS, _FEWEST_PAIRS = 3, 6
# A pixel gets a trend only if its observations span the first share of the years, and occur in the second share.
_LEAST_SPAN, _LEAST_YEARS = 0.5, 1 / 3
# Finer composites are averaged by month: the work grows with the seasons, and the evidence hardly does.
_MOST_SEASONS = 24
_YEARLY_STEP = 270
# Hirsch and Slack found their test too cautious for records of fewer years.
_YEARS_FOR_COVARIANCES = 10


class Trend(Analysis):
    """Each value is compared with those of the same season in later years (Hirsch, Slack and Smith 1982).

        slope = the median of (x_j - x_i) / (t_j - t_i) over those N pairs          (Sen 1968)
        S = the sum of sign(x_j - x_i), and tau = S / N, which is Kendall's tau-a
        var S = the sum over seasons of (n (n - 1) (2 n + 5) - the same for each group of ties) / 18
        p = 2 Phi(-(|S| - 1) / sqrt(var S))

    A `correction` for autocorrelation changes var S; None gives the plain test.
    With C the |S| at which p is 0.05, the slopes of rank (N -+ C) / 2 bound the 95% interval. Only observations count.
    `seasons` says in words what is compared, and `long_enough` whether any pixel can have a trend.
    `middles` are the times of composites, which decide their month.
    """

    def __init__(
        self, timeline: Timeline, correction: Correction | None = Correction.AUTOMATIC, middles: Timeline | None = None
    ) -> None:
        self.labels, middles = list(LABELS), middles or timeline
        self._harmonics: np.ndarray | None = None
        if timeline.step >= _YEARLY_STEP:
            cell, self._years = np.arange(len(timeline)), (middles.days[:, None] - middles.days[0]) / YEAR
            self.seasons = "one value a year"
        else:
            cell, self._years = self._seasonal_cells(timeline, middles)
        dates = np.arange(len(timeline))
        self._cells = sparse.csr_matrix((np.ones(len(cell), np.float32), (cell, dates)), (self._years.size, len(cell)))
        present = np.isin(np.arange(self._years.size), cell).reshape(*self._years.shape, 1)
        self._dated_years = int(present.any(axis=1).sum())
        self.long_enough = bool(self._has_enough(present)[0])
        years, seasons = self._years.shape
        if correction == Correction.HIRSCH_SLACK and seasons == 1:
            raise InputError("INPUT has one value a year, and so no covariance between seasons; change CORRECTION.")
        if correction == Correction.AUTOMATIC:
            long_and_seasonal = seasons > 1 and self._dated_years >= _YEARS_FOR_COVARIANCES
            correction = Correction.HIRSCH_SLACK if long_and_seasonal else Correction.YUE_WANG
        self._correction = correction
        #: The test's name, to cite.
        self.test = ("seasonal " if seasons > 1 else "") + "Mann-Kendall test, "
        self.test += f"corrected by {SOURCES[correction]}" if correction else "not corrected for autocorrelation"
        self.cells_per_pixel = max(seasons * years * (years - 1) // 2, 2 * len(timeline), 200)

    @property
    def sd_labels(self) -> list[str]:
        return ["slope"]

    @property
    def metadata(self) -> dict[str, str]:
        return {"TEST": self.test}

    def _seasonal_cells(self, timeline: Timeline, middles: Timeline) -> tuple[np.ndarray, np.ndarray]:
        """Each date's flat index in a table (year, season), and the table's times in years."""
        year, month, of_year, of_month = _calendar_places(timeline)
        for key in (of_year, 31 * month + of_month):
            distinct, season = np.unique(key, return_inverse=True)
            repeats = len(distinct) <= min(_MOST_SEASONS, 1.2 * np.bincount(year).max())
            if repeats and len(np.unique(366 * year + of_year)) == len(year):
                self.seasons = f"each of {len(distinct)} dates of the year with the same date in other years"
                break
        else:
            year, month, of_year, of_month = _calendar_places(middles)
            distinct, season = np.unique(month, return_inverse=True)
            self.seasons = "each month with the same month in other years"
            if timeline.step < 28 or np.ptp(of_month) > 3:
                self._harmonics = _harmonics(middles)
        phase = np.bincount(season, of_year) / np.bincount(season) / 366
        return year * len(distinct) + season, np.arange(year[-1] + 1)[:, None] + phase

    def _has_enough(self, known: np.ndarray) -> np.ndarray:
        counts, years = known.sum(axis=0), known.any(axis=1)
        span = len(years) - years.argmax(axis=0) - years[::-1].argmax(axis=0)
        spread = (span >= _LEAST_SPAN * len(years)) & (years.sum(axis=0) >= _LEAST_YEARS * self._dated_years)
        pairs = (counts * (counts - 1) // 2).sum(axis=0)
        return spread & (counts.max(axis=0) >= _FEWEST_YEARS) & (pairs >= _FEWEST_PAIRS)

    def compute(self, pixels: Pixels, errors: ErrorCorrelation | None) -> tuple[np.ndarray, np.ndarray]:
        results = np.full((len(LABELS), pixels.values.shape[1]), np.nan, np.float32)
        table = self._table(pixels.observations)
        enough = self._has_enough(np.isfinite(table))
        if enough.any():
            results[:, enough] = self._test(np.ascontiguousarray(table[..., enough]))
        return results, (results[2:3] - results[1:2]) / (2 * Z95)

    def _table(self, observations: np.ndarray) -> np.ndarray:
        """The mean (year, season, pixel) of the observations."""
        if self._harmonics is not None:
            observations = _without_cycles(observations, self._harmonics)
        known = np.isfinite(observations)
        sums, counts = self._cells @ np.where(known, observations, 0), self._cells @ known.astype(np.float32)
        return (sums / np.where(counts > 0, counts, np.float32(np.nan))).reshape(*self._years.shape, -1)

    def _test(self, table: np.ndarray) -> np.ndarray:
        known = np.isfinite(table)
        counts = known.sum(axis=0)
        pairs = (counts * (counts - 1) // 2).sum(axis=0)
        slopes, ties = _pairwise_slopes(table, self._years)
        score = np.count_nonzero(slopes > 0, axis=1) - np.count_nonzero(slopes < 0, axis=1)
        variance = ((counts * (counts - 1) * (2 * counts + 5)).sum(axis=0) - ties) / 18

        def ranked(rank: np.ndarray) -> np.ndarray:
            return slopes[np.arange(len(slopes)), np.clip(rank, 0, pairs - 1).astype(int)]

        slope = (ranked((pairs - 1) // 2) + ranked(pairs // 2)) / 2
        sd = np.sqrt(np.maximum(self._corrected(variance, table, slope), 1e-12))
        p, critical = 2 * special.ndtr(-np.maximum(np.abs(score) - 1, 0) / sd), Z95 * sd
        low, high = ranked(np.rint((pairs - critical) / 2) - 1), ranked(np.rint((pairs + critical) / 2))
        return np.array([slope, low, high, p, score / pairs])

    def _corrected(self, variance: np.ndarray, table: np.ndarray, slope: np.ndarray) -> np.ndarray:
        if self._correction is None:
            return variance
        if self._correction == Correction.HIRSCH_SLACK:
            return hirsch_slack(table)
        residuals = table - slope * self._years[..., None]
        # The residuals of an exact line are rounding error, so no correction is applied to them.
        left = np.nanmax(np.abs(residuals - robust.mean(residuals, axis=0)), axis=(0, 1))
        exact = left <= 3e-4 * np.abs(slope) * np.ptp(self._years) + 3e-6 * np.nanmax(np.abs(table), axis=(0, 1))
        factor = hamed_rao(residuals) if self._correction == Correction.HAMED_RAO else yue_wang(residuals)
        return variance * np.where(exact, 1, factor)


def _calendar_places(timeline: Timeline) -> tuple[np.ndarray, ...]:
    """Each date's year since the first, its month, and its day of the year and of the month, all from 0."""
    dates = timeline.datetimes.astype("datetime64[D]")
    years, months = dates.astype("datetime64[Y]"), dates.astype("datetime64[M]")
    return tuple(part.astype(int) for part in (years - years[0], months - years, dates - years, dates - months))


def _pairwise_slopes(table: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's slopes (pixel, pair) in order with NaN last, and the sum of t (t - 1) (2 t + 5) over its ties."""
    count, seasons, pixels = table.shape
    slopes = np.empty((count * (count - 1) // 2, seasons, pixels), np.float32)
    equals, filled = np.zeros(table.shape, np.int32), 0
    for lag in range(1, count):
        work.checkpoint()
        rises = table[lag:] - table[:-lag]
        tied = rises == 0
        equals[lag:] += tied
        equals[:-lag] += tied
        slopes[filled : filled + len(rises)] = rises / (years[lag:] - years[:-lag]).astype(np.float32)[..., None]
        filled += len(rises)
    ordered = np.ascontiguousarray(slopes.reshape(-1, pixels).T)
    ordered.sort(axis=1)
    # Each of a tie's t members has t - 1 equals.
    return ordered, (equals * (2 * equals + 7)).sum(axis=(0, 1))


def _harmonics(timeline: Timeline) -> np.ndarray:
    """The design matrix: intercept, slope, three annual harmonics and, for hourly series, two diurnal ones."""
    days = timeline.days - timeline.days.mean()
    cycles = [YEAR, YEAR / 2, YEAR / 3, *([1.0, 0.5] if timeline.period == 1 else [])]
    angles = 2 * np.pi * days[:, None] / cycles
    return np.column_stack([np.ones(len(days)), days / np.ptp(days), np.cos(angles), np.sin(angles)])


def _without_cycles(observations: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The observations, centred and less their fitted harmonics.

    Otherwise a month's mean would depend on which of its days were seen, and drifting dates would make a trend.
    """
    known, size = np.isfinite(observations), columns.shape[1]
    centred = observations - robust.mean(observations, axis=0)
    normal = (known.T.astype(float) @ (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)).reshape(
        -1, size, size
    )
    # A small ridge penalty stabilises the harmonics of a pixel that is observed for only a part of the year.
    normal += np.diag([1e-9, 1e-9] + [0.01] * (size - 2))
    coefficients = np.linalg.solve(normal, (np.nan_to_num(centred).T @ columns)[..., None])[..., 0]
    return (centred - columns[:, 2:] @ coefficients[:, 2:].T).astype(np.float32)
