"""Pivots a long table, with a row for each series and date, into a (date, series) matrix."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from ...core.model import work
from ...core.model.dates.timeline import Timeline
from ...core.model.errors import InputError
from ...core.model.grid import Grid
from ..alignment import wkt_of
from .names import is_direction, listed, matching, named, role, words
from .numbers import looks_numeric, parse_values
from .places import LON_LAT, Coordinates, find_coordinates, in_degrees, is_geographic, read_coordinates
from .records import StationRequest, infer_value_column, refuse_mixed_quantities
from .table import Column, StationTable, tidy
from .times import date_columns, record_times

#: The limit on series times dates.
_MOST_VALUES = 50_000_000
# Names of id columns, besides those for stations. Earth Engine's system:index identifies a row, not a series.
_NAMES_OF_SERIES = frozenset({"plot", "field", "parcel", "point", "zone", "polygon", "series", "well", "gauge"})
# A spreadsheet's marks for text that looks like a number or a formula.
_TEXT_MARKS = re.compile(r'=".*"|\'\s*[-+=@].*')


class TableSeries(NamedTuple):
    """`values` is (date, series), with the series in the order of their `ids`; `name` is the field of the values.

    `points` are (series, 2) in `crs`, NaN if unknown. `places` are planar coordinates for distances, or None.
    """

    ids: list[Any]
    timeline: Timeline
    values: np.ndarray
    name: str
    points: np.ndarray | None
    crs: str
    places: np.ndarray | None


def read_series(table: StationTable, request: StationRequest, id_name: str, id_parameter: str) -> TableSeries:
    parameters = table.parameters
    crs = table.crs or request.crs if table.points is not None and not request.x else request.crs or table.crs
    find = read_coordinates if request.x or request.y else find_coordinates
    coordinates = find(table, request.x, request.y, crs)
    dating = date_columns(table, request.date)
    if not dating:
        raise InputError(
            f"No field of {table.title} holds dates that are understood; set {parameters.date} to one of "
            f"{listed(table.columns)}, with a row for each series and date."
        )
    taken = [*dating.values(), *(column for column, _ in (coordinates.columns if coordinates else ()))]
    chosen = [named(table, name, parameters.values) for name in request.fields] or matching(table.columns, "value")
    spare = [column for column in table.columns if column not in (*taken, *chosen)]
    times, unreadable = record_times(table, dating, request.order)
    label = named(table, id_name, id_parameter) if id_name else _id_column(spare, times)
    ids, series = _identities(label, coordinates, len(times))
    kept = _complete_rows(table, dating, times, unreadable, series)
    used, first, series = np.unique(series[kept], return_index=True, return_inverse=True)
    rows = table if kept.all() else table.only(kept)
    refuse_mixed_quantities(rows)
    own = {column: rows.columns[table.columns.index(column)] for column in (*chosen, *spare) if column is not label}
    column = own[chosen[0]] if chosen else infer_value_column(rows, list(own.values()), series, first)
    values = _measurements(rows, column)
    timeline, date = _timeline(times[kept], series)
    if len(timeline) < 3:
        raise InputError(f"{table.title} has only {len(timeline)} dates, too few to repair; check {parameters.date}.")
    if len(timeline) * len(used) > _MOST_VALUES:
        raise InputError(
            f"{table.title} has {len(used):,} series on {len(timeline):,} dates, which is too large; check "
            f"{id_parameter}, or give {parameters.table} fewer series at a time."
        )
    matrix = _pivot(rows, column, values, date, series, "" if label else id_parameter)
    _warn_of_single_rows(table, [ids[index] for index in used], series, id_parameter)
    points = _points(table, coordinates, kept, series, date) if coordinates else None
    if points is not None and coordinates and not crs and in_degrees(points[np.isfinite(points[:, 0])]):
        crs = wkt_of(LON_LAT) if all(role(column.name) != "x" for column, _ in coordinates.columns) else ""
    work.note(
        f"Series: {len(used):,} of {column.name}{f' by {label.name}' if label else ''} in {table.name}, on "
        f"{len(timeline):,} dates from {timeline.labels[0]} to {timeline.labels[-1]}, dated by "
        f"{listed(list(dating.values()))}; {np.isnan(matrix).mean():.1%} missing; "
        f"{'no places' if points is None else 'with places'}."
    )
    places = None if points is None else _places(points, is_geographic(table, crs) if crs else False)
    return TableSeries([ids[index] for index in used], timeline, matrix, column.name, points, crs, places)


def _id_column(columns: list[Column], times: np.ndarray) -> Column | None:
    """The column of series ids: among the likely ones, that which gives the most distinct (date, id) pairs."""
    found = [c for c in columns if role(c.name) == "label" or _NAMES_OF_SERIES & set(words(c.name)[:1])]
    found = found or [c for c in columns if not looks_numeric(c) and not role(c.name)]
    found = [c for c in found if len(c.cells) <= max(len(times) // 2, 1) and c.cells != [""]]
    date = np.unique(times, return_inverse=True)[1].astype(np.int64)
    return max(found, key=lambda c: len(np.unique(date * len(c.cells) + c.codes)), default=None)


def _identities(label: Column | None, coordinates: Coordinates | None, count: int) -> tuple[list[Any], np.ndarray]:
    """The series' names in order, and each row's number among them; -1 where it has none."""
    if label is None and coordinates:
        locations, codes = np.unique(np.nan_to_num(coordinates.points, nan=np.inf) @ [1, 1j], return_inverse=True)
        names: list[Any] = [
            f"{location.real:.10g} {location.imag:.10g}" if np.isfinite(location) else None for location in locations
        ]
    elif label is None:
        return [1], np.zeros(count, int)
    else:
        names, codes = [_as_written(raw, cell) for raw, cell in zip(label.written, label.cells)], label.codes
    ids = sorted(set(names) - {None}, key=lambda name: (isinstance(name, str), len(str(name)), name))
    numbers = {name: number for number, name in enumerate(ids)}
    return ids, np.array([numbers.get(name, -1) for name in names])[codes]


def _as_written(raw: Any, cell: str | float) -> Any:
    """A series id as it was typed, or None if blank: 007 stays 007, and NA is a name."""
    if isinstance(raw, str):
        text = raw.strip()
        return (tidy(text) if text[0] == "=" else text[1:]) if _TEXT_MARKS.fullmatch(text) else text or None
    return raw if isinstance(raw, (int, float)) and raw == raw else cell or None


def _complete_rows(
    table: StationTable, dating: dict[str, Column], times: np.ndarray, unreadable: np.ndarray, series: np.ndarray
) -> np.ndarray:
    """A mask of the rows with a series id and a date. A final row of totals, or a note, is dropped and not refused."""
    dated, column = np.isfinite(times), next(iter(dating.values()))
    known = np.isin(series, series[dated & (series >= 0)])
    known[-1] &= dated[-1] or any(char.isdigit() for char in column.text(-1))
    if (unreadable & known).any():
        problem = (
            f"is not a date like the others; correct it, or check {table.parameters.date} and {table.parameters.order}"
        )
        raise table.fault(column, unreadable & known, problem)
    kept = dated & (series >= 0)
    if not kept.any():
        raise InputError(f"No row of {table.title} has both a name and a date; check {table.parameters.date}.")
    if not kept.all():
        work.warn(
            f"{np.count_nonzero(~kept):,} rows of {table.title} lack a name or a date and are left out, the first "
            f"{table.row_word} {table.rows[np.argmin(kept)]}."
        )
    return kept


def _measurements(table: StationTable, column: Column) -> np.ndarray:
    values = parse_values(table, column)
    if np.isnan(values).all():
        raise InputError(f"{column.name} in {table.title} holds no value; choose another {table.parameters.values}.")
    if is_direction(column.name) and np.nanmin(values) >= 0 and np.nanmax(values) > 180:
        raise InputError(
            f"{column.name} in {table.title} holds directions, of which 359 and 1 lie close; give "
            f"{table.parameters.values} their east and north components in turn."
        )
    return values


def _timeline(times: np.ndarray, series: np.ndarray) -> tuple[Timeline, np.ndarray]:
    """The table's dates, and each row's number among them.

    Daily or sparser data are reduced to whole days, as overpass times differ from plot to plot by seconds.
    """
    order = np.lexsort((times, series))
    steps = np.diff(times[order])[np.diff(series[order]) == 0]
    if not (steps > 0.002).any() or np.mean(steps[steps > 0.002] < 0.75) < 0.25:
        # Passes over the western Pacific come on both sides of midnight in UTC, and belong together.
        straddle = np.ptp(times % 1) > 0.7 and np.abs(times - np.rint(times)).max() < 0.15
        times = np.rint(times) if straddle else np.floor(times)
    days, date = np.unique(times, return_inverse=True)
    return Timeline(days), date


def _pivot(
    table: StationTable,
    column: Column,
    values: np.ndarray,
    date: np.ndarray,
    series: np.ndarray,
    missing_parameter: str,
) -> np.ndarray:
    """The (date, series) matrix. Rows of one series and date are averaged, as where two tiles cover a plot."""
    shape, held = (date.max() + 1, series.max() + 1), np.flatnonzero(np.isfinite(values))
    cells = np.ravel_multi_index((date[held], series[held]), shape)
    counts = np.bincount(cells, minlength=shape[0] * shape[1])
    means = np.bincount(cells, values[held], len(counts)) / np.where(counts > 0, counts, np.nan)
    clashes = held[~np.isclose(means[cells], values[held], rtol=1e-9, atol=0)]
    if missing_parameter and len(clashes) > len(held) / 2:
        raise InputError(
            f"{table.title} has several values for most dates, and no field that evidently tells the series apart; "
            f"set {missing_parameter} to one of {listed(table.columns)}."
        )
    if len(clashes):
        work.warn(
            f"{len(clashes):,} rows of {table.title} share a series and a date but not their {column.name}, the first "
            f"{table.row_word} {table.rows[clashes[0]]}; they are averaged."
        )
    return means.reshape(shape)


def _warn_of_single_rows(table: StationTable, ids: list[Any], series: np.ndarray, id_parameter: str) -> None:
    rows = np.bincount(series)
    if len(lone := np.flatnonzero(rows == 1)) and np.median(rows) >= 10:
        work.warn(
            f'{len(lone):,} series of {table.title} have a single row, such as "{str(ids[lone[0]])[:40]}"; if that is '
            f"another's name misspelt, correct it in {id_parameter}."
        )


def _points(
    table: StationTable, coordinates: Coordinates, kept: np.ndarray, series: np.ndarray, date: np.ndarray
) -> np.ndarray | None:
    """Each series' latest coordinates, as a station may have moved; None if no series has any."""
    for column, faulty in coordinates.columns:
        if (faulty & kept).any():
            names = table.parameters
            raise table.fault(
                column, faulty & kept, f"is not a coordinate; correct it, or check {names.x} and {names.y}"
            )
    order = np.argsort(date, kind="stable")
    given, series = coordinates.points[kept][order], series[order]
    placed = np.isfinite(given).all(axis=1)
    points = np.full((series.max() + 1, 2), np.nan)
    points[series[placed]] = given[placed]
    return points if placed.any() else None


def _places(points: np.ndarray, geographic: bool) -> np.ndarray | None:
    """Planar coordinates (series, 2), with the median for missing ones; None if over 10% are missing or all coincide.

    Degrees become km. Projected units are kept, since only ratios of distances matter.
    """
    placed = np.isfinite(points[:, 0])
    if placed.mean() < 0.9 or not np.ptp(points[placed], axis=0).any():
        return None
    x, y = np.where(placed[:, None], points, np.median(points[placed], axis=0)).T
    middle = np.argsort(y)[len(y) // 2]
    return np.column_stack(Grid(1, 1, (x[middle] - 0.5, 1, 0, y[middle] - 0.5, 0, 1), "", geographic).ground(x, y))
