"""Recognising the folders that `download` makes, and saved STAC searches, among the inputs."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import Any

from ..core.model import work
from ..core.model.errors import InputError
from . import names

#: The file that records a download, and the metadata item on each of its rasters.
RECORD, MARK = "download.json", "STAC_SCENE"
_PEEK_BYTES = 2**18


def is_downloaded(items: Mapping[str, str]) -> bool:
    """Whether `download` wrote a raster, judged by its metadata `items` with lower-case keys."""
    return MARK.lower() in items


def read_record(folder: str) -> dict[str, Any] | None:
    try:
        with open(os.path.join(folder, RECORD), "rb") as file:
            record = json.load(file)
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and "area_key" in record else None


def warn_of_failed_scenes(folder: str) -> None:
    """Warn of scenes that failed to download, so that their absence is not mistaken for cloud."""
    failed = (read_record(folder) or {}).get("failed")
    if failed and isinstance(failed, dict):
        work.warn(
            f"{folder} lacks scenes that could not be downloaded ({names.listed(list(failed), 3)}); run 'download' "
            "again with the same OUTPUT_FOLDER to get them."
        )


def refuse_saved_search(path: str, parameter: str) -> None:
    """Raise InputError for a saved STAC search, which GDAL would open as a single mosaic of its newest scenes."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return
    with open(path, "rb") as file:
        start = file.read(_PEEK_BYTES).lstrip(b"\xef\xbb\xbf \t\r\n")
    if start.startswith(b"{") and (b'"stac_version"' in start or b'"assets"' in start):
        raise InputError(
            f"{path} is a saved STAC search and holds no pixels; give it to the algorithm 'download' as CATALOG, and "
            f"that folder to {parameter}."
        )
