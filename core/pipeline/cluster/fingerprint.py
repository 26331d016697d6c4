"""Telling whether two runs would give the same tiles, and whether two machines see the same files."""

from __future__ import annotations

import copyreg
import hashlib
import os
import types
from collections.abc import Iterable
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from ...screening.network import WEIGHTS

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, Enum, np.generic, np.dtype)


def fingerprint(*things: object) -> str:
    """A digest of all that `things` hold, the same in any process. Raises TypeError for what cannot be pickled.

    A pickle changes with the order of sets, and so from one process to the next. So does `dask.base.tokenize`, which
    pickles the classes that it does not know. With either, a run could not be resumed.
    """
    digest = hashlib.sha256()
    _feed(digest, things, {})
    return digest.hexdigest()


def _feed(digest: Any, thing: Any, seen: dict[int, tuple[int, object]]) -> None:
    parts: Iterable[object] = ()
    if isinstance(thing, _PLAIN):
        text = repr(thing)
    elif isinstance(thing, np.ndarray):
        text = f"{thing.dtype}{thing.shape}"
        if thing.dtype.hasobject:
            parts = thing.ravel().tolist()
        else:
            digest.update(np.ascontiguousarray(thing).ravel().view(np.uint8).data)
    elif isinstance(thing, (list, tuple, dict)):
        text, parts = str(len(thing)), thing.items() if isinstance(thing, dict) else thing
    elif isinstance(thing, (set, frozenset)):
        text = str(sorted(fingerprint(item) for item in thing))
    elif isinstance(thing, (type, types.FunctionType, types.BuiltinFunctionType)):
        text = f"{thing.__module__}.{thing.__qualname__}"
        parts = [cell.cell_contents for cell in getattr(thing, "__closure__", None) or ()]
    elif id(thing) in seen:
        text = f"again {seen[id(thing)][0]}"
    else:
        # Kept, so that its id is not given to another.
        seen[id(thing)] = len(seen), thing
        reducer: Any = copyreg.dispatch_table.get(type(thing))
        reduced = reducer(thing) if reducer else thing.__reduce_ex__(4)
        text = ""
        parts = [reduced] if isinstance(reduced, str) else [*reduced[:3], *(list(rest or ()) for rest in reduced[3:5])]
    digest.update(f"({type(thing).__name__} {text}".encode("utf-8", "backslashreplace"))
    for part in parts:
        _feed(digest, part, seen)
    digest.update(b")")


def file_states(paths: Iterable[str]) -> dict[str, os.stat_result]:
    """The `stat` of each file, and of those in each folder, by absolute path. Raises OSError if one is not there."""
    whole = [Path(os.path.abspath(path)) for path in paths]
    files = (file for path in whole for file in (sorted(path.rglob("*")) if path.is_dir() else [path]))
    return {str(file): file.stat() for file in files if not file.is_dir()}


def source_code() -> list[bytes]:
    """The source files and weights that compute a tile, since one version number may cover many states of them."""
    root = Path(__file__).resolve().parents[3]
    paths = [path for folder in ("core", "geodata") for path in sorted((root / folder).rglob("*.py"))]
    return [path.read_bytes() for path in (*paths, WEIGHTS)]
