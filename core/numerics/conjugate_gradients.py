"""Preconditioned conjugate gradients, for a batch of symmetric positive definite systems."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..model import work

Operator = Callable[[np.ndarray], np.ndarray]


def solve(
    matrix: Operator, inverse: Operator, right: np.ndarray, tolerance: float, most: int
) -> tuple[np.ndarray, bool]:
    """x with matrix(x) = right, for each item along axis 0; and whether it converged in `most` iterations.

    `inverse` is the preconditioner. The residuals' norm under it must fall to `tolerance` of the first.
    """

    def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        products = np.einsum("bi,bi->b", first.reshape(len(first), -1), second.reshape(len(first), -1))
        return products.reshape(-1, *[1] * (first.ndim - 1)) + np.float32(1e-20)

    solution, left, direction = np.zeros_like(right), right.copy(), inverse(right)
    size = dot(left, direction)
    enough = tolerance**2 * size.sum() + 1e-12
    for _ in range(most):
        work.checkpoint()
        image = matrix(direction)
        step = size / dot(direction, image)
        solution += step * direction
        left -= step * image
        guess = inverse(left)
        size, before = dot(left, guess), size
        if size.sum() <= enough:
            return solution, True
        direction = guess + size / before * direction
    return solution, False
