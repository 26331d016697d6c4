"""Each band's final scaling: the user's settings, applied over its product's scaling and its file's own."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....core.model import work
from ....core.model.errors import without_secrets
from ....core.model.grid import Window
from ...formats.pixels import OpenRasters
from ...formats.rasters import Band, Raster
from ...products.catalogue import UNKNOWN
from ...products.entry import Layer, Product, RadiometricCalibration, SceneMetadata
from ...products.sentinel2 import DARKEST
from ...scaling import Scaling
from ..choice.recognition import Inventory
from ..request import SeriesRequest

_PEEK_PIXELS, _PEEK_SIDE, _MOST_PEEKED = 2**20, 512, 8
# A layer with a finer scale than this does not fit in bytes, so an 8-bit file of it is only a rendered picture.
_FINEST_BYTE_SCALE = 1e-3


class _Known(NamedTuple):
    """A product's layer, and bands of one raster that hold it."""

    product: Product
    layer: Layer
    bands: list[Band]


def settle_scalings(request: SeriesRequest, bands: list[Band], inventory: Inventory, applied: bool) -> bool:
    """Set the scaling and units of `bands`. Returns whether all are a product's, in its physical units."""
    groups: dict[tuple[Raster, Scaling, Product | None, Layer | None], list[Band]] = {}
    for band in bands:
        product_layer, layer = inventory.of(band), inventory.layer(band)
        product = product_layer.product if product_layer and layer and product_layer.product is not UNKNOWN else None
        groups.setdefault((band.raster, band.scaling, product, layer if product else None), []).append(band)
    files, all_physical = OpenRasters(), True
    known = [_Known(product, layer, own) for (_, _, product, layer), own in groups.items() if product and layer]
    unshifted = _shift_is_gone(files, known)
    for (_, scaling, product, layer), own in groups.items():
        work.checkpoint()
        if scaling.doubtful and request.scale is None and request.offset is None:
            scaled = _is_scaled(files, own, scaling.overridden(None, None, request.nodata))
            scaling = (
                replace(scaling, scale=1.0, offset=0.0, remark="its scale has been applied already")
                if scaled
                else scaling
            )
        physical = False
        if product and layer:
            scaling, physical = _with_product(request, files, _Known(product, layer, own), scaling, applied, unshifted)
        scaling = replace(scaling.overridden(request.scale, request.offset, request.nodata), doubtful=False)
        for band in own:
            band.scaling, band.units = scaling, band.units or (layer.units if layer and physical else "")
        all_physical &= physical
    files.close()
    return all_physical


def _calibration(known: _Known) -> RadiometricCalibration:
    product, layer, (band, *_) = known
    scene = SceneMetadata(without_secrets(band.raster.path), layer, band.raster.dtype, band.raster.items)
    return (product.calibrate and product.calibrate(scene)) or RadiometricCalibration(layer.scale, layer.offset)


def _shift_is_gone(files: OpenRasters, known: list[_Known]) -> bool:
    """Whether the producer's offset has been removed already, judged by visible-band values far below it."""
    visible = [each for each in known if each.layer.name in ("blue", "green", "red")]
    for each in visible[::-1][:: len(visible) // _MOST_PEEKED + 1]:
        if (calibration := _calibration(each)).presumed and calibration.shift:
            grid, band = each.bands[0].raster.grid, each.bands[0]
            side = min(_PEEK_SIDE, grid.height), min(_PEEK_SIDE, grid.width)
            window = Window((grid.height - side[0]) // 2, (grid.width - side[1]) // 2, *side)
            stored = files.stored(band.raster, [band.index], window)
            if np.count_nonzero((stored >= 2) & (stored < -DARKEST * calibration.shift)) > 0.05 * stored.size:
                return True
    return False


def _with_product(
    request: SeriesRequest, files: OpenRasters, known: _Known, own: Scaling, applied: bool, unshifted: bool
) -> tuple[Scaling, bool]:
    """Combine the file's `own` scaling with the product's; also return whether the final values are physical.

    Unless the product is `applied`, only what prevents silent errors is taken from it: the baseline offset, and fill
    codes that could be mistaken for values.
    """
    _, layer, bands = known
    raster = bands[0].raster
    if raster.dtype.itemsize == 1 and layer.scale < _FINEST_BYTE_SCALE and not own.scaled:
        return own, False
    calibration = _calibration(known)
    if calibration.presumed and unshifted:
        calibration = calibration._replace(shift=0, remark="its dark values show that the offset is taken off")
    # Earth Engine exports masked pixels as 0, and tags no nodata.
    exported = not own.nodata and not layer.zero_occurs and len(raster.bands) > 1 and bool(bands[0].description)
    if exported and not applied and request.nodata is None:
        raster.remarks.append(f"{raster.name} tags no nodata, so 0 is taken for it; if 0 is a value, set NODATA.")
    silent = (0,) if exported or calibration.shift is not None else ()
    fills = tuple(dict.fromkeys(own.nodata + silent + (layer.fill if applied else ())))

    full = replace(own, nodata=fills)
    if not own.scaled:
        full = replace(full, scale=calibration.scale, offset=calibration.offset, remark=calibration.remark)
    if not full.offset:
        full = replace(full, shift=calibration.shift or 0.0)
    doubtful = raster.dtype.kind == "f" and full.scaled and not own.scaled
    if doubtful and _is_scaled(files, bands, replace(full, nodata=fills + layer.fill), layer.valid[0]):
        return replace(own, nodata=fills), request.scale is None and request.offset is None
    unranged = (own.low, own.high) == (-math.inf, math.inf) and math.isclose(full.scale, layer.scale, rel_tol=1e-3)
    if unranged and (applied or layer.coded):
        full = replace(full, low=layer.valid[0], high=layer.valid[1])
    if calibration.doubt and request.offset is None and not own.scaled and (applied or calibration.shift is not None):
        raster.remarks.append(calibration.doubt)
    scaling = full if applied else replace(full, scale=own.scale, offset=own.offset, remark=own.remark)
    final = scaling.overridden(request.scale, request.offset, None)
    agrees = np.allclose([final.scale, final.physical(0)], [full.scale, full.physical(0)], rtol=1e-3, atol=0)
    return scaling, bool(agrees) and not (calibration.doubt and full.scale == 1)


def _is_scaled(files: OpenRasters, bands: list[Band], scaling: Scaling, least_code: float = -math.inf) -> bool:
    """Whether floating-point bands hold physical values already, judged by the first strip with non-zero values."""
    raster = bands[0].raster
    grid = raster.grid
    rows = max(min(_PEEK_PIXELS // grid.width, grid.height), 1)
    for band in bands:
        for row in sorted(range(0, grid.height, rows), key=lambda row: abs(row - grid.height // 2)):
            stored = files.stored(raster, [band.index], Window(row, 0, min(rows, grid.height - row), grid.width))
            if (values := stored[~scaling.missing(stored) & (stored != 0)]).size:
                # Resampled counts have fractions too, but exceed the largest physical value of a 16-bit count.
                no_codes = bool((values % 1).any()) or 0 < values.max() < least_code
                return no_codes and np.abs(values - scaling.offset).max() < 2**16 * scaling.scale
    return False
