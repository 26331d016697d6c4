"""The screen alone, over a series of any size."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing

import numpy as np

from ..model import work
from ..model.findings import Finding
from ..model.series import Series
from ..model.settings import Flag, Settings
from ..model.tiling import Tile, plan_tiles, tiles_at_once
from ..model.views import Blanked, Measured
from ..numerics.blas_threads import single_threaded_blas
from ..numerics.sampling import read_cube
from ..screening import screen
from .job import Encoded, Sink
from .merging import Block
from .passthrough import Passthrough

PROBABILITY = "PROBABILITY"


class Screening:
    """Its blocks hold the trusted values, and the layer `PROBABILITY`. Nothing is filled."""

    def __init__(self, series: Series, settings: Settings) -> None:
        given, series, dropped = series, Measured.of(series), settings.outliers.dropped
        self._passthrough = None if series is given else Passthrough(given, given.timeline)
        self._series, self._settings = Blanked(series, dropped) if dropped else series, settings
        self._screen = screen.Screen(settings.outliers, series)
        # Tiles do not fade into each other, so they need no halo beyond the screen's own margin.
        self.tiling = plan_tiles(series.shape, 0, screen.bytes_per_cell(series) + 25, settings.memory)

    def run(self, consume: Callable[[Block], None], sink: Sink | None = None) -> None:
        """Hand each block to `consume` and its encoded form to `sink`, in order and in this thread."""
        settings, tiles = self._settings, self.tiling.tiles
        threads = settings.threads or work.all_cores()
        workers = min(tiles_at_once(threads, settings.memory, settings.held), len(tiles))
        start = 1 / (2 + len(tiles))

        def screened(tile: Tile) -> tuple[Block, Encoded]:
            with work.threaded(threads // workers):
                block = self._block(tile)
                block = self._passthrough.restored(block) if self._passthrough else block
                return block, sink.encode(block) if sink else {}

        with single_threaded_blas():
            with work.threaded(threads), work.stage(0, start, seconds=1):
                self._screen.fit(screen.sample_of(self._series, settings.seed))
            with work.threaded(workers), work.stage(start, 1), closing(work.parallel_stream(screened, tiles)) as found:
                for done, (block, encoded) in enumerate(found, 1):
                    if sink:
                        sink.write(encoded)
                    consume(block)
                    work.advance(done / len(tiles))

    def describe(self) -> list[Finding]:
        return self._screen.describe()

    def _block(self, tile: Tile) -> Block:
        outer, inner = tile.with_margin(screen.margin(self.tiling), self._series.grid.whole)
        cube = read_cube(self._series, (), outer, tile.dates.read)
        original, probability = (
            part[(..., *inner.slices())][tile.own_within].copy() for part in (cube.values, self._screen.judge(cube)[0])
        )
        distrusted, missing = probability > screen.DISTRUST, np.isnan(original)
        probability[missing] = np.nan
        flags = np.where(distrusted | missing, np.uint8(Flag.EMPTY), np.uint8(Flag.OBSERVED))
        values, layers = np.where(distrusted, np.float32(np.nan), original), {PROBABILITY: probability}
        return Block(
            tile.dates.own, tile.own_window, original, values, np.zeros_like(values), flags, layers, distrusted
        )
