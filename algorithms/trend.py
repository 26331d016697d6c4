"""The Theil-Sen slope of each pixel over the years, with the Mann-Kendall test of its significance."""

from __future__ import annotations

from contextlib import closing
from typing import Any

import numpy as np

from ..core.analysis.autocorrelation import Correction
from ..core.analysis.false_discovery import FalseDiscoveryRate
from ..core.analysis.run import Estimates
from ..core.analysis.trends import LABELS, Trend
from ..core.model import work
from ..core.model.description import Harmonisation
from ..core.model.grid import Window
from ..geodata.reading.series import FileSeries
from ..geodata.writing.spill import SpillStore
from .shared.analysis import AnalysisAlgorithm, AnalysisRun
from .shared.base import Arguments


class TrendAlgorithm(AnalysisAlgorithm):
    key = "trend"
    content = "trend"
    propagates_errors = False
    title = "Trend over the years"
    summary = (
        "Maps how much each pixel changes in a year, and whether that is more than chance. It is the Theil-Sen slope "
        "with the Mann-Kendall test; in a series finer than a year, each season is compared with itself. Only observed "
        "values count, never filled ones."
    )
    use_when = (
        "greening, browning and warming, in series of at least three years and best ten or more; and earlier "
        "springs, from a map of seasons with VARIABLE set to start."
    )
    avoid_when = "sudden changes such as felling, or series from sensors that do not agree: a jump looks like a trend."
    citation = (
        "Sen (1968), Journal of the American Statistical Association 63, 1379-1389; Hirsch, Slack and Smith (1982), "
        "Water Resources Research 18, 107-121; the log names the correction for autocorrelation."
    )
    keywords = ("trend", "slope", "mann-kendall", "theil-sen", "seasonal kendall", "greening", "change", "significance")

    def declare_analysis(self) -> None:
        self.add_switch(
            "AUTOCORRELATION",
            "Allow for autocorrelation",
            "A high value tends to follow a high one, which makes chance trends more common. Off gives the classic "
            "test, whose p is then too low. The slope is the same.",
            True,
            advanced=False,
        )
        self.add_choice(
            "CORRECTION",
            "Correction for autocorrelation",
            "Automatic is Hirsch and Slack for ten or more years of a series finer than a year, and else Yue and Wang. "
            "Hamed and Rao is for comparison with other studies: it finds too many trends.",
            ("Automatic", "Yue and Wang (2004)", "Hirsch and Slack (1984)", "Hamed and Rao (1998)"),
        )

    def declare_outputs(self) -> None:
        self.add_raster_output(
            "OUTPUT",
            "Trend",
            "The bands slope, in physical units a year; low and high, its 95% interval; p, the chance of such a trend "
            "where there is none; and Kendall's tau-a, from -1 for always falling to 1 for always rising.",
        )
        self.add_raster_output(
            "UNCERTAINTY",
            "Uncertainty",
            "The standard deviation of the slope: the width of its 95% interval over 3.92.",
            optional=True,
        )
        self.add_raster_output(
            "FDR",
            "False discovery rate",
            "The band q: p adjusted for the number of pixels tested (Benjamini and Hochberg 1995). Of the pixels "
            "with q under 0.05, at most 5% are expected to have no real trend.",
            optional=True,
        )
        self.add_number_output("PIXELS", "Pixels with a slope")

    def analysis(self, arguments: Arguments, series: FileSeries) -> Trend:
        correction = Correction(arguments.choice("CORRECTION")) if arguments.switch("AUTOCORRELATION") else None
        trend = Trend(series.timeline, correction, series.periods.middles(series.timeline))
        _warn_of_sensors(series)
        if trend.long_enough:
            work.note(f"The trend compares {trend.seasons}, by the {trend.test}.")
        else:
            work.warn(
                f"{series.name} is too short for a trend, which needs the same time of year in at least three years, "
                "or four yearly values; the result is empty. Give INPUT a longer series."
            )
        return trend

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        job = AnalysisRun(self, arguments)
        job.open(needs_observations=True)
        name, repaired = job.series.name, job.repaired
        if job.holds_filled and not repaired.distinguishes_filled:
            work.warn(
                f"Nothing tells the filled values of {name} from observed ones, so all count and p may be too low; "
                "make it with its FLAGS output, or give that file in INPUT_FLAGS."
            )
        elif repaired.smoothed and repaired.original is None:
            work.warn(f"{name} was smoothed and its own input is not at hand, so p may be too low; repair with MODE 1.")
        count = _write_with_fdr(job) if "FDR" in job.paths else job.write()
        if not count and isinstance(job.analysis, Trend) and job.analysis.long_enough:
            work.warn(
                f"No pixel of {name} has observed values in enough of its years, and filled ones do not count; "
                "if its dates were made with OUTPUT_DATES, give INPUT a repair on the dates that were observed."
            )
        return job.finish(count)


def _write_with_fdr(job: AnalysisRun) -> int:
    """Write the trend, then the Benjamini-Hochberg q in a second pass, as each q depends on every pixel's p."""
    rates, windows = [FalseDiscoveryRate() for _ in job.series.channels], []
    with closing(SpillStore()) as store:

        def keep(window: Window, estimates: Estimates) -> None:
            store[str(window)] = p = estimates.values[LABELS.index("p")].reshape(len(rates), -1).copy()
            windows.append(window)
            for rate, own in zip(rates, p):
                rate.add(own)

        count = job.write(keep)
        writer = job.writer("FDR", ["q"])
        for window in windows:
            work.checkpoint()
            writer.write(np.array([rate.adjusted(p) for rate, p in zip(rates, store[str(window)])]), window)
    return count


def _warn_of_sensors(series: FileSeries) -> None:
    left = {
        Harmonisation.PUBLISHED: "were brought together by published coefficients alone, as too few dates lie close",
        Harmonisation.NONE: "were not brought onto one level",
    }
    if (way := series.description.harmonisation) in left and way:
        work.warn(
            f"{series.name} joins the sensors {' and '.join(series.description.sensors)}, which {left[way]}, so a step "
            "between them can pass for a trend; give INPUT years in which both were flying, or those of one sensor."
        )
