"""The base of the Reconstruct algorithms: their shared parameters and outputs, and the run itself."""

from __future__ import annotations

import os
import re
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.model import work
from ...core.model.dates.output_dates import DatesWanted, Step
from ...core.model.errors import InputError
from ...core.model.method import Method
from ...core.model.settings import Mode, Scale, Settings
from ...core.pipeline.cluster.connection import PATIENCE_SECONDS
from ...core.pipeline.cluster.runner import Cluster
from ...core.pipeline.run import Outcome, Pipeline
from ...geodata.dates.given import parse_list
from ...geodata.reading.series import FileSeries
from ...geodata.writing import rasters
from ...geodata.writing.outputs import Outputs
from ...geodata.writing.rasters import RasterWriter
from ...geodata.writing.sink import sink_of
from ...geodata.writing.spill import SpillStore
from ...reports.repair import Report
from .base import Algorithm, Arguments
from .composite_days import composite_day_items
from .ground import declare_ground, open_ground
from .inputs import declare_input, joined_text, open_input
from .outputs import open_outputs, provenance
from .raster_parameters import raster_sources
from .screening import declare_outlier_rule, outlier_rule

# What a worker must be able to import to read and write its own windows.
_WORKER_MODULES = (FileSeries.__module__, sink_of.__module__)
# The share of the progress bar that opening the input takes.
_READING_SHARE = 0.04


def declare_resources(algorithm: Algorithm) -> None:
    algorithm.add_number(
        "SEED", "Random seed", "The same seed gives the same result.", 0, minimum=0, maximum=2**31 - 1, integer=True
    )
    algorithm.add_number(
        "THREADS",
        "Threads",
        "Processor cores to use; empty or 0 for all. The result does not depend on it.",
        minimum=0,
        maximum=1024,
        integer=True,
    )
    declare_memory(algorithm)


def declare_memory(algorithm: Algorithm) -> None:
    algorithm.add_number(
        "MEMORY",
        "Working memory (MB)",
        "Memory for the work in MB, beside what QGIS itself takes. More lets more tiles run at once.",
        2048,
        minimum=16,
        integer=True,
    )


def declare_mode_and_dates(algorithm: Algorithm, default: Mode) -> None:
    algorithm.add_choice(
        "MODE",
        "What to repair",
        "Fill gaps and keep every observed value; also replace outliers such as missed clouds; "
        "or smooth, so that every value becomes the model's.",
        ("Fill gaps", "Fill gaps and replace outliers", "Smooth every value"),
        int(default),
        dialog_default=int(default or Mode.REPLACE),
        advanced=False,
    )
    algorithm.add_text(
        "OUTPUT_DATES",
        "Dates of the result",
        "Empty for the input's dates. 'complete' for its own step, with absent dates made. A step such as P1D, "
        "P10D, P1M or PT1H; 'dekads'; a start and a step, 2020-01-01/P10D; a list of dates; or a text file.",
        advanced=False,
    )


class Reconstruction(Algorithm):
    """A subclass declares its method's own parameters and builds the method from them."""

    takes_ground = False
    default_mode = Mode.FILL

    def declare_method(self) -> None:
        """Add the method's own parameters."""

    def declare_layers(self) -> None:
        """Add an optional raster output for each further result; its name is the one in `Method.layers`."""

    def method(self, arguments: Arguments) -> Method:
        raise NotImplementedError

    def results_of(self, method: Method, outcome: Outcome) -> dict[str, Any]:
        """Further outputs, from the fitted method."""
        return {}

    def declare(self) -> None:
        declare_input(self)
        declare_mode_and_dates(self, self.default_mode)
        if self.takes_ground:
            declare_ground(self)
        self.declare_method()
        self._declare_limits()
        declare_resources(self)
        self.add_text(
            "SCHEDULER",
            "Dask scheduler",
            "The address of a Dask scheduler that you trust, such as tcp://cluster:8786, to run the tiles on. "
            "Empty for this computer.",
        )
        self.add_number(
            "SCHEDULER_WAIT",
            "Wait for workers (seconds)",
            "How long the cluster may have no worker, as while an adaptive one starts. Empty for "
            f"{PATIENCE_SECONDS:g}.",
            minimum=1,
        )
        self.add_raster_output("OUTPUT", "Repaired series", "One band per date, in physical units.")
        self.add_raster_output(
            "UNCERTAINTY",
            "Uncertainty",
            "The standard deviation of each value in physical units: the value plus or minus 1.96 times this holds 95% "
            "of what the sensor would have measured. 0 where an observed value was kept.",
            optional=True,
        )
        self.add_raster_output(
            "FLAGS", "Flags", "0 observed, 1 filled, 2 outlier replaced, 3 smoothed, 255 empty.", optional=True
        )
        self.declare_layers()
        self.add_report("One HTML page: what was read, what was fitted, pictures and warnings.")
        self.add_number_output("FILLED", "Values filled")
        self.add_number_output("REPLACED", "Outliers replaced")
        self.add_number_output("UNFILLED", "Values left empty")
        self.add_number_output("UNOBSERVED", "Of those, values in pixels that no date observed")
        self.add_number_output("TOO_LONG", "Of those, values in gaps that were too long")
        self.add_number_output("DISTRUSTED", "Observed values set aside by the screen")

    def _declare_limits(self) -> None:
        self.add_choice(
            "SCREEN",
            "Cloud screen",
            "Values that look like cloud, haze, shadow or spikes inform no fit and no fill. Whether they are also "
            "replaced is up to MODE. Off trusts every observed value.",
            ("On", "Off"),
        )
        declare_outlier_rule(self)
        self.add_choice(
            "TRANSFORM",
            "Scale to fill on",
            "Automatic takes the logarithm or the square root of a skewed quantity, such as rain or chlorophyll, if "
            "that fills hidden values better, and fills a class map with classes. Results stay in physical units.",
            ("Automatic", "None", "Logarithm", "Square root", "Classes"),
        )
        self.add_number(
            "MAX_GAP",
            "Longest gap to fill (days)",
            "Gaps in a pixel's series that last longer than this many days stay empty; one missing 8-day composite "
            "lasts 8. Empty for no limit.",
            minimum=0,
        )
        self.add_switch(
            "FILL_UNOBSERVED",
            "Fill pixels that were never observed",
            "Also fill pixels with no value on any date, such as the sea. A single image is always filled.",
        )

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        outputs = open_outputs(arguments, raster_sources(arguments, "INPUT"))
        paths = arguments.destinations()
        method = self.method(arguments)
        dates = output_dates(arguments, outputs)
        cluster = _cluster(arguments)
        folder = cluster and cluster.shared_folder(paths["OUTPUT"], raster_sources(arguments, "INPUT"), _WORKER_MODULES)
        if folder:
            arguments.cleanup.enter_context(folder)
        threads, read = arguments.integer("THREADS") or work.all_cores(), _READING_SHARE
        with work.stage(0, 0.8 * read), work.threaded(threads):
            series = open_input(arguments, in_place=bool(folder), screened=arguments.choice("SCREEN") == 0)
        outputs.protect(series.paths)
        with work.stage(0.8 * read, read):
            ground = open_ground(arguments, series) if self.takes_ground else None
        outputs.protect(ground.paths if ground else ())

        settings = _settings(arguments, series, "UNCERTAINTY" in paths or "REPORT" in paths, dates)
        held = series.held_bytes + (ground.held_bytes if ground else 0)
        settings = replace(settings, held=held / 2**20)
        pipeline = Pipeline(series, method, settings, ground.covariates if ground else ())
        if series.may_be_totals and not pipeline.output.periods.holds(series.periods):
            work.warn(
                f"Each value of {series.name} is taken for the mean of {series.periods.rule}; if it is the total, as "
                "rain is, set TIME_MEANING=3."
            )
        writers = _writers(arguments, outputs, series, pipeline)
        report = Report(series, pipeline) if "REPORT" in paths else None

        runner = cluster.sharing(folder, series.paths) if cluster and folder and series.in_place else cluster
        sink = sink_of(writers)
        consume, inspect = (report.digest.add, report.distrust.add) if report else (None, None)
        with work.stage(read, 0.95 if report else 0.99), closing(SpillStore()) as store:
            outcome = pipeline.run(consume, runner, store, inspect, sink)
        work.note(tally(outcome))
        if report:
            with work.stage(0.95, 0.99):
                page = report.page(outcome, ground.findings if ground else (), arguments.settings())
            outputs.text(paths["REPORT"], "REPORT", page)
        outputs.commit()
        names = ("FILLED", "REPLACED", "UNFILLED", "UNOBSERVED", "TOO_LONG", "DISTRUSTED")
        counts = {name: getattr(outcome, name.lower()) for name in names}
        return {**paths, **counts, **self.results_of(method, outcome)}


def _writers(arguments: Arguments, outputs: Outputs, series: FileSeries, pipeline: Pipeline) -> dict[str, RasterWriter]:
    contents = {"OUTPUT": rasters.VALUES, "UNCERTAINTY": rasters.UNCERTAINTY, "FLAGS": rasters.FLAGS}
    writers = {}
    for name, path in arguments.destinations().items():
        if name == "REPORT":
            continue
        if name not in contents and name not in pipeline.method.layers:
            raise InputError(f"A class map has no {name}; leave that output out, or set TRANSFORM to none.")
        metadata = provenance(arguments, series, path)
        if name == "OUTPUT" and pipeline.output.periods.holds(series.periods):
            metadata.update(composite_day_items(arguments, series, path))
        content = contents.get(name, rasters.VALUES)
        writers[name] = outputs.series(
            path,
            name,
            pipeline.output,
            metadata,
            name == "OUTPUT",
            content=content,
            block=pipeline.tiling.block,
            precompressed=True,
        )
    return writers


def tally(outcome: Outcome) -> str:
    reasons = ((outcome.unobserved, "in pixels never observed"), (outcome.too_long, "in gaps too long to fill"))
    why = " and ".join(f"{count:,} {reason}" for count, reason in reasons if count)
    text = f"Filled {outcome.filled:,} values, replaced {outcome.replaced:,}, left {outcome.unfilled:,} empty"
    distrusted = f" The screen distrusted {outcome.distrusted:,} observed values." if outcome.distrusted else ""
    return f"{text}{': ' if why else ''}{why}.{distrusted}"


def output_dates(arguments: Arguments, outputs: Outputs) -> DatesWanted | None:
    """OUTPUT_DATES: a keyword or step as text, a list or file of dates as datetime64, and None if it is empty."""
    text = joined_text(arguments, "OUTPUT_DATES")
    if not os.path.isfile(text.strip('"')) and (not re.search(r"\d|\.", text) or Step.parse(text.rpartition("/")[2])):
        return text or None
    listed = parse_list(text, "OUTPUT_DATES")
    outputs.protect([listed.path] if listed.path else [])
    return np.array(listed.times).astype("datetime64[s]")


def _cluster(arguments: Arguments) -> Cluster | None:
    address = arguments.text("SCHEDULER")
    if not address:
        return None
    return arguments.cleanup.enter_context(
        closing(Cluster(address, arguments.number("SCHEDULER_WAIT") or PATIENCE_SECONDS))
    )


def _settings(arguments: Arguments, series: FileSeries, uncertainty: bool, dates: DatesWanted | None) -> Settings:
    return Settings(
        Mode(arguments.choice("MODE")),
        outlier_rule(arguments, series.timeline),
        *series.valid_range,
        max_gap=arguments.number("MAX_GAP"),
        fill_unobserved=arguments.switch("FILL_UNOBSERVED"),
        uncertainty=uncertainty,
        seed=arguments.integer("SEED") or 0,
        threads=arguments.integer("THREADS"),
        memory=arguments.integer("MEMORY") or Settings.memory,
        screen=arguments.choice("SCREEN") == 0 if arguments.given("SCREEN") else None,
        scale=Scale(arguments.choice("TRANSFORM")),
        output_dates=dates,
    )
