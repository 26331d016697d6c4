import pickle
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rastermend import mend
from rastermend.core.evaluation.holdout import Holdout
from rastermend.core.methods.auto import Auto, Effort, boosting
from rastermend.core.methods.auto.blend import (
    EMPTY,
    GAP_KINDS,
    Blend,
    ErrorModel,
    SharePrior,
    error_covariance,
    gap_kind_weights,
    mixture,
)
from rastermend.core.methods.auto.robust_mean import RobustMean
from rastermend.core.methods.auto.similar import SimilarPixels, _Kriging
from rastermend.core.model import work
from rastermend.core.model.grid import Window
from rastermend.core.model.method import Method, Prediction
from rastermend.core.model.series import Sample
from rastermend.core.numerics.gaps import Difficulty
from support import clouded, cube_of, every, landscape, rmse


def test_independent_errors_are_weighted_by_their_precision():
    errors = np.random.default_rng(0).normal(size=(200_000, 2)) * [1, 2]
    assert mixture(error_covariance(errors, np.ones(len(errors)))) == pytest.approx([0.8, 0.2], abs=0.005)


def test_a_method_that_only_adds_error_gets_no_share():
    good = np.random.default_rng(0).normal(size=1000)
    assert mixture(error_covariance(np.column_stack([good, 1.5 * good + 0.1]), np.ones(1000))) == pytest.approx([1, 0])


def test_a_method_that_needs_the_dates_own_pixels_gets_no_share_of_empty_dates():
    errors = np.random.default_rng(0).normal(size=(6000, 2)) * [1, 2]
    kinds = np.eye(6)[np.arange(6000) % 6]
    forms = Blend.forms(errors, np.ones(6000), kinds, np.array([True, False]))
    shares = Blend.fit(forms, np.ones(2, bool), SharePrior(np.ones((6, 2)) / 2, np.zeros(6))).shares[:, 0]
    assert shares == pytest.approx([0 if kind.startswith(EMPTY) else 0.8 for kind in GAP_KINDS], abs=0.05)


def test_the_robust_mean_fills_an_empty_date_as_if_the_cloudy_one_beside_it_were_not_there():
    values = (0.7 + np.random.default_rng(0).normal(0, 0.01, (40, 1, 8, 8))).astype(np.float32)
    values[19], values[20] = 0.1, np.nan
    cube, method = cube_of(values, every(10, 40)), RobustMean()
    method.fit(Sample.of(cube))
    assert method.predict(cube, np.isnan(values)).mean[20] == pytest.approx(0.7, abs=0.02)


def test_shares_follow_the_gap_and_the_error_model_holds_95_percent():
    rng = np.random.default_rng(0)
    far = np.arange(40_000) % 2 == 0
    kinds = gap_kind_weights(Difficulty(np.where(far, 50, 1.0), np.ones(len(far)), np.ones(len(far))))
    sds = np.where(far[:, None], [5.0, 2.0], [1.0, 2.0])
    errors, weights = sds * rng.normal(size=sds.shape), np.ones(len(far))
    forms = Blend.forms(errors, weights, kinds, np.zeros(2, bool))
    blend = Blend.fit(forms, np.ones(2, bool), SharePrior(np.ones((6, 2)) / 2, np.zeros(6)))
    assert blend.shares[:2, 0] == pytest.approx([0.8, 4 / 29], abs=0.1)
    blended, terms = blend.apply(errors, kinds), ErrorModel.terms(errors, sds)
    inside = np.abs(blended) <= 1.96 * ErrorModel.fit(terms, blended, weights, kinds, np.arange(len(far))).apply(
        terms, kinds
    )
    assert [inside[far].mean(), inside[~far].mean()] == pytest.approx([0.95, 0.95], abs=0.01)


def test_boosting_learns_a_real_pattern_and_refuses_noise():
    pytest.importorskip("sklearn")
    rng = np.random.default_rng(0)
    table = rng.normal(size=(8000, 3)).astype(np.float32)
    noise, weights, groups = rng.normal(size=8000), np.ones(8000), np.arange(8000) // 400
    assert boosting.learn(table, noise, weights, weights, groups, 0) is None
    sd = np.where(table[:, 1] > 0, 3, 1)
    refinement = boosting.learn(table, sd * noise, 2.4 * weights, weights, groups, 0)
    assert rmse(2.4 * refinement.apply(table) / sd, 1) < 0.15
    assert refinement.gain > 0.1
    assert b"sklearn" not in pickle.dumps(refinement)


def test_nothing_hidden_reaches_a_fit_or_a_prediction():
    """Every value is unique, so a spy that remembers all it is shown can be caught with a hidden one."""
    values = clouded(np.arange(12 * 60 * 60, dtype=np.float32).reshape(12, 1, 60, 60))
    whole = cube_of(values, every(8, 12))
    patches = whole.crop(Window(0, 0, 40, 40)), whole.crop(Window(15, 20, 40, 40))
    holdout = Holdout(Sample(patches, whole.crop(Window(1, 1, 59, 59), stride=3)), 4)

    class Spy(Method):
        def fit(self, sample):
            self.seen = np.concatenate([cube.values.ravel() for cube in (*sample.patches, sample.overview)])

        def predict(self, cube, wanted):
            date, row, col = np.add(cube.origin, np.argwhere(wanted[:, 0])).T
            leaked = np.zeros(wanted.shape, np.float32)
            leaked[wanted] = np.isin(values[date, 0, row, col], np.append(self.seen, cube.values))
            return Prediction(leaked, leaked)

    cells = holdout.cells
    assert len(cells.truth) > 2000
    np.testing.assert_array_equal(cells.truth, values[cells.date, 0, cells.row, cells.col])
    assert not holdout.trial(Spy()).mean.any()


def test_similar_pixels_follow_a_class_that_no_linear_mix_of_other_dates_shows():
    rng = np.random.default_rng(0)
    classes = rng.integers(3, size=(40, 40))
    truth = (classes + 0.02 * rng.normal(size=(6, 40, 40))).astype(np.float32)
    truth[3] = 5 * (classes == 1)
    values = truth.copy()
    values[3, 10:30, 10:30] = np.nan
    assert rmse(mend(values, None, SimilarPixels()).values[3, 10:30, 10:30], truth[3, 10:30, 10:30]) < 0.3


def test_similar_pixels_are_kriged_with_the_stated_covariance():
    rng = np.random.default_rng(1)
    places, features = (rng.normal(size=(130, size)).astype(np.float32) * k for size, k in ((2, 40), (12, 0.3)))
    values = rng.normal(size=(50, 2)).astype(np.float32)
    products = features.astype(float) @ features.T
    alike = np.exp(-cdist(features, features) / 0.7)
    covariance = np.exp(-cdist(places, places) / 300) * (1 + 4 * alike + products) + 2 * products + 3
    dense = covariance[50:, :50] @ np.linalg.solve(covariance[:50, :50] + 0.18 * np.eye(50), values)
    kriging = _Kriging(places[:50], features[:50])
    np.testing.assert_allclose(kriging.predict(places[50:], features[50:], kriging.solve(values)), dense, atol=0.02)


def test_pixels_never_seen_are_less_sure_by_the_variance_of_the_terrain():
    truth, timeline = landscape(dates=8, height=36, width=36)
    values = clouded(truth, 0.2)
    unseen = clouded(truth[:1], 0.25, seed=5, width=2) != truth[:1]
    result = mend(np.where(unseen, np.nan, values), timeline.days, Auto(effort=Effort.QUICK), fill_unobserved=True)
    inside = np.abs(result.values - truth) <= 1.96 * result.sd
    assert inside[np.broadcast_to(unseen, truth.shape)].mean() > 0.85


def test_the_verdict_says_whether_ground_data_helped():
    truth, timeline = landscape(dates=8, height=30, width=30)
    weather = 3 * np.random.default_rng(0).normal(size=truth.shape)
    for covariate, phrase in ((weather, "lowered the error by"), (np.roll(weather, 1, 0), "did not help")):
        auto = Auto(effort=Effort.QUICK)
        mend(clouded(truth + weather), timeline.days, auto, covariates={"air": covariate[:, 0]}, screen=False)
        assert phrase in auto.verdict()


def test_auto_matches_its_best_member_and_forecasts_its_error():
    truth, timeline = landscape(dates=20, height=48, width=48)
    values = clouded(truth)
    auto = Auto()
    result = mend(values, timeline.datetimes, auto)
    filled = result.flags == 1
    error = rmse(result.values[filled], truth[filled])
    others = [
        rmse(mend(values, timeline.datetimes, name).values[filled], truth[filled]) for name in ("gneiting", "tpswc")
    ]
    assert error < 1.02 * min(others)
    assert auto.summary.rmse == pytest.approx(error, rel=0.25)
    assert 0.90 < np.mean(np.abs(result.values - truth)[filled] <= 1.96 * result.sd[filled]) < 0.98
    assert {score[0]: score[3] for score in auto.summary.scores}["Linear"] < 0.1
    assert "Linear interpolation in time had" in auto.verdict()


def test_without_scikit_learn_it_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    notes = []

    class Listener(work.Monitor):
        def note(self, text):
            notes.append(text)

    with work.monitored(Listener()):
        result = mend(clouded(landscape(dates=8, height=20, width=20)[0]), None, Auto(effort=Effort.QUICK))
    assert result.filled > 0
    assert any("scikit-learn is not installed" in note and "least squares" in note for note in notes)


@pytest.mark.parametrize("shape", [(2, 1, 1, 1), (30, 1, 1, 1), (1, 1, 20, 20), (2, 2, 9, 7), (6, 1, 1, 60)])
def test_a_constant_series_of_any_shape_stays_constant(shape):
    values = np.full(shape, 5, np.float32)
    values.ravel()[1::7] = np.nan
    result = mend(values, None, "auto", fill_unobserved=True)
    np.testing.assert_allclose(result.values, 5, atol=1e-3)
    assert np.isfinite(result.sd).all()
