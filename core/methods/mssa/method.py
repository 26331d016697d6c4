"""The method: cross-validation in `fit`, the iteration in `predict`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from ...model import work
from ...model.errors import InputError
from ...model.findings import Finding
from ...model.method import Method, OutlierSearch, Prediction
from ...model.series import Cube, Sample
from ...model.settings import OutlierRule
from ...numerics import robust
from ..published import PaperMethod
from .errors import Context, ResidualModel, context
from .filler import PAPER_COMPONENTS, make_filler
from .layout import slots
from .screen import FirstPass
from .selection import HeldOutCube, Score, draw_trials, likely_window, paper_window, search, thinned_trials, windows_for
from .summary import SingularSpectrum, findings

#: The largest settings; beyond them a segment's trajectory matrix outgrows the working memory.
MAX_WINDOW, MAX_COMPONENTS, MAX_PATTERN = 1000, 500, 4000


class Mssa(PaperMethod):
    """Iterative gap filling by multi-channel singular spectrum analysis (Ghafarian, Menenti, Jia and den Ouden).

    `as_published` takes the paper's window and components in place of cross-validated ones. See docs/methods/mssa.md.

    Parameters
    ----------
    window : int or None
        The embedding dimension in time steps, at most half of the series. None chooses it by cross-validation.
    components : int or None
        The number of components in the reconstruction. None chooses it by cross-validation.
    single_channel : bool
        Analyse each pixel's series alone, rather than all pixels together.
    principal_components : int or None
        The number of principal components that the pixels are first reduced to. None takes up to 40 with `shrink`,
        and makes no reduction without it.
    shrink : bool
        Damp each component by the noise level. Otherwise the iteration is the paper's.
    neighbours : bool
        Add the residuals interpolated from clear pixels of the same date. Ignored with `single_channel`.
    """

    name = "mssa"
    title = "Singular spectrum analysis"
    PUBLISHED: ClassVar = {"shrink": False, "neighbours": False}

    def __init__(
        self,
        *,
        window: int | None = None,
        components: int | None = None,
        single_channel: bool = False,
        principal_components: int | None = None,
        shrink: bool = True,
        neighbours: bool = True,
    ) -> None:
        for name, value, most in (
            ("WINDOW", window, MAX_WINDOW),
            ("COMPONENTS", components, MAX_COMPONENTS),
            ("PRINCIPAL_COMPONENTS", principal_components, MAX_COMPONENTS),
        ):
            if value is not None and not (1 <= value <= most and value == int(value)):
                raise InputError(f"{name} must be a whole number from 1 to {most}, or empty for automatic.")
        if shrink and not single_channel and (window or 1) * (principal_components or 1) > MAX_PATTERN:
            raise InputError(f"WINDOW times PRINCIPAL_COMPONENTS must not exceed {MAX_PATTERN}; lower one of them.")
        if single_channel and window is not None and window <= (components or 1):
            raise InputError("A single channel needs a WINDOW longer than the number of COMPONENTS, and of 2 or more.")
        self._given_window, self._given_components, self._principal = (
            None if value is None else int(value) for value in (window, components, principal_components)
        )
        self._single, self._shrink, self._neighbours = single_channel, shrink, neighbours and not single_channel
        self.halo = 0 if single_channel else Method.halo
        if not shrink:
            # The paper's iteration keeps an FFT of every pixel for each component, and copies them as it adds one.
            self.bytes_per_cell += 8 * (self._given_components or PAPER_COMPONENTS)
        #: What `fit` settled on.
        self.window, self.components = self._given_window or 1, self._given_components or 1

    def screen(self, rule: OutlierRule) -> OutlierSearch:
        return FirstPass(rule, self._first_pass)

    def _first_pass(self, sample: Sample) -> Callable[[Cube], np.ndarray]:
        self._prepare(sample)
        return partial(self._filler.reconstruct, window=self.window, rank=self.components)

    def fit(self, sample: Sample) -> None:
        windows = self._prepare(sample)
        trials = draw_trials(sample, self._single)
        self._scores: list[Score] = []
        with work.quietly():
            if trials and len(sample.overview.timeline) > 1 and not self.published:
                self._scores = search(self._filler, trials, windows, self.window, self._given_components)
                best = self._scores[0]
                self.window, self.components = best.window, best.ranks[-1] if self._given_components else best.rank
            self._errors = self._learn_errors(trials if self._shrink else thinned_trials(trials))
        if self.components < (self._given_components or 0):
            work.warn(f"This series and window allow only {self.components} of the COMPONENTS asked for.")
        self._spectrum = SingularSpectrum.of(sample, self._filler, self.window, self.components)
        work.note(f"Singular spectrum analysis with a window of {self.window} steps and {self.components} components.")

    def _prepare(self, sample: Sample) -> list[int]:
        """Set the filler, and the window and components to use without cross-validation. Return the windows to try."""
        timeline, rank = sample.overview.timeline, self._given_components
        self._filler = make_filler(sample, self._single, self._shrink, self._neighbours, self._principal)
        steps = int(slots(timeline.days, self._filler.step, 4)[-1]) + 1
        if steps == 1:
            work.warn("One image has no time series to analyse, so gaps are only interpolated; gneiting does better.")
        elif self._given_window and self._given_window > (steps + 1) // 2:
            raise InputError(
                f"A WINDOW of {self._given_window} is more than half of the series' {steps} time steps; "
                f"give at most {(steps + 1) // 2}, or leave it empty."
            )
        windows, columns = windows_for(sample.patches[0], self._filler)
        windows = [window for window in windows if window * (self._principal or 1) <= MAX_PATTERN]
        windows = [window for window in windows if window * columns > (rank or 1)] or windows[-1:]
        windows = [self._given_window] if self._given_window else windows
        self.window, self.components = likely_window(windows, columns), rank or PAPER_COMPONENTS
        if self.published:
            self._take_paper_sizes(paper_window(timeline, self._filler.step), steps, columns)
        if rank:
            # A low rank is reached in few stages, so each stage gets more sweeps in order to converge.
            rounds = self._filler.rounds * math.ceil(8 / len(self._filler.ladder(rank)))
            self._filler = replace(self._filler, rounds=rounds)
        return windows

    def _take_paper_sizes(self, window: int, steps: int, columns: int) -> None:
        self.window = self._given_window or max(min(window, (steps + 1) // 2), 1)
        if not self._given_window and self.window != window:
            work.note(f"The paper's window of three cycles would be {window} steps; this series allows {self.window}.")
        most = max(min(steps - self.window + 1, self.window * min(columns, self._principal or columns)) - 1, 1)
        if most < self.components and not self._given_components:
            work.note(f"The paper takes {PAPER_COMPONENTS} components; this series allows {most}.")
        self.components = min(self.components, most)

    def _learn_errors(self, trials: list[HeldOutCube]) -> ResidualModel:
        def held_out(trial: HeldOutCube) -> Context:
            rest = trial.cube.without(trial.hidden)
            return context(rest, self._reconstruct(rest), trial.hidden, self._filler.scales, self._neighbours)

        if not trials:
            return ResidualModel()
        cells = Context(*(np.concatenate(parts, axis=-1) for parts in zip(*work.parallel_map(held_out, trials))))
        return ResidualModel.fitted(cells, np.concatenate([cube.values[hidden] for cube, hidden in trials]))

    def _reconstruct(self, cube: Cube) -> np.ndarray:
        return self._filler.reconstruct(cube, self.window, self.components)

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        mean, scales = self._reconstruct(cube), self._filler.scales
        sd = np.empty_like(mean)
        known = np.isfinite(cube.values)
        if (wanted & known).any():
            scatter = np.sqrt(robust.mean((cube.values - mean) ** 2, axis=(0, 2, 3)))
            sd[:] = np.fmax(scatter, 1e-4 * scales)[:, None, None]
        else:
            sd[:] = np.nan
        gaps = wanted & ~known
        if gaps.any():
            cells = context(cube, mean, gaps, scales, self._neighbours)
            mean[gaps], sd[gaps] = self._errors.mean(cells), self._errors.sd(cells)
        return Prediction(mean, sd)

    def describe(self) -> list[Finding]:
        chosen = (
            "after the paper" if self.published else "cross-validated" if self._scores else "too few values to choose"
        )
        origin = tuple("given" if value else chosen for value in (self._given_window, self._given_components))
        return findings(self._filler, self.window, self.components, origin, self._scores, self._spectrum)
