"""Putting finished files in their places, and saying why that fails."""

import errno
import os

import pytest

from rastermend.core.model.errors import InputError
from rastermend.geodata.writing import outputs as module
from rastermend.geodata.writing.failures import write_failure


def write(folder, text, monkeypatch, error=None):
    def replace(source, target, real=os.replace):
        if error and os.path.basename(target) == "b.csv":
            raise error
        real(source, target)

    with monkeypatch.context() as patch, module.Outputs() as outputs:
        patch.setattr(module, "_RETRY_SECONDS", (0,))
        patch.setattr(os, "replace", replace)
        for name in ("a.csv", "b.csv"):
            outputs.text(str(folder / name), name, text)
        outputs.commit()


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_all_new_files_get_one_free_mark_and_all_earlier_ones_stay(tmp_path, monkeypatch):
    write(tmp_path, "1", monkeypatch)
    for text in "23":
        write(tmp_path, text, monkeypatch, PermissionError(13, "Access is denied"))
    marks = {"": "1", "_new": "2", "_new2": "3"}
    assert contents(tmp_path) == {f"{name}{mark}.csv": text for name in "ab" for mark, text in marks.items()}


def test_any_other_failure_leaves_the_earlier_files_alone(tmp_path, monkeypatch):
    write(tmp_path, "1", monkeypatch)
    with pytest.raises(InputError, match=r"b.csv cannot be written, because of this error: Input/output error"):
        write(tmp_path, "2", monkeypatch, OSError(5, "Input/output error"))
    assert contents(tmp_path) == {"a.csv": "1", "b.csv": "1"}


@pytest.mark.parametrize("name", ["x.unfinished.csv", "x.csv.unfinished", "x.unfinished.html"])
def test_an_output_keeps_any_name(tmp_path, name):
    (tmp_path / "x.csv").write_text("another")
    with module.Outputs() as outputs:
        outputs.text(str(tmp_path / name), "OUTPUT", "new")
        outputs.commit()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"x.csv": "another", name: "new"}


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (RuntimeError("_tiffWriteProc:No space left on device"), "the disk is full; free some space"),
        (RuntimeError("_tiffWriteProc:File too large"), "it is larger than this disk or system allows"),
        (OSError(errno.ENAMETOOLONG, "Dateiname zu lang"), "its path is too long"),
        (RuntimeError("NetCDF: Name contains illegal characters"), "of this error: NetCDF: Name contains illegal"),
    ],
)
def test_a_write_error_is_called_what_it_is(tmp_path, error, cause):
    assert f"a.tif cannot be written, because {cause}" in str(write_failure("a.tif", "OUTPUT", error, tmp_path))
