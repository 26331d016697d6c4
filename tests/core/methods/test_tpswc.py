import tracemalloc

import numpy as np
import pytest

from rastermend import mend
from rastermend.core.methods.tpswc import Average, TpsWc
from rastermend.core.methods.tpswc.coefficients import shrunk_coefficients
from rastermend.core.methods.tpswc.lattice import Lattice, panels
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.series import Covariate, Sample
from rastermend.core.numerics.spline import ThinPlate
from support import clouded, cube_of, landscape, rmse, smooth_noise

PUBLISHED = TpsWc.PUBLISHED


@pytest.mark.parametrize("missing", [0, 0.3, 0.8])
@pytest.mark.parametrize("factor", [1, 4, 5])
def test_the_lattice_equals_the_dense_spline(missing, factor):
    rng = np.random.default_rng(0)
    lattice = Lattice((7, 9), 1.3, factor, 0.05)
    values = rng.normal(size=(63, 1))
    known = rng.random(63) >= missing
    values[~known] = np.nan
    rows, cols = (np.mgrid[: 7 * factor, : 9 * factor] - (factor - 1) / 2) / factor
    dense = ThinPlate(lattice.knots[known]).fit(values[known], smoothing=0.05)
    expected = dense.predict(np.column_stack([cols.ravel(), 1.3 * rows.ravel()])).reshape(rows.shape)
    np.testing.assert_allclose(lattice.evaluate(lattice.solve(values)[:, 0]), expected, atol=1e-6)


@pytest.mark.parametrize("df", [None, 12])
def test_as_published_it_follows_the_papers_steps(df):
    rng = np.random.default_rng(3)
    timeline = Timeline.of(f"{year}-{month:02}-15" for year in (2011, 2012, 2013) for month in range(1, 13))
    height = 500 * smooth_noise(rng, (30, 35), 3)
    values = landscape(dates=36, height=30, width=35, step=30.4)[0] + rng.normal(size=(36, 1, 1, 1)) * height / 500
    values[16, 0, 10:20, 5:15] = np.nan
    cube = cube_of(values, timeline, [Covariate("height", "elevation", height[None].astype(np.float32))])
    method = TpsWc(**PUBLISHED, degrees_of_freedom=df)
    method.fit(Sample.of(cube))
    wanted = np.zeros(values.shape, bool)
    wanted[16] = True

    median = np.nanmedian(values[[12 * year + month for year in range(3) for month in (3, 4, 5)], 0], axis=0)
    covariate = height - median
    rows, cols = np.mgrid[:30, :35]
    anomaly, u, x, y = (
        image.reshape(6, 5, 7, 5).swapaxes(1, 2).reshape(42, 25)
        for image in (values[16, 0] - median, covariate, cols, rows)
    )
    clear = np.isfinite(anomaly).all(axis=1)
    spline = ThinPlate(np.column_stack([x.mean(axis=1), y.mean(axis=1)])[clear], u.mean(axis=1)[clear])
    surface = spline.fit(np.median(anomaly[clear], axis=1), df)
    expected = median + surface.predict(np.column_stack([cols.ravel(), rows.ravel()]), covariate.ravel()).reshape(
        30, 35
    )
    np.testing.assert_allclose(method.predict(cube, wanted).mean[16, 0], expected, atol=5e-3)


def test_panels_cover_the_lattice_with_equal_overlapping_parts():
    for knots in range(1, 200):
        parts = panels(knots)
        assert (parts[0].start, parts[-1].stop) == (0, knots)
        assert len({part.stop - part.start for part in parts}) == 1
        assert all(a.stop - b.start >= 7 for a, b in zip(parts, parts[1:]))


def test_several_panels_reproduce_a_plane():
    rows, cols = np.mgrid[:90, :100]
    plane = (0.1 * rows - 0.05 * cols).astype(np.float32)
    result = mend(plane, None, TpsWc(aggregation=2, detail=False, fade=0), mode="smooth")
    np.testing.assert_allclose(result.values, plane, atol=1e-3)


def test_the_fade_stops_the_spline_from_running_away():
    truth, timeline = landscape(dates=10, height=40, width=150)
    values = truth.copy()
    values[5, 0, :, :20] += np.linspace(-4, 4, 20)
    values[5, 0, :, 20:] = np.nan
    faded, free = (mend(values, timeline.datetimes, TpsWc(fade=fade)).values[5] for fade in (1, 0))
    assert np.abs(faded - truth[5]).max() < 8
    assert np.abs(free - truth[5]).max() > 20


def test_useful_covariates_help_and_useless_ones_do_no_harm():
    rng = np.random.default_rng(1)
    truth, timeline = landscape(dates=20, height=60, width=60)
    height, stations = smooth_noise(rng, (60, 60), 3), smooth_noise(rng, (20, 60, 60), 5)
    truth = (truth + (rng.normal(size=(20, 1, 1)) * height + stations)[:, None]).astype(np.float32)
    values = clouded(truth, 0.35, width=7)
    gaps = np.isnan(values) & np.isfinite(values).any(axis=0)

    def error(**covariates):
        return rmse(mend(values, timeline.datetimes, "tpswc", covariates=covariates).values[gaps], truth[gaps])

    alone = error()
    assert error(height=height, stations=stations) < 0.8 * alone
    useless = {"a": smooth_noise(rng, (60, 60), 3), "b": smooth_noise(rng, (20, 60, 60), 5), "c": np.ones((60, 60))}
    assert error(**useless) < 1.02 * alone


def test_a_common_coefficient_is_recovered_and_pooled():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(30, 100))
    columns = np.stack([0.7 * u + rng.normal(size=u.shape), u], axis=1)
    found = shrunk_coefficients(columns @ columns.swapaxes(1, 2), np.full(30, 100))
    assert np.abs(found - 0.7).max() < 0.05


@pytest.mark.parametrize("shape", [(9, 1, 1, 1), (1, 1, 20, 20), (2, 2, 9, 7), (6, 1, 1, 60), (6, 1, 60, 1)])
@pytest.mark.parametrize("settings", [{}, PUBLISHED, {"background": Average.MEDIAN}])
def test_a_constant_series_of_any_shape_stays_constant(shape, settings):
    values = np.full(shape, 5, np.float32)
    values.ravel()[1::4] = np.nan
    result = mend(values, None, TpsWc(**settings), mode="replace", fill_unobserved=True)
    np.testing.assert_allclose(result.values, 5, atol=1e-4)
    assert np.isfinite(result.sd).all()
    assert result.replaced == 0


def test_a_very_long_series_needs_no_matrix_of_all_dates():
    values = np.broadcast_to(np.arange(6000.0)[:, None, None] / 100, (6000, 2, 2)) + np.arange(4).reshape(2, 2)
    gappy = values.copy()
    gappy[5::50, 0, 0] = np.nan
    method = TpsWc()
    method.calibrate = False
    tracemalloc.start()
    try:
        result = mend(gappy, np.arange(6000) / 24, method, threads=1, screen=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6000**2 * 4
    np.testing.assert_allclose(result.values, values, atol=0.02)


def test_leaving_the_level_in_changes_nothing_else_of_the_background():
    truth, timeline = landscape(dates=12, height=20, width=20)
    values = clouded(truth, width=2)
    levelled, plain = (mend(values, timeline.days, TpsWc(level=level), screen=False).values for level in (True, False))
    np.testing.assert_allclose(plain, levelled, atol=0.05)
