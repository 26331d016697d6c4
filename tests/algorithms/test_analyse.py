"""The Analyse algorithms through Processing."""

import csv
import shutil

import numpy as np
import pytest
from analysis_support import autoregressive, green, summers
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)

from rastermend.core.analysis import run as analysis_run
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.synthetic.world import composite_dates
from support import clouded, every, landscape, read_raster, shared, write_raster


def named(path):
    values, labels = read_raster(path)
    return dict(zip(labels, values))


def paths(folder, stem, *names):
    return {name: folder / f"{stem}_{name.lower()}.tif" for name in ("OUTPUT", *names)}


@pytest.fixture(scope="module")
def vegetation(tmp_path_factory):
    timeline, rng = every(16, 69), np.random.default_rng(0)
    values = 0.2 + green(timeline, np.tile(100 + np.arange(40.0), (20, 1)), 270) + rng.normal(0, 0.01, (69, 20, 40))
    values[:, 0], values[:, 1] = 0.8 + rng.normal(0, 0.02, (69, 40)), np.nan
    gappy = clouded(np.float32(values[:, None]), 0.15, width=2)[:, 0]
    return write_raster(tmp_path_factory.mktemp("ndvi") / "ndvi.tif", gappy, timeline.labels)


@pytest.fixture
def repair(run, vegetation, tmp_path):
    return run("smoother", INPUT=vegetation, **paths(tmp_path, "repair", "UNCERTAINTY", "FLAGS"))


@pytest.mark.parametrize("key", ["summarise", "seasons", "trend"])
def test_windows_and_threads_do_not_change_the_result(run, repair, tmp_path, monkeypatch, key):
    whole = run(key, INPUT=repair["OUTPUT"], TIME_MEANING=1, THREADS=1, **paths(tmp_path, "a", "UNCERTAINTY"))
    assert all("filled values alone" in warning for warning in run.warnings)
    monkeypatch.setattr(analysis_run, "_MOST_WINDOW_CELLS", 1)
    monkeypatch.setattr(analysis_run, "_MOST_BATCH_PIXELS", 150)
    cut = run(key, INPUT=repair["OUTPUT"], TIME_MEANING=1, THREADS=2, **paths(tmp_path, "b", "UNCERTAINTY"))
    for name in ("OUTPUT", "UNCERTAINTY"):
        np.testing.assert_allclose(read_raster(cut[name])[0], read_raster(whole[name])[0], rtol=1e-3, atol=1e-4)
    assert np.nanmax(read_raster(whole["UNCERTAINTY"])[0]) > 0
    assert whole["PIXELS"] == (18 if key == "seasons" else 19) * 40


def test_seasons_are_named_by_year_number_and_measure(run, repair, tmp_path):
    found = named(run("seasons", INPUT=repair["OUTPUT"], OUTPUT=tmp_path / "s.tif")["OUTPUT"])
    measures = ("start", "peak", "end", "length", "base", "maximum", "amplitude", "integral")
    assert list(found) == [f"{y} {n} {measure}" for y in (2020, 2021, 2022) for n in (1, 2) for measure in measures]
    assert np.median(found["2020 1 start"][2:], axis=0) == pytest.approx(100 + np.arange(40), abs=2)
    assert np.isnan(found["2020 1 start"][:2]).all()


def test_the_uncertainty_is_found_where_written_in_the_project_or_as_given(run, repair, vegetation, tmp_path):
    def sd(source, **more):
        return read_raster(
            run("summarise", INPUT=source, **paths(tmp_path, "m", "UNCERTAINTY"), **more)["UNCERTAINTY"]
        )[0]

    expected = sd(repair["OUTPUT"])
    part = sd(repair["OUTPUT"], EXTENT="500000,540000,4980000,4990000", SCALE=100)
    assert part == pytest.approx(100 * expected[:, 10:], rel=0.15)
    moved = str(shutil.move(repair["UNCERTAINTY"], tmp_path / "moved.tif"))
    assert np.isnan(sd(repair["OUTPUT"])).all()
    assert "INPUT_UNCERTAINTY" in run.warnings[0]
    np.testing.assert_array_equal(sd(repair["OUTPUT"], INPUT_UNCERTAINTY=moved), expected)
    QgsProject.instance().addMapLayer(QgsRasterLayer(moved))
    try:
        np.testing.assert_array_equal(sd(repair["OUTPUT"]), expected)
    finally:
        QgsProject.instance().clear()
    assert np.nanmax(sd(vegetation)) == 0


@pytest.mark.parametrize(("mode", "sidecars"), [(0, ["FLAGS"]), (0, ["UNCERTAINTY"]), (0, []), (2, ["FLAGS"])])
def test_filled_values_are_no_evidence_of_a_trend(run, tmp_path, mode, sidecars):
    rng = np.random.default_rng(0)
    values = np.float32(10 + autoregressive(rng, (30, 24, 24), 0.5))
    values[rng.random(values.shape) < 0.4] = np.nan
    raw = write_raster(tmp_path / "raw.tif", values, summers(30).labels)
    filled = run("smoother", INPUT=raw, MODE=mode, **paths(tmp_path, "repair", *sidecars))["OUTPUT"]
    found = named(run("trend", INPUT=filled, OUTPUT=tmp_path / "a.tif")["OUTPUT"])
    assert list(found) == ["slope", "low", "high", "p", "tau"]
    assert not run.warnings
    assert (found["p"] < 0.05).mean() <= 0.09
    np.testing.assert_array_equal(found["p"], named(run("trend", INPUT=raw, OUTPUT=tmp_path / "b.tif")["OUTPUT"])["p"])
    if not sidecars:
        (tmp_path / "raw.tif").unlink()
        run("trend", INPUT=filled, OUTPUT=tmp_path / "c.tif")
        assert "INPUT_FLAGS" in run.warnings[-1]


def test_a_summarys_flags_keep_wholly_filled_periods_out_of_a_trend(run, repair, tmp_path):
    monthly = run("summarise", INPUT=repair["OUTPUT"], **paths(tmp_path, "m", "FLAGS", "UNCERTAINTY"))
    flags, filled = read_raster(monthly["FLAGS"])[0], read_raster(repair["FLAGS"])[0] == 1
    assert ((flags[0] == 1) == filled[:2].all(axis=0)).all()
    assert set(np.unique(flags)) == {0, 1, 255}
    values, labels = read_raster(monthly["OUTPUT"])
    observed = write_raster(tmp_path / "observed.tif", np.where(flags == 0, values, np.nan), labels)
    slopes = [
        named(run("trend", INPUT=s, OUTPUT=tmp_path / "t.tif")["OUTPUT"])["slope"]
        for s in (monthly["OUTPUT"], observed)
    ]
    np.testing.assert_array_equal(*slopes)


def test_a_table_by_polygon(run, repair, tmp_path):
    layer = QgsVectorLayer("Polygon?crs=EPSG:4326&field=name:string", "fields", "memory")
    to_degrees = QgsCoordinateTransform(QgsCoordinateReferenceSystem("EPSG:32633"), layer.crs(), QgsProject.instance())
    boxes = {"=wide": (2, 4, 30, 9), "overlap": (20, 0, 36, 6), "tiny": (7.1, 12.1, 7.3, 12.3), "away": (90, 0, 95, 5)}
    for name, (left, top, right, bottom) in boxes.items():
        shape = QgsGeometry.fromRect(
            QgsRectangle(5e5 + 1e3 * left, 5e6 - 1e3 * bottom, 5e5 + 1e3 * right, 5e6 - 1e3 * top)
        )
        shape.transform(to_degrees)
        feature = QgsFeature(layer.fields())
        feature.setGeometry(shape)
        feature["name"] = name
        layer.dataProvider().addFeature(feature)
    settings = {"ZONES": layer, "ZONE_FIELD": "name", "TABLE": tmp_path / "zones.csv", "MEMORY": 16}
    result = run("summarise", INPUT=repair["OUTPUT"], PERIOD="P1Y", **settings, **paths(tmp_path, "y", "UNCERTAINTY"))
    with open(result["TABLE"], encoding="utf-8-sig") as file:
        rows = {row["zone"]: row for row in csv.DictReader(file) if row["date"] == "2021-01-01"}
    values, sd = (named(result[name])["2021-01-01"] for name in ("OUTPUT", "UNCERTAINTY"))
    for name, cells in (("'=wide", np.s_[4:9, 2:30]), ("overlap", np.s_[0:6, 20:36]), ("tiny", np.s_[12, 7])):
        expected = np.nanmean(values[cells]), np.isfinite(values[cells]).sum()
        assert [float(rows[name][key]) for key in ("value", "pixels")] == pytest.approx(expected, rel=1e-5)
        independent = np.sqrt(np.nansum(sd[cells] ** 2)) / expected[1]
        assert 0.9999 * independent <= float(rows[name]["sd"]) <= 1.0001 * np.nanmean(sd[cells])
    assert (rows["away"]["value"], rows["away"]["pixels"]) == ("", "0")
    assert "1 of the 4 polygons" in run.warnings[0]


def test_scenes_keep_their_channels(run, tmp_path):
    values, _ = landscape(dates=5, height=8, width=8, channels=2)
    values[1, :, 3, 3] = np.nan
    days = summers(5).labels
    files = [write_raster(tmp_path / f"s2_{day}.tif", scene, ["B04", "B08"]) for day, scene in zip(days, values)]
    filled = run("smoother", INPUT=files, **paths(tmp_path, "repair", "UNCERTAINTY", "FLAGS"))
    both = run("summarise", INPUT=filled["OUTPUT"], PERIOD="P1Y", **paths(tmp_path, "both", "UNCERTAINTY"))
    one = run(
        "summarise", INPUT=filled["OUTPUT"], PERIOD="P1Y", VARIABLE="B08", **paths(tmp_path, "one", "UNCERTAINTY")
    )
    for name in ("OUTPUT", "UNCERTAINTY"):
        expected = named(filled[name])["1991-07-01 B08"]
        assert named(both[name])["1991-01-01 B08"] == pytest.approx(expected)
        assert named(one[name])["1991-01-01"] == pytest.approx(expected)
    assert list(named(run("trend", INPUT=files, OUTPUT=tmp_path / "t.tif")["OUTPUT"]))[:2] == ["slope B04", "slope B08"]
    with pytest.raises(QgsProcessingException, match="VARIABLE"):
        run("seasons", INPUT=files, OUTPUT=tmp_path / "s.tif")


def test_undated_and_short_series_get_a_plain_message(run, vegetation, tmp_path):
    values, labels = read_raster(vegetation)
    undated, short = write_raster(tmp_path / "a.tif", values), write_raster(tmp_path / "b.tif", values[:23], labels)
    for key in ("summarise", "seasons", "trend"):
        with pytest.raises(QgsProcessingException, match=r"has no dates.*DATES"):
            run(key, INPUT=undated, OUTPUT=tmp_path / "out.tif")
    with pytest.raises(QgsProcessingException, match="names of the bands"):
        run("seasons", INPUT=short, OUTPUT=tmp_path / "out.nc")
    assert not list(tmp_path.glob("out*"))
    assert np.isnan(read_raster(run("trend", INPUT=short, OUTPUT=tmp_path / "out.tif")["OUTPUT"])[0]).all()
    assert "too short for a trend" in run.warnings[0]


def test_the_classic_test_matches_pymannkendall(run, tmp_path):
    folder = shared("reference/trend-alaska")
    found = named(run("trend", INPUT=folder / "input.tif", AUTOCORRELATION=False, OUTPUT=tmp_path / "t.tif")["OUTPUT"])
    reference = named(folder / "reference.tif")
    np.testing.assert_allclose(found["slope"], reference["slope"], rtol=0.005)
    np.testing.assert_allclose([found["p"], found["tau"]], [reference["p"], reference["Tau"]], atol=1e-5)


def test_seasons_after_auto_match_timesat(run, tmp_path):
    folder = shared("reference/season-timesat")
    quality = {"QUALITY": folder / "reliability.tif", "QUALITY_RULE": 2}
    filled = run("auto", INPUT=folder / "input.tif", MODE=1, OUTPUT=tmp_path / "filled.tif", **quality)["OUTPUT"]
    # TIMESAT takes a composite for its first day.
    found = named(run("seasons", INPUT=filled, TIME_MEANING=1, OUTPUT=tmp_path / "seasons.tif")["OUTPUT"])
    with open(folder / "seasons.csv") as file:
        rows = list(csv.DictReader(file))
    for metric in ("start", "end"):
        years = [row["peak_date"][:4] for row in rows]
        theirs = Timeline.of(row[f"{metric}_date"] for row in rows).days - Timeline.of(years).days + 1
        apart = [found[f"{year} 1 {metric}"].item() for year in years] - theirs
        assert np.median(np.abs(apart)) < 10


def test_the_trend_of_a_seasons_start_leaves_out_years_that_were_filled(run, tmp_path):
    timeline, rng = composite_dates(12, 16), np.random.default_rng(0)
    years = np.arange(len(timeline)) // 23
    curves = np.array([green(timeline, np.full((6, 6), 130 - 2 * year), 280) for year in range(12)])
    values = np.float32(0.2 + curves[years, np.arange(len(years))] + rng.normal(0, 0.005, curves.shape[1:]))
    values[-21:-10] = np.nan
    raw = write_raster(tmp_path / "ndvi.tif", values, timeline.labels)
    repaired = run("smoother", INPUT=raw, **paths(tmp_path, "repair", "FLAGS"))["OUTPUT"]
    seasons = run("seasons", INPUT=repaired, YEAR_START=0, **paths(tmp_path, "seasons", "FLAGS"))
    assert "36 of the 432 seasons, most of all in 2031" in run.warnings[0]
    assert (named(seasons["FLAGS"])["2031 1 start"] == 1).all()
    starts = np.array([named(seasons["OUTPUT"])[f"{year} 1 start"] for year in range(2020, 2031)])
    by_hand = write_raster(tmp_path / "starts.tif", starts, [f"{year}-01-01" for year in range(2020, 2031)])
    expected = named(run("trend", INPUT=by_hand, OUTPUT=tmp_path / "a.tif")["OUTPUT"])
    found = named(run("trend", INPUT=seasons["OUTPUT"], VARIABLE="start", OUTPUT=tmp_path / "b.tif")["OUTPUT"])
    assert not run.warnings
    assert found["slope"] == pytest.approx(-2, abs=0.3)
    np.testing.assert_allclose(found["p"], expected["p"], rtol=1e-3)
    length = run("trend", INPUT=seasons["OUTPUT"], VARIABLE="length", OUTPUT=tmp_path / "c.tif")["OUTPUT"]
    assert named(length)["slope"] == pytest.approx(2, abs=0.4)


def test_the_false_discovery_rate_is_that_of_the_whole_map(run, tmp_path, monkeypatch):
    values = np.random.default_rng(0).normal(size=(20, 40, 40))
    values[:, :4] += 0.3 * np.arange(20)[:, None, None]
    monkeypatch.setattr(analysis_run, "_MOST_WINDOW_CELLS", 1)
    path = write_raster(tmp_path / "a.tif", np.float32(values), summers(20).labels)
    result = run("trend", INPUT=path, **paths(tmp_path, "t", "FDR"))
    p, q = named(result["OUTPUT"])["p"], named(result["FDR"])["q"]
    passing = np.flatnonzero(np.sort(p.ravel()) <= 0.05 * np.arange(1, 1601) / 1600)
    assert (q <= 0.05).sum() == passing[-1] + 1 > 140
    assert (q[4:] < 0.05).sum() < 0.3 * (p[4:] < 0.05).sum()


def test_periods_come_from_the_list_unless_one_is_typed(run, vegetation, tmp_path):
    def labels(**settings):
        return read_raster(run("summarise", INPUT=vegetation, OUTPUT=tmp_path / "s.tif", **settings)["OUTPUT"])[1]

    assert labels(COMMON_PERIOD=6, PERIOD="")[1:3] == ["2020-10-01", "2021-10-01"]
    assert labels(COMMON_PERIOD=6, PERIOD="JJA")[0] == "2020-06-01"
    assert labels(PERIOD="")[:2] == labels()[:2] == ["2020-01-01", "2020-02-01"]
    labels(STATISTIC=6, PERIOD="P1M", BASELINE="1991/2021")
    assert "only 2 years of the BASELINE" in run.warnings[0] and "sawtooth" in run.warnings[1]
    for baseline, message in (("1991/2000", "runs from 2020 to 2022"), ("2021/2020", "first and last year")):
        with pytest.raises(QgsProcessingException, match=message):
            labels(STATISTIC=6, BASELINE=baseline)
