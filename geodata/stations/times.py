"""Parsing each record's time. One order of day, month and year must fit a whole column; an ambiguous one is refused."""

from __future__ import annotations

import math

import numpy as np

from ...core.model.errors import InputError
from ..dates.cells import ORDERS, Clock, Stamp, read_stamp, split_clock
from ..dates.gregorian import DAY, day_number, day_of_year, month_number
from .names import listed, matching, named, role, with_role
from .numbers import read_number
from .table import Column, StationTable, cancellable, is_missing

_DATE_ROLES = ("date", "time", "day", "month")


def date_columns(table: StationTable, name: str) -> dict[str, Column]:
    """The columns that make up the time, by role; empty if the table has no dates. `name` is the user's choice."""
    parts = {key: found[0] for key in ("year", "month", "day", "doy") if (found := with_role(table, key))}
    parts = {key: column for key, column in parts.items() if key == "year" or not looks_dated(column, False)}
    if name:
        chosen = [named(table, name, table.parameters.date)]
    else:
        chosen = [
            c for c in table.columns if role(c.name) in ("date", "time") and looks_dated(c, _allows_numeric_dates(c))
        ]
        chosen = chosen or [c for c in matching(table.columns, "system:time_start") if looks_dated(c, True)]
        chosen = chosen or [
            c for c in table.columns if role(c.name) != "label" and looks_dated(c, False) and _is_unambiguous(c)
        ]
        chosen = [c for c in chosen if len(c.cells) > 1] or chosen
        if len(chosen) > 1:
            raise InputError(
                f"{table.title} has several date fields ({listed(chosen)}); name one in {table.parameters.date}."
            )
    if chosen and not ("year" in parts and chosen[0] in parts.values()):
        found_parts = {"date": chosen[0]}
    elif "year" in parts:
        keys = ("year", "doy") if "doy" in parts else ("year", "month", "day") if "month" in parts else ("year",)
        found_parts = {key: parts[key] for key in keys if key in parts}
    else:
        return {}
    for key in ("time", "minute"):
        clocks = [c for c in with_role(table, key) if c not in found_parts.values() and not looks_dated(c, False)]
        if key == "time":
            # HR is the hour in some tables, and relative humidity in French and Spanish ones.
            clocks += [c for c in table.columns if c.name.lower() == "hr" and np.isin(_integers(c), range(25)).all()]
        if clocks and (key == "time" or "time" in found_parts):
            found_parts[key] = clocks[0]
    return found_parts


def record_times(table: StationTable, columns: dict[str, Column], order: str) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970 to the second, NaN where a row has no date, and which rows hold an unreadable one."""
    if "date" in columns:
        days, unreadable = parse_dates(table, columns["date"], order)
    else:
        days, unreadable = _from_parts(columns)
    if "time" in columns and not np.nan_to_num(days % 1).any():
        clocks = _clocks(columns["time"])
        if "minute" in columns:
            clocks = clocks + _integers(columns["minute"]) / 1440
        unreadable_clocks = np.isfinite(days) & np.isnan(clocks)
        if unreadable_clocks.any():
            raise table.fault(columns["time"], unreadable_clocks, "is not a time of day; write it like 13:30")
        # A day's record that is stamped 24:00 is still that day's.
        days = days if (clocks[np.isfinite(days)] == 1).all() else days + clocks
    return np.rint(days * DAY) / DAY, unreadable


def parse_dates(
    table: StationTable, column: Column, order: str = "", counts: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's time in days since 1970 (UTC), NaN where it has none, and which rows hold something unreadable."""
    stamps = [read_stamp(cell, counts) for cell in cancellable(column.cells)]
    order = _settle_order(table, column, stamps, order)
    days = np.array([s.days.get("", s.days.get(order, np.nan)) if s else np.nan for s in stamps], dtype=float)
    times, offsets = np.array([stamp.clock if stamp else Clock() for stamp in stamps]).T
    # Plain dates are exported as midnight; applying their UTC offset could move them to the day before.
    if times.any():
        days += times - offsets
    blank = np.array([is_missing(str(cell)) for cell in column.cells])
    return days[column.codes], (np.isnan(days) & ~blank)[column.codes]


def looks_dated(column: Column, counts: bool) -> bool:
    """Whether most non-missing cells are dates. `counts` admits bare years, spreadsheet serials and Unix times."""
    said = [
        (cell, rows) for cell, rows in zip(column.cells[:100], np.bincount(column.codes)) if not is_missing(str(cell))
    ]
    return 2 * sum(rows for cell, rows in said if read_stamp(cell, counts)) > sum(rows for _, rows in said)


def _settle_order(table: StationTable, column: Column, stamps: list[Stamp | None], given: str) -> str:
    """The order under which the most cells are dates; a cell that it does not fit is then reported as unreadable."""
    ambiguous = [stamp for stamp in stamps if stamp and "" not in stamp.days]
    if given or not ambiguous:
        return given
    fits = {order: sum(order in stamp.days for stamp in ambiguous) for order in ORDERS[1:]}
    orders = [order for order, count in fits.items() if count == max(fits.values())]
    if "dmy" in orders and all(stamp.dotted for stamp in ambiguous):
        return "dmy"
    if "ymd" in orders and len(orders) > 1:
        # Read the wrong way round, 31/01/06 takes its days for years, and a few months of records spread over decades.
        spans = {order: np.ptp([s.days[order] for s in ambiguous if order in s.days]) for order in orders}
        years = {order: span // 366 for order, span in spans.items()}
        if len(ambiguous) > 3 * (min(years.values()) + 1) * 4:
            orders = [order for order in orders if years[order] <= 2 * min(years.values()) + 1]
    differs = np.array([bool(s and len({s.days.get(order) for order in orders}) > 1) for s in stamps])
    if differs.any():
        problem = f"leaves the order of day, month and year open; set {table.parameters.order}"
        raise table.fault(column, differs[column.codes], problem)
    return orders[0]


def _allows_numeric_dates(column: Column) -> bool:
    """Whether bare numbers in the column may be dates. Under the name "time", 1800 is a time of day, not a year."""
    return role(column.name) == "date" or all(len(str(cell).partition(".")[0]) != 4 for cell in column.cells[:100])


def _is_unambiguous(column: Column) -> bool:
    """Whether date-like cells can be trusted. Under a neutral name, 2006009 may be a coordinate or a station's id."""
    numbers = sum(read_number(cell) is not None and not is_missing(str(cell)) for cell in column.cells[:100])
    return (
        role(column.name) in _DATE_ROLES or not numbers or all(len(str(cell)) in (0, 8) for cell in column.cells[:100])
    )


def _integers(column: Column) -> np.ndarray:
    """Each row's integer, or the number of the month that it names; NaN for anything else."""

    def read(cell: str | float) -> float:
        reading = read_number(cell)
        value = reading.value if reading else month_number(str(cell)) or math.nan
        return value if value % 1 == 0 else math.nan

    return np.array([read(cell) for cell in column.cells], dtype=float)[column.codes]


def _from_parts(columns: dict[str, Column]) -> tuple[np.ndarray, np.ndarray]:
    parts = [_integers(columns[key]) for key in ("year", "month", "day", "doy") if key in columns]
    sizes = (10_000, 400, 400)[: len(parts)]
    # Anything out of range becomes 0, which no date has.
    clipped = [np.where((part > 0) & (part < size), part, 0).astype(int) for part, size in zip(parts, sizes)]
    distinct, codes = np.unique(np.ravel_multi_index(clipped, sizes), return_inverse=True)
    combine = day_of_year if "doy" in columns else day_number
    dates = np.column_stack(np.unravel_index(distinct, sizes)).tolist()
    days = np.array([combine(*date) for date in dates], dtype=float)[codes]
    year = columns["year"]
    return days, np.isnan(days) & ~np.array([is_missing(str(cell)) for cell in year.cells])[year.codes]


def _clocks(column: Column) -> np.ndarray:
    """Days since midnight from 13:30, 1330, 13, or a spreadsheet's fraction of a day. A blank is midnight."""
    readings = [read_number(cell) for cell in column.cells]
    numbers = np.array([reading.value if reading else np.nan for reading in readings])
    numbers[numbers < 0] = np.nan
    # By majority, so that a code such as 99 among hours does not turn them into minutes.
    if np.count_nonzero(numbers > 24) > np.count_nonzero(numbers > 0) / 2:
        times = np.where((numbers % 100 < 60) & (numbers <= 2400), (numbers // 100 + numbers % 100 / 60) / 24, np.nan)
    else:
        numbers[numbers > 24] = np.nan
        times = numbers / 24 if (numbers >= 1).any() else numbers
    for index, cell in enumerate(column.cells):
        rest, clock = split_clock(str(cell).lower())
        if clock and not rest:
            times[index] = clock.time - clock.offset
        elif is_missing(str(cell)):
            times[index] = 0
    return times[column.codes]
