"""Gives a result its style on the map: one date at a time, in colours that suit what it holds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    Qgis,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMapLayerStyle,
    QgsMessageLog,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ...algorithms.shared import colour_ramps
from ...algorithms.shared.base import tr
from ...geodata.raster_file import RasterHeader
from ...geodata.writing import rasters
from ...geodata.writing.sidecars import OUTPUT, recorded_path
from ...reports import colours as palette
from . import legend
from .layers import STYLED, header_at, header_of, set_temporal_properties, shown
from .renderers import announce


def style_result(layer: Any) -> None:
    """Style a layer of RasterMend's own making, unless it has a style already: the user's, or a saved project's."""
    if layer.customProperty(STYLED) or not (header := header_of(layer)) or not header.content:
        return
    if has_default_style(layer):
        style(layer, header)
    else:
        set_temporal_properties(layer, header)
        layer.setCustomProperty(STYLED, True)


class KeptStyle:
    """A layer's style, saved while the layer is detached from its file."""

    def __init__(self, layer: Any) -> None:
        self._style, self._header = QgsMapLayerStyle(), header_of(layer)
        self._style.readFromLayer(layer)
        self._date = shown(layer, self._header)[0] if self._header else 0
        self._own_colours = self._header is not None and _has_own_colours(layer, self._header, self._date)

    def restore(self, layer: Any, replaced: bool) -> None:
        """Put the style back. A `replaced` file gets a new stretch, and keeps custom colours if its bands match."""
        self._style.writeToLayer(layer)
        old, new = self._header, header_of(layer)
        if not (replaced and new and new.content):
            return
        alike = old is not None and (old.labels, old.channels, old.content) == (new.labels, new.channels, new.content)
        if not (alike and self._own_colours):
            layer.temporalProperties().setIsActive(False)
            style(layer, new, self._date if alike else None)
        else:
            stretch(layer, new, whole_series=True)


def _has_own_colours(layer: Any, header: RasterHeader, date: int) -> bool:
    """Whether the layer is drawn otherwise than `style` would draw it, stretch apart."""
    renderer = layer.renderer()
    if not isinstance(renderer, QgsSingleBandPseudoColorRenderer) or not renderer.shader():
        return not has_default_style(layer)
    colours = [item.color.name() for item in renderer.shader().rasterShaderFunction().colorRampItemList()]
    return colours != list(colour_ramps.ramp_for(header, date))


def has_default_style(layer: Any) -> bool:
    renderer = layer.renderer()
    if renderer is None:
        return True
    plain = renderer.type() in ("multibandcolor", "singlebandgray")
    return plain and renderer.usesBands() == [1, 2, 3][: len(renderer.usesBands())]


def style(layer: Any, header: RasterHeader, date: int | None = None) -> None:
    """Replace the layer's style. One stretch holds for all dates, so that a colour always means the same value.

    `date` is the index of the date or map to show; by default, `colour_ramps.opening_date` chooses it.
    """
    try:
        if date is None:
            # The outputs of one run open on the same date.
            leader = header_at(recorded_path(header, OUTPUT))
            date = colour_ramps.opening_date(leader if leader and leader.lines_up_with(header) else header)
        renderer = _renderer(layer, header, date)
    except RuntimeError as error:
        message = tr("{name} could not be read for styling: {cause}").format(name=layer.name(), cause=error)
        QgsMessageLog.logMessage(message, "RasterMend", Qgis.MessageLevel.Warning)
        return
    layer.setRenderer(renderer)
    set_temporal_properties(layer, header)
    layer.setCustomProperty(STYLED, True)
    legend.describe(layer)
    layer.triggerRepaint()


def stretch(layer: Any, header: RasterHeader, whole_series: bool) -> None:
    """Fit the layer's present colours to the date that it shows, or to all dates. Raises RuntimeError."""
    date, channel = shown(layer, header)
    dates = colour_ramps.sampled_dates(header) if whole_series and colour_ramps.is_series(header) else [date]
    renderer = layer.renderer()
    if isinstance(renderer, QgsMultiBandColorRenderer):
        _stretch_colours(renderer, layer, header, dates)
    elif isinstance(renderer, QgsSingleBandPseudoColorRenderer) and renderer.shader():
        low, high = _limits(header, dates, channel)
        shader = renderer.shader().rasterShaderFunction()
        items = shader.colorRampItemList()
        if len(items) < 2 or not 0 < (span := items[-1].value - items[0].value) < float("inf"):
            return
        places = [(item.value - items[0].value) / span for item in items]
        _set_range(renderer, shader, low, high, places, [item.color for item in items])
    else:
        return
    legend.describe(layer)
    announce(layer)


def _renderer(layer: Any, header: RasterHeader, date: int) -> Any:
    provider = layer.dataProvider()
    if header.content in (rasters.FLAGS, colour_ramps.MASK):
        classes = [
            QgsPalettedRasterRenderer.Class(value, QColor(c), label)
            for value, c, label in colour_ramps.flag_classes(header)
        ]
        return QgsPalettedRasterRenderer(provider, header.band(date), classes)
    dates = colour_ramps.sampled_dates(header) if colour_ramps.is_series(header) else [date]
    colours = colour_ramps.colour_channels(header.common_names) if colour_ramps.is_scene(header) else None
    if colours:
        renderer = QgsMultiBandColorRenderer(provider, *(header.band(date, channel) for channel in colours))
        _stretch_colours(renderer, layer, header, dates)
        return renderer

    ramp = [QColor(name) for name in colour_ramps.ramp_for(header, date)]
    places = [index / (len(ramp) - 1) for index in range(len(ramp))]
    stops = [QgsGradientStop(place, colour) for place, colour in zip(places[1:-1], ramp[1:-1])]
    function = QgsColorRampShader(0, 1, QgsGradientColorRamp(ramp[0], ramp[-1], False, stops))
    labels = QgsColorRampLegendNodeSettings()
    labels.setSuffix(f" {legend.units_of(header, date)}".rstrip())
    function.setLegendSettings(labels)
    shader = QgsRasterShader()
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(provider, header.band(date), shader)
    _set_range(renderer, function, *_limits(header, dates, 0), places, ramp)
    if header.content == colour_ramps.SEASONS:
        renderer.setNodataColor(QColor(palette.GAP))
    return renderer


def _limits(header: RasterHeader, dates: Sequence[int], channel: int) -> tuple[float, float]:
    samples = header.samples([header.band(date, channel) for date in dates])
    clipped = (
        colour_ramps.COLOUR_CLIP_PERCENT
        if header.metadata.get("METHOD") == colour_ramps.SEASONS
        else colour_ramps.CLIP_PERCENT
    )
    return colour_ramps.limits(samples, colour_ramps.kind_of(header, dates[0]), clipped)


def _set_range(
    renderer: Any, function: Any, low: float, high: float, places: Sequence[float], colours: Sequence[QColor]
) -> None:
    values = [low + place * (high - low) for place in places]
    function.setColorRampItemList([QgsColorRampShader.ColorRampItem(v, c, f"{v:.4g}") for v, c in zip(values, colours)])
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)


def _stretch_colours(renderer: Any, layer: Any, header: RasterHeader, dates: Sequence[int]) -> None:
    for band, assign in (
        (renderer.redBand(), renderer.setRedContrastEnhancement),
        (renderer.greenBand(), renderer.setGreenContrastEnhancement),
        (renderer.blueBand(), renderer.setBlueContrastEnhancement),
    ):
        if band > 0:
            samples = header.samples([header.band(date, header.place(band)[1]) for date in dates])
            low, high = colour_ramps.limits(samples, clipped=colour_ramps.COLOUR_CLIP_PERCENT)
            contrast = QgsContrastEnhancement(layer.dataProvider().dataType(band))
            contrast.setContrastEnhancementAlgorithm(
                QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
            )
            contrast.setMinimumValue(low)
            contrast.setMaximumValue(high)
            assign(contrast)
