"""The per-pixel smoothers, each against an independent route, and what they promise together."""

import pickle

import numpy as np
import pytest
from scipy import signal, stats

from rastermend.core.methods.smoother import Envelope, Smoother, SmootherKind
from rastermend.core.methods.smoother.savgol import filter_matrix
from rastermend.core.methods.smoother.structural import Structural
from rastermend.core.methods.smoother.whittaker import whittaker
from rastermend.core.model import work
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.core.model.series import Sample
from rastermend.core.numerics.climatology import fourier_basis, harmonic_fit
from rastermend.core.numerics.kalman import kalman_filter, kalman_smoother
from support import clouded, cube_of, every, landscape, rmse

KINDS = list(SmootherKind)
CURVED = KINDS[:4]


def smoothed(columns, timeline, *arguments, **settings):
    """The fitted method, and the mean and sd of (date, series)."""
    cube = cube_of(columns[:, None, None], timeline)
    method = Smoother(*arguments, **settings)
    method.fit(Sample.of(cube))
    found = method.predict(cube, np.ones(cube.values.shape, bool))
    return method, found.mean[:, 0, 0], found.sd[:, 0, 0]


def gappy(rng, values, share=0.3):
    return np.where(rng.random(values.shape) < share, np.nan, values)


def vegetation(noise, series=60, dates=92):
    """A yearly wave with a phase for each series, the same with noise, and the dates."""
    rng = np.random.default_rng(0)
    timeline = every(16, dates)
    truth = 0.5 + 0.25 * np.sin(2 * np.pi * timeline.days[:, None] / 365.2425 + rng.uniform(0, 6, series))
    return truth, truth + noise * rng.normal(size=truth.shape), timeline


def test_whittaker_equals_the_textbook_formula_on_even_dates():
    rng = np.random.default_rng(0)
    values = gappy(rng, rng.normal(size=(30, 4)))
    second, first = np.diff(np.eye(30), 2, axis=0), np.diff(np.eye(30), axis=0)
    for tension in (0, 0.4):
        for y, found in zip(values.T, whittaker(np.arange(30.0), values, 12, tension).T):
            system = np.diag(np.isfinite(y) * 1.0) + 12 * (second.T @ second + tension * first.T @ first)
            np.testing.assert_allclose(found, np.linalg.solve(system, np.nan_to_num(y)), atol=1e-8)


def test_whittaker_keeps_a_line_in_real_time():
    steps = np.cumsum(np.random.default_rng(0).uniform(0.2, 4, 25))
    line = (3 - 0.5 * steps)[:, None]
    np.testing.assert_allclose(whittaker(steps, gappy(np.random.default_rng(1), line), 100, 0), line, atol=1e-5)


@pytest.mark.parametrize(("window", "order"), [(5, 2), (11, 4), (7, 1), (9, 6)])
def test_savitzky_golay_equals_scipy_on_even_dates(window, order):
    values = np.random.default_rng(0).normal(size=(40, 3))
    _, mean, _ = smoothed(values, every(8, 40), SmootherKind.SAVITZKY_GOLAY, window=window, order=order, bounded=False)
    np.testing.assert_allclose(mean, signal.savgol_filter(values, window, order, axis=0), atol=1e-5)


def test_savitzky_golay_keeps_a_parabola_in_real_time_and_stops_at_holes():
    steps = np.cumsum(np.random.default_rng(0).uniform(0.3, 2, 30))
    np.testing.assert_allclose(filter_matrix(steps, 7, 2) @ (steps - 9) ** 2, (steps - 9) ** 2, atol=1e-5)
    steps[15:] += 365
    np.testing.assert_allclose(filter_matrix(steps, 7, 1) @ (steps > 300), steps > 300, atol=1e-9)


def test_savitzky_golay_suits_each_pixel():
    rng = np.random.default_rng(0)
    truth = np.zeros((200, 40))
    truth[:, :20] = 3 * np.sin(np.arange(200) / 2)[:, None]
    values = truth + rng.normal(size=truth.shape) * np.repeat([0.2, 1], 20)
    _, mean, _ = smoothed(values, every(8, 200), SmootherKind.SAVITZKY_GOLAY)
    assert rmse(mean[:, :20], truth[:, :20]) < 0.25  # needs a short window
    assert rmse(mean[:, 20:], truth[:, 20:]) < 0.4  # needs a long one


def test_harmonic_fit_equals_damped_least_squares():
    rng = np.random.default_rng(0)
    basis = fourier_basis(np.sort(rng.uniform(0, 900, 40)), 365, 3)
    values = gappy(rng, rng.normal(size=(40, 3)))
    for y, found in zip(values.T, harmonic_fit(basis, values, 0.25).T):
        seen = np.isfinite(y)
        solution = np.linalg.lstsq(np.vstack([basis[seen], 0.5 * np.eye(7)[1:]]), np.r_[y[seen], np.zeros(6)], None)[0]
        np.testing.assert_allclose(found, basis @ solution, atol=1e-9)


def test_hants_drops_values_beyond_its_tolerance_while_it_can_spare_them():
    truth, values, timeline = vegetation(0, series=3)
    values[::7] -= 0.3
    settings = {"envelope": Envelope.UPPER, "harmonics": 1, "period": 365.2425, "damping": 1e-4}
    np.testing.assert_allclose(
        smoothed(values, timeline, SmootherKind.HANTS, tolerance=0.05, **settings)[1], truth, atol=1e-3
    )
    for lenient in ({"tolerance": 0.5}, {"tolerance": 0.05, "spare": 90}):
        mean = smoothed(values, timeline, SmootherKind.HANTS, **lenient, **settings)[1]
        assert (mean - values).mean() == pytest.approx(0, abs=2e-3)


def test_linear_equals_numpy():
    rng = np.random.default_rng(0)
    days = np.cumsum(rng.uniform(1, 20, 25))
    values = gappy(rng, rng.normal(size=(25, 5)))
    for y, found in zip(values.T, smoothed(values, Timeline(days), SmootherKind.LINEAR)[1].T):
        np.testing.assert_allclose(found, np.interp(days, days[np.isfinite(y)], y[np.isfinite(y)]), atol=1e-5)


def structural_covariance(days, short, level, cycle):
    """Each part is (variance, memory); the cycle has a period of 1 and two harmonics, the second with 0.3 of it."""
    lag = np.abs(days[:, None] - days)
    waves = np.cos(2 * np.pi * lag) + 0.3 * np.cos(4 * np.pi * lag)
    return sum(
        variance * np.exp(-lag / memory) * shape
        for (variance, memory), shape in zip((short, level, cycle), (1, 1, waves))
    )


def test_kalman_equals_the_dense_gaussian_process():
    rng = np.random.default_rng(0)
    days = np.cumsum(rng.uniform(0.01, 0.4, 35))
    values = gappy(rng, rng.normal(size=(35, 3)), 0.4)
    model = Structural()
    model.harmonics = 2
    system = model.system(days, np.log([[0.2, 0.5, 0.3, 0.8, 5, 2, 9, 0.3]]).T)
    covariance = model.mean_variance + structural_covariance(days, (0.5, 0.3), (0.8, 5), (2, 9))
    mean, variance, _ = kalman_smoother(system, days, values)
    forecasts = kalman_filter(system, days, values)
    for index, y in enumerate(values.T):
        seen = np.isfinite(y)
        total = covariance[seen][:, seen] + 0.2 * np.eye(seen.sum())
        weights = np.linalg.solve(total, covariance[seen]).T
        np.testing.assert_allclose(mean[:, index], weights @ y[seen], atol=1e-8)
        np.testing.assert_allclose(
            variance[:, index], (covariance - weights @ covariance[seen]).diagonal() + 0.2, atol=1e-7
        )
        steps = stats.norm(forecasts.mean[seen, 0, index], np.sqrt(forecasts.variance[seen, 0, index]))
        assert steps.logpdf(y[seen]).sum() == pytest.approx(stats.multivariate_normal(cov=total).logpdf(y[seen]))


@pytest.fixture(scope="module")
def hourly():
    timeline = every(1 / 24, 480)
    rng = np.random.default_rng(0)
    covariance = structural_covariance(timeline.days, (1, 0.15), (4, 3), (9, 15)) + 0.25 * np.eye(480)
    truth = 290 + np.linalg.cholesky(covariance) @ rng.normal(size=(480, 40))
    values = np.where(np.repeat(rng.random((40, 40)) < 0.4, 12, axis=0), np.nan, truth)
    return truth, values, timeline


def test_ffbs_recovers_its_parameters_and_is_calibrated(hourly):
    truth, values, timeline = hourly
    method, mean, sd = smoothed(values, timeline, SmootherKind.FFBS, harmonics=2)
    found = np.exp(method.fitter.parameters)
    found[[0, 1, 3, 5]] *= method._units[0] ** 2
    np.testing.assert_allclose(found, [0.25, 1, 0.15, 4, 3, 9, 15, 0.3], rtol=0.4)  # 20 days say little of slow parts
    gaps = np.isnan(values)
    assert np.mean(np.abs(mean - truth)[gaps] < 1.96 * sd[gaps]) == pytest.approx(0.95, abs=0.015)


def test_ffbs_draws_scatter_as_the_posterior_does(hourly):
    truth, values, timeline = hourly
    gaps = np.isnan(values)
    exact, one, many = (
        smoothed(values, timeline, SmootherKind.FFBS, harmonics=2, draws=draws, bounded=False)[1][gaps]
        for draws in (0, 1, 100)
    )
    assert rmse(one, exact) == pytest.approx(np.sqrt(rmse(exact, truth[gaps]) ** 2 - 0.25), rel=0.1)
    assert rmse(many, exact) == pytest.approx(rmse(one, exact) / 10, rel=0.1)


def test_ffbs_fills_days_of_one_hourly_pixel_with_its_cycle(hourly):
    truth, values, timeline = (hourly[0][:, :1], hourly[1][:, :1], hourly[2])
    errors = [rmse(smoothed(values, timeline, kind)[1], truth) for kind in (SmootherKind.FFBS, SmootherKind.LINEAR)]
    assert errors[0] < 0.7 * errors[1]


def test_ffbs_discounts_a_date_that_is_hazy_everywhere():
    truth, values, timeline = vegetation(0.02)
    values[[20, 50]] -= 0.3
    method, mean, _ = smoothed(values, timeline, SmootherKind.FFBS)
    noise = np.array([method.fitter.date_noise[day] for day in timeline.days])
    assert noise[[20, 50]].min() > 10 * np.median(noise)
    assert rmse(mean[19:22], truth[19:22]) < 0.01


def test_noisier_series_are_smoothed_more():
    light, heavy = (smoothed(*vegetation(noise)[1:])[0].fitter.smoothing for noise in (0.003, 0.15))
    assert heavy > 5 * light


@pytest.mark.parametrize("kind", KINDS)
def test_defaults_remove_noise_and_know_their_error(kind):
    truth, noisy, timeline = vegetation(0.06)
    values = gappy(np.random.default_rng(1), noisy)
    _, mean, sd = smoothed(values, timeline, kind)
    gaps = np.isnan(values)
    assert rmse(mean, truth) < (0.06 if kind == SmootherKind.LINEAR else 0.045)
    assert 0.92 < np.mean(np.abs(mean - noisy)[gaps] < 1.96 * sd[gaps]) < 0.98


@pytest.mark.parametrize("kind", CURVED)
def test_envelopes_see_through_missed_clouds(kind):
    truth, values, timeline = vegetation(0.01)
    values -= 0.3 * (np.random.default_rng(2).random(values.shape) < 0.2)
    plain, upper = (smoothed(values, timeline, kind, envelope=side)[1] for side in (Envelope.NONE, Envelope.UPPER))
    assert rmse(upper, truth) < 0.6 * rmse(plain, truth)
    np.testing.assert_allclose(smoothed(-values, timeline, kind, envelope=Envelope.LOWER)[1], -upper, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_no_overshoot_in_long_gaps_or_at_the_ends(kind):
    _, values, timeline = vegetation(0.002)
    values[:15] = values[35:60] = values[80:] = np.nan
    _, mean, _ = smoothed(values, timeline, kind)
    assert (mean >= np.nanmin(values, axis=0) - 1e-6).all()
    assert (mean <= np.nanmax(values, axis=0) + 1e-6).all()
    if kind not in (SmootherKind.FFBS, SmootherKind.HANTS):
        assert (mean[:15] == mean[15]).all()
        assert (mean[80:] == mean[79]).all()


def awkward_cubes():
    truth, timeline = landscape(dates=12, height=6, width=6, channels=3)
    values = clouded(truth, width=1)
    one = values[:, :1]
    holes = one.copy()
    holes[[0, 5, 11]], holes[..., :2] = np.nan, np.nan
    lone = np.full_like(one, np.nan)
    lone[3, 0, 2, 2] = 290
    return {
        "channels": cube_of(values * np.array([1e-6, 1, 1e6])[:, None, None], timeline),
        "one pixel": cube_of(one[..., :1, :1], timeline),
        "one date": cube_of(one[:1], timeline[:1]),
        "two dates": cube_of(one[:2], timeline[:2]),
        "one value": cube_of(lone, timeline),
        "constant": cube_of(0 * one + 290, timeline),
        "undated": cube_of(one, Timeline.undated(12)),
        "empty dates and pixels": cube_of(holes, timeline),
        "uneven": cube_of(one, Timeline(np.cumsum([0, 1, 1e-4, 5, 400, 2, 9, 800, 1, 1, 30, 3]))),
    }


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", awkward_cubes())
def test_awkward_series_give_sane_values(name, kind):
    cube = awkward_cubes()[name]
    seen = np.broadcast_to(np.isfinite(cube.values).any(axis=0), cube.values.shape)
    for envelope in (Envelope.NONE, Envelope.UPPER)[: 1 + (kind in CURVED)]:
        method = Smoother(kind, envelope=envelope, bounded=False)
        method.fit(Sample.of(cube))
        found = method.predict(cube, seen)
        level = np.nanmean(cube.values, axis=(0, 2, 3), keepdims=True)
        assert (np.abs(found.mean / level - 1)[seen] < 0.2).all()
        assert ((found.sd / level)[seen] < 0.2).all()
        assert method.describe()


@pytest.mark.parametrize(("smoothing", "tension"), [(1e-4, 0), (1e8, 0), (1e8, 1e4)])
@pytest.mark.parametrize("name", ["one value", "uneven", "two dates"])
def test_whittaker_solves_at_the_limits_of_its_settings(name, smoothing, tension):
    cube = awkward_cubes()[name]
    columns = cube.values.reshape(len(cube.values), -1)
    columns = columns[:, np.isfinite(columns).any(axis=0)]
    mean = smoothed(columns, cube.timeline, smoothing=smoothing, tension=tension)[1]
    assert np.abs(mean - 290).max() < 30


@pytest.mark.parametrize("kind", KINDS)
def test_a_pixel_depends_on_no_other_pixel_nor_on_threads(kind):
    truth, timeline = landscape(dates=30, height=12, width=12)
    cube = cube_of(clouded(truth), timeline)
    wanted = np.ones(truth.shape, bool)
    method, threaded = Smoother(kind), Smoother(kind)
    method.fit(Sample.of(cube))
    whole = method.predict(cube, wanted)
    with work.threaded(3):
        threaded.fit(Sample.of(cube))
        part = pickle.loads(pickle.dumps(threaded)).predict(cube_of(cube.values[..., :3], timeline), wanted[..., :3])
    np.testing.assert_allclose(part.mean, whole.mean[..., :3], atol=1e-4)
    np.testing.assert_allclose(part.sd, whole.sd[..., :3], rtol=1e-4)


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"kind": 9}, "METHOD"),
        ({"smoothing": 0}, "SMOOTHING"),
        ({"window": 4}, "WINDOW"),
        ({"window": 3, "order": 3}, "ORDER"),
        ({"period": float("nan")}, "PERIOD"),
        ({"kind": SmootherKind.LINEAR, "envelope": Envelope.UPPER}, "ENVELOPE"),
    ],
)
def test_impossible_settings_are_refused(settings, name):
    with pytest.raises(InputError, match=name):
        Smoother(**settings)
