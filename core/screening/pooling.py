"""Means over a pixel's surroundings on the same date. Arrays are finite float32 (date, row, column)."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

# Pixels summed by one matrix product, and cells worked on at a time, so that the work stays in the processor's cache.
_PIXELS_PER_PRODUCT, _CHUNK_CELLS = 32, 50_000


def date_chunks(shape: tuple[int, ...], cells: int = _CHUNK_CELLS) -> list[slice]:
    step = max(cells // (shape[1] * shape[2]), 1)
    return [slice(start, start + step) for start in range(0, shape[0], step)]


def box_sums(images: np.ndarray, size: int, tent: bool = False) -> np.ndarray:
    """Sums over the `size` x `size` pixels around each, with 0 beyond the edge. `size` is odd.

    With `tent`, the weights fall linearly from 1 in the middle to 0 just beyond the box. The sums are products with
    banded matrices, which take half the time of `scipy.ndimage.uniform_filter` on the screen's tiles.
    """
    sums = np.empty(images.shape, np.float32)
    for dates in date_chunks(images.shape):
        part = images[dates]
        rows, across = part.reshape(-1, part.shape[2]), np.empty(part.shape, np.float32)
        for sources, targets, band in _bands(part.shape[2], size // 2, tent):
            across.reshape(rows.shape)[:, targets] = rows[:, sources] @ band.T
        for sources, targets, band in _bands(part.shape[1], size // 2, tent):
            sums[dates, targets] = band @ across[:, sources]
    return sums


@lru_cache(maxsize=256)
def _bands(length: int, reach: int, tent: bool) -> list[tuple[slice, slice, np.ndarray]]:
    index, bands = np.arange(length), []
    for start in range(0, length, _PIXELS_PER_PRODUCT):
        sources, targets = (
            slice(max(start - reach, 0), start + _PIXELS_PER_PRODUCT + reach),
            slice(start, start + _PIXELS_PER_PRODUCT),
        )
        weights = np.maximum(1 - np.abs(index[targets, None] - index[sources]) / (reach + 1), 0)
        bands.append((sources, targets, (weights if tent else weights > 0).astype(np.float32)))
    return bands


class BoxMean:
    """Called with images that are 0 where not `known`, gives the mean of the known values in a box around each cell.

    Two more values of 0 are counted, so that the mean of a few pixels is shrunk towards 0.
    """

    def __init__(self, known: np.ndarray, size: int) -> None:
        self._size = size
        self._factor = 1 / (box_sums(known, size) + 2)

    def __call__(self, images: np.ndarray, dates: slice = slice(None)) -> np.ndarray:
        sums = box_sums(images, self._size)
        sums *= self._factor[dates]
        return sums

    def gap_share(self, land: np.ndarray) -> np.ndarray:
        """The share of the pixels of the mask `land` in each box that are not known."""
        return 1 - (1 / self._factor - 2) / np.maximum(box_sums(land[None].astype(np.float32), self._size), 1)


def median_of_three(values: np.ndarray, axis: int) -> np.ndarray:
    """A running median of 3 along `axis`; the ends copy their neighbour's. With a NaN, one of the others is given."""
    if values.shape[axis] < 3:
        return values
    values = np.moveaxis(values, axis, 0)
    medians = np.empty_like(values)
    before, after = values[:-2], values[2:]
    np.fmax(np.fmin(before, after), np.fmin(np.fmax(before, after), values[1:-1]), out=medians[1:-1])
    medians[0], medians[-1] = medians[1], medians[-2]
    return np.moveaxis(medians, 0, axis)


def zeroed(values: np.ndarray) -> np.ndarray:
    """0 in place of NaN: `nan_to_num` without its passes for infinities, and with no branch to mispredict."""
    return np.fmax(values, 0) + np.fmin(values, 0)
