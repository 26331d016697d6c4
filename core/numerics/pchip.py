"""Shape-preserving cubic interpolation in time (PCHIP), for many series on the same dates, with NaN allowed."""

from __future__ import annotations

import numpy as np


def pchip_slopes(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """At each date along axis 0, the weighted harmonic mean of the secants on either side; 0 where they differ in sign.

    With those slopes the curve never leaves the range of an interval's two ends. At an end, or beside NaN, the slope
    is the one secant there is. `days` has one axis, or the shape of `values`.
    """
    steps = np.diff(days, axis=0).astype(np.float32)
    steps = steps.reshape(*steps.shape, *[1] * (values.ndim - steps.ndim))
    secants = np.diff(values, axis=0) / steps
    back, ahead = secants[:-1], secants[1:]
    first, second = 2 * steps[1:] + steps[:-1], steps[1:] + 2 * steps[:-1]
    product = back * ahead
    inner = np.zeros_like(product)
    np.divide((first + second) * product, first * ahead + second * back, out=inner, where=product > 0)
    inner = np.where(np.isnan(back), ahead, np.where(np.isnan(ahead), back, inner))
    return np.concatenate([secants[:1], inner, secants[-1:]])


def bracket(days: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of the interval of `days` that holds each of `times`, and the position in it, clipped to 0 to 1."""
    left = np.clip(np.searchsorted(days, times, "right") - 1, 0, len(days) - 2)
    return left, np.clip((times - days[left]) / (days[left + 1] - days[left]), 0, 1)


def pchip(values: np.ndarray, slopes: np.ndarray, days: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The curve at `times`. It is NaN in an interval with a NaN end, except right at its other end."""
    left, shares = bracket(days, times)
    curve = np.empty((len(times), *values.shape[1:]), np.float32)
    for image, start, u, length in zip(curve[:, None], left, shares, days[left + 1] - days[left]):
        if u in (0, 1):
            image[:] = values[start + int(u)]
            continue
        low, high = values[start], values[start + 1]
        rise, first, second = (np.float32(w) for w in (u * u * (3 - 2 * u), u * (1 - u) ** 2, u * u * (u - 1)))
        cubic = low + rise * (high - low) + np.float32(length) * (first * slopes[start] + second * slopes[start + 1])
        # Rounding must not undo what the slopes ensure.
        image[:] = np.minimum(np.maximum(cubic, np.minimum(low, high)), np.maximum(low, high))
    return curve
