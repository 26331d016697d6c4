"""Georeferences a synthetic `World` and writes it as the sample data set."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from osgeo import osr

from ...core.model import work
from ...core.model.errors import InputError
from ...core.model.grid import Grid
from ...core.synthetic.world import World
from ..gdal_state import gdal_errors
from ..stations.places import LON_LAT, transform
from .outputs import Outputs

FILES = {"SERIES": "series.tif", "TRUTH": "truth.tif", "ELEVATION": "elevation.tif", "STATIONS": "stations.csv"}
_PARAMETER = "OUTPUT_FOLDER"
_UTM_33N, _CENTRE, _PIXEL = 32633, (500_000, 5_000_000), 1000.0


def write_sample(world: World, folder: str, outputs: Outputs, metadata: Mapping[str, str]) -> dict[str, str]:
    """Draft the four files in `outputs`, and return the paths that they get when it is committed."""
    paths = {name: str(Path(folder, file)) for name, file in FILES.items()}
    for path in paths.values():
        outputs.reserve(path, _PARAMETER)
    height, width = world.shape
    # Noisy Float32 hardly compresses.
    needed = 2 * 4 * height * width * len(world.timeline)
    if 0.7 * needed > shutil.disk_usage(folder).free:
        raise InputError(f"The sample needs about {needed / 1e9:.1f} GB in {folder}; lower WIDTH, HEIGHT or YEARS.")
    grid, terrain = _grid(height, width, 0), _grid(height, width, world.margin)
    writer = outputs.raster(paths["ELEVATION"], _PARAMETER, terrain, ["Elevation"], units="m", metadata=metadata)
    writer.write(world.elevation, terrain.whole)
    series, truth = (
        outputs.raster(paths[name], _PARAMETER, grid, world.timeline.labels, units="K", metadata=metadata)
        for name in ("SERIES", "TRUTH")
    )
    for date, (observed, clear, _) in enumerate(world.images()):
        series.write(observed, grid.whole, date)
        truth.write(clear, grid.whole, date)
        work.advance(0.9 * (date + 1) / len(world.timeline))
    outputs.text(paths["STATIONS"], _PARAMETER, _station_table(world, grid))
    return paths


def _grid(height: int, width: int, margin: int) -> Grid:
    reference = osr.SpatialReference()
    with gdal_errors():
        reference.ImportFromEPSG(_UTM_33N)
    left, top = _CENTRE[0] - (width // 2 + margin) * _PIXEL, _CENTRE[1] + (height // 2 + margin) * _PIXEL
    grid = Grid(height + 2 * margin, width + 2 * margin, (left, _PIXEL, 0.0, top, 0.0, -_PIXEL))
    return replace(grid, crs=reference.ExportToWkt(), unit_km=0.001)


def _station_table(world: World, grid: Grid) -> str:
    places = transform(np.column_stack(grid.map_coordinates(*world.station_places.T)), grid.crs, LON_LAT)
    days, records = world.station_records()
    dates = days.astype("datetime64[D]").astype(str).tolist()
    parts = ["station,lon,lat,elevation,date,air_temperature\n"]
    for number, ((lon, lat), height, values) in enumerate(zip(places, world.station_heights, records.T), 1):
        work.checkpoint()
        start = f"S{number:02},{lon:.5f},{lat:.5f},{height:.0f}"
        lines = (f"{start},{date},{value:.1f}\n" for date, value in zip(dates, values.tolist()))
        parts.append("".join(lines).replace("nan", ""))
    return "".join(parts)
