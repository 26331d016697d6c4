"""The dates of the input on a timeline, and under it the user's controls for the cloud screen."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter
from qgis.PyQt.QtWidgets import QComboBox, QHBoxLayout, QLabel, QToolButton, QWidget

from ...algorithms.shared.base import tr
from ...core.model.dates.timeline import Timeline
from ...core.model.settings import Strictness
from ...reports import colours
from ..inspector.axes import number_ticks, time_ticks

TRUST, DROP = "TRUST_DATES", "DROP_DATES"
_STRIP_HEIGHT, _TICK_SPACING, _WIDEST_BAR = 70, 90, 14.0
_UNREAD, _CURSOR = "#b0b0b0", "#e69f00"
_MARKS = {TRUST: ("✓", "#009e73"), DROP: ("✗", "#d55e00")}


class DateStrip(QWidget):
    """A bar for each date, at its place in time; as high as its clear share, once that is known.

    `marks` has `TRUST` or `DROP` for some dates, by their labels.
    """

    picked = pyqtSignal(int)

    def __init__(self) -> None:
        super().__init__()
        self.timeline: Timeline | None = None
        self.clear: np.ndarray | None = None
        self.date: int | None = None
        self.marks: Mapping[str, str] = {}
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setFixedHeight(_STRIP_HEIGHT)
        self.setToolTip(tr("The clear share of each date. Click one to see it, or step with the arrow keys."))

    def _x(self, timeline: Timeline, days: Any) -> Any:
        return (days - timeline.days[0] + timeline.step / 2) / timeline.span * self.width()

    def paintEvent(self, event: Any) -> None:
        if (timeline := self.timeline) is None:
            return
        painter, text = QPainter(self), self.fontMetrics().height()
        floor, labels = self.height() - text - 2, timeline.labels
        width = min(max(0.8 * self.width() * timeline.step / timeline.span, 1.0), _WIDEST_BAR)
        for date, x in enumerate(self._x(timeline, timeline.days).tolist()):
            painter.fillRect(QRectF(x - width / 2, text, width, floor - text), QColor(colours.OBSERVED))
            height = (floor - text) * (1.0 if self.clear is None else float(self.clear[date]))
            colour = _UNREAD if self.clear is None else _CURSOR if date == self.date else colours.FILLED
            painter.fillRect(QRectF(x - width / 2, floor - height, width, height), QColor(colour))
            if labels[date] in self.marks:
                sign, colour = _MARKS[self.marks[labels[date]]]
                painter.setPen(QColor(colour))
                painter.drawText(QRectF(x - text, 0, 2 * text, text), Qt.AlignmentFlag.AlignCenter, sign)
        painter.setPen(self.palette().windowText().color())
        first, last, most = timeline.days[0], timeline.days[-1], self.width() // _TICK_SPACING
        ticks = [(first, labels[0])]
        if len(timeline) > 1 and timeline.dated:
            ticks = time_ticks(first, last, most)
        elif len(timeline) > 1:
            ticks = [(step - 1, label) for step, label in number_ticks(first + 1, last + 1, most, True)]
        for day, label in ticks:
            x = int(self._x(timeline, day))
            painter.drawLine(x, floor, x, floor + 3)
            label_width = self.fontMetrics().horizontalAdvance(label)
            painter.drawText(min(max(x - label_width // 2, 0), self.width() - label_width), self.height() - 2, label)
        painter.end()

    def mousePressEvent(self, event: Any) -> None:
        if self.timeline is not None and self.clear is not None:
            self.picked.emit(int(np.argmin(np.abs(self._x(self.timeline, self.timeline.days) - event.pos().x()))))

    def mouseMoveEvent(self, event: Any) -> None:
        self.mousePressEvent(event)

    def keyPressEvent(self, event: Any) -> None:
        step = {Qt.Key.Key_Left: -1, Qt.Key.Key_Right: 1}.get(event.key())
        if step and self.timeline is not None and self.date is not None:
            self.picked.emit(min(max(self.date + step, 0), len(self.timeline) - 1))
        else:
            super().keyPressEvent(event)


class ScreenChoices(QWidget):
    """Buttons that trust or drop the date that `strip` shows, and the screen's strictness."""

    def __init__(self, strip: DateStrip) -> None:
        super().__init__()
        self._strip, self.strictness = strip, QComboBox()
        self._marks: dict[str, str] = {}
        strip.marks = self._marks
        self.buttons = {TRUST: QToolButton(), DROP: QToolButton()}
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for name, text, tip in (
            (TRUST, tr("Trust This Date"), tr("The cloud screen sets nothing aside on it.")),
            (DROP, tr("Drop This Date"), tr("All of it counts as missing, and is filled.")),
        ):
            button = self.buttons[name]
            button.setText(f"{_MARKS[name][0]} {text}")
            button.setToolTip(tip)
            button.setCheckable(True)
            button.clicked.connect(lambda checked, name=name: self._mark(name, checked))
            layout.addWidget(button)
        self.strictness.addItems([tr("Cautious"), tr("Normal"), tr("Strict")])
        self.strictness.setToolTip(tr("Cautious keeps more brief events. Strict takes more thin haze."))
        layout.addStretch()
        layout.addWidget(QLabel(tr("Cloud screen")))
        layout.addWidget(self.strictness)
        self.reset()

    def reset(self) -> None:
        self._marks.clear()
        self.strictness.setCurrentIndex(Strictness.NORMAL)
        self.follow_strip()

    def _shown(self) -> str:
        timeline, date = self._strip.timeline, self._strip.date
        return "" if timeline is None or date is None else timeline.labels[date]

    def _mark(self, name: str, checked: bool) -> None:
        self._marks.pop(self._shown(), None)
        self._marks.update({self._shown(): name} if checked else {})
        self.follow_strip()
        self._strip.setFocus()

    def follow_strip(self) -> None:
        shown = self._shown()
        for name, button in self.buttons.items():
            button.setEnabled(bool(shown))
            button.setChecked(self._marks.get(shown) == name)
        self._strip.update()

    def values(self) -> dict[str, Any]:
        """The parameters that differ from their defaults. Marks on dates not read are kept but not passed."""
        timeline, strictness = self._strip.timeline, self.strictness.currentIndex()
        labels = [] if timeline is None else timeline.labels
        values: dict[str, Any] = {} if strictness == Strictness.NORMAL else {"STRICTNESS": strictness}
        for name in self.buttons:
            if marked := [label.removeprefix("step ") for label in labels if self._marks.get(label) == name]:
                values[name] = ",".join(marked)
        return values
