"""Picking dates of a series from a line of text."""

from __future__ import annotations

import re

import numpy as np

from ..errors import InputError
from .timeline import Timeline

_DATE = r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d(?::\d\d){0,2})?)?"


def choose_dates(text: str, timeline: Timeline, parameter: str) -> list[int]:
    """The positions, from 0, that a list such as `3, 7-9, 2020-06-09, 2020-08, 2021-01-01/2021-03-31` names.

    Plain numbers count the dates from 1. A month or a day stands for all the dates in it.
    """
    chosen = np.zeros(len(timeline), bool)
    for item in filter(None, (part.strip() for part in re.split("[,;]", text))):
        if period := re.fullmatch(rf"({_DATE})(?:\s*/\s*({_DATE}))?", item):
            chosen |= _within(period[1], period[2] or period[1], timeline, parameter)
        elif numbers := re.fullmatch(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?", item):
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
            if not 1 <= first <= last <= len(timeline):
                raise InputError(
                    f"{parameter} asks for number {item}, but the dates are numbered 1 to {len(timeline)}; "
                    "give numbers in that range, or dates such as 2020-06-09."
                )
            chosen[first - 1 : last] = True
        else:
            raise _unreadable(item, parameter)
    if not chosen.any():
        raise _unreadable(text, parameter)
    return np.flatnonzero(chosen).tolist()


def _within(first: str, last: str, timeline: Timeline, parameter: str) -> np.ndarray:
    try:
        # Adding 1 moves a date on by its own last unit: a month, a day, an hour.
        start, end = np.datetime64(first), np.datetime64(last) + 1
    except ValueError:
        raise _unreadable(first if first == last else f"{first}/{last}", parameter) from None
    if not timeline.dated:
        raise InputError(f"The series has no dates; give {parameter} the numbers of its images, such as 1, 4-7.")
    inside = (timeline.datetimes >= start) & (timeline.datetimes < end)
    if not inside.any():
        nearest = timeline.labels[int(np.abs(timeline.datetimes - start).argmin())]
        asked = first if first == last else f"{first} to {last}"
        raise InputError(f"The series has no date in {asked}, and the nearest is {nearest}; change {parameter}.")
    return inside


def _unreadable(item: str, parameter: str) -> InputError:
    return InputError(
        f"'{item}' in {parameter} is not understood; write dates as 2020-06-09, periods as 2020-06-01/2020-08-31, "
        "or numbers as 1, 4-7."
    )
