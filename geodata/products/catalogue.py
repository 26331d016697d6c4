"""All products, and telling which of them a file belongs to."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...core.model.description import Quantity
from ...core.model.errors import InputError
from ..dates.text import without_dates
from . import landsat, modis, others, sentinel2
from .entry import COMMON_NAMES, Layer, Product, QualityLayer, composite_day
from .indices import INDICES

#: Where several fit, the first counts.
PRODUCTS = (*landsat.PRODUCTS, *sentinel2.PRODUCTS, *modis.PRODUCTS, *others.PRODUCTS)
#: Any raster whose bands have common names. Nothing is applied to it, but indices can be computed from it.
UNKNOWN = Product(
    (),
    "",
    "",
    (
        *(Layer(name, name, Quantity.REFLECTANCE) for name in COMMON_NAMES if name != "lst"),
        *(Layer(name, name, index.quantity, bounds=index.bounds) for name, index in INDICES.items()),
        composite_day("composite_day|DayOfYear|day_of_year"),
    ),
    "",
)
#: The metadata items, in lower case, that may name a file's product.
NAMING_ITEMS = (
    "shortname",
    "short_name",
    "title",
    "id",
    "institution",
    "history",
    "grib_ids",
    "grib_centredescription",
)
# The parent folders to search: enough to get from a Sentinel-2 band, the deepest of any product, to its product folder.
_FOLDERS = 5
_PATTERNS = [(re.compile(f"(?<![A-Za-z])(?:{each.pattern})"), each) for each in PRODUCTS if each.pattern]
#: The products by their ids, which are the values of SENSOR.
BY_ID = {name: product for product in PRODUCTS for name in product.ids}


class Recognised(NamedTuple):
    """`named` is the text that names the product, and `folder` the scene's folder if that text is its name.

    Both are empty if only the names of the layers identify the product. `rivals` fit the evidence equally well.
    """

    product: Product
    layer: Layer | QualityLayer
    named: str = ""
    folder: str = ""
    rivals: tuple[Product, ...] = ()


class ProductCandidates(NamedTuple):
    """The products whose `signatures` match the layer names, and those of which only `resembles` does."""

    sure: Sequence[Product] = ()
    resembling: Sequence[Product] = ()


def product_of(sensor: str) -> Product:
    """The product that a value of SENSOR names. Raises InputError if there is none."""
    name = re.sub(r"[\s_]+", "-", sensor.strip().lower())
    if name not in BY_ID:
        alike = [each for each in BY_ID if each.startswith(name[:4])] or list(BY_ID)
        raise InputError(f"SENSOR '{sensor[:40]}' is no known product; give it one of {', '.join(alike)}.", "SENSOR")
    return BY_ID[name]


def named_in(text: str) -> list[Product]:
    return [product for pattern, product in _PATTERNS if pattern.search(text)]


def with_layers(labels: Iterable[str], pixel_metres: float = 0) -> ProductCandidates:
    text = "\n".join(labels)

    def fits(signatures: Iterable[tuple[str, ...]]) -> bool:
        return any(all(re.search(pattern, text) for pattern in signature) for signature in signatures)

    resembling = [product for product in PRODUCTS if fits(product.resembles)]
    sized = [product for product in resembling if round(pixel_metres, 1) in product.pixels]
    sure = [product for product in PRODUCTS if fits(product.signatures)]
    return ProductCandidates(sure or sized, [] if sure or sized else resembling)


def giving(names: Iterable[str], labels: Iterable[str]) -> list[Product]:
    """The products in which layers called `labels` would provide all of the catalogue `names` (red, nir ...)."""
    wanted, labels = set(names), set(labels)
    layers = {product: {product.find(label, bare=True) for label in labels} for product in PRODUCTS if product.ids}
    return [each for each, own in layers.items() if wanted <= {part.name for part in own if isinstance(part, Layer)}]


def recognise(labels: Sequence[str], path: str, about: str, likely: ProductCandidates) -> Recognised | None:
    """The product and layer of something called by one of `labels`, in the file `path` with the metadata `about`.

    Evidence is tried from the surest: the label, the file, its scene's folder, the names of all layers, any folder.
    """
    *folders, name = re.split(r"[\\/]", path)
    instrument = False
    for text, folder in _naming_texts(labels, f"{name}\n{about}", folders):
        named = named_in(text)
        instrument |= not folder and any(product.sensors for product in named)
        if found := _fitting(named, labels):
            (product, layer), *others = found
            rivals = tuple(other for other, own in others if _name(own) != _name(layer))
            return Recognised(product, layer, text, folder, rivals)
    if instrument:
        # The sensor is named but the layer is not listed: Landsat's panchromatic B08 must not become Sentinel-2's.
        return None
    if found := _fitting(likely.sure, labels):
        return Recognised(*found[0])
    # Anyone may call a folder LC08_vs_S2, so it never decides what a band's number means.
    folder = next((each for each in reversed(folders[-_FOLDERS:]) if re.search("[A-Za-z]{2}", each)), "")
    found = _fitting(named_in(folder), labels)
    if found and len({_name(layer) for _, layer in _fitting(PRODUCTS, labels)}) == 1 and _agree(found):
        return Recognised(*found[0], folder)
    if found := _fitting(likely.resembling, labels):
        product, layer = found[0]
        layers = dict(found)
        return Recognised(product, layer, rivals=tuple(each for each in likely.resembling if layers.get(each) != layer))
    return None


def _naming_texts(labels: Sequence[str], file: str, folders: list[str]) -> Iterator[tuple[str, str]]:
    yield "\n".join(labels), ""
    yield file, ""
    for folder in folders[: -_FOLDERS - 1 : -1]:
        # A scene's folder begins with its product, and has its date.
        if any(pattern.match(folder) for pattern, _ in _PATTERNS) and without_dates(folder) != folder:
            yield folder, folder


def _fitting(products: Iterable[Product], labels: Sequence[str]) -> list[tuple[Product, Layer | QualityLayer]]:
    found = ((product, next(filter(None, map(product.find, labels)), None)) for product in products)
    return [(product, layer) for product, layer in found if layer]


def _agree(found: list[tuple[Product, Layer | QualityLayer]]) -> bool:
    """Whether all matches give the same layer, as for a folder named ERA5-Land but not for MOD11_vs_MOD21."""
    return all(layer == found[0][1] for _, layer in found)


def _name(layer: Layer | QualityLayer) -> str:
    return layer.name.lower() if isinstance(layer, Layer) else ""
