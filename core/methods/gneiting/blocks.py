"""The paper's kriging: each block is standardised, gets its own covariance, and is kriged from all of its cells."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...model import work
from ...model.grid import Window
from ...model.series import Cube
from ...model.tiling import Span, cut_axis
from ...numerics import conjugate_gradients, robust
from .covariance import Covariance
from .field import NeighbourSearch, ResidualField
from .kriging import LEAST_NUGGET

#: Pixels along the side of the paper's blocks.
PAPER_SIDE = 30
#: The most dates in a block, twice the paper's eight, as cost grows with their square; and the overlap among them.
MOST_DATES, _MARGIN = 16, 3
# At this residual the means are within about a thousandth of a standard deviation of the dense solution.
_TOLERANCE, _MOST_ITERATIONS = 1e-5, 3000
# The exact variance would take a solve for each cell, so it is that of kriging from this many near ones.
_VARIANCE_SEARCH = NeighbourSearch(64, None)


class Blocks(NamedTuple):
    """Kriging in blocks of `side` pixels from the series' corner. The other fields are as in `ResidualField.fit`."""

    side: int
    fixed: Mapping[str, float]
    share: bool
    seed: int

    def fit(self, block: Cube) -> tuple[np.ndarray, Cube, ResidualField]:
        """Each channel's mean in the block, the block less that, and its covariances."""
        centre = robust.mean(block.values, (0, 2, 3))[:, None, None]
        centred = block.with_values(block.values - centre)
        return centre, centred, ResidualField.fit([centred], False, self.seed, self.fixed, self.share)

    def predict(self, cube: Cube, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances of the blocks that have `wanted` cells; NaN in one with no value."""
        count, _, height, width = wanted.shape
        mean, variance = np.full((2, *wanted.shape), np.nan, np.float32)

        def krige(spans: tuple[Span, ...]) -> None:
            dates, rows, cols = spans
            own = dates.own, slice(None), rows.own, cols.own
            within = dates.own_within, slice(None), rows.own_within, cols.own_within
            block = cube.crop(
                Window(rows.first, cols.first, rows.last - rows.first, cols.last - cols.first), dates.read
            )
            if wanted[own].any() and np.isfinite(block.values).any():
                cells = np.zeros(block.values.shape, bool)
                cells[within] = wanted[own]
                mean[own], variance[own] = (part[within] for part in self._krige(block, cells))

        rows, cols = (
            self._spans(length, start // cube.stride) for length, start in zip((height, width), cube.origin[1:])
        )
        work.parallel_map(krige, itertools.product(cut_axis(count, MOST_DATES, _MARGIN), rows, cols))
        return mean, variance

    def _spans(self, length: int, origin: int) -> list[Span]:
        """The blocks along one axis. One cut short by the edge is extended inward, so every fit has a full block."""
        spans = []
        for start in range(-(origin % self.side), length, self.side):
            first, end = max(min(start, length - self.side), 0), min(start + self.side, length)
            spans.append(Span(first, max(start, 0), end, end, min(first + self.side, length)))
        return spans

    def _krige(self, block: Cube, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centre, centred, field = self.fit(block)
        spread = field.spread(centred.values)
        standard, mean = (centred.values / spread).swapaxes(0, 1), np.zeros_like(centred.values)
        for fit in field.fits:
            if wanted[:, fit.channels].any():
                found = krige_exactly(standard[list(fit.channels)], block.timeline.days, block.grid.spacing, fit.model)
                mean[:, fit.channels] = found.swapaxes(0, 1)
        return centre + spread * mean, field.predict(centred, wanted, _VARIANCE_SEARCH)[1]


def krige_exactly(values: np.ndarray, days: np.ndarray, spacing: tuple[float, float], model: Covariance) -> np.ndarray:
    """Simple kriging, c' K^-1 z, of every cell of (channel, date, row, column) from all the finite ones.

    K is block Toeplitz, so a product with it is an FFT in space and a small matrix over the dates at each frequency.
    Conjugate gradients solve with that, preconditioned by the nearest circulant matrix: K under a triangular taper.
    """
    height, width = values.shape[2:]
    size = [fft.next_fast_len(2 * length - 1, real=True) for length in (height, width)]
    down, across = (fft.fftfreq(length, 1 / length) for length in size)
    lags, pairs = np.unique(np.abs(days[:, None] - days).ravel(), return_inverse=True)
    table = model.signal(down[:, None] * spacing[0], across * spacing[1], lags[:, None, None])
    taper = np.maximum(1 - np.abs(down[:, None]) / height, 0) * np.maximum(1 - np.abs(across) / width, 0)
    signal, tapered = (
        fft.rfft2(table * weights).real.reshape(len(lags), -1).T[:, pairs.reshape(len(days), -1)].copy()
        for weights in (taper > 0, taper)
    )
    noise = model.sill * max(model.nugget, LEAST_NUGGET)
    inverse = np.linalg.inv(tapered + noise * np.eye(len(days)))

    def convolve(cubes: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        spectra = fft.fft(fft.rfft(cubes, size[1]), size[0], axis=2)
        # As (frequency, date, real and imaginary part of each channel), since the matrices are real.
        columns = np.ascontiguousarray(spectra.reshape(*cubes.shape[:2], -1).T).view(float)
        spectra = (matrices @ columns).view(complex).T.reshape(spectra.shape)
        return fft.irfft(fft.ifft(spectra, axis=2)[:, :, :height], size[1])[..., :width]

    known = np.isfinite(values)
    weights, converged = conjugate_gradients.solve(
        lambda x: known * convolve(x, signal) + noise * x,
        lambda x: known * convolve(x, inverse),
        np.nan_to_num(values).astype(float),
        _TOLERANCE,
        _MOST_ITERATIONS,
    )
    if not converged:
        work.warn("The kriging of some blocks did not fully converge; a NUGGET of 0.01 steadies it.")
    return convolve(weights, signal)
