"""The prior odds of cloud for a temperature, by logistic regression on the gaps around it and its quality rank."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..numerics import robust

#: Log odds: the cap on the evidence for cloud that one value passes to its neighbours.
STRONG = 4.0
# Log odds: no series is taken to be cleaner than 1 in 400.
_RAREST = -6.0
# The cap on the slopes. The share of gaps is seldom over a half beside an observed value, hence the factor of 2.
_STEEPEST = 2 * STRONG


@dataclass(frozen=True, eq=False)
class CloudPrior:
    """Log odds: an `intercept`, and `slopes` on the share of gaps nearby, on that of the date and on marginal quality.

    They are learnt from the series, so where gaps have clean edges, nearness to them counts for nothing.
    """

    intercept: float
    slopes: np.ndarray

    @classmethod
    def first(cls) -> CloudPrior:
        return cls(-2.0, np.zeros(3))

    @classmethod
    def fit(cls, chance: np.ndarray, known: np.ndarray, signs: Sequence[np.ndarray]) -> CloudPrior:
        """Fit to the current probabilities `chance`. `signs` are the predictors, each of the same shape."""
        cells = np.flatnonzero(known)
        cells = cells[robust.thinned(len(cells), 6000)]
        features = np.column_stack([sign.ravel()[cells] for sign in signs])
        intercept, *slopes = _logistic_regression(features, chance.ravel()[cells])
        if min(slopes) < 0:
            # No predictor can make cloud less likely. A negative slope would inflate another, so it is dropped.
            intercept, *slopes = _logistic_regression(features * (np.array(slopes) > 0), chance.ravel()[cells])
        return cls(float(np.clip(intercept, _RAREST, 0)), np.clip(slopes, 0, _STEEPEST))

    def odds(self, signs: Sequence[np.ndarray]) -> np.ndarray:
        terms = (np.float32(slope) * sign for slope, sign in zip(self.slopes, signs))
        return sum(terms, np.full((1, 1, 1), self.intercept, np.float32))


def _logistic_regression(features: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The intercept and slopes, by Newton's method. A light ridge penalty steadies features that hardly vary."""
    design = np.column_stack([np.ones(len(shares)), features])
    mean = float(np.clip(shares.mean(), 1e-4, 1 - 1e-4))
    ridge = np.append(0, np.full(features.shape[1], 0.002 * len(shares) * max(mean, 0.01)))
    coefficients = np.append(logit(mean), np.zeros(features.shape[1]))
    for _ in range(5):
        fitted = expit(design @ coefficients)
        curvature = (design.T * (fitted * (1 - fitted))) @ design + np.diag(ridge + 1e-3)
        coefficients += np.clip(np.linalg.solve(curvature, design.T @ (shares - fitted) - ridge * coefficients), -3, 3)
    return coefficients
