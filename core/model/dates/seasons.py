"""Grouping dates by their place in the year and the day."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from ..errors import InputError
from .timeline import Timeline

QUARTERS = ("December to February", "March to May", "June to August", "September to November")
# The hours of a day. Dates must fall into a third of them to show its cycle.
_PHASE_BINS = 24


class Season(IntEnum):
    AUTOMATIC = 0
    MONTH = 1
    MONTH_AND_HOUR = 2
    QUARTER = 3
    WHOLE = 4


SEASON_NAMES = ("Automatic", "Calendar month", "Calendar month and hour", "Three-month season", "Whole series")


def season_keys(timeline: Timeline, season: Season) -> np.ndarray:
    """A whole number for each date, equal within a season; for quarters, its place in `QUARTERS`."""
    if season == Season.WHOLE:
        return np.zeros(len(timeline), np.int64)
    if not timeline.dated:
        raise InputError("A series without dates has no seasons; give DATES, or leave SEASON automatic.")
    months = timeline.datetimes.astype("datetime64[M]").astype(np.int64) % 12
    if season == Season.MONTH_AND_HOUR:
        return 24 * months + timeline.datetimes.astype("datetime64[h]").astype(np.int64) % 24
    return (months + 1) % 12 // 3 if season == Season.QUARTER else months


def phases_per_cycle(timeline: Timeline, period: float) -> float:
    """The number of phases at which the dates sample a cycle of `period` days. Raises if they cannot resolve it.

    A cycle shorter than two steps can still be resolved if overpass times vary. Even steps alias it to a few phases.
    """
    if len(timeline) == 1:
        raise InputError("A single date shows no cycle; leave PERIOD empty.")
    if period >= 1.99 * timeline.step:
        return period / timeline.step
    phases = len(np.unique(np.rint(timeline.days / period * _PHASE_BINS) % _PHASE_BINS))
    if phases < _PHASE_BINS / 3:
        raise InputError(
            f"A PERIOD of {period:g} days is shorter than two steps of the series ({timeline.step:g} days each), and "
            "its dates fall at too few points of that cycle; raise it or leave it empty."
        )
    return phases


def finest_season(timeline: Timeline) -> Season:
    """The finest grouping with two dates or more to a season on average; the mean of one date is that date."""
    if timeline.dated:
        hourly = [Season.MONTH_AND_HOUR] if timeline.period == 1 else []
        for season in (*hourly, Season.MONTH, Season.QUARTER):
            if len(timeline) >= 2 * len(np.unique(season_keys(timeline, season))):
                return season
    return Season.WHOLE
