"""Reading a block of a series from its files: physical, screened values on the series' grid."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import groupby

import numpy as np
from scipy import ndimage

from ....core.model.grid import Grid, Window
from ...alignment import cropped, footprint, offset_in
from ...formats.pixels import OpenRasters, read_onto_grid
from ...formats.rasters import Band, Raster
from ...products.rules import MARGINAL, REJECTED
from ...scaling import decode
from ..choice.selection import computed
from ..plan import Plan
from ..quality import QualityMasking
from .inspection import Inspection

# Used beside REJECTED, MARGINAL and BEST where a quality layer is nodata or does not cover the pixel.
_NO_VERDICT = 255
_FLOAT32_MOST = 3e38
# No measurement is this large; such numbers are the fill values of floating-point formats.
_HUGE = 1e19


class BlockReader:
    """Reads blocks in one thread, and records statistics in `seen`. Close it to close the files."""

    def __init__(self, plan: Plan, seen: Inspection | None = None) -> None:
        self._plan, self._seen = plan, seen
        self._files = OpenRasters()
        #: The quality ratings of the current block, cached because its channels share them.
        self._verdicts: dict[tuple[tuple[Band, ...], Grid], np.ndarray] = {}

    def close(self) -> None:
        self._files.close()

    def values(self, dates: Sequence[int], window: Window) -> np.ndarray:
        """Float32 (date, channel, row, column), NaN where missing."""
        self._verdicts.clear()
        read, plan = self._channels(dates, window), self._plan
        if not plan.outputs:
            return read
        values = computed(plan.outputs, plan.layout.channels, read)
        self._limit(values)
        return values

    def marginal(self, dates: Sequence[int], window: Window) -> np.ndarray:
        """A mask (date, row, column) of the pixels that a quality layer rates as marginal and none rejects."""
        plan, screening = self._plan, self._plan.screening
        marginal = np.zeros((len(dates), window.height, window.width), bool)
        if screening:
            slots = (plan.layout.slots[date] for date in dates)
            layers = [list(dict.fromkeys(layer for band in slot for layer in screening.layers[band])) for slot in slots]
            rejected = np.zeros_like(marginal)
            for where, verdict in self._each_verdict(screening, layers, plan.grid, window):
                marginal[where] |= verdict == MARGINAL
                rejected[where] |= verdict == REJECTED
            marginal &= ~rejected
        return marginal

    def _channels(self, dates: Sequence[int], window: Window) -> np.ndarray:
        plan, grid = self._plan, self._plan.grid
        shape = (len(dates), len(plan.layout.channels), window.height, window.width)
        planes = np.full((shape[0] * shape[1], *shape[2:]), np.nan, np.float32)
        inside = plan.mask.inside(window) if plan.mask else None
        if inside is not None and not inside.any():
            return planes.reshape(shape)
        groups = self._groups(dates)
        shared = sum(map(len, groups)) > len({plane for group in groups for plane in group})
        counts = np.zeros(planes.shape, np.float32) if shared else None
        for group in groups:
            bands = list(group.values())
            source = bands[0].raster.grid
            for place, values in read_onto_grid(
                partial(self._own_values, bands), len(bands), source, grid, window, plan.categorical
            ):
                where = (_as_slice(list(group)), *place)
                if counts is None and offset_in(source, grid) and not source.geographic:
                    planes[where] = values
                elif counts is None or plan.categorical:
                    planes[where] = np.where(np.isnan(planes[where]), values, planes[where])
                else:
                    self._merge(planes, counts, where, values)
        if inside is not None:
            planes[:, ~inside] = np.nan
        return planes.reshape(shape)

    def _groups(self, dates: Sequence[int]) -> list[dict[int, Band]]:
        """Groups of one file's bands to read at once, keyed by (date, channel) plane, with one band for each plane."""
        channels = {name: index for index, name in enumerate(self._plan.layout.channels)}
        groups: dict[tuple[Raster, int], dict[int, Band]] = defaultdict(dict)
        for position, date in enumerate(dates):
            for band in self._plan.layout.slots[date]:
                plane, turn = position * len(channels) + channels[band.channel], 0
                while plane in groups[band.raster, turn]:
                    turn += 1
                groups[band.raster, turn][plane] = band
        return list(groups.values())

    def _merge(self, planes: np.ndarray, counts: np.ndarray, where: tuple, values: np.ndarray) -> None:
        """Keep a running mean of the scenes that have a value at each pixel."""
        new, old = ~np.isnan(values), planes[where]
        counts[where] += new
        both = new & ~np.isnan(old)
        if self._seen:
            self._seen.averaged += int(np.count_nonzero(both))
            apart = (values - old)[both]
            self._seen.difference += float(apart.sum())
            self._seen.distance += float(np.abs(apart).sum())
        planes[where] = np.where(both, old + (values - old) / np.maximum(counts[where], 1), np.fmax(old, values))

    def _own_values(self, bands: Sequence[Band], window: Window) -> np.ndarray:
        """Physical values on the bands' own grid. Bad pixels are masked before resampling, which would spread them."""
        raster, seen, screening = bands[0].raster, self._seen, self._plan.screening
        stored = self._files.stored(raster, [band.index for band in bands], window)
        values = decode(stored, [band.scaling for band in bands])
        if (hidden := self._files.hidden(raster, window)) is not None:
            values[:, hidden] = np.nan
        if not self._plan.outputs:
            self._limit(values)
        if screening:
            unusable = ~self._usable(screening, bands, window)
            if seen:
                present = values == values
                seen.screened += int(np.count_nonzero(present))
                seen.rejected += int(np.count_nonzero(present & unusable))
            np.putmask(values, unusable, np.nan)
        if stored.dtype.kind == "f":
            self._drop_huge(stored, values)
        if seen:
            seen.see_stored(stored, values, bands)
        return values

    def _drop_huge(self, stored: np.ndarray, values: np.ndarray) -> None:
        if max(-np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)) > _HUGE:
            huge = np.abs(values) > _HUGE
            values[huge] = np.nan
            if self._seen:
                self._seen.huge = float(stored[huge][0])

    def _limit(self, values: np.ndarray) -> None:
        request = self._plan.request
        for limit, beyond in ((request.valid_min, np.less), (request.valid_max, np.greater)):
            if limit is not None:
                outside = beyond(values, np.float32(np.clip(limit, -_FLOAT32_MOST, _FLOAT32_MOST)))
                if self._seen:
                    self._seen.out_of_range += int(np.count_nonzero(outside))
                np.putmask(values, outside, np.nan)

    def _usable(self, screening: QualityMasking, bands: Sequence[Band], window: Window) -> np.ndarray:
        """A pixel is usable if a quality layer covers it and none rejects it, or if its date has no layer."""
        grid, layers = bands[0].raster.grid, [screening.layers[band] for band in bands]
        # QUALITY_BUFFER counts the series' pixels, and a band's own may be larger.
        pad = self._plan.request.quality_buffer
        pad = pad and math.ceil(round(pad * footprint(self._plan.grid, grid)[1], 1))
        padded = Window(window.row - pad, window.col - pad, window.height + 2 * pad, window.width + 2 * pad)
        covered = np.zeros((len(bands), padded.height, padded.width), bool)
        covered[[not own for own in layers]] = True
        rejected = np.zeros_like(covered)
        for where, verdict in self._each_verdict(screening, layers, grid, padded):
            covered[where] |= verdict != _NO_VERDICT
            rejected[where] |= verdict == REJECTED
        if pad:
            rejected = ndimage.maximum_filter(rejected, (1, 2 * pad + 1, 2 * pad + 1), mode="constant")
        return (covered & ~rejected)[:, pad : pad + window.height, pad : pad + window.width]

    def _each_verdict(
        self, screening: QualityMasking, layers: list[list[Band]], grid: Grid, window: Window
    ) -> list[tuple[slice | list[int], np.ndarray]]:
        """For each quality band, the positions in `layers` that use it, and its ratings on a window of `grid`."""
        users: dict[Raster, dict[Band, list[int]]] = defaultdict(lambda: defaultdict(list))
        for position, own in enumerate(layers):
            for layer in own:
                users[layer.raster][layer].append(position)
        found: list[tuple[slice | list[int], np.ndarray]] = []
        for raster, positions in users.items():
            key = tuple(positions), cropped(grid, window)
            if key not in self._verdicts:
                verdicts = np.full((len(positions), window.height, window.width), _NO_VERDICT, np.uint8)
                read = partial(self._own_verdicts, screening, key[0])
                for place, part in read_onto_grid(read, len(positions), raster.grid, grid, window, True):
                    # A warp gives floats, with NaN where the layer does not reach.
                    part = part if part.dtype == np.uint8 else np.nan_to_num(part, nan=_NO_VERDICT).astype(np.uint8)
                    np.minimum(verdicts[(slice(None), *place)], part, out=verdicts[(slice(None), *place)])
                self._verdicts[key] = verdicts
            found += zip(map(_as_slice, positions.values()), self._verdicts[key])
        return found

    def _own_verdicts(self, screening: QualityMasking, layers: Sequence[Band], window: Window) -> np.ndarray:
        raster = layers[0].raster
        codes = self._files.stored(raster, [layer.index for layer in layers], window)
        verdicts = np.empty(codes.shape, np.uint8)
        start = 0
        for (rule, scaling), run in groupby(layers, lambda layer: (screening.rules[layer], layer.scaling)):
            part = slice(start, start := start + len(list(run)))
            verdicts[part] = rule.verdicts(codes[part])
            np.putmask(verdicts[part], scaling.missing(codes[part]), _NO_VERDICT)
        return verdicts


def _as_slice(indexes: list[int]) -> slice | list[int]:
    """A slice spares NumPy a copy."""
    return slice(indexes[0], indexes[-1] + 1) if indexes == list(range(indexes[0], indexes[-1] + 1)) else indexes
