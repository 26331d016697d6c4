"""Sharing the progress bar between the fit and the tiles, and moving it while tiles are under way."""

from __future__ import annotations

import time

from ..model import work

# A fit takes about as long as this many tiles. Reading the sample of a large series takes this share of any run.
_FIT_TILES, _LEAST_FIT_SHARE = 2, 0.07
# How long the first tiles are taken to last, in seconds, until some are done.
_FIRST_ROUND = 4.0


def fit_share(tiles: int) -> float:
    return max(_FIT_TILES / (_FIT_TILES + tiles), _LEAST_FIT_SHARE)


class TileProgress:
    """Moves the bar through `count` tiles, of which `workers` run at a time, at the pace of those that are done."""

    def __init__(self, count: int, workers: int) -> None:
        self._count, self._workers, self._done = count, min(workers, count), 0
        self._latest = self._began = time.monotonic()

    @property
    def round_seconds(self) -> float:
        """How long a tile takes on its worker."""
        return (_FIRST_ROUND + self._latest - self._began) / (1 + self._done / self._workers)

    def show(self, done: int) -> None:
        now = time.monotonic()
        if done > self._done:
            self._done, self._latest = done, now
        running = min(self._workers, self._count - done) * work.estimated_progress(
            (now - self._latest) / self.round_seconds
        )
        work.advance((done + running) / self._count)
