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

from ..core.analysis import calendar
from ..core.analysis.anomalies import anomalies
from ..core.analysis.period_weights import WIDEST_GAP
from ..core.analysis.run import Analysis
from ..core.analysis.spatial_errors import measure_correlation
from ..core.analysis.summaries import Statistic, Summary
from ..core.model import work
from ..core.model.dates.periods import TimeMeaning
from ..core.model.dates.units import rate_in
from ..core.model.errors import InputError
from ..geodata.reading.series import FileSeries
from ..geodata.writing import tables
from .shared.analysis import AnalysisAlgorithm, AnalysisRun
from .shared.base import Arguments
from .shared.repairs import SUMMARISE
from .shared.tables import declare_table, reserve_table, write_table
from .shared.zones import read_zones, zone_means, zone_rows

_MONTHLY = "P1M"
_COMMON_PERIODS = {
    "Months; for anomalies, each date": "",
    "Weeks": "P1W",
    "Dekads (thirds of a month)": calendar.DEKADS,
    "Quarters": "P3M",
    "Seasons of three months (DJF, MAM, JJA, SON)": "DJF,MAM,JJA,SON",
    "Years": "P1Y",
    "Water years (October to September)": "Oct-Sep",
    "Years from July to June": "Jul-Jun",
    "December to February (DJF)": "DJF",
    "March to May (MAM)": "MAM",
    "June to August (JJA)": "JJA",
    "June to September (JJAS)": "JJAS",
    "September to November (SON)": "SON",
    "Each month over all years (climatology)": calendar.MONTH_OF_YEAR,
    "The whole series": calendar.WHOLE,
}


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
        self.add_choice(
            "COMMON_PERIOD",
            "Period",
            "The result has one band for each. It counts only while PERIOD is empty.",
            tuple(_COMMON_PERIODS),
            advanced=False,
        )
        period = QgsProcessingParameterString("PERIOD", "Another period", _MONTHLY, optional=True)
        period.setGuiDefaultValueOverride("")
        self.add(
            period,
            "Months of each year, such as NDJFM, June or Apr-Oct; a step aligned to the calendar, such as P1M, P1Y, "
            "P8D, P1W or PT6H; a start and a step, such as 2000-10-01/P1Y; dekads; month of year; or all. Empty for "
            "the one in the list.",
            advanced=False,
        )
        self.add_choice(
            "STATISTIC",
            "Statistic",
            "A sum shares each composite out among its periods, and is empty if a value is missing. An anomaly is the "
            "departure from the usual value of that time of year; standardised, it is in standard deviations.",
            [statistic.word.capitalize() for statistic in Statistic],
            advanced=False,
        )
        self.add_text(
            "BASELINE",
            "Baseline years",
            "The years that give the usual value of anomalies and of a climatology, both included, such as 1991/2020. "
            "Empty for all.",
            advanced=False,
        )
        kinds = [QgsProcessing.SourceType.TypeVectorPolygon, QgsProcessing.SourceType.TypeVectorPoint]
        self.add(
            QgsProcessingParameterFeatureSource("ZONES", "Polygons or points for the table", kinds, None, True),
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

    def analysis(self, arguments: Arguments, series: FileSeries) -> Analysis:
        percent, periods = arguments.number("WIDEST_GAP"), series.periods
        statistic, rate = Statistic(arguments.choice("STATISTIC")), rate_in(series.units)
        summed = statistic == Statistic.SUM and periods.extended
        if summed and np.median(periods.lengths) < 0.9 * series.timeline.step:
            work.warn(
                f"Each value of {series.name} is of {periods.rule}, and the time between them is missing from the "
                "sums; give INPUT every step."
            )
        given = arguments.text("PERIOD") if arguments.given("PERIOD") else ""
        period = given or list(_COMMON_PERIODS.values())[arguments.choice("COMMON_PERIOD")]
        widest_gap = WIDEST_GAP if percent is None else percent / 100
        usual = statistic >= Statistic.ANOMALY or calendar.normalised(period) == calendar.MONTH_OF_YEAR
        baseline = _baseline(arguments, series, usual)
        if statistic >= Statistic.ANOMALY:
            return anomalies(series.timeline, periods, period, statistic, baseline, widest_gap)
        rate_days = rate.days if rate and periods.meaning is TimeMeaning.MEAN else None
        return Summary(series.timeline, periods, period or _MONTHLY, statistic, widest_gap, rate_days, baseline)

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        job = AnalysisRun(self, arguments)
        table, zoned = reserve_table(arguments, job.outputs, "TABLE"), arguments.given("ZONES")
        if zoned and not table:
            raise InputError("The polygons in ZONES are for the table; give TABLE a file, or leave ZONES empty.")
        if table and not zoned:
            work.note("No table is written, as ZONES is empty.")
        job.open(wants_sd=zoned, needs_observations="FLAGS" in job.paths)
        if job.holds_filled and not job.repaired.distinguishes_filled:
            job.refuse_flags_output()
        if not zoned:
            return job.finish(job.write())
        zones = read_zones(arguments, job.series.grid, "ZONES", "ZONE_FIELD")
        bands = [(label, channel) for label in job.analysis.labels for channel in job.series.channels]
        reserve_table(arguments, job.outputs, "TABLE", len(zones) * len(bands))
        means = zone_means(arguments, zones, len(bands), "ZONES")
        count = job.write(means.add)
        found = means.table(measure_correlation(job.repaired) if job.errors else None)
        if job.holds_filled and not job.repaired.distinguishes_filled:
            found.filled[:] = np.nan
        # The columns keep the names, types and order of the released table.
        columns = "zone", "date", "channel", "value", "sd", "pixels", "filled"
        kinds = tables.kind_of(zone.name for zone in zones), *[tables.TEXT] * 2, *[tables.REAL] * 2
        rows = ((*row[:-2], row[-1], row[-2]) for row in zone_rows(zones, bands, found))
        write_table(arguments, job.outputs, "TABLE", columns, rows, (*kinds, tables.INTEGER, tables.REAL))
        return {**job.finish(count), "TABLE": table}


def _baseline(arguments: Arguments, series: FileSeries, used: bool) -> calendar.Baseline | None:
    baseline = calendar.Baseline.parse(arguments.text("BASELINE"))
    if baseline and not used:
        work.warn(
            "BASELINE counts only for anomalies and 'month of year'; to limit the years, set FIRST_DATE and LAST_DATE."
        )
    if not (baseline and used):
        return None
    years = set(calendar.years_of(series.timeline.days).tolist())
    inside = sorted(year for year in years if baseline.first <= year <= baseline.last)
    if not inside:
        raise InputError(f"{series.name} runs from {min(years)} to {max(years)}; give BASELINE some of those years.")
    if len(inside) <= baseline.last - baseline.first:
        work.warn(
            f"{series.name} has only {len(inside)} years of the BASELINE {baseline}, from {inside[0]} to {inside[-1]}."
        )
    return baseline
