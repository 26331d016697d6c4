"""Maximum likelihood of all the model's parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model import work
from .model import Parameters, ProfileLikelihood, SiteSeries, SufficientStatistics, gather, profile

# The step of the finite differences in a logarithm, and the limit of each of the two searches.
_NUDGE, _MOST_ITERATIONS = 1e-4, 40


class Estimate(NamedTuple):
    """A fit. `profile` holds the coefficients, and `climb` the best log likelihood after each outer evaluation."""

    model: Parameters
    profile: ProfileLikelihood
    climb: list[float]
    converged: bool


def estimate(
    data: Sequence[SiteSeries], range_km: float | None = None, initial_variance: float | None = None
) -> Estimate:
    """Maximum likelihood from independent stretches of data, with z scaled to about 1. A given `range_km` is kept.

    The coefficients have a closed form. The range and the nugget's share need new factorisations, so they are
    searched in an outer loop, and the sill and the states' dynamics in a cheap inner one. At the inner optimum its
    parameters do not enter the outer gradient. All are searched as logarithms.
    """
    from scipy.optimize import minimize

    states = data[0].states
    values = max(sum(np.isfinite(part.columns[..., 0]).sum() for part in data), 1)
    outer_start, outer_bounds = _outer_space(data, range_km)
    inner, inner_bounds = _inner_space(states)
    # Rough standard errors: in those units the inner search takes few steps.
    errors = np.sqrt([2 / values] + [4 / sum(len(part.steps) for part in data)] * 2 * states)
    visited: list[tuple[float, np.ndarray, np.ndarray]] = []

    @lru_cache(maxsize=4)
    def evidence(*outer: float) -> list[SufficientStatistics]:
        return [gather(part, *np.exp(outer)) for part in data]

    def loss(inner: np.ndarray, outer: np.ndarray) -> float:
        work.checkpoint()
        return -profile(evidence(*outer), _parameters(outer, inner, initial_variance)).log_likelihood

    def outer_loss(outer: np.ndarray) -> tuple[float, np.ndarray]:
        nudged = outer + _NUDGE * np.eye(2)
        work.parallel_map(lambda point: evidence(*point), [outer, *nudged])
        start = min(visited, key=lambda entry: entry[0])[2] if visited else inner
        best = minimize(
            lambda scaled: loss(scaled * errors, outer),
            start / errors,
            method="L-BFGS-B",
            bounds=inner_bounds / errors[:, None],
            options={"eps": 1e-5, "ftol": 1e-9, "gtol": 0.01, "maxiter": _MOST_ITERATIONS},
        )
        visited.append((best.fun, outer.copy(), best.x * errors))
        gradient = np.array([loss(best.x * errors, point) - best.fun for point in nudged]) / _NUDGE
        return best.fun / values, gradient / values

    limits = {"ftol": 1e-7, "gtol": 2e-5, "maxfun": _MOST_ITERATIONS}
    result = minimize(outer_loss, outer_start, (), "L-BFGS-B", True, bounds=outer_bounds, options=limits)
    _, outer, inner = min(visited, key=lambda entry: entry[0])
    climb = np.maximum.accumulate([-entry[0] for entry in visited]).tolist()
    fitted = _parameters(outer, inner, initial_variance)
    # Status 1 is the limit on iterations; 2 only says that rounding hides any further gain.
    return Estimate(fitted, profile(evidence(*outer), fitted), climb, result.status != 1)


def _outer_space(data: Sequence[SiteSeries], range_km: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The start and the bounds of the range and of the nugget over the sill."""
    distances = np.concatenate([part.distances.ravel() for part in data])
    apart = distances[distances > 0] if distances.any() else np.ones(1)
    least, start, most = (range_km,) * 3 if range_km else (apart.min() / 2, apart.mean() / 2, 5 * apart.max())
    return np.log([start, 0.1]), np.log([(least, most), (1e-3, 1e2)])


def _inner_space(states: int) -> tuple[np.ndarray, np.ndarray]:
    """The log start and bounds of the sill, and of each state's e-folding time in steps and stationary variance."""
    # A pattern that nearly averages out within the sites could, unbounded, be blown up at the pixels.
    bounds = [(1e-6, 1e3)] + [(0.1, 1e3)] * states + [(1e-6, 1e5)] + [(1e-6, 4)] * (states - 1)
    return np.log([0.5] + [2.0] * states + [1.0] + [0.1] * (states - 1)), np.log(bounds)


def _parameters(outer: np.ndarray, inner: np.ndarray, initial_variance: float | None) -> Parameters:
    (reach, ratio), sill, (memory, steady) = np.exp(outer), np.exp(inner[0]), np.exp(inner[1:]).reshape(2, -1)
    transition = np.exp(-1 / memory)
    return Parameters(reach, sill, ratio * sill, transition, steady * (1 - transition**2), initial_variance)


def refit_coefficients(data: Sequence[SiteSeries], like: Estimate) -> Estimate:
    """Refit only the coefficients, on other data of the same scale, under the covariances of `like`."""
    model = like.model
    return like._replace(
        profile=profile([gather(part, model.range, model.nugget / model.sill) for part in data], model)
    )
