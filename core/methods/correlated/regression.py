"""Ridge regression of each series on its most correlated series (partners) and on annual and daily harmonics.

Arrays are (date, series). A partner's own gaps are filled first, and the variance of those fills is added to the normal
equations, as in regularised expectation-maximisation (Schneider 2001, Journal of Climate 14, 853-871).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model import work
from ...model.dates.timeline import YEAR, Timeline
from ...numerics import robust
from ...numerics.climatology import fourier_basis, harmonic_fit
from .residuals import krige_in_time

_PARTNERS, _PASSES = 24, 2
# A correlation's Fisher z is shrunk by half when it rests on this many shared dates. Each doubling of the distance
# subtracts this much from it, so distance decides among equals and in short records.
_PRIOR_DATES, _PER_DOUBLING = 15, 0.1
# Penalties to choose from by generalised cross-validation, for series of unit variance. Degrees of freedom count
# double there, as dates in a row are not independent.
_PENALTIES, _FREEDOM_COST = np.geomspace(1e-3, 1e3, 19), 2.0
_BATCH_CELLS = 2_000_000


class Regression(NamedTuple):
    """`support` is the share of a value's regression weights that fall on observed values."""

    mean: np.ndarray
    variance: np.ndarray
    support: np.ndarray


def regress(values: np.ndarray, timeline: Timeline, places: np.ndarray | None, first: Regression) -> Regression:
    """Predict `values` (date, series), starting from the fill `first`.

    Each series must have a value. `places` is (series, 2), in km.
    """
    known, centre = np.isfinite(values), robust.mean(values, axis=0)
    spread = np.sqrt(robust.mean((values - centre) ** 2, axis=0))
    spread = np.where(spread > 0, spread, np.maximum(np.median(spread), 1e-6 * np.abs(centre) + 1e-12))
    values, cycles = (values - centre) / spread, _cycles(timeline)
    partners = _partners(values, cycles, places)
    found = Regression((first.mean - centre) / spread, first.variance / spread**2, first.support)
    size = max(_BATCH_CELLS // (len(values) * (partners.shape[1] + cycles.shape[1])), 1)
    for _ in range(_PASSES if partners.size else 1):
        filled, doubt = np.where(known, values, found.mean).T.copy(), np.where(known, 0, found.variance).T.copy()
        batches = [slice(start, start + size) for start in range(0, len(partners), size)]
        parts = [_ridge(values[:, own].T, filled[partners[own]], doubt[partners[own]], cycles) for own in batches]
        fitted, inherited, support, freedom = (np.concatenate(part).T for part in zip(*parts))
        mean, variance = krige_in_time(values - fitted, timeline.days, freedom)
        found = Regression(fitted + mean, variance + inherited, support)
    return Regression(centre + spread * found.mean, spread**2 * found.variance, found.support)


def _cycles(timeline: Timeline) -> np.ndarray:
    """The design matrix (date, term): a constant, and annual and daily harmonics if the dates span their period."""
    waves = [np.ones((len(timeline), 1))]
    for period in (YEAR, 1.0):
        if timeline.span > 0.95 * period and (count := min(int(period / timeline.step / 3), 3)):
            waves.append(fourier_basis(timeline.days, period, count)[:, 1:])
    return np.hstack(waves)


def _partners(values: np.ndarray, cycles: np.ndarray, places: np.ndarray | None) -> np.ndarray:
    """Indices (series, partner) of the series best correlated with each, both with and without their harmonics."""
    count, known = values.shape[1], np.isfinite(values).astype(np.float32)
    forms = [np.nan_to_num(form).astype(np.float32) for form in (values, values - harmonic_fit(cycles, values, 1.0))]
    chosen, size = [], max(_BATCH_CELLS // count, 1)
    for start in range(0, count, size):
        work.checkpoint()
        own = slice(start, start + size)
        shared = known[:, own].T @ known
        similarity = np.zeros(shared.shape, np.float32)
        for form in forms:
            sizes = (form[:, own].T ** 2 @ known) * (known[:, own].T @ form**2)
            similarity += np.arctanh(np.minimum(np.abs(form[:, own].T @ form) / np.sqrt(sizes + 1e-20), 0.999)) / 2
        similarity *= shared / (shared + _PRIOR_DATES)
        if places is not None:
            distance = np.hypot(*(places[own, None] - places).transpose(2, 0, 1))
            similarity -= _PER_DOUBLING * np.log2(distance + 1e-3 * distance.max() + 1e-9)
        similarity[np.arange(len(similarity)), np.arange(count)[own]] = -np.inf
        chosen.append(np.argsort(-similarity, axis=1, kind="stable")[:, : min(_PARTNERS, count - 1)])
    return np.concatenate(chosen)


def _ridge(targets: np.ndarray, partners: np.ndarray, doubt: np.ndarray, cycles: np.ndarray) -> tuple[np.ndarray, ...]:
    """Ridge regression of `targets` (series, date) on `partners` (series, partner, date) and on the harmonics.

    `doubt` is the variance of the partners' filled values. Returns the fitted values, the variance propagated from
    those fills, the support, and each fit's effective degrees of freedom.
    """
    work.checkpoint()
    known, count = np.isfinite(targets), partners.shape[1]
    seen, targets = known.sum(axis=1)[:, None], np.nan_to_num(targets)
    waves = np.broadcast_to(cycles.T[1:], (len(targets), cycles.shape[1] - 1, len(cycles)))
    # With partners the harmonics only correct what those miss, so they are scaled down, which penalises them more.
    design = np.concatenate([partners, waves * (0.2 if count else 1)], axis=1)
    if not design.shape[1]:
        return 0 * targets, 0 * targets, 0 * targets, np.ones(len(targets))
    design -= (design @ known[..., None]) / seen[..., None]
    normal = (design * known[:, None]) @ design.transpose(0, 2, 1)
    normal[:, range(count), range(count)] += (doubt @ known[..., None])[..., 0]
    sizes, axes = np.linalg.eigh(normal)
    sizes, along = np.maximum(sizes, 0)[:, None], (design @ targets[..., None]).transpose(0, 2, 1) @ axes
    shrunk = 1 / (sizes + _PENALTIES[:, None])
    left = (targets**2).sum(axis=1)[:, None] - (along**2 * shrunk * (2 - sizes * shrunk)).sum(axis=2)
    freedom = 1 + (sizes * shrunk).sum(axis=2)
    spare = seen - _FREEDOM_COST * freedom
    score = np.where(spare > 1, np.maximum(left, 1e-12) / np.maximum(spare, 1) ** 2, np.inf)
    # Where no penalty leaves enough residual degrees of freedom, the largest is taken.
    best = np.arange(len(targets)), len(_PENALTIES) - 1 - score[:, ::-1].argmin(axis=1)
    weights = (along * shrunk[best][:, None]) @ axes.transpose(0, 2, 1)
    pull = np.abs(weights[..., :count])
    # The fills' errors are partly correlated: average the variances for independent and for fully correlated errors.
    inherited = (weights[..., :count] ** 2 @ doubt + (weights[..., :count] @ np.sqrt(doubt)) ** 2) / 2
    support = pull @ (doubt == 0) / np.maximum(pull.sum(axis=2, keepdims=True), 1e-12)
    return (weights @ design)[:, 0], inherited[:, 0], support[:, 0], freedom[best]
