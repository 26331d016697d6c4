"""The errors of a series against a reference."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from ..core.evaluation.metrics import METRICS, Sums
from ..core.evaluation.scoring import Scoring
from ..core.model import work
from ..core.model.dates.seasons import SEASON_NAMES, Season
from ..core.model.errors import InputError
from ..core.model.findings import Heading, Table
from ..core.model.grid import Window
from ..core.model.matching import Matched
from ..geodata.reading.series import FileSeries, SeriesRequest, open_series
from ..geodata.writing.outputs import Outputs
from ..reports.page import format_number, render
from ..reports.scores import WORDING, ScoreDigest
from .shared.base import EVALUATE, Algorithm, Arguments
from .shared.inputs import declare_input, joined_text, open_input
from .shared.outputs import open_outputs, provenance
from .shared.raster_parameters import raster_list_parameter, raster_sources
from .shared.tables import declare_table, reserve_table, write_table

_MAPS = {"RMSE_MAP": ("rmse",), "BIAS_MAP": ("bias",), "EFFICIENCY_MAP": ("efficiency",), "METRIC_MAPS": METRICS}


class ScoreAgainstReference(Algorithm):
    key = "score"
    title = "Score against a reference"
    section = EVALUATE
    summary = (
        "Measures how far a series lies from a reference: overall, for each date and channel, and for each pixel. "
        "Images are matched by date and channel, and a reference on another grid is resampled to the input's."
    )
    use_when = "scoring a repair of simulated gaps against the original, or one product against another."
    avoid_when = "scoring a repair against its own input: the gaps have no reference there, so use 'simulate' first."
    citation = "The coefficient of efficiency is Nash and Sutcliffe's, taken against seasonal means."
    keywords = ("score", "accuracy", "validation", "error", "rmse", "mae", "bias", "efficiency", "spectral angle")

    def declare(self) -> None:
        declare_input(self)
        self.add(
            raster_list_parameter("REFERENCE", "Reference rasters"),
            "The true values, in any form that the input may have. The input's scale, nodata and quality settings do "
            "not apply to it.",
            advanced=False,
        )
        self.add(
            raster_list_parameter("MASK", "Score only inside this mask", optional=True),
            "A series, such as the mask of 'simulate' or the flags of a repair, or one undated image for all dates. "
            "Cells count where it is neither 0 nor nodata. Empty to score every cell.",
            advanced=False,
        )
        self.add(
            raster_list_parameter("UNCERTAINTY", "Uncertainty of the input", optional=True),
            "Standard deviations in physical units, as a repair writes them. Empty to leave coverage out.",
            advanced=False,
        )
        self._declare_details()
        declare_table(self, "TABLE", "Scores by date and channel", "One row for each date and channel.")
        for name, label in (("RMSE_MAP", "RMSE"), ("BIAS_MAP", "Bias"), ("EFFICIENCY_MAP", "Efficiency")):
            help = f"{WORDING[_MAPS[name][0]][2]} Over all dates, with one band for each channel."
            self.add_raster_output(name, f"{label} by pixel", help, optional=True)
        self.add_raster_output(
            "METRIC_MAPS", "Every score by pixel", "One named band for each metric and channel.", optional=True
        )
        self.add_report("One HTML page: the scores in words, by date, season and channel, and as maps.")
        for metric in METRICS:
            self.add_number_output(metric.upper(), WORDING[metric][0])

    def _declare_details(self) -> None:
        self.add_number(
            "TOLERANCE",
            "Tolerance of a match",
            "In physical units: a value this near to the reference is a match. 0 for equal values.",
            0,
            minimum=0,
        )
        self.add_choice(
            "SEASON",
            "Season for the efficiency",
            "The efficiency compares the input with each pixel's mean over this part of the year. Automatic takes "
            "months, split by the hour for hourly series, or longer seasons if those have under two dates each.",
            SEASON_NAMES,
        )
        same = "As for the input; empty for the reference's own."
        self.add_text("REFERENCE_VARIABLE", "Variable of the reference", f"A name, or several. {same}")
        self.add_text("REFERENCE_DATES", "Dates of the reference", f"A list, a start and a step, or a pattern. {same}")
        self.add_number("REFERENCE_SCALE", "Scale of the reference", f"Physical units per stored unit. {same}")
        self.parameterDefinition("REFERENCE_SCALE").setMetadata(self.parameterDefinition("SCALE").metadata())
        self.add_number("REFERENCE_OFFSET", "Offset of the reference", f"In physical units. {same}")
        self.add_number("REFERENCE_NODATA", "Nodata value of the reference", f"A stored value. {same}")

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        outputs = open_outputs(arguments)
        paths = arguments.destinations()
        if table := reserve_table(arguments, outputs, "TABLE"):
            paths["TABLE"] = table
        with work.stage(0, 0.15):
            series = open_input(arguments)
        outputs.protect(series.paths)
        with work.stage(0.15, 0.3):
            source = _open(arguments, outputs, series, _reference_request(arguments))
        reference = Matched(source, series, source.name, "REFERENCE")
        with work.stage(0.3, 0.37):
            mask = _open_matched(arguments, outputs, series, "MASK")
        with work.stage(0.37, 0.45):
            uncertainty = _open_matched(arguments, outputs, series, "UNCERTAINTY")

        scoring = Scoring(
            series,
            reference,
            mask,
            uncertainty,
            tolerance=arguments.number("TOLERANCE") or 0.0,
            season=Season(arguments.choice("SEASON")),
            dates=reference.dates >= 0,
        )
        digest = ScoreDigest(scoring) if "REPORT" in paths else None
        with work.stage(0.45, 0.9):
            overall = _run(arguments, outputs, scoring, digest)
        _log(scoring, overall)
        write_table(arguments, outputs, "TABLE", ("date", "channel", *METRICS), _rows(scoring, reference))
        if digest:
            findings = [
                *digest.findings(overall),
                Heading("What was read"),
                Table("Input", (), series.summary),
                Table("Reference", (), source.summary),
                Heading("Settings"),
                Table("", (), list(arguments.settings().items())),
            ]
            with work.stage(0.92, 0.99):
                page = render(f"{series.name}, scored against {source.name}", findings, series.units or source.units)
            outputs.text(paths["REPORT"], "REPORT", page)
        outputs.commit()
        # JSON has no NaN, so what is undefined is null.
        return {**paths, **{name.upper(): value if math.isfinite(value) else None for name, value in overall.items()}}


def _reference_request(arguments: Arguments) -> SeriesRequest:
    if arguments.number("REFERENCE_SCALE") == 0:
        raise InputError("REFERENCE_SCALE is 0, which would erase the values; leave it empty to use the file's own.")
    return SeriesRequest(
        raster_sources(arguments, "REFERENCE"),
        variable=joined_text(arguments, "REFERENCE_VARIABLE"),
        dates=joined_text(arguments, "REFERENCE_DATES"),
        scale=arguments.number("REFERENCE_SCALE"),
        offset=arguments.number("REFERENCE_OFFSET"),
        nodata=arguments.number("REFERENCE_NODATA"),
        product=arguments.choice("PRODUCT"),
        parameter="REFERENCE",
    )


def _open(arguments: Arguments, outputs: Outputs, series: FileSeries, request: SeriesRequest) -> FileSeries:
    # The reader's warnings are meant for measurements: a standard deviation is 0 wherever an observation was kept.
    with work.quietly() if request.parameter == "UNCERTAINTY" else nullcontext():
        source = arguments.cleanup.enter_context(open_series(request, onto=series.grid))
    outputs.protect(source.paths)
    if "Resampled" in dict(source.summary):
        work.warn(f"{source.name} in {request.parameter} is resampled to the grid of INPUT, which affects the scores.")
    return source


def _open_matched(arguments: Arguments, outputs: Outputs, series: FileSeries, name: str) -> Matched | None:
    if not (sources := raster_sources(arguments, name)):
        return None
    request = SeriesRequest(sources, parameter=name, categorical=name == "MASK", allow_empty=True)
    source = _open(arguments, outputs, series, request)
    return Matched(source, series, source.name, name, spread=name == "MASK")


def _run(arguments: Arguments, outputs: Outputs, scoring: Scoring, digest: ScoreDigest | None) -> dict[str, float]:
    """Score, and write the maps that were asked for."""
    series = scoring.series
    writers = {
        metrics: outputs.raster(
            path,
            name,
            series.grid,
            [f"{metric} {channel}".strip() for metric in metrics for channel in series.channels],
            units=series.units if name in ("RMSE_MAP", "BIAS_MAP") else "",
            metadata={**provenance(arguments), "CONTENT": "scores"},
            block=scoring.chunks.block,
        )
        for name, metrics in _MAPS.items()
        if (path := arguments.destination(name))
    }

    def consume(window: Window, by_pixel: Sums) -> None:
        found = by_pixel.metrics() if writers else {}
        for metrics, writer in writers.items():
            writer.write(np.stack([found[metric] for metric in metrics]), window)
        if digest:
            digest.add(window, by_pixel)

    return scoring.run(consume if writers or digest else None)


def _rows(scoring: Scoring, reference: Matched) -> Iterator[tuple[Any, ...]]:
    labels, channels, metrics = reference.timeline.labels, reference.channels, scoring.by_date.metrics()
    for date in np.flatnonzero(reference.dates >= 0):
        work.checkpoint()
        for channel in np.flatnonzero(reference.picks >= 0):
            yield labels[date], channels[channel], *(metrics[name][date, channel] for name in METRICS)


def _log(scoring: Scoring, overall: Mapping[str, float]) -> None:
    for name, value in overall.items():
        if math.isfinite(value):
            label, unit, _ = WORDING[name]
            unit = "" if name == "coverage" else unit.format(units=scoring.series.units)
            work.note(f"{label}: {format_number(value)} {unit}".strip())
    if math.isfinite(overall["efficiency"]):
        work.note(f"Season for the efficiency: {SEASON_NAMES[scoring.season].lower()}")
    if overall["missing"]:
        work.warn(f"INPUT is empty in {overall['missing']:,} cells that have a reference; they are in no score.")
    if not overall["count"]:
        inside = " inside MASK" if scoring.mask else ""
        work.warn(f"No cell{inside} has a value in both INPUT and REFERENCE, so the scores are empty.")
        return
    sums = scoring.by_date.pooled((0, 1))
    if sums["unclaimed_errors"]:
        work.warn(
            f"{int(sums['unclaimed_errors']):,} values differ from the reference where UNCERTAINTY is 0 or empty, "
            "as for observations that were kept; the coverage leaves them out."
        )
    if not scoring.mask and overall["count"] > overall["matches"] > 0.3 * overall["count"] and not scoring.tolerance:
        work.warn(
            f"{overall['matches'] / overall['count']:.0%} of the values equal the reference. If they were simply kept, "
            "they flatter the scores; give MASK to score only what was repaired."
        )
    _check_units(scoring)


def _check_units(scoring: Scoring) -> None:
    advice = "set SCALE and OFFSET, or REFERENCE_SCALE and REFERENCE_OFFSET"
    units = [series.units for series in (scoring.series, scoring.reference)]
    theirs, ours = np.abs(scoring.sample).mean(axis=0)
    if all(units) and len({unit.lower().replace("kelvin", "k") for unit in units}) > 1:
        work.warn(f"INPUT is in {units[0]} and REFERENCE in {units[1]}; if those differ, {advice}.")
    elif max(ours, theirs) > 5 * min(ours, theirs):
        work.warn(
            f"The values of INPUT are about {format_number(ours)} in size and those of REFERENCE "
            f"{format_number(theirs)}; if their units differ, {advice}."
        )
