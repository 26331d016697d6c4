"""One of RasterMend's own files as a `Series`, read directly with its `RasterHeader`."""

from __future__ import annotations

import numpy as np

from ..core.model.errors import InputError
from ..core.model.grid import Window
from ..core.model.series import ALL, Series
from .raster_file import RasterHeader


class StoredSeries(Series):
    """A series with one step per date, or per band if the bands are undated. `channel` selects a single channel."""

    def __init__(self, header: RasterHeader, channel: int | None = None) -> None:
        self._header, self.timeline, self.grid, self.units = header, header.timeline, header.grid, header.units
        self._channels = range(len(header.channels)) if channel is None else [channel]
        self.channels = tuple(header.channels[index] for index in self._channels)

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        header, part = self._header, self.grid.crop(window, stride)
        bands = [header.band(date, channel) for date in range(len(self.timeline))[dates] for channel in self._channels]
        size = len(bands) if stride == 1 else 1
        try:
            images = [batch[:, ::stride, ::stride].copy() for batch in header.batches(bands, window, size)]
        except RuntimeError:
            raise InputError(f"{header.path} is damaged or incomplete; make it again.") from None
        return np.concatenate(images).reshape(-1, len(self.channels), part.height, part.width)
