"""One channel of a cube in the model's units and layout (a `Domain`, or piece), and the choice of those to fit on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...model import work
from ...model.series import Covariate, Cube, Sample
from ...numerics import robust
from ...numerics.climatology import pixel_and_date_means, roughly_filled
from ...numerics.distance import distance_to_clear
from ..runs import best_observed_window
from .mesh import Mesh

#: The hyperparameters are fitted on at most about this many cells, in at most this many domains.
_FIT_CELLS = 240_000
_MOST_PIECES = 4
#: The length of the running median that jumps are measured from; it is robust to three hazy dates.
_MEDIAN_DATES = 7
#: The most dates in a domain; each step of the fit costs their number cubed.
_MOST_DATES, _MOST_DATES_OF_A_PIXEL = 160, 500


@dataclass(frozen=True, eq=False)
class Units:
    """The model's units: each channel's typical anomaly, each covariate's spread, and a pixel's side in km.

    `period` is that of the cycle over which the effect of a fixed covariate changes, if the series is long enough.
    """

    scales: np.ndarray
    covariate_scales: tuple[float, ...]
    pixel_km: float
    period: float | None

    @classmethod
    def of(cls, sample: Sample, period: float | None) -> Units:
        patches = sample.patches
        scales = [
            np.mean([_typical_anomaly(patch.values[:, channel], patch.timeline.days) for patch in patches])
            for channel in range(patches[0].values.shape[1])
        ]
        spreads = tuple(float(covariate.values.std(dtype=float)) or 1.0 for covariate in sample.overview.covariates)
        return cls(np.array(scales), spreads, math.sqrt(math.prod(patches[0].grid.spacing)), period)


def _typical_anomaly(images: np.ndarray, days: np.ndarray) -> float:
    """The RMS residual from pixel and date means; where that is negligible, a third of the standard deviation."""
    work.checkpoint()
    stride = 1 + math.isqrt(images.size // 200_000)
    if np.isfinite(images[:, ::stride, ::stride]).sum() > 1000:
        images = images[:, ::stride, ::stride]
    values = images[np.isfinite(images)].astype(float)
    if not len(values):
        return 1e-12
    pixels, dates = pixel_and_date_means(images, days)
    left = math.sqrt(robust.mean((images - pixels - dates[:, None, None]).astype(float).ravel() ** 2))
    return max(left if left > 0.01 * values.std() else values.std() / 3, 1e-6 * abs(values.mean()), 1e-12)


def to_layout(images: np.ndarray) -> np.ndarray:
    """From (date, row, column) to (pixel, a batch of one, date)."""
    return np.ascontiguousarray(images.reshape(len(images), 1, -1).T)


@dataclass(frozen=True, eq=False)
class Domain:
    """One channel of a window: `values` is (physical - `centre`) / `scale` on `days[seen]`, with gaps roughly filled.

    `depth` is each of those cells' distance in pixels to its image's nearest clear one. `columns` are the covariates on
    all of `days`, centred, each as the two factors (pixel, 1, date or 1) and (date,) of its values.
    """

    values: np.ndarray
    depth: np.ndarray
    mesh: Mesh
    days: np.ndarray
    seen: np.ndarray
    columns: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, cube: Cube, channel: int, units: Units) -> Domain:
        """Standardise one channel of `cube`, which must have at least one value."""
        images, days = cube.values[:, channel], cube.timeline.days
        known = np.isfinite(images)
        seen = known.any(axis=(1, 2))
        centre, scale = float(images[known].mean(dtype=float)), float(units.scales[channel])
        values = to_layout(roughly_filled((images[seen] - np.float32(centre)) / np.float32(scale), days[seen]))
        work.checkpoint()
        down, across = cube.grid.spacing
        mesh = Mesh(images.shape[1:], (down / units.pixel_km, across / units.pixel_km))
        columns = []
        for covariate, spread in zip(cube.covariates, units.covariate_scales):
            pattern = to_layout((covariate.values - np.float32(covariate.values.mean(dtype=float))) / spread)
            columns += [(pattern, wave) for wave in waves(covariate, days, units.period).values()]
        depth = to_layout(distance_to_clear(known[seen]))
        return cls(values, depth, mesh, days, seen, tuple(columns), float(np.float32(centre)), scale)

    @property
    def missing(self) -> np.ndarray:
        return self.depth > 0

    @cached_property
    def shocks(self) -> np.ndarray:
        """For each of `days`, the relative variance of a jump in the area's mean that lasts that date alone.

        Haze or a missed cloud shifts a whole image. These are the variances that Student's t with 3 degrees of freedom
        gives to the jumps from a running median, so such a date says less about the dates beside it.
        """
        shocks = np.ones(len(self.days))
        means = self.values.mean(axis=(0, 1), dtype=float)
        jumps = np.abs(means - ndimage.median_filter(means, _MEDIAN_DATES, mode="mirror"))
        if len(means) >= 2 * _MEDIAN_DATES and (jumps > 1e-6).any():
            variances = 3 + (jumps / (robust.MAD_TO_SD * np.median(jumps[jumps > 1e-6]))) ** 2
            variances = np.minimum(variances / 4, 100)
            shocks[:] = variances.mean()
            shocks[self.seen] = variances
        return shocks

    def guessed(self, cubes: np.ndarray) -> np.ndarray:
        """`cubes` of this domain's shape, with their values in its gaps replaced by a rough fill."""
        images = np.where(self.missing, np.float32(np.nan), cubes).transpose(1, 2, 0)
        guesses = [roughly_filled(one.reshape(-1, *self.mesh.shape), self.days[self.seen]) for one in images]
        return np.concatenate([to_layout(guess) for guess in guesses], axis=1)


def waves(covariate: Covariate, days: np.ndarray, period: float | None) -> dict[str, np.ndarray]:
    """By name, the functions of time that multiply a covariate, since the effect of elevation, say, is seasonal."""
    found = {"": np.ones(len(days), np.float32)}
    if period and len(covariate.values) == 1:
        angles = 2 * np.pi * days / period
        found[" x cosine of the cycle"] = np.cos(angles).astype(np.float32)
        found[" x sine of the cycle"] = np.sin(angles).astype(np.float32)
    return found


def choose_domains(sample: Sample, units: Units, period: float) -> list[Domain]:
    """A few well-observed windows, spread over the sample's patches and channels, without their empty dates."""
    patches = sample.patches
    _, channels, height, width = patches[0].values.shape
    varied = np.flatnonzero(units.scales > 1e-12) if (units.scales > 1e-12).any() else np.arange(channels)
    count = min(max(len(patches), len(varied)), _MOST_PIECES)
    if count == 1 and patches[0].values.size > 2 * _FIT_CELLS and height * width > 2 * 32**2:
        count = 2
    domains = []
    for index in range(count):
        patch, channel = patches[index % len(patches)], int(varied[(2 * index + 1) * len(varied) // (2 * count)])
        if np.isnan(patch.values[:, channel]).all():
            continue
        patch = _on_dates(patch, _fit_dates(patch, channel, period))
        pixels = max(_FIT_CELLS // (count * len(patch.timeline)), 24**2)
        shares = -(-count // len(patches))
        window = best_observed_window(
            np.isfinite(patch.values[:, channel]).sum(axis=0), pixels, index // len(patches), shares
        )
        patch = patch.crop(window)
        patch = _on_dates(patch, np.flatnonzero(np.isfinite(patch.values[:, channel]).any(axis=(1, 2))))
        domains.append(Domain.of(patch, channel, units))
    return domains


def _on_dates(cube: Cube, dates: np.ndarray) -> Cube:
    if len(dates) == len(cube.timeline):
        return cube
    covariates: Sequence[Covariate] = [
        one._replace(values=one.values[dates]) if len(one.values) > 1 else one for one in cube.covariates
    ]
    return Cube(cube.values[dates], cube.timeline[dates], cube.grid, tuple(covariates))


def _fit_dates(cube: Cube, channel: int, period: float) -> np.ndarray:
    """Indices of the dates with a value; if too many, four runs whole periods apart, so that the season repeats."""
    seen = np.flatnonzero(np.isfinite(cube.values[:, channel]).any(axis=(1, 2)))
    most = _MOST_DATES_OF_A_PIXEL if cube.values[0, 0].size == 1 else _MOST_DATES
    if len(seen) <= most:
        return seen
    days = cube.timeline.days[seen]
    offsets = np.linspace(0, days[-(most // 4)] - days[0], 4)
    if offsets[1] >= period:
        offsets = offsets // period * period
    starts = np.searchsorted(days, days[0] + offsets - 1e-6)
    return seen[np.unique(np.minimum(starts[:, None] + np.arange(most // 4), len(seen) - 1))]
