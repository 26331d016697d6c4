"""The Temporal Controller: its range and step, its frame, and the time filter that it leaves on the map."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsDateTimeRange, QgsInterval, QgsTemporalNavigationObject, QgsUnitTypes
from qgis.PyQt.QtCore import QDateTime

from ...core.model.dates.timeline import YEAR
from ...geodata.raster_file import RasterHeader
from .layers import period

# The navigation mode that is off; its enum moved between versions of QGIS.
_OFF = 0
_MONTH = YEAR / 12


def _controller(canvas: Any) -> Any:
    controller = canvas.temporalController()
    return controller if isinstance(controller, QgsTemporalNavigationObject) else None


def is_off(canvas: Any) -> bool:
    controller = _controller(canvas)
    mode = controller.navigationMode() if controller else None
    return getattr(mode, "value", mode) == _OFF


def drop_stale_filter(canvas: Any) -> None:
    """Clear the map's time filter if the Temporal Controller is off.

    QGIS sets that filter whenever the frame number changes, even then, and it hides every series of another time.
    """
    if is_off(canvas) and canvas.mapSettings().isTemporal():
        canvas.setTemporalRange(QgsDateTimeRange(QDateTime(), QDateTime()))
        canvas.refresh()


def offer_series(canvas: Any, header: RasterHeader) -> None:
    """Set the controller's range and step to those of a series, unless the controller is in use."""
    if not (is_off(canvas) and header.seconds and len(header.seconds) > 1):
        return
    controller, whole = _controller(canvas), period(header, 0, len(header.seconds) - 1)
    controller.setTemporalExtents(QgsDateTimeRange(whole.begin(), whole.end()))
    controller.setFrameDuration(_step(header))
    drop_stale_filter(canvas)


def _step(header: RasterHeader) -> Any:
    """The series' step as an interval in its natural unit; months and years follow the calendar."""
    days, units = header.timeline.step, QgsUnitTypes.TemporalUnit
    steps = np.diff(header.timeline.days)
    for length, unit in ((YEAR, units.TemporalYears), (_MONTH, units.TemporalMonths)):
        count = round(days / length)
        if count and abs(days - count * length) < 2.5 and (np.ptp(steps) > 0 or len(steps) < 3 or length == YEAR):
            return QgsInterval(count, unit)
    if days >= 0.95:
        return QgsInterval(round(days), units.TemporalDays)
    minutes = max(round(days * 1440), 1)
    return (
        QgsInterval(minutes, units.TemporalMinutes) if minutes % 60 else QgsInterval(minutes // 60, units.TemporalHours)
    )


def show_date(canvas: Any, header: RasterHeader, date: int) -> None:
    """Move the controller, if it is on, to a date: its frame overrules the band that a layer is set to."""
    drop_stale_filter(canvas)
    if not (header.seconds and canvas.mapSettings().isTemporal()):
        return
    frame = period(header, date)
    if controller := _controller(canvas):
        controller.setCurrentFrameNumber(controller.findBestFrameNumberForFrameStart(frame.begin()))
    # Its own frames may be longer than the date, or miss it.
    canvas.setTemporalRange(frame)
