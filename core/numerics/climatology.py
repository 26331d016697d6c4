"""Climatologies: what a pixel is expected to show on a date, from which methods measure anomalies.

From the plainest up: pixel and date means; harmonics of the cycle; the mean or median of the same periods of all
years; and a mean of the other dates with fitted weights.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..model import work
from ..model.dates.timeline import Timeline
from ..model.series import Cube
from . import robust
from .gaps import waits
from .infill import fill_images, fill_linear, nearest_dates

#: The means of other dates that a `Climatology` blends, in the order of its shares.
KERNELS = ("All dates", "Adjacent dates", "Nearby dates", "Same point of the cycle", "Same part of the cycle")
# Weights are formed for this many dates at a time, on this many before and after, so that cost is linear in the dates.
_BATCH, _REACH = 256, 800
# The shares are fitted on differences between pixels this far apart: from fine detail to the width of a usual gap.
_LAGS = (2, 6, 18)
# Five shares need few data, so the fit takes at most about this many cells of a series, on 12 to 300 dates.
_FIT_CELLS = 600_000
# At most this many steps are left out around a date; more would leave the kernel of nearby dates no data.
_LONGEST_WAIT = 4


def pixel_and_date_means(images: np.ndarray, days: np.ndarray, sweeps: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares `value = pixel + date` for (date, row, column) with gaps and at least one value.

    Plain means would be biased by which dates saw a pixel. Returns the pixel image, filled from its neighbours where
    never observed, and the date levels about zero, interpolated in time where a date is empty.
    """
    known = np.isfinite(images).reshape(len(images), -1)
    centre = images.reshape(known.shape)[known][:: max(1, known.size // 10000)].mean()
    values = np.where(known, images.reshape(known.shape) - centre, 0).astype(np.float32)
    weights = known.astype(np.float32)
    per_pixel, per_date = weights.sum(axis=0), weights.sum(axis=1)
    pixel_sums, date_sums = values.sum(axis=0), values.sum(axis=1)
    date = date_sums / np.maximum(per_date, 1)
    for _ in range(sweeps):
        pixel = (pixel_sums - date @ weights) / np.maximum(per_pixel, 1)
        date = (date_sums - weights @ pixel) / np.maximum(per_date, 1)
    seen = per_date > 0
    shift = date[seen].mean()
    pixel = np.where(per_pixel > 0, pixel + shift + centre, np.float32(np.nan)).reshape(images.shape[1:])
    return fill_images(pixel), np.interp(days, days[seen], date[seen] - shift).astype(np.float32)


def means_by_channel(cube: Cube) -> tuple[np.ndarray, np.ndarray]:
    """`pixel_and_date_means` of each channel, as (channel, row, column) and (date, channel)."""
    pixels, levels = zip(*(pixel_and_date_means(images, cube.timeline.days) for images in cube.values.swapaxes(0, 1)))
    return np.stack(pixels), np.stack(levels, axis=1)


def roughly_filled(images: np.ndarray, days: np.ndarray) -> np.ndarray:
    """A complete copy of (date, row, column): pixel and date means, plus the anomalies around each gap."""
    pixels, levels = pixel_and_date_means(images, days)
    anomalies = fill_images(images - pixels - levels[:, None, None])
    if np.isnan(anomalies[:, 0, 0]).any():
        anomalies = fill_linear(anomalies, days)
    return np.where(np.isnan(images), anomalies + pixels + levels[:, None, None], images)


def fourier_basis(days: np.ndarray, period: float, harmonics: int) -> np.ndarray:
    """(date, term): a constant, the cosines and the sines."""
    angles = 2 * np.pi * np.outer(days / period % 1, np.arange(1, harmonics + 1))
    return np.column_stack([np.ones(len(days)), np.cos(angles), np.sin(angles)])


def harmonic_fit(basis: np.ndarray, values: np.ndarray, damping: float) -> np.ndarray:
    """Ridge regression of each column y on the basis B: the curve B c, with (B'WB + damping I) c = B'Wy.

    W is 1 where y is observed and else 0. The first term, the mean, is not penalised.
    """
    terms = basis.shape[1]
    known = np.isfinite(values)
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    ridge = np.diag([0.0] + [damping] * (terms - 1))
    curve = np.empty_like(values)
    # The normal equations of a few series at a time, since they take many times the memory of a short series.
    size = max(500_000 // terms**2, 1)
    for start in range(0, values.shape[1], size):
        work.checkpoint()
        part = slice(start, start + size)
        normal = (known[:, part].T.astype(float) @ products).reshape(-1, terms, terms) + ridge
        right = np.where(known[:, part], values[:, part], 0).T @ basis
        curve[:, part] = basis @ np.linalg.solve(normal, right[..., None])[..., 0].T
    return curve


def _phase_lags(lags: np.ndarray, period: float | None) -> np.ndarray:
    """Days apart within the cycle; with no cycle, in time."""
    return lags if period is None else np.abs(lags - period * np.rint(lags / period))


def same_periods(timeline: Timeline, periods: int | None, images: int) -> np.ndarray:
    """A mask (date, other) of the dates within `periods` steps of each date's phase; if None, about `images` dates."""
    steps = _phase_lags(np.abs(timeline.days[:, None] - timeline.days), timeline.period) / timeline.step
    if periods is None:
        return steps <= np.maximum(np.rint(np.sort(steps, axis=1)[:, min(images, len(steps)) - 1, None]), 1) + 0.5
    return steps <= periods + 0.5


def period_averages(images: np.ndarray, days: np.ndarray, members: np.ndarray, median: bool, level: bool) -> np.ndarray:
    """The median or mean over each date's `members`; with `level`, their levels are removed and its own is added."""
    pixel, levels = pixel_and_date_means(images, days)
    shift = levels[:, None, None] if level else np.float32(0)
    patterns = images - shift
    average = robust.median if median else robust.mean
    groups, group_of = np.unique(members, axis=0, return_inverse=True)
    found = np.stack(work.parallel_map(lambda group: average(patterns[group], axis=0), groups))[group_of.ravel()]
    # Where the members never saw a pixel, its overall mean stands in, moved to fit the pixels around.
    return pixel + np.nan_to_num(fill_linear(fill_images(found - pixel), days)) + shift


class Patterns(NamedTuple):
    """Roughly filled `images` less their `levels`, and the `weights` of the dates: 0 for an empty one."""

    images: np.ndarray
    levels: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, days: np.ndarray) -> Patterns:
        pixel, levels = pixel_and_date_means(values, days)
        known = np.isfinite(values)
        mean = pixel[known.any(axis=0)].mean()
        images = np.nan_to_num(fill_images(values - pixel - levels[:, None, None]), copy=False)
        counts = known.sum(axis=(1, 2))
        squares = np.einsum("tij,tij->t", images * known, images)
        usual = squares.sum() / counts.sum() + 1e-20
        # A date has more weight the more of it is observed and the smaller its anomalies are.
        weights = counts / counts.max() / (0.5 + 0.5 * squares / np.maximum(counts, 1) / usual)
        images += pixel - mean
        return cls(images, levels + mean, weights)


class Climatology(NamedTuple):
    """A date's pattern as a mean of the other dates', weighted by exp(-lag / reach) for each of `KERNELS` in `shares`.

    Dates up to `blind` days from a date are left out too. Where clouds linger, a clear pixel has clear neighbours in
    time and a clouded one has none; leaving those out makes the anomalies that are seen like the ones to predict.
    """

    shares: np.ndarray
    blind: float

    @classmethod
    def fit(cls, series: Sequence[tuple[np.ndarray, Timeline]]) -> Climatology:
        """Non-negative least squares on the differences between nearby pixels, in (date, row, column) arrays.

        Differences, because broad patterns are weather, which methods take from the date itself.
        """
        from scipy.optimize import nnls

        blind = min(_exclusion_days(*part) for part in series)
        gram = np.sum([_contrast_products(*part, blind) for part in series], axis=0)
        if not gram[0, 0]:
            return cls(np.eye(len(KERNELS))[0], blind)
        factor = np.linalg.cholesky(gram[1:, 1:] + 1e-6 * gram[0, 0] * np.eye(len(KERNELS)))
        return cls(nnls(factor.T, np.linalg.solve(factor, gram[1:, 0]))[0], blind)

    def blend(self, images: np.ndarray, timeline: Timeline, weights: np.ndarray) -> np.ndarray:
        """For each date, the blend of the other dates of the finite `images`, which count by their `weights`."""
        blended = np.empty_like(images)
        for start in range(0, len(images), _BATCH):
            work.checkpoint()
            targets = slice(start, start + _BATCH)
            sources, kernels = _kernels(timeline, weights, targets, self.blind)
            mixed = np.sum([np.float32(share) * kernel for share, kernel in zip(self.shares, kernels)], axis=0)
            blended[targets] = np.tensordot(mixed, images[sources], 1)
        return blended

    def of(self, values: np.ndarray, timeline: Timeline) -> Patterns:
        """The pattern to expect on each date, about zero, and its own level, for (date, row, column) with gaps."""
        own = Patterns.of(values, timeline.days)
        return own._replace(images=self.blend(own.images, timeline, own.weights))


def _kernels(
    timeline: Timeline, weights: np.ndarray, targets: slice, blind: float
) -> tuple[slice, Iterator[np.ndarray]]:
    """The source dates, and for each of `KERNELS` their weights (target, source). No date has weight for itself."""
    sources = slice(max(targets.start - _REACH, 0), targets.stop + _REACH)
    apart = np.abs(timeline.days[targets, None] - timeline.days[sources]).astype(np.float32)
    others = np.where(apart > blind * (weights[targets, None] > 0), weights[sources], 0).astype(np.float32)
    period = timeline.period or 4 * timeline.span
    turn = _phase_lags(apart, period)

    def kernel(lag: np.ndarray, reach: float) -> np.ndarray:
        # The floor falls back on all dates where none is near.
        found = others * (np.exp(-np.minimum(lag / np.float32(reach), 20)) + np.float32(0.02 / len(timeline)))
        return found / np.maximum(found.sum(axis=1, keepdims=True), np.float32(1e-20))

    reaches = np.inf, timeline.step, 5 * timeline.step, period / 36, period / 9
    return sources, map(kernel, (apart, apart, apart, turn, turn), reaches)


def _exclusion_days(values: np.ndarray, timeline: Timeline) -> float:
    """Just under the usual time from a gap to its pixel's nearest value; 0 if that is one step."""
    known = np.isfinite(values).reshape(len(values), -1)
    known = known[known.any(axis=1)][:, known.any(axis=0)]
    known = known[:, :: known.size // 100_000 + 1]
    if known.all():
        return 0.0
    wait = min(np.median(waits(np.arange(len(known)), *nearest_dates(known))[~known]), _LONGEST_WAIT, len(known) // 16)
    return float((wait - 0.5) * timeline.step) if wait >= 2 else 0.0


def _contrast_products(values: np.ndarray, timeline: Timeline, blind: float) -> np.ndarray:
    """D D', where the rows of D are differences between nearby pixels: of the values, then of each kernel's mean."""
    patterns = Patterns.of(values, timeline.days)
    length = min(int(np.clip(_FIT_CELLS // values[0].size, 12, 300)), len(values))
    first = int(np.convolve(patterns.weights, np.ones(length), "valid").argmax())
    targets = slice(first, first + length)
    sources, kernels = _kernels(timeline, patterns.weights, targets, blind)
    stack = np.stack([values[targets], *(np.tensordot(kernel, patterns.images[sources], 1) for kernel in kernels)])
    gram = np.zeros((len(stack), len(stack)))
    for lag in _LAGS:
        for lines in (stack, stack.swapaxes(2, 3)):
            work.checkpoint()
            differences = (lines[..., lag::3] - lines[..., :-lag:3]).reshape(len(stack), -1)
            differences = differences.compress(np.isfinite(differences[0]), axis=1).astype(float)
            gram += differences @ differences.T
    return gram
