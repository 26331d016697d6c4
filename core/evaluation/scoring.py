"""Scoring a series against a reference, window by window."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..model import work
from ..model.dates.seasons import Season, finest_season, season_keys
from ..model.errors import InputError
from ..model.grid import Window
from ..model.series import Series
from ..model.windows import CHUNK_CELLS, Chunks
from .metrics import Sums, spectral_angles, terms

# Scored values kept for the report's histogram and scatter plot.
_SAMPLE = 20_000


class _StreamSample:
    """A uniform random sample of at most `most` pairs from a stream, each of `shape`."""

    def __init__(self, shape: tuple[int, ...], most: int) -> None:
        self.items = np.zeros((0, *shape), np.float32)
        self._most, self._chance, self._rng = most, 1.0, np.random.default_rng(0)

    def add(self, first: np.ndarray, second: np.ndarray) -> None:
        """Every pair so far has had the same chance, which is halved whenever the sample grows too large."""
        drawn = self._rng.random(len(first), np.float32) < self._chance
        self.items = np.concatenate([self.items, np.stack([first[drawn], second[drawn]], axis=1)])
        while len(self.items) > self._most:
            self._chance /= 2
            self.items = self.items[self._rng.random(len(self.items)) < 0.5]


class Scoring:
    """All series have the grid, dates and channels of `series`; see `matching.Matched`.

    A cell is scored where both have a value and `mask` is neither 0 nor missing; it counts as missing where only
    `series` lacks one. After `run`, `by_date` holds the sums for each date and channel, and `sample` a uniform random
    sample of (reference, value) pairs from the scored cells; `spectra` is the same for whole spectra, as (spectrum, 2,
    channel). `dates` marks the dates that the reference has, to choose seasons by.
    """

    def __init__(
        self,
        series: Series,
        reference: Series,
        mask: Series | None = None,
        uncertainty: Series | None = None,
        *,
        tolerance: float = 0.0,
        season: Season = Season.AUTOMATIC,
        dates: np.ndarray | None = None,
        cells: int = CHUNK_CELLS,
    ) -> None:
        self.series, self.reference, self.mask, self.uncertainty = series, reference, mask, uncertainty
        self.tolerance = tolerance
        self.season = season or finest_season(series.timeline if dates is None else series.timeline[dates])
        self._seasons = np.unique(season_keys(series.timeline, self.season), return_inverse=True)[1]
        # A window keeps two images for each season and some twenty of sums, at far fewer bytes than a chunk's cells.
        self.chunks = Chunks.of(series.shape, cells, depth=3 + int(self._seasons.max()) // 4)
        self.by_date = Sums(series.shape[:2])
        self._cells, self._spectra = _StreamSample((2,), _SAMPLE), _StreamSample((2, series.shape[1]), _SAMPLE // 10)
        self._origin: float | None = None

    @property
    def sample(self) -> np.ndarray:
        return self._cells.items

    @property
    def spectra(self) -> np.ndarray:
        return self._spectra.items

    def run(self, consume: Callable[[Window, Sums], None] | None = None) -> dict[str, float]:
        """The overall metrics. `consume` is given each window with its sums per (channel, row, column)."""
        windows, runs = self.chunks.windows, self.chunks.runs
        for number, window in enumerate(windows):
            by_pixel = Sums((len(self.series.channels), window.height, window.width)) if consume else None
            with work.stage(number / len(windows), (number + 1) / len(windows)):
                with work.stage(0, 0.2):
                    means = self._seasonal_means(window)
                for index, run in enumerate(runs):
                    self._add(window, run, means, by_pixel)
                    work.advance(0.2 + 0.8 * (index + 1) / len(runs))
                if consume and by_pixel:
                    consume(window, by_pixel)
        return {name: value.item() for name, value in self.by_date.pooled((0, 1)).metrics().items()}

    def _seasonal_means(self, window: Window) -> np.ndarray:
        """The reference's seasonal means, ignoring the mask, as (season, cell of a date); NaN with under two values."""
        shape = self._seasons.max() + 1, len(self.series.channels) * window.height * window.width
        totals, counts = np.zeros(shape), np.zeros(shape, np.int32)
        for index, run in enumerate(self.chunks.runs):
            work.advance(index / len(self.chunks.runs))
            values = self.reference.read(window, run).reshape(-1, shape[1])
            known = np.isfinite(values)
            values[~known] = 0
            for season in np.unique(self._seasons[run]):
                own = self._seasons[run] == season
                totals[season] += values[own].sum(axis=0, dtype=float)
                counts[season] += known[own].sum(axis=0, dtype=np.int32)
        return totals / np.where(counts > 1, counts, np.nan)

    def _add(self, window: Window, run: slice, means: np.ndarray, by_pixel: Sums | None) -> None:
        reference = self.reference.read(window, run)
        wanted = np.isfinite(reference) & self.series.inside(window)
        if self.mask and wanted.any():
            wanted &= np.abs(self.mask.read(window, run)) > 0
        if not wanted.any():
            return
        values = self.series.read(window, run)
        scored = wanted & np.isfinite(values)
        for name, marked in (("count", scored), ("missing", wanted & ~scored)):
            self.by_date[name][run] += np.count_nonzero(marked, axis=(2, 3))
            if by_pixel:
                by_pixel[name][...] += np.count_nonzero(marked, axis=0)
        if not scored.any():
            return
        if values.shape[1] > 1:
            self._add_angles(values, reference, scored.any(axis=1), run, by_pixel)
        sd = self.uncertainty.read(window, run)[scored] if self.uncertainty else None
        if sd is not None and (sd < 0).any():
            raise InputError("UNCERTAINTY holds negative values, so it is no standard deviation; give it another file.")

        # The scored cells come in order, so those of one date and channel are contiguous.
        counts = np.count_nonzero(scored, axis=(2, 3))
        starts = (np.cumsum(counts).reshape(counts.shape) - counts)[counts > 0]
        dates = np.repeat(np.arange(len(counts)), counts.sum(axis=1))
        places = np.flatnonzero(scored) - dates * scored[0].size
        values, reference = values[scored], reference[scored]
        if self._origin is None:
            self._origin = float(reference[0])
        seasonal = means[self._seasons[run][dates], places]
        for name, term in terms(values, reference, self._origin, seasonal, sd, self.tolerance):
            self.by_date[name][run][counts > 0] += np.add.reduceat(term, starts, dtype=float)
            if by_pixel:
                by_pixel[name][...] += np.bincount(places, term, scored[0].size).reshape(by_pixel.shape)
        self._cells.add(reference, values)

    def _add_angles(
        self, values: np.ndarray, reference: np.ndarray, scored: np.ndarray, run: slice, by_pixel: Sums | None
    ) -> None:
        """An angle belongs to a whole spectrum, so every channel is given it."""
        spectra = partial(np.moveaxis, source=1, destination=-1)
        angles = np.full(scored.shape, np.nan)
        values, reference = spectra(values)[scored], spectra(reference)[scored]
        angles[scored] = spectral_angles(values, reference)
        self._spectra.add(reference, values)
        for name, term in (("angles", np.nan_to_num(angles)), ("spectra", np.isfinite(angles))):
            self.by_date[name][run] += term.sum(axis=(1, 2))[:, None]
            if by_pixel:
                by_pixel[name][...] += term.sum(axis=0)
