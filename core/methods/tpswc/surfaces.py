"""From one date's anomalies to its predicted surface: knots, splines panel by panel, and the fade in wide gaps."""

from __future__ import annotations

import itertools

import numpy as np

from ...model import work
from ...model.series import Cube
from ...numerics import robust
from ...numerics.infill import block_sums, enlarge
from ...numerics.spline import ThinPlate
from .coefficients import free_coefficients
from .lattice import inverse_distance_means, lattice_for, panels, taper


def pixel_aspect(cube: Cube) -> float:
    """A pixel's height over its width on the ground, rounded so that neighbouring tiles share their lattices."""
    down, across = cube.grid.spacing
    return round(down / across, 2) or 0.01


def aggregate(anomalies: np.ndarray, covariates: np.ndarray, factor: int) -> np.ndarray:
    """Knots (date, anomaly and covariates, row, column): median anomalies, and the covariates' means over the same
    pixels. All are NaN where a block has no clear pixel."""
    known = np.isfinite(anomalies)
    counts = block_sums(known, factor)
    means = block_sums(covariates * known[:, None], factor) / np.where(counts > 0, counts, np.nan)[:, None]
    medians = np.stack(work.parallel_map(lambda image: robust.median(robust.blocks(image, factor)), anomalies))
    return np.concatenate([medians[:, None], means], axis=1)


class Splines:
    """Panelled splines on knots of `shape`. A `penalty` of None is set for each date by `df`, or else by GCV."""

    def __init__(
        self, shape: tuple[int, ...], aspect: float, factor: int, penalty: float | None, df: float | None, fade: float
    ) -> None:
        self._penalty, self._df, self._fade = penalty, df, fade
        self._panels = list(itertools.product(*(panels(length) for length in shape)))
        rows, cols = self._panels[0]
        size = int(rows.stop - rows.start), int(cols.stop - cols.start)
        self._lattice = lattice_for(size, aspect, factor, penalty or 1.0)
        self._tapers = [taper(r, shape[0], factor)[:, None] * taper(c, shape[1], factor) for r, c in self._panels]

    def surface(
        self, knots: np.ndarray, covariates: np.ndarray, coefficients: np.ndarray | None, distance: np.ndarray
    ) -> np.ndarray:
        """The predicted anomaly at every pixel, given each one's `distance` from the nearest clear pixel.

        Without `coefficients`, the covariates get those of the spline's own least squares.
        """
        lattice, (height, width) = self._lattice, distance.shape
        solutions, gram = self._solve(knots)
        if coefficients is None:
            coefficients = free_coefficients(gram) if len(covariates) else np.zeros(0)
        combination = np.append(1, -coefficients)
        total = np.zeros([length * lattice.factor for length in knots.shape[1:]], np.float32)
        weight = np.zeros_like(total)
        for index, solution in solutions.items():
            pixels = tuple(
                slice(part.start * lattice.factor, part.stop * lattice.factor) for part in self._panels[index]
            )
            total[pixels] += self._tapers[index] * lattice.evaluate(solution @ combination)
            weight[pixels] += self._tapers[index]
        total, weight = total[:height, :width], weight[:height, :width]
        trust = np.minimum(2 * weight, 1)
        if self._fade:
            trust *= np.exp(-((distance / (0.7 * self._fade * lattice.factor)) ** 2))
        far = inverse_distance_means(np.tensordot(combination, knots, 1)[None], lattice.aspect)[0]
        far = enlarge(far, lattice.factor, distance.shape)
        spline = total / np.maximum(weight, 1e-20)
        return (far + trust * (spline - far) + np.tensordot(coefficients, covariates, 1)).astype(np.float32)

    def coefficients(self, knots: np.ndarray) -> np.ndarray:
        """The covariates' coefficients, by the spline's own least squares on one date's `knots`."""
        return free_coefficients(self._solve(knots)[1])

    def _solve(self, knots: np.ndarray) -> tuple[dict[int, np.ndarray], np.ndarray]:
        """By panel, the splines through the anomaly and through each covariate; and their X'QX over all panels."""
        solutions = {}
        gram = np.zeros((len(knots), len(knots)))
        for index, (rows, cols) in enumerate(self._panels):
            values = knots[:, rows, cols].reshape(len(knots), -1).T.astype(float)
            known = np.isfinite(values[:, 0])
            if not known.any():
                continue
            work.checkpoint()
            smoothing = None
            if self._penalty is None:
                spline = ThinPlate(self._lattice.knots[known], values[known, 1:])
                smoothing = float(spline.fit(values[known, 0], self._df).smoothing[0])
            solutions[index] = self._lattice.solve(values, smoothing)
            gram += values[known].T @ solutions[index][:-3][known]
        return solutions, gram
