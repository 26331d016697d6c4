"""The plot of a pixel's or of features' series. Its cost follows its size on the screen, not the number of dates."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QEvent, QLineF, QPointF, QRectF, QSize, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPixmap
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from ...algorithms.shared.base import tr
from ...reports import colours
from . import chart_marks as marks
from .axes import number_ticks, time_ticks
from .pixel import FILLED, OBSERVED, PixelSeries


class ChartWidget(QWidget):
    """A click picks a date, the wheel zooms in time, and a double click shows all dates again."""

    date_picked = pyqtSignal(int)

    def __init__(self) -> None:
        super().__init__()
        self.pixel: PixelSeries | None = None
        self._hint = ""
        self._date: int | None = 0
        self._zoom: tuple[float, float] | None = None
        self._picture: QPixmap | None = None
        self._plot = QRectF()
        self.setMinimumSize(240, 110)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setToolTip(tr("Click to show a date on the map. Scroll to zoom; double-click to see all dates."))

    def sizeHint(self) -> QSize:
        return QSize(600, 135)

    def show_pixel(self, pixel: PixelSeries | None, hint: str = "") -> None:
        """Plot a series. `hint` is the text shown when there is nothing to plot."""
        if not (pixel and self.pixel and pixel.result.labels == self.pixel.result.labels):
            self._zoom = None
        self.pixel, self._hint = pixel, hint
        self._redraw()

    def mark_date(self, date: int | None) -> None:
        """Move the cursor to a date, or hide it for None."""
        moved, self._date = date != self._date, date
        time = self._times()[date] if date is not None and date < len(self._times()) else None
        if moved and self._zoom and time is not None and not self._zoom[0] <= time <= self._zoom[1]:
            half = (self._zoom[1] - self._zoom[0]) / 2
            self._zoom_to(time - half, time + half)
        self.update()

    def _redraw(self) -> None:
        self._picture = None
        self.update()

    def _times(self) -> np.ndarray:
        timeline = self.pixel.result.timeline if self.pixel else None
        return np.zeros(1) if timeline is None else timeline.days + (0 if timeline.dated else 1)

    def _whole(self) -> tuple[float, float]:
        times = self._times()
        margin = 0.015 * (times[-1] - times[0]) or 1.0
        return times[0] - margin, times[-1] + margin

    def _x(self, times: Any) -> Any:
        start, end = self._zoom or self._whole()
        return self._plot.left() + (times - start) / (end - start) * self._plot.width()

    def _time_at(self, event: Any) -> float:
        # Qt 5's mouse events have no position().
        x = (event.position() if hasattr(event, "position") else event.pos()).x()
        start, end = self._zoom or self._whole()
        return start + (x - self._plot.left()) / max(self._plot.width(), 1) * (end - start)

    def _zoom_to(self, start: float, end: float) -> None:
        first, last = self._whole()
        shift = max(first - start, 0) + min(last - end, 0)
        self._zoom = (start + shift, end + shift) if end - start < last - first else None
        self._redraw()

    def changeEvent(self, event: Any) -> None:
        if event.type() in (QEvent.Type.PaletteChange, QEvent.Type.StyleChange, QEvent.Type.FontChange):
            self._redraw()

    def _colour(self, name: str) -> QColor:
        return marks.themed(name, self.palette().window().color().lightness() < 128)

    def resizeEvent(self, event: Any) -> None:
        self._picture = None

    def mousePressEvent(self, event: Any) -> None:
        if self.pixel:
            self.date_picked.emit(int(np.abs(self._times() - self._time_at(event)).argmin()))

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self._zoom = None
        self._redraw()

    def wheelEvent(self, event: Any) -> None:
        if self.pixel:
            (start, end), centre = self._zoom or self._whole(), self._time_at(event)
            factor = max(0.7 ** (event.angleDelta().y() / 120), 4 * self.pixel.result.timeline.step / (end - start))
            self._zoom_to(centre - (centre - start) * factor, centre + (end - centre) * factor)

    def paintEvent(self, event: Any) -> None:
        # The plot is cached, so that moving the slider redraws only the cursor.
        if self._picture is None:
            self._picture = self._drawn()
        painter = QPainter(self)
        painter.drawPixmap(0, 0, self._picture)
        if self.pixel and not self._plot.isEmpty() and self._date is not None and self._date < len(self._times()):
            x = float(self._x(self._times()[self._date]))
            painter.setClipRect(self._plot)
            painter.setPen(QPen(self._colour(marks.CURSOR), 2))
            painter.drawLine(QLineF(x, self._plot.top(), x, self._plot.bottom()))
        painter.end()

    def _canvas(self, width: int, height: int, colour: Any) -> tuple[QPixmap, QPainter]:
        ratio = self.devicePixelRatioF()
        picture = QPixmap(round(width * ratio), round(height * ratio))
        picture.setDevicePixelRatio(ratio)
        picture.fill(QColor(colour))
        painter = QPainter(picture)
        painter.setFont(self.font())
        return picture, painter

    def _drawn(self) -> QPixmap:
        picture, painter = self._canvas(self.width(), self.height(), self._colour(marks.PAPER))
        pixel, self._plot = self.pixel, QRectF()
        try:
            if pixel and pixel.peers:
                self._draw_comparison(painter, (pixel, *pixel.peers))
            elif pixel and np.isfinite([pixel.values, pixel.original]).any():
                self._draw_series(painter, pixel)
            else:
                painter.setPen(self._colour(marks.INK))
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self._hint)
        finally:
            painter.end()
        return picture

    def _seen(self) -> slice:
        """The dates in view, and one more on each side."""
        first, last = np.searchsorted(self._times(), self._zoom or self._whole())
        return slice(max(first - 1, 0), last + 1)

    def _y(self, numbers: np.ndarray, low: float, high: float) -> np.ndarray:
        return self._plot.bottom() - (numbers.astype(float) - low) / (high - low) * self._plot.height()

    def _draw_comparison(self, painter: QPainter, features: tuple[PixelSeries, ...]) -> None:
        """Draw a coloured line for each feature, with a ring on dates when most of its pixels were filled."""
        seen, metrics = self._seen(), painter.fontMetrics()
        low, high = _value_range(np.concatenate([each.values[seen] for each in features]))
        self._draw_axes(painter, features[0], low, high)
        x, left = self._x(self._times()[seen]), self._draw_title(painter, features[0])
        crowded, entry_width = len(x) > self._plot.width() / 2, (self.width() - left) / (len(features) + 1)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, not crowded)
        for feature, colour in zip(features, colours.CURVES):
            y = self._y(feature.values[seen], low, high)
            painter.setClipRect(self._plot)
            marks.draw_line(painter, x, y, self._colour(colour), crowded, 1.6)
            if not crowded:
                self._stamp(painter, FILLED, x, np.where(feature.status[seen] == FILLED, y, np.nan), 2.3, colour)
            painter.setClipping(False)
            name = metrics.elidedText(feature.name, Qt.TextElideMode.ElideMiddle, max(int(entry_width) - 26, 20))
            painter.fillRect(QRectF(left, metrics.height() / 2 + 2, 12, 4), self._colour(colour))
            painter.setPen(self._colour(marks.INK))
            painter.drawText(QPointF(left + 16, metrics.ascent() + 4.0), name)
            left += metrics.horizontalAdvance(name) + 26
        if not crowded and any((each.status == FILLED).any() for each in features):
            self._stamp(painter, FILLED, np.array([left + 6]), np.array([metrics.height() / 2 + 4]), 2.3, colours.FAINT)
            painter.drawText(QPointF(left + 16, metrics.ascent() + 4.0), tr("Mostly filled"))

    def _draw_title(self, painter: QPainter, pixel: PixelSeries) -> float:
        """Draw the title, and return the x at which the legend begins."""
        name = "" if pixel.peers else pixel.name[:30]
        title = " ".join(filter(None, (name, pixel.result.channels[pixel.channel], pixel.result.units)))
        painter.setPen(self._colour(marks.INK))
        painter.drawText(QPointF(6, painter.fontMetrics().ascent() + 4.0), title)
        return max(painter.fontMetrics().horizontalAdvance(title) + 22, self._plot.left())

    def _draw_series(self, painter: QPainter, pixel: PixelSeries) -> None:
        times, seen, (start, end) = self._times(), self._seen(), self._zoom or self._whole()
        values, status = pixel.values[seen], pixel.status[seen]
        lower, upper = (limit[seen] for limit in pixel.band)
        original = np.where(status == OBSERVED, np.nan, pixel.original[seen])
        days, given = pixel.other_input or (times[seen], original)
        given = np.where((start <= days) & (days <= end), given, np.nan) if pixel.other_input else given
        trend = pixel.trend_at(times[seen])
        low, high = _value_range(np.concatenate([values, lower, upper, given, trend[0]]))
        self._draw_axes(painter, pixel, low, high)

        y_of, x = partial(self._y, low=low, high=high), self._x(times[seen])
        crowded = len(x) > self._plot.width() / 2
        painter.setClipRect(self._plot)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, not crowded)
        self._draw_seasons(painter, pixel)
        has_band = bool((upper > lower).any())
        if has_band:
            marks.draw_band(painter, x, y_of(upper), y_of(lower), self._colour(marks.BAND), crowded)
        marks.draw_line(painter, x, y_of(values), self._colour(marks.LINE), crowded)
        kinds = {kind: (x, np.where(status == kind, values, np.nan)) for kind in marks.MARKS}
        kinds[marks.ORIGINAL] = self._x(days), given
        kinds = {kind: points for kind, points in kinds.items() if np.isfinite(points[1]).any()}
        for kind, (across, numbers) in kinds.items():
            self._stamp(painter, kind, across, y_of(numbers), 1.3 if crowded else 2.8)
        if pixel.trend:
            self._draw_trend(painter, x, y_of(trend))
        known = np.isfinite(pixel.values)
        for kind, days in zip(marks.SEASON_MARKS, np.array(pixel.seasons).T) if known.any() else ():
            self._stamp(painter, kind, self._x(days), y_of(np.interp(days, times[known], pixel.values[known])), 4.5)
        painter.setClipping(False)
        present = [kind for kind in marks.status_names() if kind in kinds]
        self._draw_legend(painter, pixel, [*present, *(marks.SEASON_MARKS if pixel.seasons else ())], has_band)

    def _draw_trend(self, painter: QPainter, x: np.ndarray, lines: np.ndarray) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(self._colour(marks.TREND_SHADE))
        if np.isfinite(lines).all():
            corners = [0, -1]
            painter.drawPolygon(marks.polygon(x[[0, -1, -1, 0]], np.r_[lines[1, corners], lines[2, corners][::-1]]))
        if np.isfinite(lines[0]).all():
            painter.setPen(QPen(self._colour(marks.TREND), 2))
            painter.drawLine(QLineF(x[0], lines[0, 0], x[-1], lines[0, -1]))

    def _draw_seasons(self, painter: QPainter, pixel: PixelSeries) -> None:
        """Shade each season from its start to its end, or to its peak if it has not ended."""
        for season in pixel.seasons:
            left, right = self._x(season.start), self._x(season.peak if np.isnan(season.end) else season.end)
            painter.fillRect(
                QRectF(left, self._plot.top(), right - left, self._plot.height()), self._colour(marks.SEASON_SHADE)
            )

    def _draw_axes(self, painter: QPainter, pixel: PixelSeries, low: float, high: float) -> None:
        metrics = painter.fontMetrics()
        line = metrics.height()
        levels = number_ticks(low, high, (self.height() - 3 * line) // round(1.4 * line))
        left = max((metrics.horizontalAdvance(text) for _, text in levels), default=0) + 12
        plot = self._plot = QRectF(left, line + 8, self.width() - left - 10, self.height() - 2 * line - 14)
        for level, text in levels:
            y = plot.bottom() - (level - low) / (high - low) * plot.height()
            painter.setPen(self._colour(marks.GRID))
            painter.drawLine(QLineF(plot.left(), y, plot.right(), y))
            painter.setPen(self._colour(marks.INK))
            painter.drawText(QRectF(0, y - line / 2, left - 6, line), Qt.AlignmentFlag.AlignRight, text)
        span, most = self._zoom or self._whole(), int(plot.width() // metrics.horizontalAdvance("0000-00-00    "))
        for time, text in time_ticks(*span, most) if pixel.result.seconds else number_ticks(*span, most, True):
            x = float(self._x(time))
            painter.setPen(self._colour(marks.GRID))
            painter.drawLine(QLineF(x, plot.top(), x, plot.bottom()))
            painter.setPen(self._colour(marks.INK))
            width = metrics.horizontalAdvance(text)
            painter.drawText(QPointF(min(max(x - width / 2, 0), self.width() - width), plot.bottom() + line), text)
        painter.setPen(self._colour(marks.LINE))
        painter.drawRect(plot)

    def _draw_legend(self, painter: QPainter, pixel: PixelSeries, kinds: list[int], has_band: bool) -> None:
        metrics = painter.fontMetrics()
        x, middle, base = self._draw_title(painter, pixel), metrics.height() / 2 + 4, metrics.ascent() + 4.0
        entries: list[tuple[int | str, str]] = [(kind, marks.status_names()[kind]) for kind in kinds]
        entries += [(marks.BAND, tr("95% band"))] if has_band else []
        entries += [(marks.TREND_SHADE, tr("Trend, with its 95% interval"))] if pixel.trend else []
        for kind, text in entries:
            if isinstance(kind, str):
                painter.fillRect(QRectF(x, middle - 5, 12, 10), self._colour(kind))
            else:
                self._stamp(painter, kind, np.array([x + 6]), np.array([middle]), 2.8)
            painter.drawText(QPointF(x + 16, base), text)
            x += metrics.horizontalAdvance(text) + 30

    def _stamp(
        self, painter: QPainter, kind: int, x: np.ndarray, y: np.ndarray, radius: float, colour: str = ""
    ) -> None:
        """Render a marker once and copy it to each distinct position on the screen."""
        own, shape = (marks.MARKS | marks.SEASON_MARKS)[kind]
        colour = colour or own
        mark, brush = self._canvas(16, 16, Qt.GlobalColor.transparent)
        brush.setRenderHint(QPainter.RenderHint.Antialiasing)
        brush.translate(8, 8)
        brush.setPen(QPen(self._colour(colour), radius / 2))
        brush.setBrush(self._colour(marks.PAPER if shape == "ring" and radius > 2 else colour))
        marks.draw_shape(brush, shape, radius)
        brush.end()
        places = np.column_stack([x, y])[np.isfinite(x + y)].clip(-100, 1e5)
        cell = 1 if radius > 2 else 2
        for corner in np.unique(np.rint((places - 8) / cell) @ [cell, cell * 1j]).tolist():
            painter.drawPixmap(int(corner.real), int(corner.imag), mark)


def _value_range(numbers: np.ndarray) -> tuple[float, float]:
    numbers = numbers[np.isfinite(numbers)]
    low, high = (float(numbers.min()), float(numbers.max())) if numbers.size else (0.0, 0.0)
    margin = 0.06 * (high - low) or 0.01 * abs(high) or 1.0
    return low - margin, high + margin
