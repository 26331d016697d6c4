"""A quick approximation to the covariance of the gaps given the observations, for conjugate gradients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.distance import distance_to_clear
from .covariance import SpectralCovariance, times
from .mesh import Mesh

#: Wavelengths over 2 pi, in pixels, at which the spectrum is split.
_SCALES = (2.5, 10.0, 40.0, 160.0)
#: The share of a cell's conditional precision that is added for the constraint from its pixel's other dates.
_PINNED = 0.7


class _Spectrum(NamedTuple):
    """The covariance of each of `modes` is directions' diag(1 / precisions) directions."""

    modes: np.ndarray
    directions: np.ndarray
    precisions: np.ndarray
    #: The precision of one date's value given the others.
    conditional: np.ndarray


class Preconditioner:
    """A preconditioner for cubes that are zero where observed. `depth` is the distance in pixels to a clear pixel.

    Other dates constrain much of a gap, but not the mean of pixels that no date observes. So those get a second
    preconditioner, constant in time, for their mean.
    """

    def __init__(self, covariance: SpectralCovariance, depth: np.ndarray) -> None:
        mesh, spectra, flat = covariance.mesh, [], []
        for band in covariance.bands:
            precisions = 1 / band.variances
            conditional = precisions @ (band.analysis**2).mean(axis=0)
            pinned = np.outer(_PINNED * conditional, (band.synthesis**2).sum(axis=1))
            spectra.append(_Spectrum(band.modes, band.synthesis, precisions + pinned, conditional))
            of_level = precisions @ band.analysis.sum(axis=0) ** 2
            flat.append(_Spectrum(band.modes, np.ones((1, 1)), of_level[:, None], of_level))
        self._gaps = _Multiscale(mesh, spectra, depth)
        self._unseen = None
        seen = (depth == 0).any(axis=2)
        if depth.shape[2] > 1 and not seen.all():
            self._unseen = _Multiscale(mesh, flat, distance_to_clear(seen.reshape(mesh.shape)).reshape(-1, 1, 1))

    def __call__(self, cubes: np.ndarray) -> np.ndarray:
        result = self._gaps(cubes)
        if self._unseen:
            result += self._unseen(times(cubes, np.ones((cubes.shape[2], 1))))
        return result


class _Multiscale:
    """The sum over scales of D S D, where S is the covariance of the waves of that scale.

    Observations constrain a long wave far into a gap, so the diagonal D tapers each scale in with depth. Without that,
    wide gaps take several times as many iterations.
    """

    def __init__(self, mesh: Mesh, spectra: Sequence[_Spectrum], depth: np.ndarray) -> None:
        eigenvalues, deepest = Mesh(mesh.shape).eigenvalues(), float(depth.max())
        # Waves too long to fit into any gap count as the longest that do.
        too_long = eigenvalues <= (1.6 / deepest) ** 2
        floor = max(one.conditional[too_long[one.modes]].max(initial=0) for one in spectra)
        scales = [scale for scale in _SCALES if 2 * scale < deepest]
        # The share of each mode that is shorter than each scale.
        shorter = [*(np.expm1(-eigenvalues * scale**2) ** 2 for scale in (0.0, *scales)), np.ones(mesh.size)]
        rows, cols = np.divmod(np.arange(mesh.size), mesh.shape[1])
        self._levels = []
        for scale, previous, share in zip((0.0, *scales), shorter, shorter[1:]):
            part = mesh.truncated(2.2 / scale) if scale else mesh
            places = np.where((rows < part.modes[0]) & (cols < part.modes[1]), rows * part.modes[1] + cols, -1)
            filters = []
            for modes, directions, precisions, _ in spectra:
                kept = places[modes] >= 0
                if kept.any():
                    gains = (share - previous)[modes[kept], None] / (precisions[kept] + floor * (directions**2).sum(1))
                    filters.append((places[modes[kept]], directions.astype(np.float32), gains.astype(np.float32)))
            fade = -np.expm1(depth / np.float32(-scale)) if scale else depth > 0
            self._levels.append((part, fade, filters))

    def __call__(self, cubes: np.ndarray) -> np.ndarray:
        total = np.zeros_like(cubes)
        for mesh, fade, filters in self._levels:
            spectra = mesh.transform(cubes * fade)
            for modes, directions, gains in filters:
                weighted = times(spectra.take(modes, axis=0), directions.T)
                weighted *= gains[:, None]
                spectra[modes] = times(weighted, directions)
            spectra = mesh.transform(spectra, inverse=True)
            spectra *= fade
            total += spectra
        return total
