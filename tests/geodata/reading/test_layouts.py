"""Which file and band becomes which date and channel."""

import os
import random

import numpy as np
import pytest
from osgeo import gdal
from raster_files import NAN, ramp, read, same, tiff

from rastermend.core.model.errors import InputError

DAYS = ["2020-01-01", "2020-01-09", "2020-01-17"]


def one_per_name(folder, names, **options):
    return [tiff(folder / name, image, **options) for name, image in zip(names, ramp(len(names)))]


def test_a_stack_is_put_in_time_order_and_the_log_opens_with_what_was_understood(tmp_path):
    got = read(tiff(tmp_path / "s.tif", ramp(3)[[2, 0, 1]], [DAYS[2], DAYS[0], DAYS[1]], nodata=1))
    assert got.labels == DAYS
    same(got.images, np.where(ramp(3) == 1, NAN, ramp(3)))
    assert got.lines[:5] == [
        "Dates: 3, 2020-01-01 to 2020-01-17, from band descriptions",
        "Step: 8 days",
        "Time: a value is the mean or composite of the 8 days from each image's date, by the calendar of the dates",
        "Grid: 5 columns x 4 rows of 1000 m, WGS 84 / UTM zone 33N (EPSG:32633)",
        "Scale: as stored, nodata 1",
    ]
    assert "Missing: 1.7% of the values" in got.lines
    assert not got.warnings
    same(got.series.observed_share, [0.95, 1, 1])


def test_files_a_folder_and_a_wildcard_give_the_same_series(tmp_path):
    folder = tmp_path / "données [2020] été"
    paths = one_per_name(folder, [f"température {day}.tif" for day in DAYS])
    for clutter in (f"{paths[0]}.ovr.xml", folder / "README.txt", folder / "._x.tif", folder / "browse.jpg"):
        with open(clutter, "w") as file:
            file.write("no raster")
    before = sorted(os.listdir(folder))
    for sources in (paths[::-1], paths + paths[:1], [folder], [folder / "*.tif"], [folder / "temp*"], [tmp_path]):
        got = read(*sources)
        assert got.labels == DAYS
        same(got.images, ramp(3))
    assert got.series.name == "température"
    assert sorted(os.listdir(folder)) == before


def test_more_files_than_may_be_open(tmp_path):
    resource = pytest.importorskip("resource")
    days = [str(np.datetime64("2020-01-01") + day) for day in range(150)]
    one_per_name(tmp_path, [f"{day}.tif" for day in days])
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 40, limits[1]))
    try:
        got = read(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    same(got.images, ramp(150))


def test_stacks_join_end_to_end(tmp_path):
    late = tiff(tmp_path / "a.tif", ramp(4)[2:], ["2021-01-01", "2021-01-09"])
    early = tiff(tmp_path / "b.tif", ramp(4)[:2], ["2020-12-18", "2020-12-26"])
    got = read(late, early)
    same(got.images, ramp(4))
    assert np.diff(got.series.timeline.days).tolist() == [8, 6, 8]


def test_undated_yearly_stacks_join_in_natural_order(tmp_path):
    got = read(tiff(tmp_path / "y2011.tif", ramp(6)[3:]), tiff(tmp_path / "y2010.tif", ramp(6)[:3]))
    same(got.values, ramp(6)[:, None])
    assert not got.series.timeline.dated


def test_scenes_are_matched_by_band_name(tmp_path):
    tiff(tmp_path / f"{DAYS[0]}.tif", ramp(4)[:2], ["red", "nir"])
    tiff(tmp_path / f"{DAYS[1]}.tif", ramp(4)[[3, 2]], ["nir", "red"])
    got = read(tmp_path)
    assert got.channels == ("red", "nir")
    same(got.values, ramp(4).reshape(2, 2, 4, 5))
    same(read(tmp_path, variable="nir").values, ramp(4)[1::2, None])


def test_scenes_with_unnamed_bands(tmp_path):
    for day, scene in zip(DAYS, ramp(6).reshape(3, 2, 4, 5)):
        tiff(tmp_path / f"{day}.tif", scene)
    got = read(tmp_path)
    assert (got.channels, got.labels) == (("B1", "B2"), DAYS)
    for odd in (ramp(3), ramp(1)):
        tiff(tmp_path / "2020-02-01.tif", odd)
        with pytest.raises(InputError, match=r"2020-02-01.tif has . bands"):
            read(tmp_path)


def test_a_file_for_each_band_gives_channels(tmp_path):
    names = [f"LC08_L2SP_190028_{day}_20200823_02_T1_SR_B{band}.TIF" for day in (20200601, 20200617) for band in (4, 5)]
    one_per_name(tmp_path, names)
    got = read(tmp_path)
    assert (got.channels, got.labels) == (("SR_B4", "SR_B5"), ["2020-06-01", "2020-06-17"])
    same(got.values, ramp(4).reshape(2, 2, 4, 5))
    same(read(tmp_path, variable="B5,B4").values, got.values[:, ::-1])


def test_layers_in_one_folder_are_not_mixed(tmp_path):
    one_per_name(tmp_path, [f"{layer}_{day}.tif" for day in DAYS for layer in ("ndvi", "evi")])
    with pytest.raises(InputError, match=r"several variables.*\(evi, ndvi\).*VARIABLE"):
        read(tmp_path)
    same(read(tmp_path, variable="NDVI").images, ramp(6)[::2])
    with pytest.raises(InputError, match=r"VARIABLE 'lai' is not in.*evi, ndvi"):
        read(tmp_path, variable="lai")


@pytest.mark.parametrize(
    ("descriptions", "labels"),
    [
        (["2020_01_01_B4", "2020_01_01_B8", "2020_01_09_B4", "2020_01_09_B8"], DAYS[:2]),
        ([f"LC08_044034_202001{day}_{band}" for day in ("01", "09") for band in ("B4", "B8")], DAYS[:2]),
        (
            [f"202001{day}T103421_202001{day}T103501_T32TMT_{band}" for day in ("01", "09") for band in ("B4", "B8")],
            [f"{day}T10:34:21" for day in DAYS[:2]],
        ),
        (["0_B4", "0_B8", "1_B4", "1_B8"], ["step 1", "step 2"]),
    ],
)
def test_earth_engine_exports(tmp_path, descriptions, labels):
    got = read(tiff(tmp_path / "export.tif", ramp(4), descriptions))
    assert (got.channels, got.labels) == (("B4", "B8"), labels)
    same(got.values, ramp(4).reshape(2, 2, 4, 5))


def test_variable_may_name_the_only_thing_in_a_stack(tmp_path):
    same(read(tiff(tmp_path / "s.tif", ramp(3), [f"{day}_NDVI" for day in DAYS]), variable="ndvi").images, ramp(3))


def test_dates_in_folder_names(tmp_path):
    one_per_name(tmp_path, [f"{day.replace('-', '/')}/image.tif" for day in DAYS])
    assert read(tmp_path).labels == DAYS


def test_a_vrt_takes_dates_from_its_sources(tmp_path):
    paths = one_per_name(tmp_path, [f"ndvi_{day}.tif" for day in DAYS])
    gdal.BuildVRT(str(tmp_path / "all.vrt"), paths, separate=True).FlushCache()
    got = read(tmp_path / "all.vrt")
    assert got.labels == DAYS
    same(got.images, ramp(3))
    assert set(paths) < set(got.series.paths)
    os.remove(paths[1])
    with pytest.raises(InputError, match=r"all\.vrt"):
        read(tmp_path / "all.vrt")


def test_acquisition_in_metadata_wins_over_processing(tmp_path):
    for day, name in zip(DAYS, ["x_20210503.tif", "x_20210502.tif", "x_20210501.tif"]):
        tiff(tmp_path / name, ramp(), metadata={"RANGEBEGINNINGDATE": day, "TIFFTAG_DATETIME": "2022:01:01 00:00:00"})
    assert read(tmp_path).labels == DAYS


def test_metadata_copied_from_the_first_file_loses_to_names(tmp_path):
    one_per_name(tmp_path, [f"{day}.tif" for day in DAYS], metadata={"time_coverage_start": DAYS[0]})
    assert read(tmp_path).labels == DAYS


def test_no_dates_means_natural_order_and_a_warning(tmp_path):
    paths = one_per_name(tmp_path, [f"b{number}.tif" for number in range(1, 13)])
    random.Random(0).shuffle(paths)
    got = read(*paths)
    same(got.values, ramp(12)[:, None])
    assert got.labels[-1] == "step 12"
    assert "No dates" in got.warnings
    assert "DATES" in got.warnings
    dated = read(*paths, dates="2011-01-01/P8D")
    same(dated.images, ramp(12))
    assert dated.labels[1] == "2011-01-09"


def test_a_single_undated_image_needs_no_warning(tmp_path):
    got = read(tiff(tmp_path / "dem.tif", ramp()))
    assert (got.labels, got.warnings) == (["step 1"], "")


def test_ambiguous_names_need_dates(tmp_path):
    one_per_name(tmp_path, ["x_01022020.tif", "x_02012020.tif"])
    with pytest.raises(InputError, match=r"day first or month first.*DATES"):
        read(tmp_path)
    got = read(tmp_path, dates="%d%m%Y")
    assert got.labels == ["2020-01-02", "2020-02-01"]
    same(got.images, ramp(2)[::-1])
    with pytest.raises(InputError, match=r"finds no date in x_01022020\.tif"):
        read(tmp_path, dates="%Y-%m-%d")


def test_a_stray_undated_file_is_named(tmp_path):
    one_per_name(tmp_path, [f"{DAYS[0]}.tif", f"{DAYS[1]}.tif", "dem.tif"])
    with pytest.raises(InputError, match=r"dem\.tif has no date"):
        read(tmp_path)


def test_a_list_of_dates_overrides_those_found(tmp_path):
    path = tiff(tmp_path / "s.tif", ramp(3), DAYS)
    got = read(path, dates="1999-03-01, 1999-01-01, 1999-02-01")
    assert got.labels == ["1999-01-01", "1999-02-01", "1999-03-01"]
    same(got.images, ramp(3)[[1, 2, 0]])
    with pytest.raises(InputError, match="DATES lists 2 dates, but INPUT holds 3"):
        read(path, dates="1999-01-01,1999-02-01")


def test_a_list_of_dates_follows_the_order_given_where_names_have_none(tmp_path):
    same(read(*one_per_name(tmp_path, ["jan.tif", "feb.tif", "mar.tif"]), dates=",".join(DAYS)).images, ramp(3))


def test_dates_parts_files_that_share_a_processing_date(tmp_path):
    paths = one_per_name(tmp_path, [f"run20230101_{number}.tif" for number in (1, 2, 3)])
    for dates in (",".join(DAYS), "2020-01-01/P8D"):
        got = read(*paths, dates=dates)
        assert got.labels == DAYS
        same(got.images, ramp(3))


def test_the_number_of_dates_tells_scenes_from_stacks(tmp_path):
    paths = [tiff(tmp_path / f"part{number}.tif", bands) for number, bands in enumerate(ramp(4).reshape(2, 2, 4, 5))]
    assert read(*paths, dates=",".join(DAYS[:2])).values.shape[:2] == (2, 2)
    assert read(*paths, dates=",".join([*DAYS, "2020-02-01"])).values.shape[:2] == (4, 1)
    with pytest.raises(InputError, match="DATES lists 3 dates, but INPUT holds 4"):
        read(*paths, dates=",".join(DAYS))


def test_scenes_of_one_time_are_merged(tmp_path):
    tiff(tmp_path / "terra_2020-01-01.tif", [[1.0, NAN, 3, NAN]])
    tiff(tmp_path / "aqua_2020-01-01.tif", [[NAN, 2.0, 5, NAN]])
    got = read(tmp_path)
    same(got.images, [[[1, 2, 4, NAN]]])
    assert "averaged" in got.warnings
    same(read(tmp_path, variable="terra").images, [[[1, NAN, 3, NAN]]])


def test_two_bands_of_one_date_are_merged(tmp_path):
    same(read(tiff(tmp_path / "s.tif", ramp(3), [DAYS[0], DAYS[0], DAYS[1]])).images, [ramp(2).mean(0), ramp(3)[2]])


@pytest.mark.parametrize("descriptions", [[DAYS[0]] * 3, [f"ndvi_{DAYS[0]}_{number}" for number in (1, 2, 3)]])
def test_a_whole_file_is_never_merged_into_one_image(tmp_path, descriptions):
    same(read(tiff(tmp_path / "s.tif", ramp(3), descriptions)).values, ramp(3)[None])


def test_a_vrt_of_one_scene_keeps_its_bands(tmp_path):
    gdal.BuildVRT(str(tmp_path / "a.vrt"), [tiff(tmp_path / f"{DAYS[0]}.tif", ramp(3))]).FlushCache()
    same(read(tmp_path / "a.vrt").images, ramp(3))


def test_a_pattern_finds_dates_in_band_descriptions(tmp_path):
    got = read(tiff(tmp_path / "s.tif", ramp(2), ["v010220", "v020220"]), dates="%d%m%y")
    assert (got.labels, got.channels) == (["2020-02-01", "2020-02-02"], ("",))
    got = read(tiff(tmp_path / "s.tif", ramp(4), ["010220_a", "010220_b", "020220_a", "020220_b"]), dates="%d%m%y")
    assert got.channels == ("a", "b")
    same(got.values, ramp(4).reshape(2, 2, 4, 5))


def test_a_numbered_channel_of_our_own_is_no_time_of_day(tmp_path):
    descriptions = [f"{day} {wavelength}" for day in DAYS for wavelength in (1200, 1300)]
    got = read(tiff(tmp_path / "s.tif", ramp(6), descriptions, {"RASTERMEND_FORMAT": "1"}))
    assert (got.labels, got.channels) == (DAYS, ("1200", "1300"))


def test_numbered_bands_are_dates_unless_something_says_otherwise(tmp_path):
    assert read(tiff(tmp_path / "s.tif", ramp(3), ["NDVI_1", "NDVI_2", "NDVI_3"])).values.shape[:2] == (3, 1)
    path = tiff(tmp_path / "s_2020-01-01.tif", ramp(3))
    assert "read as channels of one date; if they are dates, give DATES" in read(path).warnings
    assert read(path, dates="2020-01-01/P8D").labels == DAYS


def test_sensors_that_name_one_thing_differently_join_with_a_warning(tmp_path):
    got = read(
        *one_per_name(
            tmp_path, ["MOD11A1.061_LST_Day_1km_doy2020001_aid0001.tif", "VNP21A1D.002_LST_1KM_doy2020009_aid0001.tif"]
        )
    )
    same(got.values, ramp(2)[:, None])
    assert "LST_Day_1km, LST_1KM" in got.warnings


def test_a_sentinel_2_product_folder(tmp_path):
    granule = tmp_path / "S2B_MSIL2A_20201126T154319_N0212_R125_T11CMM_20201127T152008.SAFE" / "GRANULE" / "L2A_T11CMM"
    for layer, metres, value in [
        ("B04", 10, 1),
        ("B04", 20, 2),
        ("B08", 10, 3),
        ("B11", 20, 5),
        ("SCL", 20, 4),
        ("SCL", 60, 9),
    ]:
        path = granule / "IMG_DATA" / f"R{metres}m" / f"T11CMM_20201126T154319_{layer}_{metres}m.tif"
        tiff(path, np.full((60 // metres,) * 2, value, np.uint16), transform=(5e5, metres, 0, 5e6, 0, -metres))
    tiff(granule / "QI_DATA" / "MSK_DETFOO_B04.tif", ramp())
    got = read(tmp_path, variable="B04,B11", quality_variable="SCL", quality_rule=3)
    same(got.values, [[np.full((6, 6), 1), np.full((6, 6), 5)]])
    assert got.labels == ["2020-11-26T15:43:19"]


def test_a_later_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="later RasterMend"):
        read(tiff(tmp_path / "s.tif", ramp(), metadata={"RASTERMEND_FORMAT": "3"}))


@pytest.mark.parametrize(
    ("name", "cause"), [("none.tif", "does not exist"), ("*.tif", "No raster matches"), ("", "no raster")]
)
def test_sources_that_hold_nothing(tmp_path, name, cause):
    with pytest.raises(InputError, match=f"{cause}.*INPUT"):
        read(tmp_path / name)
