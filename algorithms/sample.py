"""The `sample` algorithm."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterFolderDestination,
)

from ..core.model import work
from ..core.model.errors import InputError
from ..core.synthetic.world import World, composite_dates
from ..geodata.writing.sample import write_sample
from .shared.base import PREPARE, Algorithm, Arguments, tr
from .shared.outputs import open_outputs, provenance


class MakeSample(Algorithm):
    key = "sample"
    title = "Make sample data"
    section = PREPARE
    summary = (
        "Writes a made-up series to try the plugin on, with no download. It is land surface temperature over "
        "mountains, with seasons, weather, cloud gaps and outliers (series.tif), the same without gaps and outliers "
        "(truth.tif), the terrain (elevation.tif) and daily air temperature at weather stations (stations.csv)."
    )
    use_when = "learning the tools, and checking a model or script against a known truth."
    avoid_when = "choosing a method for your own data, which behave differently: compare the methods on those."
    keywords = ("demo", "example", "synthetic", "test data", "tutorial")

    def declare(self) -> None:
        for name, default in (("WIDTH", 120), ("HEIGHT", 100)):
            help = f"The {name.lower()} of the images, in pixels of 1 km."
            self.add_number(
                name, f"{name.title()} (pixels)", help, default, minimum=8, maximum=4000, integer=True, advanced=False
            )
        self.add_number(
            "YEARS",
            "Years",
            "The length of the series in years, from 2020.",
            3,
            minimum=1,
            maximum=40,
            integer=True,
            advanced=False,
        )
        self.add_number(
            "STEP",
            "Step (days)",
            "Days from one image to the next, starting afresh each 1 January.",
            8,
            minimum=1,
            maximum=32,
            integer=True,
        )
        self.add_number(
            "GAPS", "Cloud cover (%)", "The mean percentage of pixels under cloud.", 30, minimum=0, maximum=90
        )
        self.add_number(
            "OUTLIERS",
            "Outliers (%)",
            "The percentage of clear pixels that are wrong, alone or in patches.",
            2,
            minimum=0,
            maximum=40,
        )
        self.add_number(
            "HAZE",
            "Haze and shadow around clouds (pixels)",
            "How many pixels the soft edges and shadows of clouds reach beyond the gaps, as when a mask misses them.",
            0,
            minimum=0,
            maximum=50,
        )
        self.parameterDefinition("HAZE").setGuiDefaultValueOverride(4)
        self.add_number(
            "STATION_COUNT", "Stations", "The number of weather stations.", 30, minimum=1, maximum=1000, integer=True
        )
        self.add_number("SEED", "Random seed", "The same whole number gives the same data.", 0, minimum=0, integer=True)
        self.add_switch("LOAD", "Add to the project", "Load the four files when the run ends.", True, advanced=False)
        self.add(
            QgsProcessingParameterFolderDestination("OUTPUT_FOLDER", "Output folder"),
            "Gets series.tif, truth.tif, elevation.tif and stations.csv; files of those names are replaced.",
            advanced=False,
        )
        for name, label in (("SERIES", "Series with gaps"), ("TRUTH", "Truth"), ("ELEVATION", "Elevation")):
            self.addOutput(QgsProcessingOutputRasterLayer(name, tr(label)))
        self.addOutput(QgsProcessingOutputVectorLayer("STATIONS", tr("Weather stations")))

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        def setting(name: str) -> float:
            value = arguments.number(name)
            return self.parameterDefinition(name).defaultValue() if value is None else value

        folder = arguments.destination("OUTPUT_FOLDER")
        if not folder:
            raise InputError("OUTPUT_FOLDER must be given.")
        outputs = open_outputs(arguments)
        height, width, years, step, seed, stations = (
            round(setting(name)) for name in ("HEIGHT", "WIDTH", "YEARS", "STEP", "SEED", "STATION_COUNT")
        )
        timeline = composite_dates(years, step)
        world = World(
            height, width, timeline, seed, setting("GAPS") / 100, setting("OUTLIERS") / 100, stations, setting("HAZE")
        )
        paths = write_sample(world, folder, outputs, provenance(arguments))
        outputs.commit()
        work.note(f"Wrote {len(timeline)} images of {width} x {height} pixels and {stations} stations to {folder}.")
        if arguments.switch("LOAD") and (project := arguments.context.project()):
            for name, path in paths.items():
                details = QgsProcessingContext.LayerDetails(f"Sample {name.lower()}", project, name)
                arguments.context.addLayerToLoadOnCompletion(path, details)
        return {"OUTPUT_FOLDER": folder, **paths}
