"""A window of a remote GeoTIFF, in as few range requests as its layout allows.

GDAL decodes it, but never sees the URL: it is given only the fetched byte ranges, as a sparse file in memory, and only
the drivers of plain rasters. So a file cannot make it open anything else, and every request has the client's retries.
"""

from __future__ import annotations

import re
import struct
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ...core.model import work
from ...core.model.grid import Grid, Window
from ..alignment import make_grid
from ..gdal_state import checked
from .client import Client, FetchError, Request

#: The most to fetch of one file. JPEG 2000, and any file from a server without range requests, is fetched whole.
MOST_FILE_BYTES = 512 * 2**20
_HEADER_BYTES, _MOST_HEADER_BYTES, _MOST_BLOCK_PIXELS = 2**15, 2**24, 2**27
# Fetching a gap of this many bytes between two blocks is quicker than another request.
_BRIDGED_BYTES = 2**16
_ROWS_AT_ONCE = 1024
_DRIVERS = ["GTiff", "JP2OpenJPEG", "JP2KAK", "JP2ECW", "JP2MrSID"]
_TIFF_STARTS, _JP2_START = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), b"\0\0\0\x0cjP"
# The bytes of a value of each of TIFF's field types.
_TYPE_BYTES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}

Span = tuple[int, int]


class Header(NamedTuple):
    """A remote file's grid, and its own scale, offset and nodata; None for those that it lacks."""

    grid: Grid
    scale: float | None
    offset: float | None
    nodata: float | None


class RemoteRaster:
    """A single-band raster read by HTTP range requests. Call `header` first. The methods raise `FetchError`."""

    def __init__(self, client: Client, url: str) -> None:
        self._client, self._url = client, url
        self._chunks: dict[int, bytes] = {}
        self._size = 0

    async def header(self) -> Header:
        await self._fetch([(0, _HEADER_BYTES)])
        start = self._bytes(0, 16)
        if start.startswith(_TIFF_STARTS):
            await self._fetch_directory(start)
        elif start.startswith(_JP2_START):
            await self._fetch([(0, self._size)])
        else:
            raise FetchError("it is no GeoTIFF or JPEG 2000 file, and may be a page that asks for a login")
        with self._opened() as dataset:
            if dataset.RasterCount != 1 or not dataset.GetProjection():
                raise FetchError("it is not a single band with a CRS")
            band = dataset.GetRasterBand(1)
            if np.prod(band.GetBlockSize(), dtype=float) > _MOST_BLOCK_PIXELS:
                raise FetchError("its blocks are too large to unpack")
            grid = make_grid(
                dataset.RasterYSize, dataset.RasterXSize, dataset.GetGeoTransform(), dataset.GetProjection()
            )
            scale, offset = band.GetScale() or 1, band.GetOffset() or 0
            if (scale, offset) == (1, 0):
                scale = offset = None
            return Header(grid, scale, offset, band.GetNoDataValue())

    def bytes_for(self, window: Window) -> int:
        return sum(end - start for start, end in self._blocks(window))

    async def read(self, window: Window) -> np.ndarray:
        """The window's stored (unscaled) values."""
        await self._fetch(self._blocks(window))
        strips = []
        with self._opened() as dataset:
            for row in range(window.row, window.row + window.height, _ROWS_AT_ONCE):
                work.checkpoint()
                rows = min(_ROWS_AT_ONCE, window.row + window.height - row)
                strips.append(checked(dataset.GetRasterBand(1).ReadAsArray(window.col, row, window.width, rows)))
        return np.concatenate(strips)

    def _blocks(self, window: Window) -> list[Span]:
        with self._opened() as dataset:
            if dataset.GetDriver().ShortName != "GTiff":
                return [(0, self._size)]
            band = dataset.GetRasterBand(1)
            width, height = band.GetBlockSize()
            spans = []
            for row in range(window.row // height, (window.row + window.height - 1) // height + 1):
                work.checkpoint()
                for col in range(window.col // width, (window.col + window.width - 1) // width + 1):
                    start, size = (band.GetMetadataItem(f"BLOCK_{k}_{col}_{row}", "TIFF") for k in ("OFFSET", "SIZE"))
                    spans += [(int(start), int(start) + int(size))] if start and size else []
            # GDAL presents one huge strip as rows, and does not say where those lie.
            if not spans and width == dataset.RasterXSize and height == 1:
                return [(0, self._size)]
        if any(end > self._size for _, end in spans):
            raise FetchError("it is cut short on the server")
        return spans

    async def _fetch_directory(self, start: bytes) -> None:
        """Fetch the first image file directory, which only a COG is sure to have at its start (TIFF 6.0, BigTIFF)."""
        order, big = "<" if start[:2] == b"II" else ">", b"+" in start[:4]
        count_form, entry_form = (order + form for form in (("Q", "HHQQ") if big else ("H", "HHII")))
        count_size, entry_size = struct.calcsize(count_form), struct.calcsize(entry_form)
        try:
            (at,) = struct.unpack_from(order + ("Q" if big else "I"), start, 8 if big else 4)
            if not self._has(at, at + count_size):
                await self._fetch([(at, at + _HEADER_BYTES)])
            (count,) = struct.unpack(count_form, self._bytes(at, count_size))
            await self._fetch([(at, at + count_size + min(count, 2**16) * entry_size + 8)])
            entries = list(struct.iter_unpack(entry_form, self._bytes(at + count_size, count * entry_size)))
        except struct.error:
            raise FetchError("it is cut short or damaged on the server") from None
        lengths = ((place, number * _TYPE_BYTES.get(kind, 1)) for _, kind, number, place in entries)
        spans = [(place, place + length) for place, length in lengths if length > (8 if big else 4)]
        if sum(end - start for start, end in spans) > _MOST_HEADER_BYTES or any(end > self._size for _, end in spans):
            raise FetchError("it is cut short or damaged on the server")
        await self._fetch(spans)

    def _has(self, start: int, end: int) -> bool:
        return any(at <= start and end <= at + len(chunk) for at, chunk in self._chunks.items())

    def _bytes(self, start: int, length: int) -> bytes:
        chunks = (chunk[start - at : start - at + length] for at, chunk in self._chunks.items() if at <= start)
        return max(chunks, key=len, default=b"")

    async def _fetch(self, spans: list[Span]) -> None:
        merged: list[Span] = []
        for start, end in sorted((start, min(end, self._size or end)) for start, end in spans):
            if merged and start <= merged[-1][1] + _BRIDGED_BYTES and not self._has(start, end):
                merged[-1] = merged[-1][0], max(end, merged[-1][1])
            elif start < end and not self._has(start, end):
                merged.append((start, end))
        if sum(end - start for start, end in merged) > MOST_FILE_BYTES:
            raise FetchError(f"more than {MOST_FILE_BYTES >> 20} MB of it would be needed")
        for start, end in merged:
            headers = {"Range": f"bytes={start}-{end - 1}", "Accept-Encoding": "identity"}
            response = await self._client.file(Request(self._url, headers, most_bytes=MOST_FILE_BYTES))
            if response.status == 200:
                self._chunks, self._size = {0: response.content}, len(response.content)
                return
            sent = re.fullmatch(r"bytes (\d{1,15})-\d+/(\d{1,15})", response.headers.get("content-range", ""))
            size = int(sent[2]) if sent else -1
            if not sent or (int(sent[1]), len(response.content), self._size or size) != (
                start,
                min(end, size) - start,
                size,
            ):
                raise FetchError("the server sent other bytes than were asked for")
            self._chunks[start], self._size = response.content, size

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        stem, regions, reached = f"/vsimem/rastermend-{uuid.uuid4().hex}", "", 0
        files = [f"{stem}.xml"]
        try:
            for at, chunk in sorted(self._chunks.items()):
                if (fresh := at + len(chunk) - max(at, reached)) > 0:
                    files.append(f"{stem}-{at}")
                    gdal.FileFromMemBuffer(files[-1], chunk[-fresh:])
                    regions += (
                        f'<SubfileRegion><Filename relative="0">{files[-1]}</Filename><SourceOffset>0</SourceOffset>'
                        f"<DestinationOffset>{max(at, reached)}</DestinationOffset>"
                        f"<RegionLength>{fresh}</RegionLength></SubfileRegion>"
                    )
                    reached = at + len(chunk)
            gdal.FileFromMemBuffer(files[0], f"<VSISparseFile><Length>{self._size}</Length>{regions}</VSISparseFile>")
            yield checked(gdal.OpenEx(f"/vsisparse/{files[0]}", gdal.OF_RASTER, _DRIVERS, sibling_files=["none"]))
        except (RuntimeError, ValueError, ArithmeticError):
            raise FetchError("it is damaged, or this build of GDAL cannot read it") from None
        finally:
            for file in files:
                gdal.Unlink(file)
