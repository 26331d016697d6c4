"""The damped iteration: reconstruct from the leading components, put the result into the gaps, and repeat.

Arrays are float32 stacks (problem, step, channel) of independent problems. Many channels are first reduced to their
principal components A = Y V. Row t of the trajectory matrix X holds A[t], ..., A[t + window - 1], so that a pattern
spans both lags and channels. With the eigenvectors U and eigenvalues e of X'X, the reconstruction is

    X U diag(w) U', averaged over the rows that hold each step, times V',

where w = 1 - e[r + 1] / e for the first r components. All of them are renewed as more are added.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model import work
from ...numerics.ssa import overlaps

# The patterns (eigenvectors) change slowly and cost more than a sweep, so they are updated only once a round.
_SWEEPS_PER_ROUND = 3
# Momentum: the share of its last change that is added to a gap's value. It cuts the sweeps to about a third.
_MOMENTUM = 0.7
# Rounds end once the reconstruction moves by less than this share of its size.
_TOLERANCE = 1e-3


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def _eigenpairs(gram: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    energy, vectors = np.linalg.eigh(gram.astype(float))
    return np.maximum(energy[:, : -count - 1 : -1], 0), vectors[..., : -count - 1 : -1]


def principal_axes(matrices: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` leading left singular vectors of each matrix, and the squares of its singular values.

    Directions lost in rounding come back as zero vectors.
    """
    energy, vectors = _eigenpairs(_transposed(matrices) @ matrices, count)
    scale = np.where(energy > 1e-7 * energy[:, :1], 1 / np.sqrt(energy + 1e-30), 0)
    return matrices @ (vectors * scale[:, None]).astype(np.float32), energy


def leading_patterns(matrices: np.ndarray, count: int, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `count` leading right singular vectors of each matrix, and the squares of its singular values.

    Exact for a small matrix. For a large one, a step of subspace iteration from `scores`, the earlier left vectors.
    """
    _, rows, columns = matrices.shape
    if columns <= min(rows, max(2 * count, 16)):
        energy, vectors = _eigenpairs(_transposed(matrices) @ matrices, count)
        return vectors.astype(np.float32), energy
    if rows <= max(2 * count, 16):
        return principal_axes(_transposed(matrices), count)
    # Normalising the columns keeps the weak directions from being lost beside the strong in single precision.
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    known = min(scores.shape[2], count) if lengths.any() else 0
    if known < count:
        fresh = np.random.default_rng(count).standard_normal((columns, count - known), np.float32)
        scores = np.concatenate([scores[..., :known], matrices @ fresh], axis=2)
        basis = np.linalg.qr(scores[0])[0][None] if len(scores) == 1 else principal_axes(scores, count)[0]
    else:
        basis, _ = principal_axes(scores[..., :count] / np.maximum(lengths[..., :count], 1e-20), count)
    return principal_axes(_transposed(matrices) @ basis, count)


def trajectory(series: np.ndarray, window: int) -> np.ndarray:
    """The trajectory matrices (problem, run, lag and channel) of (problem, step, channel); a run is a lagged vector."""
    runs = _transposed(sliding_window_view(series, window, axis=1))
    return np.ascontiguousarray(runs).reshape(*runs.shape[:2], -1)


def diagonal_average(by_lag: np.ndarray, window: int) -> np.ndarray:
    """Transposed trajectory matrices (problem, lag and channel, run) back to series (problem, step, channel)."""
    problems, size, runs = by_lag.shape
    lags = by_lag.reshape(problems, window, size // window, runs)
    series = np.zeros((problems, size // window, runs + window - 1), np.float32)
    for lag in range(window):
        series[..., lag : lag + runs] += lags[:, lag]
    return _transposed(series / overlaps(runs + window - 1, window).astype(np.float32))


class Sweeper:
    """The state of the iteration on centred `values`, NaN in the gaps, which start at `start`.

    `channels` is the most principal components to keep, and `rounds` the most rounds at each rank.
    After `settle`, `model` is the reconstruction and `energy` the leading eigenvalues.
    """

    def __init__(self, values: np.ndarray, start: np.ndarray, window: int, channels: int, rounds: int) -> None:
        problems, steps, columns = values.shape
        self.window, self._rounds = min(window, steps), rounds
        self.channels = min(channels, steps) if columns > min(channels, steps) else columns
        #: The rank of the trajectory matrix; using all of it would hand back the gaps unchanged.
        self.full_rank = min(steps - self.window + 1, self.window * self.channels)
        self.model = np.array(np.broadcast_to(start, values.shape), np.float32)
        self.energy = np.zeros((problems, 0))
        self.images: np.ndarray | None = None
        self._weights = np.zeros((problems, steps, 0), np.float32)
        self._scores = np.zeros((problems, steps - self.window + 1, 0), np.float32)
        self._last: np.ndarray | None = None
        gaps = np.isnan(values)
        self._gaps = gaps.astype(np.float32)
        self._observed = np.where(gaps, np.float32(0), values)
        self._filled = np.where(gaps, self.model, values)

    def settle(self, rank: int) -> None:
        """Iterate with `rank` components until the result stops moving, or the rounds are used up."""
        rank = min(rank, self.full_rank - 1)
        if rank < 1:
            return
        for _ in range(self._rounds):
            work.checkpoint()
            if self._round(rank) < _TOLERANCE:
                break
        if self._last is not None:
            self._expand(self._last, self.model)

    def _round(self, rank: int) -> float:
        """Update the patterns, sweep with them, and return the relative change in the reconstruction."""
        self._renew_images()
        before = self._last
        for sweep in range(_SWEEPS_PER_ROUND):
            self._weights = self._filled if self.images is None else self._filled @ self.images
            runs = trajectory(self._weights, self.window)
            if sweep == 0:
                patterns, self.energy = leading_patterns(runs, rank + 1, self._scores)
                gains = self._gains(rank)
            self._scores = runs @ patterns
            smooth = diagonal_average((patterns * gains) @ _transposed(self._scores), self.window)
            ahead = smooth if self._last is None else smooth + np.float32(_MOMENTUM) * (smooth - self._last)
            self._last = smooth
            self._expand(ahead, self._filled)
            self._filled *= self._gaps
            self._filled += self._observed
        if before is None:
            return np.inf
        moved, size = (np.linalg.norm(part, axis=(1, 2)) for part in (smooth - before, smooth))
        return float((moved / np.maximum(size, 1e-20)).max())

    def _renew_images(self) -> None:
        if self.channels == self._filled.shape[2]:
            return
        images, _ = leading_patterns(self._filled, self.channels, self._weights)
        if self.images is not None and self._last is not None:
            self._last = self._last @ (_transposed(self.images) @ images)
        self.images = images

    def _gains(self, rank: int) -> np.ndarray:
        gains = 1 - self.energy[:, rank:] / np.maximum(self.energy, 1e-30)
        gains[:, rank] = 0
        return gains[:, None].astype(np.float32)

    def _expand(self, weights: np.ndarray, out: np.ndarray) -> None:
        if self.images is None:
            out[:] = weights
        else:
            np.matmul(weights, _transposed(self.images), out=out)
