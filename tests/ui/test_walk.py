"""The real desktop survives 500 random actions, in one session of desktop_walk.py."""

import os

import numpy as np
import pytest
from desktop_support import desktop_session, greening_series

from support import landscape, write_raster


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk")
    greening_series(folder / "ndvi.tif", size=8)
    values, timeline = landscape(dates=6, height=8, width=8, channels=3)
    values[2, :, :3] = np.nan
    labels = [f"{day} {band}" for day in timeline.labels for band in ("red", "green", "blue")]
    write_raster(folder / "scenes.tif", values.reshape(-1, 8, 8), labels)
    options = {name: os.environ[name] for name in ("SESSION_SEED", "SESSION_PICTURES") if name in os.environ}
    return desktop_session("desktop_walk.py", folder, **options)


def test_nothing_raises_and_no_renderer_is_taken_for_another(seen):
    assert not seen["errors"], "\n".join(seen["errors"])
    assert seen["mistaken"] == []


def test_the_flags_keep_the_results_date_under_the_temporal_controller(seen):
    results, flags = zip(*seen["dates"])
    assert results == flags and len(set(results)) > 20


def test_the_inspector_still_works_after_the_walk(seen):
    assert (sum(seen["actions"].values()), len(seen["actions"]), seen["afterwards"]) == (500, 14, 92)
