"""The Gneiting method as a whole: its trends, channels, ground data and odd series."""

import pickle

import numpy as np
import pytest

from rastermend.core.methods.gneiting import Gneiting
from rastermend.core.methods.gneiting.reference import ReferenceDates
from rastermend.core.model import work
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.core.model.findings import Chart, Paragraph, Table
from rastermend.core.model.grid import Grid
from rastermend.core.model.series import ArraySeries, Covariate, Cube, Sample
from rastermend.core.model.settings import Settings
from rastermend.core.pipeline.run import Pipeline
from support import clouded, cube_of, every, landscape, rmse, smooth_noise


def predicted(cube, wanted=None, **settings):
    method = Gneiting(**settings)
    method.fit(Sample.of(cube))
    return method.predict(cube, np.isnan(cube.values) if wanted is None else wanted)


def gap_error(values, truth, timeline, covariates=(), **settings):
    gaps = np.isnan(values)
    return rmse(predicted(cube_of(values, timeline, covariates), **settings).mean[gaps], truth[gaps])


def crops(dates=12, side=40, channels=1, noise=0.05, seed=0):
    """Three fine patterns, mixed in other proportions on each date and in each channel."""
    rng = np.random.default_rng(seed)
    mixing = rng.normal(1, 0.7, (dates, 1, 3)) * rng.uniform(0.5, 1.5, (channels, 3))
    values = 10 + np.tensordot(mixing, smooth_noise(rng, (3, side, side), 1), 1)
    return (values + noise * rng.normal(size=values.shape)).astype(np.float32), every(10, dates)


def test_each_trend_improves_on_the_plainer_one():
    truth, timeline = crops()
    errors = [gap_error(clouded(truth), truth, timeline, trend=trend) for trend in (0, 1, 2)]
    assert errors[0] < 0.5 * errors[1]
    assert errors[0] < 0.5 * errors[2]


def test_the_reference_trend_finds_a_combination_of_other_dates_under_broad_weather():
    rng = np.random.default_rng(0)
    images = smooth_noise(rng, (5, 1, 60, 60), 1)
    pattern = 1.5 * images[0] - 0.5 * images[4]
    images[2] = pattern + smooth_noise(rng, (1, 60, 60), 20)
    cube = cube_of(images, every(8, 5))
    trend = ReferenceDates.fit(cube, cube.values).trend(cube, cube.values, dates=[2]).values
    assert np.std(trend[2] - pattern) < 0.15 * pattern.std()
    np.testing.assert_array_equal(trend[1], cube.values[1])


@pytest.mark.parametrize("clear", [0, 1, 3, 8])
def test_a_nearly_or_wholly_clouded_date_gets_the_pattern_and_the_season(clear):
    truth, timeline = landscape()
    values = truth.copy()
    values[9] = np.nan
    values[9, :, :clear, :clear] = truth[9, :, :clear, :clear]
    gaps = np.isnan(values)
    found = predicted(cube_of(values, timeline))
    # The weather alone, which nothing can tell, has a spread of 1; terrain has 3 and the season 7.
    assert rmse(found.mean[gaps], truth[gaps]) < 1.5
    assert np.mean(np.abs(found.mean - truth)[gaps] < 1.96 * found.sd[gaps]) > 0.8


def test_one_other_date_is_enough_for_a_reference():
    rng = np.random.default_rng(1)
    terrain = smooth_noise(rng, (1, 40, 40), 1)
    truth = np.stack([5 + terrain, 8 + 2 * terrain]) + 0.05 * rng.normal(size=(2, 1, 40, 40))
    values = truth.copy()
    values[1, :, 10:30, 10:30] = np.nan
    assert gap_error(values, truth, every(16, 2)) < 0.2


def test_stripes_in_a_single_image_are_filled_with_honest_intervals():
    rng = np.random.default_rng(2)
    truth = smooth_noise(rng, (1, 1, 90, 90), 4) + 0.1 * rng.normal(size=(1, 1, 90, 90))
    rows, cols = np.mgrid[:90, :90]
    gaps = ((rows + cols // 7) % 16 < 4)[None, None]
    found = predicted(cube_of(np.where(gaps, np.nan, truth), every(1, 1)))
    assert rmse(found.mean[gaps], truth[gaps]) < 0.25
    assert 0.9 < np.mean(np.abs(found.mean - truth)[gaps] < 1.96 * found.sd[gaps]) < 0.995


@pytest.mark.parametrize(("channels", "share_fits"), [(3, False), (3, True), (24, True)])
def test_spectra_stay_coherent(channels, share_fits):
    truth, timeline = crops(dates=6, side=30, channels=channels)
    values = clouded(truth, 0.2)
    gaps = np.isnan(values[:, 0]) & np.isfinite(values[:, 0]).any(axis=0)
    found = predicted(cube_of(values, timeline), share_fits=share_fits)
    filled, true = (np.moveaxis(cube, 1, -1)[gaps] for cube in (found.mean, truth))
    cosine = (filled * true).sum(axis=1) / np.linalg.norm(filled, axis=1) / np.linalg.norm(true, axis=1)
    assert np.degrees(np.arccos(cosine.clip(max=1))).mean() < 0.6


def test_channels_with_gaps_and_units_of_their_own():
    truth, timeline = crops(channels=3)
    units = np.array([1e-4, 1, 1e4], np.float32)[:, None, None]
    values = clouded(truth, 0.2)
    values[3, 1, :20] = values[5, 2] = values[7, 0, 4, ::3] = np.nan
    gaps = np.isnan(values)
    errors = predicted(cube_of(values * units, timeline)).mean / units - truth
    for channel in range(3):
        assert rmse(errors[:, channel][gaps[:, channel]], 0) < 0.7


def test_ground_data_help_where_they_explain_and_do_no_harm_where_not():
    rng = np.random.default_rng(3)
    truth, timeline = landscape(dates=16)
    air = smooth_noise(rng, (16, 40, 40), 3).astype(np.float32)
    truth = truth + 2 * air[:, None]
    values = clouded(truth, 0.4, width=6)
    junk = [Covariate("junk", "raster", smooth_noise(rng, (n, 40, 40), 5).astype(np.float32)) for n in (1, 16)]
    junk.append(Covariate("flat", "raster", np.zeros((1, 40, 40), np.float32)))
    alone = gap_error(values, truth, timeline)
    assert gap_error(values, truth, timeline, [Covariate("air", "station", air + 280)]) < 0.5 * alone
    assert gap_error(values, truth, timeline, junk) < 1.02 * alone


def test_elevation_restores_the_terrain_in_a_single_image():
    rng = np.random.default_rng(4)
    height = (800 + 300 * smooth_noise(rng, (1, 60, 60), 2)).astype(np.float32)
    truth = 300 - 0.0065 * height[None] + 0.3 * smooth_noise(rng, (1, 1, 60, 60), 8)
    values = clouded(truth, 0.4, width=6)
    assert gap_error(values, truth, every(1, 1), [Covariate("height", "elevation", height)]) < 0.25


def test_stations_tell_the_level_of_a_missing_date():
    truth, timeline = landscape(dates=30, height=20, width=20)
    spell = np.random.default_rng(6).normal(0, 4, (30, 1, 1)).astype(np.float32)
    truth = truth + spell[:, None]
    values = truth.copy()
    values[[6, 13, 22]] = np.nan
    air = Covariate("air", "station", np.broadcast_to(truth.mean(axis=(2, 3))[..., None] - 8, (30, 20, 20)))
    assert gap_error(values, truth, timeline, [air]) < 0.5 * gap_error(values, truth, timeline)


def test_smoothing_removes_noise():
    rng = np.random.default_rng(5)
    signal = smooth_noise(rng, (6, 1, 40, 40), 4)
    values = clouded(signal + 0.3 * rng.normal(size=signal.shape), 0.1)
    found = predicted(cube_of(values, every(1, 6)), np.ones(values.shape, bool), trend=2)
    known = np.isfinite(values)
    assert rmse(found.mean[known], signal[known]) < 0.16


def odd_series():
    values, timeline = landscape(dates=8, height=14, width=12)
    gappy = clouded(values, width=2)
    never_seen, empty_dates, one_date, one_value = gappy.copy(), gappy.copy(), gappy.copy(), gappy * np.nan
    never_seen[..., :5] = empty_dates[[0, 3, 7]] = one_date[1:] = np.nan
    one_value[2, 0, 3, 3] = 290
    apart = values[:2].copy()
    apart[0, :, :7] = apart[1, :, 7:] = np.nan
    uneven = Timeline(np.array([0, 0.01, 1, 2, 400, 401, 1200, 1216]))
    lon_lat = Grid(14, 12, (10, 0.25, 0, 70, 0, -0.25), "", True)
    return {
        "one pixel": cube_of(np.where(np.arange(8)[:, None, None, None] % 3, values[..., :1, :1], np.nan), timeline),
        "one cell": cube_of(values[:1, :, :1, :1], timeline[:1]),
        "one date": cube_of(gappy[:1], timeline[:1]),
        "two dates": cube_of(gappy[:2], timeline[:2]),
        "two dates that share no pixel": cube_of(apart, timeline[:2]),
        "one row": cube_of(gappy[:, :, :1], timeline),
        "one column": cube_of(gappy[..., :1], timeline),
        "constant": cube_of(gappy * 0 + 290, timeline),
        "zeros": cube_of(gappy * 0, timeline),
        "copies": cube_of(gappy * 0 + values[0], timeline),
        "undated": cube_of(gappy, Timeline.undated(8)),
        "uneven": cube_of(gappy, uneven),
        "never seen": cube_of(never_seen, timeline),
        "empty dates": cube_of(empty_dates, timeline),
        "one clear date": cube_of(one_date, timeline),
        "one value": cube_of(one_value, timeline),
        "a constant channel": cube_of(np.hstack([gappy, gappy * 0 + 290]), timeline),
        "lon/lat": Cube(gappy, timeline, lon_lat),
    }


@pytest.fixture(scope="module")
def fitted_elsewhere():
    values, timeline = landscape(dates=10, height=20, width=20)
    method = Gneiting()
    method.fit(Sample.of(cube_of(clouded(values), timeline)))
    return pickle.loads(pickle.dumps(method))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", odd_series())
def test_odd_series_give_sane_values(name, fitted_elsewhere):
    cube = odd_series()[name]
    wanted = np.ones(cube.values.shape, bool)
    low, high = np.nanmin(cube.values), np.nanmax(cube.values)
    margin = (high - low) / 2 + 1e-3
    methods = [Gneiting(trend=trend) for trend in (0, 1, 2)]
    for method in methods:
        method.fit(Sample.of(cube))
        assert method.describe()
    for method in [*methods, fitted_elsewhere][: 4 if cube.values.shape[1] == 1 else 3]:
        found = method.predict(cube, wanted)
        assert found.mean.dtype == found.sd.dtype == np.float32
        assert low - margin <= found.mean.min() <= found.mean.max() <= high + margin
        assert 0 <= found.sd.min() <= found.sd.max() < 30


def test_results_do_not_depend_on_threads():
    truth, timeline = landscape(dates=20, height=80, width=80)
    cube = cube_of(clouded(truth), timeline)
    with work.threaded(3):
        threaded = predicted(cube)
    alone = predicted(cube)
    np.testing.assert_array_equal(threaded.mean, alone.mean)
    np.testing.assert_array_equal(threaded.sd, alone.sd)


def test_tiles_are_nearly_as_accurate_as_the_whole():
    truth, timeline = landscape(dates=10, height=130, width=130)
    values = clouded(truth, width=6)
    errors = []
    for memory in (2048, 12):
        result = np.empty_like(values)

        def consume(block, result=result):
            result[(block.dates, slice(None), *block.window.slices())] = block.values

        pipeline = Pipeline(ArraySeries(values, timeline), Gneiting(), Settings(memory=memory, uncertainty=False))
        pipeline.run(consume)
        errors.append(rmse(result[np.isnan(values)], truth[np.isnan(values)]))
    assert len(pipeline.tiling.tiles) >= 4
    assert errors[1] < 1.1 * errors[0]


def test_the_report_has_variograms_and_an_aic_for_each_separability():
    truth, timeline = landscape()
    method = Gneiting(trend=1, nugget=0.25)
    method.fit(Sample.of(cube_of(clouded(truth), timeline)))
    (table,) = [found for found in method.describe() if isinstance(found, Table)]
    rows = {row[0]: list(row[1:]) for row in table.rows}
    assert [name.split()[1] for name in table.columns[1:]] == ["0", "0.5", "1"]
    assert "used)" in table.columns[1 + np.argmin(rows["AIC"])]
    assert rows["Nugget (share of the sill)"] == [0.25] * 3
    charts = [found for found in method.describe() if isinstance(found, Chart)]
    assert [chart.title for chart in charts] == [
        "Variogram in space",
        "Variogram in time",
        "Joint space-time variogram",
    ]
    assert all({curve.style for curve in chart.curves} == {"points", "line"} for chart in charts)


@pytest.mark.parametrize(
    "settings",
    [
        {"trend": 3},
        {"neighbours": 2},
        {"block": 0},
        {"sill": 0},
        {"nugget": 1.5},
        {"space_range": -1},
        {"space_power": 2.1},
        {"time_power": 0},
        {"separability": 2},
        {"anisotropy": 0.5},
        {"time_range": float("nan")},
    ],
)
def test_impossible_settings_are_refused_by_name(settings):
    with pytest.raises(InputError, match=next(iter(settings)).upper()):
        Gneiting(**settings)


@pytest.mark.parametrize(("trend", "said"), [(0, "own pixels alone"), (2, "other dates too")])
def test_the_report_says_whether_other_dates_were_kriged_from(trend, said):
    truth, timeline = landscape(dates=12, height=24, width=24)
    method = Gneiting(trend=trend)
    method.fit(Sample.of(cube_of(clouded(truth), timeline)))
    assert said in [found for found in method.describe() if isinstance(found, Paragraph)][-1].text
