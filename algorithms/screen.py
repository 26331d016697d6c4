"""The `screen` algorithm."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.model import work
from ..core.model.findings import Heading, Table
from ..core.model.settings import Settings
from ..core.pipeline.screening import PROBABILITY, Screening
from ..geodata.writing.rasters import band_descriptions
from ..geodata.writing.sink import sink_of
from ..reports.page import render
from ..reports.screening import ScreenSummary
from .shared.base import PREPARE, Algorithm, Arguments
from .shared.composite_days import composite_day_items
from .shared.inputs import declare_input, open_input
from .shared.outputs import open_outputs, provenance
from .shared.raster_parameters import raster_sources
from .shared.reconstruction import declare_resources
from .shared.screening import declare_outlier_rule, outlier_rule


class ScreenAlgorithm(Algorithm):
    key = "screen"
    title = "Remove clouds and spikes"
    section = PREPARE
    summary = (
        "Makes missing the clouds, haze, shadows and spikes that a product's own mask let through. Each value is "
        "weighed against its pixel's clear dates and against its surroundings. Nothing is filled."
    )
    use_when = "a cleaner series for other software, or to see what the repair tools would distrust."
    avoid_when = "preparing a repair, as every Reconstruct algorithm runs this screen by itself."
    keywords = ("cloud mask", "haze", "shadow", "outliers", "spikes", "despike", "quality")

    def declare(self) -> None:
        declare_input(self)
        declare_outlier_rule(self)
        declare_resources(self)
        self.add_raster_output(
            "OUTPUT", "Screened series", "The input in physical units, without the distrusted values."
        )
        self.add_raster_output(
            PROBABILITY,
            "Probability",
            "For each observed value, from 0 to 1, the chance that it is cloud, haze, shadow or a spike. "
            "Values above 0.5 are removed.",
            optional=True,
        )
        self.add_report("What was distrusted, by date and in pictures.")
        self.add_number_output("DISTRUSTED", "Observed values set aside by the screen")

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        outputs = open_outputs(arguments, raster_sources(arguments, "INPUT"))
        paths = arguments.destinations()
        seed, threads = arguments.integer("SEED") or 0, arguments.integer("THREADS")
        with work.stage(0, 0.1), work.threaded(threads or work.all_cores()):
            series = open_input(arguments, screened=True)
        outputs.protect(series.paths)
        rule = outlier_rule(arguments, series.timeline)
        memory, held = arguments.integer("MEMORY") or Settings.memory, series.held_bytes / 2**20
        screening = Screening(series, Settings(outliers=rule, seed=seed, threads=threads, memory=memory, held=held))
        metadata, size = provenance(arguments, series), screening.tiling.block
        items = {**metadata, **composite_day_items(arguments, series, paths["OUTPUT"])}
        writers = {"OUTPUT": outputs.series(paths["OUTPUT"], "OUTPUT", series, items, block=size, precompressed=True)}
        if PROBABILITY in paths:
            writers[PROBABILITY] = outputs.raster(
                paths[PROBABILITY],
                PROBABILITY,
                series.grid,
                band_descriptions(series),
                channels=len(series.channels),
                content="scores",
                metadata=metadata,
                block=size,
                precompressed=True,
            )
        distrust = ScreenSummary(series)
        with work.stage(0.1, 0.95):
            screening.run(distrust.add, sink_of(writers))
        count, observed = int(np.sum(distrust.distrusted)), max(int(np.sum(distrust.observed)), 1)
        work.note(f"Set aside {count:,} values, {count / observed:.1%} of those observed.")
        if "REPORT" in paths:
            found = [*distrust.findings(screening.describe(), filled=False), Heading("What was read")]
            page = render(f"{series.name}, screened", [*found, Table("", (), series.summary)], series.units)
            outputs.text(paths["REPORT"], "REPORT", page)
        outputs.commit()
        return {**paths, "DISTRUSTED": count}
