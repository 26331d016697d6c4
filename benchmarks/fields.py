"""The table of 10,000 fields from a repaired Sentinel-2 year."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from rastermend.core.synthetic.world import World

from . import cases
from .timing import Plugin, header, row

_DATES, _FIELDS_A_SIDE = 73, 100


def run(plugin: Plugin, scratch: Path, side: int) -> None:
    timeline = cases.every(5, _DATES)
    images = (seen for seen, _, _ in World(side, side, timeline, outliers=0).images())
    given = cases.write(scratch / "year.tif", images, (1, side, side), timeline)
    repaired = {name: scratch / f"year_{name}.tif" for name in ("OUTPUT", "UNCERTAINTY", "FLAGS")}
    plugin.once("tpswc", INPUT=given, SCREEN=1, **repaired)
    fields = _fields(scratch / "fields.geojson", repaired["OUTPUT"])
    title = f"{_FIELDS_A_SIDE**2:,} fields on {_DATES} x {side} x {side}, with uncertainty and flags."
    header(title, ("Table", "MEMORY", "Seconds, 2 threads", "Peak MB"))
    for name, memory in (("fields.gpkg", 2048), ("fields.csv", 2048), ("fields.gpkg", 256)):
        settings = {"FEATURES": fields, "THREADS": 2, "MEMORY": memory, "OUTPUT": scratch / name}
        timed = plugin.run("extract", INPUT=repaired["OUTPUT"], **settings)
        row(name, memory, timed, timed.peak_mb)


def _fields(path: Path, raster: Path) -> Path:
    """Uneven four-sided fields that cover the whole image."""
    from rastermend.geodata.raster_file import read_header

    if not (file := read_header(str(raster))):
        raise SystemExit(f"{raster} cannot be read.")
    grid, count = file.grid, _FIELDS_A_SIDE
    corners = np.indices((count + 1, count + 1)) + np.random.default_rng(0).uniform(
        -0.3, 0.3, (2, count + 1, count + 1)
    )
    points = np.stack(grid.map_coordinates(*(corners * grid.height / count)), axis=-1)
    rings = [points[[r, r, r + 1, r + 1, r], [c, c + 1, c + 1, c, c]].tolist() for r, c in np.ndindex(count, count)]
    features = [
        {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [ring]}} for ring in rings
    ]
    crs = {"type": "name", "properties": {"name": grid.crs}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path
