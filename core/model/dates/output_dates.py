"""The dates that a result is to have, from OUTPUT_DATES; and ISO 8601 steps."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, Union

import numpy as np

from ..errors import InputError
from .calendars import absent_dates, with_absent_periods, with_holes_divided
from .periods import SECOND, Periods, TimeMeaning, image_periods
from .timeline import DAY_SECONDS, YEAR, Timeline

DatesWanted = Union[str, Sequence[Any], np.ndarray]

_STEP = re.compile(r"P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?", re.I)
_FORMS = "complete, dekads, a step such as P10D, P1M or PT1H, 2020-01-01/P10D, or a list of dates such as 2020-01-31"
_DEKADS = ("dekads", "dekad")
# Far more than a file can hold, and few enough to list.
_MOST_DATES = 2_000_000


class Step(NamedTuple):
    """An ISO 8601 duration: calendar months, and then seconds."""

    months: int
    seconds: int

    @classmethod
    def parse(cls, text: str) -> Step | None:
        if not (match := _STEP.fullmatch(text.strip())):
            return None
        years, months, weeks, days, hours, minutes, seconds = (int((part or "0")[:12]) for part in match.groups())
        return cls(12 * years + months, (7 * weeks + days) * DAY_SECONDS + 3600 * hours + 60 * minutes + seconds)

    @property
    def days(self) -> float:
        return self.months * YEAR / 12 + self.seconds / DAY_SECONDS

    def times(self, start: np.datetime64, count: int) -> np.ndarray:
        """`count` times from `start` on. The 31st of a month is followed by the last day of a shorter one."""
        month, day, steps = start.astype("datetime64[M]"), start.astype("datetime64[D]"), np.arange(count)
        months = month + steps * self.months
        days = np.minimum(months + (day - month), (months + 1).astype("datetime64[D]") - 1)
        return days + (start.astype("datetime64[s]") - day) + steps * self.seconds


def output_timeline(wanted: DatesWanted, timeline: Timeline) -> Timeline:
    """The result's dates. `wanted` is the text of OUTPUT_DATES, or a list of dates; numbers are days since 1970."""
    _require_dates(timeline)
    if not isinstance(wanted, str):
        numbers = np.asarray(wanted).dtype.kind in "iuf"
        found = Timeline(np.asarray(wanted, float)) if numbers else _listed(list(wanted))
    elif (word := wanted.strip().lower()) == "complete":
        found = _complete(timeline)
    elif word in _DEKADS:
        first, last = np.floor(timeline.days[[0, -1]])
        dekads = _dekads(first, last)
        found = Timeline(dekads[(dekads >= first) & (dekads <= last)])
    else:
        start, _, rest = wanted.rpartition("/")
        step = Step.parse(rest)
        found = _stepped(start, step, timeline) if step is not None else _listed(re.split(r"[,;\n]", wanted))
    days = np.unique(found.days)
    if not ((days >= timeline.days[0] - timeline.step) & (days <= timeline.days[-1] + timeline.step)).any():
        labels = timeline.labels
        raise InputError(f"OUTPUT_DATES has no date within the series, {labels[0]} to {labels[-1]}; give it some.")
    return Timeline(days)


def output_periods(wanted: DatesWanted, timeline: Timeline, own: Periods) -> tuple[Timeline, Periods]:
    """As `output_timeline`, for means or totals over the periods `own`. Steps run on to the end of the last one."""
    _require_dates(timeline)
    text = wanted.strip().lower() if isinstance(wanted, str) else ""
    whole, calendar = with_absent_periods(timeline, own)
    if text == "complete":
        contiguous = np.median(own.lengths) > 0.9 * timeline.step
        return with_holes_divided(whole, calendar) if contiguous else (whole, calendar)
    # An hour that is stamped at its end, at midnight, does not begin a day of its own.
    first = max(own.start[0], np.floor(timeline.days[0])) if timeline.step < 1 else own.start[0]
    last, (start, _, rest) = own.end[-1] - SECOND, text.rpartition("/")
    if text in _DEKADS:
        edges = _dekads(first, last + 11)
    elif (step := Step.parse(rest)) is not None:
        first = first if step.seconds % DAY_SECONDS else np.floor(first)
        days = _stepped(start.upper(), step, Timeline(np.array([first, last]))).days
        edges = (
            step.times(Timeline(days).datetimes[0], len(days) + 1).astype(np.int64) / DAY_SECONDS if len(days) else days
        )
        first = -np.inf
    else:
        return _listed_periods(output_timeline(wanted, timeline), whole, calendar)
    kept = (edges[1:] > first) & (edges[:-1] <= last)
    if not kept.any():
        raise InputError(f"OUTPUT_DATES has no date within the series, {own.describe()}; give it some.")
    periods = Periods(edges[:-1][kept], edges[1:][kept], "the time from each date to the next", own.meaning)
    return Timeline(periods.start), periods


def _listed_periods(output: Timeline, timeline: Timeline, own: Periods) -> tuple[Timeline, Periods]:
    """The listed dates with their periods.

    Input dates keep their own. Totals and a calendar's means last to the next date, and other means up to a day.
    """
    if np.isin(output.days, timeline.days).all():
        return output, own[np.isin(timeline.days, output.days)]
    days = output.days
    if len(days) > 1 and own.meaning is TimeMeaning.TOTAL:
        end = np.append(days[1:], image_periods(output, meaning=own.meaning).end[-1])
        return output, Periods(days, end, "the time from each date to the next", own.meaning)
    if (calendar := image_periods(output, pixel_km=0)).extended:
        return output, calendar
    end = np.minimum(days + min(float(np.median(own.lengths)), 1), np.append(days[1:], np.inf))
    return output, Periods(days, end, "the day of each date", own.meaning)


def _require_dates(timeline: Timeline) -> None:
    if not timeline.dated or len(timeline) < 2:
        raise InputError("OUTPUT_DATES needs a series of two or more dates; give DATES, or leave OUTPUT_DATES empty.")


def _dekads(first: float, last: float) -> np.ndarray:
    """The first days of all dekads of the months from day `first` to day `last`."""
    ends = np.floor([first, last]).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    return (np.arange(ends[0], ends[1] + 1).astype("datetime64[D]").astype(float)[:, None] + [0, 10, 20]).ravel()


def _listed(items: Sequence[Any]) -> Timeline:
    items = [item.strip() if isinstance(item, str) else item for item in items]
    dates = []
    for item in (item for item in items if not isinstance(item, str) or item):
        try:
            # NumPy would take a bare number for a year, and words such as "now" for dates.
            if isinstance(item, str) and not re.match(r"\d{4}-\d\d", item):
                raise ValueError(item)
            dates.append(np.datetime64(item, "s"))
        except ValueError:
            raise InputError(f"'{str(item)[:40]}' in OUTPUT_DATES is not understood; give it {_FORMS}.") from None
    return Timeline.of(dates)


def _stepped(start: str, step: Step, timeline: Timeline) -> Timeline:
    first, last = timeline.datetimes[[0, -1]]
    if start.strip():
        first = _listed([start]).datetimes[0]
    elif step.seconds % DAY_SECONDS == 0 and timeline.period != 1 and not timeline.varying_overpass_time:
        # The time of an overpass is no part of a step of whole days.
        first = first.astype("datetime64[D]").astype("datetime64[s]")
    span = float((last - first).astype(float)) / DAY_SECONDS
    if not step.days or span / step.days > _MOST_DATES:
        raise InputError("The step in OUTPUT_DATES is too short for this series; give it one such as P1D or P10D.")
    times = step.times(first, max(int(span / step.days) + 2, 1) if step.days < 1e5 else 1)
    return Timeline(times[times <= last].astype(np.int64) / DAY_SECONDS)


def _complete(timeline: Timeline) -> Timeline:
    """The timeline with its skipped dates added: those of its calendar or, if it has none, at its median step."""
    days, absent = timeline.days, absent_dates(timeline).days
    if not len(absent):
        step = timeline.step if timeline.step < 0.9 else float(np.rint(timeline.step))
        counts = np.where(np.diff(days) > 1.75 * step, np.rint(np.diff(days) / step), 0).astype(int)
        absent = np.concatenate([[], *(start + step * np.arange(1, count) for start, count in zip(days, counts))])
    return Timeline(np.union1d(days, absent))
