"""Reading the pixels of rasters, on their own grid or on another."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.model import work
from ...core.model.grid import Grid, Window
from ..alignment import cropped, footprint, offset_in, overlap, resample, resampling, turns
from ..gdal_state import checked
from . import multidim
from .opening import open_dataset, unreadable
from .rasters import Raster
from .swaths import Swath

#: The number of values that are handled at once.
BLOCK_VALUES = 2**22
# Far below any limit on open files, and enough for the bands and quality layers of a scene.
_MOST_OPEN = 16


class OpenRasters:
    """Reads stored values, keeping only the last few files open."""

    def __init__(self) -> None:
        self._open: dict[Raster, Any] = {}
        self._nearest: dict[Swath, np.ndarray] = {}

    def close(self) -> None:
        self._open.clear()
        self._nearest.clear()

    def stored(self, raster: Raster, indexes: Sequence[int], window: Window) -> np.ndarray:
        """The unscaled values (band, row, column), in the raster's own data type."""
        if raster.swath and raster.georeferenced:
            pixels = self._swath_pixels(raster, raster.swath, window)
            return np.stack([self._stored(raster, [index], raster.swath.whole).ravel()[pixels] for index in indexes])
        return self._stored(raster, indexes, window)

    def _swath_pixels(self, raster: Raster, swath: Swath, window: Window) -> np.ndarray:
        if swath not in self._nearest:
            with unreadable(raster.path, raster.parameter):
                self._nearest = {swath: swath.nearest(raster.grid)}
        return self._nearest[swath][window.slices()]

    def _stored(self, raster: Raster, indexes: Sequence[int], window: Window) -> np.ndarray:
        work.checkpoint()
        with unreadable(raster.path, raster.parameter):
            handle = self._handle(raster)
            if raster.view:
                return raster.view.read(handle[1], indexes, window).astype(raster.dtype, copy=False)
            gdal.ErrorReset()
            kind = handle.GetRasterBand(1).DataType
            place = window.col, window.row, window.width, window.height
            data = checked(handle.ReadRaster(*place, buf_type=kind, band_list=list(indexes)))
            checked(gdal.GetLastErrorType())
            # GDAL would keep the blocks in a cache of a twentieth of the computer's memory; none is needed twice.
            if raster.chunk[0] > 1:
                handle.FlushCache()
            for index in indexes if raster.chunk[0] == 1 else ():
                handle.GetRasterBand(index).FlushCache()
        return np.frombuffer(data, raster.dtype).reshape(len(indexes), window.height, window.width)

    def hidden(self, raster: Raster, window: Window) -> np.ndarray | None:
        """The pixels that an alpha band or a mask of the whole file hides, or that a swath does not reach."""
        if raster.swath and raster.georeferenced:
            return self._swath_pixels(raster, raster.swath, window) < 0
        if raster.mask is None:
            return None
        with unreadable(raster.path, raster.parameter):
            dataset = self._handle(raster)
            band = dataset.GetRasterBand(raster.mask) if raster.mask else dataset.GetRasterBand(1).GetMaskBand()
            values = checked(band.ReadAsArray(window.col, window.row, window.width, window.height))
            band.FlushCache()
        return values == 0

    def _handle(self, raster: Raster) -> Any:
        handle = self._open.pop(raster, None)
        if handle is None:
            if len(self._open) >= _MOST_OPEN:
                del self._open[next(iter(self._open))]
            if raster.view:
                roots = (held[0] for other, held in self._open.items() if other.view and other.path == raster.path)
                root = next(roots, None) or checked(multidim.open_root(raster.path))
                handle = root, checked(multidim.open_array(root, raster.view.name))
            else:
                handle = open_dataset(raster.source)
        self._open[raster] = handle
        return handle


def read_onto_grid(
    read: Callable[[Window], np.ndarray], bands: int, source: Grid, target: Grid, window: Window, categorical: bool
) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
    """Yield the parts of `window` of `target` that `source` covers, as (slices into `window`, values).

    `read` returns (band, row, column) for a window of `source`; that is resampled unless the grids are aligned.
    """
    for turned in turns(source, target):
        if offset := offset_in(turned, target):
            if shared := overlap(Window(*offset, source.height, source.width), window):
                own = shared._replace(row=shared.row - offset[0], col=shared.col - offset[1])
                yield _place(shared, window), read(own)
            continue
        if categorical and (nested := _nested(turned, target, window)):
            place, own, rows, cols = nested
            yield place, read(own).take(rows, axis=1).take(cols, axis=2)
            continue
        method = resampling(footprint(target, turned)[1], categorical)
        waiting = [window]
        while waiting:
            part = waiting.pop()
            part_grid = cropped(target, part)
            under = footprint(part_grid, turned)[0]
            if not under or not overlap(under, source.whole):
                continue
            # Wide enough for the kernel, and for edges that bend between the points of the footprint.
            pad = 2 + max(under.height, under.width) // 100
            padded = Window(under.row - pad, under.col - pad, under.height + 2 * pad, under.width + 2 * pad)
            own = checked(overlap(padded, source.whole))
            if (
                bands * own.height * own.width > 2 * BLOCK_VALUES
                and min(own.height, own.width) > 32
                and max(part[2:]) > 1
            ):
                waiting += _halves(part)
            else:
                yield _place(part, window), resample(read(own), cropped(turned, own), part_grid, method)


def _nested(
    source: Grid, target: Grid, window: Window
) -> tuple[tuple[slice, slice], Window, np.ndarray, np.ndarray] | None:
    """Nearest neighbour without a warp, where each source pixel is a square of whole target pixels.

    Gives the place in `window`, the source's window under it, and the row and column in that of each target pixel.
    """
    x, a, b, y, d, e = source.transform
    factor = round(a / target.transform[1]) if target.transform[1] else 0
    if factor < 2:
        return None
    fine = replace(source, height=source.height * factor, width=source.width * factor)
    fine = replace(fine, transform=(x, a / factor, b / factor, y, d / factor, e / factor))
    offset = offset_in(fine, target)
    shared = offset and overlap(Window(*offset, fine.height, fine.width), window)
    if not offset or not shared:
        return None
    rows = (np.arange(shared.height) + shared.row - offset[0]) // factor
    cols = (np.arange(shared.width) + shared.col - offset[1]) // factor
    own = Window(int(rows[0]), int(cols[0]), int(rows[-1] - rows[0]) + 1, int(cols[-1] - cols[0]) + 1)
    return _place(shared, window), own, rows - rows[0], cols - cols[0]


def reaches(source: Grid, target: Grid) -> bool:
    """Whether any pixel of `source` may lie on `target`."""
    windows = (footprint(target, turned)[0] for turned in turns(source, target))
    return any(window and overlap(window, source.whole) for window in windows)


def _place(part: Window, window: Window) -> tuple[slice, slice]:
    return part._replace(row=part.row - window.row, col=part.col - window.col).slices()


def _halves(window: Window) -> list[Window]:
    row, col, height, width = window
    if height >= width:
        return [Window(row + height // 2, col, height - height // 2, width), Window(row, col, height // 2, width)]
    return [Window(row, col + width // 2, height, width - width // 2), Window(row, col, height, width // 2)]
