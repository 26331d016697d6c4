"""Sums over pairs of cells by lag: all that the pairwise likelihood needs of the data."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...model import work

# Lags in pixels and in dates, each about half as long again as the last, and their directions in rows and columns.
_DISTANCES = (1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135)
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_KNIGHT_MOVES = ((1, 2), (2, 1), (1, -2), (2, -1))
_DATE_STEPS = (1, 2, 3, 5, 8, 13)
_MIXED_DISTANCES = (1, 3, 8, 20)
# Pairs start at this many cells, which gives a semivariance to about 2%; at fewer where there are many channels.
_ANCHORS, _MOST_VALUES = 10_000, 100_000


class Pairs(NamedTuple):
    """Per lag: its offsets in km and days, and its weight in the likelihood. Per (channel, lag): the number of pairs
    (a, b), and the sums of (a - b)^2 / 2 and of (a + b)^2 / 2."""

    down: np.ndarray
    across: np.ndarray
    lag: np.ndarray
    weight: np.ndarray
    number: np.ndarray
    differences: np.ndarray
    sums: np.ndarray

    @property
    def distance(self) -> np.ndarray:
        return np.hypot(self.down, self.across)

    @property
    def semivariance(self) -> np.ndarray:
        return self.differences / np.maximum(self.number, 1)

    def pooled(self, channels: Sequence[int]) -> Pairs:
        """These channels as one. They see the same pixels, so the number of pairs is their mean."""
        return Pairs(*self[:4], *(part[list(channels)].mean(axis=0) for part in self[4:]))


def _offsets(count: int, height: int, width: int) -> list[tuple[int, int, int]]:
    """Steps in dates, rows and columns: dense near zero, and out to half the image."""
    spatial = [(row * step, col * step) for step in _DISTANCES for row, col in _DIRECTIONS]
    spatial += [(row * step, col * step) for step in (1, 3, 9) for row, col in _KNIGHT_MOVES]
    mixed = [(0, 0)] + [(row * step, col * step) for step in _MIXED_DISTANCES for row, col in _DIRECTIONS[:2]]
    offsets = [(0, *step) for step in spatial] + [(date, *step) for date in _DATE_STEPS for step in mixed]
    return [
        (date, row, col) for date, row, col in offsets if date < count and 2 * row <= height and 2 * abs(col) <= width
    ]


def sum_pairs(
    fields: Sequence[tuple[np.ndarray, np.ndarray]], spacing: tuple[float, float], seed: int, thinning: int = 1
) -> Pairs:
    """The pair sums of some patches, each given as (values, days); values are (date, channel, row, column) with NaN.

    Pairs start at a bounded random choice of observed cells. Uneven time lags are put in classes half an octave wide.
    """
    rng = np.random.default_rng(seed)
    channels = fields[0][0].shape[1]
    anchors = min(_ANCHORS, max(_MOST_VALUES // channels, 2000)) // (len(fields) * thinning)
    totals: dict[tuple[int, int, int], np.ndarray] = {}
    for values, days in fields:
        cells = np.flatnonzero(np.isfinite(values).any(axis=1))
        if len(cells) > anchors:
            cells = cells[np.sort(rng.integers(len(cells), size=anchors))]
        for key, sums in _sums_by_lag(values, days, cells):
            totals[key] = totals.get(key, 0) + sums
    keys = [key for key, total in totals.items() if total[0].any()]
    table = np.array([totals[key] for key in keys]).reshape(-1, 4, channels)
    number, differences, sums, lags = np.moveaxis(table, 0, 2)
    _, down, across = np.array(keys, float).reshape(-1, 3).T
    lag = lags.sum(axis=0) / number.sum(axis=0)
    # Distant pairs overlap heavily and say little that is new, so they count for less.
    weight = 1 / np.sqrt(np.maximum(np.hypot(down, across), 1))
    if lag.any():
        weight /= np.maximum(lag / np.median(np.diff(fields[0][1])), 1)
    return Pairs(down * spacing[0], across * spacing[1], lag, weight, number, differences, sums)


def _sums_by_lag(
    values: np.ndarray, days: np.ndarray, cells: np.ndarray
) -> Iterator[tuple[tuple[int, int, int], np.ndarray]]:
    """For each class of time lag and each offset, of the pairs that start at `cells`: their number, their two sums
    of squares and the sum of their lags, as (4, channel)."""
    count, channels, height, width = values.shape
    date, row, col = (index.astype(np.int32) for index in np.unravel_index(cells, (count, height, width)))
    # One more cell, missing, stands for all that lie outside the patch.
    flat = np.hstack([np.moveaxis(values, 1, 0).reshape(channels, -1), np.full((channels, 1), np.nan, np.float32)])
    first = flat.take(cells, axis=1)
    terms = np.empty((3, *first.shape), np.float32)
    for step, offsets in itertools.groupby(_offsets(count, height, width), lambda offset: offset[0]):
        work.checkpoint()
        lags = days[step:] - days[: count - step]
        kinds, kind = np.unique(np.rint(2 * np.log2(lags)) if step else np.full(count, -999), return_inverse=True)
        mean_lags = np.bincount(kind, lags) / np.bincount(kind)
        members = (np.append(kind, np.full(step, -1))[date, None] == np.arange(len(kinds))).astype(np.float32)
        for _, down, across in offsets:
            inside = (row < height - down) & (col >= -across) & (col < width - across)
            others = np.where(inside, cells + (step * height + down) * width + across, flat.shape[1])
            second = flat.take(others, axis=1, mode="clip")
            np.square(first - second, out=terms[1])
            np.square(first + second, out=terms[2])
            terms[0] = terms[1] == terms[1]
            found = np.fmax(terms, 0, out=terms).reshape(3 * channels, -1) @ members
            for name, lag, (number, differences, sums) in zip(kinds, mean_lags, found.T.reshape(-1, 3, channels)):
                yield (int(name), down, across), np.array([number, differences / 2, sums / 2, number * lag], float)
