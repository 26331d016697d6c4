"""Fitting one channel on the sample: its design, then its parameters on a bounded number of dates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...model import work
from ...model.dates.timeline import Timeline
from ...model.series import Cube, Sample
from ...numerics import robust
from ...numerics.climatology import Climatology
from ..runs import spread_runs
from .design import Design
from .estimation import Estimate, estimate, refit_coefficients
from .model import SiteSeries
from .sites import SiteLattice, SitePlan, observed_pixels

SEASONS = ("January to March", "April to June", "July to September", "October to December")
MOST_STATES = 8
# The fit takes this many dates in all, in this many runs.
_FIT_DATES, _FIT_RUNS = 120, 3
# A season with fewer observed dates takes the fit of the whole series.
_SEASON_DATES = 4
# Unless the states are given, there is a principal component for each so many dates, up to this many.
_DATES_PER_PATTERN, _PATTERNS = 8, 3


class ChannelEstimates(NamedTuple):
    """`estimates` has one entry, or one for each of `SEASONS`."""

    design: Design
    estimates: list[Estimate]

    def groups(self, timeline: Timeline) -> list[tuple[np.ndarray, Estimate]]:
        """The dates that each estimate is for, if there are any."""
        seasons = _seasons(timeline) if len(self.estimates) > 1 else np.zeros(len(timeline), int)
        return [(np.flatnonzero(seasons == season), self.estimates[season]) for season in np.unique(seasons)]


class Stretch(NamedTuple):
    """A part of the sample, and its values at the sites."""

    data: SiteSeries
    cube: Cube


@dataclass(frozen=True)
class Specification:
    """The user's choices, as `StateSpace` explains them."""

    states: int | None
    seasonal: bool
    anomalies: bool
    range_km: float | None
    initial_variance: float | None

    def fit(
        self, sample: Sample, plan: SitePlan, channel: int, like: ChannelEstimates | None = None
    ) -> tuple[ChannelEstimates, Stretch]:
        """The fit, and the first patch at its sites. With `like`, only scales and coefficients are refitted."""
        cubes = [cube for cube in sample.patches if np.isfinite(cube.values[:, channel]).any()] or [sample.overview]
        lattices = [plan.lattice(cube, observed_pixels(cube)) for cube in cubes]
        design = self._design(cubes, lattices, channel, like.design if like else None)
        stretches = [
            Stretch(design.layers(cube, channel, lattice).at_sites(lattice, cube.timeline.days / plan.step), cube)
            for cube, lattice in zip(cubes, lattices)
        ]
        # The optimiser's start and bounds assume spatial errors with a standard deviation of about 1.
        values = [stretch.data.columns[..., 0] for stretch in stretches]
        scatter = robust.mean(np.concatenate([(z - robust.mean(z)[:, None]).ravel() for z in values]) ** 2)
        size = float(np.sqrt(scatter)) if scatter > 1e-8 else 1.0
        for z in values:
            z /= size
        design = replace(design, unit=design.unit * size)
        initial = None if self.initial_variance is None else self.initial_variance / design.unit**2

        def fit_season(season: int | None) -> Estimate:
            parts = [data if season is None else data[_seasons(cube.timeline) == season] for data, cube in stretches]
            parts = [part[np.isfinite(part.columns[..., 0]).any(axis=1)] for part in parts]
            if season is not None and max(len(part.steps) for part in parts) < _SEASON_DATES:
                if not like:
                    work.note(f"{SEASONS[season]} has under {_SEASON_DATES} dates, so it takes the fit of all dates.")
                return fit_season(None)
            runs = [run for part in parts if len(part.steps) for run in _runs(part, len(parts))]
            if like:
                return refit_coefficients(runs, like.estimates[season or 0])
            return estimate(runs, self.range_km, initial)

        seasons = range(len(SEASONS)) if self.seasonal else [None]
        return ChannelEstimates(design, [fit_season(season) for season in seasons]), stretches[0]

    def _design(self, cubes: list[Cube], lattices: list[SiteLattice], channel: int, like: Design | None) -> Design:
        values = np.concatenate([cube.values[:, channel].ravel() for cube in cubes])
        centre = float(robust.mean(values))
        spread = max(float(np.sqrt(robust.mean((values - centre) ** 2))), 1e-4 * abs(centre), 1e-12)
        images = [cube.values[:, channel] for cube in cubes]
        pattern = np.concatenate(
            [robust.mean(part - robust.mean(part, (1, 2))[:, None, None], 0).ravel() for part in images]
        )
        contrast = max(float(np.sqrt(robust.mean(pattern**2))), 1e-2 * spread)
        if like:
            return replace(like, centre=centre, unit=spread, pattern_unit=contrast)
        scales = []
        for parts in zip(*(cube.covariates for cube in cubes)):
            seen = np.concatenate([part.values[:, observed_pixels(cube)].ravel() for part, cube in zip(parts, cubes)])
            scales.append((float(seen.mean(dtype=float)), float(seen.std(dtype=float)) or 1.0))
        dated = [len(covariate.values) > 1 for covariate in cubes[0].covariates]
        dates = max(int(np.isfinite(cube.values[:, channel]).any(axis=(1, 2)).sum()) for cube in cubes)
        climatology = None
        if self.anomalies and dates > 1:
            climatology = Climatology.fit([(cube.values[:, channel], cube.timeline) for cube in cubes])
        states = 1
        if dates > 1:
            states += dated.count(False) + (climatology is not None) + min(dates // _DATES_PER_PATTERN, _PATTERNS)
        states = min(states, MOST_STATES, 1 + max(int(lattice.active.sum()) for lattice in lattices) // 8)
        return Design(climatology, centre, spread, scales, dated, self.states or states, contrast)


def _seasons(timeline: Timeline) -> np.ndarray:
    return timeline.datetimes.astype("datetime64[M]").astype(int) % 12 // 3


def _runs(data: SiteSeries, stretches: int) -> list[SiteSeries]:
    """Evenly spread runs of dates that bound the cost of the fit; far longer ones if there are only a few sites."""
    most = (_FIT_DATES if len(data.distances) > 4 else 20 * _FIT_DATES) // stretches
    count = _FIT_RUNS if stretches == 1 else 1
    return [data[run] for run in spread_runs(len(data.steps), count, most // count)]
