"""A description of a series: its gaps, its values, and how alike its pixels and dates are."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.evaluation.survey import Survey
from ..core.model import work
from ..core.model.errors import InputError
from ..core.model.findings import Heading, Table
from ..core.model.grid import Window
from ..geodata.reading.series import FileSeries
from ..reports.exploration import exploration_findings
from ..reports.page import render
from .shared.base import EVALUATE, Algorithm, Arguments
from .shared.inputs import declare_input, open_input
from .shared.outputs import open_outputs, provenance


class Explore(Algorithm):
    key = "explore"
    title = "Explore a series"
    section = EVALUATE
    summary = (
        "Describes a series in one report: where and when it has gaps, how its values are spread, and how alike its "
        "pixels and dates are. It changes nothing."
    )
    use_when = "a first look at new data: to check dates, scale and quality rules, and to choose MAX_GAP."
    avoid_when = "judging a repair, which 'score' and 'compare' do."
    keywords = ("explore", "statistics", "gaps", "cloud cover", "histogram", "variogram", "autocorrelation", "spectrum")

    def declare(self) -> None:
        declare_input(self)
        self.add_text(
            "CHANNEL",
            "Channel to picture",
            "For scenes with several bands: the name, or the number counted from 1, of the one that the pictures show. "
            "Empty for the middle one.",
        )
        self.add_report(
            "One HTML page: gaps, histograms, box plots, variograms, correlations and the singular spectrum.",
            optional=False,
        )
        self.add_raster_output(
            "OBSERVED_MAP",
            "Share observed",
            "The share of the dates, from 0 to 1, on which each pixel has a value; one band for each channel.",
            optional=True,
        )
        self.add_raster_output(
            "GAP_MAP",
            "Longest gap",
            "Each pixel's longest gap in days, as MAX_GAP counts them, or in steps if there are no dates; one band for "
            "each channel. Pixels that were never observed are empty.",
            optional=True,
        )
        self.add_number_output("MISSING_SHARE", "Share missing, never-observed pixels aside")
        self.add_number_output("LONGEST_GAP", "Longest gap (days)")
        self.add_number_output("UNOBSERVED", "Pixels never observed")

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        outputs = open_outputs(arguments)
        paths = arguments.destinations()
        with work.stage(0, 0.3):
            series = open_input(arguments)
        outputs.protect(series.paths)
        survey = Survey(series, _channel(arguments.text("CHANNEL"), series))
        writers = {
            name: outputs.raster(
                paths[name],
                name,
                series.grid,
                [f"{content} {channel}".strip() for channel in series.channels],
                units=units,
                metadata={**provenance(arguments), "CONTENT": "statistics"},
                block=survey.chunks.block,
            )
            for name, content, units in (
                ("OBSERVED_MAP", "share observed", ""),
                ("GAP_MAP", "longest gap", "days" if series.timeline.dated else "steps"),
            )
            if name in paths
        }

        def consume(window: Window, share: np.ndarray, longest: np.ndarray) -> None:
            for name, writer in writers.items():
                writer.write(share if name == "OBSERVED_MAP" else longest, window)

        with work.stage(0.3, 0.55):
            survey.run(consume)
        if "REPORT" in paths:
            with work.stage(0.55, 0.75):
                findings = [*exploration_findings(survey), Heading("What was read"), Table("", (), series.summary)]
            with work.stage(0.75, 0.99):
                page = render(f"{series.name}, explored", findings, series.units)
            outputs.text(paths["REPORT"], "REPORT", page)
        outputs.commit()
        return {
            **paths,
            "MISSING_SHARE": survey.missing_share,
            "LONGEST_GAP": survey.longest_gap,
            "UNOBSERVED": survey.area - int(survey.seen.max()),
        }


def _channel(text: str, series: FileSeries) -> int:
    names = [name.casefold() for name in series.channels]
    if not text:
        return len(names) // 2
    if text.casefold() in names:
        return names.index(text.casefold())
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    choice = f"choose from {', '.join(series.channels[:24])}" if len(names) > 1 else "leave it empty"
    raise InputError(f"{series.name} has no channel '{text}'; for CHANNEL, {choice}.")
