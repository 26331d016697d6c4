"""Groups STAC items into scenes, one per tile and overpass, named so that the reader recognises product and date."""

from __future__ import annotations

import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from ...core.model import work
from ...core.model.errors import InputError
from .. import names
from ..products import catalogue
from ..products.entry import DEFAULT_BANDS, Layer, Product, QualityLayer
from ..products.indices import INDICES
from .items import Asset, Item, seconds_of
from .place import AreaOfInterest

# The tiles of one pass are stamped minutes apart, and the next pass comes after about 100.
_PASS_SECONDS = 1200
_TILE = re.compile(r"(?<![A-Za-z\d])T?(\d\d?[A-Z]{3})(?![A-Za-z\d])")
# STAC's common band names, where they differ from those in `products`.
_COMMON_NAMES = {"nir08": "nir", "swir16": "swir1", "swir22": "swir2", "lwir": "lst", "lwir11": "lst"}
_COMMON_NAMES |= {"nbart_swir_1": "swir1", "nbart_swir_2": "swir2", "nbart_swir_3": "swir2"}


class _Identity(NamedTuple):
    """`name` is a template for `strftime`, and safe as part of a file's name."""

    satellite: str
    name: str
    time: int


def safe(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:40] or "x"


def _identity(item: Item) -> _Identity:
    text = item.names
    if found := re.search(r"(HLS\.[LS]30)\.(T\d\d[A-Z]{3})\.", text, re.ASCII):
        return _Identity(found[1], f"{found[1]}.{found[2]}.%Y%jT%H%M%S", item.time)
    if found := re.search(r"(L[COTE]0\d)_L([12])[A-Z]{2}_(\d{6}_\d{8})", text, re.ASCII):
        return _Identity(found[1], f"{found[1]}_L{found[2]}_{found[3]}", item.time)
    if found := re.search(r"((?:M[OYC]D|VNP|VJ1)\d\d[A-Z]\w{1,3})\.A\d{7}(?:\.h\d\dv\d\d)?", text, re.ASCII):
        return _Identity(found[1], found[0], item.time)
    tile = item.text("grid:code", "s2:mgrs_tile", "odc:region_code")
    platform = item.text("platform")
    unit = re.search(r"(?i)sentinel.?2([a-d])", platform) or re.match(r"S2([A-D])_", item.id)
    level = re.search(r"(?i)(?:msi|[-_])l(2a|1c)(?![a-z\d])", f"{item.id} {item.collection}")
    if unit and level:
        code = _TILE.search(f"{tile} {text}")
        tile = f"T{code[1].zfill(5)}" if code else safe(tile or item.id)
        # The start of the pass, which some catalogues give in place of the tile's own time.
        start = re.search(r"MSIL\w\w_(\d{8}T\d{6})", text)
        satellite = f"S2{unit[1].upper()}_MSIL{level[1].upper()}"
        return _Identity(satellite, f"{satellite}_%Y%m%dT%H%M%S_{tile}", seconds_of(start and start[1]) or item.time)
    # With no tile code, only the footprint tells a neighbour from a reprocessing. The reader takes `aid` as an area id.
    place = tile or str(item.geometry.get("coordinates", item.id))
    label = f"aid{zlib.crc32(place.encode()) % 10**5:05}"
    source = safe(re.sub(r"\d{4,}", "", item.collection) or "scene")
    return _Identity(f"{source} {platform}", f"{source}_%Y%m%dT%H%M%S_{label}", item.time)


@dataclass(frozen=True, eq=False)
class Scene:
    """One tile of one overpass. `items` are its processing versions and partial granules, the latest first."""

    name: str
    items: tuple[Item, ...]

    @property
    def product(self) -> Product:
        fits = catalogue.named_in(self.name)
        return max(fits, key=lambda product: len(assets_of(self.items[0], product)), default=catalogue.UNKNOWN)

    @property
    def cloud(self) -> float:
        return min(item.cloud for item in self.items if item.baseline == self.items[0].baseline)


def passes_of(items: Iterable[Item], place: AreaOfInterest, most_cloud: float) -> list[list[Scene]]:
    """The scenes of each overpass, in order of time, without those over `most_cloud` per cent of cloud."""
    by_satellite = defaultdict(list)
    for item in items:
        work.checkpoint()
        if place.intersects(item.geometry):
            identity = _identity(item)
            by_satellite[identity.satellite].append((identity, item))
    passes: dict[tuple[int, str], dict[str, list[Item]]] = defaultdict(lambda: defaultdict(list))
    for satellite, own in by_satellite.items():
        start = None
        for identity, item in sorted(own, key=lambda pair: pair[0].time):
            start = identity.time if start is None or identity.time - start > _PASS_SECONDS else start
            name = (datetime(1970, 1, 1) + timedelta(seconds=start)).strftime(identity.name)
            passes[start, satellite][name].append(item)
    chosen = []
    for _, tiles in sorted(passes.items()):
        scenes = [Scene(name, tuple(sorted(tiles[name], key=lambda i: i.version)[::-1])) for name in sorted(tiles)]
        scenes = [scene for scene in scenes if scene.cloud <= most_cloud]
        # Tiles overlap, and one that holds the whole area makes the others needless.
        whole = [scene for scene in scenes if place.within([item.geometry for item in scene.items])]
        chosen.append(whole[:1] or scenes)
    return [scenes for scenes in chosen if scenes]


def select_modis_platform(items: list[Item], aqua: bool) -> list[Item]:
    """The items with MODIS limited to Aqua if `aqua`, or else to the first present of combined, Terra and Aqua.

    Terra and Aqua share their collections, but have different overpass times.
    """
    kinds = {item: item.id[:3] if re.match(r"M[OYC]D\d\d", item.id) else "" for item in items}
    present = set(kinds.values())
    wanted = "MYD" if aqua else next((kind for kind in ("MCD", "MOD", "MYD") if kind in present), "")
    if not aqua and "MYD" in present and wanted != "MYD":
        work.note("Aqua's own scenes are left out; to get them, end COLLECTION with /aqua.")
    return [item for item, kind in kinds.items() if kind in ("", wanted)]


def assets_of(item: Item, product: Product) -> dict[Layer | QualityLayer, Asset]:
    """The best asset for each layer of the product that the item has."""
    found: dict[Layer | QualityLayer, Asset] = {}
    for asset in item.assets:
        common = _COMMON_NAMES.get(asset.common_name or asset.key, asset.common_name or asset.key)
        if layer := _layer(product, asset.key) or product.find(names.stem(asset.file)) or _layer(product, common, True):
            found.setdefault(layer, asset)
    return found


@lru_cache(maxsize=1024)
def _layer(product: Product, key: str, ours: bool = False) -> Layer | QualityLayer | None:
    return next((layer for layer in product.layers if layer.name == key), None) if ours else product.find(key)


class SceneBand(NamedTuple):
    """One band of a scene, to be saved as a file. `layer` is None for an asset that no product defines."""

    name: str
    layer: Layer | QualityLayer | None
    key: str

    def asset(self, item: Item, product: Product) -> Asset | None:
        if self.layer:
            return assets_of(item, product).get(self.layer)
        return next((asset for asset in item.assets if asset.key == self.key), None)


def bands_for(scene: Scene, variables: Sequence[str]) -> list[SceneBand]:
    """The bands that VARIABLE needs, with the quality layers first. Raises InputError if the scene lacks one."""
    item, product = scene.items[0], scene.product
    present = assets_of(item, product)
    # If several layers share a name, the product's first is used.
    layers = {layer.name.lower(): layer for layer in reversed(product.layers) if layer in present}
    by_key = {asset.key.lower(): asset for asset in item.assets}

    def known(layer: Layer | QualityLayer) -> SceneBand:
        return SceneBand(layer.stored.partition("|")[0], layer, present[layer].key)

    def needed(term: str) -> list[SceneBand]:
        index = next((index for name, index in INDICES.items() if name.lower() == term.lower()), None)
        if (layer := layers.get(term.lower()) or (not index and product.find(term))) in present and layer:
            return [known(layer)]
        if index and set(index.bands) <= set(layers):
            return [known(layers[name]) for name in index.bands]
        if term.lower() in by_key:
            return [SceneBand(safe(term), None, by_key[term.lower()].key)]
        offered = [layer.name for layer in layers.values()][::-1] or [asset.key for asset in item.assets]
        if not offered:
            raise InputError(f"{safe(item.id)} has no GeoTIFF or JPEG 2000 file; choose another COLLECTION.")
        lack = f"no '{term}'" if term else "several variables"
        raise InputError(f"{scene.name} has {lack}; give VARIABLE one of {names.listed(offered)}.")

    usual = [name for name in product.main if name.lower() in layers][:1] or [n for n in DEFAULT_BANDS if n in layers]
    terms = variables or usual or [item.assets[0].key if len(item.assets) == 1 else ""]
    bands = [band for term in terms for band in needed(term)]
    flags: list[QualityLayer] = []
    for layer in (band.layer for band in bands if isinstance(band.layer, Layer)):
        own = [quality for quality in layer.quality if quality in present]
        flags += [quality for quality in own if not quality.fallback] or own[:1]
    return list(dict.fromkeys([*map(known, flags), *bands]))


def shared_quality_layers(bands: Sequence[SceneBand]) -> dict[SceneBand, QualityLayer]:
    """The quality layers that apply to all of the bands. Day and night each have their own, and either may be clear."""
    users = [band.layer.quality for band in bands if isinstance(band.layer, Layer)]
    flags = {band: band.layer for band in bands if isinstance(band.layer, QualityLayer)}
    return {band: quality for band, quality in flags.items() if all(quality in own for own in users)}
