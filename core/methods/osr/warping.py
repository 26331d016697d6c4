"""Dynamic time warping of many pairs of sequences at once, and the windows of an image as such sequences.

The cost of aligning a[0..i] with b[0..j] is

    D(i, j) = |a[i] - b[j]| + min(D(i - 1, j - 1), D(i - 1, j), D(i, j - 1)),    |i - j| <= reach.

Sequences are (position, pair), so that each step of the recurrence is one operation on all pairs.
"""

from __future__ import annotations

import numpy as np

from ...numerics import robust


def cumulative_costs(first: np.ndarray, second: np.ndarray, reach: int) -> np.ndarray:
    """D(i, j) at [i + 1, j - i + reach + 1], with a border of infinity but for D(-1, -1) = 0. For finite sequences."""
    length, pairs = first.shape
    table = np.full((length + 1, 2 * reach + 3, pairs), np.inf, first.dtype)
    table[0, reach + 1] = 0
    for i in range(length):
        low, high = max(i - reach, 0), min(i + reach + 1, length)
        start = low - i + reach + 1
        end = start + high - low
        costs = np.abs(first[i] - second[low:high])
        row = table[i + 1]
        np.minimum(table[i, start:end], table[i, start + 1 : end + 1], out=row[start:end])
        for place, cost in enumerate(costs, start):
            np.minimum(row[place], row[place - 1], out=row[place])
            row[place] += cost
    return table


def distances(first: np.ndarray, second: np.ndarray, reach: int) -> np.ndarray:
    """The cost of the best alignment of each pair."""
    return cumulative_costs(first, second, reach)[-1, reach + 1]


def aligned_differences(first: np.ndarray, second: np.ndarray, reach: int) -> np.ndarray:
    """Each value of `first` less the nearest of the values of `second` that the best alignment pairs it with."""
    length, pairs = first.shape
    table = cumulative_costs(first, second, reach)
    width, costs = table.shape[1], table.ravel()
    found = np.full(length * pairs, np.inf, first.dtype)
    first, second = first.ravel(), second.ravel()
    # Walk back along every path together; `i` and `j` are flat indices of the sequences, `cell` of the table.
    i = (length - 1) * pairs + np.arange(pairs)
    j, cell = i.copy(), (length * width + reach + 1) * pairs + np.arange(pairs)
    while len(i):
        difference, so_far = first[i] - second[j], found[i]
        found[i] = np.where(np.abs(difference) < np.abs(so_far), difference, so_far)
        both, up, left = costs[cell - width * pairs], costs[cell - (width - 1) * pairs], costs[cell - pairs]
        diagonal = both <= np.minimum(up, left)
        back_i, back_j = diagonal | (up <= left), diagonal | (up > left)
        i, j = i - back_i * pairs, j - back_j * pairs
        cell -= back_i * ((width - 1) * pairs) + back_j * pairs
        going = i >= 0
        if not going.all():
            i, j, cell = i[going], j[going], cell[going]
    return found.reshape(length, pairs)


def to_windows(images: np.ndarray, size: int) -> np.ndarray:
    """(date, row, column) as (date, window, position), NaN past the image's edge.

    A window is read along its rows in alternate directions, so that successive positions are always adjacent pixels.
    """
    blocks = robust.blocks(images, size)
    return blocks.reshape(len(images), -1, blocks.shape[-1])[..., _serpentine(images.shape, size)]


def from_windows(windows: np.ndarray, size: int, shape: tuple[int, ...]) -> np.ndarray:
    """The inverse of `to_windows`, for images of `shape`."""
    height, width = shape[-2:]
    tall, wide, rows, cols = min(size, height), min(size, width), -(-height // size), -(-width // size)
    blocks = windows[..., _serpentine(shape, size)].reshape(len(windows), rows, cols, tall, wide)
    return blocks.swapaxes(2, 3).reshape(len(windows), rows * tall, cols * wide)[:, :height, :width]


def _serpentine(shape: tuple[int, ...], size: int) -> np.ndarray:
    """The serpentine order of a window's pixels. It is its own inverse."""
    tall, wide = min(size, shape[-2]), min(size, shape[-1])
    order = np.arange(tall * wide).reshape(tall, wide)
    order[1::2] = order[1::2, ::-1]
    return order.ravel()
