"""The gain and offset between two sensors, from images of the same pixels on dates that lie close together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from . import robust

#: Days. An image is compared with the interpolation between two of the other sensor at most this far apart.
WIDEST_BRACKET = 17.0
# Days. Failing that, with one image within the first of these; or within the second, if each sensor sometimes leads.
_SAME_TIME, NEAR = 3.0, 8.5
_FEWEST_PIXELS, _FEWEST_COMPARISONS = 9, 3
# Neighbouring comparisons share images. For sensors that alternate, that multiplies a mean's variance by this.
_SHARING = 2.7
_TUKEY = 4.685


class SensorDifference(NamedTuple):
    """reference = gain x value + offset, from that many `comparisons`.

    `difference` is the reference less the value at the usual `level`, and `margin` the half width of its 95% interval.
    A gain or a difference that chance could explain is left out of `gain` and `offset`.
    """

    gain: float = 1.0
    offset: float = 0.0
    comparisons: int = 0
    level: float = 0.0
    difference: float = 0.0
    margin: float = np.inf


def intercalibrate(values: np.ndarray, days: np.ndarray, own: np.ndarray, reference: np.ndarray) -> SensorDifference:
    """Fit the gain and offset from `values` (date, pixel), given masks of the dates of the two sensors.

    Differences are regressed on means (Bland and Altman 1986), since both sensors have noise. Each comparison gives the
    medians of its dark, middle and bright third, and Tukey's biweight drops those that hold a missed cloud.
    """
    seen = np.isfinite(values).sum(axis=1) >= _FEWEST_PIXELS
    found = [
        (lag * sign, thirds)
        for sign, first, second in ((1, own, reference), (-1, reference, own))
        for lag, image, other in _comparisons(values, days, first & seen, second & seen)
        if (thirds := _thirds((image + other) / 2, sign * (other - image))) is not None
    ]
    # The season's course would pass for a difference if one sensor always came first.
    both_orders = {np.sign(lag) for lag, _ in found if abs(lag) > _SAME_TIME} == {-1, 1}
    close = [thirds for lag, thirds in found if abs(lag) <= _SAME_TIME]
    table = np.array([thirds for _, thirds in found] if both_orders and len(close) < 12 else close)
    if len(table) < _FEWEST_COMPARISONS:
        return SensorDifference(comparisons=len(found))
    level = float(np.median(table[..., 0]))
    (shift, slope), margins = _robust_line(table[..., 0] - level, table[..., 1])
    difference, tilted = shift, abs(slope) > margins[1] and abs(slope) < 0.5
    slope, shift = slope * tilted, shift * (tilted or abs(shift) > margins[0])
    gain, offset = (1 + slope / 2) / (1 - slope / 2), (shift - slope * level) / (1 - slope / 2)
    return SensorDifference(float(gain), float(offset), len(table), level, float(difference), float(margins[0]))


def _comparisons(
    values: np.ndarray, days: np.ndarray, first: np.ndarray, second: np.ndarray
) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Yield (lag, image, other): each image of `first`, and that of `second` which matches it, `lag` days later."""
    others = np.flatnonzero(second)
    for date in np.flatnonzero(first) if len(others) else ():
        place = int(np.searchsorted(days[others], days[date]))
        before, after = others[max(place - 1, 0)], others[min(place, len(others) - 1)]
        nearest = min(before, after, key=lambda other: abs(days[other] - days[date]))
        lag, span = days[nearest] - days[date], days[after] - days[before]
        if abs(lag) > 1 and 0 < span <= WIDEST_BRACKET:
            share = (days[date] - days[before]) / span
            yield 0.0, values[date], (1 - share) * values[before] + share * values[after]
        elif abs(lag) <= NEAR:
            yield lag, values[date], values[nearest]


def _thirds(levels: np.ndarray, differences: np.ndarray) -> np.ndarray | None:
    pairs = np.column_stack([levels, differences])[np.isfinite(levels)]
    if len(pairs) < _FEWEST_PIXELS:
        return None
    return np.array([np.median(part, axis=0) for part in np.array_split(pairs[np.argsort(pairs[:, 0])], 3)])


def _robust_line(levels: np.ndarray, differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tukey biweight intercept and slope for (comparison, third), and their cluster-robust 95% and 99% margins."""
    design, count = np.stack([np.ones_like(levels), levels], axis=-1).astype(float), len(levels)
    line = np.array([np.median(differences), 0.0])
    for _ in range(12):
        residuals = differences - design @ line
        scale = _TUKEY * robust.MAD_TO_SD * np.median(np.abs(residuals)) + 1e-6
        # A handful of comparisons cannot tell an outlier from noise, and dropping one would only narrow the margin.
        far = np.minimum((residuals / scale) ** 2, 1) * (count >= 8)
        weighted = design * ((1 - far) ** 2)[..., None]
        line = np.linalg.pinv(np.einsum("cti,ctj->ij", weighted, design), 1e-10) @ np.einsum(
            "cti,ct->i", weighted, differences
        )
    inverse = np.linalg.pinv(np.einsum("cti,ctj->ij", design, design), 1e-10) / np.mean((1 - far) * (1 - 5 * far))
    scores = np.einsum("cti,ct->ci", weighted, differences - design @ line) @ inverse
    variance = _SHARING * count / (count - 2) * (scores**2).sum(axis=0)
    return line, special.stdtrit(count // 2, [0.975, 0.995]) * np.sqrt(variance) + 1e-6
