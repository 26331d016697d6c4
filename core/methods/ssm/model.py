"""The model at a few hundred sites: its likelihood, its Kalman smoother, and kriging of its error.

    z(t) = X(t) b + K(t) v(t) + e(t),    v(t) = G v(t - 1) + w(t),    cov e = nugget I + sill exp(-d / range)

G and cov w are diagonal. All that a date says about b and v lies in A' R^-1 A, where A = [z, X, K] at its observed
sites and R = cov e / sill. So R is factored once for each pattern of gaps, and the rest works on tiny matrices.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...model import work


@dataclass(frozen=True, eq=False)
class SiteSeries:
    """`columns` (date, site, column) is [z, X, K] with `states` columns of K; z is NaN where missing.

    `steps` are the times in usual steps, and `distances` (site, site) are in km.
    """

    steps: np.ndarray
    distances: np.ndarray
    columns: np.ndarray
    states: int = 1

    def __getitem__(self, dates: slice | np.ndarray) -> SiteSeries:
        return SiteSeries(self.steps[dates], self.distances, self.columns[dates], self.states)

    @property
    def terms(self) -> int:
        """The number of columns of X."""
        return self.columns.shape[2] - 1 - self.states

    @cached_property
    def patterns(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The dates and the observed sites of each pattern of gaps, but for the empty one."""
        known = np.isfinite(self.columns[..., 0])
        dates: dict[bytes, list[int]] = {}
        for date in np.flatnonzero(known.any(axis=1)):
            dates.setdefault(known[date].tobytes(), []).append(date)
        return [(np.array(group), np.flatnonzero(known[group[0]])) for group in dates.values()]


class Parameters(NamedTuple):
    """The model's parameters. `transition` is the diagonal of G for one step, and `shock` that of cov w.

    The states start from their stationary distribution, unless `initial_variance` gives the first one's variance one
    step before the first date.
    """

    range: float
    sill: float
    nugget: float
    transition: np.ndarray
    shock: np.ndarray
    initial_variance: float | None = None


class SufficientStatistics(NamedTuple):
    """The sufficient statistics of each date: A' R^-1 A, log det R and the number of observed sites."""

    steps: np.ndarray
    states: int
    grams: np.ndarray
    log_dets: np.ndarray
    counts: np.ndarray


def _factors(data: SiteSeries, correlation: np.ndarray, ratio: float) -> Iterator[tuple[np.ndarray, ...]]:
    """For each pattern: its dates, its sites, L with L L' = R, and L^-1 A as (date, site, column)."""
    for dates, sites in data.patterns:
        work.checkpoint()
        matrix = correlation.take(sites, 0).take(sites, 1)
        matrix.flat[:: len(sites) + 1] += ratio
        factor = np.linalg.cholesky(matrix)
        columns = data.columns[dates].take(sites, 1).swapaxes(0, 1).reshape(len(sites), -1)
        white = linalg.solve_triangular(factor, columns, lower=True, check_finite=False)
        yield dates, sites, factor, white.reshape(len(sites), len(dates), -1).swapaxes(0, 1)


def gather(data: SiteSeries, range_km: float, ratio: float) -> SufficientStatistics:
    """The sufficient statistics, the costly part of the likelihood. `ratio` is the nugget over the sill."""
    count, _, width = data.columns.shape
    grams, log_dets, counts = np.zeros((count, width, width)), np.zeros(count), np.zeros(count)
    for dates, sites, factor, white in _factors(data, np.exp(-data.distances / range_km), ratio):
        grams[dates] = white.swapaxes(1, 2) @ white
        log_dets[dates], counts[dates] = 2 * np.log(factor.diagonal()).sum(), len(sites)
    return SufficientStatistics(data.steps, data.states, grams, log_dets, counts)


def _dynamics(steps: np.ndarray, model: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Per (date, state): the autoregressive factor from the previous date, and the innovation variance."""
    decay = model.transition ** np.diff(steps, prepend=steps[0] - 1).clip(1e-3)[:, None]
    steady = model.shock / (1 - model.transition**2)
    added = steady * (1 - decay**2)
    added[0] = steady
    if model.initial_variance is not None:
        added[0, 0] += decay[0, 0] ** 2 * (model.initial_variance - steady[0])
    return decay, added


def _precision_factor(grams: np.ndarray, decay: np.ndarray, added: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor, in banded form, of the precision of all states given the values.

    Computing it is the Kalman filter in information form. `grams` are those of `SufficientStatistics`, over the sill.
    """
    states = decay.shape[1]
    bands = np.zeros((states + 1, len(decay), states))
    bands[0] = 1 / added
    bands[0, :-1] += decay[1:] ** 2 / added[1:]
    bands[states, :-1] = -decay[1:] / added[1:]
    for offset in range(states):
        bands[offset, :, : states - offset] += grams[:, -states:, -states:].diagonal(-offset, 1, 2)
    return linalg.cholesky_banded(bands.reshape(states + 1, -1), lower=True, check_finite=False)


def _without_states(evidence: SufficientStatistics, model: Parameters) -> tuple[np.ndarray, float]:
    """Y' V^-1 Y and log det (2 pi V), where V is the covariance of all values and Y = [z, X].

    With a given initial variance Y gains the first column of K G^t, whose coefficient is the first state's
    initial mean.
    """
    states, grams = evidence.states, evidence.grams / model.sill
    decay, added = _dynamics(evidence.steps, model)
    factor = _precision_factor(grams, decay, added)
    scales = np.ones((len(decay), grams.shape[1] - states))
    if model.initial_variance is not None:
        scales = np.hstack([scales, np.cumprod(decay[:, :1], axis=0)])
    width = scales.shape[1]
    cross = (grams[:, -states:, :width] * scales[:, None]).reshape(-1, width)
    gram = (grams[:, :width, :width] * scales[:, None] * scales[:, :, None]).sum(axis=0)
    gram -= cross.T @ linalg.cho_solve_banded((factor, True), cross, check_finite=False)
    errors = evidence.log_dets.sum() + evidence.counts.sum() * np.log(2 * np.pi * model.sill)
    return gram, errors + 2 * np.log(factor[0]).sum() + np.log(added).sum()


class ProfileLikelihood(NamedTuple):
    """The log likelihood at the best `coefficients`: b, then the level's initial mean if its variance is given."""

    log_likelihood: float
    coefficients: np.ndarray
    covariance: np.ndarray


def profile(evidence: Sequence[SufficientStatistics], model: Parameters) -> ProfileLikelihood:
    """Generalised least squares over independent stretches of data."""
    grams, log_dets = zip(*(_without_states(part, model) for part in evidence))
    gram = np.sum(grams, axis=0)
    # A tiny ridge keeps the system solvable with a constant or repeated covariate.
    ridge = 1e-9 * gram.diagonal()[1:] + 1e-8
    covariance = np.linalg.inv(gram[1:, 1:] + np.diag(ridge))
    coefficients = covariance @ gram[1:, 0]
    return ProfileLikelihood(
        -0.5 * float(sum(log_dets) + gram[0, 0] - coefficients @ gram[1:, 0]), coefficients, covariance
    )


class States(NamedTuple):
    """The smoothed states, given all dates: their mean (date, state) and covariance (date, state, state)."""

    mean: np.ndarray
    covariance: np.ndarray


def smooth_states(evidence: SufficientStatistics, model: Parameters, coefficients: np.ndarray) -> States:
    """The Kalman smoother, from the factor of the states' precision, with covariances by Takahashi's recursion."""
    states, grams = evidence.states, evidence.grams / model.sill
    terms = grams.shape[1] - 1 - states
    decay, added = _dynamics(evidence.steps, model)
    factor = _precision_factor(grams, decay, added)
    scores = grams[:, -states:, 0] - grams[:, -states:, 1 : 1 + terms] @ coefficients[:terms]
    if model.initial_variance is not None:
        scores[0, 0] += decay[0, 0] * coefficients[terms] / added[0, 0]
    means = linalg.cho_solve_banded((factor, True), scores.ravel(), check_finite=False).reshape(scores.shape)
    # Each date's columns of the factor: its own block, and under it the next date's.
    blocks, columns = np.zeros((len(decay), 2 * states, states)), np.arange(states)
    for offset, band in enumerate(factor):
        blocks[:, columns + offset, columns] = band.reshape(decay.shape)
    inverses = np.linalg.inv(blocks[:, :states])
    covariances, gains = inverses.swapaxes(1, 2) @ inverses, blocks[:, states:] @ inverses
    for date in reversed(range(len(decay) - 1)):
        covariances[date] += gains[date].T @ covariances[date + 1] @ gains[date]
    return States(means, covariances)


class Kriged(NamedTuple):
    """Per (date, site): the smooth part of e, and the variance of the whole signal X b + K v + that part.

    `squares` is each date's e' (cov e)^-1 e, whose expected value is about its number of observed sites.
    """

    error: np.ndarray
    variance: np.ndarray
    squares: np.ndarray


def krige(data: SiteSeries, model: Parameters, coefficients: np.ndarray, states: States) -> Kriged:
    """With c a site's correlations with the observed ones, k its loadings and P the states' covariance:

    error = c' R^-1 (z - X b - K v);    variance = sill (1 - c' R^-1 c) + u' P u,  where u = k - K' R^-1 c
    """
    count, sites, _ = data.columns.shape
    weights = np.hstack([np.ones((count, 1)), np.tile(-coefficients[: data.terms], (count, 1)), -states.mean])
    correlation = np.exp(-data.distances / model.range)
    error, variance, squares = np.zeros((count, sites)), np.full((count, sites), model.sill), np.zeros(count)
    unexplained = data.columns[..., -data.states :].astype(float)
    for dates, observed, factor, white in _factors(data, correlation, model.nugget / model.sill):
        reach = linalg.solve_triangular(factor, correlation[observed], lower=True, check_finite=False)
        residuals = np.einsum("tsc,tc->ts", white, weights[dates])
        error[dates], squares[dates] = residuals @ reach, (residuals**2).sum(axis=1) / model.sill
        variance[dates] *= np.maximum(1 - np.einsum("os,os->s", reach, reach), 0)
        unexplained[dates] -= reach.T @ white[..., -data.states :]
    return Kriged(error, variance + (unexplained @ states.covariance * unexplained).sum(axis=2), squares)
