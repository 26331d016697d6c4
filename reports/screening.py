"""The part of a report that shows the values that the cloud screen rejected."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.model.findings import Chart, Curve, Finding, Heading, Maps, Paragraph
from ..core.model.series import Series
from ..core.model.windows import Thumbnails
from ..core.pipeline.merging import Block
from . import colours
from .reconstruction import time_axis

# Which dates to show is known only at the end, so every date keeps small pictures, within this many cells each.
_PICTURE_CELLS, _MOST_PIXELS, _DATES_SHOWN = 2_000_000, 60_000, 2


class ScreenSummary:
    """Keeps counts by date, and thumbnails of the first channel: the shortest wavelength, where haze shows best."""

    def __init__(self, series: Series, name: str = "") -> None:
        self._series, count = series, len(series.timeline)
        self._ramp = colours.ramp_name(series.channels[0] or name or getattr(series, "name", ""), series.units)
        self.observed, self.distrusted = np.zeros((2, count), np.int64)
        pixels = min(_PICTURE_CELLS / count, _MOST_PIXELS)
        self._pictures = {kind: Thumbnails(series.grid, count, pixels) for kind in ("Observed", "Trusted", "Result")}

    def add(self, block: Block) -> None:
        self.observed[block.dates] += np.count_nonzero(np.isfinite(block.original), axis=(1, 2, 3))
        self.distrusted[block.dates] += np.count_nonzero(block.distrusted, axis=(1, 2, 3))
        trusted = np.where(block.distrusted[:, 0], np.float32(np.nan), block.original[:, 0])
        for pictures, images in zip(self._pictures.values(), (block.original[:, 0], trusted, block.values[:, 0])):
            pictures.add(images, block.window, block.dates.start)

    def findings(self, rule: Sequence[Finding], filled: bool = True) -> list[Finding]:
        """The summary and the details. `rule` is the screen's own description, and is empty if no screen ran."""
        return [*self.brief(rule, filled), *self.details(rule, filled)]

    def brief(self, rule: Sequence[Finding], filled: bool = True) -> list[Finding]:
        if not rule:
            return []
        count = int(self.distrusted.sum())
        summary = f"{count:,} values, {count / max(self.observed.sum(), 1):.1%} of those observed, were distrusted."
        return [Heading("What was distrusted"), Paragraph(summary), *self._maps(filled)[:1]]

    def details(self, rule: Sequence[Finding], filled: bool = True) -> list[Finding]:
        if not rule:
            return []
        found = [*rule, *self._maps(filled)[1:]]
        if self.distrusted.any() and len(self.observed) > 1:
            label, x = time_axis(self._series.timeline)
            percent = 100 * self.distrusted / np.maximum(self.observed, 1)
            shares = Curve("", x, percent, "bars", colour=colours.curve(colours.REPLACED))
            found.append(Chart("Distrusted on each date", label, "Share of the observed (%)", [shares], wide=True))
        return found

    def _maps(self, filled: bool) -> list[Finding]:
        """Maps of the observed, trusted and, if `filled`, repaired values on a few dates, the best example first."""
        if self._series.grid.height * self._series.grid.width == 1:
            return []
        # A date that is partly distrusted shows more than one that is wholly so.
        merit = self.distrusted * (1.1 - self.distrusted / np.maximum(self.observed, 1))
        dates = [date for date in np.argsort(-merit, kind="stable")[:_DATES_SHOWN] if merit[date]]
        series, shown = self._series, list(self._pictures.items())[: 3 if filled else 2]
        channel = f", {series.channels[0]}" if len(series.channels) > 1 else ""
        down, across = series.grid.spacing
        return [
            Maps(
                series.timeline.labels[date] + channel,
                "Value ({units})",
                [(name, pictures.images[date]) for name, pictures in shown],
                self._ramp,
                aspect=down / across,
                stride=shown[0][1].stride,
            )
            for date in dates
        ]
