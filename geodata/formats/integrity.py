"""Detects truncated files that GDAL would crash on, or would read without complaint as zeros."""

from __future__ import annotations

import math
import os
import struct
from typing import Any, BinaryIO

from osgeo import gdal

_NETCDF_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
HDF4_MAGIC = b"\x0e\x03\x13\x01"
_HDF4_UNUSED_TAG = 1


def is_broken_hdf4(path: str) -> bool:
    """Whether an HDF4 file's table of contents is incomplete, or lists data beyond the file's end.

    Ask before GDAL sees the file: libhdf4 aborts the whole process on some of these.
    """
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with open(path, "rb") as file:
        if file.read(4) != HDF4_MAGIC:
            return False
        size, block, visited = os.path.getsize(path), 4, set()
        while block:
            visited.add(block)
            file.seek(block)
            try:
                count, block = struct.unpack(">hI", file.read(6))
                entries = [struct.unpack(">HHii", file.read(12)) for _ in range(count)]
            except struct.error:
                return True
            ends = (start + length for tag, _, start, length in entries if tag != _HDF4_UNUSED_TAG and start > 0)
            if not entries or block in visited or max(ends, default=0) > size:
                return True
    return False


def is_truncated(dataset: Any, path: str) -> bool:
    if not os.path.isfile(path):
        return False
    driver, size = dataset.GetDriver().ShortName, os.path.getsize(path)
    if driver == "ENVI":
        header = dataset.GetMetadata("ENVI")
        cells = dataset.RasterCount * dataset.RasterYSize * dataset.RasterXSize
        length = cells * gdal.GetDataTypeSize(dataset.GetRasterBand(1).DataType) // 8
        offset = header.get("header_offset", "0").strip()
        return header.get("file_compression", "0") == "0" and size < length + (int(offset) if offset.isdigit() else 0)
    if driver == "netCDF":
        with open(path, "rb") as file:
            magic = file.read(4)
            return magic[:3] == b"CDF" and size < _classic_netcdf_length(file, magic[3])
    return False


def ends_in_broken_message(path: str) -> bool:
    """Whether a GRIB file stops before the mark that closes a message. The messages before that are sound."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - 4096, 0))
        return not file.read().rstrip(b"\0\r\n ").endswith(b"7777")


def _classic_netcdf_length(file: BinaryIO, version: int) -> int:
    """Where the last value ends, by the header of a NetCDF 3 file; `file` is just past the magic number."""
    count_size = 8 if version == 5 else 4

    def number(size: int = count_size) -> int:
        return int.from_bytes(file.read(size), "big")

    def skip(length: int) -> None:
        file.seek(-(-length // 4) * 4, os.SEEK_CUR)

    def entries() -> range:
        number(4)
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip(number())
            skip(_NETCDF_SIZES.get(number(4), 1) * number())

    records = number()
    dimensions = []
    for _ in entries():
        skip(number())
        dimensions.append(number())
    skip_attributes()
    end, per_record = 0, []
    for _ in entries():
        skip(number())
        shape = [dimensions[number()] for _ in range(number())]
        skip_attributes()
        length = _NETCDF_SIZES.get(number(4), 1) * math.prod(size or 1 for size in shape)
        number()
        begin = number(4 if version == 1 else 8)
        if 0 in shape:
            per_record.append((begin, length))
        else:
            end = max(end, begin + length)
    if per_record and 0 < records < 2**32 - 1:
        # Records are padded to four bytes, unless they hold a single variable.
        record = sum(-(-length // 4) * 4 for _, length in per_record) if len(per_record) > 1 else per_record[0][1]
        end = max(end, (records - 1) * record + max(begin + length for begin, length in per_record))
    return end
