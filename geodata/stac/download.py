"""A whole download: find the scenes, and fetch what the folder lacks of them, several dates at a time."""

from __future__ import annotations

import asyncio
from collections.abc import Coroutine, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ...core.model import work
from ...core.model.errors import Cancelled, InputError
from ..dates.given import parse_span
from ..gdal_state import gdal_errors
from ..products.entry import QualityLayer
from ..reading.request import Region
from .client import Client, FetchError, Transport
from .cropping import SceneReader
from .folder import OUTSIDE, DownloadFolder
from .place import AreaOfInterest
from .scenes import Scene, SceneBand, bands_for, passes_of, select_modis_platform, shared_quality_layers
from .search import Search, catalogue_of

# Qt opens no more connections to one host.
_AT_ONCE = 6
# After this many dates in a row have failed for want of a connection or a login, the rest would too.
_MOST_IN_A_ROW = 12
_AQUA = "/aqua"
# The years 1900 and 2200 in seconds since 1970, for a search with no first or last date.
_EARLIEST, _LATEST = -2_208_988_800, 7_258_118_400

Result = TypeVar("Result")
#: The scenes of one pass, each with its bands.
Date = dict[Scene, list[SceneBand]]


class DownloadRequest(NamedTuple):
    """The fields are the Processing parameters of the same names."""

    catalog: str
    collection: str
    extent: Region | None
    area: Region | None
    first_date: str
    last_date: str
    variable: str = ""
    max_cloud: float = 100


@dataclass
class DownloadCounts:
    """Counts of dates: `kept` in the folder, `new` among those, `overcast` (no usable pixel); and failures' causes."""

    kept: int = 0
    new: int = 0
    overcast: int = 0
    failures: list[str] = field(default_factory=list)


class Download:
    """One download from a STAC catalogue. Its public methods raise InputError."""

    def __init__(self, request: DownloadRequest, transport: Transport) -> None:
        self._request, self._client = request, Client(transport, catalogue_of(request.catalog))
        with gdal_errors():
            self.place = AreaOfInterest(request.extent, request.area)
        self._licences: dict[str, str] = {}
        self._tally, self._in_a_row = DownloadCounts(), 0

    def forecast(self, folder: str) -> tuple[int, int]:
        """The number of dates, and the bytes still to fetch if all are clear and as large as the first."""
        return _run(self._forecast(DownloadFolder(folder, self.place)))

    def fetch(self, path: str) -> DownloadCounts:
        folder, tally = DownloadFolder(path, self.place), self._tally
        try:
            _run(self._fetch_all(folder))
        except Cancelled:
            if not tally.new:
                raise
            raise InputError(f"Cancelled; {path} keeps the dates that were whole, and a rerun gets the rest.") from None
        except OSError as error:
            cause = error.strerror or str(error)
            raise InputError(f"{path} cannot be written ({cause}); give OUTPUT_FOLDER another folder.") from None
        finally:
            folder.discard_drafts()
        if not tally.kept and tally.failures:
            raise InputError(f"No scene was downloaded: {tally.failures[0]}; check CATALOG and AUTHCFG.")
        if not tally.kept:
            raise InputError(
                f"All {tally.overcast} dates are cloud, snow or empty over the area; widen FIRST_DATE to LAST_DATE."
            )
        return tally

    async def _dates(self) -> list[Date]:
        request = self._request
        named = [name.strip() for name in request.collection.split(",") if name.strip()]
        collections = [name.removesuffix(_AQUA) for name in named]
        start, end = parse_span(request.first_date, request.last_date)
        search = Search(self._client, collections)
        items = await search.items(self.place.boxes, int(max(start, _EARLIEST)), int(min(end, _LATEST)))
        items = select_modis_platform(items, aqua=named != collections)
        passes = passes_of(items, self.place, request.max_cloud)
        if not passes:
            cloud = f" with at most {request.max_cloud:g}% cloud" if request.max_cloud < 100 else ""
            raise InputError(
                f"{self._client.catalogue.name} has no scene of {request.collection or 'any collection'}{cloud} for "
                f"the area from {request.first_date or 'the start'} to {request.last_date or 'today'}; check EXTENT or "
                f"AREA, FIRST_DATE, LAST_DATE{', MAX_CLOUD' if cloud else ''} and COLLECTION."
            )
        for item in (scene.items[0] for scenes in passes for scene in scenes):
            licence = search.licences.get(item.collection) or item.text("license") or "not stated"
            self._licences[item.collection] = licence
        return _with_bands(passes, [term.strip() for term in request.variable.split(",") if term.strip()])

    async def _forecast(self, folder: DownloadFolder) -> tuple[int, int]:
        dates = await self._dates()
        lacking = [date for date in dates if any(folder.lacking(*scene) for scene in date.items())]
        failure = ""
        for date in lacking[:3]:
            readers = [(SceneReader(self._client, scene, self.place), bands) for scene, bands in date.items()]
            try:
                return len(dates), len(lacking) * sum(
                    [await each.bytes_for(b) for each, bands in readers for b in bands]
                )
            except FetchError as error:
                failure = str(error)
        if failure:
            raise InputError(f"The files of {self._client.catalogue.name} cannot be fetched, as {failure}.")
        return len(dates), 0

    async def _fetch_all(self, folder: DownloadFolder) -> None:
        with work.stage(0, 0.05, creep=True):
            dates = await self._dates()
        work.note(f"{self._client.catalogue.name} has {len(dates):,} dates of the area.")
        for collection, licence in self._licences.items():
            work.note(f"Licence of {collection or 'these scenes'}: {licence}")
        folder.note_source(self._client.catalogue.name, self._licences)
        waiting, tally = iter(dates), self._tally

        async def worker() -> None:
            for date in waiting:
                await self._fetch_date(date, folder)
                work.advance(0.05 + 0.95 * (tally.kept + tally.overcast + len(tally.failures)) / len(dates))

        workers = [asyncio.ensure_future(worker()) for _ in range(_AT_ONCE)]
        try:
            await asyncio.gather(*workers)
        finally:
            for each in workers:
                each.cancel()
            await asyncio.gather(*workers, return_exceptions=True)
            if tally.kept:
                folder.save()

    async def _fetch_date(self, date: Date, folder: DownloadFolder) -> None:
        """Fetch all of a date's tiles or none: the gap left by a failed tile would be filled as if it were cloud."""
        drafted = {}
        for scene, bands in date.items():
            reader = SceneReader(self._client, scene, self.place)
            try:
                drafted[scene] = await _draft(reader, scene, bands, folder)
            except FetchError as error:
                self._fail(date, f"{reader.file} could not be fetched, as {error}", error.status, folder)
                return
        for scene, (drafts, unusable) in drafted.items():
            folder.keep(scene, drafts, unusable)
        kept, new = any(folder.holds(*scene) for scene in date.items()), any(own for own, _ in drafted.values())
        self._tally.kept += kept
        self._tally.overcast += not kept
        if new:
            self._tally.new, self._in_a_row = self._tally.new + 1, 0
            folder.save()

    def _fail(self, date: Date, cause: str, status: int, folder: DownloadFolder) -> None:
        folder.note_failure(date, cause)
        self._tally.failures.append(cause)
        work.warn(f"{cause}; that date is left out, and a rerun with the same OUTPUT_FOLDER tries it again.")
        self._in_a_row += status != 404
        if self._in_a_row >= _MOST_IN_A_ROW:
            raise InputError(
                f"{cause}, like {_MOST_IN_A_ROW - 1} before it; check the connection and AUTHCFG, and rerun."
            )


async def _draft(
    reader: SceneReader, scene: Scene, bands: Sequence[SceneBand], folder: DownloadFolder
) -> tuple[dict[SceneBand, Path], str]:
    """Drafts of the bands that the folder lacks; or none, and the name of the layer that rules the scene out."""
    drafts, flags = {}, shared_quality_layers(bands)
    for band in folder.lacking(scene, bands):
        crop = await reader.crop(band)
        if crop is None:
            return {}, OUTSIDE
        if band in flags and reader.is_overcast(flags[band], crop):
            return {}, band.name
        drafts[band] = folder.draft(scene, band, crop)
    return drafts, ""


def _with_bands(passes: list[list[Scene]], variables: list[str]) -> list[Date]:
    """Each date's scenes and bands. Dates that lack a band, as some Landsat ones do, are dropped unless all do."""
    dates: list[Date] = []
    refusals = []
    for scenes in passes:
        work.checkpoint()
        try:
            dates.append({scene: bands_for(scene, variables) for scene in scenes})
        except InputError as error:
            refusals.append(error)
    if not dates:
        raise refusals[0]
    if refusals:
        work.warn(f"{len(refusals)} of {len(passes)} dates are left out, since {refusals[0]}")
    if not any(isinstance(band.layer, QualityLayer) for date in dates for bands in date.values() for band in bands):
        work.note("No quality layer of this collection is known, so no cloud is masked.")
    return dates


def _run(steps: Coroutine[Any, Any, Result]) -> Result:
    """Run a coroutine on a new event loop, leaving the thread's own loop as it was."""
    loop = asyncio.new_event_loop()
    try:
        with gdal_errors():
            return loop.run_until_complete(steps)
    finally:
        loop.close()
