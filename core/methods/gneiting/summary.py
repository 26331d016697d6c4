"""The fitted covariances, as findings for the report."""

from __future__ import annotations

import numpy as np

from ...model.findings import Chart, Curve, Finding, Paragraph, Table
from .field import ChannelFit, ResidualField

# The most fits that get charts, and time lags in a joint variogram.
_MOST_CHARTED, _MOST_LAGS = 3, 5
_Y_LABEL = "Semivariance (standardised)"
_ROWS = (
    ("sill", "Sill (share of the residual variance)"),
    ("nugget", "Nugget (share of the sill)"),
    ("space_range", "Range in space (km)"),
    ("space_power", "Power in space"),
    ("time_range", "Range in time (days)"),
    ("time_power", "Power in time"),
    ("long_share", "Share of the second range"),
    ("long_range", "Second range in space (km)"),
    ("long_time_range", "Second range in time (days)"),
    ("anisotropy", "Anisotropy (longest over shortest range)"),
    ("azimuth", "Direction of the longest range (degrees from up)"),
)


def describe_field(field: ResidualField, subject: str) -> list[Finding]:
    """Parameters and variograms of the fits that cover most channels. `subject` is the opening sentence."""
    fits = sorted(field.fits, key=lambda fit: -len(fit.channels))
    findings: list[Finding] = [
        Paragraph(
            f"{subject} The variograms show how much two residuals differ with the distance or time between them: "
            "points are measured, lines are the fitted covariance."
        )
    ]
    for fit in fits[:_MOST_CHARTED]:
        suffix = f", {_channel_names(fit)}" if len(field.variance) > 1 else ""
        spread = float(np.sqrt(field.variance[list(fit.channels)].mean()))
        linked = bool(field.uses_dates(fit.model) and fit.pairs.lag.any())
        findings += [Paragraph(_usage(fit, field.step, linked)), _parameters(fit, spread, suffix, linked)]
        findings += [*_in_space(fit, suffix), *_in_time(fit, suffix), *_joint(fit, suffix)]
    if len(fits) > _MOST_CHARTED:
        shown = (_ROWS[1], _ROWS[2], _ROWS[3], _ROWS[4], ("separability", "Separability"))
        rows = [
            (_channel_names(fit), *(_value(fit, 0, name) for name, _ in shown), fit.candidates[0].aic)
            for fit in field.fits
        ]
        findings.append(Table("Covariances of all channels", ("Channels", *(label for _, label in shown), "AIC"), rows))
    return findings


def _channel_names(fit: ChannelFit) -> str:
    """Such as `channels 1-4, 7`."""
    numbers = np.array(fit.channels) + 1
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    return f"channel{'s' if len(numbers) > 1 else ''} {text}"


def _value(fit: ChannelFit, candidate: int, name: str) -> float | None:
    """A parameter of one candidate model; None if it has no effect on this fit."""
    model = fit.candidates[candidate].model
    idle = (
        ("time" in name and not fit.pairs.lag.any())
        or (name in ("space_range", "space_power", "anisotropy") and not fit.pairs.distance.any())
        or (name in ("long_range", "long_time_range") and not model.long_share)
        or (name == "azimuth" and model.anisotropy == 1)
    )
    return None if idle else getattr(model, name)


def _usage(fit: ChannelFit, step: float, linked: bool) -> str:
    if linked:
        return f"Neighbours come from other dates too, under a separability of {fit.model.separability:g}."
    text = "Each date is kriged from its own pixels alone, so the separability and the ranges in time play no part"
    correlation = float(fit.model.signal(0.0, 0.0, step)) / fit.model.sill
    return (
        f"{text}: the residuals of successive dates correlate by only {correlation:.2f}."
        if fit.pairs.lag.any()
        else f"{text}."
    )


def _parameters(fit: ChannelFit, spread: float, suffix: str, linked: bool) -> Table:
    mark = " (used)" if linked else " (its part in space is used)"
    order = sorted(range(len(fit.candidates)), key=lambda index: fit.candidates[index].model.separability)
    columns = [f"Separability {fit.candidates[i].model.separability:g}{'' if i else mark}" for i in order]
    rows: list[tuple[str | float | None, ...]] = [
        (label, *(_value(fit, index, name) for index in order)) for name, label in _ROWS
    ]
    rows = [row for row in rows if row[1] is not None]
    rows.append(("Residual standard deviation ({units})", *[spread] * len(order)))
    rows.append(("AIC", *(fit.candidates[index].aic for index in order)))
    rows.append(("AIC above the lowest", *(fit.candidates[index].aic - fit.candidates[0].aic for index in order)))
    return Table(f"Covariance{suffix}", ("Parameter", *columns), rows)


def _in_space(fit: ChannelFit, suffix: str) -> list[Chart]:
    pairs, curves = fit.pairs, []
    same_date = (pairs.lag == 0) & (pairs.number > 0)
    directions = (("Across", 0, 1, pairs.down == 0), ("Down", 1, 0, pairs.across == 0))
    for colour, (label, down, across, aligned) in enumerate(directions):
        chosen = same_date & aligned
        if chosen.any():
            distances = pairs.distance[chosen]
            line = np.linspace(distances.min() / 10, distances.max(), 200)
            curves += [
                Curve(label, distances, pairs.semivariance[chosen], "points", colour=colour),
                Curve("Fitted", line, fit.model.variogram(down * line, across * line, 0.0), colour=colour),
            ]
    return [Chart(f"Variogram in space{suffix}", "Distance (km)", _Y_LABEL, curves)] if curves else []


def _in_time(fit: ChannelFit, suffix: str) -> list[Chart]:
    pairs = fit.pairs
    chosen = (pairs.distance == 0) & (pairs.number > 0)
    if not chosen.any():
        return []
    lags = pairs.lag[chosen]
    line = np.geomspace(lags.min() / 20, lags.max(), 200)
    curves = [
        Curve("Measured", lags, pairs.semivariance[chosen], "points", colour=0),
        Curve("Fitted", line, fit.model.variogram(0.0, 0.0, line), colour=0),
    ]
    wide_range = bool(lags.max() > 30 * lags.min())
    return [Chart(f"Variogram in time{suffix}", "Time apart (days)", _Y_LABEL, curves, log_x=wide_range)]


def _joint(fit: ChannelFit, suffix: str) -> list[Chart]:
    """The variogram in distance along the rows, with a curve for each of a few time lags."""
    pairs, curves = fit.pairs, []
    usable = (pairs.down == 0) & (pairs.number > 0)
    # Each offset has its own mean lag, so lags are grouped by half octaves, as their pairs were.
    classes = np.rint(2 * np.log2(np.maximum(pairs.lag, 1e-9)))
    found = np.unique(classes[usable & (pairs.across > 0)])
    if len(found) < 2:
        return []
    line = np.linspace(0, pairs.across[usable & (pairs.lag > 0)].max(), 100)
    for colour, kind in enumerate(found[np.unique(np.geomspace(1, len(found), _MOST_LAGS).round().astype(int) - 1)]):
        chosen = usable & (classes == kind) & (pairs.across <= line[-1])
        lag = float(pairs.lag[usable & (classes == kind)].mean())
        curves += [
            Curve(f"{lag:.3g} days apart", pairs.across[chosen], pairs.semivariance[chosen], "points", colour=colour),
            Curve("", line, fit.model.variogram(0.0, line, lag), colour=colour),
        ]
    return [Chart(f"Joint space-time variogram{suffix}", "Distance (km)", _Y_LABEL, curves, wide=True)]
