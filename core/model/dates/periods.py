"""The stretch of time that each image stands for, and the matching of other dated data to it."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy import sparse

from .timeline import YEAR, Timeline

SECOND = 1 / 86400
# Sensors with finer pixels than this deliver single scenes; the regular series of coarser ones are composites.
_SCENE_PIXEL_KM = 0.1
_LANDSAT_REVISIT = 16
# An interval of at least this many median steps means that dates were skipped.
_SKIPPED = 1.75


class TimeMeaning(IntEnum):
    """What a value stands for, in the order of TIME_MEANING."""

    UNKNOWN = 0
    INSTANT = 1
    #: Also a composite, a minimum or a maximum.
    MEAN = 2
    TOTAL = 3
    #: An accumulation. Reading converts it to the total of each step.
    RUNNING_TOTAL = 4


@dataclass(frozen=True, eq=False)
class Periods:
    """Intervals [start, end) in days since 1970, both rising. `rule` describes them for the log.

    An instantaneous station record has zero length. An instantaneous image gets its day or hour, to match data by.
    """

    start: np.ndarray
    end: np.ndarray
    rule: str = ""
    meaning: TimeMeaning = TimeMeaning.UNKNOWN

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, dates: slice | np.ndarray) -> Periods:
        return replace(self, start=self.start[dates], end=self.end[dates])

    @property
    def lengths(self) -> np.ndarray:
        return self.end - self.start

    @property
    def extended(self) -> bool:
        """Whether the values are known to be means or totals over their periods, not instants."""
        return self.meaning >= TimeMeaning.MEAN

    @property
    def doubtful(self) -> bool:
        """Whether the dates suggest composites, and nothing confirms it."""
        return self.meaning is TimeMeaning.UNKNOWN and bool(self.lengths.max() > 1)

    def middles(self, timeline: Timeline) -> Timeline:
        """The periods' midpoints, or `timeline` for instants. That of a one-day period is its date, not noon."""
        if not self.extended:
            return timeline
        return Timeline((self.start + self.end) / 2 - 0.5 * (np.median(self.lengths) >= 1))

    def disjoint(self) -> Periods:
        """Periods that overlap, as Terra's and Aqua's composites do, cut half-way between their middles."""
        middles, overlap = (self.start + self.end) / 2, self.start[1:] < self.end[:-1] - SECOND
        cuts = np.clip((middles[:-1] + middles[1:]) / 2, self.start[1:], self.end[:-1])
        start, end = self.start.copy(), self.end.copy()
        start[1:][overlap] = end[:-1][overlap] = cuts[overlap]
        return replace(self, start=start, end=end)

    def holds(self, others: Periods) -> bool:
        """Whether each of `others` is one of these."""
        same = self[np.minimum(np.searchsorted(self.start, others.start - SECOND / 2), len(self) - 1)]
        return bool(np.abs([same.start - others.start, same.end - others.end]).max() < SECOND / 2)

    def describe(self) -> str:
        first, last = np.floor([self.start[0], max(self.start[-1], self.end[-1] - SECOND)]).astype("datetime64[D]")
        return f"{first} to {last}"


def image_periods(timeline: Timeline, pixel_km: float = 1.0, meaning: TimeMeaning = TimeMeaning.UNKNOWN) -> Periods:
    """The period of each image, from the pattern of the dates.

    An unknown `meaning` becomes a mean only if no orbit's repeat cycle could give the dates: months, dekads, or MODIS's
    composites.
    """
    times, extended = timeline.days, meaning >= TimeMeaning.MEAN and timeline.dated
    days, step = np.floor(times + SECOND / 2), timeline.step
    if len(times) > 1 and step < (0.9 if extended else 0.45) and (extended or np.mean(np.diff(days) <= 1) > 0.9):
        if extended:
            return Periods(times, _until_next(times, step), f"the {step * 24:.3g} h from each image's time", meaning)
        return Periods(times - step / 2, times + step / 2, f"the {step * 24:.3g} h around each image", meaning)
    # A time of day that varies is that of an overpass.
    if len(times) > 1 and meaning is not TimeMeaning.INSTANT and (extended or np.ptp(times - days) < SECOND):
        found = _calendar_composites(days) or _fixed_composites(days, np.inf if extended else pixel_km)
        if found:
            return replace(found, meaning=meaning or (found.meaning if len(times) > 2 else meaning))
        if extended and step > 1.5 and (np.diff(days) > 0).all():
            return Periods(days, _until_next(days, round(step)), "the time from each image's date to the next", meaning)
    return Periods(days, days + 1, "the day of each image", meaning if timeline.dated else TimeMeaning.UNKNOWN)


def meaning_of_cell_methods(text: str) -> TimeMeaning:
    """Parse CF's `cell_methods`, such as `area: mean time: sum`. Of several methods over time, the last counts."""
    methods = re.findall(r"\b(?:valid_)?(?:time|t): *(?:\w+: *)*(\w+)", text.lower())
    named = {"point": TimeMeaning.INSTANT, "sum": TimeMeaning.TOTAL}
    return named.get(methods[-1], TimeMeaning.MEAN) if methods else TimeMeaning.UNKNOWN


def periods_of_length(timeline: Timeline, length: float) -> Periods:
    """Periods of `length` days from each image's date; one of less than a day is centred on the image's time."""
    start = np.floor(timeline.days + SECOND / 2) if length >= 1 else timeline.days - length / 2
    return Periods(start, start + length, f"{length:g} days for each image, as given")


def composite_periods(days: np.ndarray, length: int) -> Periods:
    """The periods of `length`-day composites that restart each January. A year's last is cut where the next's begin."""
    years = floor_to(days, "Y")
    end = np.minimum(days + length, days_of(years + 1) + (days - days_of(years)) % length)
    return Periods(days, end, f"the {length} days from each image's date", TimeMeaning.MEAN)


def _until_next(times: np.ndarray, step: float) -> np.ndarray:
    following = np.append(times[1:], np.inf)
    return np.where(following - times < _SKIPPED * step, following, times + step)


def record_periods(times: np.ndarray) -> Periods:
    """The periods of station records, inferred from their distinct, rising `times`: years, months, days or instants."""
    if (times != np.floor(times)).any():
        return Periods(times, times, "timed")
    months = floor_to(times, "M")
    if len(times) > 1 and (days_of(months) == times).all():
        yearly = (days_of(floor_to(times, "Y")) == times).all()
        return Periods(times, days_of(months + (12 if yearly else 1)), "yearly" if yearly else "monthly")
    return Periods(times, times + 1, "daily")


def overlaps(images: Periods, records: Periods) -> sparse.csr_matrix:
    """The days (image, record) that each record shares with each image's period; 1 for an instant inside it."""
    slack = SECOND / 2
    instants = bool((records.start == records.end).all())
    first = np.searchsorted(records.end, images.start + (-slack if instants else slack))
    counts = np.maximum(np.searchsorted(records.start, images.end - slack) - first, 0)
    bounds = np.concatenate([[0], np.cumsum(counts)])
    image = np.repeat(np.arange(len(counts)), counts)
    record = np.arange(bounds[-1]) - bounds[image] + first[image]
    shared = np.minimum(images.end[image], records.end[record]) - np.maximum(images.start[image], records.start[record])
    weights = np.ones(len(record)) if instants else shared
    return sparse.csr_matrix((weights, record, bounds), shape=(len(counts), len(records.start)))


def bridge(timeline: Timeline, covered: np.ndarray) -> sparse.csr_matrix:
    """Weights (date, date) that keep the `covered` dates and estimate the others from them.

    A short gap is interpolated. A long one, or an end, takes the mean of the nearest few dates at the same time of
    year (of day, in an hourly series); failing that it too is interpolated, or holds the nearest date.
    """
    days, known = timeline.days, np.flatnonzero(covered)
    cycle = timeline.period or YEAR
    rows, columns, weights = [known], [known], [np.ones(len(known))]
    for date in np.flatnonzero(~covered):
        place = int(np.searchsorted(known, date))
        chosen = np.unique(known[np.clip([place - 1, place], 0, len(known) - 1)])
        gap = float(np.ptp(days[chosen]))
        shares = 1 - np.abs(days[chosen] - days[date]) / gap if gap else np.ones(1)
        if not 0 < gap <= cycle / 6:
            turns = np.abs(days[known] - days[date]) / cycle
            alike = np.flatnonzero(np.abs(turns - np.maximum(np.rint(turns), 1)) < min(timeline.step / cycle, 0.08) / 2)
            if len(alike):
                chosen = known[alike[np.argsort(turns[alike], kind="stable")[:8]]]
                shares = np.full(len(chosen), 1 / len(chosen))
        rows.append(np.full(len(chosen), date))
        columns.append(chosen)
        weights.append(shares)
    entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_matrix(entries, shape=(len(days), len(days)))


def bridged_warning(what: str, timeline: Timeline, covered: np.ndarray) -> str:
    labels = timeline[~covered].labels
    listed = ", ".join(labels) if len(labels) <= 3 else f"the first {labels[0]}, the last {labels[-1]}"
    return (
        f"{what} has no value for {len(labels)} of the {len(timeline)} dates ({listed}); "
        "those are made up from the dates around them, or from the same time in other years or days."
    )


def floor_to(days: np.ndarray, unit: str) -> np.ndarray:
    return days.astype(np.int64).astype("datetime64[D]").astype(f"datetime64[{unit}]")


def days_of(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[D]").astype(np.int64).astype(float)


def _calendar_composites(days: np.ndarray) -> Periods | None:
    """The periods if `days` mark years, quarters, months, half months, dekads or pentads; else None."""
    months = floor_to(days, "M")
    first, following = days_of(months), days_of(months + 1)
    day = days - first + 1
    apart = int(np.diff(months).astype(int).min())
    if (day == 1).all():
        whole_years = apart % 12 == 0 and (days_of(floor_to(days, "Y")) == days).all()
        count = 12 if whole_years else 3 if apart == 3 and len(days) > 2 else 1
        name = {1: "month", 3: "three months", 12: "year"}[count]
        return Periods(days, days_of(months + count), f"the {name} of each image", TimeMeaning.MEAN)
    if apart == 1 and len(days) > 2 and (np.isin(day, (14, 15, 16, 17)).all() or (days + 1 == following).all()):
        return Periods(first, following, "the month of each image", TimeMeaning.MEAN)
    for length, last, name in ((10, 21, "ten days"), (15, 16, "half month"), (5, 26, "five days")):
        if apart == 0 and np.isin(day, np.arange(1, last + 1, length)).all():
            # While all intervals are multiples of `length`, an orbit's repeat cycle could give these dates too.
            sure = (np.diff(days) % length).any()
            if sure or length > 5:
                end = np.where(day == last, following, days + length)
                return Periods(days, end, f"the {name} of each image", _mean_if(sure))
    return None


def _fixed_composites(days: np.ndarray, pixel_km: float) -> Periods | None:
    """The periods if `days` mark composites of a fixed number of days, some of which may be absent; else None."""
    years = floor_to(days, "Y")
    steps = np.diff(days)[years[1:] == years[:-1]]
    length = int(steps.min()) if len(steps) else 0
    if not 2 <= length <= 32 or (steps % length).any():
        return None
    phase = (days - days_of(years)) % length
    coarse, regular = pixel_km >= _SCENE_PIXEL_KM, np.mean(steps == length) >= 0.5
    restarts = bool((np.diff(days) % length).any()) and not np.ptp(phase)
    # Aqua's 16-day composites start on 9 January, half-way through Terra's.
    staggered = length == 16 and (phase == 8).all()
    modis = (length in (8, 16) and not phase.any()) or (staggered and (restarts or (coarse and regular)))
    if modis or (not phase.any() and regular and (coarse or days[0] == days_of(years[0]))):
        return replace(composite_periods(days, length), meaning=_mean_if(restarts or (modis and coarse)))
    if coarse and regular and (phase[0] == 0 or length != _LANDSAT_REVISIT):
        end = np.minimum(days + length, np.append(days[1:], np.inf))
        return Periods(days, end, f"the {length} days from each image's date")
    return None


def _mean_if(sure: object) -> TimeMeaning:
    return TimeMeaning.MEAN if sure else TimeMeaning.UNKNOWN
