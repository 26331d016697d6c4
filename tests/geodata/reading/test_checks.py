"""Warnings that must come, and like cases in which they must not."""

import numpy as np
import pytest
from raster_files import ramp, read, tiff

from support import every


def stack(tmp_path, values, name="a.tif"):
    return tiff(tmp_path / name, values, every(10, len(values)).labels)


@pytest.mark.parametrize("shifted", ["000111", "010101", "0" * 12 + "1" * 12, "000000", "000100"])
def test_a_step_of_1000_is_noticed_under_any_name(tmp_path, shifted):
    rng = np.random.default_rng(0)
    values = rng.uniform(200, 900, (20, 20)) + rng.normal(0, 40, (len(shifted), 1, 1))
    values += 1000 * np.array(list(shifted), int)[:, None, None]
    if len(shifted) > 10:
        values[[3, 11, 12, 17]] += rng.uniform(1500, 5000, (4, 20, 20))
    assert ("baseline" in read(stack(tmp_path, values.astype("u2"))).warnings) == (shifted.count("1") > 1)


@pytest.mark.parametrize("channels", [["B08"], ["B02", "B04", "B08"]])
def test_wet_and_dry_days_in_the_near_infrared_are_no_step(tmp_path, channels):
    rng, labels = np.random.default_rng(0), every(10, 8).labels
    cube = rng.uniform(200, 900, (1, len(channels), 20, 20)) + rng.normal(0, 20, (8, len(channels), 1, 1))
    cube[:, -1] += 1200 + 1000 * np.array([0, 0, 1, 1, 0, 1, 0, 0])[:, None, None]
    names = [f"{label} {channel}" for label in labels for channel in channels]
    assert "baseline" not in read(tiff(tmp_path / "a.tif", cube.reshape(-1, 20, 20).astype("u2"), names)).warnings


def test_a_green_up_is_no_step(tmp_path):
    values = np.random.default_rng(0).uniform(300, 900, (20, 20)) + 1000 * np.arange(6)[:, None, None]
    assert not read(stack(tmp_path, values.astype("i2"))).warnings


def test_unrelated_series_are_noticed_by_their_values_or_their_names_and_years(tmp_path):
    for day in (1, 9):
        tiff(tmp_path / "units" / f"t_2006010{day}.tif", 14000 + day + ramp())
        tiff(tmp_path / "units" / f"t_2006020{day}.tif", 280 + day + ramp())
        tiff(tmp_path / "years" / f"lst_2006010{day}.tif", 280 + day + ramp())
        tiff(tmp_path / "years" / f"survey_lst_2020010{day}.tif", 282 + day + ramp())
    assert "in different units" in read(tmp_path / "units").warnings
    assert "14 years apart" in read(tmp_path / "years").warnings
    assert not read(tmp_path / "years" / "lst*").warnings


@pytest.mark.parametrize(
    ("name", "low", "warned"), [("ndvi", -0.1, True), ("ndvi", 0.01, True), ("x", 0.3, True), ("x", 0, False)]
)
def test_a_spike_of_zeros_is_noticed_unless_it_is_a_floor(tmp_path, name, low, warned):
    values = np.random.default_rng(0).uniform(low, 0.9, (4, 20, 20)).astype("f4")
    values[:, :5] = 0
    assert ("set NODATA=0" in read(stack(tmp_path, values, f"{name}.tif")).warnings) == warned


QUANTITIES = {
    "t2m": lambda rng, size: rng.normal(288, 4, size),
    "air_temperature": lambda rng, size: rng.normal(3, 6, size),
    "soil_moisture": lambda rng, size: rng.uniform(0.02, 0.4, size),
    "chlor_a": lambda rng, size: rng.lognormal(0, 1.5, size),
    "VV": lambda rng, size: rng.normal(-12, 2, size),
}


@pytest.mark.parametrize("name", QUANTITIES)
@pytest.mark.parametrize("where", [np.s_[70], np.s_[70, :6], np.s_[:, :2]], ids=["date", "cloud", "margin"])
def test_zeros_over_a_date_or_a_region_are_noticed_in_what_is_seldom_zero(tmp_path, name, where):
    values = QUANTITIES[name](np.random.default_rng(0), (200, 20, 20)).astype("f4")
    assert not read(stack(tmp_path, values, f"{name}.tif")).warnings
    values[where] = 0
    assert "set NODATA=0" in read(stack(tmp_path, values, f"{name}.tif")).warnings


@pytest.mark.parametrize("name", ["MOD10A1_NDSI_Snow_Cover", "snow", "fsc", "x", "rain", "sea_ice_fraction", "LAI"])
@pytest.mark.parametrize("product", [0, 1])
def test_what_is_often_zero_is_never_told_to_drop_its_zeros(tmp_path, name, product):
    values = np.random.default_rng(0).integers(40, 101, (8, 20, 20)).astype("u1")
    values[:, :9] = values[3] = 0
    assert "NODATA=0" not in read(stack(tmp_path, values, f"{name}.tif"), product=product).warnings


def test_dates_that_relabel_images_or_contradict_a_year_draw_a_warning(tmp_path):
    dated = stack(tmp_path, ramp(3))
    assert "2020-01-11 is given the date 2020-01-06" in read(dated, dates="2020-01-01/P5D").warnings
    assert not read(dated, dates="2020-01-01/P10D").warnings
    years = [tiff(tmp_path / f"tmax_{year}.tif", ramp(12) + year) for year in (2012, 2013)]
    assert not read(*years, dates="2012-01-01/P1M").warnings
    assert "year 2013" in (warnings := read(*years, dates="2012-01-01/P30D").warnings)
    assert "OUTPUT_DATES" in warnings
