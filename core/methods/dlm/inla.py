"""INLA: the mode of the hyperparameters' posterior, and a few weighted points around it.

The noise is Gaussian, so the Laplace approximation of the latent fields is exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model import work
from .domain import Domain
from .posterior import Posterior, is_small, posteriors
from .prior import Prior
from .scoring import posterior_score

#: Steps taken on the first guess of the gaps, before it is worth drawing them from their posterior.
_ROUGH_STEPS = 3
#: The most steps of Fisher scoring; those on small domains are cheap and free of sampling noise.
_MOST_STEPS, _MOST_EXACT_STEPS = 14, 60


class PosteriorMode(NamedTuple):
    """The mode `logs`, the log posterior's curvature `information`, and the `gains` in it that each step predicted.

    `cubes` are the fitted domains with their gaps filled.
    """

    logs: np.ndarray
    information: np.ndarray
    gains: list[float]
    cubes: list[np.ndarray]


class Points(NamedTuple):
    """Integration points for the hyperparameters' posterior, as rows of `logs`. The weights sum to 1."""

    logs: np.ndarray
    weights: np.ndarray


def find_mode(prior: Prior, domains: Sequence[Domain], seed: int) -> PosteriorMode:
    """The posterior mode, by Fisher scoring on the expected complete-data gradient (the marginal likelihood's).

    That expectation is exact for small domains. For others one draw of the gaps gives it, always from the same random
    numbers, so that the iteration has a fixed point and each solve starts near its solution.
    """
    logs = prior.clip(prior.centre)
    small = all(is_small(domain) for domain in domains)
    observed = sum(np.count_nonzero(~domain.missing) for domain in domains)
    share = observed / sum(domain.values.size for domain in domains)
    cubes = [domain.values for domain in domains]
    rates, last, gains = np.ones(len(logs)), np.zeros(len(logs)), []
    information = np.diag(prior.precision)
    for iteration in range(_MOST_EXACT_STEPS if small else _MOST_STEPS):
        current = posteriors(prior, logs, domains)
        if small:
            cubes = [_exact_moments(posterior) for posterior in current]
        elif iteration >= _ROUGH_STEPS:
            tasks = [
                (*pair, [seed, index], iteration == _ROUGH_STEPS) for index, pair in enumerate(zip(current, cubes))
            ]
            cubes = work.parallel_map(lambda task: _redrawn(*task), tasks)
        gradient, information = posterior_score(current, cubes)
        information = share * information + np.diag(prior.precision)
        step = _bounded_step(prior, logs, gradient, information)
        # The information is approximate, so a hyperparameter that oscillates takes shorter steps.
        rates = np.where(step * last < 0, 0.6 * rates, np.minimum(1.2 * rates, 1))
        logs, last = prior.clip(logs + rates * step), step
        gains.append(float(gradient @ step) / 2)
        if iteration > _ROUGH_STEPS and gains[-1] < max(0.01, 2e-5 * observed):
            break
    return PosteriorMode(logs, information, gains, [cube[:, :1] for cube in cubes])


def _exact_moments(posterior: Posterior) -> np.ndarray:
    exact = posterior.exactly()
    return np.concatenate([exact.mean, exact.errors], axis=1)


def _redrawn(posterior: Posterior, cube: np.ndarray, seed: list[int], first: bool) -> np.ndarray:
    draw = posterior.prior_draws(np.random.default_rng(seed), 1)
    start = cube - (posterior.domain.guessed(draw) if first else draw)
    return np.where(posterior.domain.missing, draw + posterior.complete(start, 0.08), cube)


def _bounded_step(prior: Prior, logs: np.ndarray, gradient: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Newton's step, damped in those hyperparameters that it would move far or out of bounds."""
    limits = np.minimum(1.0, 0.6 / np.sqrt(prior.precision))
    damping = np.zeros(len(logs))
    for _ in range(30):
        inverse = np.linalg.inv(information + np.diag(damping))
        step = inverse @ gradient
        nudged = logs + 1e-3 * step
        far, outside = np.abs(step) > limits, np.abs(prior.clip(nudged) - nudged) > 1e-9
        if not (far | outside).any():
            break
        damping = np.where(outside, 1e12, np.where(far, 2 * damping + 0.5 / inverse.diagonal(), damping))
    return np.clip(step, -limits, limits)


def log_posterior(prior: Prior, logs: np.ndarray, domains: Sequence[Domain]) -> float:
    """The log posterior density of the hyperparameters, up to a constant. The domains must pass `is_small`."""
    return prior.log_density(logs) + sum(one.exactly().log_likelihood for one in posteriors(prior, logs, domains))


def integration_points(prior: Prior, domains: Sequence[Domain], mode: PosteriorMode) -> tuple[Points, np.ndarray]:
    """The mode and the star points of a central composite design, and the curvature at the mode; for small domains.

    The weights are exact for the variances of a normal posterior. Where the posterior is lower than that normal, a
    point's weight is reduced and the difference goes to the mode.
    """

    def gradient(logs: np.ndarray) -> np.ndarray:
        current = posteriors(prior, logs, domains)
        return posterior_score(current, [_exact_moments(posterior) for posterior in current])[0]

    size, nudge = len(mode.logs), 0.01
    slopes = np.array(work.parallel_map(gradient, mode.logs + nudge * np.eye(size)))
    curvature = (gradient(mode.logs) - slopes) / nudge
    # In units of the prior, which bounds the spread where the likelihood is flat or the mode lies on a bound.
    prior_sd = prior.precision**-0.5
    eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2 * np.outer(prior_sd, prior_sd))
    axes = (vectors / np.sqrt(np.maximum(eigenvalues, 1))).T * prior_sd
    radius = 1.1 * np.sqrt(size)
    points = np.vstack([mode.logs, prior.clip(mode.logs + radius * np.vstack([axes, -axes]))])
    heights = np.array(work.parallel_map(lambda logs: log_posterior(prior, logs, domains), points))
    weights = np.exp(np.minimum(heights - heights[0] + radius**2 / 2, 0)) / (2 * radius**2)
    weights[weights < 0.1 / (2 * radius**2)] = 0
    weights[0] = 1 - weights[1:].sum()
    return Points(points[weights > 0], weights[weights > 0]), np.linalg.inv(axes.T @ axes)
