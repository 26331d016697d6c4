"""A result's input, flags and uncertainty: found where its metadata says or in the project, or chosen by the user."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace

from qgis.core import QgsProject
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.shared.base import tr
from ..core.model.errors import InputError
from ..core.model.series import Series
from ..geodata.raster_file import RasterHeader
from ..geodata.reading.request import SeriesRequest
from ..geodata.reading.series import open_series
from ..geodata.writing import rasters, sidecars
from ..geodata.writing.copying import write_stack
from ..geodata.writing.lineage import recorded_request
from ..geodata.writing.outputs import Outputs
from ..geodata.writing.sidecars import FLAGS, OUTPUT, UNCERTAINTY
from .inspector.analysis_maps import is_analysis, series_behind
from .inspector.pixel import INPUT
from .jobs import BackgroundJob
from .maps.layers import header_at, header_of

#: The input of a result with more values than this is read only when the user asks for it.
READ_AT_ONCE = 50_000_000


def find_sidecar(header: RasterHeader, role: str) -> RasterHeader | None:
    """Another output of the run that wrote a file: where it was written, or among the project's layers."""
    loaded = (other.path for layer in QgsProject.instance().mapLayers().values() if (other := header_of(layer)))
    return sidecars.find_sidecar(header, role, loaded, header_at)


class Sidecars(QObject):
    """`files` holds the result and what is at hand of its sidecars, by role.

    The input may be hundreds of files with scales and quality rules. So it is read as the run read it, in the
    background, into a scratch file on the result's grid. For a map of seasons or of a trend, the series that it was
    made from takes the result's place.
    """

    changed = pyqtSignal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.files: dict[str, RasterHeader] = {}
        self.request = SeriesRequest([])
        self.problem = ""
        self._folder, self._role = "", INPUT
        self._result: RasterHeader | None = None
        self._copies: dict[tuple[str, RasterHeader | None], RasterHeader] = {}
        self._job = BackgroundJob(self)
        self._job.produced.connect(self._take_input)
        self._job.failed.connect(self._give_up)

    @property
    def reading(self) -> bool:
        return self._job.busy and self._role not in self.files

    def find(self, result: RasterHeader | None) -> None:
        self._job.cancel()
        self.files, self.request, self.problem = {}, SeriesRequest([]), ""
        self._result = result = (series_behind(result) or result) if result and is_analysis(result) else result
        self._role = OUTPUT if result and is_analysis(result) else INPUT
        if result and is_analysis(result):
            self.request = recorded_request(result.path, result.metadata)
        elif result:
            self.files[OUTPUT] = result
            if result.content == rasters.VALUES:
                self.files.update({role: file for role in (FLAGS, UNCERTAINTY) if (file := find_sidecar(result, role))})
                self.request = recorded_request(result.path, result.metadata)
            size = len(result.labels), len(result.channels), result.grid.height, result.grid.width
            if math.prod(size) <= READ_AT_ONCE:
                self.read_input()
        self.changed.emit()

    def choose(self, role: str, sources: Sequence[str]) -> None:
        """Use the user's files for a role, or none."""
        self.files.pop(role, None)
        self.problem = ""
        if role == INPUT:
            self._job.cancel()
            self.request = replace(self.request, sources=list(sources))
            self.read_input()
        elif sources:
            file = header_at(sources[0])
            if file and file.lines_up_with(self.files[OUTPUT]) and file.content in ("", sidecars.CONTENTS[role]):
                self.files[role] = file
            else:
                text = tr("{name} is not the {role} of this result: its grid, dates or content differ.")
                self.problem = text.format(name=os.path.basename(sources[0]), role=role)
        self.changed.emit()

    def read_input(self) -> None:
        if not (self._result and self.request.sources) or self._role in self.files or self._job.busy:
            return
        self.problem = ""
        if copy := self._copies.get(self._key()):
            self.files[self._role] = copy
            return
        self._folder = self._folder or tempfile.mkdtemp(prefix="rastermend-")
        request, result = self.request, self._result
        path = os.path.join(self._folder, f"{os.urandom(6).hex()}.tif")
        self._job.start(lambda: _copy_input(request, result, path))

    def close(self) -> None:
        self._job.cancel(wait=True)
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._folder, self._copies = "", {}

    def _key(self) -> tuple[str, RasterHeader | None]:
        # The result is part of the key, as one that was written again may come from an input that has changed too.
        return repr(self.request), self._result

    def _take_input(self, copy: RasterHeader) -> None:
        self._copies[self._key()] = self.files[self._role] = copy
        self.changed.emit()

    def _give_up(self, cause: str) -> None:
        self.problem = tr("The input could not be read: {cause}").format(cause=cause)
        self.changed.emit()


def _could_be_input(series: Series, result: RasterHeader) -> bool:
    """Whether the channel count and dates fit. With OUTPUT_DATES, the result may reach a step beyond the input."""
    given, made = series.timeline, result.timeline
    if len(series.channels) != len(result.channels):
        return False
    if not (given.dated and made.dated):
        return tuple(given.labels) == result.labels
    slack = max(given.step, made.step)
    return given.days[0] - slack <= made.days[0] and made.days[-1] <= given.days[-1] + slack


def _copy_input(request: SeriesRequest, result: RasterHeader, path: str) -> Iterator[RasterHeader]:
    with open_series(request, onto=result.grid) as series, Outputs() as outputs:
        if not (is_analysis(result) or _could_be_input(series, result)):
            raise InputError(tr("its dates or channels are not those of the result."))
        write_stack(series, outputs.series(path, INPUT, series, {}))
        outputs.commit()
    copy = header_at(path)
    if copy is None:
        raise OSError(tr("its scratch copy could not be opened."))
    yield copy
