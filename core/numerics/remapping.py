"""Conservative remapping in time by the piecewise parabolic method (Colella and Woodward 1984).

Inside each period the series is a parabola with that period's mean, so means and totals over whole periods are kept
exactly. Parabolas are flattened towards their mean until they stay within bounds (Zhang and Shu 2010).
"""

from __future__ import annotations

import numpy as np


def edge_departures(
    means: np.ndarray, start: np.ndarray, end: np.ndarray, low: np.ndarray | float, high: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each period's parabola lies above its mean at its start and at its end, for periods along axis 0.

    A parabola keeps between its neighbours' means, so a step or a lone shower does not ring. It may pass them only
    where three consecutive periods curve the same way, as at a season's peak. It depends on two periods to each side.
    """
    if len(means) < 3:
        return np.zeros_like(means), np.zeros_like(means)

    def column(values: np.ndarray) -> np.ndarray:
        return values.astype(np.float32).reshape(-1, *[1] * (means.ndim - 1))

    lengths, steps = column(end - start), np.diff(start + end) / 2
    slopes = np.nan_to_num(np.diff(means, axis=0) / column(steps))
    slopes = np.concatenate([_van_leer(slopes[:1], slopes[1:2]), slopes, _van_leer(slopes[-1:], slopes[-2:-1])])
    apart = column(np.pad(steps, 1, "edge"))
    bends = 2 * np.diff(slopes, axis=0) / (apart[:-1] + apart[1:])
    bends = _van_leer(np.concatenate([bends[:1], bends]), np.concatenate([bends, bends[-1:]]))
    half = lengths / 2
    first = -slopes[:-1] * half - bends[:-1] * (half * (apart[:-1] - half) / 2 + lengths**2 / 24)
    last = slopes[1:] * half - bends[1:] * (half * (apart[1:] - half) / 2 + lengths**2 / 24)

    before, after = -slopes[:-1] * apart[:-1], slopes[1:] * apart[1:]
    allowance = -np.array([bends[:-1], bends[1:]]) * lengths**2 / 4
    above = np.maximum(np.maximum(before, after), 0) + np.maximum(allowance.max(axis=0), 0)
    below = np.minimum(np.minimum(before, after), 0) + np.minimum(allowance.min(axis=0), 0)
    above, below = np.clip(high - means, 0, above), np.clip(low - means, below, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        at = np.clip(np.nan_to_num((2 * first + last) / (3 * (first + last))), 0, 1)
        vertex = first * (1 - 4 * at + 3 * at**2) + last * (3 * at**2 - 2 * at)
        top, bottom = np.maximum(np.maximum(first, last), vertex), np.minimum(np.minimum(first, last), vertex)
        share = np.fmin(np.fmin(np.abs(above / top), np.abs(below / bottom)), 1)
    return (share * first).astype(np.float32), (share * last).astype(np.float32)


def edge_weights(begin: np.ndarray, finish: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the two `edge_departures` in the mean over a period's part from `begin` to `finish` (0 to 1)."""
    middle, square = (begin + finish) / 2, (begin**2 + begin * finish + finish**2) / 3
    return 1 - 4 * middle + 3 * square, 3 * square - 2 * middle


def _van_leer(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The harmonic mean where the signs agree, and else 0 (van Leer's limiter)."""
    product = one * other
    return np.divide(2 * product, one + other, out=np.zeros_like(product), where=product > 0)
