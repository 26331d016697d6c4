"""Writing a table, with or without points, as CSV, GeoPackage or a spreadsheet."""

from __future__ import annotations

import codecs
import csv
import itertools
import math
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from osgeo import gdal

from ...core.model import work
from ...core.model.dates.timeline import Timeline
from ...core.model.errors import Cancelled, InputError
from ..gdal_state import checked, gdal_errors
from .failures import write_failure
from .outputs import Outputs

DRIVERS = {"gpkg": "GPKG", "csv": "CSV", "xlsx": "XLSX"}
#: The kinds of column, as a .csvt file names them. Dates are given as ISO text, and `X` and `Y` make a point.
TEXT, INTEGER, REAL, DATE, DATE_TIME, X, Y = "String", "Integer64", "Real", "Date", "DateTime", "CoordX", "CoordY"
EXACT = "Exact"
# The most rows and columns, without the header and a GeoPackage's own two columns.
_LIMITS = {"XLSX": (2**20 - 1, 2000), "GPKG": (math.inf, 1998), "CSV": (math.inf, math.inf)}
# A spreadsheet program runs a CSV cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 5000
# Significant digits. Rasters hold seven, and a table's own numbers must come back as they were.
_DIGITS = {REAL: 7, EXACT: 15, X: 15, Y: 15}


def escape_formula(text: str) -> str:
    """`text` escaped for a CSV file, so that a spreadsheet does not run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) or text[:1] in ("\t", "\r") else text


def kind_of(values: Iterable[Any]) -> str:
    given = [value for value in values if value is not None]
    if not all(isinstance(value, Real) for value in given):
        return TEXT
    return INTEGER if given and all(isinstance(value, Integral) for value in given) else EXACT


def date_kind(timeline: Timeline) -> str:
    """The kind of column that holds a timeline's labels."""
    return TEXT if not timeline.dated else DATE_TIME if "T" in timeline.labels[0] else DATE


def reserve(outputs: Outputs, path: str, parameter: str, rows: int = 0, columns: int = 0) -> None:
    """Check at once that a table of that size can be written at `path`."""
    driver = _driver(path, parameter)
    for count, most, word in zip((rows, columns), _LIMITS[driver], ("rows", "columns")):
        if count > most:
            raise InputError(
                f"The table has {count:,} {word}, and {Path(path).name} can hold {most:,}; give {parameter} the "
                "extension .csv."
            )
    # SQLite would apply the journal of the old file to the new one.
    if driver == "GPKG" and os.path.isfile(f"{path}-wal") and os.path.getsize(f"{path}-wal"):
        raise InputError(f"{path} is being edited; close it, or point {parameter} elsewhere.")
    outputs.reserve(path, parameter)


def write(
    outputs: Outputs,
    path: str,
    parameter: str,
    columns: Sequence[str],
    rows: Iterable[Sequence[Any]],
    kinds: Sequence[str] = (),
    crs: str = "",
) -> None:
    """Draft the table, to appear with `outputs.commit`. None, NaN and infinity become empty cells.

    Given the `kinds` of the columns, the rows are never all in memory. `crs` is that of the points, as WKT.
    """
    reserve(outputs, path, parameter)
    if not kinds:
        rows = list(rows)
        kinds = [kind_of(row[index] for row in rows) for index in range(len(columns))]
    driver, place = _driver(path, parameter), Path(os.path.realpath(path))
    try:
        if driver == "CSV":
            _write_csv(outputs.draft(path, parameter), columns, kinds, rows, escape_formula)
            # Without this sidecar QGIS takes every column for text.
            outputs.text(str(place.with_suffix(".csvt")), parameter, _csvt(kinds))
            if crs and X in kinds:
                outputs.text(str(place.with_suffix(".prj")), parameter, crs)
        else:
            _write_layer(outputs.file(path, parameter), driver, columns, kinds, rows, crs)
    except (RuntimeError, OSError) as error:
        work.checkpoint()
        raise write_failure(path, parameter, error, Path(path).parent) from None


def _driver(path: str, parameter: str) -> str:
    driver = DRIVERS.get(Path(path).suffix.lower()[1:])
    if driver is None or gdal.GetDriverByName(driver) is None:
        raise InputError(
            f"{Path(path).name} asks for a format that cannot hold the table; "
            f"give {parameter} a file with the extension .gpkg, .csv or .xlsx."
        )
    return driver


def _csvt(kinds: Sequence[str]) -> str:
    return ",".join(REAL if kind == EXACT else kind for kind in kinds) + "\n"


def _cells(values: Sequence[Any], kind: str, guard: Callable[[str], str]) -> Sequence[Any]:
    if kind in _DIGITS:
        form = f".{_DIGITS[kind]}g"
        return [format(value, form) if value is not None and math.isfinite(value) else None for value in values]
    if kind == TEXT:
        texts = {value: None if value is None else guard(str(value)) for value in set(values)}
        return [texts[value] for value in values]
    return [value if value is None else int(value) for value in values] if kind == INTEGER else values


def _write_csv(
    path: Path, columns: Sequence[str], kinds: Sequence[str], rows: Iterable[Sequence[Any]], guard: Callable[[str], str]
) -> None:
    rows = iter(rows)
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        table = csv.writer(file)
        table.writerow(map(guard, columns))
        while chunk := list(itertools.islice(rows, _ROWS_AT_ONCE)):
            work.checkpoint()
            table.writerows(zip(*(_cells(values, kind, guard) for values, kind in zip(zip(*chunk), kinds))))
    _mark_as_unicode(path)


def _mark_as_unicode(path: Path) -> None:
    """Add a byte order mark unless the file is ASCII: Excel needs it for accents, but it trips up other programs."""
    marked = path.with_name(f"{path.name}.marked")
    with path.open("rb") as plain:
        if all(block.isascii() for block in iter(lambda: plain.read(2**20), b"")):
            return
        plain.seek(0)
        with marked.open("wb") as file:
            file.write(codecs.BOM_UTF8)
            shutil.copyfileobj(plain, file)
    os.replace(marked, path)


def _write_layer(
    path: Path, driver: str, columns: Sequence[str], kinds: Sequence[str], rows: Iterable[Sequence[Any]], crs: str
) -> None:
    """Write by way of a CSV file, which GDAL converts several times as fast as Python can hand it features."""
    source = path.with_name(f"{os.urandom(6).hex()}.csv")
    spatial = driver == "GPKG" and X in kinds
    # Sheets have short names without brackets, and a GeoPackage keeps names that start with gpkg for itself.
    plain = driver == "XLSX" or path.stem.lower().startswith(("gpkg", "sqlite_")) or not path.stem[:1].isalnum()
    options = ["-f", driver, "-nln", "table" if plain else path.stem, "-nlt", "POINT" if spatial else "NONE"]
    options += ["-a_srs", crs] if spatial and crs else []
    opening = ["HEADERS=YES", "EMPTY_STRING_AS_NULL=YES", f"KEEP_GEOM_COLUMNS={'NO' if spatial else 'YES'}"]
    try:
        _write_csv(source, columns, kinds, rows, str)
        source.with_suffix(".csvt").write_text(_csvt(kinds))
        with gdal_errors(OGR_CSV_MAX_FIELD_COUNT=str(len(columns) + 1)):
            table = checked(gdal.OpenEx(f"CSV:{source}", gdal.OF_VECTOR, ["CSV"], opening))
            # Nothing keeps the result, so it is closed at once: Windows can neither move nor remove an open file.
            checked(gdal.VectorTranslate(str(path), table, options=options, callback=_not_cancelled))
            checked(gdal.GetLastErrorType())
    finally:
        table = None
        for each in (source, source.with_suffix(".csvt")):
            each.unlink(missing_ok=True)


def _not_cancelled(*progress: Any) -> bool:
    try:
        work.checkpoint()
    except Cancelled:
        return False
    return True
