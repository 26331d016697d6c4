"""The standard deviation of a filled value, from how fast anomalies change with distance."""

from __future__ import annotations

import numpy as np

from ...numerics import robust
from ...numerics.robust import thinned

# In pixels; past the last, the variogram of anomalies is taken as constant.
_LAGS = np.array([1, 2, 4, 8, 16, 32, 64])


def _semivariances(anomalies: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Per date, the sum of half squared differences at `lag` along rows and columns, and their count."""
    sums, counts = np.zeros(len(anomalies)), np.zeros(len(anomalies))
    for images in (anomalies, anomalies.swapaxes(1, 2)):
        lines = images[:, thinned(images.shape[1], 12)]
        squares = (lines[..., lag:] - lines[..., :-lag]) ** 2 / 2
        sums += np.nansum(squares, axis=(1, 2))
        counts += np.isfinite(squares).sum(axis=(1, 2))
    return sums, counts


def standard_deviations(
    anomalies: np.ndarray, levels: np.ndarray, dates: np.ndarray, distance: np.ndarray
) -> np.ndarray:
    """The standard deviations on `dates`, at `distance` pixels from a clear pixel (infinite on an empty date).

    The variance is the anomalies' variogram at 1.5 times that distance, scaled by the date's own roughness. `levels`
    holds each date's mean, NaN if it has none; an empty date adds their mean squared change between dates.
    """
    sums, counts = (np.array(part) for part in zip(*(_semivariances(anomalies, int(lag)) for lag in _LAGS)))
    pooled = np.maximum.accumulate(sums.sum(axis=1) / np.maximum(counts.sum(axis=1), 1))
    expected = (pooled[:, None] * counts).sum(axis=0)
    prior = 0.3 * expected.max() + 1e-30
    roughness = (sums.sum(axis=0) + prior) / (expected + prior)
    pixels = np.arange(_LAGS[-1] + 1)
    by_distance = np.sqrt(np.interp(np.log(np.maximum(1.5 * pixels, 1)), np.log(_LAGS), pooled)).astype(np.float32)
    sd = by_distance[np.minimum(distance + 0.5, _LAGS[-1]).astype(np.intp)]
    sd *= np.sqrt(roughness[dates, None, None]).astype(np.float32)
    swing = np.nan_to_num(robust.mean(np.append(np.diff(levels[np.isfinite(levels)]) ** 2, np.nan)))
    sd[np.isinf(distance[:, 0, 0])] = np.sqrt(pooled[-1] + swing)
    return sd
