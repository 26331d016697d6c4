"""The dynamic linear model's fast routes against the dense Gaussian formulas, built here from the definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from rastermend.core.methods.dlm.domain import Domain, Units
from rastermend.core.methods.dlm.inla import find_mode, log_posterior
from rastermend.core.methods.dlm.mcmc import Chains
from rastermend.core.methods.dlm.mesh import Mesh
from rastermend.core.methods.dlm.posterior import is_small, posteriors
from rastermend.core.methods.dlm.prediction import COMPONENTS, components, predict_domain
from rastermend.core.methods.dlm.prior import Prior
from rastermend.core.methods.dlm.scoring import posterior_score
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.grid import Grid
from rastermend.core.model.series import Covariate, Cube
from support import clouded, cube_of, every, rmse

STEP, PERIOD = 1.0, 4.0
FIELDS = ("level", "trend", "season", "year", "spell", "weather")
UNIFORM = ("trend", "season", "year", "spell", "shock", "drift")
PRIOR = Prior.of(FIELDS, UNIFORM, STEP, PERIOD, {})


def steps(count, cyclic=False):
    """The matrix that takes differences between neighbours."""
    differences = np.roll(np.eye(count), 1, axis=1) - np.eye(count)
    return differences if cyclic else differences[:-1]


def dense_kernels(values, days, shocks):
    """Random walks as the pseudo-inverses of their precisions, which is what the sum-to-zero constraint means."""
    lags = np.abs(days[:, None] - days)
    walk = steps(len(days)) / np.sqrt(np.diff(days) / STEP)[:, None]
    years = (days // PERIOD - days[0] // PERIOD).astype(int)
    by_year = np.linalg.pinv(steps(years[-1] + 1).T @ steps(years[-1] + 1))[np.ix_(years, years)]
    centring = np.eye(len(days)) - 1 / len(days)
    phases = np.rint(days % PERIOD / PERIOD * 200).astype(int)
    cycle = np.linalg.pinv(steps(200, True).T @ steps(200, True))
    time = (days - days.mean()) / np.ptp(days)
    return {
        "level": np.ones_like(lags),
        "trend": np.linalg.pinv(walk.T @ walk),
        # The constant is the difference between a walk of 200 steps and a continuous one.
        "season": (12 * cycle / 200 + 200**-2.0)[np.ix_(phases, phases)],
        "year": centring @ by_year @ centring,
        "spell": np.exp(-((lags / values["spell", "duration"]) ** values["spell", "shape"])),
        "weather": np.eye(len(days)),
        "shock": np.diag(shocks),
        "drift": np.exp(
            -((np.sin(np.pi * lags / PERIOD) / values["drift", "width"]) ** 2) - lags / values["drift", "duration"]
        ),
        "fixed": 1 + np.outer(time, time),
    }


def dense_terms(logs, domain):
    """Each term's covariance between the cells (pixel, date), from the finite-difference SPDE."""
    values = PRIOR.values(logs)
    (height, width), (down, across), size = domain.mesh.shape, domain.mesh.spacing, domain.mesh.size
    stretch = values["space", "stretch"]
    laplacian = np.kron(steps(height).T @ steps(height), np.eye(width)) / down**2 / stretch
    laplacian += np.kron(np.eye(height), steps(width).T @ steps(width)) / across**2 * stretch
    blur = linalg.expm(-(values["space", "blur"] ** 2) * (laplacian - 0.3 * np.eye(size)))
    centring = np.eye(size) - 1 / size
    terms = {"noise": values["noise", "noise"] * np.eye(size * len(domain.days))}
    for term, kernel in dense_kernels(values, domain.days, domain.shocks).items():
        space = np.full((size, size), 1e4 if term == "fixed" else values.get((term, "uniform"), 0.0))
        if term in FIELDS:
            kappa2 = 8 / values[term, "range"] ** 2
            operator = (kappa2 * np.eye(size) + laplacian) / (kappa2 + 0.3)
            matern = linalg.fractional_matrix_power(operator, -values[term, "alpha"]).real
            space += values[term, "power"] * centring @ matern @ blur @ centring
        terms[term] = np.kron(space, kernel)
    for pattern, wave in domain.columns:
        column = (pattern * wave).ravel().astype(float)
        terms["fixed"] += np.outer(column, column)
    return terms


def small_problem(seed, shape=(5, 6), covariates=False, share=0.25):
    """Uneven dates, oblong pixels, an empty date and a pixel never seen; and hyperparameters drawn at random."""
    rng = np.random.default_rng(seed)
    days = np.array([0, 1, 2, 2.5, 4, 5, 6, 7, 9, 10, 10.5, 11, 12, 13, 14, 15.5])
    values = rng.normal(size=(len(days), 1, *shape)).cumsum(axis=0) / 2
    values[rng.random(values.shape) < share] = np.nan
    values[6] = np.nan
    if values[0].size > 1:
        values[:, :, 0, 1] = np.nan
    ground = [Covariate("", "raster", rng.normal(size=(count, *shape)).astype(np.float32)) for count in (1, len(days))]
    ground = tuple(ground) if covariates else ()
    cube = Cube(values.astype(np.float32), Timeline(days), Grid(*shape, (0, 2.0, 0, 0, 0, -0.5)), ground)
    domain = Domain.of(cube, 0, Units(np.ones(1), (1.0,) * len(ground), 1.0, PERIOD))
    logs = PRIOR.clip(PRIOR.centre + 0.3 * rng.normal(size=len(PRIOR.free)) / np.sqrt(PRIOR.precision))
    return domain, logs


class Dense:
    def __init__(self, logs, domain):
        self.terms = dense_terms(logs, domain)
        self.total = sum(self.terms.values())
        known = np.zeros((domain.mesh.size, len(domain.days)), bool)
        known[:, domain.seen] = ~domain.missing[:, 0]
        self.known = known.ravel()
        self.data = domain.values[~domain.missing].astype(float)
        self.observed = self.total[np.ix_(self.known, self.known)]

    def mean(self, terms):
        return sum(self.terms[term] for term in terms)[:, self.known] @ np.linalg.solve(self.observed, self.data)

    def measurement_variance(self):
        cross = (self.total - self.terms["noise"])[self.known]
        return self.total.diagonal() - (cross * np.linalg.solve(self.observed, cross)).sum(axis=0)

    def log_likelihood(self):
        factor = np.linalg.cholesky(self.observed)
        whitened = linalg.solve_triangular(factor, self.data, lower=True)
        return stats.norm.logpdf(whitened).sum() - np.log(factor.diagonal()).sum()


CASES = [(0, (5, 6), False), (1, (5, 6), True), (2, (1, 9), False), (3, (7, 4), True), (4, (1, 1), False)]


@pytest.mark.parametrize(("seed", "shape", "covariates"), CASES)
def test_posterior_and_marginal_likelihood_agree_with_the_dense_solution(seed, shape, covariates):
    """The tolerances are those of sharing a basis within a band of modes; the data's spread is about 1."""
    domain, logs = small_problem(seed, shape, covariates)
    dense, posterior = Dense(logs, domain), posteriors(PRIOR, logs, [domain])[0]
    everywhere = np.ones(domain.mesh.size, bool)
    mean, variance = predict_domain(posterior, [], everywhere, True, np.random.default_rng(0))

    assert posterior.exactly().log_likelihood == pytest.approx(dense.log_likelihood(), abs=0.02)
    assert mean.ravel() == pytest.approx(dense.mean(set(dense.terms) - {"noise"}), abs=2e-3)
    filled = posterior.exactly().mean
    for term in (*FIELDS, "shock", "drift"):
        part = posterior.covariance.parts(posterior.unexplained(filled), [[term]])[0]
        assert part.ravel() == pytest.approx(dense.mean([term]), abs=2e-3)
    all_terms = [term for group in COMPONENTS.values() for term in group]
    assert sum(components(posterior, filled).values()).ravel() == pytest.approx(dense.mean(all_terms), abs=2e-3)
    expected = dense.measurement_variance().reshape(variance.shape)
    assert variance[..., domain.seen][domain.missing] == pytest.approx(
        expected[..., domain.seen][domain.missing], rel=2e-3
    )
    # On empty dates and in observed cells, only the mean over the pixels is computed; in the latter, as if no gaps.
    assert variance[..., ~domain.seen].mean() == pytest.approx(expected[..., ~domain.seen].mean(), rel=0.05)
    assert variance.ravel()[dense.known].mean() == pytest.approx(expected.ravel()[dense.known].mean(), rel=0.08)


@pytest.mark.parametrize(("seed", "shape", "covariates"), CASES[:4])
def test_conjugate_gradients_reach_the_dense_mean(seed, shape, covariates):
    domain, logs = small_problem(seed, shape, covariates, share=0.5)
    dense = Dense(logs, domain)
    expected = dense.mean(dense.terms).reshape(domain.mesh.size, 1, -1)[..., domain.seen]
    assert posteriors(PRIOR, logs, [domain])[0].complete(domain.values, 1e-5) == pytest.approx(expected, abs=5e-3)


def test_simulated_errors_have_the_posterior_variance():
    domain, logs = small_problem(5, covariates=True)
    posterior = posteriors(PRIOR, logs, [domain])[0]
    simulated = posterior.errors(np.random.default_rng(0), 600, 0.02, np.ones(domain.mesh.size, bool))
    missing = domain.missing[:, 0]
    ratios = (simulated**2).mean(axis=1)[missing] / (posterior.exactly().errors ** 2).sum(axis=1)[missing]
    # Each ratio has a standard error of sqrt(2 / 600).
    assert ratios == pytest.approx(1, abs=0.25)
    assert ratios.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("covariates", [False, True])
def test_the_score_is_the_slope_of_the_log_posterior(covariates):
    domain, logs = small_problem(6, (4, 4), covariates)
    posterior = posteriors(PRIOR, logs, [domain])[0]
    exact = posterior.exactly()
    gradient, _ = posterior_score([posterior], [np.concatenate([exact.mean, exact.errors], axis=1)])
    slopes = [
        (log_posterior(PRIOR, logs + nudge, [domain]) - log_posterior(PRIOR, logs - nudge, [domain])) / 2e-3
        for nudge in 1e-3 * np.eye(len(logs))
    ]
    assert gradient == pytest.approx(slopes, rel=0.01, abs=0.02)


@pytest.mark.parametrize("shape", [(3, 5), (1, 7), (6, 1), (2, 256)])
def test_the_transform_is_orthonormal_and_diagonalises_the_laplacian(shape):
    mesh = Mesh(shape)
    modes = mesh.transform(np.eye(mesh.size)[:, :, None], inverse=True)[..., 0]
    down, across = (steps(length).T @ steps(length) for length in shape)
    laplacian = np.kron(down, np.eye(shape[1])) + np.kron(np.eye(shape[0]), across)
    assert np.allclose(modes.T @ modes, np.eye(mesh.size))
    assert np.allclose(laplacian @ modes, modes * mesh.eigenvalues())


def test_every_nth_pixel_keeps_the_variance_of_a_field():
    prior = Prior.of(["level"], [], STEP, PERIOD, {"range": 4.0})
    variances = [
        prior.spectrum("level", prior.centre, mesh, mesh.eigenvalues()).mean()
        for mesh in (Mesh((400, 400)), Mesh((80, 80), (5.0, 5.0)))
    ]
    assert variances[1] == pytest.approx(variances[0], rel=0.05)


@pytest.fixture(scope="module")
def simulated():
    """A cube from a known model, too large for the exact route, with 35% under clouds."""
    prior = Prior.of(["level", "trend", "season"], ["trend"], STEP, 8.0, {"alpha": 2.0, "blur": 0.0, "stretch": 1.0})
    truth = {
        ("noise", "noise"): 0.2,
        ("trend", "power"): 0.5,
        ("trend", "range"): 8.0,
        ("season", "power"): 2.0,
        ("season", "range"): 5.0,
    }
    logs = np.log([truth.get(one[:2], one.median) for one in prior.free])
    units, timeline = Units(np.ones(1), (), 1.0, None), every(STEP, 32)
    blank = Domain.of(cube_of(np.zeros((32, 1, 36, 36)), timeline), 0, units)
    draw = posteriors(prior, logs, [blank])[0].prior_draws(np.random.default_rng(1), 1)
    domain = Domain.of(cube_of(clouded(draw.T.reshape(32, 1, 36, 36), 0.35, width=3), timeline), 0, units)
    return prior, truth, logs, domain, draw - domain.centre


def test_known_hyperparameters_are_recovered_through_gaps(simulated):
    prior, truth, _, domain, _ = simulated
    assert not is_small(domain)
    found = prior.values(find_mode(prior, [domain], 0).logs)
    assert {key: found[key] for key in truth} == pytest.approx(truth, rel=0.15)


def test_pooled_variances_match_the_errors_at_each_depth(simulated):
    prior, _, logs, domain, complete = simulated
    posterior, everywhere = posteriors(prior, logs, [domain])[0], np.ones(domain.mesh.size, bool)
    mean, variance = predict_domain(posterior, [], everywhere, False, np.random.default_rng(2))
    for shallowest, deepest in ((0, 1.5), (1.5, 3), (3, 99)):
        cells = (domain.depth > shallowest) & (domain.depth <= deepest)
        assert rmse(mean[cells], complete[cells]) == pytest.approx(np.sqrt(variance[cells].mean()), rel=0.1)


def test_a_date_out_of_line_gets_a_large_shock_variance():
    domain, _ = small_problem(7)
    values = np.random.default_rng(0).normal(size=domain.values.shape)
    values[..., 9] += 3
    shocks = replace(domain, values=values).shocks[domain.seen]
    assert shocks[9] > 10 * np.delete(shocks, 9).max()


def test_r_hat_tells_mixed_chains_from_separate_drifting_and_stuck_ones():
    logs = np.random.default_rng(0).normal(size=(2, 500, 4))
    logs[0, :, 1] += 2
    logs[:, :, 2] += np.linspace(0, 4, 500)
    logs[:, :, 3] = 1
    r_hat = Chains(logs, 0.5).r_hat
    assert r_hat[0] == pytest.approx(1, abs=0.01)
    # Half-chain means of 2, 2, 0 and 0 have variance 4 / 3, beside 1 within them.
    assert r_hat[1] == pytest.approx(np.sqrt(1 + 4 / 3), rel=0.05)
    assert r_hat[2] > 1.3
    assert r_hat[3] == np.inf
