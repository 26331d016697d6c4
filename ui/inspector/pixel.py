"""One pixel's series, put together from a result and its sidecars."""

from __future__ import annotations

import csv
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.model import work
from ...core.model.dates.timeline import YEAR
from ...core.model.grid import Window
from ...core.model.settings import Flag
from ...core.numerics.normal import Z95
from ...geodata.raster_file import RasterHeader
from ...geodata.writing.sidecars import FLAGS, OUTPUT, UNCERTAINTY, is_smoothed
from ...geodata.writing.tables import escape_formula

#: The key for a repair's input in mappings of files by role, beside OUTPUT, FLAGS and UNCERTAINTY.
INPUT = "INPUT"
#: The codes of FLAGS, and one for a value whose origin no sidecar tells.
OBSERVED, FILLED, REPLACED, SMOOTHED, EMPTY = map(int, Flag)
UNKNOWN = 254
STATUS_WORDS = {
    OBSERVED: "observed",
    FILLED: "filled",
    REPLACED: "replaced",
    SMOOTHED: "smoothed",
    UNKNOWN: "unknown",
    EMPTY: "empty",
}
_CACHED_VALUES, _WIDEST_CACHED = 2_000_000, 64
_BATCH_PIXELS = 2_000_000
_UPDATE_SECONDS = 0.5


class SeasonMarks(NamedTuple):
    """A growing season's dates, in days since 1970. `end` is NaN where it lies beyond the series."""

    start: float
    peak: float
    end: float


class TrendLine(NamedTuple):
    """The slope per year, the ends of its 95% confidence interval, the p-value and Kendall's tau."""

    slope: float
    low: float
    high: float
    p: float
    tau: float


@dataclass(frozen=True, eq=False)
class PixelSeries:
    """A pixel's arrays over all dates, NaN where unknown. Only the first `read` dates have been read so far.

    `input_mismatch` is true if the input given does not match the result's observed values, and so was left out.
    `other_input` has the days and the values of the input, where those are not the result's dates. The mean of a
    feature has its `name`, the share `filled` of its pixels, and the `peers` that it is compared with.
    """

    result: RasterHeader
    row: int
    col: int
    channel: int
    values: np.ndarray
    status: np.ndarray
    sd: np.ndarray
    original: np.ndarray
    read: int
    input_mismatch: bool = False
    seasons: tuple[SeasonMarks, ...] = ()
    trend: TrendLine | None = None
    other_input: tuple[np.ndarray, np.ndarray] | None = None
    name: str = ""
    filled: np.ndarray | None = None
    peers: tuple[PixelSeries, ...] = ()

    @property
    def complete(self) -> bool:
        return self.read == len(self.values)

    @property
    def band(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the 95% interval."""
        return self.values - Z95 * self.sd, self.values + Z95 * self.sd

    def trend_at(self, days: np.ndarray) -> np.ndarray:
        """The trend line and the lines of its lowest and highest slope, as (3, days); NaN without a trend.

        They meet at the median date of the observed values, at the median of those values once detrended.
        """
        seen = np.isfinite(self.values) & ~np.isin(self.status, (FILLED, REPLACED))
        if self.trend is None or not seen.any():
            return np.full((3, len(days)), np.nan)
        years = self.result.timeline.days[seen] / YEAR
        middle = np.median(years)
        level = np.median(self.values[seen] - self.trend.slope * (years - middle))
        return level + np.outer(self.trend[:3], days / YEAR - middle)


def assemble(
    result: RasterHeader, place: tuple[int, int, int], arrays: Mapping[str, np.ndarray], read: int
) -> PixelSeries:
    """Build the series at (row, column, channel). Without FLAGS, infer status from the input or the uncertainty."""
    values = arrays[OUTPUT]
    nothing = np.full_like(values, np.nan)
    sd, original = arrays.get(UNCERTAINTY, nothing), arrays.get(INPUT, nothing)
    same = np.isclose(original, values, rtol=1e-6, atol=0)
    smoothed = is_smoothed(result)
    if FLAGS in arrays:
        mismatch = INPUT in arrays and bool((~same & (arrays[FLAGS] == OBSERVED)).any())
    else:
        both = np.isfinite(original) & np.isfinite(values)
        mismatch = not smoothed and both.sum() > 4 and same.sum() < both.sum() / 4
    if mismatch:
        original = nothing

    if FLAGS in arrays:
        status = np.where(np.isin(arrays[FLAGS], (OBSERVED, FILLED, REPLACED, SMOOTHED)), arrays[FLAGS], UNKNOWN)
    elif INPUT in arrays and not mismatch:
        status = np.where(np.isnan(original), FILLED, SMOOTHED if smoothed else np.where(same, OBSERVED, REPLACED))
    else:
        status = np.where(sd == 0, OBSERVED, UNKNOWN)
    status = np.where(np.isnan(values), EMPTY, status).astype(np.uint8)
    return PixelSeries(result, *place, values, status, sd, original, read, bool(mismatch))


class PixelReader:
    """Reads a pixel's series. Each date costs a whole block to decompress, so neighbours are cached for reuse."""

    def __init__(self) -> None:
        self._kept: dict[tuple[RasterHeader, int, Window], np.ndarray] = {}
        self._other: PixelReader | None = None

    def read(self, files: Mapping[str, RasterHeader], row: int, col: int, channel: int) -> Iterator[PixelSeries]:
        """Yield the partly read series twice a second, and the whole of it last. `files` are keyed by role."""
        result, source = files[OUTPUT], files.get(INPUT)
        if source is None or source.labels == result.labels:
            yield from self._read_alike(files, row, col, channel)
            return
        self._other = self._other or PixelReader()
        *_, given = self._other.read({OUTPUT: source}, row, col, channel)
        for pixel in self._read_alike({role: files[role] for role in files if role != INPUT}, row, col, channel):
            yield replace(pixel, other_input=(source.timeline.days, given.values))

    def _read_alike(self, files: Mapping[str, RasterHeader], row: int, col: int, channel: int) -> Iterator[PixelSeries]:
        result = files[OUTPUT]
        count = len(result.labels)
        window = _neighbourhood(result, row, col)
        keys = {role: (file, channel, window) for role, file in files.items()}
        cubes = {role: cube for role, key in keys.items() if (cube := self._kept.get(key)) is not None}
        size = max(_BATCH_PIXELS // max(file.block_pixels for file in files.values()), 1)
        unread = {
            role: file.batches([file.band(date, channel) for date in range(count)], window, size)
            for role, file in files.items()
            if role not in cubes
        }
        cubes.update({role: np.full((count, window.height, window.width), np.nan, np.float32) for role in unread})

        def so_far(read: int) -> PixelSeries:
            arrays = {role: cube[:, row - window.row, col - window.col].copy() for role, cube in cubes.items()}
            for values in arrays.values():
                values[read:] = np.nan
            return assemble(result, (row, col, channel), arrays, read)

        due = time.monotonic() + _UPDATE_SECONDS
        for date in range(0, count if unread else 0, size):
            work.checkpoint()
            if time.monotonic() > due:
                yield so_far(date)
                due = time.monotonic() + _UPDATE_SECONDS
            for role, batches in unread.items():
                cubes[role][date : date + size] = next(batches)
        self._kept = {keys[role]: cube for role, cube in cubes.items()}
        yield so_far(count)


def _neighbourhood(result: RasterHeader, row: int, col: int) -> Window:
    # The side is a power of two, so that the window seldom straddles the file's blocks.
    side = min(2 ** int(math.log2(max(_CACHED_VALUES / len(result.labels), 1)) / 2), _WIDEST_CACHED)
    top, left = row - row % side, col - col % side
    return Window(top, left, min(side, result.grid.height - top), min(side, result.grid.width - left))


def write_csv(pixel: PixelSeries, path: str) -> None:
    """One row per date; x and y are the pixel's centre in the raster's CRS. Raises OSError."""
    result = pixel.result
    x, y = (f"{float(value):.10g}" for value in result.grid.map_coordinates(pixel.row, pixel.col))
    with open(path, "w", newline="", encoding="utf-8-sig") as file:
        table = csv.writer(file)
        table.writerow(("date", "value", "sd", "lower_95", "upper_95", "input", "status", "channel", "x", "y"))
        for label, status, *numbers in zip(
            result.labels, pixel.status, pixel.values, pixel.sd, *pixel.band, pixel.original
        ):
            texts = [f"{number:.7g}" if np.isfinite(number) else "" for number in numbers]
            table.writerow(
                (
                    escape_formula(label),
                    *texts,
                    STATUS_WORDS[status],
                    escape_formula(result.channels[pixel.channel]),
                    x,
                    y,
                )
            )
