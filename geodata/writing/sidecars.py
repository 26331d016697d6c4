"""Finding the other rasters of the run that wrote a result: its values, flags and uncertainty."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable

from ...core.model.settings import Mode
from ..raster_file import RasterHeader, read_header
from ..sources import file_of
from . import rasters
from .lineage import recorded_sidecars
from .outputs import fallback_suffix, with_name_suffix

#: The roles of a run's rasters, which are the names of their parameters.
OUTPUT, FLAGS, UNCERTAINTY = "OUTPUT", "FLAGS", "UNCERTAINTY"
CONTENTS = {OUTPUT: rasters.VALUES, FLAGS: rasters.FLAGS, UNCERTAINTY: rasters.UNCERTAINTY}


def recorded_path(header: RasterHeader, role: str) -> str:
    """Where the run wrote its raster of that role; empty if it wrote none, or the file is gone."""
    path = recorded_sidecars(header.path, header.metadata).get(role, "")
    if mark := fallback_suffix(header.path):
        # All files of a run get the same suffix when the path of one of them is locked.
        try:
            links = json.dumps({role: with_name_suffix(json.loads(header.metadata["FELLOWS"])[role], mark)})
        except (KeyError, TypeError, ValueError):
            return path
        return recorded_sidecars(header.path, {"FELLOWS": links}).get(role, path)
    return path


def find_sidecar(
    header: RasterHeader,
    role: str,
    elsewhere: Iterable[str] = (),
    read: Callable[[str], RasterHeader | None] = read_header,
) -> RasterHeader | None:
    """The run's raster of that `role`: at its recorded path, or else the only match among `elsewhere`. A file that
    another run has overwritten does not count."""
    if "READING" not in header.metadata or role not in header.metadata.get("FELLOWS", ""):
        return None

    def fitting(path: str) -> RasterHeader | None:
        other = read(path)
        fits = (
            other is not None and _role_of(other) == role and other.lines_up_with(header) and of_one_run(header, other)
        )
        return other if fits else None

    if recorded := fitting(recorded_path(header, role)):
        return recorded
    others = [other for path in set(elsewhere) if (other := fitting(path))]
    return others[0] if len(others) == 1 else None


def of_one_run(header: RasterHeader, other: RasterHeader) -> bool:
    """Whether one run wrote both files: by their run id or, for files without one, by the link back from `other`."""
    if any(other.metadata.get(key) != header.metadata.get(key) for key in ("RUN", "METHOD", "SETTINGS", "NAME")):
        return False
    back = "" if "RUN" in header.metadata else recorded_path(other, _role_of(header))
    return not back or os.path.samefile(back, file_of(header.path))


def _role_of(header: RasterHeader) -> str:
    return next((role for role in (FLAGS, UNCERTAINTY) if header.content == CONTENTS[role]), OUTPUT)


def is_smoothed(header: RasterHeader) -> bool:
    """Whether the run also replaced observed values with the model's estimates."""
    return f'"MODE": "{int(Mode.SMOOTH)} ' in header.metadata.get("SETTINGS", "")
