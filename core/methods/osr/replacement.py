"""Replacing a missing value from its 3 x 3 neighbourhood, guided by its reference value."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...model import work
from ...numerics import robust
from ...numerics.distance import distance_to_clear
from ...numerics.infill import fill_images, neighbour_sums

# Pixels over which the difference between a date and its reference loses most of its correlation.
_RANGE = 8.0
# A date's variance is shrunk towards that of all dates, which has the weight of this many pixels.
_PRIOR_PIXELS = 20


def shifted(differences: np.ndarray) -> np.ndarray:
    """What to add to the reference: the mean of the 3 x 3 neighbourhood's differences from it, NaN where missing.

    Deeper in a gap, where no neighbour is valid, the differences are interpolated from ever wider surroundings.
    """
    known = np.isfinite(differences)
    values = np.where(known, differences, 0)
    weights = known.astype(np.float32)
    counts = _weighted_around(weights)
    return np.where(counts > 0, _weighted_around(values) / np.maximum(counts, 1), fill_images(differences))


def _weighted_around(images: np.ndarray) -> np.ndarray:
    """Sums over 3 x 3 pixels, in which the centre counts four times and the sides twice."""
    padded = np.pad(images, [(0, 0), (1, 1), (1, 1)])
    rows = padded[:, :-2] + 2 * padded[:, 1:-1] + padded[:, 2:]
    return rows[..., :-2] + 2 * rows[..., 1:-1] + rows[..., 2:]


def copied(images: np.ndarray, reference: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """As published: each gap takes the value of the valid neighbour that is nearest to its reference value.

    Wide gaps are filled inward, ring by ring. A wanted observed cell is treated as if it alone were missing.
    """
    border = [(0, 0), (1, 1), (1, 1)]
    known = np.isfinite(images)
    depth = np.zeros(images.shape, np.int32)
    for date in np.flatnonzero(known.any(axis=(1, 2)) & ~known.all(axis=(1, 2))):
        depth[date] = ndimage.distance_transform_cdt(~known[date], "chessboard")
    padded = np.pad(images, border, constant_values=np.nan)
    values, targets, depths = padded.ravel(), np.pad(reference, border).ravel(), np.pad(depth, border).ravel()
    offsets = np.array([row * padded.shape[2] + col for row in (-1, 0, 1) for col in (-1, 0, 1) if row or col])

    def nearest(cells: np.ndarray) -> np.ndarray:
        around = values[cells[:, None] + offsets]
        misses = np.abs(around - targets[cells, None])
        return around[np.arange(len(cells)), np.argmin(np.where(np.isnan(misses), np.inf, misses), axis=1)]

    gaps = np.flatnonzero(depths)
    gaps = gaps[np.argsort(depths[gaps], kind="stable")]
    for ring in np.split(gaps, np.flatnonzero(np.diff(depths[gaps])) + 1):
        work.checkpoint()
        values[ring] = nearest(ring)
    observed = np.flatnonzero(np.pad(wanted & known, border))
    replacements = nearest(observed)
    values[observed] = np.where(np.isnan(replacements), values[observed], replacements)
    return padded[:, 1:-1, 1:-1]


def expected_error(differences: np.ndarray, near: float, far: float, guessed: np.ndarray) -> np.ndarray:
    """The standard deviation of each replacement. Its square grows from `near` with the distance to a clear pixel.

    `near` and `far` are the two `variances` over all dates; a date with few clear pixels is shrunk towards them.
    `guessed` is the variance that the reference adds where its own dates were cloudy.
    """
    known = np.isfinite(differences)
    pixels = known.sum(axis=(1, 2), keepdims=True).astype(np.float32)
    share = pixels / (pixels + _PRIOR_PIXELS)
    own_near, own_far = (np.nan_to_num(variance)[:, None, None] for variance in variances(differences))
    # The clear part of a cloudy date is too small to show all that varies across the image.
    own_far = np.maximum(own_far, far / 2)
    low, high = near + share * (own_near - near), far + share * (own_far - far)
    return np.sqrt(low + (high + guessed) * (1 - np.exp(-np.maximum(distance_to_clear(known) - 1, 0) / _RANGE)))


def variances(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each date, the variance of its differences about their neighbours' mean, and about their overall mean."""
    known = np.isfinite(differences)
    counts = neighbour_sums(known.astype(np.float32))
    around = neighbour_sums(np.where(known, differences, 0)) / np.where(counts > 0, counts, np.float32(np.nan))
    centred = differences - robust.mean(differences, (1, 2))[:, None, None]
    return robust.mean((differences - around) ** 2, (1, 2)), robust.mean(centred**2, (1, 2))
