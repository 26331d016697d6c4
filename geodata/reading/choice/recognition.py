"""Which layer of which product each variable and band of the input is."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ....core.model import work
from ....core.model.errors import InputError, without_secrets
from ... import names
from ...dates.text import parse_time
from ...formats.rasters import Band
from ...formats.swaths import Swath
from ...products import catalogue
from ...products.catalogue import UNKNOWN, ProductCandidates, Recognised
from ...products.entry import Layer, Product, QualityLayer
from ...series_format import role_in
from ...sources import file_of
from .band_names import has_date
from .variables import Subdataset, Variables

_DATE = re.compile(r"\d{4}[-_.]\d\d[-_.]\d\d(?:T\d\d:[\d:]+)?")


class _Candidate(NamedTuple):
    """A whole variable, or one `band` of it, and the names that it goes by."""

    subdataset: Subdataset
    band: Band | None
    labels: tuple[str, ...]


@dataclass(eq=False)
class ProductLayer:
    """A layer of a product in the input: the whole of `subdataset`, or only its `band`."""

    product: Product
    layer: Layer | QualityLayer
    subdataset: Subdataset
    band: Band | None
    #: As in `Recognised`.
    named: str = ""
    folder: str = ""
    rivals: tuple[Product, ...] = ()

    @property
    def sensor(self) -> str:
        """The name of the satellite or instrument; empty if the product does not come from a single one."""
        return next((name for pattern, name in self.product.sensors.items() if re.search(pattern, self.named)), "")


class Inventory:
    """The product layers among `variables`, recognised by name, or all taken to be of the product `sensor`.

    Without `products`, only common names (red, NDVI ...) are recognised. `resembled` is a product for which band names
    are the only evidence.
    """

    def __init__(self, variables: Variables, products: bool, sensor: str = "") -> None:
        self._variables = variables
        self.product_layers: list[ProductLayer] = []
        self._of: dict[tuple[str, int], ProductLayer] = {}
        own = {subdataset.source for subdataset in variables.subdatasets}
        subdatasets = variables.subdatasets + list(
            {o.source: o for o in variables.siblings if o.source not in own}.values()
        )
        candidates = [candidate for subdataset in subdatasets for candidate in _candidates(subdataset)]
        self.labels = {label for each in candidates for label in each.labels}
        likely = catalogue.with_layers(self.labels, _pixel_metres(variables)) if products else ProductCandidates()
        known: dict[tuple[object, ...], Recognised | None] = {}
        for subdataset, band, labels in candidates:
            work.checkpoint()
            key = subdataset, labels
            if key not in known:
                stated = _as_stated(subdataset, labels, sensor) if sensor and products else None
                known[key] = stated or _recognise(subdataset, labels, likely, products and not sensor)
            if found := known[key]:
                self._hold(found, subdataset, band)
        if sensor and products and not self.products:
            self._hold_as_main(variables, sensor)
        by_names = {each.product for each in self.product_layers if not each.named}
        self.resembled = next((product for product in likely.resembling if product in by_names), None)

    def _hold(self, found: Recognised, subdataset: Subdataset, band: Band | None) -> None:
        self.product_layers.append(ProductLayer(found.product, found.layer, subdataset, band, *found[2:]))
        self._of[subdataset.source, band.index if band else 0] = self.product_layers[-1]

    def _hold_as_main(self, variables: Variables, sensor: str) -> None:
        """Take a series of one unnamed variable for the main layer of the product `sensor`; refuse any other."""
        product = catalogue.product_of(sensor)
        main = [layer for layer in product.layers if layer.name in product.main[:1] or len(product.layers) == 1]
        named = len({subdataset.name for subdataset in variables.subdatasets}) > 1 or self.product_layers
        if not main or named or any(band.part and band.description for o in variables.subdatasets for band in o.bands):
            expected = names.listed([layer.stored.partition("|")[0] for layer in product.layers], 8)
            raise InputError(
                f"No band of {variables.where()} is named like one of {product.title} ({expected}); name the files "
                "or bands so, or leave SENSOR empty and set SCALE, OFFSET and QUANTITY.",
                "SENSOR",
            )
        for subdataset in variables.subdatasets:
            self._hold(Recognised(product, main[0], sensor), subdataset, None)

    def of(self, band: Band) -> ProductLayer | None:
        return self._of.get((band.raster.source, band.index)) or self._of.get((band.raster.source, 0))

    def layer(self, band: Band) -> Layer | None:
        product_layer = self.of(band)
        return product_layer.layer if product_layer and isinstance(product_layer.layer, Layer) else None

    @property
    def values(self) -> list[tuple[ProductLayer, Layer]]:
        return [(each, each.layer) for each in self.product_layers if isinstance(each.layer, Layer)]

    @property
    def products(self) -> list[Product]:
        return [product for product in dict.fromkeys(each.product for each, _ in self.values) if product is not UNKNOWN]

    def names(self) -> list[str]:
        """The catalogue's names (red, lst ...) of the layers that are present, in the catalogue's order."""
        present = {layer for _, layer in self.values}
        layers = (layer for product in (*self.products, UNKNOWN) for layer in product.layers if layer in present)
        return list(dict.fromkeys(layer.name for layer in layers))

    def synonyms(self) -> tuple[tuple[str, str], ...]:
        """Pairs of a catalogue name and the files' own name for the same layer, such as red and B04."""
        pairs = (
            (name, (each.band.part if each.band else "") or each.subdataset.name)
            for name in self.names()
            for each in self.named(name)
        )
        return tuple(dict.fromkeys(pair for pair in pairs if pair[1] and pair[1].lower() != pair[0].lower()))

    def named(self, name: str) -> list[ProductLayer]:
        """The occurrences of the layer `name`. Where a product has several so named, the first present is used."""
        found = [(each, each.product.layers.index(layer)) for each, layer in self.values if layer.name == name]
        first: dict[Product, int] = {}
        for each, rank in found:
            first[each.product] = min(rank, first.get(each.product, rank))
        return [each for each, rank in found if rank == first[each.product]]

    def bands(self, product_layers: list[ProductLayer]) -> list[Band]:
        return [
            band
            for each in product_layers
            for band in ([each.band] if each.band else self._variables.bands(each.subdataset))
        ]

    def flags(self, quality: QualityLayer) -> list[Band]:
        return self.bands([each for each in self.product_layers if each.layer == quality and each.subdataset.source])

    def apply_conventions(self, bands: list[Band]) -> None:
        """Set the times and swath geolocation that follow from the file naming convention of each band's product."""
        held: dict[Product, list[tuple[Band, ProductLayer]]] = defaultdict(list)
        for band in bands:
            if product_layer := self.of(band):
                held[product_layer.product].append((band, product_layer))
        for product, own in held.items():
            times = product.times([band.raster.path for band, _ in own]) if product.times else [None] * len(own)
            for (band, product_layer), time in zip(own, times):
                raster, origin = band.raster, "file names"
                if time is None and product_layer.folder and not has_date(f"{raster.name} {band.description}"):
                    time, origin = parse_time(product_layer.folder), "folder names"
                if time is not None and band.time is None:
                    band.time, raster.time_origin = time, origin
                if product.geolocation and not raster.georeferenced:
                    file, *arrays = product.geolocation
                    path = os.path.join(os.path.dirname(raster.path), file)
                    lon, lat = (f'NETCDF:"{path}":{array}' for array in arrays)
                    raster.swath = Swath(lon, lat, raster.grid.height, raster.grid.width)


def _candidates(subdataset: Subdataset) -> Iterator[_Candidate]:
    stem, bands = names.stem(file_of(subdataset.source)), subdataset.bands
    if subdataset.array and subdataset.name and not any(band.part for band in bands):
        yield _Candidate(subdataset, None, (subdataset.name.rpartition("/")[2],))
    elif len(bands) < 2 and not subdataset.array:
        described = [text for band in bands for text in (band.part, band.description) if text]
        yield _Candidate(subdataset, None, (stem, *described))
    else:
        own = bands[0].raster.own_items if bands else {}
        recorded = {part: role_in(own, part).name for part in {band.part for band in bands} if part and own}
        whole = subdataset.name if subdataset.array else stem
        for band in bands:
            description = _DATE.sub("", band.description).strip()
            if recorded.get(band.part) and "INDEX" not in own:
                labels: tuple[str, ...] = (recorded[band.part],)
            elif band.part and names.is_numbered(description) and "unlabelled" in band.raster.items:
                labels = (f"{whole}_band{band.index}",)
            else:
                labels = (description or band.part,) if band.part else (description, whole)
            yield _Candidate(subdataset, band, labels)


def _pixel_metres(variables: Variables) -> float:
    """The pixel size of the first B04 (always the red band), or else of a file with all bands; 0 if unknown."""
    subdatasets = [
        subdataset
        for subdataset in variables.subdatasets
        if subdataset.name.upper() == "B04" or (subdataset.bands and not subdataset.name)
    ]
    raster = variables.bands(subdatasets[0])[0].raster if subdatasets else None
    return 1000 * min(raster.grid.spacing) if raster and raster.georeferenced else 0


def _as_stated(subdataset: Subdataset, labels: tuple[str, ...], sensor: str) -> Recognised | None:
    product, path = catalogue.product_of(sensor), without_secrets(file_of(subdataset.source))
    layer = next(filter(None, (product.find(label, bare=True) for label in labels)), None)
    found = catalogue.recognise(labels, os.path.abspath(path), "", ProductCandidates())
    if layer and found and found.product is product:
        # Prefer the match by name, which also gives the satellite, the length of a composite and perhaps the date.
        return found._replace(rivals=())
    if layer and found and subdataset.bands and getattr(found.layer, "name", "") != getattr(layer, "name", ""):
        subdataset.bands[0].raster.remarks.append(
            f"Some files are named like {found.product.title}, whose bands differ, but SENSOR reads all as "
            f"{product.title}; to read each by its own name, leave SENSOR empty."
        )
    return Recognised(product, layer, sensor) if layer else None


def _recognise(
    subdataset: Subdataset, labels: tuple[str, ...], likely: ProductCandidates, products: bool
) -> Recognised | None:
    items = subdataset.bands[0].raster.items if subdataset.bands else {}
    about = "\n".join([subdataset.about, *(items.get(key, "") for key in catalogue.NAMING_ITEMS)])
    # RasterMend's own files are named after their input, but hold physical values.
    foreign = "rastermend_format" not in items and "rastermend_format" not in about
    path = os.path.abspath(without_secrets(file_of(subdataset.source)))
    if products and foreign and (found := catalogue.recognise(labels, path, about, likely)):
        return found
    return next((Recognised(UNKNOWN, layer) for label in labels if (layer := UNKNOWN.find(label))), None)
