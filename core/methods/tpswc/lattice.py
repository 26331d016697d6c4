"""Thin-plate splines whose knots are the centres of square blocks of pixels.

A complete lattice has one matrix Q that turns values into spline weights. A date with empty knots m needs no matrix
of its own: giving them the values -inv(Q_mm) Q_mo z_o makes their weights zero, which is exactly the spline through
the other knots. On a lattice the sum of kernels is a convolution, so it is evaluated at every pixel by FFT.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import fft

from ...numerics.spline import kernel

#: The most knots along a panel's side, and the overlap of panels. Wider lattices are fitted panel by panel.
PANEL, OVERLAP = 36, 8


def panels(knots: int) -> list[slice]:
    """Equal, overlapping stretches that cover `knots`."""
    if knots <= PANEL:
        return [slice(0, knots)]
    count = -(-(knots - OVERLAP) // (PANEL - 2 * OVERLAP + 4))
    size = -(-(knots + (count - 1) * OVERLAP) // count)
    return [slice(start, start + size) for start in np.rint(np.linspace(0, knots - size, count)).astype(int)]


def taper(panel: slice, knots: int, factor: int) -> np.ndarray:
    """A panel's weight at each of its pixels: falling to nothing at the ends that meet another panel."""
    inward = (np.arange((panel.stop - panel.start) * factor) + 0.5) / (OVERLAP * factor)
    rising = np.clip(1.5 * inward - 0.25, 1e-6, 1)
    return ((rising if panel.start else 1) * (rising[::-1] if panel.stop < knots else np.ones(len(rising)))).astype(
        np.float32
    )


class Lattice:
    """`shape` knots, one unit apart across and `aspect` apart down, each the centre of `factor` x `factor` pixels."""

    def __init__(self, shape: tuple[int, int], aspect: float, factor: int, smoothing: float) -> None:
        self.shape, self.aspect, self.factor, self.smoothing = shape, aspect, factor, smoothing
        self.knots = _points(np.arange(shape[0]), np.arange(shape[1]), aspect)
        self._between = kernel(self.knots, self.knots)
        self._plane = np.column_stack([np.ones(len(self.knots)), self.knots - self.knots.mean(axis=0)])
        everywhere = np.ones(len(self.knots), bool)
        self._inverse = np.linalg.inv(self._system(everywhere, smoothing))[:, : len(self.knots)]
        self._size = [fft.next_fast_len(2 * knots * factor, real=True) for knots in shape]
        down, across = ((fft.fftfreq(size, 1 / size) - (factor - 1) / 2) / factor for size in self._size)
        table = kernel(_points(down, across, aspect), np.zeros((1, 2)))
        self._spectrum = fft.rfft2(table.reshape(self._size))

    def _system(self, known: np.ndarray, smoothing: float) -> np.ndarray:
        plane = self._plane[known]
        between = self._between[np.ix_(known, known)] + smoothing * np.eye(len(plane))
        # The slight ridge keeps the slopes at zero where the knots lie on a line.
        return np.block([[between, plane], [plane.T, -np.diag([0, 1e-9, 1e-9])]])

    def solve(self, values: np.ndarray, smoothing: float | None = None) -> np.ndarray:
        """The splines' weights, then their planes' three terms, for `values` (knot, column) with NaN in whole rows."""
        known = np.isfinite(values[:, 0])
        empty = np.flatnonzero(~known)
        if smoothing is None and 2 * len(empty) < len(known) and len(known) - len(empty) > max(self.shape):
            solution = self._inverse @ np.nan_to_num(values)
            if len(empty):
                # The matrix is symmetric, and its rows are quicker to gather than its columns.
                rows = self._inverse[empty]
                stand_ins = np.linalg.solve(rows[:, empty], solution[empty])
                solution -= np.vstack([rows.T @ stand_ins, self._inverse[-3:, empty] @ stand_ins])
                solution[empty] = 0
            return solution
        solution = np.zeros((len(known) + 3, values.shape[1]))
        solution[np.append(known, [True] * 3)] = np.linalg.solve(
            self._system(known, self.smoothing if smoothing is None else smoothing),
            np.vstack([values[known], np.zeros((3, values.shape[1]))]),
        )
        return solution

    def evaluate(self, solution: np.ndarray) -> np.ndarray:
        """The spline given by one column of `solve`'s result, evaluated at every pixel."""
        factor, (rows, cols) = self.factor, self.shape
        across = np.zeros((rows, self._size[1]))
        across[:, : cols * factor : factor] = solution[:-3].reshape(self.shape)
        spectrum = np.zeros(self._spectrum.shape, complex)
        spectrum[: rows * factor : factor] = fft.rfft(across)
        spectrum = fft.ifft(fft.fft(spectrum, axis=0) * self._spectrum, axis=0)[: rows * factor]
        bending = fft.irfft(spectrum, self._size[1])[:, : cols * factor]
        down, along = ((np.arange(knots * factor) - (knots * factor - 1) / 2) / factor for knots in self.shape)
        return bending + solution[-3] + solution[-2] * along + solution[-1] * self.aspect * down[:, None]


def _points(rows: np.ndarray, cols: np.ndarray, aspect: float) -> np.ndarray:
    return np.column_stack([np.tile(cols, len(rows)), np.repeat(rows, len(cols)) * aspect]).astype(float)


#: Tiles mostly share their shape, and so their lattices.
lattice_for = lru_cache(maxsize=4)(Lattice)


def inverse_distance_means(knots: np.ndarray, aspect: float, beyond: float = 0) -> np.ndarray:
    """For (date, row, column) with NaN, the mean of each date's knots weighted by distance to the power of -3.

    Knots nearer than `beyond` are left out, as if they lay in a gap.
    """
    size = [fft.next_fast_len(2 * length) for length in knots.shape[1:]]
    down, across = (fft.fftfreq(length, 1 / length) for length in size)
    squared = (aspect * down[:, None]) ** 2 + across**2
    spectrum = fft.rfft2((1 + squared) ** -1.5 * (squared >= beyond**2))
    sums, weights = (
        fft.irfft2(fft.rfft2(part, size) * spectrum, size)[:, : knots.shape[1], : knots.shape[2]]
        for part in (np.nan_to_num(knots).astype(float), np.isfinite(knots).astype(float))
    )
    return (sums / np.maximum(weights, 1e-12)).astype(np.float32)
