"""A product is known by evidence, or asked for; and unlike variables are never averaged."""

import numpy as np
import pytest
from raster_files import NAN, ramp, read, same, tiff

from rastermend.core.model.description import Quantity
from rastermend.core.model.errors import InputError
from support import UTM, every

DAYS = "2023-06-02", "2023-06-18"


def files(folder, name, dtype="u2", pixel=30, **layers):
    for day in DAYS:
        for layer, value in layers.items():
            image = np.full((3, 3), value, dtype)
            tiff(
                folder / f"{name.format(day=day, layer=layer)}.tif",
                image,
                transform=(UTM[0], pixel, 0, UTM[3], 0, -pixel),
            )
    return folder


def ndvi(folder, **settings):
    return read(folder, variable="NDVI", product=1, **settings).images.mean()


def test_landsat_and_sentinel_2_from_the_browser_are_each_read_as_themselves(tmp_path):
    files(tmp_path, "{day}-00_00_Landsat_8-9_L1_{layer}_(Raw)", "f4", B04=0.05, B05=0.4, B08=0.06)
    assert ndvi(tmp_path) == pytest.approx(0.35 / 0.45)
    files(tmp_path, "{day}-10_00_Sentinel-2_L2A_{layer}_(Raw)", "f4", B04=0.05, B08=0.4, B8A=0.41)
    assert ndvi(tmp_path) == pytest.approx(0.35 / 0.45)


def test_bands_that_two_sensors_have_are_a_question_unless_their_pixels_answer_it(tmp_path):
    bands = {"B04": 500, "B05": 1000, "B08": 4000}
    with pytest.raises(InputError, match=r"SENSOR to landsat-8-l1 .* or sentinel-2-export"):
        ndvi(files(tmp_path / "a", "plot_{day}_{layer}", **bands))
    assert ndvi(tmp_path / "a", sensor="sentinel-2-l2a") == pytest.approx(0.35 / 0.45)
    assert ndvi(files(tmp_path / "b", "plot_{day}_{layer}", pixel=10, **bands)) == pytest.approx(0.35 / 0.45)
    assert read(tmp_path / "a", variable="B04").images.mean() == 500
    alone = read(files(tmp_path / "c", "plot_{day}_{layer}", B04=500, B08=4000), variable="NDVI")
    assert "Only the names of its bands" in alone.warnings


def test_hls_with_few_bands_is_asked_about_only_where_its_two_kinds_differ(tmp_path):
    files(tmp_path, "x_{day}_{layer}", "i2", B04=500, B05=1000, Fmask=64)
    assert read(tmp_path, variable="red").images.mean() == pytest.approx(0.05)
    for variable in ("NDVI", "B05", ""):
        with pytest.raises(InputError, match="hls-l30"):
            read(tmp_path, variable=variable, product=1)
    assert ndvi(tmp_path, sensor="hls-l30") == pytest.approx(1 / 3)


@pytest.mark.parametrize("folder", ["LE07_and_LC08", "LT05_study/data", "S2_SR_comparison", "MOD13Q1_2023-06-01/x"])
def test_a_folder_of_the_users_does_not_change_the_sensor(tmp_path, folder):
    files(tmp_path / folder, "{day}_{layer}", SR_B3=9000, SR_B4=10000, SR_B5=20000, SR_B6=15000)
    assert ndvi(tmp_path / folder) == pytest.approx(0.275 / 0.425)


@pytest.mark.parametrize(("folder", "name"), [("LE07_exports", "{day}_{layer}"), ("x", "LE07_LC08_{day}_{layer}")])
def test_a_band_number_that_no_name_settles_is_a_question(tmp_path, folder, name):
    with pytest.raises(InputError, match=r"SENSOR to landsat-8-l2 .* or landsat-4-l2"):
        ndvi(files(tmp_path / folder, name, SR_B3=9000, SR_B4=10000, SR_B5=20000))


@pytest.mark.parametrize(("folder", "value"), [("MOD13Q1_kenya/2023", 0.7), ("MOD13Q1_and_more/landsat", 7000)])
def test_only_the_nearest_folder_names_the_product_of_an_index(tmp_path, folder, value):
    assert ndvi(files(tmp_path / folder, "{layer}_{day}", "i2", NDVI=7000)) == pytest.approx(value)


def test_sensor_takes_bare_names_and_a_nameless_main_variable(tmp_path):
    files(tmp_path / "a", "plot_{day}_{layer}", B3=9000, B4=10000, B5=20000)
    assert read(tmp_path / "a", variable="NDVI", sensor="Landsat 9 L2").images.mean() == pytest.approx(0.275 / 0.425)
    assert read(tmp_path / "a", sensor="landsat-7-l2").channels == ("red", "nir", "swir1")
    stack = tiff(tmp_path / "stack.tif", np.full((2, 1, 1), 15000, "u2"), DAYS)
    assert read(stack, sensor="modis-11").images.mean() == pytest.approx(300)
    for sensor, refusal in (("landsat-8-l2", "No band of .* is named like"), ("landsat-6", "one of landsat-8-l2, ")):
        with pytest.raises(InputError, match=refusal):
            read(stack, sensor=sensor)


def test_sensor_overrules_the_names_and_says_so(tmp_path):
    files(tmp_path, "LE07_L2SP_190028_{day}_{layer}", SR_B4=10000, SR_B5=20000)
    found = read(tmp_path, variable="red", sensor="landsat-8-l2")
    assert found.images.mean() == pytest.approx(0.075)
    assert "named like Landsat 4, 5 or 7" in found.warnings


@pytest.mark.parametrize(("red", "nir"), [(1500, 5000), (500, 4000)], ids=["offset kept", "offset taken off"])
def test_converted_sentinel_2_of_2023_has_the_offset_unless_its_values_show_otherwise(tmp_path, red, nir):
    for band, value in (("B04", red), ("B08", nir)):
        tiff(tmp_path / f"T33UUP_20230602T100031_{band}_10m.tif", np.full((3, 3), value, "u2"))
    assert ndvi(tmp_path) == pytest.approx(0.35 / 0.45)


def test_the_browsers_second_band_is_its_data_mask(tmp_path):
    tiff(
        tmp_path / "2023-06-02-00_00_2023-06-02-23_59_Sentinel-2_L2A_B04_(Raw).tiff",
        np.float32([[[0.1, 0.2]], [[1, 0]]]),
    )
    same(read(tmp_path, variable="red").values, [[[[0.1, NAN]]]])


def test_hyphens_name_the_same_layers(tmp_path):
    files(tmp_path, "scene_{day}_{layer}", **{"ST-B10": 44000, "QA-PIXEL": 22280})
    for settings in ({"product": 1}, {"variable": "ST_B10", "quality_variable": "QA_PIXEL", "quality_rule": 4}):
        found = read(tmp_path, allow_empty=True, **settings)
        assert (found.channels, np.isnan(found.images).all()) == (("",), True)


@pytest.mark.parametrize(
    "layers",
    [
        {"temp_min": 2, "temp_max": 14},
        {"ndvi": 0.5, "ndvi_filled": 0.5},
        {"soil_layer_1": 0.30, "soil_layer_2": 0.31},
        {"temperature_2m_min": 278, "temperature_2m_max": 299},
    ],
)
def test_unlike_variables_are_refused_and_each_can_be_chosen(tmp_path, layers):
    files(tmp_path, "{layer}_{day}", "f4", **layers)
    with pytest.raises(InputError, match="VARIABLE"):
        read(tmp_path, product=1)
    for name, value in layers.items():
        found = read(tmp_path, variable=name, product=1)
        assert (found.images.mean(), "averaged" in found.log) == (pytest.approx(value), False)


def test_raw_and_filled_stay_apart_as_bands_and_as_folders(tmp_path):
    stack = tiff(tmp_path / "a.tif", ramp(4), [f"{day}_NDVI_{kind}" for day in DAYS for kind in ("raw", "filled")])
    assert read(stack).channels == ("NDVI_raw", "NDVI_filled")
    for kind in ("raw", "filled"):
        files(tmp_path / "both" / kind, "{layer}_{day}", "f4", ndvi=0.5)
    with pytest.raises(InputError, match="only one kind"):
        read(tmp_path / "both")


@pytest.mark.parametrize(
    "names", [("MOD11A1", "MYD11A1"), ("x_33TWK", "x_33TWL"), ("x_tile1", "x_tile2"), ("x", "x (1)")]
)
def test_two_views_of_one_thing_are_still_averaged(tmp_path, names):
    files(tmp_path, "{layer}_{day}", "f4", **dict(zip(names, (300, 302))))
    assert read(tmp_path).images.mean() == 301


@pytest.mark.parametrize(("name", "bands", "channels"), [("{}", 6, 6), ("{}", 12, 1), ("ndvi_{}", 6, 1), ("{}", 23, 1)])
def test_yearly_files_with_a_sensors_bands_are_scenes(tmp_path, name, bands, channels):
    for year in (2002, 2003, 2004):
        tiff(tmp_path / f"{name.format(year)}.tif", ramp(bands) + year)
    found = read(tmp_path)
    assert (len(found.channels), found.labels[-1] == "2004-01-01") == (channels, channels > 1)


@pytest.mark.parametrize("name", ["MOD11A1.A2021{}.h18v04.061.2022003123456", "lst_2021_{}", "lst_doy2021{}"])
def test_day_366_of_a_common_year_is_no_date(tmp_path, name):
    for day in (364, 365, 366):
        tiff(tmp_path / f"{name.format(day)}.tif", ramp())
    with pytest.raises(InputError, match=r"366.* day 366 of a year that has 365"):
        read(tmp_path)


@pytest.mark.parametrize("names", [("red", "nir", "lst", "Fmask", "DayOfYear"), ("",) * 5])
def test_each_channel_has_its_own_quantity(tmp_path, names):
    rng = np.random.default_rng(0)
    for label, day in zip(every(16, 12).labels, range(1, 192, 16)):
        red, nir, lst = (rng.normal(mean, mean / 30, (12, 12)) for mean in (0.05, 0.4, 300))
        codes = rng.choice([0, 2, 4], (12, 12)), day + rng.integers(0, 16, (12, 12))
        tiff(tmp_path / f"scene_{label}.tif", np.float32([red, nir, lst, *codes]), names)
    measured = [Quantity.REFLECTANCE] * 2 + [Quantity.SURFACE_TEMPERATURE] if names[0] else [Quantity.UNKNOWN] * 3
    assert [role.quantity for role in read(tmp_path).series.roles] == [*measured, Quantity.MASK, Quantity.DAY_OF_YEAR]
    assert read(tmp_path, quantity=1).series.roles[3].quantity is Quantity.MASK
