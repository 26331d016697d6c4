"""The report of a series scored against a reference."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..core.evaluation.metrics import Sums
from ..core.evaluation.scoring import Scoring
from ..core.evaluation.spectra import spectra_charts
from ..core.model.dates.seasons import QUARTERS, SEASON_NAMES, Season, season_keys
from ..core.model.findings import Chart, Curve, Finding, Heading, Maps, Paragraph, Table
from ..core.model.grid import Window
from ..core.model.windows import Thumbnails
from .page import format_number
from .reconstruction import time_axis

#: For each metric: its label, its unit, and what it means.
WORDING = {
    "count": ("Values scored", "", "Cells with a value in both series, inside the mask if there is one."),
    "missing": ("Values missing", "", "Cells that would be scored, but that the input leaves empty."),
    "rmse": ("RMSE", "{units}", "The typical error, with large ones weighing most."),
    "mae": ("MAE", "{units}", "The mean size of the errors."),
    "bias": ("Bias", "{units}", "The mean error; above 0, the input is too high."),
    "relative_rmse": ("Relative RMSE", "%", "The RMSE against the mean of the reference."),
    "r2": ("R\N{SUPERSCRIPT TWO}", "", "1 is perfect; 0 is no better than the mean of the reference."),
    "correlation": ("Correlation", "", "Pearson's; unlike R\N{SUPERSCRIPT TWO}, blind to bias and scale."),
    "efficiency": ("Efficiency", "", "1 is perfect; 0 is no better than each pixel's seasonal mean."),
    "spectral_angle": ("Mean spectral angle", "degrees", "0 when the spectra have the same shape."),
    "coverage": ("Coverage", "0 to 1", "The share of references within 1.96 times the uncertainty; 0.95 is right."),
    "interval_width": ("Interval width", "{units}", "The mean width of those intervals."),
    "matches": ("Matches", "", "Values equal to the reference, within the tolerance."),
    "non_matches": ("Non-matches", "", "The other values."),
    "mean_distance": ("Mean distance", "{units}", "The MAE, under the name that outlier search and replace gives it."),
}
_BRIEF = ("count", "rmse", "mae", "bias", "relative_rmse", "r2", "efficiency", "coverage")
_MAPS = {"rmse": "error", "bias": "diverging", "efficiency": "sequential", "spectral_angle": "error"}
_MOST_POINTS = 4000
_MOST_NAMED_CHANNELS = 24


def _label(metric: str) -> str:
    label, unit, _ = WORDING[metric]
    return f"{label} ({unit})" if unit else label


class ScoreDigest:
    """Builds thumbnails of the error maps window by window, and then the report's findings."""

    def __init__(self, scoring: Scoring) -> None:
        self._scoring = scoring
        self._maps = Thumbnails(scoring.series.grid, len(_MAPS))

    def add(self, window: Window, by_pixel: Sums) -> None:
        metrics = by_pixel.pooled(0).metrics()
        self._maps.add(np.stack([metrics[name] for name in _MAPS]), window)

    def findings(self, overall: Mapping[str, float]) -> list[Finding]:
        rows = [(_label(name), value, WORDING[name][2]) for name, value in overall.items() if math.isfinite(value)]
        found: list[Finding] = [Heading("Scores"), Paragraph(self._verdict(overall)), Table("", (), rows)]
        if overall["count"]:
            found += [*self._spread(), *self._by_date(), *self._by_channel(), *self._by_pixel()]
        return found

    def _verdict(self, overall: Mapping[str, float]) -> str:
        if not overall["count"]:
            return "No value could be scored."
        where = " inside the mask" if self._scoring.mask else ""
        sentences = [
            f"Over {overall['count']:,} values{where}, the input typically differs from the reference by "
            f"{format_number(overall['rmse'])} {{units}} (RMSE)."
        ]
        if math.isfinite(efficiency := overall["efficiency"]):
            sentences.append(
                f"That is {'better' if efficiency > 0 else 'no better'} than taking each pixel's own mean in the "
                f"reference (season: {SEASON_NAMES[self._scoring.season].lower()})."
            )
        if math.isfinite(coverage := overall["coverage"]):
            judgement = "too narrow" if coverage < 0.9 else "wider than need be" if coverage > 0.98 else "about right"
            sentences.append(f"The 95% intervals hold {coverage:.1%} of the references, so they are {judgement}.")
        if len(self._scoring.series.channels) > 1:
            sentences.append("These figures pool all channels.")
        return " ".join(sentences)

    def _spread(self) -> list[Finding]:
        reference, values = self._scoring.sample.astype(float).T
        errors = values - reference
        reach = float(np.percentile(np.abs(errors), 99.5) or np.abs(errors).max() or 1)
        counts, edges = np.histogram(errors, 41, (-reach, reach))
        shown = np.random.default_rng(0).permutation(len(values))[:_MOST_POINTS]
        ends = [reference.min(), reference.max()]
        histogram = Curve("", (edges[1:] + edges[:-1]) / 2, 100 * counts / len(errors), "bars")
        scatter = [Curve("Scored values", reference[shown], values[shown], "points"), Curve("No error", ends, ends)]
        return [
            Chart("Errors", "Input minus reference ({units})", "Share of the values (%)", [histogram]),
            Chart("Input against reference", "Reference ({units})", "Input ({units})", scatter),
        ]

    def _by_date(self) -> list[Finding]:
        timeline, sums = self._scoring.series.timeline, self._scoring.by_date
        metrics = sums.pooled(1).metrics()
        scored = metrics["count"] > 0
        if scored.sum() < 2:
            return []
        label, x = time_axis(timeline)

        def curve(name: str) -> Curve:
            style = "marked" if scored.sum() <= 120 else "points"
            return Curve(WORDING[name][0], x[scored], metrics[name][scored], style)

        found: list[Finding] = [
            Heading("By date"),
            Chart("Error on each date", label, "Error ({units})", [curve("rmse"), curve("bias")], wide=True),
        ]
        if np.isfinite(metrics["coverage"]).any():
            curves = [curve("coverage"), Curve("Aim", x[scored][[0, -1]], [0.95, 0.95])]
            found.append(Chart("Coverage of the 95% intervals", label, _label("coverage"), curves, wide=True))
        if np.isfinite(metrics["spectral_angle"]).any():
            found.append(Chart("Spectral angle", label, _label("spectral_angle"), [curve("spectral_angle")], wide=True))
        if timeline.dated:
            quarters = season_keys(timeline, Season.QUARTER)
            groups = [(QUARTERS[key], sums.pooled((0, 1), quarters == key)) for key in np.unique(quarters[scored])]
            if len(groups) > 1:
                found.append(_brief("By season", "Months", [(name, part.metrics()) for name, part in groups]))
        labels = timeline.labels
        worst = np.argsort(-metrics["rmse"], kind="stable")[: min(5, scored.sum())]
        return [*found, _brief("The dates with the largest RMSE", label, _picked(metrics, labels, worst))]

    def _by_channel(self) -> list[Finding]:
        channels = self._scoring.series.channels
        if len(channels) == 1:
            return []
        metrics = self._scoring.by_date.pooled(0).metrics()
        x = list(channels) if len(channels) <= _MOST_NAMED_CHANNELS else np.arange(1, len(channels) + 1)
        charts = [
            Chart(f"{WORDING[name][0]} of each channel", "Channel", _label(name), [Curve("", x, metrics[name], "bars")])
            for name in ("rmse", "relative_rmse")
        ]
        table = _brief("", "Channel", _picked(metrics, channels, np.arange(len(channels))))
        reference, values = self._scoring.spectra[np.isfinite(self._scoring.spectra).all(axis=(1, 2))].swapaxes(0, 1)
        return [Heading("By channel"), *charts, table, *spectra_charts(reference, {"Input": values}, channels)]

    def _by_pixel(self) -> list[Finding]:
        down, across = self._scoring.series.grid.spacing
        maps: list[Finding] = [
            Maps(
                WORDING[name][0],
                _label(name),
                [("", image)],
                ramp,
                (0, 1) if name == "efficiency" else None,
                down / across,
                self._maps.stride,
            )
            for (name, ramp), image in zip(_MAPS.items(), self._maps.images)
            if np.isfinite(image).sum() > 1
        ]
        return [Heading("By pixel"), Paragraph("Grey pixels have no score."), *maps] if maps else []


def _picked(
    metrics: Mapping[str, np.ndarray], names: Sequence[str], places: np.ndarray
) -> list[tuple[str, dict[str, np.ndarray]]]:
    return [(names[place], {name: values[place] for name, values in metrics.items()}) for place in places]


def _brief(title: str, heading: str, groups: Sequence[tuple[str, Mapping[str, np.ndarray]]]) -> Table:
    shown = [name for name in _BRIEF if any(np.isfinite(metrics[name]) for _, metrics in groups)]
    rows = [(group, *(metrics[name].item() for name in shown)) for group, metrics in groups]
    return Table(title, (heading, *map(_label, shown)), rows)
