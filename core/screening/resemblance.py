"""Guessing an unknown quantity from its values (date, channel, row, column), or from one channel's images."""

from __future__ import annotations

import numpy as np

from ..numerics import robust
from ..numerics.piles import STATE_SHARE, piled_share
from . import optical
from .weather import median_polish

#: Products store reflectance and indices as they are, or times this.
PACKED = 10_000.0
# How much farther a pixel's values reach above their lower quartile than below it. A normal distribution gives 2,
# chlorophyll about 12, and a spectral band with clouds in it over 40.
_BRIGHT_SKEW = 25.0
# Peaks this many times as large as dips are real: storms, blooms, wet soil.
_PEAKED = 1.25
# Indices of green land pass this; the volumetric moisture of soil does not.
_GREEN = 0.65
# Peaks this many times their median size are outliers; clean temperature reaches 6 to 9.
_HEAVY = 10.0
# The changes of neighbouring spectral bands correlate above this, and the speckle of radar's channels does not.
_TOGETHER = 0.8
# A cloud is this many times as bright as the ground in half of the bands or more; the test needs this many cells.
_CLOUD_RATIO, _FEWEST_CLOUDED = 2.0, 20


def percentiles(values: np.ndarray, *shares: float) -> np.ndarray:
    some = values[np.isfinite(values)]
    return np.percentile(some[robust.thinned(len(some), 50_000)], shares) if len(some) else np.zeros(len(shares))


def unit_of(values: np.ndarray, lowest: float, highest: float, least_top: float = 0.12) -> float | None:
    """1 or `PACKED` if nearly all values lie between these multiples of it, and use a fair part of that range."""
    low, high = percentiles(values, 0.2, 99.8)
    fitting = (unit for unit in (1.0, PACKED) if lowest * unit <= low and least_top * unit < high <= highest * unit)
    return next(fitting, None)


def _rests_at_an_end(values: np.ndarray, signs: tuple[int, ...] = (1, -1)) -> bool:
    """Whether many values equal the least (sign 1) or the greatest (-1), as those of rain, snow cover and masks do."""
    some = values[np.isfinite(values)]
    some = some[robust.thinned(len(some), 50_000)]
    return len(np.unique(some)) <= 2 or any(piled_share(sign * some) >= STATE_SHARE for sign in signs)


def like_reflectance(values: np.ndarray, told: bool) -> list[int]:
    """The channels that look like reflectance. If `told` that the series has some, a fitting range is enough."""
    single = values.shape[1] == 1
    # Landsat marks saturation with 1.6 or 2, so many values at the maximum do not rule reflectance out.
    units = [
        not _rests_at_an_end(images, (1,)) and unit_of(images, -0.1, 2.01, 0.12 if single else 0.03)
        for images in values.swapaxes(0, 1)
    ]
    fitting = [
        channel for channel, unit in enumerate(units) if unit and unit == max(filter(None, units), key=units.count)
    ]
    fitting = [channel for channel, cold in zip(fitting, _fall_under_cloud(values[:, fitting])) if not cold]
    if told or not fitting:
        return fitting
    order = optical.by_brightness(values[:, fitting])
    pixels = [values[:, fitting[index]].reshape(len(values), -1) for index in order]
    pixels = [some[:, robust.thinned(some.shape[1], 2000)] for some in pixels]
    counts = np.isfinite(pixels[0]).sum(axis=0, keepdims=True)
    ranks = ((share * np.maximum(counts - 1, 0) + 0.5).astype(int) for share in (0, 0.25, 1))
    lowest, quartile, highest = (np.take_along_axis(np.sort(pixels[0], axis=0), rank, 0) for rank in ranks)
    above, below = (robust.median(part.ravel()) for part in (highest - quartile, quartile - lowest))
    cloudy = above > _BRIGHT_SKEW * below > 0
    if len(fitting) == 1:
        return fitting if cloudy and single and not _rests_at_an_end(values) else []
    one, other = (np.diff(some, axis=0).ravel() for some in pixels[:2])
    together = robust.mean(one * other) > _TOGETHER * np.sqrt(robust.mean(one**2) * robust.mean(other**2))
    dark, bright = (percentiles(pixels[end], 10)[0] for end in (0, -1))
    return fitting if cloudy or (together and bright > 1.5 * dark) else []


def _fall_under_cloud(values: np.ndarray) -> np.ndarray:
    """Which channels fall where most are several times as bright as usual, as a thermal band in counts does."""
    count, channels = values.shape[:2]
    if channels < 3:
        return np.zeros(channels, bool)
    pixels = values.reshape(count, channels, -1)
    pixels = pixels[..., robust.thinned(pixels.shape[2], 2000)]
    usual = robust.median(pixels, axis=0)
    cloud = (pixels > _CLOUD_RATIO * np.abs(usual)).sum(axis=1) >= channels // 2 + channels % 2
    lower = ((pixels < usual) & cloud[:, None]).sum(axis=(0, 2))
    return (lower > 0.6 * np.count_nonzero(cloud)) & (np.count_nonzero(cloud) >= _FEWEST_CLOUDED)


def like_vegetation(images: np.ndarray, unit: float) -> bool:
    """Whether values between -1 and 1 times `unit` look like an index of green land, or of land under clouds."""
    dips, peaks, _ = _tails(images)
    return not _rests_at_an_end(images) and bool(percentiles(images, 99.5)[0] > _GREEN * unit or dips > _PEAKED * peaks)


def bad_on_both_sides(images: np.ndarray) -> bool:
    dips, peaks, usual = _tails(images)
    return peaks > _HEAVY * usual and _PEAKED * peaks > dips


def _tails(images: np.ndarray) -> tuple[float, float, float]:
    """The sizes of extreme (0.5%) dips and peaks beyond both adjacent dates, less date levels; and the median size."""
    anomalies = median_polish(images)[1] if images[0].size > 1 else images
    back, ahead = anomalies[1:-1] - anomalies[:-2], anomalies[1:-1] - anomalies[2:]
    beyond = np.where(np.abs(back) < np.abs(ahead), back, ahead)[back * ahead > 0]
    dips, peaks = percentiles(beyond, 0.5, 99.5)
    return float(-dips), float(peaks), float(percentiles(np.abs(beyond), 50)[0])
