"""Phenology: the start, peak, end and amplitude of each growing season."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model import work
from ..model.dates.timeline import YEAR, Timeline
from ..model.description import Quantity
from ..model.errors import InputError
from ..model.series import Series
from ..model.windows import stride_for
from ..numerics import robust
from ..numerics.infill import fill_linear, nearest_dates
from .calendar import MONTHS
from .curves import SmoothingSpline, nodes
from .cycles import METRICS, OF_THE_RISE, Cycles, find_cycles, measure
from .fill_errors import DRAWS, ErrorCorrelation
from .repaired import Pixels
from .run import Analysis, Tally, estimate
from .seasonality import FEWEST_DATES, Seasonality

#: The period, in days, whose amplitude smoothing halves. It moves the start of a 47-day season by under two days.
SMOOTHING = 45.0
#: The most days between two values. Two 16-day composites in a row may be missing, and three may not.
MAX_GAP = 50.0
# A vegetation index that varies by less, or never rises higher, is evergreen, desert or water. For other quantities
# the least amplitude is this share of the range of the series' values.
_INDEX_AMPLITUDE, _INDEX_GREEN, _RANGE_SHARE = 0.1, 0.1, 0.1
# A rise and fall of less than this share of the pixel's usual yearly range is a fluctuation within a season.
_SWING_SHARE = 0.3
_SHORTEST_DAYS, _LONGEST_STEP = 90, 46
# A repair's sd is calibrated over the whole year. Where the curve rises fastest, which is where dates are read off,
# held-out errors of three real series were 1.0 to 1.4 times their average. The sd of dates and length is scaled up.
_DATE_SD_FACTOR = 1.2
# A peak this many days from the turn of the year falls on either side of it, by pixel and by year. That is worth a
# warning from this share of the seasons on.
_NEAR_THE_TURN, _MANY_NEAR = 15.0, 0.02
# January begins the year of seasons unless another month is less active by this much, on a scale from 0 to 1.
_AS_DORMANT = 0.1
_SIMULATED_CELLS = 2_000_000


@dataclass(frozen=True)
class SeasonRule:
    """`threshold` is a share of the amplitude, and `per_year` the most seasons reported. `amplitude` and `maximum`
    are the least that a season has, in physical units; `smoothing` and `max_gap` are in days.

    A season must also have `share` of the pixel's usual yearly range. The year of seasons begins in the month
    `first_month`, from 1.
    """

    threshold: float = 0.5
    per_year: int = 2
    amplitude: float = _INDEX_AMPLITUDE
    maximum: float = -np.inf
    smoothing: float = SMOOTHING
    max_gap: float = MAX_GAP
    share: float = _SWING_SHARE
    first_month: int = 1


def minimum_amplitude_and_peak(series: Series) -> tuple[float, float]:
    """The amplitude and the maximum below which a rise and fall of this series is no growing season."""
    values = series.read(series.grid.whole, stride=stride_for(series.grid, 1e6 / len(series.timeline)))
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [1, 99]) if values.size else (0.0, 0.0)
    # Indices stray a little beyond their nominal range.
    if max(-low, high) <= 1.2 and series.quantity in (Quantity.UNKNOWN, Quantity.VEGETATION):
        return _INDEX_AMPLITUDE, _INDEX_GREEN
    return _RANGE_SHARE * float(high - low), -np.inf


def dormant_month(series: Series, timeline: Timeline, rule: SeasonRule) -> int:
    """The month, from 1, at whose start the fewest seasons of a sample of pixels are under way or near their peak."""
    values = series.read(series.grid.whole, stride=stride_for(series.grid, min(2e6 / len(timeline), 2000)))
    values = values.reshape(len(values), -1)
    # Allow four seasons a year, as two peaks of a single one can fall into one calendar year.
    seasons = Seasons(timeline, replace(rule, per_year=4, first_month=1))
    found = estimate(seasons, Pixels(values, np.zeros_like(values), values)).values
    start, peak = (found[METRICS.index(name) :: len(METRICS)].ravel() for name in ("start", "peak"))
    start, peak = start[np.isfinite(peak)], peak[np.isfinite(peak)]
    if not len(peak):
        return 1
    apart = (peak - YEAR / 12 * np.arange(12)[:, None] + YEAR / 2) % YEAR - YEAR / 2
    under_way, at_peak = (np.exp(-((apart / days) ** 2) / 2) for days in (np.maximum(peak - start, 30), _NEAR_THE_TURN))
    activity = (under_way + 4 * at_peak).mean(axis=1)
    return 1 if activity[0] <= activity.min() + _AS_DORMANT else int(activity.argmin()) + 1


class _Basis(NamedTuple):
    """The per-pixel inputs of season detection, which the Monte Carlo draws reuse. `blind` masks nodes in wide gaps."""

    values: np.ndarray
    blind: np.ndarray
    swing: np.ndarray
    noise: np.ndarray


class Seasons(Analysis):
    """Smooth each pixel's series, find the curve's seasons, and assign each to the year of its peak.

    That year begins with the rule's first month, and is named by the calendar year of its beginning.

    The curve runs through the whole series, so New Year and the hemisphere play no part. Standard deviations are the
    root mean square change when all of this is done again with simulated errors added to the filled values.
    """

    def __init__(self, timeline: Timeline, rule: SeasonRule) -> None:
        days, self.rule = timeline.days, rule
        if len(days) < FEWEST_DATES or days[-1] - days[0] < _SHORTEST_DAYS:
            raise InputError(
                f"INPUT is too short for a growing season, with {len(days)} dates in {days[-1] - days[0]:.0f} days; "
                f"give it at least {FEWEST_DATES} dates from before the season to after it, best a year or more."
            )
        if timeline.step > _LONGEST_STEP:
            raise InputError(
                f"The images of INPUT are {timeline.step:.0f} days apart, too far to follow a growing season; "
                "give it at least one image a month."
            )
        self._days, self._nodes = days, nodes(days)
        self._spacing = float(self._nodes[1] - self._nodes[0])
        self._spline = SmoothingSpline(days, rule.smoothing, self._nodes)
        self._seasonality = Seasonality(timeline, rule.smoothing)
        first, last = (timeline.datetimes[[0, -1]].astype("datetime64[M]") - (rule.first_month - 1)).astype(
            "datetime64[Y]"
        )
        years = self._years = np.arange(first, last + 1)
        self._new_years = Timeline.of(years).days
        self._turns = Timeline.of(np.append(years, last + 1).astype("datetime64[M]") + (rule.first_month - 1)).days
        # For each year: seasons; those that were dropped; those near its turn; those dated from filled values alone.
        self._tally, self._most_in_a_year = Tally((4, len(years))), [0]
        numbers = range(1, rule.per_year + 1)
        self.labels = [f"{year} {number} {metric}" for year in years for number in numbers for metric in METRICS]
        self.cells_per_pixel = len(days) + len(self._nodes)

    @property
    def metadata(self) -> dict[str, str]:
        return {"YEAR_START": str(self.rule.first_month)}

    def warnings(self) -> list[str]:
        (seasons, dropped, near, unseen), rule, found = self._tally.sums, self.rule, []
        if dropped.any():
            found.append(
                f"{dropped.sum():,} seasons were dropped, as their year had more than SEASONS={rule.per_year}, and "
                f"those after them took their numbers; {seasons.sum():,} were kept. To keep all, set SEASONS to "
                f"{min(max(self._most_in_a_year), 4)}, or raise MIN_AMPLITUDE if they are no crops."
            )
        if near.sum() > _MANY_NEAR * seasons.sum():
            found.append(
                f"{near.sum() / seasons.sum():.0%} of the seasons peak within {_NEAR_THE_TURN:.0f} days of 1 "
                f"{MONTHS[rule.first_month - 1]}, so like pixels can have theirs filed under different years; set "
                "YEAR_START to a month between two seasons."
            )
        if unseen.any():
            found.append(
                f"{unseen.sum():,} of the {seasons.sum():,} seasons, most of all in {self._years[unseen.argmax()]}, "
                "have a start, peak or end that rests on filled values alone; the output FLAGS shows which. Dates "
                "that OUTPUT_DATES made count as filled."
            )
        return found

    def compute(self, pixels: Pixels, errors: ErrorCorrelation | None) -> tuple[np.ndarray | None, ...]:
        known = np.isfinite(pixels.values)
        values = pixels.values if known.all() else fill_linear(pixels.values, self._days)
        blind = self._gap_nodes(known)
        curves = self._curves(values, blind)
        swing = self._least_amplitude(curves)
        seasonal, noise = self._seasonality.judge(values, known, np.isfinite(pixels.observations))
        cycles = find_cycles(curves, np.where(seasonal, swing, np.inf), self._spacing)
        metrics, (risen, fallen) = self._measure(curves, cycles, noise)
        named = dict(zip(METRICS, metrics))
        real = np.flatnonzero(risen & (named["maximum"] >= self.rule.maximum) & (named["length"] <= YEAR))
        year = np.maximum(np.searchsorted(self._turns[:-1], named["peak"][real], "right") - 1, 0)
        kept, number = _strongest(cycles.pixel[real], year, named["amplitude"][real], self.rule.per_year)
        dropped = np.delete(year, kept)
        self._most_in_a_year.append(int(np.bincount(cycles.pixel[real] * len(self._years) + year).max(initial=0)))
        cycles, metrics, year = cycles.where(real[kept]), metrics[:, real[kept]], year[kept]
        metrics[np.ix_(~np.isin(METRICS, OF_THE_RISE), ~fallen[real[kept]])] = np.nan

        def bands(numbers: np.ndarray) -> np.ndarray:
            table = np.full((len(self._new_years), self.rule.per_year, len(METRICS), len(swing)), np.nan, np.float32)
            table[year, number, :, cycles.pixel] = numbers.T
            return table.reshape(len(self.labels), -1)

        sd = self._sd(pixels, _Basis(values, blind, swing, noise), cycles, metrics, errors) if errors else None
        unseen = self._filled_only(pixels, cycles, metrics)
        near = np.abs(metrics[1] - self._turns[[year, year + 1]]).min(axis=0, initial=np.inf) < _NEAR_THE_TURN
        counted = year, dropped, year[near], year[(unseen[:3] == 1).any(axis=0)]
        self._tally.add([np.bincount(each, minlength=len(self._years)) for each in counted])
        metrics[:3] -= self._new_years[year] - 1
        return bands(metrics), None if sd is None else bands(sd), bands(unseen)

    def _filled_only(self, pixels: Pixels, cycles: Cycles, metrics: np.ndarray) -> np.ndarray:
        """1 for a metric that rests on filled values alone, 0 for the others, and NaN where there is none.

        A date does so if it lies in a gap between observations that is over `max_gap` days or spans its whole limb.
        """
        before, after = nearest_dates(np.isfinite(pixels.observations))
        days, last = np.concatenate([self._days, [np.inf, -np.inf]]), len(self._days) - 1
        left, right = (self._nodes[0] + self._spacing * (node - 1) for node in (cycles.left, cycles.right))
        dates = np.nan_to_num(metrics[:3], nan=self._days[0])
        following = np.clip(np.searchsorted(self._days, dates), 1, last)
        earlier, later = days[before[following - 1, cycles.pixel]], days[after[following, cycles.pixel]]
        flank = np.array([left, dates[0], dates[1]]), np.array([dates[1], right, right])
        start, peak, end = (later - earlier > self.rule.max_gap) | ((earlier < flank[0]) & (later > flank[1]))
        marks = [start, peak, end, start | end, start & end, peak, peak, start | peak | end]
        return np.where(np.isnan(metrics), np.nan, marks)

    def _gap_nodes(self, known: np.ndarray) -> np.ndarray:
        """A mask (node, pixel) of the nodes in a gap over `max_gap`, or outside the pixel's first and last values."""
        before, after = nearest_dates(known[:, :1] if known.all() else known)
        days = np.concatenate([self._days, [np.inf, -np.inf]])
        wide = days[after[1:]] - days[before[:-1]] > self.rule.max_gap
        interval = np.clip(np.searchsorted(self._days, self._nodes, "right") - 1, 0, len(wide) - 1)
        return np.broadcast_to(wide[interval], (len(interval), known.shape[1]))

    def _curves(self, values: np.ndarray, blind: np.ndarray) -> np.ndarray:
        """The smoothed curves (node, pixel), NaN where `blind`, and padded with a NaN node at each end."""
        curves = np.full((len(self._nodes) + 2, values.shape[1]), np.nan, np.float32)
        np.copyto(curves[1:-1], self._spline(values), where=~blind)
        return curves

    def _least_amplitude(self, curves: np.ndarray) -> np.ndarray:
        years = np.array_split(curves, max(int(len(curves) * self._spacing / YEAR + 0.1), 1))
        ranges = np.array([np.fmax.reduce(year) - np.fmin.reduce(year) for year in years])
        # The least is above rounding, so that a constant has no seasons whatever the rule.
        least = np.maximum(1e-5 * np.fmax.reduce(np.abs(curves)), max(self.rule.amplitude, 1e-30))
        return np.fmax(self.rule.share * robust.median(ranges, axis=0), least).astype(np.float32)

    def _measure(self, curves: np.ndarray, cycles: Cycles, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `cycles.measure`, with times in days since 1970."""
        metrics, whole = measure(curves, cycles, noise, self._spacing, self.rule.threshold)
        # Node 0 is the padding before the first date.
        metrics[:3] += self._nodes[0] - self._spacing
        return metrics, whole

    def _sd(
        self, pixels: Pixels, basis: _Basis, cycles: Cycles, metrics: np.ndarray, errors: ErrorCorrelation
    ) -> np.ndarray:
        """The Monte Carlo sd (metric, cycle). A season's match is the simulated one whose troughs enclose its peak."""
        sd = np.where(np.isnan(metrics), np.nan, 0)
        chosen = np.flatnonzero((pixels.sd > 0).any(axis=0)[cycles.pixel])
        if not len(chosen):
            return sd
        unsure, owner = np.unique(cycles.pixel[chosen], return_inverse=True)
        pixels, (values, blind, swing, noise) = pixels.part(unsure), (array[..., unsure] for array in basis)
        peaks, length = cycles.peak[chosen], len(self._nodes) + 2
        squares, matches = np.zeros((len(METRICS), len(chosen))), np.zeros(len(chosen))
        at_once = int(np.clip(_SIMULATED_CELLS // (self.cells_per_pixel * len(unsure)), 1, DRAWS))
        for first in range(0, DRAWS, at_once):
            work.checkpoint()
            possible = values[:, None] + errors.simulate(pixels, self._days, slice(first, first + at_once))
            draws = possible.shape[1]
            curves = self._curves(possible.reshape(len(possible), -1), np.tile(blind, draws))
            others = find_cycles(curves, np.tile(swing, draws), self._spacing)
            if not len(others.pixel):
                continue
            found, _ = self._measure(curves, others, np.tile(noise, draws))
            wanted = (owner + len(unsure) * np.arange(draws)[:, None]) * length + peaks
            match = np.maximum(np.searchsorted(others.pixel * length + others.left, wanted) - 1, 0)
            origin = others.pixel[match] * length
            matched = (origin + others.left[match] < wanted) & (wanted <= origin + others.right[match])
            squares += ((found[:, match] - metrics[:, None, chosen]) ** 2 * matched).sum(axis=1)
            matches += matched.sum(axis=0)
        sd[:, chosen] = np.sqrt(squares / np.where(matches > 0, matches, np.nan))
        sd[:4] *= _DATE_SD_FACTOR
        return sd


def _strongest(pixel: np.ndarray, year: np.ndarray, amplitude: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """For seasons sorted by pixel and time: the indices of each pixel-year's `most` largest, and their order in it."""
    key = pixel * (year.max(initial=0) + 1) + year
    order = np.lexsort((-amplitude, key))
    kept = np.sort(order[np.arange(len(key)) - np.searchsorted(key, key) < most])
    return kept, np.arange(len(kept)) - np.searchsorted(key[kept], key[kept])
