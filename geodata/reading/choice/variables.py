"""The variables that a set of rasters offers, and the choice among them.

A variable is an array of a NetCDF, HDF or Zarr file, a layer with its own files (`..._NDVI.tif`), or a named band.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ....core.model import work
from ....core.model.errors import InputError
from ... import names
from ...downloads import is_downloaded
from ...formats import multidim
from ...formats.headers import read_array_header, read_header
from ...formats.opening import open_dataset, open_for_header, unreadable
from ...formats.rasters import Band, Raster
from ...gdal_state import checked
from ...products import catalogue
from ...sources import file_of, is_zarr, natural_key
from .band_names import dates_in, has_date, name_parts

_COORDINATES = re.compile(r"(.*_)?(bnds|bounds)|(nav_)?(lat|lon)|latitude|longitude|crs", re.IGNORECASE)
# The variable names of RasterMend's output format 1, which scripts may still give for a result's only variable.
_FORMAT_1_NAMES = ("values", "uncertainty", "flags")


class SeveralVariables(InputError):
    """There is a choice of variables, and none was made."""


@dataclass(eq=False)
class Subdataset:
    """A variable of one file. `bands` stays empty until the header is read; `asked` if the user named it."""

    name: str
    source: str
    array: str = ""
    asked: bool = False
    bands: list[Band] = field(default_factory=list)
    about: str = ""


class Variables:
    """The variables in `sources`. With `siblings`, also the others in the file of a subdataset string."""

    def __init__(self, sources: Sequence[str], parameter: str, siblings: bool = False) -> None:
        self.parameter = parameter
        self.subdatasets: list[Subdataset] = []
        self.siblings: list[Subdataset] = []
        self._used: set[str] = set()
        #: The NetCDF or Zarr file that was read last: its path, its root group, and one variable's header.
        self._container: tuple[str, Any, Raster | None] = ("", None, None)
        for number, source in enumerate(sources):
            work.advance(number / len(sources))
            path = file_of(source)
            if path != source and _array_name(source) in _FORMAT_1_NAMES and not self._opens(source):
                source = (
                    path if (root := self._root(path)) and "rastermend_format" in multidim.items_of(root) else source
                )
            if path != source and (siblings or not self._opens(source)):
                self.siblings += [subdataset for subdataset in self._subdatasets(path) if not subdataset.bands]
                if not self._opens(source):
                    known = names.listed(list(dict.fromkeys(subdataset.name for subdataset in self.siblings)))
                    raise InputError(f"{source} in {parameter} names no variable of that file, which has: {known}.")
            self.subdatasets += self._subdatasets(source)
        self._name_files([subdataset for subdataset in self.subdatasets if not subdataset.array])

    def close(self) -> None:
        self._container = "", None, None

    def has(self, term: str) -> bool:
        """Whether `term` names exactly one variable."""
        return len(_matches(term, self.names())) == 1

    def mentions(self, term: str) -> bool:
        """Whether `take` would find anything for `term`."""
        return bool(_matches(term, self.names())) or any(_mentions(o, term) for o in self.subdatasets if not o.array)

    def take(self, term: str, chooser: str) -> list[Band]:
        """Remove and return the bands of the variable that `term` names; `chooser` is the parameter it came from."""
        subdatasets = self.subdatasets + self.siblings
        parts = [band.part for subdataset in subdatasets for band in subdataset.bands]
        name = _best_match(term, [subdataset.name for subdataset in subdatasets] + parts, chooser, self.where())
        chosen = [subdataset for subdataset in subdatasets if _key(subdataset.name) == _key(name)] if name else []
        # Prefer exact names: "ndvi" is the whole name of ndvi_2020.tif, but only part of ndvi_filled_2020.tif.
        mentioning = (
            chosen
            if name
            else [subdataset for subdataset in subdatasets if not subdataset.array and _mentions(subdataset, term)]
        )
        called = [o for o in mentioning if not o.array and _key(names.tidy(names.stem(o.source))) == _key(term)]
        chosen = called if called and _share_dates(called, mentioning) else mentioning
        bands, whole = [], set(chosen)
        for subdataset in subdatasets:
            work.checkpoint()
            if subdataset in whole and not any(_key(band.part) == _key(name) != "" for band in subdataset.bands):
                bands += self.bands(subdataset)
                subdataset.bands, subdataset.source = [], ""
            elif name and subdataset.bands:
                bands += [band for band in subdataset.bands if _key(band.part) == _key(name)]
                subdataset.bands = [band for band in subdataset.bands if _key(band.part) != _key(name)]
                subdataset.source = subdataset.source if subdataset.bands else ""
        if not bands:
            known = names.listed(self.names()) or "no named variables"
            raise InputError(f"{chooser} '{term}' is not in {self.where()}, where there are: {known}.", chooser)
        self._used |= {band.raster.path for band in bands}
        self.subdatasets = [subdataset for subdataset in self.subdatasets if subdataset.source]
        self.siblings = [subdataset for subdataset in self.siblings if subdataset.source]
        return bands

    def choose(self, text: str, chooser: str) -> list[Band]:
        """The bands of the comma-separated variables in `text`, or of the only one there is."""
        if terms := list(dict.fromkeys(filter(None, (term.strip() for term in text.split(","))))):
            bands = _as_channels([self.take(term, chooser) for term in terms])
            used = {band.raster.path for band in bands} | self._used
            if unused := sorted(
                {file_of(subdataset.source) for subdataset in self.subdatasets if subdataset.array} - used
            ):
                some = unused[0] if len(unused) == 1 else f"{unused[0]} and {len(unused) - 1} more"
                bands[0].raster.remarks.append(f"Left out, as {chooser} names nothing in them: {some}.")
            return bands
        if not self.subdatasets:
            raise InputError(f"{self.parameter} holds nothing but the quality layer; add the rasters with the values.")
        found = list(
            {_key(subdataset.name): subdataset.name for subdataset in self.subdatasets if subdataset.name}.values()
        )
        unnamed = any(not subdataset.name for subdataset in self.subdatasets)
        together = all(o.asked or (not o.array and names.is_spectral(o.name)) for o in self.subdatasets)
        mixed = unnamed and any(map(names.is_quality, found))
        grib = {
            band.part for subdataset in self.subdatasets for band in subdataset.bands if "grib" in band.raster.items
        }
        if len(found) > 1 and not together and self._follow_each_other(found):
            remark = f"The file names suggest several variables ({names.listed(found)}); they are read as one series."
            self.bands(self.subdatasets[0])[0].raster.remarks.append(remark)
            found = []
        if (len(found) > 1 and not together) or mixed or len(grib) > 1:
            advice = (
                f"choose with {chooser}" if chooser else f'give {self.parameter} one of them, as NETCDF:"file":name'
            )
            if mixed:
                advice = f"move the quality layers to QUALITY, or {advice}"
            known = names.listed(sorted(grib) if len(grib) > 1 else found + ["files with no such name"] * unnamed)
            raise SeveralVariables(f"There are several variables in {self.where()} ({known}); {advice}.", chooser)
        if len(found) <= 1:
            return _as_channels([[band for subdataset in self.subdatasets for band in self.bands(subdataset)]])
        if not any(subdataset.asked for subdataset in self.subdatasets):
            found.sort(key=natural_key)
        groups = [
            [subdataset for subdataset in self.subdatasets if _key(subdataset.name) == _key(name)] for name in found
        ]
        return _as_channels([[band for subdataset in group for band in self.bands(subdataset)] for group in groups])

    def _follow_each_other(self, found: list[str]) -> bool:
        """Whether each file is one image with a distinct date, as when sensors with different band names are mixed."""
        if any(map(names.is_quality, found)) or any(
            subdataset.array or len(subdataset.bands) > 1 for subdataset in self.subdatasets
        ):
            return False
        dates = dates_in([names.stem(subdataset.source) for subdataset in self.subdatasets])
        return len(set(dates or ())) == len(self.subdatasets)

    def names(self) -> list[str]:
        found = [name for o in self.subdatasets + self.siblings for name in (o.name, *(band.part for band in o.bands))]
        return list(dict.fromkeys(filter(None, found)))

    def where(self) -> str:
        files = {file_of(subdataset.source) for subdataset in self.subdatasets}
        return files.pop() if len(files) == 1 else f"the files of {self.parameter}"

    def _opens(self, source: str) -> bool:
        if source.startswith("ZARR:"):
            return bool(multidim.open_array(self._root(file_of(source)), _array_name(source)))
        try:
            open_for_header(source)
        except RuntimeError:
            return False
        return True

    def _root(self, path: str) -> Any:
        if self._container[0] != path:
            self._container = path, multidim.open_root(path), None
        return self._container[1]

    def _zarr_subdatasets(self, source: str) -> list[Subdataset]:
        path = file_of(source)
        root = checked(self._root(path))
        arrays = [_array_name(source)] if path != source else [name[1:] for name in multidim.image_arrays(root)]
        subdatasets = _array_subdatasets(
            [(f'ZARR:"{path}":/{array}', array) for array in arrays], multidim.items_of(root)
        )
        for subdataset in subdatasets:
            subdataset.asked = path != source
        return subdatasets

    def _subdatasets(self, source: str) -> list[Subdataset]:
        path = file_of(source)
        if path.endswith(".jp2") and catalogue.named_in(names.file_name(path)):
            # A year of Sentinel-2 has thousands of these, each slow to open and few of them wanted.
            return [Subdataset("", source)]
        with unreadable(path, self.parameter):
            if is_zarr(path) or source.startswith("ZARR:"):
                return self._zarr_subdatasets(source)
            dataset = open_for_header(source)
            if not dataset.RasterCount:
                return _array_subdatasets(_subdatasets(dataset), dataset.GetMetadata())
            array = (
                _array_name(source) if path != source else dataset.GetRasterBand(1).GetMetadataItem("NETCDF_VARNAME")
            )
            if dataset.GetDriver().ShortName not in ("netCDF", "HDF4Image", "HDF5Image"):
                array = ""
            name = _plain_name(array or "")
            subdataset = Subdataset(name, source, array or "", asked=path != source)
            subdataset.bands = self._read(subdataset, dataset)
            return [subdataset]

    def bands(self, subdataset: Subdataset) -> list[Band]:
        if not subdataset.bands:
            work.checkpoint()
            with unreadable(file_of(subdataset.source), self.parameter):
                subdataset.bands = self._read_array(subdataset) or self._read(
                    subdataset, open_for_header(subdataset.source)
                )
        return subdataset.bands

    def _read_array(self, subdataset: Subdataset) -> list[Band]:
        path, _, like = self._container
        if subdataset.source.startswith("ZARR:"):
            raster = read_array_header(
                self._root(file_of(subdataset.source)), subdataset.source, subdataset.array, self.parameter, None
            )
            if not raster:
                raise InputError(
                    f"{subdataset.array} in {file_of(subdataset.source)} has no x and y coordinates; write it with "
                    f"those, or leave it out of {self.parameter}."
                )
        elif like and path == file_of(subdataset.source):
            raster = read_array_header(self._root(path), subdataset.source, subdataset.array, self.parameter, like)
        else:
            raster = None
        return _named(raster, subdataset) if raster else []

    def _read(self, subdataset: Subdataset, dataset: Any) -> list[Band]:
        path, netcdf = file_of(subdataset.source), dataset.GetDriver().ShortName == "netCDF"
        raster = read_header(
            dataset, subdataset.source, subdataset.array, self.parameter, self._root(path) if netcdf else None
        )
        if raster.view:
            self._container = path, self._root(path), raster
        elif netcdf:
            raster = read_header(open_dataset(subdataset.source), subdataset.source, subdataset.array, self.parameter)
        return _named(raster, subdataset)

    def _name_files(self, subdatasets: list[Subdataset]) -> None:
        stems = [names.stem(file_of(subdataset.source)) for subdataset in subdatasets]
        # B04 is a band rather than a serial number if the same dated name recurs with another such number.
        repeats = Counter(names.without_band(stem) for stem in set(stems))
        banded = any(count > 1 and has_date(stem) for stem, count in repeats.items())
        for subdataset, stem in zip(subdatasets, stems):
            subdataset.name = names.variable_in(stem, bands=banded) if len(subdatasets) > 1 else names.variable_in(stem)
            for band in subdataset.bands[:1]:
                band.raster.variable = subdataset.name


def _named(raster: Raster, subdataset: Subdataset) -> list[Band]:
    raster.variable = subdataset.name
    name_parts(raster)
    return raster.bands


def _mentions(subdataset: Subdataset, term: str) -> bool:
    """Whether `term` is part of a plain file's name, or of the description of each of its bands."""
    wanted = _key(term)
    described = bool(subdataset.bands) and all(wanted in _key(band.description) for band in subdataset.bands)
    return bool(wanted) and (described or wanted in _key(names.stem(subdataset.source)))


def _share_dates(some: list[Subdataset], subdatasets: list[Subdataset]) -> bool:
    """Whether the other `subdatasets` have only dates of `some`, and so are other variables rather than more dates."""
    dates = dict(
        zip(
            subdatasets,
            dates_in([names.stem(subdataset.source) for subdataset in subdatasets]) or [None] * len(subdatasets),
        )
    )
    own = {dates.pop(subdataset) for subdataset in some}
    return own.issuperset(dates.values())


def _about(items: Mapping[str, Any]) -> str:
    """The metadata items that may name the product of a file with several arrays, as lines of text."""
    keys = {key.lower().removeprefix("nc_global#"): value for key, value in items.items()}
    return "\n".join(f"{key} {keys[key]}" for key in (*catalogue.NAMING_ITEMS, "rastermend_format") if key in keys)


def _array_name(source: str) -> str:
    return source.partition(file_of(source))[2].replace('"', "").strip(":/").rpartition(":")[2]


def _plain_name(array: str) -> str:
    """The array's name without its group; empty for GDAL's Band1, Band2 ... and RasterMend's generic "values"."""
    return "" if re.fullmatch(r"Band\d+|values", array) else array.rpartition("/")[2]


def _subdatasets(dataset: Any) -> list[tuple[str, str]]:
    """The source and the name of each array."""
    found = [(source, _array_name(source), text) for source, text in dataset.GetSubDatasets()]
    # A plain HDF4 array is numbered in its source string, and named only in its description.
    numbered = dataset.GetDriver().ShortName == "HDF4"
    return [
        (source, re.sub(r"^\[.*?\] | \([^(]*\)$", "", text) if numbered and array.isdigit() else array)
        for source, array, text in found
    ]


def _array_subdatasets(arrays: list[tuple[str, str]], items: Mapping[str, Any]) -> list[Subdataset]:
    arrays = [each for each in arrays if not _COORDINATES.fullmatch(each[1].rpartition("/")[2])]
    if not arrays:
        raise RuntimeError("no raster")
    about = _about(items)
    counts = Counter(_plain_name(array) for _, array in arrays)
    return [
        Subdataset(
            array if _plain_name(array) and counts[_plain_name(array)] > 1 else _plain_name(array),
            source,
            array,
            about=about,
        )
        for source, array in arrays
    ]


def _as_channels(groups: list[list[Band]]) -> list[Band]:
    """Name the channel of each band by as much as is needed to tell the groups, and the parts in them, apart."""
    variables = [group[0].raster.variable for group in groups]
    for group, variable in zip(groups, variables):
        prefix = variable if len(set(variables)) > 1 else ""
        several = len(groups) > 1 or len({band.part for band in group}) > 1
        for band in group:
            band.channel = f"{prefix} {band.part if several else ''}".strip()
    for number, group in enumerate(groups if len(groups) > 1 else ()):
        for band in group:
            # Other files' descriptions may be anything, such as a date.
            asset = band.description if is_downloaded(band.raster.items) else ""
            band.channel = band.channel or asset or f"B{number + 1}"
    return [band for group in groups for band in group]


def _key(name: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


def _matches(term: str, options: list[str]) -> list[str]:
    """The options that equal `term`; failing that, those that contain it as whole words, or else as a substring."""
    keys = {_key(option): option for option in options if option}
    wanted = _key(term)
    tests = (wanted.__eq__, lambda key: f"_{wanted}_" in f"_{key}_", lambda key: wanted in key) if wanted else ()
    return next(filter(None, ([option for key, option in keys.items() if test(key)] for test in tests)), [])


def _best_match(term: str, options: list[str], chooser: str, where: str) -> str:
    matches = _matches(term, options)
    if len(matches) > 1:
        raise InputError(
            f"{chooser} '{term}' fits several variables in {where} ({names.listed(matches)}); give more of it.", chooser
        )
    return matches[0] if matches else ""
