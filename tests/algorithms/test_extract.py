"""Series of points and fields as tables."""

import numpy as np
import pytest
from desktop_support import greening_series
from qgis.core import QgsProcessingException
from vector_files import column_types, fields_layer, read_rows

from support import clouded, every, landscape, read_raster, write_raster

BOXES = {"wide": (2, 4, 38, 30), "007": (20, 0, 36, 6), "tiny": (7.1, 12.1, 7.3, 12.3), "away": (90, 0, 95, 5)}
CELLS = {"wide": np.s_[:, 4:30, 2:38], "007": np.s_[:, 0:6, 20:36], "tiny": np.s_[:, 12:13, 7:8]}


def repaired(run, folder, truth, timeline, algorithm="tpswc"):
    path = write_raster(folder / "lst.tif", clouded(truth)[:, 0], timeline.labels)
    return run(algorithm, INPUT=path, **{name: folder / f"{name}.tif" for name in ("OUTPUT", "UNCERTAINTY", "FLAGS")})


def column(rows, name, key):
    return np.array([row[key] for row in rows if row["id"] == name], float)


@pytest.mark.parametrize(("name", "memory"), [("t.gpkg", 2048), ("t.csv", 16), ("t.xlsx", 16)])
def test_means_and_shares_of_fields_with_real_dates(run, tmp_path, name, memory):
    truth, timeline = landscape()
    repair = repaired(run, tmp_path, truth, timeline)
    values, sd, flags = (read_raster(repair[role])[0] for role in ("OUTPUT", "UNCERTAINTY", "FLAGS"))
    settings = {"FEATURES": fields_layer(BOXES), "ID_FIELD": "name", "MEMORY": memory}
    path = run("extract", INPUT=repair["OUTPUT"], OUTPUT=tmp_path / name, **settings)["OUTPUT"]
    rows, types = read_rows(path), column_types(path)
    assert list(types) == ["id", "date", "band", "value", "sd", "filled", "pixels"] and types["date"] == "Date"
    assert [row["date"].replace("/", "-") for row in rows] == 4 * timeline.labels
    for field, cells in CELLS.items():
        assert column(rows, field, "value") == pytest.approx(values[cells].mean(axis=(1, 2)), rel=1e-6)
        assert column(rows, field, "filled") == pytest.approx(flags[cells].mean(axis=(1, 2)), rel=1e-6)
        assert (column(rows, field, "pixels") == values[cells][0].size).all()
    assert column(rows, "tiny", "sd") == pytest.approx(sd[:, 12, 7], rel=1e-5)
    assert np.isnan(column(rows, "away", "value")).all() and "1 of the 4 polygons" in run.warnings[0]


@pytest.mark.parametrize(("algorithm", "noise"), [("tpswc", 0.2), ("tpswc", 3), ("smoother", 0.2)])
def test_the_sd_of_a_fields_mean_holds_its_error_and_is_not_much_wider(run, tmp_path, algorithm, noise):
    truth, timeline = landscape(dates=46, height=48, width=48, noise=noise)
    repair = repaired(run, tmp_path, truth, timeline, algorithm)
    fields = fields_layer({f"{r} {c}": (c, r, c + 6, r + 6) for r in range(0, 48, 6) for c in range(0, 48, 6)})
    rows = read_rows(run("extract", INPUT=repair["OUTPUT"], FEATURES=fields, OUTPUT=tmp_path / "t.gpkg")["OUTPUT"])
    value, sd = np.array([(row["value"], row["sd"]) for row in rows]).T
    errors = value - truth.reshape(46, 8, 6, 8, 6).mean(axis=(2, 4)).reshape(46, -1).T.ravel()
    assert 0.9 < np.mean(np.abs(errors[sd > 0]) < 1.96 * sd[sd > 0]) < 0.99


def test_points_channels_hours_and_the_wide_layout(run, tmp_path):
    values, timeline = landscape(dates=3, height=8, width=8, channels=2)[0], every(0.25, 3)
    names = [f"s_{label.replace(':', '')}.tif" for label in timeline.labels]
    files = [write_raster(tmp_path / name, scene, ["B04", "B08"]) for name, scene in zip(names, values)]
    settings = {
        "INPUT": files,
        "FEATURES": fields_layer({17: (2.5, 3.9), 2**40: (7.2, 0.1)}, "long"),
        "ID_FIELD": "name",
    }
    path = run("extract", OUTPUT=tmp_path / "long.gpkg", **settings)["OUTPUT"]
    assert (column_types(path)["date"], column_types(path)["id"]) == ("DateTime", "Integer64")
    rows = read_rows(path)
    assert (rows[3]["date"], rows[3]["band"], rows[3]["sd"], rows[3]["filled"]) == ("2020/01/01 06:00:00", "B08", 0, 0)
    assert column(rows, 2**40, "value") == pytest.approx(values[..., 0, 7].ravel())
    rows = read_rows(run("extract", LAYOUT=1, OUTPUT=tmp_path / "wide.gpkg", **settings)["OUTPUT"])
    assert [(row["id"], row["band"]) for row in rows[:2]] == [(17, "B04"), (17, "B08")]
    assert [rows[1][label] for label in timeline.labels] == pytest.approx(values[:, 1, 3, 2])


def test_maps_of_seasons_and_trends(run, tmp_path):
    greening_series(tmp_path / "ndvi.tif")
    settings = {"FEATURES": fields_layer({"a": (0, 0, 6, 6)}), "OUTPUT": tmp_path / "t.gpkg"}
    seasons = run("seasons", INPUT=tmp_path / "ndvi.tif", OUTPUT=tmp_path / "seasons.tif")["OUTPUT"]
    rows = {
        row["band"]: row for row in read_rows(run("extract", INPUT=seasons, VARIABLE="start", **settings)["OUTPUT"])
    }
    start = dict(zip(*read_raster(seasons)[::-1]))["2021 1 start"][:6, :6]
    assert len(rows) == 8 and (rows["2021 1 start"]["date"], rows["2021 1 start"]["pixels"]) == ("2021/01/01", 30)
    assert rows["2021 1 start"]["value"] == pytest.approx(np.nanmean(start))
    trend = run("trend", INPUT=tmp_path / "ndvi.tif", OUTPUT=tmp_path / "trend.tif")["OUTPUT"]
    (row,) = read_rows(run("extract", INPUT=trend, LAYOUT=1, **settings)["OUTPUT"])
    assert row["slope"] == pytest.approx(0.02, abs=0.003)


def test_a_maps_uncertainty_can_be_given_by_hand(run, tmp_path):
    greening_series(tmp_path / "ndvi.tif")
    repaired = run("smoother", INPUT=tmp_path / "ndvi.tif", OUTPUT=tmp_path / "a.tif", UNCERTAINTY=tmp_path / "b.tif")
    run("seasons", INPUT=repaired["OUTPUT"], OUTPUT=tmp_path / "seasons.tif", UNCERTAINTY=tmp_path / "sd.tif")
    (tmp_path / "away").mkdir()
    moved = (tmp_path / "sd.tif").rename(tmp_path / "away" / "moved.tif")
    settings = {"INPUT": tmp_path / "seasons.tif", "FEATURES": fields_layer({"a": (8.5, 8.5)}), "VARIABLE": "start"}
    rows = read_rows(run("extract", INPUT_UNCERTAINTY=moved, OUTPUT=tmp_path / "t.gpkg", **settings)["OUTPUT"])
    sd = dict(zip(*read_raster(moved)[::-1]))
    assert [row["sd"] for row in rows[::2]] == pytest.approx([sd[row["band"]][8, 8] for row in rows[::2]])
    with pytest.raises(QgsProcessingException, match="give INPUT_UNCERTAINTY the file made with it"):
        run("extract", INPUT_UNCERTAINTY=tmp_path / "b.tif", OUTPUT=tmp_path / "u.gpkg", **settings)


def test_what_is_not_known_stays_empty_and_classes_have_no_mean(run, tmp_path):
    truth, timeline = landscape(dates=8, height=12, width=12)
    raw = write_raster(tmp_path / "a.tif", clouded(truth)[:, 0], timeline.labels)
    bare = run("smoother", INPUT=raw, OUTPUT=tmp_path / "b.tif")["OUTPUT"]
    settings = {"FEATURES": fields_layer({"a": (0, 0, 12, 12)}), "OUTPUT": tmp_path / "t.csv"}
    rows = read_rows(run("extract", INPUT=bare, **settings)["OUTPUT"])
    assert {row["sd"] for row in rows} == {None} and "INPUT_UNCERTAINTY" in run.warnings[0]
    assert column(rows, 1, "filled") == pytest.approx(np.isnan(clouded(truth)).mean(axis=(1, 2, 3)), abs=0.02)
    classes = write_raster(tmp_path / "c.tif", np.uint8(truth[:, 0] > 290) + 1, timeline.labels)
    with pytest.raises(QgsProcessingException, match="no mean over a polygon"):
        run("extract", INPUT=classes, QUANTITY=6, **settings)
    with pytest.raises(QgsProcessingException, match="None of the 1 points"):
        run("extract", INPUT=raw, FEATURES=fields_layer({"a": (50, 50)}), OUTPUT=tmp_path / "none.csv")
    assert not list(tmp_path.glob("none*"))
