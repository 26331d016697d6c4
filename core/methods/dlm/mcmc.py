"""Gibbs sampling of the hyperparameters' posterior, with the split R-hat convergence diagnostic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import expit, logit

from ...model import work
from .domain import Domain
from .inla import PosteriorMode
from .posterior import Posterior, is_small, posteriors
from .prior import Prior
from .scoring import posterior_score

CHAINS = 2
# Near the 0.57 at which Langevin proposals mix fastest.
_TARGET_ACCEPTANCE = 0.55
# Steps of the random walk in a logarithm: across a prior's tail, and within a peak.
_WALK_STEPS = (1.5, 0.4)


class Chains(NamedTuple):
    """`logs` is (chain, draw, hyperparameter), after the burn-in."""

    logs: np.ndarray
    acceptance: float

    @property
    def r_hat(self) -> np.ndarray:
        """Gelman and Rubin's ratio for each hyperparameter, on the chains' halves: near 1 once they have mixed."""
        length = self.logs.shape[1] // 2
        halves = np.concatenate([self.logs[:, :length], self.logs[:, -length:]])
        within = halves.var(axis=1, ddof=1).mean(axis=0)
        between = halves.mean(axis=1).var(axis=0, ddof=1)
        return np.where(within > 1e-20, np.sqrt((length - 1) / length + between / np.maximum(within, 1e-20)), np.inf)


def sample_chains(prior: Prior, domains: Sequence[Domain], mode: PosteriorMode, draws: int, seed: int) -> Chains:
    """Chains that start scattered about the mode and keep `draws` sweeps each, after half as many of burn-in."""

    def run(chain: int) -> Chains:
        return _chain(prior, domains, mode, draws, np.random.default_rng([seed, chain]))

    chains = work.parallel_map(run, range(CHAINS))
    return Chains(np.concatenate([one.logs for one in chains]), float(np.mean([one.acceptance for one in chains])))


class _State(NamedTuple):
    """A state of the chain. `logits` maps each log hyperparameter's bounded interval onto the real line.

    `height` is their log density given the complete cubes, with its `gradient` and approximate `curvature`.
    """

    logits: np.ndarray
    height: float
    gradient: np.ndarray
    curvature: np.ndarray

    @classmethod
    def of(cls, logits: np.ndarray, current: Sequence[Posterior], cubes: Sequence[np.ndarray]) -> _State:
        prior = current[0].covariance.prior
        low, high = prior.bounds
        place = expit(logits)
        slope = (high - low) * place * expit(-logits)
        height = _log_density(current, cubes) + float(np.log(slope).sum())
        gradient, information = posterior_score(current, cubes)
        # The Jacobian term's curvature is at most 1/2; against a bound, that of the whole posterior is about 1.
        curvature = (information + np.diag(prior.precision)) * np.outer(slope, slope) + np.eye(len(logits))
        return cls(logits, height, gradient * slope + 1 - 2 * place, curvature)

    def drift(self, factor: np.ndarray) -> np.ndarray:
        """The whitened gradient. Bounded, or a chain that starts on a steep slope would overshoot for ever."""
        drift = linalg.solve_triangular(factor, self.gradient, lower=True)
        return drift / max(1.0, float(np.linalg.norm(drift)) / (2 * np.sqrt(len(drift)) + 2))


def _chain(
    prior: Prior, domains: Sequence[Domain], mode: PosteriorMode, draws: int, rng: np.random.Generator
) -> Chains:
    """Each sweep draws the gaps given the hyperparameters, then those given the complete cubes.

    The fields stay integrated out: given them, the variances could hardly move. The second draw is two Metropolis
    steps. One moves all hyperparameters by the Langevin proposal x + h H^-1 gradient + sqrt(h (2 - h)) H^-1/2 noise,
    H being the mean curvature; that leaves a normal posterior unchanged for any h up to 1, and the burn-in sets h
    and H. The other is a random walk of each range and of the noise, whose posteriors are far from normal.
    """
    low, high = prior.bounds
    scatter = linalg.solve_triangular(np.linalg.cholesky(mode.information).T, rng.standard_normal(len(low)))
    current = posteriors(
        prior, low + (high - low) * np.clip((mode.logs + scatter - low) / (high - low), 0.002, 0.998), domains
    )
    burn_in, length, curvature = draws // 2, 0.1, np.zeros_like(mode.information)
    kept, accepted = [], 0
    for sweep in range(burn_in + draws):
        cubes = [_with_gaps_drawn(posterior, rng) for posterior in current]
        current = _walk_tails(current, cubes, rng)
        here = _State.of(logit((current[0].covariance.logs - low) / (high - low)), current, cubes)
        if sweep < burn_in:
            curvature += (here.curvature - curvature) * 2 / (sweep + 2)
        factor = np.linalg.cholesky(curvature)
        # Occasional much shorter steps let the chain leave narrow regions, where usual steps are all rejected.
        step = length * rng.choice((1.0, 0.3, 0.05), p=(0.8, 0.15, 0.05))
        noise, width = rng.standard_normal(len(low)), np.sqrt(step * (2 - step))
        move = step * here.drift(factor) + width * noise
        proposal = here.logits + linalg.solve_triangular(factor.T, move)
        proposed = posteriors(prior, low + (high - low) * expit(proposal), domains)
        there = _State.of(proposal, proposed, cubes)
        back = (move + step * there.drift(factor)) / width
        chance = np.exp(min(there.height - here.height + (noise @ noise - back @ back) / 2, 0))
        if rng.random() < chance:
            current = proposed
            accepted += sweep >= burn_in
        if sweep < burn_in:
            length = min(length * np.exp(2 * (chance - _TARGET_ACCEPTANCE) / np.sqrt(sweep + 4)), 1.0)
        else:
            kept.append(current[0].covariance.logs)
    return Chains(np.array(kept)[None], accepted / draws)


def _log_density(current: Sequence[Posterior], cubes: Sequence[np.ndarray]) -> float:
    """The log density of the log hyperparameters given the complete cubes, up to a constant."""
    prior, logs = current[0].covariance.prior, current[0].covariance.logs
    return prior.log_density(logs) + sum(posterior.log_likelihood(cube) for posterior, cube in zip(current, cubes))


def _walk_tails(current: list[Posterior], cubes: Sequence[np.ndarray], rng: np.random.Generator) -> list[Posterior]:
    """A random-walk Metropolis step for each range and for the noise variance.

    The data cannot tell very long ranges apart, nor very small noises, so these keep a long tail of their prior.
    """
    prior, height = current[0].covariance.prior, _log_density(current, cubes)
    for index, one in enumerate(prior.free):
        if one.role not in ("range", "noise"):
            continue
        logs = current[0].covariance.logs.copy()
        logs[index] += rng.choice(_WALK_STEPS) * rng.standard_normal()
        if one.low < np.exp(logs[index]) < one.high:
            proposed = posteriors(prior, logs, [posterior.domain for posterior in current])
            if (other := _log_density(proposed, cubes)) > height - rng.exponential():
                current, height = proposed, other
    return current


def _with_gaps_drawn(posterior: Posterior, rng: np.random.Generator) -> np.ndarray:
    domain = posterior.domain
    if is_small(domain):
        exact = posterior.exactly()
        return exact.mean + np.einsum("pbt,b->pt", exact.errors, rng.standard_normal(exact.errors.shape[1]))[:, None]
    draw = posterior.prior_draws(rng, 1)
    drawn = draw + posterior.complete(domain.values - domain.guessed(draw), 0.02)
    return np.where(domain.missing, drawn, domain.values).astype(float)
