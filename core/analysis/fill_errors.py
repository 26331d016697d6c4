"""How the errors of filled values are correlated in time, and what that does to a statistic of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..model.dates.timeline import Timeline
from .repaired import Pixels

#: Monte Carlo draws for a non-linear statistic. They are orthogonal, so even this few match a linear one's variance.
DRAWS = 24

# Central values of what `auto` and `smoother` showed on six real series. Fitting these to each series moved the share
# of results within their intervals by 0.04 at most.
_GAP_SHARE, _GAP_STEPS, _PIXEL_SHARE = 0.6, 4.0, 0.05


@dataclass(frozen=True)
class ErrorCorrelation:
    """Two filled values of a pixel, d days apart, have errors with the correlation

        pixel + gap * exp(-d / days)    if they lie in one gap,
        pixel                           if an observed value lies between them.

    The rest of the variance, 1 - pixel - gap, is the sensor's noise. Errors of smoothed observations are independent.
    """

    gap: float
    days: float
    pixel: float

    @classmethod
    def usual(cls, timeline: Timeline) -> ErrorCorrelation:
        return cls(_GAP_SHARE, _GAP_STEPS * timeline.step, _PIXEL_SHARE)

    def variance(self, weights: np.ndarray, pixels: Pixels, days: np.ndarray) -> np.ndarray:
        """The variance of each pixel's sum of `weights` times values, over dates at `days`."""
        terms = weights * pixels.sd
        linked = np.where(pixels.filled, terms, 0)
        shared = linked.sum(axis=0) ** 2 - (linked**2).sum(axis=0)
        within = cross_products(linked, self._links(pixels, days))
        return np.maximum((terms**2).sum(axis=0) + self.pixel * shared + self.gap * within, 0)

    def simulate(self, pixels: Pixels, days: np.ndarray, draws: slice) -> np.ndarray:
        """Errors (date, draw, pixel) for some of the `DRAWS`. All pixels share their random numbers."""
        noise = _orthogonal_noise(2 * len(days) + 1)[:, draws, None]
        lasting, fresh, white = noise[0], noise[1::2], noise[2::2]
        links = self._links(pixels, days)
        renewal = np.sqrt(1 - links**2)
        errors = np.empty((len(days), noise.shape[1], pixels.sd.shape[1]), np.float32)
        errors[0] = fresh[0]
        for date in range(1, len(days)):
            errors[date] = links[date - 1] * errors[date - 1] + renewal[date - 1] * fresh[date]
        errors *= self.gap**0.5
        errors += self.pixel**0.5 * lasting + max(1 - self.gap - self.pixel, 0) ** 0.5 * white
        return np.where(pixels.filled[:, None], errors, white) * pixels.sd[:, None]

    def _links(self, pixels: Pixels, days: np.ndarray) -> np.ndarray:
        """The correlation of the error's within-gap component from each date to the next; 0 beside an observation."""
        unobserved = np.isnan(pixels.observations)
        return (unobserved[1:] & unobserved[:-1]) * np.exp(-np.diff(days) / self.days).astype(np.float32)[:, None]


def cross_products(terms: np.ndarray, links: np.ndarray) -> np.ndarray:
    """The sum of u_i u_j r_ij over all i != j along axis 0, for a Markov chain: r_ij is the product of the `links`
    between i and j. One pass does it, as c_j = (c_(j-1) + u_(j-1)) link_(j-1) holds all that went before j."""
    carried = np.zeros(np.broadcast_shapes(terms.shape[1:], links.shape[1:]), np.float32)
    total = np.zeros_like(carried)
    for index, link in enumerate(links):
        carried = (carried + terms[index]) * link
        total += carried * terms[index + 1]
    return 2 * total


@lru_cache(maxsize=16)
def _orthogonal_noise(count: int) -> np.ndarray:
    """Rows (count, DRAWS) of mean square 1. Each run of `DRAWS` rows is a random orthogonal matrix, scaled."""
    rng = np.random.default_rng(0)
    blocks = []
    for _ in range(-(-count // DRAWS)):
        rotation, triangle = np.linalg.qr(rng.normal(size=(DRAWS, DRAWS)))
        blocks.append((rotation * np.sign(np.diag(triangle))).T)
    return (np.concatenate(blocks)[:count] * DRAWS**0.5).astype(np.float32)
