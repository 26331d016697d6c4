"""What Repair a Series works out without a window."""

from pathlib import Path

import numpy as np
import pytest
from desktop_support import sentinel_zips, study_folder

from rastermend.geodata.reading.preview import preview
from rastermend.geodata.reading.series import SeriesRequest
from rastermend.ui.repair import estimate, quicklook
from rastermend.ui.repair.command import command_line, destinations
from rastermend.ui.repair.discovery import discover
from support import every, shared, write_raster


def found_in(*picked):
    series, stations, elevation, left_out = discover(list(map(str, picked)))
    return [Path(p).name for p in series], Path(stations).name, Path(elevation).name, [Path(p).name for p in left_out]


def test_ground_data_beside_a_folder_of_images_in_a_real_study():
    assert found_in(shared("data/croatia")) == (["lst_day"], "stations.csv", "elevation.tif", [])


def test_elevation_does_not_hide_the_archives_beside_it_and_statistics_are_no_stations(tmp_path):
    sentinel_zips(folder := tmp_path / "zips", dates=2, size=12)
    write_raster(folder / "farm_DEM.tif", np.ones((1, 4, 4), "f4"))
    (folder / "Statistics.csv").write_text("File Name,Date,Mean\na,2023-05-03,0.4\nb,2023-05-13,0.5\n")
    assert found_in(folder) == (sorted(path.name for path in folder.glob("*.zip")), "", "farm_DEM.tif", [])


def test_the_samples_truth_and_an_earlier_result_are_no_part_of_the_series(run, tmp_path):
    paths = run("sample", WIDTH=8, HEIGHT=8, YEARS=1, STEP=32, OUTPUT_FOLDER=tmp_path)
    run("smoother", INPUT=paths["SERIES"], OUTPUT=tmp_path / "clean.tif")
    assert found_in(tmp_path) == (["series.tif"], "stations.csv", "elevation.tif", ["clean.tif", "truth.tif"])
    assert found_in(tmp_path / "clean.tif") == (["clean.tif"], "stations.csv", "elevation.tif", [])
    assert found_in(tmp_path / "elevation.tif")[::2] == (["elevation.tif"], "")


@pytest.mark.parametrize("count", [2, 6])
def test_a_series_of_heights_stays_a_series(tmp_path, count):
    for year in range(2000, 2000 + count):
        write_raster(tmp_path / f"dem_{year}-06-01.tif", np.ones((1, 4, 4), "f4"))
    assert found_in(tmp_path) == ([tmp_path.name], "", "", [])


def test_a_found_table_with_several_fields_waits_for_a_choice_and_blocks_nothing(qgis_app, tmp_path):
    from desktop_support import wait_until
    from qgis.gui import QgsMapCanvas
    from qgis.PyQt import sip

    from rastermend.ui.repair.dialog import RepairDialog

    study_folder(tmp_path)
    head, *rows = (tmp_path / "stations.csv").read_text().splitlines()
    (tmp_path / "stations.csv").write_text("\n".join([f"{head},wind", *(f"{r},{n % 7}" for n, r in enumerate(rows))]))
    dialog = RepairDialog(canvas := QgsMapCanvas(), canvas)
    dialog.take([str(tmp_path)])
    wait_until(lambda: not dialog.checking)
    assert (dialog.start.isEnabled(), "STATIONS" in dialog.parameters()) == (True, False)
    assert "tick" in dialog.form.notices["STATIONS"].text()
    dialog.form.station_fields.setCheckedItems(["wind"])
    wait_until(lambda: not dialog.checking)
    assert (dialog.start.isEnabled(), dialog.parameters()["STATION_FIELDS"]) == (True, ["wind"])
    assert not dialog.form.notices["STATIONS"].text()
    dialog.shut_down()
    # Left to the garbage collector, widgets may be cleared in another thread, or after QGIS.
    sip.delete(canvas)


def test_the_clear_share_leaves_out_the_sea(tmp_path):
    values = np.ones((3, 10, 10), "f4")
    values[:, :5], values[1, :, :2], values[2] = np.nan, np.nan, np.nan
    request = SeriesRequest([write_raster(tmp_path / "a.tif", values, every(8, 3).labels)])
    look = quicklook.quicklook(request, preview(request).grid, 3)
    assert (look.whole, look.clear.tolist()) == (True, [1, 0.8, 0])


def test_of_a_large_series_only_a_part_is_read_and_one_that_has_values(tmp_path, monkeypatch):
    monkeypatch.setattr(quicklook, "_WHOLE_VALUES", 3 * 10 * 10)
    values = np.full((3, 60, 60), np.nan, "f4")
    values[:, 38:, 38:] = 7
    request = SeriesRequest([write_raster(tmp_path / "a.tif", values, every(8, 3).labels)])
    look = quicklook.quicklook(request, preview(request).grid, 3)
    assert not look.whole
    np.testing.assert_array_equal(look.images, np.full((3, 1, 10, 10), 7))


def test_the_command_is_quoted_for_windows_and_names_its_outputs(qgis_app):
    parameters = {"INPUT": ["C:\\my data\\", "D:\\a&b.tif"], "MODE": 1, **destinations("")}
    assert command_line("rastermend:auto", parameters, windows=True) == (
        'qgis_process run rastermend:auto -- "INPUT=C:\\my data\\\\" "INPUT=D:\\a&b.tif" MODE=1 OUTPUT=repaired.tif '
        "UNCERTAINTY=repaired_uncertainty.tif FLAGS=repaired_flags.tif REPORT=repaired_report.html"
    )


def test_the_time_left_follows_the_pace_once_there_is_one():
    assert estimate.seconds_left(30, 0.25) == 90
    assert estimate.seconds_left(30, 0.01) is None
    assert [estimate.duration(s) for s in (0.2, 43, 58, 1000, 8000)] == ["1 s", "45 s", "1 min", "15 min", "2 h"]


@pytest.mark.parametrize(
    ("settings", "parameter"),
    [
        ({"variable": "rain"}, "VARIABLE"),
        ({"sensor": "no such thing"}, "SENSOR"),
        ({"last_date": "soon"}, "LAST_DATE"),
        ({"first_date": "2050-01-01"}, "FIRST_DATE"),
        ({"dates": "2001-01-01,2001-01-02,2001-01-03"}, ""),
    ],
)
def test_a_refusal_names_its_parameter_whatever_the_file_is_called(tmp_path, settings, parameter):
    path = tmp_path / "STUDY_AREA_SENSOR.tif"
    write_raster(path, np.ones((2, 4, 4), "f4"), ["2020-01-01", "2020-01-09"])
    seen = preview(SeriesRequest([str(path)], **settings))
    assert seen.refusal
    assert seen.refused_parameter == parameter
