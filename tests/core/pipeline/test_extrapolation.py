"""Fills that rest on a scrap, on a season that no year saw, or on nothing since the last date."""

import numpy as np
import pytest

import rastermend
from rastermend.core.evaluation.variogram import TimeVariogram
from rastermend.core.model import work
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.pipeline.extrapolation import scraps
from scenes import DAYS, farmland
from support import clouded, every, rmse, smooth_noise

SIDE = 22
METHODS = ["auto", "tpswc", "gneiting", "mssa", "hants"]


def mend(*args, **keywords):
    """The result, and its warnings."""
    with work.monitored(work.Monitor()):
        return rastermend.mend(*args, threads=1, **keywords), " ".join(work.warnings())


def summers(timeline, peak=205, seed=0):
    """NDVI of 0.3 in winter, and each date's days from the peak."""
    rng = np.random.default_rng(seed)
    away = np.abs((timeline.days - peak + 182.6) % 365.25 - 182.6)
    height = (0.45 + 0.04 * smooth_noise(rng, (SIDE, SIDE), 2)) * (1 + 0.03 * rng.normal(size=(len(away), 1, 1)))
    ndvi = 0.3 + height / (1 + np.exp((away[:, None, None] - 50) / 7)) + 0.02 * smooth_noise(rng, (SIDE, SIDE), 1)
    return np.float32(ndvi + rng.normal(0, 0.01, ndvi.shape)), away


@pytest.mark.parametrize("method", ["auto", "tpswc", "gneiting"])
def test_a_scrap_sets_no_level_and_blurs_no_texture(method):
    truth = farmland(side=SIDE)[:30]
    given = clouded(truth[:, None], 0.1)[:, 0]
    given[15] = np.nan
    without = mend(given, DAYS[:30], method)[0].values[15]
    # Too bright a green for any cloud, so the screen lets it pass.
    given[15, 3:7, 3:7] = truth[15, 3:7, 3:7] + 0.15
    result, gaps = mend(given, DAYS[:30], method)[0], np.isnan(given[15])
    assert np.array_equal(result.values[15][~gaps], given[15][~gaps])
    assert rmse(result.values[15][gaps], without[gaps]) < 0.01 and rmse(without, truth[15]) < 0.05
    trusted = mend(given, DAYS[:30], method, trust_dates=[16])[0].values[15]
    assert (trusted - without)[7:9, 3:7].mean() > 0.03


@pytest.mark.parametrize(
    ("kept", "lost", "lift", "step", "is_scrap"),
    [
        (2, 0, 0, 0, True),
        (20, 2, 0, 0, False),
        (20, 60, 0, 0, True),
        (30, 70, 0, 0, False),
        (10, 0, 9, 0, True),
        (40, 0, 9, 0, False),
        (10, 0, 9, 20, False),
    ],
)
def test_a_scrap_is_very_little_or_little_and_suspect(kept, lost, lift, step, is_scrap):
    """Of the hundred values of date 4, some are kept and some rejected. The ground may take a step after it."""
    values, distrusted = np.random.default_rng(0).normal(size=(9, 2, 1, 100)), np.zeros((9, 2, 1, 100), bool)
    values[4] += lift
    values[5:] += step
    values[4, ..., kept + lost :], distrusted[4, ..., kept : kept + lost] = np.nan, True
    assert np.flatnonzero(scraps(values, distrusted)).tolist() == [4] * is_scrap


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("peak", [205, 20])
def test_a_season_that_no_year_saw_stays_between_its_ends_and_is_named(method, peak):
    timeline = every(16, 66, "2018-01-01")
    truth, away = summers(timeline, peak)
    given = np.where(away[:, None, None] > 85, np.nan, clouded(truth[:, None], 0.2)[:, 0])
    result, warnings = mend(given, timeline.days, method)
    winter = np.flatnonzero(away > 85)
    assert result.values[winter].mean(axis=(1, 2)).max() < 0.4
    for date in winter:
        ends = [np.flatnonzero(away[:date] <= 85)[-1:], date + np.flatnonzero(away[date:] <= 85)[:1]]
        if len(ends := np.concatenate(ends)) == 2:
            assert (
                np.abs(result.values[date] - result.values[ends].mean(0)) <= np.ptp(result.values[ends], 0) / 2 + 1e-6
            ).all()
    second = np.split(winter, np.flatnonzero(np.diff(winter) > 1) + 1)[1]
    assert f"{timeline.labels[second[0]]} to {timeline.labels[second[-1]]}" in warnings and "two ends" in warnings


def test_mountains_under_snow_every_winter_do_not_follow_the_green_lowland():
    timeline = every(16, 69, "2018-01-01")
    truth, away = summers(timeline)
    truth = np.concatenate([truth, truth[..., ::-1]], axis=2)
    winter = (away > 85)[:, None, None]
    truth[..., :SIDE] += 0.4 * np.clip((away[:, None, None] - 85) / 40, 0, 1)
    given = np.where(winter & (np.arange(2 * SIDE) >= SIDE), np.nan, truth)
    result = mend(given, timeline.days, "tpswc", screen=False)[0]
    assert result.values[winter.ravel()][..., SIDE + 16 :].mean(axis=(1, 2)).max() < 0.4


def test_a_season_that_other_years_saw_is_filled_from_them():
    timeline = every(16, 92, "2018-01-01")
    truth, away = summers(timeline)
    hidden = (away < 85) & (np.arange(92) // 23 == 2)
    result, warnings = mend(np.where(hidden[:, None, None], np.nan, truth), timeline.days, "auto")
    assert rmse(result.values[hidden], truth[hidden]) < 0.1 and "two ends" not in warnings


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("backwards", [False, True])
def test_the_uncertainty_keeps_growing_past_the_last_date(method, backwards):
    timeline = every(8, 42, "2021-02-10")
    truth = summers(timeline)[0]
    order = slice(None, None, -1 if backwards else 1)
    given = clouded(truth[:, None], 0.15)[:, 0]
    given[order][24:] = np.nan
    result, warnings = mend(given, timeline.days, method)
    sd, errors = result.sd[order][24:].mean(axis=(1, 2)), np.abs(result.values - truth)[order][24:]
    assert sd[-1] > sd[8] > sd[3] > sd[0] and np.mean(errors < 1.96 * result.sd[order][24:]) > 0.9
    assert " to ".join(sorted(timeline.labels[order][date] for date in (24, -1))) in warnings


def test_ordinary_gaps_bring_no_warning():
    timeline = every(8, 46)
    given = clouded(summers(timeline)[0][:, None], 0.4)[:, 0]
    given[[0, 10, 20, 21]] = np.nan
    assert mend(given, timeline.days, "tpswc")[1] == ""


def test_the_error_far_from_a_value_is_that_of_a_random_walk():
    walk = np.cumsum(np.random.default_rng(0).normal(0, 2, (128, 1, 30, 30)), axis=0)
    variogram = TimeVariogram.of(walk, Timeline.undated(128))
    found = variogram.error(np.array([4, 4, 8, np.inf]), np.array([4, 12, np.inf, 16]), np.zeros(4, bool))
    # The variance is 4 a b / (a + b) between two ends, and 4 a beyond one.
    np.testing.assert_allclose(found[0], 2 * np.sqrt([2, 3, 8, 16]), rtol=0.12)
