"""Cross-validated RMSE and efficiency of each pixel, for several methods (Okuto et al. 2018, figures 6 and 7).

    rmse = sqrt(sum e^2 / n)        efficiency = 1 - sum e^2 / sum (observed - its pixel's seasonal mean)^2

over the pixel's held-out values. Unlike a ranking, which needs only a sample, this hides values in every tile.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..model import work
from ..model.dates.seasons import Season, finest_season, season_keys
from ..model.grid import Window
from ..model.method import Method
from ..model.series import CovariateSeries, Cube, Sample, Series
from ..model.tiling import Tile, plan_tiles
from ..numerics import robust
from ..numerics.blas_threads import single_threaded_blas
from ..numerics.fallback import ChannelMoments, predict_all
from ..numerics.sampling import read_cube
from ..screening.screen import Screen
from .comparison import Candidate
from .hiding import hide

# Bytes per cell beside a method's own: the tile, its copy with gaps, its seasonal anomalies and a prediction.
_OWN_BYTES = 40


class ErrorMaps:
    """The `candidates` are fitted on `sample`, and fill `folds` sets of gaps in each tile of `series`."""

    def __init__(
        self,
        series: Series,
        covariates: Sequence[CovariateSeries],
        sample: Sample,
        candidates: Sequence[Candidate],
        folds: int,
        memory: float,
        screen: Screen | None = None,
    ) -> None:
        self._screen = screen
        self.series, self.covariates, self.sample = series, covariates, sample
        self.candidates, self.folds = candidates, folds
        methods = [candidate.method for candidate in candidates]
        bytes_per_cell = max(method.bytes_per_cell for method in methods) + _OWN_BYTES
        self.tiling = plan_tiles(series.shape, max(method.halo for method in methods), bytes_per_cell, memory)
        self._season, self._spread = finest_season(series.timeline), ChannelMoments.of(sample)

    def __iter__(self) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
        """Each window with its RMSE and efficiency as (candidate, channel, row, column), NaN where none was hidden."""
        with work.stage(0, 0.2, creep=True), single_threaded_blas():
            fitted = [self._fitted(candidate) for candidate in self.candidates]
        share = 0.8 / (len(self.tiling.rows) * len(self.tiling.cols))
        for index, (window, tiles) in enumerate(itertools.groupby(self.tiling.tiles, lambda tile: tile.own_window)):
            with work.stage(0.2 + index * share, 0.2 + (index + 1) * share, creep=True), single_threaded_blas():
                squares, counts, seasonal_errors, seasonal_squares = np.sum(
                    [self._sums(t, fitted) for t in tiles], axis=0
                )
            rmse = np.sqrt(squares / np.where(counts > 0, counts, np.nan))
            yield window, rmse, 1 - seasonal_errors / np.where(seasonal_squares > 0, seasonal_squares, np.nan)

    def _fitted(self, candidate: Candidate) -> Method:
        method = copy.deepcopy(candidate.method)
        with work.quietly():
            method.fit(self.sample.mapped(candidate.seen))
        return method

    def _sums(self, tile: Tile, fitted: Sequence[Method]) -> np.ndarray:
        """The four sums behind both metrics, as (sum, candidate, channel, row, column), over the tile's own part."""
        cube, own = read_cube(self.series, self.covariates, tile.read_window, tile.dates.read), tile.own_within
        cube = self._screen.trusted(cube) if self._screen else cube
        sums = np.zeros((4, len(fitted), *cube.values[own].shape[1:]))
        if np.isnan(cube.values[own]).all():
            return sums
        anomalies, used = seasonal_anomalies(cube, self._season)[own], np.zeros(len(cube.values))
        for turn in range(self.folds):
            hidden = hide(cube, np.random.default_rng([self.sample.seed, *cube.origin, turn]), used=used)
            used += hidden.any(axis=(1, 2, 3))
            scored = np.zeros_like(hidden)
            scored[own] = hidden[own]
            for index, (candidate, method) in enumerate(zip(self.candidates, fitted) if scored.any() else ()):
                with work.quietly():
                    mean = predict_all(method, candidate.seen(cube.without(hidden)), scored, self._spread).mean
                squares = (mean[own] - cube.values[own]) ** 2
                terms = squares, np.isfinite(squares), squares + 0 * anomalies, anomalies**2 + 0 * squares
                sums[:, index] += [np.nansum(term, axis=0, dtype=float) for term in terms]
        return sums


def seasonal_anomalies(cube: Cube, season: Season) -> np.ndarray:
    """Each value less its pixel's mean in its season; NaN where it is the only one there."""
    keys, anomalies = season_keys(cube.timeline, season), np.empty_like(cube.values)
    for key in np.unique(keys):
        values = cube.values[keys == key]
        anomalies[keys == key] = np.where(np.isfinite(values).sum(axis=0) > 1, values - robust.mean(values, 0), np.nan)
    return anomalies
