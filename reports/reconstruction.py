"""The report of a reconstruction, accumulated block by block."""

from __future__ import annotations

import numpy as np

from ..core.model.dates.timeline import Timeline
from ..core.model.findings import Chart, Curve, Finding, Maps, Paragraph, Table
from ..core.model.grid import Window
from ..core.model.series import Series
from ..core.model.settings import Flag
from ..core.numerics.normal import Z95
from ..core.pipeline.merging import Block
from ..core.pipeline.run import Outcome
from . import colours

_THUMBNAIL = 400
_MOST_PLOTTED_DATES = 800
_KINDS = {Flag.OBSERVED: "Kept", Flag.FILLED: "Filled", Flag.REPLACED: "Replaced", Flag.SMOOTHED: "Smoothed"}


def time_axis(timeline: Timeline) -> tuple[str, np.ndarray]:
    """The label and positions of a chart's time axis."""
    return ("Date", timeline.datetimes) if timeline.dated else ("Step", timeline.days + 1)


class RepairSummary:
    """Keeps counts by date, small pictures of a few dates, and the series of one much-repaired pixel."""

    def __init__(self, series: Series, observed_share: np.ndarray, name: str) -> None:
        self._series = series
        count, channels, height, width = series.shape
        self._channel = channels // 2
        self._ramp = colours.ramp_name(series.channels[self._channel] or name, series.units)
        self._stride = -(-max(height, width) // _THUMBNAIL)
        self._dates = _example_dates(np.asarray(observed_share)) if height * width > 1 else []
        small = series.grid.crop(series.grid.whole, self._stride)
        self._pictures = np.full((len(self._dates), 3, small.height, small.width), np.nan, np.float32)
        self._counts = {flag: np.zeros(count, np.int64) for flag in _KINDS}
        self._variances = np.zeros(count)
        self._pixel: tuple[int, int, np.ndarray] | None = None
        self._pixel_merit = -1

    def add(self, block: Block) -> None:
        for flag, counts in self._counts.items():
            counts[block.dates] += np.count_nonzero(block.flags == flag, axis=(1, 2, 3))
        self._variances[block.dates] += np.where(block.flags == Flag.FILLED, block.sd**2, 0).sum(axis=(1, 2, 3))
        arrays = [array[:, self._channel] for array in (block.original, block.values, block.sd)]
        rows, cols, into = self._thinned(block.window)
        for date, pictures in zip(self._dates, self._pictures):
            if block.dates.start <= date < block.dates.stop:
                for picture, array in zip(pictures, arrays):
                    picture[into] = array[date - block.dates.start, rows, cols]
        if block.dates.start == 0:
            flags = block.flags[:_MOST_PLOTTED_DATES, self._channel]
            repaired = ((flags == Flag.FILLED) | (flags == Flag.REPLACED)).sum(axis=0)
            merit = (repaired + 1) * np.isfinite(arrays[0][: len(flags)]).sum(axis=0) ** 2
            row, col = np.unravel_index(np.argmax(merit), merit.shape)
            if merit[row, col] > self._pixel_merit:
                self._pixel_merit = int(merit[row, col])
                history = np.stack([array[: len(flags), row, col] for array in (*arrays, flags)])
                self._pixel = block.window.row + int(row), block.window.col + int(col), history

    def _thinned(self, window: Window) -> tuple[slice, slice, tuple[slice, slice]]:
        """The rows and columns of a block that are in the pictures, and where they go."""
        stride = self._stride
        top, left = -(-window.row // stride), -(-window.col // stride)
        bottom, right = -(-(window.row + window.height) // stride), -(-(window.col + window.width) // stride)
        rows, cols = slice(-window.row % stride, None, stride), slice(-window.col % stride, None, stride)
        return rows, cols, (slice(top, bottom), slice(left, right))

    def _totals(self, outcome: Outcome) -> list[tuple[str, int, float]]:
        totals = {_KINDS[flag]: int(counts.sum()) for flag, counts in self._counts.items()}
        totals["Left empty: never observed"], totals["Left empty: gap too long"] = outcome.unobserved, outcome.too_long
        whole = max(sum(totals.values()), 1)
        return [(kind, count, round(100 * count / whole, 2)) for kind, count in totals.items() if count]

    def tally(self, outcome: Outcome) -> str:
        parts = (
            f"{share:.3g}% {kind.lower().replace(': ', ' (')}{')' * (':' in kind)}"
            for kind, _, share in self._totals(outcome)
        )
        return f"Of all values: {', '.join(parts)}."

    def pictures(self) -> list[Finding]:
        """Before and after maps of one half-clouded date, and a chart of one pixel's series."""
        return [*self._pairs()[:1], *self._history()]

    def details(self, outcome: Outcome) -> list[Finding]:
        labels = self._series.timeline.labels
        spreads = sorted(zip(self._dates, self._pictures[:, 2]), key=lambda pair: pair[0])
        images = [(labels[date], image) for date, image in spreads]
        return [
            Table("", ("Values", "Count", "Share (%)"), self._totals(outcome)),
            Paragraph("A filled value estimates what the sensor would have seen under a clear sky."),
            *self._by_date(),
            *self._pairs()[1:],
            *([self._maps("Uncertainty", "Standard deviation ({units})", images, "error")] if images else []),
        ]

    def _by_date(self) -> list[Finding]:
        if len(self._series.timeline) < 2:
            return []
        label, x = time_axis(self._series.timeline)
        cells = max(sum(self._counts.values(), np.zeros(len(x))).max(), 1)
        shares = [
            Curve(_KINDS[flag], x, 100 * self._counts[flag] / cells, "bars", colour=colours.curve(colour))
            for flag, colour in ((Flag.FILLED, colours.FILLED), (Flag.REPLACED, colours.REPLACED))
            if self._counts[flag].any()
        ]
        title = " and ".join(curve.label.lower() for curve in shares)
        charts: list[Finding] = []
        if shares:
            charts.append(Chart(f"Values {title} on each date", label, "Share of the area (%)", shares, wide=True))
        if (filled := self._counts[Flag.FILLED]).any():
            expected = Curve("", x, np.sqrt(self._variances / np.where(filled > 0, filled, np.nan)), "points")
            charts.append(Chart("Error to expect in each date's gaps", label, "RMSE ({units})", [expected], wide=True))
        return charts

    def _history(self) -> list[Finding]:
        """A chart of the chosen pixel's series, with the same markers as the inspector."""
        if len(self._series.timeline) < 2 or self._pixel is None:
            return []
        row, col, (original, values, sd, flags) = self._pixel
        label, x = time_axis(self._series.timeline[: len(values)])
        band = values - Z95 * sd, values + Z95 * sd
        curves = [Curve("Result with its 95% band", x, values, band=band, colour=colours.curve(colours.LINE))]
        for name, flags_shown, source, mark, colour in (
            ("Observed", [Flag.OBSERVED], original, "points", colours.INK),
            ("Smoothed", [Flag.SMOOTHED], values, "squares", colours.SMOOTHED),
            ("Filled", [Flag.FILLED], values, "rings", colours.FILLED),
            ("Input value", [Flag.REPLACED, Flag.SMOOTHED], original, "crosses", colours.FAINT),
            ("Outlier replaced", [Flag.REPLACED], values, "diamonds", colours.REPLACED),
        ):
            if (shown := np.isin(flags, flags_shown)).any():
                curves.append(Curve(name, x[shown], source[shown], mark, colour=colours.curve(colour)))
        title = f"One pixel: row {row}, column {col}{self._channel_name}"
        return [Chart(title, label, "Value ({units})", curves, wide=True)]

    @property
    def _channel_name(self) -> str:
        return f", {self._series.channels[self._channel]}" if len(self._series.channels) > 1 else ""

    def _maps(self, title: str, label: str, images: list[tuple[str, np.ndarray]], ramp: str) -> Maps:
        down, across = self._series.grid.spacing
        return Maps(title + self._channel_name, label, images, ramp, aspect=down / across, stride=self._stride)

    def _pairs(self) -> list[Finding]:
        labels = self._series.timeline.labels
        return [
            self._maps(labels[date], "Value ({units})", [("Before", before), ("After", after)], self._ramp)
            for date, (before, after, _) in zip(self._dates, self._pictures)
        ]


def _example_dates(observed_share: np.ndarray) -> list[int]:
    """Up to three dates: half, a little and mostly clouded."""
    clear = observed_share / max(observed_share.max(), 1e-12)
    return list(dict.fromkeys(int(np.argmin(np.abs(clear - share))) for share in (0.5, 0.8, 0.2)))
