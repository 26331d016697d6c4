"""The pixels as the SPDE's mesh, and the cosine transform that diagonalises its Laplacian."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import fft


class Mesh:
    """A grid with reflecting edges. `spacing` is from row to row and column to column, in the model's unit of length.

    Fields on it are arrays (pixel, batch, date), with the pixels row by row. So are their spectra, which keep the
    longest `modes` waves along each axis: all of them, unless the mesh is `truncated`.
    """

    def __init__(
        self, shape: tuple[int, ...], spacing: tuple[float, float] = (1.0, 1.0), modes: tuple[int, ...] | None = None
    ) -> None:
        self.shape = shape
        self.spacing = spacing
        self.modes = modes or shape
        self.size = shape[0] * shape[1]

    def truncated(self, frequency: float) -> Mesh:
        """With only the waves of up to `frequency` radians per pixel."""
        modes = tuple(min(math.ceil(length * frequency / np.pi), length) for length in self.shape)
        return Mesh(self.shape, self.spacing, modes)

    def eigenvalues(self, stretch: float = 1.0) -> np.ndarray:
        """The eigenvalues of minus the five-point Laplacian, for ranges `stretch` times as long across as down."""
        down, across = (
            (2 * np.sin(np.pi * np.arange(length) / (2 * length)) / step) ** 2
            for length, step in zip(self.shape, self.spacing)
        )
        return (down[:, None] / stretch + across * stretch).ravel()

    def transform(self, fields: np.ndarray, *, inverse: bool = False) -> np.ndarray:
        """The orthonormal cosine transform of `fields`, or its inverse, as a new array."""
        result = fields.reshape(*(self.modes if inverse else self.shape), -1)
        for axis in (1, 0) if inverse else (0, 1):
            length, modes = self.shape[axis], self.modes[axis]
            if modes == length and not _matrix_is_quicker(length):
                result = (fft.idct if inverse else fft.dct)(result, axis=axis, norm="ortho")
                continue
            matrix = _cosines(length, modes, fields.dtype)
            matrix = matrix.T if inverse else matrix
            if axis == 0:
                result = (matrix @ result.reshape(len(result), -1)).reshape(len(matrix), *result.shape[1:])
            elif result.shape[2] == 1:
                result = (result[..., 0] @ matrix.T)[..., None]
            else:
                result = matrix @ result
        return result.reshape(-1, *fields.shape[1:])


@lru_cache(maxsize=16)
def _cosines(length: int, modes: int, dtype: np.dtype) -> np.ndarray:
    return fft.idct(np.eye(modes, length), norm="ortho").astype(dtype)


def _matrix_is_quicker(length: int) -> bool:
    """A matrix product beats the FFT on short axes, and on longer ones whose length has a large prime factor."""
    rest = length
    for factor in (2, 3, 5, 7, 11, 13):
        while rest % factor == 0:
            rest //= factor
    return 1 < length <= (160 if rest == 1 else 260 if rest < 50 else 600)
