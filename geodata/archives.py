"""The files inside .zip, .tar and .gz archives, as paths of GDAL's virtual file systems.

Python's own readers list an archive, because GDAL lists a damaged or encrypted one as if it were sound.
"""

from __future__ import annotations

import lzma
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO, Any

from osgeo import gdal

from ..core.model import work
from ..core.model.errors import InputError
from .gdal_state import checked

_ENDING = re.compile(r"\.(zip|tar|tgz|tar\.gz|gz)$", re.IGNORECASE)
# The deepest nesting in a provider's delivery is gzipped files in tars in a zip.
_DEEPEST = 3
_MOST_MEMBERS = 200_000
_COPY_BYTES, _SPARE_BYTES = 2**22, 2**26
_DAMAGE = (OSError, EOFError, ValueError, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError)


class _Refused(Exception):
    """An unsupported archive. The message continues a sentence that begins "The archive X"."""


def is_archive(path: str) -> bool:
    return bool(_ENDING.search(path))


def without_ending(path: str) -> str:
    return _ENDING.sub("", path)


def members(path: str, parameter: str) -> list[str]:
    """Every file in the archive at `path`, and in the archives in it."""
    found: list[str] = []
    try:
        for member in _walk(os.path.abspath(path).replace(os.sep, "/"), partial(open, path, "rb"), 1):
            work.checkpoint()
            found.append(member)
            if len(found) > _MOST_MEMBERS:
                raise _Refused(f"holds more than {_MOST_MEMBERS:,} files; unpack those that you need")
    except _Refused as error:
        raise InputError(f"The archive {path} {error} and give those to {parameter}.") from None
    except (*_DAMAGE, NotImplementedError):
        raise InputError(
            f"The archive {path} is damaged or incomplete; download it again or leave it out of {parameter}."
        ) from None
    return found


def _walk(path: str, opener: Callable[[], Any], depth: int) -> Iterator[str]:
    if depth > _DEEPEST:
        raise _Refused(f"holds archives nested more than {_DEEPEST} deep; unpack its rasters")
    ending = checked(_ENDING.search(path))[1].lower()
    inner = f"{{{path}}}" if depth > 1 else path
    with opener() as file:
        if ending == "gz":
            if file.read(2) != b"\x1f\x8b":
                raise ValueError("not gzip")
            if is_archive(without_ending(path)):
                raise _Refused("is an archive compressed once more; unpack its rasters")
            yield f"/vsigzip/{path}"
            return
        for name, open_member in _zip_entries(file) if ending == "zip" else _tar_entries(file):
            name = name.replace("\\", "/").removeprefix("./")
            member = f"/vsi{'zip' if ending == 'zip' else 'tar'}/{inner}/{name}"
            if name.startswith("__MACOSX/") or ".." in name.split("/"):
                continue
            yield from _walk(member, open_member, depth + 1) if is_archive(name) else [member]


def _zip_entries(file: IO[bytes]) -> Iterator[tuple[str, Callable[[], Any]]]:
    with zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            if entry.flag_bits & 1:
                raise _Refused("is encrypted; unpack its rasters with the password")
            if entry.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
                raise _Refused("is compressed by a method that GDAL cannot read; unpack its rasters")
            if not entry.is_dir():
                yield entry.filename, partial(archive.open, entry)


def _tar_entries(file: IO[bytes]) -> Iterator[tuple[str, Callable[[], Any]]]:
    with tarfile.open(fileobj=file) as archive:
        for entry in archive:
            if entry.isfile():
                yield entry.name, partial(archive.extractfile, entry)
        # A tar that is cut off between two files reads as a shorter one, but lacks its closing block of zeros.
        content = checked(archive.fileobj)
        content.seek(archive.offset)
        if content.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError


def _chunks(path: str) -> Iterator[bytes]:
    """Raises RuntimeError if the file cannot be opened."""
    file = checked(gdal.VSIFOpenL(path, "rb"))
    try:
        while chunk := gdal.VSIFReadL(1, _COPY_BYTES, file):
            yield bytes(chunk)
    finally:
        gdal.VSIFCloseL(file)


def read_text(path: str) -> str:
    """The start of a metadata file, on disk or in an archive; empty if there is none."""
    text = ""
    with suppress(RuntimeError):
        text = next(_chunks(path), b"").decode("utf-8", "replace")
    return text


@contextmanager
def scratch_folder() -> Iterator[str]:
    """A temporary folder's path for `unpack`, which creates it only if needed. It is removed on exit."""
    folder = os.path.join(tempfile.gettempdir(), f"rastermend-{os.urandom(8).hex()}")
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def unpack(member: str, folder: str, parameter: str) -> str:
    """Extract a member into `folder` and return its path. The parent's name is kept, as it may hold product or date."""
    parts = re.sub(r"[{}:]", "", member.removesuffix(".gz")).split("/")
    path = os.path.join(folder, f"{zlib.crc32(os.path.dirname(member).encode()):x}", *filter(None, parts[-2:]))
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
        os.makedirs(os.path.dirname(path), exist_ok=True)
        gdal.ErrorReset()
        with open(path, "wb") as file:
            for chunk in _chunks(member):
                work.checkpoint()
                if shutil.disk_usage(folder).free < _SPARE_BYTES:
                    raise OSError
                file.write(chunk)
        checked(gdal.GetLastErrorType())
    except RuntimeError:
        raise InputError(f"{member} is damaged; download its archive again or leave it out of {parameter}.") from None
    except OSError:
        raise InputError(
            f"{parts[-1]} must be unpacked, and the temporary folder {os.path.dirname(folder)} has no room; free some "
            f"space, or unpack it elsewhere and give that to {parameter}."
        ) from None
    return path
