"""The plugin beside the other tools, on the same cases in the same run."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import cases, rivals
from .timing import Plugin, header, row


class ToolComparison(NamedTuple):
    """`case` is looked for in a folder of cases; `stand_in` makes one of the same size up."""

    case: str
    stand_in: dict[str, Any]
    tools: tuple[str, ...]
    algorithms: tuple[str, ...]


COMPARISONS = (
    ToolComparison(
        "croatia-outliers", {"shape": (44, 166, 154), "step": 8, "gaps": 0.07, "outliers": 0.1}, ("fields",), ("tpswc",)
    ),
    ToolComparison("madrid.50", {"shape": (28, 110, 88), "step": 1, "gaps": 0.2}, ("gstat", "gdal"), ("gneiting",)),
    ToolComparison(
        "mohinora", {"shape": (230, 54, 88), "step": 16, "gaps": 0.3}, ("pydineof", "gdal"), ("mssa", "auto")
    ),
    ToolComparison(
        "hourly", {"shape": (744, 33, 49), "step": 1 / 24, "gaps": 0.63}, ("pydineof", "gdal"), ("mssa", "auto")
    ),
)


def run(plugin: Plugin, scratch: Path, folder: Path | None, threads: int, names: Sequence[str]) -> None:
    """With `names`, only the comparisons on those cases."""
    header(
        f"Beside other tools, on {threads} thread(s). Speed is relative to the case's first tool.",
        ("Case", "Tool", "Seconds", "Speed", "RMSE", "Peak MB"),
    )
    for number, comparison in enumerate(COMPARISONS):
        if names and comparison.case not in names:
            continue
        case = (
            cases.find(folder, comparison.case)
            if folder
            else cases.made_up(scratch / str(number), **comparison.stand_in)
        )
        if case is None:
            raise SystemExit(f"{folder} holds no case with one channel and twelve dates or more.")
        name = case.folder.name if folder else " x ".join(map(str, comparison.stand_in["shape"]))
        series = cases.read(case.inputs)
        gaps = np.count_nonzero(np.isnan(series.values) & np.isfinite(series.values).any(axis=0))
        yardstick = None
        for tool in comparison.tools:
            if not rivals.installed(tool):
                row(name, rivals.TITLES[tool], "not installed", "", "", "")
                continue
            rival = rivals.run(tool, series, scratch, threads)
            title, seconds = rivals.TITLES[tool], rival.seconds
            if tool == "gstat":
                # It would take an hour over all gaps, so it fills some, and speeds compare cells a second.
                filled = np.count_nonzero(np.isfinite(rival.values))
                title, seconds = f"{title}, {filled:,} of {gaps:,} cells", seconds * gaps / filled
            yardstick = yardstick or seconds
            row(name, title, rival.seconds, yardstick / seconds, case.rmse(rival.values), rival.peak_mb)
        # krigeST gives variances too, though it does not calibrate them by cross-validation as UNCERTAINTY does.
        extras = (None, scratch / "sd.tif") if "gstat" in comparison.tools else (None,)
        for algorithm, uncertainty in itertools.product(comparison.algorithms, extras):
            output = scratch / "output.tif"
            settings = {**case.about.get("parameters", {}), "THREADS": threads, "UNCERTAINTY": uncertainty}
            timed = plugin.run(algorithm, INPUT=case.inputs, OUTPUT=output, **settings)
            title = f"`{algorithm}`" + (", with `UNCERTAINTY`" if uncertainty else "")
            speed = yardstick / timed.seconds if yardstick else ""
            row(name, title, timed, speed, case.rmse(cases.read([output]).values), timed.peak_mb)
