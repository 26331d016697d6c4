"""External drift: regression on the covariates, with a pooled coefficient and a random departure for each date."""

from __future__ import annotations

import numpy as np

from ...model import work
from ...model.series import Cube
from ...numerics import robust
from .contrasts import Contrasts

# The lags of the pixel pairs, up to the width of a usual gap; and the number of pairs on each date.
_LAGS, _PAIRS = (2, 4, 8, 16), 2000
# A date's pairs are split into this many strips, whose scatter estimates the sampling variance.
_STRIPS = 6
# A coefficient's prior variance is the excess of its square over this many times its sampling variance.
_CAUTION = 3.0


def ground_drift(residuals: Cube, anomalies: bool) -> np.ndarray:
    """What the covariates explain of `residuals`, in their shape, with mean zero over each date's clear pixels.

    With `anomalies` the residuals are from pixel means, which already hold a time-varying covariate's mean image.
    Coefficients shrink to zero unless they exceed their sampling error, so a useless covariate does no harm.
    """
    values = residuals.values
    count, channels, height, width = values.shape
    images = [covariate.values.reshape(len(covariate.values), -1) for covariate in residuals.covariates]
    usual = [part.mean(axis=0) if anomalies and len(part) > 1 else part.mean() for part in images]
    usual_noise = np.nan_to_num(robust.mean(np.square(values), axis=(0, 2, 3))).astype(float) + 1e-30

    def fields(date: int) -> np.ndarray:
        return np.stack([part[date % len(part)] - mean for part, mean in zip(images, usual)])

    def moments(date: int) -> tuple[np.ndarray, ...]:
        pairs = Contrasts.among(np.isfinite(values[date]).any(axis=0), _LAGS, _PAIRS)
        target = pairs.of(values[date].reshape(channels, -1)).astype(float)
        usable = np.isfinite(target)
        design, target = pairs.of(fields(date)).astype(float) * usable[:, None], np.nan_to_num(target)
        # Noisy dates count for less.
        noise = np.sqrt((np.square(target).sum(axis=1) + 20 * usual_noise) / (usable.sum(axis=1) + 20))[:, None, None]
        design, target = design / noise, target[:, :, None] / noise
        strips = list(zip(np.array_split(design, _STRIPS, axis=2), np.array_split(target, _STRIPS, axis=1)))
        return np.stack([x @ x.swapaxes(1, 2) for x, _ in strips]), np.stack([x @ y for x, y in strips])

    gram, cross = (np.array(part) for part in zip(*work.parallel_map(moments, range(count))))
    # A covariate that is flat but for rounding must not be blown up.
    varies = np.array(
        [np.ptp(part - mean, axis=1).max() > 1e-5 * np.abs(part).max() for part, mean in zip(images, usual)]
    )
    coefficients = _shrunken(gram * varies * varies[:, None], cross * varies[:, None])

    drift = np.empty_like(values)
    for date in range(count):
        work.checkpoint()
        found = (coefficients[date, :, :, 0].astype(np.float32) @ fields(date)).reshape(channels, height, width)
        level = robust.mean(np.where(np.isfinite(values[date]), found, np.nan), axis=(1, 2))
        drift[date] = found - np.where(np.isnan(level), found.mean(axis=(1, 2)), level)[:, None, None]
    return drift


def _shrunken(gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """Empirical Bayes coefficients (date, channel, field, 1) from X'X and X'y (date, strip, channel, field, ...).

    Pairs overlap, so their number overstates the evidence. The sampling variance is estimated from the scatter of the
    strips' scores instead, and the priors on the pooled coefficients and the dates' departures get only the excess.
    """

    def ridge(matrix: np.ndarray, scores: np.ndarray, penalty: np.ndarray) -> np.ndarray:
        return np.linalg.solve(matrix + penalty[:, :, None] * np.eye(penalty.shape[1]), scores)

    date_gram, date_cross = gram.sum(axis=1), cross.sum(axis=1)
    information = np.einsum("dcff->dcf", date_gram) + 1e-30
    total = information.sum(axis=0)
    strip_scores = cross - gram @ ridge(date_gram, date_cross, 1e-3 * information.mean(axis=0))[:, None]
    chance = np.maximum(np.square(strip_scores[..., 0]).sum(axis=(0, 1)) / total * _STRIPS / (_STRIPS - 1), 1e-6)

    def penalty(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Ridge penalty (noise / prior variance) for estimates `scores / weights` of variance `chance / weights`."""
        beyond = (np.square(scores) / weights - _CAUTION * chance).sum(axis=0)
        return chance * weights.sum(axis=0) / np.maximum(beyond, 1e-6 * chance)

    plain = ridge(date_gram.sum(axis=0), date_cross.sum(axis=0), 1e-3 * total)
    pooled = ridge(date_gram.sum(axis=0), date_cross.sum(axis=0), penalty((plain[..., 0] * total)[None], total[None]))
    departures = (date_cross - date_gram @ plain)[..., 0]
    return pooled + ridge(date_gram, date_cross - date_gram @ pooled, penalty(departures, information))
