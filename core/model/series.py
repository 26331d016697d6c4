"""A series, read lazily by window, and the cubes of it that methods work on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .dates.periods import Periods, image_periods
from .dates.timeline import Timeline
from .description import Description, Quantity, Role
from .grid import Grid, Window

ALL = slice(None)


class Series:
    """Images on one grid in time order. `channels` names the spectral bands; a plain series has one, named "".

    `bands` are reflectances on the same grid and dates, from which the cloud screen detects this series' clouds. If the
    values are computed from those alone, `formula` does that, so that the files need not be read twice.
    """

    timeline: Timeline
    grid: Grid
    channels: tuple[str, ...] = ("",)
    units: str = ""
    description = Description()
    bands: Series | None = None
    formula: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def roles(self) -> tuple[Role, ...]:
        return self.description.roles or (Role(),) * len(self.channels)

    @property
    def common_names(self) -> tuple[str, ...]:
        return tuple(role.name for role in self.roles)

    @property
    def quantity(self) -> Quantity:
        return self.description.quantity

    @property
    def periods(self) -> Periods:
        """The period that each image stands for; inferred from the dates if the description has none."""
        return self.description.periods or image_periods(self.timeline, pixel_km=0)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.timeline), len(self.channels), self.grid.height, self.grid.width

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        """A new float32 array (date, channel, row, column) in physical units, NaN where missing. Thread-safe."""
        raise NotImplementedError

    def read_beside(self, bands: np.ndarray | None, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        """As `read`, for a caller that has read the same part of `bands`, if there are any."""
        if bands is None or not self.formula:
            return self.read(window, dates, stride)
        values = self.formula(bands)
        values[..., ~self.inside(window, stride)] = np.nan
        return values

    def inside(self, window: Window, stride: int = 1) -> np.ndarray:
        """Which pixels (row, column) lie in the area to work in. The others read as missing and are never filled."""
        part = self.grid.crop(window, stride)
        return np.ones((part.height, part.width), dtype=bool)

    def marginal(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray | None:
        """A mask (date, row, column) of accepted values that the quality layer rates marginal; None if unranked."""
        return None


class ArraySeries(Series):
    """A series held in memory as (date, channel, row, column)."""

    def __init__(
        self, values: np.ndarray, timeline: Timeline, grid: Grid | None = None, channels: Sequence[str] | None = None
    ) -> None:
        count = values.shape[1]
        self.values = values
        self.timeline = timeline
        self.grid = grid or Grid(values.shape[2], values.shape[3])
        self.channels = tuple(channels or ([""] if count == 1 else [f"B{index + 1}" for index in range(count)]))

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        return np.array(self.values[(dates, ALL, *window.slices(stride))], dtype=np.float32)


class CovariateSeries(NamedTuple):
    """A covariate on a series' grid: one channel, with that series' dates or with a single one if fixed in time.

    `kind` is "elevation", "station" or "raster".
    """

    name: str
    kind: str
    series: Series


class Covariate(NamedTuple):
    """The part of a `CovariateSeries` under a cube: finite float32 (date, row, column), with one date if fixed."""

    name: str
    kind: str
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Cube:
    """Part of a series in memory: a tile with its halo (overlap), a patch of the sample, or the subsampled overview.

    `values` is float32 (date, channel, row, column), NaN where missing; methods never change it. `grid` is the
    cube's own, so `grid.spacing` is right for it. `origin` is its first date, row and column in the whole series,
    and `stride` the number of the series' pixels from one of its own to the next. `marginal` is as in `Series`,
    and `bands` has the values of its `bands` until the screen has run.
    """

    values: np.ndarray
    timeline: Timeline
    grid: Grid
    covariates: tuple[Covariate, ...] = ()
    origin: tuple[int, int, int] = (0, 0, 0)
    stride: int = 1
    marginal: np.ndarray | None = None
    bands: np.ndarray | None = None

    def with_values(self, values: np.ndarray) -> Cube:
        return replace(self, values=values)

    def without(self, hidden: np.ndarray) -> Cube:
        """A copy in which the cells of the mask `hidden` are missing."""
        return self.with_values(np.where(hidden, np.float32(np.nan), self.values))

    def crop(self, window: Window, dates: slice = ALL, stride: int = 1) -> Cube:
        """A view of a part, given in the cube's own pixels and dates."""
        rows, cols = window.slices(stride)
        date, row, col = self.origin
        return Cube(
            self.values[dates, :, rows, cols],
            self.timeline[dates],
            self.grid.crop(window, stride),
            tuple(
                c._replace(values=c.values[dates if len(c.values) > 1 else ALL, rows, cols]) for c in self.covariates
            ),
            (date + (dates.start or 0), row + window.row * self.stride, col + window.col * self.stride),
            self.stride * stride,
            None if self.marginal is None else self.marginal[dates, rows, cols],
            None if self.bands is None else self.bands[dates, :, rows, cols],
        )


@dataclass(frozen=True, eq=False)
class Sample:
    """The bounded part of a series that a method fits on, without the values that the cloud screen rejects.

    `patches` are at full resolution, each with some observed values; a series of one tile is its own single patch.
    Those of a very long series hold a consecutive part of its dates. `overview` is every n-th pixel of the whole area
    on all dates. All randomness in a fit derives from `seed`. `physical` takes values back to physical units, if the
    pipeline has transformed them.
    """

    patches: tuple[Cube, ...]
    overview: Cube
    seed: int = 0
    physical: Callable[[np.ndarray], np.ndarray] = field(default=np.asarray)

    @property
    def cubes(self) -> tuple[Cube, ...]:
        """The patches and the overview, each once."""
        return self.patches if self.overview is self.patches[0] else (*self.patches, self.overview)

    @classmethod
    def of(cls, cube: Cube, seed: int = 0) -> Sample:
        return cls((cube,), cube, seed)

    def mapped(self, change: Callable[[Cube], Cube]) -> Sample:
        """The sample with `change` applied once to each of its cubes."""
        patches = tuple(change(patch) for patch in self.patches)
        overview = patches[0] if self.overview is self.patches[0] else change(self.overview)
        return replace(self, patches=patches, overview=overview)
