"""Which gaps to fill, and how hard each is to fill."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.dates.timeline import Timeline
from .distance import distance_to_clear
from .infill import nearest_dates


class History(NamedTuple):
    """Per (channel, row, column), the days of the last observation before a tile's dates and the first after them.

    Where there is none, it lies one step outside the series. `seen` marks the pixels observed on any date at all.
    """

    before: np.ndarray
    after: np.ndarray
    seen: np.ndarray

    @classmethod
    def of(cls, known: np.ndarray, timeline: Timeline) -> History:
        """For a tile that holds all dates of the series."""
        before = np.full(known.shape[1:], timeline.days[0] - timeline.step)
        return cls(before, np.full_like(before, timeline.days[-1] + timeline.step), known.any(axis=(0, 1)))


def gap_lengths(known: np.ndarray, days: np.ndarray, step: float, history: History) -> np.ndarray:
    """Days missing around each cell: from the observation before to the one after, less one usual step. 0 if known."""
    before, after = nearest_dates(known)
    start = np.where(before < 0, history.before, days[before])
    end = np.where(after == len(days), history.after, days[after % len(days)])
    return np.where(known, 0, np.maximum(end - start - step, 1e-6))


def real_gaps(known: np.ndarray) -> np.ndarray:
    """The missing cells (date, row, column) of pixels that some date sees; in a single image, all missing cells."""
    return ~known & (known.any(axis=0) | (len(known) == 1))


class Difficulty(NamedTuple):
    """For some cells: pixels to the date's nearest clear pixel, steps to the pixel's nearest clear date, and the
    share of the date that is clear. Both distances are capped, at `FAR`, where there is nothing."""

    distance: np.ndarray
    wait: np.ndarray
    cover: np.ndarray


FAR = 200.0
#: A date with less than this share of its area clear is nearly overcast: its values are a scrap.
SCRAP = 0.03


def difficulty(known: np.ndarray, timeline: Timeline, cells: np.ndarray) -> Difficulty:
    """The `Difficulty` of the mask `cells`, in the order of `np.nonzero`; both masks are (date, row, column)."""
    dates = np.flatnonzero(cells.any(axis=(1, 2)))
    distance = distance_to_clear(known[dates])[cells[dates]]
    date = np.nonzero(cells)[0]
    before, after = (index[cells] for index in nearest_dates(known))
    days = np.concatenate([timeline.days, [np.inf, -np.inf]])
    wait = np.minimum(days[date] - days[before], days[after] - days[date]) / timeline.step
    land = known.any(axis=0).sum() if len(known) > 1 else known[0].size
    cover = known.sum(axis=(1, 2)) / max(land, 1)
    return Difficulty(
        np.minimum(distance, FAR), np.minimum(wait, FAR).astype(np.float32), cover[date].astype(np.float32)
    )


def waits(days: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Days from each cell to its series' nearest value, given the result of `nearest_dates`."""
    padded = np.concatenate([days, [np.inf, -np.inf]])
    return np.minimum(days[:, None] - padded[before], padded[after] - days[:, None])
