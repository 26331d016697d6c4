"""From what the user gave (files, folders, wildcards, archives, subdataset strings) to one source per raster."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from osgeo import gdal

from ..core.model import work
from ..core.model.errors import InputError
from . import archives, downloads
from .earlier_results import earlier_results, is_made_from
from .products.sentinel2 import originals

_NEEDS_UNPACKING = {".nc", ".nc4", ".hdf", ".hdf4", ".h4", ".h5", ".hdf5", ".he5"}
_RASTERS = {
    *(".tif", ".tiff", ".vrt", ".jp2", ".img", ".asc", ".sdat", ".rst", ".grd", ".bil", ".bip", ".bsq", ".envi"),
    *_NEEDS_UNPACKING,
    *(".zarr", ".grib", ".grib2", ".grb", ".grb2"),
}
_SIDE_FILES = {
    *(".xml", ".aux", ".ovr", ".msk", ".rrd", ".ige", ".hdr", ".sta", ".enp", ".prj", ".tfw", ".wld", ".pgw", ".jgw"),
    *(".qml", ".qgs", ".qgz", ".idx", ".gri", ".sgrd", ".rdc", ".met", ".md5", ".txt", ".csv", ".json", ".md", ".html"),
    *(".pdf", ".shp", ".shx", ".dbf", ".cpg", ".geojson", ".xlsx", ".db", ".ini", ".log", ".unfinished"),
    *(".safe", ".gml", ".xsd", ".xsl", ".properties", ".yaml", ".kml"),
}
# Beside real rasters these are previews and vector layers.
_PICTURES = {".jpg", ".jpeg", ".png", ".gif", ".gpkg"}
_ZARR_MARKS = (".zgroup", ".zmetadata", "zarr.json")
_SUBDATASET = re.compile(
    r'(?P<driver>(?:[A-Za-z][A-Za-z0-9_]+:)+)(?:"(?P<quoted>[^"]+)"|(?P<bare>(?:[A-Za-z]:)?[^:]+))'
)


class SourceList(NamedTuple):
    """The `sources` for GDAL and the `archives` that some lie in. Left out of them are the previews and archives in a
    list of files (`passed_over`), and the `results` of earlier runs."""

    sources: list[str]
    archives: list[str]
    passed_over: list[str]
    results: Sequence[str] = ()


def file_of(source: str) -> str:
    """The file that a source string names."""
    match = None if os.path.exists(source) or "://" in source.partition('"')[0][:12] else _SUBDATASET.match(source)
    return (match["quoted"] or match["bare"]) if match else source


def natural_key(text: str) -> list[tuple[str, int]]:
    """Sorts img2 before img10."""
    return [(word, int(number or -1)) for word, number in re.findall(r"(\D*)(\d*)", text.lower())]


def expand(sources: Iterable[str], parameter: str) -> list[str]:
    """One source per raster, each once, in the order given; the content of a folder or wildcard in natural order."""
    return find_rasters(sources, parameter).sources


def find_rasters(sources: Iterable[str], parameter: str, scratch: str = "") -> SourceList:
    """Like `expand`. NetCDF and HDF files in archives, which GDAL cannot read in place, go into `scratch`."""
    texts, passed_over = _without_non_rasters(list(map(str, sources)))
    found: dict[tuple[str, str], str] = {}
    opened = []
    for given in texts:
        path = file_of(given)
        for match in _matches(path, parameter):
            work.checkpoint()
            inside = [match]
            if archives.is_archive(match) and os.path.isfile(match):
                opened.append(match)
                inside = _in_archive(match, parameter, scratch)
            for file in inside:
                source = given.replace(path, file, 1)
                found.setdefault((os.path.normcase(os.path.abspath(file)), given.replace(path, "", 1)), source)
    if not found:
        raise InputError(f"{parameter} is empty; give it at least one raster.")
    rasters = originals(list(found.values()))
    results = _results_among(rasters, set(texts)) if parameter == "INPUT" and len(rasters) > 1 else []
    return SourceList([source for source in rasters if source not in results], opened, passed_over, results)


def _results_among(rasters: list[str], named: set[str]) -> list[str]:
    """The earlier results to leave out. One `named` explicitly is kept, unless `is_made_from` ties it to the rest."""
    results = earlier_results(rasters)
    others = [source for source in rasters if source not in results]
    if not others:
        others = [path for path, items in results.items() if items.get("CONTENT") == "values"]
        return [path for path in results if path not in others and path not in named] if others else []
    return [path for path, items in results.items() if path not in named or is_made_from(path, items, others)]


def is_zarr(path: str) -> bool:
    return path.lower().endswith(".zarr") or any(os.path.isfile(os.path.join(path, mark)) for mark in _ZARR_MARKS)


def _zarr_store(path: str) -> str:
    """The Zarr store that a file belongs to; any other path as it is."""
    match = re.match(r".*?\.zarr(?=[\\/])", path, re.IGNORECASE)
    return match[0] if match else path


def _without_non_rasters(texts: list[str]) -> tuple[list[str], list[str]]:
    """A file list, as from the dialog's Add Directory, without non-rasters; and the previews and archives dropped."""
    files = {text: _envi_data_file(_zarr_store(text)) for text in texts if os.path.isfile(text)}
    if len(files) < 2:
        return [files.get(text, text) for text in texts], []
    paths = list(dict.fromkeys(files.values()))
    rasters = _rasters_among(paths)
    kept = set(_with_archives(rasters, paths) or _pictures(paths, _PICTURES))
    if not kept and len(files) == len(texts):
        # Rasters may be saved as .txt or .xml too; a file that is not one is refused when it is opened.
        return paths, []
    doubtful = [
        path for path in paths if path not in kept and (_extension(path) in _PICTURES or archives.is_archive(path))
    ]
    return list(
        dict.fromkeys(files.get(text, text) for text in texts if files.get(text) in kept or text not in files)
    ), doubtful


def _matches(path: str, parameter: str) -> list[str]:
    if os.path.isdir(path):
        return _folder(path, parameter)
    if _extension(path) not in _RASTERS:
        downloads.refuse_saved_search(path, parameter)
    if os.path.exists(path) or path.startswith("/vsi") or "://" in path:
        return [_envi_data_file(path)]
    if path.startswith("~"):
        path = os.path.expanduser(path)
    if not os.path.exists(path) and not re.search(r"[*?[]", path):
        raise InputError(f"{path} does not exist; check {parameter}.")
    # Brackets are as often part of a folder's name as of a pattern.
    matches = glob.glob(path, recursive=True) or glob.glob(path.replace("[", "[[]"), recursive=True)
    paths = [match for match in matches if not os.path.isdir(match)]
    files = _with_archives(_rasters_among(paths), paths) or _pictures(paths, _PICTURES)
    files = files or [file for match in matches if os.path.isdir(match) for file in _folder(match, parameter)]
    if not files:
        raise InputError(f"No raster matches {path}; check {parameter}.")
    return sorted(files, key=natural_key)


def _folder(path: str, parameter: str) -> list[str]:
    """The rasters in a folder or, if it has none, in the folders below it."""
    if is_zarr(path.rstrip("/\\")):
        return [path.rstrip("/\\")]
    downloads.warn_of_failed_scenes(path)
    rasters: list[str] = []
    seen: list[str] = []
    for folder, below, names in os.walk(path):
        work.checkpoint()
        stores = [name for name in below if is_zarr(os.path.join(folder, name))]
        below[:] = [name for name in below if not name.startswith(".") and name not in stores]
        paths = [os.path.join(folder, name) for name in names]
        seen += paths
        rasters += _rasters_among(paths) + [os.path.join(folder, name) for name in stores]
        # A result that was saved at the top must not hide the scenes below.
        if folder == path and rasters and not (below and len(earlier_results(rasters)) == len(rasters)):
            break
    if files := _with_archives(rasters, seen) or _pictures(seen, {".png"}):
        return sorted(files, key=natural_key)
    raise InputError(f"The folder {path} holds no raster; check {parameter}.")


def _with_archives(rasters: list[str], paths: list[str]) -> list[str]:
    """`rasters` plus the archives of further scenes (named like them, not yet unpacked); with no rasters, all."""
    packed = [path for path in paths if archives.is_archive(path) and not os.path.basename(path).startswith(".")]
    if not rasters or not packed:
        return rasters or packed
    text = "\n".join(rasters)
    form = _name_form(text)
    stems = {path: os.path.basename(archives.without_ending(path)) for path in packed}
    dated = {path: stem for path, stem in stems.items() if re.search(r"(19|20)\d\d", stem)}
    return rasters + [path for path, stem in dated.items() if stem not in text and _name_form(stem) in form]


def _name_form(text: str) -> str:
    """`text` without what differs from scene to scene: numbers, and the letter of a satellite."""
    return re.sub(r"\d+(?:[A-D](?=_))?", "0", text)


def _in_archive(path: str, parameter: str, scratch: str) -> list[str]:
    members = list(dict.fromkeys(map(_zarr_store, archives.members(path, parameter))))
    if any(os.path.basename(member) in _ZARR_MARKS for member in members):
        return [os.path.dirname(min((m for m in members if os.path.basename(m) in _ZARR_MARKS), key=len))]
    rasters = sorted(_rasters_among(members), key=natural_key)
    if not rasters:
        raise InputError(f"The archive {path} holds no raster; leave it out of {parameter}.")
    return [
        archives.unpack(member, scratch, parameter) if scratch and _extension(member) in _NEEDS_UNPACKING else member
        for member in rasters
    ]


def _extension(path: str) -> str:
    """The extension in lower case; for a /vsigzip/ path, the one before .gz."""
    return os.path.splitext(path.removesuffix(".gz") if path.startswith("/vsigzip/") else path)[1].lower()


def _rasters_among(paths: list[str]) -> list[str]:
    """The rasters among `paths`. A broken file with a raster's extension counts, so that it is refused, not skipped."""
    return [
        path
        for path in paths
        if not os.path.basename(path).startswith(".")
        and not archives.is_archive(path.removesuffix(".gz") if path.startswith("/vsigzip/") else path)
        and (extension := _extension(path)) not in _SIDE_FILES | _PICTURES
        and (extension in _RASTERS or _is_raster(path))
    ]


def _pictures(paths: list[str], extensions: set[str]) -> list[str]:
    return [path for path in paths if _extension(path) in extensions and not os.path.basename(path).startswith(".")]


def _is_raster(path: str) -> bool:
    try:
        return (os.path.isfile(path) or path.startswith("/vsi")) and gdal.IdentifyDriverEx(
            path, gdal.OF_RASTER
        ) is not None
    except RuntimeError:
        return False


def _envi_data_file(path: str) -> str:
    """The data file of an ENVI header; any other path as it is."""
    stem, extension = os.path.splitext(path)
    if extension.lower() != ".hdr":
        return path
    options = (stem + ending for ending in ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".envi", ".bin"))
    return next((option for option in options if os.path.isfile(option)), path)
