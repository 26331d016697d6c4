"""Consistency across tiles: deep inside a gap wider than a tile, the fill follows that of the scene's overview."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.grid import Window
from ..model.series import Cube
from ..numerics.distance import distance_to_clear
from ..numerics.infill import block_sums, blur, enlarge, fill_images, interpolation_matrix

_BLOCK = 4


@dataclass(frozen=True, eq=False)
class Guide:
    """The method's mean and sd on the overview, as (2, date, channel, row, column).

    Its first pixel is at `row`, `col`, and the others follow every `stride`. `reach` is the tiles' halo. `beyond`
    tells whether the scene goes on past a part's top, bottom, left and right.
    """

    layers: np.ndarray
    row: int
    col: int
    stride: int
    reach: int
    beyond: tuple[bool, ...] = (False,) * 4

    def part(self, window: Window, dates: slice) -> Guide | None:
        """The points within `window`, placed relative to it; None if there are none."""
        top, left = -((self.row - window.row) // self.stride), -((self.col - window.col) // self.stride)
        bottom = -((self.row - window.row - window.height) // self.stride)
        right = -((self.col - window.col - window.width) // self.stride)
        top, left = max(top, 0), max(left, 0)
        layers = self.layers[:, dates, :, top : max(bottom, 0), left : max(right, 0)]
        row, col = self.row + top * self.stride - window.row, self.col + left * self.stride - window.col
        beyond = top > 0, bottom < self.layers.shape[3], left > 0, right < self.layers.shape[4]
        return Guide(layers, row, col, self.stride, self.reach, beyond) if layers.size else None

    def steer(self, cube: Cube, mean: np.ndarray, sd: np.ndarray) -> None:
        """Shift the low spatial frequencies of a tile's `mean` and `sd`, in place, towards the guide's.

        That is done only where the nearest clear pixel is about as far as the tile's edge, so one may lie beyond it.
        """
        clear = block_sums(np.isfinite(cube.values).any(axis=1), _BLOCK) > 0
        distance = np.minimum(distance_to_clear(clear) * _BLOCK, 1e6)
        reach = max(self.reach, self.stride)
        rows, cols = _BLOCK * np.indices(clear.shape[1:], np.float32)
        edges = (rows, rows[::-1], cols, cols[:, ::-1])
        edge_distance = np.minimum.reduce([edge + (0 if more else 1e5) for edge, more in zip(edges, self.beyond)])
        pull = np.clip(distance / np.maximum(edge_distance, reach) - 0.75, 0, 1)
        lattice = (slice(None), slice(self.row, None, self.stride), slice(self.col, None, self.stride))
        down, across = (
            interpolation_matrix((np.arange(pixels) - first) / self.stride, points)
            for pixels, first, points in zip(mean.shape[2:], (self.row, self.col), self.layers.shape[3:])
        )

        def broad(differences: np.ndarray) -> np.ndarray:
            smooth = fill_images(blur(differences, max(1.5, reach / 2 / self.stride)))
            return down @ np.nan_to_num(smooth) @ across.T

        for date in np.flatnonzero(pull.any(axis=(1, 2))):
            weight = enlarge(pull[date], _BLOCK, mean.shape)
            mean[date] += weight * broad(self.layers[0, date] - mean[date][lattice])
            ratio = np.maximum(self.layers[1, date], 1e-12) / np.maximum(sd[date][lattice], 1e-12)
            sd[date] *= np.exp(weight * broad(np.log(ratio)).clip(-3, 3))
