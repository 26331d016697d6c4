"""What time a value stands for, from the file, the product, the names and the dates."""

import numpy as np
import pytest
from raster_files import coordinates, netcdf, read, tiff

from rastermend.core.model.dates.periods import TimeMeaning
from support import every

UNKNOWN, INSTANT, MEAN, TOTAL = list(TimeMeaning)[:4]
MONTHS = [f"2021-0{month}-01" for month in range(1, 5)]


@pytest.mark.parametrize(
    ("name", "dates", "meaning", "days"),
    [
        ("t2m", MONTHS, MEAN, [31, 28, 31, 30]),
        ("rainfall", MONTHS, TOTAL, [31, 28, 31, 30]),
        ("precipitation_rate", MONTHS, MEAN, [31, 28, 31, 30]),
        ("MOD16A2_ET_500m", MONTHS, TOTAL, [31, 28, 31, 30]),
        *((name, MONTHS, MEAN, [31, 28, 31, 30]) for name in ("temp_PR", "ET_ndvi", "rain_forest_lst", "total_cloud")),
        ("total_column_ozone", every(1, 3).labels, UNKNOWN, [1] * 3),
        ("chirps-v2.0", ["2021-02-16", "2021-02-21", "2021-02-26", "2021-03-01"], TOTAL, [5, 5, 3, 5]),
        ("rain", every(7, 3, "2021-03-04").labels, TOTAL, [7] * 3),
        ("MOD13Q1_NDVI", ["2021-03-06"], MEAN, [16]),
        ("MOD13Q1_MYD13Q1_NDVI", every(8, 3, "2021-03-06").labels, MEAN, [16] * 3),
        ("MOD11A2_LST_Day", ["2021-12-19", "2021-12-27", "2022-06-02"], MEAN, [8, 5, 8]),
        ("MOD11A1_LST_Day", every(8, 3).labels, INSTANT, [1] * 3),
        ("MOD11A1_LST_Day", MONTHS, MEAN, [31, 28, 31, 30]),
        ("LC08_L2SP_190028_20210101_ST_B10", MONTHS, INSTANT, [1] * 4),
        ("x", every(5, 4, "2021-03-04").labels, UNKNOWN, [5] * 4),
    ],
)
def test_names_and_dates(tmp_path, name, dates, meaning, days):
    periods = read(tiff(tmp_path / f"{name}.tif", np.ones((len(dates), 2, 2), "f4"), dates)).series.periods
    assert (periods.meaning, periods.lengths.tolist()) == (meaning, days)


def cf(path, name, values, times, since="days since 2020-01-01", bounds=None, **attributes):
    variables = coordinates(times, since, height=2, width=2)
    if bounds is not None:
        variables["time"][2]["bounds"] = "time_bnds"
        variables["time_bnds"] = ("time nv", np.array(bounds, float), {})
    cube = np.float32(values)[:, None, None] * np.ones((2, 2), "f4")
    return netcdf(path, {**variables, name: ("time lat lon", cube, attributes)})


@pytest.mark.parametrize("ends", [[31, 60, 91], [30, 59, 90]], ids=["next start", "last day"])
@pytest.mark.parametrize(("methods", "meaning"), [("area: mean time: sum", TOTAL), ("time: maximum", MEAN), ("", MEAN)])
def test_time_bounds_and_cell_methods(tmp_path, ends, methods, meaning):
    path = cf(tmp_path / "a.nc", "v", [1, 2, 3], [31, 60, 91], bounds=np.c_[[0, 31, 60], ends], cell_methods=methods)
    found = read(path, first_date="2020-02")
    assert (found.labels, found.images[:, 0, 0].tolist()) == (["2020-02-01", "2020-03-01"], [2, 3])
    assert (found.series.periods.meaning, found.series.periods.lengths.tolist()) == (meaning, [29, 31])
    assert read(path, time_meaning=1).labels[0] == "2020-02-01"


def showers(count):
    rng = np.random.default_rng(0)
    return rng.exponential(1e-3, count) * (rng.random(count) < 0.6)


def gathered(hourly):
    """From 01:00 on, as ERA5-Land stores it."""
    return hourly.reshape(-1, 24).cumsum(axis=1).ravel()


@pytest.mark.parametrize("name", ["reanalysis-era5-land", "data_0", "era5"])
@pytest.mark.parametrize("running", [True, False])
def test_the_values_tell_a_running_total_whatever_the_file_is_called(tmp_path, name, running):
    hourly = showers(96)
    hourly[24:48] = 0
    values, hours = gathered(hourly) if running else hourly, np.arange(1, 97)
    path = cf(tmp_path / f"{name}.nc", "tp", values, hours, "hours since 2020-06-01", GRIB_stepType="accum", units="m")
    found = read(path)
    assert found.images[:, 0, 0] == pytest.approx(hourly, abs=1e-8)
    periods = found.series.periods
    assert periods.meaning is TOTAL
    assert (periods.end, periods.lengths) == (pytest.approx(found.series.timeline.days), pytest.approx(1 / 24))
    assert read(path, first_date="2020-06-03T05:00").images[1:, 0, 0] == pytest.approx(hourly[53:], abs=1e-8)


def test_era5_land_from_midnight_and_at_midnight_only(tmp_path):
    hourly, options = showers(72), {"since": "hours since 2020-06-01", "GRIB_stepType": "accum"}
    late = read(cf(tmp_path / "era5-land.nc", "tp", gathered(hourly)[23:], np.arange(24, 73), **options))
    assert late.images[:, 0, 0] == pytest.approx([np.nan, *hourly[24:]], abs=1e-8, nan_ok=True)
    daily = read(cf(tmp_path / "era5-land-daily.nc", "tp", gathered(hourly)[23::24], [24, 48, 72], **options))
    assert daily.labels == ["2020-06-01", "2020-06-02", "2020-06-03"]
    assert daily.images[:, 0, 0] == pytest.approx(hourly.reshape(3, 24).sum(axis=1))


def test_a_stated_running_total_begins_anew_where_it_falls(tmp_path):
    monthly = np.arange(1.0, 25) % 5 + 1
    cube = np.float32(monthly.reshape(2, 12).cumsum(axis=1).reshape(-1, 1, 1))
    path = tiff(tmp_path / "x.tif", cube, [f"{year}-{month:02}-01" for year in (2020, 2021) for month in range(1, 13)])
    found = read(path, time_meaning=4)
    assert (found.images.ravel().tolist(), found.series.periods.lengths[1]) == (monthly.tolist(), 29)
    assert np.isnan(read(path, time_meaning=4, first_date="2020-07").images[0]).all()


def test_temperature_is_not_differenced_with_the_rain_beside_it(tmp_path):
    cube = np.float32(gathered(showers(48)))[:, None, None] * np.ones((2, 2), "f4")
    variables = {name: ("time lat lon", values, {}) for name, values in (("tp", cube), ("t2m", 290 + cube))}
    path = netcdf(
        tmp_path / "era5-land.nc",
        {**coordinates(range(1, 49), "hours since 2020-06-01", height=2, width=2), **variables},
    )
    found = read(path, variable="tp,t2m")
    assert found.values[:, 1].min() >= 290
    assert "tp holds totals and others do not" in found.warnings
