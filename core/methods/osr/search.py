"""The paper's outlier search (its equation 1): each window is warped onto the same window of successive dates."""

from __future__ import annotations

import numpy as np

from ...model import work
from ...model.series import Cube
from ...model.settings import OutlierRule
from ...numerics.climatology import pixel_and_date_means
from ...numerics.infill import nearest_dates
from ..thresholds import ThresholdSearch
from .warping import aligned_differences, from_windows, to_windows

# Entries in the cumulative cost tables of one parallel task: 16 MB.
_TABLE_ENTRIES = 4_000_000


def successive(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (date, row, column), each pixel's last value before each date and its next after it; NaN if it has none."""
    padded = np.pad(images, [(1, 1), (0, 0), (0, 0)], constant_values=np.nan)
    before, after = nearest_dates(np.isfinite(padded))
    return np.take_along_axis(padded, before[:-2], 0), np.take_along_axis(padded, after[2:].clip(0, len(images) + 1), 0)


def levelled(images: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The images less each date's mean level, and those levels. Otherwise a warmer day would be all outliers."""
    if np.isnan(images).all():
        return images, np.zeros((len(images), 1, 1), np.float32)
    levels = pixel_and_date_means(images, days)[1][:, None, None]
    return images - levels, levels


def warped_differences(images: np.ndarray, others: np.ndarray, size: int, reach: int) -> np.ndarray:
    """Each value less the nearest of the values of `others` that warping its window pairs it with.

    A pixel that either side lacks is 0 on both sides, which costs nothing, and has no difference.
    """
    first, second = to_windows(images, size), to_windows(others, size)
    length, both = first.shape[2], np.isfinite(first + second)
    busy = both.any(axis=2)
    pair = [np.where(both, part, 0)[busy] for part in (first, second)]
    step = max(_TABLE_ENTRIES // (length * (2 * reach + 3)), 1)

    def align(start: int) -> np.ndarray:
        work.checkpoint()
        own, other = (np.ascontiguousarray(part[start : start + step].T) for part in pair)
        return aligned_differences(own, other, reach).T

    found = np.zeros_like(first)
    if busy.any():
        found[busy] = np.concatenate(work.parallel_map(align, range(0, len(pair[0]), step)))
    return from_windows(np.where(both, found, np.float32(np.nan)), size, images.shape)


class WarpingSearch(ThresholdSearch):
    """A value is an outlier if, once aligned, it lies far to one side of both the date before and the date after."""

    yardstick = "both the date before and the date after, once aligned with them"

    def __init__(self, rule: OutlierRule, size: int, reach: int) -> None:
        super().__init__(rule)
        self._size, self._reach = size, reach

    def scatter(self, cube: Cube) -> np.ndarray:
        return np.stack([images - successive(images)[1] for images in _channels(cube)], axis=1)

    def residuals(self, cube: Cube) -> np.ndarray:
        return np.stack([self._from_both_sides(images) for images in _channels(cube)], axis=1)

    def _from_both_sides(self, images: np.ndarray) -> np.ndarray:
        before, after = successive(images)
        # A pixel's first and last values have one side only, and are compared with two dates on it.
        seen = np.isfinite(images)
        second_before = successive(np.where(seen, before, np.float32(np.nan)))[0]
        second_after = successive(np.where(seen, after, np.float32(np.nan)))[1]
        sides = np.where(np.isnan(before), second_after, before), np.where(np.isnan(after), second_before, after)
        earlier, later = (warped_differences(images, side, self._size, self._reach) for side in sides)
        # A value between those of the two dates is change, not an outlier.
        return np.clip(0, np.minimum(earlier, later), np.maximum(earlier, later))


def _channels(cube: Cube) -> list[np.ndarray]:
    return [levelled(images, cube.timeline.days)[0] for images in cube.values.swapaxes(0, 1)]
