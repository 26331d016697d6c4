"""The layers that the repair's dialog opens with."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProject, QgsRasterLayer

from ..geodata.raster_file import RasterHeader
from ..geodata.writing import rasters
from .maps.layers import header_of


def series_on_map(active: Any) -> list[tuple[Any, RasterHeader]]:
    """The ticked layers that hold several dates: the `active` one first, then from the top down."""
    ticked = sorted(QgsProject.instance().layerTreeRoot().checkedLayers(), key=lambda layer: layer is not active)
    found = [
        (layer, header_of(layer)) for layer in ticked if isinstance(layer, QgsRasterLayer) and layer.bandCount() > 1
    ]
    return [(layer, header) for layer, header in found if header and header.seconds and len(header.seconds) > 1]


def likely_input(selected: list[Any], active: Any) -> list[Any]:
    """The selected rasters that are no result of a repair; else the only such series on the map.

    A single image that is selected beside such a series is more likely its elevation, and does not count.
    """

    def is_raw(header: RasterHeader) -> bool:
        return header.content in ("", rasters.VALUES) and "READING" not in header.metadata

    # QGIS selects the layer that it loaded last, which may be a run's hidden output, such as the sample's truth.
    ticked = QgsProject.instance().layerTreeRoot().checkedLayers()
    headers = [(layer, header) for layer in selected if (header := header_of(layer)) and is_raw(header)]
    chosen = [layer for layer, header in headers if layer in ticked or not header.content]
    series = [layer for layer, header in series_on_map(active) if is_raw(header)]
    return chosen if sum(layer.bandCount() for layer in chosen) > 1 or len(series) != 1 else series
