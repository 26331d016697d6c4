"""CF time axes: numbers with units such as "days since 2000-01-01", in any CF calendar."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from itertools import accumulate

from .gregorian import DAY, seconds

_UNITS = re.compile(
    r"\s*(?P<unit>[a-z_]+)\s+(?:since|after|from)\s+(?P<year>-?\d{1,4})(?:[-/](?P<month>\d\d?)(?:[-/](?P<day>\d\d?))?)?"
    r"(?:[T ,]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:(?P<sign>[+-]?)(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?\s*",
    re.IGNORECASE,
)
_ABSOLUTE = re.compile(r"\s*day as %Y%m%d(\.%f)?\s*")
_LENGTHS = {
    **dict.fromkeys(("nanosecond", "ns"), 1e-9),
    **dict.fromkeys(("microsecond", "us"), 1e-6),
    **dict.fromkeys(("millisecond", "msec", "ms"), 1e-3),
    **dict.fromkeys(("second", "sec", "s"), 1),
    **dict.fromkeys(("minute", "min"), 60),
    **dict.fromkeys(("hour", "hr", "h"), 3600),
    **dict.fromkeys(("day", "d"), DAY),
    "week": 7 * DAY,
}
_MONTHS_IN = {"month": 1, "year": 12, "yr": 12, "common_year": 12}
_COMMON = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_LEAP = (31, 29, *_COMMON[2:])
# The month lengths of each calendar, over its cycle of one or four years.
_CYCLES = {
    **dict.fromkeys(("noleap", "no_leap", "365_day"), _COMMON),
    **dict.fromkeys(("all_leap", "366_day"), _LEAP),
    "360_day": (30,) * 12,
    "julian": _LEAP + _COMMON * 3,
}
_STARTS = {name: (0, *accumulate(months)) for name, months in _CYCLES.items()}
_GREGORIAN = ("", "standard", "gregorian", "proleptic_gregorian", "none")
_JULIAN_TO_ORDINAL = -367

Day = tuple[int, int, int]


def is_time_unit(units: str) -> bool:
    return bool(re.search(r"\s(since|after|from)\s+-?\d", units, re.IGNORECASE) or _ABSOLUTE.fullmatch(units))


def decode_axis(values: Sequence[float], units: str, calendar_name: str = "") -> list[int]:
    """Seconds since 1970 for each value. Raises ValueError for an axis that cannot be understood.

    A date keeps its year, month and day whatever the calendar. If some do not exist (30 February), each day takes
    the real day at the same share of its year instead.
    """
    name = calendar_name.strip().lower()
    if name not in _CYCLES and name not in _GREGORIAN:
        raise ValueError(f"the calendar '{calendar_name}' is unknown")
    if not all(math.isfinite(value) for value in values):
        raise ValueError("some times are missing")
    try:
        if _ABSOLUTE.fullmatch(units):
            moments = [((int(v) // 10000, int(v) // 100 % 100, int(v) % 100), round(v % 1 * DAY)) for v in values]
        else:
            moments = _count_from_origin(values, units, name)
        if name not in _CYCLES or all(day <= calendar.monthrange(year, month)[1] for (year, month, day), _ in moments):
            return [seconds(datetime(*day)) + clock for day, clock in moments]
        return [_same_share_of_year(day, clock, name) for day, clock in moments]
    except OverflowError:
        raise ValueError("some times are out of range") from None


def _count_from_origin(values: Sequence[float], units: str, name: str) -> list[tuple[Day, int]]:
    match = _UNITS.fullmatch(units)
    unit = match["unit"].lower() if match else ""
    unit = unit if unit in _LENGTHS else unit.removesuffix("s")
    if not match or not (unit in _LENGTHS or unit in _MONTHS_IN):
        raise ValueError(f"the unit '{units}' is unknown")
    year, month, day = int(match["year"]), int(match["month"] or 1), int(match["day"] or 1)
    zone = (3600 * int(match["zone_hour"] or 0) + 60 * int(match["zone_minute"] or 0)) * int(f"{match['sign'] or ''}1")
    clock = 3600 * int(match["hour"] or 0) + 60 * int(match["minute"] or 0) + float(match["second"] or 0) - zone

    def months_on(count: int) -> int:
        years, index = divmod(month - 1 + count, 12)
        next_month = _ordinal((year + years + index // 11, (index + 1) % 12 + 1, 1), name)
        return min(_ordinal((year + years, index + 1, 1), name) + day - 1, next_month - 1)

    origin = months_on(0)
    moments = []
    for value in values:
        if unit in _MONTHS_IN:
            whole, part = divmod(round(value * _MONTHS_IN[unit], 3), 1)
            first = months_on(int(whole))
            # Half a month is the middle day of that month, not a time of day.
            elapsed = (first - origin + int(part * (months_on(int(whole) + 1) - first))) * float(DAY)
        else:
            elapsed = value * _LENGTHS[unit]
        days, rest = divmod(round(elapsed + clock), DAY)
        moments.append((_day(origin + days, name), rest))
    return moments


def _ordinal(day: Day, name: str) -> int:
    """A running number of the day in its calendar."""
    if name in _CYCLES:
        cycles, index = divmod(12 * day[0] + day[1] - 1, len(_CYCLES[name]))
        return cycles * _STARTS[name][-1] + _STARTS[name][index] + day[2] - 1
    # The standard calendar is Julian before the reform, which moves "hours since 1-1-1" by two days.
    if name != "proleptic_gregorian" and day < (1582, 10, 15):
        return _ordinal(day, "julian") + _JULIAN_TO_ORDINAL
    return date(*day).toordinal()


def _day(ordinal: int, name: str) -> Day:
    if name not in _CYCLES:
        real = date.fromordinal(ordinal)
        return real.year, real.month, real.day
    starts = _STARTS[name]
    cycles, rest = divmod(ordinal, starts[-1])
    index = next(index for index, start in enumerate(starts[1:]) if rest < start)
    year, month = divmod(cycles * len(_CYCLES[name]) + index, 12)
    return year, month + 1, rest - starts[index] + 1


def _same_share_of_year(day: Day, clock: int, name: str) -> int:
    year = day[0]
    first = _ordinal((year, 1, 1), name)
    stretch = (365 + calendar.isleap(year)) / (_ordinal((year + 1, 1, 1), name) - first)
    passed = _ordinal(day, name) - first
    # Mapping onto a shorter year cannot keep whole days, as two of them would get the same date.
    offset = round(passed * stretch) * DAY + clock if stretch >= 1 else round((passed * DAY + clock) * stretch)
    return seconds(datetime(year, 1, 1)) + offset
