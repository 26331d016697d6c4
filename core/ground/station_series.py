"""A station field as a lazy series on the input's grid and dates."""

from __future__ import annotations

import numpy as np

from ..model import work
from ..model.dates.timeline import Timeline
from ..model.grid import Grid, Window
from ..model.series import ALL, Series
from .station_fit import StationFit

# The spline is evaluated on a lattice with this many nodes from one station to the next, and interpolated between.
_NODES_PER_SPACING = 7
_WIDEST_LATTICE = 256
_BLOCK_CELLS = 1 << 17
_CELLS_AT_ONCE = 1 << 21


class StationSeries(Series):
    """Evaluates `fit` on each window that is read. `elevation` is a single image on `grid`; the result has no gaps."""

    def __init__(
        self,
        fit: StationFit,
        grid: Grid,
        timeline: Timeline,
        elevation: Series | None = None,
        limits: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        self.fit, self.grid, self.timeline, self.limits = fit, grid, timeline, limits
        self.elevation = None if fit.heights is None else elevation
        self.lattice = int(np.clip(fit.spacing_km / _NODES_PER_SPACING / max(grid.spacing), 1, _WIDEST_LATTICE))

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in vars(self.fit).values() if isinstance(each, np.ndarray))

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        rows, cols = (_Axis(np.arange(s.start, s.stop, stride), self.lattice) for s in window.slices())
        down, across = np.meshgrid(rows.nodes, cols.nodes, indexing="ij")
        points = np.column_stack(self.grid.ground(*self.grid.map_coordinates(down.ravel(), across.ravel())))
        block = max(64, _BLOCK_CELLS // len(self.fit.knots))
        blocks = [slice(start, start + block) for start in range(0, len(points), block)]

        def on_pixels(at_nodes: np.ndarray) -> np.ndarray:
            return rows.spread(cols.spread(at_nodes.reshape(-1, *down.shape), 2), 1)

        heights = None
        if self.elevation is not None:
            heights = self.elevation.read(window, ALL, stride)[0, 0]
            unknown = np.isnan(heights)
            if unknown.any():
                around = on_pixels(np.concatenate([self.fit.height_near(points[part]) for part in blocks]))[0]
                heights[unknown] = around[unknown]
            np.clip(heights, *self.fit.height_limits, out=heights)

        wanted = range(len(self.timeline))[dates]
        result = np.empty((len(wanted), rows.count, cols.count), np.float32)
        batch = max(64, _CELLS_AT_ONCE // max(len(points), 1))
        for start in range(0, len(wanted), batch):
            run = wanted[start : start + batch]
            chosen = slice(run.start, run.stop, run.step)
            levels = np.empty((len(run), len(points)), np.float32)
            for part in blocks:
                work.checkpoint()
                levels[:, part] = self.fit.level(points[part], chosen).T
            lapse = self.fit.lapse[chosen, None, None].astype(np.float32)
            few = max(1, _BLOCK_CELLS // (rows.count * cols.count))
            for first in range(0, len(run), few):
                work.checkpoint()
                images = on_pixels(levels[first : first + few])
                if heights is not None:
                    images += lapse[first : first + few] * heights
                result[start + first : start + first + len(images)] = np.clip(images, *self.limits)
        return result[:, None]


class DirectionSeries(Series):
    """Degrees clockwise from north, from 0 to 360, of the vector whose east and north components are two series."""

    def __init__(self, east: Series, north: Series) -> None:
        self.east, self.north, self.grid, self.timeline = east, north, east.grid, east.timeline

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        east, north = (part.read(window, dates, stride) for part in (self.east, self.north))
        return np.degrees(np.arctan2(east, north)) % np.float32(360)


class _Axis:
    """The lattice nodes that some rows or columns need. Nodes are fixed to the grid, so windows agree."""

    def __init__(self, pixels: np.ndarray, lattice: int) -> None:
        self.count = len(pixels)
        below = pixels - pixels % lattice
        above = np.where(pixels > below, below + lattice, below)
        self.nodes = np.union1d(below, above)
        self.below, self.above = np.searchsorted(self.nodes, below), np.searchsorted(self.nodes, above)
        self.share = ((pixels - below) / lattice).astype(np.float32)

    def spread(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Interpolate (date, row, column) linearly along `axis`, from the nodes to the pixels."""
        if not self.share.any():
            return values
        low = values.take(self.below, axis)
        return low + (values.take(self.above, axis) - low) * (self.share[:, None] if axis == 1 else self.share)
