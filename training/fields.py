"""Random numbers and Gaussian random fields for the simulated scenes."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy import fft

_SIDE = 512


def log_uniform(rng: np.random.Generator, low: float, high: float, size: int | tuple[int, ...] = ()) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size)).astype(np.float32)


def normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    count, pool = math.prod(shape), _noise()
    return pool[(first := rng.integers(len(pool) - count)) : first + count].reshape(shape).copy()


def pattern(rng: np.random.Generator, shape: tuple[int, ...], size: float | np.ndarray, slope: float = 3) -> np.ndarray:
    """A standard normal field with features about `size` pixels across, and a spectral slope of -`slope` below that."""
    field = _field(min(max(round(math.log2(size)), 0), 8), round(2 * slope))
    row, col = (int(rng.random() * (_SIDE - length)) for length in shape)
    part = field[row : row + shape[0], col : col + shape[1]]
    return part if rng.random() < 0.5 else -part


@cache
def _noise() -> np.ndarray:
    return np.random.default_rng(0).standard_normal(2**24, np.float32)


@cache
def _field(octave: int, double_slope: int) -> np.ndarray:
    """A large Gaussian random field. Cropping a few cached ones is far quicker than making each anew."""
    frequency = np.hypot(fft.fftfreq(_SIDE)[:, None], fft.rfftfreq(_SIDE))
    noise = np.random.default_rng([octave, double_slope]).standard_normal((_SIDE, _SIDE))
    field = fft.irfft2(fft.rfft2(noise) * (frequency**2 + 0.25 / 4**octave) ** (-double_slope / 8))
    return ((field - field.mean()) / field.std()).astype(np.float32)
