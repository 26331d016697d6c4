"""What the report shows of a fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...model.findings import Chart, Curve, Finding, Paragraph, Table
from ...model.series import Sample
from ...numerics.normal import Z95
from .domain import Domain, Units, waves
from .inla import Points, PosteriorMode
from .mcmc import Chains
from .posterior import Posterior, is_small, posteriors
from .prediction import components
from .prior import Prior

R_HAT_LIMIT = 1.1

_TERMS = {
    "level": "Level of each pixel",
    "trend": "Trend",
    "season": "Season",
    "year": "Year",
    "spell": "Lasting anomaly",
    "weather": "Anomaly of one date",
    "shock": "Jump of one date",
    "drift": "Change of the season",
    "space": "All fields",
    "noise": "Noise",
}
_ROLES = {
    "power": "amplitude of waves 11 pixels long ({units})",
    "range": "range (km)",
    "alpha": "SPDE order alpha",
    "uniform": "standard deviation of the area's mean ({units})",
    "stretch": "range along rows over range down columns",
    "blur": "sensor blur (pixels)",
    "duration": "duration (days)",
    "shape": "shape of the decay (1 exponential, 2 Gaussian)",
    "width": "width in phase (radians / 2)",
    "noise": "standard deviation ({units})",
}


def summarise(
    prior: Prior,
    units: Units,
    sample: Sample,
    domains: Sequence[Domain],
    mode: PosteriorMode,
    points: Points,
    chains: Chains | None,
) -> list[Finding]:
    posterior = posteriors(prior, mode.logs, domains[:1])[0]
    domain = domains[0]
    filled = posterior.exactly().mean if is_small(domain) else posterior.complete(domain.values, 0.05)
    findings: list[Finding] = [Paragraph(_account(prior, units, domains, mode, points, chains))]
    if len(domain.days) > 2:
        findings.append(_components(posterior, filled, sample.overview.timeline.dated))
    findings.append(_hyperparameters(prior, units, domain.scale, mode, chains))
    if domain.columns:
        findings.append(_coefficients(posterior, filled, units, sample))
    if chains:
        worst = int(np.argmax(chains.r_hat))
        one = prior.free[worst]
        values = _physical(prior, units, domain.scale, one.role, np.exp(chains.logs[..., worst]))
        curves = [Curve(f"Chain {n + 1}", np.arange(len(chain)), chain) for n, chain in enumerate(values)]
        findings.append(Chart(f"Slowest to mix: {_TERMS[one.term]}", "Sweep after burn-in", _ROLES[one.role], curves))
    if prior.free:
        gains = Curve("", np.arange(len(mode.gains)) + 1, np.maximum(mode.gains, 1e-3), "marked")
        findings.append(Chart("Search for the mode", "Step", "Expected gain in log posterior", [gains], log_y=True))
    return findings


def _account(
    prior: Prior, units: Units, domains: Sequence[Domain], mode: PosteriorMode, points: Points, chains: Chains | None
) -> str:
    observed = [np.count_nonzero(~domain.missing) for domain in domains]
    text = f"The hyperparameters were fitted on {sum(observed):,} observed values"
    if chains:
        largest = chains.r_hat.max()
        verdict = "have mixed" if largest <= R_HAT_LIMIT else "have not mixed; raise DRAWS"
        text += (
            f" by Gibbs sampling: {len(chains.logs)} chains of {chains.logs.shape[1]} sweeps after burn-in, with "
            f"{chains.acceptance:.0%} of moves accepted. The largest R-hat is {largest:.2f}, so the chains {verdict}."
            f" The result averages over {len(points.logs)} of the draws."
        )
    elif len(points.logs) > 1:
        text += f" by INLA, and the result is integrated over {len(points.logs)} points around their mode."
    else:
        text += " by INLA, and the result is taken at their mode."
    if all(is_small(domain) for domain in domains):
        total = sum(one.exactly().log_likelihood for one in posteriors(prior, mode.logs, domains))
        total -= sum(count * np.log(domain.scale) for count, domain in zip(observed, domains))
        text += f" The log marginal likelihood at the mode is {total:,.2f}."
    if "season" in prior.terms:
        text += f" The season's period, in days, is {prior.period:.5g}."
    elif "trend" in prior.terms:
        text += " The series is too short, or lacks the dates, for a season or a year term."
    if len(units.scales) > 1:
        text += " Channels share the hyperparameters, each scaled to its own anomalies; amounts here are those of one."
    return text


def _physical(prior: Prior, units: Units, scale: float, role: str, values: np.ndarray) -> np.ndarray:
    if role in ("power", "uniform", "noise"):
        return scale * np.sqrt(values)
    return values * {"range": units.pixel_km, "duration": prior.step}.get(role, 1.0)


def _hyperparameters(prior: Prior, units: Units, scale: float, mode: PosteriorMode, chains: Chains | None) -> Table:
    if chains:
        logs = np.quantile(chains.logs, (0.5, 0.025, 0.975), axis=(0, 1)).T
    else:
        spreads = np.sqrt(np.linalg.inv(mode.information).diagonal())
        logs = prior.clip(mode.logs + np.outer((0, -Z95, Z95), spreads)).T
    rows = []
    for index, one in enumerate(prior.free):
        estimates = _physical(prior, units, scale, one.role, np.exp(logs[index])).tolist()
        rows.append([_TERMS[one.term], _ROLES[one.role], *estimates, *([chains.r_hat[index]] if chains else [])])
    for (term, role), value in prior.given.items():
        given = float(_physical(prior, units, scale, role, np.array(value)))
        rows.append([_TERMS[term], f"{_ROLES[role]}, given", given, *[None] * (3 if chains else 2)])
    rows.sort(key=lambda row: list(_TERMS.values()).index(row[0]))
    columns = ["Term", "Quantity", "Estimate", "2.5%", "97.5%", *(["R-hat"] if chains else [])]
    return Table("Hyperparameters (those of the trend are per step, those of the year per cycle)", columns, rows)


def _components(posterior: Posterior, filled: np.ndarray, dated: bool) -> Chart:
    domain, terms = posterior.domain, posterior.covariance.prior.terms
    parts = list(components(posterior, filled).values())[: 1 + ("season" in terms) + ("year" in terms)]
    total = np.full(len(domain.days), domain.centre)
    # A NaN breaks the lines where the fit passed over dates.
    breaks = 1 + np.flatnonzero(np.diff(domain.days) > 8 * posterior.covariance.prior.step)
    days = np.insert(domain.days, breaks, domain.days[breaks])
    x = np.rint(days * 86400).astype(np.int64).astype("datetime64[s]") if dated else days + 1
    means = domain.centre + domain.scale * filled.mean(axis=(0, 1))
    curves = [Curve("Observed, gaps filled", x, np.insert(means, breaks, np.nan), "points")]
    for label, part in zip(("Trend", "Trend + season", "Trend + season + year"), parts):
        total = total + domain.scale * part.mean(axis=(0, 1))
        curves.append(Curve(label, x, np.insert(total, breaks, np.nan)))
    title = "Components, averaged over a window, on the dates used in the fit"
    return Chart(title, "Date" if dated else "Step", "Value ({units})", curves, wide=True)


def _coefficients(posterior: Posterior, filled: np.ndarray, units: Units, sample: Sample) -> Table:
    domain = posterior.domain
    names = [
        (covariate.name + wave, domain.scale / spread)
        for covariate, spread in zip(sample.overview.covariates, units.covariate_scales)
        for wave in waves(covariate, domain.days, units.period)
    ]
    means, errors = posterior.coefficients(filled)[:, 0], np.sqrt(posterior.coefficient_covariance.diagonal())
    rows = [(name, float(mean * factor), float(sd * factor)) for (name, factor), mean, sd in zip(names, means, errors)]
    columns = ("Covariate", "Coefficient ({units} per unit of the covariate)", "Standard deviation, were there no gaps")
    return Table("Covariates, in a fitted window (each tile has its own coefficients)", columns, rows)
