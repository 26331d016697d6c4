"""Several sensors on one level."""

import numpy as np
import pytest
from raster_files import read, tiff

from rastermend.core.model.description import Harmonisation
from rastermend.core.numerics.intercalibration import intercalibrate


def ground(days, pixels=64):
    """Red reflectance with seasons."""
    level = np.random.default_rng(0).uniform(0.05, 0.2, pixels)
    return level * (1 + 0.4 * np.cos(2 * np.pi * days / 365.25))[:, None]


def seen(rng, days, own, gain, offset, weather=0.002):
    values = ground(days) + rng.normal(0, weather, (len(days), 1)) + rng.normal(0, 0.003, (len(days), 64))
    values[own] = (values[own] - offset) / gain
    return values


@pytest.mark.parametrize("seed", range(4))
def test_a_known_gain_and_offset_are_recovered_under_missed_clouds(seed):
    rng, days = np.random.default_rng(seed), 8.0 * np.arange(92)
    own = np.arange(92) % 2 == 1
    values = seen(rng, days, own, 0.9, 0.004)
    values[rng.choice(92, 8, replace=False), :40] += 0.3
    values[rng.random(92) < 0.2] = np.nan
    found = intercalibrate(values, days, own, ~own)
    assert found.gain * np.array([0.05, 0.25]) + found.offset == pytest.approx([0.049, 0.229], abs=0.003)


@pytest.mark.parametrize("count", [6, 16, 60])
def test_sensors_that_agree_are_seldom_changed(count):
    rng, days, own = np.random.default_rng(1), 60 + 8.0 * np.arange(count), np.arange(count) % 2 == 1
    found = [intercalibrate(seen(rng, days, own, 1, 0), days, own, ~own) for _ in range(100)]
    assert np.mean([each[:2] != (1, 0) for each in found]) < 0.1


def test_the_season_is_no_difference_where_one_sensor_always_comes_first():
    days = np.repeat(365.0 * np.arange(10), 2) + np.tile([80, 88], 10)
    own = np.arange(20) % 2 == 1
    assert intercalibrate(ground(days), days, own, ~own)[:2] == (1, 0)


def scenes(folder, sensor, days, gain=1.0, offset=0.0):
    red = (ground(days) + np.random.default_rng(len(days)).normal(0, 0.001, (len(days), 64)) - offset) / gain
    for day, image in zip(days, red.reshape(-1, 8, 8)):
        date = str(np.datetime64("2010-01-01") + int(day)).replace("-", "")
        if sensor == "S2A":
            tiff(folder / f"S2A_33TWL_{date}_0_L2A/B04.tif", np.rint(1e4 * image).astype("u2"))
        else:
            name = f"{sensor}_L2SP_190028_{date}_20240101_02_T1_SR_B{4 if sensor == 'LC08' else 3}.TIF"
            tiff(folder / "landsat" / name, np.rint((image + 0.2) / 2.75e-5).astype("u2"))


def errors(found):
    return np.abs(found.images.reshape(-1, 64) - ground(found.series.timeline.days - 14610)).mean(axis=1)


def test_landsat_5_reaches_8_through_7_and_sentinel_2_joins_them(tmp_path):
    scenes(tmp_path, "LT05", np.arange(0, 300, 16), 0.85, 0.0)
    scenes(tmp_path, "LE07", np.arange(8, 1000, 16), 0.93, -0.003)
    scenes(tmp_path, "LC08", np.arange(640, 1400, 16))
    scenes(tmp_path, "S2A", np.arange(1101, 1400, 10), 1.05, 0.005)
    found, plain = read(tmp_path, variable="red"), read(tmp_path, variable="red", harmonise=False)
    assert errors(found).max() < 0.002 < 0.02 < errors(plain).max()
    assert "Landsat 5 onto Landsat 8: red x 0.8" in found.log
    assert (found.series.description.harmonisation, found.warnings) == (Harmonisation.MEASURED, "")
    assert plain.series.description.harmonisation is Harmonisation.NONE


def test_sensors_that_never_meet_take_the_published_coefficients(tmp_path):
    scenes(tmp_path, "LE07", np.arange(8, 100, 16), 0.9825, -0.0022)
    scenes(tmp_path, "LC08", np.arange(640, 740, 16))
    found = read(tmp_path, variable="red")
    assert errors(found).max() < 0.0012
    assert "Roy et al." in found.log
    assert found.series.description.harmonisation is Harmonisation.PUBLISHED
