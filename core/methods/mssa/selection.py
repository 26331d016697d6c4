"""Choosing the window and the number of components by cross-validation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...evaluation.hiding import hide
from ...model import work
from ...model.dates.timeline import Timeline
from ...model.series import Cube, Sample
from ..runs import best_observed_part
from .filler import SEGMENT, Filler, nearby_residuals
from .layout import slots

# The most that the trials hold in all: about a tile's work, and far less where each pixel is decomposed alone.
_TRIAL_CELLS, _SINGLE_TRIAL_CELLS, _SINGLE_TRIAL_PIXELS = 1_300_000, 15_000, 400
# A sample with fewer cells or dates than this is held out several times, with different gaps.
_ENOUGH_CELLS, _ENOUGH_DATES = 20_000, 140
# Windows are compared on every n-th pixel, about this many cells.
_THINNED_CELLS = 320_000
# In steps: a third of a segment.
_LONGEST_WINDOW = 500
# More components, or another window, must lower the error by this share to be worth their time.
_LEAST_GAIN = 0.005


class HeldOutCube(NamedTuple):
    """A crop of the sample, and the mask of its held-out cells."""

    cube: Cube
    hidden: np.ndarray


@dataclass(frozen=True)
class Score:
    """The held-out root mean square error at each number of components, in units of each channel's spread."""

    window: int
    ranks: list[int]
    errors: list[float]

    @property
    def rank(self) -> int:
        """The fewest components that do about as well as any."""
        enough = min(self.errors) * (1 + _LEAST_GAIN)
        return next(rank for rank, error in zip(self.ranks, self.errors) if error <= enough)


def trial_part(cube: Cube, cells: int, place: float = 0.5) -> Cube:
    """A well-observed crop of about `cells` cells, within one segment."""
    return best_observed_part(cube, SEGMENT, cells // cube.values[:SEGMENT, :, 0, 0].size, place)


def _usable(trial: HeldOutCube) -> bool:
    rest = np.isfinite(trial.cube.values) & ~trial.hidden
    return bool(trial.hidden.any() and rest.any(axis=(0, 2, 3)).all())


def draw_trials(sample: Sample, single: bool) -> list[HeldOutCube]:
    """One hold-out set for each patch; several for a series so small or short that one would hold out too few cells."""
    patches = len(sample.patches)
    trials = []
    for number, patch in enumerate(sample.patches):
        count = min(len(patch.values), SEGMENT)
        cells = min(_SINGLE_TRIAL_CELLS, _SINGLE_TRIAL_PIXELS * count) if single else _TRIAL_CELLS
        size = min(patches * patch.values[:SEGMENT].size, cells)
        repeats = min(max(_ENOUGH_CELLS // size, 1 if single else _ENOUGH_DATES // (patches * count), 1), 4)
        for repeat in range(repeats):
            cube = trial_part(patch, cells // (patches * (1 if single else repeats)), place=(repeat + 0.5) / repeats)
            if np.isfinite(cube.values).any():
                trials.append(HeldOutCube(cube, hide(cube, np.random.default_rng([sample.seed, 6, number, repeat]))))
    return [trial for trial in trials if _usable(trial)]


def thinned_trials(trials: list[HeldOutCube]) -> list[HeldOutCube]:
    stride = math.ceil(math.sqrt(sum(trial.hidden.size for trial in trials) / _THINNED_CELLS))
    if stride == 1:
        return trials
    thinned = [
        HeldOutCube(cube.crop(cube.grid.whole, stride=stride), hidden[..., ::stride, ::stride])
        for cube, hidden in trials
    ]
    return [trial for trial in thinned if _usable(trial)] or trials


def windows_for(patch: Cube, filler: Filler) -> tuple[list[int], int]:
    """The windows worth trying, and the number of series that are analysed together.

    Lengths double up to the natural cycle, and then are whole cycles; none is over a third of the series.
    """
    steps = int(slots(patch.timeline.days[:SEGMENT], filler.step, 4)[-1]) + 1
    longest = min(max(steps / 3, 2), (steps + 1) / 2, _LONGEST_WINDOW)
    cycle = round((patch.timeline.period or 0) / filler.step)
    windows = [2**power for power in range(8)]
    if 3 <= cycle <= longest:
        windows = [window for window in windows if window < 0.7 * cycle] + [cycle * turns for turns in (1, 2, 3, 5)]
    columns = 1 if filler.single else max(int(np.isfinite(patch.values).any(axis=0).sum()), 1)
    return [window for window in windows if window <= longest], columns


def paper_window(timeline: Timeline, step: float) -> int:
    """The paper's 72 hours are three cycles; with no cycle known, 72 steps."""
    return min(round(3 * timeline.period / step) if timeline.period else 72, _LONGEST_WINDOW)


def likely_window(windows: list[int], columns: int) -> int:
    """The window to start the search from. It is longer for fewer pixels, which must rely more on other dates."""
    target = 72 / min(columns, 24)
    return min(windows, key=lambda window: abs(math.log(window / target)))


class _Attempt:
    """The iteration on one hold-out set, kept so that each higher rank starts from the last result."""

    def __init__(self, filler: Filler, trial: HeldOutCube, window: int) -> None:
        self.filler = filler
        rest = trial.cube.without(trial.hidden)
        self.layout = filler.layout(rest, window)
        self.sweeper = filler.sweeper(self.layout.values, self.layout.start, window)
        self.dates = np.flatnonzero(trial.hidden.any(axis=(1, 2, 3)))
        self.rest, self.cells = rest.values[self.dates], trial.hidden[self.dates]
        self.truth = trial.cube.values[self.dates][self.cells]
        self.scale = filler.scales[np.nonzero(self.cells)[1]]

    def climb(self, rank: int) -> np.ndarray:
        """(2, cell): the held-out errors with `rank` components, and the interpolated residuals, both scaled."""
        self.sweeper.settle(rank)
        model = self.layout.images(self.sweeper.model, self.dates)
        errors = np.nan_to_num(self.truth - model[self.cells])
        nearby = nearby_residuals(self.rest, model)[self.cells] if self.filler.neighbours else np.zeros_like(errors)
        return np.stack([errors, nearby]) / self.scale


def score_window(filler: Filler, trials: list[HeldOutCube], window: int, rank: int | None) -> Score:
    """Add components up to `rank` or, with none given, until the held-out error has stopped falling."""
    attempts = work.parallel_map(lambda trial: _Attempt(filler, trial, window), trials)
    most = max(max(attempt.sweeper.full_rank for attempt in attempts) - 1, 1)
    limit = rank or (16 if filler.single else 128 if filler.shrink else 30)
    patience = 2 if filler.shrink else 4
    score = Score(window, [], [])
    for rung in filler.ladder(min(limit, most)):
        errors, nearby = np.hstack(work.parallel_map(partial(_Attempt.climb, rank=rung), attempts))
        weight = np.clip(errors @ nearby / max(nearby @ nearby, 1e-30), 0, 1)
        score.ranks.append(rung)
        score.errors.append(float(np.sqrt(np.mean((errors - weight * nearby) ** 2))))
        if not rank and rung >= 12 and score.ranks.index(score.rank) < len(score.ranks) - patience:
            break
    return score


def search(filler: Filler, trials: list[HeldOutCube], windows: list[int], first: int, rank: int | None) -> list[Score]:
    """Local search over `windows` from `first`, until the best has a worse one on each side. The best comes first."""
    trials = thinned_trials(trials)
    scores: dict[int, Score] = {}
    untried = [first]
    while untried:
        scores.update((window, score_window(filler, trials, window, rank)) for window in untried)
        errors = {window: score.errors[-1] if rank else min(score.errors) for window, score in scores.items()}
        best = min(window for window, error in errors.items() if error <= min(errors.values()) * (1 + _LEAST_GAIN))
        place = windows.index(best)
        untried = [window for window in windows[max(place - 1, 0) : place + 2] if window not in scores]
    return [scores.pop(best), *scores.values()]
