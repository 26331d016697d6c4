"""Any input as one clean, dated series."""

from __future__ import annotations

from typing import Any

from ..core.model import work
from ..geodata.writing.copying import write_stack
from .shared.base import PREPARE, Algorithm, Arguments
from .shared.composite_days import composite_day_items
from .shared.inputs import declare_input, open_input
from .shared.outputs import open_outputs, provenance
from .shared.raster_parameters import raster_sources


class Stack(Algorithm):
    key = "stack"
    title = "Stack into one series"
    section = PREPARE
    summary = (
        "Reads a download as it is and writes it as one dated series. Dates are put in order, scale and nodata are "
        "applied, bad pixels are removed and tiles are joined on one grid. Nothing is filled."
    )
    use_when = "checking how your files are understood, or reading a large download once for several later runs."
    avoid_when = "preparing a single run, as every other algorithm reads the same inputs by itself."
    keywords = ("stack", "merge", "mosaic", "cloud mask", "netcdf", "hdf", "grib", "modis", "landsat", "sentinel")

    def declare(self) -> None:
        declare_input(self)
        self.add_raster_output(
            "OUTPUT", "Series", "One band per date and channel, in physical units, NaN where missing."
        )

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        outputs = open_outputs(arguments, raster_sources(arguments, "INPUT"))
        with work.stage(0.0, 0.5):
            series = open_input(arguments)
        outputs.protect(series.paths)
        path = arguments.destination("OUTPUT") or ""
        with work.stage(0.5, 0.98):
            metadata = {**provenance(arguments, series), **composite_day_items(arguments, series, path)}
            write_stack(series, outputs.series(path, "OUTPUT", series, metadata))
        outputs.commit()
        return {"OUTPUT": path}
