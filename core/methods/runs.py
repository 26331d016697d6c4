"""Subsets of a cube: dates and windows to fit on, and runs (consecutive dates) to process a long series in."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..model.grid import Window
from ..model.method import Prediction
from ..model.series import Cube
from ..model.tiling import cut_axis

# For methods whose work grows with the square of the dates: three years of daily images, and two days of hourly ones.
_DATES, _MARGIN = 1100, 48


def spread_runs(count: int, runs: int, length: int) -> list[slice]:
    """`runs` evenly spaced slices of `length` among `count` dates; a single slice if they would cover all dates."""
    if runs * length >= count:
        return [slice(0, count)]
    starts = ((np.arange(runs) + 0.5) * count / runs - length / 2).astype(int).tolist()
    return [slice(start, start + length) for start in starts]


def tapered_runs(count: int, most: int, overlap: int) -> list[tuple[slice, np.ndarray]]:
    """Equal, overlapping slices of at most `most` dates that cover `count`, each with tapered blending weights."""
    runs = max(math.ceil((count - overlap) / (most - overlap)), 1)
    length = math.ceil((count + (runs - 1) * overlap) / runs)
    inward = np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1))
    fade = (np.minimum(inward / overlap, 1) ** 2 if runs > 1 else np.ones(length)).astype(np.float32)
    return [(slice(start, start + length), fade) for start in np.rint(np.linspace(0, count - length, runs)).astype(int)]


def best_observed_window(counts: np.ndarray, pixels: int, strip: int = 0, strips: int = 1) -> Window:
    """The window of about `pixels` pixels with the largest sum of `counts` (row, column).

    If the image is divided into several `strips`, windows near the one numbered `strip` are preferred.
    """
    height, width = counts.shape
    tall = min(height, max(math.isqrt(pixels), pixels // width))
    wide = min(width, pixels // tall)
    sums = ndimage.uniform_filter(counts.astype(float), (tall, wide))
    sums = sums[tall // 2 :, wide // 2 :][: height - tall + 1, : width - wide + 1]
    if strips > 1:
        # A slight pull towards the strip's middle keeps windows apart without placing one on the sea.
        axis = int(sums.shape[1] > sums.shape[0])
        sums *= 1 - np.abs(np.indices(sums.shape)[axis] / sums.shape[axis] - (strip + 0.5) / strips)
    row, col = np.unravel_index(np.argmax(sums), sums.shape)
    return Window(int(row), int(col), tall, wide)


def best_observed_part(cube: Cube, dates: int, pixels: int, place: float | None = None) -> Cube:
    """The best-observed crop of at most `dates` dates and `pixels` pixels.

    With `place` (0 to 1), the dates are instead centred on that quantile of the observations' times.
    """
    known = np.isfinite(cube.values)
    counts = np.count_nonzero(known, axis=(1, 2, 3))
    dates = min(dates, len(counts))
    if place is None:
        first = int(np.convolve(counts, np.ones(dates), "valid").argmax())
    else:
        first = int(
            np.clip(np.searchsorted(np.cumsum(counts), place * counts.sum()) - dates // 2, 0, len(counts) - dates)
        )
    run = slice(first, first + dates)
    return cube.crop(best_observed_window(np.count_nonzero(known[run], axis=0).min(axis=0), max(pixels, 1)), run)


def best_observed_run(cube: Cube) -> Cube:
    """The best-observed run of dates, as long as those of `in_runs`, to fit on."""
    run = best_observed_part(cube, _DATES, cube.values[0, 0].size)
    values = run.values.copy()
    # Methods count on a value in each channel.
    values[0, np.isnan(values).all(axis=(0, 2, 3)), 0, 0] = 0
    return run.with_values(values)


def in_runs(predict: Callable[[Cube, np.ndarray], Prediction], cube: Cube, wanted: np.ndarray) -> Prediction:
    """Call `predict` on overlapping runs of dates and join the results. A run with an empty channel is left NaN."""
    spans = cut_axis(len(wanted), _DATES, _MARGIN)
    if len(spans) == 1:
        return predict(cube, wanted)
    mean, sd = np.full((2, *wanted.shape), np.nan, np.float32)
    for span in spans:
        run = cube.crop(cube.grid.whole, span.read)
        if wanted[span.own].any() and np.isfinite(run.values).any(axis=(0, 2, 3)).all():
            part = predict(run, wanted[span.read])
            mean[span.own], sd[span.own] = part.mean[span.own_within], part.sd[span.own_within]
    return Prediction(mean, sd)
