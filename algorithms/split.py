"""A series as one file per date."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsProcessingOutputMultipleLayers, QgsProcessingParameterFolderDestination

from ..core.model import work
from ..core.model.errors import InputError
from ..geodata import names
from ..geodata.writing.copying import date_paths, write_dates
from .shared.base import PREPARE, Algorithm, Arguments, tr
from .shared.composite_days import composite_day_items
from .shared.inputs import declare_input, open_input
from .shared.outputs import open_outputs, provenance


class Split(Algorithm):
    key = "split"
    title = "Split into one file per date"
    section = PREPARE
    summary = (
        "Writes a series as one GeoTIFF per date, named after the input and the date. Each file holds that date's "
        "channels in physical units, and together they read back as the same series."
    )
    use_when = "handing a result to tools or people that expect one image per file."
    avoid_when = "passing a series to another RasterMend algorithm, which reads the single file faster."
    keywords = ("split", "export", "bands", "dates", "separate")

    def declare(self) -> None:
        declare_input(self)
        self.add(
            QgsProcessingParameterFolderDestination("OUTPUT_FOLDER", "Output folder"),
            "The folder for the files; it is made if need be. Files of the same names are replaced.",
            advanced=False,
        )
        self.addOutput(QgsProcessingOutputMultipleLayers("FILES", tr("Files")))

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        folder = arguments.destination("OUTPUT_FOLDER") or ""
        if os.path.isfile(folder):
            raise InputError(f"{folder} is a file; give OUTPUT_FOLDER a folder.")
        outputs = open_outputs(arguments)
        # The file names are not known yet, so a dummy name tests whether the folder is writable.
        outputs.reserve(os.path.join(folder, "series_date.tif"), "OUTPUT_FOLDER")
        with work.stage(0.0, 0.4):
            series = open_input(arguments)
        outputs.protect(series.paths)
        paths = date_paths(series, names.tidy(series.name), folder)
        for path in paths:
            work.checkpoint()
            outputs.reserve(path, "OUTPUT_FOLDER")
        others = {name for name in os.listdir(folder) if name.lower().endswith(".tif")} - set(
            map(os.path.basename, paths)
        )
        with work.stage(0.4, 0.98):
            metadata = {**provenance(arguments), **composite_day_items(arguments, series, paths[0])}
            write_dates(series, paths, outputs, "OUTPUT_FOLDER", metadata)
        outputs.commit()
        work.note(f"Wrote {os.path.basename(paths[0])} to {os.path.basename(paths[-1])} in {folder}.")
        if others:
            work.warn(
                f"{folder} also holds other rasters, such as {min(others)}; reading the whole folder would mix them in."
            )
        return {"OUTPUT_FOLDER": folder, "FILES": paths}
