"""What PRODUCT, common names and indices do, and the misreads that they rule out."""

import numpy as np
import pytest
from raster_files import NAN, netcdf, ramp, read, same, tiff

from rastermend.core.model.description import Quantity
from rastermend.core.model.errors import InputError
from rastermend.geodata.formats.pixels import OpenRasters
from rastermend.geodata.reading.preview import preview
from rastermend.geodata.reading.series import SeriesRequest
from support import UTM

COARSE = (UTM[0], 2000, 0, UTM[3], 0, -2000)


def safe(folder, day, baseline, offset=None):
    """Red 0.05 and near infrared 0.35, with cloud in the north-west. An `offset` is written to an MTD file."""
    root = folder / f"S2A_MSIL2A_{day}T100031_N{baseline}_R122_T33TWL_{day}T161500.SAFE"
    shift = -offset if offset is not None else 1000 * ("0400" <= baseline < "9999")

    def write(name, size, values, **options):
        tiff(root / f"GRANULE/g/IMG_DATA/R{size}m/T33TWL_{day}T100031_{name}_{size}m.tif", values, **options)

    write("B04", 10, np.full((4, 4), 500 + shift, "u2"))
    write("B08", 10, np.full((4, 4), 3500 + shift, "u2"))
    write("B04", 20, np.full((2, 2), 900 + shift, "u2"), transform=COARSE)
    write("SCL", 20, np.array([[9, 4], [4, 7]], "u1"), transform=COARSE)
    tags = "".join(f'<BOA_ADD_OFFSET band_id="{band}">{offset}</BOA_ADD_OFFSET>' for band in range(13))
    (root / "MTD_MSIL2A.xml").write_text(tags if offset is not None else "<none/>")


@pytest.fixture
def sentinel(tmp_path):
    safe(tmp_path, "20210601", "0500")
    safe(tmp_path, "20210611", "0300")
    safe(tmp_path, "20230601", "9999", offset=-900)
    return tmp_path


@pytest.fixture
def landsat(tmp_path):
    for scene, bands in (
        ("LC08_L2SP_190028_20230602_20230611_02_T1", ("SR_B4", "SR_B5", "ST_B10")),
        ("LE07_L2SP_190028_20230610_20230619_02_T1", ("SR_B3", "SR_B4", "ST_B6")),
    ):
        for band, value in zip(bands, (10000, 20000, 44000)):
            tiff(tmp_path / f"{scene}_{band}.TIF", np.full((1, 1), value, "u2"))
    return tmp_path


def test_an_old_scene_from_a_users_own_sen2cor_has_no_offset(tmp_path):
    safe(tmp_path, "20190601", "9999")
    same(read(tmp_path, variable="nir").images[0, 3], [0.35] * 4)


def test_a_folder_a_list_and_a_wildcard_give_one_masked_ndvi_whatever_the_baseline(sentinel):
    expected = np.full((3, 4, 4), 0.75)
    expected[:, :2, :2] = NAN
    for sources in ([sentinel], [p for p in sentinel.rglob("*") if p.is_file()], [sentinel / "**/*.tif"]):
        found = read(*sources, variable="ndvi")
        same(found.images, expected)
    assert (found.series.quantity, found.series.description.bounds) == (Quantity.VEGETATION, (-1, 1))
    assert found.marginal.sum() == found.marginal[:, 2:, 2:].sum() == 12


@pytest.mark.parametrize(
    ("settings", "expected", "warned"),
    [
        ({"product": 1}, [0.05] * 3, False),
        ({"product": 0}, [500] * 3, True),
        ({"product": 2}, [1500, 500, 1400], False),
        ({"product": 0, "scale": 1e-4}, [0.05] * 3, True),
        ({"product": 1, "scale": 0.01}, [5] * 3, False),
        ({"product": 1, "offset": 0}, [0.15, 0.05, 0.14], False),
    ],
)
def test_the_offset_is_mended_unless_product_is_off_and_settings_win(sentinel, settings, expected, warned):
    found = read(sentinel, variable="B04", **settings)
    same(found.images[:, 3, 3], expected)
    assert np.isnan(found.images[0, 0, 0]) == (settings["product"] == 1)
    assert ("PRODUCT=1" in found.warnings) == warned
    assert (found.series.quantity is Quantity.REFLECTANCE) == (max(expected) < 1)


def test_quality_settings_win_and_the_buffer_grows_what_they_reject(sentinel):
    def kept(**settings):
        return np.isfinite(read(sentinel, variable="red", **settings).images[0])

    assert kept(quality_rule=5, quality_keep="7").sum() == 4
    assert kept(quality_variable="SCL", quality_rule=7, quality_keep="bit 0 = 1").sum() == 8
    assert (kept(quality_buffer=1) == (np.maximum(*np.indices((4, 4))) == 3)).all()


def test_channels_keep_the_names_asked_for_and_know_their_common_ones(sentinel):
    assert read(sentinel).channels == ("red", "nir")
    series = read(sentinel, variable="B08,B04").series
    assert (series.channels, series.common_names) == (("B08", "B04"), ("nir", "red"))
    found = read(sentinel, variable="B04,NDVI,nir", valid_min=0.1, allow_empty=True)
    same(found.values[0, :, 3, 3], [NAN, 0.75, 0.35])
    with pytest.raises(InputError, match="'EVI' needs blue"):
        read(sentinel, variable="EVI")


def test_first_and_last_date_take_whole_days_months_and_years(sentinel):
    def days(**span):
        return [label[:10] for label in read(sentinel, **span).labels]

    assert days(first_date="2021-06-02") == ["2021-06-11", "2023-06-01"]
    assert days(last_date="2021-06-11") == days(last_date="2021-06") == days(last_date="2021") == days()[:2]
    for span, cause in (
        ({"first_date": "2024"}, "No date of INPUT"),
        ({"first_date": "2023", "last_date": "2022"}, "swap"),
        ({"last_date": "01/02/2023"}, "LAST_DATE is not a plain date"),
    ):
        with pytest.raises(InputError, match=cause):
            read(sentinel, **span)


def test_a_preview_reads_no_pixel_and_offers_choices_even_when_refused(sentinel, monkeypatch):
    monkeypatch.delattr(OpenRasters, "stored")
    found = preview(SeriesRequest([str(sentinel)], product=1))
    assert (found.products, found.indices) == (("Sentinel-2 L2A",), ("NDVI", "EVI2", "SAVI"))
    assert (len(found.timeline), found.grid.width, found.size_bytes) == (3, 4, 4 * 3 * 2 * 16)
    refused = preview(SeriesRequest([str(sentinel)], variable="soil"))
    assert "soil" in refused.refusal
    assert {"red", "B08", "SCL"} <= set(refused.variables)


def test_mixed_sensors_are_matched_by_common_name_and_never_by_number(landsat):
    same(read(landsat, variable="red,nir").values[..., 0, 0], [[0.075, 0.35]] * 2)
    assert len(read(landsat, variable="lst").labels) == len(read(landsat, variable="ST_B10").labels) == 2
    with pytest.raises(InputError, match=r"means red in LC08.* but nir in LE07"):
        read(landsat, variable="SR_B4")


def test_the_zeros_of_an_earth_engine_export_are_gaps(tmp_path):
    names = ["1_LC08_190028_20230602_SR_B5", "1_LC08_190028_20230602_SR_B4"]
    names += ["2_LE07_190028_20230610_SR_B4", "2_LE07_190028_20230610_SR_B3"]
    path = tiff(tmp_path / "export.tif", np.tile(np.array([[[20000, 0]], [[10000, 0]]], "u2"), (2, 1, 1)), names)
    same(read(path, product=1).values[:, :, 0], [[[0.075, NAN], [0.35, NAN]]] * 2)
    one = tiff(tmp_path / "one.tif", np.array([[[20000, 0]]] * 2, "u2"), [names[0], names[0].replace("0602", "0618")])
    same(read(one, scale=2.75e-5, offset=-0.2).images[:, 0], [[0.35, NAN]] * 2)


@pytest.mark.parametrize("values", [[0, 15000], [0, 300.5], [0, 300]])
def test_floating_point_files_are_scaled_only_if_they_hold_counts(tmp_path, values):
    bands = np.float32([[[0, 0]], [values]])
    found = read(tiff(tmp_path / "a.tif", bands, ["2023_06_02_LST_Day_1km", "2023_06_10_LST_Day_1km"]), product=1)
    assert found.images[1, 0] == pytest.approx([NAN, 300], abs=0.5, nan_ok=True)
    assert found.series.units == "K"


@pytest.mark.parametrize("product", [0, 1, 2])
def test_the_lst_rule_knows_which_way_a_product_counts_accuracy(tmp_path, product):
    for name, expected in (("MOD21A2", [False, True, True, True]), ("MOD11A2", [True, True, False, False])):
        tiff(tmp_path / name / f"{name}.A2023153_LST_Day.tif", np.full((1, 4), 15000, "u2"))
        tiff(tmp_path / name / f"{name}.A2023153_QC_Day.tif", np.array([[1, 65, 129, 193]], "u1"))
        found = read(tmp_path / name, variable="LST", quality_variable="QC", quality_rule=1, product=product)
        assert np.isfinite(found.images[0, 0]).tolist() == expected


def test_the_error_of_a_variable_is_not_averaged_into_it(tmp_path):
    for name, value in (("LST", 300), ("LST_err", 2)):
        tiff(tmp_path / f"site_20230602_{name}.tif", np.full((1, 1), value, "f4"))
    same(read(tmp_path, variable="LST").images, [[[300]]])


def swath(folder, day, west):
    """Values that are 100 x their longitude, on a swath that is turned by 20 degrees."""
    rows, cols = np.indices((20, 30)) * 0.01
    lon, lat = west + 0.94 * cols + 0.34 * rows, 0.34 * cols - 0.94 * rows
    variables = {
        "lon": ("a b", (lon + 180) % 360 - 180, {"units": "degrees_east"}),
        "lat": ("a b", lat, {"units": "degrees_north"}),
        "t": ("a b", 100 * lon, {"coordinates": "lon lat"}),
    }
    return netcdf(folder / f"pass_{day}.nc", variables)


@pytest.mark.parametrize("west", [10, 179.8])
def test_swaths_of_different_ground_are_placed_by_their_coordinates(tmp_path, west):
    found = read(swath(tmp_path, "20230601", west), swath(tmp_path, "20230602", west + 0.1), variable="t")
    lon, _ = found.grid.map_coordinates(*np.indices(found.images.shape[1:]))
    assert np.nanmax(np.abs(found.images - 100 * (lon % 360))) < 0.9
    assert np.isfinite(found.images).sum(axis=(1, 2)) == pytest.approx([600, 600], rel=0.15)
    assert found.grid.width < 50


def test_images_that_share_their_coordinates_stay_as_they_are(tmp_path):
    found = read(swath(tmp_path, "20230601", 10), swath(tmp_path, "20230602", 10), variable="t", product=1)
    assert found.images.shape == (2, 20, 30)


def test_an_unknown_product_reads_the_same_under_every_setting(tmp_path):
    path = tiff(tmp_path / "a_2020-01-01.tif", ramp(2), ["red", "nir"])
    for product in range(3):
        found = read(path, product=product)
        same(found.values[0], ramp(2))
        assert "Product" not in found.log
    same(read(path, variable="NDVI").images[0], 20 / ramp(2).sum(axis=0))
    assert "set SCALE" in read(path, variable="SAVI", allow_empty=True).warnings


@pytest.mark.parametrize(("darkest", "warned"), [(1200, True), (300, False)])
def test_a_cube_with_no_metadata_that_may_keep_the_offset_draws_a_warning(tmp_path, darkest, warned):
    bands = (darkest + 10 * ramp(2, dtype="u2")).astype("u2")
    path = tiff(tmp_path / "cube_2023-06-01.tif", bands, ["B04", "B08"], nodata=0)
    assert ("OFFSET=-0.1" in read(path, variable="NDVI").warnings) == warned
