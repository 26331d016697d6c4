"""FFBS (forward filtering, backward sampling): a structural time series model, fitted by maximum likelihood.

value = the pixel's mean + a slow level + a cycle that drifts + short-lived departures + noise
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model import work
from ...model.dates.seasons import phases_per_cycle
from ...model.dates.timeline import Timeline
from ...model.findings import Chart, Curve, Finding, Table
from ...numerics import robust
from ...numerics.kalman import System, kalman_filter, kalman_smoother, simulate
from .base import CurveFitter, HeldOutBatch, SeriesBatch, Smoothed

# Four harmonics follow a green-up of six weeks, or a sunrise.
_HARMONICS = 4
# Enough values for eight parameters.
_FIT_CELLS = 24_000
# The parameters are logarithms of these variances and memories (e-folding times in days), in this order. `_FADE` is
# each harmonic's variance over that of the one before.
_NOISE, _SHORT, _SHORT_MEMORY, _LEVEL, _LEVEL_MEMORY, _CYCLE, _CYCLE_MEMORY, _FADE = range(8)
# A wide normal prior on the logarithms settles those that a short series says nothing about.
_PRIOR_SD = 3.0
# The step of the finite differences in a logarithm, and the most iterations of Fisher scoring.
_NUDGE, _MOST_STEPS = 1e-4, 25
# The degrees of freedom of the Student's t that lets some dates be noisier than others, and the rounds that fit it.
_FREEDOM, _ROUNDS = 4, 3
# A pixel's variance scale is shrunk towards the sample's, which has the weight of this many values.
_PRIOR_VALUES = 10


class Structural(CurveFitter):
    """`period` (days) and `harmonics` shape the cycle. With `draws`, the curve is the mean of that many posterior
    draws; with 0 it is the posterior mean itself."""

    holds_ends = False
    chunk_cells, chunk_series = 300_000, 2000

    def __init__(
        self, period: float | None = None, harmonics: int | None = None, draws: int = 0, seed: int = 0
    ) -> None:
        self._given = period, harmonics
        self.period, self.harmonics = period or 1.0, 0
        self.draws, self.seed = draws, seed
        self.parameters = np.zeros(_LEVEL_MEMORY + 1)
        self.mean_variance = 100.0
        #: Factors on the noise variance: by day for the dates in the sample, and one for all other dates.
        self.date_noise: dict[float, float] = {}
        self.usual_noise = 1.0
        self.log_likelihoods: list[float] = []

    def system(self, days: np.ndarray, parameters: np.ndarray) -> System:
        """The state-space systems on `days`, one for each column of log `parameters`."""
        value = np.exp(parameters)
        ones = np.ones(len(days))
        states = [
            (ones, np.full_like(value[0], self.mean_variance), 0 * value[0]),
            (ones, value[_LEVEL], 1 / value[_LEVEL_MEMORY]),
            (ones, value[_SHORT], 1 / value[_SHORT_MEMORY]),
        ]
        for harmonic in range(self.harmonics):
            angle = 2 * np.pi * (harmonic + 1) * (days / self.period % 1)
            variance = value[_CYCLE] * value[_FADE] ** harmonic
            states += [(wave(angle), variance, 1 / value[_CYCLE_MEMORY]) for wave in (np.cos, np.sin)]
        loadings, variances, rates = (np.array(column) for column in zip(*states))
        noise = np.outer([self.date_noise.get(day, self.usual_noise) for day in days.tolist()], value[_NOISE])
        return System(loadings.T.copy(), variances[..., None], rates[..., None], noise[..., None])

    def fit(self, timeline: Timeline, batches: Sequence[SeriesBatch], trials: Sequence[HeldOutBatch]) -> None:
        given, harmonics = self._given
        period = given or timeline.period
        self.period, self.harmonics = period or 1.0, 0
        if period and harmonics is not None:
            self.harmonics = harmonics
        elif given:
            self.harmonics = int(np.clip((phases_per_cycle(timeline, given) - 0.5) / 2, 1, _HARMONICS))
        elif period and timeline.span > 0.75 * period:
            self.harmonics = int(min(_HARMONICS, (period / timeline.step - 0.5) / 2))
        thinning = -(-sum(batch.values.size for batch in batches) // _FIT_CELLS)
        batches = [SeriesBatch(days, values[:, ::thinning]) for days, values in batches]
        total = max(float(np.nanmean(np.concatenate([batch.values.ravel() for batch in batches]) ** 2)), 0.1)
        self.mean_variance = 100 * total
        start = [0.1, total / 4, 2 * timeline.step, total / 4, 40 * timeline.step]
        if self.harmonics:
            start += [total / 2, 20 * self.period, 0.25]
        self.parameters, self.date_noise, self.usual_noise = np.log(start), {}, 1.0
        self.log_likelihoods = []
        self.parameters = self._maximise(batches, np.log(start))
        for _ in range(_ROUNDS):
            if self._weigh_dates(batches) < 0.3:
                break
            self.parameters = self._maximise(batches, np.log(start))

    def _weigh_dates(self, batches: Sequence[SeriesBatch]) -> float:
        """Give hazy dates more noise, so that they sway neither the curves nor the parameters.

        An EM step for Student's t sets a date's factor to (freedom + E[noise^2] / variance) / (freedom + 1).
        Returns the largest change in a factor's logarithm.
        """
        before = self.date_noise.copy()
        for days, values in [*batches] * 2:
            system = self.system(days, self.parameters[:, None])
            mean, variance, _ = kalman_smoother(system, days, values)
            squares = robust.mean((values - mean) ** 2 + variance - system.noise[:, 0]) / np.exp(
                self.parameters[_NOISE]
            )
            seen = np.isfinite(squares)
            self.date_noise.update(zip(days[seen].tolist(), ((_FREEDOM + squares[seen]) / (_FREEDOM + 1)).tolist()))
        self.usual_noise = float(np.mean(list(self.date_noise.values())))
        return max(abs(np.log(factor / before.get(day, 1))) for day, factor in self.date_noise.items())

    def _score(self, batches: Sequence[SeriesBatch], parameters: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log likelihood, its gradient and Fisher's information, from the forecast errors v and variances F:

        gradient = sum of (v^2 / F - 1) dlogF / 2 - v dv / F;  information = sum of dlogF dlogF' / 2 + dv dv' / F
        """
        count = len(parameters)
        nudged = parameters[:, None] + _NUDGE * np.eye(count, count + 1, 1)

        def forecast(batch: SeriesBatch) -> tuple[np.ndarray, np.ndarray]:
            known = np.isfinite(batch.values)
            mean, variance, _ = kalman_filter(self.system(batch.days, nudged), *batch)
            return batch.values[known] - mean.swapaxes(0, 1)[:, known], variance.swapaxes(0, 1)[:, known]

        errors, variances = (np.hstack(parts) for parts in zip(*work.parallel_map(forecast, batches)))
        standard = errors[0] / np.sqrt(variances[0])
        by_error = (errors[1:] - errors[0]) / np.sqrt(variances[0]) / _NUDGE
        by_variance = np.log(variances[1:] / variances[0]) / _NUDGE
        return (
            -0.5 * float(np.sum(np.log(2 * np.pi * variances[0]) + standard**2)),
            by_variance @ (standard**2 - 1) / 2 - by_error @ standard,
            by_variance @ by_variance.T / 2 + by_error @ by_error.T,
        )

    def _maximise(self, batches: Sequence[SeriesBatch], start: np.ndarray) -> np.ndarray:
        """Fisher scoring in a trust region that shrinks whenever a step fails. The prior is centred on `start`."""
        identity = np.eye(len(start))
        values = sum(np.isfinite(batch.values).sum() for batch in batches)
        best, best_value, trial, radius = self.parameters, -np.inf, self.parameters, 1.5
        for _ in range(_MOST_STEPS):
            likelihood, new_gradient, new_information = self._score(batches, trial)
            value = likelihood - np.sum((trial - start) ** 2) / (2 * _PRIOR_SD**2)
            if value > best_value:
                best, best_value = trial, value
                gradient = new_gradient - (trial - start) / _PRIOR_SD**2
                information = new_information + identity / _PRIOR_SD**2
                self.log_likelihoods.append(likelihood)
            else:
                radius = np.abs(trial - best).max() / 3
            damping = 0.0
            while np.abs(step := np.linalg.solve(information + damping * identity, gradient)).max() > radius:
                damping = 2 * damping + 0.1
            if gradient @ step < 0.05 + 1e-4 * values:
                break
            # Constant series would drive the variances to nothing.
            trial = np.clip(best + step, start - 9, start + 9)
        return best

    def smooth(self, days: np.ndarray, values: np.ndarray) -> Smoothed:
        system = self.system(days, self.parameters[:, None])
        mean, variance, surprises = kalman_smoother(system, days, values)
        scale = (np.nansum(surprises, axis=0) + _PRIOR_VALUES) / (np.isfinite(values).sum(axis=0) - 1 + _PRIOR_VALUES)
        if self.draws:
            # Simulation smoother: a simulated signal less its smoothed value is distributed as a backward sample less
            # the posterior mean. The mean of n such draws is distributed as one draw over sqrt(n).
            rng = np.random.default_rng([self.seed, zlib.crc32(np.nan_to_num(values).tobytes())])
            signal, measured = simulate(system, days, values.shape[1], rng)
            smoothed = kalman_smoother(system, days, np.where(np.isnan(values), np.nan, measured))[0]
            mean += (signal - smoothed) * np.sqrt(scale / self.draws)
            variance += (variance - system.noise[:, 0]) / self.draws
        return Smoothed(mean, variance * scale)

    def settings(self) -> list[tuple[str, Any]]:
        return [("Period (days)", self.period if self.harmonics else None), ("Harmonics", self.harmonics)]

    def describe(self) -> list[Finding]:
        value = np.exp(self.parameters)
        parts = [("Level", value[_LEVEL], value[_LEVEL_MEMORY]), ("Departures", value[_SHORT], value[_SHORT_MEMORY])]
        if self.harmonics:
            parts.append(
                ("Cycle", value[_CYCLE] * np.sum(value[_FADE] ** np.arange(self.harmonics)), value[_CYCLE_MEMORY])
            )
        parts.append(("Noise", value[_NOISE] * self.usual_noise, None))
        total = sum(variance for _, variance, _ in parts)
        rows = [(name, 100 * variance / total, memory) for name, variance, memory in parts]
        climb = Curve("", np.arange(len(self.log_likelihoods)), self.log_likelihoods, "marked")
        return [
            Table("Parts of a pixel's series", ("Part", "Share of variance (%)", "Memory (days)"), rows),
            Chart("Convergence", "Iteration", "Log likelihood of the sample", [climb]),
        ]
