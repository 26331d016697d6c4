"""The page of a repair: about two screens of what most readers want, and the rest folded away."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.model.findings import Finding, Heading, Table
from ..core.pipeline.run import Outcome, Pipeline
from .page import Collapsible, Lead, Part, render
from .reconstruction import RepairSummary
from .screening import ScreenSummary

# The lines of the reader's summary that tell whether the right thing was read.
_MAIN_FACTS = (
    "Product",
    "Sensors",
    "Harmonised",
    "Dates",
    "Time",
    "Grid",
    "Channels",
    "Variable",
    "Computed",
    "Missing",
    "Quality",
)


class Report:
    """`series` is the input as read, with its `name`, `summary` and `observed_share`."""

    def __init__(self, series: Any, pipeline: Pipeline) -> None:
        self._series, self._title = series, pipeline.method.title
        shares = np.interp(pipeline.output.timeline.days, series.timeline.days, series.observed_share)
        self.digest = RepairSummary(pipeline.output, shares, series.name)
        self.distrust = ScreenSummary(pipeline.series, series.name)

    def page(self, outcome: Outcome, ground: Sequence[Finding], settings: Mapping[str, str]) -> str:
        summary, digest = self._series.summary, self.digest
        pictures, distrusted = digest.pictures(), self.distrust.brief(outcome.screening)
        folds = [
            Collapsible("The result by date, and its uncertainty", digest.details(outcome)),
            Collapsible("The screen by date, and how it judged", self.distrust.details(outcome.screening)),
            Collapsible("Stations and other ground data", ground),
            Collapsible("What was fitted", outcome.findings),
            Collapsible("Files and scale", [Table("", (), [line for line in summary if line[0] not in _MAIN_FACTS])]),
            Collapsible("Settings", [Table("", (), list(settings.items()))]),
        ]
        parts: list[Part] = [
            Lead([outcome.verdict, digest.tally(outcome)]),
            Heading("What was read"),
            Table("", (), [line for line in summary if line[0] in _MAIN_FACTS]),
            *([Heading("Before and after"), *pictures] if pictures else []),
            *distrusted,
            Heading("Details"),
            *(fold for fold in folds if fold.findings),
        ]
        return render(f"{self._series.name}, repaired by {self._title}", parts, self._series.units)
