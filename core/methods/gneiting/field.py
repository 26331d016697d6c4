"""The residuals from a trend: standardising them, fitting their covariance by channel, and kriging them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...model.series import Cube
from ...numerics import robust
from .covariance import Covariance
from .kriging import filter_noise, krige
from .likelihood import CovarianceFit, fit_covariance
from .neighbours import Neighbourhood
from .pairs import Pairs, sum_pairs

# Channels whose variograms differ by less than this (root mean square of the log ratio) can share one fit.
_ALIKE = 0.15
# Each fit costs a kriging of its own, so a hyperspectral series gets no more than this.
_MOST_FITS = 6
# Other dates join a block's neighbours when their correlation at one step passes this.
_TIME_MATTERS = 0.15


class ChannelFit(NamedTuple):
    """The covariance of some channels: the candidates, best first, and the pairs that they were fitted to."""

    channels: tuple[int, ...]
    candidates: list[CovarianceFit]
    pairs: Pairs

    @property
    def model(self) -> Covariance:
        return self.candidates[0].model


class NeighbourSearch(NamedTuple):
    """The most `neighbours` of a block, and its `side` in pixels, or None to suit the covariance."""

    neighbours: int
    side: int | None


class ResidualField(NamedTuple):
    """The residuals' fitted covariances. `variance` is each channel's in the sample, and `step` is in days.

    With `local`, the variance is also scaled for each date and pixel.
    """

    fits: list[ChannelFit]
    variance: np.ndarray
    local: bool
    step: float

    @classmethod
    def fit(
        cls,
        residuals: Sequence[Cube],
        local: bool,
        seed: int,
        fixed: Mapping[str, float],
        share: bool = True,
        rough: bool = False,
    ) -> ResidualField:
        """Fit to patches of residuals. With `share`, channels whose variograms are alike get one covariance.

        A `rough` fit takes a quarter of the pairs.
        """
        squares = np.stack([robust.mean(np.square(cube.values), axis=(0, 2, 3)) for cube in residuals])
        field = cls([], np.nan_to_num(robust.mean(squares, axis=0)), local, residuals[0].timeline.step)
        standard = [(cube.values / field.spread(cube.values), cube.timeline.days) for cube in residuals]
        pairs = sum_pairs(standard, residuals[0].grid.spacing, seed, 4 if rough else 1)
        for group in _cluster_channels(pairs) if share else [(channel,) for channel in range(len(field.variance))]:
            pooled = pairs.pooled(group)
            field.fits.append(ChannelFit(group, fit_covariance(pooled, fixed), pooled))
        return field

    @property
    def links_dates(self) -> bool:
        return any(self.uses_dates(fit.model) for fit in self.fits)

    @property
    def persistence(self) -> float:
        """The highest correlation of a pixel's signal, without the nugget, from one date to the next."""
        return max(float(fit.model.signal(0.0, 0.0, self.step) / fit.model.signal(0.0, 0.0, 0.0)) for fit in self.fits)

    def uses_dates(self, model: Covariance) -> bool:
        """Whether other dates join the neighbours. If not, only the covariance in space is used."""
        return not self.local or model.signal(0.0, 0.0, self.step) > _TIME_MATTERS * model.sill

    def spread(self, residuals: np.ndarray) -> np.ndarray:
        """Standard deviations to divide `residuals` by: each date's own, shrunk towards the channel's."""
        usual = np.maximum(self.variance, 1e-30)[:, None, None]
        if not self.local:
            return np.sqrt(usual)
        known = np.isfinite(residuals)
        squares = np.where(known, np.square(residuals), 0) / usual
        sums, counts = (part.sum(axis=(2, 3), keepdims=True) for part in (squares, known))
        here = (sums.sum(axis=0) + 200) / (counts.sum(axis=0) + 200)
        by_date = ((sums + 200 * here) / (counts + 200)).astype(np.float32)
        return np.sqrt(usual * by_date)

    def predict(
        self, residuals: Cube, wanted: np.ndarray, search: NeighbourSearch, quick: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The kriged residuals and their variances in the cells `wanted`. Observed cells have the nugget removed."""
        spread = self.spread(residuals.values)
        standard = residuals.values / spread
        known = np.isfinite(standard)
        days, spacing = residuals.timeline.days, residuals.grid.spacing
        mean, variance = np.zeros_like(standard), np.zeros_like(standard)
        smoothed = wanted & known
        gaps = wanted & ~known
        if smoothed.any():
            gaps |= ndimage.maximum_filter(smoothed, (3, 1, 3, 3)) & ~known
        for fit in self.fits:
            in_time = 2 * search.neighbours // 5 if self.uses_dates(fit.model) and len(days) > 1 else 0
            side = search.side or (8 if self.local or not in_time else 4)
            for channels, usable, targets in _rounds(fit.channels, known, gaps):
                near = Neighbourhood(usable, side, search.neighbours - in_time, in_time)
                found, error_variance = krige(standard[:, channels], targets, days, spacing, fit.model, near, quick)
                mean[:, channels] += found
                variance[:, channels] += (error_variance * targets)[:, None]
            for channel in fit.channels if smoothed.any() else ():
                complete = np.where(known[:, channel], standard[:, channel], mean[:, channel])
                signal, error_variance = filter_noise(complete, days, spacing, fit.model)
                np.copyto(mean[:, channel], signal, where=smoothed[:, channel])
                np.copyto(variance[:, channel], error_variance[:, None, None], where=smoothed[:, channel])
        mean *= spread
        variance *= np.square(spread)
        if self.local:
            variance *= _pixel_variances(standard, known)
        return mean, variance


def _pixel_variances(standard: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each pixel's mean squared residual, shrunk towards that of its surroundings, which is shrunk towards 1."""
    sums = np.where(known, np.square(standard), 0).sum(axis=0).mean(axis=0)
    counts = known.sum(axis=0, dtype=np.float32).mean(axis=0)
    around = (ndimage.gaussian_filter(sums, 2) + 4) / (ndimage.gaussian_filter(counts, 2) + 4)
    return (sums + 15 * around) / (counts + 15)


def _rounds(
    channels: Sequence[int], known: np.ndarray, gaps: np.ndarray
) -> list[tuple[list[int], np.ndarray, np.ndarray]]:
    """Sets of channels to krige together, each with the mask of its data and of its targets; no cell is in two.

    Clouds hide all channels alike, so there is usually one set. Gaps in single channels get sets of their own.
    """
    members = list(channels)
    in_all, in_any = known[:, members].all(axis=1), known[:, members].any(axis=1)
    together = (in_all.sum(axis=(1, 2)) >= 0.9 * in_any.sum(axis=(1, 2)))[:, None, None] & ~in_any
    rounds = [(members, in_all, gaps[:, members].any(axis=1) & together)]
    rounds += [([channel], known[:, channel], gaps[:, channel] & ~together) for channel in members]
    return [found for found in rounds if found[2].any()]


def _cluster_channels(pairs: Pairs) -> list[tuple[int, ...]]:
    """Groups of channels with similar log variograms, by farthest-point clustering."""
    logs = np.log(np.maximum(pairs.semivariance, 1e-6))
    weights = pairs.weight * pairs.number.mean(axis=0)
    weights = weights / max(weights.sum(), 1e-9)

    def distances(leader: np.ndarray) -> np.ndarray:
        return np.sqrt((logs - leader) ** 2 @ weights)

    found = [distances(np.median(logs, axis=0))]
    while len(found) < _MOST_FITS and np.min(found, axis=0).max() > _ALIKE:
        found.append(distances(logs[np.min(found, axis=0).argmax()]))
    nearest = np.argmin(found, axis=0)
    return [tuple(np.flatnonzero(nearest == leader).tolist()) for leader in np.unique(nearest)]
