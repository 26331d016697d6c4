"""Reconstructing a cube with a given window and number of components."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...model import work
from ...model.series import Cube, Sample
from ...numerics import robust
from ...numerics.infill import fill_images
from ..runs import tapered_runs
from .deflation import MOST_SWEEPS, Deflation
from .layout import DataMatrix, regular_step
from .sweeps import Sweeper

#: A longer series is reconstructed in overlapping segments, which bounds memory and lets patterns follow the seasons.
SEGMENT = 1500
#: The paper's number of components, for where there is nothing to choose by.
PAPER_COMPONENTS = 7
# With shrinkage a new component enters with next to no weight, so several can be added at once.
_LADDER = (1, 2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128)
# By default the pixels are reduced to this many principal components; fewer if window x components would pass this.
_PRINCIPAL_COMPONENTS, _LONGEST_PATTERN = 40, 1000
# Entries in the trajectory matrices of the single pixels that are swept together.
_CHUNK_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class Filler:
    """The M-SSA reconstruction, with the settings that stay fixed while windows and ranks are tried.

    `step` is the days in a step of the regular axis, `scales` each channel's spread, and `rounds` the most rounds of
    damped sweeps at each rank. `principal` is the number of principal components the pixels are reduced to, if given.
    """

    step: float
    scales: np.ndarray
    rounds: int
    single: bool
    shrink: bool
    neighbours: bool
    principal: int | None = None

    def ladder(self, rank: int) -> list[int]:
        """The numbers of components to pass through on the way up to `rank`."""
        return [*(rung for rung in (_LADDER if self.shrink else range(1, rank)) if rung < rank), rank]

    def layout(self, cube: Cube, window: int) -> DataMatrix:
        return DataMatrix(cube, self.step, window, self.scales, self.single, self.neighbours, not self.shrink)

    def sweeper(self, values: np.ndarray, start: np.ndarray, window: int) -> Sweeper | Deflation:
        channels = self.principal or max(min(_PRINCIPAL_COMPONENTS, _LONGEST_PATTERN // window), 4)
        # A window over half of the series would leave the trajectory matrix too few rows to estimate patterns from.
        window = min(window, (values.shape[1] + 1) // 2)
        if self.shrink:
            return Sweeper(values, start, window, channels, self.rounds)
        return Deflation(values, window, self.principal)

    def reconstruct(self, cube: Cube, window: int, rank: int) -> np.ndarray:
        """The reconstruction (date, channel, row, column). Segments are tapered at their less accurate ends."""
        layout = self.layout(cube, window)
        problems, steps, _ = layout.values.shape
        segments = tapered_runs(steps, max(SEGMENT, 6 * window), max(SEGMENT // 8, window))
        chunk = max(_CHUNK_CELLS // (len(segments[0][1]) * max(window, 8)), 1)
        parts = [
            ((slice(first, first + chunk), run), fade) for first in range(0, problems, chunk) for run, fade in segments
        ]

        def solve(part: tuple[slice, slice]) -> np.ndarray:
            sweeper = self.sweeper(layout.values[part], layout.start[part], window)
            for rung in self.ladder(max(min(rank, sweeper.full_rank - 1), 1)):
                sweeper.settle(rung)
            if isinstance(sweeper, Deflation) and sweeper.unconverged:
                work.warn(
                    f"Some components had not converged after {MOST_SWEEPS} sweeps, so values in long gaps may be far "
                    "off; lower COMPONENTS, or switch SHRINK on."
                )
            return sweeper.model

        total, weight = np.zeros_like(layout.values), np.zeros((problems, steps, 1), np.float32)
        for (part, fade), model in zip(parts, work.parallel_map(solve, [part for part, _ in parts])):
            total[part] += model * fade[:, None]
            weight[part] += fade[:, None]
        total /= weight
        return layout.images(total, np.arange(len(cube.values)))


def make_filler(sample: Sample, single: bool, shrink: bool, neighbours: bool, principal: int | None = None) -> Filler:
    """Measure the time step and each channel's spread, and set how long to iterate."""
    squares = []
    for patch in sample.patches:
        values = patch.values[:, :, :: max(patch.grid.height // 40, 1), :: max(patch.grid.width // 40, 1)]
        centre = robust.mean(values, axis=0 if len(values) > 1 else (0, 2, 3))
        squares.append(robust.mean((values - (centre if len(values) > 1 else centre[:, None, None])) ** 2, (0, 2, 3)))
    scales = np.sqrt(np.nan_to_num(robust.mean(np.array(squares), axis=0)))
    scales = np.where(scales > 0, scales, 1).astype(np.float32)
    # Few pixels leave long runs with no value at all, which fill slowly; they are also cheap to sweep.
    cells = sum(patch.values[:SEGMENT].size for patch in sample.patches)
    rounds = int(np.clip((15_000 if single else 300_000) // cells, 2 if single else 1, 6))
    return Filler(regular_step(sample.overview.timeline), scales, rounds, single, shrink, neighbours, principal)


def nearby_residuals(values: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The residuals at each image's clear pixels, interpolated into its gaps; zero in an empty image."""
    residuals = fill_images(values - model)
    residuals[np.isnan(residuals[..., 0, 0])] = 0
    return residuals
