"""The dates and the periods that a regular series lacks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .periods import SECOND, Periods, days_of, floor_to
from .timeline import Timeline

# Fewer dates, or a smaller share of a calendar, fit one by chance: the clear scenes of one orbit do.
_FEWEST_REGULAR, _REGULAR_SHARE = 4, 0.6
# The longest period of a calendar is less than this many times the usual one: 11 days among dekads, 6 among pentads.
_LONGEST = 1.25


def absent_dates(timeline: Timeline, least_share: float = _REGULAR_SHARE) -> Timeline:
    """The dates that a regular series skips; none if it is not regular.

    It is regular if its dates lie on a calendar of months or parts of months, of composites that restart each
    January, or of even steps, and it has `least_share` of the dates of that calendar.
    """
    times, none = timeline.days, timeline[:0]
    if not timeline.dated or len(times) < _FEWEST_REGULAR:
        return none
    # The time of day of an overpass varies.
    daily = (np.diff(np.floor(times)) >= 1).all()
    seconds = np.rint((np.floor(times) if daily else times) / SECOND).astype(np.int64)
    for calendar in _calendars(seconds):
        calendar = calendar[(calendar >= seconds[0]) & (calendar <= seconds[-1])]
        if np.isin(seconds, calendar).all() and len(seconds) >= least_share * len(calendar):
            return Timeline(np.setdiff1d(calendar, seconds) * SECOND)
    return none


def _calendars(seconds: np.ndarray) -> Iterator[np.ndarray]:
    """Candidate calendars for these times, in seconds since 1970. Of two similar ones, the sparser comes first."""
    day, step = round(1 / SECOND), int(np.diff(seconds).min())
    months = floor_to(seconds // day, "M")
    apart = int(np.gcd.reduce(np.diff(months).astype(int))) or 1
    spanned = np.arange(months[0], months[-1] + 1, apart)
    if step >= 28 * day:
        # One image a month, whichever day of it stands for the month.
        usual = days_of(spanned) + np.median(seconds // day - days_of(months)) // 1
        usual = np.minimum(usual, days_of(spanned + 1) - 1).astype(np.int64) * day
        if len(set(months.tolist())) == len(months) and np.ptp(seconds // day - days_of(months)) <= 3:
            yield np.union1d(usual[~np.isin(spanned, months)], seconds)
    for starts in ((0, 15), (0, 10, 20), (0, 5, 10, 15, 20, 25)):
        yield (days_of(spanned)[:, None] + starts).ravel().astype(np.int64) * day
    if (seconds[-1] - seconds[0]) // step * _REGULAR_SHARE <= len(seconds):
        yield np.arange(seconds[0], seconds[-1] + 1, step)
    years = floor_to(seconds // day, "Y")
    within = np.diff(seconds)[years[1:] == years[:-1]]
    if len(within) and (length := int(within.min())) >= 2 * day:
        starts_of_years = days_of(np.arange(years[0], years[-1] + 2)).astype(np.int64) * day
        phase = (seconds[0] - starts_of_years[0]) % length
        yield np.concatenate([np.arange(a + phase, b, length) for a, b in zip(starts_of_years, starts_of_years[1:])])


def with_absent_periods(timeline: Timeline, periods: Periods) -> tuple[Timeline, Periods]:
    """The timeline and periods, with every period of their calendar that the series lacks, even a whole winter."""
    start, usual = absent_dates(Timeline(periods.start), least_share=0).days, float(np.median(periods.lengths))
    starts = np.union1d(periods.start, start)
    apart = starts[np.searchsorted(starts, start, "right")] - start
    overlapping = usual > _LONGEST * np.median(np.diff(starts))
    return _joined(timeline, periods, start, start + np.where(overlapping | (apart > _LONGEST * usual), usual, apart))


def with_holes_divided(timeline: Timeline, periods: Periods) -> tuple[Timeline, Periods]:
    """The timeline and periods, with each hole between two periods divided into new ones of about median length."""
    usual, edges = float(np.median(periods.lengths)), [np.zeros((2, 0))]
    for hole in np.flatnonzero(periods.start[1:] > periods.end[:-1] + SECOND):
        first, last = periods.end[hole], periods.start[hole + 1]
        cuts = np.linspace(first, last, max(round((last - first) / usual), 1) + 1)
        if usual > 1:
            cuts[1:-1] = np.rint(cuts[1:-1])
        edges.append(np.array([cuts[:-1], cuts[1:]]))
    return _joined(timeline, periods, *np.concatenate(edges, axis=1))


def _joined(timeline: Timeline, periods: Periods, start: np.ndarray, end: np.ndarray) -> tuple[Timeline, Periods]:
    """Merge in new periods from `start` to `end`. Each is dated as far from its start as the others are."""
    lead = np.sort(timeline.days - periods.start)[len(timeline) // 2]
    days = np.rint((start + np.where(lead <= end - start + SECOND, lead, (end - start) / 2)) / SECOND) / round(
        1 / SECOND
    )
    order = np.argsort(np.append(timeline.days, days), kind="stable")
    start, end = np.append(periods.start, start)[order], np.append(periods.end, end)[order]
    return Timeline(np.append(timeline.days, days)[order]), replace(periods, start=start, end=end)
