"""Writing a table without geometry as CSV, GeoPackage or a spreadsheet."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from ...core.model import work
from ...core.model.errors import InputError
from ..gdal_state import checked, gdal_errors
from .failures import write_failure
from .outputs import Outputs

DRIVERS = {"gpkg": "GPKG", "csv": "CSV", "xlsx": "XLSX"}
_FIELD_TYPES = {"Integer64": ogr.OFTInteger64, "Real": ogr.OFTReal, "String": ogr.OFTString}
# A spreadsheet program runs a CSV cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


def reserve(outputs: Outputs, path: str, parameter: str) -> None:
    """Check at once that a table can be written at `path`."""
    driver = _driver(path, parameter)
    # SQLite would apply the journal of the old file to the new one.
    if driver == "GPKG" and os.path.isfile(f"{path}-wal") and os.path.getsize(f"{path}-wal"):
        raise InputError(f"{path} is being edited; close it, or point {parameter} elsewhere.")
    outputs.reserve(path, parameter)


def write(outputs: Outputs, path: str, parameter: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Draft the table, to appear with `outputs.commit`. None, NaN and infinity become empty cells."""
    reserve(outputs, path, parameter)
    cells = [[_plain(value) for value in row] for row in rows]
    kinds = [_kind([row[index] for row in cells]) for index in range(len(columns))]
    driver = _driver(path, parameter)
    if driver == "CSV":
        outputs.text(path, parameter, _csv(columns, cells))
        # Without this sidecar QGIS takes every column for text.
        outputs.text(str(Path(os.path.realpath(path)).with_suffix(".csvt")), parameter, ",".join(kinds) + "\n")
        return
    try:
        with gdal_errors():
            _write_layer(outputs.file(path, parameter), driver, columns, kinds, cells)
    except RuntimeError as error:
        raise write_failure(path, parameter, error, Path(path).parent) from None


def _driver(path: str, parameter: str) -> str:
    driver = DRIVERS.get(Path(path).suffix.lower()[1:])
    if driver is None or gdal.GetDriverByName(driver) is None:
        raise InputError(
            f"{Path(path).name} asks for a format that cannot hold the table; "
            f"give {parameter} a file with the extension .gpkg, .csv or .xlsx."
        )
    return driver


def _plain(value: Any) -> int | float | str | None:
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(f"{value:.9g}") if math.isfinite(value) else None
    return None if value is None else str(value)


def _kind(values: list[Any]) -> str:
    types = {type(value) for value in values if value is not None}
    return "String" if str in types else "Integer64" if types == {int} else "Real"


def _csv(columns: Sequence[str], rows: list[list[Any]]) -> str:
    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS) else value

    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(inert, row) for row in (columns, *rows))
    text = buffer.getvalue()
    # Excel reads accents rightly only after a byte order mark.
    return text if text.isascii() else "\ufeff" + text


def _write_layer(path: Path, driver: str, columns: Sequence[str], kinds: list[str], rows: list[list[Any]]) -> None:
    dataset = checked(gdal.GetDriverByName(driver).Create(str(path), 0, 0, 0, gdal.GDT_Unknown))
    try:
        # Sheets have short names without brackets, and a GeoPackage keeps names that start with gpkg for itself.
        name = "table" if driver == "XLSX" or path.stem.lower().startswith(("gpkg", "sqlite_")) else path.stem
        layer = checked(dataset.CreateLayer(name if name[:1].isalnum() else "table", geom_type=ogr.wkbNone))
        for column, kind in zip(columns, kinds):
            checked(layer.CreateField(ogr.FieldDefn(column, _FIELD_TYPES[kind])))
        layer.StartTransaction()
        for row in rows:
            work.checkpoint()
            feature = ogr.Feature(layer.GetLayerDefn())
            for index, value in enumerate(row):
                if value is not None:
                    feature.SetField(index, str(value))
            checked(layer.CreateFeature(feature))
        checked(layer.CommitTransaction())
    finally:
        # Closed here, as Windows can neither move nor remove an open file.
        layer = dataset = None
    checked(gdal.GetLastErrorType())
