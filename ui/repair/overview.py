"""The panel that shows what was understood of the input: a picture, the dates on a timeline, and the facts."""

from __future__ import annotations

from html import escape

import numpy as np
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QImage, QPixmap
from qgis.PyQt.QtWidgets import QLabel, QTextBrowser, QVBoxLayout, QWidget

from ...algorithms.shared.base import tr
from . import estimate
from .checks import CheckResult
from .strip import DateStrip, ScreenChoices

_PICTURE_HEIGHT = 180
# The first picture is of the date nearest this clear share: enough to recognise the place, with gaps to see.
_OPENING_CLEAR_SHARE = 0.8
_FACTS = (
    "Product",
    "Sensors",
    "Harmonised",
    "Dates",
    "Step",
    "Time",
    "Grid",
    "Channels",
    "Variable",
    "Computed",
    "Quantity",
    "Scale",
    "Quality",
    "Missing",
    "Files",
)


class Overview(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._verdict = CheckResult()
        self.picture, self.caption, self.strip, self.facts = QLabel(), QLabel(), DateStrip(), QTextBrowser()
        self.choices = ScreenChoices(self.strip)
        self.picture.setFixedHeight(_PICTURE_HEIGHT)
        self.facts.setFrameShape(QTextBrowser.Shape.NoFrame)
        self.facts.viewport().setAutoFillBackground(False)
        for label in (self.picture, self.caption):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
            label.setWordWrap(True)
        layout = QVBoxLayout(self)
        for part in (self.picture, self.caption, self.strip, self.choices, self.facts):
            layout.addWidget(part)
        self.strip.picked.connect(self.show_date)

    def show_verdict(self, verdict: CheckResult, hint: str = "") -> None:
        """Show the checks' findings. `hint` takes the picture's place until there is one."""
        look, same = verdict.look, verdict.look is self._verdict.look
        self._verdict = verdict
        self.strip.timeline, self.strip.clear = verdict.preview.timeline, look.clear if look else None
        self.facts.setHtml(_facts(verdict))
        if not look:
            self.picture.clear()
            self.picture.setText(hint)
            self.caption.clear()
            self.strip.date = None
        elif not same:
            self.show_date(int(np.argmin(np.abs(look.clear - _OPENING_CLEAR_SHARE))))
        self.choices.follow_strip()

    def show_date(self, date: int) -> None:
        look, timeline = self._verdict.look, self._verdict.preview.timeline
        if not look or timeline is None:
            return
        pixels = look.picture(date)
        rows, cols = pixels.shape[:2]
        data = pixels.tobytes()
        image = QImage(data, cols, rows, 3 * cols, QImage.Format.Format_RGB888)
        down, across = look.grid.spacing
        scale = min(_PICTURE_HEIGHT / (rows * down), (self.strip.width() - 8) / (cols * across))
        size = max(int(cols * across * scale), 1), max(int(rows * down * scale), 1)
        self.picture.setPixmap(QPixmap.fromImage(image.scaled(*size).copy()))
        text = tr("{date}: {share} clear") if look.whole else tr("{date}: {share} clear, in this part of the area")
        self.caption.setText(text.format(date=timeline.labels[date][:16], share=f"{look.clear[date]:.0%}"))
        self.strip.date = date
        self.choices.follow_strip()


def _facts(verdict: CheckResult) -> str:
    seen, look = verdict.preview, verdict.look
    facts = {"Product": (" and " if seen.grid else " or ").join(seen.products), **dict(seen.summary)}
    if look:
        facts.update(
            line for line in look.summary if look.whole or line[0] in ("Product", "Scale", "Sensors", "Quantity")
        )
    if seen.grid:
        facts["Product"] = facts["Product"] or tr("none recognised; the files' own scale and nodata apply")
        facts["Grid"] += tr("; {size} in all").format(size=estimate.size(seen.size_bytes))
    rows = "".join(
        f"<tr><td><b>{escape(tr(name))}</b>&nbsp;&nbsp;</td><td>{escape(facts[name])}</td></tr>"
        for name in _FACTS
        if facts.get(name)
    )
    style = "background-color:#fff4dc;color:#1d2730;margin:0 0 4px 0"
    return "".join(f'<p style="{style}">{escape(text)}</p>' for text in verdict.warnings) + f"<table>{rows}</table>"
