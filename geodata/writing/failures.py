"""Saying why a file could not be written."""

from __future__ import annotations

import errno
import os
import shutil
from contextlib import suppress
from pathlib import Path

from ...core.model.errors import InputError

# What to do about each cause, before the advice to write elsewhere.
_CAUSES = {
    errno.ENOSPC: ("the disk is full", "free some space"),
    errno.EDQUOT: ("your share of the disk is full", "free some space"),
    errno.EFBIG: ("it is larger than this disk or system allows a file to be", "work on a smaller EXTENT"),
    errno.ENAMETOOLONG: ("its path is too long", "shorten its name"),
    errno.EMFILE: ("too many files are open", "close other layers"),
    errno.EROFS: ("the disk is read-only", ""),
    errno.EACCES: ("permission is denied", "close it if it is open"),
    errno.EPERM: ("permission is denied", "close it if it is open"),
    errno.ENOENT: ("its folder is gone", "connect the drive again"),
}
# A failure with no known cause is put down to a full disk if less than this is free.
_FULL_BYTES = 2**20


def write_failure(shown: str, parameter: str, error: Exception, folder: Path) -> InputError:
    """The error to show for a failed write in `folder`. The cause is matched by text, as GDAL passes on no errno."""
    text = getattr(error, "strerror", None) or str(error)
    number = next((each for each in _CAUSES if os.strerror(each) in text), getattr(error, "errno", None))
    with suppress(OSError):
        if number not in _CAUSES and shutil.disk_usage(folder).free < _FULL_BYTES:
            number = errno.ENOSPC
    reason = " ".join(text.replace(f"{folder}{os.sep}", "").split())[:120].rstrip(".") or "no reason was given"
    cause, remedy = _CAUSES.get(number or 0, (f"of this error: {reason}", ""))
    advice = " or ".join(filter(None, (remedy, f"point {parameter} elsewhere")))
    return InputError(f"{shown} cannot be written, because {cause}; {advice}.")
