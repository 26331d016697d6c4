"""Which missing cells of a tile are to be filled: not pixels that are never observed, nor gaps over MAX_GAP."""

from __future__ import annotations

import numpy as np

from ..model import work
from ..model.series import Series
from ..model.settings import Settings
from ..model.tiling import Span, Tile
from ..numerics.gaps import History, gap_lengths

#: Each span's `History`, by the index of its first date.
Histories = dict[int, History]


class GapChoice:
    """`step` is the input's usual step in days; `series` may have further, blank dates."""

    def __init__(self, series: Series, spans: tuple[Span, ...], settings: Settings, step: float) -> None:
        self._series, self._spans, self._max_gap, self._step = series, spans, settings.max_gap, step
        self.everywhere = settings.fill_unobserved or len(series.timeline) == 1

    def of(self, tile: Tile, known: np.ndarray, histories: Histories | None) -> tuple[np.ndarray, np.ndarray]:
        """The gaps to fill in the part of the tile that is read, and the pixels (row, column) ever filled."""
        timeline = self._series.timeline
        history = histories[tile.dates.start] if histories else History.of(known, timeline)
        pixels = self._series.inside(tile.read_window) if self.everywhere else history.seen
        gaps = ~known & pixels
        if self._max_gap is not None and len(timeline) > 1 and gaps.any():
            gaps &= gap_lengths(known, timeline.days[tile.dates.read], self._step, history) <= self._max_gap + 1e-7
        return gaps, pixels

    def histories(self, tile: Tile) -> Histories | None:
        """The pixels' nearest observations outside each span of dates, for all of a window's tiles; None if one
        span."""
        timeline, spans = self._series.timeline, self._spans
        if len(spans) == 1:
            return None

        def observed_days(first: int, last: int) -> np.ndarray:
            work.checkpoint()
            known = np.isfinite(self._series.read(tile.read_window, slice(first, last)))
            return np.where(known, timeline.days[first:last, None, None, None], np.nan)

        edges = History.of(np.isfinite(observed_days(0, 1)), timeline)
        before, after = [edges.before], [edges.after]
        for earlier, later in zip(spans, spans[1:]):
            days = observed_days(earlier.first, max(later.first, earlier.first + 1))
            before.append(np.fmax(before[-1], np.fmax.reduce(days)))
        for later, earlier in zip(spans[::-1], spans[-2::-1]):
            days = observed_days(min(earlier.last, later.last - 1), later.last)
            after.append(np.fmin(after[-1], np.fmin.reduce(days)))
        seen = (after[-1] < edges.after).any(axis=0) | np.isfinite(observed_days(0, spans[0].last)).any(axis=(0, 1))
        return {span.start: History(last, first, seen) for span, last, first in zip(spans, before, after[::-1])}
