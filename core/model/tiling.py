"""Cutting a series into overlapping tiles in space and, when it is very long, in time."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

from .grid import Window

#: GeoTIFF blocks are multiples of this, and each tile writes whole blocks.
BLOCK_UNIT = 16
#: Tiles take no more than this, so the cut, and with it the result, is the same for any MEMORY from 512 MB up.
TILE_MB = 300
_LARGEST_SIDE = 512
# Part of a method's memory grows with the pixels, not the cells, and that part dominates when dates are few.
_MOST_PIXELS = 700_000
# Below this side halos cost more than cutting the series in time does.
_SMALLEST_GOOD_SIDE = 80
# So large tiles overlap by about a third of their area at most, however many dates there are. With 10, TpsWc and the
# kriging took a fifth longer on synthetic tiles of 150 pixels, and filled no better.
_HALOS_TO_A_SIDE = 16
# Small tiles still get a halo of up to this many pixels, or there would be too little overlap to blend them.
_FADING_HALO = 8


class Span(NamedTuple):
    """A tile along one axis. It writes `start:end`, reads `first:last`, and is blended out over `end:overlap_end`."""

    first: int
    start: int
    end: int
    overlap_end: int
    last: int

    @property
    def read(self) -> slice:
        return slice(self.first, self.last)

    @property
    def own(self) -> slice:
        return slice(self.start, self.end)

    @property
    def own_within(self) -> slice:
        """The part written, counted from the start of the part read."""
        return slice(self.start - self.first, self.end - self.first)

    @property
    def kept_within(self) -> slice:
        """The part written and the overlap, counted from the start of the part read."""
        return slice(self.start - self.first, self.overlap_end - self.first)


class Tile(NamedTuple):
    dates: Span
    rows: Span
    cols: Span

    @property
    def read_window(self) -> Window:
        return _window(self.rows.read, self.cols.read)

    @property
    def own_window(self) -> Window:
        return _window(self.rows.own, self.cols.own)

    def with_margin(self, margin: int, whole: Window) -> tuple[Window, Window]:
        """The part read, grown to reach `margin` beyond the part written; and where the part read lies in that."""
        rows, cols = (
            slice(min(span.first, max(span.start - margin, 0)), max(span.last, min(span.end + margin, length)))
            for span, length in ((self.rows, whole.height), (self.cols, whole.width))
        )
        read = self.read_window
        return _window(rows, cols), read._replace(row=read.row - rows.start, col=read.col - cols.start)

    @property
    def own_within(self) -> tuple[slice, ...]:
        return self.dates.own_within, slice(None), self.rows.own_within, self.cols.own_within

    @property
    def kept_within(self) -> tuple[slice, ...]:
        return self.dates.kept_within, slice(None), self.rows.kept_within, self.cols.kept_within


def _window(rows: slice, cols: slice) -> Window:
    return Window(rows.start, cols.start, rows.stop - rows.start, cols.stop - cols.start)


@dataclass(frozen=True)
class Tiling:
    """The spans along each axis. `cells` is the most that a tile may read, and `halo` the halo actually used."""

    dates: tuple[Span, ...]
    rows: tuple[Span, ...]
    cols: tuple[Span, ...]
    cells: int
    halo: int

    @property
    def tiles(self) -> list[Tile]:
        """Row by row, with time innermost: every tile comes after those that overlap it."""
        return [Tile(dates, rows, cols) for rows, cols, dates in itertools.product(self.rows, self.cols, self.dates)]

    @property
    def stacks(self) -> list[list[Tile]]:
        """The tiles of each window, in the order of time."""
        return [[Tile(dates, *window) for dates in self.dates] for window in itertools.product(self.rows, self.cols)]

    @property
    def block(self) -> tuple[int, int]:
        """The height and width of file blocks that no two tiles share."""
        height, width = (
            spans[0].end if len(spans) > 1 else min(256, _round_up(spans[0].end, BLOCK_UNIT))
            for spans in (self.rows, self.cols)
        )
        return height, width


def _round_up(value: float, unit: int) -> int:
    return math.ceil(value / unit) * unit


def cut_axis(length: int, most: int, halo: int, unit: int = 1) -> tuple[Span, ...]:
    """Equal spans that read at most about `most`, with `halo` of context on each side of the middle of an overlap."""
    if length <= most:
        return (Span(0, 0, length, length, length),)
    # Two spans have a halo on one side only.
    halves = _spans(length, _round_up(length / 2, unit), halo)
    if _longest(halves) <= most:
        return halves
    largest = max((most - 2 * halo) // unit, 1) * unit
    return _spans(length, _round_up(length / math.ceil(length / largest), unit), halo)


def _longest(spans: tuple[Span, ...]) -> int:
    return max(span.last - span.first for span in spans)


def _spans(length: int, size: int, halo: int) -> tuple[Span, ...]:
    fade = min(2 * (halo // 3), size)
    margin = halo - fade // 2
    return tuple(
        Span(
            max(start - margin, 0),
            start,
            min(start + size, length),
            min(start + size + fade, length),
            min(start + size + fade + margin, length),
        )
        for start in range(0, length, size)
    )


def tile_megabytes(memory: float) -> float:
    """The megabytes that one tile may use, out of `memory` MB."""
    return min(TILE_MB, 0.6 * memory)


def tiles_at_once(threads: int, memory: float, held: float = 0) -> int:
    return max(min(threads, int((0.9 * memory - held) / tile_megabytes(memory))), 1)


def tile_cells(bytes_per_cell: float, memory: float) -> int:
    """The most cells to work on at once, within `memory` MB."""
    return int(tile_megabytes(memory) * 2**20 / bytes_per_cell)


def _cut_image(height: int, width: int, pixels: int, halo: int, side: int) -> tuple[tuple[Span, ...], ...]:
    """The rows and columns of tiles of at most `pixels`, about `side` high, that read the fewest pixels twice."""
    largest = _LARGEST_SIDE + 2 * halo

    def cut(tallest: int) -> tuple[tuple[Span, ...], ...]:
        rows = cut_axis(height, tallest, halo, BLOCK_UNIT)
        return rows, cut_axis(width, min(pixels // _longest(rows), largest), halo, BLOCK_UNIT)

    def cost(spans: tuple[tuple[Span, ...], ...]) -> tuple[int, int, int]:
        excess = max(math.prod(map(_longest, spans)) - pixels, 0)
        return (
            excess,
            math.prod(sum(span.last - span.first for span in axis) for axis in spans),
            math.prod(map(len, spans)),
        )

    return min(map(cut, [side, *range(side * 2 // 3, min(side * 3 // 2, largest), BLOCK_UNIT // 2)]), key=cost)


def plan_tiles(
    shape: tuple[int, int, int, int],
    halo: int,
    bytes_per_cell: float,
    memory: float,
    wraps: bool = False,
    useful_dates: float = math.inf,
) -> Tiling:
    """Cut a series of `shape` (date, channel, row, column) so that a tile's work fits well inside `memory` MB.

    If the grid `wraps`, the first and last tiles of a row read on past its edges. A series too large for one tile is
    cut in time rather than in space, down to runs of `useful_dates`.
    """
    count, channels, height, width = shape
    cells = min(tile_cells(bytes_per_cell, memory), count * channels * _MOST_PIXELS)

    def area(side: int) -> int:
        return min(side, height) * min(side, width)

    good_side = _SMALLEST_GOOD_SIDE if halo else BLOCK_UNIT
    # Seasons and references need a run of dates, so tiles shrink in space before they go below this many.
    enough_dates = min(400 if channels == 1 else 100, cells // (channels * area(2 * BLOCK_UNIT)))
    dates = min(count, max(cells // (channels * area(good_side)), enough_dates, 12))
    if useful_dates < enough_dates:
        dates = min(dates, max(cells // (channels * height * width), int(useful_dates)))
    runs = cut_axis(count, dates, dates // 10)
    pixels = cells // (channels * _longest(runs))
    if pixels >= height * width:
        rows, across = (cut_axis(length, length, halo) for length in (height, width))
    else:
        side = min(max(math.isqrt(pixels), pixels // min(height, width)), _LARGEST_SIDE + 2 * halo)
        halo = min(halo, max(side // _HALOS_TO_A_SIDE, min(side // 10, _FADING_HALO), 3))
        rows, across = _cut_image(height, width, pixels, halo, side)
    cols = list(across)
    if wraps:
        beyond = min(halo, width // 2)
        cols[0] = cols[0]._replace(first=-beyond)
        cols[-1] = cols[-1]._replace(last=width + beyond)
    return Tiling(runs, rows, tuple(cols), cells, halo)
