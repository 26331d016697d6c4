"""Changes to a raster layer's renderer.

Never give QGIS the result of `clone()`. QGIS deletes a renderer that it replaces, and Python is told of that only for
objects that it constructed itself. It would take the next renderer at that address for the old one, and crash.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsSingleBandGrayRenderer,
)
from qgis.PyQt.QtXml import QDomDocument


def move_bands(layer: Any, target: Callable[[int], int]) -> bool:
    """Draw band `target(band)` in place of each band. Returns whether any changed; if so, call `announce`."""
    renderer = layer.renderer()
    before = renderer.usesBands() if renderer else []
    if not before or min(before) < 1 or before == [target(band) for band in before]:
        return False
    if isinstance(renderer, QgsMultiBandColorRenderer):
        for band, assign in (
            (renderer.redBand(), renderer.setRedBand),
            (renderer.greenBand(), renderer.setGreenBand),
            (renderer.blueBand(), renderer.setBlueBand),
        ):
            assign(target(band) if band > 0 else band)
    elif hasattr(renderer, "setInputBand"):
        renderer.setInputBand(target(before[0]))
    elif isinstance(renderer, QgsPalettedRasterRenderer):
        # Before QGIS 3.38 its band is fixed.
        moved = QgsPalettedRasterRenderer(layer.dataProvider(), target(before[0]), renderer.classes())
        moved.copyCommonProperties(renderer)
        layer.setRenderer(moved)
    elif isinstance(renderer, QgsSingleBandGrayRenderer):
        renderer.setGrayBand(target(before[0]))
    elif hasattr(renderer, "setBand"):
        renderer.setBand(target(before[0]))
    return layer.renderer().usesBands() != before


def announce(layer: Any) -> None:
    """Tell the map, the legend and the styling panel that the renderer was changed in place."""
    layer.rendererChanged.emit()
    layer.emitStyleChanged()
    layer.triggerRepaint()


def copy_colours(source: Any, target: Any) -> None:
    """Copy a layer's symbology to another. Its band numbers come too, so the caller then uses `move_bands`."""
    document, kinds = QDomDocument(), QgsMapLayer.StyleCategory.Symbology | QgsMapLayer.StyleCategory.Rendering
    source.exportNamedStyle(document, categories=kinds)
    target.importNamedStyle(document, kinds)
