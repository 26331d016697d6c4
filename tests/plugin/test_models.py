"""The shipped models, through the real qgis_process."""

import csv
import json

import numpy as np
import pytest
from analysis_support import green
from desktop_support import run_and_load, script
from qgis.core import QgsProcessingModelAlgorithm, QgsProject
from stac_support import EXTENT, NIR, Catalogue

from support import ROOT, clouded, every, landscape, read_raster, rmse, write_raster

MODELS = ROOT / "models"
RELEASED = json.loads((ROOT / "tests/algorithms/released/0.1.0.json").read_text())


@pytest.fixture(scope="module")
def qgis():
    with script("qgis_profile").Profile() as profile:
        yield profile


@pytest.fixture
def sample(run, tmp_path):
    return run("sample", WIDTH=32, HEIGHT=32, YEARS=1, STEP=16, STATION_COUNT=12, OUTPUT_FOLDER=tmp_path / "sample")


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.model3")), ids=lambda path: path.stem)
def test_a_model_is_valid_and_keeps_to_the_algorithms_defaults(qgis_app, path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(path))
    assert model.validate() == (True, [])
    for step in model.childAlgorithms().values():
        for name, (source,) in step.parameterSources().items():
            parameter = step.algorithm().parameterDefinition(name)
            assert parameter, name
            if isinstance(source.staticValue(), (int, float)) and name not in ("MODE", "PRODUCT"):
                assert source.staticValue() == parameter.defaultValueForGui(), name


def test_raw_modis_with_quality_layers_and_stations_becomes_a_clean_series(qgis, sample, tmp_path):
    from osgeo import gdal

    truth, labels = read_raster(sample["TRUTH"])
    transform = gdal.Open(sample["TRUTH"]).GetGeoTransform()
    cloud, haze = (np.isnan(clouded(truth[:, None], 0.15, seed)[:, 0]) for seed in (1, 2))
    stored = np.where(cloud, 0, np.rint((truth - 15 * haze) / 0.02)).astype(np.uint16)
    quality = np.select([cloud, haze], [2, 0b11000001], 0).astype(np.uint8)
    (folder := tmp_path / "download").mkdir()
    for date in range(len(labels)):
        for layer, images in (("LST_Day_1km", stored), ("QC_Day", quality)):
            name = f"MOD11A2.061_{layer}_doy2020{16 * date + 1:03}_aid0001.tif"
            write_raster(folder / name, images[date : date + 1], transform=transform)

    outputs = {"repair:OUTPUT": tmp_path / "clean.tif", "repair:FLAGS": tmp_path / "flags.tif"}
    ground = {"STATIONS": sample["STATIONS"], "STATION_FIELDS": "air_temperature", "ELEVATION": sample["ELEVATION"]}
    result = qgis.run(MODELS / "modis_to_clean_series.model3", INPUT=folder, SCALE=0.02, NODATA=0, **ground, **outputs)
    assert result.status == 0, result.log
    assert "air_temperature at 12 places" in result.log
    clean, dates = read_raster(tmp_path / "clean.tif")
    assert dates == labels
    assert ((read_raster(tmp_path / "flags.tif")[0] == 1) == (cloud | haze)).all()
    # The rejected values were 15 K too cold.
    assert rmse(clean[cloud | haze], truth[cloud | haze]) < 2


def test_simulate_reconstruct_score_with_a_temporary_output_and_json(qgis, sample, tmp_path):
    outputs = {"repair:OUTPUT": "TEMPORARY_OUTPUT", "score:TABLE": tmp_path / "scores.csv"}
    result = qgis.run(MODELS / "simulate_reconstruct_score.model3", "--json", INPUT=sample["TRUTH"], **outputs)
    assert result.status == 0, result.log
    assert result.json()["results"]["repair:OUTPUT"].endswith("OUTPUT.tif")
    with open(result.json()["results"]["score:TABLE"], encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [int(row["count"]) for row in rows] == pytest.approx([0.2 * 32 * 32] * 23, abs=1)
    assert 0.1 < np.mean([float(row["rmse"]) for row in rows]) < 2
    assert 0.8 < np.mean([float(row["coverage"]) for row in rows]) <= 1


def test_the_modis_models_result_is_named_after_its_variable(qgis_app, tmp_path):
    values, timeline = landscape(dates=4, height=12, width=12)
    for label, image in zip(timeline.labels, clouded(values, 0.1)):
        day = np.datetime64(label).item().strftime("%Y%j")
        write_raster(tmp_path / f"MOD11A2.006_LST_Day_1km_doy{day}_aid0001.tif", image)
        write_raster(tmp_path / f"MOD11A2.006_QC_Day_doy{day}_aid0001.tif", np.zeros(image.shape, np.uint8))
    write_raster(tmp_path / "MOD13A2.006__1_km_16_days_NDVI_doy2020001_aid0001.tif", values[0])
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(MODELS / "modis_to_clean_series.model3"))
    try:
        (name,) = run_and_load(model, INPUT=tmp_path, **{"repair:OUTPUT": "TEMPORARY_OUTPUT"})
    finally:
        QgsProject.instance().clear()
    assert name == "MOD11A2_006_LST_Day_1km tpswc"


def test_a_sentinel_2_download_becomes_a_map_of_the_seasons_start(qgis, tmp_path):
    timeline, rng = every(15, 24, "2020-01-05"), np.random.default_rng(0)
    starts = np.tile(110 + 2.0 * np.arange(12), (12, 1))
    ndvi = 0.2 + green(timeline, starts, 270) + rng.normal(0, 0.01, (24, 12, 12))
    cloud = np.isnan(clouded(ndvi[:, None], 0.1, width=2)[:, 0])
    bands = {"B04": 0.2 * (1 - ndvi), "B08": 0.2 * (1 + ndvi)}
    layers = {name: np.rint(1000 + 1e4 * np.where(cloud, 0.6, band)).astype(np.uint16) for name, band in bands.items()}
    layers["SCL"] = np.where(cloud, 9, 4).astype(np.uint8)
    for date, label in enumerate(timeline.labels):
        (scene := tmp_path / "download" / f"S2A_T33TWL_{label.replace('-', '')}T100031_L2A").mkdir(parents=True)
        for name, images in layers.items():
            write_raster(scene / f"{name}.tif", images[date : date + 1], transform=(5e5, 10, 0, 5e6, 0, -10))

    outputs = {"seasons:OUTPUT": tmp_path / "seasons.tif", "seasons:UNCERTAINTY": tmp_path / "sd.tif"}
    result = qgis.run(MODELS / "sentinel2_to_season_start.model3", INPUT=tmp_path / "download", **outputs)
    assert result.status == 0, result.log
    found, labels = read_raster(tmp_path / "seasons.tif")
    assert labels[0] == "2020 1 start"
    assert np.median(np.abs(found[0] - starts)) < 2
    assert 0 < read_raster(tmp_path / "sd.tif")[0][0].max() < 15


@pytest.mark.parametrize("key", RELEASED)
def test_a_model_that_sets_only_released_parameters_is_valid(qgis_app, key):
    algorithm = qgis_app.processingRegistry().algorithmById(f"rastermend:{key}")
    added = [p for p in algorithm.parameterDefinitions() if p.name() not in RELEASED[key]["parameters"].split()]
    assert [p.name() for p in added if not p.flags() & type(p).Flag.FlagOptional] == []


def test_a_catalogue_becomes_a_clean_series_of_ndvi(qgis, tmp_path):
    with Catalogue() as server:
        for day in range(1, 9):
            server.sentinel(f"2024-06-{3 * day:02}", classes=np.where(np.arange(96) // 3 == 16 + day, 9, 4))
        given = {"CATALOG": server.url, "EXTENT": EXTENT, "FIRST_DATE": "2024", "LAST_DATE": "2024"}
        outputs = {"download:OUTPUT_FOLDER": tmp_path / "scenes", "repair:OUTPUT": tmp_path / "ndvi.tif"}
        result = qgis.run(MODELS / "catalogue_to_clean_ndvi.model3", **given, **outputs)
    assert result.status == 0, result.log
    assert read_raster(tmp_path / "ndvi.tif")[0] == pytest.approx(
        np.full((8, 40, 40), (NIR - 0.1) / (NIR + 0.1)), abs=1e-3
    )
