"""What the name of a file or band says about its content."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from string import digits

from ..core.model.errors import without_secrets
from .dates.text import without_dates

_EXTENSION = re.compile(r"\.(?:[a-z][a-z\d]{1,4})$", re.IGNORECASE)
_BAND = r"(?:sr_|st_|toa_|sur_refl_)?b(?:and)?_?\d\d?a?"
_COLOUR = r"coastal|blue|green|red|red_?edge_?\d?|nir\d*|swir_?\d*|mir|tir\d?|thermal|pan"
_MEASURE = (
    r"ndvi|evi2?|savi|ndwi|ndmi|ndsi(?:_snow_cover)?|nbr2?|lai|fa?par|fcover|gpp|lst(?:_?(?:day|night))?"
    r"|sst|albedo|tmax|tmin"
)
_QUALITY = (
    r"qa_pixel|qa_radsat|sr_qa_aerosol|st_qa|pixel_qa|bqa|qa\d*|qc(?:_?(?:day|night))?|summaryqa|detailedqa|scl|fmask"
    r"|(?:pixel_)?reliability|quality|msk_[a-z]+|q?flags?|(?:cloud_?|data|cf?)?masks?"
    r"|clouds?(?![_ -]?(?:free|less|mask))"
)
_OTHER = r"aot|wvp|tci|[sv][az]a|st_(?:atran|cdist|drad|emis|emsd|trad|urad)|uncertainty"


def _words(pattern: str) -> re.Pattern[str]:
    """Compile `pattern` to match whole words. An underscore also matches a hyphen, which catalogues write for it."""
    either = re.sub(r"(\[[^]]*\])|_", lambda match: match[1] or "[_-]", pattern)
    return re.compile(rf"(?<![a-z\d])(?:{either})(?![a-z])", re.IGNORECASE)


_BANDS, _SPECTRAL, _QUALITIES = _words(_BAND), _words(f"{_BAND}|{_COLOUR}"), _words(_QUALITY)
# A suffix that makes a different variable: LST_err is not LST.
_ANCILLARY_SUFFIX = (
    r"(?:[_.-](?:err(?:or)?|unc(?:ertainty)?|std(?:_?dev)?|stdev|sd|sigma|rmse|anom(?:aly)?|count|nobs))?"
)
_KNOWN = _words(f"{_QUALITY}|(?:{_MEASURE}){_ANCILLARY_SUFFIX}|{_OTHER}|{_COLOUR}")
# AppEEARS, and layers cut from a MODIS or VIIRS granule, carry the layer's full name.
_PRODUCT_LAYERS = (
    re.compile(r"^\w+\.\d{3}_+(?P<layer>.+?)_(?:doy\d{7}|\d{8}T)"),
    re.compile(r"^\w+\.A\d{7}\.h\d\dv\d\d\.\d{3}\.(?:\d{13}[._])?(?!\d+$|hdf$|h5$)(?P<layer>.+)$"),
)
# Tiles, orbits, platforms and serial numbers: they differ between files that hold the same thing.
_IDENTIFIERS = re.compile(
    r"(?<![a-z\d])(?:h\d\dv\d\d|T\d\d[a-z]{3}|L[CEOT]0\d|S2[A-D]|[NR]\d{3,4}|aid\d+|\d{6,})(?![a-z\d])", re.IGNORECASE
)


def file_name(path: str) -> str:
    return os.path.basename(without_secrets(path))


def stem(path: str) -> str:
    name = file_name(path).removesuffix(".gz")
    extension = _EXTENSION.search(name)
    # In HLS.S30.T17SLU.2020209T155956.v2.0.B04 the last part is no extension.
    return name[: extension.start()] if extension and not variable_in(extension[0][1:], bands=True) else name


def variable_in(name: str, *, bands: bool = False) -> str:
    """The variable that a name mentions, or "". Band numbers count only with `bands`: they may be serial numbers."""
    for pattern in _PRODUCT_LAYERS:
        if match := pattern.match(name):
            return match["layer"].strip("_")
    found = _KNOWN.findall(name) + (_BANDS.findall(name) if bands else [])
    # LST2006_01_01.LST_Day_1km says LST twice.
    return "_".join(
        word for word in dict.fromkeys(found) if not any(word != other and word in other for other in found)
    )


def without_band(name: str) -> str:
    return re.sub(r"_\d\dm$", "", _BANDS.sub("", name))


def is_spectral(name: str) -> bool:
    return bool(_SPECTRAL.search(name)) and not is_quality(name)


def is_quality(name: str) -> bool:
    return bool(_QUALITIES.search(name))


def is_numbered(name: str) -> bool:
    """Whether a band description is empty, or only what a program gives to bands that have none."""
    return bool(re.fullmatch(r"(?:(?:GDAL )?(?:band|layer|lyr)(?: number)?[ _.]?\d*|\d+)?", name.strip(), re.I))


def tidy(name: str) -> str:
    """`name` without dates and identifiers."""
    parts = _IDENTIFIERS.sub(" ", without_dates(name)).split()
    return "_".join(filter(None, (part.strip("_.-") for part in parts)))


def series_name(paths: Sequence[str], variable: str, product: str = "") -> str:
    """A short name for layers made from these files; `product` is used if their names share only a code like R10m."""
    first, last = stem(paths[0]), stem(paths[-1])
    if len(paths) == 1:
        name = first
    else:
        others = set(re.split(r"[_. -]+", tidy(last)))
        name = "_".join(word for word in dict.fromkeys(re.split(r"[_. -]+", tidy(first))) if word in others)
        name = name or (first.rstrip(digits) if first.rstrip(digits) == last.rstrip(digits) else "")
    if product and re.fullmatch(r"(R?\d+m_?|MSIL\w\w(_B\w\w)?)*", name):
        name = product
    if variable and variable.lower().strip("_") not in name.lower():
        name = f"{name.split('.')[0]}_{variable.strip('_')}"
    return (
        name.strip("_.- ")[:60]
        or os.path.basename(os.path.dirname(os.path.abspath(without_secrets(paths[0]))))
        or "series"
    )


def listed(names: Sequence[str], most: int = 24) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
