"""The blend of a regression on other series with a smoother of each, weighted and calibrated on hidden values."""

from __future__ import annotations

import numpy as np

from ...evaluation.hiding import hide_in_series
from ...evaluation.validation import sd_factor
from ...model import work
from ...model.method import Method, Prediction
from ...model.series import Cube, Sample
from ...numerics import robust
from ..smoother import Smoother
from .regression import Regression, regress

#: The names of the covariates that give each series' place, in km.
EAST, NORTH = "east", "north"
# Gaps fall into three classes of `Regression.support`: none, as under a cloud over all plots; some; and most.
_SUPPORT_EDGES = (0.05, 0.6)
# The regression's prior weight in each class, and the strength of that prior as a number of held-out values.
_PRIOR_WEIGHTS, _PRIOR_COUNT = np.array([0.4, 0.7, 0.9]), 10
# The least and most hold-out rounds, the cells to cover in all, and the shares hidden as whole dates and as runs.
_ROUNDS, _TRIAL_CELLS, _WHOLE_DATES, _RUNS = (3, 12), 100_000, 0.02, 0.04


class CorrelatedSeries(Method):
    """A blend of ridge regression on correlated series (after Schneider 2001) and a Whittaker smoother of each.

    It has no parameters. Each pixel is a series, whose location comes only from the covariates `EAST` and `NORTH`.
    """

    name, title = "correlated", "regression on correlated series"
    halo, bytes_per_cell, calibrate = 0, 250, False

    def fit(self, sample: Sample) -> None:
        self._smoother = Smoother()
        with work.quietly():
            self._smoother.fit(sample)
        rounds = int(np.clip(_TRIAL_CELLS / sum(patch.values.size for patch in sample.patches), *_ROUNDS))
        turns = [(patch, turn) for patch in sample.patches for turn in range(rounds)]
        trials = work.parallel_map(lambda job: self._trial(*job, sample.seed), turns)
        truth, alone, alone_sd, joint, joint_sd, support = np.hstack(trials)
        kinds, self._weights, self._factors = np.digitize(support, _SUPPORT_EDGES), _PRIOR_WEIGHTS.copy(), np.ones(3)
        errors = np.zeros(len(truth))
        for kind in np.unique(kinds):
            own = kinds == kind
            # Standardise by each value's predicted sd, so that no one series or outlier dominates the weight.
            unit = np.hypot(alone_sd, joint_sd)[own] + 1e-20
            step, miss = ((array - alone)[own] / unit for array in (joint, truth))
            step, miss = (array / np.maximum(np.hypot(step, miss) / 4, 1) for array in (step, miss))
            weight = np.clip(step @ miss / max(step @ step, 1e-20), 0, 1)
            weight = (own.sum() * weight + _PRIOR_COUNT * self._weights[kind]) / (own.sum() + _PRIOR_COUNT)
            errors[own] = (alone + weight * (joint - alone) - truth)[own]
            sd = (alone_sd + weight * (joint_sd - alone_sd))[own]
            self._weights[kind], self._factors[kind] = weight, sd_factor(errors[own], sd, np.ones(own.sum()))
        if len(truth) and (plain := robust.mean((alone - truth) ** 2)):
            work.note(
                f"On {len(truth):,} hidden values, the other series took the error to "
                f"{np.sqrt(np.mean(errors**2) / plain):.0%} of that of each series on its own."
            )

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        alone, alone_sd, joint, joint_sd, support = self._members(cube)
        kinds = np.digitize(np.nan_to_num(support), _SUPPORT_EDGES)
        # Observed cells take the smoother's value, since the regression has already been fitted to them.
        weights = np.where(np.isfinite(cube.values), 0, self._weights[kinds])
        sd = (alone_sd + weights * (joint_sd - alone_sd)) * np.where(weights > 0, self._factors[kinds], 1)
        return Prediction((alone + weights * (joint - alone)).astype(np.float32), sd.astype(np.float32))

    def _members(self, cube: Cube) -> np.ndarray:
        """Five arrays of the cube's shape: the smoother's mean and sd, the regression's, and its support."""
        seen = np.isfinite(cube.values).any(axis=(0, 1))
        alone = self._smoother.predict(cube, np.ones(cube.values.shape, bool))
        members = np.array([alone.mean, alone.sd, alone.mean, alone.sd, 0 * alone.sd], float)
        if seen.any() and len(cube.timeline) > 2:
            places = [each.values[0, seen] for each in cube.covariates if each.name in (EAST, NORTH)]
            mean, sd, _, _, none = members[:, :, 0, seen]
            values, first = cube.values[:, 0, seen].astype(float), Regression(mean, sd**2 + 1e-30, none)
            found = regress(values, cube.timeline, np.column_stack(places) if places else None, first)
            members[2:, :, 0, seen] = found.mean, np.sqrt(found.variance), found.support
        return members

    def _trial(self, cube: Cube, turn: int, seed: int) -> np.ndarray:
        """One hold-out round: the true values and `_members`, as (6, held-out cell).

        It hides the real gaps shifted in time, some whole dates, and runs of dates.
        """
        rng, count = np.random.default_rng([seed, turn]), len(cube.timeline)
        known = np.isfinite(cube.values).reshape(count, -1)
        # Shifted gaps apply to a third of the dates at a time, or a cloudy series would have few values left.
        stretch = (np.arange(count) * 9 // count + turn) % 3 == 0
        hidden = ~np.roll(known, rng.integers(count), axis=0) & stretch[:, None]
        hidden |= (rng.random((count, 1)) < _WHOLE_DATES) | hide_in_series(known, rng, _RUNS)
        hidden &= known & ((known & ~hidden).sum(axis=0) > 1)
        hidden = hidden.reshape(cube.values.shape)
        return np.vstack([cube.values[hidden], self._members(cube.without(hidden))[:, hidden]])
