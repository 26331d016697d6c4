"""What VARIABLE and PRODUCT choose: the bands to read, and the indices to compute from them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....core.model.description import Quantity
from ....core.model.errors import InputError
from ... import names
from ...downloads import is_downloaded
from ...formats.rasters import Band
from ...products.catalogue import UNKNOWN, giving, named_in
from ...products.entry import COMMON_NAMES, DEFAULT_BANDS, Layer, Product, QualityLayer
from ...products.indices import INDICES, Index
from ...sources import file_of
from ..request import APPLY, IGNORE, SeriesRequest
from .recognition import Inventory, ProductLayer
from .variables import SeveralVariables, Variables

_SPELLINGS = {name.lower(): name for name in (*COMMON_NAMES, *INDICES)}


class Output(NamedTuple):
    """A channel of the series: one of the channels that are read, or an index of several by `formula`."""

    name: str
    inputs: tuple[str, ...]
    formula: Index | None = None


def computed(outputs: Sequence[Output], channels: Sequence[str], read: np.ndarray) -> np.ndarray:
    """The `outputs` as (date, output, row, column), from the values `read` of the named `channels`."""
    values = np.empty((len(read), len(outputs), *read.shape[2:]), np.float32)
    for position, (_, inputs, index) in enumerate(outputs):
        bands = [read[:, channels.index(name)] for name in inputs]
        values[:, position] = index.compute(bands) if index else bands[0]
    return values


@dataclass
class Selection:
    """`applied` is whether to apply the product's scale and masks. `outputs` is empty unless an index is computed."""

    bands: list[Band]
    applied: bool
    outputs: tuple[Output, ...] = ()
    #: The catalogue name (red, NDVI ...), if a single variable was chosen by one.
    name: str = ""


def select(request: SeriesRequest, variables: Variables, inventory: Inventory, packed: bool) -> Selection:
    """Choose the bands to read and the indices to compute. `packed` is true if any input comes from an archive."""
    downloaded = any(
        is_downloaded(band.raster.items) for subdataset in variables.subdatasets[:1] for band in subdataset.bands
    )
    selection = _select(request, variables, inventory, packed or downloaded or bool(request.sensor))
    # Which bands are read by default depends on the product too.
    held = filter(None, map(inventory.of, selection.bands)) if request.variable.strip() else inventory.product_layers
    if selection.applied and (
        disputed := next((product_layer for product_layer in held if product_layer.rivals), None)
    ):
        raise _undecided(
            disputed.subdataset.source or selection.bands[0].raster.path, [disputed.product, *disputed.rivals]
        )
    return selection


def _undecided(source: str, products: list[Product]) -> InputError:
    choices = " or ".join(f"{product.ids[0]} ({product.title})" for product in products[:4])
    return InputError(
        f"The names in {names.file_name(file_of(source))} do not tell its product, and the values depend on it; set "
        f"SENSOR to {choices}, or to another of its list.",
        "SENSOR",
    )


def _select(request: SeriesRequest, variables: Variables, inventory: Inventory, packed: bool) -> Selection:
    chooser, known = request.setting("VARIABLE"), bool(inventory.products)
    terms = list(dict.fromkeys(filter(None, (term.strip() for term in request.variable.split(",")))))
    lacking = [term for term in terms if _our_name(term, inventory) and not variables.has(term)]
    applied = known and request.product != IGNORE and (request.product == APPLY or packed or bool(lacking))
    if not terms and not (applied and not any(subdataset.asked for subdataset in variables.subdatasets)):
        try:
            return _checked(Selection(variables.choose("", chooser), applied), inventory, chooser)
        except SeveralVariables:
            if not known or not _default_names(inventory):
                raise
            applied = True
    terms = terms or _default_names(inventory)
    if (applied or lacking) and any(_our_name(term, inventory) for term in terms):
        return _by_our_names(terms, variables, inventory, chooser, applied)
    if not terms:
        flags = {
            each.subdataset
            for each in inventory.product_layers
            if isinstance(each.layer, QualityLayer) and not each.band
        }
        variables.subdatasets = [subdataset for subdataset in variables.subdatasets if subdataset not in flags]
    _refuse_absent_index(terms, variables, inventory, chooser)
    return _checked(Selection(variables.choose(",".join(terms), chooser), applied), inventory, chooser, terms)


def computable(inventory: Inventory) -> list[str]:
    """The indices that the input has the bands for."""
    present = set(inventory.names())
    return [name for name, index in INDICES.items() if present >= set(index.bands)]


def _our_name(term: str, inventory: Inventory) -> str:
    """The layer or the index that `term` names, as the catalogue spells it, if the input can give it."""
    return next((name for name in inventory.names() + computable(inventory) if name.lower() == term.lower()), "")


def _default_names(inventory: Inventory) -> list[str]:
    """What to read with no VARIABLE; nothing if the products in the input do not agree on it."""
    choices = [own for product in inventory.products if (own := _defaults_of(product, inventory))]
    if not choices or not set(choices[0]).intersection(*choices):
        return []
    chosen = [name for own in choices for name in own]
    return list(dict.fromkeys([name for name in DEFAULT_BANDS if name in chosen] + chosen))


def _defaults_of(product: Product, inventory: Inventory) -> list[str]:
    """The main variable; else the usual bands, else whatever bands there are, else NDVI or the only layer."""
    present = {layer for each, layer in inventory.values if each.product is product}
    layers = {layer.name: layer for layer in product.layers if layer in present}
    return (
        [name for name in product.main if name in layers][:1]
        or [name for name in DEFAULT_BANDS if name in layers]
        or [name for name, layer in layers.items() if layer.quantity is Quantity.REFLECTANCE]
        or [name for name in layers if name == "NDVI" or len(layers) == 1]
    )


def _by_our_names(
    terms: list[str], variables: Variables, inventory: Inventory, chooser: str, applied: bool
) -> Selection:
    groups: dict[str, list[Band]] = {}
    outputs = []
    for term in terms:
        name = _our_name(term, inventory)
        if name and _is_computed(name, inventory):
            outputs.append(Output(name, INDICES[name].bands, INDICES[name]))
        else:
            outputs.append(Output(name or term, (name or term,)))
        for needed in outputs[-1].inputs if name else ():
            groups[needed] = groups.get(needed) or inventory.bands(inventory.named(needed))
    _remark_on_unused(groups, variables, inventory)
    for number, term in enumerate(terms):
        if not _our_name(term, inventory):
            _refuse_absent_index([term], variables, inventory, chooser)
            bands = variables.take(term, chooser)
            _refuse_mixed_meanings(bands, inventory, chooser)
            # B04 beside NDVI is read once, for both.
            same = next((name for name, group in groups.items() if _ids(group) == _ids(bands)), term)
            groups[same], outputs[number] = bands, Output(term, (same,))
    for name, group in groups.items():
        parts = defaultdict(set)
        for band in group:
            parts[band.raster].add(band.part)
        for band in group:
            # Vertical levels and the numbered bands of a stack stay separate channels; two sensors' bands merge.
            apart = len(parts[band.raster]) > 1 and (not band.description or "unlabelled" in band.raster.items)
            band.channel = f"{name} {band.part}" if apart else name
    plain = [output.name for output in outputs] == list(groups)
    bands = list(dict.fromkeys(band for group in groups.values() for band in group))
    return Selection(bands, applied, () if plain else tuple(outputs), outputs[0].name if len(outputs) == 1 else "")


def _ids(bands: list[Band]) -> set[tuple[str, int]]:
    return {(band.raster.source, band.index) for band in bands}


def _is_computed(name: str, inventory: Inventory) -> bool:
    """Whether to compute the index from bands. It is read instead if every product with its bands also stores it."""
    if name not in computable(inventory):
        return False
    having = {each.product for each in inventory.named(name)}
    return not having >= {each.product for each in inventory.named(INDICES[name].bands[0])}


def _remark_on_unused(groups: dict[str, list[Band]], variables: Variables, inventory: Inventory) -> None:
    """Warn of files that are left out because they belong to none of the products being read."""
    bands = [band for group in groups.values() for band in group]
    products = {product_layer.product for product_layer in map(inventory.of, bands) if product_layer}
    if products == {UNKNOWN}:
        return
    used = {file_of(each.subdataset.source) for each in inventory.product_layers if each.product in products}
    flags = {quality for product in products for quality in product.quality}
    used |= {file_of(each.subdataset.source) for each in inventory.product_layers if each.layer in flags}
    paths = {file_of(subdataset.source) for subdataset in variables.subdatasets} - used
    if unused := sorted(path for path in paths if not any(_belongs(path, product) for product in products)):
        some = unused[0] if len(unused) == 1 else f"{unused[0]} and {len(unused) - 1} more"
        bands[0].raster.remarks.append(f"Left out, as no part of the product that is read: {some}.")


def _belongs(path: str, product: Product) -> bool:
    return bool(product.pattern) and product in named_in(path)


def _refuse_absent_index(terms: list[str], variables: Variables, inventory: Inventory, chooser: str) -> None:
    for term in terms:
        name = _SPELLINGS.get(term.lower(), "")
        if not name or variables.mentions(term):
            continue
        able = giving(INDICES[name].bands if name in INDICES else [name], inventory.labels)
        settled = inventory.products and any(each.named for each in inventory.product_layers)
        if able and not settled and chooser == "VARIABLE":
            raise _undecided(variables.subdatasets[0].source, _one_per_sensor(able, inventory))
        if name in INDICES and inventory.names():
            absent = [band for band in INDICES[name].bands if band not in inventory.names()]
            raise InputError(
                f"{chooser} '{term}' needs {' and '.join(absent)}, which is not known among {variables.where()} "
                f"({names.listed(variables.names() or inventory.names())}); add that band to {variables.parameter}.",
                chooser,
            )


def _one_per_sensor(products: list[Product], inventory: Inventory) -> list[Product]:
    """One product for each sensor, starting with those whose stored layer names match the input's."""
    spelt = {product: sum(isinstance(product.find(label), Layer) for label in inventory.labels) for product in products}
    ordered = sorted(products, key=lambda product: not spelt[product])
    return list({product.sensors.get("", product.title): product for product in reversed(ordered)}.values())[::-1]


def _checked(selection: Selection, inventory: Inventory, chooser: str, terms: list[str] | None = None) -> Selection:
    """Refuse a band number that means different bands; add the same band where a related sensor renumbers it."""
    channels = defaultdict(list)
    for band in selection.bands:
        channels[band.channel].append(band)
    chosen = _ids(selection.bands)
    for channel, bands in channels.items():
        held = _refuse_mixed_meanings(bands, inventory, chooser)
        if len(held) != 1 or not terms:
            continue
        ((name, own),) = held.items()
        product, products = own[0].product, {each.product for each in own}
        if product.family and any(product.find(term) for term in terms):
            kin = [e for e in inventory.named(name) if e.product.family == product.family and e.product not in products]
            added = [band for band in inventory.bands(kin) if (band.raster.source, band.index) not in chosen]
            for band in added:
                band.channel = channel
            if added:
                selection.bands += added
                added[0].raster.remarks.append(
                    f"{added[0].raster.name} and its like are read too, as they hold the same band under another "
                    f"number; {chooser}={name} says so outright."
                )
    return selection


def _refuse_mixed_meanings(bands: list[Band], inventory: Inventory, chooser: str) -> dict[str, list[ProductLayer]]:
    """Return the product layers of one channel's bands by catalogue name; refuse a mix of different layers."""
    held: dict[str, list[ProductLayer]] = defaultdict(list)
    example: dict[str, Band] = {}
    for band in bands:
        product_layer, layer = inventory.of(band), inventory.layer(band)
        if product_layer and layer and product_layer.product is not UNKNOWN:
            held[layer.name].append(product_layer)
            example.setdefault(layer.name, band)
    if len({each[0].product for each in held.values()}) > 1:
        one, other = (f"{name} in {band.raster.name}" for name, band in list(example.items())[:2])
        advice = f"give {chooser} common names such as red or nir" if chooser else "run it through 'stack' first"
        raise InputError(f"The same band number means {one} but {other}, as the sensors differ; {advice}.", chooser)
    if len(held) > 1 and len({band.part for band in example.values()}) == 1:
        advice = f"choose with {chooser}" if chooser else "give only one of them"
        raise SeveralVariables(
            f"{bands[0].raster.parameter} holds several variables ({', '.join(held)}); {advice}.", chooser
        )
    return held
