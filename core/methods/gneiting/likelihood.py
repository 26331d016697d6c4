"""Fitting the covariance by weighted pairwise composite likelihood, and choosing its form."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...model import work
from .covariance import Covariance
from .kriging import LEAST_NUGGET
from .pairs import Pairs

SEPARABILITIES = (0.0, 0.5, 1.0)
_SPACE = ("space_range", "space_power")
_TIME = ("time_range", "time_power")
_DIRECTION = ("anisotropy", "azimuth")
# A second range or anisotropy is kept if it removes this share of the misfit. Overlapping pairs overstate the
# evidence so much that AIC alone would accept nearly any addition.
_LEAST_GAIN = 0.1
# Less than this is within what the sampling of pairs gives in an isotropic field.
_LEAST_ANISOTROPY = 1.15


class CovarianceFit(NamedTuple):
    """A fitted model. `misfit` is its deviance from the saturated model, which has a free value at every lag."""

    model: Covariance
    aic: float
    misfit: float


def fit_covariance(pairs: Pairs, fixed: Mapping[str, float]) -> list[CovarianceFit]:
    """The best model for each separability, lowest AIC first, from one channel's `pairs`. `fixed` is kept as given."""
    distances, lags = pairs.distance[pairs.distance > 0], pairs.lag[pairs.lag > 0]
    near, far = (distances.min(), distances.max()) if len(distances) else (1.0, 1.0)
    soon, late = (lags.min(), lags.max()) if len(lags) else (1.0, 1.0)
    bounds = _bounds(near, far, soon, late)

    def fitted(start: Covariance, names: tuple[str, ...]) -> CovarianceFit:
        return _maximise(
            pairs, start._replace(**fixed), {name: bounds.get(name) for name in names if name not in fixed}
        )

    start = Covariance(1.0, 0.05, float(np.sqrt(near * far)), 1.0, float(soon), 1.0, 0.5 if len(lags) else 0.0)
    names = ("sill", "nugget", *(_SPACE if len(distances) else ()), *(_TIME if len(lags) else ()))
    if not pairs.number.any():
        return [CovarianceFit(start._replace(**fixed), float("nan"), 0.0)]
    best = fitted(start, names)
    second = ("long_share", "long_range", *(("long_time_range",) if len(lags) else ()))
    asked = {second: any(name in fixed for name in second), _DIRECTION: "anisotropy" in fixed}
    possible = {
        second: fixed.get("long_share") != 0 and (asked[second] or len(distances) > 8),
        _DIRECTION: fixed.get("anisotropy") != 1 and pairs.down.any() and pairs.across.any(),
    }
    # Either addition can hide the gain of the other, so the second range gets another try after the anisotropy.
    for more in (second, _DIRECTION, second):
        if possible[more] and more[0] not in names:
            guess = _two_ranges(best.model, near, far) if more is second else _anisotropic(best.model, pairs)
            trial = fitted(guess, names + more)
            if asked[more] or (_gains(trial, best) and (more is second or trial.model.anisotropy > _LEAST_ANISOTROPY)):
                best, names = trial, names + more
    if "separability" in fixed or not (len(lags) and len(distances)):
        return [best]
    candidates = [fitted(best.model._replace(separability=value), names) for value in SEPARABILITIES]
    return sorted(candidates, key=lambda candidate: candidate.aic)


def _bounds(near: float, far: float, soon: float, late: float) -> dict[str, tuple[float, float]]:
    """Parameter bounds from the least and greatest distance and time lag; ranges far outside are unidentifiable."""
    return {
        "sill": (0.02, 50.0),
        "nugget": (LEAST_NUGGET, 0.99),
        "space_range": (near / 4, 10 * far),
        "space_power": (0.25, 1.9),
        "time_range": (soon / 100, 100 * late),
        "time_power": (0.25, 2.0),
        "long_share": (0.01, 0.99),
        "long_range": (near, 10 * far),
        "long_time_range": (soon / 100, 100 * late),
        "anisotropy": (1.0, 6.0),
    }


def _two_ranges(model: Covariance, near: float, far: float) -> Covariance:
    """Starting values for two ranges: half of the variance at a short one and half at a long one."""
    model = model._replace(space_range=2 * near, space_power=1.2, nugget=0.02, long_share=0.5)
    return model._replace(long_range=max(far / 3, 4 * near), long_time_range=model.time_range)


def _gains(trial: CovarianceFit, simpler: CovarianceFit) -> bool:
    return trial.aic < simpler.aic and trial.misfit < (1 - _LEAST_GAIN) * simpler.misfit


def _anisotropic(model: Covariance, pairs: Pairs) -> Covariance:
    """Starting values with the longest range in the direction where the variogram is furthest below `model`'s."""
    shortfall = 1 - pairs.semivariance / model.variogram(pairs.down, pairs.across, pairs.lag)
    doubled = np.exp(2j * np.arctan2(pairs.across, -pairs.down))
    weights = pairs.weight * pairs.number * (pairs.lag == 0)
    return model._replace(
        anisotropy=1.3, azimuth=float(np.degrees(np.angle(np.sum(weights * shortfall * doubled))) / 2)
    )


def _maximise(pairs: Pairs, start: Covariance, free: Mapping[str, tuple[float, float] | None]) -> CovarianceFit:
    """Damped Fisher scoring over the `free` parameters: on a log scale within their bounds, or in radians if none.

    The difference and the sum of a Gaussian pair are independent, so that with the variogram v at its lag
    -2 log L = 2 log(2 pi) + log v + (a - b)^2 / 2v + log(2 sill - v) + (a + b)^2 / 2(2 sill - v).
    """
    weights = np.tile(pairs.weight * pairs.number, 2)
    seen = np.maximum(np.hstack([pairs.differences, pairs.sums]) / np.maximum(np.tile(pairs.number, 2), 1e-9), 1e-9)
    low, high = np.array([np.log(bound) if bound else (-np.inf, np.inf) for bound in free.values()]).reshape(-1, 2).T

    def model_at(point: np.ndarray) -> Covariance:
        values = (np.exp(value) if bound else np.degrees(value) for bound, value in zip(free.values(), point))
        return start._replace(**dict(zip(free, values)))

    def log_expected(points: np.ndarray) -> np.ndarray:
        model = model_at(points.T[:, :, None])
        variogram = np.maximum(model.variogram(pairs.down, pairs.across, pairs.lag), 1e-12)
        return np.log(np.hstack([np.atleast_2d(part) for part in (variogram, 2 * model.sill - variogram)]))

    def deviance(logs: np.ndarray) -> np.ndarray:
        return (seen * np.exp(-logs) + logs - np.log(seen) - 1) @ weights

    values = [getattr(start, name) for name in free]
    point = np.clip([np.log(v) if bound else np.radians(v) for v, bound in zip(values, free.values())], low, high)
    misfit = float(deviance(log_expected(point[None]))[0])
    nudges = np.vstack([np.zeros(len(free)), 1e-5 * np.eye(len(free))])
    dampings = 10.0 ** np.arange(-7, 1)[:, None, None] * np.eye(len(free)) * weights.sum()
    for _ in range(40 if free else 0):
        work.checkpoint()
        logs = log_expected(point + nudges)
        slopes = (logs[1:] - logs[0]) / 1e-5
        score = slopes @ (weights * (seen * np.exp(-logs[0]) - 1))
        held = ((point <= low) & (score < 0)) | ((point >= high) & (score > 0))
        slopes[held], score[held] = 0, 0
        steps = np.linalg.solve((slopes * weights) @ slopes.T + dampings, score[None, :, None])[:, :, 0]
        trials = np.clip(point + steps.clip(-1.5, 1.5), low, high)
        misfits = deviance(log_expected(trials))
        gain = misfit - misfits.min()
        if gain > 0:
            point, misfit = trials[misfits.argmin()], float(misfits.min())
        if not gain > 1e-3 * misfit:
            break
    model = Covariance(*map(float, model_at(point)))
    saturated = weights @ (np.log(2 * np.pi * seen) + 1)
    return CovarianceFit(model._replace(azimuth=model.azimuth % 180), float(saturated + misfit + 2 * len(free)), misfit)
