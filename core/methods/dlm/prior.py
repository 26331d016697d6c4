"""The model's terms, their covariances in space and in time, and the priors of their hyperparameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...model.dates.timeline import YEAR
from .mesh import Mesh

#: A field's power is its spectral density at this eigenvalue, a wave of 11 pixels. Unlike its variance, that is
#: nearly independent of its range and smoothness in the posterior, which makes the search for the mode easy.
_PIVOT = 0.3
#: Prior variance of the intercept and of the linear trend over the series, in the model's units.
_VAGUE = 1e4


class Hyperparameter(NamedTuple):
    """A positive quantity of a term. Its logarithm has a normal prior about log `median`, cut at `low` and `high`."""

    term: str
    role: str
    median: float
    log_sd: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Prior:
    """The covariance of the series, a sum over terms of (covariance in space) x (covariance in time).

    Each of `fields` is a Matern field that sums to zero over the area, each of `uniform` has one value for the whole
    area, and "fixed" and "noise" are always there.
    Values are in units of the series' typical anomaly, lengths in pixels, and `step` and `period` in
    days. `logs` is a vector of the logarithms of `free`; `given` holds hyperparameters that are not estimated.
    """

    fields: tuple[str, ...]
    uniform: tuple[str, ...]
    step: float
    period: float
    free: tuple[Hyperparameter, ...]
    given: Mapping[tuple[str, str], float]

    @classmethod
    def of(
        cls,
        fields: Sequence[str],
        uniform: Sequence[str],
        step: float,
        period: float,
        given: Mapping[str, float],
    ) -> Prior:
        """`given` fixes a role, such as "range", in all terms that have it."""
        every = _hyperparameters(fields, uniform, period / step)
        free = tuple(one for one in every if one.role not in given)
        fixed = {(one.term, one.role): given[one.role] for one in every if one.role in given}
        return cls(tuple(fields), tuple(uniform), step, period, free, fixed)

    @cached_property
    def terms(self) -> tuple[str, ...]:
        return (*dict.fromkeys((*self.fields, *self.uniform)), "fixed", "noise")

    @property
    def centre(self) -> np.ndarray:
        return np.log([one.median for one in self.free])

    @property
    def precision(self) -> np.ndarray:
        return np.array([one.log_sd**-2.0 for one in self.free])

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.log([one.low for one in self.free]), np.log([one.high for one in self.free])

    def clip(self, logs: np.ndarray) -> np.ndarray:
        return np.clip(logs, *self.bounds)

    def log_density(self, logs: np.ndarray) -> float:
        """The log prior density of `logs`, up to a constant."""
        return float(-0.5 * self.precision @ (logs - self.centre) ** 2)

    @cached_property
    def _names(self) -> list[tuple[str, str]]:
        return [(one.term, one.role) for one in self.free]

    def values(self, logs: np.ndarray) -> dict[tuple[str, str], float]:
        return {**self.given, **dict(zip(self._names, np.exp(logs).tolist()))}

    def kernel(self, term: str, logs: np.ndarray, days: np.ndarray) -> np.ndarray:
        """The term's covariance between the dates, apart from its spatial factor."""
        values = self.values(logs)
        lags, places = _distinct_lags(days.astype(float).tobytes())
        if term == "level":
            return np.ones(places.shape)
        if term == "trend":
            return _random_walk((lags / self.step)[places])
        if term == "season":
            return _cyclic_walk(lags / self.period)[places]
        if term == "year":
            cycles = cycle_numbers(days, self.period)
            return _random_walk(np.abs(cycles[:, None] - cycles))
        if term == "spell":
            return _fading((lags / (self.step * values[term, "duration"])) ** values[term, "shape"])[places]
        if term == "drift":
            out_of_phase = (np.sin(np.pi * lags / self.period) / values[term, "width"]) ** 2
            return _fading(out_of_phase + lags / (self.step * values[term, "duration"]))[places]
        if term == "fixed":
            time = (days - days.mean()) / max(np.ptp(days), self.step)
            return 1 + np.outer(time, time) * ("trend" in self.uniform)
        return np.eye(len(days))

    def eigenvalues(self, logs: np.ndarray, mesh: Mesh) -> np.ndarray:
        return mesh.eigenvalues(self.values(logs).get(("space", "stretch"), 1.0))

    def spectrum(self, term: str, logs: np.ndarray, mesh: Mesh, eigenvalues: np.ndarray) -> np.ndarray:
        """The term's variance in the modes with these `eigenvalues`; the mode of eigenvalue 0 is the area's mean."""
        values = self.values(logs)
        if term == "noise":
            return np.full(len(eigenvalues), values[term, "noise"])
        spectrum = np.zeros(len(eigenvalues))
        if term in self.fields:
            pixel_area = mesh.spacing[0] * mesh.spacing[1]
            spectrum += _matern(values, term, eigenvalues) / pixel_area
            if pixel_area > 2:
                # Every n-th pixel still carries the detail between them, as if it were noise.
                coarse = _mean_over_modes(values, term, mesh.spacing) / pixel_area
                spectrum += max(_mean_over_modes(values, term, (1.0, 1.0)) - coarse, 0)
            spectrum[eigenvalues == 0] = 0
        if term in self.uniform or term == "fixed":
            spectrum[eigenvalues == 0] = mesh.size * values.get((term, "uniform"), _VAGUE)
        return spectrum


def cycle_numbers(days: np.ndarray, period: float) -> np.ndarray:
    """Which year, day or other cycle each date falls in."""
    if period == YEAR:
        return np.floor(days).astype(np.int64).astype("datetime64[D]").astype("datetime64[Y]").astype(float)
    return np.floor(days / period + 1e-9)


@lru_cache(maxsize=4)
def _distinct_lags(days: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The lags that occur between the dates, and which each pair has. They are few, so kernels cost little."""
    times = np.frombuffer(days)
    lags, places = np.unique(np.abs(times[:, None] - times).ravel(), return_inverse=True)
    return lags, places.reshape(len(times), -1)


def _fading(exponents: np.ndarray) -> np.ndarray:
    """exp(-exponents), kept clear of subnormal numbers, which slow matrix products a hundredfold."""
    return np.exp(-np.minimum(exponents, 40))


def _random_walk(lags: np.ndarray) -> np.ndarray:
    """Covariance of a walk with unit variance per unit of lag, constrained to sum to zero over the dates."""
    means = lags.mean(axis=0)
    return (means[:, None] + means - means.mean() - lags) / 2


def _cyclic_walk(lags: np.ndarray) -> np.ndarray:
    """Correlation of a walk that returns to its start after a lag of 1, constrained to average zero over the cycle."""
    phase = lags % 1
    return 1 - 6 * phase * (1 - phase)


def _matern(values: Mapping[tuple[str, str], float], term: str, eigenvalues: np.ndarray) -> np.ndarray:
    """The spectrum of x in (kappa^2 - Laplacian)^(alpha / 2) x = white noise, with range = sqrt(8) / kappa.

    The sensor sees x through a Gaussian footprint. Left out, its blur would decide every field's smoothness.
    """
    kappa2 = 8 / values[term, "range"] ** 2
    blur = _fading(values["space", "blur"] ** 2 * (eigenvalues - _PIVOT))
    return values[term, "power"] * blur * ((kappa2 + _PIVOT) / (kappa2 + eigenvalues)) ** values[term, "alpha"]


def _mean_over_modes(values: Mapping[tuple[str, str], float], term: str, spacing: tuple[float, float]) -> float:
    """The mean of the spectrum on an infinite grid, by a midpoint rule with denser nodes at low frequencies."""
    nodes = (np.arange(48) + 0.5) / 48
    weights = nodes**2 / (nodes**2).sum()
    stretch = values.get(("space", "stretch"), 1.0)
    down, across = ((2 * np.sin(np.pi * nodes**3 / 2) / step) ** 2 for step in spacing)
    return float(weights @ _matern(values, term, down[:, None] / stretch + across * stretch) @ weights)


def _hyperparameters(fields: Sequence[str], uniform: Sequence[str], cycle: float) -> list[Hyperparameter]:
    """The hyperparameters of these terms, with their priors. `cycle` is the number of time steps in a period."""
    sizes = {"level": 3.0, "trend": 0.003, "season": 0.3, "year": 0.03, "spell": 0.3, "drift": 0.1}
    sizes.update(weather=1.0, shock=1.0)
    found = [Hyperparameter("noise", "noise", 0.03, 3.0, 2e-3, 1e3)]
    for term in fields:
        found += [
            Hyperparameter(term, "power", sizes[term], 3.0, 1e-8, 1e6),
            Hyperparameter(term, "range", 60.0 if term == "weather" else 20.0, 1.5, 0.7, 2000.0),
            Hyperparameter(term, "alpha", 1.5, 0.3, 0.8, 3.5),
        ]
    found += [Hyperparameter(term, "uniform", 3 * sizes[term], 3.0, 1e-8, 1e6) for term in uniform]
    if fields:
        found.append(Hyperparameter("space", "stretch", 1.0, 0.5, 0.25, 4.0))
        found.append(Hyperparameter("space", "blur", 0.4, 0.7, 0.03, 1.5))
    if "spell" in (*fields, *uniform):
        found += [
            Hyperparameter("spell", "duration", 4.0, 1.0, 0.5, 500.0),
            Hyperparameter("spell", "shape", 1.2, 0.3, 0.5, 1.95),
        ]
    if "drift" in (*fields, *uniform):
        found += [
            Hyperparameter("drift", "duration", 3 * cycle, 1.0, 0.3 * cycle, 100 * cycle),
            Hyperparameter("drift", "width", 0.7, 0.7, 0.1, 3.0),
        ]
    return found
