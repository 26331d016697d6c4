"""The sensors of a series, and the cross-calibration of their reflectances to one reference sensor."""

from __future__ import annotations

from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....core.model import work
from ....core.model.dates.timeline import YEAR
from ....core.model.description import Harmonisation, Quantity
from ....core.numerics.infill import block_sums
from ....core.numerics.intercalibration import NEAR, WIDEST_BRACKET, SensorDifference, intercalibrate
from ...formats.rasters import Band
from ...products.entry import Layer, Product
from ...series_format import sensors_in
from ..choice.recognition import Inventory
from ..plan import Plan
from ..values.blocks import BlockReader
from ..values.staging import sample_windows

# The reference is the first of these in the series, so that it stays the same as the series grows.
_REFERENCES = ("Landsat 8", "Landsat 8 or 9", "Landsat 9", "Sentinel-2", "Landsat 7", "Landsat 5")
_CALIBRATED_QUANTITIES = Quantity.REFLECTANCE, Quantity.VEGETATION, Quantity.OPTICAL_INDEX
# Sensors differ in sharpness and registration, so 4 x 4 pixel means are compared where the grid is large enough.
_SQUARE, _WINDOW_SIDE, _MOST_WINDOWS = 4, 128, 4
# Two sensors count as agreeing if the margin of error of their difference is below this share of the signal level.
_AGREEING = 0.05


class Sensors(NamedTuple):
    """`harmonisation` is None for one sensor. `lines` are for the log."""

    names: tuple[str, ...]
    harmonisation: Harmonisation | None = None
    lines: tuple[tuple[str, str], ...] = ()


class _Group(NamedTuple):
    """The bands of one sensor in one channel."""

    product: Product
    layer: Layer
    bands: list[Band]


def harmonise(plan: Plan, inventory: Inventory, physical: bool) -> Sensors:
    """Cross-calibrate the sensors by changing the scalings of the plan's bands, if their values are `physical`."""
    groups: dict[str, dict[str, _Group]] = defaultdict(dict)
    for band in plan.bands:
        product_layer, layer = inventory.of(band), inventory.layer(band)
        if product_layer and layer and product_layer.sensor:
            groups[product_layer.sensor].setdefault(
                band.channel, _Group(product_layer.product, layer, [])
            ).bands.append(band)
    recorded = {sensors_in(raster.own_items) for raster in plan.layout.rasters if raster.own_items}
    if recorded and not groups:
        listed = tuple(sorted({name for own, _ in recorded for name in own}))
        joined = len(recorded) > 1 and len(listed) > 1
        return Sensors(listed, Harmonisation.NONE if joined else recorded.pop()[1])
    names = tuple(sorted(groups))
    if len(names) < 2:
        return Sensors(names)
    layers = [group.layer for own in groups.values() for group in own.values()]
    if not any(layer.quantity in _CALIBRATED_QUANTITIES for layer in layers) and all(
        name in _REFERENCES for name in names
    ):
        # Landsat's temperatures are calibrated against the same buoys.
        return Sensors(names)
    if not plan.request.harmonise:
        return Sensors(names, Harmonisation.NONE, (("Harmonised", "no, as HARMONISE is off"),))
    if (
        not physical
        or plan.layout.times is None
        or not all(name.startswith(("Landsat", "Sentinel-2")) for name in names)
    ):
        why = "that is done for Landsat and Sentinel-2, where their product is applied"
        return Sensors(names, Harmonisation.NONE, (("Harmonised", f"no; {why}"),))
    return _cross_calibrate(plan, groups)


def _cross_calibrate(plan: Plan, groups: dict[str, dict[str, _Group]]) -> Sensors:
    """Calibrate each sensor against all those calibrated so far, so that Landsat 5 is chained to 8 through 7."""
    reference = min(groups, key=lambda name: _REFERENCES.index(name) if name in _REFERENCES else len(_REFERENCES))
    sensor_of = {band: name for name, own in groups.items() for group in own.values() for band in group.bands}
    of_date = [{sensor_of.get(band) for band in slot} for slot in plan.layout.slots]
    dates = {name: np.array([each == {name} for each in of_date]) for name in groups}
    days = plan.layout.timeline.days
    sample = _sample(plan, np.any([own & (_lags(days, ~own) <= WIDEST_BRACKET) for own in dates.values()], axis=0))
    done, waiting = dates[reference].copy(), sorted(set(groups) - {reference})
    lines, ways = [], {Harmonisation.MEASURED}
    while waiting:
        name = max(waiting, key=lambda each: np.count_nonzero(_lags(days, done)[dates[each]] <= WIDEST_BRACKET))
        needed = np.ptp(days) > YEAR or _lags(days, done)[dates[name]].min(initial=np.inf) > NEAR
        parts: dict[str, list[str]] = defaultdict(list)
        for channel, group in groups[name].items():
            if group.layer.quantity in _CALIBRATED_QUANTITIES:
                values = sample[:, plan.layout.channels.index(channel)]
                found = intercalibrate(values, days, dates[name], done)
                published = _published(group, groups[reference].get(channel))
                gain, offset, way, why = _chosen(found, published, needed)
                values[dates[name]] = gain * values[dates[name]] + offset
                for band in group.bands:
                    band.scaling = replace(
                        band.scaling, scale=gain * band.scaling.scale, offset=gain * band.scaling.offset + offset
                    )
                change = "unchanged" if (gain, offset) == (1, 0) else f"x {gain:.4f} {offset:+.4f}"
                parts[why].append(f"{group.layer.name} {change}")
                ways.add(way)
        text = "; ".join(f"{', '.join(changes)} ({why})" for why, changes in parts.items())
        lines.append(("Harmonised", f"{name} onto {reference}: {text}. HARMONISE turns this off"))
        waiting.remove(name)
        done |= dates[name]
    return Sensors(tuple(sorted(groups)), max(ways, key=list(Harmonisation).index), tuple(lines))


def _chosen(
    found: SensorDifference, published: tuple[float, float, str] | None, needed: bool
) -> tuple[float, float, Harmonisation, str]:
    """The gain and offset to apply, how they were obtained, and the reason for the log.

    Published coefficients are used where the comparison of close dates is inconclusive and they are `needed`: in a
    series that has no close dates, or is long enough for a trend.
    """
    measured = f"from {found.comparisons} comparisons of close dates"
    if (found.gain, found.offset) != (1, 0):
        return found.gain, found.offset, Harmonisation.MEASURED, measured
    if published and needed:
        gain, offset, source = published
        expected = (gain - 1) * found.level + offset
        if not source:
            return 1, 0, Harmonisation.MEASURED, "it has the same bands"
        if abs(expected - found.difference) <= found.margin and found.margin > abs(expected):
            return gain, offset, Harmonisation.PUBLISHED, f"close dates cannot tell, so from {source}"
    if found.margin < _AGREEING * abs(found.level):
        return 1, 0, Harmonisation.MEASURED, f"no difference shows in {found.comparisons} comparisons of close dates"
    return 1, 0, Harmonisation.NONE, "too few dates lie close together to show a difference"


def _published(own: _Group, reference: _Group | None) -> tuple[float, float, str] | None:
    """The published gain and offset from `own` to `reference`, chained through Landsat 8, and their source."""
    if not reference or own.product.to_landsat_8 is None or reference.product.to_landsat_8 is None:
        return None
    if own.product.to_landsat_8 == reference.product.to_landsat_8:
        return 1, 0, ""
    tables, name = (own.product.to_landsat_8, reference.product.to_landsat_8), own.layer.name
    if not all(name in table or not table for table in tables):
        return None
    (gain, offset), (back_gain, back_offset) = (table.get(name, (1, 0)) for table in tables)
    sources = filter(None, (own.product.coefficients_source, reference.product.coefficients_source))
    return gain / back_gain, (offset - back_offset) / back_gain, " and ".join(sources)


def _lags(days: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The days from each date to the nearest date in the mask `others`."""
    theirs = np.concatenate([[-np.inf], days[others], [np.inf]])
    after = np.searchsorted(theirs, days)
    return np.minimum(theirs[after] - days, days - theirs[after - 1])


def _sample(plan: Plan, wanted: np.ndarray) -> np.ndarray:
    """Block means from a few windows, as (date, channel read, block); NaN except on the `wanted` dates."""
    plan = replace(plan, outputs=(), request=replace(plan.request, valid_min=None, valid_max=None))
    windows = sample_windows(plan, _WINDOW_SIDE) if max(plan.shape[2:]) > 2 * _WINDOW_SIDE else [plan.grid.whole]
    if plan.mask:
        windows.sort(key=lambda window, mask=plan.mask: -mask.inside(window).sum())  # type: ignore[misc]
    windows = windows[:_MOST_WINDOWS] if plan.mask else windows[:: -(-len(windows) // _MOST_WINDOWS)]
    side = _SQUARE if min(plan.shape[2:]) >= 8 * _SQUARE else 1
    count = sum(-(-window.height // side) * -(-window.width // side) for window in windows)
    sample = np.full((*plan.shape[:2], count), np.nan, np.float32)
    with closing(BlockReader(plan)) as reader:
        for done, date in enumerate(np.flatnonzero(wanted)):
            images = (reader.values([date], window)[0] for window in windows)
            squares = (block_sums(each, side) / block_sums(np.ones_like(each[0]), side) for each in images)
            sample[date] = np.concatenate([each.reshape(plan.shape[1], -1) for each in squares], axis=1)
            work.advance(done / np.count_nonzero(wanted))
    return sample
