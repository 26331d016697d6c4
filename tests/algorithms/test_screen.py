import numpy as np
import pytest
from qgis.core import QgsProcessingException

from rastermend.core.model.dates.timeline import Timeline
from scenes import DAYS, farmland, opacity, reflectance, seen_through, under
from support import clouded, landscape, read_raster, write_raster


@pytest.fixture
def scene(tmp_path):
    values, timeline = landscape(dates=20)
    values = clouded(values, 0.2)[:, 0]
    planted = np.zeros(values.shape, bool)
    planted[7, 5:15, 5:15] = planted[12, 30, 30] = True
    planted &= np.isfinite(values)
    return write_raster(tmp_path / "lst.tif", values - np.float32(15) * planted, timeline.labels), planted


def test_the_screen_removes_clouds_and_fills_nothing(run, scene, tmp_path):
    path, planted = scene
    files = {"OUTPUT": tmp_path / "out.tif", "PROBABILITY": tmp_path / "p.tif", "REPORT": tmp_path / "report.html"}
    result = run("screen", INPUT=path, **files)
    (given, labels), (kept, kept_labels) = read_raster(path), read_raster(files["OUTPUT"])
    np.testing.assert_array_equal(kept, np.where(planted, np.nan, given))
    probability = read_raster(files["PROBABILITY"])[0]
    assert np.array_equal(probability > 0.5, planted) and np.array_equal(np.isnan(probability), np.isnan(given))
    assert result["DISTRUSTED"] == planted.sum() and labels == kept_labels
    assert any("clouds are cold" in line for line in run.log)
    assert "Distrusted on each date" in files["REPORT"].read_text(encoding="utf-8")


@pytest.mark.parametrize(("mode", "screen", "distrusts", "replaces"), [(0, 0, 1, 0), (1, 0, 1, 1), (1, 1, 0, 0)])
def test_screen_decides_trust_and_mode_decides_replacing(run, scene, tmp_path, mode, screen, distrusts, replaces):
    path, planted = scene
    result = run("smoother", INPUT=path, MODE=mode, SCREEN=screen, OUTPUT=tmp_path / "out.tif")
    assert (result["DISTRUSTED"], result["REPLACED"]) == (distrusts * planted.sum(), replaces * planted.sum())


def test_simulated_fringes_hug_the_gaps(run, tmp_path):
    from scipy import ndimage

    values, timeline = landscape(dates=6, height=80, width=80)
    path = write_raster(tmp_path / "lst.tif", values[:, 0], timeline.labels)
    run("simulate", INPUT=path, KIND=5, MAGNITUDE=12, OUTPUT=tmp_path / "hazy.tif")
    chill = values[:, 0] - read_raster(tmp_path / "hazy.tif")[0]
    distance = np.array([ndimage.distance_transform_edt(np.isfinite(image)) for image in chill])
    assert np.isnan(chill).mean() == pytest.approx(0.2, abs=0.001)
    assert chill[distance == 1].mean() > 7 and chill[distance > 12].mean() < 1 and np.nanmin(chill) == 0


def test_simulate_takes_its_gaps_from_another_series(run, tmp_path):
    values, timeline = landscape(dates=5)
    lent = clouded(values[:2])[:, 0]
    path = write_raster(tmp_path / "lst.tif", values[:, 0], timeline.labels)
    gap_source = write_raster(tmp_path / "other.tif", lent, ["2001-01-01", "2001-01-02"])
    run("simulate", INPUT=path, GAPS_FROM=gap_source, OUTPUT=tmp_path / "out.tif")
    assert np.array_equal(np.isnan(read_raster(tmp_path / "out.tif")[0]), np.isnan(lent)[[0, 1, 0, 1, 0]])


def test_compare_scores_no_method_on_a_cloud(run, tmp_path):
    values, timeline = landscape(dates=12)
    cloudy = np.isnan(clouded(values, 0.08, seed=3))
    path = write_raster(tmp_path / "lst.tif", clouded(values - np.float32(15) * cloudy, 0.2)[:, 0], timeline.labels)
    screened, trusting = (run("compare", INPUT=path, METHODS=[0], SCREEN=screen)["RMSE"] for screen in (0, 1))
    assert screened < 1.2 and trusting > 2.5


@pytest.fixture(scope="module")
def download(tmp_path_factory):
    """Sentinel-2 scenes with no mask, in which only blue shows the haze of date 9; and the clouds' opacity."""
    folder, alpha = tmp_path_factory.mktemp("scenes"), opacity(1, 0.15, 0.3, 32, 24)
    alpha[8:11] = 0
    seen = seen_through(reflectance(farmland(0, 32, DAYS[:24])), alpha)
    seen[9] += np.array([0.07, 0.045, 0.025, 0.015, 0.005, 0.003])[:, None, None]
    for label, scene in zip(Timeline(DAYS[:24]).labels, np.uint16(10_000 * seen)):
        write_raster(folder / f"S2_L2A_{label}.tif", scene, ["B02", "B03", "B04", "B08", "B11", "B12"], nodata=0)
    return folder, alpha


def test_every_index_and_band_gets_the_clouds_of_the_products_bands(run, download, tmp_path):
    folder, alpha = download
    found = {}
    for variable in ("", "NDVI", "NDWI", "NBR", "nir", "NDSI,EVI2"):
        run(
            "smoother",
            INPUT=folder,
            VARIABLE=variable,
            PRODUCT=1,
            MODE=1,
            OUTPUT=tmp_path / "out.tif",
            FLAGS=tmp_path / "flags.tif",
        )
        found[variable] = read_raster(tmp_path / "flags.tif")[0].reshape(24, -1, 32, 32)[:, 0] == 2
        assert any("blue, nir, swir1, red" in line for line in run.log)
    assert found[""][alpha > 0.2].mean() > 0.98 and found[""][9].mean() > 0.95 and not found[""][[8, 10]].any()
    # Blue and NDSI show the faintest cloud edges, which are then found as spikes.
    assert max(np.mean(found[name] != found["NDVI"]) for name in ("NDWI", "NBR", "nir")) < 0.002
    assert max(np.mean(each != found["NDVI"]) for each in found.values()) < 0.01


@pytest.mark.parametrize(
    "settings", [{"OUTPUT_DATES": "P1D"}, {"MEMORY": 16}, {"EXTENT": "504000,528000,4970000,4996000"}]
)
def test_the_bands_follow_the_index_through_dates_tiles_and_crops(run, download, tmp_path, settings):
    folder, alpha = download
    result = run(
        "smoother", INPUT=folder, VARIABLE="NDVI", MODE=1, DROP_DATES="1", OUTPUT=tmp_path / "out.tif", **settings
    )
    alpha = alpha[1:, 4:30, 4:28] if "EXTENT" in settings else alpha[1:]
    assert result["DISTRUSTED"] == pytest.approx((alpha > 0.04).sum() + alpha[0].size, rel=0.1)


def test_a_result_remembers_which_index_it_holds(run, download, tmp_path):
    run("stack", INPUT=download[0], VARIABLE="NDWI", OUTPUT=tmp_path / "a.tif")
    run("screen", INPUT=tmp_path / "a.tif", OUTPUT=tmp_path / "b.tif")
    assert any("the series holds NDWI" in line for line in run.log)
    assert np.isnan(read_raster(tmp_path / "b.tif")[0])[download[1] > 0.5].mean() > 0.9


@pytest.mark.parametrize(
    "name", ["S1_coherence", "S1A_GRDH_VH", "VNP46A2_DNB_NTL", "MCD19A2_AOD_550", "MOD10A1_NDSI_Snow_Cover", "albedo"]
)
def test_a_name_turns_the_search_off_and_quantity_turns_it_on(run, tmp_path, name):
    alpha = opacity(1, 0.2, 0.2, 24, 20)
    values = np.float32(under(farmland(0, 24, DAYS[:20]), alpha))
    path = write_raster(tmp_path / f"{name}.tif", np.abs(values), Timeline(DAYS[:20]).labels)
    assert run("screen", INPUT=path, PRODUCT=2, OUTPUT=tmp_path / "out.tif")["DISTRUSTED"] < 0.002 * values.size
    assert any("no cloud is sought" in line and "QUANTITY" in line for line in run.log)
    assert (
        run("screen", INPUT=path, PRODUCT=2, QUANTITY=2, OUTPUT=tmp_path / "out.tif")["DISTRUSTED"]
        > (alpha > 0.5).sum()
    )


@pytest.mark.parametrize("settings", [{}, {"SCREEN": 1}, {"PRESET": 1}])
def test_dropped_dates_are_filled_and_trusted_ones_kept(run, scene, tmp_path, settings):
    given, labels = read_raster(scene[0])
    files = {"OUTPUT": tmp_path / "out.tif", "FLAGS": tmp_path / "flags.tif"}
    run("osr", INPUT=scene[0], TRUST_DATES=labels[7], DROP_DATES=f"{labels[3]}, 10", **files, **settings)
    values, flags = (read_raster(path)[0] for path in files.values())
    assert (flags[[3, 9]] == 1).all() and np.isfinite(values).all()
    assert np.array_equal(values[7][np.isfinite(given[7])], given[7][np.isfinite(given[7])])
    assert (flags[12, 30, 30] == 2) == ("SCREEN" not in settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"TRUST_DATES": "2020-01", "DROP_DATES": "2"}, "2020-01-17 is in both TRUST_DATES and DROP_DATES"),
        ({"DROP_DATES": "1-20"}, "DROP_DATES names every date"),
        ({"TRUST_DATES": "2020-01-03"}, "nearest is 2020-01-01; change TRUST_DATES"),
        ({"DROP_DATES": "the hazy one"}, "in DROP_DATES is not understood"),
    ],
)
def test_dates_that_cannot_be_meant_are_refused(run, scene, tmp_path, settings, words):
    with pytest.raises(QgsProcessingException, match=words):
        run("screen", INPUT=scene[0], OUTPUT=tmp_path / "out.tif", **settings)
    assert not (tmp_path / "out.tif").exists()


def test_the_report_names_a_stretch_that_rests_on_nothing(run, scene, tmp_path):
    run("tpswc", INPUT=scene[0], DROP_DATES="2020-08/2020-12", OUTPUT=tmp_path / "out.tif", REPORT=tmp_path / "r.html")
    assert "2020-08-12 to 2020-10-31" in run.warnings[0]
    assert "2020-08-12 to 2020-10-31" in (tmp_path / "r.html").read_text(encoding="utf-8")
