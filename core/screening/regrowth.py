"""Real dips in a vegetation index that the network mistakes for haze: small mown meadows, and the start of spring."""

from __future__ import annotations

import numpy as np

from ..model.dates.timeline import YEAR
from ..numerics.infill import nearest_dates, neighbour_sums

# The least NDVI of stubble, which is above cloud's; the least drop of a cut; and the days until regrowth is seen.
_STUBBLE, _CUT, _SOON = 0.25, 0.2, 16.0
# A break of this many days is a winter, and this many days after it are spring if the index is this much lower.
_WINTER, _SPRING, _LESS_GREEN = 90.0, 20.0, 0.05


def regrows(images: np.ndarray, days: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """A mask of the `suspect` values (date, row, column) that are a drop with a gradual recovery over the next two.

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
    # Haze gives that sequence by chance in single pixels, and a meadow as a whole, so three neighbours must agree.
    return (found > 0) & (neighbour_sums(found) >= 3)


def greens_up(images: np.ndarray, days: np.ndarray) -> np.ndarray:
    """A mask (date, row, column) of the low values that recur each spring, in a series of growing seasons only.

    The first images after each winter have none before them, so a late spring looks like a dip. They count as spring
    where the pixel's surroundings start low in the other years too.
    """
    found, phases = np.zeros(images.shape, bool), np.sort(days % YEAR)
    # Winter is the part of the year that no year has an image of. A break in one year alone may end in any season.
    breaks = np.diff(phases, prepend=phases[-1] - YEAR)
    season, since = np.divmod(days - phases[breaks.argmax()] + 0.5, YEAR)
    early = since <= _SPRING
    if breaks.max() <= _WINTER or len(np.unique(season)) < 3 or early.all():
        return found

    def mean(dates: np.ndarray) -> np.ndarray:
        parts = np.stack([np.nansum(images[dates], axis=0), np.isfinite(images[dates]).sum(axis=0)])
        total, count = parts + neighbour_sums(parts)
        return total / np.where(count > 0, count, np.nan)

    summer = mean(~early)
    for year in np.unique(season):
        own = early & (season == year)
        found[own] = (images[own] > _STUBBLE) & (mean(early & ~own) < summer - _LESS_GREEN)
    return found
