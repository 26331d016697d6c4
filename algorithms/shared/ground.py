"""The "Ground data" parameters, declared and read in one place."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from qgis.core import QgsProcessingParameterCrs, QgsProcessingParameterField

from ...core.ground.covariates import MOST_RASTERS, fixed_image, matched_covariates
from ...core.ground.station_series import StationSeries
from ...core.ground.stations import interpolate_stations
from ...core.model import work
from ...core.model.dates.periods import Periods, periods_of_length
from ...core.model.errors import InputError
from ...core.model.findings import Finding, Heading, Table
from ...core.model.series import CovariateSeries, Series
from ...geodata.dates.text import without_dates
from ...geodata.reading.series import FileSeries, SeriesRequest, open_series
from ...geodata.stations.heights import station_heights
from ...geodata.stations.records import read_records
from ...geodata.stations.table import STATION_PARAMETERS
from .base import Algorithm, Arguments
from .raster_parameters import raster_list_parameter, raster_parameter, raster_sources
from .station_source import STATIONS, RecordsParameter, declare_text_options, station_table, table_request

ELEVATION, COVARIATES = "ELEVATION", "COVARIATES"
# Years, months and runs of digits that start with a year: 2006, 2006_01, 2018017223926.
_DATE_IN_NAME = re.compile(r"(?<!\d)(?:19|20)\d\d(?:[-_T]?\d)*")


@dataclass
class Ground:
    """The covariates on the series' grid (elevation, station fields, other rasters), and the files they came from.

    `held_bytes` is the memory that the covariates keep for the whole run. The station table takes `table_bytes` more,
    but only until the stations are fitted.
    """

    covariates: tuple[CovariateSeries, ...] = ()
    paths: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    held_bytes: int = 0
    table_bytes: int = 0


def declare_ground(algorithm: Algorithm, covariates: bool = True) -> None:
    """Declare the ground data. Without `covariates`, the stations are the main input, and so are required."""

    def add_field(name: str, label: str, help: str, *, several: bool = False, advanced: bool = True) -> None:
        kind = QgsProcessingParameterField.DataType.Any
        algorithm.add(
            QgsProcessingParameterField(name, label, None, STATIONS, kind, several, True), help, advanced=advanced
        )

    algorithm.add(
        RecordsParameter(STATIONS, "Weather stations", optional=covariates),
        "A point layer in any CRS, or a CSV file or workbook with coordinate columns; one row per station and time. "
        "Stations outside the raster count too.",
        advanced=False,
    )
    add_field(
        "STATION_FIELDS",
        "Station values",
        "The fields to use, such as maximum temperature and humidity, in any units. Empty if there is only one.",
        several=True,
    )
    add_field(
        "STATION_DATE",
        "Station date",
        "The field with each record's date, or date and time. Empty to find it, or columns for year, month and day.",
    )
    algorithm.add(
        raster_parameter(ELEVATION, "Elevation", optional=True),
        "Heights, usually in metres, on any grid. The stations are interpolated with it"
        + (", and it is a covariate itself." if covariates else ".")
        + " Best if it covers the stations too.",
        advanced=False,
    )
    if covariates:
        algorithm.add(
            raster_list_parameter(COVARIATES, "Other covariates", optional=True),
            "More rasters on any grid and in any units: single images, fixed in time, or dated series, which are "
            "matched to the input's dates.",
        )
    for name, label, what in (
        ("STATION_X", "Station x or longitude", "easting or longitude"),
        ("STATION_Y", "Station y or latitude", "northing or latitude"),
    ):
        add_field(name, label, f"The field with the {what}, in the units of STATION_CRS. Empty to find it by its name.")
    algorithm.add(
        QgsProcessingParameterCrs("STATION_CRS", "Station CRS", None, True),
        "The CRS of a table's coordinates. Empty for longitude and latitude or the input's CRS, whichever fits.",
    )
    declare_text_options(algorithm, STATION_PARAMETERS, "station")
    algorithm.add_number(
        "STATION_PERIOD",
        "Period of an image (days)",
        "Station records and dated covariates are averaged over this many days from each image's date; a period under "
        "a day is centred on its time. Empty for the images' own periods: 8 for 8-day composites, 1 for single scenes.",
        minimum=0.001,
        maximum=366,
    )


def open_ground(arguments: Arguments, series: Series) -> Ground:
    """Read whatever ground data were given, onto the grid and dates of `series`. They close when the run ends."""
    ground = Ground()
    length = arguments.number("STATION_PERIOD")
    periods = series.periods if length is None else periods_of_length(series.timeline, length)
    elevation = None
    if sources := raster_sources(arguments, ELEVATION):
        with work.stage(0.0, 0.2):
            source = _open_raster(arguments, sources, ELEVATION, series, ground)
        if len(source.channels) > 1 or np.sum(source.observed_share) > 1.5:
            work.warn(f"{source.name} in ELEVATION holds several images of one place; is it an elevation raster?")
        elevation = fixed_image(source)
        ground.covariates += (CovariateSeries("Elevation", "elevation", elevation),)
    with work.stage(0.2, 0.6, creep=True):
        _add_stations(arguments, series, periods, elevation, ground)
    if arguments.algorithm.parameterDefinition(COVARIATES):
        with work.stage(0.6, 1.0):
            _add_rasters(arguments, series, periods, ground)
    ground.covariates = _with_distinct_names(ground.covariates)
    if any(covariate.kind != "station" for covariate in ground.covariates):
        rows = [(name, kind, "no" if len(s.timeline) == 1 else "yes") for name, kind, s in ground.covariates]
        ground.findings[:0] = [Heading("Ground data"), Table("", ("Covariate", "Kind", "Changes with the date"), rows)]
    return ground


def _open_raster(
    arguments: Arguments, sources: list[str], parameter: str, series: Series, ground: Ground
) -> FileSeries:
    request = SeriesRequest(sources, parameter=parameter, allow_empty=True)
    source = arguments.cleanup.enter_context(open_series(request, onto=series.grid))
    ground.paths += source.paths
    ground.held_bytes += source.held_bytes
    if not np.any(source.observed_share):
        raise InputError(f"{Path(sources[0]).name} in {parameter} misses the area of INPUT: it has no value there.")
    return source


def _add_rasters(arguments: Arguments, series: Series, periods: Periods, ground: Ground) -> None:
    groups = _series_among(raster_sources(arguments, COVARIATES))
    if len(groups) > MOST_RASTERS:
        raise InputError(
            f"COVARIATES holds {len(groups)} separate rasters, and the limit is {MOST_RASTERS}; the files of one "
            "series need names that differ only in the date, or a folder of their own."
        )
    for index, group in enumerate(groups):
        with work.stage(index / len(groups), (index + 1) / len(groups)):
            source = _open_raster(arguments, group, COVARIATES, series, ground)
        if source.timeline.dated and len(source.timeline) == 1 < len(series.timeline):
            work.warn(f"{source.name} in COVARIATES has the one date {source.timeline.labels[0]}; it is used for all.")
        observed = np.asarray(source.observed_share) > 0
        ground.covariates += tuple(matched_covariates(source.name, source, observed, series.timeline, periods))


def _add_stations(
    arguments: Arguments, series: Series, periods: Periods, elevation: Series | None, ground: Ground
) -> None:
    request = table_request(arguments)
    table = station_table(arguments, request.names)
    if table is None:
        if request.names:
            work.warn("Station fields are named but STATIONS is empty, so no stations are used.")
        return
    ground.paths += table.paths
    single = len(series.timeline) == 1
    if not series.timeline.dated and not single:
        raise InputError(f"INPUT has no dates to match the records of {table.title} to; give them in DATES.")
    records = read_records(table, request, series.grid, float(periods.start[0]) if single else None)
    if not series.timeline.dated:
        periods = Periods(records.times[:1], records.times[-1:] + 1, "all their dates, as the image has none")
    heights = np.full(len(records.x), np.nan)
    if elevation is not None:
        heights = station_heights(records, raster_sources(arguments, ELEVATION), elevation)
    else:
        work.note("The stations are interpolated by place alone; give ELEVATION where the land is hilly.")
    ground.table_bytes = table.nbytes + records.nbytes
    del table
    _warn_of_memory(arguments, records.name, ground.table_bytes)
    as_angles = not arguments.algorithm.parameterDefinition(COVARIATES)
    covariates, findings = interpolate_stations(
        records, heights, elevation, series.grid, series.timeline, periods, as_angles=as_angles
    )
    ground.held_bytes += sum(each.series.nbytes for each in covariates if isinstance(each.series, StationSeries))
    ground.covariates += tuple(covariates)
    ground.findings += findings


def _warn_of_memory(arguments: Arguments, name: str, size: int) -> None:
    allowed = arguments.number("MEMORY") if arguments.algorithm.parameterDefinition("MEMORY") else None
    if allowed and size > allowed * 2**20:
        work.warn(
            f"{name} (STATIONS) takes {size / 2**20:,.0f} MB while it is read, which is more than MEMORY; "
            "give STATIONS only the fields and years that are needed."
        )


def _series_among(sources: list[str]) -> list[list[str]]:
    """Files whose names differ only in a date are one series; any other source is a covariate of its own."""
    groups: dict[str, list[str]] = {}
    for source in dict.fromkeys(sources):
        folder, name = os.path.split(source)
        undated = _DATE_IN_NAME.sub("*", without_dates(name))
        groups.setdefault(os.path.join(re.sub(r"(?<=[/\\])(19|20)\d\d[-\d./\\]*$", "", folder), undated), []).append(
            source
        )
    return list(groups.values())


def _with_distinct_names(covariates: tuple[CovariateSeries, ...]) -> tuple[CovariateSeries, ...]:
    names = [covariate.name for covariate in covariates]
    return tuple(
        covariate._replace(name=f"{covariate.name} ({earlier + 1})") if earlier else covariate
        for index, covariate in enumerate(covariates)
        for earlier in [names[:index].count(covariate.name)]
    )
