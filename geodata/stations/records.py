"""From a table of cells to station records: the role of each column, and which rows are usable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.ground.station_network import Records, distances_outside, within_reach
from ...core.model import work
from ...core.model.dates.periods import record_periods
from ...core.model.errors import InputError
from ...core.model.grid import Grid
from .names import is_direction, is_precipitation, listed, matching, named, role, with_role
from .numbers import looks_numeric, parse_numbers, parse_values
from .places import Coordinates, place_on_grid, read_coordinates
from .table import Column, StationTable
from .times import date_columns, record_times

# Values from 0 to 360 may be directions if this share of them lies within 30 degrees of north on each side. Uniformly
# distributed directions put a twelfth there.
_NEAR_NORTH = 0.05


@dataclass(frozen=True)
class StationRequest:
    """The Processing parameters STATION_FIELDS and so on; each may be empty. `crs` is WKT, `order` such as "dmy"."""

    fields: Sequence[str] = ()
    date: str = ""
    x: str = ""
    y: str = ""
    crs: str = ""
    order: str = ""

    @property
    def names(self) -> list[str]:
        return [name for name in (*self.fields, self.date, self.x, self.y) if name]


def read_records(table: StationTable, request: StationRequest, grid: Grid, only_time: float | None = None) -> Records:
    """The records, placed on `grid`. A table with no dates is taken to be of `only_time`, if that is given."""
    own_geometry = table.points is not None and not (request.x or request.y)
    crs = (table.crs or request.crs) if own_geometry else request.crs or ("" if table.points is not None else table.crs)
    coordinates = read_coordinates(table, request.x, request.y, crs)
    dating = date_columns(table, request.date)
    if dating:
        times, unreadable = record_times(table, dating, request.order)
    elif only_time is not None:
        times, unreadable = np.full(len(table.rows), only_time), np.zeros(len(table.rows), bool)
    else:
        raise InputError(
            f"No field of {table.title} holds dates that are understood; "
            f"set STATION_DATE to one of {listed(table.columns)}, with a row per station and date."
        )
    kept = _complete_rows(table, coordinates, dating, times, unreadable)
    places = [column for column, _ in coordinates.columns]
    taken = [table.columns.index(column) for column in (*places, *dating.values())]
    table = table if kept.all() else table.only(kept)
    locations, first, station = np.unique(coordinates.points[kept] @ [1, 1j], return_index=True, return_inverse=True)
    times, time = np.unique(times[kept], return_inverse=True)
    x, y = place_on_grid(table, np.column_stack([locations.real, locations.imag]), places, crs, grid).T
    spare = [column for index, column in enumerate(table.columns) if index not in taken]
    fields = _named_fields(table, request.fields) or [infer_value_column(table, spare, station, first)]
    values = {column.name: parse_values(table, column) for column in fields}
    for name, found in values.items():
        if np.isnan(found).all():
            raise InputError(f"{name} in {table.title} holds no value; choose another field in STATION_FIELDS.")
    labels, heights = _labels(table, first, locations), _heights(table, fields, station)
    amounts, directions = frozenset(filter(is_precipitation, values)), _directions(table, values)
    records = Records(table.name, x, y, heights, labels, times, station, time, values, amounts, directions)
    span = record_periods(times)
    dated_by = f"{span.rule}, {span.describe()}, dated by {listed(list(dating.values()))}" if dating else "undated"
    work.note(
        f"Stations: {len(station):,} records of {listed(fields)} at {len(x):,} places in {table.name}; {dated_by}."
    )
    _check_repeats(table, records)
    _warn_of_distant_stations(table, records, grid)
    return records


def _complete_rows(
    table: StationTable, coordinates: Coordinates, dating: dict[str, Column], times: np.ndarray, unreadable: np.ndarray
) -> np.ndarray:
    """A mask of the rows with coordinates and a time. If one of the two is unreadable, the table is refused."""
    placed, dated = np.isfinite(coordinates.points).all(axis=1), np.isfinite(times)
    for column, faulty in coordinates.columns:
        if (faulty & dated).any():
            raise table.fault(
                column, faulty & dated, "is not a coordinate; correct it, or check STATION_X and STATION_Y"
            )
    # A last row of totals may sum the coordinates too. It is dropped if they match no station's and its date is a word.
    if unreadable[-1] and not (coordinates.points[:-1] == coordinates.points[-1]).all(axis=1).any():
        column = next(iter(dating.values()))
        placed[-1] &= any(char.isdigit() for char in column.text(-1))
    if (unreadable & placed).any():
        problem = "is not a date like the others; correct it, or check STATION_DATE and STATION_DATE_ORDER"
        if "year" in dating:
            problem = f"is part of an impossible date in {listed(list(dating.values()))}; correct it"
        raise table.fault(next(iter(dating.values())), unreadable & placed, problem)
    kept = placed & dated
    if not kept.any():
        lacking = "coordinates; check STATION_X and STATION_Y" if dated.any() else "a date; check STATION_DATE"
        raise InputError(f"No record in {table.title} has {lacking}.")
    for rows, lacking in ((dated & ~placed, "coordinates"), (placed & ~dated, "a date")):
        if rows.any():
            work.warn(
                f"{rows.sum():,} of the records in {table.title} lack {lacking} and are left out, "
                f"the first on {table.row_word} {table.rows[np.argmax(rows)]}."
            )
    return kept


def _directions(table: StationTable, values: dict[str, np.ndarray]) -> frozenset[str]:
    """The fields that hold degrees from north. Their codes for a calm or a variable wind are made missing."""
    found = set()
    for name, own in values.items():
        known = own[np.isfinite(own)]
        round_the_compass = (known >= 0) & (known <= 360)
        if is_direction(name) and round_the_compass.mean() > 0.5:
            own[(own < 0) | (own > 360)] = np.nan
            found.add(name)
        elif round_the_compass.all() and np.histogram(known, (0, 30, 330, 360))[0][::2].min() > _NEAR_NORTH * len(
            known
        ):
            work.warn(
                f"{name} in {table.title} is averaged as a plain number; if it is a direction in degrees, put "
                '"direction" in its name to have it averaged as an angle.'
            )
    return frozenset(found)


def _named_fields(table: StationTable, names: Sequence[str]) -> list[Column]:
    """The columns for STATION_FIELDS. A name that matches none may be a list of names, as typed on a command line."""
    parts = [
        part
        for name in names
        for part in ([name] if matching(table.columns, name) else name.replace(";", ",").split(","))
        if part.strip()
    ]
    return list(dict.fromkeys(named(table, part.strip(), "STATION_FIELDS") for part in parts))


def infer_value_column(table: StationTable, columns: list[Column], station: np.ndarray, first: np.ndarray) -> Column:
    """The one numeric column that is not an id, coordinate, date, flag or station constant; else raises InputError."""
    numeric = [column for column in columns if looks_numeric(column)]
    found = [column for column in numeric if not role(column.name)]
    found = [column for column in found if (column.codes != column.codes[first][station]).any()] or found
    if len(found) > 1:
        raise InputError(
            f"{table.title} has several fields of numbers ({listed(found)}); choose in {table.parameters.values}."
        )
    if not found:
        raise InputError(
            f"No field of {table.title} evidently holds measurements; "
            f"set {table.parameters.values} to one of {listed(table.columns)} that does."
        )
    return found[0]


def _heights(table: StationTable, fields: list[Column], station: np.ndarray) -> np.ndarray:
    """Each station's elevation, from a column named for it that is mostly constant per station; NaN if unknown."""
    for column in with_role(table, "height"):
        if column not in fields and looks_numeric(column):
            try:
                values = parse_numbers(table, column)[0]
            except InputError as error:
                work.warn(f"{error} The field is not used.")
                continue
            known = (values > -999) & (values != 9999) & (values < 30_000)
            heights = np.full(station.max() + 1, np.nan)
            heights[station[known]] = values[known]
            if known.any() and np.mean(heights[station[known]] == values[known]) > 0.5:
                return heights
    return np.full(station.max() + 1, np.nan)


def _labels(table: StationTable, first: np.ndarray, locations: np.ndarray) -> list[str]:
    for column in with_role(table, "label"):
        if len(column.cells) > 1 or len(first) == 1:
            return [column.text(row) for row in first]
    return [f"{location.real:.8g}, {location.imag:.8g}" for location in locations]


def refuse_mixed_quantities(table: StationTable) -> None:
    for column in with_role(table, "quantity"):
        kinds = {str(cell).casefold() for cell in column.cells if cell != ""}
        if len(kinds) > 1 and not looks_numeric(column):
            raise InputError(
                f"{table.title} mixes several quantities in its rows, going by {column.name}; "
                f"filter it to one, or give each its own field for {table.parameters.values}."
            )


def _check_repeats(table: StationTable, records: Records) -> None:
    """Warn of conflicting duplicates, which are averaged. Refuse a table that mixes quantities in its rows."""
    slots = records.station.astype(np.int64) * len(records.times) + records.time
    refuse_mixed_quantities(table)
    for name, values in records.values.items():
        held = np.flatnonzero(np.isfinite(values))
        order = held[np.argsort(slots[held], kind="stable")]
        clashes = order[1:][(np.diff(slots[order]) == 0) & (np.diff(values[order]) != 0)]
        if len(clashes):
            work.warn(
                f"{len(clashes):,} of the records in {table.title} repeat a place and time with another {name}, "
                f"the first on {table.row_word} {table.rows[clashes.min()]}; they are averaged."
            )


def _warn_of_distant_stations(table: StationTable, records: Records, grid: Grid) -> None:
    stray = ~within_reach(grid, records.x, records.y)
    if stray.any():
        work.warn(
            f"{stray.sum():,} of the {len(stray):,} stations in {table.title} are too far from INPUT to count, "
            f"such as {records.labels[int(np.argmax(stray))]}."
        )
    nearest = distances_outside(grid, records.x, records.y).min()
    if nearest > 0:
        work.warn(f"No station in {table.title} lies inside INPUT; the nearest is {nearest:.3g} km from its edge.")
