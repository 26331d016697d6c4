import numpy as np
import pytest

from rastermend.core.evaluation import exploration
from rastermend.core.evaluation.survey import Survey
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.grid import Grid
from rastermend.core.model.series import ArraySeries
from rastermend.core.numerics.gaps import History, gap_lengths
from support import UTM, clouded, every, landscape

NAN = np.nan


def surveyed(values, timeline, cells=10**6):
    survey, maps = Survey(ArraySeries(values, timeline), cells=cells), np.zeros((2, *values.shape[1:]))

    def consume(window, *images):
        maps[(..., *window.slices())] = images

    survey.run(consume)
    return survey, *maps


def test_gaps_by_hand():
    pixels = [[1, NAN, NAN, 1, NAN], [NAN, NAN, NAN, 3, 3], [2] * 5, [NAN] * 5]
    survey, share, longest = surveyed(np.float32(pixels).T.reshape(5, 1, 1, 4), every(8, 5))
    np.testing.assert_array_equal(share.ravel(), [0.4, 0.4, 1, 0])
    np.testing.assert_array_equal(longest.ravel(), [16, 24, 0, NAN])
    assert survey.gap_steps.tolist() == [0, 1, 1, 1, 0, 0]
    assert survey.missing_share == pytest.approx(6 / 15)
    assert (survey.mean[0], survey.sd[0], survey.lowest[0], survey.highest[0]) == pytest.approx((2, 2 / 3, 1, 3))


@pytest.mark.parametrize("cells", [600, 9000, 10**6])
def test_the_longest_gap_is_what_max_gap_measures_however_the_series_is_cut(cells):
    values = clouded(landscape(dates=20, height=20, width=37, channels=2)[0], 0.5)
    timeline = Timeline(np.cumsum(np.random.default_rng(0).integers(3, 20, 20)).astype(float))
    survey, share, longest = surveyed(values, timeline, cells)
    known = np.isfinite(values)
    expected = gap_lengths(known, timeline.days, timeline.step, History.of(known, timeline)).max(axis=0)
    np.testing.assert_allclose(longest, expected)
    np.testing.assert_allclose(share, known.mean(axis=0))
    np.testing.assert_array_equal(survey.thinned.images, values[:, 0])


def test_variograms_of_a_slope_by_hand():
    # Rising by 1 per kilometre to the east and to the north: differences of h, 2 h / sqrt(2), h and 0.
    rows, cols = np.mgrid[:20, :20]
    image = np.float32(cols - rows)[None, None]
    image[0, 0, 3:6, 4:9] = NAN
    found = exploration.variograms(ArraySeries(image, every(1, 1), Grid(20, 20, UTM, unit_km=0.001)), 0, np.array([0]))
    assert [variogram.azimuth for variogram in found] == [0, 45, 90, 135]
    for variogram, factor in zip(found, (0.5, 1, 0.5, 0)):
        np.testing.assert_allclose(variogram.semivariances, factor * variogram.distances**2)
    assert found[1].distances[0] == pytest.approx(2**0.5)


def test_variograms_use_ground_distance_on_a_lon_lat_grid():
    grid = Grid(20, 20, (0, 0.01, 0, 60.1, 0, -0.01), geographic=True)
    series = ArraySeries(landscape(dates=1, height=20, width=20)[0], every(1, 1), grid)
    first = {v.azimuth: v.distances[0] for v in exploration.variograms(series, 0, np.array([0]))}
    assert (first[0], first[90]) == pytest.approx((1.112, 0.556), abs=1e-3)


def test_correlations_between_dates_use_the_shared_pixels():
    values = clouded(landscape(dates=5)[0]).reshape(5, -1)
    values[3], values[4, 5:] = 290.1, NAN
    found = exploration.date_correlations(values)
    shared = np.isfinite(values[:2]).all(axis=0)
    assert found[0, 1] == found[1, 0] == pytest.approx(np.corrcoef(values[:2, shared])[0, 1])
    assert np.isnan(found[3:]).all()


def test_autocorrelation_recovers_an_autoregression_through_gaps_and_absent_dates():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1500, 30))
    for step in range(1, 1500):
        values[step] += 0.7 * values[step - 1]
    values[rng.random(values.shape) < 0.3] = NAN
    kept = rng.random(1500) < 0.8
    lags, correlations = exploration.autocorrelation(values[kept] + 300, every(8, 1500)[kept])
    assert lags[:4].tolist() == [0, 8, 16, 24]
    np.testing.assert_allclose(correlations[:4], 0.7 ** np.arange(4), atol=0.04)


def test_the_spectrum_finds_two_cycles_and_their_shares():
    timeline = every(1 / 24, 960)
    values = 280 + 2 * np.sin(2 * np.pi * timeline.days) + np.sin(4 * np.pi * timeline.days)
    spectrum = exploration.singular_spectrum(values[:, None], timeline)
    np.testing.assert_allclose(spectrum.periods[:4], [1, 1, 0.5, 0.5], rtol=0.01)
    np.testing.assert_allclose(spectrum.shares[:4], [0.4, 0.4, 0.1, 0.1], atol=0.005)
    assert exploration.singular_spectrum(np.ones((960, 1)), timeline) is None
