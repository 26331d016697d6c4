"""The dynamic linear model as the pipeline and `auto` call it."""

import pickle

import numpy as np
import pytest

from rastermend.core.methods.dlm import DynamicLinearModel, Inference
from rastermend.core.methods.dlm.domain import Domain, Units
from rastermend.core.methods.dlm.inla import find_mode, integration_points, log_posterior
from rastermend.core.methods.dlm.mcmc import sample_chains
from rastermend.core.methods.dlm.prediction import COMPONENTS
from rastermend.core.methods.dlm.prior import Prior
from rastermend.core.model import work
from rastermend.core.model.dates.timeline import YEAR, Timeline
from rastermend.core.model.errors import Cancelled, InputError
from rastermend.core.model.findings import Table
from rastermend.core.model.grid import Grid
from rastermend.core.model.series import Covariate, Cube, Sample
from rastermend.core.numerics.infill import fill_linear
from support import clouded, cube_of, every, landscape, rmse, smooth_noise

PUBLISHED = {"anomalies": False, "anisotropy": False, "smoothness": 1, "blur": 0}


def fitted(cube, **settings):
    method = DynamicLinearModel(**settings)
    method.fit(Sample.of(cube))
    return method


def predicted(cube, **settings):
    return fitted(cube, **settings).predict(cube, np.ones(cube.values.shape, bool))


def table(method, title):
    return next(one for one in method.describe() if isinstance(one, Table) and one.title.startswith(title))


@pytest.mark.parametrize(("settings", "least_cover"), [({}, 0.9), (PUBLISHED, 0.75)])
def test_it_beats_linear_interpolation_with_honest_intervals(settings, least_cover):
    """The published model has no term for the weather in this series, so it relies on the pipeline's calibration."""
    truth, timeline = landscape(dates=20, height=24, width=24)
    cube = cube_of(clouded(truth), timeline)
    result, gaps = predicted(cube, **settings), np.isnan(cube.values)
    linear = fill_linear(cube.values, timeline.days)
    assert rmse(result.mean[gaps], truth[gaps]) < 0.4 * rmse(linear[gaps], truth[gaps])
    assert least_cover < (np.abs(result.mean - truth) < 1.96 * result.sd)[gaps].mean() < 0.995


def test_the_components_are_recovered_and_sum_to_the_published_models_mean():
    rng = np.random.default_rng(0)
    months = np.arange(72).reshape(-1, 1, 1, 1)
    maps = smooth_noise(rng, (3, 1, 12, 12), 2)
    trend = 0.5 + 0.1 * maps[0] + (0.2 + 0.03 * maps[1]) * (months / 71 - 0.5)
    season = (0.2 + 0.03 * maps[2]) * np.sin(2 * np.pi * months / 12)
    year = np.repeat([0.05, -0.05, 0.0, 0.0, -0.05, 0.05], 12).reshape(months.shape)
    values = trend + season + year + 0.01 * rng.normal(size=trend.shape)
    cube = cube_of(clouded(values, width=2), every(YEAR / 12, 72, "2001-01-15"))
    for settings in ({}, PUBLISHED):
        result = predicted(cube, layers=list(COMPONENTS), **settings)
        for name, expected in zip(COMPONENTS, (trend, season, year)):
            assert rmse(result.layers[name], expected) < 0.012, name
    assert np.abs(sum(result.layers.values()) - result.mean).max() < 1e-3


def test_inla_and_mcmc_agree_within_monte_carlo_error():
    truth, timeline = landscape(dates=10, height=4, width=4, noise=0.5)
    cube = cube_of(clouded(truth, width=1), timeline)
    settings = {**PUBLISHED, "range_km": 6}
    inla, mcmc = predicted(cube, **settings), predicted(cube, inference=Inference.MCMC, draws=100, **settings)
    # An average over 100 draws of the hyperparameters is uncertain by at most a tenth of the posterior sd.
    assert np.abs((inla.mean - mcmc.mean) / inla.sd).max() < 0.1
    assert mcmc.sd == pytest.approx(inla.sd, rel=0.06)


def test_both_inferences_give_the_hyperparameters_posterior_found_by_brute_force():
    rng = np.random.default_rng(3)
    values = (smooth_noise(rng, (1, 1, 8, 8), 1.5) + 0.7 * rng.normal(size=(8, 8))).astype(np.float32)
    values[..., 2:5, 3:7] = np.nan
    prior = Prior.of(["level"], [], 1.0, np.inf, {"range": 6.0, "alpha": 2.0, "blur": 0.0, "stretch": 1.0})
    domains = [Domain.of(cube_of(values, every(1, 1)), 0, Units(np.ones(1), (), 1.0, None))]
    mode = find_mode(prior, domains, 0)
    offsets = np.linspace(-3, 3, 17)
    grid = mode.logs + np.stack(np.meshgrid(offsets, offsets), axis=-1).reshape(-1, 2)
    heights = np.array([log_posterior(prior, logs, domains) for logs in grid])
    assert heights.max() < log_posterior(prior, mode.logs, domains) + 0.01

    def moments(logs, weights=None):
        mean = np.average(logs, axis=0, weights=weights)
        return mean, np.sqrt(np.average((logs - mean) ** 2, axis=0, weights=weights))

    mean, sd = moments(grid, np.exp(heights - heights.max()))
    chains = sample_chains(prior, domains, mode, 200, 0)
    assert chains.r_hat.max() < 1.1
    for found_mean, found_sd in (
        moments(chains.logs.reshape(-1, 2)),
        moments(*integration_points(prior, domains, mode)[0]),
    ):
        assert (np.abs(found_mean - mean) < 0.4 * sd).all()
        assert found_sd == pytest.approx(sd, rel=0.3)


class Listener(work.Monitor):
    def __init__(self, checks=np.inf):
        self.warnings, self.checks = [], checks

    def warn(self, text):
        self.warnings.append(text)

    def cancelled(self):
        self.checks -= 1
        return self.checks < 0


def test_short_chains_warn_and_report_r_hat():
    truth, timeline = landscape(dates=5, height=18, width=18)
    cube, listener = cube_of(clouded(truth, width=2), timeline), Listener()
    with work.monitored(listener):
        method = fitted(cube, inference=1, draws=20)
    assert "raise DRAWS" in listener.warnings[0]
    assert table(method, "Hyperparameters").columns[-1] == "R-hat"


def test_a_covariate_helps_and_useless_ones_do_no_harm():
    rng = np.random.default_rng(0)
    truth, timeline = landscape(dates=10, height=20, width=20)
    useful, useless = smooth_noise(rng, (2, 10, 20, 20), 1).astype(np.float32)
    truth = truth + 2 * useful[:, None]
    values = clouded(truth)
    gaps = np.isnan(values)

    def error(*covariates):
        cube = cube_of(values, timeline, [Covariate("x", "raster", one) for one in covariates])
        method = fitted(cube)
        return rmse(method.predict(cube, gaps).mean[gaps], truth[gaps]), method

    plain = error()[0]
    helped, method = error(10 * useful + 100)
    assert helped < 0.4 * plain
    assert table(method, "Covariates").rows[0][1] == pytest.approx(0.2, rel=0.03)
    assert error(useless, useless, np.ones((1, 20, 20), np.float32))[0] < 1.03 * plain


def test_a_long_hourly_pixel_is_solved_in_runs_without_steps():
    hours = np.arange(1700)
    truth = (280 + 5 * np.sin(2 * np.pi * hours / 24) + hours / 200).reshape(-1, 1, 1, 1)
    values = truth + 0.1 * np.random.default_rng(0).normal(size=truth.shape)
    values[hours % 50 < 40] = np.nan
    result = predicted(cube_of(values, every(1 / 24, len(hours))), anomalies=False)
    assert np.abs(result.mean - truth).max() < 0.4


def test_units_and_threads_do_not_change_the_result():
    truth, timeline = landscape(dates=6, height=16, width=16, channels=2)
    cube = cube_of(clouded(truth, width=2), timeline)
    method, wanted = fitted(cube), np.isnan(cube.values)
    first = pickle.loads(pickle.dumps(method)).predict(cube, wanted)
    with work.threaded(2):
        second = fitted(cube).predict(cube, wanted)
    assert np.array_equal(first.mean, second.mean)
    assert np.array_equal(first.sd, second.sd)
    scales = np.array([1e-3, 1e3]).reshape(2, 1, 1)
    scaled = predicted(cube_of((cube.values - 290) * scales, timeline))
    assert np.abs(scaled.mean / scales + 290 - first.mean)[wanted].max() < 0.05


def odd_cubes():
    truth, timeline = landscape(dates=8, height=4, width=4)
    values = clouded(truth, width=1)
    holes, lone = values.copy(), np.full_like(values, np.nan)
    holes[[0, 3, 7]] = holes[:, :, 2:4, 2:4] = np.nan
    lone[2, 0, 3, 3] = 290
    one_pixel = truth[..., :1, :1].copy()
    one_pixel[3] = np.nan
    return {
        "one pixel": cube_of(one_pixel, timeline),
        "one cell": cube_of(truth[:1, :, :1, :1], timeline[:1]),
        "one value": cube_of(lone, timeline),
        "one date": cube_of(values[:1], timeline[:1]),
        "two dates": cube_of(values[:2], timeline[:2]),
        "one row": cube_of(values[:, :, :1], timeline),
        "one column": cube_of(values[..., :1], timeline),
        "constant": cube_of(values * 0 + 290, timeline),
        "zero": cube_of(values * 0, timeline),
        "undated": cube_of(values, Timeline.undated(8)),
        "empty dates and pixels": cube_of(holes, timeline),
        "year-long holes": cube_of(values, Timeline(np.array([0, 1e-3, 1, 400, 401, 402, 2000, 2003]))),
        "near the pole": Cube(values, timeline, Grid(4, 4, (10, 0.1, 0, 88, 0, -0.1), geographic=True)),
    }


@pytest.mark.parametrize("name", odd_cubes())
def test_odd_series_get_sane_results(name, monkeypatch):
    # The route of large cubes: it is the less forgiving one, and quicker than integrating.
    monkeypatch.setattr("rastermend.core.methods.dlm.posterior._EXACT_WORK", -1)
    cube = odd_cubes()[name]
    result = predicted(cube, layers=list(COMPONENTS))
    low, high = np.nanmin(cube.values), np.nanmax(cube.values)
    slack = 0.5 * (high - low) + 1e-3
    assert ((result.mean >= low - slack) & (result.mean <= high + slack)).all()
    assert np.isfinite([result.sd, *result.layers.values()]).all()
    assert (result.sd > 0).all()


def test_components_that_the_series_is_too_short_for_are_zero_with_a_warning():
    listener = Listener()
    with work.monitored(listener):
        result = predicted(odd_cubes()["one row"], layers=["SEASON_COMPONENT"], **PUBLISHED)
    assert not result.layers["SEASON_COMPONENT"].any()
    assert "SEASON_COMPONENT is zero" in listener.warnings[0]


def test_cancel_stops_a_fit():
    with work.monitored(Listener(checks=50)), pytest.raises(Cancelled):
        fitted(cube_of(*landscape()))


@pytest.mark.parametrize(
    ("settings", "parameter"),
    [
        ({"inference": 2}, "INFERENCE"),
        ({"period": 0}, "PERIOD"),
        ({"period": 20}, "PERIOD"),
        ({"range_km": -1}, "RANGE"),
        ({"noise_sd": np.nan}, "NOISE"),
        ({"smoothness": 0}, "SMOOTHNESS"),
        ({"blur": 2}, "BLUR"),
        ({"draws": 3}, "DRAWS"),
        ({"layers": ["TREND"]}, "TREND_COMPONENT"),
    ],
)
def test_impossible_settings_are_refused(settings, parameter):
    with pytest.raises(InputError, match=parameter):
        fitted(odd_cubes()["one row"], **settings)
