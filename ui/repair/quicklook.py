"""A quicklook of the input, at bounded cost: a thumbnail and the clear share of each date."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...algorithms.shared import colour_ramps
from ...core.model import work
from ...core.model.grid import Grid, Window
from ...geodata.alignment import pixel_coordinates
from ...geodata.reading.request import Region
from ...geodata.reading.series import FileSeries, SeriesRequest, open_series
from ...reports.colours import quantity_ramp

# A series of up to this many values is read whole, which takes seconds: a year of a 16-day MODIS tile just fits.
_WHOLE_VALUES = 2**25
# Of a larger series, one window of at most this side is read: in the middle or, if that is empty, in a quarter.
_WINDOW_SIDE = 512
_PLACES = ((0.5, 0.5), (0.25, 0.25), (0.75, 0.75), (0.25, 0.75), (0.75, 0.25))
_PICTURE_SIDE, _PICTURE_VALUES = 320, 2**23
#: The side of the trial area in pixels: large enough for several clouds, and seconds of work for most methods.
TRIAL_SIDE = 96
_GAP_GREY = 200


@dataclass(frozen=True, eq=False)
class Quicklook:
    """`images` is (date, 1 or 3 colours, row, column) on `grid`, every `stride`-th pixel of the area or a part of it.

    `clear` is each date's share of the pixels that any date observed. `limits` has a low and a high for each colour.
    """

    images: np.ndarray
    grid: Grid
    stride: int
    whole: bool
    clear: np.ndarray
    ramp: tuple[str, ...]
    limits: np.ndarray
    summary: tuple[tuple[str, str], ...]

    def picture(self, date: int) -> np.ndarray:
        """Bytes (row, column, RGB) in the map's colours, with gaps in grey."""
        low, high = self.limits.T[:, :, None, None]
        shares = np.clip(np.nan_to_num((self.images[date] - low) / (high - low)), 0, 1)
        colours = 255 * shares
        if len(shares) == 1:
            stops = np.array([list(bytes.fromhex(colour[1:])) for colour in self.ramp])
            colours = np.array([np.interp(shares[0], np.linspace(0, 1, len(stops)), stop) for stop in stops.T])
        colours[:, np.isnan(self.images[date]).any(axis=0)] = _GAP_GREY
        return np.ascontiguousarray(np.rint(colours).astype(np.uint8).transpose(1, 2, 0))

    def trial_centre(self) -> tuple[float, float]:
        """The map coordinates of the best place for a trial: where pixels are often observed, and often missing."""
        seen = np.isfinite(self.images[:, 0]).mean(axis=0)
        merit = seen * (1 - seen) + (seen > 0)
        merit = ndimage.uniform_filter(merit, max(TRIAL_SIDE // self.stride, 1), mode="constant")
        row, col = np.unravel_index(np.argmax(merit), merit.shape)
        x, y = self.grid.map_coordinates(float(row), float(col))
        return float(x), float(y)


def window_about(grid: Grid, row: float, col: float, side: int) -> Window:
    height, width = min(side, grid.height), min(side, grid.width)
    top, left = np.clip([row - height / 2, col - width / 2], 0, [grid.height - height, grid.width - width])
    return Window(int(top), int(left), height, width)


def bounds_of(grid: Grid, window: Window) -> tuple[float, float, float, float]:
    """West, east, south and north, a quarter pixel inside the window, since EXTENT is widened to whole pixels."""
    rows = np.array([window.row - 0.25, window.row + window.height - 0.75])
    cols = np.array([window.col - 0.25, window.col + window.width - 0.75])
    x, y = grid.map_coordinates(rows[:, None], cols[None])
    return float(x.min()), float(x.max()), float(y.min()), float(y.max())


def trial_extent(grid: Grid, look: Quicklook | None) -> str:
    """The trial area, as text for EXTENT."""
    row, col = pixel_coordinates(grid, *np.array(look.trial_centre() if look else grid.centre))
    return ",".join(map(str, bounds_of(grid, window_about(grid, float(row), float(col), TRIAL_SIDE))))


def quicklook(request: SeriesRequest, grid: Grid, planes: int) -> Quicklook | None:
    """Read a quicklook; None if the parts tried are empty. `planes` is dates times channels. Raises InputError."""
    if planes * grid.height * grid.width <= _WHOLE_VALUES:
        with open_series(request) as series:
            return _quicklook_of(series, whole=True)
    side = max(min(_WINDOW_SIDE, math.isqrt(_WHOLE_VALUES // planes)), 1)
    for down, across in _PLACES:
        window = window_about(grid, down * grid.height, across * grid.width, side)
        west, east, south, north = bounds_of(grid, window)
        ring = f"{west} {south},{east} {south},{east} {north},{west} {north},{west} {south}"
        part = replace(request, area=None, extent=Region(f"POLYGON (({ring}))"), allow_empty=True)
        with open_series(part) as series:
            if np.any(series.observed_share):
                return _quicklook_of(series, whole=False)
        work.checkpoint()
    return None


def _quicklook_of(series: FileSeries, whole: bool) -> Quicklook | None:
    _, _, height, width = series.shape
    thinning = max(max(height, width) / _PICTURE_SIDE, math.sqrt(math.prod(series.shape) / _PICTURE_VALUES))
    stride = math.ceil(thinning)
    called = [name or channel for name, channel in zip(series.common_names, series.channels)]
    shown = list(colour_ramps.colour_channels(called) or (0,)) if len(series.channels) > 2 else [0]
    images = series.read(series.grid.whole, stride=stride)[:, shown]
    seen = np.isfinite(images[:, 0])
    if not seen.any():
        return None
    clipped = colour_ramps.COLOUR_CLIP_PERCENT if len(shown) > 1 else colour_ramps.CLIP_PERCENT
    limits = [colour_ramps.limits([colour[np.isfinite(colour)]], clipped=clipped) for colour in images.swapaxes(0, 1)]
    return Quicklook(
        images,
        series.grid.crop(series.grid.whole, stride),
        stride,
        whole,
        seen.sum(axis=(1, 2)) / seen.any(axis=0).sum(),
        quantity_ramp(series.channels[0] or series.name, series.units),
        np.array(limits),
        tuple(series.summary),
    )
