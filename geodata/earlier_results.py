"""Recognising RasterMend's own results among the input files that they were saved beside."""

from __future__ import annotations

import json
import os
import re
from collections import Counter
from collections.abc import Sequence

from osgeo import gdal

from .gdal_state import gdal_errors
from .series_format import PREFIX

_FORMATS = (".tif", ".tiff", ".nc", ".img", ".dat", ".bsq", ".envi")
# The outputs of these algorithms are meant as inputs, so they do not count as results.
_PREPARING = ("stack", "split", "simulate", "sample")
# Opening every file would take as long as reading the series, so only those with a rare name pattern are opened.
_FEW_ALIKE, _MOST_OPENED = 8, 60


def earlier_results(paths: Sequence[str]) -> dict[str, dict[str, str]]:
    """The files among `paths` that a repair, an analysis or an evaluation wrote, each with its own metadata."""
    forms = {path: re.sub(r"\d+", "", os.path.basename(path)) for path in paths if path.lower().endswith(_FORMATS)}
    counts = Counter(forms.values())
    rare = sorted((path for path in forms if counts[forms[path]] <= _FEW_ALIKE), key=lambda path: counts[forms[path]])
    found = ((path, _own_items(path)) for path in rare[:_MOST_OPENED] if os.path.isfile(path))
    return {
        path: items
        for path, items in found
        if items.get("CONTENT", "values") != "values" or items.get("METHOD", "stack") not in _PREPARING
    }


def is_made_from(path: str, items: dict[str, str], others: Sequence[str]) -> bool:
    """Whether a result holds no values (such as flags), or has one of `others`, or a folder above it, as its input."""
    try:
        sources = [str(source) for source in json.loads(items.get("READING", "{}")).get("sources", [])]
    except (ValueError, AttributeError, TypeError):
        sources = []
    # A wildcard stands for its folder.
    places = [os.path.join(os.path.dirname(path), re.sub(r"[^/]*[*?].*", "", source)) for source in sources]
    prefixes = tuple(os.path.join(os.path.abspath(place), "") for place in places)
    listed = any(os.path.join(os.path.abspath(other), "").startswith(prefixes) for other in others)
    return listed or items.get("CONTENT") != "values"


def _own_items(path: str) -> dict[str, str]:
    try:
        with gdal_errors(GDAL_MAX_BAND_COUNT="1" if path.lower().endswith(".nc") else "1000000"):
            dataset = gdal.OpenEx(path, gdal.OF_RASTER, allowed_drivers=["GTiff", "netCDF", "HFA", "ENVI"])
            items = dataset.GetMetadata() if dataset else {}
    except RuntimeError:
        return {}
    return {key.partition(PREFIX)[2]: value for key, value in items.items() if isinstance(key, str) and PREFIX in key}
