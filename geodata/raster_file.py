"""Light access to one raster file for display: its dates and channels, and small windows with no quality masking."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from osgeo import gdal

from ..core.model.dates.timeline import DAY_SECONDS, Timeline
from ..core.model.grid import Grid, Window
from .alignment import make_grid
from .dates.text import iso_time
from .formats.integrity import is_broken_hdf4
from .gdal_state import checked, gdal_errors
from .series_format import PREFIX, role_in
from .sources import file_of

_OPTIONS = {"GDAL_MAX_BAND_COUNT": "1000000"}
# A larger image is sampled in patches, as a decimated read would decompress every block.
_WHOLE_PIXELS, _PATCH, _PATCHES_A_SIDE, _THINNED_SIDE = 1_500_000, 64, 4, 200


@dataclass(frozen=True, eq=False)
class RasterHeader:
    """The header of a file; it holds no file open. `metadata` has RasterMend's items, without their prefix.

    `labels` has one entry per date, or per band if the bands are undated. `seconds` counts from 1970; None if undated.
    """

    path: str
    grid: Grid
    labels: tuple[str, ...]
    seconds: tuple[int, ...] | None
    channels: tuple[str, ...]
    units: str
    metadata: dict[str, str]
    block_pixels: int
    #: Whether all dates of a channel come before the next channel, as CF has it.
    by_channel: bool = False

    @property
    def content(self) -> str:
        """`values`, `uncertainty`, `flags` and so on; empty for a file that RasterMend did not write."""
        return self.metadata.get("CONTENT", "")

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(np.array(self.seconds) / DAY_SECONDS) if self.seconds else Timeline.undated(len(self.labels))

    def band(self, date: int, channel: int = 0) -> int:
        return 1 + (channel * len(self.labels) + date if self.by_channel else date * len(self.channels) + channel)

    def place(self, band: int) -> tuple[int, int]:
        """The date and the channel of a band."""
        return divmod(band - 1, len(self.labels))[::-1] if self.by_channel else divmod(band - 1, len(self.channels))

    @property
    def common_names(self) -> tuple[str, ...]:
        """Each channel's common name, such as red; its own name where the file records none."""
        return tuple(role_in(self.metadata, channel).name or channel for channel in self.channels)

    def lines_up_with(self, other: RasterHeader) -> bool:
        """Whether both files have the same grid, dates and number of channels."""
        one, two = self.grid, other.grid
        pixel = np.hypot(one.transform[1], one.transform[4])
        return (
            (one.height, one.width, self.seconds) == (two.height, two.width, other.seconds)
            and (len(self.labels), len(self.channels)) == (len(other.labels), len(other.channels))
            and np.allclose(one.transform, two.transform, rtol=0, atol=pixel / 1000)
        )

    def batches(self, bands: Sequence[int], window: Window, size: int) -> Iterator[np.ndarray]:
        """The window of `size` bands at a time, in physical units with NaN where missing. Raises RuntimeError."""
        with gdal_errors(**_OPTIONS):
            dataset = checked(gdal.Open(self.path))
        for first in range(0, len(bands), size):
            yield _read(dataset, bands[first : first + size], window, window.height, window.width)

    def samples(self, bands: Sequence[int]) -> list[np.ndarray]:
        """A bounded number of the valid values of each band, from all over the image. Raises RuntimeError."""
        with gdal_errors(**_OPTIONS):
            dataset = checked(gdal.Open(self.path))
        height, width = self.grid.height, self.grid.width
        side = min(height, _THINNED_SIDE), min(width, _THINNED_SIDE)

        def thinned(index: int) -> np.ndarray:
            return _read(dataset, [index], self.grid.whole, *side).ravel()

        def patches(index: int) -> np.ndarray:
            size = min(height, _PATCH), min(width, _PATCH)
            places = (np.arange(_PATCHES_A_SIDE) + 0.5) / _PATCHES_A_SIDE
            corners = [(int(y * (height - size[0])), int(x * (width - size[1]))) for y in places for x in places]
            return np.ravel([_read(dataset, [index], Window(*corner, *size), *size) for corner in corners])

        found = [(thinned if height * width <= _WHOLE_PIXELS else patches)(index) for index in bands]
        if height * width > _WHOLE_PIXELS and not np.isfinite(found).any():
            found[0] = thinned(bands[0])
        return [values[np.isfinite(values)] for values in found]


def read_header(source: str) -> RasterHeader | None:
    """The header of `source`; None if it is not a readable local raster."""
    if not os.path.isfile(file_of(source)) or is_broken_hdf4(file_of(source)):
        return None
    try:
        with gdal_errors(**_OPTIONS):
            dataset = checked(gdal.Open(source))
            return _header(source, dataset) if dataset.RasterCount else None
    except (RuntimeError, ValueError, ArithmeticError):
        return None


def _header(source: str, dataset: Any) -> RasterHeader:
    items = {_text(key): _text(value) for key, value in (dataset.GetMetadata() or {}).items()}
    metadata = {key.partition(PREFIX)[2]: value for key, value in items.items() if PREFIX in key}
    bands = [dataset.GetRasterBand(index + 1) for index in range(dataset.RasterCount)]
    count = int(metadata.get("CHANNELS", 1))
    if count < 1 or len(bands) % count:
        # Bands were taken out by a tool that kept the metadata.
        count = 1
    by_channel = items.get("NETCDF_DIM_EXTRA", "").startswith("{channel,") and count > 1
    if metadata and dataset.GetDriver().ShortName == "netCDF":
        labels, channels = _netcdf_axes(items, bands[: len(bands) // count] if by_channel else bands[::count], count)

    else:
        descriptions = [_text(band.GetDescription()) or f"band {number}" for number, band in enumerate(bands, 1)]
        parts = [_split(text) if count > 1 else (text, "") for text in descriptions]
        labels, channels = [label for label, _ in parts[::count]], [channel for _, channel in parts[:count]]
    times = [time for label in labels if (time := iso_time(label)) is not None]
    dated = len(times) == len(labels) and bool((np.diff(times) > 0).all())
    grid = make_grid(dataset.RasterYSize, dataset.RasterXSize, dataset.GetGeoTransform(), dataset.GetProjection())
    seconds, units, block = tuple(times) if dated else None, _text(bands[0].GetUnitType()), bands[0].GetBlockSize()
    return RasterHeader(
        source, grid, tuple(labels), seconds, tuple(channels), units, metadata, block[0] * block[1], by_channel
    )


def _text(value: str | bytes) -> str:
    """GDAL hands over what is not UTF-8 as bytes or with surrogates, depending on its version."""
    return (value if isinstance(value, bytes) else value.encode(errors="surrogateescape")).decode(errors="replace")


def _split(description: str) -> tuple[str, str]:
    """`2018-06-28 B02` or `step 3 B02` as its date and its channel."""
    words = description.split(" ")
    first = 2 if words[0] == "step" else 1
    return " ".join(words[:first]), " ".join(words[first:])


def _netcdf_axes(items: dict[str, str], bands: list[Any], count: int) -> tuple[list[str], list[str]]:
    """NetCDF keeps dates and channels in its axes, not in band descriptions. `bands` are those of one channel."""
    times = [band.GetMetadataItem("NETCDF_DIM_time") for band in bands]
    timeline = Timeline(np.array(times, float) / DAY_SECONDS) if all(times) else Timeline.undated(len(times))
    names = json.loads(items.get("channel#rastermend_labels", "[]"))
    return timeline.labels, [str(name) for name in names] if len(names) == count else [""] * count


def _read(dataset: Any, indices: Sequence[int], window: Window, height: int, width: int) -> np.ndarray:
    with gdal_errors():
        place = window.col, window.row, window.width, window.height
        data = checked(dataset.ReadRaster(*place, width, height, gdal.GDT_Float32, list(indices)))
        stored = np.frombuffer(data, np.float32).reshape(len(indices), height, width)
        # RasterMend's bands share one scaling, and querying thousands of bands takes longer than reading them.
        alike = dataset.GetMetadataItem(f"{PREFIX}FORMAT")
        bands = [dataset.GetRasterBand(index) for index in (indices[:1] if alike else indices)]
        scalings = [(band.GetScale() or 1, band.GetOffset() or 0, band.GetNoDataValue()) for band in bands]
        # Thousands of blocks would evict the map canvas's blocks from GDAL's shared cache.
        dataset.FlushCache()
    with np.errstate(over="ignore", invalid="ignore"):
        scale, offset, nodata = np.array(scalings, float).astype(np.float32).T[..., None, None]
        values = stored * scale + offset
    values[~np.isfinite(values) | (stored == nodata)] = np.nan
    return values
