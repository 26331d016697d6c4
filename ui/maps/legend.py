"""A result's legend in plain words and dates, in the Layers panel and in print layouts."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsColorRampLegendNodeSettings, QgsMapLayerLegendUtils, QgsProject
from qgis.core import QgsSingleBandPseudoColorRenderer as PseudoColour

from ...algorithms.shared.base import tr
from ...algorithms.shared.colour_ramps import SEASONS, TREND, metric_of
from ...geodata.raster_file import RasterHeader
from ...geodata.writing import rasters
from .layers import has_time_per_band, header_of, shown

_SEASON_DATES = ("start", "peak", "end")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def title_of(header: RasterHeader, band: int) -> str:
    """`2021 1 start` as `Start of season 1 in 2021`. A date, or a label that is no code of ours, stays as it is."""
    label, method = header.labels[band], header.metadata.get("METHOD")
    words, measure = label.split(" "), metric_of(header, band)
    if method == SEASONS and len(words) == 3 and measure in (names := _season_names()):
        title = tr("{measure} of season {number} in {year}").format(
            measure=names[measure], number=words[1], year=words[0]
        )
    elif method == TREND and measure in (names := _trend_names()):
        title = ", ".join([names[measure], *filter(None, [" ".join(words[1:])])])
    else:
        return label
    return tr("Uncertainty: {title}").format(title=title) if header.content == rasters.UNCERTAINTY else title


def _season_names() -> dict[str, str]:
    return {
        "start": tr("Start"),
        "peak": tr("Peak"),
        "end": tr("End"),
        "length": tr("Length"),
        "base": tr("Base level"),
        "maximum": tr("Highest value"),
        "amplitude": tr("Amplitude"),
        "integral": tr("Area under the curve"),
    }


def _trend_names() -> dict[str, str]:
    return {
        "slope": tr("Change in a year"),
        "low": tr("Lower end of the 95% interval"),
        "high": tr("Upper end of the 95% interval"),
        "p": tr("p-value of the trend"),
        "tau": tr("Kendall's tau"),
        "q": tr("False discovery rate"),
    }


def units_of(header: RasterHeader, band: int = 0) -> str:
    """A band's units, which differ among the bands of seasons and trends. A date has none."""
    method, units = header.metadata.get("METHOD"), header.metadata.get("INPUT_UNITS", "")
    measure = metric_of(header, band)
    if method == TREND:
        return "" if measure in ("p", "q", "tau") else f"{units} / year".strip()
    if method == SEASONS and measure in (*_SEASON_DATES, "length"):
        return "" if _year_of_dates(header, band) else "days"
    if method == SEASONS:
        return f"{units} days".strip() if measure == "integral" else units
    return header.units


def _year_of_dates(header: RasterHeader, band: int) -> str:
    """The year from whose first day a band counts, if it holds dates."""
    year = header.labels[band][:4]
    return year if header.content == SEASONS and metric_of(header, band) in _SEASON_DATES and year.isdecimal() else ""


def value_text(header: RasterHeader, band: int, value: float) -> str:
    if not np.isfinite(value):
        return tr("no value")
    if year := _year_of_dates(header, band):
        date = (np.datetime64(year, "D") + round(value) - 1).item()
        return f"{date.day} {tr(_MONTHS[date.month - 1])} {date.year}"
    return f"{value:.4g} {units_of(header, band)}".strip()


def describe(layer: Any) -> None:
    """Bring the legend up to date with the band and the range that the layer draws."""
    header, renderer = header_of(layer), layer.renderer()
    if not (header and renderer):
        return
    band, single = shown(layer, header)[0], len(renderer.usesBands()) == 1
    changed = single and header.metadata.get("METHOD") in (SEASONS, TREND) and _label_ramp(renderer, header, band)
    title = ""
    if single and has_time_per_band(layer):
        # Each map of a layout may then draw another date than the layer is set to, so the legend names none.
        title = header.channels[0] or header.metadata.get("NAME") or tr("Value")
    elif single and title_of(header, band) != header.labels[band]:
        title = title_of(header, band)
    node = QgsProject.instance().layerTreeRoot().findLayer(layer.id())
    if node and title != (QgsMapLayerLegendUtils.legendNodeUserLabel(node, 0) or ""):
        QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, 0, title)
        changed = True
    if changed:
        layer.legendChanged.emit()


def _label_ramp(renderer: Any, header: RasterHeader, band: int) -> bool:
    """Label the ramp with the band's units, or with dates at its ends. Returns whether anything changed."""
    function = renderer.shader().rasterShaderFunction() if isinstance(renderer, PseudoColour) else None
    items = function.colorRampItemList() if function else []
    if not (function and items):
        return False
    ends = [
        value_text(header, band, item.value) if _year_of_dates(header, band) else "" for item in (items[0], items[-1])
    ]
    wanted = (*ends, f" {units_of(header, band)}".rstrip())
    settings = QgsColorRampLegendNodeSettings(function.legendSettings())
    if wanted == (settings.minimumLabel(), settings.maximumLabel(), settings.suffix()):
        return False
    for assign, text in zip((settings.setMinimumLabel, settings.setMaximumLabel, settings.setSuffix), wanted):
        assign(text)
    function.setLegendSettings(settings)
    return True
