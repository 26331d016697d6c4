"""`stack`, `split` and the input parameters, in real QGIS."""

import datetime
import os
import re

import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)
from raster_files import NAN, coordinates, netcdf, ramp, read, same, tiff

from support import UTM, read_raster, shared

DAYS = ["2020-01-01", "2020-01-09", "2020-01-17"]
X, Y = UTM[0], UTM[3]


@pytest.fixture
def files(tmp_path):
    return [tiff(tmp_path / "in put" / f"lst_{day}.tif", image) for day, image in zip(DAYS, ramp(3))]


@pytest.fixture
def project(qgis_app):
    yield QgsProject.instance()
    QgsProject.instance().clear()


def test_every_way_to_name_the_input(run, tmp_path, files):
    folder = tmp_path / "in put"
    for value in (files[::-1], folder, folder / "lst_*.tif", ";".join(files)):
        values, labels = read_raster(run("stack", INPUT=value, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"])
        same(values, ramp(3))
        assert labels == DAYS
    assert sorted(map(str, folder.iterdir())) == files


def test_project_layers_by_object_id_and_name(run, tmp_path, files, project):
    layers = [QgsRasterLayer(path, f"layer {number}") for number, path in enumerate(files)]
    project.addMapLayers(layers)
    run("stack", INPUT=[layers[0], layers[1].id(), "layer 2"], OUTPUT=tmp_path / "out.tif")
    same(read_raster(tmp_path / "out.tif")[0], ramp(3))


def test_netcdf_with_every_setting(run, tmp_path):
    variables = {"LST": ("time lat lon", ramp(3), {}), "QC": ("time lat lon", ramp(3, dtype=np.int16) % 7, {})}
    path = netcdf(tmp_path / "a.nc", {**coordinates(), **variables})
    settings = {"SCALE": 2, "OFFSET": -1, "NODATA": 9, "VALID_MIN": 3, "VALID_MAX": 100, "DATES": "2011-01-01/P1M"}
    settings |= {"QUALITY_VARIABLE": "QC", "QUALITY_RULE": 5, "QUALITY_KEEP": "1-6"}
    kept = (ramp(3) % 7 > 0) & (ramp(3) != 9) & (ramp(3) >= 2) & (ramp(3) <= 50)
    for source in ({"INPUT": [path], "VARIABLE": "lst"}, {"INPUT": f'NETCDF:"{path}":LST'}):
        values, labels = read_raster(run("stack", **source, **settings, OUTPUT=tmp_path / "out.tif")["OUTPUT"])
        same(values, np.where(kept, 2 * ramp(3) - 1, NAN))
        assert labels == ["2011-01-01", "2011-02-01", "2011-03-01"]
    assert sorted(os.listdir(tmp_path)) == ["a.nc", "out.tif"]


def test_area_and_extent(run, tmp_path, files, project):
    project.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    box = QgsRectangle(X + 1200, Y - 2800, X + 3800, Y - 200)
    to_degrees = QgsCoordinateTransform(QgsCoordinateReferenceSystem("EPSG:32633"), project.crs(), project)
    degrees = to_degrees.transformBoundingBox(box)
    for extent in (
        box,
        f"{X + 1200},{X + 3800},{Y - 2800},{Y - 200}",
        f"{degrees.xMinimum()},{degrees.xMaximum()},{degrees.yMinimum()},{degrees.yMaximum()} [EPSG:4326]",
    ):
        run("stack", INPUT=files, EXTENT=extent, OUTPUT=tmp_path / "out.tif")
        same(read_raster(tmp_path / "out.tif")[0], ramp(3)[:, :3, 1:4])
    layer = QgsVectorLayer("Polygon?crs=EPSG:4326", "area", "memory")
    with pytest.raises(QgsProcessingException, match="AREA holds no polygon"):
        run("stack", INPUT=files, AREA=layer, OUTPUT=tmp_path / "out.tif")
    triangle = QgsGeometry.fromWkt(f"POLYGON (({X + 9} {Y - 9},{X + 2900} {Y - 9},{X + 9} {Y - 2900},{X + 9} {Y - 9}))")
    triangle.transform(to_degrees)
    feature = QgsFeature()
    feature.setGeometry(triangle)
    layer.dataProvider().addFeatures([feature])
    run("stack", INPUT=files, AREA=layer, OUTPUT=tmp_path / "out.tif")
    same(read_raster(tmp_path / "out.tif")[0][0], [[1, 2, NAN], [6, NAN, NAN], [NAN] * 3])


SERIES = {
    "daily": DAYS,
    "hourly": [f"2019-03-01T{hour:02}:00:00" for hour in range(3)],
    "scenes": [f"{day} {band}" for day in DAYS for band in ("near infrared", "B02")],
    "undated": [f"step {step}" for step in range(1, 12)],
    "undated scenes": [f"step {step} {band}" for step in range(1, 4) for band in ("B8A", "B02")],
}


@pytest.mark.parametrize("kind", SERIES)
def test_split_then_stack_returns_the_series(run, tmp_path, kind):
    cube = ramp(len(SERIES[kind]))
    cube[1] = cube[2, 0, 0] = NAN
    source = tiff(tmp_path / "ndvi (é) 1999-12-31 B4.tif", cube, SERIES[kind], {"RASTERMEND_FORMAT": "1"})
    results = run("split", INPUT=source, OUTPUT_FOLDER=tmp_path / "new" / "dates")
    assert sorted(map(str, (tmp_path / "new" / "dates").iterdir())) == results["FILES"]
    assert all(re.fullmatch(r"[\w.-]+", os.path.basename(path)) for path in results["FILES"])
    for value in (results["OUTPUT_FOLDER"], results["FILES"][::-1]):
        values, labels = read_raster(run("stack", INPUT=value, OUTPUT=tmp_path / "out.tif")["OUTPUT"])
        assert np.array_equal(values, cube, equal_nan=True)
        assert labels == SERIES[kind]
    assert read(tmp_path / "out.tif").grid == read(source).grid


@pytest.mark.parametrize("extension", ["tif", "img", "dat", "nc"])
@pytest.mark.parametrize("kind", ["hourly", "scenes", "undated scenes"])
def test_an_output_reads_back_in_every_format(run, tmp_path, kind, extension):
    source = tiff(tmp_path / "a.tif", ramp(len(SERIES[kind])), SERIES[kind], {"RASTERMEND_FORMAT": "1", "units": "K"})
    got, expected = read(run("stack", INPUT=source, OUTPUT=tmp_path / f"out.{extension}")["OUTPUT"]), read(source)
    same(got.values, expected.values)
    assert (got.labels, got.channels, got.grid.transform) == (expected.labels, expected.channels, UTM)


def test_refusals_leave_no_output_and_keep_an_earlier_one(run, tmp_path, files):
    (tmp_path / "out.tif").write_text("earlier")
    os.truncate(files[2], 300)
    with pytest.raises(QgsProcessingException, match=r"lst_2020-01-17\.tif is truncated"):
        run("stack", INPUT=files, OUTPUT=tmp_path / "out.tif")
    with pytest.raises(QgsProcessingException, match="truncated"):
        run("split", INPUT=files, OUTPUT_FOLDER=tmp_path / "dates")
    with pytest.raises(QgsProcessingException, match="one of the inputs"):
        run("stack", INPUT=files[:2], OUTPUT=files[0])
    with pytest.raises(QgsProcessingException, match="one of the inputs"):
        run("split", INPUT=files[:2], OUTPUT_FOLDER=tmp_path / "in put")
    with pytest.raises(QgsProcessingException, match="OUTPUT_FOLDER"):
        run("split", INPUT=files[:2], OUTPUT_FOLDER=tmp_path / "out.tif" / "below")
    assert sorted(os.listdir(tmp_path)) == ["in put", "out.tif"]
    assert (tmp_path / "out.tif").read_text() == "earlier"
    same(read(*files[:2]).images, ramp(2))


def test_a_saved_model_chains_stack_split_and_stack(qgis_app, tmp_path, files):
    source = QgsProcessingModelChildParameterSource
    steps = {
        "a": ("stack", {"INPUT": source.fromStaticValue([str(tmp_path / "in put" / "*.tif")])}),
        "b": ("split", {"INPUT": source.fromChildOutput("a", "OUTPUT")}),
        "c": ("stack", {"INPUT": source.fromChildOutput("b", "FILES")}),
    }
    model = QgsProcessingModelAlgorithm("chain", "tests")
    for name, (algorithm, values) in steps.items():
        child = QgsProcessingModelChildAlgorithm(f"rastermend:{algorithm}")
        child.setChildId(name)
        for parameter, value in {**values, "QUALITY_RULE": source.fromStaticValue(0)}.items():
            child.addParameterSources(parameter, [value])
        model.addChildAlgorithm(child)
    assert model.toFile(str(tmp_path / "chain.model3"))
    loaded = QgsProcessingModelAlgorithm()
    assert loaded.fromFile(str(tmp_path / "chain.model3"))
    assert loaded.validate() == (True, [])
    results, succeeded = loaded.run({}, QgsProcessingContext(), QgsProcessingFeedback())
    assert succeeded
    same(read_raster(results["CHILD_RESULTS"]["c"]["OUTPUT"])[0], ramp(3))


def test_the_parameter_survives_cloning_and_loads_no_layer_for_the_history(qgis_app, files):
    algorithm, context = qgis_app.processingRegistry().createAlgorithmById("rastermend:stack"), QgsProcessingContext()
    for name in ("INPUT", "QUALITY"):
        original = algorithm.parameterDefinition(name)
        copy = original.clone()
        assert copy.toVariantMap() == original.toVariantMap()
        assert copy.checkValueIsAcceptable("folder/*.hdf", context)
        assert copy.checkValueIsAcceptable([], context) == (name == "QUALITY")
    assert repr(files) in algorithm.asPythonCommand({"INPUT": files}, context)
    assert context.temporaryLayerStore().count() == 0


REAL = {
    "croatia/lst_day": ({"SCALE": 0.02, "NODATA": 0, "EXTENT": "5e5,6e5,5e6,5.1e6"}, 46, "2006-01-01", (260, 310)),
    "appeears_netcdf": (
        {"VARIABLE": "LST", "QUALITY_VARIABLE": "QC", "QUALITY_RULE": 1},
        811,
        "2000-02-18",
        (260, 310),
    ),
    "appeears_geotiff": ({"VARIABLE": "EVI"}, 2, "2022-06-26", (0, 1)),
    "modis_hdf/MOD11*": ({"VARIABLE": "LST_Day"}, 1, "2020-02-17", (250, 290)),
    "garnica": ({"QUALITY_VARIABLE": "reliability", "QUALITY_RULE": 2, "SCALE": 1e-4}, 572, "2000-02-18", (0, 1)),
    "copernicus": ({"VARIABLE": "NDVI"}, 3, "2021-01-01", (0, 0.921)),
    "sentinel2_netcdf": (
        {"VARIABLE": "B04", "QUALITY_VARIABLE": "SCL", "QUALITY_RULE": 3},
        118,
        "2017-08-04T10:53:28",
        (0, 0.3),
    ),
    "envi": ({"NODATA": -3000, "SCALE": 1e-4}, 1, "2018-05-25", (0, 1)),
    "grib": ({}, 744, "2019-03-01T00:00:00", (270, 290)),
}


@pytest.mark.parametrize("folder", REAL)
def test_real_downloads(run, tmp_path, folder):
    settings, count, first, (low, high) = REAL[folder]
    values, labels = read_raster(
        run("stack", INPUT=shared("data") / folder, **settings, OUTPUT=tmp_path / "a.tif")["OUTPUT"]
    )
    assert (len(labels), labels[0]) == (count, first)
    assert low < np.nanpercentile(values, 5) < np.nanpercentile(values, 95) < high


def test_a_download_needs_no_settings_in_a_dialog_and_keeps_its_meaning(qgis_app, run, tmp_path):
    algorithm = qgis_app.processingRegistry().algorithmById("rastermend:stack")
    product = algorithm.parameterDefinition("PRODUCT")
    assert (product.defaultValueForGui(), product.defaultValue()) == (1, 0)
    for day in (1, 17, 33, 65, 81, 97):
        name = f"MOD13Q1.061__250m_16_days_{{}}_doy2023{day:03}_aid0001.tif"
        tiff(tmp_path / "in" / name.format("NDVI"), np.full((1, 4), 100 * day, "i2"))
        tiff(tmp_path / "in" / name.format("pixel_reliability"), np.array([[3, 0, 1, 0]], "u1"))
    settings = {"PRODUCT": 1, "QUALITY_BUFFER": 1, "LAST_DATE": datetime.date(2023, 3, 22)}
    found = read(run("stack", INPUT=tmp_path / "in", OUTPUT=tmp_path / "out.tif", **settings)["OUTPUT"])
    same(found.images[:, 0], [[NAN, NAN, day / 100, day / 100] for day in (1, 17, 33, 65, 81)])
    assert (found.series.quantity.name, found.series.description.bounds) == ("VEGETATION", (-0.2, 1))
    assert next(line for line in run.log if ": " in line).startswith("Product: MODIS vegetation indices")
    assert "lacks 1 date (2023-02-18)" in run.warnings[0]
