import numpy as np
import pytest

from rastermend.core.evaluation.metrics import METRICS
from rastermend.core.evaluation.scoring import Scoring
from rastermend.core.model import work
from rastermend.core.model.dates.seasons import Season, finest_season, season_keys
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.core.model.matching import Matched
from rastermend.core.model.series import ArraySeries
from support import clouded, every, landscape

NAN = np.nan
TWO_YEARS = Timeline.of(["2020-01-15", "2020-07-15", "2021-01-15", "2021-07-15"])


def pixel(values, timeline=TWO_YEARS, channels=None):
    return ArraySeries(np.array(values, np.float32).reshape(len(timeline), -1, 1, 1), timeline, channels=channels)


def test_every_metric_against_values_worked_by_hand():
    # Errors 1, -2, 0, 5, with squares that sum to 30. The reference has mean 6 and squares about it 16+4+4+16 = 40;
    # its January mean is 3 and its July mean 9, with squares 4 x 1. The values have mean 7, squares about it
    # 16+1+9+64 = 90, and products with the reference 16-2+6+32 = 52.
    scores = Scoring(pixel([3, 6, 4, 15]), pixel([2, 8, 4, 10]), uncertainty=pixel([1, 1, 0.5, 3])).run()
    expected = {
        "count": 4,
        "missing": 0,
        "rmse": 7.5**0.5,
        "mae": 2,
        "bias": 1,
        "relative_rmse": 100 * 7.5**0.5 / 6,
        "r2": 1 - 30 / 40,
        "correlation": 52 / 60,
        "efficiency": 1 - 30 / 4,
        "spectral_angle": NAN,
        "coverage": 3 / 4,
        "interval_width": 3.92 * 5.5 / 4,
        "matches": 1,
        "non_matches": 3,
        "mean_distance": 2,
    }
    assert list(scores) == list(METRICS)
    assert scores == pytest.approx(expected, nan_ok=True)


def test_spectral_angles_by_hand():
    # 45 degrees; 0 for a brighter copy; none with a channel missing or all zero.
    values, reference = pixel([1, 0, 2, 6, 1, NAN, 0, 0]), pixel([1, 1, 1, 3, 1, 1, 1, 1])
    assert Scoring(values, reference).run()["spectral_angle"] == pytest.approx(22.5)
    assert Scoring(values, reference, pixel([0, 1, 0, 0, 0, 0, 0, 0])).run()["spectral_angle"] == pytest.approx(45)


def test_seasonal_means_use_the_reference_outside_the_mask_too():
    scores = Scoring(pixel([2.5, 0, 0, 0]), pixel([2, 8, 4, 10]), pixel([1, 0, NAN, 0])).run()
    assert (scores["count"], scores["efficiency"]) == (1, 1 - 0.25 / 1)


def test_a_value_alone_in_its_season_is_left_out_of_the_efficiency():
    scores = Scoring(pixel([2.5, 99, 4, 0]), pixel([2, 8, 4, NAN])).run()
    assert (scores["count"], scores["efficiency"]) == (3, 1 - 0.25 / 2)


def test_efficiency_over_the_whole_series_is_a_pixels_r2():
    scores = Scoring(pixel([3, 6, 4, 15]), pixel([2, 8, 4, 10]), season=Season.WHOLE).run()
    assert scores["efficiency"] == pytest.approx(0.25)


def test_kept_observations_do_not_count_towards_coverage():
    assert Scoring(pixel([2, 8, 5, 19]), pixel([2, 8, 4, 10]), uncertainty=pixel([0, 0, 1, 1])).run()["coverage"] == 0.5


def test_matches_allow_for_rounding_and_the_tolerance():
    values, reference = pixel([np.nextafter(np.float32(300), 400), 300.01, 300.5, 302]), pixel([300] * 4)
    assert [Scoring(values, reference, tolerance=t).run()["matches"] for t in (0, 0.5)] == [1, 3]


def test_a_small_spread_on_a_large_level_is_not_lost_and_a_constant_has_none():
    scores = Scoring(pixel(1e7 + np.array([3, 6, 4, 15])), pixel(1e7 + np.array([2, 8, 4, 10]))).run()
    assert scores["r2"] == pytest.approx(0.25)
    scoring = Scoring(pixel([0, 5] * 4), pixel([1.7, 300.1] * 4))
    scoring.run()
    assert np.isnan(scoring.by_date.pooled(0).metrics()["r2"]).all()


@pytest.mark.parametrize("cells", [500, 20_000, 10**6])
def test_any_cut_gives_the_dense_formulas(cells):
    truth, timeline = landscape(dates=26, height=35, width=50, channels=2, step=28)
    rng = np.random.default_rng(0)
    values, truth = clouded(truth + rng.normal(size=truth.shape).astype(np.float32), 0.1), clouded(truth, 0.1, 2)
    mask = rng.random(truth.shape) < 0.6
    scoring = Scoring(*(ArraySeries(array, timeline) for array in (values, truth, mask)), cells=cells)
    maps = np.zeros(truth.shape[1:])

    def consume(window, sums):
        maps[(slice(None), *window.slices())] += sums.metrics()["mae"]

    scores = scoring.run(consume)
    errors = np.ma.masked_invalid(np.where(mask, values.astype(float) - truth, NAN))
    np.testing.assert_allclose(maps, np.abs(errors).mean(axis=0).filled(NAN))
    np.testing.assert_allclose(scoring.by_date.metrics()["bias"], errors.mean(axis=(2, 3)).filled(NAN))
    assert scores["missing"] == (mask & np.isfinite(truth) & np.isnan(values)).sum()
    assert scores["correlation"] == pytest.approx(np.corrcoef(values[~errors.mask], truth[~errors.mask])[0, 1])
    months, anomalies = np.array([label[5:7] for label in timeline.labels]), np.ma.masked_invalid(truth.astype(float))
    for month in set(months):
        own = anomalies[months == month]
        anomalies[months == month] = own - np.ma.masked_where(own.count(axis=0) < 2, own.mean(axis=0))
    efficiency = 1 - ((errors + 0 * anomalies) ** 2).sum() / ((anomalies + 0 * errors) ** 2).sum()
    assert scores["efficiency"] == pytest.approx(efficiency)
    assert 5000 < len(scoring.sample) <= 20_000
    assert scoring.sample[:, 0].mean() == pytest.approx(truth[~errors.mask].mean(), abs=0.3)


@pytest.mark.parametrize(
    ("timeline", "season"),
    [
        (every(1 / 24, 72), Season.MONTH_AND_HOUR),
        (every(1 / 24, 24), Season.MONTH),
        (every(8, 46), Season.MONTH),
        (every(31, 12), Season.QUARTER),
        (every(92, 3), Season.WHOLE),
        (Timeline.undated(99), Season.WHOLE),
    ],
)
def test_the_automatic_season(timeline, season):
    assert finest_season(timeline) == season


def test_december_is_winter_and_steps_have_no_season():
    timeline = Timeline.of(["1969-12-01", "2020-02-29", "2020-03-01", "2020-11-30"])
    assert season_keys(timeline, Season.QUARTER).tolist() == [0, 0, 1, 3]
    with pytest.raises(InputError, match="SEASON"):
        season_keys(Timeline.undated(3), Season.MONTH)


def matched(source, like, **options):
    with work.monitored(work.Monitor()):
        found = Matched(source, like, "b.tif", "REFERENCE", **options)
        return found.read(like.grid.whole).ravel().tolist(), " ".join(work.warnings())


def test_dates_are_picked_from_a_much_longer_series():
    values, warning = matched(pixel(range(600), every(1, 600, "2020-01-15")), pixel([0] * 4))
    assert (values, warning) == ([0, 182, 366, 547], "")


def test_days_match_overpass_times_but_different_hours_do_not_match():
    morning, night = (Timeline(TWO_YEARS.days + hours / 24) for hours in (10, 22))
    values, warning = matched(pixel([1, 2, 3, 4], morning), pixel([0] * 4))
    assert values == [1, 2, 3, 4]
    assert "by the day" in warning
    with pytest.raises(InputError, match="no date in common"):
        matched(pixel([1, 2, 3, 4], morning), pixel([0] * 4, night))


def test_matching_by_order_is_never_silent():
    assert "order of the images" in matched(pixel([1, 2, 3, 4], Timeline.undated(4)), pixel([0] * 4))[1]
    values, warning = matched(pixel([1, 2] * 4), pixel([0] * 8, channels=("B2", "B3")))
    assert values == [1, 2] * 4
    assert "order of the channels" in warning


def test_channels_that_differ():
    like = pixel([0] * 8, channels=("red", "nir"))
    values, warning = matched(pixel([1, 2] * 4, channels=("NIR", "swir")), like)
    np.testing.assert_array_equal(values, [NAN, 1] * 4)
    assert "(red)" in warning
    for source in (pixel([1] * 4), pixel([1] * 8, channels=("a", "b"))):
        with pytest.raises(InputError, match="REFERENCE_VARIABLE"):
            matched(source, like)


def test_a_single_mask_serves_all_dates_unless_it_is_of_one_of_them():
    like = pixel([0] * 8)
    assert matched(pixel([1], Timeline.undated(1)), like, spread=True) == ([1] * 8, "")
    assert matched(pixel([1], Timeline.of(["2018-01-01"])), like, spread=True)[0] == [1] * 8
    np.testing.assert_array_equal(matched(pixel([1], TWO_YEARS[:1]), like, spread=True)[0], [1, 1] + [NAN] * 6)
