"""Several methods ranked on the same task: filling held-out gaps, or removing planted outliers."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model import work
from ..model.errors import InputError
from ..model.method import Method
from ..model.series import ArraySeries, Cube, Sample
from ..numerics.blas_threads import single_threaded_blas
from ..synthetic.simulation import Damage, Simulation
from .holdout import Holdout, without_ground


class Candidate(NamedTuple):
    """An unfitted `method`, to be run with or without the covariates (`ground`)."""

    name: str
    title: str
    method: Method
    ground: bool = False

    @property
    def label(self) -> str:
        return self.title + (", as published" if self.method.published else "") + (" + ground" if self.ground else "")

    def seen(self, cube: Cube) -> Cube:
        return cube if self.ground else without_ground(cube)


@dataclass(frozen=True, eq=False)
class Entry:
    """A candidate's scores on `cells` values. Scores on held-out cells are weighted to match the real gaps.

    In the test of gaps, `errors` are those of the held-out cells. In that of outliers, `share` of the values were
    perturbed, and `errors` is (sum of squares or count, date).
    """

    candidate: Candidate
    errors: np.ndarray
    rmse: float
    mae: float
    bias: float
    seconds: float
    cells: int
    share: float | None = None

    @property
    def label(self) -> str:
        return self.candidate.label


def _ranked(candidates: Sequence[Candidate], score: Callable[[Candidate], Entry]) -> list[Entry]:
    """Best first. A candidate that refuses the series is left out."""
    entries = []
    with single_threaded_blas():
        for index, candidate in enumerate(candidates):
            try:
                with work.stage(index / len(candidates), (index + 1) / len(candidates), creep=True):
                    entries.append(score(candidate))
            except InputError as error:
                work.warn(f"{candidate.label} was left out: {error}")
            else:
                work.note(f"{candidate.label}: RMSE {entries[-1].rmse:.4g}.")
    if not entries:
        raise InputError("None of METHODS suits this series; tick others.")
    return sorted(entries, key=lambda entry: entry.rmse)


def compare(sample: Sample, candidates: Sequence[Candidate], folds: int) -> tuple[Holdout, list[Entry]]:
    """Let each candidate fill the same hidden cells; the entries come best first."""
    holdout = Holdout(sample, folds)
    if not holdout:
        raise InputError("INPUT has too few values to hide some and predict them; give more dates or a larger area.")

    def score(candidate: Candidate) -> Entry:
        mean, _, _, seconds = holdout.trial(candidate.method, candidate.ground)
        errors = mean - holdout.cells.truth
        bias = float(np.average(errors, weights=holdout.cells.weight))
        return Entry(candidate, errors, holdout.rmse(mean), holdout.mae(mean), bias, seconds, len(errors))

    return holdout, _ranked(candidates, score)


def compare_on_outliers(
    sample: Sample,
    candidates: Sequence[Candidate],
    damage: Damage,
    shares: Sequence[float],
    repair: Callable[[Method, Cube], np.ndarray],
) -> list[Entry]:
    """The experiment of Militino et al. (2018, equation 6): plant outliers, repair, and score all observed values.

    The entries come share by share, best first within each.
    """
    entries = []
    for index, share in enumerate(shares):
        work.note(f"With {100 * share:g}% of outliers:")
        damaged = [_damaged(patch, replace(damage, share=share)) for patch in sample.patches]

        def score(candidate: Candidate, share: float = share, damaged: list[Cube] = damaged) -> Entry:
            start = time.perf_counter()
            # Per date: the sum of the squared errors, their count, the sum of their sizes, and their sum.
            sums = np.zeros((4, len(sample.overview.timeline)))
            for patch, cube in zip(sample.patches, damaged):
                with work.quietly():
                    errors = repair(candidate.method, candidate.seen(cube)) - patch.values
                terms = errors**2, np.isfinite(errors), np.abs(errors), errors
                dates = slice(patch.origin[0], patch.origin[0] + len(errors))
                sums[:, dates] += [np.nansum(term, axis=(1, 2, 3), dtype=float) for term in terms]
            squares, cells, sizes, total = sums.sum(axis=1).tolist()
            scores = (squares / cells) ** 0.5, sizes / cells, total / cells
            return Entry(candidate, sums[:2], *scores, time.perf_counter() - start, int(cells), share)

        with work.stage(index / len(shares), (index + 1) / len(shares)):
            entries += _ranked(candidates, score)
    return entries


def _damaged(patch: Cube, damage: Damage) -> Cube:
    values = patch.values.copy()
    with work.stage(0, 0):
        for chunk in Simulation(ArraySeries(patch.values, patch.timeline, patch.grid), damage):
            values[(chunk.dates, slice(None), *chunk.window.slices())] = chunk.values
    return patch.with_values(values)


def best_of(entries: Sequence[Entry]) -> tuple[Candidate, float]:
    """The candidate with the least mean RMSE over its entries, and that mean."""
    errors = {entry.label: float(np.mean([e.rmse for e in entries if e.label == entry.label])) for entry in entries}
    best = min(entries, key=lambda entry: errors[entry.label])
    return best.candidate, errors[best.label]


def without_ground_of(entry: Entry, entries: Sequence[Entry]) -> Entry | None:
    """The entry of the same method and task without covariates; None if `entry` has none or there is no such entry."""
    label = entry.candidate._replace(ground=False).label
    return next((e for e in entries if entry.candidate.ground and (e.label, e.share) == (label, entry.share)), None)


def rmse_by(keys: np.ndarray, errors: np.ndarray, count: int) -> np.ndarray:
    """The RMSE of the cells with each key from 0 to `count`; NaN where there are none."""
    cells = np.bincount(keys, minlength=count)
    return np.sqrt(np.bincount(keys, errors.astype(float) ** 2, count) / np.where(cells > 0, cells, np.nan))
