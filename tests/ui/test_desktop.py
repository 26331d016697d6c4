"""What the real desktop shows, in one session of desktop_pictures.py."""

import os

import numpy as np
import pytest
from analysis_support import NEW_YEAR, green
from desktop_support import damaged_series, desktop_session

from rastermend.geodata.reading.series import SeriesRequest, open_series
from rastermend.geodata.writing.copying import write_stack
from rastermend.geodata.writing.outputs import Outputs
from support import every, write_raster


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desktop")
    values, _ = damaged_series(folder / "lst.tif")
    raw = write_raster(folder / "raw.tif", np.nan_to_num(values, nan=280), every(8, 12, "2006-01-01").labels)
    with open_series(SeriesRequest([raw])) as series, Outputs() as outputs:
        write_stack(series, outputs.series(str(folder / "2006.tif"), "OUTPUT", series, {}))
        outputs.commit()
    timeline, rng = every(16, 46), np.random.default_rng(0)
    ndvi = 0.2 + green(timeline, np.tile(93 + np.arange(16.0), (16, 1)), 270) + rng.normal(0, 0.005, (46, 16, 16))
    ndvi[rng.random(ndvi.shape) < 0.05] = np.nan
    write_raster(folder / "ndvi.tif", np.float32(ndvi), timeline.labels)
    return desktop_session("desktop_pictures.py", folder, SESSION_PICTURES=os.environ.get("SESSION_PICTURES", ""))


def shown(kelvin):
    return {"value": kelvin, "stretch": kelvin, "drawn": True}


def test_nothing_raises(seen):
    assert not seen["errors"], "\n".join(seen["errors"])


def test_a_run_onto_a_loaded_output_shows_the_new_values_also_where_open_files_cannot_be_replaced(seen):
    assert seen["rerun"] == [shown(300), shown(1300), ["flags", "out"]]


def test_a_file_that_another_program_holds_stays_and_the_result_gets_another_name(seen):
    assert seen["held"] == [shown(1300), shown(2300), "flags_new.tif", True]


def test_a_project_is_saved_without_before(seen):
    assert seen["saved"] == {
        "layers": ["flags", "flags_new", "out", "out_new"],
        "nodes": 4,
        "ticked": True,
        "traces": 0,
    }


def test_play_goes_round_and_stops(seen):
    assert seen["play stops"]


def test_no_time_filter_is_left_while_the_controller_is_off(seen):
    assert seen["other years"] == {"drawn": [True, True, True], "filtered": False}


def test_the_controller_opens_on_the_range_and_step_of_the_series(seen):
    assert seen["controller"] == ["2006-01-01", "2006-04-07", 8, True]


def test_sample_stations_are_points_that_a_repair_takes(seen):
    assert seen["stations"] == [True, "EPSG:4326", 15, True]


def test_a_batch_with_blank_outputs_reports_no_error(seen):
    assert seen["batch"] == [False, ["green"]]


def test_the_inspector_marks_the_seasons_on_the_curve_from_either_layer(seen):
    on_series, on_seasons, plots_the_series, band = seen["seasons"]
    assert on_series == on_seasons == pytest.approx(NEW_YEAR - 1 + np.array([100, 185, 270]), abs=4)
    assert (plots_the_series, band) == (True, "Start of season 1 in 2021")


def test_only_a_finished_run_says_that_it_made_a_report(seen):
    assert seen["claims a report"] == [False, True]


def test_unloading_cancels_a_run_and_leaves_nothing(seen):
    assert seen["unloaded"] == [True, False, []]
