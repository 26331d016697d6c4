"""Statistics of calendar periods and anomalies, as rasters and as a table by polygon."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterString,
)

from ..core.analysis.run import Estimates
from ..core.analysis.summaries import WIDEST_GAP, Statistic, Summary
from ..core.model import work
from ..core.model.errors import InputError
from ..core.model.grid import Window
from ..core.model.periods import TimeMeaning
from ..core.model.units import rate_in
from ..geodata.reading.series import FileSeries
from .shared.analysis import AnalysisAlgorithm, AnalysisRun
from .shared.base import Arguments
from .shared.repairs import SUMMARISE
from .shared.tables import declare_table, reserve_table, write_table
from .shared.zones import COLUMNS, ZoneMeans, read_zones

_MONTHLY = "P1M"


class Summarise(AnalysisAlgorithm):
    key = SUMMARISE
    title = "Summarise by period"
    summary = (
        "Gives the mean or another statistic of each month, each year or the whole series, or each date's anomaly. "
        "A composite counts by the days that it has in a period. With polygons, it also gives each one's series as a "
        "table."
    )
    use_when = "monthly and yearly maps, the usual value and spread of each month, droughts, and series of fields."
    avoid_when = "series without dates, and classes such as land cover."
    keywords = ("monthly mean", "aggregate", "composite", "climatology", "anomaly", "zonal statistics", "summarize")

    def declare_analysis(self) -> None:
        self.add(
            QgsProcessingParameterString("PERIOD", "Period", _MONTHLY, optional=True),
            "A step aligned to the calendar, such as P1M for months, P1Y, P3M, P8D, P1W or PT6H; dekads; all, for the "
            "whole series; or month of year, for all Januaries together and so on. An anomaly is taken against the "
            "same period of all years.",
            advanced=False,
        )
        self.add_choice(
            "STATISTIC",
            "Statistic",
            "A sum shares each composite out among its periods, and is empty if a value is missing. Anomalies keep the "
            "input's dates; standardised, they are in standard deviations.",
            [statistic.word.capitalize() for statistic in Statistic],
            advanced=False,
        )
        polygons = [QgsProcessing.SourceType.TypeVectorPolygon]
        self.add(
            QgsProcessingParameterFeatureSource("ZONES", "Polygons for the table", polygons, None, True),
            "Fields, districts or the like, in any CRS; they may overlap. Empty for no table.",
            advanced=False,
        )
        self.add(
            QgsProcessingParameterField("ZONE_FIELD", "Field that names a polygon", None, "ZONES", optional=True),
            "It fills the table's zone column. Empty for the features' ids.",
            advanced=False,
        )
        self.add_number(
            "WIDEST_GAP",
            "Widest gap (% of the period)",
            "A pixel is empty for a period if it lacks values for longer than this in one stretch. 100 takes whatever "
            "there is, as for a maximum composite of clouded images.",
            100 * WIDEST_GAP,
            minimum=0,
            maximum=100,
        )

    def declare_outputs(self) -> None:
        self.add_raster_output("OUTPUT", "Summary", "A series with one band per period, described by its first day.")
        self.add_raster_output(
            "UNCERTAINTY",
            "Uncertainty",
            "The standard deviation that the filled values leave in each result: plus or minus 1.96 times this holds "
            "95% of what a series without gaps would have given. It needs the repair's own Uncertainty.",
            optional=True,
        )
        self.add_raster_output(
            "FLAGS",
            "Flags",
            "0 where a result rests on at least one observed value, 1 where on filled ones alone, 255 empty. A later "
            "trend leaves out those with 1.",
            optional=True,
        )
        declare_table(self, "TABLE", "Series by polygon", "One row for each polygon, period and channel.")
        self.add_number_output("PIXELS", "Pixels with a result")

    def analysis(self, arguments: Arguments, series: FileSeries) -> Summary:
        percent, periods = arguments.number("WIDEST_GAP"), series.periods
        statistic, rate = Statistic(arguments.choice("STATISTIC")), rate_in(series.units)
        summed = statistic == Statistic.SUM and periods.extended
        if summed and np.median(periods.lengths) < 0.9 * series.timeline.step:
            work.warn(
                f"Each value of {series.name} is of {periods.rule}, and the time between them is missing from the "
                "sums; give INPUT every step."
            )
        return Summary(
            series.timeline,
            periods,
            arguments.text("PERIOD") or _MONTHLY,
            statistic,
            WIDEST_GAP if percent is None else percent / 100,
            rate.days if rate and periods.meaning is TimeMeaning.MEAN else None,
        )

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        job = AnalysisRun(self, arguments)
        table, zoned = reserve_table(arguments, job.outputs, "TABLE"), arguments.given("ZONES")
        if zoned and not table:
            raise InputError("The polygons in ZONES are for the table; give TABLE a file, or leave ZONES empty.")
        if table and not zoned:
            work.note("No table is written, as ZONES is empty.")
        job.open(wants_sd=zoned, needs_observations="FLAGS" in job.paths)
        if "FLAGS" in job.paths and job.holds_filled and not job.repaired.tells_observed:
            raise InputError(
                f"Nothing tells the filled values of {job.series.name} from observed ones; give the repair's flags in "
                "INPUT_FLAGS, or leave FLAGS out."
            )
        labels, grid, channels = job.analysis.labels, job.series.grid, job.series.channels
        means = ZoneMeans(read_zones(arguments, grid), labels, channels) if zoned else None
        has_value = np.zeros(len(labels), bool)

        def consume(window: Window, estimates: Estimates) -> None:
            has_value[np.isfinite(estimates.values).any(axis=1)] = True
            if means:
                means.add(window, estimates)

        count = job.write(consume)
        if not has_value.all():
            work.warn(
                f"{np.count_nonzero(~has_value):,} of the {len(labels):,} dates of the result are empty, the first "
                f"{labels[has_value.argmin()]}: {job.series.name} has too few values for them. Repair it first, choose "
                "a longer PERIOD, or raise WIDEST_GAP."
            )
        if means:
            write_table(arguments, job.outputs, "TABLE", COLUMNS, means.rows())
        return {**job.finish(count), **({"TABLE": table} if zoned else {})}
