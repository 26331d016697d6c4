"""One scene's bands over the area, each with the scale and offset that are true of that scene."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.model import work
from ...core.model.errors import InputError
from ...core.model.grid import Grid, Window
from ..alignment import cropped, overlap
from ..products import sentinel2
from ..products.collections import PLANETARY_COMPUTER
from ..products.entry import Layer, QualityLayer
from .client import Client, FetchError
from .items import Asset, Item
from .place import AreaOfInterest
from .remote_raster import Header, RemoteRaster
from .scenes import Scene, SceneBand, assets_of

#: The largest crop of one band of one scene: 58 km square at 10 m.
MOST_PIXELS = 2**25
# The dark-pixel test reads this many pixels beyond the area, and needs more than this share of all to be dark.
_TEST_MARGIN, _DARK_SHARE = 256, 0.001


class Crop(NamedTuple):
    """Stored values on `grid`, a part of `whole`. Without a `scale`, the reader takes the product's."""

    values: np.ndarray
    grid: Grid
    whole: Grid
    scale: float | None
    offset: float
    nodata: float | None

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values) | (self.values == self.nodata)


class SceneReader:
    """Crops the bands of one scene. After a `FetchError`, `file` names what was being read."""

    def __init__(self, client: Client, scene: Scene, place: AreaOfInterest) -> None:
        self._client, self._scene, self._place, self._product = client, scene, place, scene.product
        self._shifted: dict[Item, bool] = {}
        self.file = scene.name

    async def crop(self, band: SceneBand) -> Crop | None:
        """The band over the area, or None outside it. The newest item's nodata is filled from the scene's others."""
        joined = None
        for item in self._scene.items:
            if not (asset := band.asset(item, self._product)):
                continue
            raster, header, window = await self._open(asset)
            if window and (joined is None or joined.whole == header.grid):
                values, scaling = await raster.read(window), await self._scaling(item, asset, band, header)
                part = Crop(values, cropped(header.grid, window), header.grid, *scaling)
                joined = _filled_from(joined, part) if joined else part
                if not joined.missing.any():
                    break
        return joined

    async def bytes_for(self, band: SceneBand) -> int:
        asset = band.asset(self._scene.items[0], self._product)
        raster, _, window = await self._open(asset) if asset else (None, None, None)
        return raster.bytes_for(window) if raster and window else 0

    def is_overcast(self, quality: QualityLayer, crop: Crop) -> bool:
        # Nodata is ignored here, as MODIS's QC has a nodata tag on the value that means good.
        return not (quality.rule.verdicts(crop.values).astype(bool) & self._place.inside(crop.grid, crop.whole)).any()

    async def _open(self, asset: Asset) -> tuple[RemoteRaster, Header, Window | None]:
        self.file = f"{''.join(filter(str.isprintable, asset.file[:120]))} of {self._scene.name}"
        if asset.requester_pays:
            raise InputError(
                f"The files of {self._scene.name} are requester-pays, which would bill you; set CATALOG to "
                f"{PLANETARY_COMPUTER.name}, which has Landsat (landsat-c2-l2) and Sentinel-2 for free."
            )
        if not asset.url:
            raise FetchError("it has no http or https address")
        raster = RemoteRaster(self._client, asset.url)
        header = await raster.header()
        window = self._place.window(header.grid)
        if window and window.height * window.width > MOST_PIXELS:
            raise InputError(
                f"The area covers {window.width:,} x {window.height:,} pixels of {self._scene.name}, and the limit is "
                f"{MOST_PIXELS:,} in all; give EXTENT or AREA a smaller one."
            )
        return raster, header, window

    async def _scaling(
        self, item: Item, asset: Asset, band: SceneBand, own: Header
    ) -> tuple[float | None, float, float | None]:
        """Scale, offset and nodata. The STAC item's take precedence over the product's and the file's."""
        nodata = own.nodata if asset.nodata is None else asset.nodata
        layer, is_sentinel = band.layer, self._product.family.startswith(sentinel2.FAMILY)
        if isinstance(layer, QualityLayer):
            return None, 0, 0 if is_sentinel and layer.stored == "SCL" else nodata
        if not (isinstance(layer, Layer) and self._product.ids):
            scale, offset = (own.scale, own.offset) if asset.scale is None else (asset.scale, asset.offset)
            return scale, offset or 0, nodata
        nodata = next(iter(layer.fill), None) if nodata is None else nodata
        if is_sentinel:
            scale = asset.scale or layer.scale
            return scale, -sentinel2.BASELINE_STEP * scale if await self._is_shifted(item, asset, own) else 0, nodata
        return asset.scale, layer.offset if asset.offset is None else asset.offset, nodata

    async def _is_shifted(self, item: Item, asset: Asset, own: Header) -> bool:
        """Whether a Sentinel-2 scene's stored reflectance includes the offset of 1000.

        Earth Search's older collection states the offset whether or not it has subtracted it. Its flag
        `boa_offset_applied` can be trusted only when true.
        """
        applied = next((flag for key, flag in item.properties.items() if key.endswith("boa_offset_applied")), None)
        stated = own.offset if asset.offset is None else asset.offset
        if applied is True:
            return False
        if applied is None and stated is not None:
            return stated != 0
        if item.baseline and (applied is None or item.baseline < sentinel2.FIRST_SHIFTED_BASELINE):
            return item.baseline >= sentinel2.FIRST_SHIFTED_BASELINE
        if item not in self._shifted:
            self._shifted[item] = not await self._has_dark_pixels(item, asset)
        return self._shifted[item]

    async def _has_dark_pixels(self, item: Item, fallback: Asset) -> bool:
        """Whether some pixels (plants, water, shadow) are darker than the offset, which proves it was subtracted."""
        assets = {getattr(layer, "name", ""): asset for layer, asset in assets_of(item, self._product).items()}
        raster, header, window = await self._open(assets.get("blue") or assets.get("red") or fallback)
        row, col, height, width = window or Window(0, 0, 1, 1)
        wider = Window(row - _TEST_MARGIN, col - _TEST_MARGIN, height + 2 * _TEST_MARGIN, width + 2 * _TEST_MARGIN)
        stored = await raster.read(overlap(wider, header.grid.whole) or header.grid.whole)
        stored = stored[stored >= 2]
        if np.count_nonzero(stored < sentinel2.DARKEST * sentinel2.BASELINE_STEP) > _DARK_SHARE * stored.size:
            return True
        work.warn(
            "The catalogue does not say for sure whether some scenes keep Sentinel-2's offset, and they have no dark "
            f"pixel, so it is taken off; over desert or snow that may be wrong, so set CATALOG to "
            f"{PLANETARY_COMPUTER.name} there."
        )
        return False


def _filled_from(first: Crop, other: Crop) -> Crop:
    """`first` with its nodata filled from `other`, rescaled: two parts of an overpass may differ in their offset."""
    taken, values = first.missing & ~other.missing, first.values.copy()
    stored = other.values[taken]
    if first.scale and other.scale and (first.scale, first.offset) != (other.scale, other.offset):
        stored = (stored * other.scale + other.offset - first.offset) / first.scale
        if values.dtype.kind in "iu":
            limits = np.iinfo(values.dtype)
            stored = np.rint(stored).clip(limits.min + (first.nodata == limits.min), limits.max)
    values[taken] = stored
    return first._replace(values=values)
