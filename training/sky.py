"""Random weather over any ground: cumulus, overcast, haze and shadows; the sensor's noise; and an imperfect mask."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .fields import log_uniform, normal, pattern

# Of the bands, in units of the red one's.
_WAVELENGTHS = np.array([0.74, 0.84, 1, 1.27, 2.42, 3.3], np.float32)[:, None, None]


class Sky(NamedTuple):
    """Shares (date, band, row, column) of the ground's light that arrive `direct` and `diffuse`; and the light that the
    cloud itself has `scattered`.

    `opacity` of the cloud and depth of the `shadow` are (date, row, column), from 0 to 1.
    """

    direct: np.ndarray
    diffuse: np.ndarray
    scattered: np.ndarray
    opacity: np.ndarray
    shadow: np.ndarray

    def over(self, ground: np.ndarray) -> np.ndarray:
        """What the sensor sees. Diffuse light comes from all around, so haze takes away the texture first."""
        known = np.isfinite(ground)
        around = np.where(known, ground, 0).sum(axis=(2, 3), keepdims=True) / np.maximum(
            known.sum(axis=(2, 3), keepdims=True), 1
        )
        return ground * self.direct + around.astype(np.float32) * self.diffuse + self.scattered


def random_sky(
    rng: np.random.Generator, days: np.ndarray, shape: tuple[int, ...], cloudy: float, composite: bool
) -> Sky:
    """With cloud on about the share `cloudy` of the dates, more in a wet season."""
    season = rng.choice([0.3, 1, 2]) * rng.random() * np.cos(2 * np.pi * (days / 365.25 + rng.random()))
    size = log_uniform(rng, 3, 300)
    direct = np.ones((len(days), len(_WAVELENGTHS), *shape), np.float32)
    sky = Sky(
        direct, np.zeros_like(direct), np.zeros_like(direct), np.zeros_like(direct[:, 0]), np.zeros_like(direct[:, 0])
    )
    for date in np.flatnonzero(rng.random(len(days)) < np.minimum(cloudy * (1 + season), 0.96)):
        found = _clouds(rng, shape, size * log_uniform(rng, 0.3, 3), cloudy)
        for _ in range(2 * composite):
            # A composite takes each pixel from one of several days, mostly the clearest.
            other = _clouds(rng, shape, size * log_uniform(rng, 0.3, 3), cloudy)
            better = other.opacity + 0.5 * pattern(rng, shape, 2, 2) < found.opacity
            found = Sky(*(np.where(better, new, old) for new, old in zip(other, found)))
        for whole, part in zip(sky, found):
            whole[date] = part
    return sky


def plain_sky(rng: np.random.Generator, cover: np.ndarray) -> Sky:
    """Evenly white or grey cloud of the opacity `cover`, and perhaps its shadow."""
    count, opacity = len(cover), cover[:, None]
    shadow = (rng.random() < 0.4) * rng.uniform(0.4, 0.8) * np.roll(cover, tuple(rng.integers(-9, 10, 2)), (1, 2))
    colour = np.array([1, 1, 1, rng.uniform(0.95, 1.15), *rng.uniform(0.6, 1, 2)], np.float32)[:, None, None]
    top = rng.uniform(0.3, 0.8) * colour * np.exp(rng.choice([0, 0.25]) * normal(rng, count, 1, 1, 1))
    lit = 1 - shadow[:, None] * np.minimum(_WAVELENGTHS / 1.27, 1.1) ** np.float32(rng.uniform(0, 1))
    return Sky(lit * (1 - opacity), np.zeros_like(opacity), opacity * top, cover, shadow)


def _clouds(rng: np.random.Generator, shape: tuple[int, ...], size: np.ndarray, cloudy: float) -> Sky:
    """One date's sky: overcast, haze, or broken cloud with shadows."""
    slope, (row, col) = rng.choice([3, 3.5, 4, 4.5, 6]), rng.integers(-10, 11, 2)
    wider = pattern(rng, (shape[0] + 20, shape[1] + 20), size, slope)
    field, kind = wider[10:-10, 10:-10], rng.random()
    shadow, fineness = np.zeros(shape, np.float32), rng.uniform(0, 0.5)
    if kind < 0.2 + 0.45 * cloudy:
        depth = log_uniform(rng, 0.5, 10) * np.exp(rng.uniform(0.1, 0.7) * field)
    elif kind < 0.42 + 0.42 * cloudy:
        depth, fineness = log_uniform(rng, 0.04, 0.5) * np.exp(rng.uniform(0.05, 0.7) * field), rng.uniform(0, 1.3)
        shadow += rng.uniform(0, 0.5) * np.minimum(depth, 1)
    else:
        start, steepness, most = rng.uniform(-0.8, 2.2), log_uniform(rng, 0.4, 30), log_uniform(rng, 0.15, 8)
        if rng.random() < 0.3:
            # Fair-weather cumulus, a few pixels across and mostly thin.
            size, steepness = log_uniform(rng, 3, 12), log_uniform(rng, 0.1, 1.5)
            wider = pattern(rng, wider.shape, size, 6)
            field = wider[10:-10, 10:-10]
        depth = np.minimum(steepness * np.maximum(field - start, 0) ** 1.3, most)
        depth += (rng.random() < 0.3) * rng.uniform(0, 0.1) * np.exp(0.5 * field)
        # A small cloud's shadow lies beside it; that of a large one comes from outside the scene.
        caster = (
            wider[10 + row :, 10 + col :][: shape[0], : shape[1]] if size < 30 else pattern(rng, shape, size, slope)
        )
        shadow += (
            (rng.random() < 0.8)
            * rng.uniform(0.45, 0.88)
            * -np.expm1(-rng.uniform(0.5, 2) * steepness * np.maximum(caster - start, 0))
        )
    if rng.random() < 0.4:
        # Altocumulus and cirrus streaks are mottled at the scale of a few pixels.
        depth = depth * np.exp(
            rng.uniform(0.05, 0.45) * pattern(rng, shape, log_uniform(rng, 2, 16), rng.uniform(2.5, 4))
        )
    opacity = -np.expm1(-depth * _WAVELENGTHS ** np.float32(-fineness))
    blue, near = rng.uniform(0.95, 1.15), 1 + rng.normal(0.04, 0.08)
    shortwave = near * (rng.uniform(0.65, 1.05) if rng.random() < 0.7 else rng.uniform(0.25, 0.7))
    colour = np.array([blue, blue**0.4, 1, near, shortwave, shortwave * rng.uniform(0.65, 0.98)], np.float32)[
        :, None, None
    ]
    relief = log_uniform(rng, 0.01, 0.25) * pattern(rng, shape, size / 3, rng.uniform(3, 4.4))
    relief += (rng.random() < 0.3) * log_uniform(rng, 0.02, 0.25) * pattern(rng, shape, log_uniform(rng, 1.5, 6), 3)
    # The bands are taken a moment apart, so moving cloud has coloured fringes.
    fringes = log_uniform(rng, 0.002, 0.04) * normal(rng, len(colour), 1, 1) * pattern(rng, shape, size / 3, 4)
    top = colour * (rng.uniform(0.3, 1.05) if rng.random() < 0.9 else rng.uniform(0.15, 0.3)) * np.exp(relief + fringes)
    # Skylight is blue, so shadows are deepest in the infrared.
    lit = 1 - shadow * np.minimum(_WAVELENGTHS / 1.27, 1.1) ** np.float32(rng.uniform(0.1, 1))
    through, direct = lit * (1 - opacity), np.exp(-max(rng.uniform(-1, 3), 0) * depth)
    return Sky(through * direct, through * (1 - direct), opacity * top, opacity[2], shadow)


def with_sensor(rng: np.random.Generator, *series: np.ndarray) -> list[np.ndarray]:
    """Each series with the same noise, the same errors or lack of atmospheric correction, and the same saturation."""
    count, bands, *shape = series[0].shape
    gain = log_uniform(rng, 0.003, 0.05) * (
        normal(rng, count, 1, *shape) + rng.uniform(0.2, 1) * normal(rng, count, bands, *shape)
    )
    aerosol = (
        log_uniform(rng, 0.001, 0.008)
        * np.clip(rng.standard_t(3, (count, 1, 1, 1)), -4, 2.2).astype(np.float32)
        * _WAVELENGTHS**-1.5
    )
    offset = aerosol + log_uniform(rng, 0.0003, 0.004) * normal(rng, count, bands, *shape)
    kind = rng.random()
    if kind < 0.18:
        offset += rng.uniform(0.015, 0.035) * _WAVELENGTHS**-3.6
    elif kind < 0.22:
        # Sentinel-2 whose offset was never taken off.
        offset += 0.1
    found = [each * (1 + gain) + offset for each in series]
    if rng.random() < 0.18:
        # The visible bands of Landsat 5 and 7 saturate over cloud and snow, and then read 1.6 or 2.
        limits = rng.uniform(0.3, 0.65, (count, 1, 1, 1)) * np.array([1, 1.5, 1.35, 1.7, 9, 9])[:, None, None]
        code = np.float32(rng.choice([1.6, 2]))
        found = [np.where(each > limits, code, each) for each in found]
    return found


def random_mask(rng: np.random.Generator, opacity: np.ndarray, shadow: np.ndarray) -> np.ndarray:
    """The cells (date, row, column) that are missing: much of the cloud or none, and gaps with other causes."""
    shape, gaps = opacity.shape[1:], np.zeros(opacity.shape, bool)
    if rng.random() < 0.5:
        level, grown, careless = log_uniform(rng, 0.04, 0.7), rng.choice([0, 0, 1, 2, 4]), rng.uniform(0, 0.3)
        for date in np.flatnonzero(opacity.any(axis=(1, 2)) | shadow.any(axis=(1, 2))):
            mask = opacity[date] * np.exp(0.3 * pattern(rng, shape, 16)) > level * log_uniform(rng, 0.5, 2)
            mask |= shadow[date] > rng.uniform(0.3, 1.1)
            mask = ndimage.binary_dilation(mask, iterations=grown) if grown else mask
            # Holes in the mask leave fragments of cloud.
            gaps[date] = mask & (pattern(rng, shape, 16, 4) < (rng.uniform(0, 2.5) if rng.random() < careless else 9))
    if rng.random() < 0.35:
        size, cover = log_uniform(rng, 4, 100), rng.uniform(-1.5, 1.5)
        for date in np.flatnonzero(rng.random(len(gaps)) < rng.uniform(0.1, 0.9)):
            gaps[date] |= pattern(rng, shape, size) > rng.uniform(cover, 2.5)
    if rng.random() < 0.1:
        gaps |= pattern(rng, shape, log_uniform(rng, 4, 60), 4) > rng.uniform(-0.5, 1)
    return gaps
