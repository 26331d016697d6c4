"""Repairing the series of a table by the one pipeline, with each series as a pixel.

The screen compares a pixel with those around it. So the series are laid out by their places or, without places, by
how alike they are; never by their order in the table.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..methods.correlated import EAST, NORTH, CorrelatedSeries
from ..model.dates.timeline import Timeline
from ..model.description import Description
from ..model.series import ArraySeries, CovariateSeries
from ..model.settings import Settings
from ..numerics import robust
from ..numerics.infill import fill_linear
from .merging import Block
from .run import Outcome, Pipeline

_DATES_TO_COMPARE = 400


class RepairedTable(NamedTuple):
    """Arrays (date, series) on the dates of `timeline`."""

    timeline: Timeline
    values: np.ndarray
    sd: np.ndarray
    flags: np.ndarray
    outcome: Outcome


def repair_series(
    values: np.ndarray, timeline: Timeline, places: np.ndarray | None, description: Description, settings: Settings
) -> RepairedTable:
    """`values` is (date, series) with NaN where missing, and `places` is (series, 2) in km."""
    count = values.shape[1]
    rows, cols = _layout(_principal_components(values, timeline) if places is None else places)

    def laid_out(array: np.ndarray, timeline: Timeline, spare: float) -> ArraySeries:
        cube = np.full((len(array), 1, rows.max() + 1, cols.max() + 1), spare, np.float32)
        cube[:, 0, rows, cols] = array
        return ArraySeries(cube, timeline)

    series = laid_out(values, timeline, np.nan)
    series.description = description
    axes = zip((EAST, NORTH), () if places is None else places.T)
    covariates = [CovariateSeries(name, "raster", laid_out(axis[None], timeline[:1], 0)) for name, axis in axes]
    pipeline = Pipeline(series, CorrelatedSeries(), settings, covariates)
    cubes = [np.empty(pipeline.output.shape, kind) for kind in (np.float32, np.float32, np.uint8)]

    def keep(block: Block) -> None:
        for cube, part in zip(cubes, (block.values, block.sd, block.flags)):
            cube[(block.dates, slice(None), *block.window.slices())] = part

    outcome, output = pipeline.run(keep), pipeline.output.timeline
    spare = (series.grid.height * series.grid.width - count) * len(output)
    repaired, sd, flags = (cube[:, 0, rows, cols] for cube in cubes)
    return RepairedTable(output, repaired, sd, flags, replace(outcome, unobserved=outcome.unobserved - spare))


def _principal_components(values: np.ndarray, timeline: Timeline) -> np.ndarray:
    """The series' first two principal components, (series, 2)."""
    filled = fill_linear(values, timeline.days)[robust.thinned(len(values), _DATES_TO_COMPARE)]
    filled = np.nan_to_num(filled - robust.mean(filled)[:, None])
    return filled.T @ np.linalg.eigh(filled @ filled.T)[1][:, [-1, -2]]


def _layout(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's row and column in a square grid: columns are ordered by the first coordinate, and the rows within
    them by the second."""
    side = math.isqrt(len(points) - 1) + 1
    cols = np.argsort(np.lexsort(points.T[::-1])) // side
    return np.argsort(np.lexsort((points[:, 0], points[:, 1], cols))) % side, cols
