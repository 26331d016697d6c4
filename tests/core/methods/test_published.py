"""Each method's published form, through `mend`, against its paper's equations written out with dense matrices."""

import itertools

import numpy as np
import pytest
from scipy import linalg, optimize

from rastermend import InputError, mend
from rastermend.core.methods.catalogue import method_named
from rastermend.core.methods.dlm import DynamicLinearModel
from rastermend.core.methods.gneiting import Gneiting
from rastermend.core.methods.gneiting.likelihood import fit_covariance
from rastermend.core.methods.gneiting.pairs import sum_pairs
from rastermend.core.methods.mssa import Mssa, deflation
from rastermend.core.methods.osr import Osr
from rastermend.core.methods.ssm import StateSpace
from rastermend.core.methods.tpswc import TpsWc
from rastermend.core.model import work
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.findings import Table
from support import clouded, every, landscape, rmse, smooth_noise

PAPERS = ("tpswc", "ssm", "mssa", "osr", "dlm", "gneiting")


def monthly(years):
    return Timeline.of(f"{2011 + year}-{month:02}-15" for year in range(years) for month in range(1, 13))


def distances(points, others):
    return np.linalg.norm(points[:, None] - others, axis=-1)


def rows_of(result, title):
    return next(one.rows for one in result.findings if isinstance(one, Table) and one.title.startswith(title))


class Log(work.Monitor):
    def __init__(self):
        self.text = ""

    def note(self, text):
        self.text += text

    warn = note


def thin_plate(knots, covariate, anomalies):
    """Equation 3 by its bordered system, at the smoothing of least GCV: weights, then plane and coefficient."""
    count = len(knots)
    fixed = np.column_stack([np.ones(count), knots, covariate])
    r = distances(knots, knots)

    def inverse(log):
        bending = r**2 * np.log(r + (r == 0)) + np.exp(log) * np.eye(count)
        return np.linalg.inv(np.block([[bending, fixed], [fixed.T, np.zeros((4, 4))]]))[:, :count]

    def gcv(log):
        residual_maker = inverse(log)[:count]
        return np.sum((residual_maker @ anomalies) ** 2) / np.trace(residual_maker) ** 2

    return np.split(inverse(min(np.linspace(-2, 14, 321), key=gcv)) @ anomalies, [count])


def test_tpswc_is_equations_1_to_3():
    rng = np.random.default_rng(3)
    height = 500 * smooth_noise(rng, (30, 35), 3)
    values = landscape(dates=36, height=30, width=35, step=30.4, noise=1.5)[0][:, 0]
    values[16] += height / 250
    values[16, 10:20, 5:15] = np.nan
    result = mend(values, monthly(3).days, "tpswc", mode="smooth", preset="published", covariates={"height": height})

    median = np.nanmedian(values[[12 * year + month for year in range(3) for month in (3, 4, 5)]], axis=0)
    rows, cols = np.mgrid[:30, :35]
    anomaly, u, x, y = (
        image.reshape(6, 5, 7, 5).swapaxes(1, 2).reshape(42, 25)
        for image in (values[16] - median, height - median, cols, rows)
    )
    clear = np.isfinite(anomaly).all(axis=1)
    knots = np.column_stack([x.mean(axis=1), y.mean(axis=1)])[clear]
    weights, terms = thin_plate(knots, u.mean(axis=1)[clear], np.median(anomaly[clear], axis=1))
    pixels = np.column_stack([cols.ravel(), rows.ravel()])
    r = distances(pixels, knots)
    surface = r**2 * np.log(r + (r == 0)) @ weights + terms[0] + pixels @ terms[1:3]
    expected = median + surface.reshape(30, 35) + terms[3] * (height - median)
    np.testing.assert_allclose(result.values[16], expected, atol=0.02)


def test_tpswc_reports_free_coefficients():
    rng = np.random.default_rng(0)
    air = 10 * smooth_noise(rng, (30, 30, 30), 2)
    # The median of five years holds little of any one date.
    values = 0.1 * rng.normal(size=air.shape) + 0.01 * air
    result = mend(
        values, every(365.2425 / 3, 30).days, TpsWc.as_published(aggregation=3), mode="smooth", covariates={"air": air}
    )
    assert rows_of(result, "Effect")[0][:2] == ("air", pytest.approx(0.01, rel=0.2))


def test_ssm_is_equations_4_and_5_at_their_maximum_likelihood():
    """With fewer than 208 pixels, each is a site."""
    rng = np.random.default_rng(1)
    timeline, air = monthly(3), smooth_noise(rng, (36, 5, 6), 1)
    level = np.cumsum(rng.normal(size=36))[:, None, None]
    values = 280 + 2 * air + level + smooth_noise(rng, air.shape, 1) + 0.5 * rng.normal(size=air.shape)
    values[rng.random(air.shape) < 0.2] = np.nan
    method = StateSpace.as_published()
    result = mend(values, timeline.days, method, mode="smooth", covariates={"air": air})

    summer = np.flatnonzero(np.arange(36) % 12 // 3 == 2)
    since = (timeline.days[summer] - timeline.days[summer[0]]) / timeline.step + 1
    sites = np.argwhere(np.ones((5, 6)))
    z, known = values[summer].ravel(), np.isfinite(values[summer]).ravel()

    def dense(logs):
        reach, sill, nugget, memory, steady = np.exp(logs)
        g = np.exp(-1 / memory)
        state = steady * g ** np.abs(since[:, None] - since) + (1 - steady) * g ** (since[:, None] + since)
        signal = np.kron(state, np.ones((30, 30))) + np.kron(np.eye(9), sill * np.exp(-distances(sites, sites) / reach))
        x = np.column_stack([np.ones(270), air[summer].ravel(), np.repeat(g**since, 30)])
        total = signal[known][:, known] + nugget * np.eye(known.sum())
        inverse = np.linalg.inv(total)
        b = np.linalg.solve(x[known].T @ inverse @ x[known], x[known].T @ inverse @ z[known])
        left = z[known] - x[known] @ b
        return np.linalg.slogdet(total)[1] + left @ inverse @ left, x @ b + signal[:, known] @ inverse @ left

    model, unit = method.fits[0].estimates[2].model, method.fits[0].design.unit
    g = model.transition[0]
    fitted = np.log([model.range, model.sill, model.nugget, -1 / np.log(g), model.shock[0] / (1 - g**2)])
    fitted[[1, 2, 4]] += 2 * np.log(unit)
    np.testing.assert_allclose(result.values[summer].ravel(), dense(fitted)[1], atol=2e-3)
    best = optimize.minimize(lambda logs: dense(logs)[0], fitted, method="L-BFGS-B", options={"maxiter": 4})
    assert dense(fitted)[0] - best.fun < 0.05


def plain_mssa(values, window, components):
    """The paper's iteration on (step, channel), by the SVD of the whole trajectory matrix."""
    centre, gaps = np.nanmean(values, axis=0), np.isnan(values)
    series, runs = np.nan_to_num(values - centre), len(values) - window + 1
    size, held = np.sqrt(np.mean(series[~gaps] ** 2)), np.zeros((0, window * values.shape[1]))
    for _ in range(components):
        for _ in range(deflation.MOST_SWEEPS):
            x = np.array([series[start : start + window].ravel() for start in range(runs)])
            eofs = np.vstack([held, np.linalg.svd(x - x @ held.T @ held, full_matrices=False)[2][0]])
            total, count = np.zeros_like(series), np.zeros((len(series), 1))
            for start, row in enumerate(x @ eofs.T @ eofs):
                total[start : start + window] += row.reshape(window, -1)
                count[start : start + window] += 1
            model = total / count
            moved, series = rmse(model[gaps], series[gaps]), np.where(gaps, model, series)
            if moved <= deflation.TOLERANCE * size:
                break
        held = eofs
    return model + centre


def daily_cycles(hours, pixels, seed=0):
    rng = np.random.default_rng(seed)
    time = np.arange(hours)[:, None] + rng.uniform(0, 4, pixels)
    values = 280 + 8 * np.sin(2 * np.pi * time / 24) + 3 * np.sin(time / 30) + rng.normal(size=time.shape)
    return np.where(np.repeat(rng.random((hours // 4, pixels)) < 0.3, 4, axis=0), np.nan, values)


@pytest.mark.parametrize(("pixels", "hours"), [(1, 240), (3, 160), (60, 144)])
def test_mssa_is_the_papers_iteration_with_72_hours_and_7_components(pixels, hours):
    values = daily_cycles(hours, pixels)
    result = mend(values[:, None], np.arange(hours) / 24, "mssa", mode="smooth", preset="published")
    np.testing.assert_allclose(result.values[:, 0], plain_mssa(values, 72, 7), atol=0.05)


def test_mssa_takes_single_channels_and_principal_components():
    values, days = daily_cycles(96, 4), np.arange(96) / 24
    sizes = {"window": 24, "components": 3}
    alone = mend(values[:, None], days, Mssa.as_published(single_channel=True, **sizes), mode="smooth").values[:, 0]
    np.testing.assert_allclose(alone, np.hstack([plain_mssa(one[:, None], 24, 3) for one in values.T]), atol=0.05)
    one = mend(values[:, None], days, Mssa.as_published(principal_components=1, **sizes), mode="smooth").values[:, 0]
    strengths = np.linalg.svd(one - np.nanmean(values, axis=0))[1]
    assert strengths[1] < 0.02 * strengths[0]


def test_mssa_drops_what_lies_10_kelvin_from_a_first_reconstruction():
    values = daily_cycles(240, 1)
    values[np.flatnonzero(np.isfinite(values))[[30, 80, 130]], 0] += [-20, 7, 15]
    result = mend(values[:, 0], np.arange(240) / 24, "mssa", mode="replace", preset="published")
    outliers = np.abs(values - plain_mssa(values, 72, 7)) > 10
    assert outliers.sum() == 2
    np.testing.assert_array_equal(result.flags == 2, outliers[:, 0])
    expected = plain_mssa(np.where(outliers, np.nan, values), 72, 7)[:, 0]
    np.testing.assert_allclose(result.values[result.flags > 0], expected[result.flags > 0], atol=0.05)


def test_mssa_warns_of_components_that_have_not_converged(monkeypatch):
    monkeypatch.setattr(deflation, "MOST_SWEEPS", 2)
    with work.monitored(log := Log()):
        mend(daily_cycles(240, 1)[:, 0], np.arange(240) / 24, "mssa", preset="published")
    assert "had not converged" in log.text


def warped(first, second):
    """Equation 1 on an 8 x 8 window: each pixel less the nearest that the best path pairs it with."""
    order = np.array([row * 8 + (7 - col if row % 2 else col) for row in range(8) for col in range(8)])
    both = np.isfinite(first + second)
    a, b = (np.where(both, image, 0).ravel()[order] for image in (first, second))
    table = np.full((65, 65), np.inf)
    table[0, 0] = 0
    for i, j in itertools.product(range(64), repeat=2):
        if abs(i - j) <= 1:
            table[i + 1, j + 1] = abs(a[i] - b[j]) + min(table[i, j], table[i, j + 1], table[i + 1, j])
    found, (i, j) = np.full(64, np.inf), (64, 64)
    while i:
        found[order[i - 1]] = min(found[order[i - 1]], a[i - 1] - b[j - 1], key=abs)
        i, j = min([(i - 1, j - 1), (i - 1, j), (i, j - 1)], key=lambda cell: table[cell])
    return np.where(both, found.reshape(8, 8), np.nan)


def date_levels(values):
    """By least squares on value = pixel + date."""
    date, row, col = np.nonzero(np.isfinite(values))
    design = np.hstack([np.eye(len(values))[date], np.eye(64)[8 * row + col]])
    return np.linalg.lstsq(design, values[date, row, col], rcond=None)[0][: len(values), None, None]


def test_osr_is_equations_1_and_2_on_successive_dates():
    values = landscape(dates=5, height=8, width=8, noise=0.5)[0][:, 0].astype(float)
    for cell, error in {(1, 2, 2): 20, (2, 5, 3): -20, (3, 4, 6): 20, (3, 1, 5): 4}.items():
        values[cell] += error
    result = mend(values, None, "osr", mode="replace", preset="published", outlier_threshold=9)

    level = values - date_levels(values)
    sides = [(1, 2), (0, 2), (1, 3), (2, 4), (3, 2)]
    found = np.array([[warped(level[date], level[other]) for other in pair] for date, pair in enumerate(sides)])
    outliers = (found > 9).all(axis=1) | (found < -9).all(axis=1)
    assert outliers.sum() == 3
    np.testing.assert_array_equal(result.flags == 2, outliers)

    values[outliers] = np.nan
    levels = date_levels(values)
    level, following = values - levels, np.full((8, 8), np.nan)
    spans = np.full(values.shape, np.nan)
    for date in range(4, -1, -1):
        spans[date] = np.abs(warped(level[date], following))
        following = np.where(np.isnan(level[date]), following, level[date])
    for date, row, col in np.argwhere(outliers):
        reference = level[np.nanargmin(spans[:, row, col]), row, col] + levels[date, 0, 0]
        around = values[date, row - 1 : row + 2, col - 1 : col + 2].ravel()
        assert result.values[date, row, col] == pytest.approx(around[np.nanargmin(np.abs(around - reference))])


def walk(widths, cyclic=False):
    """The covariance of a first-order random walk that sums to zero: the pseudo-inverse of its precision."""
    count = len(widths) + (not cyclic)
    steps = (np.roll(np.eye(count), 1, axis=1) - np.eye(count))[: len(widths)]
    return np.linalg.pinv(steps.T @ (steps / np.asarray(widths)[:, None]))


def test_dlm_is_equation_4_with_spde_fields_that_walk_at_random():
    values = clouded(landscape(dates=16, height=4, width=5, step=91.3)[0], 0.2, width=1)[:, 0]
    method = DynamicLinearModel.as_published(period=4)
    result = mend(values, None, method, mode="smooth")

    down, across = (np.diff(np.eye(length), axis=0) for length in (4, 5))
    laplacian = np.kron(down.T @ down, np.eye(5)) + np.kron(np.eye(4), across.T @ across)
    phases, years, centring = np.arange(16) % 4, np.arange(16) // 4, np.eye(20) - 1 / 20
    in_time = {
        "level": np.ones((16, 16)),
        "trend": walk([1] * 15),
        # Scaled to variance 1; the constant is what a continuous walk has beyond one of four steps.
        "season": (3 * walk([1] * 4, cyclic=True) + 1 / 16)[np.ix_(phases, phases)],
        "year": walk([1] * 3)[np.ix_(years, years)],
    }
    known, time = np.isfinite(values).ravel(), (np.arange(16) - 7.5) / 15
    centre = np.nanmean(values)
    expected = 0
    for logs, weight in zip(*method._points):
        theta = method._prior.values(logs)
        signal = np.kron(1e4 * (1 + np.outer(time, time)), np.ones((20, 20)))
        for term, kernel in in_time.items():
            kappa2 = 8 / theta[term, "range"] ** 2
            operator = (kappa2 * np.eye(20) + laplacian) / (kappa2 + 0.3)
            field = theta[term, "power"] * centring @ np.linalg.inv(operator @ operator) @ centring
            signal += np.kron(kernel, field + theta.get((term, "uniform"), 0))
        total = signal[known][:, known] + theta["noise", "noise"] * np.eye(known.sum())
        expected += weight * signal[:, known] @ np.linalg.solve(total, values.ravel()[known] - centre)
    np.testing.assert_allclose(result.values.ravel(), centre + expected, atol=0.01)


def test_mcmc_takes_the_papers_model_but_for_what_is_given():
    usual, told = DynamicLinearModel(inference=1), DynamicLinearModel(inference=1, anomalies=True, blur=0.5)
    assert (usual.anomalies, usual.anisotropy, usual.smoothness, usual.blur) == (False, False, 1, 0)
    assert (told.anomalies, told.blur) == (True, 0.5)


def block_kriging(block, days):
    """Equations 3 to 6, 12 and 13 on one band of one block (date, row, column)."""
    mean, sd = np.nanmean(block), np.nanstd(block)
    standard = ((block - mean) / sd).astype(np.float32)
    pairs = sum_pairs([(standard[:, None], days)], (1, 1), 0).pooled([0])
    m = fit_covariance(pairs, {"long_share": 0, "anisotropy": 1})[0].model
    cells, known = np.argwhere(np.ones(block.shape)), np.isfinite(block).ravel()
    g = 1 + (np.abs(days[cells[:, 0], None] - days[cells[known, 0]]) / m.time_range) ** m.time_power
    d = (distances(cells[:, 1:], cells[known, 1:]) / m.space_range) ** m.space_power
    covariance = (1 - m.nugget) * np.exp(-d / g ** (m.separability * m.space_power / 2)) / g
    weights = linalg.solve(covariance[known] + m.nugget * np.eye(known.sum()), standard.ravel()[known], assume_a="pos")
    return mean + sd * (covariance @ weights).reshape(block.shape)


@pytest.mark.parametrize(("side", "width", "dates", "bands"), [(30, 30, 2, 1), (10, 24, 5, 2)])
def test_gneiting_is_simple_kriging_from_all_of_each_block_and_band(side, width, dates, bands):
    values = landscape(dates=dates, height=side, width=width, channels=bands, step=2)[0]
    values[..., 10:] *= 1.02 if width > side else 1
    values[1, :, 1:-1, 2:-1] = np.nan
    days = np.array([0.0, 8, 14, 30, 38])[:dates]
    method = method_named("gneiting", True) if side == 30 else Gneiting.as_published(block=side)
    result = mend(values, days, method, mode="smooth")
    for band, start in itertools.product(range(bands), range(0, width, side)):
        first = min(start, width - side)
        expected = block_kriging(values[:, band, :, first : first + side], days)[..., start - first :]
        np.testing.assert_allclose(result.values[:, band, :, start : start + side], expected, atol=0.02)


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.parametrize("shape", [(1, 1, 9, 9), (2, 2, 5, 4), (20, 1, 1, 1), (18, 1, 1, 7)])
@pytest.mark.parametrize("spread", [0, 1])
def test_series_that_the_papers_sizes_do_not_fit_are_filled(name, shape, spread):
    values = 5 + spread * np.random.default_rng(0).uniform(-1, 1, shape)
    values.ravel()[1::3] = np.nan
    with work.monitored(log := Log()):
        result = mend(values, None, name, mode="replace", preset="published", fill_unobserved=True)
    assert np.abs(result.values - 5).max() <= 5 * spread + 1e-3
    assert np.isfinite(result.sd).all()
    assert (
        "paper" in log.text
        or "allows blocks" in log.text
        or (name == "osr" and shape[0] < 5)
        or "One pixel" in log.text
    )


@pytest.mark.parametrize("name", ["auto", "smoother", "linear"])
def test_a_method_with_no_published_form_refuses_the_preset(name):
    with pytest.raises(InputError, match=f"{name} has no published form"):
        mend(np.ones((3, 4, 4)), None, name, preset="published")


def test_a_given_setting_wins():
    method = Osr.as_published(references=3)
    assert (method.published, method.references, method.copy) == (True, 3, True)
