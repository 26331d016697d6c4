"""What all Reconstruct algorithms share, through real QGIS."""

import json
import os
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProcessingFeedback

from rastermend.core.methods.catalogue import ALGORITHMS
from support import ROOT, UTM, clouded, landscape, read_raster, rmse, shared, write_raster

METHODS = list(ALGORITHMS)


@pytest.fixture
def scene(tmp_path):
    truth, timeline = landscape(dates=16, height=30, width=36)
    values = clouded(truth)[:, 0]
    values[:, :5, :5] = np.nan
    return write_raster(tmp_path / "in.tif", values, timeline.labels), values, truth[:, 0], timeline


@pytest.mark.parametrize("method", METHODS)
def test_defaults_fill_the_land_and_keep_the_rest(run, scene, tmp_path, method):
    path, values, truth, timeline = scene
    files = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "UNCERTAINTY", "FLAGS")}
    results = run(method, INPUT=[path], REPORT=tmp_path / "report.html", **files)
    (output, labels), (sd, _), (flags, _) = map(read_raster, files.values())
    gaps = np.isnan(values) & np.isfinite(values).any(axis=0)
    assert labels == timeline.labels
    assert (output.dtype, flags.dtype) == (np.float32, np.uint8)
    np.testing.assert_array_equal(flags == 1, gaps)
    np.testing.assert_array_equal(output[flags == 0], values[flags == 0])
    np.testing.assert_array_equal(np.isnan(output), flags == 255)
    assert (sd[flags == 0] == 0).all()
    assert (sd[gaps] > 0).all()
    assert rmse(output[gaps], truth[gaps]) < (2.5 if method == "smoother" else 1.2)
    counts = [results[name] for name in ("FILLED", "REPLACED", "UNFILLED")]
    assert counts == [(flags == flag).sum() for flag in (1, 2, 255)]
    assert "data:image/png" in (tmp_path / "report.html").read_text()


def test_the_file_says_how_it_was_made_and_is_valid_input(run, scene, tmp_path):
    run("tpswc", INPUT=[scene[0]], AGGREGATION=4, OUTPUT=tmp_path / "out.tif")
    dataset = gdal.Open(str(tmp_path / "out.tif"))
    metadata = dataset.GetMetadata()
    assert metadata["RASTERMEND_METHOD"] == "tpswc"
    assert json.loads(metadata["RASTERMEND_SETTINGS"])["AGGREGATION"] == "4"
    assert dataset.GetGeoTransform() == UTM
    assert dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
    assert np.isnan(dataset.GetRasterBand(1).GetNoDataValue())
    assert run("tpswc", INPUT=[tmp_path / "out.tif"], OUTPUT=tmp_path / "again.tif")["FILLED"] == 0


def test_shared_settings_reach_the_pipeline(run, scene, tmp_path):
    path, values, _, _ = scene
    out = tmp_path / "out.tif"
    assert run("tpswc", INPUT=[path], FILL_UNOBSERVED=True, OUTPUT=out)["UNFILLED"] == 0
    assert run("tpswc", INPUT=[path], MAX_GAP=10, OUTPUT=out)["FILLED"] == 0
    assert run("tpswc", INPUT=[path], MODE=1, OUTLIER_THRESHOLD=0.4, OUTLIER_SIDE=1, OUTPUT=out)["REPLACED"] > 50
    assert np.nanmean(read_raster(out)[0] - values) > 0
    run("tpswc", INPUT=[path], VALID_MAX=295, OUTPUT=out)
    assert np.nanmax(read_raster(out)[0]) == 295


def test_many_tiles_are_written_where_they_belong(run, tmp_path):
    truth, timeline = landscape(dates=12, height=100, width=130)
    values = clouded(truth, 0.2)[:, 0]
    path = write_raster(tmp_path / "in.tif", values, timeline.labels)
    run("tpswc", INPUT=[path], MEMORY=16, OUTPUT=tmp_path / "out.tif", REPORT=tmp_path / "report.html")
    output = read_raster(tmp_path / "out.tif")[0]
    np.testing.assert_array_equal(output[np.isfinite(values)], values[np.isfinite(values)])
    assert np.nanmax(np.abs(output - truth[:, 0])) < 4


def test_a_file_name_stays_text_in_the_report(run, scene, tmp_path):
    path = tmp_path / "<script>$x$.tif"
    os.rename(scene[0], path)
    run("tpswc", INPUT=[path], OUTPUT=tmp_path / "out.tif", REPORT=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"OUTPUT": "in.tif"}, "one of the inputs.*OUTPUT"),
        ({"OUTPUT": "a.tif", "FLAGS": "a.tif"}, "both OUTPUT and FLAGS"),
        ({"OUTPUT": "in.tif/a.tif"}, "cannot be written.*OUTPUT"),
        ({"OUTPUT": "a.bmp"}, "cannot hold a series.*OUTPUT"),
    ],
)
def test_bad_outputs_are_refused_with_nothing_left(run, scene, tmp_path, outputs, message):
    before = (tmp_path / "in.tif").read_bytes()
    with pytest.raises(QgsProcessingException, match=message):
        run("tpswc", INPUT=[scene[0]], **{name: tmp_path / file for name, file in outputs.items()})
    assert os.listdir(tmp_path) == ["in.tif"]
    assert (tmp_path / "in.tif").read_bytes() == before


@pytest.fixture
def earlier(tmp_path):
    folder = tmp_path / "results"
    folder.mkdir()
    (folder / "out.tif").write_text("earlier")
    return folder


def only_the_earlier_output(folder):
    return os.listdir(folder) == ["out.tif"] and (folder / "out.tif").read_text() == "earlier"


@pytest.mark.parametrize("percent", [1, 30, 94])
def test_a_cancelled_run_keeps_the_earlier_output(run, scene, earlier, percent):
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda done: done >= percent and feedback.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("tpswc", feedback, INPUT=[scene[0]], THREADS=1, OUTPUT=earlier / "out.tif", FLAGS=earlier / "flags.tif")
    assert only_the_earlier_output(earlier)


@pytest.mark.parametrize("room", [0.1, 0.6, 0.999])
def test_a_write_that_fails_keeps_the_earlier_output(run, tmp_path, earlier, room):
    truth, timeline = landscape(dates=12, height=100, width=130)
    path = write_raster(tmp_path / "in.tif", truth[:, 0], timeline.labels)
    run("tpswc", INPUT=[path], OUTPUT=tmp_path / "out.tif")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(room * (tmp_path / "out.tif").stat().st_size), limits[1]))
    try:
        with pytest.raises(QgsProcessingException, match="larger than this disk or system allows"):
            run("tpswc", INPUT=[path], OUTPUT=earlier / "out.tif")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert only_the_earlier_output(earlier)


WRITE_AND_HANG = """
import sys, time
import numpy as np
from rastermend.core.model.grid import Grid
from rastermend.geodata.writing.outputs import Outputs
with Outputs() as outputs:
    grid = Grid(20, 20)
    outputs.raster(sys.argv[1], "OUTPUT", grid, ["a", "b"]).write(np.ones((1, 1, 20, 20)), grid.whole)
    print("half written", flush=True)
    time.sleep(60)
"""


@pytest.mark.parametrize("name", ["out.tif", "out.nc"])
def test_a_killed_process_leaves_nothing_that_passes_for_a_result(tmp_path, earlier, name):
    (tmp_path / "rastermend").symlink_to(ROOT)
    command = [sys.executable, "-c", WRITE_AND_HANG, str(earlier / name)]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "half written\n"
        process.send_signal(signal.SIGKILL)
    assert (earlier / "out.tif").read_text() == "earlier"
    assert [path.name for path in earlier.rglob("*") if path.suffix in (".tif", ".nc")] == ["out.tif"]


def test_what_a_killed_run_left_is_cleared_once_it_is_old(run, scene, earlier):
    old, recent = earlier / ".rastermend-000000000000", earlier / ".rastermend-111111111111"
    for folder in (old, recent):
        folder.mkdir()
        (folder / "out.tif.unfinished").touch()
    for path in (old / "out.tif.unfinished", old):
        os.utime(path, (0, time.time() - 8 * 86400))
    run("tpswc", INPUT=[scene[0]], OUTPUT=earlier / "out.tif")
    assert sorted(os.listdir(earlier)) == [recent.name, "out.tif"]


def test_an_earlier_files_statistics_do_not_outlive_it(run, scene, earlier):
    (earlier / "out.tif.aux.xml").write_text("<PAMDataset/>")
    run("tpswc", INPUT=[scene[0]], OUTPUT=earlier / "out.tif")
    assert os.listdir(earlier) == ["out.tif"]


def test_raw_modis_files_with_stations(run, tmp_path):
    data = shared("data/croatia")
    run(
        "tpswc",
        INPUT=[data / "lst_day"],
        SCALE=0.02,
        NODATA=0,
        EXTENT="400000,560000,4900000,5060000 [EPSG:32633]",
        STATIONS=data / "stations.csv",
        STATION_CRS="EPSG:32633",
        ELEVATION=data / "elevation.tif",
        OUTPUT=tmp_path / "out.tif",
    )
    output, labels = read_raster(tmp_path / "out.tif")
    assert (len(labels), labels[1]) == (46, "2006-01-09")
    empty = np.isnan(output)
    assert (empty == empty[0]).all()
    assert 0.1 < empty.mean() < 0.6
    assert 240 < np.nanmin(output) < np.nanmax(output) < 325


def test_the_expected_error_is_that_of_the_uncertainty_and_near_the_true_one(run, tmp_path):
    truth, timeline = landscape(dates=24, height=40, width=40)
    values = clouded(truth, 0.3)
    paths = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "UNCERTAINTY")}
    result = run("auto", INPUT=[write_raster(tmp_path / "in.tif", values[:, 0], timeline.labels)], **paths)
    filled, sd = (read_raster(path)[0].reshape(truth.shape)[np.isnan(values)] for path in paths.values())
    assert result["EXPECTED_RMSE"] == pytest.approx(rmse(sd, 0), rel=1e-3)
    assert result["EXPECTED_RMSE"] == pytest.approx(rmse(filled, truth[np.isnan(values)]), rel=0.3)
    assert 0.6 < result["EXPECTED_MAE"] / result["EXPECTED_RMSE"] < 0.9
