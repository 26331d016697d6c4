"""The `repair_table` algorithm."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterCrs, QgsProcessingParameterField

from ..core.model import work
from ..core.model.dates.periods import TimeMeaning, image_periods
from ..core.model.description import Description, Quantity, Role
from ..core.model.errors import InputError
from ..core.model.settings import Flag, Mode, Settings
from ..core.pipeline.tables import RepairedTable, repair_series
from ..geodata.products.quantities import index_named, quantity_named, time_meaning_named
from ..geodata.reading.meaning.roles import as_stated, confirmed
from ..geodata.reading.request import QUANTITY_OPTIONS, TIME_MEANING_OPTIONS
from ..geodata.stations.names import is_precipitation
from ..geodata.stations.series import TableSeries, read_series
from ..geodata.stations.table import ParameterNames
from ..geodata.writing import tables
from .shared.base import Algorithm, Arguments
from .shared.outputs import open_outputs
from .shared.reconstruction import declare_mode_and_dates, declare_resources, output_dates, tally
from .shared.screening import declare_outlier_rule, outlier_rule
from .shared.station_source import RecordsParameter, declare_text_options, station_table, table_request
from .shared.tables import declare_table, reserve_table, write_table

_NAMES = ParameterNames("INPUT", "VALUE_FIELD", "DATE_FIELD", "DATE_ORDER", "X_FIELD", "Y_FIELD", "CRS", "ENCODING")


class RepairTable(Algorithm):
    key = "repair_table"
    title = "Repair a table of series"
    summary = (
        "Fills the gaps and replaces the outliers in a table of series, such as station records or NDVI by plot. "
        "Series that move together help each other, near ones most. Each value gets a standard deviation and a flag."
    )
    use_when = "weather stations' own records, and Earth Engine exports with a row for each plot and date."
    avoid_when = "tables with a column for each date or station: give them a row for each series and date first."
    keywords = (
        "csv",
        "excel",
        "weather station",
        "missing values",
        "imputation",
        "earth engine",
        "gap filling",
        "plots",
    )

    def declare(self) -> None:
        self.add(
            RecordsParameter("INPUT", "Table or point layer", optional=False),
            "A row for each series and date, in any order: CSV, a workbook or a layer. A gap is an empty value or an "
            "absent row.",
            advanced=False,
        )
        for name, label, what in (
            ("ID_FIELD", "Field that names the series", "The station or the plot."),
            ("DATE_FIELD", "Date field", "With or without a time of day."),
            ("VALUE_FIELD", "Field to repair", "The measurement."),
            ("X_FIELD", "X field", "The longitude or the easting, if the table has no points."),
            ("Y_FIELD", "Y field", "The latitude or the northing, if the table has no points."),
        ):
            field = QgsProcessingParameterField(name, label, None, "INPUT", optional=True)
            self.add(field, f"{what} Empty to find it by its name.", advanced=name in (_NAMES.x, _NAMES.y))
        self.add(QgsProcessingParameterCrs("CRS", "CRS of X and Y", None, True), "Empty for longitude and latitude.")
        declare_text_options(self, _NAMES, "table's")
        declare_mode_and_dates(self, Mode.FILL)
        self.add_choice(
            "QUANTITY",
            "What the values are",
            "It decides how clouds are sought. Automatic goes by the field's name, and then by the values.",
            tuple(QUANTITY_OPTIONS),
            advanced=False,
        )
        self.add_choice(
            "TIME_MEANING",
            "What time a value stands for",
            "Means and totals are kept on other dates. Automatic takes rain for a total, and else goes by the dates.",
            TIME_MEANING_OPTIONS[: TimeMeaning.RUNNING_TOTAL],
        )
        declare_outlier_rule(self)
        self.add_number(
            "MAX_GAP",
            "Longest gap to fill (days)",
            "Longer gaps stay empty, also those before a series begins and after it ends. Empty for no limit.",
            minimum=0,
            advanced=False,
        )
        declare_resources(self)
        declare_table(
            self,
            "OUTPUT",
            "Repaired table",
            "Every series on every date, with id, date, value, sd and flag: 0 observed, 1 filled, 2 outlier replaced, "
            "3 smoothed, 255 empty.",
            optional=False,
        )
        self.add_number_output("FILLED", "Values filled")
        self.add_number_output("REPLACED", "Outliers replaced")
        self.add_number_output("UNFILLED", "Values left empty")

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        outputs, request, id_name = (
            open_outputs(arguments),
            table_request(arguments, _NAMES),
            arguments.text("ID_FIELD"),
        )
        with work.stage(0, 0.2, creep=True):
            table = station_table(arguments, [*request.names, *filter(None, [id_name])], _NAMES)
            if table is None:
                raise InputError("INPUT is empty; give it a CSV file, a workbook or a point layer.")
            outputs.protect(table.paths)
            reserve_table(arguments, outputs, "OUTPUT")
            series = read_series(table, request, id_name, "ID_FIELD")
        settings = Settings(
            Mode(arguments.choice("MODE")),
            outlier_rule(arguments, series.timeline),
            max_gap=arguments.number("MAX_GAP"),
            seed=arguments.integer("SEED") or 0,
            threads=arguments.integer("THREADS"),
            memory=arguments.integer("MEMORY") or Settings.memory,
            output_dates=output_dates(arguments, outputs),
        )
        with work.stage(0.2, 0.85):
            found = repair_series(
                series.values, series.timeline, series.places, _description(arguments, series), settings
            )
        work.note(tally(found.outcome).replace("pixels", "series"))
        columns = ["id", "date", "value", "sd", "flag"]
        kinds = [
            tables.kind_of(series.ids),
            tables.date_kind(found.timeline),
            tables.EXACT,
            tables.REAL,
            tables.INTEGER,
        ]
        if series.points is not None:
            columns, kinds = [*columns, "x", "y"], [*kinds, tables.X, tables.Y]
        reserve_table(arguments, outputs, "OUTPUT", found.values.size)
        with work.stage(0.85, 1, creep=True):
            path = write_table(arguments, outputs, "OUTPUT", columns, _rows(series, found), kinds, series.crs)
        outputs.commit()
        outcome = found.outcome
        return {"OUTPUT": path, "FILLED": outcome.filled, "REPLACED": outcome.replaced, "UNFILLED": outcome.unfilled}


def _description(arguments: Arguments, series: TableSeries) -> Description:
    """The quantity, inferred from the field's name and checked against the values; the user's choice overrides it."""
    names, rain = [series.name], is_precipitation(series.name)
    quantity, bounds = quantity_named(names, "")
    role = Role(index_named(names), Quantity.ALL_WEATHER if rain else quantity, (0, None) if rain else bounds)
    named = TimeMeaning.TOTAL if rain and "snow" not in series.name.lower() else time_meaning_named(names, "")
    periods = image_periods(series.timeline, 0, TimeMeaning(arguments.choice("TIME_MEANING")) or named)
    description = confirmed(Description((role,), periods=periods), series.values.reshape(-1, 1), None, [1])
    return as_stated(description, list(QUANTITY_OPTIONS.values())[arguments.choice("QUANTITY")])


def _rows(series: TableSeries, found: RepairedTable) -> Iterator[tuple[Any, ...]]:
    """The output's rows. Observed values keep their full precision, though the repair works in float32."""
    labels = found.timeline.labels
    nearest = np.minimum(np.searchsorted(series.timeline.days, found.timeline.days), len(series.timeline) - 1)
    for index, name in enumerate(series.ids):
        values, given = found.values[:, index], series.values[nearest, index]
        kept = (found.flags[:, index] == Flag.OBSERVED) & (given.astype(np.float32) == values)
        exact = np.where(kept, given, values.astype(str).astype(float))
        point = () if series.points is None else series.points[index].tolist()
        for cells in zip(labels, exact.tolist(), found.sd[:, index].tolist(), found.flags[:, index].tolist()):
            yield (name, *cells, *point)
