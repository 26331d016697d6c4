"""Reads delimited text and workbooks from the file itself, since QGIS refuses or garbles many of them."""

from __future__ import annotations

import codecs
import csv
import itertools
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from osgeo import gdal, ogr

from ...core.model import work
from ...core.model.errors import InputError
from ..gdal_state import checked, gdal_errors
from .names import folded, role, spellings
from .table import STATION_PARAMETERS, ParameterNames, StationTable, gather, is_missing, tidy

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".psv", ".dat")
WORKBOOK_DRIVERS = {".xlsx": "XLSX", ".xlsm": "XLSX", ".xls": "XLS", ".ods": "ODS"}
# The header is looked for in this many rows, as a file may start with a list of its stations.
_HEAD_ROWS = 300
_DELIMITERS = "\t;|, "
_NUMERIC = re.compile(r"[-+]?\.?\d[-\d\s.,:/T+eEZ]*")
_DAYS_FROM_1900_TO_1904 = 1462
# A file counts as UTF-8 with this many valid non-ASCII characters per invalid one. Text in a two-byte code page
# passes for UTF-8 here and there, but seldom more often than it fails.
_VALID_PER_INVALID = 3
_ENCODINGS = "windows-1250, windows-1251, gbk, big5, shift_jis or euc-kr"
# What other scripts become in the Western code page: runs of accented letters, or signs within words. Units have
# signs too (degree, micro, squared), and Portuguese has two accents together.
_GARBLED = re.compile(
    r"[^\x00-\x7f\xa0]{3,}|(?<![A-Za-z])[\xc0-\xff]{2}|[\ufffd\u0192\u2020\u2021\u02c6\xa1-\xa9\xac\xaf\xb6\xb8\xb9\xbc-\xbf]"
    r"|[a-z]\xb3(?=[a-z])"
)

Row = tuple[int, list[str]]


class _ReadOptions(NamedTuple):
    """The names of the columns that the user expects, and those of the user's parameters."""

    columns: Sequence[str]
    parameters: ParameterNames


def is_table_file(path: str) -> bool:
    return Path(path).suffix.lower() in (*TEXT_SUFFIXES, *WORKBOOK_DRIVERS)


def read_table(
    path: str,
    sheet: str = "",
    expected: Sequence[str] = (),
    encoding: str = "",
    parameters: ParameterNames = STATION_PARAMETERS,
) -> StationTable:
    """The table in a text file or workbook. The `expected` names of columns help to find its header.

    A text file that marks itself as Unicode is read as that, whatever its `encoding`.
    """
    file, asked = Path(path), _ReadOptions(expected, parameters)
    try:
        with file.open("rb") as stream:
            start = stream.read(4096)
        if not start.strip():
            raise InputError(f"{file.name} ({asked.parameters.table}) is empty.")
        # Portals hand out text under a workbook's extension.
        if file.suffix.lower() in WORKBOOK_DRIVERS and start.startswith((b"PK", b"\xd0\xcf")):
            return replace(_read_workbook(file, sheet, asked), paths=[path])
        table = _decode(file, _encoding(start), encoding, asked)
        crs = file.with_suffix(".prj")
        return replace(table, paths=[path], crs=crs.read_text("latin-1") if crs.is_file() else "")
    except OSError as error:
        raise InputError(
            f"{path} ({asked.parameters.table}) cannot be read: {(error.strerror or str(error)).lower()}."
        ) from None
    except csv.Error:
        raise InputError(
            f"{file.name} ({asked.parameters.table}) is not a text table, or has a quotation mark left open."
        ) from None


def _decode(file: Path, marked: str, given: str, asked: _ReadOptions) -> StationTable:
    if given and marked == "utf-8":
        try:
            return _read_text(file, _codec(given, asked), "strict", asked)
        except UnicodeError:
            raise InputError(
                f"{file.name} ({asked.parameters.table}) is not text in {given}; correct {asked.parameters.encoding}."
            ) from None
    try:
        return _read_text(file, marked, "strict", asked)
    except UnicodeError:
        # Digits and separators are the same in all code pages, so a wrong guess garbles only names.
        return _read_text(file, _fallback(file, asked) if marked == "utf-8" else marked, "replace", asked)


def _codec(name: str, asked: _ReadOptions) -> str:
    name = f"cp{name}" if name.isdecimal() else re.sub(r"(?i)^windows-(?=(874|9\d\d)$)", "cp", name)
    try:
        b"0000".decode(name, "ignore")
    except (LookupError, ValueError):
        raise InputError(
            f'"{name}" is not a known encoding; give {asked.parameters.encoding} one such as {_ENCODINGS}.'
        ) from None
    return name


def _fallback(file: Path, asked: _ReadOptions) -> str:
    """The encoding of a file with invalid UTF-8: UTF-8 if few bytes are bad, else cp1252, warning if it is garbled."""
    sound = stray = 0
    garbled = None
    with file.open("rb") as stream:
        for data in iter(partial(stream.read, 2**20), b""):
            work.checkpoint()
            if not data.isascii():
                text = data.decode("utf-8", "replace")
                stray += text.count("\ufffd")
                sound += len(text) - text.count("\ufffd") - len(text.encode("ascii", "ignore"))
                garbled = garbled or _GARBLED.search(data.decode("cp1252", "replace"))
    if sound > _VALID_PER_INVALID * stray:
        return "utf-8"
    if garbled:
        word = re.split(r"[\s,;|]", garbled.string[garbled.start() : garbled.start() + 20])[0]
        work.warn(
            f'{file.name} ({asked.parameters.table}) is not UTF-8, and in the Western code page it has "{word}"; '
            f"if names are garbled, set {asked.parameters.encoding}, such as {_ENCODINGS}."
        )
    return "cp1252"


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(odd - even) > len(start) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _read_text(file: Path, encoding: str, errors: str, asked: _ReadOptions) -> StationTable:
    with file.open(encoding=encoding, errors=errors) as stream:
        lines = (line.replace("\0", "") for line in stream)
        head = list(itertools.islice(lines, _HEAD_ROWS))
        delimiter = max(_DELIMITERS, key=lambda mark: _delimiter_score(head, mark, asked))
        table = _table(file.name, _split(itertools.chain(head, lines), delimiter), asked, "line", delimiter)
    for column in table.columns:
        for index, cell in enumerate(column.cells):
            if isinstance(cell, str) and "\n" in cell and cell.count(delimiter) >= len(table.columns) - 1:
                raise table.fault(column, column.codes == index, "swallows other lines; close its quotation mark")
    return table


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def _delimiter_score(head: list[str], delimiter: str, asked: _ReadOptions) -> tuple[int, float]:
    """How well `delimiter` splits the first lines: whether a header shows, and how many rows are as wide as it."""
    try:
        rows = [cells for _, cells in _split(head, delimiter)]
    except csv.Error:
        return -1, 0
    start, score = _find_header(rows, asked)
    if start is None:
        return 0, 0
    alike = [len(cells) == len(rows[start]) for cells in rows[start + 1 :] if len(cells) > 1]
    # Spaces also split names and titles, so they come last.
    return 1 + score - (delimiter == " "), round(sum(alike) / max(len(alike), 1), 1)


def _find_header(rows: Sequence[list[str]], asked: _ReadOptions) -> tuple[int | None, int]:
    """The header's index and score: 2 if it names coordinates or expected columns, 1 if just the fullest text row."""
    forms = [spellings(name) for name in asked.columns]
    best: tuple[int, int, int] = (0, 0, 0)
    for index, cells in enumerate(rows):
        filled = [cell for cell in map(tidy, cells) if cell]
        if len(filled) < 2 or sum(_NUMERIC.fullmatch(cell) is not None for cell in filled) >= min(2, len(filled) / 2):
            continue
        roles, names = {role(cell) for cell in filled}, set(map(folded, filled))
        placed = roles >= {"lon", "lat"} or roles >= {"x", "y"} or "geometry" in roles
        hits = sum(bool(form & names) for form in forms)
        best = max(best, (2 if placed or hits >= 2 else 1, len(filled), -index))
    return (-best[2] if best[0] else None), best[0]


def _table(name: str, rows: Iterator[Row], asked: _ReadOptions, row_word: str, delimiter: str = "") -> StationTable:
    head = list(itertools.islice(rows, _HEAD_ROWS))
    start, _ = _find_header([cells for _, cells in head], asked)
    if start is None:
        raise InputError(
            f"{name} ({asked.parameters.table}) has no row of column names with a record per station and date below "
            "it; it needs a date, a place and a value, as in date,lon,lat,tmax."
        )
    header = head[start][1]
    names = [" ".join(tidy(cell).lstrip("#").split()) for cell in header]
    while not names[-1]:
        names.pop()
    body = _aligned(name, itertools.chain(head[start + 1 :], rows), header, len(names), delimiter, asked)
    columns, numbers = gather(name, names, body, tidy, asked.parameters.table)
    return StationTable(name, columns, numbers, row_word, delimiter, parameters=asked.parameters)


def _aligned(
    name: str, rows: Iterable[Row], header: list[str], width: int, delimiter: str, asked: _ReadOptions
) -> Iterator[Row]:
    """The records, without blank rows, comments and repeats of the header. A row that is too long is refused."""
    for number, cells in rows:
        if len(cells) != width:
            # Where spaces separate the cells, an empty one leaves no trace, and the rest would move left.
            short = delimiter == " " and len(cells) < width and sum(map(bool, map(_NUMERIC.fullmatch, cells))) > 1
            if short or (delimiter and not all(is_missing(tidy(cell)) for cell in cells[width:])):
                if cells[0].startswith("#"):
                    continue
                raise InputError(
                    f"Line {number} of {name} ({asked.parameters.table}) has {len(cells)} cells under {width} column "
                    "names; name every column, write NA for a gap, and quote any text or number that holds the "
                    "separator."
                )
            cells = cells + [""] * (width - len(cells))
        if any(cells) and cells[:width] != header[:width] and not cells[0].startswith("# "):
            yield number, cells


def _read_workbook(file: Path, sheet: str, asked: _ReadOptions) -> StationTable:
    driver = WORKBOOK_DRIVERS[file.suffix.lower()]
    options = {f"OGR_{driver}_HEADERS": "DISABLE", f"OGR_{driver}_FIELD_TYPES": "STRING"}
    try:
        with gdal_errors(**options):
            book = checked(gdal.OpenEx(str(file), gdal.OF_VECTOR, [driver]))
            sheets = [book.GetLayer(index) for index in range(book.GetLayerCount())]
            layer = _choose_sheet(file.name, sheets, sheet, asked)
            table = _table(file.name, _sheet_rows(layer), asked, "row")
            if gdal.GetLastErrorType() >= gdal.CE_Failure:
                checked(None)
        return _from_1904(table) if driver == "XLSX" and _counts_from_1904(file) else table
    except (RuntimeError, zipfile.BadZipFile, KeyError):
        raise InputError(
            f"{file.name} ({asked.parameters.table}) is damaged or locked by a password; save it again as CSV."
        ) from None


def _sheet_rows(layer: ogr.Layer) -> Iterator[Row]:
    layer.ResetReading()
    fields = range(layer.GetLayerDefn().GetFieldCount())
    while (feature := layer.GetNextFeature()) is not None:
        yield feature.GetFID(), [feature.GetFieldAsString(index) for index in fields]


def _choose_sheet(name: str, sheets: list[ogr.Layer], wanted: str, asked: _ReadOptions) -> ogr.Layer:
    """The sheet named, or the only one that looks like dated station records."""
    found = [sheet for sheet in sheets if folded(sheet.GetName()) == folded(wanted)]
    if sheets and not wanted:
        scores = []
        for sheet in sheets:
            head = [cells for _, cells in itertools.islice(_sheet_rows(sheet), _HEAD_ROWS)]
            start, score = _find_header(head, asked)
            dated = start is not None and any(role(cell) in ("date", "time", "year") for cell in head[start])
            scores.append((score, dated))
        found = [sheet for sheet, score in zip(sheets, scores) if score == max(scores)]
    if len(found) != 1:
        names = ", ".join(sheet.GetName() for sheet in sheets) or "none"
        raise InputError(
            f"Choose one sheet of {name} (it has {names}) by setting {asked.parameters.table} to "
            f"{name}|layername=SHEET."
        )
    return found[0]


def _counts_from_1904(file: Path) -> bool:
    with zipfile.ZipFile(file) as archive:
        return re.search(rb"date1904=[\"'](1|true)", archive.read("xl/workbook.xml")) is not None


def _from_1904(table: StationTable) -> StationTable:
    """Workbooks from old Macs count days from 1904. GDAL takes them for days from 1900, which is four years early."""

    def later(cell: str | float, dates: bool) -> str | float:
        match = re.fullmatch(r"(19|20)(\d\d)/(\d\d)/(\d\d)( .*)?", str(cell))
        if match:
            day = np.datetime64(f"{match[1]}{match[2]}-{match[3]}-{match[4]}") + _DAYS_FROM_1900_TO_1904
            return f"{day}{match[5] or ''}"
        serial = dates and re.fullmatch(r"\d{5}(\.\d+)?", str(cell))
        return float(cell) + _DAYS_FROM_1900_TO_1904 if serial else cell

    columns = [
        replace(column, cells=[later(cell, role(column.name) == "date") for cell in column.cells])
        for column in table.columns
    ]
    return replace(table, columns=columns)
