"""Made-up farmland under made-up clouds. It shares nothing with the random worlds that the screen was trained on."""

from dataclasses import replace

import numpy as np

from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.description import Description, Quantity, Role
from rastermend.core.model.series import ArraySeries, Sample
from rastermend.core.model.settings import OutlierRule
from rastermend.core.screening.screen import Screen
from support import cube_of, smooth_noise

COUNT, SIDE = 60, 48
DAYS = 18300.0 + np.cumsum(np.random.default_rng(0).choice([3, 5, 5, 7], COUNT))
PATCH = (slice(8, 32), slice(12, 36))
NAMES = "blue", "green", "red", "nir", "swir1", "swir2"
SOIL, LEAF, WATER, SNOW, CLOUD = np.array(
    [
        [0.09, 0.12, 0.16, 0.22, 0.32, 0.26],
        [0.025, 0.055, 0.03, 0.44, 0.18, 0.08],
        [0.05, 0.06, 0.045, 0.022, 0.01, 0.008],
        [0.85, 0.85, 0.83, 0.74, 0.08, 0.07],
        [1.0, 0.98, 0.97, 1.03, 0.85, 0.7],
    ]
)[..., None, None]


def farmland(seed=0, side=SIDE, days=DAYS):
    """NDVI of fields that green and brown at their own times, with texture and the noise of a sensor."""
    rng = np.random.default_rng(seed)
    fields = np.arange(side)[:, None] // 8 * side + np.arange(side) // 12
    peak, height = (rng.uniform(*limits, side * side)[fields] for limits in ((100, 200), (0.1, 0.4)))
    season = height * np.exp(-(((((days - days[0]) % 365)[:, None, None] - peak) / 70) ** 2))
    noise = rng.normal(0, 0.012, season.shape) + rng.normal(0, 0.012, (len(days), 1, 1))
    return (0.45 + 0.04 * smooth_noise(rng, (side, side), 1) + season + noise).astype(np.float32)


def opacity(seed, overcast, broken, side=SIDE, count=COUNT):
    """Soft-edged clouds from 0 to 1: these shares of the dates are wholly and partly covered."""
    rng = np.random.default_rng([seed, 7])
    cover = rng.choice([3.0, 0.0, -9.0], count, p=[overcast, broken, 1 - overcast - broken])
    return np.clip(cover[:, None, None] + smooth_noise(rng, (count, side, side), 5), 0, 1).astype(np.float32)


def under(ndvi, alpha):
    return ndvi + alpha * (np.random.default_rng(3).normal(0.05, 0.04, (len(ndvi), 1, 1)) - ndvi)


def reflectance(ndvi):
    """(date, band, row, column) in the bands of `NAMES`."""
    return SOIL + np.clip((ndvi[:, None] - 0.16) / 0.72, 0, 1) * (LEAF - SOIL)


def seen_through(ground, alpha, shadow=0):
    rng, shade = np.random.default_rng(4), np.array([0.4, 0.45, 0.55, 0.65, 0.7, 0.7])[:, None, None]
    lit = ground * (1 - (shadow + 0 * alpha)[:, None] * shade)
    seen = lit + alpha[:, None] * (CLOUD * rng.uniform(0.35, 0.8, (len(ground), 1, 1, 1)) - lit)
    return (seen * rng.normal(1, 0.01, seen.shape)).astype(np.float32)


def fitted(values, timeline=None, quantity=Quantity.UNKNOWN, names=(), marginal=None, **rule):
    """A screen for (date, row, column) or (date, channel, row, column), and the cube."""
    cube = cube_of(values[:, None] if values.ndim == 3 else values, timeline or Timeline(DAYS))
    series = ArraySeries(cube.values, cube.timeline)
    series.description = Description(tuple(Role(name, quantity) for name in names or [""] * len(series.channels)))
    cube, screen = replace(cube, marginal=marginal), Screen(OutlierRule(**rule), series)
    screen.fit(Sample.of(cube))
    return screen, cube


def distrusted(*args, all_channels=False, **keywords):
    screen, cube = fitted(*args, **keywords)
    found = screen.judge(cube).distrusted
    return found if all_channels else found[:, 0]
