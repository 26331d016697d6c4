"""The state-space method on images."""

import pickle

import numpy as np
import pytest

from rastermend.core.evaluation.validation import calibrate
from rastermend.core.methods.ssm import StateSpace
from rastermend.core.model import work
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.core.model.findings import Table
from rastermend.core.model.grid import Grid
from rastermend.core.model.series import Covariate, Cube, Sample
from rastermend.core.numerics.infill import fill_linear
from support import clouded, cube_of, every, landscape, rmse, smooth_noise


def filled(cube, **settings):
    method = StateSpace(**{"sites": 40, **settings})
    method.fit(Sample.of(cube))
    return method, method.predict(cube, np.ones(cube.values.shape, bool))


def table(method, title):
    return next(found for found in method.describe() if isinstance(found, Table) and found.title == title).rows


@pytest.fixture(scope="module")
def scene():
    truth, timeline = landscape()
    values = clouded(truth)
    return truth, cube_of(values, timeline), np.isnan(values)


def test_shares_across_space_and_knows_its_error(scene):
    truth, cube, gaps = scene
    method, found = filled(cube)
    error = rmse(found.mean[gaps], truth[gaps])
    assert error < 0.3 * rmse(fill_linear(cube.values, cube.timeline.days)[gaps], truth[gaps])
    factor = calibrate(method, Sample.of(cube)).factors[0]
    assert 0.7 < factor < 1.8
    assert 0.9 < np.mean(np.abs(found.mean - truth)[gaps] < 1.96 * factor * found.sd[gaps]) < 0.98
    assert found.sd[gaps].mean() > found.sd[~gaps].mean()


def test_each_departure_from_the_paper_helps(scene):
    truth, cube, gaps = scene
    published = {"states": 1, "seasonal": True, "initial_variance": 1.0, "anomalies": False, "detail": False}
    errors = [
        rmse(filled(cube, **settings)[1].mean[gaps], truth[gaps])
        for settings in (published, {**published, "detail": True}, {})
    ]
    assert errors[0] > errors[1] > errors[2]


@pytest.mark.parametrize("anomalies", [True, False])
def test_coefficients_are_reported_in_physical_units(anomalies):
    rng = np.random.default_rng(0)
    shape = (30, 32, 32)
    air, height = 15 + 4 * smooth_noise(rng, shape, 2), 500 + 200 * smooth_noise(rng, (1, 32, 32), 2)
    truth = (280 + 0.8 * air - 0.006 * height + 0.5 * smooth_noise(rng, shape, 4))[:, None]
    ground = Covariate("Height", "elevation", height.astype("f4")), Covariate("Air", "station", air.astype("f4"))
    values = clouded(truth)
    gaps = np.isnan(values)
    method, found = filled(cube_of(values, every(8, 30), ground), anomalies=anomalies)
    reported = {row[1]: row[2] for row in table(method, "Coefficients")}
    if anomalies:
        assert reported["Air anomaly, per unit"] == pytest.approx(0.8, abs=0.02)
        assert reported["Height, per unit, within the climatology"] == pytest.approx(-0.006, rel=0.1)
    else:
        expected = {"Intercept": 280, "Height, per unit": -0.006, "Air, per unit": 0.8}
        assert reported == pytest.approx(expected, rel=0.05)
        assert reported["Intercept"] == pytest.approx(280, abs=0.4)
    without = filled(cube_of(values, every(8, 30)), anomalies=anomalies)[1]
    assert rmse(found.mean[gaps], truth[gaps]) < 0.3 * rmse(without.mean[gaps], truth[gaps])


def test_useless_covariates_do_no_harm(scene):
    truth, cube, gaps = scene
    noise = smooth_noise(np.random.default_rng(5), truth[:, 0].shape, 3).astype("f4")
    ground = [Covariate("c", "raster", values) for values in (noise, noise, noise[:1], 0 * noise[:1], 0 * noise + 7)]
    errors = [
        rmse(filled(cube_of(cube.values, cube.timeline, some))[1].mean[gaps], truth[gaps]) for some in ((), ground)
    ]
    assert errors[1] < 1.03 * errors[0]


def test_each_season_gets_its_own_variance():
    timeline = every(8, 92)
    summer = np.isin(timeline.datetimes.astype("datetime64[M]").astype(int) % 12, (6, 7, 8))
    values = smooth_noise(np.random.default_rng(0), (92, 1, 20, 20), 2) * np.where(summer, 3, 1)[:, None, None, None]
    method, _ = filled(cube_of(values, timeline), seasonal=True, anomalies=False, states=1)
    sills = np.array([row[2] for row in table(method, "Spatial error")])
    assert sills[2] / sills[[0, 1, 3]].mean() == pytest.approx(9, rel=0.3)


def test_an_empty_date_takes_its_level_from_the_cycle_and_its_neighbours():
    truth, timeline = landscape(dates=50, height=16, width=16)
    values = truth.copy()
    values[28:31] = np.nan
    _, found = filled(cube_of(values, timeline))
    season = 10 * np.sin(2 * np.pi * 16 * np.arange(50) / 365.25).reshape(-1, 1, 1, 1)
    all_but_weather = season + (truth - season).mean(axis=0)
    assert rmse(found.mean[28:31], all_but_weather[28:31]) < 1  # the size of the weather
    assert found.sd[29].mean() > 2 * found.sd[20].mean()


def awkward_cubes():
    truth, timeline = landscape(dates=12, height=14, width=14, channels=5)
    values = clouded(truth)
    one = values[:, :1]
    holes = one.copy()
    holes[[0, 5, 11]], holes[..., :5] = np.nan, np.nan
    lone = np.full_like(one, np.nan)
    lone[3, 0, 2, 2] = 290
    return {
        "channels": cube_of(values, timeline),
        "one pixel": cube_of(one[..., :1, :1], timeline),
        "one row": cube_of(one[..., :1, :], timeline),
        "one date": cube_of(clouded(truth[:1, :1]), timeline[:1]),
        "two dates": cube_of(clouded(truth[:2, :1]), timeline[:2]),
        "one value": cube_of(lone, timeline),
        "constant": cube_of(0 * one + 290, timeline),
        "undated": cube_of(one, Timeline.undated(12)),
        "empty dates and pixels": cube_of(holes, timeline),
        "uneven": cube_of(one, Timeline(np.cumsum([0, 1, 1e-4, 5, 400, 2, 9, 800, 1, 1, 30, 3]))),
        "degrees": Cube(one, timeline, Grid(14, 14, (10, 0.5, 0, 70, 0, -0.5), geographic=True)),
    }


ODD = {"states": 8, "sites": 4, "initial_variance": 1e-3}


@pytest.mark.parametrize(
    ("name", "settings"),
    [(name, {}) for name in awkward_cubes()] + [("undated", ODD), ("one row", ODD), ("one value", ODD)],
)
def test_awkward_series_give_sane_values(name, settings):
    cube = awkward_cubes()[name]
    _, found = filled(cube, **settings)
    low, high = np.nanmin(cube.values), np.nanmax(cube.values)
    margin = 0.5 * (high - low) + 1e-3
    assert ((low - margin < found.mean) & (found.mean < high + margin)).all()
    assert ((found.sd >= 0) & (found.sd < 4 * margin + 0.1)).all()


def test_units_do_not_matter(scene):
    _, cube, _ = scene
    kelvin, tiny = filled(cube)[1], filled(cube.with_values((cube.values - 290) * np.float32(1e-6)))[1]
    assert rmse(tiny.mean * 1e6 + 290, kelvin.mean) < 0.01
    np.testing.assert_allclose(tiny.sd * 1e6, kelvin.sd, rtol=0.05)


def test_threads_and_pickling_change_nothing(scene):
    _, cube, gaps = scene
    alone = filled(cube)[0].predict(cube, gaps)
    with work.threaded(3):
        together = pickle.loads(pickle.dumps(filled(cube)[0])).predict(cube, gaps)
    np.testing.assert_array_equal(together.mean[gaps], alone.mean[gaps])


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"states": 0}, "STATES"),
        ({"sites": 2}, "SITES"),
        ({"range_km": 0}, "RANGE"),
        ({"initial_variance": -1}, "INITIAL"),
    ],
)
def test_impossible_settings_are_refused(settings, name):
    with pytest.raises(InputError, match=name):
        StateSpace(**settings)


def test_seasons_need_dates(scene):
    with pytest.raises(InputError, match="DATES"):
        filled(cube_of(scene[1].values, Timeline.undated(24)), seasonal=True)


def test_with_one_state_a_fixed_covariate_keeps_a_coefficient_and_draws_a_warning(scene):
    height = Covariate("Height", "elevation", smooth_noise(np.random.default_rng(0), (1, 40, 40), 2).astype("f4"))
    with work.monitored(work.Monitor()):
        method, _ = filled(cube_of(scene[1].values, scene[1].timeline, [height]), states=1)
        assert "No state is left for Height" in work.warnings()[0]
    assert "Height, per unit, beyond the climatology" in [row[1] for row in table(method, "Coefficients")]
