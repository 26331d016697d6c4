"""Kriging in time of regression residuals, with an exponential covariance plus a nugget shared by all series."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ...numerics import robust
from ...numerics.infill import nearest_dates

_LAGS = (1, 2, 3, 5, 8, 13, 21, 34)
# Candidate correlation times, in median time steps.
_SCALES = np.geomspace(0.5, 200, 28)


def krige_in_time(residuals: np.ndarray, days: np.ndarray, freedom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kriged mean and variance (date, series) of `residuals`, from fits with `freedom` degrees of freedom.

    The precision of an exponential covariance is tridiagonal, so all series end to end are one banded system. The
    variance is that given the nearest value on each side.
    """
    known = np.isfinite(residuals)
    counts = known.sum(axis=0)
    squares = np.nansum(residuals**2, axis=0)
    # Shrink each series' variance towards the median over all series, since a short one estimates it poorly.
    left = np.maximum(counts - freedom, 0.1)
    variance = np.maximum((squares + np.median(squares / left)) / (left + 1), 1e-20)
    share, scale = _covariance(residuals / np.sqrt(variance), days)
    links = np.minimum(np.exp(-np.diff(days) / scale), 1 - 1e-6)
    inverse = 1 / (share * (1 - links**2))
    diagonal = np.append(1 / share, inverse) + np.append(links**2 * inverse, 0)
    bands = np.empty((2, known.size))
    bands[0], bands[1] = (
        np.tile(np.append(0, -links * inverse), known.shape[1]),
        (diagonal + known.T / (1 - share)).ravel(),
    )
    mean = linalg.solveh_banded(bands, np.nan_to_num(residuals.T).ravel() / (1 - share)).reshape(-1, len(days)).T
    padded = np.concatenate([days, [np.inf, -np.inf]])
    before, after = (share * np.exp(-np.abs(padded[side] - days[:, None]) / scale) for side in nearest_dates(known))
    between = before * after / share
    explained = (before**2 + after**2 - 2 * before * after * between) / (1 - between**2)
    return mean, variance * (1 - explained)


def _covariance(residuals: np.ndarray, days: np.ndarray) -> tuple[float, float]:
    """The non-nugget share of the variance and its correlation time in days, by least squares on autocovariances."""
    lags = [lag for lag in _LAGS if lag < len(days)]
    products = np.concatenate([robust.mean(residuals[lag:] * residuals[:-lag]) for lag in lags])
    pairs = np.concatenate([np.isfinite(residuals[lag:] + residuals[:-lag]).sum(axis=1) for lag in lags])
    apart, scales = np.concatenate([days[lag:] - days[:-lag] for lag in lags]), np.median(np.diff(days)) * _SCALES
    products = np.nan_to_num(products) / max(float(robust.mean(residuals.ravel() ** 2)), 1e-20)
    shapes = np.exp(-apart / scales[:, None])
    along, size = shapes @ (pairs * products), shapes**2 @ pairs + 1e-9
    shares = np.clip(along / size, 0.01, 0.98)
    best = np.argmax(2 * shares * along - shares**2 * size)
    return float(shares[best]), float(scales[best])
