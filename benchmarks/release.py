"""`auto` beside an earlier version of itself, on the same cases in the same run."""

from __future__ import annotations

import itertools
import statistics
import subprocess
from collections.abc import Sequence
from pathlib import Path

from rastermend.scripts.qgis_profile import ROOT, Profile

from . import cases
from .timing import Plugin, Timed, header, row


def _plugin(release: str, scratch: Path) -> Path:
    if Path(release).is_dir():
        return Path(release)
    archive = scratch / "release.zip"
    command = ["git", "-C", str(ROOT), "archive", "--prefix=rastermend/", "--output", str(archive), release]
    if subprocess.run(command, check=False).returncode:
        raise SystemExit(f"{release} is neither a folder nor a commit.")
    return archive


def run(plugin: Plugin, scratch: Path, release: str, folders: Sequence[Path], threads: int) -> None:
    """`release` is a plugin's folder or a git commit, and each of `folders` a case."""
    chosen = [cases.Case(folder) for folder in folders] or [cases.made_up(scratch / "made-up", (46, 120, 120), 8, 0.3)]
    header(
        f"`auto` on Normal beside {release}, on {threads} thread(s), with UNCERTAINTY.",
        ("Case", "Seconds then", "Seconds now", "Times as fast", "RMSE then", "RMSE now"),
    )
    outputs = {"OUTPUT": scratch / "output.tif", "UNCERTAINTY": scratch / "sd.tif"}
    gains = []
    with Profile(_plugin(release, scratch)) as profile:
        versions = Plugin(profile, plugin.repeats), plugin
        for case in chosen:
            settings = {**case.about.get("parameters", {}), **outputs, "THREADS": threads}
            runs: tuple[list[Timed], ...] = [], []
            errors = [0.0, 0.0]
            # In turn, so that a change in the machine's load falls on both.
            for _, which in itertools.product(range(plugin.repeats), (0, 1)):
                runs[which].append(versions[which].once("auto", INPUT=case.inputs, **settings))
                errors[which] = case.rmse(cases.read([outputs["OUTPUT"]]).values)
            then, now = map(Timed.of, runs)
            gains.append(then.seconds / now.seconds)
            row(case.folder.name, then, now, gains[-1], *errors)
    row("geometric mean", "", "", statistics.geometric_mean(gains), "", "")
