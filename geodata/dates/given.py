"""The DATES parameter: a list, a text file, a start and a step, or a pattern to find in names; and a span."""

from __future__ import annotations

import codecs
import math
import os
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from ...core.model.dates.output_dates import Step
from ...core.model.errors import InputError
from .gregorian import DAY, day_number, day_of_year, moment, month_number, seconds
from .text import AmbiguousDates, DateMatch, find_dates

_DIGITS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2, "S": 2}
# Ample for the most dates that a series may have; a raster given by mistake is not read whole.
_LARGEST_FILE = 2**23


@dataclass(frozen=True)
class DateList:
    times: tuple[int, ...]
    path: str = ""


@dataclass(frozen=True)
class DateSteps:
    """With `restarts`, the count begins anew each January, as it does for 8- and 16-day composites."""

    start: int
    months: int
    step: int
    restarts: bool

    def times(self, count: int) -> list[int]:
        step = Step(self.months, self.step)
        if self.start + (count - 1) * step.days * DAY > seconds(datetime(9999, 1, 1)):
            raise InputError("DATES runs past the year 9999; give it a shorter step.")
        if self.restarts:
            return self._composites(count)
        return step.times(np.datetime64(self.start, "s"), count).astype(np.int64).tolist()

    def _composites(self, count: int) -> list[int]:
        phase = (self.start - seconds(datetime(moment(self.start).year, 1, 1))) % self.step
        times = [self.start]
        while len(times) < count:
            new_year = seconds(datetime(moment(times[-1]).year + 1, 1, 1))
            times.append(times[-1] + self.step if times[-1] + self.step < new_year else new_year + phase)
        return times


@dataclass(frozen=True)
class DatePattern:
    text: str
    expression: re.Pattern[str]

    def find(self, name: str) -> DateMatch | None:
        for match in self.expression.finditer(name):
            parts = match.groupdict()
            year = int(parts["Y"]) if "Y" in parts else 1969 + (int(parts["y"]) - 69) % 100
            month = month_number(parts["b"][:3]) or 0 if "b" in parts else int(parts.get("m", 1))
            day = day_number(year, month, int(parts.get("d", 1)))
            day = day_of_year(year, int(parts["j"])) if "j" in parts else day
            hour, minute, second = (int(parts.get(code, 0)) for code in "HMS")
            if math.isfinite(day) and hour < 24 and max(minute, second) < 60:
                time = int(day) * DAY + 3600 * hour + 60 * minute + second
                return DateMatch(time, f"{name[: match.start()]} {name[match.end('all') :]}".strip(" _.-"))
        return None


def parse_given(text: str) -> DateList | DateSteps | DatePattern | None:
    text = text.strip().strip('"')
    if not text:
        return None
    if not os.path.isfile(text):
        if "%" in text:
            return _pattern(text)
        start, _, period = text.rpartition("/")
        if start and (step := Step.parse(period)):
            return _steps(_times([start], "DATES", "DATES")[0], step, period.strip().upper() in ("P8D", "P16D"))
    return parse_list(text, "DATES")


def parse_list(text: str, parameter: str) -> DateList:
    """A list of dates or a text file of them, for a `parameter` that takes those as DATES does."""
    text = text.strip().strip('"')
    if os.path.isfile(text):
        return DateList(_times(_lines(text, parameter), Path(text).name, parameter), text)
    if re.search(r"\.(txt|csv)$", text, re.IGNORECASE):
        raise InputError(f"{text} does not exist; give {_forms(parameter)}.")
    return DateList(_times(re.split(r"[,;\n]", text), parameter, parameter))


def _forms(parameter: str) -> str:
    last = "a pattern such as %d%m%Y" if parameter == "DATES" else "a step such as P10D"
    return f"{parameter} a list of dates such as 2011-01-31, a text file of them, 2011-01-01/P8D, or {last}"


def parse_span(first: str, last: str) -> tuple[float, float]:
    """The times from FIRST_DATE up to, but not including, the end of LAST_DATE: a second, day, month or year."""
    start, end = -math.inf, math.inf
    if first:
        start = _limit(first, "FIRST_DATE").time
    if last:
        found = _limit(last, "LAST_DATE")
        months = 0 if found.exact else 12 if last.strip().isdecimal() and len(last.strip()) == 4 else 1
        end = DateSteps(found.time, months, 0 if months else 1 if found.time % DAY else DAY, False).times(2)[1]
    if start >= end:
        raise InputError(f"FIRST_DATE ({first}) is after LAST_DATE ({last}); swap them.", "FIRST_DATE")
    return start, end


def _limit(text: str, parameter: str) -> DateMatch:
    try:
        found = find_dates([text.strip()], certain=True)[0]
    except AmbiguousDates:
        found = None
    if not found or found.rest:
        raise InputError(
            f"'{text[:40]}' in {parameter} is not a plain date; write the year first, as in 2011-01-31.", parameter
        )
    return found


def _lines(path: str, parameter: str) -> list[str]:
    try:
        with open(path, "rb") as file:
            data = file.read(_LARGEST_FILE)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); give {parameter} another file.") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace")
    lines = [line for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    if lines and not re.search(r"\d", lines[0]):
        del lines[0]
    return [item for line in lines for item in re.split(r"[,;\t]", line)]


def _times(items: list[str], where: str, parameter: str) -> tuple[int, ...]:
    items = [item for item in (item.strip(" \r'\"[]") for item in items) if item]
    if not items:
        raise InputError(f"{where} holds no dates; give {_forms(parameter)}.")
    try:
        found = find_dates(items, certain=True)
    except AmbiguousDates as error:
        raise InputError(
            f"'{error}' in {where} could be day first or month first; write {parameter} year first, as 2011-01-31."
        ) from None
    for item, each in zip(items, found):
        if each is None or each.rest:
            raise InputError(f"'{item[:40]}' in {where} is not a date; give {_forms(parameter)}.")
    return tuple(each.time for each in found if each)


def _steps(start: int, step: Step, composite: bool) -> DateSteps:
    if not step.days:
        raise InputError("The step in DATES is zero; give it one such as P8D, P1M or PT1H.")
    on_composite = moment(start).timetuple().tm_yday % 8 == 1
    return DateSteps(start, *step, on_composite and composite)


def _pattern(text: str) -> DatePattern:
    pieces = re.split(r"%(.?)", text.replace("%B", "%b"))
    literals, codes = pieces[::2], pieces[1::2]
    if set(codes) - {*_DIGITS, "b"} or len(set(codes)) < len(codes) or not {"Y", "y"} & set(codes):
        raise InputError(
            f"The pattern {text} in DATES needs a year, and each of %Y %y %m %b %d %j %H %M %S at most once."
        )
    expression = re.escape(literals[0])
    for index, code in enumerate(codes):
        digits = _DIGITS.get(code, 0)
        set_apart = (index == 0 or literals[index]) and (index == len(codes) - 1 or literals[index + 1])
        if code == "b":
            body = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
        else:
            body = rf"\d{{1,{digits}}}" if set_apart and code not in "Yy" else rf"\d{{{digits}}}"
        expression += f"(?P<{code}>{body}){re.escape(literals[index + 1])}"
    # It starts where a number starts; a look-ahead lets the search go on past a number that is no date.
    start = "" if literals[0] or codes[0] == "b" else r"(?<!\d)"
    return DatePattern(text, re.compile(f"{start}(?=(?P<all>{expression}))", re.IGNORECASE))
