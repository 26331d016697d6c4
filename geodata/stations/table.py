"""A table of raw cells, whatever it was read from."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...core.model import work
from ...core.model.errors import InputError

#: At 4 bytes each, 800 MB.
MOST_CELLS = 200_000_000
# The memory of a short Python string and its entry in a list.
_BYTES_PER_CELL = 64
# Few enough to be freed before Python's garbage collector starts to trace them.
_ROWS_AT_ONCE = 250
_MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "n.d.", "nd", "n/d", "s/d", "k.a.", "nan", "nat", "<na>", "null", "none", "nil"}
    | {"missing", "m", "nodata", "no data", "?", "*", "\\n", "inf", "+inf", "-inf", "infinity", "-infinity"}
)
_MISSING_MARKS = re.compile(r"[-./*]+|#.*[!?]|#n/?[avd]")
_DASHES = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{HYPHEN}", "-"))
_ORDINAL = "\N{MASCULINE ORDINAL INDICATOR}"


class ParameterNames(NamedTuple):
    """The parameters that messages about a table point to."""

    table: str
    values: str
    date: str
    order: str
    x: str
    y: str
    crs: str
    encoding: str


STATION_PARAMETERS = ParameterNames(
    "STATIONS", *(f"STATION_{name}" for name in ("FIELDS", "DATE", "DATE_ORDER", "X", "Y", "CRS", "ENCODING"))
)


def tidy(text: str) -> str:
    """A cell without padding, a spreadsheet's text marks and typographic forms of digits, spaces and minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace(_ORDINAL, "\N{DEGREE SIGN}")).translate(_DASHES)
    text = text.strip(" \t\r\n\ufeff\u200b\x1a")
    if text[:1] in ('"', "'", "="):
        text = text.lstrip("=").strip("\"' ")
    return text


def is_missing(text: str) -> bool:
    """Whether a tidy cell says that there is no value."""
    lower = text.lower()
    return lower in _MISSING_WORDS or _MISSING_MARKS.fullmatch(lower) is not None


@dataclass(frozen=True, eq=False)
class Column:
    """A dictionary-encoded column: distinct `cells` (tidy text or numbers), and each row's index into them, `codes`.

    Each distinct cell is thus parsed once. `written` has the raw cells, for a column that is taken as text.
    """

    name: str
    cells: list[str | float]
    codes: np.ndarray
    written: Sequence[Any] = ()

    def text(self, row: int) -> str:
        cell = self.cells[self.codes[row]]
        return cell if isinstance(cell, str) else f"{cell:.15g}"

    def only(self, rows: np.ndarray) -> Column:
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.cells)) > 0
        cells = list(itertools.compress(self.cells, used))
        written = list(itertools.compress(self.written, used))
        return Column(self.name, cells, (np.cumsum(used, dtype=np.int32) - 1)[codes], written)


@dataclass(frozen=True, eq=False)
class StationTable:
    """`rows` holds the number by which users know each row, and `row_word` what they call it.

    `delimiter` is that of a text file. A layer's `points` (row, 2) are NaN where it has no geometry; `crs` is WKT.
    """

    name: str
    columns: list[Column]
    rows: np.ndarray
    row_word: str = "line"
    delimiter: str = ""
    points: np.ndarray | None = None
    crs: str = ""
    paths: list[str] = field(default_factory=list)
    parameters: ParameterNames = STATION_PARAMETERS

    @property
    def title(self) -> str:
        return f"{self.name} ({self.parameters.table})"

    @property
    def nbytes(self) -> int:
        cells = sum(column.codes.nbytes + _BYTES_PER_CELL * len(column.cells) for column in self.columns)
        return cells + self.rows.nbytes + (0 if self.points is None else self.points.nbytes)

    def only(self, rows: np.ndarray) -> StationTable:
        points = None if self.points is None else self.points[rows]
        columns = [column.only(rows) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[rows], points=points)

    def fault(self, column: Column, rows: np.ndarray, problem: str) -> InputError:
        """The error for the first of the `rows` marked."""
        row = int(np.argmax(rows))
        shown = " ".join(column.text(row).split())[:40]
        return InputError(f'In {self.title}, "{shown}" in {column.name} on {self.row_word} {self.rows[row]} {problem}.')


def gather(
    name: str, names: Sequence[str], rows: Iterable[tuple[int, Sequence[Any]]], convert: Any, parameter: str
) -> tuple[list[Column], np.ndarray]:
    """Columns and row numbers from (number, values) rows at least as long as `names`. `convert` tidies each value."""
    indexes: list[dict[Any, int]] = [defaultdict(itertools.count().__next__) for _ in names]
    codes: list[list[np.ndarray]] = [[] for _ in names]
    numbers: list[np.ndarray] = []
    rows = iter(rows)
    while chunk := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        work.checkpoint()
        if len(numbers) * _ROWS_AT_ONCE * len(names) > MOST_CELLS:
            raise InputError(
                f"{name} has over {MOST_CELLS:,} cells; give {parameter} only the fields and years needed."
            )
        numbers.append(np.array([number for number, _ in chunk]))
        for index, parts, cells in zip(indexes, codes, zip(*[cells for _, cells in chunk])):
            parts.append(np.fromiter(map(index.__getitem__, cells), np.int32, len(cells)))
    if not numbers:
        raise InputError(f"{name} ({parameter}) holds no records.")
    columns = [
        Column(label, [convert(cell) for cell in cancellable(index)], np.concatenate(parts), list(index))
        for label, index, parts in zip(names, indexes, codes)
    ]
    return columns, np.concatenate(numbers)


def cancellable(cells: Iterable[Any]) -> Iterable[Any]:
    """Yield the same cells, checking for cancellation between batches."""
    cells = iter(cells)
    while run := list(itertools.islice(cells, 20_000)):
        work.checkpoint()
        yield from run
