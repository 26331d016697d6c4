"""Synthetic cloud masks."""

from __future__ import annotations

import numpy as np
from scipy import fft


def cloud_masks(rng: np.random.Generator, shares: np.ndarray, shape: tuple[int, int], size: float) -> np.ndarray:
    """One mask of `shape` for each of `shares`, covering that share with ragged clouds about `size` pixels across."""
    padded = [fft.next_fast_len(length + int(min(size, length))) for length in shape]
    frequency = np.hypot(fft.fftfreq(padded[0])[:, None], fft.rfftfreq(padded[1]))
    # Power falling as in turbulence below the cloud size gives edges with detail at every scale.
    amplitude = (1 + (2 * size * frequency) ** 2) ** -1.0
    masks = np.zeros((len(shares), *shape), bool)
    for mask, share in zip(masks, shares):
        noise = fft.rfft2(rng.standard_normal(padded, dtype=np.float32))
        field = fft.irfft2(noise * amplitude, padded)[: shape[0], : shape[1]]
        # Rounding at random keeps the share right on average in tiny images.
        covered = min(int(share * field.size + rng.random()), field.size)
        if covered:
            mask[:] = field <= np.partition(field.ravel(), covered - 1)[covered - 1]
    return masks
