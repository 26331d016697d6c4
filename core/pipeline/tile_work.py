"""The work on one tile: a pure, picklable function, the same in a thread and on a cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.grid import Window
from ..model.method import Method, OutlierSearch
from ..model.series import Cube
from ..model.settings import Mode, OutlierRule, Settings
from ..model.tiling import Tile
from ..numerics.fallback import ChannelMoments, predict_all
from ..screening.screen import Screen
from .extrapolation import ExtrapolationLimits, scraps
from .guide import Guide


class Screened(NamedTuple):
    """A cube's distrusted values, and the variance that undetected bad values add to a fill, if it is known.

    The mask `scraps` marks nearly overcast dates, whose few values are kept in the output but inform no fill.
    """

    distrusted: np.ndarray
    variance: np.ndarray | None = None
    scraps: np.ndarray | None = None

    def guides(self, cube: Cube, window: Window) -> Cube:
        """The part of the screened cube in `window`, with only the values that a method may use."""
        cube = replace(cube.crop(window), bands=None).without(self.distrusted[(..., *window.slices())])
        if self.scraps is not None and self.scraps.any():
            # A pixel that is observed on no other date keeps these values.
            elsewhere = np.isfinite(cube.values[~self.scraps]).any(axis=0)
            cube.values[self.scraps[:, None, None, None] & elsewhere] = np.nan
        return cube


def screen_cube(
    search: Screen | OutlierSearch, cube: Cube, spread: ChannelMoments, rule: OutlierRule, variance: bool = False
) -> Screened:
    known = np.isfinite(cube.values)
    if not known.any():
        return Screened(known)
    if not isinstance(search, Screen):
        return Screened(
            search.find(spread.with_placeholder(cube)) & known & ~rule.trusts(cube.timeline)[:, None, None, None]
        )
    verdict = search.judge(cube)
    # In temperature a date's mean is weather, which even a few pixels estimate better than the other dates do.
    withheld = scraps(cube.values, verdict.distrusted) & ~rule.trusts(cube.timeline) if search.optical else None
    return Screened(verdict.distrusted, verdict.added_variance() if variance else None, withheld)


@dataclass(frozen=True, eq=False)
class TileTask:
    """`cube` holds the tile's cells at `inner`, and around them the margin that spares the screen edge effects.

    `gaps` marks the tile's missing cells to fill, and `dates` those that the output draws on. With no `method` the
    tile is only screened. `screened` is given if it is known already; else `search` finds it.
    """

    tile: Tile
    cube: Cube
    inner: Window
    gaps: np.ndarray
    dates: np.ndarray
    method: Method | None
    spread: ChannelMoments
    settings: Settings
    search: Screen | OutlierSearch | None = None
    screened: Screened | None = None
    guide: Guide | None = None
    support: ExtrapolationLimits | None = None

    @property
    def replaces(self) -> bool:
        """Whether distrusted values need a prediction: to take their place, or to interpolate new dates from."""
        return self.settings.mode != Mode.FILL or self.settings.output_dates is not None


class TileResult(NamedTuple):
    """`layers` is the mean, the sd and the method's further results, with the overlap, NaN where not predicted.

    `distrusted` covers the tile's own part. Each is None if there was nothing to do.
    """

    layers: np.ndarray | None
    distrusted: np.ndarray | None


def process_tile(task: TileTask) -> TileResult:
    cube, kept, mode = replace(task.cube.crop(task.inner), bands=None), task.tile.kept_within, task.settings.mode
    screened, own = task.screened, None
    if screened is None and task.search:
        screened = screen_cube(task.search, task.cube, task.spread, task.settings.outliers, task.settings.uncertainty)
    everything = task.method and (mode == Mode.SMOOTH or task.method.layers)
    needed = task.gaps | np.isfinite(cube.values) if everything else task.gaps
    inner = (..., *task.inner.slices())
    if screened:
        distrusted = screened.distrusted[inner]
        cube, own = screened.guides(task.cube, task.inner), distrusted[task.tile.own_within]
        needed = needed | distrusted if task.replaces else needed
    wanted = np.zeros_like(needed)
    wanted[kept] = needed[kept]
    wanted[~task.dates] = False
    if not task.method or not wanted.any():
        return TileResult(None, own)
    prediction = predict_all(task.method, cube, wanted, task.spread)
    if task.guide:
        task.guide.steer(cube, prediction.mean, prediction.sd)
    if screened and screened.variance is not None:
        np.sqrt(prediction.sd**2 + screened.variance[inner], out=prediction.sd)
    if task.support:
        task.support.restrain(cube, prediction.mean, prediction.sd)
    further = [prediction.layers[name] for name in task.method.layers]
    return TileResult(np.stack([layer[kept] for layer in (prediction.mean, prediction.sd, *further)]), own)
