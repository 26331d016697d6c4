"""Kriging of the pixel-scale detail: the residuals of the site-level model at the observed pixels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics import conjugate_gradients

# Conjugate gradients stop at this share of the first residual, which is far below the kriging error.
_TOLERANCE, _MOST_ITERATIONS = 0.02, 40


class Detail(NamedTuple):
    """The covariance `sill` exp(-d / `range`) plus a `nugget`; d in km, on a grid with `spacing` (down, across)."""

    sill: float
    range: float
    nugget: float
    spacing: tuple[float, float]

    def explained(self, pixels: np.ndarray) -> np.ndarray:
        """The share of the sill that one value at this distance explains; more values explain somewhat more."""
        rate = 2 * np.sqrt(np.prod(self.spacing)) / self.range
        return np.float32(self.sill / (self.sill + self.nugget)) * np.exp(np.float32(-rate) * pixels)


def fit_detail(residuals: np.ndarray, spacing: tuple[float, float], size: int) -> Detail | None:
    """Weighted least squares on the variogram of (date, row, column) within sites of `size` pixels."""
    residuals = residuals[:: residuals.size // 500_000 + 1]
    found = []
    for lag in (lag for lag in (1, 2, 3, 5, 8, 13, 21) if lag <= max(size * 0.7, 3)):
        for images, step in zip((residuals, residuals.swapaxes(1, 2)), spacing):
            squares = (images[:, lag:] - images[:, :-lag]) ** 2
            squares = squares[np.isfinite(squares)]
            if squares.any():
                found.append((lag * step, squares.mean(dtype=float) / 2))
    if len(found) < 3:
        return None
    distance, variogram = np.array(found).T
    ranges = np.sqrt(np.prod(spacing)) * np.geomspace(0.5, size, 12)[:, None, None]
    shares = np.geomspace(0.01, 0.95, 16)[:, None]
    ratios = np.log(variogram / (1 - (1 - shares) * np.exp(-distance / ranges)))
    reach, share = np.unravel_index(ratios.var(axis=2).argmin(), ratios.shape[:2])
    total, noise = float(np.exp(ratios[reach, share].mean())), float(shares[share, 0])
    return Detail(total * (1 - noise), float(ranges[reach, 0, 0]), total * noise, spacing)


def krige_detail(residuals: np.ndarray, detail: Detail, tolerance: float = _TOLERANCE) -> np.ndarray:
    """Simple kriging of each image of (date, row, column) from all its values: C (C + nugget I)^-1 r.

    The system is solved by conjugate gradients. Products with C are convolutions, done by FFT on a padded image, and
    the inverse for an image with no gaps is the preconditioner.
    """
    from scipy import fft

    count, height, width = residuals.shape
    shape = [
        fft.next_fast_len(length + int(min(4 * detail.range / step, length)), True)
        for length, step in zip((height, width), detail.spacing)
    ]
    down, across = (fft.fftfreq(length, 1 / length) * step for length, step in zip(shape, detail.spacing))
    correlation = np.exp(-np.hypot(down[:, None], across) / detail.range)
    spectrum = np.maximum(fft.rfft2(correlation).real, 0).astype(np.float32)
    noisy = spectrum + np.float32(detail.nugget / detail.sill)
    unit = np.float32(np.sqrt(detail.sill))

    def convolve(images: np.ndarray, gain: np.ndarray) -> np.ndarray:
        return fft.irfft2(fft.rfft2(images) * gain, shape, overwrite_x=True)

    known, right = np.zeros((2, count, *shape), np.float32)
    known[:, :height, :width], right[:, :height, :width] = np.isfinite(residuals), np.nan_to_num(residuals) / unit
    weights, _ = conjugate_gradients.solve(
        lambda x: known * convolve(x, noisy),
        lambda x: known * convolve(x, 1 / noisy),
        right,
        tolerance,
        _MOST_ITERATIONS,
    )
    return unit * convolve(weights, spectrum)[:, :height, :width]
