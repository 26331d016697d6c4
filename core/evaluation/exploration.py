"""Variograms, autocorrelation and the singular spectrum of a series."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from ..model import work
from ..model.dates.timeline import Timeline
from ..model.grid import Grid
from ..model.series import Series
from ..model.windows import CHUNK_CELLS, Chunks
from ..numerics import robust, ssa
from ..numerics.infill import fill_linear

#: The row and column offset of lag 1 in each direction.
_DIRECTIONS = ((0, 1), (1, 1), (1, 0), (1, -1))
# Points of a variogram; the most pairs for each, over all dates and windows; and the fewest that are worth showing.
_LAGS, _PAIRS, _FEWEST_PAIRS = 16, 1_000_000, 10
# Bounds on the work for the singular spectrum and the autocorrelation.
_SSA_PIXELS, _SSA_WINDOW, _SSA_COMPONENTS = 16, 400, 8
_CORRELATED_CELLS = 1_500_000


class Variogram(NamedTuple):
    """`azimuth` is in degrees clockwise from north, below 180. `distances` are in kilometres."""

    azimuth: float
    distances: np.ndarray
    semivariances: np.ndarray


def clearest_dates(observed: np.ndarray, most: int) -> np.ndarray:
    """The best observed date of each of `most` parts of the series."""
    parts = np.array_split(np.arange(len(observed)), min(most, len(observed)))
    dates = np.array([part[observed[part].argmax()] for part in parts])
    return dates[observed[dates] > 0]


def variograms(series: Series, channel: int, dates: np.ndarray, cells: int = 4 * CHUNK_CELLS) -> list[Variogram]:
    """gamma(h) = mean (z(s + h) - z(s))^2 / 2 over pairs of one date, along rows, columns and both diagonals.

    Lags reach half across the image, or across one window of a very large one, whose pairs are also thinned.
    """
    windows = Chunks.of(series.shape, cells).windows
    height, width = windows[0].height, windows[0].width
    lags = np.unique(np.rint(np.geomspace(1, max(height // 2, width // 2, 1), _LAGS)).astype(int))
    stride = max(round(math.sqrt(len(dates) * math.prod(series.shape[2:]) / _PAIRS)), 1)
    squares, pairs = np.zeros((2, len(_DIRECTIONS), len(lags)))
    for number, date in enumerate(dates):
        for window in windows:
            work.advance(number / len(dates))
            image = series.read(window, slice(date, date + 1))[0, channel]
            for direction, (down, across) in enumerate(_DIRECTIONS):
                for index, lag in enumerate(lags):
                    if down * lag <= height // 2 and abs(across) * lag <= width // 2:
                        differences = _differences(image, down * lag, across * lag, stride)
                        squares[direction, index] += differences @ differences
                        pairs[direction, index] += len(differences)
    found = []
    for (down, across), total, count in zip(_DIRECTIONS, squares, pairs):
        if (enough := count >= _FEWEST_PAIRS).any():
            azimuth, length = _ground_step(series.grid, down, across)
            found.append(Variogram(azimuth, length * lags[enough], total[enough] / count[enough] / 2))
    return sorted(found, key=lambda variogram: variogram.azimuth)


def _differences(image: np.ndarray, down: int, across: int, stride: int) -> np.ndarray:
    if across < 0:
        image, across = image[:, ::-1], -across
    far = image[down::stride, across::stride]
    differences = far - image[::stride, ::stride][: far.shape[0], : far.shape[1]]
    return differences[np.isfinite(differences)].astype(float)


def _ground_step(grid: Grid, down: int, across: int) -> tuple[float, float]:
    """The azimuth and kilometres of a step at the grid's centre."""
    x, y = grid.map_coordinates((grid.height - 1) / 2 + down, (grid.width - 1) / 2 + across)
    east, north = grid.ground(x, y)
    if grid.transform == Grid(1, 1).transform:
        north = -north  # a plain picture is shown with its first row at the top
    return round(math.degrees(math.atan2(east, north))) % 180, math.hypot(east, north)


def date_correlations(values: np.ndarray) -> np.ndarray:
    """Pearson's correlation of each two rows of (date, pixel), over the pixels that both observe."""
    known = np.isfinite(values)
    centred = np.where(known, values - robust.mean(values)[:, None], 0).astype(float)
    weights = known.astype(float)
    shared = weights @ weights.T
    count = np.maximum(shared, 1)
    sums, squares = centred @ weights.T, centred**2 @ weights.T
    spread = squares - sums**2 / count
    spread = np.where((shared >= _FEWEST_PAIRS) & (spread > 1e-10 * squares), spread, np.nan)
    return np.clip((centred @ centred.T - sums * sums.T / count) / np.sqrt(spread * spread.T), -1, 1)


def on_even_steps(values: np.ndarray, timeline: Timeline) -> tuple[np.ndarray, float]:
    """(date, pixel) moved to the nearest of even steps, as (step, pixel) with NaN in holes, and the step in days."""
    days = timeline.days - timeline.days[0]
    # Dates in tight clusters far apart would need an endless axis.
    step = max(timeline.step, days[-1] / (4 * len(days)))
    places = np.rint(days / step).astype(np.intp)
    gather = sparse.csr_matrix((np.ones(len(days)), (places, np.arange(len(days)))))
    known = np.isfinite(values)
    counts = gather @ known.astype(float)
    return gather @ np.where(known, values, 0) / np.where(counts > 0, counts, np.nan), step


def well_observed(values: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` columns of (date, pixel), spread evenly over the better observed half of those with values."""
    counts = np.isfinite(values).sum(axis=0)
    good = np.flatnonzero(counts >= np.median(counts[counts > 0])) if counts.any() else np.zeros(0, int)
    return values[:, good[np.linspace(0, len(good) - 1, min(most, len(good))).astype(int)]]


def autocorrelation(values: np.ndarray, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Lags in days, and the correlation of values that far apart in one pixel, each less its pixel's mean.

    r(k) = sum a(t) a(t + k) / sqrt(sum a(t)^2 sum a(t + k)^2), over the pairs observed in all columns of (date, pixel).
    """
    even, step = on_even_steps(well_observed(values, max(_CORRELATED_CELLS // (4 * len(values)), 1)), timeline)
    known = np.isfinite(even)
    anomalies = np.where(known, even - robust.mean(even, 0), 0)
    size, lags = fft.next_fast_len(2 * len(even), real=True), len(even) // 2 + 1
    plain, squared, seen = (fft.rfft(part, size, axis=0) for part in (anomalies, anomalies**2, known.astype(float)))
    products, early, late, pairs = (
        fft.irfft((first.conj() * second).sum(axis=1), size)[:lags]
        for first, second in ((plain, plain), (squared, seen), (seen, squared), (seen, seen))
    )
    usable = (np.rint(pairs) >= _FEWEST_PAIRS) & (np.minimum(early, late) > 1e-10 * early[0])
    return step * np.flatnonzero(usable), products[usable] / np.sqrt(early[usable] * late[usable])


class Spectrum(NamedTuple):
    """The share of the variance in each component, and the periods in days of the first; infinite for a trend."""

    shares: np.ndarray
    periods: np.ndarray
    window_days: float
    pixels: int


def singular_spectrum(values: np.ndarray, timeline: Timeline) -> Spectrum | None:
    """The SSA spectrum of a few well observed pixels of (date, pixel), gaps interpolated; None if short or constant."""
    even, step = on_even_steps(well_observed(values, _SSA_PIXELS), timeline)
    if len(values) < 8 or not even.size:
        return None
    filled = fill_linear(even, np.arange(len(even), dtype=float))
    if not np.ptp(filled, axis=0).any():
        return None
    cycles = 3 * timeline.period / step if timeline.period else _SSA_WINDOW
    window = max(min(len(even) // 2, round(cycles), _SSA_WINDOW), min(len(even) // 2, 12), 1)
    decomposition = ssa.decompose(filled - filled.mean(axis=0), window)
    work.checkpoint()
    return Spectrum(decomposition.shares, step * decomposition.periods(_SSA_COMPONENTS), step * window, filled.shape[1])
