"""A map layer as a series: which file it shows, which of its dates, and its place in time."""

from __future__ import annotations

import bisect
import os
from functools import lru_cache
from typing import Any

from qgis.core import Qgis, QgsDateTimeRange, QgsProject, QgsRasterLayer, QgsRasterLayerTemporalProperties
from qgis.PyQt.QtCore import QDateTime, QTimeZone

from ...geodata.raster_file import RasterHeader, read_header
from ...geodata.sources import file_of
from .renderers import announce, move_bands

#: The custom property of a layer that RasterMend has styled. It is saved with the project.
STYLED = "rastermend/styled"


def header_at(source: str) -> RasterHeader | None:
    try:
        status = os.stat(file_of(source))
    except (OSError, ValueError):
        return None
    return _opened(source, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=64)
def _opened(source: str, *version: int) -> RasterHeader | None:
    return read_header(source)


def header_of(layer: Any) -> RasterHeader | None:
    if isinstance(layer, QgsRasterLayer) and layer.isValid() and layer.providerType() == "gdal":
        return header_at(layer.source())
    return None


def shown(layer: Any, header: RasterHeader) -> tuple[int, int]:
    """The date and the channel that a layer draws; of a colour image, the channel drawn in red."""
    bands = layer.renderer().usesBands() if layer.renderer() else []
    date, channel = header.place(max(bands[0], 1) if bands else 1)
    return min(date, len(header.labels) - 1), channel


def styled_layers() -> list[Any]:
    return [layer for layer in QgsProject.instance().mapLayers().values() if layer.customProperty(STYLED)]


def layers_of(path: str) -> list[Any]:
    """The project's layers that show a file."""
    wanted, loaded = os.path.normcase(os.path.abspath(path)), QgsProject.instance().mapLayers().values()
    return [layer for layer in loaded if os.path.normcase(os.path.abspath(layer.source())) == wanted]


def move_to_date(layer: Any, header: RasterHeader, date: int, channel: int | None = None) -> bool:
    """As `show_date`, but without signals or a repaint. Returns whether anything changed."""
    steps, single = date - shown(layer, header)[0], layer.renderer() and len(layer.renderer().usesBands()) == 1

    def moved(band: int) -> int:
        own_date, own_channel = header.place(band)
        # A user's colour composite of several dates keeps their spacing.
        target = min(max(own_date + steps, 0), len(header.labels) - 1)
        return header.band(target, channel if single and channel is not None else own_channel)

    return move_bands(layer, moved)


def show_date(layer: Any, header: RasterHeader, date: int, channel: int | None = None) -> None:
    """Draw another date in the same colours. A single-band style can change its `channel` too."""
    if move_to_date(layer, header, date, channel):
        announce(layer)


def period(header: RasterHeader, first: int, last: int | None = None) -> QgsDateTimeRange:
    """The time for which dates `first` to `last` of a dated series are shown: each until the next one begins."""
    seconds, after = header.seconds or (), (first if last is None else last) + 1
    end = seconds[after] if after < len(seconds) else seconds[-1] + round(header.timeline.step * 86400)
    begin, stop = (QDateTime.fromSecsSinceEpoch(time, QTimeZone.utc()) for time in (seconds[first], end))
    return QgsDateTimeRange(begin, stop, True, False)


def date_in(header: RasterHeader, frame: QgsDateTimeRange) -> int | None:
    """The date to show in a frame of the Temporal Controller: the latest that has begun, as QGIS itself chooses."""
    if not header.seconds or not frame.end().isValid():
        return None
    find = bisect.bisect_right if frame.includeEnd() else bisect.bisect_left
    return max(find(header.seconds, frame.end().toMSecsSinceEpoch() / 1000) - 1, 0)


def set_temporal_properties(layer: Any, header: RasterHeader) -> None:
    """Tell the Temporal Controller the layer's dates.

    QGIS can step through single bands from 3.38. For colour images, and in older versions, `show_frame` does it.
    """
    if not header.seconds or len(header.seconds) < 2:
        return
    properties = layer.temporalProperties()
    if hasattr(properties, "setFixedRangePerBand") and len(header.channels) == 1:
        properties.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
        properties.setFixedRangePerBand({date + 1: period(header, date) for date in range(len(header.labels))})
    else:
        if hasattr(Qgis, "RasterTemporalMode"):
            properties.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
        else:
            properties.setMode(QgsRasterLayerTemporalProperties.TemporalMode.ModeFixedTemporalRange)
        properties.setFixedTemporalRange(period(header, 0, len(header.labels) - 1))
    properties.setIsActive(True)


def has_time_per_band(layer: Any) -> bool:
    """Whether QGIS chooses the band by the time of whatever map draws the layer."""
    properties = layer.temporalProperties()
    per_band = getattr(getattr(Qgis, "RasterTemporalMode", None), "FixedRangePerBand", None)
    return per_band is not None and properties.isActive() and properties.mode() == per_band


def show_frame(layer: Any, frame: QgsDateTimeRange) -> None:
    """Set a layer that RasterMend styled to the frame's date, even if QGIS would choose that band by itself."""
    if layer.customProperty(STYLED) and (header := header_of(layer)) and layer.temporalProperties().isActive():
        date = date_in(header, frame)
        if date is not None:
            show_date(layer, header, date)
