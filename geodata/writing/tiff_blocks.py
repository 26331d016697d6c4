"""The blocks of a tiled GeoTIFF, compressed in any thread or process and appended to the file by another.

GDAL writes the file's header with no blocks, and compresses each window in a small file of its own in memory. Only the
two tables that say where each block lies are written here (TIFF 6.0, tags 324 and 325; BigTIFF widens their fields).
"""

from __future__ import annotations

import io
import os
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from osgeo import gdal

from ...core.model import work
from ...core.model.grid import Window
from ..gdal_state import checked, gdal_errors

_OFFSETS, _BYTE_COUNTS = 324, 325
# TIFF's codes for unsigned integers, by their size in bytes.
_TYPE_CODES = {2: 3, 4: 4, 8: 16}
_BIGTIFF = 43
# Values compressed in one call: enough to hide the cost of making a file, and few enough to share among threads.
_VALUES_AT_ONCE = 2**19


class _Directory:
    """The first image's tags in an open TIFF."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        file.seek(0)
        self._order = "<" if file.read(2) == b"II" else ">"
        big = self._read("H")[0] == _BIGTIFF
        self._word, self._size = ("Q", 8) if big else ("I", 4)
        file.seek(self._size)
        file.seek(self._read(self._word)[0])
        #: For each tag: where its entry starts, its type, its number of values, and their offset.
        self._entries = {}
        for _ in range(self._read("Q" if big else "H")[0]):
            place = file.tell()
            tag, *rest = self._read("HH" + 2 * self._word)
            self._entries[tag] = (place, *rest)

    def _read(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(self._order + layout, self._file.read(struct.calcsize(self._order + layout)))

    def count(self, tag: int) -> int:
        return self._entries[tag][2]

    def table(self, tag: int) -> np.ndarray:
        place, code, count, offset = self._entries[tag]
        size = next(size for size, known in _TYPE_CODES.items() if known == code)
        self._file.seek(offset if count * size > self._size else place + 4 + self._size)
        return np.frombuffer(self._file.read(count * size), f"{self._order}u{size}").astype(np.int64)

    def replace(self, tag: int, table: np.ndarray) -> None:
        """Replace a tag's array. The new one goes at the file's end, as GDAL's may have too narrow an integer type."""
        file, field = self._file, int(table[0])
        if len(table) > 1:
            file.write(bytes(-file.seek(0, os.SEEK_END) % 8))
            field = file.tell()
            file.write(table.astype(f"{self._order}u{self._size}").tobytes())
        file.seek(self._entries[tag][0])
        file.write(struct.pack(f"{self._order}HH{2 * self._word}", tag, _TYPE_CODES[self._size], len(table), field))


@dataclass(frozen=True)
class BlockFormat:
    """How a raster of `size` is stored in blocks of `block`, both as height and width."""

    size: tuple[int, int]
    block: tuple[int, int]
    channels: int
    dtype: str

    @property
    def kind(self) -> int:
        return gdal.GDT_Byte if self.dtype == "uint8" else gdal.GDT_Float32

    @property
    def options(self) -> list[str]:
        layout = ["TILED=YES", f"BLOCKYSIZE={self.block[0]}", f"BLOCKXSIZE={self.block[1]}", "INTERLEAVE=BAND"]
        return [*layout, "COMPRESS=DEFLATE", "ZLEVEL=1", "PHOTOMETRIC=MINISBLACK"]

    def compress(self, values: np.ndarray, window: Window, first_date: int) -> tuple[np.ndarray, np.ndarray]:
        """Compress (date, channel, row, column) at a `window` of whole blocks; return an index and the bytes.

        The index has a row for each block: its number in the file, and its length.
        """
        places = []
        for start, length, block, size in zip(window[:2], window[2:], self.block, self.size):
            if start % block or (length % block and start + length != size):
                raise ValueError(f"{window} cuts through blocks of {self.block}")
            places.append(np.arange(start // block, -(-(start + length) // block)))
        images = values.reshape(-1, window.height, window.width)
        bands = first_date * self.channels + np.arange(len(images))
        down, across = (-(-size // block) for size, block in zip(self.size, self.block))
        numbers = (bands[:, None, None] * down + places[0][:, None]) * across + places[1]
        step = max(_VALUES_AT_ONCE // images[0].size, 1)
        runs = work.parallel_map(self._blocks, [images[first : first + step] for first in range(0, len(images), step)])
        blocks = [block for run in runs for block in run]
        index = np.column_stack([numbers.ravel(), [len(block) for block in blocks]])
        return index, np.frombuffer(b"".join(blocks), np.uint8)

    def _blocks(self, images: np.ndarray) -> list[memoryview]:
        count, height, width = images.shape
        path = f"/vsimem/rastermend-{os.urandom(8).hex()}.tif"
        with gdal_errors():
            try:
                driver = gdal.GetDriverByName("GTiff")
                dataset = checked(driver.Create(path, width, height, count, self.kind, self.options))
                checked(dataset.WriteRaster(0, 0, width, height, np.ascontiguousarray(images, self.dtype).tobytes()))
                del dataset
                checked(gdal.GetLastErrorType())
                handle = checked(gdal.VSIFOpenL(path, "rb"))
                content = bytes(gdal.VSIFReadL(1, gdal.VSIStatL(path).size, handle))
                gdal.VSIFCloseL(handle)
            finally:
                gdal.Unlink(path)
        directory = _Directory(io.BytesIO(content))
        tables = (directory.table(tag).tolist() for tag in (_OFFSETS, _BYTE_COUNTS))
        return [memoryview(content)[offset : offset + length] for offset, length in zip(*tables)]


class BlockAppender:
    """Fills a closed, sparse GeoTIFF with compressed blocks, in any order."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("r+b")
        self._directory = _Directory(self._file)
        self._offsets, self._lengths = np.zeros((2, self._directory.count(_OFFSETS)), np.int64)

    def append(self, index: np.ndarray, data: np.ndarray) -> None:
        numbers, lengths = index.T
        self._offsets[numbers] = self._file.seek(0, os.SEEK_END) + np.cumsum(lengths) - lengths
        self._lengths[numbers] = lengths
        self._file.write(data.data)

    def finish(self) -> None:
        # A block left out would silently read as nodata.
        if not self._lengths.all():
            raise ValueError(f"{np.count_nonzero(self._lengths == 0)} blocks of {self._file.name} were never written")
        self._directory.replace(_OFFSETS, self._offsets)
        self._directory.replace(_BYTE_COUNTS, self._lengths)
        self._file.close()

    def close(self) -> None:
        """Close an abandoned file, even if the disk is too full to flush its buffer."""
        with suppress(OSError):
            self._file.close()
