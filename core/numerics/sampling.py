"""Reading cubes from a series, and choosing the bounded sample that methods fit on."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..model import work
from ..model.errors import InputError
from ..model.grid import Window
from ..model.series import ALL, Covariate, CovariateSeries, Cube, Sample, Series
from .infill import fill_images, fill_linear

_PATCHES = 4
_PATCH_CELLS = 400_000
_OVERVIEW_CELLS = 600_000


def read_cube(
    series: Series,
    covariates: Sequence[CovariateSeries],
    window: Window,
    dates: slice = ALL,
    stride: int = 1,
    values: np.ndarray | None = None,
) -> Cube:
    """A part of `series` with its covariates. Pass `values` if they have been read already."""
    timeline = series.timeline[dates]
    parts = []
    for name, kind, source in covariates:
        images = fill_images(source.read(window, dates if len(source.timeline) > 1 else ALL, stride)[:, 0])
        if len(images) > 1 and np.isnan(images).any():
            images = fill_linear(images, timeline.days)
        # With no value at all here, a constant: it explains nothing and harms nothing.
        parts.append(Covariate(name, kind, np.nan_to_num(images)))
    bands = series.bands.read(window, dates, stride) if series.bands else None
    return Cube(
        series.read_beside(bands, window, dates, stride) if values is None else values,
        timeline,
        series.grid.crop(window, stride),
        tuple(parts),
        (dates.start or 0, window.row, window.col),
        stride,
        series.marginal(window, dates, stride),
        bands,
    )


def draw_sample(
    series: Series, covariates: Sequence[CovariateSeries] = (), seed: int = 0, cells: int = 3_000_000
) -> Sample:
    """The whole series if it has at most `cells` cells; else a subsampled overview, and full-resolution patches."""
    count, channels, height, width = series.shape
    window, stride = overview_lattice(series, cells)
    overview = read_cube(series, covariates, window, ALL, stride)
    if math.prod(series.shape) <= cells:
        if np.isnan(overview.values).all():
            raise _no_values()
        return Sample.of(overview, seed)

    per_patch = min(_PATCH_CELLS, cells // _PATCHES) // channels
    side = min(max(math.isqrt(per_patch // count), 32), 256)
    tall, wide = min(side, height), min(side, width)
    dates = min(count, max(per_patch // (tall * wide), 12))
    origins = []
    for date, row, col in _spread_centres(overview, (dates, tall, wide), seed) or _first_value(series, side):
        first, top, left = (
            min(max(centre - size // 2, 0), length - size)
            for centre, size, length in zip((date, row, col), (dates, tall, wide), (count, height, width))
        )
        origins.append((first, top, left))

    def patch(origin: tuple[int, int, int]) -> Cube:
        first, top, left = origin
        return read_cube(series, covariates, Window(top, left, tall, wide), slice(first, first + dates))

    return Sample(tuple(work.parallel_map(patch, dict.fromkeys(origins))), overview, seed)


def overview_lattice(series: Series, cells: int) -> tuple[Window, int]:
    """The window and stride of the overview in a sample of at most `cells` cells."""
    count, channels, height, width = series.shape
    if math.prod(series.shape) <= cells:
        return series.grid.whole, 1
    stride = 1
    while count * channels * -(-height // stride) * -(-width // stride) > min(_OVERVIEW_CELLS, cells):
        if stride >= max(height, width):
            break
        stride += 1
    row, col = min(stride, height) // 2, min(stride, width) // 2
    return Window(row, col, height - row, width - col), stride


def _spread_centres(overview: Cube, size: tuple[int, int, int], seed: int) -> list[tuple[int, int, int]]:
    """The patches' centres (date, row, column): the most central cell in each part of a k-d split of observed cells."""
    cells = np.argwhere(np.isfinite(overview.values).any(axis=1))
    if not len(cells):
        return []
    rng = np.random.default_rng(seed)
    cells = cells[rng.integers(len(cells), size=4000)] * (1, overview.stride, overview.stride) + overview.origin
    scaled = cells / size
    groups = [np.arange(len(cells))]
    while len(groups) < _PATCHES:
        halves = []
        for group in groups:
            longest = np.argmax(scaled[group].std(axis=0))
            halves += np.array_split(group[np.argsort(scaled[group, longest], kind="stable")], 2)
        groups = halves
    central = [group[np.argmin(((scaled[group] - scaled[group].mean(axis=0)) ** 2).sum(axis=1))] for group in groups]
    return [(int(date), int(row), int(col)) for date, row, col in cells[central]]


def _first_value(series: Series, side: int) -> list[tuple[int, int, int]]:
    """The (date, row, column) of the first value, in a list, for a series so sparse that the overview has none."""
    count, _, height, width = series.shape
    for date in range(count):
        for row in range(0, height, side):
            work.checkpoint()
            strip = series.read(Window(row, 0, min(side, height - row), width), slice(date, date + 1))
            found = np.argwhere(np.isfinite(strip))
            if len(found):
                return [(date, row + int(found[0, 2]), int(found[0, 3]))]
    raise _no_values()


def _no_values() -> InputError:
    return InputError("The series holds no valid value; check NODATA, VALID_MIN, VALID_MAX and QUALITY.")
