"""Where the values of an open series come from: a copy made in one pass over the files, or the files themselves."""

from __future__ import annotations

import copy
import itertools
import math
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from queue import SimpleQueue
from typing import Any, cast

import numpy as np

from ....core.model import work
from ....core.model.grid import Window
from ...alignment import offset_in, overlap, same_crs
from ...formats.pixels import BLOCK_VALUES
from ...gdal_state import gdal_errors
from ..plan import GDAL_OPTIONS, Plan
from .blocks import BlockReader
from .cache import FileStore, MemoryStore
from .inspection import Inspection

#: A series of up to this size is kept in memory.
MEMORY_BYTES = 128 * 2**20
# A block may grow to this many times its usual size, so that a chunk of a file need not be decompressed twice.
_STRETCH = 4
# Processing uses windows of about this many values. Files are read in place if their tiles are at most a few windows
# wide; wider ones would be decompressed too many times.
_WINDOW_VALUES, _WIDEST_TILE = 2**25, 4
# JPEG 2000 is so slow to decode that a scratch copy is worth up to this much disk.
_JPEG_2000_COPY_BYTES = 4 * 2**30
# A series that is read in place is sampled in square windows of this side, on a lattice of at most 3 x 3.
_SAMPLE_SIDE, _SAMPLE_LATTICE = 256, 3
# A series of up to this size is inspected whole, as a sample would cover much of it anyway.
_WHOLE_LOOK_BYTES = 128 * 2**20
# Each thread that reads takes about 80 MB, and a disk serves few at once.
_MOST_READERS = 4
# The libraries behind HDF and NetCDF may not be called from two threads at once.
_ONE_READER = threading.Lock()


class Copy:
    """The whole series, in memory if it is small and else in a scratch file."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        dates, _, height, width = plan.shape
        store = MemoryStore if 4 * math.prod(plan.shape) <= MEMORY_BYTES else FileStore
        self._values = store(plan.shape)
        self._marginal = store((dates, 1, height, width), np.bool_) if plan.ranked else None
        size = 4 * math.prod(plan.shape) + plan.ranked * dates * height * width
        self.held_bytes = size if store is MemoryStore else 0

    def inspect(self) -> Inspection:
        """Make the copy. Takes the whole current stage of the progress bar."""

        def keep(values: np.ndarray, marginal: np.ndarray | None, dates: range, window: Window) -> None:
            self._values.write(values, dates.start, window)
            if self._marginal and marginal is not None:
                self._marginal.write(marginal[:, None], dates.start, window)

        return _pass_over(self._plan, _blocks(self._plan), keep)

    def read(self, window: Window, dates: slice, stride: int) -> np.ndarray:
        return self._values.read(window, dates, stride)

    def marginal(self, window: Window, dates: slice, stride: int) -> np.ndarray | None:
        return self._marginal.read(window, dates, stride)[:, 0] if self._marginal else None

    def close(self) -> None:
        for store in filter(None, (self._values, self._marginal)):
            store.close()


class InPlace:
    """Reads each window from the files. It keeps none of them open, so threads and other processes can share it."""

    held_bytes = 0

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def inspect(self) -> Inspection:
        """Gather statistics from a sample, or from everything if the series is small or the sample has no value."""
        if 4 * math.prod(self._plan.shape) <= _WHOLE_LOOK_BYTES:
            return _pass_over(self._plan, _blocks(self._plan))
        windows = sample_windows(self._plan, _SAMPLE_SIDE)
        step = max(BLOCK_VALUES // (len(self._plan.layout.channels) * _SAMPLE_SIDE**2), 1)
        runs = [range(first, min(first + step, self._plan.shape[0])) for first in range(0, self._plan.shape[0], step)]
        seen = _pass_over(self._plan, [(dates, window) for dates in runs for window in windows])
        return seen if seen.valid.any() else _pass_over(self._plan, _blocks(self._plan))

    def read(self, window: Window, dates: slice, stride: int) -> np.ndarray:
        return self._gather(BlockReader.values, (self._plan.shape[1],), np.float32, window, dates, stride)

    def marginal(self, window: Window, dates: slice, stride: int) -> np.ndarray | None:
        return self._gather(BlockReader.marginal, (), np.bool_, window, dates, stride) if self._plan.ranked else None

    def close(self) -> None:
        """There is nothing to free."""

    def _gather(
        self,
        read: Callable[[BlockReader, Sequence[int], Window], np.ndarray],
        channels: tuple[int, ...],
        dtype: type,
        window: Window,
        dates: slice,
        stride: int,
    ) -> np.ndarray:
        """Read a few dates and rows at a time, so that memory use follows the strided result, not the whole window."""
        plan = self._plan
        wanted, window = range(plan.shape[0])[dates], overlap(window, plan.grid.whole) or Window(0, 0, 0, 0)
        result: np.ndarray = np.empty(
            (len(wanted), *channels, -(-window.height // stride), -(-window.width // stride)), dtype
        )
        if not result.size:
            return result
        row_values, tile_rows = len(plan.layout.channels) * window.width, plan.layout.slots[0][0].raster.chunk[1]
        rows = max(BLOCK_VALUES // row_values // tile_rows, 1) * tile_rows
        step = max(BLOCK_VALUES // (row_values * min(rows, window.height)), 1)
        bottom = window.row + window.height
        edges = [window.row, *range((window.row // rows + 1) * rows, bottom, rows), bottom]
        turn: AbstractContextManager[Any] = nullcontext() if _thread_safe(plan) else _ONE_READER

        def gather(firsts: range) -> None:
            with turn, gdal_errors(**GDAL_OPTIONS), closing(BlockReader(plan)) as reader:
                for first, (top, end) in itertools.product(firsts, zip(edges, edges[1:])):
                    skipped = -(-(top - window.row) // stride)
                    if (top := window.row + skipped * stride) < end:
                        part = read(reader, wanted[first : first + step], window._replace(row=top, height=end - top))
                        part = part[..., ::stride, ::stride]
                        result[first : first + step, ..., skipped : skipped + part.shape[-2], :] = part

        firsts = range(0, len(wanted), step)
        threads = min(work.threads(), _MOST_READERS, len(firsts))
        work.parallel_map(gather, [firsts[start::threads] for start in range(threads)])
        return result


def _thread_safe(plan: Plan) -> bool:
    return all(raster.driver == "GTiff" or raster.driver.startswith("JP2") for raster in plan.rasters)


def suits_reading_in_place(plan: Plan) -> bool:
    """Whether the series is large, and in tiled files of one CRS that give any window at little cost."""
    size, planes = 4 * math.prod(plan.shape), len(plan.layout.slots) * len(plan.layout.channels)
    widest = _WIDEST_TILE * math.sqrt(_WINDOW_VALUES / planes)
    # For inputs other than INPUT, which dates have values must be known exactly, and a sample cannot tell.
    if size <= MEMORY_BYTES or plan.request.parameter != "INPUT":
        return False
    for raster in plan.rasters:
        bands, rows, cols = raster.chunk
        fast = raster.driver == "GTiff" or (raster.driver.startswith("JP2") and size > _JPEG_2000_COPY_BYTES)
        # A file that interleaves many dates decompresses them all to read any one.
        small = max(rows, cols) <= widest and bands * rows * cols <= _STRETCH * BLOCK_VALUES
        tiled = small and (cols < raster.grid.width or rows == cols)
        if not (fast and tiled and same_crs(raster.grid.crs, plan.grid.crs)) or re.search(
            "/vsigzip/|gz}?/", raster.path
        ):
            return False
    return True


class _InspectionBuffer:
    """Buffers a worker thread's updates to an `Inspection`, so that they can be applied in a fixed order."""

    _COUNTS = ("averaged", "difference", "distance", "screened", "rejected", "out_of_range")

    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        self.averaged = self.screened = self.rejected = self.out_of_range = 0
        self.difference = self.distance = 0.0
        self.huge: float | None = None
        self._stored: list[tuple[Any, ...]] = []

    def see_stored(self, *seen: Any) -> None:
        self._stored.append(seen)

    def taken(self) -> _InspectionBuffer:
        """Return the updates so far, and clear the buffer."""
        taken = copy.copy(self)
        self._clear()
        return taken

    def tell(self, seen: Inspection) -> None:
        for name in self._COUNTS:
            setattr(seen, name, getattr(seen, name) + getattr(self, name))
        if self.huge is not None:
            seen.huge = self.huge
        for stored in self._stored:
            seen.see_stored(*stored)


def _pass_over(
    plan: Plan,
    blocks: list[tuple[range, Window]],
    keep: Callable[[np.ndarray, np.ndarray | None, range, Window], None] | None = None,
) -> Inspection:
    seen = Inspection(plan.shape, len(plan.bands))
    threads = min(work.threads(), _MOST_READERS, len(blocks)) if _thread_safe(plan) else 1
    idle: SimpleQueue[tuple[BlockReader, _InspectionBuffer]] = SimpleQueue()
    for pending in (_InspectionBuffer() for _ in range(threads)):
        idle.put((BlockReader(plan, cast(Inspection, pending) if threads > 1 else seen), pending))

    def read(block: tuple[range, Window]) -> tuple[np.ndarray, np.ndarray | None, _InspectionBuffer]:
        reader, pending = idle.get()
        try:
            with gdal_errors(**GDAL_OPTIONS):
                values = reader.values(*block)
                return values, reader.marginal(*block) if keep and plan.ranked else None, pending.taken()
        finally:
            idle.put((reader, pending))

    try:
        with work.threaded(threads), closing(work.parallel_stream(read, blocks)) as results:
            for done, ((dates, window), (values, marginal, pending)) in enumerate(zip(blocks, results), 1):
                pending.tell(seen)
                pixels = int(plan.mask.inside(window).sum()) if plan.mask else window.height * window.width
                seen.see_block(values, dates.start, window, pixels)
                if keep:
                    keep(values, marginal, dates, window)
                work.advance(done / len(blocks))
    finally:
        while not idle.empty():
            idle.get()[0].close()
    return seen


def sample_windows(plan: Plan, side: int) -> list[Window]:
    """Up to 3 x 3 windows of `side` pixels, spread over the grid and aligned with the tiles of the files."""
    height, width = plan.grid.height, plan.grid.width
    top, left = offset_in(plan.layout.slots[0][0].raster.grid, plan.grid) or (0, 0)

    def starts(size: int, origin: int) -> list[int]:
        count = min(max(size // (4 * side), 1) + 1, _SAMPLE_LATTICE)
        middles = (int((index + 0.5) * size / count) for index in range(count))
        return sorted({middle - (middle - origin) % side for middle in middles})

    windows = (Window(row, col, side, side) for row in starts(height, top) for col in starts(width, left))
    return list(filter(None, (overlap(window, plan.grid.whole) for window in windows)))


def _blocks(plan: Plan) -> list[tuple[range, Window]]:
    """The (dates, window) blocks that cover the series, in the order in which the files store them."""
    return [(dates, window) for dates in _batches(plan) for window in _windows(plan, dates)]


def _batches(plan: Plan) -> Iterator[range]:
    """Runs of dates that fill a block, lengthened to keep together the bands that a file stores together."""
    slots = plan.layout.slots
    chunks = [[(b.raster, (b.index - 1) // b.raster.chunk[0]) for b in slot if b.raster.chunk[0] > 1] for slot in slots]
    last_date = {chunk: date for date, own in enumerate(chunks) for chunk in own}
    enough = max(BLOCK_VALUES // (len(plan.layout.channels) * plan.grid.height * plan.grid.width), 1)
    start = reach = 0
    for date, own in enumerate(chunks):
        reach = max([reach, date, *(last_date[chunk] for chunk in own)])
        if (date == reach and date + 1 - start >= enough) or date + 1 == len(slots):
            yield range(start, date + 1)
            start = date + 1


def _windows(plan: Plan, dates: range) -> list[Window]:
    """Windows of about a block each, aligned with the chunks that the first file is stored in."""
    channels, height, width = len(plan.layout.channels), plan.grid.height, plan.grid.width
    pixels = max(BLOCK_VALUES // (len(dates) * channels), 1)
    if height * width <= 2 * pixels:
        return [plan.grid.whole]
    raster = plan.layout.slots[dates.start][0].raster
    offset = offset_in(raster.grid, plan.grid)
    chunk_shape = (min(raster.chunk[1], height), min(raster.chunk[2], width)) if offset else (1, width)
    if chunk_shape[0] * width <= pixels:
        rows, cols = pixels // width // chunk_shape[0] * chunk_shape[0], width
    elif chunk_shape[0] * chunk_shape[1] <= _STRETCH * pixels:
        rows, cols = chunk_shape[0], max(pixels // chunk_shape[0] // chunk_shape[1], 1) * chunk_shape[1]
    else:
        cols = min(chunk_shape[1], _STRETCH * pixels)
        rows = _STRETCH * pixels // cols
    top, left = offset or (0, 0)
    row_edges = sorted({0, height, *(range(top % rows, height, rows) if rows < height else ())})
    col_edges = sorted({0, width, *(range(left % cols, width, cols) if cols < width else ())})
    windows = [
        Window(row, col, bottom - row, right - col)
        for row, bottom in zip(row_edges, row_edges[1:])
        for col, right in zip(col_edges, col_edges[1:])
    ]
    return sorted(windows, key=lambda w: ((w.row - top) // chunk_shape[0], (w.col - left) // chunk_shape[1]))
