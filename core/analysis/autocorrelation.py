"""Published corrections of the Mann-Kendall test for autocorrelation. Each changes the variance of its score S.

Tables are (year, season, pixel) with NaN for a missing value. Read row by row they are series in time.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from scipy import fft

from ..model import work
from ..numerics import robust
from ..numerics.normal import Z95
from .fill_errors import cross_products


class Correction(IntEnum):
    """The options of CORRECTION."""

    AUTOMATIC = 0
    YUE_WANG = 1
    HIRSCH_SLACK = 2
    HAMED_RAO = 3


SOURCES = {
    Correction.YUE_WANG: "the effective sample size of an AR(1) process (Yue and Wang 2004; Hamed 2009)",
    Correction.HIRSCH_SLACK: "the covariance between seasons (Hirsch and Slack 1984)",
    Correction.HAMED_RAO: "the autocorrelation of the ranks (Hamed and Rao 1998)",
}
_STRONGEST = 0.98


def yue_wang(residuals: np.ndarray) -> np.ndarray:
    """The factor n / n* on the variance, for n residuals about the trend that are worth n* independent ones.

        n / n* = 1 + 2 / n * the sum over the pairs of values of r^(their lag)

    r is the correlation at lag 1. Detrending biases it low, which (m r + 2) / (m - 4) undoes for m values
    (Hamed 2009). A negative r counts as 0, so the test is never laxer than the plain one.
    """
    known = np.isfinite(residuals).reshape(-1, residuals.shape[2])
    series = np.nan_to_num(residuals - robust.mean(residuals, axis=0)).reshape(known.shape)
    count, pairs = known.sum(axis=0), (known[1:] & known[:-1]).sum(axis=0)
    variance = np.maximum((series**2).sum(axis=0, dtype=float) / count, 1e-300)
    correlation = (series[1:] * series[:-1]).sum(axis=0, dtype=float) / (pairs + 1) / variance
    correlation = np.clip((count * correlation + 2) / np.maximum(count - 4, 1), 0, _STRONGEST)
    links = np.broadcast_to(correlation.astype(np.float32), (len(known) - 1, len(count)))
    return 1 + cross_products(known.astype(np.float32), links) / count


def hamed_rao(residuals: np.ndarray) -> np.ndarray:
    """The factor on the variance, from the autocorrelations r of the residuals' ranks that are significant at 5%:

    1 + 2 / (n (n - 1) (n - 2)) * the sum over the lags k of (n - k) (n - k - 1) (n - k - 2) r(k)

    As in pymannkendall, missing values are dropped from the series. Where the factor is not positive the plain test
    stands.
    """
    # Imported here, as it would add half a second to QGIS's start.
    from scipy import stats

    series = (residuals - robust.mean(residuals, axis=0)).reshape(-1, residuals.shape[2])
    series = np.take_along_axis(series, np.argsort(np.isnan(series), axis=0, kind="stable"), 0)
    known, lags = np.isfinite(series), np.arange(1.0, len(series))[:, None]
    count = known.sum(axis=0).astype(float)
    ranks = np.where(known, stats.rankdata(np.where(known, series, np.inf), axis=0) - (count + 1) / 2, 0)
    products = fft.irfft(np.abs(fft.rfft(ranks, 2 * len(ranks), axis=0)) ** 2, axis=0)[: len(ranks)]
    correlations = products[1:] / np.maximum(products[0], 1e-9)
    correlations[np.abs(correlations) <= Z95 / np.sqrt(count)] = 0
    weights = (count - lags) * (count - lags - 1) * (count - lags - 2) / (count * (count - 1) * (count - 2))
    factor = 1 + 2 * (weights * correlations).sum(axis=0)
    return np.where(factor > 0, factor, 1)


def hirsch_slack(table: np.ndarray) -> np.ndarray:
    """The variance of S with the covariances between seasons.

    With u(i, j) the sum over the seasons of sign(x(j) - x(i)) for the years i and j, and 0 for a missing value, the
    paper's double sum over seasons is (the sum over i < j of u(i, j)^2 + the sum over i of (that over j of u)^2) / 3.
    """
    squares, by_year = np.zeros(table.shape[2]), np.zeros((len(table), table.shape[2]))
    for lag in range(1, len(table)):
        work.checkpoint()
        signs = (table[lag:] > table[:-lag]).sum(axis=1) - (table[lag:] < table[:-lag]).sum(axis=1)
        squares += (signs**2).sum(axis=0)
        by_year[lag:] += signs
        by_year[:-lag] -= signs
    return (squares + (by_year**2).sum(axis=0)) / 3
