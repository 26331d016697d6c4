"""The paper's iteration (deflation): components are found one by one, and each is held fixed once it has converged.

Gaps start at zero, the series being centred. With the trajectory matrix X of the filled series and the patterns
(space-time EOFs) E found so far, a sweep takes the leading right singular vector v of X (I - E E'), and puts the
diagonal average of X [E v] [E v]' into the gaps. When they stop changing, v joins E.

Arrays are (problem, step, channel) as in `sweeps`. Products with X are correlations, done by FFT, so every pixel can be
a channel.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ...model import work
from ...numerics.ssa import overlaps
from .sweeps import trajectory

#: A component has converged when a sweep moves the gaps by under this share of the values' root mean square.
TOLERANCE = 1e-3
#: The most sweeps for one component.
MOST_SWEEPS = 100
# Lanczos steps for a leading eigenvector; it starts from the last sweep's, so these reach single precision.
_LANCZOS_STEPS = 20


class Deflation:
    """The state of the iteration on centred `values`, NaN in the gaps. After `settle`, `model` is the reconstruction.

    With `channels`, only that many principal components of the columns are analysed. `unconverged` holds the numbers
    of the components that used up their sweeps.
    """

    def __init__(self, values: np.ndarray, window: int, channels: int | None) -> None:
        problems, steps, columns = values.shape
        self.window, self._runs = window, steps - window + 1
        self._channels = channels if channels and channels < min(steps, columns) else None
        self.full_rank = min(self._runs, window * (self._channels or columns))
        self.model = np.zeros_like(values)
        self.unconverged: list[int] = []
        self._gaps, self._filled = np.isnan(values), np.nan_to_num(values)
        self._size = fft.next_fast_len(steps, real=True)
        # As (problem, component, lag, channel), and transformed as (problem, frequency, component, channel).
        self._patterns = np.zeros((problems, 0, window, columns), np.float32)
        self._spectra = np.zeros((problems, self._size // 2 + 1, 0, columns), np.complex64)
        mean_squares = np.square(self._filled).sum(axis=(1, 2)) / np.maximum((~self._gaps).sum(axis=(1, 2)), 1)
        self._enough = TOLERANCE**2 * mean_squares * self._gaps.sum(axis=(1, 2))

    def settle(self, rank: int) -> None:
        """Add components until there are `rank`."""
        while self._patterns.shape[1] < min(rank, self.full_rank - 1):
            self._add_component()

    def _add_component(self) -> None:
        problems, _, columns = self.model.shape
        self._patterns = np.pad(self._patterns, [(0, 0), (0, 1), (0, 0), (0, 0)])
        self._spectra = np.pad(self._spectra, [(0, 0), (0, 0), (0, 1), (0, 0)])
        start = np.random.default_rng(0).standard_normal(min(self._runs, self.window * columns))
        vectors, active = np.tile(start, (problems, 1)), np.arange(problems)
        for _ in range(MOST_SWEEPS):
            work.checkpoint()
            # A slice, where it will do, spares a copy of all the spectra.
            chosen = active if len(active) < problems else slice(None)
            vectors[chosen], self.model[chosen] = self._sweep(chosen, vectors[chosen])
            moves = (self.model[chosen] - self._filled[chosen]) * self._gaps[chosen]
            self._filled[chosen] += moves
            active = active[np.einsum("psc,psc->p", moves, moves) > self._enough[chosen]]
            if not len(active):
                return
        self.unconverged.append(self._patterns.shape[1])

    def _sweep(self, chosen: np.ndarray | slice, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Update the last pattern of the `chosen` problems; return its eigenvectors, and the reconstruction."""
        series, held = self._filled[chosen], self._patterns[chosen, :-1]
        if self._channels:
            axes = np.linalg.eigh(series @ series.swapaxes(1, 2))[1][..., -self._channels :]
            series = axes @ (axes.swapaxes(1, 2) @ series)
        spectrum = fft.rfft(series, self._size, axis=1)
        scores = self._scores(spectrum, self._spectra[chosen, :, :-1])
        if self.window * series.shape[2] <= self._runs:
            rest = trajectory(series, self.window) - scores @ held.reshape(*held.shape[:2], start.shape[1])
            vectors = leading_eigenvectors(rest.swapaxes(1, 2) @ rest, start)
            pattern = vectors.astype(np.float32).reshape(len(series), self.window, -1)
        else:
            vectors = leading_eigenvectors(_run_products(series, self.window) - scores @ scores.swapaxes(1, 2), start)
            left = fft.rfft(vectors.astype(np.float32), self._size).conj()
            pattern = fft.irfft(spectrum * left[..., None], self._size, axis=1)[:, : self.window]
        # Gram-Schmidt twice, since one pass does not orthogonalise a pattern that is only rounding error.
        for _ in range(2):
            pattern = pattern - np.einsum("pk,pklc->plc", np.einsum("pklc,plc->pk", held, pattern), held)
            pattern /= np.maximum(np.linalg.norm(pattern, axis=(1, 2), keepdims=True), np.float32(1e-15))
        self._patterns[chosen, -1], self._spectra[chosen, :, -1] = pattern, fft.rfft(pattern, self._size, axis=1)
        spectra = self._spectra[chosen]
        scores = fft.rfft(np.dstack([scores, self._scores(spectrum, spectra[:, :, -1:])]), self._size, axis=1)
        sums = fft.irfft((scores[:, :, None] @ spectra)[:, :, 0], self._size, axis=1)[:, : series.shape[1]]
        return vectors, sums / overlaps(series.shape[1], self.window).astype(np.float32)[:, None]

    def _scores(self, spectrum: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """X times each pattern, as (problem, run, component)."""
        return fft.irfft((spectra @ spectrum.conj()[..., None])[..., 0].conj(), self._size, axis=1)[:, : self._runs]


def _run_products(series: np.ndarray, window: int) -> np.ndarray:
    """X X' (problem, run, run): the products of the steps, summed over `window` along each diagonal."""
    sums = np.pad((series @ series.swapaxes(1, 2)).astype(float), [(0, 0), (1, 0), (1, 0)])
    for step in range(2, sums.shape[1]):
        sums[:, step, 1:] += sums[:, step - 1, :-1]
    return sums[:, window:, window:] - sums[:, :-window, :-window]


def leading_eigenvectors(matrices: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The leading eigenvector of each symmetric (problem, n, n): Lanczos from `start`, fully reorthogonalised."""
    if start.shape[1] <= _LANCZOS_STEPS:
        return np.linalg.eigh(matrices)[1][..., -1]
    matrices = matrices.astype(float, copy=False)
    basis, images = np.zeros((2, len(start), _LANCZOS_STEPS, start.shape[1]))
    vector = start[:, None]
    for step in range(_LANCZOS_STEPS):
        before = np.linalg.norm(vector, axis=2, keepdims=True)
        for _ in range(2):
            vector = vector - vector @ basis.swapaxes(1, 2) @ basis
        length = np.linalg.norm(vector, axis=2, keepdims=True)
        basis[:, step, None] = vector / np.where(length > 1e-10 * before, length, np.inf)
        images[:, step, None] = vector = basis[:, step, None] @ matrices
    return (np.linalg.eigh(images @ basis.swapaxes(1, 2))[1][:, None, :, -1] @ basis)[:, 0]
