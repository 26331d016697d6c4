"""The Kalman filter and smoother for many series at once, when the states decay independently.

    y(t) = z(t)'a(t) + noise,    a_i(t) = exp(-rate_i dt) a_i(t - dt) + a shock that keeps its variance steady

A cycle is two states loaded by the cosine and sine of its phase. So the transition is diagonal at any spacing of
dates, and a step costs states^2 for each series, not states^3.

`local_level_forecasts` is the case of one state that does not decay, which the cloud screen runs on every pixel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model import work

#: The variance of a local level before its first value, in units of the noise: large enough to mean "unknown".
DIFFUSE = 1e4


class System(NamedTuple):
    """`loadings` is (date, state). `variances` and `rates` (per day) are (state, model, 1); `noise`, a variance,
    is (date, model, 1).

    Each of several models filters every series, which gives a likelihood's derivatives in one pass.
    """

    loadings: np.ndarray
    variances: np.ndarray
    rates: np.ndarray
    noise: np.ndarray


class Forecasts(NamedTuple):
    """Mean and variance (date, model, series) of each value given the earlier ones.

    `covariance` (date, state, model, series), if kept, is that of the states with the value.
    """

    mean: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray


def _decays(system: System, days: np.ndarray) -> np.ndarray:
    return np.exp(-np.diff(days, prepend=days[0])[:, None, None, None] * system.rates)


def kalman_filter(system: System, days: np.ndarray, values: np.ndarray, keep: bool = False) -> Forecasts:
    """Filter the columns of `values` (date, series), passing over NaN."""
    states, models, _ = system.variances.shape
    shape = (models, values.shape[1])
    known, filled = np.isfinite(values).astype(float), np.nan_to_num(values)
    means, variances = np.empty((2, len(days), *shape))
    covariances = np.empty((len(days) if keep else 0, states, *shape))
    state = np.zeros((states, *shape))
    # The states' steady covariance less their current one: unlike the latter, it only decays between dates.
    learnt, update = np.zeros((2, states, states, *shape))
    for date, (loading, decay) in enumerate(zip(system.loadings, _decays(system, days))):
        if date % 32 == 0:
            work.checkpoint()
        state *= decay
        learnt *= decay[:, None] * decay
        covariance = system.variances * loading[:, None, None] - _loaded(loading, learnt)
        means[date] = _loaded(loading, state)
        variances[date] = _loaded(loading, covariance) + system.noise[date]
        gain = covariance * (known[date] / variances[date])
        state += gain * (filled[date] - means[date])
        learnt += np.multiply(gain[:, None], covariance, out=update)
        if keep:
            covariances[date] = covariance
    return Forecasts(means, variances, covariances)


def _loaded(loading: np.ndarray, array: np.ndarray) -> np.ndarray:
    """The sum of `array` over its first axis, weighted by `loading`."""
    return (loading @ array.reshape(len(loading), -1)).reshape(array.shape[1:])


def kalman_smoother(system: System, days: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For one model: the signal's mean given all values, the variance of a new measurement, and the squared
    standardised forecast errors (NaN where missing), each (date, series).

    Going backwards, `score` and `information` are the gradient and curvature, in the states' forecast, of the log
    likelihood of the values from this date on. With c the forecast's covariance, mean += c'score and
    variance -= c'information c.
    """
    forecasts = kalman_filter(system, days, values, keep=True)
    mean, variance, covariances = forecasts.mean[:, 0], forecasts.variance[:, 0], forecasts.covariance[:, :, 0]
    squared_innovations = (values - mean) ** 2 / variance
    precision, errors = np.isfinite(values) / variance, np.nan_to_num(values - mean)
    decays = _decays(system, days)[:, :, 0]
    score = np.zeros(covariances.shape[1:])
    information = np.zeros((len(score), *score.shape))
    for date in reversed(range(len(days))):
        if date % 32 == 0:
            work.checkpoint()
        loading, covariance, weight = system.loadings[date], covariances[date], precision[date]
        pull = np.einsum("ijs,js->is", information, covariance)
        later = np.einsum("is,is->s", pull, covariance)
        ahead = np.einsum("is,is->s", score, covariance)
        signal = variance[date] - system.noise[date, 0]
        left = 1 - weight * signal
        mean[date] += weight * signal * errors[date] + left * ahead
        variance[date] = np.maximum(left * signal - left**2 * later, 0) + system.noise[date, 0]
        score += loading[:, None] * (weight * (errors[date] - ahead))
        half = loading[:, None] * (weight * (1 + weight * later) / 2) - weight * pull
        cross = loading[:, None, None] * half
        information += cross
        information += cross.swapaxes(0, 1)
        score *= decays[date]
        information *= decays[date][:, None] * decays[date]
    return mean, variance, squared_innovations


def simulate(system: System, days: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The signals and the noisy values (date, series) of `count` series drawn from one model."""
    spread = np.sqrt(system.variances[:, 0])
    state = spread * rng.standard_normal((len(spread), count))
    signal = np.empty((len(days), count))
    for date, decay in enumerate(_decays(system, days)[:, :, 0]):
        state = decay * state + spread * np.sqrt(1 - decay**2) * rng.standard_normal(state.shape)
        signal[date] = system.loadings[date] @ state
    return signal, signal + np.sqrt(system.noise[:, 0]) * rng.standard_normal(signal.shape)


def local_level_forecasts(
    values: np.ndarray, weights: np.ndarray, days: np.ndarray, drift: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The forecasts of each date from the earlier and from the later ones, and their variances in units of the noise.

    x(t) = level(t) + noise, where the level is a random walk whose variance grows by `drift` times the noise's a day.
    A value with weight w counts as one with 1 / w times the noise. `values` is finite float32, with dates first.
    `weights` broadcast against it, and the variances have their shape. `kalman_filter` takes six times as long.
    """
    growth = (drift * np.diff(days)).astype(np.float32)
    means, variances = np.empty((2, *values.shape), np.float32), np.empty((2, *weights.shape), np.float32)
    for side, order in enumerate((slice(None), slice(None, None, -1))):
        _filter_level(values[order], weights[order], growth[order], means[side, order], variances[side, order])
    return means[0], means[1], variances[0], variances[1]


def _filter_level(
    values: np.ndarray, weights: np.ndarray, growth: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> None:
    means[0], variances[0] = 0, DIFFUSE
    for date, added in enumerate(growth):
        mean, variance = means[date], variances[date]
        kept = 1 / (1 + weights[date] * variance)
        value = values[date]
        np.add(value, kept * (mean - value), out=means[date + 1])
        np.add(variance * kept, added, out=variances[date + 1])
