"""Sorts what the user picked into the series, and the stations and elevation that lie with it."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...core.model import work
from ...core.model.errors import InputError
from ...geodata.archives import is_archive
from ...geodata.gdal_state import gdal_errors
from ...geodata.raster_file import read_header
from ...geodata.sources import SourceList, find_rasters
from ...geodata.stations.files import read_table
from ...geodata.stations.geopackage import read_geopackage
from ...geodata.stations.names import with_role
from ...geodata.stations.times import date_columns
from ...geodata.writing.sample import FILES

_ELEVATION = re.compile(
    r"(?<![a-z])(?:g?dem|dtm|dsm|dgm|mnt|elev(?:ation)?|altitude|terrain|srtm\w*|nasadem|gmted|etopo)(?![a-z])", re.I
)
# More single images than this with such a name are taken for a time series of heights.
_MOST_ELEVATION_TILES = 4
# In order of preference. Reading a table to see what it is must not keep the user waiting.
_TABLES, _MOST_TABLES, _MOST_TABLE_BYTES = (".csv", ".tsv", ".gpkg", ".xlsx", ".ods"), 6, 30 * 2**20
# Opening every file of a large folder would take as long as reading the series.
_MOST_OPENED = 40


class Discovery(NamedTuple):
    """The sorted sources. `left_out` are excluded rasters that would otherwise be read as dates of the series."""

    series: list[str]
    stations: str = ""
    elevation: str = ""
    left_out: Sequence[str] = ()


def discover(picked: Sequence[str]) -> Discovery:
    """Sort the picked sources. Ground data are sought in the folder that was picked, or in that of the files."""
    homes = {path if os.path.isdir(path) else os.path.dirname(path) for path in picked}
    beside = _entries(homes.pop()) if len(homes) == 1 else []
    with gdal_errors(), work.quietly():
        found = _rasters(picked)
        heights = _elevations(found.sources)
        results = [*found.results, *_sample_truth(found.sources)]
        series = _without(picked, found, {*heights, *results})
        if not series:
            series, heights, results = list(picked), [], []
        nearby = heights or [path for path in _elevations(beside) if path not in found.sources]
        elevation = nearby[0] if len(nearby) == 1 else ""
        stations = _stations(beside)
    return Discovery(series, stations, elevation, [path for path in (*heights, *results) if path != elevation])


def _entries(folder: str) -> list[str]:
    try:
        return [os.path.join(folder, name) for name in sorted(os.listdir(folder)) if not name.startswith(".")]
    except OSError:
        return []


def _rasters(sources: Sequence[str]) -> SourceList:
    """The rasters among the sources; none if the reader raises an error, which the dialog's check reports."""
    try:
        return find_rasters(sources, "INPUT")
    except InputError:
        return SourceList([], [], [])


def _elevations(paths: Sequence[str]) -> list[str]:
    named = [path for path in paths if _ELEVATION.search(Path(path).stem) and not path.endswith((".ovr", ".hdr"))]
    images = [path for path in named[:_MOST_OPENED] if (header := read_header(path)) and len(header.labels) == 1]
    return images if len(images) <= _MOST_ELEVATION_TILES else []


def _sample_truth(paths: Sequence[str]) -> list[str]:
    named = (path for path in paths if Path(path).name == FILES["TRUTH"])
    return [path for path in named if (header := read_header(path)) and header.metadata.get("METHOD") == "sample"]


def _without(picked: Sequence[str], found: SourceList, aside: set[str]) -> list[str]:
    if not aside:
        return list(picked)
    if rest := [path for path in found.sources if path not in aside and not path.startswith("/vsi")] + found.archives:
        return rest
    # A raster at the top of a folder hides the folders and archives beside it from the reader.
    below = [path for folder in picked if os.path.isdir(folder) for path in _entries(folder)]
    below += [path for path in picked if is_archive(path)]
    return [
        path for path in below if (os.path.isdir(path) or is_archive(path)) and set(_rasters([path]).sources) - aside
    ]


def _stations(paths: Sequence[str]) -> str:
    tables = [path for ending in _TABLES for path in paths if path.lower().endswith(ending) and os.path.isfile(path)]
    small = [path for path in tables if os.path.getsize(path) <= _MOST_TABLE_BYTES]
    return next(filter(_has_places_and_dates, small[:_MOST_TABLES]), "")


def _has_places_and_dates(path: str) -> bool:
    try:
        table = read_geopackage(path, "", "") if path.lower().endswith(".gpkg") else read_table(path)
        if table is None or (table.points is None and not with_role(table, "lon", "x", "geometry")):
            return False
        return bool(date_columns(table, ""))
    except InputError:
        return False
