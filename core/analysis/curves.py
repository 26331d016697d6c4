"""Smoothing splines through many pixels' series at once, on any dates."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from ..model import work

# Days from node to node. Crossings are interpolated between nodes, so dates come out far finer than this.
_NODE_DAYS = 4.0
_ROWS_AT_ONCE = 128
_NEGLIGIBLE = 1e-6


def nodes(days: np.ndarray) -> np.ndarray:
    """Even times from the first date to the last."""
    return np.linspace(days[0], days[-1], int(np.ceil((days[-1] - days[0]) / _NODE_DAYS)) + 1)


class SmoothingSpline:
    """The curve z that minimises sum(w (y - z)^2) + (period / 2 pi)^4 * integral(z''^2), read at the times `at`.

    w is the days that a date stands for, so on even and uneven dates alike a wave of `period` days is halved, and
    longer ones pass nearly whole. z is discretised on `nodes`, as in Whittaker's smoother. The result is linear in
    y and the same map for all pixels, which is kept as dense blocks along its diagonal.
    """

    def __init__(self, days: np.ndarray, period: float, at: np.ndarray) -> None:
        grid = nodes(days)
        steps = np.diff(days)
        # Capped, so that a date beside a long gap does not get a large weight.
        halves = np.minimum(steps, 2 * np.median(steps)) / 2
        weights = np.append(halves, halves[-1]) + np.append(halves[0], halves)
        sampling = _interpolation(days, grid)
        weighted = sampling.T @ sparse.diags(weights)
        bending = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(len(grid) - 2, len(grid)))
        normal = weighted @ sampling + (period / (2 * np.pi)) ** 4 / (grid[1] - grid[0]) ** 3 * (bending.T @ bending)
        factor = linalg.cholesky_banded(np.array([np.pad(normal.diagonal(k), (k, 0)) for k in (2, 1, 0)]))
        reading = _interpolation(at, grid)
        self._count = len(at)
        self._blocks = []
        for first in range(0, len(at), _ROWS_AT_ONCE):
            work.checkpoint()
            rows = slice(first, first + _ROWS_AT_ONCE)
            block = (weighted.T @ linalg.cho_solve_banded((factor, False), reading[rows].toarray().T)).T
            used = np.flatnonzero(np.abs(block).max(axis=0) > _NEGLIGIBLE)
            dates = slice(used[0], used[-1] + 1)
            self._blocks.append((rows, dates, block[:, dates].astype(np.float32)))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Smooth the finite `values` (date, pixel), giving (time, pixel) at the times `at`."""
        curves = np.empty((self._count, values.shape[1]), np.float32)
        for rows, dates, block in self._blocks:
            np.matmul(block, values[dates], out=curves[rows])
        return curves

    def residual_freedom(self) -> np.ndarray:
        """For a spline S read at its own dates, the share of white noise's variance left in each residual: the
        diagonal of (I - S)(I - S)'."""
        shares = []
        for rows, dates, block in self._blocks:
            own = block[np.arange(len(block)), rows.start + np.arange(len(block)) - dates.start]
            shares.append(1 - 2 * own + (block**2).sum(axis=1))
        return np.maximum(np.concatenate(shares), 0)


def _interpolation(times: np.ndarray, grid: np.ndarray) -> sparse.csr_matrix:
    places = (times - grid[0]) / (grid[1] - grid[0])
    left = np.clip(np.floor(places).astype(int), 0, len(grid) - 2)
    shares = np.column_stack([1 - (places - left), places - left]).ravel()
    columns = np.column_stack([left, left + 1]).ravel()
    return sparse.csr_matrix((shares, columns, 2 * np.arange(len(times) + 1)), shape=(len(times), len(grid)))
