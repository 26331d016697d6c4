"""Trends against SciPy and the textbook's loops, and how often the test errs."""

import itertools

import numpy as np
import pytest
from analysis_support import autoregressive, bands, green, months, summers
from scipy import stats

from rastermend.core.analysis.autocorrelation import Correction, yue_wang
from rastermend.core.analysis.false_discovery import FalseDiscoveryRate
from rastermend.core.analysis.trends import Trend
from rastermend.core.model.dates.timeline import YEAR
from support import every


def test_yearly_values_with_ties_and_gaps_match_scipy():
    rng, timeline = np.random.default_rng(0), summers(25)
    values = np.round(rng.normal(size=(25, 20)) + 0.05 * np.arange(25)[:, None], 1)
    values[rng.random(values.shape) < 0.2] = np.nan
    found = bands(Trend(timeline, None), values)
    for pixel, series in enumerate(values.T):
        known = np.isfinite(series)
        slope, _, low, high = stats.theilslopes(series[known], timeline.days[known] / YEAR)
        assert [found[name][pixel] for name in ("slope", "low", "high")] == pytest.approx([slope, low, high], abs=1e-5)


def test_the_seasonal_form_matches_the_textbook():
    rng = np.random.default_rng(1)
    values = np.round(rng.normal(size=(6, 12)) + 5 * np.sin(np.arange(12)) + 0.1 * np.arange(6)[:, None], 1)
    values[rng.random(values.shape) < 0.2] = np.nan
    slopes, variance = [], 0
    for month in values.T:
        years = np.flatnonzero(np.isfinite(month))
        slopes += [(month[j] - month[i]) / (j - i) for i, j in itertools.combinations(years, 2)]
        n, ties = len(years), np.unique(month[years], return_counts=True)[1]
        variance += (n * (n - 1) * (2 * n + 5) - (ties * (ties - 1) * (2 * ties + 5)).sum()) / 18
    score = np.sign(slopes).sum()
    found = bands(Trend(months(72), None), values.ravel())
    expected = np.median(slopes), 2 * stats.norm.sf((abs(score) - 1) / variance**0.5), score / len(slopes)
    assert [found[name][0] for name in ("slope", "p", "tau")] == pytest.approx(expected, rel=1e-4)


def test_corrections_match_pymannkendall():
    """The figures are those of its version 1.4.3, whose correlated_seasonal_test leaves out the - 1 in |S| - 1."""
    monthly = np.round(autoregressive(np.random.default_rng(0), (144, 3), 0.7) + 0.004 * np.arange(144)[:, None], 2)
    scores, variances = np.array([162, 90, 131]), np.array([8767.3333, 8636, 14535])
    assert "Hirsch and Slack" in (trend := Trend(months(144))).test
    assert bands(trend, monthly)["p"] == pytest.approx(2 * stats.norm.sf((scores - 1) / variances**0.5), rel=1e-5)
    yearly = autoregressive(np.random.default_rng(0), (40, 3), 0.7) + 0.03 * np.arange(40)[:, None]
    found = bands(Trend(summers(40), Correction.HAMED_RAO), yearly)["p"]
    assert found == pytest.approx([0.616375, 0.0054919, 0.0134506], rel=1e-4)


def test_the_effective_sample_size_matches_its_formula_and_counts_gaps():
    values = autoregressive(np.random.default_rng(3), (30, 1, 1), 0.6)
    centred, lags = values.ravel() - values.mean(), np.arange(1, 30)
    r = (30 * (centred[1:] @ centred[:-1]) / (centred @ centred) + 2) / 26
    assert r > 0.3
    assert yue_wang(values) == pytest.approx(1 + 2 * ((1 - lags / 30) * r**lags).sum(), rel=1e-5)
    apart = np.full((30, 3, 1), np.nan)
    apart[:, :1] = values
    assert yue_wang(apart.reshape(-1, 1, 1)) < 1.01


def test_a_short_record_keeps_most_of_the_plain_tests_power():
    values = np.random.default_rng(0).normal(size=(48, 1000)) + 0.4 * np.arange(48)[:, None] / 12
    plain, corrected = (
        (bands(Trend(months(48), how), values)["p"] < 0.05).mean() for how in (None, Correction.AUTOMATIC)
    )
    assert corrected > 0.8 * plain > 0.5


def test_the_false_discovery_rate_matches_the_textbook_in_any_parts():
    p = np.float32(np.random.default_rng(0).random(5000) ** 3)
    p[:5] = 0, 1, np.nan, p[10], 1e-30
    order = np.argsort(p)[:-1]
    expected = np.full(5000, np.nan)
    expected[order] = np.minimum.accumulate((p[order] * 4999 / np.arange(1, 5000))[::-1])[::-1]
    rate = FalseDiscoveryRate()
    for part in np.array_split(p, 7):
        rate.add(part)
    assert rate.adjusted(p) == pytest.approx(expected, rel=1e-3, abs=1e-35, nan_ok=True)


@pytest.mark.parametrize("timeline", [summers(30), months(144), every(16, 230)], ids=["yearly", "monthly", "16 days"])
def test_autocorrelation_makes_no_trend_and_hides_no_real_one(timeline):
    rng, count = np.random.default_rng(0), len(timeline)
    values = autoregressive(rng, (count, 800), 0.5) + 8 * green(timeline, 120, 270)[:, None]
    values[rng.random(values.shape) < 0.4] = np.nan
    assert (bands(Trend(timeline, None), values)["p"] < 0.05).mean() > 0.09
    assert (bands(Trend(timeline), values)["p"] < 0.05).mean() < 0.085

    years = (timeline.days - timeline.days[0]) / YEAR
    slope = 30 / count**0.5 / years[-1]
    found = bands(Trend(timeline), values + slope * years[:, None])
    assert (found["p"] < 0.05).mean() > 0.7
    assert np.median(found["slope"]) == pytest.approx(slope, rel=0.05)
    assert ((found["low"] < slope) & (slope < found["high"])).mean() > 0.91
    assert ((found["low"] > 0) == (found["p"] < 0.05)).mean() > 0.98


def test_dates_that_drift_through_the_months_make_no_trend():
    timeline = every(16, 115)
    found = bands(Trend(timeline), np.sin(2 * np.pi * timeline.days[:, None] / YEAR + np.arange(6)))
    assert np.abs(found["slope"]).max() < 1e-3


def test_constants_lines_and_too_few_years():
    values = np.column_stack([np.full(20, 3.0), 0.5 * np.arange(20), np.arange(20), np.arange(20)])
    values[6:, 2] = values[2:-2, 3] = np.nan
    found = bands(Trend(summers(20)), values)
    assert found["slope"] == pytest.approx([0, 0.5, np.nan, np.nan], rel=2e-3, nan_ok=True)
    assert found["p"][:2] == pytest.approx([1, 0], abs=1e-4)
    assert [Trend(t).long_enough for t in (summers(3), summers(4), months(24), months(36))] == [False, True] * 2
