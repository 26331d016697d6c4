"""Regressions on the held-out errors: the weight of interpolated residuals, and the standard deviation of a fill."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...model.series import Cube
from ...numerics import robust
from ...numerics.distance import distance_to_clear
from ...numerics.infill import nearest_dates
from .filler import nearby_residuals

# Distances to the nearest clear pixel or date are capped at this many pixels or dates.
_FARTHEST = 60.0
# Enough held-out cells for seven coefficients.
_FITTED_CELLS = 60_000


class Context(NamedTuple):
    """For some cells: the reconstruction, the residual interpolated from nearby pixels, and predictors of the error.

    `difficulty` is (feature, cell): the logarithms of the distances to the nearest clear pixel and date, and of the
    residual RMS of the cell's pixel and of its date over that of the channel. `scale` is the channel's spread.
    """

    model: np.ndarray
    nearby: np.ndarray
    difficulty: np.ndarray
    scale: np.ndarray


def context(cube: Cube, model: np.ndarray, cells: np.ndarray, scales: np.ndarray, neighbours: bool) -> Context:
    """The `Context` of the missing cells in the mask `cells`, in the order of `np.nonzero`."""
    known = np.isfinite(cube.values)
    dates = np.flatnonzero(cells.any(axis=(1, 2, 3)))
    chosen = cells[dates]

    def at_cells(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, cells.shape)[cells]

    count = len(known)
    before, after = (index[cells] for index in nearest_dates(known))
    date = at_cells(np.arange(count, dtype=np.int32)[:, None, None, None])
    wait = np.minimum(np.where(before < 0, _FARTHEST, date - before), np.where(after < count, after - date, _FARTHEST))
    difficulty = np.zeros((4, len(date)), np.float32)
    difficulty[0] = np.log(np.clip(distance_to_clear(known[dates])[chosen], 1, _FARTHEST))
    difficulty[1] = np.log(np.clip(wait, 1, _FARTHEST))
    squares = np.where(known, cube.values - model, 0) ** 2
    floor = 1e-6 * scales[:, None, None] ** 2
    overall = _mean_square(squares, known, (0, 2, 3), floor) + floor
    for row, axes in ((2, (0,)), (3, (2, 3))):
        difficulty[row] = at_cells(np.log(_mean_square(squares, known, axes, overall) / overall) / 2)
    nearby = nearby_residuals(cube.values[dates], model[dates])[chosen] if neighbours else np.zeros(len(date), "f4")
    return Context(model[cells], nearby, difficulty, at_cells(scales[:, None, None]))


def _mean_square(squares: np.ndarray, known: np.ndarray, axes: tuple[int, ...], prior: np.ndarray) -> np.ndarray:
    """The mean of `squares` over `axes`, shrunk towards `prior` with the weight of five values."""
    return (squares.sum(axes, keepdims=True) + 5 * prior) / (known.sum(axes, keepdims=True, dtype=np.float32) + 5)


@dataclass(frozen=True, eq=False)
class ResidualModel:
    """The filled value is `model + (a + b log distance) nearby`, with `trust` = (a, b) and the bracket within 0 to 1.2.

    Its standard deviation is `scale exp(level + slopes . difficulty)`. By default it is the channel's spread.
    """

    trust: tuple[float, float] = (0.5, 0.0)
    level: float = 0.0
    slopes: np.ndarray = field(default_factory=lambda: np.zeros(4, np.float32))

    def mean(self, cells: Context) -> np.ndarray:
        return cells.model + np.clip(self.trust[0] + self.trust[1] * cells.difficulty[0], 0, 1.2) * cells.nearby

    def sd(self, cells: Context) -> np.ndarray:
        return cells.scale * np.exp(self.level + self.slopes @ cells.difficulty)

    @classmethod
    def fitted(cls, cells: Context, truth: np.ndarray) -> ResidualModel:
        usable = np.flatnonzero(np.isfinite(cells.model))
        if not len(usable):
            return cls()
        usable = usable[:: len(usable) // _FITTED_CELLS + 1]
        cells, truth = Context(*(part[..., usable] for part in cells)), truth[usable]
        design = np.stack([cells.nearby, cells.nearby * cells.difficulty[0]]).astype(float) / cells.scale
        gram = design @ design.T
        # The ridge holds the slope back where the held-out cells all lie at about one distance.
        ridge = np.diag([1e-12, 1e-12 + 0.02 * gram[0, 0]])
        near, fading = np.linalg.solve(gram + ridge, design @ ((truth - cells.model) / cells.scale))
        trust = float(near), float(fading)
        sizes = np.abs(truth - cls(trust).mean(cells)) / cells.scale + 1e-6
        slopes = _log_slopes(cells.difficulty.astype(float), sizes)
        level = np.log(robust.mean((sizes / np.exp(slopes @ cells.difficulty)) ** 2)) / 2
        return cls(trust, float(level), slopes.astype(np.float32))


def _log_slopes(features: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Slopes of a gamma regression (log link) of absolute errors; non-negative, as no feature makes a gap easier."""
    design = np.vstack([np.ones(len(sizes)), features - features.mean(axis=1, keepdims=True)])
    # Errors in one gap are alike, so the cells are worth far fewer independent ones than their number.
    ridge = np.diag([0.0] + [10 + 0.003 * len(sizes)] * len(features))
    inverse = np.linalg.inv(design @ design.T + ridge)
    weights = np.array([np.log(sizes.mean()), *np.zeros(len(features))])
    for _ in range(8):
        ratio = np.minimum(sizes / np.exp(weights @ design), 20)
        weights += inverse @ (design @ (ratio - 1) - ridge @ weights)
    return np.clip(weights[1:], 0, 1.2)
