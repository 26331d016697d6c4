"""`download` against a made-up catalogue: the folder must read back as the values that went into the images."""

import itertools
import json
from functools import partial

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from stac_support import CORNER, EXTENT, NIR, SIDE, Catalogue, image_bytes, outline

from rastermend.geodata.alignment import transform_points, wkt_of
from rastermend.geodata.reading.series import SeriesRequest, open_series


@pytest.fixture
def server():
    with Catalogue() as server:
        yield server


@pytest.fixture
def download(run, server, tmp_path):
    return partial(run, "download", **server.request(), OUTPUT_FOLDER=tmp_path / "scenes")


def read(result, variable=""):
    """With no setting, by day."""
    with open_series(SeriesRequest([result["OUTPUT_FOLDER"]], variable=variable)) as series:
        return {label[:10]: image for label, image in zip(series.timeline.labels, series.read(series.grid.whole)[:, 0])}


def means(result, variable=""):
    return {day: round(float(np.nanmean(image)), 4) for day, image in read(result, variable).items()}


def test_an_index_needs_only_its_bands_and_comes_masked_on_the_scenes_grid(server, download, run):
    cloud = np.where(np.arange(SIDE // 2)[:, None] < 60, 9, 4)
    for day, classes in (("2023-06-01", 4), ("2023-06-06", cloud), ("2023-06-11", 9)):
        server.sentinel(day, classes=classes)
    result = download(VARIABLE="NDVI")
    assert (result["DATES"], result["FAILED"], run.warnings) == (2, 0, [])
    images = read(result, "NDVI")
    assert images["2023-06-01"] == pytest.approx(np.full((40, 40), (NIR - 0.1) / (NIR + 0.1)))
    assert np.isnan(images["2023-06-06"]).sum(axis=1).tolist() == [40] * 20 + [0] * 20
    assert (server.requests_for("B02"), server.requests_for("/2/B")) == ([], [])
    with open(f"{result['OUTPUT_FOLDER']}/download.json") as file:
        assert json.load(file)["sources"] == {server.url: {"sentinel-2-l2a": "CC-BY-4.0"}}


def test_the_offset_is_decided_scene_by_scene(server, download, run):
    flag = "earthsearch:boa_offset_applied"
    ways = [
        {"baseline": "03.01", "shifted": False},
        {"baseline": "05.00"},
        {"stated": -0.1},
        {"stated": 0, "shifted": False},
        {"stated": -0.1, "shifted": False, flag: True},
        {"stated": -0.1, "shifted": False, flag: False},
        {"stated": -0.1, "baseline": "02.14", "shifted": False, flag: False},
        {"baseline": "", "shifted": False},
    ]
    for day, way in enumerate(ways, 10):
        server.sentinel(f"2020-03-{day}", 0.15, **way)
    assert (list(means(download()).values()), run.warnings) == ([0.15] * len(ways), [])
    server.sentinel("2020-03-25", 0.15, stated=-0.1, **{flag: False})
    assert means(download())["2020-03-25"] == 0.15
    assert "no dark pixel" in run.warnings[0]


def test_a_reprocessed_scene_replaces_the_older_also_in_the_folder_and_halves_are_joined(server, download):
    server.sentinel("2021-06-01", 0.3, baseline="03.00", shifted=False)
    assert means(download(VARIABLE="red,blue"), "red") == {"2021-06-01": 0.3}
    north = np.where(np.arange(SIDE // 2)[:, None] < 60, 4, 0)
    server.sentinel("2021-06-01", 0.2, version=1)
    server.sentinel("2021-06-06", 0.2, classes=north)
    server.sentinel("2021-06-06", 0.25, classes=4 - north, baseline="03.00", shifted=False, version=1, hour="10:01")
    server.asked.clear()
    images = read(download())
    assert images["2021-06-01"] == pytest.approx(0.2) and not server.requests_for("/0/")
    assert images["2021-06-06"][:, 0] == pytest.approx([0.2] * 20 + [0.25] * 20)


def test_tiles_of_one_pass_become_one_date_and_a_needless_one_is_not_fetched(server, download, tmp_path):
    server.sentinel("2023-06-01", 0.1)
    server.sentinel("2023-06-01", 0.2, tile="33TXK", corner=(CORNER[0] + 1800, CORNER[1]), hour="10:02")
    (image,) = read(download(EXTENT="501600,502200,4999000,4999200 [EPSG:32633]")).values()
    assert image.shape == (20, 60) and image[0, [0, -1]] == pytest.approx([0.1, 0.2])
    server.asked.clear()
    download(EXTENT="501820,501900,4999000,4999200 [EPSG:32633]", OUTPUT_FOLDER=tmp_path / "overlap")
    assert server.requests_for("/0/") and not server.requests_for("/1/")


@pytest.mark.parametrize(("meridian", "zones"), [(18, (32633, 32634)), (180, (32760, 32701))])
def test_an_area_across_two_zones_or_180_degrees(server, download, meridian, zones):
    latitude = 45.0 if meridian == 18 else -17.0
    for zone, red, reach in zip(zones, (0.1, 0.2), (1700, 200)):
        x, y = transform_points(
            np.array([float(meridian)]), np.array([latitude]), wkt_of("EPSG:4326"), wkt_of(f"EPSG:{zone}")
        )
        corner = round(x[0] - reach, -2), round(y[0] + 1000, -2)
        server.sentinel("2023-06-01", red, tile=f"{zone % 100}TXK", corner=corner, crs=f"EPSG:{zone}")
    (image,) = read(
        download(EXTENT=f"{meridian - 0.008},{meridian + 0.008},{latitude - 0.002},{latitude + 0.002}")
    ).values()
    row = image[len(image) // 2]
    assert len(row) < 220 and row[[15, -15]] == pytest.approx([0.1, 0.2], abs=1e-4) and np.isfinite(row[15:-15]).all()
    boxes = [json.loads(request.body)["bbox"] for request in server.requests_for("search")]
    assert all(-180 <= west < east <= 180 and east - west < 1 for west, _, east, _ in boxes)


def test_filters_hold_though_the_server_ignores_them(server, download):
    for day, cloud in (("2023-05-31", 0), ("2023-06-01", 5), ("2023-06-02", 50), ("2023-06-30", 0), ("2023-07-01", 0)):
        server.sentinel(day, **{"eo:cloud_cover": cloud})
    server.sentinel("2023-06-10", corner=(600000, 5000000))
    server.sentinel("2023-06-11")["collection"] = "sentinel-2-l1c"
    result = download(FIRST_DATE="2023-06", LAST_DATE="2023-06", MAX_CLOUD=10)
    assert list(read(result)) == ["2023-06-01", "2023-06-30"]
    assert {request.path[1] for request in server.requests_for(".tif")} == {"1", "3"}


def test_landsat_by_common_names_of_two_sensors(server, download, run):
    def flat(value):
        return image_bytes(np.full((64, 64), value, np.uint16), 30)

    for name, day, quality in (("LE07", "20200601", 5440), ("LC08", "20200609", 21824), ("LC08", "20200625", 22280)):
        files = {
            "red": ("red.tif", flat(10909)),
            "nir08": ("nir08.tif", flat(21818)),
            "qa_pixel": ("q.tif", flat(quality)),
        }
        files |= {"lwir11": ("t.tif", flat(44177))} if name == "LC08" else {}
        server.add(f"{name}_L2SP_190028_{day}_02_T1", f"{day}T09:50:00Z", files, collection="landsat-c2-l2")
    ndvi = means(download(COLLECTION="landsat-c2-l2", VARIABLE="NDVI"), "NDVI")
    assert ndvi == {"2020-06-01": pytest.approx(0.6, abs=0.02), "2020-06-09": 0.6}
    assert means(download(COLLECTION="landsat-c2-l2", VARIABLE="lst"), "lst") == {
        "2020-06-09": pytest.approx(300, abs=0.01)
    }
    assert "1 of 3 dates are left out" in run.warnings[0]


def test_hls_takes_each_sensors_own_near_infrared(server, download):
    def flat(value, kind=np.int16):
        return image_bytes(np.full((64, 64), value, kind), 30)

    for sensor, day, stored in (
        ("L30", 152, {"B04": 1000, "B05": 4000}),
        ("S30", 155, {"B04": 1000, "B05": 1500, "B8A": 4000}),
    ):
        files = {key: (f"{key}.tif", flat(value)) for key, value in stored.items()} | {
            "Fmask": ("Fmask.tif", flat(64, np.uint8))
        }
        name = f"HLS.{sensor}.T33TWK.2023{day}T100000.v2.0"
        server.add(name, f"2023-06-0{day - 151}T10:00:00Z", files, collection=f"hls2-{sensor.lower()}")
    assert means(download(COLLECTION="hls2-s30, hls2-l30", VARIABLE="NDVI"), "NDVI") == {
        "2023-06-01": 0.6,
        "2023-06-04": 0.6,
    }


def test_modis_is_one_satellites_with_its_fill_and_its_period(server, download, tmp_path):
    sinusoidal = "+proj=sinu +R=6371007.181 +units=m"
    x, y = transform_points(np.array([495000.0]), np.array([5005000.0]), wkt_of("EPSG:32633"), wkt_of(sinusoidal))
    for satellite, day, start, kelvin in (("MOD", 153, "02", 300), ("MYD", 153, "02", 305), ("MOD", 161, "10", 0)):
        layers = {
            "LST_Day_1km": np.uint16(50 * kelvin),
            "QC_Day": np.uint8(0 if kelvin else 2),
            "LST_Night_1km": np.uint16(14000),
        }
        layers["QC_Night"] = np.uint8(0)
        files = {
            k: (f"{k}.tif", image_bytes(np.full((20, 20), v), 926, (x[0], y[0]), sinusoidal)) for k, v in layers.items()
        }
        name = f"{satellite}11A2.A2023{day}.h19v04.061.2023170000000"
        server.add(name, None, files, collection="modis-11A2-061", start_datetime=f"2023-06-{start}T00:00:00Z")
    assert means(download(COLLECTION="modis-11A2-061", VARIABLE="")) == {"2023-06-02": 300}
    both = download(COLLECTION="modis-11A2-061", VARIABLE="lst,lst_night")
    assert means(both, "lst_night") == {"2023-06-02": 280, "2023-06-10": 280}
    aqua = download(COLLECTION="modis-11A2-061/aqua", VARIABLE="lst", OUTPUT_FOLDER=tmp_path / "aqua")
    assert means(aqua) == {"2023-06-02": 305}


def test_a_collection_that_no_product_knows_is_read_by_its_own_word(server, download):
    for day, value in ((1, 20), (2, 30)):
        files = {"rain": ("r.tif", image_bytes(np.full((SIDE, SIDE), value, np.int16)))}
        server.add(
            f"x{day}", f"2023-06-0{day} 00:00:00+00:00", files, collection="rain", scaling={"rain": {"scale": 0.1}}
        )
    assert means(download(COLLECTION="rain", VARIABLE="")) == {"2023-06-01": 2, "2023-06-02": 3}


def test_frames_of_radar_are_joined_and_keep_the_names_of_their_channels(server, download):
    for day, frame in itertools.product((1, 13), (0, 1)):
        corner = CORNER[0], CORNER[1] - 1200 * frame + 10 * day
        images = {key: np.full((130, SIDE), level, np.float32) for key, level in (("vv", 0.2), ("vh", 0.04))}
        files = {key: (f"{key}.tiff", image_bytes(image, corner=corner)) for key, image in images.items()}
        server.add(f"S1A_{day}_{frame}", f"2023-06-{day:02}T04:42:{frame}0Z", files, outline(corner, 1300), "radar")
    folder = download(COLLECTION="radar", VARIABLE="vv,vh")["OUTPUT_FOLDER"]
    with open_series(SeriesRequest([folder], variable="vv,vh")) as series:
        assert (series.name, series.channels) == ("radar", ("vv", "vh"))
        assert series.read(series.grid.whole).mean(axis=(2, 3)) == pytest.approx(np.array([[0.2, 0.04]] * 2))
    with pytest.raises(QgsProcessingException, match="several variables; give VARIABLE one of vv, vh"):
        download(COLLECTION="radar", VARIABLE="")


@pytest.mark.parametrize(
    ("driver", "options"),
    [
        ("COG", ["BLOCKSIZE=128", "COMPRESS=NONE"]),
        ("COG", ["BLOCKSIZE=128", "BIGTIFF=YES"]),
        ("GTiff", ["COMPRESS=LZW", "ENDIANNESS=BIG"]),
        ("GTiff", ["TILED=YES", "BLOCKXSIZE=16", "BLOCKYSIZE=16"]),
        ("GTiff", ["BLOCKYSIZE=600", "COMPRESS=DEFLATE"]),
        ("GTiff", ["BLOCKYSIZE=600"]),
        ("JP2OpenJPEG", ["REVERSIBLE=YES", "QUALITY=100"]),
    ],
)
@pytest.mark.parametrize("ranges", [True, False])
def test_every_layout_of_a_file_gives_the_very_pixels(server, download, driver, options, ranges):
    if not gdal.GetDriverByName(driver):
        pytest.skip(f"needs GDAL's {driver} driver")
    values = np.random.default_rng(0).integers(1, 5000, (600, 600), np.uint16)
    file = "a.jp2" if "JP2" in driver else "a.tif", image_bytes(values, driver=driver, options=options)
    server.add("x", "2023-06-01T00:00:00Z", {"data": file}, collection="other")
    server.meddle = lambda request: None if ranges or "/0/" not in request.path else (200, file[1], {})
    np.testing.assert_array_equal(
        read(download(COLLECTION="other", VARIABLE=""))["2023-06-01"], values[100:140, 100:140]
    )
    if driver == "COG" and ranges:
        asked = server.requests_for("/0/")
        assert len(asked) <= 3 and sum(each.sent for each in asked) < len(file[1]) / 5


def test_a_file_whose_tags_lie_at_its_end(server, download, tmp_path):
    values = np.random.default_rng(0).integers(1, 5000, (400, 400), np.uint16)
    (tmp_path / "a.tif").write_bytes(image_bytes(values, driver="GTiff", options=["TILED=YES"]))
    gdal.Open(str(tmp_path / "a.tif"), gdal.GA_Update).SetMetadataItem("note", "moves the directory " * 50)
    content = (tmp_path / "a.tif").read_bytes()
    assert int.from_bytes(content[4:8], "little") > 300_000
    server.add("x", "2023-06-01T00:00:00Z", {"data": ("a.tif", content)}, collection="other")
    np.testing.assert_array_equal(
        read(download(COLLECTION="other", VARIABLE=""))["2023-06-01"], values[100:140, 100:140]
    )


def test_polygons_decide_what_is_overcast(server, download, tmp_path):
    field = outline((501000, 4999000), 400)
    del field["coordinates"][0][2]
    (tmp_path / "field.geojson").write_text(json.dumps(field))
    rows, cols = np.indices((SIDE // 2, SIDE // 2))
    server.sentinel("2023-06-01")
    server.sentinel("2023-06-06", classes=np.where(rows + cols > 130, 4, 9))
    assert list(read(download(EXTENT=None, AREA=tmp_path / "field.geojson"))) == ["2023-06-01"]


def test_a_rerun_fetches_only_new_dates_new_bands_and_lost_files(server, download, tmp_path):
    server.sentinel("2023-06-01")
    server.sentinel("2023-06-06", classes=9)
    download()
    server.sentinel("2023-06-11")
    next((tmp_path / "scenes").glob("*_B04.tif")).unlink()
    server.asked.clear()
    assert download(VARIABLE="NDVI")["DATES"] == 2
    fetched = {request.path for request in server.requests_for(".tif")}
    assert fetched == {"/0/B04.tif", "/0/B08.tif", "/2/SCL.tif", "/2/B04.tif", "/2/B08.tif"}
    with pytest.raises(QgsProcessingException, match=r"another area.*OUTPUT_FOLDER"):
        download(EXTENT=EXTENT.replace("501000", "500900"))


def test_a_saved_search_is_a_catalogue_and_no_input(server, download, run, tmp_path):
    server.sentinel("2023-06-01")
    server.sentinel("2023-06-06")
    (saved := tmp_path / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": server.items}))
    with pytest.raises(QgsProcessingException, match=r"items\.json is a saved STAC search.*'download'"):
        run("stack", INPUT=saved, OUTPUT=tmp_path / "out.tif")
    assert server.asked == []
    assert download(CATALOG=saved, COLLECTION="")["DATES"] == 2


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"FIRST_DATE": "2019", "LAST_DATE": "2019"}, "no scene of sentinel-2-l2a for the area from 2019 to 2019"),
        ({"COLLECTION": "sentinel2"}, "no collection 'sentinel2'; give COLLECTION one of sentinel-2-l2a"),
        ({"COLLECTION": ""}, "needs a collection"),
        ({"VARIABLE": "NBR"}, "has no 'NBR'; give VARIABLE"),
        ({"EXTENT": None}, "give it EXTENT or AREA"),
        ({"EXTENT": EXTENT.partition(" ")[0]}, "EXTENT is not in degrees"),
        ({"CATALOG": "nowhere"}, "is no catalogue"),
        ({"CATALOG": __file__}, "no list of STAC items"),
        ({"OUTPUT_FOLDER": __file__}, "is a file"),
        ({"AUTHCFG": "abc1234"}, "no saved login"),
        ({"FIRST_DATE": "2023-06-05"}, "All 1 dates are cloud"),
    ],
)
def test_what_cannot_be_done_is_said_in_one_sentence(server, download, tmp_path, parameters, words):
    server.sentinel("2023-06-01")
    server.sentinel("2023-06-06", classes=9)
    with pytest.raises(QgsProcessingException, match=words) as refusal:
        download(**parameters)
    assert "Traceback" not in str(refusal.value) and not list(tmp_path.rglob("*.tif"))
