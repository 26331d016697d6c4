import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from rastermend import InputError, mend
from rastermend.core.methods.catalogue import ALGORITHMS
from rastermend.core.model.dates.output_dates import output_timeline
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.numerics.pchip import pchip, pchip_slopes
from rastermend.core.pipeline.resampling import Schedule
from support import clouded, every, landscape, rmse, smooth_noise

SCENES = Timeline.of(["2020-01-31T10:56", "2020-02-10T10:46", "2020-03-04T10:56", "2020-04-30T10:51"])


@pytest.mark.parametrize(
    ("wanted", "labels"),
    [
        ("P30D", "2020-01-31 2020-03-01 2020-03-31 2020-04-30"),
        ("p1m", "2020-01-31 2020-02-29 2020-03-31 2020-04-30"),
        ("2020-02-01/P6W", "2020-02-01 2020-03-14 2020-04-25"),
        ("2020-03-01, 2020-02-02;2020-03-01", "2020-02-02 2020-03-01"),
        ("dekads", " ".join(f"2020-0{month}-{day}" for month in (2, 3, 4) for day in ("01", "11", "21"))),
    ],
)
def test_the_forms_of_output_dates(wanted, labels):
    assert output_timeline(wanted, SCENES).labels == labels.split()


def test_complete_follows_composites_across_new_year():
    whole = Timeline.of(["2019-12-11", "2019-12-19", "2019-12-27", "2020-01-01", "2020-01-09", "2020-01-17"])
    assert output_timeline("complete", whole[np.array([0, 1, 2, 4, 5])]).labels == whole.labels


@pytest.mark.parametrize("wanted", ["weekly", "P0D", "PT1S", "10", "2031-01-01", "2020-13-01", "2020-01-01/P"])
def test_bad_output_dates_are_refused(wanted):
    with pytest.raises(InputError, match="OUTPUT_DATES"):
        output_timeline(wanted, SCENES)


def test_a_day_names_the_scene_of_that_day():
    result = mend([1.0, 2, 3, 4], SCENES.datetimes, "linear", output_dates="P10D")
    assert result.values[[0, 1, 9]].tolist() == [1, 2, 4]
    assert result.flags.tolist() == [0, 0, *[1] * 7, 0]


def test_the_curve_is_scipys_pchip_between_inner_dates():
    rng = np.random.default_rng(0)
    days, values = np.cumsum(rng.uniform(1, 9, 12)), rng.normal(size=(12, 5)).astype(np.float32)
    times = np.linspace(days[1], days[-2], 50)
    found = pchip(values, pchip_slopes(values, days), days, times)
    np.testing.assert_allclose(found, PchipInterpolator(days, values)(times), atol=1e-5)


def season(days, side=12):
    rng = np.random.default_rng(1)
    start, height = 120 + 8 * smooth_noise(rng, (side, side), 3), 0.5 + 0.04 * smooth_noise(rng, (side, side), 3)
    day = (days % 365.25)[:, None, None]
    return 0.2 + height * (1 / (1 + np.exp((start - day) / 14)) - 1 / (1 + np.exp((start + 150 - day) / 18)))


@pytest.mark.parametrize("method", ALGORITHMS)
def test_daily_values_from_composites_follow_the_season(method):
    timeline = every(16, 46)
    values = season(timeline.days) + np.random.default_rng(2).normal(0, 0.01, (46, 12, 12))
    values = clouded(values[:, None].astype(np.float32), 0.15, width=2)[:, 0]
    result = mend(values, timeline.days, method, output_dates="P1D")
    assert len(result.dates) == 721
    assert rmse(result.values, season(timeline.days[0] + np.arange(721))) < 0.03
    observed = np.isfinite(values)
    assert np.array_equal(result.values[::16][observed], values[observed])
    assert (np.delete(result.flags, np.s_[::16], 0) == 1).all() and not result.flags[::16][observed].any()


def test_a_step_is_not_overshot():
    result = mend([0.0, 0, 0, 1, 1, 1], 10.0 * np.arange(6), "linear", output_dates="P1D")
    assert (np.diff(result.values) >= 0).all() and (result.values[0], result.values[-1]) == (0, 1)


def test_the_band_of_made_dates_holds_95_percent():
    rng = np.random.default_rng(3)
    truth = np.cumsum(rng.normal(0, 0.3, (401, 20, 20)), axis=0) + rng.normal(0, 0.5, (401, 20, 20))
    result = mend(truth[::8], np.arange(0, 401, 8), "linear", output_dates="P1D", screen=False)
    made = result.flags == 1
    assert 0.92 < np.mean(np.abs(result.values - truth)[made] <= 1.96 * result.sd[made]) < 0.98
    assert result.sd[4].mean() > result.sd[1].mean() > result.sd[0].mean() == 0


def test_a_cloud_that_is_kept_does_not_bend_the_new_dates():
    timeline = every(10, 36)
    values = season(timeline.days).astype(np.float32)
    values[20] = 0.05
    result = mend(values, timeline.days, "linear", output_dates="P5D")
    assert (result.values[40] == np.float32(0.05)).all()
    assert rmse(result.values[[39, 41]], season(timeline.days[20] + np.array([-5, 5]))) < 0.02


def test_max_gap_holds_and_nothing_is_forecast():
    days, values = np.array([0, 10, 20, 30, 70, 80, 90, 100.0]), [1, 1, np.nan, 1, 1, np.nan, np.nan, 1]
    result = mend(values, days, "linear", output_dates=[-30, -5, 5, 15, 50, 75, 100], max_gap=15)
    assert result.flags.tolist() == [255, 1, 1, 1, 255, 255, 0]


def test_the_method_bridges_a_long_hole_and_the_curve_only_short_ones():
    source = Timeline(np.append(np.arange(0, 200, 10.0), np.arange(300, 400, 10.0)))
    schedule = Schedule.of(source, Timeline(np.arange(391.0)))
    made = np.setdiff1d(schedule.working.days, source.days)
    assert 9 <= len(made) <= 11 and made.min() > 195 and made.max() < 295


@pytest.mark.parametrize("wanted", ["P3D", "P40D", "complete"])
def test_cutting_in_time_and_space_changes_no_new_date(wanted):
    truth, timeline = landscape(dates=150, height=20, width=36, step=8)
    kept = np.delete(np.arange(150), [7, 60, 61, 62, 63, 64, 65])
    values, options = clouded(truth, 0.05)[kept], {"output_dates": wanted, "screen": False}
    whole, cut = (mend(values, timeline.days[kept], "linear", memory=memory, **options) for memory in (2048, 1))
    assert np.array_equal(whole.flags, cut.flags)
    assert np.mean(np.abs(whole.values - cut.values) > 1e-3) < 0.03
