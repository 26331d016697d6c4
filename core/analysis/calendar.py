"""Periods aligned to the calendar, from the text of PERIOD; and the years of BASELINE."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..model.dates.output_dates import Step
from ..model.dates.periods import SECOND, days_of, floor_to
from ..model.dates.timeline import YEAR, Timeline
from ..model.errors import InputError

WHOLE, MONTH_OF_YEAR, DEKADS = "all", "month of year", "dekads"
#: The slot of the time between two periods, such as the summer between two winters.
SKIPPED = -1
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_INITIALS = 2 * "".join(name[0] for name in MONTHS).lower()
_MOST_PERIODS = 1_000_000
_STEP = re.compile(r"p(?:(?P<count>\d{1,4})(?P<unit>[ymwd])|t(?P<hours>\d{1,2})h)")


class Division(NamedTuple):
    """Periods that follow one another: `edges` in days since 1970, one more than there are periods.

    `slots` gives each period its place in the year, or for hours in the day: all Januaries share theirs.
    """

    edges: np.ndarray
    slots: np.ndarray


class Baseline(NamedTuple):
    """Years, both included."""

    first: int
    last: int

    def __str__(self) -> str:
        return f"{self.first}/{self.last}"

    @classmethod
    def parse(cls, text: str) -> Baseline | None:
        if not text.strip():
            return None
        match = re.fullmatch(r"(\d{4})(?:\s*(?:[-/:,\N{EN DASH}]|to)\s*(\d{4}))?", text.strip())
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise InputError(f"BASELINE is '{text}'; give its first and last year, such as 1991/2020.")
        return cls(int(match[1]), int(match[2] or match[1]))


def years_of(days: np.ndarray) -> np.ndarray:
    return floor_to(np.floor(days + SECOND / 2), "Y").astype(int) + 1970


def is_of_chosen_dates(period: str) -> bool:
    """Whether `period` names months, such as DJF, or a start date, and not just a step."""
    return "/" in period or bool(_runs_of_months(normalised(period)))


def normalised(period: str) -> str:
    return " ".join(period.lower().replace("_", " ").replace("of the year", "of year").split())


def divide(period: str, start: float, end: float) -> Division:
    """Periods that cover the days from `start` to `end`, and possibly some more.

    Steps of months and days start afresh each 1 January, as MODIS composites do, and steps of hours each midnight.
    Weeks start on Monday, and steps of several years with a year that is divisible by their number.
    """
    text = normalised(period)
    if text == WHOLE:
        return Division(np.array([start, end]), np.zeros(1, int))
    first, last = np.floor([start, end]).astype(np.int64).astype("datetime64[D]")
    years = np.arange(first.astype("datetime64[Y]"), last.astype("datetime64[Y]") + 2)
    if text == DEKADS:
        months = np.arange(years[0], years[-1] + 1, dtype="datetime64[M]")
        return _division((months.astype("datetime64[D]")[:, None] + [0, 10, 20]).reshape(len(years), -1))
    if "/" in text:
        return _from_a_start(period, end)
    if runs := _runs_of_months(text):
        return _runs(period, runs, np.append(years[0] - 1, years))
    match = _STEP.fullmatch("p1m" if text == MONTH_OF_YEAR else text)
    count, unit = (int(match["count"] or match["hours"]), match["unit"] or "h") if match else (0, "")
    if unit == "m" and count % 12 == 0:
        count, unit = count // 12, "y"
    if not 0 < count <= {"y": 1000, "m": 11, "w": 52, "d": 365, "h": 24}.get(unit, 0):
        raise InputError(
            f"PERIOD is '{period}'; give a step such as P1M, P3M, P1Y, P8D, P1W or PT6H; months such as DJF, June or "
            f"Oct-Sep; a start and a step such as 2000-10-01/P1Y; or one of '{DEKADS}', '{MONTH_OF_YEAR}' and "
            f"'{WHOLE}'."
        )
    if unit == "y":
        numbers = years.astype(int) + 1970
        starts = np.arange(numbers[0] // count * count, numbers[-1] + count, count) - 1970
        return _division(starts.astype("datetime64[Y]")[:, None])
    if unit == "m":
        return _division(years.astype("datetime64[M]")[:, None] + np.arange(0, 12, count))
    if unit == "h":
        return _division(np.arange(first, last + 2).astype("datetime64[h]")[:, None] + np.arange(0, 24, count))
    return _weeks(first, last, count) if unit == "w" else _days(years, count)


def _runs_of_months(text: str) -> list[tuple[int, int]]:
    """The first month from 0 and the number of months, for each of `djf`, `june` or `nov-mar` in a list; else none."""

    def month(name: str) -> int:
        found = [number for number, whole in enumerate(MONTHS) if len(name) > 2 and whole.lower().startswith(name)]
        return found[0] if found else -1

    runs = []
    for item in re.split(r"\s*[,;]\s*", text):
        ends = [month(name) for name in re.split(r"\s*[-\N{EN DASH}]\s*| to ", item)]
        if len(ends) <= 2 and min(ends) >= 0:
            runs.append((ends[0], (ends[-1] - ends[0]) % 12 + 1))
        elif 2 <= len(item) <= 12 and item in _INITIALS:
            runs.append((_INITIALS.index(item), len(item)))
        else:
            return []
    return sorted(runs)


def _runs(period: str, runs: list[tuple[int, int]], years: np.ndarray) -> Division:
    firsts, counts = np.array(runs).T
    if (firsts + counts > np.append(firsts[1:], firsts[0] + 12)).any():
        raise InputError(f"The months in PERIOD ({period}) overlap; give runs that share none, or one at a time.")
    starts = years.astype("datetime64[M]")[:, None] + firsts
    edges = np.union1d(starts, starts + counts)
    slots = np.full(len(edges) - 1, SKIPPED)
    slots[np.searchsorted(edges, starts)] = np.arange(len(runs))
    return Division(days_of(edges), slots)


def _from_a_start(period: str, end: float) -> Division:
    start, _, rest = period.strip().partition("/")
    step = Step.parse(rest)
    try:
        first = Timeline.of([start.strip() if re.match(r"\d{4}", start) else "?"])
    except ValueError:
        step = None
    if not (step and step.days and (count := int((end - first.days[0]) / step.days) + 3) < _MOST_PERIODS):
        raise InputError(f"PERIOD is '{period}'; give a start and a step such as 2000-10-01/P1Y.")
    if first.days[0] >= end:
        raise InputError(f"PERIOD starts on {first.labels[0]}, after the end of INPUT; give it an earlier start.")
    edges = Timeline.of(step.times(first.datetimes[0], count)).days
    # Counted from the first one's middle, so that a period keeps its slot though the calendar's lengths vary.
    of_year = ((edges[:-1] + edges[1:]) / 2 - edges[0]) % YEAR
    return Division(edges, np.minimum(of_year // step.days, max(round(YEAR / step.days) - 1, 0)).astype(int))


def _division(starts: np.ndarray) -> Division:
    """The division whose periods begin at `starts` (cycle, slot)."""
    slots = np.broadcast_to(np.arange(starts.shape[1]), starts.shape)
    return Division(starts.ravel().astype("datetime64[h]").astype(np.int64) / 24, slots.ravel()[:-1])


def _days(years: np.ndarray, count: int) -> Division:
    days = np.arange(years[0], years[-1] + 1, dtype="datetime64[D]")
    of_year = (days - days.astype("datetime64[Y]")).astype(int)
    # The last day of a leap year joins the period before it, or shares its slot.
    starts = (of_year % count == 0) & ((of_year < 365) | (count == 1))
    return Division(days[starts].astype(np.int64).astype(float), np.minimum(of_year[starts], 364)[:-1] // count)


def _weeks(first: np.datetime64, last: np.datetime64, count: int) -> Division:
    length, a_monday = 7 * count, np.datetime64("1970-01-05")
    starts: np.ndarray = np.arange(first - (first - a_monday).astype(int) % length, last + length + 1, length)
    middles = starts[:-1] + length // 2
    of_year = (middles - middles.astype("datetime64[Y]")).astype(int)
    return Division(starts.astype(np.int64).astype(float), np.minimum(of_year // length, 364 // length - 1))
