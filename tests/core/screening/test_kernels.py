"""The screen's fast kernels against plain formulas."""

import numpy as np
import pytest
from scipy import ndimage, stats

from rastermend.core.screening import evidence, pooling, prior, temporal


def test_leave_one_out_is_kriging_under_a_random_walk():
    rng = np.random.default_rng(0)
    days, drift = np.cumsum(rng.uniform(1, 9, 12)), 0.05
    values = rng.normal(size=(12, 1, 1)).astype(np.float32)
    weights = rng.choice([0.0, 0.5, 1, 1], values.shape).astype(np.float32)
    weights[[0, -1]] = 1
    found = temporal.leave_one_out(values, weights, days, drift)
    covariance = 1e6 + drift * np.minimum.outer(days, days)
    for date in range(1, 11):
        others = np.flatnonzero((weights.ravel() > 0) & (np.arange(12) != date))
        solved = np.linalg.solve(
            covariance[np.ix_(others, others)] + np.diag(1 / weights.ravel()[others]), covariance[others, date]
        )
        variance = 1 + covariance[date, date] - solved @ covariance[others, date]
        assert found.expected[date, 0, 0] == pytest.approx(solved @ values.ravel()[others], abs=2e-3)
        assert found.inflation[date, 0, 0] / np.sqrt(variance) == pytest.approx(1.02, abs=0.021)


@pytest.mark.parametrize("shape", [(3, 70, 45), (2, 1, 1), (400, 3, 90)])
@pytest.mark.parametrize("size", [5, 21])
def test_box_sums(shape, size):
    images = np.random.default_rng(1).normal(size=shape).astype(np.float32)
    plain = size**2 * ndimage.uniform_filter(images.astype(float), (1, size, size), mode="constant")
    np.testing.assert_allclose(pooling.box_sums(images, size), plain, atol=1e-4)


def test_the_log_ratio_is_that_of_a_uniform_density_to_students_t():
    values = -np.linspace(0, 0.5, 11, dtype=np.float32).reshape(-1, 1, 1)
    zero = np.zeros_like(values)
    around = temporal.Neighbours(zero, zero, zero, zero + 1, zero > 0)
    plain = np.log(1 / 0.3) - stats.t.logpdf(values, 4, scale=0.02)
    np.testing.assert_allclose(evidence.log_ratio(values, around, zero + 0.02, zero + 0.3), plain, atol=0.01)


def test_the_prior_recovers_known_odds():
    rng = np.random.default_rng(2)
    gaps, marginal = rng.random((2, 10, 30, 30))
    chance = 1 / (1 + np.exp(3 - 3 * gaps - 2 * (marginal > 0.7)))
    found = prior.CloudPrior.fit(chance, np.ones_like(chance), [gaps, marginal > 0.7])
    assert [found.intercept, *found.slopes] == pytest.approx([-3, 3, 2], abs=0.25)


def test_the_envelope_fills_short_dips_and_keeps_steps():
    values = np.array([8, 8, 1, np.nan, 2, 8, 8, 3, 3, 3, 3], np.float32).reshape(-1, 1, 1)
    envelope = temporal.upper_envelope(values, 5.0 * np.arange(11), 15)
    assert envelope.ravel()[:10].tolist() == [8, 8, 8, 8, 8, 8, 8, 3, 3, 3]


def test_a_tent_is_a_box_of_boxes():
    images = np.random.default_rng(3).normal(size=(2, 40, 70)).astype(np.float32)
    ramp = 1 - np.abs(np.arange(-14, 15)) / 15
    plain = ndimage.convolve(images.astype(float), np.outer(ramp, ramp)[None], mode="constant")
    np.testing.assert_allclose(pooling.box_sums(images, 29, tent=True), plain, atol=1e-4)


@pytest.mark.parametrize("step", [2, 8, 16])
def test_sums_in_other_years_are_those_of_the_dates_at_that_time_of_year(step):
    days = 17000 + step * np.arange(int(1200 / step))
    values = np.random.default_rng(5).normal(size=(len(days), 2)).astype(np.float32)
    apart = np.abs(days[:, None] - days)
    alike = (np.abs((apart + 182.625) % 365.25 - 182.625) <= 16.01) & (apart > 100)
    np.testing.assert_allclose(temporal.sums_in_other_years(values, days, 16), alike @ values, atol=1e-3)


def test_running_extremes_reach_so_many_days_each_way():
    values = np.array([5, 1, np.nan, 7, 3], np.float32)
    found = temporal.running_extremes(values, np.array([0.0, 10, 20, 30, 60]), 20)
    assert found.tolist() == [[5, 1, 1, 1, 3], [5, 5, 5, 7, 3], [1, 1, 7, 7, 3], [5, 7, 7, 7, 3]]
