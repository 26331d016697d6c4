"""Conservative resampling in time: from means or totals of the input's periods to those of the periods asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..evaluation.interpolation import InterpolationError
from ..model import work
from ..model.dates.calendars import with_absent_periods, with_holes_divided
from ..model.dates.output_dates import DatesWanted, output_periods
from ..model.dates.periods import SECOND, Periods, TimeMeaning, overlaps
from ..model.dates.timeline import Timeline
from ..model.settings import Flag
from ..numerics.remapping import edge_departures, edge_weights
from .merging import Block
from .resampling import CHUNK_CELLS, Tail, warn_of_unreached
from .transforms import Transform

# A period's parabola depends on this many periods to each side.
_STENCIL = 2
_WHOLE = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class PeriodSchedule:
    """The `output` dates with their `periods`, and the `working` dates with theirs, `sources`, which do not overlap.

    The method fills the periods that the input lacks. `lengths` are the days that each working total accumulates over.
    `shared` (output period, source) has the days in which they overlap.
    """

    output: Timeline
    periods: Periods
    working: Timeline
    sources: Periods
    lengths: np.ndarray
    shared: sparse.csr_matrix

    @classmethod
    def of(cls, timeline: Timeline, own: Periods, wanted: DatesWanted) -> PeriodSchedule:
        output, periods = output_periods(wanted, timeline, own)
        working, sources = with_absent_periods(timeline, own)
        calendar = working.days
        working, sources = with_holes_divided(working, sources)
        # A method fills a total as though its period were of the usual length.
        lengths = np.where(np.isin(working.days, calendar), sources.lengths, np.median(own.lengths))
        kept = np.isin(working.days, timeline.days) | (overlaps(periods, sources).getnnz(axis=0) > 0)
        working, sources, lengths = working[kept], sources[kept], lengths[kept]
        if sources.holds(periods):
            # The input's own periods are handed on as they are, even if they overlap.
            places = np.searchsorted(sources.start, periods.start - SECOND / 2)
            shared = sparse.csr_matrix((periods.lengths, (np.arange(len(places)), places)), (len(places), len(lengths)))
            return cls(output, periods, working, sources, sources.lengths, shared)
        sources = sources.disjoint()
        shared = overlaps(periods, sources)
        reached = shared.getnnz(axis=1) > 0
        warn_of_unreached(output, reached)
        ends = sources.start[0], sources.end[-1]
        start, end = (np.where(reached, np.clip(side, *ends), side) for side in (periods.start, periods.end))
        if own.meaning is TimeMeaning.TOTAL and (cut := end - start < periods.lengths - SECOND).any():
            work.warn(
                f"The series covers only a part of the period of {' and '.join(output[cut].labels)}, so the total "
                "there is that of the part; to leave it out, set FIRST_DATE, LAST_DATE or a start in OUTPUT_DATES."
            )
        return cls(output, Periods(start, end, periods.rule, own.meaning), working, sources, lengths, shared)

    @property
    def needed(self) -> np.ndarray:
        """Which working dates any output date draws on."""
        reach = np.arange(-_STENCIL, _STENCIL + 1) if self.interpolates else 0
        return np.isin(np.arange(len(self.working)), self.shared.indices[:, None] + reach)

    @property
    def interpolates(self) -> bool:
        """Whether any source period is split between output periods, or used only in part."""
        return bool((self.shared.data < _WHOLE * self.sources.lengths[self.shared.indices]).any())


class PeriodResampler:
    """Gives blocks on the output's dates, as `Resampler` does. `limits` is (lower or upper, channel).

    With `nearest`, as for classes, a period takes the values of the one that it shares most time with.
    """

    def __init__(
        self,
        schedule: PeriodSchedule,
        error: InterpolationError | None,
        transform: Transform,
        limits: np.ndarray,
        nearest: bool = False,
    ) -> None:
        self._schedule, self._error, self._transform = schedule, error, transform
        self._totals = schedule.periods.meaning is TimeMeaning.TOTAL and not nearest
        low, high = limits[:, :, None, None]
        self._limits = (np.where(low >= 0, 0, -np.inf), np.inf) if self._totals else (low, high)
        sources, periods, shared = schedule.sources, schedule.periods, schedule.shared.tocoo()
        rows, cols, days = shared.row, shared.col, shared.data
        if nearest:
            order = np.lexsort((-days, rows))
            largest = order[np.unique(rows[order], return_index=True)[1]]
            rows, cols, days = rows[largest], cols[largest], sources.lengths[cols[largest]]
        part = days / sources.lengths[cols]
        begin = np.clip((periods.start[rows] - sources.start[cols]) / sources.lengths[cols], 0, 1 - part)
        weights = days / (schedule.lengths[cols] if self._totals else np.bincount(rows, days)[rows])
        rest, middles = np.where(part < _WHOLE, 1 - part, 0), (sources.start + sources.end)[cols] / 2

        def matrix(entries: np.ndarray) -> sparse.csr_matrix:
            made = sparse.csr_matrix((entries.astype(np.float32), (rows, cols)), shared.shape)
            made.eliminate_zeros()
            return made

        self._weights = matrix(weights)
        self._edges = [matrix(weights * side * (rest > 0)) for side in edge_weights(begin, begin + part)]
        # The parts of a total vary independently, like showers; those of a mean vary together.
        self._unseen = matrix(rest * (weights if self._totals else weights**2))
        self._centres = matrix((periods.start[rows] <= middles) & (middles < periods.end[rows]))
        self._whole = np.bincount(rows, rest, len(periods)) == 0
        self._first = np.searchsorted(sources.end, periods.start, "right")
        self._stop = np.searchsorted(sources.start, periods.end)

    def blocks(self, block: Block, trusted: Block, tail: Tail) -> tuple[list[Callable[[], Block]], Tail]:
        """As `Resampler.blocks`. A distrusted value that MODE keeps is kept here too, so `trusted` is not used."""
        arrays = [block.original, block.values, block.sd, block.flags, block.distrusted, *block.layers.values()]
        if tail:
            arrays = [np.concatenate(pair) for pair in zip(tail, arrays)]
        stop = block.dates.stop
        held = slice(stop - len(arrays[0]), stop)
        done, ready = self._ready(block.dates.start), self._ready(stop)
        curves = [arrays[1], *arrays[5:]] if ready > done else []
        edges = [self._departures(curve, held, bounded=curve is arrays[1]) for curve in curves]
        size = max(CHUNK_CELLS // arrays[0][0].size, 1)
        chunks = (slice(start, min(start + size, ready)) for start in range(done, ready, size))
        first = min(self._first[ready], stop) if ready < len(self._first) else stop
        tail = [array[max(first - _STENCIL - held.start, 0) :].copy() for array in arrays]
        return [partial(self._chunk, block, dates, held, arrays, edges) for dates in chunks], tail

    def _ready(self, known: int) -> int:
        """How many output dates can be made from the first `known` working dates."""
        if known in (0, len(self._schedule.working)):
            return known and len(self._stop)
        return int(np.searchsorted(self._stop, known - _STENCIL, "right"))

    def _departures(self, values: np.ndarray, held: slice, bounded: bool) -> list[np.ndarray]:
        if not any(matrix.nnz for matrix in self._edges):
            return []
        sources = self._schedule.sources[held]
        scale = self._schedule.lengths[held, None, None, None].astype(np.float32) if self._totals else np.float32(1)
        limits = self._limits if bounded else (-np.inf, np.inf)
        return [edge * scale for edge in edge_departures(values / scale, sources.start, sources.end, *limits)]

    def _chunk(
        self, block: Block, dates: slice, held: slice, arrays: list[np.ndarray], edges: list[list[np.ndarray]]
    ) -> Block:
        weights = self._weights[dates, held]
        used = slice(weights.indices.min(), weights.indices.max() + 1) if weights.nnz else slice(0, 1)
        original, means, spread, marks, distrusted, *layers = (array[used] for array in arrays)
        counts = weights.getnnz(axis=1)

        def summed(matrix: sparse.csr_matrix, images: np.ndarray) -> np.ndarray:
            flat = images.reshape(len(images), -1).astype(np.float32, copy=False)
            return (matrix[dates, held][:, used] @ flat).reshape(-1, *images.shape[1:])

        def remapped(images: np.ndarray, departures: list[np.ndarray]) -> np.ndarray:
            result = summed(self._weights, images)
            for matrix, edge in zip(self._edges, departures):
                result += summed(matrix, edge[used])
            result[counts == 0] = np.nan
            return result

        values, *layers = map(remapped, (means, *layers), edges)
        if edges[0]:
            # Rounding must not take a dry day below 0.
            np.putmask(values, (values < 0) & (summed(self._weights, means < 0) == 0) & (self._limits[0] >= 0), 0)
        sd = summed(self._weights, spread)
        if self._error:
            lags = self._schedule.sources.lengths[held][used] / 4
            within = self._transform.spread(means, self._error.sd(lags, np.ones((1, 1, 1, 1), np.float32)))
            sd = np.sqrt(sd**2 + summed(self._unseen, np.broadcast_to(within**2, means.shape)))
        seen, whole = (marks == Flag.OBSERVED) | (marks == Flag.SMOOTHED), self._whole[dates]
        flags = np.where(summed(self._centres, seen) > 0, np.uint8(Flag.SMOOTHED), np.uint8(Flag.FILLED))
        flags[whole[:, None, None, None] & (summed(self._weights, marks != Flag.OBSERVED) == 0)] = Flag.OBSERVED
        given, doubted = np.full_like(values, np.nan), np.zeros(values.shape, bool)
        same = np.flatnonzero(whole & (counts == 1))
        source = weights.indices[weights.indptr[same]] - used.start
        given[same], flags[same], doubted[same] = original[source], marks[source], distrusted[source]
        empty = np.isnan(values)
        flags[empty], sd[empty] = Flag.EMPTY, np.nan
        return Block(dates, block.window, given, values, sd, flags, dict(zip(block.layers, layers)), doubted)
