"""The checks before Run, made by the algorithms' own readers, and the field that each problem belongs to."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import QgsProcessing, QgsProcessingContext, QgsProcessingUtils, QgsProject

from ...algorithms.shared.base import Arguments, tr
from ...algorithms.shared.ground import ELEVATION
from ...algorithms.shared.inputs import request_in_area
from ...algorithms.shared.raster_parameters import raster_sources
from ...algorithms.shared.station_source import STATIONS, station_table, table_request
from ...core.model import work
from ...core.model.dates.output_dates import output_periods, output_timeline
from ...core.model.dates.periods import Periods
from ...core.model.dates.timeline import Timeline
from ...core.model.errors import InputError
from ...core.model.grid import Grid
from ...geodata.formats.pixels import reaches
from ...geodata.gdal_state import gdal_errors
from ...geodata.reading.preview import Preview, preview
from ...geodata.reading.series import SeriesRequest
from ...geodata.sources import file_of, find_rasters
from ...geodata.stations.names import role
from ...geodata.stations.numbers import looks_numeric
from ...geodata.stations.records import read_records
from ...geodata.writing.rasters import driver_for
from . import estimate
from .command import destinations
from .quicklook import Quicklook, quicklook

# The dialog's field that shows an error about each parameter; other errors show under INPUT.
_FIELDS = {
    **{name: name for name in ("SENSOR", "VARIABLE", "AREA", "FIRST_DATE")},
    "EXTENT": "AREA",
    "LAST_DATE": "FIRST_DATE",
}
# Compression seldom saves more than this share of the disk that the outputs could take.
_MOST_SAVED = 0.7


class Problem(NamedTuple):
    text: str
    blocks: bool = True


@dataclass(frozen=True)
class CheckResult:
    """The findings so far. Run is enabled once `settled` and no problem blocks; the quicklook `look` comes later."""

    preview: Preview = field(default_factory=Preview)
    problems: Mapping[str, Problem] = field(default_factory=dict)
    #: The number of values that the result will have.
    values: int = 0
    station_fields: tuple[str, ...] = ()
    settled: bool = False
    look: Quicklook | None = None
    warnings: tuple[str, ...] = ()

    @property
    def runnable(self) -> bool:
        return self.settled and not any(problem.blocks for problem in self.problems.values())


class Checker:
    """Checks the dialog's settings. Slow steps are cached, so that changing one field does not reread everything."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Any, Any]] = {}

    def _once(self, step: str, key: Any, find: Callable[[], Any]) -> Any:
        kept = self._kept.get(step)
        if kept is None or kept[0] != key:
            kept = self._kept[step] = key, find()
        return kept[1]

    def verdicts(self, algorithm: Any, parameters: dict[str, Any]) -> Iterator[CheckResult]:
        """Yield fuller results as the headers, the ground data and the pixels are read. For a `BackgroundJob`."""
        context = QgsProcessingContext()
        context.setProject(QgsProject.instance())
        arguments = Arguments(algorithm, parameters, context, ExitStack())
        try:
            request = request_in_area(arguments)
        except InputError as error:
            yield CheckResult(problems=_under_field(str(error), error.parameter))
            return
        seen = self._once("headers", request, lambda: preview(request))
        if seen.refusal:
            yield CheckResult(seen, _under_field(seen.refusal, seen.refused_parameter))
            return
        grid, planes = seen.grid, len(seen.timeline) * len(seen.channels)
        dates, step_problem = _output_dates(arguments.text("OUTPUT_DATES"), seen.timeline, seen.periods)
        values = dates * len(seen.channels) * grid.height * grid.width
        found = {"OUTPUT_DATES": step_problem, "OUTPUT": _output(arguments, request, values)}
        yield CheckResult(seen, _present(found), values)

        fields: tuple[str, ...] = ()
        if arguments.given(STATIONS):
            key = grid, seen.timeline.labels, parameters[STATIONS], parameters.get("STATION_FIELDS")
            fields, found[STATIONS] = self._once(STATIONS, key, lambda: _stations(arguments, grid, seen.timeline))
        if arguments.given(ELEVATION):
            found[ELEVATION] = self._once(ELEVATION, (grid, parameters[ELEVATION]), lambda: _elevation(arguments, grid))
        verdict = CheckResult(seen, _present(found), values, fields, settled=True)
        yield verdict

        look, warnings, refusal = self._once("pixels", request, lambda: _pixels(request, grid, planes))
        yield replace(verdict, look=look, warnings=warnings, problems={**verdict.problems, **refusal})


def _present(found: Mapping[str, Problem | None]) -> dict[str, Problem]:
    return {name: problem for name, problem in found.items() if problem}


def _under_field(refusal: str, parameter: str) -> dict[str, Problem]:
    return {_FIELDS.get(parameter, "INPUT"): Problem(refusal)}


def _output_dates(wanted: str, timeline: Timeline, periods: Periods) -> tuple[int, Problem | None]:
    try:
        if wanted and periods.extended:
            return len(output_periods(wanted, timeline, periods)[0]), None
        return len(output_timeline(wanted, timeline) if wanted else timeline), None
    except InputError as error:
        return len(timeline), Problem(str(error))


def _output(arguments: Arguments, request: SeriesRequest, values: int) -> Problem | None:
    path = arguments.parameters["OUTPUT"]
    temporary = path == QgsProcessing.TEMPORARY_OUTPUT
    target = Path(QgsProcessingUtils.tempFolder(), "OUTPUT.tif") if temporary else Path(path)
    if not target.is_absolute():
        return Problem(tr("Give the folder too, or press the button beside the name."))
    try:
        driver_for(str(target), "OUTPUT")
    except InputError as error:
        return Problem(str(error))
    folder = next((parent for parent in target.parents if os.path.exists(parent)), target.parent)
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        return Problem(tr("Nothing can be written in {folder}; choose another folder.").format(folder=folder))
    written = (Path(arguments.parameters[name]) for name in destinations("") if name in arguments.parameters)
    existing = [] if temporary else [each for each in written if each.exists()]
    if existing:
        with gdal_errors():
            read = find_rasters(request.sources, "INPUT").sources + raster_sources(arguments, ELEVATION)
        for each in existing:
            if any(os.path.exists(file) and each.samefile(file) for file in map(file_of, read)):
                return Problem(tr("{name} is one of the inputs; choose another name.").format(name=each.name))
    free, needed = shutil.disk_usage(folder).free, estimate.disk_bytes(values)
    if free < needed:
        text = tr("Only {free} are free in {folder}; choose another disk or a smaller area.")
        return Problem(text.format(free=estimate.size(free), folder=folder), free < (1 - _MOST_SAVED) * needed)
    if existing:
        text = tr("{name} exist, and will be replaced.") if existing[1:] else tr("{name} exists, and will be replaced.")
        return Problem(text.format(name=", ".join(each.name for each in existing)), blocks=False)
    return None


def _stations(arguments: Arguments, grid: Grid, timeline: Timeline) -> tuple[tuple[str, ...], Problem | None]:
    """The station table's fields that may hold measurements, and its problem if it has one."""
    fields: tuple[str, ...] = ()
    before = len(work.warnings())
    try:
        request = table_request(arguments)
        table = station_table(arguments, request.names)
        if table is None:
            return fields, None
        fields = tuple(column.name for column in table.columns if looks_numeric(column) and not role(column.name))
        records = read_records(table, request, grid, float(timeline.days[0]) if len(timeline) == 1 else None)
    except InputError as error:
        return fields, Problem(str(error))
    if len(timeline) > 1 and not timeline.dated:
        return fields, Problem(tr("The images have no dates to match the stations' records to."))
    start, end = timeline.days[0] - timeline.step, timeline.days[-1] + timeline.step
    if timeline.dated and not ((records.times >= start) & (records.times <= end)).any():
        return fields, Problem(tr("{name} has no record from the time of the images.").format(name=table.name))
    warnings = work.warnings()[before:]
    return fields, Problem(warnings[0], blocks=False) if warnings else None


def _elevation(arguments: Arguments, grid: Grid) -> Problem | None:
    try:
        sources = raster_sources(arguments, ELEVATION)
    except InputError as error:
        return Problem(str(error))
    seen = preview(SeriesRequest(sources, parameter=ELEVATION))
    if seen.grid is None or seen.timeline is None:
        return Problem(seen.refusal)
    name = Path(sources[0]).name
    with gdal_errors():
        if seen.grid.crs and grid.crs and not reaches(seen.grid, grid):
            return Problem(tr("{name} does not overlap the area of the series.").format(name=name))
    if len(seen.timeline) * len(seen.channels) > 1:
        return Problem(tr("{name} holds several images; is it an elevation raster?").format(name=name), blocks=False)
    return None


def _pixels(
    request: SeriesRequest, grid: Grid, planes: int
) -> tuple[Quicklook | None, tuple[str, ...], dict[str, Problem]]:
    before = len(work.warnings())
    try:
        return quicklook(request, grid, planes), tuple(work.warnings()[before:]), {}
    except InputError as error:
        return None, (), _under_field(str(error), error.parameter)
