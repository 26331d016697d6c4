"""Cutting a series of any size into chunks that do not overlap, and building thumbnails chunk by chunk."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .grid import Grid, Window
from .tiling import BLOCK_UNIT

#: Cells in a chunk; the sums over a chunk take about 150 bytes per cell.
CHUNK_CELLS = 1_000_000
_LARGEST_BLOCK = 256


@dataclass(frozen=True)
class Chunks:
    """The chunks: each of `windows` on each date slice of `runs`. No two windows share a file block of size `block`."""

    windows: list[Window]
    runs: list[slice]
    block: tuple[int, int]

    @classmethod
    def of(cls, shape: tuple[int, int, int, int], cells: int = CHUNK_CELLS, depth: int = 1) -> Chunks:
        """Chunks of about `cells` cells, in windows so small that `depth` images of all channels fit in `cells`."""
        count, channels, height, width = shape
        pixels = max(cells // (channels * depth), BLOCK_UNIT**2)
        unit = min(math.isqrt(pixels) // BLOCK_UNIT * BLOCK_UNIT, _LARGEST_BLOCK)
        block = min(unit, -(-height // BLOCK_UNIT) * BLOCK_UNIT), min(unit, -(-width // BLOCK_UNIT) * BLOCK_UNIT)
        tall, wide = height, width
        if height * width > pixels:
            tall = min(max(math.isqrt(pixels), pixels // width) // unit * unit, height)
            wide = min(pixels // tall // unit * unit, width)
        windows = [
            Window(row, col, min(tall, height - row), min(wide, width - col))
            for row in range(0, height, tall)
            for col in range(0, width, wide)
        ]
        dates = max(cells // (channels * tall * wide), 1)
        return cls(windows, [slice(first, min(first + dates, count)) for first in range(0, count, dates)], block)


def stride_for(grid: Grid, pixels: float) -> int:
    """The least step between rows and columns that leaves at most `pixels` of them, or a single one."""
    stride = max(int(math.sqrt(grid.height * grid.width / max(pixels, 1))), 1)
    while -(-grid.height // stride) * -(-grid.width // stride) > max(pixels, 1):
        stride += 1
    return stride


class Thumbnails:
    """Every `stride`-th pixel of `count` images, filled in window by window."""

    def __init__(self, grid: Grid, count: int, pixels: float = 160_000) -> None:
        self.stride = stride_for(grid, pixels)
        # Centred on the image, as the corner of a scene is often empty.
        self._first = [(size - 1) % self.stride // 2 for size in (grid.height, grid.width)]
        self.images = np.full(
            (count, -(-grid.height // self.stride), -(-grid.width // self.stride)), np.nan, np.float32
        )

    def add(self, images: np.ndarray, window: Window, first: int = 0) -> None:
        """Copy in `images` (image, row, column), which cover `window` and are numbered from `first`."""
        down, across = window.row - self._first[0], window.col - self._first[1]
        part = images[:, -down % self.stride :: self.stride, -across % self.stride :: self.stride]
        top, left = -(-down // self.stride), -(-across // self.stride)
        self.images[first : first + len(part), top : top + part.shape[1], left : left + part.shape[2]] = part
