import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rastermend import InputError, mend
from rastermend.core.model import work
from rastermend.core.model.errors import Cancelled
from rastermend.core.model.method import Method, Prediction
from rastermend.core.model.settings import Flag
from rastermend.core.model.tiling import plan_tiles
from rastermend.core.pipeline.blending import Blender, overlaps, own_part
from support import clouded, landscape, rmse


class Constant(Method):
    calibrate = False
    halo = 6

    def predict(self, cube, wanted):
        return Prediction(np.full(wanted.shape, 7, np.float32), np.full(wanted.shape, 2, np.float32))


class TileNumber(Constant):
    """Disagrees with its neighbours as much as can be, to show the seams."""

    def predict(self, cube, wanted):
        return Prediction(np.full(wanted.shape, cube.origin[2], np.float32), np.ones(wanted.shape, np.float32))


@pytest.fixture(scope="module")
def scene():
    truth, timeline = landscape(dates=16, height=90, width=100)
    values = clouded(truth)
    values[:, :, :10, :10] = np.nan
    return truth, values, timeline.datetimes


def test_fill_keeps_observed_values_and_leaves_the_sea(scene):
    _, values, dates = scene
    before = values.copy()
    result = mend(values, dates, Constant())
    observed = np.isfinite(values)
    gaps = ~observed & observed.any(axis=0)
    np.testing.assert_array_equal(values, before)
    np.testing.assert_array_equal(result.values, np.where(gaps, 7, values))
    np.testing.assert_allclose(result.sd, np.where(observed, 0, np.where(gaps, 2, np.nan)), rtol=0.01)
    np.testing.assert_array_equal(result.flags, np.where(observed, 0, np.where(gaps, 1, 255)))
    assert (result.filled, result.replaced, result.unfilled) == (gaps.sum(), 0, (~observed & ~gaps).sum())


def test_fill_unobserved_fills_the_sea_and_a_single_image_needs_no_asking(scene):
    _, values, dates = scene
    assert mend(values, dates, Constant(), fill_unobserved=True).unfilled == 0
    assert mend(values[0, 0], None, Constant()).unfilled == 0


def test_smooth_replaces_every_value_and_the_valid_range_holds(scene):
    _, values, dates = scene
    result = mend(values, dates, Constant(), mode="smooth", valid_min=100.1)
    assert (result.flags[np.isfinite(values)] == Flag.SMOOTHED).all()
    assert 100.1 <= float(np.nanmin(result.values)) <= float(np.nanmax(result.values)) < 100.1001


def test_replace_changes_the_outliers_alone(scene):
    truth, _, dates = scene
    values = truth.copy()
    values[3, 0, 40, 50] -= 20
    result = mend(values, dates, Constant(), mode="replace")
    assert np.argwhere(result.flags == Flag.REPLACED).tolist() == [[3, 0, 40, 50]]
    assert result.values[3, 0, 40, 50] == 7


@pytest.mark.parametrize(("max_gap", "filled"), [(0, []), (8, [0, 2]), (16, [0, 2, 8, 9]), (24, [0, 2, 4, 5, 6, 8, 9])])
def test_max_gap_counts_the_days_missing(max_gap, filled):
    values = np.array([np.nan, 1, np.nan, 1, np.nan, np.nan, np.nan, 1, np.nan, np.nan])
    result = mend(values, 8.0 * np.arange(10), Constant(), max_gap=max_gap)
    assert np.flatnonzero(result.flags == Flag.FILLED).tolist() == filled


@pytest.mark.parametrize("max_gap", [None, 5, 40])
def test_cutting_in_time_changes_no_flag(max_gap):
    rng = np.random.default_rng(0)
    values = np.ones((200, 20, 20), np.float32)
    time = np.arange(200)[:, None, None]
    start = rng.integers(-30, 200, (20, 20))
    values[(time >= start) & (time < start + rng.integers(0, 90, (20, 20)))] = np.nan
    values[:, 0, 0] = values[:199, 1, 1] = values[1:, 2, 2] = np.nan
    assert len(plan_tiles((200, 1, 20, 20), 6, 100, 3).dates) > 3
    whole, cut = (mend(values, np.arange(200), Constant(), max_gap=max_gap, memory=memory) for memory in (2048, 3))
    np.testing.assert_array_equal(cut.flags, whole.flags)
    np.testing.assert_array_equal(cut.values, whole.values)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 90), st.integers(1, 120), st.integers(1, 120), st.integers(0, 30), st.floats(0.5, 20))
def test_tiles_cover_each_cell_once_and_blending_keeps_what_they_agree_on(count, height, width, halo, memory):
    tiling = plan_tiles((count, 1, height, width), halo, 100, memory)
    values = np.random.default_rng(0).random((1, count, 1, height, width), np.float32)
    blender, total, waiting = Blender(tiling), np.zeros_like(values), {}
    for tile in tiling.tiles:
        assert tile.rows.start % tiling.block[0] == tile.cols.start % tiling.block[1] == 0
        read = values[:, tile.dates.read, :, tile.rows.read, tile.cols.read]
        kept = read[(..., *tile.kept_within)]
        waiting.update({(tile, beyond): part for beyond, part in overlaps(tile, kept)})
        arrivals = [(beyond, waiting.pop((source, beyond))) for source, beyond in blender.sources(tile)]
        blended = blender.blend(tile, own_part(tile, kept), arrivals)
        total[:, tile.dates.own, :, tile.rows.own, tile.cols.own] += blended
    assert not waiting
    np.testing.assert_array_equal(total, values)


def test_tiles_fade_into_each_other():
    values = np.full((2, 40, 300), np.nan, np.float32)
    values[0] = values[1, ::3] = 1
    row = mend(values, None, TileNumber(), memory=1).values[1, 1]
    steps = np.diff(row)
    levels = np.unique(row[np.append(steps, 0) == 0])
    assert len(levels) > 2
    assert steps.min() >= 0
    assert steps.max() <= np.diff(levels).max() / 4


def test_the_cut_is_the_same_from_512_mb_up():
    assert plan_tiles((23, 1, 1200, 1200), 24, 100, 512) == plan_tiles((23, 1, 1200, 1200), 24, 100, 16000)


def test_threads_change_nothing_and_tiles_little(scene):
    truth, values, dates = scene
    whole = mend(values, dates, "tpswc", mode="replace", threads=1)
    np.testing.assert_array_equal(mend(values, dates, "tpswc", mode="replace", threads=3).values, whole.values)
    one, two = (mend(values, dates, "tpswc", mode="replace", threads=threads, memory=12) for threads in (1, 2))
    np.testing.assert_array_equal(one.values, two.values)
    np.testing.assert_array_equal(one.sd, two.sd)
    filled = whole.flags == Flag.FILLED
    assert rmse(one.values[filled], truth[filled]) < 1.08 * rmse(whole.values[filled], truth[filled])


def test_a_tile_inside_a_wide_gap_follows_the_rest_of_the_scene():
    truth, timeline = landscape(dates=8, height=48, width=260, noise=0.1)
    truth[4] += 15
    values = truth.copy()
    values[4, :, :, 30:230] = np.nan
    result = mend(values, timeline.datetimes, "tpswc", memory=3)
    assert rmse(result.values[4, :, :, 30:230], truth[4, :, :, 30:230]) < 2


def test_idle_tiles_never_reach_the_method():
    calls = []

    class Counting(Constant):
        halo = 0

        def predict(self, cube, wanted):
            calls.append(cube.origin)
            return super().predict(cube, wanted)

    values = np.ones((4, 100, 100), np.float32)
    values[:, 50:] = values[1, 3, 3] = np.nan
    assert mend(values, None, Counting(), memory=1).filled == 1
    assert calls == [(0, 0, 0)]


def test_an_empty_channel_stays_empty_and_an_empty_series_is_refused():
    values = clouded(landscape(dates=6, channels=3)[0])
    values[:, 1] = np.nan
    result = mend(values, None, "tpswc", mode="replace")
    assert np.isnan(result.values[:, 1]).all()
    assert np.isfinite(result.values[:, [0, 2]]).mean() > 0.99
    with pytest.raises(InputError, match="no valid value"):
        mend(np.full((3, 4, 4), np.nan), None, "tpswc")


def test_a_wrong_sd_is_calibrated(scene):
    from rastermend.core.methods.tpswc import TpsWc

    class Overconfident(TpsWc):
        def predict(self, cube, wanted):
            prediction = super().predict(cube, wanted)
            return Prediction(prediction.mean, prediction.sd / 5)

    truth, values, dates = scene
    result = mend(values, dates, Overconfident())
    filled = result.flags == Flag.FILLED
    assert 0.91 < np.mean(np.abs(result.values - truth)[filled] <= 1.96 * result.sd[filled]) < 0.985


@pytest.mark.parametrize("threads", [1, 2])
def test_cancel_stops_workers_in_the_middle_of_a_tile(scene, threads):
    started = threading.Event()

    class Endless(Constant):
        halo = 0

        def predict(self, cube, wanted):
            started.set()
            for _ in range(3000):
                work.checkpoint()
                time.sleep(0.01)
            raise AssertionError("never told to stop")

    class Impatient(work.Monitor):
        def cancelled(self):
            return started.is_set()

    with work.monitored(Impatient()), pytest.raises(Cancelled):
        mend(scene[1], scene[2], Endless(), threads=threads, memory=4)


def test_progress_rises_in_many_steps(scene):
    seen = []

    class Watcher(work.Monitor):
        def progress(self, fraction):
            seen.append(fraction)

    with work.monitored(Watcher()):
        mend(scene[1], scene[2], "tpswc", memory=6, threads=2)
    assert len(seen) > 8
    assert seen == sorted(seen)
    assert seen[-1] == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dates": ["2020-01-02", "2020-01-01", "2020-01-03"]}, "each later"),
        ({"dates": [1, 2]}, "3 dates"),
        ({"method": "magic"}, "choose from tpswc"),
        ({"mode": "all"}, "fill, replace, smooth"),
        ({"covariates": {"height": np.ones((3, 3))}}, "height has the shape"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        mend(np.ones((3, 4, 4)), **{"method": "tpswc", **arguments})


def test_masked_and_infinite_values_are_gaps():
    result = mend(np.ma.array([1, 2, np.inf, 4], mask=[0, 1, 0, 0]), None, Constant())
    assert result.values.tolist() == [1, 7, 7, 4]


def test_a_long_series_is_cut_in_time_before_its_tiles_get_small():
    shape = (460, 1, 1000, 1000)
    whole, cut = plan_tiles(shape, 32, 95, 2048), plan_tiles(shape, 32, 95, 2048, useful_dates=140)
    assert len(whole.dates) == 1 and 100 < max(span.last - span.first for span in cut.dates) <= 140
    assert len(cut.rows) * len(cut.cols) < len(whole.rows) * len(whole.cols) / 3
    assert len(plan_tiles((460, 1, 60, 60), 32, 95, 2048, useful_dates=140).tiles) == 1
