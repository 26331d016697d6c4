"""Medians and spreads of arrays with gaps, far quicker than NumPy's `nanmedian` on short axes."""

from __future__ import annotations

import numpy as np

#: A normal distribution's standard deviation over its median absolute deviation.
MAD_TO_SD = 1.4826


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The median along `axis`, passing over NaN; NaN, with no warning, where there is no value."""
    ordered = np.sort(np.moveaxis(values, axis, -1), axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1)[..., None]
    lower = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, -1)
    return ((lower + np.take_along_axis(ordered, count // 2, -1)) / 2)[..., 0]


def mean(values: np.ndarray, axis: int | tuple[int, ...] = -1) -> np.ndarray:
    """The mean along `axis`, passing over NaN; NaN, with no warning, where there is no value."""
    known = np.isfinite(values)
    count = np.count_nonzero(known, axis=axis)
    total = np.where(known, values, 0).sum(axis=axis, dtype=np.float64)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan).astype(np.result_type(values.dtype, np.float32))


def blocks(images: np.ndarray, size: int) -> np.ndarray:
    """Images cut into `size` x `size` blocks, as (..., block row, block column, pixel), padded with NaN."""
    *lead, height, width = images.shape
    rows, cols = -(-height // size), -(-width // size)
    tall, wide = min(size, height), min(size, width)
    padded = np.full((*lead, rows * tall, cols * wide), np.nan, images.dtype)
    padded[..., :height, :width] = images
    return padded.reshape(*lead, rows, tall, cols, wide).swapaxes(-3, -2).reshape(*lead, rows, cols, tall * wide)


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(values[order[min(int(np.searchsorted(cumulative, share * cumulative[-1])), len(order) - 1)]])


def thinned(length: int, most: int) -> slice:
    """A slice of about `most` of `length` items. Its step is odd, so as not to keep to the same columns of an image."""
    return slice(None, None, length // most | 1)


def spread(residuals: np.ndarray) -> np.ndarray:
    """The robust standard deviation of each row about zero; a second pass takes out what outliers add to the first."""
    sizes = np.abs(residuals)
    first = MAD_TO_SD * median(sizes)
    return MAD_TO_SD * median(np.where(sizes <= 3.5 * first[..., None], sizes, np.nan))


def overall_spread(residuals: np.ndarray) -> float:
    """The robust standard deviation of all values about zero; 0 if there are none."""
    values = residuals.ravel()[thinned(residuals.size, 30_000)]
    return float(np.nan_to_num(spread(np.append(values, np.nan))))
