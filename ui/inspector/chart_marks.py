"""The colours, marks and strokes of the inspector's plot."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import QLineF, QPointF, QRectF
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF

from ...algorithms.shared.base import tr
from ...reports import colours
from .pixel import FILLED, OBSERVED, REPLACED, SMOOTHED, UNKNOWN

PAPER, INK, GRID, LINE, BAND, CURSOR = "#ffffff", colours.INK, "#ececec", colours.LINE, colours.BAND, "#e69f00"
SEASON, SEASON_SHADE, TREND, TREND_SHADE = "#1b7837", "#2a5aae61", "#aa3377", "#55cc79a7"
_ON_DARK = {
    PAPER: "#262626",
    INK: "#e6e6e6",
    GRID: "#3a3a3a",
    LINE: "#808080",
    BAND: "#2f4a5e",
    SEASON: "#7fd08a",
    TREND: "#f09ccb",
    colours.FILLED: "#56b4e9",
    colours.FAINT: "#a8a8a8",
    "#555555": "#cccccc",
}
ORIGINAL, _START, _PEAK, _END = -1, -2, -3, -4
SEASON_MARKS = {_START: (SEASON, "up"), _PEAK: (SEASON, "diamond"), _END: (SEASON, "down")}
# Shapes differ as well as colours, for print and for colour blindness.
MARKS = {
    UNKNOWN: (colours.FAINT, "dot"),
    SMOOTHED: (colours.SMOOTHED, "square"),
    OBSERVED: (INK, "dot"),
    FILLED: (colours.FILLED, "ring"),
    ORIGINAL: (colours.FAINT, "cross"),
    REPLACED: (colours.REPLACED, "diamond"),
}


def themed(colour: str, dark: bool) -> QColor:
    return QColor(_ON_DARK.get(colour, colour) if dark else colour)


def status_names() -> dict[int, str]:
    return {
        OBSERVED: tr("Observed"),
        FILLED: tr("Filled"),
        REPLACED: tr("Outlier replaced"),
        SMOOTHED: tr("Smoothed"),
        ORIGINAL: tr("Input value"),
        UNKNOWN: tr("Value"),
        _START: tr("Start"),
        _PEAK: tr("Peak"),
        _END: tr("End"),
    }


def draw_shape(brush: QPainter, shape: str, radius: float) -> None:
    """Draw a marker centred on the origin."""
    if shape == "cross":
        brush.drawLines([QLineF(-radius, -radius, radius, radius), QLineF(-radius, radius, radius, -radius)])
    elif shape in ("up", "down"):
        tip = -radius if shape == "up" else radius
        brush.drawPolygon(polygon(np.array([-radius, 0, radius]), np.array([-tip, tip, -tip]) * 0.85))
    elif shape in ("square", "diamond"):
        brush.rotate(45 if shape == "diamond" else 0)
        brush.drawRect(QRectF(-0.8 * radius, -0.8 * radius, 1.6 * radius, 1.6 * radius))
    else:
        size = radius if shape == "ring" else 0.7 * radius
        brush.drawEllipse(QPointF(0, 0), size, size)


def _runs(valid: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(valid, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def polygon(x: np.ndarray, y: np.ndarray) -> QPolygonF:
    return QPolygonF([QPointF(*point) for point in zip(x.tolist(), y.tolist())])


def _draw_columns(painter: QPainter, x: np.ndarray, top: np.ndarray, bottom: np.ndarray) -> None:
    """Draw the dates that share a pixel column as one vertical line, from their highest value to their lowest."""
    columns, firsts = np.unique(np.rint(x), return_index=True)
    strokes = np.column_stack([columns, np.fmin.reduceat(top, firsts), columns, np.fmax.reduceat(bottom, firsts)])
    for stroke in strokes[np.isfinite(strokes).all(axis=1)].tolist():
        painter.drawLine(QLineF(*stroke))


def draw_band(
    painter: QPainter, x: np.ndarray, top: np.ndarray, bottom: np.ndarray, colour: QColor, crowded: bool
) -> None:
    painter.setPen(QPen(colour, 2))
    painter.setBrush(colour)
    if crowded:
        _draw_columns(painter, x, np.where(bottom > top, top, np.nan), np.where(bottom > top, bottom, np.nan))
        return
    for run in _runs(np.isfinite(top)):
        painter.drawPolygon(polygon(np.r_[x[run], x[run][::-1]], np.r_[top[run], bottom[run][::-1]]))


def draw_line(painter: QPainter, x: np.ndarray, y: np.ndarray, colour: QColor, crowded: bool, width: float = 1) -> None:
    painter.setPen(QPen(colour, 1 if crowded else width))
    if crowded:
        _draw_columns(painter, x, y, y)
        return
    for run in _runs(np.isfinite(y)):
        painter.drawPolyline(polygon(x[run], y[run]))
