"""Stacking weights that depend on the kind of gap, and a model of the blend's standard deviation.

All arrays of predictions are (cell, method), in units of each channel's typical error. `groups` numbers the held-out
gap that each cell lies in, and `weights` are the cells' sample weights.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...evaluation.validation import sd_factor
from ...numerics.gaps import Difficulty

EMPTY = "On an empty date"
#: The six extreme kinds of gap ("corners"), each with its own weights. A cell's weights are interpolated between them.
GAP_KINDS = tuple(
    f"{space}, {time}"
    for time in ("next to a clear date", "in a long gap")
    for space in ("Near clear pixels", "Far from clear pixels", EMPTY)
)
# A date counts as empty below this clear share; a gap is far at this many pixels, and long at this many steps.
_EMPTY_COVER, _FAR_PIXELS, _LONG_STEPS = 0.04, 30, 8
# Shrinkage towards the prior shares: a constant, plus terms in 1 / held-out cells and 1 / gaps. Tuned on real series.
_LEAST_PENALTY, _PENALTY_BY_CELL = 0.005, 20
# All errors of an empty date share its one unknown mean, so such a gap carries a tenth of a cloud gap's information.
_PENALTY_BY_GAP = np.array([1.5 if kind.startswith(EMPTY) else 0.15 for kind in GAP_KINDS])
# The least weight of a cell at any corner, so that a kind of gap that was never held out gets the overall weights.
_LEAST_WEIGHT = 0.02
# An error variance, in units of the best method's, that leaves a method no share.
_BARRED = 1e3


def gap_kind_weights(difficulty: Difficulty) -> np.ndarray:
    """Each cell's interpolation weights on `GAP_KINDS`, as (cell, corner). A row sums to 1."""
    far = np.minimum(np.log(np.maximum(difficulty.distance, 1)) / np.float32(np.log(_FAR_PIXELS)), 1)
    long = np.minimum(np.log(np.maximum(difficulty.wait, 1)) / np.float32(np.log(_LONG_STEPS)), 1)
    empty = far * np.maximum(1 - difficulty.cover / np.float32(_EMPTY_COVER), 0)
    return np.stack([space * time for time in (1 - long, long) for space in (1 - far, far - empty, empty)], axis=1)


def _non_negative(gram: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Non-negative least squares from X'X and X'y."""
    from scipy.optimize import nnls

    root = np.linalg.cholesky(gram + (1e-9 * np.trace(gram) + 1e-30) * np.eye(len(gram)))
    return nnls(root.T, np.linalg.solve(root, products), maxiter=100 * len(gram))[0]


def _effective_gaps(groups: np.ndarray, weights: np.ndarray) -> float:
    """The effective sample size, in gaps: (sum of the gaps' weights)^2 / sum of their squares."""
    totals = np.bincount(groups, weights)
    return float(totals.sum() ** 2 / (totals**2).sum())


class SharePrior(NamedTuple):
    """For each corner: the methods' prior `shares`, and `pull`, the ridge penalty on departures from them.

    The penalty is relative to the best error variance. The fewer gaps of that kind were held out, the larger it is.
    """

    shares: np.ndarray
    pull: np.ndarray

    @classmethod
    def of(cls, prior_shares: np.ndarray, groups: np.ndarray, weights: np.ndarray, kinds: np.ndarray) -> SharePrior:
        """`prior_shares` (corner, method) are unnormalised prior shares; a corner with only zeros gets equal shares."""
        shares = np.where(prior_shares.any(axis=1, keepdims=True), prior_shares, 1)
        # A gap counts at a corner in proportion to its cells' weights there. With no gaps, the penalty is about 0.5.
        gaps = np.array([_effective_gaps(groups, weights) * np.average(near, weights=weights) for near in kinds.T])
        pull = _LEAST_PENALTY + _PENALTY_BY_GAP / (gaps + 2 * _PENALTY_BY_GAP) + _PENALTY_BY_CELL / len(groups)
        return cls(shares / shares.sum(axis=1, keepdims=True), pull)


def error_covariance(errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The methods' error covariance C, in units of the best one's variance."""
    form = (errors * weights[:, None]).T @ errors
    return form / max(np.diag(form).min(), 1e-12 * np.trace(form), 1e-30)


def mixture(form: np.ndarray) -> np.ndarray:
    """The shares w, not negative and summing to one, that minimise w'Aw.

    Minimising w'Aw - 2 sum(w) over w >= 0 gives them up to a factor.
    """
    shares = _non_negative(form, np.ones(len(form)))
    return shares / shares.sum()


def robust_weights(errors: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Robust sample weights: `weights` lowered for outlying cells and for gaps that every method filled badly."""
    steady = weights
    for _ in range(3):
        sizes = np.abs(errors @ mixture(error_covariance(errors, steady)))
        by_group = np.bincount(groups, sizes**2) / np.maximum(np.bincount(groups), 1)
        scale = np.sqrt(by_group[groups] + 0.3 * np.median(by_group) + 1e-12)
        # A square would make all gaps count alike; the cube down-weights those that hide an unpredictable change.
        steady = weights / scale**3 / np.maximum(sizes / scale, 0.7)
    return steady / steady.mean()


@dataclass(frozen=True, eq=False)
class Blend:
    """`shares` (corner, member) minimise the `loss` w'Cw + pull |w - prior|^2 of each corner."""

    shares: np.ndarray
    loss: np.ndarray

    @staticmethod
    def forms(errors: np.ndarray, weights: np.ndarray, kinds: np.ndarray, unfit: np.ndarray) -> list[np.ndarray]:
        """The error covariance at each corner. The methods in the mask `unfit` are barred from empty dates."""
        return [
            error_covariance(errors, weights * (near**2 + _LEAST_WEIGHT))
            + np.diag(_BARRED * unfit * name.startswith(EMPTY))
            for name, near in zip(GAP_KINDS, kinds.T)
        ]

    @classmethod
    def fit(cls, forms: list[np.ndarray], members: np.ndarray, prior: SharePrior) -> Blend:
        """Fit the shares of the methods in the mask `members`. They sum to one, so the loss is a quadratic form."""
        offsets = [(np.eye(len(members)) - shares[:, None])[:, members] for shares in prior.shares]
        penalised = [
            form[np.ix_(members, members)] + k * offset.T @ offset
            for form, k, offset in zip(forms, prior.pull, offsets)
        ]
        shares = np.array([mixture(form) for form in penalised])
        return cls(shares.astype(np.float32), np.einsum("ci,cij,cj->c", shares, penalised, shares) + 1e-12)

    def apply(self, means: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        # Mixing departures from the first method keeps float32's precision.
        return means[:, 0] + ((kinds @ self.shares) * (means - means[:, :1])).sum(axis=1)


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """sd = (sum of a_m sd_m + b disagreement) x a factor by kind of gap, calibrated so that 1.96 sd covers 95%.

    The disagreement is the standard deviation of the members' predictions. There is no constant term: it would keep the
    interval wide on dates with little variation.
    """

    coefficients: np.ndarray
    factors: np.ndarray

    @staticmethod
    def terms(means: np.ndarray, sds: np.ndarray) -> np.ndarray:
        return np.column_stack([sds, means.std(axis=1)])

    @classmethod
    def fit(
        cls, terms: np.ndarray, errors: np.ndarray, weights: np.ndarray, kinds: np.ndarray, groups: np.ndarray
    ) -> ErrorModel:
        sizes = np.abs(errors).astype(float)
        terms = terms.astype(float)
        expected = np.full(len(sizes), sizes.mean())
        # Iteratively reweighted least squares, since the variance of an absolute error grows with its mean.
        for _ in range(3):
            weighted = terms * (weights / (expected + 0.2 * sizes.mean() + 1e-30) ** 2)[:, None]
            coefficients = _non_negative(weighted.T @ terms, weighted.T @ sizes)
            expected = terms @ coefficients
        sd = 1.25 * expected
        factors = []
        for near in kinds.T:
            # Shrink the factor towards 1: a tail seen in a few gaps is little evidence against normal errors.
            local = weights * (near**2 + _LEAST_WEIGHT)
            gaps = _effective_gaps(groups, local)
            factors.append(sd_factor(errors, sd, local) ** (gaps / (gaps + 8)))
        return cls((1.25 * coefficients).astype(np.float32), np.array(factors, np.float32))

    def apply(self, terms: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        return (terms @ self.coefficients) * (kinds @ self.factors)
