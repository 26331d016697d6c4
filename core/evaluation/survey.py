"""One pass over a series that counts its gaps and values exactly, and keeps a subsampled copy of one channel."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..model import work
from ..model.grid import Window
from ..model.series import Series
from ..model.windows import CHUNK_CELLS, Chunks, Thumbnails
from ..numerics.infill import nearest_dates

# Values kept for the report's pictures: 16 MB.
_THINNED_CELLS = 4_000_000


class Survey:
    """After `run`:

    - `observed` counts the values of each date and channel, and `seen` the pixels of each channel with any value,
      out of `area`;
    - `gap_steps[k]` counts the gaps that last about k usual steps, and `longest_gap` is in days;
    - `lowest`, `highest`, `mean` and `sd` are per channel;
    - `thinned` holds every date of `channel`, and `maps` that channel's share observed, longest gap and mean.

    A gap lasts from the observation before it to the one after, less one usual step, as in `gaps.gap_lengths`.
    """

    def __init__(self, series: Series, channel: int = 0, cells: int = CHUNK_CELLS) -> None:
        self.series, self.channel = series, channel
        count, channels = series.shape[:2]
        self.chunks = Chunks.of(series.shape, cells)
        self.observed = np.zeros((count, channels), np.int64)
        self.seen = np.zeros(channels, np.int64)
        self.area = 0
        self.gap_steps = np.zeros(count + 1, np.int64)
        self.longest_gap = 0.0
        self.lowest, self.highest = np.full(channels, np.nan), np.full(channels, np.nan)
        self.thinned = Thumbnails(series.grid, count, min(_THINNED_CELLS / count, 160_000))
        self.maps = Thumbnails(series.grid, 3)
        self._sums = np.zeros((2, channels))
        timeline = series.timeline
        self._step = timeline.step
        # A gap at either end runs from, or to, one step outside the series: the places -1 and `count`.
        self._days = np.append(timeline.days, [timeline.days[-1] + self._step, timeline.days[0] - self._step])

    @property
    def mean(self) -> np.ndarray:
        return self._sums[0] / self._counts

    @property
    def sd(self) -> np.ndarray:
        return np.where(self.lowest == self.highest, 0, np.sqrt(np.abs(self._sums[1] / self._counts - self.mean**2)))

    @property
    def _counts(self) -> np.ndarray:
        counts = self.observed.sum(axis=0)
        return np.where(counts > 0, counts, np.nan)

    @property
    def missing_share(self) -> float:
        """Of the values of the pixels that some date observes; in a single image, of the whole area."""
        count, channels = self.observed.shape
        cells = count * self.seen.sum() if count > 1 else channels * self.area
        return float(1 - self.observed.sum() / max(cells, 1))

    def run(self, consume: Callable[[Window, np.ndarray, np.ndarray], None] | None = None) -> None:
        """`consume` is given each window with its share observed and longest gap, as (channel, row, column)."""
        windows = self.chunks.windows
        for number, window in enumerate(windows):
            with work.stage(number / len(windows), (number + 1) / len(windows)):
                share, longest = self._survey(window)
                if consume:
                    consume(window, share, longest)

    def _survey(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.observed)
        shape = len(self.seen), window.height, window.width
        counts, last = np.zeros(shape, np.int32), np.full(shape, -1, np.int32)
        longest, total = np.zeros(shape), np.zeros(shape[1:])
        for run in self.chunks.runs:
            work.advance(run.start / count)
            values = self.series.read(window, run)
            known = np.isfinite(values)
            self.observed[run] += np.count_nonzero(known, axis=(2, 3))
            counts += known.sum(axis=0, dtype=np.int32)
            self.thinned.add(values[:, self.channel], window, run.start)
            self.lowest = np.fmin(self.lowest, np.fmin.reduce(values, axis=(0, 2, 3)))
            self.highest = np.fmax(self.highest, np.fmax.reduce(values, axis=(0, 2, 3)))
            plain = np.where(known, values, 0).astype(float)
            total += plain[:, self.channel].sum(axis=0)
            self._sums += plain.sum(axis=(0, 2, 3)), np.einsum("tcyx,tcyx->c", plain, plain)

            before = nearest_dates(known)[0]
            latest = np.concatenate([last[None], np.where(before < 0, last, before + run.start)])
            self._close_gaps(latest[:-1], known, run.start, longest)
            last = latest[-1]
        seen, inside = counts > 0, self.series.inside(window)
        self._close_gaps(last[None], seen[None], count, longest)
        self.seen += np.count_nonzero(seen, axis=(1, 2))
        self.area += int(np.count_nonzero(inside))
        self.longest_gap = max(self.longest_gap, float(longest.max()))
        share, longest = np.where(inside, counts / count, np.nan), np.where(seen, longest, np.nan)
        mean = total / np.where(seen, counts, np.nan)[self.channel]
        self.maps.add(np.stack([share[self.channel], longest[self.channel], mean]), window)
        return share, longest

    def _close_gaps(self, previous: np.ndarray, known: np.ndarray, first: int, longest: np.ndarray) -> None:
        """Count the gaps that end on the dates from `first` on; `previous` is each cell's last observed date before."""
        dates = np.arange(first, first + len(known))
        ends = known & (previous < dates[:, None, None, None] - 1)
        end_days = np.repeat(self._days[dates], np.count_nonzero(ends, axis=(1, 2, 3)))
        days = np.maximum(end_days - self._days[previous[ends]] - self._step, 1e-6)
        lengths = np.zeros(ends.shape)
        lengths[ends] = days
        np.maximum(longest, lengths.max(axis=0), out=longest)
        steps = np.clip(np.rint(days / self._step), 1, len(self.observed)).astype(np.intp)
        self.gap_steps += np.bincount(steps, minlength=len(self.gap_steps))
