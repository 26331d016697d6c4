"""The extra variance of pixels that no date observes. Their mean is unknown, which hold-out validation cannot show."""

from __future__ import annotations

import numpy as np

from ...model.series import Cube
from ...numerics import robust
from ...numerics.climatology import means_by_channel
from ...numerics.distance import distance_to_clear

_LAGS = (1, 2, 4, 8, 16, 32)


def unseen_pixel_variance(cube: Cube, wanted: np.ndarray) -> np.ndarray | None:
    """(channel, row, column): the semivariance of the pixels' means at each one's distance from a pixel that is seen.

    That is about the variance of kriging the mean there. None if no such pixel is wanted.
    """
    seen = np.isfinite(cube.values).any(axis=(0, 1))
    if len(wanted) == 1 or not (wanted.any(axis=(0, 1)) & ~seen).any():
        return None
    means = np.where(seen, means_by_channel(cube)[0], np.float32(np.nan))

    def semivariance(lag: int) -> np.ndarray:
        steps = (means[:, lag:] - means[:, :-lag], means[..., lag:] - means[..., :-lag])
        return robust.mean(np.hstack([step.reshape(len(means), -1) for step in steps]) ** 2) / 2

    curves = np.fmax.accumulate([np.zeros(len(means)), *map(semivariance, _LAGS)])
    distance = distance_to_clear(seen)
    return np.stack([np.interp(distance, (0, *_LAGS), curve) for curve in curves.T]).astype(np.float32)
