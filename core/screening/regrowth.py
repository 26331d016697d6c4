"""Mown grass in a vegetation index, which the network takes for haze where the meadows are only a few pixels wide."""

from __future__ import annotations

import numpy as np

from ..numerics.infill import nearest_dates
from .pooling import neighbour_sums

# Stubble is greener than cloud, a cut takes at least this much of the index, and regrowth is seen within these days.
_STUBBLE, _CUT, _SOON = 0.25, 0.2, 16.0


def regrows(images: np.ndarray, days: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """Which of the `suspect` values (date, row, column) are a drop that the next two observations climb back from.

    After a cloud the index is back at once. After a cut, a third to five sixths of the drop is left, and then less.
    """
    found, count = np.zeros(images.shape, np.float32), len(images)
    date, row, col = np.nonzero(suspect[1:-2] & (images[1:-2] > _STUBBLE))
    if not len(date):
        return found > 0
    (before, after), date = nearest_dates(np.isfinite(images)), date + 1
    last, first = before[date - 1, row, col], after[date + 1, row, col].clip(0, count - 2)
    second = after[first + 1, row, col].clip(0, count - 1)
    drop, left, later = (images[last, row, col] - images[each, row, col] for each in (date, first, second))
    climbs = (drop / 3 < left) & (left < drop * 5 / 6) & (drop / 10 < later) & (later < left * 5 / 6)
    found[date, row, col] = climbs & (last >= 0) & (drop > _CUT) & (days[first] - days[date] <= _SOON)
    # Hazy dates fall into that order by chance here and there; a meadow does so as a whole.
    return (found > 0) & (neighbour_sums(found) >= 3)
