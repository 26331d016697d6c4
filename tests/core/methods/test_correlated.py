"""The regression of series on each other, against dense formulas and known weights."""

import numpy as np
import pytest
from analysis_support import autoregressive

from rastermend.core.methods.correlated import regression, residuals
from support import every


def test_kriging_in_time_matches_the_dense_formula(monkeypatch):
    rng = np.random.default_rng(0)
    days, values = np.cumsum(rng.uniform(1, 6, 30)), rng.normal(size=(30, 3))
    values[rng.random(values.shape) < 0.4] = np.nan
    monkeypatch.setattr(residuals, "_covariance", lambda *_: (0.7, 12.0))
    mean = residuals.krige_in_time(values, days, np.ones(3))[0]
    covariance = 0.7 * np.exp(-np.abs(days[:, None] - days) / 12)
    for found, own in zip(mean.T, values.T):
        known = np.isfinite(own)
        weights = np.linalg.solve(covariance[np.ix_(known, known)] + 0.3 * np.eye(known.sum()), own[known])
        assert found == pytest.approx(covariance[:, known] @ weights)


def test_the_residuals_covariance_is_recovered():
    rng = np.random.default_rng(0)
    values = 0.6**0.5 * autoregressive(rng, (500, 60), np.exp(-1 / 8)) + 0.4**0.5 * rng.normal(size=(500, 60))
    assert residuals._covariance(values, 2.0 * np.arange(500)) == pytest.approx((0.6, 16), rel=0.15)


def test_a_series_made_of_two_others_is_recovered_among_many():
    values = np.random.default_rng(0).normal(size=(200, 60))
    values[:, 0] = truth = 5 + 2 * values[:, 17] - values[:, 40]
    values[50:90, 0] = np.nan
    first = regression.Regression(np.zeros(values.shape), np.ones(values.shape), np.zeros(values.shape))
    found = regression.regress(values, every(1, 200), None, first)
    assert found.mean[50:90, 0] == pytest.approx(truth[50:90], abs=0.01)


def test_among_series_that_are_as_alike_the_near_ones_are_partners():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 1)) + 0.3 * rng.normal(size=(40, 200))
    places = np.column_stack([rng.permutation(200), np.zeros(200)])
    partners = regression._partners(values, np.ones((40, 1)), places)
    assert np.median(np.abs(places[partners, 0] - places[:, :1])) < 15
