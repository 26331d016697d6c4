"""Rasterising polygons and points into zones for zonal statistics."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ..core.analysis.zonal import Zone
from ..core.model import work
from ..core.model.grid import Grid, Window
from .gdal_state import checked

_STRIP_PIXELS = 2**22


class Rasteriser:
    """Rasterises geometries that are given in pixel coordinates. Use it inside `gdal_errors`."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._images = grid, gdal.GetDriverByName("MEM")
        self._source = gdal.GetDriverByName("Memory").Create("", 0, 0, 0, gdal.GDT_Unknown)
        self._layer = self._source.CreateLayer("zone")
        self._feature = ogr.Feature(self._layer.GetLayerDefn())
        self._layer.CreateFeature(self._feature)

    def zone(self, name: Any, wkb: bytes) -> Zone:
        """The pixels whose centre lies in a polygon, or those under points. It is empty if there are none."""
        shape = ogr.CreateGeometryFromWkb(wkb)
        west, east, north, south = shape.GetEnvelope()
        top, left = max(math.floor(north), 0), max(math.floor(west), 0)
        bottom, right = min(math.floor(south) + 1, self._grid.height), min(math.floor(east) + 1, self._grid.width)
        if shape.IsEmpty() or bottom <= top or right <= left:
            return Zone(name)
        self._feature.SetGeometry(shape)
        self._layer.SetFeature(self._feature)
        rows = max(_STRIP_PIXELS // (right - left), 1)
        strips = (Window(row, left, min(rows, bottom - row), right - left) for row in range(top, bottom, rows))
        bits = np.concatenate([np.packbits(self._burn(strip), axis=1) for strip in strips])
        return Zone(name, Window(top, left, bottom - top, right - left), bits) if bits.any() else Zone(name)

    def _burn(self, window: Window) -> np.ndarray:
        work.checkpoint()
        image = self._images.Create("", window.width, window.height, 1, gdal.GDT_Byte)
        image.SetGeoTransform((window.col, 1, 0, window.row, 0, 1))
        checked(gdal.RasterizeLayer(image, [1], self._layer, burn_values=[1]))
        return np.frombuffer(image.ReadRaster(), np.uint8).reshape(window.height, window.width)
