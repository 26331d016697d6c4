"""Differences between nearby clear pixels. Regressing on them keeps broad weather patterns out of the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np


@lru_cache(maxsize=8)
def _spread_evenly(count: int) -> np.ndarray:
    """`count` sorted positions in [0, 1) from the golden-ratio sequence, which does not alias with the image rows."""
    return np.sort(np.arange(count) * 0.6180339887498949 % 1)


class Contrasts(NamedTuple):
    """Pairs of flat pixel indices, weighted so that long lags, which differ more, do not outweigh short ones."""

    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray

    @classmethod
    def among(cls, clear: np.ndarray, lags: Sequence[int], most: int) -> Contrasts:
        """Up to about `most` pairs along rows and columns, spread evenly over the mask `clear` (row, column)."""
        width = clear.shape[1]
        pixels = np.flatnonzero(clear)
        steps = np.array([(0, lag) for lag in lags] + [(lag, 0) for lag in lags])
        if len(pixels) * len(steps) > most:
            pixels = pixels[(_spread_evenly(most) * len(pixels)).astype(int)]
        else:
            pixels = np.repeat(pixels, len(steps))
        down, across = np.tile(steps.T, -(-len(pixels) // len(steps)))[:, : len(pixels)]
        others = pixels + down * width + across
        kept = (others < clear.size) & (pixels % width + across < width) & clear.take(others, mode="clip")
        return cls(pixels[kept], others[kept], 1 / np.sqrt((down + across)[kept].astype(np.float32)))

    def of(self, images: np.ndarray) -> np.ndarray:
        """The weighted differences (..., pair) of images flattened to (..., pixel)."""
        return (images.take(self.first, axis=-1) - images.take(self.second, axis=-1)) * self.weight
