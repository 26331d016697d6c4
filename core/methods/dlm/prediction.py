"""The posterior mean, variance and components of one domain on all of its dates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...model import work
from ...numerics.infill import nearest_dates
from .domain import Domain
from .posterior import Posterior, is_small
from .prior import cycle_numbers

#: The terms in each of the further results. The trend also holds the series' mean and the covariates' effect.
COMPONENTS = {
    "TREND_COMPONENT": ("fixed", "level", "trend"),
    "SEASON_COMPONENT": ("season", "drift"),
    "YEAR_COMPONENT": ("year",),
}
#: Conjugate gradient tolerances for the posterior mean and for simulated errors, in units of the typical anomaly.
_MEAN_TOLERANCE, _ERROR_TOLERANCE = 0.03, 0.15
#: Errors are simulated in about this many cells, or in one cube if that is more.
_SIMULATED_CELLS = 150_000
#: A class's variance is shrunk towards that of all cells at its depth, which has the weight of this many cells.
_THIN_CLASS = 100


def predict_domain(
    posterior: Posterior, layers: Sequence[str], pixels: np.ndarray, smooth: bool, rng: np.random.Generator
) -> list[np.ndarray]:
    """The mean, the variance of a measurement about it, and each of `layers`, as (pixel, 1, date) in model units.

    Only the mask `pixels` is wanted. Without `smooth`, observed cells may keep their own values, which saves a pass.
    """
    domain, covariance = posterior.domain, posterior.covariance
    seen, missing = domain.seen, domain.missing
    signal = [term for term in covariance.prior.terms if term != "noise"]
    small = is_small(domain)
    if small:
        filled, errors, _ = posterior.exactly()
    else:
        filled = posterior.complete(domain.values, _MEAN_TOLERANCE, pixels)
        count = int(np.clip(_SIMULATED_CELLS // filled.size, 1, 32))
        errors = posterior.errors(rng, count, _ERROR_TOLERANCE, pixels) / np.float32(np.sqrt(count))

    variance = np.empty((len(filled), 1, len(seen)), np.float32)
    variance[:] = covariance.forecast_variances()
    if missing.any():
        squares = np.einsum("pbt,pbt->pt", errors, errors)[:, None]
        in_gaps = squares if small else _pooled(squares, domain, pixels, covariance.prior.step)
        variance[..., seen] = np.where(missing, in_gaps, variance[..., seen])
        if not seen.all():
            carried = covariance.parts(posterior.unexplained(errors), [signal])[0][..., ~seen]
            squares = np.einsum("pbt,pbt->pt", carried, carried)[:, None]
            variance[..., ~seen] += squares if small else squares[pixels].mean(axis=0)
    del errors

    if seen.all():
        mean = filled - float(covariance.spectra[0, -1]) * posterior.solve(filled) if smooth else filled
    else:
        mean = covariance.parts(posterior.unexplained(filled), [signal])[0]
        mean += posterior.effect(posterior.coefficients(filled))
    parts = components(posterior, filled) if layers else {}
    return [mean, variance, *(parts[name] for name in layers)]


def components(posterior: Posterior, filled: np.ndarray) -> dict[str, np.ndarray]:
    """The posterior mean of each of `COMPONENTS`, given the piece with its gaps filled.

    A steady rise equals a staircase of years plus a sawtooth season, and no data can tell the two apart. Users look
    for it in the trend, so it is moved there, which leaves the years without a slope and the sum as it was.
    """
    prior, days = posterior.covariance.prior, posterior.domain.days
    groups = [[term for term in group if term in prior.terms] for group in COMPONENTS.values()]
    trend, season, year = posterior.covariance.parts(posterior.unexplained(filled), groups)
    trend += posterior.effect(posterior.coefficients(filled))
    stairs = cycle_numbers(days, prior.period)
    if "year" in prior.terms and np.ptp(stairs):
        stairs, ramp = (stairs - stairs.mean()).astype(year.dtype), ((days - days.mean()) / prior.period)
        slopes, ramp = (year @ stairs / (stairs @ stairs))[..., None], ramp.astype(year.dtype)
        trend += slopes * ramp
        season -= slopes * (ramp - stairs)
        year -= slopes * stairs
    return dict(zip(COMPONENTS, (trend, season, year)))


def _pooled(squares: np.ndarray, domain: Domain, pixels: np.ndarray, step: float) -> np.ndarray:
    """Squared errors averaged over classes of missing cells, by distance to a clear pixel and to a clear date.

    A few simulations say little about one cell, but much about a class. Depth counts in octaves, between which the
    result is interpolated, so that maps of it show no rings.
    """
    missing = domain.missing & pixels[:, None, None]
    time = ((domain.days[domain.seen] - domain.days[0]) / step).astype(np.float32)
    before, after = (index[missing.T] for index in nearest_dates(~missing.T))
    now = np.broadcast_to(time[:, None, None], missing.T.shape)[missing.T]
    padded = np.concatenate([time, np.array([np.inf, -np.inf], np.float32)])
    waits = np.digitize(np.minimum(now - padded[before], padded[after] - now), (1.5, 2.5, 4.5, 8.5, 16.5, 1e30))
    del before, after, now
    work.checkpoint()
    octaves = np.log2(domain.depth.T[missing.T])
    upper_share = octaves % 1
    depths = int(octaves.max(initial=0)) + 2
    classes = waits * depths + octaves.astype(int)

    def totals(values: np.ndarray | float) -> np.ndarray:
        lower = np.bincount(classes, values * (1 - upper_share), 7 * depths)
        return (lower + np.bincount(classes + 1, values * upper_share, 7 * depths)).reshape(7, depths)

    sums, counts = totals(squares.T[missing.T]), totals(1.0)
    by_depth = np.maximum.accumulate(sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1))
    table = np.maximum.accumulate((sums + _THIN_CLASS * by_depth) / (counts + _THIN_CLASS), axis=1)
    table = table.astype(np.float32).ravel()
    pooled = np.zeros(missing.shape, np.float32)
    pooled.T[missing.T] = table[classes] * (1 - upper_share) + table[classes + 1] * upper_share
    return pooled
