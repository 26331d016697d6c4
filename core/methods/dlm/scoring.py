"""The score (gradient) and Fisher information of the likelihood with respect to the log hyperparameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...model import work
from .covariance import SpectralCovariance, diagonal_in, times
from .posterior import Posterior

#: The step of the finite differences, in a hyperparameter's logarithm.
_NUDGE = 1e-5
_TIME_ROLES = ("duration", "shape", "width")


def posterior_score(posteriors: Sequence[Posterior], cubes: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The log posterior's gradient given each domain's complete cube, and the likelihood's Fisher information."""
    prior, logs = posteriors[0].covariance.prior, posteriors[0].covariance.logs
    scores = work.parallel_map(
        lambda pair: _score(pair[0].covariance, pair[0].moments(pair[1])), zip(posteriors, cubes)
    )
    gradients, informations = zip(*scores)
    return sum(gradients) - prior.precision * (logs - prior.centre), np.sum(informations, axis=0)


def _score(covariance: SpectralCovariance, cubes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of the log likelihood of a complete cube, and its Fisher information.

    The outer products of the batch `cubes` sum to that of the data. For a mode with covariance S, data y and
    w = S^-1 y, the gradient is (w' dS w - trace(S^-1 dS)) / 2. The information, trace(S^-1 dS S^-1 dS) / 2, keeps only
    the diagonal of dS in the band's basis: it sets the length of steps, not where they end.
    """
    terms, slopes, kernels, owners = _derivatives(covariance)
    size = len(covariance.logs)
    gradient, information = np.zeros(size), np.zeros((size, size))
    spectra = covariance.mesh.transform(cubes)
    shared = len(covariance.kernels)
    for band in covariance.bands:
        work.checkpoint()
        inverse = 1 / band.variances.astype(float)
        weights = times(times(spectra[band.modes].astype(float), band.analysis) * inverse[:, None], band.analysis.T)
        own = [diagonal_in(band.analysis, kernel) for kernel in kernels[shared:]]
        loadings = np.vstack([band.loadings, *own])
        slope = slopes[band.modes]
        excess = -inverse @ loadings.T
        for index, kernel in enumerate(kernels):
            if slope[:, terms == index].any():
                excess[:, index] += np.einsum("kbt,kbt->k", times(weights, kernel), weights)
        gradient += 0.5 * np.einsum("kp,kp->p", slope, excess[:, terms]) @ owners
        # Neighbouring modes are alike, so a few dozen of them stand for a band.
        some = np.argsort(covariance.eigenvalues[band.modes])[:: 1 + len(band.modes) // 64]
        relative = (slope[some, None] * inverse[some, :, None] * loadings[terms].T).reshape(-1, len(terms)) @ owners
        information += 0.5 * len(band.modes) / len(some) * relative.T @ relative
    return gradient, information


def _derivatives(covariance: SpectralCovariance) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], np.ndarray]:
    """The derivatives of the covariance as sums of parts, each (a spatial spectrum) x (a temporal kernel).

    Returns each part's index in the list of kernels, the spectra (mode, part), that list, and a matrix (part,
    hyperparameter) that sums the parts of each derivative.
    """
    prior, mesh, seen = covariance.prior, covariance.mesh, covariance.seen
    kernels = list(covariance.kernels)
    domains = []
    for index, one in enumerate(prior.free):
        logs = covariance.logs + _NUDGE * (np.arange(len(prior.free)) == index)
        eigenvalues = prior.eigenvalues(logs, mesh) if one.role == "stretch" else covariance.eigenvalues
        for term in prior.fields if one.term == "space" else (one.term,):
            number = prior.terms.index(term)
            spectrum = covariance.spectra[:, number]
            if one.role in _TIME_ROLES:
                kernels.append((prior.kernel(term, logs, covariance.days)[seen][:, seen] - kernels[number]) / _NUDGE)
                domains.append((len(kernels) - 1, spectrum, index))
            else:
                domains.append((number, (prior.spectrum(term, logs, mesh, eigenvalues) - spectrum) / _NUDGE, index))
    terms, slopes, owners = zip(*domains)
    return np.array(terms), np.stack(slopes, axis=1), kernels, np.eye(len(prior.free))[list(owners)]
