"""Zonal statistics: the mean of each band over fields, districts or points, gathered window by window."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from ..model import work
from ..model.grid import Window
from ..model.windows import Chunks
from .repaired import Repaired
from .run import Estimates
from .spatial_errors import SpatialCorrelation

#: What `ZoneMeans` holds for each zone and band, with its results.
BYTES_PER_ROW = 80
# For each cell of a window: the values with their sidecars, and their copies by zone.
_BYTES_PER_CELL = 48
_MOST_WINDOW_CELLS = 8_000_000


class Zone(NamedTuple):
    """A zone's pixels: its bounding `box`, empty if it has none, and its mask within that as row-packed `bits`."""

    name: Any
    box: Window = Window(0, 0, 0, 0)
    bits: np.ndarray = np.zeros((0, 0), np.uint8)

    def pixels(self, window: Window) -> np.ndarray:
        """The zone's pixels in `window`, as indices into the flattened window."""
        top, left = window.row - self.box.row, window.col - self.box.col
        inside = np.unpackbits(self.bits[max(top, 0) : top + window.height], axis=1, count=self.box.width)
        rows, cols = np.nonzero(inside[:, max(left, 0) : left + window.width])
        return (rows + max(-top, 0)) * window.width + cols + max(-left, 0)


class ZoneTable(NamedTuple):
    """Arrays (zone, band): the mean, its standard deviation, and the share filled of the `pixels` that have a value."""

    value: np.ndarray
    sd: np.ndarray
    filled: np.ndarray
    pixels: np.ndarray


class ZoneMeans:
    """Zones may overlap. For the n pixels of a zone that have a value, with standard deviations s:

        variance of the mean = (r sum(s)^2 + (1 - r) sum(s^2)) / n^2

    r is the mean correlation between the errors of two filled pixels in an area of that size.
    """

    def __init__(self, zones: Sequence[Zone], bands: int) -> None:
        self._zones = zones
        self._boxes = np.array([zone.box for zone in zones])
        # Sums of the values, s, s^2, the filled pixels and the pixels with a value.
        self._sums = np.zeros((5, len(zones), bands))

    def add(self, window: Window, estimates: Estimates) -> None:
        for numbers, sums in self._window_sums(window, estimates):
            self._sums[:, numbers] += sums

    def gather(self, repaired: Repaired, memory: float) -> None:
        """Read the parts of a series that zones lie on, in half of `memory` (MB). Takes the current progress stage."""
        cells = min(int(memory * 2**19 / _BYTES_PER_CELL / (work.threads() + 1)), _MOST_WINDOW_CELLS)
        channels = len(repaired.series.channels)
        # A file's block is unpacked whole, so windows keep its size and a long series is cut in time.
        chunks = Chunks.of(repaired.series.shape, cells, max(cells // (channels * 256**2), 1))
        windows = filter(None, map(self._around_zones, chunks.windows))
        parts = [(window, dates) for window in windows for dates in chunks.runs]

        def read(part: tuple[Window, slice]) -> list[tuple[np.ndarray, np.ndarray]]:
            pixels = repaired.read(*part)
            return list(self._window_sums(part[0], Estimates(pixels.values, pixels.sd, pixels.filled)))

        with closing(work.parallel_stream(read, parts)) as results:
            for done, ((_, dates), found) in enumerate(zip(parts, results), 1):
                for numbers, sums in found:
                    self._sums[:, numbers, dates.start * channels : dates.stop * channels] += sums
                work.advance(done / len(parts))

    def table(self, errors: SpatialCorrelation | None) -> ZoneTable:
        """The zonal means. Without `errors` r is 1, which gives the largest possible sd: the mean of the pixels' s."""
        values, sd, squares, filled, counts = self._sums
        divisors = np.where(counts > 0, counts, np.nan)
        shared = errors.between_pixels(counts) if errors else 1
        sd = np.sqrt(shared * sd**2 + (1 - shared) * squares)
        return ZoneTable(values / divisors, sd / divisors, filled / divisors, counts.astype(int))

    def _touching(self, window: Window) -> np.ndarray:
        first, sizes, corner = self._boxes[:, :2], self._boxes[:, 2:], np.array(window[:2])
        return np.flatnonzero((np.minimum(first + sizes, corner + window[2:]) > np.maximum(first, corner)).all(axis=1))

    def _around_zones(self, window: Window) -> Window | None:
        boxes = self._boxes[self._touching(window)]
        if not len(boxes):
            return None
        first = np.maximum(boxes[:, :2].min(axis=0), window[:2])
        after = np.minimum((boxes[:, :2] + boxes[:, 2:]).max(axis=0), np.add(window[:2], window[2:]))
        return Window(*first.tolist(), *(after - first).tolist())

    def _window_sums(self, window: Window, estimates: Estimates) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield zone indices with their sums, for about as many pixels at a time as the window has."""
        area = window.height * window.width
        arrays, batch, held = [array.reshape(-1, area) for array in estimates], {}, 0
        for number in self._touching(window):
            if len(pixels := self._zones[number].pixels(window)):
                batch[number], held = pixels, held + len(pixels)
            if held >= area:
                yield np.array(list(batch)), _sums(arrays, list(batch.values()))
                batch, held = {}, 0
        if batch:
            yield np.array(list(batch)), _sums(arrays, list(batch.values()))


def _sums(arrays: list[np.ndarray], zones: list[np.ndarray]) -> np.ndarray:
    work.checkpoint()
    pixels, starts = np.concatenate(zones), np.cumsum([0, *map(len, zones[:-1])])
    values, sd, filled = (array.take(pixels, axis=1) for array in arrays)
    missing = np.isnan(values)
    values[missing] = sd[missing] = filled[missing] = 0
    terms = values, sd, sd**2, filled, ~missing
    return np.array([np.add.reduceat(term, starts, axis=1, dtype=float).T for term in terms])
