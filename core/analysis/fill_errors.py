"""How the errors of filled values are correlated in time and in space, and what that does to a statistic of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..methods.catalogue import method_named
from ..model import work
from ..model.grid import Window
from ..model.series import Cube, Sample
from ..model.windows import stride_for
from ..numerics.blas_threads import single_threaded_blas
from ..numerics.fallback import Spread, predict_all
from ..numerics.infill import block_sums
from .repaired import Pixels, Repaired

#: Simulated series for a statistic that is not linear. Being orthogonal, so few give a linear one's variance closely.
DRAWS = 24

# The trial patch: a second's work for the stand-in methods, with thousands of pairs of hidden values.
_PATCH_SIDE, _PATCH_CELLS, _ROUNDS, _STRETCHES = 40, 250_000, 4, 6
_LAGS = (1, 2, 3, 4, 6, 8, 12, 16)
# Standardised errors are clipped here, so that a few missed clouds do not set the correlation.
_CLIP = 3.0
# With nothing to measure on: the middle of what `auto` and `smoother` showed on six real series. It weighs as much
# as `_PRIOR_PAIRS` pairs of hidden values at each lag.
_PRIOR_GAP, _PRIOR_STEPS, _PRIOR_PIXEL, _PRIOR_PAIRS = 0.6, 4.0, 0.05, 10
_FEWEST_SPATIAL_PIXELS = 25
# The sides of the squares in which errors are compared from pixel to pixel.
_SIDES = (2, 4, 8, 16, 32)


@dataclass(frozen=True)
class ErrorCorrelation:
    """Two filled values of a pixel, d days apart, have errors with the correlation

        pixel + gap * exp(-d / days)    if they lie in one gap,
        pixel                           if an observed value lies between them.

    The rest of the variance, 1 - pixel - gap, is the sensor's noise. Errors of smoothed observations are independent.
    On one date, two filled pixels in a square of each of `_SIDES` have on average the correlation in `squares`.
    """

    gap: float
    days: float
    pixel: float
    squares: tuple[float, ...] = (1.0,) * len(_SIDES)

    def between_pixels(self, count: np.ndarray) -> np.ndarray:
        """The mean correlation within a field of that many pixels. A larger one than was measured gains no more."""
        return np.interp(np.log(np.maximum(count, 1)) / 2, np.log(_SIDES), self.squares)

    def variance(self, weights: np.ndarray, pixels: Pixels, days: np.ndarray) -> np.ndarray:
        """Of each pixel's sum of `weights` times values, over dates at `days`."""
        terms = weights * pixels.sd
        linked = np.where(pixels.filled, terms, 0)
        shared = linked.sum(axis=0) ** 2 - (linked**2).sum(axis=0)
        within = cross_products(linked, self._links(pixels, days))
        return np.maximum((terms**2).sum(axis=0) + self.pixel * shared + self.gap * within, 0)

    def simulate(self, pixels: Pixels, days: np.ndarray, draws: slice) -> np.ndarray:
        """Errors (date, draw, pixel) for some of the `DRAWS`. All pixels share their random numbers."""
        noise = _orthogonal_noise(2 * len(days) + 1)[:, draws, None]
        lasting, fresh, white = noise[0], noise[1::2], noise[2::2]
        links = self._links(pixels, days)
        renewal = np.sqrt(1 - links**2)
        errors = np.empty((len(days), noise.shape[1], pixels.sd.shape[1]), np.float32)
        errors[0] = fresh[0]
        for date in range(1, len(days)):
            errors[date] = links[date - 1] * errors[date - 1] + renewal[date - 1] * fresh[date]
        errors *= self.gap**0.5
        errors += self.pixel**0.5 * lasting + max(1 - self.gap - self.pixel, 0) ** 0.5 * white
        return np.where(pixels.filled[:, None], errors, white) * pixels.sd[:, None]

    def _links(self, pixels: Pixels, days: np.ndarray) -> np.ndarray:
        """The correlation of the gap's part from each date to the next."""
        unobserved = np.isnan(pixels.observations)
        return (unobserved[1:] & unobserved[:-1]) * np.exp(-np.diff(days) / self.days).astype(np.float32)[:, None]


def cross_products(terms: np.ndarray, links: np.ndarray) -> np.ndarray:
    """The sum of u_i u_j r_ij over all i != j along axis 0, for a Markov chain: r_ij is the product of the `links`
    between i and j. One pass does it, as c_j = (c_(j-1) + u_(j-1)) link_(j-1) holds all that went before j."""
    carried = np.zeros(np.broadcast_shapes(terms.shape[1:], links.shape[1:]), np.float32)
    total = np.zeros_like(carried)
    for index, link in enumerate(links):
        carried = (carried + terms[index]) * link
        total += carried * terms[index + 1]
    return 2 * total


@lru_cache(maxsize=16)
def _orthogonal_noise(count: int) -> np.ndarray:
    """Rows (count, DRAWS) of mean square 1. Each run of `DRAWS` rows is a random orthogonal matrix, scaled."""
    rng = np.random.default_rng(0)
    blocks = []
    for _ in range(-(-count // DRAWS)):
        rotation, triangle = np.linalg.qr(rng.normal(size=(DRAWS, DRAWS)))
        blocks.append((rotation * np.sign(np.diag(triangle))).T)
    return (np.concatenate(blocks)[:count] * DRAWS**0.5).astype(np.float32)


def measure_correlation(repaired: Repaired) -> ErrorCorrelation:
    """Hide observed values of a patch under its own gaps, moved in time; fill them; and fit the model to the errors.

    Filling again with `auto` would take as long as the repair. `tpswc` stands in for all methods that use a pixel's
    neighbours: on five real series its errors' correlation from date to date was within 0.2 of that of `auto`.
    """
    cube = _trial_patch(repaired)
    step, days = cube.timeline.step, cube.timeline.days
    spatial = repaired.method != "smoother" and cube.values[0].size >= _FEWEST_SPATIAL_PIXELS
    # Rows of days apart, pairs, and the sum of their products.
    table = [(lag * step, _PRIOR_PAIRS, _PRIOR_PAIRS * _prior(lag)) for lag in _LAGS]
    pairs, products = float(_PRIOR_PAIRS), _PRIOR_PAIRS * _PRIOR_PIXEL
    # Sums of products, and pairs, in the squares. They start as one square whose pixels all err alike.
    in_squares = np.tile(np.array(_SIDES, float) ** 4, (2, 1))
    for number in range(_ROUNDS):
        trial = _standardised_errors(cube, "tpswc" if spatial else "smoother", number)
        if trial is None:
            continue
        errors, hidden, gap_number = trial
        for lag in _LAGS:
            together = hidden[lag:] & hidden[:-lag] & (gap_number[lag:] == gap_number[:-lag])
            sums = (errors[lag:] * errors[:-lag] * together).sum(axis=1)
            table += zip(days[lag:] - days[:-lag], together.sum(axis=1), sums)
        pairs += _pairs_across_gaps(hidden, gap_number)
        products += _pairs_across_gaps(errors, gap_number)
        for sums, terms in zip(in_squares, (errors, 1.0 * hidden)):
            images = terms.reshape(cube.values[:, 0].shape)
            sums += [(block_sums(images, side) ** 2).sum(dtype=float) - (terms**2).sum() for side in _SIDES]
    in_time = _fitted(np.array(table, float), float(np.clip(products / pairs, 0, 0.5)), step)
    return replace(in_time, squares=tuple(np.clip(in_squares[0] / in_squares[1], 0, 1).tolist()))


def _prior(lag: int) -> float:
    return _PRIOR_PIXEL + _PRIOR_GAP * np.exp(-lag / _PRIOR_STEPS)


def _fitted(table: np.ndarray, pixel: float, step: float) -> ErrorCorrelation:
    """Least squares over the pairs: the share is linear, and the time scale is searched."""
    apart, pairs, products = table.T
    scales = step * np.geomspace(1, 64, 19)
    shapes = np.exp(-apart / scales[:, None])
    along, size = shapes @ (products - pixel * pairs), shapes**2 @ pairs
    shares = np.clip(along / size, 0, 1 - pixel)
    best = np.argmax(2 * shares * along - shares**2 * size)
    return ErrorCorrelation(float(shares[best]), float(scales[best]), pixel)


def _pairs_across_gaps(terms: np.ndarray, gap_number: np.ndarray) -> float:
    """The sum of products over the pairs of a pixel's dates that lie in different gaps."""
    keys = gap_number + (len(terms) + 1) * np.arange(terms.shape[1])
    by_gap = np.bincount(keys.ravel(), terms.ravel())
    return float((terms.sum(axis=0, dtype=float) ** 2).sum() - (by_gap**2).sum()) / 2


def _trial_patch(repaired: Repaired) -> Cube:
    """Observations of one channel, around the place where the most was filled beside the most that was observed."""
    series = repaired.series
    count, channels, height, width = series.shape
    tall, wide = min(height, _PATCH_SIDE), min(width, _PATCH_SIDE)
    length = min(count, _PATCH_CELLS // (tall * wide))
    dates = slice((count - length) // 2, (count + length) // 2)
    stride = stride_for(series.grid, 2500 / channels)
    sd = series if repaired.sd is None else repaired.sd
    overview = sd.read(series.grid.whole, dates, stride)[:, channels // 2]
    merit = np.minimum((overview > 0).sum(axis=0), (overview == 0).sum(axis=0)) + np.isfinite(overview).any(axis=0)
    row, col = (stride * int(index) for index in np.unravel_index(merit.argmax(), merit.shape))
    top, left = min(max(row - tall // 2, 0), height - tall), min(max(col - wide // 2, 0), width - wide)
    window = Window(top, left, tall, wide)
    observed = repaired.read(window, dates).observations.reshape(length, channels, tall, wide)[:, [channels // 2]]
    # Where most dates were made between the observed ones, as by OUTPUT_DATES, they are no gaps to borrow.
    seen = np.isfinite(observed).any(axis=(1, 2, 3))
    if seen.sum() < 2 or (seen[1:] & seen[:-1]).sum() > seen.sum() / 4:
        seen[:] = True
    return Cube(observed[seen], series.timeline[dates][seen], series.grid.crop(window))


def _standardised_errors(cube: Cube, name: str, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """One trial, as arrays (date, pixel): errors of mean square 1 where hidden and 0 elsewhere, which cells were
    hidden, and a number that is the same throughout a gap. None if too little can be hidden."""
    known = np.isfinite(cube.values)
    count = len(known)
    # Every other stretch of the series is left alone, so that the gaps are not much wider than the real ones.
    chosen = (np.arange(count) * _STRETCHES // count + number) % 2 == 0
    hidden = known & ~np.roll(known, round(count * (number + 1) / (_ROUNDS + 1.3)), axis=0)
    hidden &= chosen[:, None, None, None]
    hidden &= (known & ~hidden).sum(axis=0) > 1
    if hidden.sum() < _PRIOR_PAIRS:
        return None
    with work.quietly(), single_threaded_blas():
        rest, method = cube.without(hidden), method_named(name)
        sample = Sample.of(rest)
        method.fit(sample)
        prediction = predict_all(method, rest, hidden, Spread.of(sample))
    hidden &= prediction.sd > 0
    errors = (prediction.mean[hidden] - cube.values[hidden]) / prediction.sd[hidden]
    if not errors.any():
        return None
    limit = _CLIP * errors.std()
    errors = np.clip(errors, -limit, limit) if limit else errors
    scaled = np.zeros(hidden.shape)
    scaled[hidden] = errors / np.sqrt(np.mean(errors**2))
    gap_number = np.cumsum(np.isfinite(rest.values), axis=0)
    return scaled.reshape(count, -1), hidden.reshape(count, -1), gap_number.reshape(count, -1)
