"""Opening INPUT together with the uncertainty and flags of the repair that made it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.analysis.repaired import Repaired
from ...core.model import work
from ...core.model.errors import InputError
from ...core.model.grid import Window
from ...core.model.matching import Matched
from ...core.model.series import ALL, Series
from ...geodata.gdal_state import gdal_errors
from ...geodata.raster_file import RasterHeader, read_header
from ...geodata.reading.series import FileSeries, SeriesRequest, open_series
from ...geodata.sources import expand
from ...geodata.writing import rasters
from ...geodata.writing.lineage import recorded_request
from ...geodata.writing.outputs import Outputs
from ...geodata.writing.sidecars import FLAGS, UNCERTAINTY, find_sidecar, is_smoothed, of_one_run, recorded_path
from .base import Algorithm, Arguments
from .colour_ramps import SEASONS
from .inputs import reading
from .raster_parameters import raster_list_parameter, raster_sources

SUMMARISE = "summarise"


def declare_sidecars(algorithm: Algorithm) -> None:
    found = "Empty to take the one that the repair wrote with the input, from where it was written or from the project."
    algorithm.add(
        raster_list_parameter("INPUT_UNCERTAINTY", "Uncertainty of the input", optional=True),
        f"The standard deviation of each value, in physical units. {found}",
    )
    algorithm.add(
        raster_list_parameter("INPUT_FLAGS", "Flags of the input", optional=True),
        f"0 where a value was observed, and 1 or 2 where it was filled or replaced. {found}",
    )


class _Scaled(Series):
    def __init__(self, source: Series, factor: float) -> None:
        self.timeline, self.grid, self.channels = source.timeline, source.grid, source.channels
        self._source, self._factor = source, factor

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        return self._source.read(window, dates, stride) * np.float32(self._factor)


class Repair:
    """What the files of INPUT record of the run that made them. `loaded` are the sources of the project's rasters.

    `recorded` is true if their metadata says that they may hold filled values.
    """

    def __init__(self, arguments: Arguments, outputs: Outputs, series: FileSeries, loaded: Sequence[str]) -> None:
        self._arguments, self._outputs, self._series, self._loaded = arguments, outputs, series, loaded
        self._request = reading(arguments)
        self._headers = _headers(self._request.sources)
        self._metadata = self._headers[0].metadata if self._headers else {}
        self._aggregated = self._metadata.get("METHOD") in (SUMMARISE, SEASONS)
        self.recorded = bool(self._headers) and self._metadata.get("REPAIRED") != "false"

    def open(self, wants_sd: bool, needs_observations: bool) -> Repaired:
        """The series with only the sidecars needed, as each is read whole. The repair's input is the last resort."""
        smoothed = bool(self._headers) and is_smoothed(self._headers[0])
        repaired = Repaired(
            self._series, method=self._metadata.get("METHOD", ""), smoothed=smoothed, aggregated=self._aggregated
        )
        with work.stage(0, 0.4):
            repaired = replace(repaired, flags=self._sidecar(FLAGS))
        with work.stage(0.4, 0.8):
            if wants_sd or not repaired.distinguishes_filled:
                repaired = replace(repaired, sd=self._sidecar(UNCERTAINTY))
        with work.stage(0.8, 1):
            wanted = needs_observations and self._headers and not self._aggregated
            if wanted and (smoothed or not repaired.distinguishes_filled):
                repaired = replace(repaired, original=self._original())
        return repaired

    def _sidecar(self, role: str) -> Series | None:
        parameter = f"INPUT_{role}"
        if given := raster_sources(self._arguments, parameter):
            header = read_header(given[0])
            if header and header.content not in ("", role.lower()):
                raise InputError(f"{given[0]} holds {header.content}, not {role.lower()}; check {parameter}.")
            if (
                header
                and header.content
                and self._headers
                and not any(of_one_run(own, header) for own in self._headers)
            ):
                work.warn(f"{given[0]} was not written by the run that made INPUT; check {parameter}.")
            return self._open(given, parameter, header)
        found = [other for one in self._headers if (other := find_sidecar(one, role, self._loaded))]
        if not found or len(found) < len(self._headers):
            if self._headers and not found and (path := recorded_path(self._headers[0], role)):
                work.warn(f"{path} no longer holds the {role.lower()} of INPUT, as another run has written over it.")
            return None
        try:
            sidecar = self._open([header.path for header in found], parameter, found[0])
        except InputError as error:
            work.warn(f"The {role.lower()} of INPUT could not be used: {error}")
            return None
        work.note(f"{role.title()} of the input: {found[0].path}{' and more' if found[1:] else ''}")
        scale = self._request.scale
        return _Scaled(sidecar, abs(scale)) if scale and role == UNCERTAINTY else sidecar

    def _open(self, sources: list[str], parameter: str, header: RasterHeader | None) -> Series:
        are_flags, variable = parameter.endswith(FLAGS), ""
        if header and header.metadata.get("METHOD") == SEASONS:
            variable = self._request.variable
        elif header and len(header.channels) > 1 and len(self._series.channels) == 1:
            wanted = self._request.variable.casefold()
            named = [name for name in header.channels if name.casefold() == wanted]
            named = named or [name for name in header.channels if wanted in name.casefold()]
            if len(named) != 1 and not are_flags:
                raise InputError(
                    f"{sources[0]} has no channel '{self._request.variable}'; for VARIABLE name one of its own, "
                    "or repair that variable itself."
                )
            # An index computed from several channels shares their gaps, so the first channel's flags will do.
            variable = (named or header.channels)[0]
        request = SeriesRequest(
            sources, variable, self._request.dates, parameter=parameter, categorical=are_flags, allow_empty=True
        )
        return self._matched(request, parameter, spread=are_flags)

    def _original(self) -> Series | None:
        request = recorded_request(self._headers[0].path, self._metadata)
        if not request.sources or len(self._headers) > 1 or len(self._headers[0].channels) > len(self._series.channels):
            return None
        if self._request.scale is not None or self._request.offset is not None or self._request.dates:
            return None
        try:
            with work.quietly():
                original = self._matched(request, "INPUT", spread=False)
        except InputError as error:
            work.warn(f"The repair's own input could not be read: {error}")
            return None
        work.note("Observed values are taken from the repair's own input.")
        return original

    def _matched(self, request: SeriesRequest, parameter: str, spread: bool) -> Series:
        with work.quietly():
            opened = open_series(request, onto=self._series.grid, in_place=self._series.in_place)
            source = self._arguments.cleanup.enter_context(opened)
        self._outputs.protect(source.paths)
        return Matched(source, self._series, source.name, parameter, spread=spread)


def _headers(sources: Sequence[str]) -> list[RasterHeader]:
    """The headers of all the files, if each is the result of a repair, a summary or seasons; else an empty list."""
    headers = []
    with gdal_errors():
        files = expand(sources, "INPUT")
    for file in files:
        header = read_header(file)
        if header is None or header.content not in (rasters.VALUES, SEASONS) or "READING" not in header.metadata:
            return []
        headers.append(header)
    return headers
