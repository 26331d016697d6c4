"""Repair a Series, From a catalogue, in one session of desktop_catalogue.py."""

import os

import pytest
from desktop_support import desktop_session


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    pictures = os.environ.get("SESSION_PICTURES", "")
    return desktop_session("desktop_catalogue.py", tmp_path_factory.mktemp("catalogue"), SESSION_PICTURES=pictures)


def test_nothing_raises(seen):
    assert not seen["errors"], "\n".join(seen["errors"])


def test_nothing_is_asked_before_search_and_nothing_is_written_by_it(seen):
    assert seen["before search"] == [0, False]
    answer, problem, written = seen["answer"]
    assert (answer.partition(" into")[0], problem, written) == ("14 dates, and up to 1 MB to download", "", False)


def test_one_button_downloads_repairs_and_shows_the_result(seen):
    assert seen["repaired"] == [["Downloading", "Repairing"], False, 14, True]
    assert seen["afterwards"] == [True, True]


def test_no_connection_is_said_under_search(seen):
    still_enabled, problem, enabled = seen["offline"]
    assert (still_enabled, enabled) == (False, False) and "could not be reached" in problem
