"""How far clouds reach beyond their mask: the share of contaminated values at each distance from the gaps.

In temperature, the cold bias at a cloud's edge is not much larger than the weather. Where every gap has such an edge,
it would pass for noise if values were judged one by one. Pooling all values at one distance from the gaps reveals it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.series import Cube, Sample
from ..numerics import robust
from ..numerics.distance import distance_to_clear
from .pooling import box_sums, zeroed
from .temporal import ENOUGH_DATES
from .weather import median_polish

# In pixels: the widest edge, beyond which values count as clear; and the box in which those are averaged.
_WIDEST, _BOX = 8, 41
# The clear values that a box needs, the values that a distance needs, and the dates of a patch that are looked at.
_FEWEST_CLEAR, _FEWEST, _DATES = 20, 300, 40
# Edges count if the median beside a gap is this many kelvin too cold, and twice the clear scatter. Those of MODIS are
# 1 to 2.4 K, which the cloud model copes with; taking them all out would cost a tenth of the values.
_DEEP = 3.5


@dataclass(frozen=True, eq=False)
class Edges:
    """`shares[d - 1]` is the share of contaminated values at d pixels from a gap."""

    shares: np.ndarray

    @classmethod
    def fit(cls, signal: Callable[[np.ndarray], np.ndarray], sample: Sample) -> Edges | None:
        """Estimate the shares; None if the edges are not much too cold. `signal` turns values into kelvin images."""
        parts = (patch.values[robust.thinned(len(patch.values), _DATES)] for patch in sample.patches)
        found = [_departures(signal(values)) for values in parts]
        distance, departure = (np.concatenate(parts) for parts in zip(*found))
        clear = departure[distance > _WIDEST]
        rings = [departure[distance == pixels] for pixels in range(1, _WIDEST + 1)]
        if min(map(len, (clear, *rings))) < _FEWEST:
            return None
        if np.median(rings[0]) > -max(_DEEP, 2 * robust.overall_spread(clear)):
            return None
        # Half of the clear values have positive anomalies, and none of the cloudy ones.
        shares = np.minimum.accumulate([1 - 2 * np.mean(ring > 0) for ring in rings])
        return cls(np.clip(shares, 0, 0.98).astype(np.float32))

    def share(self, known: np.ndarray, cube: Cube) -> np.ndarray:
        """The expected share of contamination at each cell of the cube's mask `known` (date, row, column)."""
        # In a subsampled cube, the true gap begins about half a stride before the gap that is seen.
        pixels = _gap_distance(known) * cube.stride - cube.stride // 2
        return np.append(self.shares, np.float32(0))[np.clip(pixels - 1, 0, _WIDEST)]


def _gap_distance(known: np.ndarray) -> np.ndarray:
    """Whole pixels to the date's nearest gap, capped at the widest edge plus 1. Pixels never observed are not gaps."""
    gaps = ~known & known.any(axis=0)
    distance = np.full(known.shape, _WIDEST + 1, np.int32)
    for date in np.flatnonzero(gaps.any(axis=(1, 2)) & known.any(axis=(1, 2))):
        distance[date] = np.minimum(np.rint(distance_to_clear(gaps[date])), _WIDEST + 1)
    return distance


def _departures(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values' distances from gaps, and how far their anomalies lie above those of the clear values around."""
    known = np.isfinite(images)
    distance, anomalies = _gap_distance(known), zeroed(median_polish(images)[1])
    known &= known.sum(axis=0) >= ENOUGH_DATES
    clear = (known & (distance > _WIDEST)).astype(np.float32)
    counts = box_sums(clear, _BOX)
    usable = known & (counts >= _FEWEST_CLEAR)
    return distance[usable], anomalies[usable] - box_sums(clear * anomalies, _BOX)[usable] / counts[usable]
