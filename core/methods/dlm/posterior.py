"""The posterior of a domain's missing cells at given hyperparameters.

With Q the precision of the complete cube, the missing cells m given the observed o are normal with precision Q_mm and
mean -Q_mm^-1 Q_mo y_o. Cubes are (pixel, batch, date).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...model import work
from .covariance import SpectralCovariance
from .domain import Domain
from .preconditioner import Preconditioner
from .prior import Prior

#: The most conjugate gradient iterations. It limits the time on very smooth series with persistent gaps.
_MOST_ITERATIONS = 120
#: Q_mm is formed and factored while the missing cells times all cells stay below this.
_EXACT_WORK = 500_000


def is_small(domain: Domain) -> bool:
    """Whether `Posterior.exactly` is affordable."""
    return np.count_nonzero(domain.depth) * domain.depth.size <= _EXACT_WORK


class Exact(NamedTuple):
    """The exact posterior. `errors` is a batch of cubes whose outer products sum to its covariance."""

    mean: np.ndarray
    errors: np.ndarray
    log_likelihood: float


class Posterior:
    """The posterior of a domain. The coefficients of its covariates X have N(0, 1) priors and are integrated out.

    That makes the covariance S + X X', and by Woodbury's identity Q = S^-1 - U (I + X' U)^-1 U', with U = S^-1 X.
    """

    def __init__(self, covariance: SpectralCovariance, domain: Domain) -> None:
        self.covariance = covariance = covariance.with_shocks(domain.shocks)
        self.domain = domain
        count = len(domain.columns)
        dtype = np.float64 if domain.values.size < 100_000 else np.float32
        self._responses = np.empty((count, domain.values.size), dtype)
        gram = np.eye(count)
        for index, unit in enumerate(np.eye(count)):
            work.checkpoint()
            column = self.effect(unit[:, None].astype(dtype))[..., domain.seen]
            self._responses[index] = covariance.solve(column).ravel()
            gram[index, : index + 1] += self._responses[: index + 1] @ column.ravel()
        gram = np.tril(gram) + np.tril(gram, -1).T
        eigenvalues, vectors = np.linalg.eigh(gram) if count else (np.ones(0), gram)
        # Rounding can push the eigenvalues of collinear covariates below the prior's 1.
        eigenvalues = np.maximum(eigenvalues, max(1.0, 100 * np.finfo(dtype).eps * eigenvalues.max(initial=0)))
        self._log_determinant = float(np.log(eigenvalues).sum())
        self._coefficient_root = vectors / np.sqrt(eigenvalues)
        self.coefficient_covariance = self._coefficient_root @ self._coefficient_root.T

    def effect(self, coefficients: np.ndarray) -> np.ndarray:
        """X times `coefficients` (covariate, batch), on all of the piece's dates."""
        domain = self.domain
        total = np.zeros((domain.mesh.size, coefficients.shape[1], len(domain.days)), coefficients.dtype)
        for (pattern, wave), weights in zip(domain.columns, coefficients):
            if weights.any():
                total += pattern * (weights[:, None] * wave)
        return total

    def _projections(self, cubes: np.ndarray) -> np.ndarray:
        return self._responses @ cubes.swapaxes(0, 1).reshape(cubes.shape[1], -1).T

    def coefficients(self, cubes: np.ndarray) -> np.ndarray:
        """The posterior mean (covariate, batch) of the covariates' coefficients, given complete cubes."""
        return (self.coefficient_covariance @ self._projections(cubes)).astype(cubes.dtype)

    def unexplained(self, cubes: np.ndarray) -> np.ndarray:
        """Complete cubes less the covariates' effect."""
        return cubes - self.effect(self.coefficients(cubes))[..., self.domain.seen] if self.domain.columns else cubes

    def moments(self, cubes: np.ndarray) -> np.ndarray:
        """A batch of cubes whose outer products sum to the posterior mean of r r', where r = `cubes` - X b."""
        if not self.domain.columns:
            return cubes
        errors = self.effect(self._coefficient_root.astype(cubes.dtype))[..., self.domain.seen]
        return np.concatenate([self.unexplained(cubes), errors], axis=1)

    def solve(self, cubes: np.ndarray) -> np.ndarray:
        """Q times `cubes`."""
        result = self.covariance.solve(cubes)
        if self.domain.columns:
            explained = self.coefficients(cubes).T @ self._responses
            result -= explained.reshape(cubes.shape[1], len(cubes), -1).swapaxes(0, 1)
        return result

    def log_likelihood(self, cube: np.ndarray) -> float:
        """The log likelihood of one complete cube, with the coefficients integrated out."""
        penalty = float((self.coefficients(cube) ** 2).sum()) if self.domain.columns else 0.0
        return self.covariance.log_likelihood(self.unexplained(cube)) - (penalty + self._log_determinant) / 2

    def prior_draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        pixels, _, dates = self.domain.values.shape
        draws = self.covariance.draw(rng.standard_normal((pixels, count, dates), dtype=np.float32))
        if self.domain.columns:
            coefficients = rng.standard_normal((len(self.domain.columns), count), dtype=np.float32)
            draws += self.effect(coefficients)[..., self.domain.seen]
        return draws

    def errors(self, rng: np.random.Generator, count: int, tolerance: float, pixels: np.ndarray) -> np.ndarray:
        """Draws of the missing cells less their posterior mean, by conditional simulation from prior draws."""
        draws = self.prior_draws(rng, count)
        draws -= self.complete(self.domain.guessed(draws), tolerance, pixels)
        return draws

    @cached_property
    def _precondition(self) -> Preconditioner:
        return Preconditioner(self.covariance, self.domain.depth)

    def complete(self, cubes: np.ndarray, tolerance: float, pixels: np.ndarray | None = None) -> np.ndarray:
        """`cubes` with the posterior mean in the missing cells, by conjugate gradients from the values now there.

        The iteration ends once its last three steps, or its last quarter if that is more, together move those cells by
        a root mean square under `tolerance`. Only `pixels` count in that, by default those that some date sees.
        """
        cubes, missing = cubes.copy(), self.domain.missing
        pixels = ~missing.all(axis=(1, 2)) | (cubes.shape[2] == 1) if pixels is None else pixels
        count = np.count_nonzero(missing[pixels]) * cubes.shape[1]
        if not missing.any():
            return cubes
        residual = -self.solve(cubes) * missing
        direction = np.zeros_like(cubes)
        previous, moves = np.inf, []
        for _ in range(_MOST_ITERATIONS):
            work.checkpoint()
            response = self._precondition(residual)
            product = float(np.vdot(residual, response))
            direction *= product / previous
            direction += response
            response = self.solve(direction)
            response *= missing
            curvature = float(np.vdot(direction, response))
            if min(product, curvature) < 1e-25:
                break
            length, previous = product / curvature, product
            response *= length
            residual -= response
            cubes += np.multiply(direction, length, out=response)
            moves.append(length * np.sqrt(np.einsum("pbt,pbt->p", direction, direction) @ pixels / max(count, 1)))
            if len(moves) >= 3 and sum(moves[-max(3, len(moves) // 4) :]) < tolerance:
                break
        return cubes

    def exactly(self) -> Exact:
        """The exact posterior, by factoring Q_mm, and the marginal likelihood p(y_o) = p(y_o, mean) / p(mean | y_o)."""
        missing = self.domain.missing
        pixels, _, dates = np.nonzero(missing)
        count = len(pixels)
        mean = np.where(missing, 0, self.domain.values).astype(float)
        errors = np.zeros((len(mean), count, mean.shape[2]))
        if not count:
            return Exact(mean, errors, self.log_likelihood(mean))
        errors[pixels, np.arange(count), dates] = 1
        precision = self.solve(errors)[pixels, :, dates]
        factor = np.linalg.cholesky(precision + np.diag(1e-11 * precision.diagonal()))
        mean[missing] = -linalg.cho_solve((factor, True), self.solve(mean)[missing])
        errors[pixels, :, dates] = linalg.solve_triangular(factor, np.eye(count), lower=True).T
        log_peak = np.log(factor.diagonal()).sum() - 0.5 * count * np.log(2 * np.pi)
        return Exact(mean, errors, self.log_likelihood(mean) - float(log_peak))


def posteriors(prior: Prior, logs: np.ndarray, domains: Sequence[Domain]) -> list[Posterior]:
    """The `Posterior` of each domain. Those on the same dates and mesh share their covariance, the costly part."""
    shared: dict[tuple[object, ...], SpectralCovariance] = {}
    found = []
    for domain in domains:
        key = (domain.mesh.shape, domain.mesh.spacing, domain.days.tobytes(), domain.seen.tobytes())
        if key not in shared:
            shared[key] = SpectralCovariance(prior, logs, domain.mesh, domain.days, domain.seen)
        found.append(Posterior(shared[key], domain))
    return found
