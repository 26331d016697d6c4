"""Random ground under a clear sky: fields, woods, towns, desert and water, with the events that must be kept.

Reflectance is a linear mix of soil, dry and green plants, water and snow, as (date, band, row, column). The ranges
are wide on purpose: the network must not learn that the ground is dark, green or steady.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.special import expit

from .fields import log_uniform, normal, pattern

BANDS = ("blue", "green", "red", "nir", "swir1", "swir2")
_COVERS = ("crop", "seasonal", "meadow", "evergreen", "bare", "built", "water")
_YEAR = 365.25


def random_days(rng: np.random.Generator, most: int) -> np.ndarray:
    """Random dates in days from midsummer: regular steps, or with scenes skipped; sometimes only from the summers."""
    count, step = (
        int(log_uniform(rng, 4 if rng.random() < 0.22 else 12, most)),
        rng.choice([1, 2.5, 5, 5, 8, 10, 16, 16, 30]),
    )
    steps = step * (rng.geometric(rng.uniform(0.25, 1), count) if rng.random() < 0.5 else np.ones(count))
    days = np.cumsum(steps)
    if rng.random() < 0.15:
        season = rng.uniform(100, 240)
        return days + days // season * (_YEAR - season) - season / 2 + rng.normal(0, 20)
    return days + rng.uniform(0, _YEAR)


def random_ground(rng: np.random.Generator, days: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    parcels = _parcels(rng, shape)
    count, peak = parcels.max() + 1, rng.normal(0, 10)
    covers = rng.choice(_COVERS, count, p=rng.dirichlet([1.0, 0.6, 0.25, 0.4, 0.25, 0.1, 0.06]))
    grain, slope, contrast = log_uniform(rng, 1, 30), rng.uniform(1.5, 4), log_uniform(rng, 0.15, 1.5)

    def texture() -> np.ndarray:
        return contrast * pattern(rng, shape, grain, slope)

    green, dry = (part[:, parcels] for part in _plants(rng, days, covers, peak))
    if rng.random() < 0.35:
        # Trees or shrubs that keep their own season, mixed into every pixel.
        share = expit(rng.normal(-0.5, 1) + 1.5 * texture())
        woody = _plants(rng, days, rng.choice(["seasonal", "evergreen"], 1), peak + rng.normal(0, 30))[0]
        green = green + share * (woody[:, :, None] - green)
    green = green * (1 + 0.12 * texture()) * (1 + rng.uniform(0, 0.15) * _slow(rng, days, 1, 30)[:, :, None])
    drift = _slow(rng, days, 3, log_uniform(rng, 8, 60)) @ np.stack([texture().ravel() for _ in range(3)])
    green += log_uniform(rng, 0.005, 0.06) * drift.reshape(green.shape) * (1.15 - green)
    green = np.clip(green, 0, 1).astype(np.float32)[:, None]

    soil = _soils(rng, covers)[:, parcels] * np.exp(np.where(covers == "built", 0.5, 0.13)[parcels] * texture())
    # Rain, irrigation and ploughing darken the soil from one date to the next.
    wet = rng.uniform(0, 0.12) * normal(rng, len(days), 1) + rng.uniform(0, 0.15) * _slow(rng, days, count, 10)
    wet -= rng.uniform(0, 0.5) * (rng.random((len(days), count if rng.random() < 0.5 else 1)) < 0.05)
    ground = (soil * np.exp(wet)[:, None, parcels]).astype(np.float32)
    straw = _spectrum(rng, (0.09, 0.135, 0.19, 0.32, 0.38, 0.25), 0.08) * log_uniform(rng, 0.45, 1.3)
    ground += dry[:, None] * (straw - ground)
    leaves = _spectrum(rng, (0.022, 0.048, 0.024, 0.4, 0.17, 0.075), 0.18) * log_uniform(rng, 0.7, 1.25, count)[parcels]
    ground += green * (leaves * np.exp(0.1 * texture()) - ground)
    ground = with_events(rng, ground, days, parcels)
    if (covers == "water").any():
        ground += (covers == "water")[parcels] * (_water(rng, days, shape) - ground)
    if rng.random() < 0.16:
        ground = _with_snow(
            rng, ground, days, peak, np.where(covers == "evergreen", 0.3, 1)[parcels] * expit(2 + 2 * texture())
        )
    if rng.random() < 0.3:
        # Slopes are shaded more as the sun gets lower.
        low_sun = (1 - np.cos(2 * np.pi * (days - peak) / _YEAR)).astype(np.float32)[:, None, None, None]
        ground *= np.exp(rng.uniform(0.02, 0.2) * (0.4 + low_sun) * np.minimum(pattern(rng, shape, 2 * grain, 4), 1))
    return _as_imaged(rng, ground.astype(np.float32))


def with_events(rng: np.random.Generator, ground: np.ndarray, days: np.ndarray, parcels: np.ndarray) -> np.ndarray:
    """The ground with, now and then, a fire, a clearing, new roofs, a flood or a tide."""
    shape = parcels.shape

    def area() -> np.ndarray:
        kind, field = rng.random(), pattern(rng, shape, log_uniform(rng, 8, 128), 4)
        if kind < 0.4:
            return (rng.random(parcels.max() + 1) < rng.uniform(0.1, 0.6))[parcels].astype(np.float32)
        edge = field - rng.uniform(-0.5, 1) if kind < 0.7 else rng.uniform(0.1, 0.7) - np.abs(field - field.mean())
        return expit(edge * log_uniform(rng, 10, 200))

    def since() -> np.ndarray:
        return (days - rng.choice(days)).astype(np.float32)[:, None, None, None]

    detail = np.exp(rng.uniform(0.03, 0.2) * pattern(rng, shape, log_uniform(rng, 1, 8), 2))
    for spectrum, odds, lasting in (
        ((0.04, 0.05, 0.06, 0.09, 0.16, 0.17), 0.1, (30, 900)),
        ((0.07, 0.1, 0.13, 0.21, 0.3, 0.23), 0.15, (30, 900)),
        ((0.33, 0.36, 0.38, 0.42, 0.43, 0.38), 0.06, (2000, 9000)),
    ):
        if rng.random() < odds:
            elapsed, new = since(), _spectrum(rng, spectrum, 0.08) * log_uniform(rng, 0.6, 1.6) * detail
            share = (elapsed >= 0) * np.exp(-np.abs(elapsed) / log_uniform(rng, *lasting)) * rng.uniform(0.7, 1)
            ground = ground + share * area() * (new - ground)
    if rng.random() < 0.18:
        elapsed = since()
        flooded = (elapsed >= 0) & (elapsed < log_uniform(rng, 3, 70))
        ground = ground + flooded * area() * (_water(rng, days, shape) - ground)
    if rng.random() < 0.06:
        height = pattern(rng, shape, log_uniform(rng, 16, 128), 4)
        tide = height.mean() + rng.uniform(0.3, 1.5) * (normal(rng, len(days), 1, 1, 1) - rng.uniform(0, 1))
        ground = ground + expit((tide - height) * log_uniform(rng, 5, 50)) * (_water(rng, days, shape) - ground)
    return ground.astype(np.float32)


def as_composite(rng: np.random.Generator, ground: np.ndarray) -> np.ndarray:
    """The ground as a composite: patches of each image come from other days of its period and other view angles."""
    size, slope = log_uniform(rng, 2, 40), rng.uniform(1.5, 3.5)
    days = np.stack([np.sign(pattern(rng, ground.shape[2:], size, slope) + rng.normal()) for _ in ground])[:, None]
    angle = log_uniform(rng, 0.02, 0.12) * (
        normal(rng, len(ground), 1, 1, 1) + 0.5 * normal(rng, len(ground), len(BANDS), 1, 1)
    )
    return np.maximum(ground + rng.uniform(0, 0.4) * days * np.gradient(ground, axis=0), ground / 2) * np.exp(
        days * angle
    )


def _spectrum(rng: np.random.Generator, usual: tuple[float, ...], spread: float) -> np.ndarray:
    """A random spectrum (band, 1, 1) about `usual`. The departures of neighbouring bands are correlated."""
    departures = ndimage.gaussian_filter1d(normal(rng, len(usual)), 0.7) * 1.5
    return (np.array(usual, np.float32) * np.exp(spread * departures))[:, None, None]


def _slow(rng: np.random.Generator, days: np.ndarray, count: int, scale: float | np.ndarray) -> np.ndarray:
    """(date, count): standard normal AR(1) series with a correlation time of `scale` days."""
    series, kept = normal(rng, len(days), count), np.exp(-np.diff(days) / scale)
    for date, share in enumerate(kept):
        series[date + 1] = share * series[date] + np.sqrt(1 - share**2) * series[date + 1]
    return series


def _parcels(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Each pixel's parcel number: Voronoi cells with straight or winding edges."""
    count = int(np.clip(shape[0] * shape[1] / log_uniform(rng, 3, 36) ** 2, 1, 140))
    winding = rng.choice([0, rng.uniform(0, 5)])
    rows, cols = (axis + winding * pattern(rng, shape, 16) for axis in np.indices(shape))
    centres = rng.uniform(0, 1, (2, count)) * np.reshape(shape, (2, 1))
    return np.argmin((rows[..., None] - centres[0]) ** 2 + (cols[..., None] - centres[1]) ** 2, axis=-1)


def _plants(
    rng: np.random.Generator, days: np.ndarray, covers: np.ndarray, peak: float
) -> tuple[np.ndarray, np.ndarray]:
    """The shares (date, parcel) of green and of dry plants."""
    count, time = len(covers), days[:, None]
    crop, vigour, together = covers == "crop", rng.uniform(0.25, 1.3), rng.choice([0.2, 1, 1.6])
    green, dry = np.zeros((2, len(days), count))
    length, rates = rng.uniform(60, 240), log_uniform(rng, 3, 22, 2)
    second = crop & (rng.random(count) < rng.choice([0, 0.7]))
    for year in np.unique(np.rint((days - peak) / _YEAR)[:, None] + [-1, 0, 1]):
        shift = rng.normal(0, 12) + rng.normal(0, np.where(crop, 55 * together, 6))
        for later in (0, 1):
            middle = peak + year * _YEAR + shift + later * rng.uniform(110, 190)
            half = np.where(crop, rng.uniform(30, np.where(second, 60, 100)), length / 2)
            rise, fall = (np.where(crop, log_uniform(rng, 3, 15, count), rate) for rate in rates)
            fall = np.where(crop & (rng.random(count) < 0.5), 0.5, fall)
            top = np.minimum(vigour * rng.uniform(0.75, 1.1, count) + 0.35 * crop, 1) * (second if later else 1)
            ripe = (time - middle - half) / fall
            green = np.maximum(green, top * expit((time - middle + half) / rise) * expit(-ripe))
            ploughed = expit((middle + half + rng.uniform(5, 90, count) - time) / np.where(crop, 0.5, 40))
            dry = np.maximum(dry, top * expit(ripe + 2) * ploughed * rng.uniform(0.3, 1))
    base = np.where(crop, rng.uniform(0, 0.1, count), rng.uniform(0, 0.5) * min(vigour, 1))
    green = base + (1 - base) * green
    wave = np.cos(2 * np.pi * (time - peak) / _YEAR)
    steady = rng.uniform(0.6, 0.97) + rng.normal(0, 0.05, count) + rng.uniform(0, 0.2) * wave
    green = np.where(np.isin(covers, ("meadow", "evergreen")), steady, green)
    for _ in range(rng.poisson(rng.uniform(1, 6) * (np.ptp(days) + 30) / _YEAR) if "meadow" in covers else 0):
        elapsed = time - rng.uniform(days[0] - 30, days[-1], count)
        regrowth = np.exp(-np.abs(elapsed) / rng.uniform(7, 22))
        green = green * (1 - (covers == "meadow") * (elapsed > 0) * rng.uniform(0.3, 0.8) * regrowth)
    barren = np.isin(covers, ("bare", "built"))
    green = np.where(barren, green * rng.uniform(0, 0.25, count), green)
    return green.astype(np.float32), (dry * ~barren).astype(np.float32)


def _soils(rng: np.random.Generator, covers: np.ndarray) -> np.ndarray:
    """(band, parcel): from dark peat and red laterite to pale sand, salt and concrete."""
    count = len(covers)
    red = log_uniform(rng, 0.06, 0.42) * log_uniform(rng, 0.75, 1.3, count)
    blue = np.where(
        covers == "built", rng.uniform(0.65, 1, count), rng.uniform(0.3, 0.8) * log_uniform(rng, 0.9, 1.1, count)
    )
    if rng.random() < 0.05:
        red, blue = np.where(covers == "bare", rng.uniform(0.4, 0.7), red), np.where(covers == "bare", 0.85, blue)
    near = 1 + rng.uniform(0.1, 0.7) * (1 - red) * log_uniform(rng, 0.8, 1.2, count)
    shortwave = near * (1 + rng.uniform(-0.1, 0.7) * (1 - red))
    return red * np.stack([blue, blue**0.5, np.ones(count), near, shortwave, shortwave * rng.uniform(0.65, 1)])


def _water(rng: np.random.Generator, days: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    clear, muddy = np.array([[0.03, 0.035, 0.022, 0.011, 0.006, 0.005], [0.08, 0.12, 0.13, 0.07, 0.015, 0.01]])
    spectrum = _spectrum(rng, tuple(clear + rng.random() ** 2 * (muddy - clear)), 0.25) * log_uniform(rng, 0.7, 1.8)
    silt = rng.uniform(0, 0.25) * _slow(rng, days, 1, 10)[:, :, None, None] + 0.08 * pattern(rng, shape, 16)
    return spectrum * np.exp(silt)


def _with_snow(
    rng: np.random.Generator, ground: np.ndarray, days: np.ndarray, peak: float, open_share: np.ndarray
) -> np.ndarray:
    """The ground with a winter's snow or short spells of it, which melt in patches and which trees partly hide."""
    cold = -np.cos(2 * np.pi * (days - peak) / _YEAR) + rng.uniform(0.1, 0.7) * _slow(rng, days, 1, 12)[:, 0]
    cold = (cold - rng.uniform(-0.2, 1)).astype(np.float32)[:, None, None, None]
    lying = expit(log_uniform(rng, 8, 40) * (cold + rng.uniform(0.02, 0.3) * pattern(rng, open_share.shape, 16)))
    age = rng.random((len(days), 1, 1, 1), np.float32)
    fresh, old = np.array([[0.95, 0.95, 0.94, 0.86, 0.12, 0.11], [0.68, 0.7, 0.7, 0.58, 0.04, 0.035]], np.float32)[
        ..., None, None
    ]
    snow = (fresh + age * (old - fresh)) * _spectrum(rng, (1,) * 6, 0.02) * rng.uniform(0.7, 1.1)
    return ground + lying * open_share * (snow - ground)


def _as_imaged(rng: np.random.Generator, ground: np.ndarray) -> np.ndarray:
    """The ground with the sensor's blur, slight misregistration, and the view angle's effect on each date."""
    count = len(ground)
    blur = rng.choice([0, 0.5, 0.7, float(log_uniform(rng, 0.5, 1.5))])
    ground = ndimage.gaussian_filter(ground, (0, 0, blur, blur), truncate=2.5)
    shift = log_uniform(rng, 0.05, 0.45)
    for axis in (2, 3):
        if ground.shape[axis] > 2:
            ground = ground + np.clip(shift * normal(rng, count, 1, 1, 1), -0.7, 0.7) * np.gradient(ground, axis=axis)
    angle = (
        log_uniform(rng, 0.01, 0.1)
        * normal(rng, count, 1, 1, 1)
        * np.array([1.3, 1.2, 1.3, 0.9, 0.9, 1], np.float32)[:, None, None]
    )
    return np.maximum(ground, 0.002) * np.exp(
        angle + log_uniform(rng, 0.005, 0.04) * normal(rng, count, len(BANDS), 1, 1)
    )
