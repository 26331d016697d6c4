"""Predictions with no holes: what a method leaves empty comes from simple infill, or from the sample's mean."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.method import Method, Prediction
from ..model.series import Cube, Sample
from . import robust
from .infill import fill_images, fill_linear


class ChannelMoments(NamedTuple):
    """Each channel's mean and standard deviation in the sample: the fallback where a tile has no value."""

    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, sample: Sample) -> ChannelMoments:
        values = np.hstack([np.moveaxis(cube.values, 1, 0).reshape(cube.values.shape[1], -1) for cube in sample.cubes])
        mean = robust.mean(values)
        return cls(mean, np.sqrt(robust.mean((values - mean[:, None]) ** 2)))

    def with_placeholder(self, cube: Cube) -> Cube:
        """The cube with one value, the mean, in each channel that has none, since methods need at least one."""
        empty = np.isnan(cube.values).all(axis=(0, 2, 3))
        if not empty.any():
            return cube
        values = cube.values.copy()
        values[0, empty, 0, 0] = np.nan_to_num(self.mean[empty])
        return cube.with_values(values)


def predict_all(method: Method, cube: Cube, wanted: np.ndarray, spread: ChannelMoments) -> Prediction:
    """The method's prediction, finite in every wanted cell of a channel that has any value, and NaN elsewhere."""
    level, scatter = spread.mean[:, None, None], spread.sd[:, None, None]
    if np.isnan(cube.values).all():
        blank = np.full(wanted.shape, np.nan, np.float32)
        prediction = Prediction(blank, blank, dict.fromkeys(method.layers, blank))
    else:
        prediction = method.predict(spread.with_placeholder(cube), wanted)
    wanted = wanted & np.isfinite(level)

    def masked(layer: np.ndarray) -> np.ndarray:
        return np.where(wanted & np.isfinite(layer), layer, np.nan).astype(np.float32, copy=False)

    mean, sd = masked(prediction.mean), masked(prediction.sd)
    left = wanted & np.isnan(mean)
    if left.any():
        nearby = fill_linear(fill_images(np.where(np.isnan(mean), cube.values, mean)), cube.timeline.days)
        mean[left] = np.where(np.isnan(nearby), level, nearby)[left]
    sd = np.where(wanted & (left | np.isnan(sd)), scatter, sd)
    return Prediction(mean, sd, {name: masked(prediction.layers[name]) for name in method.layers})
