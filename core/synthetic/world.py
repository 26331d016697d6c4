"""Synthetic land surface temperature with its terrain, clouds, outliers and weather stations, at any size."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from ..model import work
from ..model.dates.timeline import YEAR, Timeline
from .clouds import cloud_masks

_KELVIN = 273.15
_LAPSE_PER_METRE = -0.0062
_SENSOR_NOISE = 0.35
_STATION_NOISE = 0.4
# Stations may stand this far outside the images, as a share of their size; the terrain reaches as far.
_MARGIN = 0.08
# The weather is smooth, so it is drawn on a lattice with this spacing in pixels, and interpolated.
_WEATHER_CELL = 4


def composite_dates(years: int, step: int = 8, first_year: int = 2020) -> Timeline:
    """Every `step` days, starting afresh on each 1 January as MODIS composites do."""
    starts = (np.arange(years + 1) + first_year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(float)
    return Timeline(np.concatenate([np.arange(start, end, step) for start, end in zip(starts, starts[1:])]))


class World:
    """A mountain region in mid-latitudes, with pixels of 1 km. The same seed gives the same world.

    `elevation` is in metres and reaches `margin` pixels past the images on each side. `station_places` are rows and
    columns of the images, some outside them. `gaps` and `outliers` are mean shares of all and of the clear pixels.
    `haze` is how many pixels the thin cloud and the shadows that the mask missed reach from the gaps.
    """

    def __init__(
        self,
        height: int,
        width: int,
        timeline: Timeline,
        seed: int = 0,
        gaps: float = 0.3,
        outliers: float = 0.02,
        stations: float = 30,
        haze: float = 0.0,
    ) -> None:
        self.timeline, self.seed, self.gaps, self.outliers = timeline, seed, gaps, outliers
        self.shape, self.haze = (height, width), haze
        self.margin = margin = max(2, round(_MARGIN * min(height, width)))
        self._inner = slice(margin, margin + height), slice(margin, margin + width)
        rng = np.random.default_rng([seed, 0])
        wide = height + 2 * margin, width + 2 * margin
        uplift = _field(rng, wide, 60, 2.0)
        massif = 1 / (1 + np.exp(-0.2 - 1.5 * (uplift - uplift.mean()) / uplift.std()))
        ridges = np.exp(-0.5 * np.abs(_field(rng, wide, 30, 1.7)) - 0.4 * np.abs(_field(rng, wide, 18, 1.7)))
        self.elevation = (60 + 2600 * massif**2 * (0.25 + 0.75 * ridges)).astype(np.float32)
        relief = self.elevation[self._inner]
        self._facing_south = np.tanh(-np.gradient(self.elevation, axis=0) / 120)[self._inner]
        # Bare fields in the lowlands heat up more in summer than the forests do.
        self._bare = np.tanh(1.5 * _field(rng, self.shape, 9, 1.2) - (relief - 500) / 700)
        self._dry = _field(rng, self.shape, 9, 1.3)

        # Most stations stand in the valleys.
        spots = rng.uniform(0, 1, (6 * int(stations), 2)) * (np.array(wide) - 1)
        odds = np.exp(-self.elevation[tuple(np.rint(spots).astype(int).T)] / 1200).astype(float)
        spots = spots[rng.choice(len(spots), int(stations), replace=False, p=odds / odds.sum())] if stations else spots
        self.station_places = spots - margin
        self.station_heights = self.elevation[tuple(np.rint(spots).astype(int).T)]
        self._station_offsets = rng.normal(0, 0.3, len(spots))

    def images(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each date: what the sensor gave, what it would have under a clear sky, and where the first is wrong."""
        rng = np.random.default_rng([self.seed, 1])
        rows, cols = (np.arange(size) + self.margin for size in self.shape)
        relief, drought = self.elevation[self._inner], 0.0
        for day, (level, lapse, weather) in zip(self.timeline.days, self._weather()):
            summer = _summer(day)
            drought = 0.8 * drought + 0.6 * rng.normal()
            truth = _KELVIN + level + lapse * relief + _enlarged(weather, rows, cols)
            truth += 2 + 4 * summer + (0.8 + 2.2 * summer) * self._bare + (1.6 - summer) * self._facing_south
            truth += 0.6 * drought * self._dry + 0.4 * _field(rng, self.shape, 8, 1.5)
            truth = (truth + _SENSOR_NOISE * rng.standard_normal(self.shape)).astype(np.float32)
            yield self._observe(rng, truth, summer)

    def station_records(self) -> tuple[np.ndarray, np.ndarray]:
        """Each day of the series, and the air temperature in Celsius (day, station), NaN where a station was down."""
        rng = np.random.default_rng([self.seed, 2])
        starts = np.floor(self.timeline.days)
        lengths = np.diff(starts, append=starts[-1] + np.ceil(self.timeline.step)).astype(int)
        places = (self.station_places + self.margin).T / _WEATHER_CELL
        records = []
        for length, (level, lapse, weather) in zip(lengths, self._weather()):
            mean = level + lapse * self.station_heights + ndimage.map_coordinates(weather, places, order=1)
            spells = rng.normal(0, 1.5, (length, 1))
            spells -= spells.sum() / max(length, 1)
            days = mean + self._station_offsets + spells + rng.normal(0, _STATION_NOISE, (length, len(mean)))
            days[(rng.random(days.shape) < 0.01) | (rng.random(len(mean)) < 0.02)] = np.nan
            records.append(days)
        return starts[0] + np.arange(lengths.sum()), np.concatenate(records)

    def _weather(self) -> Iterator[tuple[float, float, np.ndarray]]:
        """For each date, the air temperature at sea level, its change per metre, and its regional pattern."""
        rng = np.random.default_rng([self.seed, 3])
        shape = self.elevation.shape[0] // _WEATHER_CELL + 2, self.elevation.shape[1] // _WEATHER_CELL + 2
        spell, pattern = rng.normal(), _field(rng, shape, 14, 2.2)
        for day, step in zip(self.timeline.days, np.diff(self.timeline.days, prepend=self.timeline.days[0])):
            work.checkpoint()
            memory = np.exp(-step / 7)
            spell = memory * spell + np.sqrt(1 - memory**2) * rng.normal()
            pattern = memory * pattern + np.sqrt(1 - memory**2) * _field(rng, shape, 14, 2.2)
            # Cold air lies in the valleys in winter, which flattens the lapse rate.
            lapse = _LAPSE_PER_METRE * (0.75 + 0.35 * _summer(day) + 0.12 * rng.normal())
            yield 4 + 22 * _summer(day) + 2 * spell, lapse, 1.3 * pattern

    def _observe(
        self, rng: np.random.Generator, truth: np.ndarray, summer: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        usual = self.gaps * (1 + (0.5 - summer) * min(0.8, 2 * (1 - self.gaps)))
        cover = rng.beta(2.5 * usual, 2.5 * (1 - usual)) if 0 < usual < 1 else usual
        clouds = cloud_masks(rng, np.array([cover]), self.shape, 25)[0]
        # Half of the outliers are thin clouds that the mask missed, which read cold; half are lone pixels.
        patches = cloud_masks(rng, np.array([min(1.0, self.outliers * rng.random())]), self.shape, 12)[0]
        alone = (rng.random(self.shape) < self.outliers / 2) & ~patches
        series = truth.copy()
        series[patches] -= rng.uniform(7, 14) + rng.normal(0, 1, patches.sum())
        series[alone] += rng.choice([-1, 1], alone.sum()) * rng.uniform(7, 18, alone.sum())
        chill = self._fringe(rng, clouds) if self.haze and clouds.any() else np.zeros(self.shape, np.float32)
        series -= chill
        series[clouds] = np.nan
        return series, truth, (patches | alone | (chill > 3 * _SENSOR_NOISE)) & ~clouds

    def _fringe(self, rng: np.random.Generator, clouds: np.ndarray) -> np.ndarray:
        """Kelvin by which thin cloud around the gaps, and shadow to their north-west, cool the image."""
        # A separate random stream, so that the rest of the world is the same with haze and without.
        own = np.random.default_rng([self.seed, 4, rng.bit_generator.state["state"]["state"] % 2**32])
        reach = self.haze * np.exp(0.6 * _field(own, self.shape, 15, 1.5))
        thin = np.maximum(1 - ndimage.distance_transform_edt(~clouds) / reach, 0)
        shadow = ndimage.gaussian_filter(ndimage.shift(clouds.astype(np.float32), -self.haze, order=0), 1)
        return np.maximum(own.uniform(10, 18) * thin, 4 * shadow).astype(np.float32)


def _summer(day: float) -> float:
    """0 in late January, 1 in late July."""
    return float(1 - np.cos(2 * np.pi * (day - 22) / YEAR)) / 2


def _field(rng: np.random.Generator, shape: tuple[int, ...], size: float, smoothness: float) -> np.ndarray:
    """A Gaussian field of unit variance with features about `size` pixels across; `smoothness` 1 is rough."""
    padded = [fft.next_fast_len(length + int(size)) for length in shape]
    frequency = np.hypot(fft.fftfreq(padded[0])[:, None], fft.rfftfreq(padded[1]))
    amplitude = ((1 + (2 * size * frequency) ** 2) ** (-smoothness / 2 - 0.25)).astype(np.float32)
    noise = fft.rfft2(rng.standard_normal(padded, dtype=np.float32))
    return fft.irfft2(noise * amplitude, padded)[: shape[0], : shape[1]] / np.sqrt(np.mean(amplitude**2))


def _enlarged(lattice: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Bilinear interpolation of the weather's lattice at pixels of the terrain."""
    for pixels in (rows, cols):
        node, share = pixels // _WEATHER_CELL, (pixels % _WEATHER_CELL / _WEATHER_CELL)[:, None]
        lattice = (lattice[node] * (1 - share) + lattice[node + 1] * share).T
    return lattice
