"""Repair a Series in the real desktop, in one session of desktop_repair.py."""

import itertools
import os
import shlex
import shutil

import numpy as np
import pytest
from desktop_support import damaged_series, desktop_session, script, sentinel_zips, study_folder
from raster_files import ramp, tiff

from support import read_raster, rmse


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("repair")


@pytest.fixture(scope="module")
def ndvi(folder):
    red, nir = sentinel_zips(folder / "zips")
    return (nir - red) / (nir + red)


@pytest.fixture(scope="module")
def seen(folder, ndvi):
    study_folder(folder / "study", width=110)
    (folder / "nothing").mkdir()
    for day, band in itertools.product((1, 9, 17), (4, 5, 8)):
        tiff(folder / "bare" / f"plot_2023-06-{day:02}_B0{band}.tif", 9000 + 90 * (band + day) * ramp(dtype="u2"))
    damaged_series(folder / "own.tif")
    shutil.copytree(folder / "zips", folder / "elsewhere")
    shutil.copy(folder / "study" / "stations.csv", folder / "elsewhere")
    return desktop_session("desktop_repair.py", folder, SESSION_PICTURES=os.environ.get("SESSION_PICTURES", ""))


def test_nothing_raises(seen):
    assert not seen["errors"], "\n".join(seen["errors"])


def test_it_shows_what_it_understood_before_the_run(seen):
    facts, clear, disk = seen["understood"]
    assert all(text in facts for text in ("Sentinel-2 L2A", "8, 2023-05-03", "48 columns x 48 rows of 10 m", "SCL"))
    assert len(clear) == 8
    assert np.mean(clear) == pytest.approx(0.75, abs=0.01)
    assert disk == "The result takes up to 1 MB of disk."
    assert seen["empty"] is False


def test_it_offers_the_methods_for_rasters_and_no_other(seen):
    assert {name.partition(":")[2] for name in seen["methods"]} == {
        "auto",
        "tpswc",
        "ssm",
        "mssa",
        "osr",
        "dlm",
        "gneiting",
        "smoother",
    }


def test_a_folder_of_zips_is_a_map_of_ndvi_in_five_clicks(seen, folder, ndvi):
    zips = seen["zips"]
    assert (zips["clicks"], zips["open"], zips["drawn"]) == (5, False, True)
    assert (zips["shown"], zips["renderer"]) == ([seen["inspected"]], "singlebandpseudocolor")
    # Cloud left in, or the baseline's offset, would each give more than 0.2.
    assert rmse(read_raster(folder / "ndvi.tif")[0], ndvi) < 0.08


def test_dates_are_trusted_and_dropped_in_the_strip_until_another_series_is_picked(seen, folder):
    given, still_trusted, afterwards = seen["marks"]
    assert given == {"TRUST_DATES": "2023-06-12T10:00:31", "DROP_DATES": "2023-05-13T10:00:31", "STRICTNESS": 2}
    assert (still_trusted, afterwards) == (False, {})
    flags = read_raster(folder / "overruled.tif")[0]
    assert (flags[1] == 1).all() and set(np.unique(flags[4])) == {0, 1}


def test_the_copied_command_gives_the_dialogs_result(seen, folder):
    program, verb, algorithm, _, *words = shlex.split(seen["command"])
    assert (program, verb) == ("qgis_process", "run")
    with script("qgis_profile").Profile() as qgis:
        result = qgis.run(algorithm.partition(":")[2], **dict(word.split("=", 1) for word in words))
    assert result.status == 0, result.log
    (values, dates), (expected, _) = (read_raster(folder / name) for name in ("my part.tif", "from the dialog.tif"))
    np.testing.assert_array_equal(values, expected)
    assert (dates[0][:10], dates[1][:10]) == ("2023-05-13", "2023-05-18")
    assert values.shape[1] < 13


def test_problems_stand_beside_their_field_and_hold_back_the_run(seen):
    expected = [("AREA", "EXTENT"), ("OUTPUT", ".tif"), ("INPUT", "holds no raster"), ("OUTPUT", "one of the inputs")]
    for (notices, runnable), (field, words) in zip(seen["problems"], expected):
        assert (list(notices), runnable) == ([field], False)
        assert words in notices[field]


def test_a_question_about_the_sensor_is_answered_under_read_as(seen):
    (asked, runnable), (afterwards, now_runnable), values, facts = seen["read as"]
    assert (list(asked), runnable, now_runnable) == (["SENSOR"], False, True)
    assert afterwards == {"OUTPUT": "fields_flags.tif exists, and will be replaced."}
    assert values == {"SENSOR": "landsat-8-l2", "TIME_MEANING": 2}
    assert "Landsat 8 or 9" in facts and "mean or composite of the 8 days" in facts


def test_stations_and_elevation_in_the_folder_are_taken_unless_they_do_not_fit(seen):
    assert seen["study"] == ["lst", "stations.csv", "elevation.tif"]
    given, notices, runnable = seen["bad guess"]
    assert (given, runnable) == (["elsewhere", "", ""], True)
    assert notices["STATIONS"].startswith("Not used")


def test_a_trial_is_small_and_gives_way_to_the_real_run(seen):
    name, *rest = seen["trial"]
    assert (name.endswith("(trial)"), rest) == (True, [96, 24, False])
    assert seen["after the trial"] == [3, 110, True]


def test_a_layer_on_the_map_is_the_input_until_something_else_is_picked(seen):
    assert seen["layers"] == [["own.tif"], ["zips"], ["own.tif"], True]


def test_the_toolbox_dialog_takes_over_the_settings(seen):
    assert seen["toolbox"] == ["tpswc", 1, 1, 1]


def test_cancelling_and_unloading_leave_nothing(seen):
    assert seen["stopped"] == [0, []]
