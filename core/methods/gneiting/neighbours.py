"""The kriging neighbourhood of a block of gaps: adjacent clear pixels (the rim), distant rings, and other dates."""

from __future__ import annotations

import math

import numpy as np

from ...numerics.distance import nearest_clear
from ...numerics.infill import nearest_dates

# Pixels around a block that count as its rim.
_MARGIN = 2
# Each ring's distance in pixels beyond the block's edge, and its number of probe points. A probe selects the clear
# pixel nearest to it, so probes that fall in the gap find its edge, on every side and however far away.
_RINGS = ((3, 12), (7, 12), (14, 10), (28, 8), (56, 6))
# A candidate's rank, lowest first, shares one integer with its cell; the highest marks it as unusable.
_RANKS = 1024
_UNUSED = _RANKS - 1


class Neighbourhood:
    """The search in a mask `known` (date, row, column), for square blocks of `side` pixels.

    A block gets at most `in_space` cells of its own date and `in_time` of others. Cells are flat indices into the mask.
    """

    def __init__(self, known: np.ndarray, side: int, in_space: int, in_time: int) -> None:
        self.known, self.side, self.in_space = known, side, in_space
        self.in_time = in_time if len(known) > 1 else 0
        self.everything = np.flatnonzero(known) if np.count_nonzero(known) <= in_space + in_time else None
        if self.in_time:
            self._before, self._after = nearest_dates(known)

    def of(self, dates: np.ndarray, tops: np.ndarray, lefts: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The neighbours (block, cell) of the blocks at these corners with the masks `targets`, padded with -1."""
        if self.everything is not None:
            return np.tile(self.everything, (len(dates), 1))
        parts = [self._in_space(dates, tops, lefts, targets)]
        if self.in_time:
            parts.append(self._in_time(dates, tops, lefts))
        return -np.sort(-np.hstack(parts), axis=1)

    def _in_space(self, dates: np.ndarray, tops: np.ndarray, lefts: np.ndarray, targets: np.ndarray) -> np.ndarray:
        rim, rim_ranks = self._rim(dates, tops, lefts, targets)
        # For a few isolated gaps the rim screens off distant cells, which would cost much and add nothing.
        wide = (targets.sum(axis=(1, 2)) > 4) | ((rim_ranks < _UNUSED).sum(axis=1) < 12)
        _, height, width = self.known.shape
        down, across, ring_ranks = _ring_probes(self.side)
        probes = (tops[:, None] + down).clip(0, height - 1) * width + (lefts[:, None] + across).clip(0, width - 1)
        ring = np.full(probes.shape, -1)
        for date in np.unique(dates[wide]):
            if self.known[date].any():
                row, col = nearest_clear(self.known[date]).astype(np.int32).reshape(2, -1)
                blocks = wide & (dates == date)
                at = probes[blocks]
                ring[blocks] = (date * height + row[at].astype(np.int64)) * width + col[at]
        return _best(
            np.hstack([rim, ring]), np.hstack([rim_ranks, np.where(ring < 0, _UNUSED, ring_ranks)]), self.in_space
        )

    def _rim(
        self, dates: np.ndarray, tops: np.ndarray, lefts: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The cells in and around each block that could fill its quota, and their ranks."""
        _, height, width = self.known.shape
        steps = np.arange(-_MARGIN, self.side + _MARGIN)
        rows, cols = tops[:, None, None] + steps[:, None], lefts[:, None, None] + steps
        cells = ((dates[:, None, None] * height + rows) * width + cols).reshape(len(dates), -1)
        inside = ((rows >= 0) & (rows < height) & (cols >= 0) & (cols < width)).reshape(cells.shape)
        ranks = np.where(
            inside & self.known.take(cells, mode="clip"), _rim_ranks(targets).reshape(cells.shape), _UNUSED
        )
        # The position breaks ties, so that the choice does not depend on how NumPy sorts.
        keys = ranks.astype(np.int32) * ranks.shape[1] + np.arange(ranks.shape[1], dtype=np.int32)
        if self.in_space < keys.shape[1]:
            keys = np.partition(keys, self.in_space, axis=1)[:, : self.in_space]
        ranks, places = np.divmod(keys, ranks.shape[1])
        return np.take_along_axis(cells, places, 1), ranks

    def _in_time(self, dates: np.ndarray, tops: np.ndarray, lefts: np.ndarray) -> np.ndarray:
        """For pixels in and around each block, their last observations before its date and their first after it."""
        count, height, width = self.known.shape
        # A large quota goes to more pixels of the block, each on about two dates to a side.
        spots_a_side = max(4 if self.side <= 4 else 3, math.isqrt(self.in_time // 4))
        inner = np.unique(np.rint(np.linspace(0, self.side - 1, min(self.side, spots_a_side))))
        outer = (-self.side // 2 - 1, self.side + self.side // 2)
        middle = self.side // 2
        spots = [(row, col) for row in inner for col in inner]
        spots += [(edge, middle) for edge in outer] + [(middle, edge) for edge in outer]
        down, across = np.array(spots, int).T
        pixels = (tops[:, None] + down).clip(0, height - 1) * width + (lefts[:, None] + across).clip(0, width - 1)
        depth = -(-self.in_time // (2 * min(len(spots), height * width)))
        cells, ranks = [], []
        for nearest, step in ((self._before, -1), (self._after, 1)):
            date = np.broadcast_to(dates[:, None], pixels.shape)
            for level in range(min(depth, count, _UNUSED // len(spots) - 1)):
                date = date + step
                inside = (date >= 0) & (date < count)
                date = np.where(inside, nearest.reshape(count, -1)[date.clip(0, count - 1), pixels], date)
                cells.append(date * (height * width) + pixels)
                found = (date >= 0) & (date < count)
                ranks.append(np.where(found, level * len(spots) + np.arange(len(spots)), _UNUSED))
        return _best(np.hstack(cells), np.hstack(ranks), self.in_time)


def _ring_probes(side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Offsets from a block's corner, and ranks that take every other probe of each ring before the rest."""
    down, across, ranks = [], [], []
    for index, (distance, count) in enumerate(_RINGS):
        angles = 2 * np.pi * (np.arange(count) + index / 2) / count
        down.append((side - 1) / 2 + (side / 2 + distance) * np.sin(angles))
        across.append((side - 1) / 2 + (side / 2 + distance) * np.cos(angles))
        ranks.append(np.where(np.arange(count) % 2, 300, 100) + 20 * index + np.arange(count))
    return np.rint(np.hstack(down)).astype(int), np.rint(np.hstack(across)).astype(int), np.hstack(ranks)


def _rim_ranks(targets: np.ndarray) -> np.ndarray:
    """Ranks of the pixels of each block and its margin: beside a target, at its corner, or one further out."""

    def grown(mask: np.ndarray, axis: int) -> np.ndarray:
        return mask | np.roll(mask, 1, axis) | np.roll(mask, -1, axis)

    padded = np.pad(targets, ((0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)))
    tall = grown(padded, 1)
    beside, corner = tall | grown(padded, 2), grown(tall, 2)
    further = grown(corner, 1) | grown(corner, 2)
    # Ties are broken in a scattered order, so that a full quota still covers the whole block.
    scatter = (np.arange(padded[0].size, dtype=np.int32) * 37 % 97).reshape(padded.shape[1:])
    return np.where(beside, scatter, np.where(corner, 200 + scatter, np.where(further, 320 + scatter, _UNUSED)))


def _best(cells: np.ndarray, ranks: np.ndarray, most: int) -> np.ndarray:
    """In each row, the `most` distinct cells of lowest rank; -1 where there are fewer."""
    cells, ranks = np.divmod(np.sort(np.maximum(cells, 0) * _RANKS + ranks, axis=1), _RANKS)
    ranks[:, 1:][cells[:, 1:] == cells[:, :-1]] = _UNUSED
    keys = np.sort(ranks << 40 | cells, axis=1)[:, :most]
    return np.where(keys >> 40 == _UNUSED, -1, keys & (2**40 - 1))
