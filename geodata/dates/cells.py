"""Dates in the cells of a table.

Unlike a name (see `text`), a cell holds a date and nothing else. So it may use forms that would be found by chance in
a name: two-digit years, shortened foreign months, a spreadsheet's day numbers and Unix time.
"""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from .gregorian import DAY, YEARS, day_number, day_of_year, month_number

#: The choices of STATION_DATE_ORDER.
ORDERS = ("", "dmy", "mdy", "ymd")

_SPREADSHEET_EPOCH = day_number(1899, 12, 30)
# The day numbers of a spreadsheet, and the days of Unix time, that are taken for dates: 1927 to 2119, 1972 to 2106.
_SPREADSHEET_DAYS, _UNIX_DAYS = (10_000, 80_000), (1000, 50_000)
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|de|at)\b|(?<=\d)(?:st|nd|rd|th)\b"
)
_CLOCK = re.compile(
    r"(?:^|(?<=\d)t|[ _])(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?$"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t_ ]?(\d\d)(\d\d)?(\d\d)?z?)?")


class Clock(NamedTuple):
    """A time of day and its offset from UTC, both in days."""

    time: float = 0.0
    offset: float = 0.0


class Stamp(NamedTuple):
    """A cell's day since 1970 for each possible order (dmy, mdy, ymd); the key is "" if it is unambiguous."""

    days: dict[str, float]
    clock: Clock = Clock()
    dotted: bool = False


def split_clock(text: str) -> tuple[str, Clock | None]:
    """Lower-case text without the time of day at its end, and that time; None if it has no valid one."""
    match = _CLOCK.search(text)
    if not match:
        return text, None
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in match.groups()[:3])
    if match[4] and hour <= 12:
        hour = hour % 12 + 12 * (match[4] == "p")
    if minute > 59 or second >= 61 or hour + minute / 60 > 24:
        return text, None
    offset = (int(match[6] or 0) + int(match[7] or 0) / 60) / (-24 if match[5] == "-" else 24)
    return text[: match.start()].strip(" ,"), Clock((hour * 3600 + minute * 60 + second) / DAY, offset)


def read_stamp(cell: str | float, counts: bool = False) -> Stamp | None:
    """Parse a cell; None if it is no date. With `counts`, a number may be a year, spreadsheet day or Unix time."""
    text, clock = split_clock(cell.lower() if isinstance(cell, str) else f"{cell:.15g}")
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", text)
    days = _compact(text)
    if not days and counts and re.fullmatch(r"\d+([.,]\d+)?", text):
        days = {"": _counted(float(text.replace(",", ".")))}
    days = {order: day for order, day in (days or _spelled(text)).items() if math.isfinite(day)}
    if not days:
        return None
    fraction = next(iter(days.values())) % 1
    days = {order: math.floor(day) for order, day in days.items()}
    return Stamp(days, clock or Clock(fraction), dotted=text.count(".") >= 2)


def _compact(text: str) -> dict[str, float]:
    """Parse the forms 20060109, 200601091300, 2006009 (day of the year) and 200601."""
    day = math.nan
    # Ten digits below 1900... are Unix time, some of which would pass for an hour in the 18th or 19th century.
    if (match := _COMPACT.fullmatch(text)) and not re.fullmatch(r"1[0-8]\d{8}", text):
        year, month, date, hour, minute, second = (int(part or 0) for part in match.groups())
        if hour <= 24 and minute < 60 and second < 60:
            day = day_number(year, month, date) + (hour * 3600 + minute * 60 + second) / DAY
    elif match := re.fullmatch(r"(\d{4})[-_/ ]?(\d{3})", text):
        day = day_of_year(int(match[1]), int(match[2]))
    elif match := re.fullmatch(r"(19\d\d|20\d\d)(\d\d)", text):
        day = day_number(int(match[1]), int(match[2]))
    return {"": day} if math.isfinite(day) else {}


def _counted(number: float) -> float:
    if number in YEARS:
        return day_number(number)
    if _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1]:
        return number + _SPREADSHEET_EPOCH
    for per_day in (DAY, 1000 * DAY):
        if _UNIX_DAYS[0] <= number / per_day < _UNIX_DAYS[1]:
            return number / per_day
    return math.nan


def _year(digits: str) -> int:
    if len(digits) != 2:
        return int(digits) if len(digits) == 4 else 0
    return int(digits) + (2000 if int(digits) < 50 else 1900)


def _spelled(text: str) -> dict[str, float]:
    """Dates of two or three parts, whose month is a number or a name."""
    parts = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", re.sub("[\u5e74\u6708\u65e5\ub144\uc6d4\uc77c]", " ", text)))
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) not in (2, 3) or len(parts) - len(numbers) > 1 or max(map(len, numbers)) > 4:
        return {}
    if len(parts) == len(numbers) == 2:
        year, month = sorted(numbers, key=len, reverse=True)
        is_month = len(year) == 4 and len(month) <= 2 and re.fullmatch(r"\d+[-/]\d+|\d\d\.\d{4}", text)
        return {"": day_number(int(year), int(month))} if is_month else {}
    if len(numbers) == 3:
        first, second, third = numbers
        if len(first) == 4:
            return {"": day_number(int(first), int(second), int(third))}
        return {
            "dmy": day_number(_year(third), int(second), int(first)),
            "mdy": day_number(_year(third), int(first), int(second)),
            "ymd": day_number(_year(first), int(second), int(third)) if len(third) <= 2 else math.nan,
        }
    named = month_number(next(part for part in parts if not part.isdecimal()))
    if named is None:
        return {}
    if len(numbers) == 1:
        return {"": day_number(int(numbers[0]), named)}
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return {"": day_number(_year(year), named, int(day))}
