"""The covariates' coefficients on each date."""

from __future__ import annotations

import numpy as np

from ...model import work
from .lattice import inverse_distance_means

# Block medians are less independent than a regression supposes, so their sampling errors are taken this much larger.
_INFLATION = 5.0
# The radius, in knots, of the gap across which a covariate has to help.
_GAP = 2


def free_coefficients(gram: np.ndarray) -> np.ndarray:
    """As published: one date's coefficients by generalised least squares, from X'QX with X = [anomaly, covariates]."""
    scale = np.sqrt(np.maximum(np.diag(gram)[1:], 1e-30))
    return np.linalg.pinv(gram[1:, 1:] / np.outer(scale, scale), 1e-8) @ (gram[1:, 0] / scale) / scale * (scale > 1e-6)


def pooled_coefficients(knots: np.ndarray, aspect: float) -> np.ndarray:
    """Shrunk coefficients (date, covariate) from `knots` (date, anomaly and covariates, row, column).

    The regression is on each knot's difference from an inverse-distance mean of the knots beyond a small gap. The
    spline's own coefficients suit differences between adjacent knots, and help less inside gaps.
    """

    def gram(date: np.ndarray) -> np.ndarray:
        hidden = (date - inverse_distance_means(date, aspect, _GAP))[:, np.isfinite(date[0])].astype(float)
        return hidden @ hidden.T

    return shrunk_coefficients(np.array(work.parallel_map(gram, knots)), np.isfinite(knots[:, 0]).sum(axis=(1, 2)))


def shrunk_coefficients(grams: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Each date's coefficients shrunk towards a pooled value, and that towards zero, by empirical Bayes.

    With b_t ~ N(pooled, tau^2), tau^2 is what the dates' own estimates vary by beyond their sampling error. A
    covariate that explains nothing thus gets a coefficient near zero, and does no harm. `knots` counts each date's.
    """
    count = grams.shape[1] - 1
    usable = (knots > 3 * (count + 3)) & (grams[:, 0, 0] > 0)
    if not usable.any():
        return np.zeros((len(grams), count))
    noise = _INFLATION * np.where(usable, grams[:, 0, 0], np.inf) / np.maximum(knots - 3, 1)
    precision, score = grams[:, 1:, 1:] / noise[:, None, None], grams[:, 1:, 0] / noise[:, None]
    own = np.maximum(np.diagonal(precision, axis1=1, axis2=2), 1e-12)
    estimates, total = score / own, own.sum(axis=0)
    # DerSimonian and Laird's moment estimate of the spread between dates.
    excess = (own * (estimates - score.sum(axis=0) / total) ** 2).sum(axis=0) - (usable.sum() - 1)
    spread = np.maximum(excess, 0) / np.maximum(total - (own**2).sum(axis=0) / total, 1e-6 * total)
    weights = 1 / (1 / own + spread)
    pooled = (weights * estimates).sum(axis=0) / weights.sum(axis=0)
    pooled *= np.maximum(1 - 1 / np.maximum(pooled**2 * weights.sum(axis=0), 1e-12), 0)
    surprise = score - precision @ pooled
    change = np.linalg.solve(np.eye(count) + spread[:, None] * precision, (spread * surprise)[..., None])[..., 0]
    return pooled + change
