"""Filling a class map by a vote of a cell's neighbours in time and in space."""

from __future__ import annotations

import numpy as np

from ..evaluation.hiding import hide
from ..model import work
from ..model.errors import InputError
from ..model.method import Method, Prediction
from ..model.series import Cube, Sample
from ..numerics.distance import distance_to_clear
from ..numerics.infill import fill_images

_MOST_CLASSES = 256
# Candidate weights of the spatial vote, and the time steps over which a date's vote decays to 1 / e.
_SPATIAL_WEIGHTS, _MEMORY_STEPS = (1.0, 0.3, 3.0, 10.0), 1.5


class ClassVote(Method):
    """score(class) = sum over dates of exp(-lag / 1.5) [class] + w share(class) / distance to a clear pixel.

    The share is the class's local frequency on the cell's own date, and w is chosen by hold-out validation. In place of
    a standard deviation it returns the share of the vote that went to other classes.
    """

    name, title = "classes", "a vote of neighbouring classes"
    bytes_per_cell = 60
    calibrate = False

    def __init__(self) -> None:
        self._weight, self._right = _SPATIAL_WEIGHTS[0], float("nan")

    def fit(self, sample: Sample) -> None:
        codes = _codes(sample.overview)
        if len(codes) > _MOST_CLASSES or (codes != np.rint(codes)).any():
            raise InputError(
                f"The series has fractions or over {_MOST_CLASSES} different values, so it is no class map; "
                "set TRANSFORM to none."
            )
        patch = sample.patches[0]
        hidden = hide(patch, np.random.default_rng(sample.seed), 0.2)
        if hidden.any():
            votes = [_vote(patch.without(hidden), weight).mean[hidden] for weight in _SPATIAL_WEIGHTS]
            right = [float(np.mean(vote == patch.values[hidden])) for vote in votes]
            self._weight, self._right = _SPATIAL_WEIGHTS[int(np.argmax(right))], max(right)

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        return _vote(cube, self._weight)

    def verdict(self) -> str:
        return f"Of the classes hidden to check the result, {self._right:.0%} came back." if self._right >= 0 else ""


def _codes(cube: Cube) -> np.ndarray:
    return np.unique(cube.values[np.isfinite(cube.values)])


def _vote(cube: Cube, weight: float) -> Prediction:
    known = np.isfinite(cube.values)
    nearness = np.float32(weight) / np.clip(distance_to_clear(known), 1, 1e3)
    # The decay from one date to the next has a floor, so that a pixel's own class still counts across a long gap.
    kept = np.maximum(np.exp(-np.diff(cube.timeline.days) / (_MEMORY_STEPS * cube.timeline.step)), 0.3)
    winner, best, total = np.zeros((3, *known.shape), np.float32)
    for code in _codes(cube):
        work.checkpoint()
        present = (cube.values == code).astype(np.float32)
        score = nearness * np.nan_to_num(fill_images(np.where(known, present, np.float32(np.nan))))
        # The last term settles cells with no vote at all: they take the commonest class.
        score += _decayed(present, kept) + _decayed(present[::-1], kept[::-1])[::-1] - present + 1e-6 * present.mean()
        winner[score > best] = code
        best, total = np.maximum(best, score), total + score
    return Prediction(winner, 1 - best / total)


def _decayed(present: np.ndarray, kept: np.ndarray) -> np.ndarray:
    sums = present.copy()
    for date, share in enumerate(kept):
        sums[date + 1] += np.float32(share) * sums[date]
    return sums
