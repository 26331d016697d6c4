"""Atomic outputs: the files of a run appear together and complete, or not at all."""

from __future__ import annotations

import itertools
import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

from ...core.model import work
from ...core.model.errors import InputError
from ...core.model.grid import Grid
from ...core.model.series import Series
from ..series_format import time_items, value_items
from .failures import write_failure
from .rasters import VALUES, RasterWriter, band_descriptions

# An unfinished file carries this ending, so that nothing left by a killed process passes for a result.
_UNFINISHED = ".unfinished"
_ABANDONED_SECONDS = 7 * 86400
_STALE_SIDECARS = (".aux.xml", ".ovr", ".msk")
_SPARE_MARK = re.compile(r"_new\d*$")
# A map that is being drawn, or a virus scanner, lets go of a file within moments.
_RETRY_SECONDS = (0.1, 0.3, 0.6, 1.0)

#: Makes this program let go of the files at some paths for the length of a `with` block, and then read them anew.
Release = Callable[[Sequence[str]], AbstractContextManager[Any]]


def with_name_suffix(path: str, mark: str) -> str:
    """`out.tif` as `out_new.tif`, and `out.dat.aux.xml` as `out_new.dat.aux.xml`."""
    main = path.removesuffix(".aux.xml")
    stem, extension = os.path.splitext(main)
    return stem + mark + extension + path[len(main) :]


def fallback_suffix(path: str) -> str:
    """The suffix (`_new`, `_new2` ...) of a result that was renamed because its path was locked; else empty."""
    found = _SPARE_MARK.search(Path(path).stem)
    return found[0] if found else ""


def _same_file(first: str | Path, second: str | Path) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


class Outputs:
    """Files are built as drafts in a hidden folder beside their targets, and moved into place together by `commit`.

    Leaving the `with` block without a commit removes the drafts, and keeps any existing files. If an existing
    file is locked, as happens on Windows, all new files get the suffix `mark` in their names instead.
    """

    def __init__(self, protected: Iterable[str] = (), release: Release = nullcontext) -> None:
        self.mark = ""
        # The run's id, which links its files. It also keeps the ending of a draft distinct from any real name.
        self._run = os.urandom(6).hex()
        self._unfinished = f".{self._run}{_UNFINISHED}"
        self._protected, self._release = list(protected), release
        self._targets: dict[str, str] = {}
        self._folders: dict[Path, Path] = {}
        self._made: list[Path] = []
        self._writers: list[RasterWriter] = []

    def __enter__(self) -> Outputs:
        return self

    def __exit__(self, *failure: object) -> None:
        for writer in self._writers:
            writer.abandon()
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)
        for folder in reversed(self._made):
            if not any(folder.iterdir()):
                folder.rmdir()

    def protect(self, paths: Iterable[str]) -> None:
        """Refuse to overwrite these inputs."""
        self._protected += paths
        for target, parameter in self._targets.items():
            self._refuse_inputs(target, parameter)

    def reserve(self, path: str, parameter: str) -> None:
        """Check at once that `path` can be written, and is neither an input nor another output."""
        key = os.path.normcase(os.path.realpath(path))
        if self._targets.setdefault(key, parameter) != parameter:
            raise InputError(f"{path} is given for both {self._targets[key]} and {parameter}; give each its own file.")
        self._refuse_inputs(path, parameter)
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder; give {parameter} a file name.")
        try:
            if os.path.exists(path):
                # Fails if the file is read-only or, on Windows, held by another program.
                os.close(os.open(path, os.O_WRONLY))
            self._folder(path)
        except OSError as error:
            raise _unwritable(path, parameter, error) from None

    def raster(
        self, path: str, parameter: str, grid: Grid, descriptions: Sequence[str], **options: Any
    ) -> RasterWriter:
        """A raster with one band per description; `options` are those of `RasterWriter`."""
        options["metadata"] = {**(options.get("metadata") or {}), "RUN": self._run}
        writer = RasterWriter(self.draft(path, parameter), path, parameter, grid, descriptions, **options)
        self._writers.append(writer)
        return writer

    def series(
        self, path: str, parameter: str, like: Series, metadata: Mapping[str, str], alike: bool = True, **options: Any
    ) -> RasterWriter:
        """A raster with the grid, dates, periods and channels of `like`; with `alike`, values also get its quantity."""
        alike = alike and options.get("content", VALUES) == VALUES
        metadata = {**time_items(like.timeline, like.periods), **(value_items(like) if alike else {}), **metadata}
        options["variable"] = like.description.variable
        options = {"channels": len(like.channels), "units": like.units, "metadata": metadata, **options}
        return self.raster(path, parameter, like.grid, band_descriptions(like), **options)

    def text(self, path: str, parameter: str, content: str) -> None:
        try:
            self.draft(path, parameter).write_bytes(content.encode("utf-8", "replace"))
        except OSError as error:
            raise _unwritable(path, parameter, error) from None

    def file(self, path: str, parameter: str) -> Path:
        """Where to build a file of any other kind, under its final name; its sidecars move with it."""
        self.reserve(path, parameter)
        return self._folder(path) / Path(os.path.realpath(path)).name

    def finish(self, writer: RasterWriter) -> None:
        """Close a raster before the commit, so that thousands need not stay open."""
        writer.finish()
        self._writers.remove(writer)

    def commit(self) -> None:
        while self._writers:
            self.finish(self._writers[0])
        work.checkpoint()
        moves = [
            (draft, place / draft.name.replace(self._unfinished, ""))
            for place, folder in self._folders.items()
            for draft in sorted(folder.iterdir())
        ]
        for _, target in moves:
            self._refuse_inputs(str(target), self._parameter_of(target))
        replaced = [str(target) for _, target in moves if target.exists()]
        try:
            with self._release(replaced) if replaced else nullcontext():
                self._move_when_free(moves)
        except PermissionError as error:
            if error.filename not in replaced:
                raise _unwritable(error.filename, self._parameter_of(Path(error.filename)), error) from None
            self._move_aside(moves, error.filename)
        except OSError as error:
            raise _unwritable(error.filename, self._parameter_of(Path(error.filename)), error) from None

    def _move_when_free(self, moves: list[tuple[Path, Path]]) -> None:
        for pause in _RETRY_SECONDS:
            try:
                return self._move(moves)
            except PermissionError:
                time.sleep(pause)
        return self._move(moves)

    def _move_aside(self, moves: list[tuple[Path, Path]], held: str) -> None:
        """Save the finished files under unused names, all with the same suffix so that they still find each other."""
        marks = (f"_new{number if number > 1 else ''}" for number in itertools.count(1))
        mark = next(
            mark for mark in marks if not any(os.path.lexists(with_name_suffix(str(path), mark)) for _, path in moves)
        )
        try:
            self._move([(draft, Path(with_name_suffix(str(target), mark))) for draft, target in moves])
        except OSError as error:
            raise _unwritable(held, self._parameter_of(Path(held)), error) from None
        self.mark = mark
        work.warn(
            f"{held} is held open by a program and could not be replaced. The earlier files are unchanged, and the new "
            f"ones have {mark} in their names, as {os.path.basename(with_name_suffix(held, mark))}."
        )

    def _move(self, moves: list[tuple[Path, Path]]) -> None:
        """Move every draft to its target. If one fails, roll all back and raise an OSError that names its target."""
        fresh = {target for _, target in moves}
        done: list[tuple[Path, Path, Path | None]] = []
        target = Path()
        try:
            for draft, target in moves:
                earlier = draft.with_name(f"{os.urandom(6).hex()}.earlier") if target.exists() else None
                if earlier:
                    _keep(target, earlier)
                done.append((draft, target, earlier))
                os.replace(draft, target)
        except OSError as error:
            for draft, moved, earlier in done:
                if not draft.exists():
                    os.replace(moved, draft)
                if earlier and not moved.exists():
                    os.replace(earlier, moved)
            raise OSError(error.errno, error.strerror, str(target)) from None
        # Statistics, descriptions and overviews of an earlier file would be taken for the new one's.
        for sidecar in {Path(f"{target}{ending}") for target in fresh for ending in _STALE_SIDECARS} - fresh:
            try:
                if os.path.isfile(sidecar):
                    sidecar.unlink()
            except OSError:
                work.warn(f"{sidecar} belongs to the earlier file and could not be removed; delete it.")

    def _parameter_of(self, target: Path) -> str:
        return self._targets.get(os.path.normcase(target), "the output")

    def draft(self, path: str, parameter: str) -> Path:
        """As `file`, under a name that cannot pass for a result."""
        draft = self.file(path, parameter)
        # Other formats name their sidecars after the file; they exist only for the moment of conversion.
        own_name = draft.suffix.lower() not in ("", ".tif", ".tiff", ".html", ".csv")
        return draft if own_name else draft.with_name(draft.name + self._unfinished)

    def _folder(self, path: str) -> Path:
        place = Path(os.path.realpath(path)).parent
        if place not in self._folders:
            for folder in (*reversed(place.parents), place):
                if not folder.exists():
                    folder.mkdir()
                    self._made.append(folder)
            _clear_abandoned(place)
            # Not mkdtemp: on Windows, files made in its private folder keep private permissions when moved out.
            folder = place / f".rastermend-{os.urandom(6).hex()}"
            folder.mkdir()
            self._folders[place] = folder
        return self._folders[place]

    def _refuse_inputs(self, path: str, parameter: str) -> None:
        if os.path.exists(path) and any(_same_file(path, source) for source in self._protected):
            raise InputError(
                f"{path} is one of the inputs, which are never overwritten; give {parameter} another name."
            )


def _clear_abandoned(place: Path) -> None:
    """Remove the drafts of killed runs, once they have lain untouched for so long that no run can still own them."""
    for folder in place.glob(".rastermend-" + "[0-9a-f]" * 12):
        with suppress(OSError):
            if all(time.time() - path.stat().st_mtime > _ABANDONED_SECONDS for path in (folder, *folder.iterdir())):
                shutil.rmtree(folder)


def _keep(path: Path, copy: Path) -> None:
    """Give a file a second name, so that it stays in place until replaced; without hard links, move it."""
    try:
        os.link(path, copy)
    except OSError:
        os.replace(path, copy)


def _unwritable(path: str, parameter: str, error: OSError) -> InputError:
    return write_failure(path, parameter, error, Path(path).parent)
