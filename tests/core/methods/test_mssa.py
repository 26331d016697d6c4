import pickle

import numpy as np
import pytest

from rastermend.core.methods.mssa import Mssa
from rastermend.core.methods.mssa.layout import regular_step, slots
from rastermend.core.methods.mssa.sweeps import Sweeper
from rastermend.core.model import work
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.core.model.findings import Chart, Table
from rastermend.core.model.series import Sample
from rastermend.core.model.settings import OutlierRule, Side
from rastermend.core.numerics import ssa
from support import clouded, cube_of, every, landscape, rmse, smooth_noise

PUBLISHED = {"shrink": False, "neighbours": False}


def filled(method, values, timeline):
    cube = cube_of(values, timeline)
    method.fit(Sample.of(cube))
    return method.predict(cube, np.isnan(cube.values))


def waves(hours):
    return 280 + 8 * np.sin(2 * np.pi * hours / 24) + 3 * np.cos(2 * np.pi * hours / 12 + 1) + 2 * np.sin(hours / 9)


def one_pixel(count=600, missing=0.6, noise=0.0):
    rng = np.random.default_rng(3)
    truth = (waves(np.arange(count)) + noise * rng.normal(size=count)).reshape(-1, 1, 1, 1)
    gaps = np.repeat(rng.random(count // 4) < missing, 4).reshape(truth.shape)
    return np.where(gaps, np.nan, truth), truth, gaps


def hourly_field(count=200, side=14, noise=0.1):
    rng = np.random.default_rng(5)
    truth = waves(np.arange(count)[:, None, None, None] + 2 * smooth_noise(rng, (1, 1, side, side), 3))
    return (truth + noise * rng.normal(size=truth.shape)).astype(np.float32), every(1 / 24, count)


@pytest.mark.parametrize("settings", [{}, {"single_channel": True}])
def test_a_sum_of_sinusoids_is_recovered_through_60_percent_gaps(settings):
    values, truth, gaps = one_pixel()
    assert gaps.mean() > 0.57
    # The series' standard deviation is 6.2.
    assert rmse(filled(Mssa(**settings), values, every(1 / 24, 600)).mean[gaps], truth[gaps]) < 0.05


@pytest.mark.parametrize(("channels", "window"), [(1, 12), (3, 5)])
def test_a_sweep_without_gaps_equals_the_plain_decomposition(channels, window):
    rng = np.random.default_rng(0)
    series = np.column_stack([waves(np.arange(60) + 3 * shift) - 280 for shift in range(channels)])
    series += 0.1 * rng.normal(size=series.shape)
    sweeper = Sweeper(series[None].astype(np.float32), np.zeros((1, 60, 1)), window, 40, 20)
    sweeper.settle(4)
    # Stacking the channels' lags is the transpose of setting them side by side with the complementary window.
    plain = ssa.decompose(series, 60 - window + 1)
    gains = 1 - (plain.singular_values[4] / plain.singular_values[:4]) ** 2
    expected = sum(gain * plain.reconstruct([index]) for index, gain in enumerate(gains))
    np.testing.assert_allclose(sweeper.model[0], expected, atol=1e-3)
    np.testing.assert_allclose(np.sqrt(sweeper.energy[0, :4]), plain.singular_values[:4], rtol=1e-3)


def test_many_pixels_are_filled_to_near_the_noise_with_honest_intervals():
    truth, timeline = hourly_field()
    values = clouded(truth, 0.6, width=3)
    values[90:94] = np.nan
    gaps = np.isnan(values)
    found = filled(Mssa(), values, timeline)
    partly = gaps & np.isfinite(values).any(axis=(1, 2, 3), keepdims=True)
    assert rmse(found.mean[partly], truth[partly]) < 0.2
    assert rmse(found.mean[90:94], truth[90:94]) < 1
    assert 0.88 < np.mean(np.abs(found.mean - truth)[gaps] <= 1.96 * found.sd[gaps]) < 0.99


def test_a_single_channel_ignores_other_pixels():
    truth, timeline = hourly_field(120, 8)
    cube = cube_of(clouded(truth, 0.3, width=1)[..., :2, :2], timeline)
    method = Mssa(window=24, components=6, single_channel=True)
    method.fit(Sample.of(cube))
    other = cube.values.copy()
    other[..., 1, :] = other[::-1, ..., 1, :]
    first, second = (method.predict(cube.with_values(v), np.isnan(v)).mean[..., 0, :] for v in (cube.values, other))
    np.testing.assert_allclose(first, second, atol=0.02)


def test_a_rarely_seen_pixel_follows_its_neighbours():
    truth, timeline = hourly_field(96)
    values = clouded(truth, 0.2, width=2)
    values[:, 0, 7, 7], values[0, 0, 7, 7] = np.nan, truth[0, 0, 7, 7]
    errors = [rmse(filled(Mssa(neighbours=n), values, timeline).mean[1:, 0, 7, 7], truth[1:, 0, 7, 7]) for n in (1, 0)]
    assert errors[0] < 0.6 * errors[1]


def test_absent_dates_keep_their_place_in_time():
    values, truth, gaps = one_pixel(600, 0.2)
    kept = np.random.default_rng(1).random(600) < 0.7
    found = filled(Mssa(window=72, components=8), values[kept], every(1 / 24, 600)[kept])
    assert rmse(found.mean[gaps[kept]], truth[kept][gaps[kept]]) < 0.1


def test_composites_that_restart_each_year_are_evenly_spaced_and_long_holes_are_cut():
    composites = Timeline.of(np.datetime64(f"{year}-01-01") + 16 * n for year in range(2001, 2012) for n in range(23))
    assert slots(composites.days, regular_step(composites), 10).tolist() == list(range(253))
    assert slots(np.array([0.0, 1, 3, 368, 369]), 1, 10).tolist() == [0, 1, 3, 13, 14]


def test_a_long_series_is_joined_from_segments_the_same_on_any_threads():
    values, truth, gaps = one_pixel(3600, 0.4)
    results = []
    for threads in (1, 2):
        with work.threaded(threads):
            results.append(filled(Mssa(window=48, components=8), values, every(1 / 24, 3600)).mean[gaps])
    np.testing.assert_array_equal(*results)
    assert np.abs(results[0] - truth[gaps]).max() < 0.5


def test_the_report_names_the_daily_cycle_and_the_fitted_method_is_small():
    truth, timeline = hourly_field()
    method = Mssa(window=48)
    filled(method, clouded(truth, 0.3), timeline)
    found = {finding.title: finding for finding in method.describe() if isinstance(finding, (Chart, Table))}
    assert {"Cross-validation", "Singular spectrum", "Leading components at one pixel"} <= set(found)
    periods = [float(row[1].removesuffix(" hours")) for row in found["Leading components"].rows[:4]]
    assert periods == pytest.approx([24, 24, 12, 12], rel=0.03)
    assert len(pickle.dumps(method)) < 50_000


def screened(method, rule, values, timeline):
    screen, cube = method.screen(rule), cube_of(values, timeline)
    screen.fit(Sample.of(cube))
    return screen.find(cube)


def test_the_second_pass_finds_bad_values_and_spares_a_clean_series():
    truth, timeline = landscape(dates=40, height=30, width=30)
    rng = np.random.default_rng(2)
    bad = rng.random(truth.shape) < 0.02
    found = screened(Mssa(), OutlierRule(6), truth + bad * rng.choice([-12, 12], truth.shape), timeline)
    assert found[bad].mean() > 0.99
    assert bad[found].mean() > 0.98
    assert screened(Mssa(), OutlierRule(), truth, timeline).mean() < 0.01


@pytest.mark.parametrize("settings", [{"window": 72, "components": 7, **PUBLISHED}])
@pytest.mark.parametrize(("side", "expected"), [(Side.BOTH, [100, 300]), (Side.LOW, [100]), (Side.HIGH, [300])])
def test_the_second_pass_honours_threshold_and_side(settings, side, expected):
    values = one_pixel(noise=0.3)[1]
    values[[100, 200, 300], 0, 0, 0] += [-20, 6, 20]
    found = screened(Mssa(**settings), OutlierRule(10, side), values, every(1 / 24, 600))
    assert np.flatnonzero(found).tolist() == expected


@pytest.mark.parametrize("shape", [(1, 1, 9, 9), (2, 1, 9, 9), (3, 1, 1, 1), (12, 1, 1, 9), (6, 3, 9, 9)])
@pytest.mark.parametrize("single", [False, True])
def test_a_constant_series_of_any_shape_stays_constant(shape, single):
    values = np.full(shape, 5.0)
    values.ravel()[1::3] = np.nan
    gaps = np.isnan(values) & (np.isfinite(values).any(axis=0) | (not single))
    found = filled(Mssa(single_channel=single), values, Timeline.undated(shape[0]))
    np.testing.assert_allclose(found.mean[gaps], 5, atol=1e-4)
    assert np.isfinite(found.sd[gaps]).all()


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"window": 0}, "WINDOW"),
        ({"window": 2.5}, "WINDOW"),
        ({"components": 0}, "COMPONENTS"),
        ({"window": 500, "principal_components": 100}, "PRINCIPAL_COMPONENTS"),
        ({"window": 5, "components": 5, "single_channel": True}, "WINDOW"),
        ({"window": 13}, "at most 12"),
    ],
)
def test_impossible_settings_are_refused(settings, named):
    with pytest.raises(InputError, match=named):
        filled(Mssa(**settings), *landscape(height=8, width=8))
