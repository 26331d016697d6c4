"""Numbers in cells: decimal commas, thousands marks, units, degrees and minutes, and codes for missing values."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.model import work
from .names import is_direction, is_precipitation, role
from .table import Column, StationTable, cancellable, is_missing

_PLAIN = re.compile(r"[-+]?(?:\d+([.,])?\d*|([.,])\d+)(?:[eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
_UNIT = re.compile(r"(.*\d) ?(%|\u00b0 ?[CFK]?|[CFK]|[cm]?m|ft|hPa|kPa|mbar|m/s|km/h|W/m2)")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+]?){_PART}(?:[\u00b0d: ] ?(?:{_PART}(?:['\u2032\u2019: ] ?"
    rf"(?:{_PART}[\"'\u2032\u201d]*)?)?)?)? ?([NSEW]?)"
)
# Missing-value codes. No weather quantity reaches the sure ones; the likely ones count only far from the other values.
_SURE_CODES = (-9999, -9999.9, -9999.99, -99999, -99999.9, -999999, -32768, -32767, -999, -999.9, -999.99)
_LIKELY_CODES = (-99, -99.9, -99.99, -888, -8888, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 32767, 65535, 99999)
# Too little rain or snow to measure: "trace", the Spanish "inapreciable", or less than a gauge's least reading.
_TRACE = re.compile(r"t|tr\.?|trace|traces|ip|< ?0?[.,]\d+(?: ?mm)?", re.IGNORECASE)
_COMPASS = ("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW")
_NO_DIRECTION = ("VRB", "VAR", "VARIABLE", "CALM", "C")
# The distinct cells by which a column is judged, so that a huge table is not parsed twice.
_CELLS_TO_JUDGE = 2000


class Reading(NamedTuple):
    """A cell's value, NaN if missing. `decimal` and `grouping` are its decimal and thousands marks, where unambiguous.

    `doubtful` is the mark of a cell such as 1,234, whose value is 1000 times larger if that mark groups thousands.
    """

    value: float
    decimal: str = ""
    grouping: str = ""
    doubtful: str = ""
    unit: str = ""


def read_number(cell: str | float) -> Reading | None:
    """Parse a cell; None if it is neither a number nor a marker for a missing one."""
    if not isinstance(cell, str):
        return Reading(cell)
    if match := _PLAIN.fullmatch(cell):
        value, mark = float(cell.replace(",", ".")), match[1] or match[2] or ""
        return Reading(value, doubtful=mark) if _EITHER.fullmatch(cell) else Reading(value, mark)
    if is_missing(cell):
        return Reading(math.nan)
    if match := _GROUPED.fullmatch(cell):
        return Reading(float(f"{match[1].replace(match[2], '')}.{match[4] or 0}"), match[3] or "", match[2])
    if (match := _UNIT.fullmatch(cell)) and (reading := read_number(match[1])):
        return reading._replace(unit=match[2].replace("\u00b0", "").strip())
    return None


def read_angle(cell: str | float) -> Reading | None:
    """A number, or degrees with minutes, seconds or a hemisphere."""
    reading = read_number(cell)
    match = None if reading else _ANGLE.fullmatch(str(cell))
    if not match or (match[1] and match[6]):
        return reading
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups()[2:5])
    if max(minutes, seconds) > 60:
        return None
    negative = match[2] == "-" or (match[1] or match[6]) in ("S", "W")
    return Reading((-1 if negative else 1) * (degrees + minutes / 60 + seconds / 3600))


def looks_numeric(column: Column) -> bool:
    """Whether most non-missing cells are numbers. A stray word is reported later, with its line."""
    rows, cells = np.bincount(column.codes)[:_CELLS_TO_JUDGE], column.cells[:_CELLS_TO_JUDGE]
    # Under any other name, a column of T and blanks is a flag.
    if is_direction(column.name) or is_precipitation(column.name):
        cells = _with_words_as_numbers(replace(column, cells=cells)).cells
    readings = [read_number(cell) for cell in cells]
    numbers = sum(count for count, reading in zip(rows, readings) if reading and math.isfinite(reading.value))
    return numbers > sum(count for count, reading in zip(rows, readings) if reading is None)


def parse_numbers(table: StationTable, column: Column, angles: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number, NaN where there is none, and which rows hold something unreadable."""
    readings = [(read_angle if angles else read_number)(cell) for cell in cancellable(column.cells)]
    values = np.array([reading.value if reading else np.nan for reading in readings])
    values[~(np.abs(values) < 1e20)] = np.nan
    for mark in ".,":
        doubtful = np.array([bool(reading and reading.doubtful == mark) for reading in readings])
        if doubtful.any() and not angles and _groups_thousands(table, column, readings, mark, doubtful):
            values[doubtful] = np.rint(values[doubtful] * 1000)
    units = [reading.unit if reading else "" for reading in readings]
    first = next(filter(None, units), "")
    other = np.array([unit not in ("", first) for unit in units])
    if other.any():
        raise table.fault(column, other[column.codes], f"is not in {first} like the values before it; use one unit")
    return values[column.codes], np.array([reading is None for reading in readings])[column.codes]


def parse_values(table: StationTable, column: Column) -> np.ndarray:
    """Each row's measurement, NaN where it is missing or holds a code for that."""
    values, unreadable = parse_numbers(table, _with_words_as_numbers(column))
    if traces := [index for index, cell in enumerate(column.cells) if _is_trace(cell)]:
        rows = np.isin(column.codes, traces)
        # In another quantity, such as temperature, the same letter is a typing error.
        amounts = values[np.isfinite(values) & ~rows & ~np.isin(values, (*_SURE_CODES, *_LIKELY_CODES))]
        if is_precipitation(column.name) or (len(amounts) and amounts.min() == 0):
            work.note(f"{column.name} in {table.parameters.table}: a trace is taken for 0 in {rows.sum()} records.")
        else:
            unreadable |= rows
    if unreadable.any():
        raise table.fault(column, unreadable, "is not a number; correct it or leave it empty")
    # Rounded, because a code kept as float32 is a little off.
    rounded = np.round(values, 3)
    codes, likely = np.isin(rounded, _SURE_CODES), np.isin(rounded, _LIKELY_CODES)
    others = values[np.isfinite(values) & ~codes & ~likely]
    if len(others) and likely.any():
        low, high = others.min(), others.max()
        codes |= likely & (values < 0) & (values < low - (high - low) / 4)
        far = likely & (values > high + max(high - low, abs(high) / 2))
        # A single 99.9 in a field whose minimum is 0 may be real rainfall.
        codes |= far & (values > 100) if low == 0 and far.sum() == 1 else far
    if codes.any():
        listed = ", ".join(f"{code:g}" for code in np.unique(rounded[codes]))
        work.note(f"{column.name} in {table.parameters.table}: {listed} is taken for missing in {codes.sum()} records.")
    return np.where(codes, np.nan, values)


def _is_trace(cell: str | float) -> bool:
    return isinstance(cell, str) and _TRACE.fullmatch(cell) is not None


def _with_words_as_numbers(column: Column) -> Column:
    """A trace as 0 and, in a column of directions, a point of the compass as degrees."""
    named: dict[str, float] = {}
    if is_direction(column.name):
        named = {point: 22.5 * index for index, point in enumerate(_COMPASS)} | dict.fromkeys(_NO_DIRECTION, math.nan)
    cells = [0.0 if _is_trace(cell) else named.get(str(cell).upper(), cell) if named else cell for cell in column.cells]
    return Column(column.name, cells, column.codes)


def _marks(readings: list[Reading | None]) -> tuple[set[str], set[str]]:
    found = [reading for reading in readings if reading]
    return {reading.decimal for reading in found}, {reading.grouping for reading in found}


def _table_marks(table: StationTable) -> tuple[set[str], set[str]]:
    """The decimal and thousands marks used unambiguously in any numeric column. Degrees have no thousands."""
    readings = []
    for column in filter(looks_numeric, table.columns):
        degrees = role(column.name) in ("lon", "lat")
        for reading in map(read_number, column.cells[:_CELLS_TO_JUDGE]):
            readings.append(Reading(0, reading.doubtful) if reading and reading.doubtful and degrees else reading)
    return _marks(readings)


def _groups_thousands(
    table: StationTable, column: Column, readings: list[Reading | None], mark: str, doubtful: np.ndarray
) -> bool:
    """Whether `mark` groups thousands in cells like 1,234, going by the column or else the table; raises if unclear."""
    decimals, groupings = _marks(readings)
    if (mark in decimals) != (mark in groupings):
        return mark in groupings
    if mark not in decimals:
        decimals, groupings = _table_marks(table)
        other_mark = "," if mark == "." else "."
        # 987 beside 1,013: the mark appears only from a thousand up.
        whole = [reading.value for reading in readings if reading and not reading.doubtful and reading.value < 999]
        hundreds, tens = max(whole, default=0) >= 100, max(whole, default=0) >= 10
        # A text file is written in one locale. A workbook or layer may hold true numbers beside text.
        one_locale = bool(table.delimiter)
        if mark not in decimals and ((other_mark in decimals and tens) or (mark in groupings and (tens or one_locale))):
            return True
        if mark not in groupings and not hundreds:
            usual = mark == "." or table.delimiter == ";"
            if other_mark not in decimals and (usual or mark in decimals):
                return False
            if mark == "." and table.delimiter in (",", ""):
                return False
    raise table.fault(
        column, doubtful[column.codes], "may hold a decimal or a thousands mark; save numbers like 1234.5 throughout"
    )
