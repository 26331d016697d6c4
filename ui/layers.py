"""A map layer as a series: which file it shows, which of its dates, and its place in time."""

from __future__ import annotations

import bisect
import os
from functools import lru_cache
from typing import Any

from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterLayerTemporalProperties,
    QgsSingleBandGrayRenderer,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtCore import QDateTime, QTimeZone

from ..geodata.raster_file import RasterHeader, read_header
from ..geodata.sources import file_of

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


def copy_renderer(renderer: Any) -> Any:
    copy = renderer.clone()
    if isinstance(renderer, QgsSingleBandPseudoColorRenderer):
        # QGIS 3.22 leaves these out of a clone.
        copy.setClassificationMin(renderer.classificationMin())
        copy.setClassificationMax(renderer.classificationMax())
    return copy


def show_date(layer: Any, header: RasterHeader, date: int, channel: int | None = None) -> None:
    """Draw another date in the same colours. A single-band style can change its `channel` too."""

    def moved(band: int, channel: int | None = None) -> int:
        own_date, own_channel = header.place(band)
        # A user's colour composite of several dates keeps their spacing.
        target = min(max(date + own_date - shown(layer, header)[0], 0), len(header.labels) - 1)
        return band if band < 1 else header.band(target, own_channel if channel is None else channel)

    old = layer.renderer()
    if old is None or not old.usesBands():
        return
    renderer, band = copy_renderer(old), moved(old.usesBands()[0], channel)
    if isinstance(renderer, QgsMultiBandColorRenderer):
        renderer.setRedBand(moved(renderer.redBand()))
        renderer.setGreenBand(moved(renderer.greenBand()))
        renderer.setBlueBand(moved(renderer.blueBand()))
    elif hasattr(renderer, "setInputBand"):
        renderer.setInputBand(band)
    elif isinstance(renderer, QgsPalettedRasterRenderer):
        renderer = QgsPalettedRasterRenderer(layer.dataProvider(), band, old.classes())
        renderer.copyCommonProperties(old)
    elif isinstance(renderer, QgsSingleBandGrayRenderer):
        renderer.setGrayBand(band)
    elif isinstance(renderer, QgsSingleBandPseudoColorRenderer):
        # It checks the band against its input, which a clone lacks.
        renderer.setInput(layer.dataProvider())
        renderer.setBand(band)
    if renderer.usesBands() != old.usesBands():
        layer.setRenderer(renderer)
        layer.triggerRepaint()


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

    QGIS can step through single bands from 3.38. For colour images and before that, `show_frame` does it.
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


def show_frame(layer: Any, frame: QgsDateTimeRange) -> None:
    """Show the frame's date in a layer that RasterMend styled, which also keeps the date in its legend true."""
    if layer.customProperty(STYLED) and (header := header_of(layer)) and layer.temporalProperties().isActive():
        date = date_in(header, frame)
        if date is not None:
            show_date(layer, header, date)
