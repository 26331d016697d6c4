"""The valid range of fills, and snapping fills to a bound where values often equal it, as rain does 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model import work
from ..model.method import Method, Prediction
from ..model.series import Cube, Sample, Series
from ..model.settings import Settings
from ..numerics.infill import fill_images, fill_linear
from ..numerics.piles import STATE_SHARE, piled_share
from .wrapping import Wrapper

# 0 is a lower bound if no value is negative and the 5th percentile is under this share of the 99th.
_NEAR_ZERO = 0.02
# For a variable that is 0 more often than not, the mean is less than about this many standard deviations.
_WITHIN = 0.7


@dataclass(frozen=True, eq=False)
class Bounds:
    """`limits` is (lower or upper, channel), infinite if there is none; `states` marks those that many values equal."""

    limits: np.ndarray
    states: np.ndarray

    @classmethod
    def of(cls, series: Series, sample: Sample, settings: Settings) -> Bounds:
        """VALID_MIN and VALID_MAX if given; else the tighter of the product's range and a point mass at an extreme."""
        channels = len(series.channels)
        limits, states = np.empty((2, channels)), np.zeros((2, channels), bool)
        reasons: dict[str, None] = {}
        for channel in range(channels):
            values = np.concatenate([cube.values[:, channel].ravel() for cube in sample.cubes])
            values = values[np.isfinite(values)]
            for end, (sign, given) in enumerate(((1, settings.valid_min), (-1, settings.valid_max))):
                known = series.roles[channel].bounds[end]
                limit, share, reason = _lower_bound(sign * values, None if known is None else sign * known)
                states[end, channel] = share >= STATE_SHARE and (given is None or given == sign * limit)
                limits[end, channel] = sign * limit if given is None else given
                if given is None and reason:
                    reasons[f"{'at least' if sign > 0 else 'at most'} {sign * limit + 0:g}, {reason}"] = None
        if reasons:
            work.note(f"Bounds: fills are {'; '.join(list(reasons)[:4])}.")
        return cls(_inward(limits), states)

    def clip(self, values: np.ndarray) -> np.ndarray:
        """Clip `values` (date, channel, row, column) to the limits."""
        low, high = self.limits[:, :, None, None]
        return np.minimum(np.maximum(values, low), high) if np.isfinite(self.limits).any() else values


def _lower_bound(values: np.ndarray, known: float | None) -> tuple[float, float, str]:
    """The bound, the share of the values that equal it, and the reason for the log."""
    least = float(values.min()) if len(values) else np.inf
    rest = values[values > least]
    share = piled_share(values)
    if share and len(np.unique(rest[:: len(rest) // 1000 + 1])) > 2 and (known is None or least >= known):
        return least, share, "where values pile up"
    if known is not None:
        return known, 0.0, "as the product or the file says"
    if len(rest) and least >= 0 and np.quantile(values, 0.05) < _NEAR_ZERO * np.quantile(values, 0.99):
        return 0.0, 0.0, "which the values come close to and never pass"
    return -np.inf, 0.0, ""


def _inward(limits: np.ndarray) -> np.ndarray:
    """The limits as float32, rounded towards the inside of the range."""
    rounded, inward = limits.astype(np.float32), np.array([[np.inf], [-np.inf]], np.float32)
    outside = np.stack([rounded[0] < limits[0], rounded[1] > limits[1]])
    return np.where(outside, np.nextafter(rounded, inward), rounded)


class Bounded(Wrapper):
    """Clips the method's values, and snaps a fill to a bound within 0.7 sd if most values around it equal that bound.

    A mean is never exactly 0, so without this a drizzle would cover every dry gap.
    """

    def __init__(self, inner: Method, bounds: Bounds) -> None:
        super().__init__(inner)
        self._bounds = bounds

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        found = self.inner.predict(cube, wanted)
        mean = self._bounds.clip(found.mean)
        for end, channel in np.argwhere(self._bounds.states & (not self.published)):
            work.checkpoint()
            images, limit = cube.values[:, channel], self._bounds.limits[end, channel]
            shares = fill_images(np.where(np.isnan(images), images, images == limit))
            if np.isnan(shares).any():
                shares = fill_linear(shares, cube.timeline.days)
            could = np.abs(mean[:, channel] - limit) <= _WITHIN * found.sd[:, channel]
            mean[:, channel][could & (shares > 0.5)] = limit
        return Prediction(mean, found.sd, found.layers)
