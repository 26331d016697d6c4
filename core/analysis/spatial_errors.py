"""The spatial correlation of the errors of filled values, for the uncertainty of a zonal mean."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..methods.catalogue import method_named
from ..model import work
from ..model.grid import Window
from ..model.series import Cube, Sample
from ..model.windows import stride_for
from ..numerics.blas_threads import single_threaded_blas
from ..numerics.fallback import ChannelMoments, predict_all
from ..numerics.infill import block_sums
from .repaired import Repaired

# The trial patch: a second's work for the stand-in methods, with thousands of pairs of hidden values.
_PATCH_SIDE, _PATCH_CELLS, _ROUNDS, _STRETCHES = 40, 250_000, 4, 6
# Standardised errors are clipped here, so that a few missed clouds do not set the correlation.
_CLIP = 3.0
_FEWEST_HIDDEN, _FEWEST_SPATIAL_PIXELS = 10, 25
# The sides of the squares in which errors are compared from pixel to pixel.
_SIDES = (2, 4, 8, 16, 32)


class SpatialCorrelation(NamedTuple):
    """`squares` has the mean correlation of two filled pixels' errors on one date, in a square of each of `_SIDES`."""

    squares: tuple[float, ...]

    def between_pixels(self, count: np.ndarray) -> np.ndarray:
        """The mean correlation within a zone of `count` pixels; constant beyond the largest square measured."""
        return np.interp(np.log(np.maximum(count, 1)) / 2, np.log(_SIDES), self.squares)


def measure_correlation(repaired: Repaired) -> SpatialCorrelation:
    """Estimate it by hold-out: hide observations of a patch under its own gaps, shifted in time, and fill them.

    Filling again with `auto` would take as long as the repair, so `tpswc` stands in for all methods that use a pixel's
    neighbours. No constant would do: on real series a field's sd is from 0.5 to 0.9 times that of its pixels.
    """
    cube = _trial_patch(repaired)
    spatial = repaired.method != "smoother" and cube.values[0].size >= _FEWEST_SPATIAL_PIXELS
    # Sums of products, and pairs, in the squares. The prior is one square of perfectly correlated errors.
    in_squares = np.tile(np.array(_SIDES, float) ** 4, (2, 1))
    for number in range(_ROUNDS):
        trial = _standardised_errors(cube, "tpswc" if spatial else "smoother", number)
        for sums, terms in zip(in_squares, trial or ()):
            sums += [(block_sums(terms[:, 0], side) ** 2).sum(dtype=float) - (terms**2).sum() for side in _SIDES]
    return SpatialCorrelation(tuple(np.clip(in_squares[0] / in_squares[1], 0, 1).tolist()))


def _trial_patch(repaired: Repaired) -> Cube:
    """A patch of one channel's observations, around the pixel where both filled and observed dates are most common."""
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
    # Dates that were inserted between the observed ones, as by OUTPUT_DATES, are not real gaps and are dropped.
    seen = np.isfinite(observed).any(axis=(1, 2, 3))
    if seen.sum() < 2 or (seen[1:] & seen[:-1]).sum() > seen.sum() / 4:
        seen[:] = True
    return Cube(observed[seen], series.timeline[dates][seen], series.grid.crop(window))


def _standardised_errors(cube: Cube, name: str, number: int) -> tuple[np.ndarray, np.ndarray] | None:
    """One hold-out round: the errors, of mean square 1 and 0 where not hidden, and the mask as 0/1. None if too few."""
    known = np.isfinite(cube.values)
    count = len(known)
    # Every other stretch of the series is left alone, so that the gaps are not much wider than the real ones.
    chosen = (np.arange(count) * _STRETCHES // count + number) % 2 == 0
    hidden = known & ~np.roll(known, round(count * (number + 1) / (_ROUNDS + 1.3)), axis=0)
    hidden &= chosen[:, None, None, None]
    hidden &= (known & ~hidden).sum(axis=0) > 1
    if hidden.sum() < _FEWEST_HIDDEN:
        return None
    with work.quietly(), single_threaded_blas():
        rest, method = cube.without(hidden), method_named(name)
        sample = Sample.of(rest)
        method.fit(sample)
        prediction = predict_all(method, rest, hidden, ChannelMoments.of(sample))
    hidden &= prediction.sd > 0
    errors = (prediction.mean[hidden] - cube.values[hidden]) / prediction.sd[hidden]
    if not errors.any():
        return None
    limit = _CLIP * errors.std()
    errors = np.clip(errors, -limit, limit) if limit else errors
    scaled = np.zeros(hidden.shape)
    scaled[hidden] = errors / np.sqrt(np.mean(errors**2))
    return scaled, 1.0 * hidden
