"""Lining up a second series with the first by date and channel."""

from __future__ import annotations

import numpy as np

from . import work
from .dates.timeline import Timeline
from .errors import InputError
from .grid import Window
from .series import ALL, Series


class Matched(Series):
    """`source`, on the same grid as `like`, read with the dates and channels of `like`; NaN where it lacks them.

    `dates` and `picks` hold the source's position for each date and channel, or -1. `name` is for messages, and
    `parameter` is the one they point to. With `spread`, as for a mask, a single image or channel serves for all.
    """

    def __init__(self, source: Series, like: Series, name: str, parameter: str, *, spread: bool = False) -> None:
        self.source, self.units = source, source.units
        self.timeline, self.grid, self.channels = like.timeline, like.grid, like.channels
        self._name, self._parameter, self._spread = name, parameter, spread
        self.dates, self.picks = self._match_dates(), self._match_channels()

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        wanted = self.dates[dates]
        part = self.grid.crop(window, stride)
        values = np.full((len(wanted), len(self.picks), part.height, part.width), np.nan, np.float32)
        places = np.flatnonzero(wanted >= 0)
        if len(places):
            # Read in batches of nearby dates, as the source may have many more dates between two that are wanted.
            runs = (wanted[places] - wanted[places[0]]) // len(wanted)
            for run in np.split(places, np.flatnonzero(np.diff(runs)) + 1):
                first = int(wanted[run[0]])
                found = self.source.read(window, slice(first, int(wanted[run[-1]]) + 1), stride)
                values[run] = found[np.ix_(wanted[run] - first, self.picks)]
            values[:, self.picks < 0] = np.nan
        return values

    def _match_dates(self) -> np.ndarray:
        ours, theirs = self.timeline, self.source.timeline
        who = f"{self._name} in {self._parameter}"
        dated = ours.dated and theirs.dated
        found = _same_times(ours, theirs) if dated else np.full(len(ours), -1)
        if self._spread and len(theirs) == 1 and (found < 0).all():
            if dated:
                work.warn(f"{who} is one image, of {theirs.labels[0]}, which INPUT lacks; it is used for every date.")
            return np.zeros(len(ours), int)
        if not dated:
            if len(ours) != len(theirs):
                raise InputError(
                    f"{who} has {len(theirs):,} images and INPUT {len(ours):,}, with no dates to match them by; "
                    f"give {self._parameter} one image for each{self._dates_advice}."
                )
            if len(ours) > 1:
                work.warn(f"{who} is matched to INPUT by the order of the images, as they are not both dated.")
            return np.arange(len(ours))
        if (found < 0).all():
            raise InputError(
                f"{who} ({_period(theirs)}) has no date in common with INPUT ({_period(ours)}); "
                f"give {self._parameter} the same dates{self._dates_advice}."
            )
        if (lacking := np.flatnonzero(found < 0)).size:
            work.warn(
                f"{who} lacks {len(lacking):,} of the {len(ours):,} dates of INPUT, the first "
                f"{ours.labels[lacking[0]]}; they are left out."
            )
        if (ours.datetimes != theirs.datetimes[found])[found >= 0].any():
            work.warn(f"{who} has other times of day than INPUT, so their images are matched by the day.")
        return found

    @property
    def _dates_advice(self) -> str:
        return ", or set DATES or REFERENCE_DATES" if self._parameter == "REFERENCE" else ""

    def _match_channels(self) -> np.ndarray:
        ours, theirs = self.channels, self.source.channels
        who = f"{self._name} in {self._parameter}"
        if len(theirs) == 1 and (self._spread or len(ours) == 1):
            return np.zeros(len(ours), int)
        places = {name.casefold(): index for index, name in enumerate(theirs)}
        found = np.array([theirs.index(name) if name in theirs else places.get(name.casefold(), -1) for name in ours])
        if (found >= 0).all():
            if _numbered(theirs) and not _numbered(ours) and len(ours) < len(theirs):
                work.warn(f"The channels of {who} are taken to be {_listed(theirs)}, in that order; check that.")
            return found
        if _numbered(ours) or _numbered(theirs):
            # B1, B2 ... stand in for absent names, and say nothing of a sensor's own B2.
            if len(ours) == len(theirs):
                work.warn(f"{who} is matched to INPUT by the order of the channels, as they are not both named.")
                return np.arange(len(ours))
        elif (found >= 0).any():
            lacking = [name for name, place in zip(ours, found) if place < 0]
            work.warn(f"{who} lacks some channels of INPUT ({_listed(lacking)}); they are left out.")
            return found
        advice = "choose the same ones with VARIABLE and REFERENCE_VARIABLE"
        raise InputError(
            f"The channels of {who} ({_listed(theirs)}) are not those of INPUT ({_listed(ours)}); "
            f"{advice if self._parameter == 'REFERENCE' else f'give {self._parameter} the same ones'}."
        )


def _same_times(ours: Timeline, theirs: Timeline) -> np.ndarray:
    """The index in `theirs` of each date of `ours`, or -1.

    Times match to the second, or by the day if one side gives only days and the other has one image a day.
    """
    keys = [timeline.datetimes for timeline in (ours, theirs)]
    days = [times.astype("datetime64[D]") for times in keys]
    if any((day == times).all() for day, times in zip(days, keys)) and all(len(np.unique(d)) == len(d) for d in days):
        keys = days
    places = np.minimum(np.searchsorted(keys[1], keys[0]), len(theirs) - 1)
    return np.where(keys[1][places] == keys[0], places, -1)


def _numbered(channels: tuple[str, ...]) -> bool:
    return all(name == f"B{number}" for number, name in enumerate(channels, 1))


def _period(timeline: Timeline) -> str:
    labels = timeline.labels
    return labels[0] if len(labels) == 1 else f"{labels[0]} to {labels[-1]}"


def _listed(channels: tuple[str, ...] | list[str]) -> str:
    return (", ".join(channels[:12]) + (" ..." if channels[12:] else "")) or "a single one"
