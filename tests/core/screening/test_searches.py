"""Clouds are sought where a series is known or plainly seen to have them, and nowhere else."""

import numpy as np
import pytest
from scipy import ndimage

from rastermend.core.model import work
from rastermend.core.model.description import Quantity
from rastermend.core.model.settings import Side
from rastermend.core.screening.resemblance import like_reflectance
from scenes import COUNT, NAMES, SIDE, distrusted, farmland, fitted, opacity, reflectance, seen_through, under
from support import every, smooth_noise

EVENT = np.zeros((COUNT, SIDE, SIDE), bool)
EVENT[[20, 41]] = smooth_noise(np.random.default_rng(0), (SIDE, SIDE), 4) > 0.5
NONE, NETWORK, COLD = "be spikes", "be cloud, haze or shadow, or spikes", "be cloud, or spikes"


def other(kind):
    """A quantity with no cloud in it, and an event that looks like one."""
    rng = np.random.default_rng(8)
    field = ndimage.gaussian_filter(rng.normal(size=(COUNT, SIDE, SIDE)), (0.4, 4, 4))
    field, ground = field / field.std(), smooth_noise(rng, (SIDE, SIDE), 1.5)
    radar = (
        np.where(EVENT, -21, -10 + ground + 0.5 * field)[:, None]
        + [[[0]], [[-6]]]
        + rng.normal(0, 1, (COUNT, 2, SIDE, SIDE))
    )
    soil = np.zeros_like(field)
    for date in range(1, COUNT):
        soil[date] = 0.8 * soil[date - 1] + np.maximum(field[date] - 0.8, 0)
    return {
        "rain": 12 * np.maximum(field - 0.5, 0) ** 1.5,
        "air": 285 + rng.normal(0, 4, (COUNT, 1, 1)) + 1.5 * field + rng.normal(0, 0.1, field.shape),
        "air in degrees": 12 + 1.5 * field - 9 * EVENT,
        "soil": 0.1 + 0.3 * np.tanh(soil) + rng.normal(0, 0.01, soil.shape),
        "radar in dB": radar[:, 0],
        "radar's two channels": 10 ** (radar / 10),
        "night lights": np.where(EVENT, 1, 30 * np.exp(ground + 0.1 * field)),
        "snow cover": np.where(EVENT, np.round(rng.normal(65, 6, field.shape)), 0),
        "aerosol": 0.15 * np.exp(0.3 * field) + EVENT,
    }[kind]


def sought(values, *args, **keywords):
    return fitted(np.float32(values), *args, **keywords)[0].describe()[0].text


@pytest.mark.parametrize(
    "kind",
    [
        "rain",
        "air",
        "air in degrees",
        "soil",
        "radar in dB",
        "radar's two channels",
        "night lights",
        "snow cover",
        "aerosol",
    ],
)
def test_quantities_with_no_clouds_keep_their_values_and_events(kind):
    found = distrusted(other(kind), every(1, COUNT))
    assert found.mean() < 0.004 and found[EVENT].mean() < 0.05
    assert kind == "air" or (NONE in (said := sought(other(kind), every(1, COUNT))) and "QUANTITY" in said)


def test_the_search_follows_the_product_or_else_the_values():
    ndvi, bands = under(farmland(), opacity(0, 0.4, 0.3)), seen_through(reflectance(farmland()), opacity(0, 0.2, 0.2))
    assert all(NETWORK in sought(values) for values in (ndvi, 10_000 * farmland(), bands, 10_000 * bands[:, :1]))
    assert "bands blue, nir, swir1, red" in sought(bands, names=NAMES)
    assert NONE in sought(ndvi, quantity=Quantity.ALL_WEATHER)
    assert COLD in sought(other("air")) and COLD in sought(
        other("air in degrees"), quantity=Quantity.SURFACE_TEMPERATURE
    )
    assert COLD in sought(other("radar in dB"), side=Side.LOW)
    assert "too few dates" in sought(ndvi[:3], every(5, 3), Quantity.VEGETATION)


@pytest.mark.parametrize(
    ("quantity", "scaled"),
    [
        (Quantity.VEGETATION, lambda ndvi: 250 * ndvi),
        (Quantity.VEGETATION, lambda ndvi: 7 * np.maximum(ndvi, 0) ** 2),
        (Quantity.OPTICAL_INDEX, lambda ndvi: -ndvi),
        (Quantity.OPTICAL_INDEX, lambda ndvi: 10_000 * ndvi),
    ],
)
def test_a_stated_quantity_is_screened_on_any_scale(quantity, scaled):
    alpha = opacity(1, 0.2, 0.3)
    found = distrusted(np.float32(scaled(under(farmland(), alpha))), quantity=quantity)
    assert found[alpha > 0.7].mean() > 0.9 and found[~alpha.any(axis=(1, 2))].mean() < 0.02


@pytest.mark.parametrize("counts", [lambda value: (value + 0.2) / 2.75e-5, lambda value: 255 * value])
def test_bands_in_counts_of_another_scale_are_screened_with_a_warning(counts):
    alpha = opacity(1, 0.2, 0.3)
    with work.monitored(work.Monitor()):
        found = distrusted(counts(seen_through(reflectance(farmland()), alpha)), names=NAMES)
        assert "SCALE" in work.warnings()[0]
    assert found[alpha > 0.7].mean() > 0.9 and found[~alpha.any(axis=(1, 2))].mean() < 0.02


def test_a_temperature_and_a_mask_among_unnamed_bands_do_not_mislead():
    alpha = opacity(2, 0.3, 0.3)
    bands = 10_000 * seen_through(reflectance(farmland()), alpha)
    extra = np.stack([100 * (other("air") - 273 - 40 * alpha), 4.0 * (alpha > 0.5)], axis=1)
    found = distrusted(np.concatenate([bands, extra], axis=1))
    assert found[alpha > 0.3].mean() > 0.97 and found[~alpha.any(axis=(1, 2))].mean() < 0.005


@pytest.mark.parametrize(("gain", "zero"), [(1, 0), (10, 0), (100, 273)], ids=["K", "K x 10", "degrees x 100"])
def test_an_unnamed_thermal_band_among_reflectances_does_not_guide_the_screen(gain, zero):
    ndvi, alpha = farmland(side=24), opacity(0, 0.15, 0.4, side=24)
    kelvin = 296 + 9 * np.sin(np.arange(len(ndvi)) / 19)[:, None, None] - 8 * ndvi - 25 * alpha
    values = np.concatenate([1e4 * seen_through(reflectance(ndvi), alpha), gain * (kelvin[:, None] - zero)], axis=1)
    assert like_reflectance(values, told=False) == list(range(6))
    found = distrusted(values.astype(np.float32), all_channels=True)
    assert found[:, 0][alpha == 0].mean() < 0.01 < 0.99 < found[:, -1][alpha > 0.3].mean()
