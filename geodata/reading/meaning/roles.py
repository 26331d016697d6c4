"""What each channel measures and the bounds that it keeps to: from its product, its own metadata, or its names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....core.model.description import Category, Description, Quantity, Role
from ... import names
from ...formats.rasters import Band
from ...products.catalogue import UNKNOWN
from ...products.entry import COMMON_NAMES
from ...products.indices import INDICES
from ...products.quantities import PHYSICAL_RANGE, index_named, quantity_named
from ...series_format import classes_in, role_in
from ..choice.recognition import Inventory
from ..choice.selection import Output
from ..layout import Layout

# Bounds are kept if at most this share of a sample exceeds them by more than the relative rounding error.
_STRAY_SHARE, _ROUNDING = 0.01, 1e-4
_INDICES = Quantity.VEGETATION, Quantity.OPTICAL_INDEX
# A quality layer has at most _MOST_CODES distinct values. An unnamed channel is taken for a mask if it has at most
# _FEW_CODES, and the median channel has more than _RICHER times that many.
_MOST_CODES, _FEW_CODES, _RICHER = 300, 16, 4
# A composite's pixels are acquired within this many days of its date. Detecting a day-of-year band takes longer.
_COMPOSITE_DAYS = 31


def names_of(band: Band) -> list[str]:
    """Every name that a band has, the most specific first."""
    raster = band.raster
    described = (raster.items.get(key, "") for key in ("standard_name", "long_name"))
    return [band.part, raster.variable, *described, band.description, names.stem(raster.path)]


def roles_of(layout: Layout, outputs: Sequence[Output], inventory: Inventory, physical: bool) -> Description:
    """Each channel's name, quantity and bounds, from the headers. `physical` if values are in a product's units."""
    # Bands that are alike in all of this are alike in role.
    kinds = {(b.raster, b.channel, b.scaling, inventory.layer(b)): b for slot in layout.slots for b in slot}
    found: dict[str, list[Role]] = {channel: [] for channel in layout.channels}
    classes: dict[int, Category] = {}
    for band in kinds.values():
        role, legend = _of_band(band, inventory, physical)
        found[band.channel].append(role)
        classes.update(legend)
    roles = {channel: _shared(own) for channel, own in found.items()}
    computed = (Role(name, index.quantity, index.bounds) if index else roles[own[0]] for name, own, index in outputs)
    description = Description(tuple(computed) or tuple(roles.values()))
    return replace(description, classes=classes if description.quantity is Quantity.CLASSES else {})


def as_stated(description: Description, quantity: Quantity) -> Description:
    """The description with the `quantity` that the user gives, if any.

    Masks beside measured channels stay masks. If some channel is already known to hold `quantity`, only the channels of
    unknown quantity change.
    """
    if quantity is Quantity.UNKNOWN:
        return description
    present = any(role.quantity is quantity for role in description.roles)
    mixed = len({role.measured for role in description.roles}) > 1

    def stated(role: Role) -> Role:
        if (present and role.quantity is not Quantity.UNKNOWN) or (mixed and not role.measured):
            return role
        fits = role.name not in INDICES or INDICES[role.name].quantity is quantity
        return Role(role.name if fits else "", quantity, role.bounds)

    classes = description.classes if quantity is Quantity.CLASSES else {}
    return replace(description, roles=tuple(map(stated, description.roles)), classes=classes)


def confirmed(
    description: Description, sample: np.ndarray, days: np.ndarray | None, scales: list[float]
) -> Description:
    """The description checked against a `sample` (cell, channel) of the values.

    Quantities and bounds that the sample contradicts are dropped, as when a file named NDVI holds NDVI x 10000, and
    masks and day-of-year bands are detected. `days` has each cell's date, and `scales` each channel's scale factor.
    """
    columns = [column[np.isfinite(column)] for column in sample.T]
    roles = [_confirmed(role, values) for role, values in zip(description.roles, columns)]
    levels = [len(np.unique(values)) for values in columns]
    for channel, values in enumerate(columns if len(roles) > 1 else ()):
        stored = values / scales[channel]
        if roles[channel][:2] != ("", Quantity.UNKNOWN) or not len(values) or np.ptp(stored - np.rint(stored)) > 0.01:
            continue
        if days is not None and _follows_calendar(stored, days[np.isfinite(sample[:, channel])]):
            roles[channel] = Role(quantity=Quantity.DAY_OF_YEAR)
        elif levels[channel] <= _FEW_CODES and sorted(levels)[len(levels) // 2] > _RICHER * _FEW_CODES:
            roles[channel] = Role(quantity=Quantity.MASK)
    description = replace(description, roles=tuple(roles))
    return description if description.quantity is Quantity.CLASSES else replace(description, classes={})


def _confirmed(role: Role, values: np.ndarray) -> Role:
    if not values.size:
        return role
    low, high = PHYSICAL_RANGE.get(role.quantity, (-math.inf, math.inf))
    whole = role.quantity is not Quantity.CLASSES or not (values % 1).any()
    few = role.quantity is not Quantity.MASK or len(np.unique(values)) <= min(_MOST_CODES, _FEW_CODES + len(values) / 4)
    if not (whole and few and low <= np.median(values) <= high):
        role = role._replace(quantity=Quantity.UNKNOWN)
    least, greatest = role.bounds
    slack = _ROUNDING * float(np.abs(values).max())
    below = least is not None and np.mean(values < least - slack) > _STRAY_SHARE
    above = greatest is not None and np.mean(values > greatest + slack) > _STRAY_SHARE
    return role._replace(bounds=(None, None)) if below or above else role


def _follows_calendar(values: np.ndarray, days: np.ndarray) -> bool:
    dates = np.floor(days).astype(np.int64).astype("datetime64[D]")
    later = (values - 1 - (dates - dates.astype("datetime64[Y]")).astype(int) + _COMPOSITE_DAYS / 2) % 365
    fitting = later[values > 0] <= 1.5 * _COMPOSITE_DAYS
    return bool(np.ptp(days) > 3 * _COMPOSITE_DAYS and fitting.sum() > 0.95 * len(fitting))


def _of_band(band: Band, inventory: Inventory, physical: bool) -> tuple[Role, dict[int, Category]]:
    raster, scaling, own = band.raster, band.scaling, band.raster.own_items
    product_layer, layer = inventory.of(band), inventory.layer(band)
    name = layer.name if layer else ""
    if own.get("CONTENT", "values") != "values":
        return Role(), {}
    if (recorded := role_in(own, band.part))[1:] != Role()[1:] and not scaling.scaled:
        return recorded._replace(name=recorded.name or (name if name in (*COMMON_NAMES, *INDICES) else "")), classes_in(
            own
        )
    ends = sorted(scaling.physical(end) for end in (scaling.low, scaling.high))
    least, greatest = (float(f"{end:.7g}") if math.isfinite(end) else None for end in ends)
    if product_layer and layer and product_layer.product is not UNKNOWN:
        quantity, bounds = layer.quantity, layer.bounds if physical else (None, None)
        legend = {code: Category(title) for code, title in layer.classes}
    else:
        # The name of a file with several channels is not that of each.
        texts = names_of(band)
        quantity, bounds = quantity_named(texts, band.units)
        if (product_layer and not layer) or names.is_quality(band.channel):
            quantity, bounds = (
                Quantity.MASK if quantity is not Quantity.CLASSES or band.channel else quantity,
                (None, None),
            )
        name = (index_named(texts) if quantity in _INDICES else "") or (name if band.channel else "")
        # If the name shows a continuous quantity, a colour table without class names is only for display.
        named = (quantity, bounds) != (Quantity.UNKNOWN, (None, None)) and quantity is not Quantity.CLASSES
        legend = {} if named and not any(each.name for each in raster.legend.values()) else raster.legend
    if (
        (legend or quantity is Quantity.CLASSES)
        and not scaling.scaled
        and not (quantity is Quantity.MASK and band.channel)
    ):
        return Role(name, Quantity.CLASSES), {code: each for code, each in legend.items() if code not in scaling.nodata}
    quantity = Quantity.UNKNOWN if quantity is Quantity.CLASSES else quantity
    return Role(
        name, quantity, (bounds[0] if least is None else least, bounds[1] if greatest is None else greatest)
    ), {}


def _shared(roles: list[Role]) -> Role:
    """The name, quantity and bounds that all the bands of one channel have in common."""
    together, called = Description(tuple(roles)), {role.name for role in roles}
    return Role(called.pop() if len(called) == 1 else "", together.quantity, together.bounds)
