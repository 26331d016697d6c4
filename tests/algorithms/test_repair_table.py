"""Tables of stations and plots, repaired through Processing."""

import csv
import json

import numpy as np
import pytest
from analysis_support import autoregressive, green
from qgis.core import QgsProcessingException
from vector_files import column_types, read_rows

from support import every, rmse

DAYS = every(1, 365)


def written(path, header, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return str(path)


def matrix(rows, key, ids):
    return np.array([[row[key] for row in rows if row["id"] == name] for name in ids], float).T


def stations(count=12):
    """Temperatures (date, station) that share their weather, the same with gaps, and the places."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 3, (count, 2)) + np.array([15, 45])
    mixing = np.linalg.cholesky(np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 30))
    truth = 10 - 9 * np.cos(DAYS.days[:, None] / 58.1) + 4 * autoregressive(rng, (365, count), 0.7) @ mixing.T
    given = truth.copy()
    for station in range(count):
        given[25 * station + 20 : 25 * station + 41, station] = np.nan
    return truth, given, places


def records(given, places, ids):
    return [
        [name, label, "" if np.isnan(value) else repr(float(value)), *place]
        for name, values, place in zip(ids, given.T, places)
        for label, value in zip(DAYS.labels, values)
    ]


def test_stations_help_each_other_whatever_the_order_of_the_rows(run, tmp_path):
    (truth, given, places), ids = stations(), ["007", "NA", "=1+1", "Zürich, Fluntern", "7", *"abcdefg"]
    rows = records(given, places, ids)
    path = written(tmp_path / "a.csv", "station,date,tmean,lon,lat", rows)
    result = run("repair_table", INPUT=path, OUTPUT=tmp_path / "a.gpkg")
    found, gaps = read_rows(result["OUTPUT"]), np.isnan(given)
    values, sd, flags = (matrix(found, key, ids) for key in ("value", "sd", "flag"))
    assert not run.warnings and (result["FILLED"], result["UNFILLED"]) == (gaps.sum(), 0)
    assert list(column_types(result["OUTPUT"]).items())[:2] == [("id", "String"), ("date", "Date")]
    assert (flags == gaps).all() and values[~gaps] == pytest.approx(given[~gaps], rel=1e-14)
    assert rmse(values[gaps], truth[gaps]) < 0.8
    assert 0.9 < np.mean(np.abs(values - truth)[gaps] < 1.96 * sd[gaps]) < 0.99
    assert next(row["point"] for row in found if row["id"] == "NA") == pytest.approx(places[1])

    shuffled = [rows[index] for index in np.random.default_rng(1).permutation(len(rows)) if rows[index][2]]
    path = written(tmp_path / "b.csv", "station,date,tmean,lon,lat", shuffled)
    assert read_rows(run("repair_table", INPUT=path, OUTPUT=tmp_path / "b.gpkg")["OUTPUT"]) == found
    run("repair_table", INPUT=path, OUTPUT=tmp_path / "c.csv")
    assert "'=1+1,2020-01-01," in (tmp_path / "c.csv").read_text("utf-8-sig")
    again = run("repair_table", INPUT=tmp_path / "a.gpkg", OUTPUT=tmp_path / "d.gpkg")
    assert [row["value"] for row in read_rows(again["OUTPUT"])] == [row["value"] for row in found]


def test_a_slip_is_replaced_and_a_long_gap_can_stay_empty(run, tmp_path):
    truth, given, places = stations()
    given[5, 3], given[360, 4] = truth[5, 3] + 18, np.nan
    path = written(tmp_path / "a.csv", "id,date,t,x,y", records(given, places * 1e5, range(12)))
    rows = read_rows(run("repair_table", INPUT=path, MODE=1, MAX_GAP=5, OUTPUT=tmp_path / "a.csv.gpkg")["OUTPUT"])
    values, flags = (matrix(rows, key, list(map(str, range(12)))) for key in ("value", "flag"))
    assert np.argwhere(flags == 2).tolist() == [[5, 3]] and values[5, 3] == pytest.approx(truth[5, 3], abs=2)
    assert (flags[360, 4], np.count_nonzero(flags == 255)) == (1, 12 * 21)


def test_an_earth_engine_export_loses_its_clouds_and_gets_even_dates(run, tmp_path):
    rng, timeline = np.random.default_rng(0), every(5, 73)
    truth = 0.2 + green(timeline, rng.uniform(100, 150, 30), 270)
    cloudy = (np.arange(73) % 7 == 3)[:, None] & (rng.random(truth.shape) < 0.9)
    seen = np.where(cloudy, 0.03, truth) + rng.normal(0, 0.008, truth.shape)
    rows = [
        [f"{date}_{plot}", seen[date, plot], plot, round((day + 0.43) * 864e5) + 900 * plot, json.dumps(shape)]
        for date, day in enumerate(timeline.days)
        for plot in range(30)
        for shape in [{"type": "Point", "coordinates": [15 + plot % 6 / 100, 45 + plot // 6 / 100]}]
        if date % 11 != 5
    ]
    path = written(tmp_path / "ee.csv", "system:index,NDVI,plot,system:time_start,.geo", rows)
    result = run("repair_table", INPUT=path, MODE=1, OUTPUT_DATES="P5D", OUTPUT=tmp_path / "a.gpkg")
    found = read_rows(result["OUTPUT"])
    assert [row["date"].replace("/", "-") for row in found[:73]] == timeline.labels
    assert rmse(matrix(found, "value", list(map(str, range(30)))), truth) < 0.015
    assert found[73]["point"] == pytest.approx((15.01, 45))


def test_rain_stays_above_zero_and_keeps_its_monthly_totals(run, tmp_path):
    _, given, places = stations()
    rain = np.round(np.maximum(given - 10 + 9 * np.cos(DAYS.days[:, None] / 58.1) - 2, 0) ** 1.5, 1)
    path = written(tmp_path / "a.csv", "station,date,precip,lon,lat", records(rain, places, "abcdefghijkl"))
    daily = matrix(read_rows(run("repair_table", INPUT=path, OUTPUT=tmp_path / "a.gpkg")["OUTPUT"]), "value", "ab")
    assert daily.min() == 0 and np.mean(daily[np.isnan(rain[:, :2])] == 0) > 0.3
    monthly = read_rows(run("repair_table", INPUT=path, OUTPUT_DATES="P1M", OUTPUT=tmp_path / "b.gpkg")["OUTPUT"])
    assert matrix(monthly, "value", "ab")[1] == pytest.approx(daily[31:60].sum(axis=0), rel=1e-4)


@pytest.mark.parametrize(
    "values",
    [[1, 2, "", 4, 5, 6], [3, 3, "", 3, 3, 3], ["", "", "", 7, "", ""]],
    ids=["a line", "a constant", "one value"],
)
def test_a_single_short_series(run, tmp_path, values):
    path = written(tmp_path / "a.csv", "date,level", zip(DAYS.labels, values))
    rows = read_rows(run("repair_table", INPUT=path, OUTPUT=tmp_path / "a.gpkg")["OUTPUT"])
    assert rows[2]["value"] == pytest.approx(7 if values[3] == 7 else 3, abs=0.3) and "point" not in rows[2]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("id,date,a,b", lambda n: ["s", DAYS.labels[n], n, -n], "choose in VALUE_FIELD"),
        ("id,when,a", lambda n: ["s", "often", n], "set DATE_FIELD"),
        ("id,date,a", lambda n: ["s", f"0{n % 9 + 1}/02/2020", n], "set DATE_ORDER"),
        ("date,value,z", lambda n: [DAYS.labels[n // 4], n, n % 4], "set ID_FIELD"),
        ("id,date,a", lambda n: ["s", DAYS.labels[n], "broken" if n == 7 else n], '"broken" in a on line 9'),
        ("id,date,wind direction", lambda n: ["s", DAYS.labels[n], 17 * n], "directions"),
    ],
)
def test_refusals_name_this_algorithms_parameters(run, tmp_path, header, row, message):
    path = written(tmp_path / "a.csv", header, map(row, range(20)))
    with pytest.raises(QgsProcessingException, match=message) as refusal:
        run("repair_table", INPUT=path, OUTPUT=tmp_path / "out.csv")
    assert "STATION" not in str(refusal.value) and not list(tmp_path.glob("out*"))


def test_the_input_is_never_overwritten(run, tmp_path):
    path = written(tmp_path / "a.csv", "date,level", zip(DAYS.labels, [1, 2, "", 4]))
    with pytest.raises(QgsProcessingException, match="never overwritten"):
        run("repair_table", INPUT=path, OUTPUT=path)


def test_a_misspelt_name_is_warned_of(run, tmp_path):
    _, given, places = stations(3)
    rows = records(given, places, ["Split", "Pula", "Zadar"])
    rows[7][0] = "Spilt"
    run("repair_table", INPUT=written(tmp_path / "a.csv", "name,date,t,lon,lat", rows), OUTPUT=tmp_path / "b.csv")
    assert 'a single row, such as "Spilt"' in run.warnings[0]
