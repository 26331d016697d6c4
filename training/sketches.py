"""Schematic series: clouds and events drawn straight onto an index, with plain shapes and little noise.

Trained on physical simulations alone, the network recognises cloud by the fine points of the simulation, and misses
blatant clouds that look different. Here nothing but depth, duration and lost texture tells cloud from ground.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .fields import log_uniform, normal, pattern

#: Each index's ranges for thick cloud, open water and snow.
_LEVELS = {
    "NDVI": ((-0.04, 0.15), (-0.5, -0.18), (-0.06, 0.05)),
    "NDWI": ((-0.15, 0.04), (0.2, 0.7), (0.02, 0.1)),
    "NDMI": ((0.0, 0.3), (0.4, 0.7), (0.65, 0.85)),
    "NBR": ((0.1, 0.35), (0.45, 0.7), (0.65, 0.85)),
    "NDSI": ((-0.1, 0.25), (0.5, 0.9), (0.7, 0.9)),
}
SKETCHED = tuple(_LEVELS)


def random_cover(rng: np.random.Generator, count: int, shape: tuple[int, ...], cloudy: float) -> np.ndarray:
    """Opacity (date, row, column): blobs with sharp or soft edges, boxes, and even haze."""
    cover, size = np.zeros((count, *shape), np.float32), log_uniform(rng, 3, 60)
    steepness, slope, most = log_uniform(rng, 0.4, 40), rng.choice([3, 4, 8]), rng.choice([1, 1, rng.uniform(0.35, 1)])
    whole = rng.uniform(0, 0.3) + 0.5 * cloudy
    for date in np.flatnonzero(rng.random(count) < cloudy):
        if rng.random() < whole:
            cover[date] = min(rng.uniform(0.1, 1.8), 1) * (1 + rng.uniform(0, 0.1) * pattern(rng, shape, 16, 8))
        elif rng.random() < 0.1:
            row, col = (rng.integers(side) for side in shape)
            cover[date, row : row + rng.integers(2, 16), col : col + rng.integers(2, 16)] = most
        else:
            cover[date] = most * np.minimum(steepness * (pattern(rng, shape, size, slope) - rng.uniform(-0.7, 1.8)), 1)
    return np.clip(ndimage.gaussian_filter(cover, (0, *[rng.choice([0, 0, 1])] * 2)), 0, 1)


def _random_area(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """A random mask of blobs or rectangles."""
    if rng.random() < 0.5:
        return pattern(rng, shape, log_uniform(rng, 8, 128), 8) > rng.uniform(-0.5, 1)
    rows, cols = ((axis + rng.integers(24)) // rng.integers(5, 24) for axis in np.indices(shape))
    return rng.random((rows.max() + 1, cols.max() + 1))[rows, cols] < rng.uniform(0.15, 0.6)


def sketch(
    rng: np.random.Generator, name: str, ground: np.ndarray, days: np.ndarray, cover: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The index `ground` with more texture and perhaps events; and that under the `cover`."""
    count, shape = len(ground), ground.shape[1:]
    cloud, water, snow = _LEVELS[name]
    ground = ground + rng.uniform(0, 0.06) * pattern(rng, shape, log_uniform(rng, 2, 16), rng.choice([3, 8]))
    for levels, odds, lasting in ((water, 0.2, rng.integers(2, 6)), (snow, 0.14, rng.integers(5, 16))):
        if rng.random() < odds and 2 * lasting < count:
            area, first = _random_area(rng, shape) | (rng.random() < 0.3), rng.integers(count - lasting + 1)
            level = rng.uniform(*levels) + rng.uniform(0, 0.02) * pattern(rng, shape, 4)
            ground[first : first + lasting] = np.where(area, level, ground[first : first + lasting])
    for _ in range(rng.integers(1, 2 + count // 10) if name == "NDVI" and rng.random() < 0.4 else 0):
        # Mowing, a harvest or a fire.
        area, since = _random_area(rng, shape), days - rng.choice(days)
        left = (since >= 0) * np.exp(-np.abs(since) / (np.median(np.diff(days)) * log_uniform(rng, 1.8, 20)))
        ground -= (rng.uniform(0.5, 1) * left[:, None, None] * area * np.maximum(ground - 0.15, 0)).astype(np.float32)
    noise = log_uniform(rng, 0.004, 0.03) * (normal(rng, count, *shape) + rng.uniform(0, 1) * normal(rng, count, 1, 1))
    top = rng.uniform(*cloud) + rng.choice([0, 0.02, 0.04]) * normal(rng, count, 1, 1)
    return ground + noise, ground + cover * (top - ground) + noise * (1 - rng.choice([0, 1]) * cover)
