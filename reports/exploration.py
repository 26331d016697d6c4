"""The report that describes a series before any repair."""

from __future__ import annotations

import math

import numpy as np

from ..core.evaluation import exploration
from ..core.evaluation.survey import Survey
from ..core.model import work
from ..core.model.findings import Boxes, Chart, Curve, Finding, Heading, Maps, Paragraph, Table
from ..core.model.grid import Grid
from .page import format_number
from .reconstruction import time_axis

_MOST_BOXES = 150
_MOST_BARS = 400
_MOST_CORRELATED = 240
_VARIOGRAM_DATES = 12
_COMPASS = {0: "north-south", 45: "NE-SW", 90: "east-west", 135: "NW-SE"}


def exploration_findings(survey: Survey) -> list[Finding]:
    """The report's findings, from a survey that has been run. Reads a few dates again, for the variograms."""
    report = _Report(survey)
    found = [*report.overview(), *report.gaps(), *report.values()]
    with work.stage(0.2, 0.7):
        found += report.space()
    return [*found, *report.time()]


class _Report:
    def __init__(self, survey: Survey) -> None:
        self._survey, self._series, self._timeline = survey, survey.series, survey.series.timeline
        self._observed = survey.observed[:, survey.channel]
        pixels = survey.thinned.images.reshape(len(self._timeline), -1)
        self._pixels = pixels[:, np.isfinite(pixels).any(axis=0)]
        hourly = self._timeline.period == 1
        self._unit, self._per_day = ("hours", 24) if hourly else ("days" if self._timeline.dated else "steps", 1)

    def overview(self) -> list[Finding]:
        survey, count = self._survey, len(self._timeline)
        never = survey.area - int(survey.seen.max())
        if count == 1:
            text = f"{survey.missing_share:.1%} of this single image is missing."
        elif not survey.missing_share:
            text = "The pixels that are observed at all have no gaps."
        else:
            text = (
                f"{survey.missing_share:.1%} of the values are missing, and the longest gap lasts "
                f"{format_number(survey.longest_gap * self._per_day)} {self._unit}."
            )
        if count > 1 and never:
            text += (
                f" That leaves out {never:,} pixels ({never / survey.area:.1%} of the area) with no value on any date, "
                "such as sea; a repair fills those only with FILL_UNOBSERVED."
            )
        if empty := int((survey.observed.sum(axis=1) == 0).sum()):
            text += f" Dates with no value at all: {empty:,} of {count:,}."
        shares = 100 * survey.observed.sum(axis=0) / np.maximum(count * survey.seen if count > 1 else survey.area, 1)
        columns = ["Observed (%)", *(f"{name} ({{units}})" for name in ("Lowest", "Mean", "Highest", "SD"))]
        rows: list[tuple] = list(zip(shares, survey.lowest, survey.mean, survey.highest, survey.sd))
        found: list[Finding] = [Heading("At a glance"), Paragraph(text)]
        channels = self._series.channels
        if len(channels) == 1:
            return [*found, Table("", columns, rows)]
        table = Table("", ["Channel", *columns], [(name, *row) for name, row in zip(channels, rows)])
        return [*found, table, Paragraph(f"The pictures show {channels[survey.channel]}; CHANNEL chooses another.")]

    def _map(self, title: str, label: str, image: np.ndarray, ramp: str, limits: tuple | None = None) -> list[Finding]:
        if image.size == 1 or np.isnan(image).all():
            return []
        down, across = self._series.grid.spacing
        return [Maps(title, label, [("", image)], ramp, limits, down / across, self._survey.maps.stride)]

    def gaps(self) -> list[Finding]:
        share, longest, _ = self._survey.maps.images
        if len(self._timeline) == 1:
            found = self._map("Observed pixels", "Observed (%)", 100 * share, "sequential", (0, 100))
        else:
            seen = np.where(share > 0, 100 * share, np.nan)
            limits = None if len(np.unique(share[share > 0])) > 1 else (0, 100)
            found = self._map("Share of the dates observed (grey: never)", "Observed (%)", seen, "sequential", limits)
            if np.nansum(longest):
                found += self._map("Longest gap", f"Longest gap ({self._unit})", longest * self._per_day, "error")
            found += [self._cover(), *self._gap_lengths()]
        return [Heading("Gaps"), *found] if found else []

    def _cover(self) -> Chart:
        label, x = time_axis(self._timeline)
        cover = 100 * self._observed / max(self._survey.seen[self._survey.channel], 1)
        groups = _groups(len(x), _MOST_BARS)
        curve = Curve("", x[[group[0] for group in groups]], [cover[group].mean() for group in groups], "bars")
        return Chart(f"Cover by date{_grouping(groups)}", label, "Pixels observed (%)", [curve], wide=True)

    def _gap_lengths(self) -> list[Finding]:
        counts = self._survey.gap_steps
        if not counts.any():
            return []
        steps = np.arange(np.flatnonzero(counts)[-1] + 1)
        missing = 100 * np.cumsum(counts[steps] * steps) / (counts[steps] @ steps)
        lengths = steps * self._timeline.step * self._per_day
        curve = Curve("", lengths[1:], missing[1:], "marked" if len(steps) < 60 else "line")
        title = "Missing time in gaps up to each length" + (", all channels" if self._series.channels[1:] else "")
        return [Chart(title, f"Length of the gap ({self._unit})", "Share of the missing time (%)", [curve], wide=True)]

    def values(self) -> list[Finding]:
        values = self._pixels[np.isfinite(self._pixels)].astype(float)
        if not len(values):
            return []
        low, high = np.percentile(values, [0.05, 99.95])
        levels = np.unique(values[:: len(values) // 100_000 + 1])
        # Stored values are quantised, so bins are a whole number of steps wide; otherwise the bars would alternate.
        grain = float(np.median(np.diff(levels))) if len(levels) > 1 else 1.0
        width = grain * max(math.ceil((high - low) / min(60, 2 * math.sqrt(len(values))) / grain), 1)
        counts, edges = np.histogram(values, low - grain / 2 + width * np.arange(int((high - low) / width) + 3))
        curve = Curve("", edges[:-1] + width / 2, 100 * counts / len(values), "bars")
        found: list[Finding] = [
            Heading("Values"),
            Chart("Histogram", "Value ({units})", "Share of the values (%)", [curve]),
            *self._map("Mean of the observed values", "Value ({units})", self._survey.maps.images[2], "sequential"),
        ]
        if len(self._timeline) > 1:
            found.append(self._by_date())
        if (stride := self._survey.thinned.stride) > 1:
            found.append(Paragraph(f"The histogram and box plots use one pixel in each {stride} by {stride}."))
        return found

    def _by_date(self) -> Finding:
        label, x = time_axis(self._timeline)
        if self._pixels.shape[1] == 1:
            return Chart(
                "Values by date", label, "Value ({units})", [Curve("", x, self._pixels[:, 0], "marked")], wide=True
            )
        groups = _groups(len(x), _MOST_BOXES)
        quantiles = np.full((len(groups), 5), np.nan)
        for row, group in zip(quantiles, groups):
            work.checkpoint()
            values = self._pixels[group]
            if np.isfinite(values).any():
                row[:] = np.percentile(values[np.isfinite(values)], [5, 25, 50, 75, 95])
        starts = x[[group[0] for group in groups]]
        return Boxes(f"Values by date{_grouping(groups)}", label, "Value ({units})", starts, quantiles)

    def space(self) -> list[Finding]:
        dates = exploration.clearest_dates(self._observed, _VARIOGRAM_DATES)
        variograms = exploration.variograms(self._series, self._survey.channel, dates)
        if not variograms:
            return []
        curves = [
            Curve(f"{azimuth:.0f}\N{DEGREE SIGN} {_COMPASS.get(int(azimuth), '')}".strip(), x, y, "marked")
            for azimuth, x, y in variograms
        ]
        distance = f"Distance ({'pixels' if self._series.grid.transform == Grid(1, 1).transform else 'km'})"
        label = "Semivariance (squared {units})"
        source = "the image" if len(dates) == 1 else f"{len(dates)} clear dates spread over the series"
        return [
            Heading("Likeness in space"),
            Paragraph(
                "A variogram is half the mean squared difference between pixels a distance apart. Where it levels off, "
                "neighbours say no more about a gap; curves that differ show a grain in the landscape. These are from "
                f"{source}, by direction clockwise from north."
            ),
            Chart("Directional variograms", distance, label, curves),
            Chart("The same, on logarithmic axes", distance, label, curves, log_x=True, log_y=True),
        ]

    def time(self) -> list[Finding]:
        if len(self._timeline) < 2 or not self._pixels.size:
            return []
        found = [*self._between_dates(), *self._by_lag()]
        work.advance(0.8)
        found += self._spectrum()
        return [Heading("Likeness in time"), *found] if found else []

    def _between_dates(self) -> list[Finding]:
        stride = -(-len(self._timeline) // _MOST_CORRELATED)
        while stride > 1 and self._timeline.period == 1 and math.gcd(stride, round(1 / self._timeline.step)) > 1:
            stride += 1  # else the dates shown would all be of a few hours of the day
        matrix = exploration.date_correlations(self._pixels[::stride, :: self._pixels.shape[1] // 8000 + 1])
        if np.isnan(matrix[~np.eye(len(matrix), dtype=bool)]).all():
            return []
        labels = self._timeline.labels
        name = "Date number" if self._timeline.dated else "Step"
        axis = f"{name} ({labels[0][:10]} to {labels[-1][:10]})" if self._timeline.dated else name
        return [
            Paragraph(
                "Dates whose patterns correlate can fill each other's gaps. A pale row is a date unlike the rest, "
                "often through missed clouds or snow; grey pairs share too few pixels."
            ),
            Maps(
                "Correlation between dates", "Correlation", [("", matrix)], "diverging", (-1, 1), 1, stride, axis, name
            ),
        ]

    def _by_lag(self) -> list[Finding]:
        lags, correlations = exploration.autocorrelation(self._pixels, self._timeline)
        if len(lags) < 2:
            return []
        near = lags <= max(4 * (self._timeline.period or math.inf), lags[1])
        curve = Curve("", lags[near] * self._per_day, correlations[near], "marked" if near.sum() < 60 else "line")
        return [Chart("Autocorrelation of a pixel's values", f"Lag ({self._unit})", "Correlation", [curve])]

    def _spectrum(self) -> list[Finding]:
        spectrum = exploration.singular_spectrum(self._pixels, self._timeline)
        if spectrum is None:
            return []
        shares = 100 * spectrum.shares[spectrum.shares > 1e-10][:40]
        curve = Curve("", np.arange(1, len(shares) + 1), shares, "marked")
        rows = [
            (number, share, format_number(period * self._per_day) if math.isfinite(period) else "trend")
            for number, (share, period) in enumerate(zip(shares, spectrum.periods), 1)
        ]
        source = "one pixel" if spectrum.pixels == 1 else f"{spectrum.pixels} well observed pixels"
        return [
            Paragraph(
                f"Singular spectrum analysis of {source}, with a window of "
                f"{format_number(spectrum.window_days * self._per_day)} {self._unit} and gaps bridged by straight "
                "lines. A pair of like components is a cycle, and the flat tail is noise."
            ),
            Chart("Singular spectrum", "Component", "Share of the variance (%)", [curve], log_y=True),
            Table("Leading components", ("Component", "Share (%)", f"Period ({self._unit})"), rows),
        ]


def _groups(count: int, most: int) -> list[np.ndarray]:
    """At most `most` groups of consecutive date indices, all of one length except the last."""
    size = -(-count // most)
    return [np.arange(first, min(first + size, count)) for first in range(0, count, size)]


def _grouping(groups: list[np.ndarray]) -> str:
    return f", {len(groups[0]):,} dates at a time" if len(groups[0]) > 1 else ""
