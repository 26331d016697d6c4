"""The cache of a series once read: in memory if it is small, else in a scratch file."""

from __future__ import annotations

import shutil
import tempfile
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....core.model import work
from ....core.model.errors import InputError
from ....core.model.grid import Window
from ...alignment import overlap

Shape = tuple[int, int, int, int]

# 128 kB a read: enough to hide the cost of a seek, and little to waste at the edge of a window.
_TILE_VALUES = 2**15
# Left free on the disk, for the outputs and for other programs.
_SPARE_BYTES = 2**26


class MemoryStore:
    def __init__(self, shape: Shape, dtype: type = np.float32) -> None:
        self._values: np.ndarray = np.empty(shape, dtype)

    def write(self, values: np.ndarray, first_date: int, window: Window) -> None:
        self._values[(slice(first_date, first_date + len(values)), slice(None), *window.slices())] = values

    def read(self, window: Window, dates: slice, stride: int) -> np.ndarray:
        return self._values[(dates, slice(None), *window.slices(stride))].copy()

    def close(self) -> None:
        self._values = np.empty((0, 0, 0, 0), np.float32)


class _Block(NamedTuple):
    dates: range
    window: Window
    side: int
    offset: int


class FileStore:
    """Blocks of (date, channel, row, column), appended as they come, each cut into square tiles.

    A tile holds all the dates of its block, so more dates make for smaller tiles. A few pixels of thousands of dates,
    and a window of a few huge scenes, then both take few reads and little surplus data. The file is not memory-mapped,
    as mapped pages would count as the process's memory. It vanishes even if the process is killed.
    """

    def __init__(self, shape: Shape, dtype: type = np.float32) -> None:
        self._shape = shape
        self._dtype: np.dtype = np.dtype(dtype)
        self._blocks: list[_Block] = []
        self._bounds = np.empty((0, 6), np.int64)
        self._lock = threading.Lock()
        self._end = 0
        self._needed = self._dtype.itemsize * shape[0] * shape[1] * shape[2] * shape[3]
        try:
            if shutil.disk_usage(tempfile.gettempdir()).free < self._needed + _SPARE_BYTES:
                raise self._no_room()
            self._file = tempfile.TemporaryFile(prefix="rastermend-", buffering=0)  # noqa: SIM115
        except OSError:
            raise self._no_room() from None

    def write(self, values: np.ndarray, first_date: int, window: Window) -> None:
        planes = values.shape[0] * values.shape[1]
        side = max(int(np.sqrt(_TILE_VALUES / planes)), 4)
        block = _Block(range(first_date, first_date + len(values)), window, side, self._end)
        try:
            self._file.seek(self._end)
            for tile, _ in self._tiles(block, window):
                local = Window(tile.row - window.row, tile.col - window.col, tile.height, tile.width)
                data = np.ascontiguousarray(values[(..., *local.slices())]).data.cast("B")
                while data:
                    data = data[self._file.write(data) :]
        except OSError:
            raise self._no_room() from None
        self._end += values.nbytes
        self._blocks.append(block)

    def read(self, window: Window, dates: slice, stride: int) -> np.ndarray:
        count, channels, height, width = self._shape
        wanted = np.arange(count)[dates]
        window = overlap(window, Window(0, 0, height, width)) or Window(0, 0, 0, 0)
        result = np.empty((len(wanted), channels, -(-window.height // stride), -(-window.width // stride)), self._dtype)
        for block in self._blocks_under(window, wanted) if result.size else ():
            work.checkpoint()
            places = np.flatnonzero((wanted >= block.dates.start) & (wanted < block.dates.stop))
            if not len(places):
                continue
            own = wanted[places] - block.dates.start
            first, span = int(own.min()), int(np.ptp(own)) + 1
            picked = slice(None) if dates.step in (None, 1) else own - first
            for tile, start in self._tiles(block, window):
                rows = _strided(tile.row, tile.height, window.row, window.height, stride)
                cols = _strided(tile.col, tile.width, window.col, window.width, stride)
                if rows and cols:
                    data = np.empty((span, channels, tile.height, tile.width), self._dtype)
                    self._fill(data, start + first * data[0].nbytes)
                    result[places[0] : places[-1] + 1, :, rows[1], cols[1]] = data[picked, :, rows[0], cols[0]]
        return result

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _blocks_under(self, window: Window, dates: np.ndarray) -> list[_Block]:
        with self._lock:
            if len(self._bounds) != len(self._blocks):
                self._bounds = np.array(
                    [(block.dates.start, block.dates.stop, *block.window) for block in self._blocks]
                )
        first, stop, row, col, height, width = self._bounds.T
        under = (first <= dates.max()) & (stop > dates.min())
        under &= (row < window.row + window.height) & (row + height > window.row)
        under &= (col < window.col + window.width) & (col + width > window.col)
        return [self._blocks[index] for index in np.flatnonzero(under)]

    def _tiles(self, block: _Block, window: Window) -> Iterator[tuple[Window, int]]:
        """The tiles of `block` under `window`, row by row, and where each starts in the file."""
        top, left, height, width = block.window
        side, pixel_bytes = block.side, self._dtype.itemsize * len(block.dates) * self._shape[1]
        for row in range(max(window.row - top, 0) // side * side, min(window.row + window.height - top, height), side):
            rows = min(side, height - row)
            for col in range(
                max(window.col - left, 0) // side * side, min(window.col + window.width - left, width), side
            ):
                tile = Window(top + row, left + col, rows, min(side, width - col))
                yield tile, block.offset + (row * width + col * rows) * pixel_bytes

    def _fill(self, data: np.ndarray, offset: int) -> None:
        empty = data.data.cast("B")
        with self._lock:
            self._file.seek(offset)
            while empty:
                count = self._file.readinto(empty)
                if not count:
                    raise InputError(
                        f"The scratch file in {tempfile.gettempdir()} cannot be read back; check that disk."
                    )
                empty = empty[count:]

    def _no_room(self) -> InputError:
        return InputError(
            f"The series needs {self._needed / 1e9:.1f} GB in the temporary folder {tempfile.gettempdir()}, which has "
            "no room for it; free some space, point the TMPDIR variable elsewhere, or work on a smaller EXTENT."
        )


def _strided(start: int, size: int, origin: int, length: int, stride: int) -> tuple[slice, slice] | None:
    """Every `stride`-th pixel from `origin` that lies in a tile: its place in the tile, and in the result."""
    first = -(-max(start - origin, 0) // stride)
    stop = -(-min(start + size - origin, length) // stride)
    if stop <= first:
        return None
    skip = origin + first * stride - start
    return slice(skip, skip + (stop - first - 1) * stride + 1, stride), slice(first, stop)
