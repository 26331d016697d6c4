"""A factor on the blend's uncertainty, learnt by scikit-learn's gradient boosting and kept if it helps on unseen gaps.

Errors often grow with the value itself, or jump where the methods disagree, which a linear error model cannot follow.
The trees are copied into plain arrays, so that applying them, on a cluster too, needs NumPy alone.
"""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...model import work
from ...numerics import robust
from ...numerics.normal import Z95

# Few, shallow trees on a bounded number of cells: errors within a gap are alike, so there is little to learn.
_TREES, _DEPTH, _RATE, _LEAF, _CELLS = 20, 3, 0.12, 150, 4000
_LEAST_GROUPS = 4
# The share by which the interval score must fall in each half of the gaps, under trees that saw only the other half.
_LEAST_GAIN = 0.005
# Errors are clipped to this many standard deviations, and the factor on the standard deviation has this floor.
_LARGEST_ERROR, _LEAST_FACTOR = 5.0, 0.25


def available() -> bool:
    return importlib.util.find_spec("sklearn") is not None


def features(sd: np.ndarray, terms: np.ndarray, blended: np.ndarray) -> np.ndarray:
    """The predictors (cell, 3): the linear model's sd, the methods' disagreement over that, and the blended value."""
    return np.column_stack([sd, terms[:, -1] / np.maximum(sd, 1e-9), blended]).astype(np.float32)


class _Tree(NamedTuple):
    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, tree: Any) -> _Tree:
        """Copy a scikit-learn tree. A leaf becomes its own child, so that every cell takes the same number of steps."""
        children = np.column_stack([tree.children_left, tree.children_right])
        children = np.where(children < 0, np.arange(len(children))[:, None], children)
        return cls(np.maximum(tree.feature, 0), tree.threshold.copy(), children.ravel(), _RATE * tree.value.ravel())

    def apply(self, table: np.ndarray) -> np.ndarray:
        flat, starts = table.ravel(), np.arange(len(table)) * table.shape[1]
        node = np.zeros(len(table), np.intp)
        for _ in range(_DEPTH):
            node = self.children[2 * node + (flat[starts + self.feature[node]] > self.threshold[node])]
        return self.value[node]


@dataclass(frozen=True, eq=False)
class Refinement:
    """`scale` x the mean of some boosted models, each 1 + a sum of trees. `gain` is the fall in the interval score."""

    models: tuple[tuple[_Tree, ...], ...]
    scale: float = 1.0
    gain: float = 0.0

    def apply(self, table: np.ndarray) -> np.ndarray:
        total = np.zeros(len(table), np.float32)
        for start in range(0, len(table), 20_000):
            work.checkpoint()
            part = table[start : start + 20_000]
            total[start : start + 20_000] = sum(tree.apply(part) for model in self.models for tree in model)
        return np.float32(self.scale) * np.maximum(1 + total / len(self.models), np.float32(_LEAST_FACTOR))


def interval_score(errors: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Winkler's score of the 95% interval: its width, plus 2 / 0.05 times the distance by which it misses."""
    return 2 * Z95 * sd + 40 * np.maximum(np.abs(errors) - Z95 * sd, 0)


def learn(
    table: np.ndarray, errors: np.ndarray, sd: np.ndarray, weights: np.ndarray, groups: np.ndarray, seed: int
) -> Refinement | None:
    """Boosted factors on `sd` from the predictors `table`; None unless two-fold cross-validation shows a gain."""
    halves = groups % 2 == 0, groups % 2 == 1
    if groups.max() + 1 < _LEAST_GROUPS or min(half.sum() for half in halves) < _CELLS // 4 or not sd.min() > 0:
        return None
    from sklearn.ensemble import GradientBoostingRegressor

    sizes = np.minimum(np.abs(errors) / sd, _LARGEST_ERROR)

    def train(half: np.ndarray) -> tuple[_Tree, ...]:
        cells = np.random.default_rng(seed).permutation(np.flatnonzero(half))[:_CELLS]
        excess = sizes[cells] / max(np.average(sizes[cells], weights=weights[cells]), 1e-9) - 1
        model = GradientBoostingRegressor(
            n_estimators=_TREES,
            max_depth=_DEPTH,
            learning_rate=_RATE,
            min_samples_leaf=_LEAF,
            init="zero",
            random_state=seed,
        ).fit(table[cells], excess, weights[cells])
        return tuple(_Tree.of(stage[0].tree_) for stage in model.estimators_)

    models, factors = tuple(work.parallel_map(train, halves)), np.ones(len(sd))
    for model, other in zip(models, halves[::-1]):
        factors[other] = Refinement((model,)).apply(table[other])
    # Rescale so that the 95% interval keeps its coverage.
    after, before = (robust.weighted_quantile(part, weights, 0.95) for part in (sizes / factors, sizes))
    scale = after / max(before, 1e-9)
    old, new = (weights * interval_score(errors, part) for part in (sd, sd * factors * scale))
    if any(new[half].sum() > (1 - _LEAST_GAIN) * old[half].sum() for half in halves):
        return None
    return Refinement(models, scale, float(1 - new.sum() / old.sum()))
