"""A run as plain data, and its two steps for each tile: read and predict; then blend, merge and encode.

Nothing here keeps state, so the steps give the same in any thread, and on any machine that can read the series.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..evaluation.validation import Calibration
from ..model.grid import Window
from ..model.method import Method, OutlierSearch
from ..model.series import CovariateSeries, Series
from ..model.settings import Flag, Mode, Settings
from ..model.tiling import Tile, Tiling
from ..model.views import Buffered
from ..numerics.fallback import ChannelMoments
from ..numerics.sampling import read_cube
from ..screening import screen
from ..screening.screen import Screen
from .blending import Arrival, Blender
from .bounds import Bounds
from .extrapolation import ExtrapolationLimits
from .gap_choice import GapChoice, Histories
from .guide import Guide
from .merging import Block, merge
from .passthrough import Passthrough
from .period_resampling import PeriodResampler, PeriodSchedule
from .resampling import Resampler, Schedule, Tail
from .tile_work import Screened, TileTask, process_tile

#: A block as it goes into the files.
Encoded = dict[str, np.ndarray]
#: What `OutputChunk.counts` counts. It ends with the sum of the variances of the filled and replaced values.
COUNTS = ("filled", "replaced", "unobserved", "too_long", "distrusted")
#: The MB that one panel (see `Job.panels`) of a series read from files may take. Up to three are held at a time.
PANEL_MB = 80


class Sink(NamedTuple):
    """`encode` is picklable and runs wherever a block is finished; `write` gets its results in the calling thread."""

    encode: Callable[[Block], Encoded]
    write: Callable[[Encoded], None]


class OutputRequest(NamedTuple):
    """What the caller wants back: encoded blocks, and the blocks on the output's and on the working dates."""

    encode: Callable[[Block], Encoded] | None
    output: bool
    working: bool


class OutputChunk(NamedTuple):
    """A finished part of the result, with what the `OutputRequest` asks for."""

    counts: np.ndarray
    encoded: Encoded
    output: Block | None = None
    working: Block | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """All that is known before the fit. `series` has the working dates; `in_place` tells that it reads from files."""

    series: Series
    covariates: Sequence[CovariateSeries]
    method: Method
    settings: Settings
    tiling: Tiling
    gaps: GapChoice
    search: Screen | OutlierSearch | None
    schedule: Schedule | PeriodSchedule | None
    classes: bool
    in_place: bool
    passthrough: Passthrough | None = None

    @property
    def blender(self) -> Blender:
        # Classes cannot fade into each other.
        return Blender(self.tiling, fade=not self.classes)

    def windows(self, tile: Tile) -> tuple[Window, Window]:
        """What is read for the tile, and where in that the method works."""
        return tile.with_margin(screen.margin(self.tiling) if self.search else 0, self.series.grid.whole)

    def panels(self, megabytes: float, most: int | None = None) -> list[list[Tile]]:
        """The tiles in order, grouped into runs along a row that are read at once.

        A file's blocks are often several tiles wide, and each tile would unpack them and open every file again.
        """
        tiles, across = self.tiling.tiles, len(self.tiling.cols)
        if not self.in_place or len(self.tiling.dates) > 1:
            return [[tile] for tile in tiles]
        count, own, _, _ = self.series.shape
        bands = len(self.series.bands.channels) if self.series.bands else 0
        channels = bands if self.series.formula else own + bands
        widest = max((self.windows(tile)[0] for tile in tiles), key=lambda window: window.height * window.width)
        columns = megabytes * 2**20 / (count * (4 * channels + 1) * widest.height)
        fitting = 1 + max(int((columns - widest.width) // self.tiling.cols[0].end), 0)
        size = -(-across // -(-across // min(fitting, most or fitting)))
        rows = (tiles[start : start + across] for start in range(0, len(tiles), across))
        return [row[start : start + size] for row in rows for start in range(0, across, size)]

    def read_ahead(self, panel: Sequence[Tile]) -> Series:
        if len(panel) == 1 and not (self.series.formula and len(self.tiling.dates) == 1):
            return self.series
        first, last = self.windows(panel[0])[0], self.windows(panel[-1])[0]
        return Buffered.of(self.series, first._replace(width=last.col + last.width - first.col))


@dataclass(frozen=True, eq=False)
class Fit:
    """What was fitted on the sample. `method` is wrapped and fitted, or None if there is nothing for it to do.

    `screened` is the screen's result for a series of one tile, which is its own sample.
    """

    spread: ChannelMoments
    bounds: Bounds
    search: Screen | OutlierSearch | None
    screened: Screened | None
    resampler: Resampler | PeriodResampler | None
    method: Method | None = None
    calibration: Calibration | None = None
    guide: Guide | None = None
    support: ExtrapolationLimits | None = None


class Predicted(NamedTuple):
    """A tile's own part of the input, the pixels there that are filled at all, and the fields of its `TileResult`."""

    original: np.ndarray
    fillable: np.ndarray
    layers: np.ndarray | None = None
    distrusted: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Steps:
    job: Job
    fit: Fit
    order: OutputRequest

    def read(self, tile: Tile, series: Series, histories: Histories | None) -> tuple[Predicted, TileTask | None]:
        """The tile with no prediction yet, and its task if there is anything to do. `series` may have read ahead."""
        job, fit, dates, kept = self.job, self.fit, tile.dates.read, tile.kept_within
        outer, inner = job.windows(tile)
        around = series.read(outer, dates)
        values = around[(..., *inner.slices())]
        known = np.isfinite(values)
        gaps, fillable = job.gaps.of(tile, known, histories)
        blank = Predicted(np.ascontiguousarray(values[tile.own_within]), fillable[tile.own_within[2:]])
        if not (gaps[kept].any() or (known[kept].any() and (fit.search or fit.method))):
            return blank, None
        return blank, TileTask(
            tile,
            read_cube(series, job.covariates, outer, dates, values=around),
            inner,
            gaps,
            job.schedule.needed[dates] if job.schedule else np.ones(len(values), bool),
            fit.method,
            fit.spread,
            job.settings,
            fit.search,
            fit.screened,
            fit.guide.part(tile.read_window, dates) if fit.guide else None,
            fit.support,
        )

    def predict(self, tile: Tile, series: Series, histories: Histories | None) -> Predicted:
        blank, task = self.read(tile, series, histories)
        return Predicted(*blank[:2], *process_tile(task)) if task else blank

    def finish(
        self, tile: Tile, own: Predicted, arrivals: Sequence[Arrival], tail: Tail
    ) -> tuple[list[Callable[[], OutputChunk]], Tail]:
        """Calls that each make an output chunk, since all at once may be far larger than the tile; and the next `tail`.

        `own` has only the tile's own part of the layers. `tail` comes from the window's tile before this one in time.
        """
        mode = self.job.settings.mode
        own = own._replace(layers=self.job.blender.blend(tile, own.layers, arrivals))
        block = self._merged(tile, own, mode)
        counts = np.array([0, 0, 0, 0, np.count_nonzero(block.distrusted), 0.0])
        first = OutputChunk(counts, {}, None, block if self.order.working else None)
        makers: list[Callable[[], Block]] = [lambda: block]
        if self.fit.resampler:
            trusted = self._merged(tile, own, Mode.REPLACE) if mode == Mode.FILL else block
            makers, tail = self.fit.resampler.blocks(block, trusted, tail)
        calls = [
            partial(self._chunk, make, own.fillable, None if number else first) for number, make in enumerate(makers)
        ]
        return [*calls] or [lambda: first], tail

    def _merged(self, tile: Tile, own: Predicted, mode: Mode) -> Block:
        original, model, fit = own.original, own.layers, self.fit
        distrusted = np.zeros(original.shape, bool) if own.distrusted is None else own.distrusted
        values, sd, flags = merge(original, model, distrusted, mode, None if self.job.classes else fit.bounds.clip)
        if fit.calibration:
            sd *= fit.calibration.factors[:, None, None]
        layers = {
            name: np.full_like(original, np.nan) if model is None else model[index]
            for index, name in enumerate(self.job.method.layers, 2)
        }
        return Block(tile.dates.own, tile.own_window, original, values, sd, flags, layers, distrusted)

    def _chunk(self, make: Callable[[], Block], fillable: np.ndarray, first: OutputChunk | None) -> OutputChunk:
        """Make, count and encode a chunk. A tile's first also carries the counts and the block on the working dates."""
        block, order = make(), self.order
        empty = np.count_nonzero(block.flags == Flag.EMPTY, axis=(0, 1)) * self.job.series.inside(block.window)
        filled, replaced = (block.flags == flag for flag in (Flag.FILLED, Flag.REPLACED))
        variance = np.square(block.sd[filled | replaced]).sum(dtype=float)
        counts = np.array(
            [*map(np.count_nonzero, (filled, replaced)), empty[~fillable].sum(), empty[fillable].sum(), 0, variance]
        )
        block = self.job.passthrough.restored(block) if self.job.passthrough else block
        return OutputChunk(
            counts + first.counts if first else counts,
            order.encode(block) if order.encode else {},
            block if order.output else None,
            first.working if first else None,
        )
