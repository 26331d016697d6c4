"""Dates in file names and band descriptions. Times are whole seconds since 1970, in UTC.

Names are read together, because one name alone often cannot tell a day from a month, or a time from a serial number.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...core.model import work
from .gregorian import DAY, day_number, day_of_year, iso_time, month_number

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_MONTH_NAME = (
    r"(?<![a-z])(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])"
)
_PACKED_TIME = r"(?P<hour>\d\d)(?:(?P<minute>\d\d)(?P<second>\d\d)?)?"
# A time after a plain separator is "loose": it may as well be a tile or a serial number.
_TIME = (
    r"(?:(?:[_ ]?T|(?P<loose>[_ .-])(?!(?:19|20)\d\d[-_.]\d\d[-_.]\d\d))(?P<hour>\d\d|\d(?=:))"
    r"(?:(?P<colon>[:h_.-]?)(?P<minute>\d\d)(?:[:m_.-]?(?P<second>\d\d)(?:\.\d+(?=Z|[+-]\d\d:|$))?)?)?"
    r"(?:(?P<utc>Z|h|\s?UTC)|(?P<zone>[+-]\d\d:\d\d))?(?![0-9a-z]))?"
)
# In order of preference: a product's own format for the acquisition date, whole dates, months, years.
_MARKED, _WHOLE, _MONTH_ONLY, _YEAR_ONLY = range(4)
_FORMS = [
    (rank, re.compile(pattern, re.IGNORECASE))
    for rank, pattern in (
        # MODIS and VIIRS; ocean colour; GPM; AppEEARS; GOES; NOAA (two forms); early Landsat and Sentinel-2.
        (_MARKED, rf"(?<![a-z\d])A{_YEAR}(?P<doy>\d{{3}})(?:\.(?P<hour>\d\d)(?P<minute>\d\d)(?=\.))?(?!\d)"),
        (_MARKED, rf"(?<![a-z\d])[AT]{_YEAR}(?P<doy>\d{{3}})(?:19|20)\d{{5}}(?=\.L3)"),
        (_MARKED, rf"(?<!\d){_YEAR}(?P<month>\d\d)(?P<day>\d\d)-S{_PACKED_TIME}(?=-E\d{{6}})"),
        (_MARKED, rf"doy_?{_YEAR}_?(?P<doy>\d{{3}})(?:{_PACKED_TIME})?(?!\d)"),
        (_MARKED, rf"_s{_YEAR}(?P<doy>\d{{3}}){_PACKED_TIME}\d(?=_e\d{{14}})"),
        (_MARKED, rf"_s{_YEAR}(?P<month>\d\d)(?P<day>\d\d){_PACKED_TIME}\d(?=_e\d{{15}})"),
        (_MARKED, rf"_d{_YEAR}(?P<month>\d\d)(?P<day>\d\d)_t{_PACKED_TIME}\d(?!\d)"),
        (_MARKED, rf"(?<![a-z])L[CEMOT]\d{{7}}{_YEAR}(?P<doy>\d{{3}})(?=[a-z]{{3}}\d\d)"),
        (_MARKED, rf"_V{_YEAR}(?P<month>\d\d)(?P<day>\d\d)T{_PACKED_TIME}(?=_\d{{8}}T)"),
        (_WHOLE, rf"(?<!\d){_YEAR}(?P<gap>[-_./])(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?)(?!\d){_TIME}"),
        (_WHOLE, rf"(?<!\d){_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?!\d){_TIME}"),
        (_WHOLE, rf"(?<!\d){_YEAR}(?P<month>\d\d)(?P<day>\d\d){_PACKED_TIME}(?!\d)"),
        (_WHOLE, rf"(?<!\d){_YEAR}(?P<doy>\d{{3}})(?:T?(?=\d{{4}}){_PACKED_TIME})?(?!\d)"),
        (_WHOLE, rf"(?<!\d){_YEAR}[-_.]?(?:[-_.]|d|day_?)(?P<doy>\d{{3}})(?![\da-z])"),
        (_WHOLE, rf"(?<!\d)(?P<first>\d\d?)(?P<gap>[-_./])(?P<other>\d\d?)(?P=gap){_YEAR}(?!\d){_TIME}"),
        (_WHOLE, rf"(?<!\d)(?P<first>\d\d)(?P<other>\d\d){_YEAR}(?!\d){_TIME}"),
        (_WHOLE, rf"(?<![\da-z])(?P<day>\d\d?)[-_. ]?{_MONTH_NAME}[-_., ]*{_YEAR}(?!\d){_TIME}"),
        (_WHOLE, rf"{_MONTH_NAME}[-_. ]?(?P<day>\d\d?)[-_., ]+{_YEAR}(?!\d){_TIME}"),
        (_WHOLE, rf"(?<!\d){_YEAR}[-_. ]?{_MONTH_NAME}[-_. ]?(?P<day>\d\d?)(?![\da-z]){_TIME}"),
        (_MONTH_ONLY, rf"(?<!\d){_YEAR}(?:[-_./m]|(?=\d\d))(?P<month>\d\d?)(?![\da-z]| ?n)"),
        (_MONTH_ONLY, rf"(?<![\da-z])(?P<month>\d\d)[-_./]{_YEAR}(?!\d)"),
        (_MONTH_ONLY, rf"{_MONTH_NAME}[-_., ]*{_YEAR}(?!\d)"),
        (_MONTH_ONLY, rf"(?<!\d){_YEAR}[-_. ]?{_MONTH_NAME}"),
        (_YEAR_ONLY, rf"(?<!\d){_YEAR}(?!\d|(?:\.\d+)? ?(?:nm|nano|m\b))"),
    )
]
_ANY_YEAR = re.compile(_YEAR)
_NOT_ACQUISITION = re.compile(r"(?:^|[^a-z])(?:v|ver|version|c|p|proc[a-z]*|created|produced)[-_]?$", re.IGNORECASE)


class AmbiguousDates(ValueError):
    """Day-month and month-day both fit. The argument is one such name."""


class DateMatch(NamedTuple):
    """A date and the rest of its name. `exact` is false where only a month or a year was given."""

    time: int
    rest: str
    exact: bool = True


class _Reading(NamedTuple):
    rank: int
    form: int
    day: int
    clock: int
    loose: str
    order: str
    match: re.Match[str]


def find_dates(names: Sequence[str], *, certain: bool = False) -> list[DateMatch | None]:
    """The acquisition date in each name. With `certain`, the names are known to be dates and nothing else."""
    plain = [iso_time(name) for name in names]
    if None not in plain:
        return [DateMatch(time, "") for time in plain if time is not None]
    readings = []
    for name in names:
        work.checkpoint()
        readings.append(list(_readings(name)))
    if not any(reading.rank <= _WHOLE for options in readings for reading in options):
        return _coarse_dates(names, readings, certain)
    readings = [[reading for reading in options if reading.rank <= _WHOLE] for options in readings]
    # Prefer a date format that all names share to a number that looks like a date in only some.
    shared = set.intersection(*({reading.form for reading in options} for options in readings if options))
    readings = [[r for r in options if r.form in shared or r.rank == _MARKED] or options for options in readings]
    order = _day_month_order(names, readings)
    # Take the earliest date, as processing follows acquisition and a period is dated by its start.
    chosen = [
        min(
            (r for r in options if r.order in ("", order)), key=lambda r: (r.rank, r.day, r.match.start()), default=None
        )
        for options in readings
    ]
    timed = certain or _loose_times_are_times([reading for reading in chosen if reading and reading.loose])
    return [reading and _found(reading, timed or not reading.loose) for reading in chosen]


def impossible_day(names: Sequence[str]) -> str:
    """The first name that has day 366 of a common year where others have their day of the year; else empty.

    Without this check another number in it, such as the date of processing, would be taken for its date.
    """
    for name in (name for name in names if "366" in name):
        for rank, pattern in _FORMS:
            match = pattern.search(name) if "doy" in pattern.groupindex else None
            if match and match["doy"] == "366" and math.isnan(day_of_year(int(match["year"]), 366)):
                chosen = [r.form for other in names[:50] if other != name for r in _readings(other)]
                if rank == _MARKED or _FORMS.index((rank, pattern)) in chosen:
                    return name
    return ""


def parse_time(text: str) -> int | None:
    """The time in a metadata item; None if it holds no unambiguous whole date."""
    try:
        found = find_dates([text.strip()], certain=True)[0]
    except AmbiguousDates:
        return None
    return found.time if found and found.exact else None


def without_dates(name: str) -> str:
    """`name` with a space in place of each whole date."""
    for reading in _readings(name):
        if reading.rank <= _WHOLE:
            start, end = reading.match.span()
            name = name[:start] + " " * (end - start) + name[end:]
    return " ".join(name.split())


def count_dates(name: str) -> int:
    return len({reading.match.start() for reading in _readings(name) if reading.rank == _WHOLE})


def _readings(name: str) -> Iterator[_Reading]:
    if not _ANY_YEAR.search(name):
        return
    found: list[_Reading] = []
    for form, (rank, pattern) in enumerate(_FORMS):
        for match in pattern.finditer(name):
            parts = match.groupdict()
            clock, loose = _clock(parts)
            if clock is None and "loose" not in parts:
                continue
            for order, day in _days(parts):
                found.append(_Reading(rank, form, day, clock or 0, loose if clock is not None else "no", order, match))
    # In 2020-01-05_2020-01-12, "01-05_2020" is not a date: formats with the year first take precedence.
    claimed = [r.match for r in found if r.rank <= _WHOLE and not r.order]
    found = [
        r for r in found if not (r.order and any(m.start() <= r.match.start() < m.end("year") + 6 for m in claimed))
    ]
    kept = [r for r in found if r.rank != _WHOLE or not _NOT_ACQUISITION.search(name, 0, r.match.start())]
    yield from kept if any(reading.rank <= _WHOLE for reading in kept) else found


def _days(parts: dict[str, str | None]) -> Iterator[tuple[str, int]]:
    """Each valid (order, midnight in seconds) that the parts can mean; the order is "dmy", "mdy", or "" if fixed."""
    year = int(parts["year"] or 0)
    number = {key: int(parts.get(key) or 1) for key in ("doy", "month", "day", "first", "other")}
    if name := parts.get("name"):
        number["month"] = month_number(name) or 0
    if len(parts.get("day") or "") == 1 and (parts.get("month") or "").startswith("0"):
        # In 2020.01.3 the last number counts five- or ten-day periods, as a day would be padded like the month.
        return
    days = {"": day_number(year, number["month"], number["day"])}
    if "doy" in parts:
        days = {"": day_of_year(year, number["doy"])}
    elif "first" in parts:
        first, other = number["first"], number["other"]
        days = {"dmy": day_number(year, other, first), "mdy": day_number(year, first, other)}
    yield from ((order, int(day) * DAY) for order, day in days.items() if math.isfinite(day))


def _clock(parts: dict[str, str | None]) -> tuple[int | None, str]:
    """Seconds past midnight, None if impossible; and "hour" or "minute" if the time is loose."""
    hour, minute, second = (int(parts.get(key) or 0) for key in ("hour", "minute", "second"))
    if hour > 23 or minute > 59 or second > 59:
        return None, ""
    clock = 3600 * hour + 60 * minute + second
    if zone := parts.get("zone"):
        clock -= int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[4:]))
    if not parts.get("loose") or parts.get("colon") in (":", "h") or parts.get("utc"):
        return clock, ""
    return clock, "minute" if parts.get("minute") else "hour"


def _loose_times_are_times(readings: list[_Reading]) -> bool:
    kinds = {reading.loose for reading in readings}
    hours = {reading.clock // 3600 for reading in readings}
    repeated = len({reading.day for reading in readings}) < len({(r.day, r.clock) for r in readings})
    if kinds == {"minute"}:
        return all(reading.clock % 300 == 0 for reading in readings) or (repeated and len(hours) > 1)
    # Tiles and parts are numbered 01, 02, 03 ...; hours start at 00, skip, or are many.
    numbered = hours == set(range(1, len(hours) + 1)) and len(hours) < 12
    return kinds == {"hour"} and repeated and not numbered


def _day_month_order(names: Sequence[str], readings: list[list[_Reading]]) -> str:
    open_ones = [(name, options) for name, options in zip(names, readings) if options and all(r.order for r in options)]
    fits = [
        order
        for order in ("dmy", "mdy")
        if all(
            {r.match.start() for r in options if r.order == order} == {r.match.start() for r in options}
            for _, options in open_ones
        )
    ]
    if len(fits) == 1:
        return fits[0]
    for name, options in open_ones:
        if not fits or {r.day for r in options if r.order == "dmy"} != {r.day for r in options if r.order == "mdy"}:
            raise AmbiguousDates(name)
    return "dmy"


def _found(reading: _Reading, timed: bool) -> DateMatch:
    match = reading.match
    timed = timed and reading.loose != "no"
    end = match.start("loose") if not timed and match.groupdict().get("loose") else match.end()
    rest = f"{match.string[: match.start()]} {match.string[end:]}".strip()
    return DateMatch(reading.day + (reading.clock if timed else 0), rest, reading.rank <= _WHOLE)


def _coarse_dates(names: Sequence[str], readings: list[list[_Reading]], certain: bool) -> list[DateMatch | None]:
    """Months or years, if every name has one in the same form and they are what tells the names apart."""
    for form in sorted({reading.form for reading in readings[0]}):
        columns = [[reading for reading in options if reading.form == form] for options in readings]
        for column in zip(*columns):
            found = [_found(reading, False) for reading in column]
            # A serial number beside the year would leave several images with one date.
            distinct = {(each.time, re.sub(r"(?<![a-z\d])\d+", "", each.rest.lower())) for each in found}
            if certain or (len({each.time for each in found}) > 1 and len(distinct) == len(set(names))):
                return list(found)
    return [None] * len(names)
