"""Station records as covariates: means over each image's period, a spline with elevation, and its cross-validation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model import work
from ..model.dates.periods import Periods, bridged_warning, record_periods
from ..model.dates.timeline import Timeline
from ..model.errors import InputError
from ..model.findings import Chart, Curve, Finding, Heading, Paragraph, Table
from ..model.grid import Grid
from ..model.series import CovariateSeries, Series
from .station_fit import LEAST_HEIGHTS, LapseSpline, StationFit, fit_network
from .station_network import Network, Records, build_network, ground_box
from .station_series import DirectionSeries, StationSeries

# Exact leave-one-out costs a decomposition per date, so at most this many dates are checked; fewer in a large network.
_MOST_CHECKED_DATES = 400
_CHECKING_EFFORT = 3e7
# A plane and a lapse rate take four stations, and one more is left out.
_LEAST_CHECKED_STATIONS = 5


def interpolate_stations(
    records: Records,
    heights: np.ndarray,
    elevation: Series | None,
    grid: Grid,
    timeline: Timeline,
    periods: Periods,
    *,
    as_angles: bool = False,
) -> tuple[list[CovariateSeries], list[Finding]]:
    """A series for each field of `records`, and the findings. `heights` are the stations', NaN where unknown.

    A direction is averaged and interpolated as a unit vector. Its two components stay separate, as suits a regression,
    unless they are wanted `as_angles`.
    """
    covariates: list[CovariateSeries] = []
    findings: list[Finding] = []
    for field, values in records.values.items():
        parts = {field: values}
        if field in records.directions:
            work.note(f"{field} in STATIONS is a direction, so it is averaged by its parts east and north.")
            parts = {f"{field} (east)": np.sin(np.radians(values)), f"{field} (north)": np.cos(np.radians(values))}
        own = replace(records, values=parts, directions=frozenset(parts if field in records.directions else ()))
        fitted = []
        for name in parts:
            network = build_network(own, name, heights, grid, periods)
            if network is None:
                raise InputError(_nothing_usable(records, field, periods))
            fit = fit_network(network, timeline)
            series = StationSeries(fit, grid, timeline, elevation, network.limits)
            fitted.append(CovariateSeries(name, "station", series))
            _warn(f"{field} in STATIONS", network, timeline, elevation is not None)
            findings += _describe(name, network, fit, grid, timeline, periods)
        if as_angles and field in records.directions:
            fitted = [CovariateSeries(field, "station", DirectionSeries(fitted[0].series, fitted[1].series))]
        covariates += fitted
    return covariates, findings


def leave_one_out(network: Network, fit: StationFit) -> np.ndarray:
    """Each mean less the spline of that date's other observed stations, as (knot, date); NaN where not checked."""
    seen = np.isfinite(network.means)
    errors = np.full(seen.shape, np.nan, np.float32)
    dates = np.flatnonzero(seen.sum(axis=0) >= _LEAST_CHECKED_STATIONS)
    most = int(np.clip(_CHECKING_EFFORT / len(seen) ** 2.4, 4, _MOST_CHECKED_DATES))
    if len(dates) > most:
        dates = np.sort(np.random.default_rng(0).choice(dates, most, replace=False))
    patterns: dict[bytes, list[int]] = {}
    for date in dates:
        patterns.setdefault(seen[:, date].tobytes(), []).append(date)
    for alike in patterns.values():
        work.checkpoint()
        observed = seen[:, alike[0]]
        means = network.means[np.ix_(observed, alike)].astype(float)
        model = LapseSpline(network.points[observed], None if fit.heights is None else fit.heights[observed], means)
        surface = model.fit(means, fit.smoothing[alike])[0]
        errors[np.ix_(observed, alike)] = model.spline.leave_one_out(surface)
    # A height that was inferred from the station's own values would make the error look too small.
    if fit.heights is not None:
        errors[np.isnan(network.heights)] = np.nan
    return errors


def _nothing_usable(records: Records, field: str, periods: Periods) -> str:
    held = np.unique(records.time[np.isfinite(records.values[field])])
    own = record_periods(records.times[held] if len(held) else records.times)
    if own.start[0] >= periods.end[-1] or own.end[-1] <= periods.start[0]:
        return (
            f"The records of {field} in {records.name} (STATIONS) run from {own.describe()} and miss the period of "
            f"INPUT, {periods.describe()}; check STATION_DATE."
        )
    return (
        f"No station near INPUT in {records.name} (STATIONS) has a value of {field} within {periods.rule}; "
        "check STATION_FIELDS, or widen STATION_PERIOD."
    )


def _warn(what: str, network: Network, timeline: Timeline, has_elevation: bool) -> None:
    count, covered = len(network.points), np.isfinite(network.means).any(axis=0)
    if not covered.all():
        work.warn(bridged_warning(what, timeline, covered))
    if count < _LEAST_CHECKED_STATIONS:
        work.warn(f"{what} is measured at only {count} place{'s' * (count > 1)}, so its map is crude and unchecked.")
    unknown = int(np.isnan(network.heights).sum())
    if has_elevation and unknown:
        outcome = "are inferred from their values" if count - unknown >= LEAST_HEIGHTS else "play no part"
        work.warn(
            f"{unknown} of the {count} stations of {what} lie outside ELEVATION, so their heights {outcome}; "
            "a wider ELEVATION or an elevation column would settle them."
        )


def _rms(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    count = np.isfinite(values).sum(axis=axis)
    return np.sqrt(np.nansum(np.square(values), axis=axis, dtype=float) / np.where(count > 0, count, np.nan))


def _describe(
    field: str, network: Network, fit: StationFit, grid: Grid, timeline: Timeline, periods: Periods
) -> list[Finding]:
    seen = np.isfinite(network.means)
    covered = seen.any(axis=0)
    low, high = ground_box(grid)
    outside = int(((network.points < low) | (network.points > high)).any(axis=1).sum())
    errors = leave_one_out(network, fit)
    checked = np.isfinite(errors).any(axis=0)
    summary = f"{len(seen)}, of which {outside} outside the raster"
    rows: list[tuple[str, object]] = [
        ("Stations", summary),
        ("Records averaged over", periods.rule),
        ("Dates with records", f"{covered.sum()} of {len(timeline)}"),
        ("Station means missing on those dates", f"{1 - seen[:, covered].mean():.1%}"),
        ("Median degrees of freedom of the spline", float(np.median(fit.df))),
        ("Mean change per 1000 units of elevation", None if fit.heights is None else 1000 * float(fit.lapse.mean())),
    ]
    findings: list[Finding] = [Heading(f"Stations: {field}")]
    times = timeline.datetimes if timeline.dated else timeline.days
    if checked.any():
        errors = errors[:, checked]
        rmse = float(_rms(errors))
        rows += _error_rows(errors, network.means[:, checked])
        findings.append(
            Paragraph(
                f"Each station in turn was left out and predicted from the others. The typical error, {rmse:.3g} in "
                f"the units of {field}, is what to expect among the stations; far from them it is larger."
            )
        )
        summary += f"; leave-one-station-out RMSE {rmse:.3g}"
    else:
        findings.append(Paragraph("There are too few stations for a leave-one-station-out error."))
    work.note(f"Stations with {field}: {summary}. Records are averaged over {periods.rule}.")
    findings.append(Table(f"Interpolation of {field}", (), rows))
    findings.append(_station_map(network, low, high))
    means = network.means[:, covered]
    band = np.nanmin(means, axis=0), np.nanmax(means, axis=0)
    mean = Curve("Mean and range of the stations", times[covered], np.nanmean(means, axis=0), band=band)
    findings.append(Chart(f"{field} by date", "Date", field, [mean]))
    if checked.any():
        curve = Curve("Leave-one-station-out RMSE", times[checked], _rms(errors, 0), "marked")
        findings += [Chart("Error by date", "Date", f"RMSE of {field}", [curve]), _worst_stations(network, errors)]
    return findings


def _error_rows(errors: np.ndarray, means: np.ndarray) -> list[tuple[str, object]]:
    count = np.isfinite(means).sum(axis=0)
    plain = (means - np.nanmean(means, axis=0)) * count / (count - 1)
    return [
        ("Leave-one-station-out RMSE", float(_rms(errors))),
        ("Leave-one-station-out mean absolute error", float(np.nanmean(np.abs(errors)))),
        ("Leave-one-station-out bias (predicted less measured)", -float(np.nanmean(errors))),
        ("RMSE of the plain mean of the other stations", float(_rms(np.where(np.isnan(errors), np.nan, plain)))),
        ("Dates checked", errors.shape[1]),
    ]


def _station_map(network: Network, low: np.ndarray, high: np.ndarray) -> Chart:
    outline = Curve("Raster", [low[0], high[0], high[0], low[0], low[0]], [low[1], low[1], high[1], high[1], low[1]])
    stations = Curve("Stations", network.points[:, 0], network.points[:, 1], "points")
    return Chart("Where the stations are", "East of the centre (km)", "North (km)", [outline, stations])


def _worst_stations(network: Network, errors: np.ndarray) -> Table:
    by_station = _rms(errors, 1)
    worst = [knot for knot in np.argsort(-by_station)[:8] if np.isfinite(by_station[knot])]
    return Table(
        "Stations that their neighbours predict worst: check their places and values",
        ("Station", "Elevation", "RMSE", "Measured less predicted"),
        [
            (network.labels[k], float(network.heights[k]), float(by_station[k]), float(np.nanmean(errors[k])))
            for k in worst
        ],
    )
