import pickle

import numpy as np
import pytest

from rastermend.core.ground import station_network
from rastermend.core.ground.station_fit import fit_network
from rastermend.core.ground.station_network import Network, Records, within_reach
from rastermend.core.ground.stations import interpolate_stations, leave_one_out
from rastermend.core.model import work
from rastermend.core.model.dates.periods import image_periods
from rastermend.core.model.errors import InputError
from rastermend.core.model.grid import Grid, Window
from rastermend.core.model.series import ArraySeries
from rastermend.core.numerics.spline import ThinPlate
from support import every, rmse

GRID = Grid(40, 50)
TIMELINE = every(8, 6)
X, Y = GRID.map_coordinates(*np.mgrid[:40, :50])


def terrain(x, y):
    return 600 + 500 * np.sin(x / 7) * np.cos(y / 5)


def air(day, x, y):
    return 5 + 0.3 * day + 0.05 * x - 0.08 * y - 0.0065 * terrain(x, y)


TRUTH = air(8 * np.arange(6)[:, None, None] + 3.5, X, Y)


def spots(count, seed=0, low=0, high=45):
    return np.random.default_rng(seed).uniform(low, high, (2, count))


def interpolate(x, y, values=None, heights=None, elevation=True, start="2020-01-01"):
    """The series, its images and the warnings, for daily `values` (day, station)."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    values = air(np.arange(48)[:, None], x, y) if values is None else values
    time, station = np.indices(values.shape).reshape(2, -1)
    heights = (terrain(x, y) if elevation else x * np.nan) if heights is None else heights
    days = every(1, len(values), start).days
    records = Records("s.csv", x, y, heights, [""] * len(x), days, station, time, {"t": values.ravel()})
    image = ArraySeries(terrain(X, Y)[None, None], TIMELINE[:1], GRID) if elevation else None
    with work.monitored(work.Monitor()):
        (covariate,), _ = interpolate_stations(records, heights, image, GRID, TIMELINE, image_periods(TIMELINE))
        return covariate.series, covariate.series.read(GRID.whole)[:, 0], work.warnings()


def test_recovers_period_means_of_a_plane_with_a_lapse_rate():
    series, images, warnings = interpolate(*spots(25))
    assert images == pytest.approx(TRUTH, abs=1e-3)
    assert series.fit.lapse == pytest.approx(-0.0065, rel=1e-4)
    assert not warnings


def test_a_ring_of_stations_outside_the_raster_counts():
    angle = np.linspace(0, 6, 12)
    radius = 45 + 5 * np.sin(3 * angle)
    assert interpolate(25 + radius * np.cos(angle), 20 + radius * np.sin(angle))[1] == pytest.approx(TRUTH, abs=1e-3)


def test_unknown_heights_are_inferred_from_the_values():
    x, y = spots(30, low=-10, high=55)
    inside = (x > 0) & (x < 50) & (y > 0) & (y < 40)
    series, images, warnings = interpolate(x, y, heights=np.where(inside, terrain(x, y), np.nan))
    assert np.sort(series.fit.heights) == pytest.approx(np.sort(terrain(x, y)), abs=0.1)
    assert images == pytest.approx(TRUTH, abs=1e-2)
    assert "outside ELEVATION" in warnings[0]


def test_windows_agree_with_the_whole_and_the_lattice_with_the_spline():
    x, y = spots(9, low=-20, high=70)
    values = air(np.arange(48)[:, None], x, y) + 3 * np.sin(x / 20)
    series, images, _ = interpolate(x, y, values)
    assert series.lattice > 1
    part = pickle.loads(pickle.dumps(series)).read(Window(7, 11, 20, 31), slice(2, 5), 3)
    assert part[:, 0] == pytest.approx(images[2:5, 7:27:3, 11:42:3], abs=1e-5)
    series.lattice = 1
    assert series.read(GRID.whole)[:, 0] == pytest.approx(images, abs=0.05)


def test_a_silent_or_half_silent_station_leaves_no_mark():
    x, y = spots(20)
    values = air(np.arange(48)[:, None], x, y) + np.random.default_rng(1).normal(0, 1, 20)
    whole = interpolate(x, y, values)[1]
    values[8:16, :6] = values[16:23, 7] = np.nan
    assert interpolate(x, y, values)[1] == pytest.approx(whole, abs=0.02)


def test_gaps_follow_the_weather_of_the_neighbours():
    x, y = spots(40)
    values = np.repeat(np.sin(x / 12 + np.arange(6)[:, None]) * 3, 8, axis=0)
    values[np.repeat(np.random.default_rng(2).random((6, 40)) < 0.15, 8, axis=0)] = np.nan
    truth = np.sin(X / 12 + np.arange(6)[:, None, None]) * 3
    # Here a station's usual value says nothing, so the best to be had is a spline of each date's own stations.
    refits = [
        ThinPlate(np.column_stack([x, y])[seen]).fit(day[seen]).predict(np.dstack([X, Y])).reshape(X.shape)
        for day, seen in zip(values[::8], np.isfinite(values[::8]))
    ]
    assert rmse(interpolate(x, y, values, elevation=False)[1], truth) < 1.4 * rmse(refits, truth)


def test_dates_without_records_are_bridged_with_a_warning():
    x, y = spots(12)
    values = air(np.arange(40)[:, None], x, y)
    values[16:24] = np.nan
    _, images, warnings = interpolate(x, y, values)
    assert images == pytest.approx(TRUTH[[0, 1, 2, 3, 4, 4]], abs=1e-3)
    assert "2 of the 6 dates (2020-01-17, 2020-02-10)" in warnings[0]


def test_records_of_another_period_are_refused():
    with pytest.raises(InputError, match=r"2011-01-01 to 2011-02-17 and miss the period of INPUT, 2020-01-01 to"):
        interpolate(*spots(8), start="2011-01-01")


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 8])
@pytest.mark.parametrize("layout", ["huddle", "line", "same place"])
def test_awkward_networks_stay_near_their_values(count, layout):
    x, y = spots(count, low=1, high=2)
    x, y = {"huddle": (x, y), "line": (20 * x, 10 * x), "same place": (0 * x + 3, 0 * y + 3)}[layout]
    rng = np.random.default_rng(count)
    values = 10 + rng.uniform(-1, 1, count) + rng.uniform(-0.5, 0.5, (48, count))
    values[rng.random(values.shape) < 0.2] = np.nan
    # The stations differ by metres in height and the terrain by a kilometre.
    images = interpolate(x, y, values, heights=600 + rng.uniform(0, 10, count))[1]
    assert np.abs(images - 10).max() < 4


def test_a_steep_trend_does_not_run_on_far_from_the_stations():
    x, y = spots(15, high=4)
    images = interpolate(x, y, np.tile(2 * x, (48, 1)), elevation=False)[1]
    assert images[:, 2, 2] == pytest.approx(5, abs=1e-3)
    assert images[:, -1, -1] == pytest.approx(2 * x.mean(), abs=0.3)


def test_rain_does_not_go_negative():
    x, y = spots(40)
    assert interpolate(x, y, np.tile(np.maximum(x - 25, 0) ** 2, (48, 1)), elevation=False)[1].min() == 0


def test_a_dense_network_is_merged_without_bias(monkeypatch):
    monkeypatch.setattr(station_network, "MOST_KNOTS", 100)
    series, images, _ = interpolate(*spots(600, low=-30, high=80))
    assert 50 < len(series.fit.knots) <= 100
    assert images == pytest.approx(TRUTH, abs=1e-2)


def test_leave_one_out_uses_only_the_other_observed_stations():
    x, y = spots(14)
    points, heights = np.column_stack([x, y]), terrain(x, y)
    means = (air(0, x, y)[:, None] + np.random.default_rng(3).normal(size=(14, 6))).astype(np.float32)
    means[[2, 3], 1] = np.nan
    network = Network(points, heights, [""] * 14, means)
    fit = fit_network(network, TIMELINE)
    errors = leave_one_out(network, fit)
    others = ~np.isin(np.arange(14), [2, 3, 5])
    refit = ThinPlate(points[others], heights[others]).fit(means[others, 1], smoothing=fit.smoothing[1])
    assert errors[5, 1] == pytest.approx(means[5, 1] - refit.predict(points[5], heights[5]).item(), abs=1e-4)
    assert (np.isnan(errors) == np.isnan(means)).all()


def test_the_reach_of_stations():
    def reach(*places):
        return within_reach(GRID, *np.array(places, float).T).tolist()

    assert reach((140, 20), (300, 20), (900, 20), (np.nan, 0)) == [True, True, False, False]
    assert not within_reach(Grid(1000, 1000), np.array([1400.0]), np.array([500.0])).any()
    assert reach((200, 20), (220, 50)) == [False, False]
    assert reach((250, 20), (-150, 150), (-150, -150)) == [True, True, True]
