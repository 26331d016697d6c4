"""The `extract` algorithm: a series, or maps of seasons and trends, at points or over polygons."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsProcessing, QgsProcessingParameterFeatureSource, QgsProcessingParameterField

from ..core.analysis.repaired import Repaired
from ..core.analysis.spatial_errors import measure_correlation
from ..core.analysis.zonal import Zone, ZoneTable
from ..core.model import work
from ..core.model.description import Quantity
from ..core.model.errors import InputError
from ..core.model.settings import Settings
from ..geodata.raster_file import RasterHeader, read_header
from ..geodata.stored_series import StoredSeries
from ..geodata.writing import tables
from ..geodata.writing.outputs import Outputs
from ..geodata.writing.sidecars import FLAGS, UNCERTAINTY, find_sidecar
from .shared.analysis import RepairedInput
from .shared.base import Arguments
from .shared.colour_ramps import TREND, is_series
from .shared.inputs import joined_text, open_input
from .shared.outputs import open_outputs
from .shared.raster_parameters import raster_sources
from .shared.repairs import Repair
from .shared.tables import declare_table, reserve_table, write_table
from .shared.zones import read_zones, zone_means, zone_rows

_WIDE = 1
_FOR_SERIES_ONLY = (
    "AREA",
    "EXTENT",
    "FIRST_DATE",
    "LAST_DATE",
    "SCALE",
    "OFFSET",
    "NODATA",
    "VALID_MIN",
    "VALID_MAX",
    "QUALITY",
)


class _Source(NamedTuple):
    """The rasters to read. `bands` has each band's date and name, or None for a band that is not wanted.

    `holds_filled` is true if some values may be filled ones.
    """

    repaired: Repaired
    bands: list[tuple[str | None, str] | None]
    date_kind: str
    holds_filled: bool


class Extract(RepairedInput):
    key = "extract"
    title = "Extract series of points or fields"
    summary = (
        "Makes a table of the series at points, or of its mean over polygons such as fields. Each value comes with the "
        "share of it that was filled and its standard deviation. It also takes maps of seasons and trends."
    )
    use_when = "the NDVI of your own fields or plots, or the temperature at stations, for a spreadsheet or for R."
    avoid_when = "monthly or yearly means of fields: 'Summarise by period' makes those, also as a table."
    keywords = (
        "zonal statistics",
        "sample raster values",
        "point sampling",
        "table",
        "csv",
        "excel",
        "plots",
        "parcels",
    )

    def declare_analysis(self) -> None:
        kinds = [QgsProcessing.SourceType.TypeVectorPolygon, QgsProcessing.SourceType.TypeVectorPoint]
        self.add(
            QgsProcessingParameterFeatureSource("FEATURES", "Points or polygons", kinds),
            "In any CRS; they may overlap. A polygon has the pixels whose centre lies in it, or else the one under it.",
            advanced=False,
        )
        self.add(
            QgsProcessingParameterField("ID_FIELD", "Field that names a feature", None, "FEATURES", optional=True),
            "It fills the table's id column. Empty for the features' ids.",
            advanced=False,
        )
        self.add_choice(
            "LAYOUT",
            "Layout",
            "Long has the columns id, date, band, value, sd, filled and pixels. Wide has only the values.",
            ("Long: a row for each feature and date", "Wide: a column for each date"),
            advanced=False,
        )

    def declare_outputs(self) -> None:
        declare_table(self, "OUTPUT", "Table", "In physical units.", optional=False)

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        sources = raster_sources(arguments, "INPUT")
        outputs = open_outputs(arguments, sources)
        reserve_table(arguments, outputs, "OUTPUT")
        header = read_header(sources[0]) if len(sources) == 1 else None
        with work.threaded(arguments.integer("THREADS") or work.all_cores()):
            with work.stage(0, 0.15):
                is_maps = header is not None and not is_series(header)
                source = self._maps(arguments, header) if header and is_maps else self._series(arguments, outputs)
            with work.stage(0.15, 0.2, creep=True):
                zones = read_zones(arguments, source.repaired.series.grid, "FEATURES", "ID_FIELD")
            wide, bands = arguments.choice("LAYOUT") == _WIDE, [band for band in source.bands if band]
            across = [name if is_maps else date or "" for date, name in bands] if wide else []
            dates = list(dict.fromkeys(across))
            reserve_table(arguments, outputs, "OUTPUT", len(zones) * len(bands) // max(len(dates), 1), len(dates) + 2)
            with work.stage(0.2, 0.8):
                table = _means(arguments, source, zones)
        id_kind = tables.kind_of(zone.name for zone in zones)
        with work.stage(0.8, 1, creep=True):
            if wide:
                channels = [""] if is_maps else [name for _, name in bands[: len(bands) // len(dates)]]
                columns, kinds = ["id", "band", *dates], [id_kind, tables.TEXT, *[tables.REAL] * len(dates)]
                rows = _wide_rows(zones, channels, table)
            else:
                columns = ["id", "date", "band", *ZoneTable._fields]
                kinds = [id_kind, source.date_kind, tables.TEXT, *[tables.REAL] * 3, tables.INTEGER]
                rows = zone_rows(zones, bands, table)
            path = write_table(arguments, outputs, "OUTPUT", columns, rows, kinds)
        outputs.commit()
        return {"OUTPUT": path}

    def _series(self, arguments: Arguments, outputs: Outputs) -> _Source:
        series = open_input(arguments)
        outputs.protect(series.paths)
        repair = Repair(arguments, outputs, series, self.loaded)
        repaired = repair.open(wants_sd=True, needs_observations=True)
        names = [channel or series.description.variable for channel in series.channels]
        bands: list[tuple[str | None, str] | None] = [(date, name) for date in series.timeline.labels for name in names]
        return _Source(
            repaired, bands, tables.date_kind(series.timeline), repair.recorded or repaired.distinguishes_filled
        )

    def _maps(self, arguments: Arguments, header: RasterHeader) -> _Source:
        """Open maps of seasons or trends. VARIABLE selects bands; a season is dated 1 January of its year."""
        terms = [term.strip().casefold() for term in joined_text(arguments, "VARIABLE").split(",") if term.strip()]
        bands: list[tuple[str | None, str] | None] = [
            (f"{label[:4]}-01-01" if label[:4].isdecimal() else None, label)
            if not terms or any(f" {term} " in f" {label.casefold()} " for term in terms)
            else None
            for label in header.labels
        ]
        if not any(bands):
            raise InputError(f"No band of {header.path} is called so; set VARIABLE to a word of '{header.labels[0]}'.")
        if ignored := [name for name in _FOR_SERIES_ONLY if arguments.given(name)]:
            work.warn(f"Maps that are no series are read as they are, without {', '.join(ignored)}.")
        is_trend = header.content == TREND
        repaired = Repaired(StoredSeries(header), method="" if is_trend else header.content, aggregated=True)
        if flags := _given_map(arguments, "INPUT_FLAGS", header) or find_sidecar(header, FLAGS, self.loaded):
            repaired = replace(repaired, flags=StoredSeries(flags))
        if sd := _given_map(arguments, "INPUT_UNCERTAINTY", header) or find_sidecar(header, UNCERTAINTY, self.loaded):
            repaired = replace(repaired, sd=StoredSeries(sd))
        if is_trend:
            work.note("A polygon's p is the mean of its pixels', and no test of the polygon as a whole.")
        return _Source(repaired, bands, tables.DATE, is_trend or header.metadata.get("REPAIRED") != "false")


def _given_map(arguments: Arguments, name: str, maps: RasterHeader) -> RasterHeader | None:
    """The flags or the uncertainty of `maps`, if the parameter `name` gives them."""
    if not (sources := raster_sources(arguments, name)):
        return None
    header = read_header(sources[0])
    if sources[1:] or not header or not header.lines_up_with(maps):
        raise InputError(f"{sources[0]} lacks the bands or the grid of {maps.path}; give {name} the file made with it.")
    return header


def _means(arguments: Arguments, source: _Source, zones: list[Zone]) -> ZoneTable:
    repaired = source.repaired
    means = zone_means(arguments, zones, len(source.bands), "FEATURES")
    with work.stage(0, 0.9):
        means.gather(repaired, arguments.integer("MEMORY") or Settings.memory)
    table = means.table(None)
    if table.pixels.max() > 1 and repaired.series.quantity in (Quantity.CLASSES, Quantity.MASK):
        raise InputError("INPUT holds classes, which have no mean over a polygon; give FEATURES points.")
    if table.pixels.max() > 1 and not repaired.aggregated and (table.sd > 0).any():
        with work.stage(0.9, 1, creep=True):
            table = means.table(measure_correlation(repaired))
    unknown = {"sd": repaired.sd is None, "filled": not repaired.distinguishes_filled} if source.holds_filled else {}
    if names := [name for name in unknown if unknown[name]]:
        table = table._replace(**dict.fromkeys(names, np.full_like(table.value, np.nan)))
        if repaired.method:
            work.warn(
                f"The table's {' and '.join(names)} stay empty, as nothing tells them; make INPUT with its UNCERTAINTY "
                "and FLAGS outputs, or give those files in INPUT_UNCERTAINTY and INPUT_FLAGS."
            )
    wanted = np.array([band is not None for band in source.bands])
    return ZoneTable(*(column[:, wanted] for column in table))


def _wide_rows(zones: list[Zone], channels: list[str], table: ZoneTable) -> Iterator[tuple[Any, ...]]:
    for zone, values in zip(zones, table.value):
        for channel, own in zip(channels, values.reshape(-1, len(channels)).T):
            yield (zone.name, channel, *own.tolist())
