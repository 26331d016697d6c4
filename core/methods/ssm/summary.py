"""The fitted model for the report, in physical units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.findings import Chart, Curve, Finding, Paragraph, Table
from ...model.series import Cube
from ...numerics.climatology import KERNELS, pixel_and_date_means
from ...numerics.normal import Z95
from .fitting import SEASONS, ChannelEstimates, Stretch
from .model import ProfileLikelihood, gather, smooth_states
from .sites import SitePlan


def summarise(
    fits: Sequence[ChannelEstimates], stretch: Stretch, plan: SitePlan, covariates: list[str]
) -> list[Finding]:
    """The report's tables and charts for the first channel, whose sample is `stretch`."""
    fit = fits[0]
    design = fit.design
    seasons = SEASONS if len(fit.estimates) > 1 else ("All dates",)
    names = design.state_names(covariates)
    subject = "the anomalies from the climatology" if design.climatology else "the values"
    text = f"The model describes {subject} at {len(stretch.data.distances)} sites, {plan.side_km:.3g} km apart."
    if len(fits) > 1:
        text += f" The figures are those of the first of {len(fits)} channels."
    coefficients: list[tuple[Any, ...]] = []
    errors, dynamics, climbs = [], [], []
    for season, fitted in zip(seasons, fit.estimates):
        model, variance = fitted.model, design.unit**2
        coefficients += [(season, *row) for row in _coefficients(fit, fitted.profile, covariates)]
        outcome = "yes" if fitted.converged else "no"
        errors.append((season, model.range, variance * model.sill, variance * model.nugget, outcome))
        dynamics += [(season, *row) for row in zip(names, model.transition.round(3), variance * model.shock)]
        climbs.append(Curve(season, np.arange(len(fitted.climb)), np.subtract(fitted.climb, fitted.climb[0]), "marked"))
    if design.climatology and design.fixed:
        coefficients += _within_climatology(stretch.cube, design.fixed)
    findings: list[Finding] = [
        Paragraph(text),
        Table("Coefficients", ("Dates", "Term", "Estimate", "Standard error"), coefficients),
        Table(
            "Spatial error",
            ("Dates", "Range, 1 / theta (km)", "Sill (squared units)", "Nugget (squared units)", "Converged"),
            errors,
        ),
        Table("Latent states", ("Dates", "State", "G, per step", "Shock variance (squared units)"), dynamics),
        *_state_charts(fit, stretch, names),
        Chart("Convergence", "Step of the search", "Gain in log likelihood", climbs),
    ]
    if design.climatology:
        shares = Curve("", KERNELS, design.climatology.shares, "bars")
        findings.append(Chart("What makes the climatology", "Mean of", "Weight", [shares]))
    return findings


def _coefficients(
    fit: ChannelEstimates, profile: ProfileLikelihood, covariates: list[str]
) -> list[tuple[str, float, float]]:
    """The name, estimate and standard error of each, with the standardising undone."""
    design = fit.design
    names = ["Intercept"]
    change = design.unit * np.eye(len(profile.coefficients))
    for column, (name, (centre, unit), dated) in enumerate(zip(covariates, design.covariates, design.dated), 1):
        label = "{} anomaly, per unit" if dated else "{}, per unit, beyond the climatology"
        names.append((label if design.climatology else "{}, per unit").format(name))
        change[column, column] /= unit
        if not design.climatology:
            change[0, column] = -centre * change[column, column]
    estimates = change @ profile.coefficients
    estimates[0] += 0 if design.climatology else design.centre
    errors = np.sqrt(np.abs((change @ profile.covariance @ change.T).diagonal()))
    return list(zip([*names, "Initial mean of the level"], estimates, errors))


def _within_climatology(cube: Cube, fixed: list[int]) -> list[tuple[str, str, float, None]]:
    """Table rows for the `fixed` covariates' effect that the climatology absorbs, by least squares on pixel means."""
    seen = np.isfinite(cube.values[:, 0]).any(axis=0)
    means = pixel_and_date_means(cube.values[:, 0], cube.timeline.days)[0]
    table = np.column_stack([means[seen], *(cube.covariates[index].values[0][seen] for index in fixed)]).astype(float)
    table -= table.mean(axis=0)
    slopes = np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=None)[0]
    names = [f"{cube.covariates[index].name}, per unit, within the climatology" for index in fixed]
    return [("All dates", name, slope, None) for name, slope in zip(names, slopes)]


def _state_charts(fit: ChannelEstimates, stretch: Stretch, names: list[str]) -> list[Finding]:
    data, timeline = stretch.data, stretch.cube.timeline
    mean, sd = np.empty((2, len(timeline), data.states))
    for dates, fitted in fit.groups(timeline):
        model = fitted.model
        evidence = gather(data[dates], model.range, model.nugget / model.sill)
        states = smooth_states(evidence, model, fitted.profile.coefficients)
        mean[dates], sd[dates] = states.mean, np.sqrt(states.covariance.diagonal(0, 1, 2))
    mean, margin = fit.design.unit * mean.T, fit.design.unit * Z95 * sd.T
    x, label = (timeline.datetimes, "Date") if timeline.dated else (timeline.days + 1, "Step")
    level = Curve(names[0], x, mean[0], band=(mean[0] - margin[0], mean[0] + margin[0]))
    charts: list[Finding] = [Chart("Latent level, with its 95% band", label, "Level ({units})", [level], wide=True)]
    if len(names) > 1:
        others = [Curve(name, x, values) for name, values in zip(names[1:], mean[1:])]
        charts.append(Chart("Further latent states", label, "State ({units})", others, wide=True))
    return charts
