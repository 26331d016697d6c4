"""The part of a signal that many pixels share on a date: its level, and a broad pattern around that."""

from __future__ import annotations

import numpy as np

from ..model.series import Cube
from ..numerics import robust
from ..numerics.infill import interpolation_matrix
from .pooling import box_sums

_SWEEPS = 4
# With fewer pixels than this, a date's level cannot be told from the pixels' own variation.
_ENOUGH_PIXELS = 12


def date_levels(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each date's term in the weighted least squares fit of `value = pixel + date`, by alternating means."""
    weights = weights.reshape(len(weights), -1)
    weighted = weights * values.reshape(weights.shape)
    by_date, by_pixel = weights.sum(axis=1) + 1e-9, weights.sum(axis=0) + 1e-9
    date_sums, pixel_sums = weighted.sum(axis=1), weighted.sum(axis=0)
    levels = date_sums / by_date
    for _ in range(_SWEEPS):
        levels = (date_sums - weights @ ((pixel_sums - levels @ weights) / by_pixel)) / by_date
    return levels.astype(np.float32)


def median_polish(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One sweep of Tukey's median polish on (date, row, column): each date's term, and the residuals."""
    anomalies = images - robust.median(images, axis=0)
    levels = robust.median(anomalies.reshape(len(images), -1))
    return levels, anomalies - levels[:, None, None]


def robust_levels(images: np.ndarray, days: np.ndarray) -> np.ndarray:
    """`date_levels` without outliers beyond 4 robust sd, interpolated on empty dates; constant if pixels are few."""
    known = np.isfinite(images)
    centre = np.float32(np.nan_to_num(robust.median(images.ravel())))
    if np.count_nonzero(known.any(axis=0)) < _ENOUGH_PIXELS:
        return np.full(len(images), centre)
    residuals = median_polish(images)[1]
    good = np.abs(residuals) <= 4 * robust.overall_spread(residuals)
    good |= known & ~good.any(axis=(1, 2), keepdims=True)
    levels, seen = date_levels(np.nan_to_num(images - centre), good.astype(np.float32)), good.any(axis=(1, 2))
    return (centre + np.interp(days, days[seen], levels[seen])).astype(np.float32)


def broad_pattern(residuals: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    """A weighted mean under a triangular kernel with an sd of about `width` pixels, shrunk to 0 where data are few."""
    size = 2 * int(1.2 * width) + 1
    sums, totals = (box_sums(box_sums(part, size), size) for part in (weights * residuals, weights))
    return sums / (totals + np.float32(0.3 * size**4 / width**2))


def interpolate_onto(field: np.ndarray, source: tuple[tuple[int, int, int], int], cube: Cube) -> np.ndarray:
    """Interpolate `field` onto `cube`. It has all dates, on the subsampled grid with the origin and stride `source`."""
    (_, *first), stride = source
    down, across = (
        interpolation_matrix((start + cube.stride * np.arange(pixels) - offset) / stride, points)
        for start, pixels, offset, points in zip(cube.origin[1:], cube.values.shape[2:], first, field.shape[1:])
    )
    return down @ (field[cube.origin[0] : cube.origin[0] + len(cube.values)] @ across.T)
