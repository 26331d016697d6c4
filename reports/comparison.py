"""The report of `compare`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.evaluation.comparison import Entry, best_of, rmse_by, without_ground_of
from ..core.evaluation.holdout import Holdout
from ..core.evaluation.spectra import held_out_spectra, spectra_charts
from ..core.model.dates.seasons import QUARTERS, Season, season_keys
from ..core.model.findings import Chart, Curve, Finding, Heading, Maps, Paragraph, Table
from ..core.model.series import Series
from ..core.numerics.gaps import FAR
from .reconstruction import time_axis

COLUMNS = (
    "rank",
    "method",
    "ground_data",
    "rmse",
    "mae",
    "bias",
    "seconds",
    "cells",
    "preset",
    "outlier_share",
    "ground_gain",
)
# The bounds of the classes of gaps, in pixels or steps; how many methods get curves and maps; and a map's longest side.
_SIZES = (2, 4, 8, 16, 32)
_MOST_CURVES, _MOST_MAPS, _MAP_SIDE = 6, 3, 60


def ranking(entries: Sequence[Entry]) -> list[tuple[Any, ...]]:
    """Rows for `COLUMNS`. Ranks count within a share of outliers."""
    rows = []
    for index, e in enumerate(entries):
        rank = 1 + sum(other.share == e.share for other in entries[:index])
        method = e.candidate.name, "yes" if e.candidate.ground else "no"
        preset = "published" if e.candidate.method.published else "recommended"
        scores = e.rmse, e.mae, e.bias, round(e.seconds, 2), e.cells
        rows.append((rank, *method, *scores, preset, e.share or 0.0, _ground_gain(e, entries)))
    return rows


def _ground_gain(entry: Entry, entries: Sequence[Entry]) -> float:
    """By how many percent ground data lower the RMSE; NaN for an entry without them."""
    plain = without_ground_of(entry, entries)
    return 100 * (1 - entry.rmse / plain.rmse) if plain and plain.rmse else float("nan")


def findings(series: Series, holdout: Holdout, entries: Sequence[Entry]) -> list[Finding]:
    best, labels = entries[0], [entry.label for entry in entries]
    columns = ("Rank", "Method", "RMSE ({units})", "MAE ({units})", "Bias ({units})", "Seconds")
    rows = [(rank, e.label, e.rmse, e.mae, e.bias, round(e.seconds, 2)) for rank, e in enumerate(entries, 1)]
    return [
        Heading("Ranking"),
        Paragraph(
            f"{len(best.errors):,} observed values were hidden under gaps shaped like the series' own, and each method "
            f"filled them without having seen them. {best.label} did best, with an RMSE of {best.rmse:.3g} {{units}}. "
            "Differences of a few percent can be chance; try another SEED or more FOLDS."
        ),
        Table("", columns, rows),
        Chart("Error", "Method", "RMSE ({units})", [Curve("", labels, [e.rmse for e in entries], "bars")]),
        Chart("Time on the sample", "Method", "Seconds", [Curve("", labels, [e.seconds for e in entries], "bars")]),
        Heading("Where the errors lie"),
        *_breakdowns(series, holdout, entries[:_MOST_CURVES]),
        *_maps(series, holdout, entries[:_MOST_MAPS]),
        *_spectra(series, holdout, entries[:_MOST_MAPS]),
    ]


def outlier_findings(series: Series, entries: Sequence[Entry]) -> list[Finding]:
    """The findings of the outlier experiment, after Table 1 and Figure 7 of Militino et al. (2018)."""
    best, rmse = best_of(entries)
    by_label = {e.label: [other for other in entries if other.label == e.label] for e in entries}
    rows = []
    for runs in by_label.values():
        for entry in (entry for entry in runs if not entry.candidate.ground):
            helped = next((e for e in entries if without_ground_of(e, entries) is entry), None)
            gain = (helped.rmse, _ground_gain(helped, entries)) if helped else (None, None)
            rows.append((entry.label, 100 * (entry.share or 0), entry.rmse, *gain))
    columns = ("Method", "Outliers (%)", "RMSE ({units})", "RMSE with ground data ({units})", "Reduction (%)")
    shown = len(columns) if any(entry.candidate.ground for entry in entries) else 3

    def chart(title: str, dates: np.ndarray | slice) -> Chart:
        curves = []
        for label, runs in list(by_label.items())[: 2 * _MOST_CURVES]:
            squares, counts = np.array([entry.errors[:, dates].sum(axis=1) for entry in runs]).T
            curves.append(Curve(label, [100 * (e.share or 0) for e in runs], np.sqrt(squares / counts), "marked"))
        return Chart(title, "Outliers (% of the values)", "RMSE ({units})", curves)

    found: list[Finding] = [
        Heading("Planted outliers"),
        Paragraph(
            f"Outliers were planted at random among {entries[0].cells:,} observed values. Each method repaired the "
            f"series, and all those values were scored against the originals. {best.label} did best, with a mean RMSE "
            f"of {rmse:.3g} {{units}}."
        ),
        Table("", columns[:shown], [row[:shown] for row in rows]),
        chart("All dates", slice(None)),
    ]
    if series.timeline.dated:
        quarters = season_keys(series.timeline, Season.QUARTER)
        seen = np.unique(quarters[entries[0].errors[1] > 0])
        found += [chart(QUARTERS[key], quarters == key) for key in seen if len(seen) > 1]
    return found


def _spectra(series: Series, holdout: Holdout, entries: Sequence[Entry]) -> list[Finding]:
    cells, count = holdout.cells, len(series.channels)
    predicted = {e.label: held_out_spectra(cells, count, cells.truth + e.errors) for e in entries}
    charts = spectra_charts(held_out_spectra(cells, count, cells.truth), predicted, series.channels)
    return [Heading("Spectra"), *charts] if charts else []


def _breakdowns(series: Series, holdout: Holdout, entries: Sequence[Entry]) -> list[Finding]:
    cells, timeline = holdout.cells, series.timeline

    def chart(title: str, label: str, x: Any, keys: np.ndarray, style: str, wide: bool = False) -> Chart:
        present = np.bincount(keys, minlength=len(x)) > 0
        curves = [
            Curve(e.label, np.asarray(x)[present], rmse_by(keys, e.errors, len(x))[present], style) for e in entries
        ]
        return Chart(title, label, "RMSE ({units})", curves, wide=wide)

    sizes = [f"under {_SIZES[0]}", *(f"{a}-{b}" for a, b in zip(_SIZES, _SIZES[1:])), f"{_SIZES[-1]}+", "none near"]
    distance, wait = (np.digitize(column, (*_SIZES, FAR)) for column in cells.difficulty[:2])
    charts: list[Finding] = [chart("By gap size", "Pixels to the nearest clear pixel", sizes, distance, "marked")]
    if len(timeline) > 1:
        charts.append(chart("By gap length", "Steps to the nearest clear date", sizes, wait, "marked"))
        charts.append(chart("By date", *time_axis(timeline), cells.date, "points", wide=True))
    if timeline.dated and len(timeline) > 1:
        quarters = season_keys(timeline, Season.QUARTER)[cells.date]
        charts.append(chart("By season", "Season", QUARTERS, quarters, "bars", wide=True))
    return charts


def _maps(series: Series, holdout: Holdout, entries: Sequence[Entry]) -> list[Finding]:
    grid, cells = series.grid, holdout.cells
    if grid.height * grid.width == 1:
        return []
    stride = -(-max(grid.height, grid.width) // _MAP_SIDE)
    small = grid.crop(grid.whole, stride)
    keys = cells.row // stride * small.width + cells.col // stride
    images = [(e.label, rmse_by(keys, e.errors, small.height * small.width).reshape(small.height, -1)) for e in entries]
    down, across = grid.spacing
    title = "Error maps; grey where nothing was hidden"
    return [Maps(title, "RMSE ({units})", images, "error", aspect=down / across, stride=stride)]
