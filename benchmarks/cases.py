"""Benchmark cases: read from a folder, or made up.

A case is a folder with `case.json` (its `inputs`, `channels` and optional `parameters`) and `truth.tif`, which has
values in the cells to score.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.grid import Grid, Window
from rastermend.core.model.series import ArraySeries
from rastermend.core.synthetic.world import World
from rastermend.geodata.reading.series import SeriesRequest, open_series
from rastermend.geodata.writing.outputs import Outputs


def read(paths: Iterable[Path]) -> ArraySeries:
    with open_series(SeriesRequest([str(path) for path in paths])) as series:
        return ArraySeries(series.read(series.grid.whole), series.timeline, series.grid)


def write(path: Path, dates: Iterable[np.ndarray], shape: tuple[int, ...], timeline: Timeline) -> Path:
    """Write arrays of `shape` (channel, row, column) one date at a time, so that large series need little memory."""
    grid = Grid(shape[1], shape[2], (0.0, 1.0, 0.0, 0.0, 0.0, -1.0))
    like = ArraySeries(np.broadcast_to(np.float32(0), (len(timeline), *shape)), timeline, grid)
    with Outputs() as outputs:
        writer = outputs.series(str(path), "OUTPUT", like, {})
        for date, images in enumerate(dates):
            writer.write(images, Window(0, 0, grid.height, grid.width), date)
        outputs.commit()
    return path


def every(step: float, count: int) -> Timeline:
    return Timeline(Timeline.of(["2000-01-01"]).days[0] + step * np.arange(count))


@dataclass(frozen=True)
class Case:
    folder: Path

    @property
    def about(self) -> dict[str, Any]:
        return json.loads((self.folder / "case.json").read_text())

    @property
    def inputs(self) -> list[Path]:
        return [self.folder / name for name in self.about["inputs"]]

    def rmse(self, values: np.ndarray) -> float:
        """Over the scored cells that have a value."""
        errors = values - read([self.folder / "truth.tif"]).values.reshape(values.shape)
        return float(np.sqrt(np.nanmean(errors.astype(float) ** 2)))


def made_up(folder: Path, shape: tuple[int, int, int], step: float, gaps: float, outliers: float = 0) -> Case:
    """Surface temperature of `shape` (date, row, column). With outliers all clear cells are scored; else the gaps."""
    count, height, width = shape
    timeline = every(step, count)
    images = World(height, width, timeline, gaps=gaps, outliers=outliers).images()
    seen, truth, _ = (np.stack(parts) for parts in zip(*images))
    truth = np.where(np.isfinite(seen) == bool(outliers), truth, np.nan)
    write(folder / "input.tif", seen, (1, height, width), timeline)
    write(folder / "truth.tif", truth, (1, height, width), timeline)
    about = {"inputs": ["input.tif"], "channels": 1, "parameters": {"MODE": 1} if outliers else {}}
    (folder / "case.json").write_text(json.dumps(about))
    return Case(folder)


def find(folder: Path, name: str) -> Case | None:
    """The case called `name`, or failing that the first with one channel and twelve dates or more."""
    cases = [Case(path.parent) for path in sorted(folder.glob("*/case.json"))]
    named = (case for case in cases if case.folder.name == name)
    suitable = (case for case in cases if case.about["channels"] == 1 and len(read(case.inputs).timeline) >= 12)
    return next(named, None) or next(suitable, None)
