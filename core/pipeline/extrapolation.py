"""Limits on extrapolation, where fills rest on almost no observations.

A method is calibrated on short gaps beside clear ground, and extrapolates from those with the same confidence. So the
few values of a nearly overcast date are withheld from it, a season that no year observed is clipped to the values at
its two ends, and the standard deviation goes on growing with the time to the nearest trusted date (the wait).
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ..evaluation.variogram import TimeVariogram
from ..model import work
from ..model.dates.timeline import YEAR, Timeline
from ..model.series import Cube
from ..numerics import robust
from ..numerics.gaps import SCRAP
from ..numerics.infill import block_sums, nearest_dates

# A time of year is unseen if the trusted dates of all years leave it out for this many days, and this many steps.
_SEASON_DAYS, _SEASON_STEPS = 45.0, 2.5
# With this many years, a place that is missing at the same time in each has its own unseen season, as under snow.
# Places are blocks of this many pixels a side, pooled with the blocks around them.
_YEARS_FOR_PLACES, _BLOCK = 1.8, 8
# Beyond the longest wait in the hold-out validation, the standard deviation grows at least as this power of the wait.
_GROWTH = 0.1
# A date with under this share of the best date's values may be a scrap, as when they lie this many usual changes
# outside the range of the dates around it.
_REMNANT, _FAR_OUTSIDE = 0.25, 3.0
_PIXELS_COMPARED = 4000
_STRETCHES_NAMED = 4


@dataclass(frozen=True, eq=False)
class ExtrapolationLimits:
    """`seen` marks the dates of `timeline` that have trusted values. Fills are changed only if `restrains` is set.

    `longest_gap_distance` is in steps, and the pipeline will multiply standard deviations by `factors`.
    """

    timeline: Timeline
    seen: np.ndarray
    variogram: TimeVariogram
    restrains: bool
    longest_gap_distance: float = 1.0
    factors: np.ndarray = field(default_factory=lambda: np.ones(1, np.float32))

    @classmethod
    def of(cls, overview: Cube, restrains: bool) -> ExtrapolationLimits:
        """Build it from the overview's trusted values."""
        seen = np.isfinite(overview.values).any(axis=(1, 2, 3))
        return cls(overview.timeline, seen, TimeVariogram.of(overview.values[seen], overview.timeline[seen]), restrains)

    def restrain(self, cube: Cube, mean: np.ndarray, sd: np.ndarray) -> None:
        """Inflate `sd` far in time from the trusted values `cube`, and clip `mean` in unseen seasons, in place."""
        if not self.restrains:
            return
        dates = slice(cube.origin[0], cube.origin[0] + len(mean))
        seen, shape = self.seen[:, None, None], mean.shape[2:]
        unseen, (since, until) = _unseen_season(seen, self.timeline)[dates], _waits(seen, self.timeline.days)[:, dates]
        if cube.timeline.period == YEAR and cube.timeline.span > _YEARS_FOR_PLACES * YEAR:
            places = _seen_places(np.isfinite(cube.values).any(axis=1))
            own = _unseen_season(places, cube.timeline) & places.any(axis=0) & seen[dates]
            if own.any():
                since, until = np.where(own, _waits(places, cube.timeline.days), np.stack([since, until]))
                unseen = unseen | own
        wait = np.minimum(since, until) / self.timeline.step
        untested = (
            (wait > 0) & np.isfinite(wait) & (unseen | np.isinf(since + until) | (wait > self.longest_gap_distance))
        )
        for date in np.flatnonzero(untested.any(axis=(1, 2))):
            where = untested[date]
            least = np.zeros((mean.shape[1], *where.shape), np.float32)
            least[:, where] = self.variogram.error(since[date][where], until[date][where], ~unseen[date][where])
            growth = (
                np.maximum(np.where(where, wait[date], 0) / self.longest_gap_distance, 1).astype(np.float32) ** _GROWTH
            )
            sd[date] = np.maximum(sd[date], _on_pixels(least, shape) / self.factors[:, None, None]) * _on_pixels(
                growth, shape
            )
        if unseen.any():
            _hold_between_ends(cube, mean, _on_pixels(unseen, shape))

    def warn(self) -> None:
        timeline, seen = self.timeline, self.seen[:, None, None]
        unseen, wait = _unseen_season(seen, timeline).ravel(), _waits(seen, timeline.days).min(axis=0).ravel()
        usual = max(self.longest_gap_distance, _SEASON_STEPS) * timeline.step
        weak = (unseen | (wait > usual)) & (wait > _SEASON_DAYS / 2 * (timeline.period == YEAR))
        runs = [run for (run,) in ndimage.find_objects(ndimage.label(~self.seen)[0]) if weak[run].any()]
        if not runs:
            return
        longest, labels = sorted(sorted(runs, key=lambda run: -wait[run].max())[:_STRETCHES_NAMED]), timeline.labels
        size = 10 if timeline.period == YEAR else None
        named = ", ".join(
            " to ".join(dict.fromkeys((labels[run][0][:size], labels[run][-1][:size]))) for run in longest
        )
        more = f" and {len(runs) - len(longest)} shorter stretches" if len(runs) > len(longest) else ""
        held = self.restrains and any(unseen[run].any() for run in runs)
        season = " Where no year saw that season, they are held between the values at its two ends." * held
        work.warn(
            f"Next to no trusted value was observed on {named}{more}, so the fills there are rough guesses; see "
            f"UNCERTAINTY, or leave them empty with MAX_GAP.{season}"
        )


def scraps(values: np.ndarray, distrusted: np.ndarray) -> np.ndarray:
    """A mask of the dates of (date, channel, row, column) whose few trusted values must not set the date's level.

    What a mask and the screen leave of a cloudy date is mostly the cloud's edge or its shadow. So it is withheld if it
    is under 3% of the best date; or under 25%, and beside rejected values or far outside the dates around it.
    """
    trusted = np.isfinite(values) & ~distrusted
    kept = trusted.any(axis=1).sum(axis=(1, 2))
    lost = np.isfinite(values).any(axis=1).sum(axis=(1, 2)) - kept
    little = kept < _REMNANT * kept.max()
    found = (kept < SCRAP * kept.max()) | (little & (4 * lost > kept))
    if (little & ~found).any() and np.count_nonzero(~little) > 1:
        pixels, shape = np.flatnonzero(trusted.any(axis=(0, 1))), (*values.shape[:2], -1)
        some = pixels[robust.thinned(len(pixels), _PIXELS_COMPARED)]
        sample = np.where(trusted.reshape(shape)[..., some], values.reshape(shape)[..., some], np.float32(np.nan))
        found |= little & (_excursions(sample, ~little) > _FAR_OUTSIDE)
    return found


def _excursions(values: np.ndarray, full: np.ndarray) -> np.ndarray:
    """How far each date of (date, channel, pixel) lies outside the range of its last and next values on `full` dates.

    That is the mean excess over the median RMS change between `full` dates, in the channel where it is largest.
    """
    padded = np.concatenate([values, np.full_like(values[:1], np.nan)])
    before, after = (
        np.take_along_axis(padded, each, 0) for each in nearest_dates(np.isfinite(values) & full[:, None, None])
    )
    outside = values - np.clip(values, np.minimum(before, after), np.maximum(before, after))
    usual = np.sqrt(robust.median(robust.mean(np.diff(before[full], axis=0) ** 2), axis=0))
    return np.nan_to_num(np.abs(robust.mean(outside)) / (usual + 1e-6)).max(axis=1)


def _seen_places(known: np.ndarray) -> np.ndarray:
    """(date, block row, block column): whether a block and those around it have over 3% of their best date's values."""
    counts = ndimage.uniform_filter(block_sums(known, _BLOCK), (1, 3, 3), mode="constant")
    return counts > np.maximum(SCRAP * counts.max(axis=0), 0.01)


def _on_pixels(blocks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Repeat the blocks' values onto pixels. A single block is left to broadcast."""
    if blocks.shape[-2:] == (1, 1):
        return blocks
    return blocks.repeat(_BLOCK, -2).repeat(_BLOCK, -1)[..., : shape[0], : shape[1]]


def _waits(seen: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The days since the last date of the mask `seen` and until the next, along axis 0; infinite if there is none."""
    before, after = nearest_dates(seen)
    padded, now = np.append(days, [np.inf, -np.inf]), days[:, None, None]
    return np.stack([now - padded[before], padded[after] - now])


def _unseen_season(seen: np.ndarray, timeline: Timeline) -> np.ndarray:
    """A mask (date, row, column) of the dates that lie in a time of year which is `seen` in no year."""
    if timeline.period != YEAR:
        return np.zeros_like(seen)
    order, count = np.argsort(timeline.days % YEAR), len(seen)
    # The year is repeated three times, so that a season may cross New Year.
    phases = (timeline.days[order] % YEAR + YEAR * np.arange(3)[:, None]).ravel()
    since, until = _waits(np.tile(seen[order], (3, 1, 1)), phases)[:, count : 2 * count]
    unseen = np.empty_like(seen)
    unseen[order] = since + until > max(_SEASON_DAYS, _SEASON_STEPS * timeline.step)
    return unseen


def _hold_between_ends(cube: Cube, mean: np.ndarray, unseen: np.ndarray) -> None:
    """Clip `mean`, where `unseen`, to the repaired values on either side of the season.

    At the start or the end of the series, the absent side is taken from the year after or before.
    """
    days, count = cube.timeline.days, len(mean)
    for channel in range(mean.shape[1]):
        work.checkpoint()
        observed, images = cube.values[:, channel], mean[:, channel]
        repaired = np.where(np.isfinite(observed), observed, np.where(unseen, np.float32(np.nan), images))
        before, after = nearest_dates(np.isfinite(repaired))
        repaired = np.concatenate([repaired, np.full_like(repaired[:1], np.nan)])
        for date in np.flatnonzero(unseen.any(axis=(1, 2))):
            later, earlier = np.searchsorted(days, days[date] + np.array([YEAR, -YEAR])).clip(0, count - 1)
            first = np.where(before[date] < 0, before[later], before[date])
            last = np.where(after[date] == count, after[earlier], after[date])
            ends = np.take_along_axis(repaired, np.stack([first, last]), 0)
            held = np.fmax(np.fmin(images[date], np.fmax(*ends)), np.fmin(*ends))
            np.copyto(images[date], held, where=unseen[date] & np.isfinite(images[date]) & np.isnan(observed[date]))
