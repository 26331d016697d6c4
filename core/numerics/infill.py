"""Simple, quick ways to fill gaps in space and in time: starting values, fallbacks and baselines."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

# From this many pixels on, a loop over the dates is quicker than NumPy's `accumulate`, by up to five times.
_WIDE = 500


def block_sums(images: np.ndarray, size: int) -> np.ndarray:
    """Sums over blocks of `size` x `size` along the last two axes; those at the far edges may be smaller."""
    *lead, height, width = images.shape
    rows = np.zeros((*lead, -(-height // size), width), np.result_type(images.dtype, np.float32))
    for offset in range(min(size, height)):
        part = images[..., offset::size, :]
        rows[..., : part.shape[-2], :] += part
    sums = np.zeros((*rows.shape[:-1], -(-width // size)), rows.dtype)
    for offset in range(min(size, width)):
        part = rows[..., offset::size]
        sums[..., : part.shape[-1]] += part
    return sums


def interpolation_matrix(positions: np.ndarray, count: int) -> np.ndarray:
    """The matrix that interpolates `count` evenly spaced values linearly at `positions`, holding the end values."""
    return np.maximum(1 - np.abs(np.clip(positions, 0, count - 1)[:, None] - np.arange(count)), 0).astype(np.float32)


def enlarge(coarse: np.ndarray, size: int, shape: tuple[int, ...]) -> np.ndarray:
    """Bilinear interpolation of finite values of `size` x `size` blocks onto the pixels of images of `shape`."""
    down, across = (
        interpolation_matrix((np.arange(pixels) - (size - 1) / 2) / size, blocks)
        for pixels, blocks in zip(shape[-2:], coarse.shape[-2:])
    )
    wide = coarse.reshape(-1, coarse.shape[-1]) @ across.T
    return down @ wide.reshape(*coarse.shape[:-1], -1)


def fill_images(images: np.ndarray) -> np.ndarray:
    """Fill the NaN of each image (the last two axes) by pull-push interpolation: means over ever larger blocks.

    The result is smooth, never leaves the range of the image's values, and keeps those. An empty image stays NaN.
    """
    known = np.isfinite(images)
    if known.all():
        return images
    filled = _pull_push(np.where(known, images, 0), known.astype(np.float32))
    filled[~known.any(axis=(-2, -1))] = np.nan
    return np.where(known, images, filled)


def _pull_push(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    means = sums / np.maximum(weights, 1e-20)
    if max(sums.shape[-2:]) == 1:
        return means
    # Halving the weights, not quartering them, lets a block that is partly seen still count in full.
    wider = enlarge(_pull_push(block_sums(sums, 2) / 2, block_sums(weights, 2) / 2), 2, sums.shape)
    return wider + np.minimum(weights, 1) * (means - wider)


def blur(images: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian blur of each image that passes over NaN; NaN where nothing is within three `width`s."""
    known = np.isfinite(images)
    widths = [0.0] * (images.ndim - 2) + [width, width]
    sums, weights = (
        ndimage.gaussian_filter(part, widths, mode="constant", truncate=3)
        for part in (np.where(known, images, 0), known.astype(np.float32))
    )
    return np.where(weights > 0, sums / np.maximum(weights, 1e-20), np.float32(np.nan))


def nearest_dates(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along axis 0, the index of the last known cell up to each (or -1), and of the next from it (or the count)."""
    count = len(known)
    index = np.arange(count, dtype=np.int32).reshape(-1, *[1] * (known.ndim - 1))
    before, after = np.where(known, index, np.int32(-1)), np.where(known, index, np.int32(count))
    if known[0].size < _WIDE:
        return np.maximum.accumulate(before, axis=0), np.minimum.accumulate(after[::-1], axis=0)[::-1]
    for date in range(1, count):
        np.maximum(before[date], before[date - 1], out=before[date])
        np.minimum(after[-date - 1], after[-date], out=after[-date - 1])
    return before, after


def fill_linear(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Linear interpolation along axis 0, holding the first and last values. A pixel with no value stays NaN."""
    before, after = nearest_dates(np.isfinite(values))
    last = len(values) - 1
    before, after = np.where(before < 0, after, before).clip(0, last), np.where(after > last, before, after).clip(0)
    start, end = np.take_along_axis(values, before, 0), np.take_along_axis(values, after, 0)
    time = (days - days[0]).astype(np.float32)
    elapsed = time.reshape(-1, *[1] * (values.ndim - 1)) - time[before]
    return start + (end - start) * elapsed / np.maximum(time[after] - time[before], np.float32(1e-9))


def neighbour_sums(images: np.ndarray) -> np.ndarray:
    """The sum of each cell's eight neighbours, for finite values, along the last two axes."""
    rows = images.copy()
    rows[..., 1:, :] += images[..., :-1, :]
    rows[..., :-1, :] += images[..., 1:, :]
    sums = rows - images
    sums[..., 1:] += rows[..., :-1]
    sums[..., :-1] += rows[..., 1:]
    return sums
