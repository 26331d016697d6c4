"""The inspector's texts: the line under the plot, and the advice beside it."""

from __future__ import annotations

import numpy as np

from ...algorithms.shared.base import tr
from ...core.numerics.normal import Z95
from ...geodata.raster_file import RasterHeader
from ...geodata.writing import rasters
from ...geodata.writing.sidecars import FLAGS, UNCERTAINTY
from ..maps.legend import title_of, value_text
from ..sidecars import Sidecars
from .analysis_maps import values_at
from .chart_marks import status_names
from .pixel import EMPTY, INPUT, OBSERVED, PixelSeries

_MOST_SEASONS, _MOST_VALUES = 4, 16


def _place(pixel: PixelSeries) -> str:
    return pixel.name or tr("Row {row}, column {col}").format(row=pixel.row, col=pixel.col)


def value_on(pixel: PixelSeries, date: int) -> str:
    if pixel.name:
        return "; ".join(_mean_on(each, date) for each in (pixel, *pixel.peers))
    place = _place(pixel)
    if date >= pixel.read:
        return f"{place}: {tr('reading…')}"
    value, sd, original, status = (array[date] for array in (pixel.values, pixel.sd, pixel.original, pixel.status))
    if status == EMPTY:
        parts = [tr("no value")]
    else:
        margin = f" ± {Z95 * sd:.3g}" if sd > 0 else ""
        parts = [f"{value:.5g}{margin} {pixel.result.units}".strip(), status_names()[status].lower()]
    if status != OBSERVED and np.isfinite(original):
        parts.append(tr("the input had {value:.5g}").format(value=original))
    return f"{place}: {', '.join(parts)}"


def _mean_on(feature: PixelSeries, date: int) -> str:
    value, sd = feature.values[date], feature.sd[date]
    if np.isnan(value):
        return f"{feature.name}: {tr('no value')}"
    text = f"{feature.name}: {value:.5g}{f' ± {Z95 * sd:.3g}' if sd > 0 else ''} {feature.result.units}".strip()
    if feature.filled is None or feature.peers:
        return text
    return tr("{mean}, {share:.0%} filled").format(mean=text, share=feature.filled[date])


def season_dates(pixel: PixelSeries) -> str:
    """A line with the start, end and peak of the pixel's last few seasons."""
    dates = [
        ["?" if np.isnan(day) else np.datetime64(round(day), "D") for day in season]
        for season in pixel.seasons[-_MOST_SEASONS:]
    ]
    texts = [tr("{0} to {2}, peak on {1}").format(*season) for season in dates]
    return f"{_place(pixel)}: {'; '.join(texts) or tr('no season')}"


def trend_figures(pixel: PixelSeries) -> str:
    if pixel.trend is None:
        return f"{_place(pixel)}: {tr('no trend, as too few values were observed')}"
    text = tr("{slope:+.3g} {units} a year (95%: {low:+.3g} to {high:+.3g}), p = {p:.2g}, tau = {tau:.2f}")
    return " ".join(f"{_place(pixel)}: {text.format(units=pixel.result.units, **pixel.trend._asdict())}".split())


def map_values(header: RasterHeader, row: int, col: int) -> str:
    """A pixel's values as text, shown in place of a plot where the bands are different maps. Raises RuntimeError."""
    values = values_at(header, header.grid, row, col)
    known = [(band, values[label]) for band, label in enumerate(header.labels) if np.isfinite(values[label])]
    texts = [f"{title_of(header, band)}: {value_text(header, band, value)}" for band, value in known[:_MOST_VALUES]]
    return "; ".join(texts) or tr("This pixel has no value.")


def advice(sidecars: Sidecars, pixel: PixelSeries | None) -> str:
    files = sidecars.files
    if sidecars.reading:
        return tr("Reading the input…")
    if pixel and pixel.input_mismatch:
        return tr("The input's values are not those that this result was made from; choose it under Sources.")
    if not pixel or "READING" not in pixel.result.metadata or pixel.result.content != rasters.VALUES:
        return ""
    if "STATISTIC" in pixel.result.metadata:
        return ""
    if INPUT not in files and sidecars.request.sources:
        return tr("The input is large, so it is read, and its values plotted, only once you choose Before.")
    if not files.keys() & {INPUT, FLAGS}:
        return tr("To tell filled values from observed ones, choose the input or the flags under Sources.")
    return "" if UNCERTAINTY in files else tr("For the 95% band, run the algorithm with its Uncertainty output.")
