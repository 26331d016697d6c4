"""The two-way trend: pixel means plus date means (levels), with the levels of cloudy dates kriged in time."""

from __future__ import annotations

import numpy as np

from ...model import work
from ...model.series import Cube
from ...numerics import robust
from ...numerics.climatology import means_by_channel
from ...numerics.distance import distance_to_clear
from .temporal import DateCovariances, TemporalCovariance

# A level is kriged from this many other dates: a month of daily images.
_LEVEL_NEIGHBOURS = 32


def cover_of(known: np.ndarray) -> np.ndarray:
    """For a mask (date, ..., row, column), the share that each image holds of the pixels that any date saw."""
    return known.sum(axis=(-2, -1)) / np.maximum(known.any(axis=0).sum(axis=(-2, -1)), 1)


def _spread(levels: np.ndarray, cover: np.ndarray) -> np.ndarray:
    return np.sqrt(robust.mean(np.where(cover > 0, levels**2, np.nan), axis=0)) + 1e-30


def fit_levels(cube: Cube) -> TemporalCovariance:
    """The covariance in time of the dates' standardised levels (image means)."""
    cover = cover_of(np.isfinite(cube.values))
    seen = cube.values[:, cover.any(axis=0)]
    cover = cover[:, cover.any(axis=0)]
    _, levels = means_by_channel(cube.with_values(seen))
    usable = cover.mean(axis=1) > 0.25 * np.quantile(cover.mean(axis=1), 0.9)
    return TemporalCovariance.fit(cube.timeline, usable, levels / _spread(levels, cover))


def mean_trend(cube: Cube, in_time: TemporalCovariance) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares trend, with a cloudy date's level shrunk to a prediction from other dates and covariates.

    Also returns the trend's variance in pixels that no date observes and on empty dates.
    """
    known = np.isfinite(cube.values)
    cover, days = cover_of(known), cube.timeline.days
    pixels, levels = means_by_channel(cube)
    spread = _spread(levels, cover)
    anomaly_variance = robust.mean((cube.values - pixels - levels[:, :, None, None]) ** 2, axis=(0, 2, 3))
    # The clear pixels are contiguous, not a random sample, so their mean has the error of a few independent values.
    errors = 0.5 * anomaly_variance * (1 - cover) / (1 + 10 * cover)
    shared_errors = np.median(errors / np.maximum(spread**2, anomaly_variance / 100 + 1e-30), axis=1)
    reliability = cover.mean(axis=1)
    ground = [c.values.mean(axis=(1, 2)) for c in cube.covariates if len(c.values) > 1]
    series = np.column_stack([levels, *ground])
    expected, error_variance = series.copy(), np.full(len(days), 1e6)
    among = DateCovariances(in_time, cube.timeline)
    for date in range(len(days)) if ground else np.flatnonzero(reliability < 0.9):
        work.checkpoint()
        others = among.nearest(date, reliability, _LEVEL_NEIGHBOURS)
        if len(others):
            weights, error_variance[date] = among.weights(date, others, shared_errors[others])
            expected[date] = weights @ series[others]
    channels = levels.shape[1]
    innovations, expected = series - expected, expected[:, :channels]
    if ground:
        expected = expected + _explained(innovations[:, :channels], innovations[:, channels:], reliability)
    prior = error_variance[:, None] * (spread**2 + anomaly_variance / 4) + 1e-30
    gain = np.where(cover > 0, prior / (prior + errors), 0)
    levels = (expected + gain * (levels - expected)).astype(np.float32)
    level_variance = np.where(cover > 0, 0, np.minimum(prior, 2 * spread**2 + anomaly_variance)).astype(np.float32)

    pixel_variance = np.zeros_like(pixels)
    seen = known.any(axis=0)
    if not seen.all():
        distance = distance_to_clear(seen)
        scatter = robust.mean(np.where(seen, (pixels - pixels.mean(axis=(1, 2), keepdims=True)) ** 2, np.nan), (1, 2))
        pixel_variance = scatter[:, None, None] * distance / (distance + 4)
    return pixels + levels[:, :, None, None], pixel_variance + level_variance[:, :, None, None]


def _explained(levels: np.ndarray, ground: np.ndarray, reliability: np.ndarray) -> np.ndarray:
    """The levels' kriging residuals as fitted from the covariates', shrunk to zero unless the F ratio exceeds 2."""
    root = np.sqrt(reliability)[:, None]
    coefficients, _, rank, _ = np.linalg.lstsq(ground * root, levels * root, rcond=1e-6)
    fitted = ground @ coefficients
    spare = np.count_nonzero(reliability) - rank - 2
    if spare < 2:
        return np.zeros_like(levels)
    noise = (((levels - fitted) * root) ** 2).sum(axis=0) / spare
    return fitted * np.clip(1 - 2 * rank * noise / (((fitted * root) ** 2).sum(axis=0) + 1e-30), 0, 1)
