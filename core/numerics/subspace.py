"""A few leading eigenvectors of a small matrix, where they are needed thousands of times and only roughly."""

from __future__ import annotations

import numpy as np

_SQUARINGS = 2


def leading_axes(gram: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal columns that nearly span the `count` leading eigenvectors of a positive semi-definite matrix.

    They come from a pivoted Cholesky factor of its fourth power, in a third of the time of a whole decomposition.
    """
    power = gram.astype(float) / max(float(np.trace(gram)), 1e-30)
    for _ in range(_SQUARINGS):
        power = power @ power
    columns = []
    for _ in range(min(count, len(gram))):
        pivot = power.diagonal().argmax()
        columns.append(power[pivot].copy())
        power -= np.outer(columns[-1], columns[-1] / max(power[pivot, pivot], 1e-300))
    return np.linalg.qr(np.column_stack(columns))[0].astype(gram.dtype)
