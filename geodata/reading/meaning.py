"""What a series measures and the bounds that it keeps to: from its product, its own metadata, or its names."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...core.model.series import Quantity
from .. import names
from ..formats.headers import Band
from ..products.catalogue import UNKNOWN
from ..products.entry import Bounds
from ..products.indices import INDICES
from ..products.quantities import PHYSICAL_RANGE, index_named, quantity_named
from ..series_format import Category, Meaning
from .choice.recognition import Inventory, meaning_in
from .choice.selection import Output
from .layout import Layout

# Bounds hold if no more than this share of a sample lies beyond them by more than rounding.
_STRAY_SHARE, _ROUNDING = 0.01, 1e-4
_INDICES = Quantity.VEGETATION, Quantity.OPTICAL_INDEX


def meaning_of(layout: Layout, outputs: Sequence[Output], inventory: Inventory, physical: bool) -> Meaning:
    """From the headers alone. `physical` if the values are a product's, in its units."""
    # Bands that are alike in all of this are alike in meaning.
    kinds = {(b.raster, b.channel, b.coding, inventory.layer(b)): b for slot in layout.slots for b in slot}
    by_channel: dict[str, list[Meaning]] = {channel: [] for channel in layout.channels}
    common_names: dict[str, str] = {}
    for band in kinds.values():
        by_channel[band.channel].append(_of_band(band, inventory, physical))
        layer = inventory.layer(band)
        if layer and band.channel and layer.name not in (*layout.channels, *common_names.values()):
            common_names[band.channel] = layer.name
    if not outputs:
        return replace(_shared([each for own in by_channel.values() for each in own]), common_names=common_names)
    return _shared(
        [
            each
            for name, inputs, index in outputs
            for each in ([Meaning(index.quantity, index.bounds, index=name)] if index else by_channel[inputs[0]])
        ]
    )


def as_stated(meaning: Meaning, quantity: Quantity) -> Meaning:
    """With the `quantity` that the user gives, if any, and without what belongs to another."""
    if quantity in (Quantity.UNKNOWN, meaning.quantity):
        return meaning
    fits = meaning.index in INDICES and INDICES[meaning.index].quantity is quantity
    return replace(meaning, quantity=quantity, classes={}, index=meaning.index if fits else "")


def confirmed(meaning: Meaning, sample: np.ndarray) -> Meaning:
    """Without what a sample of the values belies, as when a file named NDVI holds NDVI x 10000."""
    if not sample.size:
        return meaning
    low, high = PHYSICAL_RANGE.get(meaning.quantity, (-math.inf, math.inf))
    whole = meaning.quantity is not Quantity.CLASSES or not (sample % 1).any()
    if not (whole and low <= np.median(sample) <= high):
        meaning = replace(meaning, quantity=Quantity.UNKNOWN, classes={})
    least, greatest = meaning.bounds
    slack = _ROUNDING * float(np.abs(sample).max())
    below = least is not None and np.mean(sample < least - slack) > _STRAY_SHARE
    above = greatest is not None and np.mean(sample > greatest + slack) > _STRAY_SHARE
    return replace(meaning, bounds=(None, None)) if below or above else meaning


def _of_band(band: Band, inventory: Inventory, physical: bool) -> Meaning:
    raster, coding = band.raster, band.coding
    if "rastermend_format" in raster.items:
        stated = meaning_in(raster)
        if raster.items.get("rastermend_content", "values") != "values":
            return Meaning()
        if stated.items() and not coding.scaled:
            return stated
    ends = sorted(coding.physical(end) for end in (coding.low, coding.high))
    least, greatest = (float(f"{end:.7g}") if math.isfinite(end) else None for end in ends)
    holding, layer = inventory.of(band), inventory.layer(band)
    if holding and layer and holding.product is not UNKNOWN:
        quantity, bounds = layer.quantity, layer.bounds if physical else (None, None)
        index = layer.name if layer.name in INDICES else ""
        legend = {code: Category(name) for code, name in layer.classes}
    else:
        texts = [band.part, raster.variable, *(raster.items.get(key, "") for key in ("standard_name", "long_name"))]
        texts += [band.description, names.stem(raster.path)]
        quantity, bounds = quantity_named(texts, band.units)
        index = index_named(texts) if quantity in _INDICES else ""
        # A quantity that is known by name only ships a palette.
        named = (quantity, bounds) != (Quantity.UNKNOWN, (None, None)) and quantity is not Quantity.CLASSES
        legend = {} if named and not any(each.name for each in raster.legend.values()) else raster.legend
    if (legend or quantity is Quantity.CLASSES) and not coding.scaled:
        return Meaning(Quantity.CLASSES, classes={c: each for c, each in legend.items() if c not in coding.nodata})
    quantity = Quantity.UNKNOWN if quantity is Quantity.CLASSES else quantity
    bounds = bounds[0] if least is None else least, bounds[1] if greatest is None else greatest
    return Meaning(quantity, bounds, index=index)


def _shared(meanings: list[Meaning]) -> Meaning:
    """The quantity if all have the same, and bounds that hold for all."""
    quantities = {each.quantity for each in meanings}
    quantity = quantities.pop() if len(quantities) == 1 else Quantity.UNKNOWN
    classes = {code: category for each in meanings for code, category in each.classes.items()}
    indices = {each.index for each in meanings}
    bounds, index = _widest(each.bounds for each in meanings), indices.pop() if len(indices) == 1 else ""
    return Meaning(quantity, bounds, {}, classes if quantity is Quantity.CLASSES else {}, index)


def _widest(bounds: Iterable[Bounds]) -> Bounds:
    lows, highs = zip(*bounds)
    return None if None in lows else min(lows), None if None in highs else max(highs)
