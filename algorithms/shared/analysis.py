"""The base of the Analyse algorithms: a repaired series in, rasters with their uncertainty out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qgis.core import QgsRasterLayer

from ...core.analysis.fill_errors import ErrorCorrelation
from ...core.analysis.repaired import Repaired
from ...core.analysis.run import Analysis, Estimates, analyse, plan_windows
from ...core.model import work
from ...core.model.description import Quantity
from ...core.model.errors import InputError
from ...core.model.grid import Window
from ...core.model.settings import Flag, Settings
from ...geodata.reading.series import FileSeries, SeriesRequest
from ...geodata.series_format import sensor_items, time_items, value_items
from ...geodata.writing import lineage, rasters
from ...geodata.writing.outputs import Outputs
from .base import ANALYSE, Algorithm, Arguments
from .composite_days import open_composite_days
from .inputs import declare_input, open_input, reading
from .outputs import open_outputs, provenance
from .raster_parameters import raster_sources
from .reconstruction import declare_resources
from .repairs import Repair, declare_sidecars

Consumer = Callable[[Window, Estimates], None]


class RepairedInput(Algorithm):
    """Reads a series with its repair's uncertainty and flags. A subclass declares its own parameters and outputs."""

    section = ANALYSE
    #: The sources of the project's raster layers, which are searched for the uncertainty and flags.
    loaded: tuple[str, ...] = ()

    def declare_analysis(self) -> None:
        raise NotImplementedError

    def declare_outputs(self) -> None:
        raise NotImplementedError

    def declare(self) -> None:
        declare_input(self)
        # The repair has chosen the variable and the area, as a rule.
        self.make_advanced("VARIABLE", "AREA")
        self.declare_analysis()
        declare_sidecars(self)
        declare_resources(self)
        # No result here depends on chance.
        self.removeParameter("SEED")
        self.declare_outputs()

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        """Record the raster layers' sources: the project may be read only here, on the main thread."""
        layers = context.project().mapLayers().values() if context.project() else ()
        self.loaded = tuple(layer.source() for layer in layers if isinstance(layer, QgsRasterLayer))
        return True


class AnalysisAlgorithm(RepairedInput):
    """A subclass builds its `Analysis` from its parameters."""

    #: What OUTPUT holds, for its metadata. Anything but `values` has bands that are named maps and not dates.
    content = rasters.VALUES
    #: Whether UNCERTAINTY is propagated from the standard deviations of the filled values.
    propagates_errors = True

    def analysis(self, arguments: Arguments, series: FileSeries) -> Analysis:
        raise NotImplementedError


class AnalysisRun:
    """One run of an analysis, in the steps `open`, `write` and `finish`; an algorithm may add work between them."""

    series: FileSeries
    analysis: Analysis
    repaired: Repaired
    errors: ErrorCorrelation | None

    def __init__(self, algorithm: AnalysisAlgorithm, arguments: Arguments) -> None:
        self._algorithm, self._arguments = algorithm, arguments
        self.outputs: Outputs = open_outputs(arguments, raster_sources(arguments, "INPUT"))
        self.paths = arguments.destinations()
        for name, path in self.paths.items() if algorithm.content != rasters.VALUES else ():
            if rasters.driver_for(path, name) == "netCDF":
                raise InputError(f"NetCDF would lose the names of the bands in {path}; give {name} the extension .tif.")

    def open(self, wants_sd: bool = False, needs_observations: bool = False) -> None:
        """Open INPUT and its sidecars. `wants_sd` propagates errors even if UNCERTAINTY is not written."""
        algorithm, arguments = self._algorithm, self._arguments
        with work.stage(0, 0.15):
            series = self.series = open_input(arguments)
        self.outputs.protect(series.paths)
        if not series.timeline.dated:
            raise InputError(f"{series.name} has no dates, which '{algorithm.key}' needs; give them in DATES.")
        if len(series.timeline) < 2:
            raise InputError(f"{series.name} is a single image, and '{algorithm.key}' needs a series; check INPUT.")
        if series.quantity == Quantity.CLASSES:
            raise InputError(f"{series.name} holds classes, which cannot be averaged or ranked; check VARIABLE.")
        self.analysis = algorithm.analysis(arguments, series)
        self._wants_sd = algorithm.propagates_errors and (wants_sd or "UNCERTAINTY" in self.paths)
        repair = Repair(arguments, self.outputs, series, algorithm.loaded)
        with work.stage(0.15, 0.25):
            self.repaired = repair.open(self._wants_sd, needs_observations)
        with work.stage(0.25, 0.3):
            if self.analysis.uses_acquisition_days and (days := open_composite_days(arguments, series)):
                self.repaired = replace(self.repaired, composite_days=days)
        self.holds_filled = repair.recorded or self.repaired.distinguishes_filled

    def refuse_flags_output(self) -> None:
        """Raise if FLAGS is asked for. Call it when filled values cannot be told from observed ones."""
        if "FLAGS" in self.paths:
            raise InputError(
                f"Nothing tells the filled values of {self.series.name} from observed ones; give the repair's flags in "
                "INPUT_FLAGS, or leave FLAGS out."
            )

    def write(self, consume: Consumer | None = None) -> int:
        """Write the rasters, uncommitted until `finish`, and return the number of pixels with a result."""
        arguments, series = self._arguments, self.series
        plan = plan_windows(self.repaired, self.analysis, arguments.integer("MEMORY") or Settings.memory)
        self._block = plan.block
        writers = {name: self.writer(name) for name in ("OUTPUT", "UNCERTAINTY", "FLAGS") if name in self.paths}
        count = 0
        with work.threaded(arguments.integer("THREADS") or work.all_cores()):
            errors = self.errors = self._errors()
            with work.stage(0.3, 0.97):
                for window, estimates in analyse(self.repaired, self.analysis, plan.windows, errors):
                    if self._wants_sd and errors is None:
                        unknown = np.isnan(estimates.values) | self.holds_filled
                        estimates = estimates._replace(sd=np.where(unknown, np.float32(np.nan), np.float32(0)))
                    for name, writer in writers.items():
                        writer.write(_array(name, estimates), window)
                    if consume:
                        consume(window, estimates)
                    count += int(np.isfinite(estimates.values).reshape(-1, window.height * window.width).any(0).sum())
        work.note(f"{count:,} of the {series.grid.height * series.grid.width:,} pixels have a result.")
        for warning in self.analysis.warnings():
            work.warn(warning)
        return count

    def finish(self, count: int) -> dict[str, Any]:
        self.outputs.commit()
        return {**self.paths, "PIXELS": count}

    def _errors(self) -> ErrorCorrelation | None:
        if not self._wants_sd:
            return None
        if self.repaired.sd is None:
            if self.holds_filled:
                work.warn(
                    f"The uncertainty of {self.series.name} was not found, so that of the result is left empty; "
                    "run the repair with its UNCERTAINTY output, or give that file in INPUT_UNCERTAINTY."
                )
            else:
                work.note(f"{self.series.name} is not the result of a repair, so the uncertainty from filling is 0.")
            return None
        return ErrorCorrelation.usual(self.series.timeline)

    def writer(self, name: str, labels: list[str] | None = None) -> rasters.RasterWriter:
        """A writer for output `name`, in the windows of `write`. Band `labels` default to the analysis's."""
        series, path = self.series, self.paths[name]
        is_series = self._algorithm.content == rasters.VALUES
        content = {"UNCERTAINTY": rasters.UNCERTAINTY, "FLAGS": rasters.FLAGS}.get(name, self._algorithm.content)
        labels = labels or (self.analysis.sd_labels if name == "UNCERTAINTY" else self.analysis.labels)
        channels = series.channels if len(series.channels) > 1 else ("",)
        # A summary's dates are not its input's, so the inspector must not look for its observed values there.
        request = SeriesRequest([]) if is_series else reading(self._arguments)
        units = self.analysis.units(series.units)
        metadata = {
            **provenance(self._arguments, series),
            **lineage.record(path, request, self.paths),
            **self.analysis.metadata,
            **(value_items(series) if self.analysis.keeps_quantity and name == "OUTPUT" else {}),
            **sensor_items(series.description),
            **(time_items(*self.analysis.times) if self.analysis.times else {}),
            **({} if is_series else {"INPUT_QUANTITY": value_items(series).get("QUANTITY", "")}),
            "REPAIRED": str(self.holds_filled).lower(),
            **({"INPUT_UNITS": units} if units and not is_series else {}),
        }
        return self.outputs.raster(
            path,
            name,
            series.grid,
            [f"{label} {channel}".strip() for label in labels for channel in channels],
            channels=len(channels) if is_series else 1,
            content=content,
            units=units if is_series else "",
            variable=series.description.variable,
            metadata=metadata,
            block=self._block,
        )


def _array(name: str, estimates: Estimates) -> np.ndarray:
    if name == "FLAGS":
        return np.where(np.isnan(estimates.filled), Flag.EMPTY, estimates.filled)
    return estimates.sd if name == "UNCERTAINTY" else estimates.values
