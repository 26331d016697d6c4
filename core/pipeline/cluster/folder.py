"""The hidden folder beside the output in which workers leave their tiles, and which outlives a failed run."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...model import work
from ...model.errors import Cancelled
from ...model.grid import Window
from ...model.tiling import Tile
from ..job import OutputChunk
from ..merging import Block

#: The files of a tile, its own part and its overlaps; and the file of a finished window.
OWN, EDGES, FINISHED = "own", "edges", "finished"
Record = Mapping[str, np.ndarray]
_BLOCK_ARRAYS = ("original", "values", "sd", "flags", "distrusted")


class TileFolder:
    """One for each output path. Files carry the `key` of all that decides their content, and are written atomically.

    The file `token` exists while the run lasts. The files are plain arrays: nothing in the folder is ever run.
    """

    def __init__(self, output: str) -> None:
        place = Path(os.path.realpath(output))
        # Named like the outputs' drafts, so that one left for a week is cleared with those.
        self.path = place.with_name(f".rastermend-{hashlib.sha256(os.fsencode(place.name)).hexdigest()[:12]}")
        self.token = self.path / f"running-{os.urandom(8).hex()}"
        self.key = ""

    def open(self) -> None:
        self.path.mkdir(exist_ok=True)
        self.token.touch()

    def __enter__(self) -> TileFolder:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        self.close(keep=failure is not None and not issubclass(failure, Cancelled))

    def close(self, keep: bool) -> None:
        """Delete the token, which stops the workers; and the folder too, unless `keep` is set and it holds tiles."""
        with suppress(OSError):
            self.token.unlink()
        if not (keep and any(next(self.path.glob(f"*.{kind}"), None) for kind in (OWN, FINISHED))):
            shutil.rmtree(self.path, ignore_errors=True)
        elif self.key:
            work.note(f"The finished tiles stay in {self.path}; the same run again will reuse them.")

    def adopt(self, key: str) -> None:
        """Take `key` as this run's, and remove whatever is not a complete file of that key."""
        self.key = key
        for path in self.path.iterdir():
            if path != self.token and not (path.name.startswith(key) and path.suffix != ".part" and _is_whole(path)):
                with suppress(OSError):
                    path.unlink()

    def has(self, kind: str, tile: Tile) -> bool:
        return self._file(kind, tile).exists()

    def remove(self, kind: str, tile: Tile) -> None:
        with suppress(OSError):
            self._file(kind, tile).unlink()

    def save(self, kind: str, tile: Tile, records: Iterable[Record]) -> None:
        draft = self.path / f"{os.urandom(8).hex()}.part"
        try:
            with draft.open("wb") as file:
                for record in records:
                    for array in (np.array(list(record), str), *record.values()):
                        np.save(file, np.ascontiguousarray(array), allow_pickle=False)
                file.write(file.tell().to_bytes(8, "little"))
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self._file(kind, tile))
        finally:
            draft.unlink(missing_ok=True)

    def load(self, kind: str, tile: Tile) -> Iterator[Record]:
        with self._file(kind, tile).open("rb") as file:
            end = os.fstat(file.fileno()).st_size - 8
            while file.tell() < end:
                yield {name: np.load(file) for name in np.load(file).tolist()}

    def _file(self, kind: str, tile: Tile) -> Path:
        date = 0 if kind == FINISHED else tile.dates.start
        return self.path / f"{self.key}-{tile.rows.start}-{tile.cols.start}-{date}.{kind}"


def _is_whole(path: Path) -> bool:
    """Whether the file is complete: each ends with its own length."""
    try:
        with path.open("rb") as file:
            return file.seek(-8, os.SEEK_END) == int.from_bytes(file.read(), "little")
    except OSError:
        return False


def as_record(chunk: OutputChunk) -> Record:
    record = {"counts": chunk.counts, **{f"encoded/{name}": array for name, array in chunk.encoded.items()}}
    same = chunk.working is chunk.output
    for role, block in (("output", chunk.output), ("working", None if same else chunk.working)):
        if block:
            record[f"{role}/place"] = np.array([block.dates.start, block.dates.stop, *block.window])
            record.update({f"{role}/{name}": getattr(block, name) for name in _BLOCK_ARRAYS})
            record.update({f"{role} layers/{name}": layer for name, layer in block.layers.items()})
    return {**record, "same": np.array([same])}


def as_chunk(record: Record) -> OutputChunk:
    def under(group: str) -> dict[str, np.ndarray]:
        return {name.partition("/")[2]: array for name, array in record.items() if name.startswith(f"{group}/")}

    def block(role: str) -> Block | None:
        if not (arrays := under(role)):
            return None
        start, stop, *window = arrays.pop("place").tolist()
        return Block(slice(start, stop), Window(*window), layers=under(f"{role} layers"), **arrays)

    output = block("output")
    return OutputChunk(record["counts"], under("encoded"), output, output if record["same"][0] else block("working"))
