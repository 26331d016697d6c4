"""Cross-validation: methods are fitted on a sample with some cells hidden, and scored on those cells."""

from __future__ import annotations

import copy
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model import work
from ..model.method import Method
from ..model.series import Cube, Sample
from ..numerics.fallback import ChannelMoments, predict_all
from ..numerics.gaps import SCRAP, Difficulty, difficulty
from .hiding import gap_difficulty, hide, importance_weights, joined

# One fit serves this many folds of a patch. It sees none of their hidden cells, so more would leave it too few data.
_FOLDS_PER_FIT = 3
#: No fold scores more cells than this. All its hidden cells stay hidden.
_MOST_CELLS = 25_000


class Fold(NamedTuple):
    """In patch number `patch`, the cells that are hidden, and those among them that are scored."""

    patch: int
    hidden: np.ndarray
    scored: np.ndarray


class Trial(NamedTuple):
    """A method's means and standard deviations in the held-out cells, its last fit, and the seconds it all took."""

    mean: np.ndarray
    sd: np.ndarray
    fitted: Method
    seconds: float


@dataclass(frozen=True, eq=False)
class Cells:
    """The held-out cells of all folds. `date`, `row` and `col` count in the whole series.

    `weight` holds importance weights that match their difficulty to the real gaps'. Cells of one `group` share a gap,
    so their errors are correlated.
    """

    truth: np.ndarray
    date: np.ndarray
    channel: np.ndarray
    row: np.ndarray
    col: np.ndarray
    difficulty: Difficulty
    weight: np.ndarray
    group: np.ndarray


def without_ground(cube: Cube) -> Cube:
    return replace(cube, covariates=())


def difficulty_of(cube: Cube, wanted: np.ndarray) -> Difficulty:
    """The difficulty of the cells of the mask `wanted`, which has the cube's shape, in the order of `np.nonzero`."""
    anywhere = wanted.any(axis=1)
    found = difficulty(np.isfinite(cube.values).all(axis=1), cube.timeline, anywhere)
    if wanted.shape[1] == 1:
        return found
    index = np.broadcast_to((np.cumsum(anywhere, dtype=np.int32) - 1).reshape(anywhere.shape)[:, None], wanted.shape)
    return Difficulty(*(column[index[wanted]] for column in found))


class Holdout:
    """`rounds` folds of each patch of `sample`. It is false if the sample is too small to hide anything."""

    def __init__(self, sample: Sample, rounds: int) -> None:
        self.sample = sample
        self._spread = ChannelMoments.of(sample)
        self._used = [np.zeros(len(patch.timeline)) for patch in sample.patches]
        self._batches: list[list[Fold]] = []
        for first in range(0, rounds, _FOLDS_PER_FIT):
            folds = [
                self._fold(patch, turn)
                for turn in range(first, min(first + _FOLDS_PER_FIT, rounds))
                for patch in range(len(sample.patches))
            ]
            if folds := [fold for fold in folds if fold.scored.any()]:
                self._batches.append(folds)
        self.folds = [fold for batch in self._batches for fold in batch]
        if self.folds:
            self.cells = self._cells()

    def __bool__(self) -> bool:
        return bool(self.folds)

    @property
    def longest_gap_distance(self) -> float:
        """The 95th percentile of the steps to the nearest value, for held-out cells on near-empty dates; 1 or more."""
        _, wait, cover = self.cells.difficulty
        return float(np.quantile(np.append(wait[cover < SCRAP], 1), 0.95).clip(1))

    def rmse(self, predicted: np.ndarray) -> float:
        return float(np.sqrt(np.average((predicted - self.cells.truth) ** 2, weights=self.cells.weight)))

    def mae(self, predicted: np.ndarray) -> float:
        return float(np.average(np.abs(predicted - self.cells.truth), weights=self.cells.weight))

    def rest(self, fold: Fold) -> Cube:
        """What a method sees when it predicts the fold."""
        return self.sample.patches[fold.patch].without(fold.hidden)

    def predict(self, fitted: Method, folds: Sequence[Fold], covariates: bool = True) -> np.ndarray:
        """The means and the standard deviations in the scored cells of `folds`, as two rows."""
        found = []
        # One fold at a time: each may take a tile's memory, and the methods use the threads themselves.
        for fold in folds:
            work.checkpoint()
            rest = self.rest(fold) if covariates else without_ground(self.rest(fold))
            prediction = predict_all(fitted, rest, fold.scored, self._spread)
            found.append([prediction.mean[fold.scored], prediction.sd[fold.scored]])
        return np.hstack(found)

    def trial(self, method: Method, covariates: bool = True) -> Trial:
        """Fit copies of the unfitted `method` and predict all folds, with or without the sample's covariates."""
        start, found = time.perf_counter(), []
        for batch, sample in zip(self._batches, self._blinded_samples):
            fitted = copy.deepcopy(method)
            with work.quietly():
                fitted.fit(sample if covariates else sample.mapped(without_ground))
            found.append(self.predict(fitted, batch, covariates))
        mean, sd = np.hstack(found)
        return Trial(mean, sd, fitted, time.perf_counter() - start)

    @cached_property
    def _blinded_samples(self) -> list[Sample]:
        return [self._blinded(batch) for batch in self._batches]

    def _fold(self, patch: int, turn: int) -> Fold:
        rng = np.random.default_rng([self.sample.seed, patch, turn])
        hidden = hide(self.sample.patches[patch], rng, used=self._used[patch])
        self._used[patch] += hidden.any(axis=(1, 2, 3))
        share = _MOST_CELLS / len(self.sample.patches) / max(np.count_nonzero(hidden), 1)
        if share >= 1:
            return Fold(patch, hidden, hidden)
        # Whole blocks are subsampled, not single cells, since methods work block by block.
        count, _, height, width = hidden.shape
        chosen = rng.random((count, 1, -(-height // 16), -(-width // 16))) < share
        return Fold(patch, hidden, hidden & chosen.repeat(16, axis=2).repeat(16, axis=3)[..., :height, :width])

    def _blinded(self, folds: Sequence[Fold]) -> Sample:
        """The sample without the cells hidden in `folds`, wherever they occur: patches and the overview may overlap."""

        def blind(cube: Cube) -> Cube:
            mask = np.zeros(cube.values.shape, bool)
            for fold in folds:
                patch = self.sample.patches[fold.patch]
                here, there = (..., ...) if cube is patch else _overlap(cube, patch)
                mask[here] |= fold.hidden[there]
            return self._spread.with_placeholder(cube.without(mask))

        return self.sample.mapped(blind)

    def _cells(self) -> Cells:
        columns, hardness = [], []
        for number, fold in enumerate(self.folds):
            patch = self.sample.patches[fold.patch]
            date, channel, row, col = np.nonzero(fold.scored)
            # Dates that follow each other share a gap; in a single image, pixels near each other do.
            touched = fold.scored.any(axis=(1, 2, 3))
            run = np.cumsum(np.diff(touched, prepend=False) & touched)[date]
            part = row // 64 * 64 + col // 64 if len(touched) == 1 else 0
            first, top, left = patch.origin
            group = (number * 4096 + run) * 4096 + part
            columns.append((patch.values[fold.scored], date + first, channel, row + top, col + left, group))
            hardness.append(difficulty_of(self.rest(fold), fold.scored))
        truth, date, channel, row, col, group = (np.concatenate(column) for column in zip(*columns))
        held_out = joined(hardness)
        group = np.unique(group, return_inverse=True)[1]
        weight = importance_weights(held_out, gap_difficulty(self.sample), group)
        return Cells(truth, date, channel, row, col, held_out, weight, group)


def _overlap(cube: Cube, patch: Cube) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """Indices into `cube` and into the full-resolution `patch` of the cells that they share."""
    here, there = [], []
    for axis, start, patch_start, stride in zip((0, 2, 3), cube.origin, patch.origin, (1, cube.stride, cube.stride)):
        positions = start + stride * np.arange(cube.values.shape[axis]) - patch_start
        inside = (positions >= 0) & (positions < patch.values.shape[axis])
        here.append(np.flatnonzero(inside))
        there.append(positions[inside])
    channels = np.arange(cube.values.shape[1])
    return np.ix_(here[0], channels, *here[1:]), np.ix_(there[0], channels, *there[1:])
