"""Labelled training series: simulated scenes, and random crops of real cases with or without simulated weather."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.screening import optical
from ..core.screening.optical import Signals
from ..core.screening.pooling import zeroed
from ..geodata.products.indices import INDICES
from ..geodata.reading.series import SeriesRequest, open_series
from .fields import log_uniform, normal, pattern
from .ground import BANDS, as_composite, random_days, random_ground, with_events
from .sketches import SKETCHED, random_cover, sketch
from .sky import plain_sky, random_mask, random_sky, with_sensor

#: The labels. `CHANGED` is clear ground just after a harvest, a flood or the like, or under snow.
UNSURE, CLEAR, CLOUD, CHANGED = -1, 0, 1, 2
_INDEX_SHARES = {
    "NDVI": 0.6,
    "EVI": 0.04,
    "EVI2": 0.02,
    "SAVI": 0.02,
    **dict.fromkeys(("NDWI", "NDMI", "NBR", "NDSI"), 0.08),
}
_BAND_SETS = {
    "blue red nir swir1": 0.28,
    "blue red nir": 0.28,
    "red nir": 0.06,
    "green red nir": 0.04,
    "nir swir1": 0.08,
    "blue green red": 0.04,
    # Any other set.
    "": 0.22,
}
# The share of the examples whose clouds are schematic.
_SKETCHED_SHARE = 0.22
# A step of this much in an index makes clear ground `CHANGED`.
_CHANGE = 0.25


class LabelledSeries(NamedTuple):
    """A real series: `values` (date, channel, row, column) holds the `bands`, or NDVI if there are none."""

    name: str
    values: np.ndarray
    bands: tuple[str, ...]
    days: np.ndarray
    labels: np.ndarray

    @property
    def site(self) -> str:
        return self.name.partition("-")[0]

    @property
    def clear_dates(self) -> np.ndarray:
        """The indices of the dates on which over nine tenths of the values are labelled clear."""
        clear = np.isin(self.labels, (CLEAR, CHANGED)).sum(axis=(1, 2))
        return np.flatnonzero(clear > 0.9 * np.isfinite(self.values[:, 0]).sum(axis=(1, 2)))

    def on(self, dates: np.ndarray) -> LabelledSeries:
        return self._replace(values=self.values[dates], days=self.days[dates], labels=self.labels[dates])

    @property
    def signals(self) -> Signals:
        if self.bands:
            return optical.of_bands(dict(zip(self.bands, self.values.swapaxes(0, 1))))
        return optical.of_index(self.values[:, 0], "NDVI")


class Example(NamedTuple):
    signals: Signals
    days: np.ndarray
    labels: np.ndarray
    marginal: np.ndarray | None


def read_cases(folder: Path) -> list[LabelledSeries]:
    """Read each subfolder with a `labels.tif`, and a `case.json` that lists its `inputs` and has optical `units`."""
    cases = []
    for labels in sorted(folder.glob("*/labels.tif")):
        about = json.loads(labels.with_name("case.json").read_text(encoding="utf-8"))
        if about["units"] in ("reflectance", "NDVI"):
            with open_series(SeriesRequest([str(labels)])) as series:
                codes = np.nan_to_num(series.read(series.grid.whole)[:, 0], nan=UNSURE).astype(np.int8)
            with open_series(SeriesRequest([str(labels.with_name(name)) for name in about["inputs"]])) as series:
                bands = series.common_names if about["units"] == "reflectance" else ()
                cases.append(
                    LabelledSeries(
                        labels.parent.name, series.read(series.grid.whole), bands, series.timeline.days, codes
                    )
                )
    return cases


def made_up(rng: np.random.Generator, network: str) -> Example:
    shape = _random_shape(rng)
    days = random_days(rng, int(np.clip(50_000 / (shape[0] * shape[1]), 20, 160)))
    ground = random_ground(rng, days, shape)
    cloudy = rng.choice(
        [0, rng.uniform(0, 0.2), rng.uniform(0.1, 0.6), rng.uniform(0.6, 0.95)], p=[0.13, 0.27, 0.35, 0.25]
    )
    if network == optical.INDEX and rng.random() < _SKETCHED_SHARE:
        return _sketched(rng, ground, days, cloudy)
    return _observed(rng, network, ground, BANDS, days, np.zeros((len(days), *shape), np.int8), cloudy, real=False)


def cropped(rng: np.random.Generator, network: str, case: LabelledSeries) -> Example:
    """A crop of the case on some of its dates: as it is, or only its clear dates, perhaps under simulated clouds."""
    labels, cloudy = case.labels, 0.0
    dates, stride = np.arange(len(labels)), rng.choice([1, 1, 1, 2, 3])
    if cleared := rng.random() < 0.45:
        dates, cloudy = case.clear_dates, rng.choice([0, rng.uniform(0.05, 0.7)], p=[0.4, 0.6])
    dates = dates[
        np.argsort(rng.random(len(dates)))[: max(int(len(dates) * min(float(log_uniform(rng, 0.2, 2)), 1)), 6)]
    ]
    shape = _random_shape(rng)
    pixels = min(shape[0], labels.shape[1]) * min(shape[1], labels.shape[2])
    count = int(log_uniform(rng, 8, np.clip(60_000 / pixels, 24, 250)))
    dates = np.sort(dates)[rng.integers(max(len(dates) - count, 0) + 1) :][:count]
    firsts = (rng.integers(max(length - side * stride, 0) + 1) for length, side in zip(labels.shape[1:], shape))
    window = (..., *(slice(first, first + side * stride, stride) for first, side in zip(firsts, shape)))
    values, labels, days = case.values[dates][window], labels[dates][window], case.days[dates]

    ground = np.full((len(days), len(BANDS), *labels.shape[1:]), np.nan, np.float32)
    if case.bands:
        ground[:, [BANDS.index(name) for name in case.bands]] = values * np.exp(
            0.15 * rng.normal() + 0.05 * normal(rng, len(case.bands), 1, 1)
        )
    else:
        # Red and near infrared that give this NDVI, or that of sparser plants.
        ndvi, total = values[:, 0] * min(rng.uniform(0.6, 1.3), 1.03), rng.uniform(0.25, 0.5)
        ground[:, 2], ground[:, 3] = total * (1 - ndvi) / 2, total * (1 + ndvi) / 2
    if cleared and rng.random() < 0.5:
        ground = with_events(rng, ground, days, ndimage.label(pattern(rng, labels.shape[1:], 16, 4) > 0)[0])
    return _observed(rng, network, ground, case.bands or ("red", "nir"), days, labels, cloudy, real=True)


def _random_shape(rng: np.random.Generator) -> tuple[int, int]:
    side = rng.choice([1, 4, 9, 16, 24, 32, 48, 80], p=[0.09, 0.08, 0.06, 0.22, 0.19, 0.15, 0.14, 0.07])
    return side, side


def _observed(
    rng: np.random.Generator,
    network: str,
    ground: np.ndarray,
    bands: Sequence[str],
    days: np.ndarray,
    labels: np.ndarray,
    cloudy: float,
    real: bool,
) -> Example:
    """The ground under random weather and a random mask, labelled by how much the weather changed it."""
    composite = np.median(np.diff(days)) >= 8 and rng.random() < 0.3
    ground = as_composite(rng, ground) if composite and not real else ground
    if network == optical.BANDS and rng.random() < _SKETCHED_SHARE:
        sky = plain_sky(rng, random_cover(rng, len(days), labels.shape[1:], cloudy))
    else:
        sky = random_sky(rng, days, labels.shape[1:], cloudy, composite)
    seen = sky.over(ground)
    if not real:
        ground, seen = with_sensor(rng, ground, seen)
    # Real clouds have no known opacity, so the mask is made from a random one.
    opacity = np.maximum(sky.opacity, (labels == CLOUD) * log_uniform(rng, 0.1, 1, (len(days), 1, 1)))
    seen[np.broadcast_to(random_mask(rng, opacity, sky.shadow)[:, None], seen.shape)] = np.nan
    if network == optical.BANDS:
        signals = _band_signals(rng, seen, bands)
        # Without a visible band, thin haze hardly shows and does little harm.
        haze = sky.scattered[:, 0 if 0 in signals.slots else 3]
        clear, cloud = (haze < 0.016) & (sky.shadow < 0.12), (haze > 0.042) | (sky.shadow > 0.3)
    else:
        names = [name for name in _INDEX_SHARES if set(INDICES[name].bands) <= set(bands)]
        name = _choice(
            rng, {name: _INDEX_SHARES[name] for name in names if not real or (name == "NDVI") == (len(bands) == 2)}
        )
        index, true = _index(name, seen), _index(name, ground)
        clear, cloud = _index_labels(index, true, sky.opacity, real)
        clear &= sky.shadow < 0.15
        if not real and rng.random() < 0.3:
            index += log_uniform(rng, 0.005, 0.04) * normal(rng, *index.shape)
        signals = _index_signals(rng, index, name)
    ndvi = INDICES["NDVI"].compute([ground[:, 3], ground[:, 2]])
    changed = (np.abs(np.diff(ndvi, axis=0, prepend=ndvi[:1])) > _CHANGE) & (not real)
    labels = np.where(cloud, CLOUD, np.where(clear | (labels == CLOUD), np.where(changed, CHANGED, labels), UNSURE))
    labels = np.where(np.isfinite(signals.values[:, 0]), labels, UNSURE).astype(np.int8)
    return Example(signals, days, labels, _random_ranks(rng, opacity) if rng.random() < 0.25 else None)


def _sketched(rng: np.random.Generator, ground: np.ndarray, days: np.ndarray, cloudy: float) -> Example:
    name, cover = (
        _choice(rng, {name: _INDEX_SHARES[name] for name in SKETCHED}),
        random_cover(rng, len(days), ground.shape[2:], cloudy),
    )
    true = np.nan_to_num(_index(name, ground))
    if rng.random() < 0.5:
        # Ground that hardly changes from date to date.
        true = ndimage.gaussian_filter1d(true, log_uniform(rng, 1, 20), axis=0)
    true, index = sketch(rng, name, true, days, cover)
    index[random_mask(rng, cover, np.zeros_like(cover))] = np.nan
    clear, cloud = _index_labels(index, true, cover, real=False)
    changed = np.abs(np.diff(true, axis=0, prepend=true[:1])) > _CHANGE
    labels = np.select([np.isnan(index), cloud, clear & changed, clear], [UNSURE, CLOUD, CHANGED, CLEAR], UNSURE)
    ranks = _random_ranks(rng, cover) if rng.random() < 0.25 else None
    return Example(_index_signals(rng, index, name), days, labels.astype(np.int8), ranks)


def _index(name: str, bands: np.ndarray) -> np.ndarray:
    return INDICES[name].compute([bands[:, BANDS.index(band)] for band in INDICES[name].bands])


def _index_signals(rng: np.random.Generator, index: np.ndarray, name: str) -> Signals:
    hidden = name != "NDVI" and rng.random() < 0.15
    return optical.of_index(index.astype(np.float32), optical.OTHER_INDEX if hidden else name)


def _index_labels(
    index: np.ndarray, true: np.ndarray, opacity: np.ndarray, real: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The cells that are clear, and those that are cloud.

    Simulated ground that dips for one date, or has the value of thick cloud for under four, is neither: an index cannot
    tell that from cloud, and in real series it nearly always is cloud.
    """
    steps = np.diff(true, axis=0, prepend=true[1:2], append=true[-2:-1])
    there, back = steps[:-1], -steps[1:]
    brief = (np.abs(there) > 0.12) & (np.abs(back - there) < 0.35 * np.abs(there))
    brief &= (np.abs(true) < np.abs(true - there)) & (true * (true - there) > -0.08) & (not real)
    blank = (np.abs(true) < 0.12) & (np.abs(zeroed(true)).mean(axis=0) > 0.2) & (not real)
    brief |= blank & ~ndimage.binary_opening(blank, np.ones((4, 1, 1), bool))
    error = np.abs(index - true)
    return (error < 0.05) & (opacity < 0.08) & ~brief, (error > 0.1) | (opacity > 0.5)


def _band_signals(rng: np.random.Generator, seen: np.ndarray, bands: Sequence[str]) -> Signals:
    """The signals of a random set of the bands, sometimes without their names."""
    wanted = _choice(rng, _BAND_SETS).split() or rng.choice(BANDS, rng.choice([1, 1, 2, 3]), replace=False)
    names = [name for name in wanted if name in bands] or list(bands)
    values = seen[:, [BANDS.index(name) for name in names]]
    if rng.random() < 0.12:
        order = optical.by_brightness(values)
        return optical.of_unnamed_bands(values[:, order[0]], values[:, order[-1]] if order[1:] else None)
    return optical.of_bands(dict(zip(names, values.swapaxes(0, 1))))


def _random_ranks(rng: np.random.Generator, opacity: np.ndarray) -> np.ndarray:
    """A random mask of marginal quality. A product marks much of the thin cloud so, and a good deal of clear ground."""
    chance = np.stack([pattern(rng, opacity.shape[1:], 16) for _ in opacity]) + normal(rng, len(opacity), 1, 1)
    return chance + rng.uniform(0.5, 3) * (opacity > 0.04) > rng.uniform(-0.5, 2.5)


def _choice(rng: np.random.Generator, shares: dict[str, float]) -> str:
    return str(rng.choice(list(shares), p=np.array(list(shares.values())) / sum(shares.values())))
