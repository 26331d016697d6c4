"""Findings drawn as PNG pictures, in one colour-blind-safe style."""

from __future__ import annotations

import io
import textwrap
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import dates as mdates
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ..core.model.findings import Boxes, Chart, Curve, Maps
from .colours import BAND, CURVES, LINE, RAMPS

_WIDE, _NARROW, _DPI = 10.4, 5.1, 110
# The average letters per inch of a 9-point label; and the share of a figure's width that its axes have at least.
_LETTERS_PER_INCH, _AXES_SHARE = 13, 0.8
#: Further styles of a `Curve`: the inspector's marks, which differ in shape as well as colour.
_MARKERS = {"points": "o", "rings": "o", "diamonds": "D", "crosses": "x", "squares": "s"}
# matplotlib's font and text caches are not thread-safe, and batch mode runs algorithms side by side.
_drawing = threading.Lock()

Wording = Callable[[str], str]


def is_wide(finding: Chart | Boxes | Maps) -> bool:
    if isinstance(finding, Maps):
        return len(finding.images) > 1
    return isinstance(finding, Boxes) or finding.wide


def draw(finding: Chart | Boxes | Maps, wording: Wording) -> bytes:
    """The finding as a PNG, without its title. `wording` is applied to every label."""
    picture = io.BytesIO()
    with _drawing:
        figure_of(finding, wording).canvas.print_png(picture, metadata={"Software": None})
    return picture.getvalue()


def figure_of(finding: Chart | Boxes | Maps, wording: Wording) -> Figure:
    def label(text: str) -> str:
        return wording(text).replace("$", r"\$")  # else matplotlib reads users' text as a formula

    figure = Figure(figsize=_size(finding), dpi=_DPI, constrained_layout=True)
    FigureCanvasAgg(figure)
    if isinstance(finding, Maps):
        _maps(figure, finding, label)
        return figure
    axes = figure.add_subplot()
    if isinstance(finding, Chart):
        _chart(axes, finding, label)
        if len(finding.curves) > 1 and any(curve.label for curve in finding.curves):
            _legend(axes)
    else:
        _boxes(axes, finding)
    _frame(axes, label(finding.x_label), label(finding.y_label))
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    return figure


def _legend(axes: Any) -> None:
    """Put the legend above the axes, in as many columns as fit. The figure grows to hold any further rows."""
    figure = axes.figure
    handles, labels = axes.get_legend_handles_labels()
    labels = [_wrapped(text, 0.7 * figure.get_figwidth()) for text in labels]
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    for columns in range(min(len(labels), 6), 0, -1):
        legend = axes.legend(handles, labels, fontsize=8, frameon=False, ncol=columns, **place)
        box = legend.get_window_extent(figure.canvas.get_renderer())
        if box.width <= _AXES_SHARE * figure.bbox.width or columns == 1:
            figure.set_figheight(figure.get_figheight() + max(box.height / _DPI - 0.25, 0))
            return


def _wrapped(text: str, inches: float) -> str:
    return textwrap.fill(text, int(inches * _LETTERS_PER_INCH))


def _size(finding: Chart | Boxes | Maps) -> tuple[float, float]:
    """The figure's size in inches. Maps are as tall as their shape needs to fill the width, within reason."""
    width = _WIDE if is_wide(finding) else _NARROW
    if not isinstance(finding, Maps):
        return width, 2.6 if width == _WIDE else 3.2
    rows, cols = finding.images[0][1].shape
    panel = (width - 1.5) / len(finding.images)
    return width, float(np.clip(panel * finding.aspect * rows / cols + 0.7, 2.6, 3.3))


def _frame(axes: Any, x_label: str, y_label: str) -> None:
    axes.set_xlabel(_wrapped(x_label, 0.8 * axes.figure.get_figwidth()), fontsize=9)
    axes.set_ylabel(_wrapped(y_label, 0.7 * axes.figure.get_figheight()), fontsize=9)
    axes.tick_params(labelsize=8)
    axes.xaxis.get_offset_text().set_fontsize(8)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)


def _positions(axes: Any, x: Any, label: Wording = str) -> np.ndarray:
    """Numbers for `x`, with the axis set up for dates or categories."""
    x = np.asarray(x)
    if x.dtype.kind == "M":
        locator = mdates.AutoDateLocator(minticks=3, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        # Each tick names its own month and year: a single one in the corner is wrong for all but the last.
        day = "%d %b\n%Y"
        formats = ["%Y", "%b\n%Y", day, *["%H:%M\n%d %b %Y"] * 2, "%H:%M:%S"]
        formatter = mdates.ConciseDateFormatter(locator, formats=formats, zero_formats=formats, show_offset=False)
        axes.xaxis.set_major_formatter(formatter)
        days = np.asarray(mdates.date2num(x))
        # With no value to plot, the axis would show the first hours of 1970.
        axes.update_datalim([(day, 0) for day in (*days[:1], *days[-1:])], updatey=False)
        return days
    if x.dtype.kind in "USO":
        slanted = sum(len(str(name)) for name in x) > 50
        axes.set_xticks(range(len(x)))
        names = [label(str(name)) for name in x]
        axes.set_xticklabels(names, rotation=30 if slanted else 0, ha="right" if slanted else "center")
        return np.arange(len(x), dtype=float)
    if x.dtype.kind in "iu":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return x.astype(float)


def _step(x: np.ndarray) -> float:
    """The width available to one bar or box: the least step, unless that would make them all slivers."""
    steps = np.abs(np.diff(x))
    return float(max(steps.min(), np.median(steps) / 3)) if len(steps) else 1.0


def _chart(axes: Any, chart: Chart, label: Wording) -> None:
    bars = [index for index, curve in enumerate(chart.curves) if curve.style == "bars"]
    for index, curve in enumerate(chart.curves):
        x, y = _positions(axes, curve.x, label), np.asarray(curve.y, float)
        colour = CURVES[(index if curve.colour is None else curve.colour) % len(CURVES)]
        if curve.band:
            shade = {"color": BAND} if colour == LINE else {"color": colour, "alpha": 0.2}
            axes.fill_between(x, *curve.band, linewidth=0, **shade)
        if index in bars and len(x) <= 400:
            # Between many bars the spaces would be under a pixel wide, and show as false stripes.
            width = (0.8 if len(x) <= 120 else 1.0) * _step(x) / len(bars)
            axes.bar(
                x + (bars.index(index) - (len(bars) - 1) / 2) * width, y, width, color=colour, label=label(curve.label)
            )
        else:
            axes.plot(x, y, color=colour, label=label(curve.label), **_line_style(curve))
    if chart.log_x:
        axes.set_xscale("log")
        _plain_log_ticks(axes.xaxis)
    if chart.log_y and any((np.asarray(curve.y, float) > 0).any() for curve in chart.curves):
        axes.set_yscale("log")
        _plain_log_ticks(axes.yaxis)


def _plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis 0.5, 1, 2 and not in powers of ten, of which a short axis may hold none."""
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(5))
    elif high < 1000 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _line_style(curve: Curve) -> dict[str, Any]:
    many = len(curve.y) > 300
    return {
        "linestyle": "none" if curve.style in _MARKERS else "-",
        "marker": _MARKERS.get(curve.style, "o" if curve.style == "marked" or len(curve.y) == 1 else ""),
        "fillstyle": "none" if curve.style == "rings" else "full",
        "markersize": (1.8 if many else 3.5) * (1.4 if curve.style in ("rings", "diamonds", "crosses") else 1),
        "linewidth": 0.8 if many else 1.4,
    }


def _boxes(axes: Any, boxes: Boxes) -> None:
    x = _positions(axes, boxes.x)
    thickness = float(np.clip(400 * _step(x) / (np.ptp(x) + _step(x)), 1, 14))
    quantiles = np.asarray(boxes.quantiles, float)
    drawn = np.isfinite(quantiles).all(axis=1)
    x, (low, lower, middle, upper, high) = x[drawn], quantiles[drawn].T
    axes.vlines(x, low, high, color=CURVES[0], linewidth=0.7, label="5 to 95%")
    axes.vlines(x, lower, upper, color=CURVES[5], linewidth=thickness, label="25 to 75%")
    axes.plot(x, middle, "_", color="black", markersize=max(thickness, 2), label="median")
    legend = axes.legend(fontsize=8, frameon=False, ncol=3, loc="lower left", bbox_to_anchor=(0, 1))
    for line in legend.get_lines():
        line.set_linewidth(min(line.get_linewidth(), 5))


def _limits(maps: Maps) -> tuple[float, float]:
    values = np.concatenate([np.asarray(image, float).ravel() for _, image in maps.images])
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [1, 99]) if len(values) else (0.0, 1.0)
    if maps.ramp == "diverging":
        high = max(abs(low), abs(high))
        low = -high
    if maps.ramp in ("diverging", "error") and not high and len(values):
        high = np.abs(values).max()  # nearly all are 0, and the few others are what matters
        low = -high
    return (0.0 if maps.ramp == "error" else float(low)), float(high)


def _maps(figure: Figure, maps: Maps, label: Wording) -> None:
    low, high = maps.limits or _limits(maps)
    if high <= low:
        margin = abs(low) / 100 or 1.0
        low, high = low - (0 if maps.ramp == "error" else margin), low + margin
    ramp = LinearSegmentedColormap.from_list(maps.ramp, RAMPS[maps.ramp])
    ramp.set_bad("#d0d0d0")
    panels = figure.subplots(1, len(maps.images), squeeze=False)[0]
    for index, (axes, (title, image)) in enumerate(zip(panels, maps.images)):
        height, width = (size * maps.stride for size in image.shape)
        picture = axes.imshow(
            np.ma.masked_invalid(np.asarray(image, float)),
            cmap=ramp,
            vmin=low,
            vmax=high,
            # A strip of a few rows or columns would shrink to a line.
            aspect=maps.aspect if 1 / 12 < maps.aspect * height / width < 12 else "auto",
            extent=(0, width, height, 0),
            interpolation="nearest",
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        axes.set_title(_wrapped(label(title), (figure.get_figwidth() - 1.5) / len(panels)), fontsize=9)
        _frame(axes, label(maps.x_label), "" if index else label(maps.y_label))
    # Pointed ends say that some values lie beyond the scale.
    below = any((np.asarray(image) < low).any() for _, image in maps.images)
    above = any((np.asarray(image) > high).any() for _, image in maps.images)
    ends = ("neither", "min", "max", "both")[below + 2 * above]
    bar = figure.colorbar(picture, ax=list(panels), shrink=0.85, pad=0.02, extend=ends)
    bar.set_label(_wrapped(label(maps.label), 0.7 * figure.get_figheight()), fontsize=9)
    bar.ax.tick_params(labelsize=8)
