"""A mapping of arrays that keeps them in memory up to a budget, and spills the rest to temporary files."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Iterator, MutableMapping
from pathlib import Path

import numpy as np

from .failures import write_failure


class SpillStore(MutableMapping[str, np.ndarray]):
    def __init__(self, megabytes: float = 48) -> None:
        self._free_bytes = megabytes * 2**20
        self._items: dict[str, np.ndarray | Path] = {}
        self._numbers = itertools.count()
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def __setitem__(self, key: str, array: np.ndarray) -> None:
        if array.nbytes <= self._free_bytes:
            self._free_bytes -= array.nbytes
            self._items[key] = array
            return
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="rastermend-")
            path = Path(self._folder.name, f"{next(self._numbers)}.npy")
            np.save(path, array)
        except OSError as error:
            place = tempfile.gettempdir()
            raise write_failure(f"A scratch file in {place}", "TMPDIR", error, Path(place)) from None
        self._items[key] = path

    def __getitem__(self, key: str) -> np.ndarray:
        item = self._items[key]
        return np.load(item) if isinstance(item, Path) else item

    def __delitem__(self, key: str) -> None:
        item = self._items.pop(key)
        if isinstance(item, Path):
            item.unlink()
        else:
            self._free_bytes += item.nbytes

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()
