"""Weights for the methods that depend on the gap, and the error to expect of the blend.

All arrays of predictions are (cell, method), in units of each channel's typical error.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...evaluation.validation import sd_factor
from ...numerics.gaps import Difficulty

EMPTY = "On an empty date"
#: The kinds of gap that have weights of their own; any cell lies somewhere between them.
CORNERS = tuple(
    f"{space}, {time}"
    for time in ("next to a clear date", "in a long gap")
    for space in ("Near clear pixels", "Far from clear pixels", EMPTY)
)
# A date counts as empty below this clear share; a gap is far at this many pixels, and long at this many steps.
_EMPTY_COVER, _FAR_PIXELS, _LONG_STEPS = 0.04, 30, 8
# The pull towards the prior shares: always, and over the numbers of held-out gaps and cells. Set on real series.
_LEAST_PULL, _PULL_BY_CELL = 0.005, 20
# All errors of an empty date follow its one unknown level, so such a gap says a tenth of what a cloud does.
_PULL_BY_GAP = np.array([1.5 if corner.startswith(EMPTY) else 0.15 for corner in CORNERS])
# How much every cell counts at each corner, so that a kind of gap that was never held out gets the overall weights.
_EVERYWHERE = 0.02
# An error variance, in units of the best method's, that leaves a method no share.
_BARRED = 1e3


def closeness(difficulty: Difficulty) -> np.ndarray:
    """Each cell's share in each of `CORNERS`, as (cell, corner)."""
    far = np.minimum(np.log(np.maximum(difficulty.distance, 1)) / np.float32(np.log(_FAR_PIXELS)), 1)
    long = np.minimum(np.log(np.maximum(difficulty.wait, 1)) / np.float32(np.log(_LONG_STEPS)), 1)
    empty = far * np.maximum(1 - difficulty.cover / np.float32(_EMPTY_COVER), 0)
    return np.stack([space * time for time in (1 - long, long) for space in (1 - far, far - empty, empty)], axis=1)


def _non_negative(gram: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Non-negative least squares from X'X and X'y."""
    from scipy.optimize import nnls

    root = np.linalg.cholesky(gram + (1e-9 * np.trace(gram) + 1e-30) * np.eye(len(gram)))
    return nnls(root.T, np.linalg.solve(root, products), maxiter=100 * len(gram))[0]


def _gaps_worth(groups: np.ndarray, weights: np.ndarray) -> float:
    """The number of equally weighted gaps that the weighted ones are worth."""
    totals = np.bincount(groups, weights)
    return float(totals.sum() ** 2 / (totals**2).sum())


class SharePrior(NamedTuple):
    """For each corner: the shares to expect before any trial, and how hard to pull towards them.

    The pull is relative to the best error variance. The fewer gaps of that kind were held out, the stronger it is.
    """

    shares: np.ndarray
    pull: np.ndarray

    @classmethod
    def of(cls, favourites: np.ndarray, groups: np.ndarray, weights: np.ndarray, corners: np.ndarray) -> SharePrior:
        """`favourites` (corner, method) are in proportion; a corner that has none gets even shares."""
        shares = np.where(favourites.any(axis=1, keepdims=True), favourites, 1)
        # A gap counts for a corner as far as its cells lie there. With none, the pull is a half.
        gaps = np.array([_gaps_worth(groups, weights) * np.average(near, weights=weights) for near in corners.T])
        pull = _LEAST_PULL + _PULL_BY_GAP / (gaps + 2 * _PULL_BY_GAP) + _PULL_BY_CELL / len(groups)
        return cls(shares / shares.sum(axis=1, keepdims=True), pull)


def error_form(errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The methods' error covariance C, in units of the best one's variance."""
    form = (errors * weights[:, None]).T @ errors
    return form / max(np.diag(form).min(), 1e-12 * np.trace(form), 1e-30)


def mixture(form: np.ndarray) -> np.ndarray:
    """The shares w, not negative and summing to one, that minimise w'Aw.

    Minimising w'Aw - 2 sum(w) over w >= 0 gives them up to a factor.
    """
    shares = _non_negative(form, np.ones(len(form)))
    return shares / shares.sum()


def steady_weights(errors: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """`weights`, lowered for wild cells and for gaps that were hard for all, so that bad dates do not decide."""
    steady = weights
    for _ in range(3):
        sizes = np.abs(errors @ mixture(error_form(errors, steady)))
        by_group = np.bincount(groups, sizes**2) / np.maximum(np.bincount(groups), 1)
        scale = np.sqrt(by_group[groups] + 0.3 * np.median(by_group) + 1e-12)
        # A square would make all gaps count alike; the cube lets those with a change that none could see count less.
        steady = weights / scale**3 / np.maximum(sizes / scale, 0.7)
    return steady / steady.mean()


@dataclass(frozen=True, eq=False)
class Blend:
    """`shares` (corner, member) minimise the `loss` w'Cw + pull |w - prior|^2 of each corner."""

    shares: np.ndarray
    loss: np.ndarray

    @staticmethod
    def forms(errors: np.ndarray, weights: np.ndarray, corners: np.ndarray, unfit: np.ndarray) -> list[np.ndarray]:
        """The error covariance at each corner. The methods in the mask `unfit` are barred from empty dates."""
        return [
            error_form(errors, weights * (near**2 + _EVERYWHERE)) + np.diag(_BARRED * unfit * name.startswith(EMPTY))
            for name, near in zip(CORNERS, corners.T)
        ]

    @classmethod
    def fit(cls, forms: list[np.ndarray], members: np.ndarray, prior: SharePrior) -> Blend:
        """Of the methods in the mask `members`. As the shares sum to one, the whole loss is a quadratic form."""
        aways = [(np.eye(len(members)) - shares[:, None])[:, members] for shares in prior.shares]
        pulled = [form[np.ix_(members, members)] + k * away.T @ away for form, k, away in zip(forms, prior.pull, aways)]
        shares = np.array([mixture(form) for form in pulled])
        return cls(shares.astype(np.float32), np.einsum("ci,cij,cj->c", shares, pulled, shares) + 1e-12)

    def apply(self, means: np.ndarray, corners: np.ndarray) -> np.ndarray:
        # Mixing departures from the first method keeps float32's precision.
        return means[:, 0] + ((corners @ self.shares) * (means - means[:, :1])).sum(axis=1)


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """sd = (sum of a_m sd_m + b disagreement) x a factor by kind of gap, with which 1.96 sd holds 95%.

    There is no constant term: it would keep the band wide on calm dates.
    """

    coefficients: np.ndarray
    factors: np.ndarray

    @staticmethod
    def terms(means: np.ndarray, sds: np.ndarray) -> np.ndarray:
        return np.column_stack([sds, means.std(axis=1)])

    @classmethod
    def fit(
        cls, terms: np.ndarray, errors: np.ndarray, weights: np.ndarray, corners: np.ndarray, groups: np.ndarray
    ) -> ErrorModel:
        sizes = np.abs(errors).astype(float)
        terms = terms.astype(float)
        expected = np.full(len(sizes), sizes.mean())
        # The scatter of an error's size grows with its mean, so each pass weighs cells by the last one's fit.
        for _ in range(3):
            weighted = terms * (weights / (expected + 0.2 * sizes.mean() + 1e-30) ** 2)[:, None]
            coefficients = _non_negative(weighted.T @ terms, weighted.T @ sizes)
            expected = terms @ coefficients
        sd = 1.25 * expected
        factors = []
        for near in corners.T:
            # A tail seen in a few gaps is little evidence against the normal distribution's.
            local = weights * (near**2 + _EVERYWHERE)
            gaps = _gaps_worth(groups, local)
            factors.append(sd_factor(errors, sd, local) ** (gaps / (gaps + 8)))
        return cls((1.25 * coefficients).astype(np.float32), np.array(factors, np.float32))

    def apply(self, terms: np.ndarray, corners: np.ndarray) -> np.ndarray:
        return (terms @ self.coefficients) * (corners @ self.factors)
