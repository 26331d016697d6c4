"""The errors of filled values: the model against its dense matrix, and its intervals on hidden data."""

import numpy as np
import pytest
from analysis_support import autoregressive, green, plain, repaired

from rastermend import mend
from rastermend.core.analysis.fill_errors import DRAWS, ErrorCorrelation
from rastermend.core.analysis.phenology import SeasonRule, Seasons
from rastermend.core.analysis.repaired import Pixels
from rastermend.core.analysis.run import estimate
from rastermend.core.analysis.summaries import Statistic, Summary
from rastermend.core.model.dates.periods import image_periods
from support import every, smooth_noise


def test_variance_and_simulation_match_the_dense_covariance():
    rng = np.random.default_rng(0)
    days, filled = np.cumsum(rng.uniform(1, 9, 11)), np.array([1, 1, 1, 0, 1, 0, 0, 1, 1, 1, 1], bool)
    sd, weights = rng.uniform(1, 2, 11) * filled, rng.normal(size=11)
    pixels = Pixels(*np.float32([np.ones(11), sd, np.where(filled, np.nan, 1)])[..., None])
    gap = np.cumsum(~filled)
    correlation = 0.1 + 0.6 * np.exp(-np.abs(days[:, None] - days) / 12) * (gap[:, None] == gap)
    np.fill_diagonal(correlation, 1)
    covariance, model = correlation * np.outer(sd, sd), ErrorCorrelation(0.6, 12, 0.1)
    assert model.variance(weights[:, None], pixels, days) == pytest.approx([weights @ covariance @ weights], rel=1e-5)
    draws = model.simulate(pixels, days, slice(None))[..., 0]
    assert draws @ draws.T / DRAWS == pytest.approx(covariance, abs=1e-4)


def coverage(analysis, series, truth, errors, chosen=slice(None)):
    """The share of the uncertain results that lie within 1.96 sd of those from the complete series."""
    found = estimate(analysis, series.read(series.series.grid.whole), errors)
    error = (found.values - estimate(analysis, plain(truth)).values)[chosen]
    counted = np.isfinite(error) & (found.sd[chosen] > 0)
    assert counted.sum() > 500
    return (np.abs(error) <= 1.96 * found.sd[chosen])[counted].mean()


def test_monthly_means_of_daily_values_need_the_correlation():
    rng, timeline = np.random.default_rng(0), every(1, 366)
    truth = 2 * autoregressive(rng, (366, 12, 12), 0.9) + rng.normal(0, 0.3, (366, 12, 12))
    gappy = np.where(autoregressive(rng, truth.shape, 0.9) > 0.25, np.nan, truth)
    series = repaired(mend(gappy, timeline.days, "smoother", threads=1), timeline, "smoother")
    errors = ErrorCorrelation.usual(timeline)
    for statistic in (Statistic.MEAN, Statistic.MEDIAN, Statistic.MAXIMUM):
        assert (
            0.9 < coverage(Summary(timeline, image_periods(timeline), "P1M", statistic), series, truth, errors) < 0.99
        )
    assert (
        coverage(
            Summary(timeline, image_periods(timeline), "P1M", Statistic.MEAN), series, truth, ErrorCorrelation(0, 1, 0)
        )
        < 0.8
    )


@pytest.mark.parametrize("method", ["smoother", "tpswc"])
def test_season_starts_and_anomalies_under_clouds(method):
    rng, timeline, shape = np.random.default_rng(0), every(8, 138), (24, 24)
    starts = 120 + 8 * smooth_noise(rng, (3, *shape), 4) + rng.normal(0, 2, (3, *shape))
    truth = np.concatenate([green(timeline[46 * year : 46 * year + 46], starts[year], 270) for year in range(3)])
    truth += 0.2 + 0.015 * smooth_noise(rng, truth.shape, 4) + rng.normal(0, 0.015, truth.shape)
    gappy = np.where(smooth_noise(rng, truth.shape, 3) > 0.25, np.nan, truth)
    series = repaired(mend(gappy, timeline.days, method, threads=1), timeline, method)
    errors = ErrorCorrelation.usual(timeline)
    shares = [
        coverage(Seasons(timeline, SeasonRule()), series, truth, errors, slice(0, None, 8)),
        coverage(Summary(timeline, image_periods(timeline), "P1M", Statistic.MEAN), series, truth, errors),
        coverage(Summary(timeline, image_periods(timeline), "P1M", Statistic.ANOMALY), series, truth, errors),
    ]
    # The dates' intervals are widened for real flanks, on which a per-pixel smoother errs more than on these.
    assert 0.9 < shares[0] < (0.995 if method == "smoother" else 0.98)
    assert shares[1:] == pytest.approx([0.94, 0.94], abs=0.04)
