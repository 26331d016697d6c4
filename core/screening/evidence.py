"""The likelihood ratio of cloud for a low value, and the scale of clear residuals that it is measured against.

The scale always comes from the residuals above 0, which cloud cannot widen as it only lowers values.
"""

from __future__ import annotations

import numpy as np

from ..numerics import robust
from .temporal import Neighbours

#: The floor of the log likelihood ratio: a value that fits is never stronger evidence of a clear sky than this.
CLEAREST = -2.5


def log_ratio(values: np.ndarray, around: Neighbours, scale: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """The log likelihood ratio of cloud, uniform over `contrast` below the ground, to clear, Student's t with `scale`.

    The t has 4 degrees of freedom. Where the dates before and after differ by more than noise, the ground has changed,
    and anything between is clear.
    """
    change = np.abs(around.after - around.before)
    real = change * change
    real /= real + 4 * scale * scale
    above = values - around.expected
    below = (np.minimum(around.before, around.after) - around.expected) * real - above
    below = np.maximum(below, 0, out=below) / scale
    # The t density is 1 / (2.67 scale) at its top, and falls as (1 + u^2 / 4)^-2.5.
    ratio = np.log((2.67 * scale + change * real) / contrast) + 2.5 * np.log(1 + below * below / 4)
    # Cloud never lifts a value towards the clear side.
    ratio -= np.maximum(above, 0, out=above) / (2 * scale)
    return np.maximum(ratio, np.float32(CLEAREST), out=ratio)


def clear_scale(residuals: np.ndarray, weights: np.ndarray) -> float:
    """The scale of the clear values' Student's t, from the median of the trusted residuals above 0."""
    above = residuals[(residuals > 0) & (weights > 0.5)]
    return 1.35 * float(np.median(above[robust.thinned(len(above), 8000)])) if len(above) > 2 else 0.0


def roughness(
    residuals: np.ndarray, weights: np.ndarray, axis: int | tuple[int, ...], doubt: float, most: float
) -> np.ndarray:
    """A scale factor from 1 to `most`: the mean positive standardised residual, shrunk to 1 with weight `doubt`."""
    counted = weights * (residuals > 0)
    total = (counted * np.minimum(residuals, 5)).sum(axis=axis, keepdims=True)
    return np.clip((total + doubt) / (counted.sum(axis=axis, keepdims=True) + doubt), 1, most).astype(np.float32)


def pattern_correlation(images: np.ndarray) -> np.ndarray:
    """A score from 0 to 1 for each date: how well it shows the ground's usual spatial pattern, as a clear date does.

    The score rises as the date's correlation with the median image goes from 0.5 to 0.8 of the median date's. It is
    shrunk towards 0 for a date with few pixels.
    """
    images = images.reshape(len(images), -1)
    levels = robust.median(images - robust.median(images, axis=0))
    ground = np.where(np.isnan(images), np.nan, robust.median(images - levels[:, None], axis=0))
    images, ground = (part - robust.mean(part)[:, None] for part in (images, ground))
    spreads = np.sqrt(robust.mean(images**2) * robust.mean(ground**2))
    correlation = np.nan_to_num(robust.mean(images * ground) / (spreads + 1e-12))
    usual = max(float(np.median(correlation[correlation != 0])) if correlation.any() else 0, 0.3)
    counts = np.isfinite(images).sum(axis=1)
    return (np.clip((correlation / usual - 0.5) / 0.3, 0, 1) * counts / (counts + 30)).astype(np.float32)
