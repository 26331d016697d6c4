"""Where a result's input and sidecar outputs lie, as metadata. Paths are relative, so a folder can be moved whole."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..reading.request import IGNORE, SeriesRequest
from ..sources import file_of

# A longer list would swell the header of every output; the inspector then asks for the input.
_MOST_SOURCES = 5000
# Results of this release were made without product definitions, so their inputs are reread without them.
_BEFORE_PRODUCTS = "0.1.0"
_NUMBERS = ("scale", "offset", "nodata", "valid_min", "valid_max")
_TEXTS = ("variable", "dates", "quality_variable", "quality_keep", "first_date", "last_date", "sensor")
_WHOLE_NUMBERS = ("quality_rule", "quality_buffer", "product", "quantity", "time_meaning")


def record(path: str, request: SeriesRequest, sidecars: Mapping[str, str]) -> dict[str, str]:
    """The metadata for the output at `path`; `sidecars` are the run's other rasters, by parameter."""
    folder = os.path.dirname(os.path.abspath(path))
    links = {name: _relative(other, folder) for name, other in sidecars.items() if other != path}
    return {"READING": reading_text(path, request), **({"FELLOWS": json.dumps(links)} if links else {})}


def reading_text(path: str, request: SeriesRequest) -> str:
    """`request` as JSON, for the output at `path`."""
    folder = os.path.dirname(os.path.abspath(path))
    reading: dict[str, Any] = {name: getattr(request, name) for name in _NUMBERS if getattr(request, name) is not None}
    reading.update({name: getattr(request, name) for name in (*_TEXTS, *_WHOLE_NUMBERS) if getattr(request, name)})
    reading.update(product=request.product, harmonise=request.harmonise)
    if os.path.isfile(request.dates):
        reading["dates"] = _relative(request.dates, folder)
    for name in ("sources", "quality"):
        sources = getattr(request, name)
        # An address may hold a password.
        if 0 < len(sources) <= _MOST_SOURCES and not any(map(_remote, sources)):
            reading[name] = [_relative(source, folder) for source in sources]
        elif sources:
            reading.pop("sources", None)
    return json.dumps(reading)


def recorded_sidecars(path: str, metadata: Mapping[str, str]) -> dict[str, str]:
    """The other outputs of the run that wrote `path`, where they still exist."""
    found = {name: _absolute(link, path) for name, link in _parsed(metadata.get("FELLOWS")).items()}
    return {name: other for name, other in found.items() if other and os.path.isfile(other)}


def recorded_request(path: str, metadata: Mapping[str, str], key: str = "READING") -> SeriesRequest:
    """The request that the input of `path` was read with; without sources if none were recorded or any is remote."""
    reading = _parsed(metadata.get(key))
    settings: dict[str, Any] = {name: reading[name] for name in _TEXTS if isinstance(reading.get(name), str)}
    for name in _NUMBERS:
        if isinstance(reading.get(name), (int, float)) and math.isfinite(reading[name]):
            settings[name] = reading[name]
    if metadata.get("VERSION") == _BEFORE_PRODUCTS:
        settings["product"] = IGNORE
    settings.update({name: reading[name] for name in _WHOLE_NUMBERS if isinstance(reading.get(name), int)})
    # A result without this key was made without harmonising sensors.
    request = SeriesRequest([], harmonise=reading.get("harmonise") is True, **settings)
    if os.path.isfile(dates := _absolute(request.dates, path)):
        request = replace(request, dates=dates)
    sources, quality = (
        [_absolute(source, path) for source in reading[name]] if isinstance(reading.get(name), list) else []
        for name in ("sources", "quality")
    )
    return replace(request, sources=sources, quality=tuple(quality)) if sources and all(sources + quality) else request


def _parsed(text: str | None) -> dict[str, Any]:
    try:
        value = json.loads(text or "{}")
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


def _remote(source: str) -> bool:
    return "/vsi" in source or "://" in source.rpartition('"')[0] or ("://" in source and '"' not in source)


def _relative(source: str, folder: str) -> str:
    file = file_of(source)
    path = os.path.abspath(os.path.expanduser(file))
    same_drive = os.path.splitdrive(path)[0].lower() == os.path.splitdrive(folder)[0].lower()
    return source.replace(file, (os.path.relpath(path, folder) if same_drive else path).replace(os.sep, "/"), 1)


def _absolute(source: Any, result: str) -> str:
    """`source` resolved against `result`; empty unless local, as an untrusted file must not make QGIS open a URL."""
    if not isinstance(source, str) or not source or _remote(source):
        return ""
    file = file_of(source)
    path = os.path.normpath(os.path.join(os.path.dirname(os.path.abspath(result)), file))
    return "" if file.startswith(("//", "\\\\")) or path.startswith("/vsi") else source.replace(file, path, 1)
