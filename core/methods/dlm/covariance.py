"""The covariance of a complete cube, in the form in which it is quick to apply, invert and draw from.

The cosine transform leaves the spatial modes independent. Mode k has the covariance between dates
S_k = sum over terms j of spectrum_j(k) K_j, which changes slowly with the mode's eigenvalue. So the modes are sorted
into bands, and a band shares the basis that diagonalises S_k exactly at two of its eigenvalues, and nearly so at the
others.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...model import work
from .mesh import Mesh
from .prior import Prior


@dataclass(frozen=True, eq=False)
class ModeBand:
    """A band of spatial modes that share a basis in time.

    For each of `modes`, analysis' S analysis = diag(variances), and `synthesis` is the inverse of `analysis`.

    `loadings` (term, direction) are the diagonals of the terms' kernels in that basis. `rotation` takes the basis to
    a Cholesky factor, which unlike eigenvectors changes continuously with the hyperparameters.
    """

    modes: np.ndarray
    analysis: np.ndarray
    synthesis: np.ndarray
    rotation: np.ndarray
    loadings: np.ndarray
    variances: np.ndarray
    log_determinant: float


def times(series: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`series @ matrix` along the last axis, as one matrix product."""
    flat = series.reshape(-1, series.shape[-1]) @ matrix.astype(series.dtype, copy=False)
    return flat.reshape(*series.shape[:-1], -1)


class SpectralCovariance:
    """The covariance of cubes (pixel, batch, date) on `mesh` at the dates `days[seen]`; a batch is independent cubes.

    Dates with no observation are left out, which is exact, and predicted afterwards through `full_kernels`.
    """

    def __init__(self, prior: Prior, logs: np.ndarray, mesh: Mesh, days: np.ndarray, seen: np.ndarray) -> None:
        self.prior, self.logs, self.mesh, self.days, self.seen = prior, logs, mesh, days, seen
        self.full_kernels = [prior.kernel(term, logs, days) for term in prior.terms]
        self.kernels = [kernel if seen.all() else kernel[seen][:, seen] for kernel in self.full_kernels]
        self.eigenvalues = prior.eigenvalues(logs, mesh)
        self.spectra = self._spectra(self.eigenvalues)
        self.bands = [self._band(modes) for modes in _sorted_into_bands(self.eigenvalues, int(seen.sum()))]

    def with_shocks(self, shocks: np.ndarray) -> SpectralCovariance:
        """A cheap copy in which the "shock" term, which only the area's mean has, has these variances on `days`."""
        if "shock" not in self.prior.terms:
            return self
        other, index = copy.copy(self), self.prior.terms.index("shock")
        other.full_kernels, other.kernels = list(self.full_kernels), list(self.kernels)
        other.full_kernels[index], other.kernels[index] = np.diag(shocks), np.diag(shocks[self.seen])
        other.bands = [other._band(self.bands[0].modes), *self.bands[1:]]
        return other

    def _spectra(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.stack([self.prior.spectrum(term, self.logs, self.mesh, eigenvalues) for term in self.prior.terms], 1)

    def _band(self, modes: np.ndarray) -> ModeBand:
        work.checkpoint()
        low, high = self.eigenvalues[modes].min(), self.eigenvalues[modes].max()
        if high <= low * (1 + 1e-9):
            variances, rotation = np.linalg.eigh(_summed(self.spectra[modes[0]], self.kernels))
            roots = np.sqrt(np.maximum(variances, variances[-1] * 1e-15))
            analysis, synthesis = rotation / roots, (rotation * roots).T
        else:
            inward = (high / low) ** 0.15
            knots = self._spectra(np.array([low * inward, high / inward]))
            first, second = (_summed(knot, self.kernels) for knot in knots)
            factor = np.linalg.cholesky(_with_jitter(first))
            whitening = linalg.lapack.dtrtri(factor, lower=True)[0]
            rotation = np.linalg.eigh(whitening @ second @ whitening.T)[1]
            analysis, synthesis, roots = whitening.T @ rotation, (factor @ rotation).T, factor.diagonal()
        loadings = np.zeros((len(self.kernels), len(analysis)))
        for index in np.flatnonzero(self.spectra[modes[0]]):
            loadings[index] = np.maximum(diagonal_in(analysis, self.kernels[index]), 0)
        variances = self.spectra[modes] @ loadings
        log_determinant = np.log(variances).sum() + 2 * len(modes) * np.log(roots).sum()
        return ModeBand(modes, analysis, synthesis, rotation, loadings, variances.astype(np.float32), log_determinant)

    @property
    def log_determinant(self) -> float:
        return float(sum(band.log_determinant for band in self.bands))

    def solve(self, cubes: np.ndarray) -> np.ndarray:
        """The precision matrix times `cubes`."""
        spectra = self.mesh.transform(cubes)
        for band in self.bands:
            whitened = times(spectra.take(band.modes, axis=0), band.analysis)
            whitened /= band.variances[:, None]
            spectra[band.modes] = times(whitened, band.analysis.T)
        return self.mesh.transform(spectra, inverse=True)

    def draw(self, noise: np.ndarray) -> np.ndarray:
        """Cubes from the prior, made of standard normal `noise` of their shape."""
        spectra = np.empty_like(noise)
        for band in self.bands:
            scaled = times(noise[band.modes], band.rotation) * np.sqrt(band.variances)[:, None]
            spectra[band.modes] = times(scaled, band.synthesis)
        return self.mesh.transform(spectra, inverse=True)

    def log_likelihood(self, cubes: np.ndarray) -> float:
        """The Gaussian log likelihood of complete cubes, summed over the batch."""
        spectra = self.mesh.transform(cubes)
        squares = sum(
            (times(spectra[band.modes], band.analysis) ** 2 / band.variances[:, None]).sum(dtype=float)
            for band in self.bands
        )
        return float(-0.5 * (squares + cubes.shape[1] * self.log_determinant + cubes.size * np.log(2 * np.pi)))

    def parts(self, cubes: np.ndarray, groups: list[list[str]]) -> list[np.ndarray]:
        """Given complete cubes, the posterior mean of the sum of each group of terms, on all of `days`."""
        spectra = self.mesh.transform(cubes)
        results = [np.zeros((*cubes.shape[:2], len(self.days)), cubes.dtype) for _ in groups]
        kernels = [kernel[self.seen] for kernel in self.full_kernels]
        for band in self.bands:
            for modes in np.array_split(band.modes, 1 + len(band.modes) * cubes[0].size // 200_000):
                work.checkpoint()
                weights = self._weights(band, modes, spectra[modes].astype(float))
                for result, group in zip(results, groups):
                    terms = [self.prior.terms.index(term) for term in group]
                    result[modes] = sum(self.spectra[modes, j, None, None] * times(weights, kernels[j]) for j in terms)
        return [self.mesh.transform(result, inverse=True) for result in results]

    def forecast_variances(self) -> np.ndarray:
        """Given a complete cube, the variance of a new measurement on each of `days`, averaged over the pixels."""
        noise = self.spectra[0, -1]
        precision = sum(band.analysis**2 @ (1 / band.variances).sum(axis=0, dtype=float) for band in self.bands)
        variances = np.zeros(len(self.days))
        variances[self.seen] = 2 * noise - noise**2 * precision / self.mesh.size
        empty = ~self.seen
        for band in self.bands if empty.any() else ():
            ordered = band.modes[np.argsort(self.eigenvalues[band.modes])]
            for alike in np.array_split(ordered, min(len(ordered), 3)):
                work.checkpoint()
                matrix = _summed(self.spectra[alike].mean(axis=0), self.full_kernels)
                factor = np.linalg.cholesky(_with_jitter(matrix[self.seen][:, self.seen]))
                explained = (linalg.solve_triangular(factor, matrix[self.seen][:, empty], lower=True) ** 2).sum(axis=0)
                variances[empty] += len(alike) / self.mesh.size * (matrix.diagonal()[empty] - explained)
        return np.maximum(variances, noise)

    def _weights(self, band: ModeBand, modes: np.ndarray, series: np.ndarray) -> np.ndarray:
        """The solution of S_k weights = series, with one step of refinement against the exact S_k."""
        variances = (self.spectra[modes] @ band.loadings)[:, None]
        weights = times(times(series, band.analysis) / variances, band.analysis.T)
        for spectrum, kernel in zip(self.spectra[modes].T, self.kernels):
            if spectrum.any():
                series = series - spectrum[:, None, None] * times(weights, kernel)
        return weights + times(times(series, band.analysis) / variances, band.analysis.T)


def diagonal_in(basis: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """The diagonal of basis' kernel basis."""
    return np.einsum("ti,ti->i", kernel @ basis, basis)


def _summed(weights: np.ndarray, kernels: Sequence[np.ndarray]) -> np.ndarray:
    total = np.zeros_like(kernels[0])
    for index in np.flatnonzero(weights):
        total += weights[index] * kernels[index]
    return total


def _with_jitter(matrix: np.ndarray) -> np.ndarray:
    """The matrix with a tiny jitter on its diagonal, so that rounding cannot break its Cholesky factorisation."""
    return matrix + np.diag(1e-12 * matrix.diagonal())


def _sorted_into_bands(eigenvalues: np.ndarray, dates: int) -> list[np.ndarray]:
    """The area's mean alone, then bands of even width in log eigenvalue; narrower where few dates make them cheap."""
    ratio = 1.5 if dates <= 24 else 2.5 if dates <= 64 else 4.0
    numbers = np.floor(np.log(eigenvalues.max() / eigenvalues[1:]) / np.log(ratio))
    return [np.zeros(1, int), *(1 + np.flatnonzero(numbers == number) for number in np.unique(numbers))]
