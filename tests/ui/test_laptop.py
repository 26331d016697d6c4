"""From a download to printed maps in the real desktop, in one session of desktop_laptop.py."""

import os

import numpy as np
import pytest
from desktop_support import desktop_session, greening_series, sentinel_zips

from support import read_raster


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("laptop")


@pytest.fixture(scope="module")
def seen(folder):
    sentinel_zips(folder / "zips")
    greening_series(folder / "ndvi.tif")
    for name in ("a.hdf", "b.hdf"):
        (folder / name).write_bytes(b"\x0e\x03\x13\x01")
    pictures = os.environ.get("SESSION_PICTURES", "")
    return desktop_session("desktop_laptop.py", folder, screen="1366x768", SESSION_PICTURES=pictures)


def test_nothing_raises_or_is_deprecated(seen):
    assert not seen["errors"], "\n".join(seen["errors"])
    assert seen["deprecated"] == []


def test_each_variable_is_listed_once_and_in_full(seen):
    texts, clipped, fits = seen["variables"]
    assert [text for text in texts if "red" in text or "B04" in text] == ["red (B04)"]
    assert (clipped, fits) == ([], True)


def test_the_dialog_makes_way_for_a_trial_and_comes_back(seen):
    assert seen["trial"] == [False, True]


def test_a_finished_repair_offers_the_menus_analyses_on_its_result(seen):
    assert {"Growing seasons…", "Trend over the years…", "Export This Date…"} < set(seen["next steps"])
    assert seen["preselected"]


def test_the_inspector_leaves_most_of_the_height_to_the_map(seen):
    canvas, dock, window = seen["room"]
    assert canvas > 1.5 * dock and window == 1366


def test_before_shows_the_latest_input_for_a_date_that_was_made(seen):
    shown, made, given = seen["before"]
    assert shown == [["2023-05-13", "2023-05-13"], ["2023-05-18", "2023-05-13"], ["2023-05-23", "2023-05-23"]]
    assert (made, given) == (15, 8)


def test_toolbox_dialogs_and_batch_rows_keep_what_is_no_layer(seen, folder):
    assert seen["all settings"] == [[str(folder / "zips")], 3]
    assert seen["batch"] == [["zips"], ["a.hdf", "b.hdf"], ["*.tif"]]


def test_a_models_step_keeps_the_designers_own_field(seen):
    assert seen["model"] == [1, 0]


def test_a_trend_is_drawn_over_its_series_whether_repaired_or_not(seen):
    for dates, rise, text in seen["trend"]:
        assert (dates, rise) == (92, pytest.approx(0.08, abs=0.01))
        assert "+0.0" in text and "a year (95%" in text


def test_seasons_have_a_legend_of_words_and_dates_and_hide_the_map_below(seen):
    title, earliest, opacity = seen["seasons"]
    assert (title, earliest.split()[1:], opacity) == ("Start of season 1 in 2023", ["Apr", "2023"], 255)


def test_a_chart_and_a_table_of_fields_take_four_clicks(seen):
    assert seen["fields"] == [["North field", "Meadow", "Orchard"], 3 * 92]
    assert seen["clicked"].startswith("Meadow: 0.") and seen["clicked"].endswith("% filled")


def test_the_chart_follows_the_theme(seen):
    dark, light = seen["paper"]
    assert dark < 60 and light == 255


def test_the_date_on_show_is_exported_in_the_same_colours(seen, folder):
    (series, dates), (one, date) = (read_raster(folder / name) for name in ("green.tif", "one date.tif"))
    assert seen["exported"] == [f"green_{dates[12]}.tif", [1], True]
    np.testing.assert_array_equal(one, series[12:13])
    assert date == dates[12:13]


def test_a_layouts_legend_names_the_date_that_its_map_draws_or_none(seen):
    for qgis_chooses, first_line in seen["layout"]:
        assert ("2023" not in first_line) if qgis_chooses else ("2023-06-22" in first_line)


@pytest.mark.parametrize("name", ["index", "colour"])
def test_an_exported_animation_has_a_picture_of_each_date(seen, folder, name):
    assert len({frame.read_bytes() for frame in (folder / f"{name} frames").glob("*.png")}) == 8
