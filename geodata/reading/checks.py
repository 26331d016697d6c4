"""What the user should check about a series: warnings from its headers, and from its values."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from ...core.model import work
from ...core.model.dates.calendars import absent_dates
from ...core.model.dates.timeline import YEAR, Timeline
from ...core.model.description import Harmonisation, Quantity, Role
from .. import names
from ..dates.gregorian import DAY
from ..formats.rasters import Band
from ..products.quantities import often_zero, quantity_named
from .choice.recognition import Inventory
from .layout import Layout
from .meaning.baselines import MOST_REFLECTANCE, warn_of_baselines
from .meaning.roles import names_of
from .plan import Plan
from .summary import counted, products_of, share
from .unlike import warn_of_averaging
from .values.inspection import Inspection

# If a quality rule keeps less than this share of the values, a wrong rule is likelier than so much cloud.
_LITTLE_LEFT = 0.2
# Files of one download repeat a remark, each under its own name.
_MOST_REMARKS = 12
# Two groups of images are in different units if all of one lies this many times above all of the other: kelvin are more
# than 5 times the degrees Celsius of any ground, and counts are 10 or more times their physical values.
_UNITS_RATIO = 5


def _by_channel(plan: Plan) -> list[list[Band]]:
    channels = defaultdict(list)
    for band in plan.bands:
        channels[band.channel].append(band)
    return list(channels.values())


def warn_of_headers(plan: Plan, inventory: Inventory, applied: bool) -> None:
    layout, parameter, rasters = plan.layout, plan.request.parameter, plan.layout.rasters
    for remark in list(dict.fromkeys(remark for raster in plan.rasters for remark in raster.remarks))[:_MOST_REMARKS]:
        work.warn(remark)
    if layout.times is None and len(layout.slots) > 1:
        order = f"the order of their names, {rasters[0].name} to {rasters[-1].name}" if rasters[1:] else "their order"
        advice = "; give DATES if you know them" if parameter == "INPUT" else ""
        work.warn(f"No dates were found in {parameter}, so its images are taken in {order}, at even steps{advice}.")
    if parameter != "INPUT":
        return
    if not rasters[0].grid.crs and not any(raster.georeferenced for raster in rasters):
        work.warn(f"{rasters[0].name} has no georeferencing, so distances are counted in pixels.")
    slots = zip(layout.timeline.labels, layout.slots)
    if lacking := [label for label, slot in slots if len({band.channel for band in slot}) < len(layout.channels)]:
        work.warn(
            f"Some channels are absent on {counted(len(lacking), 'date')}, the first {lacking[0]}; they count as gaps."
        )
    if codes := [
        channel for channel, role in zip(plan.channels, plan.description.roles) if channel and not role.measured
    ]:
        work.warn(
            f"The channel {' and '.join(codes)} looks like a quality layer or a day of year, so a repair hands it "
            "on unfilled; to mask by it, name it in QUALITY_VARIABLE."
        )
    content = rasters[0].items.get("rastermend_content", "values")
    if content == "seasons" and not plan.request.variable:
        work.warn(f"{rasters[0].name} is a map of seasons; for one measure, set VARIABLE to start, length or the like.")
    elif content not in ("values", "seasons"):
        work.warn(f"{rasters[0].name} holds the {content} of an earlier run and not its values; check INPUT.")
    for own in _by_channel(plan):
        if len(units := {band.units.lower().replace("kelvin", "k") for band in own} - {""}) > 1:
            work.warn(f"The files of INPUT give different units ({', '.join(sorted(units))}); none is converted.")
        whole = [band for band in own if band.raster.dtype.kind != "f"]
        plain = [band for band in whole if (band.scaling.scale, band.scaling.offset) == (1, 0)]
        if 0 < len(plain) < len(whole):
            work.warn(f"{plain[0].raster.name} has no scale, though other files do; if it needs theirs, set SCALE.")
    _warn_of_products(plan, inventory, applied)
    _warn_of_long_break(layout)


def warn_of_absent_dates(timeline: Timeline) -> None:
    if len(absent := absent_dates(timeline)):
        work.warn(
            f"The series is regular but lacks {counted(len(absent), 'date')} ({names.listed(absent.labels, 8)}); add "
            "the files to INPUT, or have a Reconstruct algorithm make them with OUTPUT_DATES=complete."
        )


def _warn_of_products(plan: Plan, inventory: Inventory, applied: bool) -> None:
    products, band = products_of(plan, inventory), plan.bands[0]
    if products and not applied:
        layer, settings = inventory.layer(band), ""
        if layer and layer.scale != 1 and band.scaling.scale == 1 and band.raster.dtype.kind != "f":
            scale = np.format_float_positional(layer.scale)
            settings = f", which takes SCALE={scale}" + (f" and OFFSET={layer.offset:g}" if layer.offset else "")
        work.warn(
            f"{band.raster.name} looks like {products[0].title}{settings}; set PRODUCT=1 to have its scale, units "
            "and quality layer applied, or PRODUCT=2 to read it as it is."
        )
    if (product := inventory.resembled) and product in products and applied:
        work.warn(
            f"Only the names of its bands suggest that {band.raster.name} is {product.title}; if it is not, set SENSOR."
        )
    levelled = plan.description.harmonisation in (Harmonisation.MEASURED, Harmonisation.PUBLISHED)
    if len(kinds := {product.family or product.title: product for product in products}) > 1 and not levelled:
        one, other, *_ = kinds.values()
        work.warn(f"INPUT joins different products ({one.title}; {other.title}); check that they belong in one series.")


def _name_form(band: Band) -> str:
    return re.sub(r"\d+", "", names.tidy(names.stem(band.raster.path)))


def _warn_of_long_break(layout: Layout) -> None:
    """Warn if the file naming changes across a gap of years, as the files are then likely to be two series."""
    if not layout.times or len(layout.times) < 2:
        return
    steps = np.diff(layout.times) / DAY
    at = int(np.argmax(steps))
    if steps[at] > max(2 * YEAR, steps.sum() - steps[at]):
        before, after = layout.slots[at][0], layout.slots[at + 1][0]
        if _name_form(before) != _name_form(after):
            work.warn(
                f"{before.raster.name} and {after.raster.name} are named differently and lie {steps[at] / YEAR:.0f} "
                "years apart; if they are unrelated series, give INPUT only one of them."
            )


def warn_of_values(plan: Plan, seen: Inspection, inventory: Inventory) -> None:
    request, screening = plan.request, plan.screening
    parameter = request.parameter
    if seen.huge is not None:
        work.warn(f"{parameter} holds the value {seen.huge:.6g}, which is not tagged as nodata; it is read as missing.")
    if plan.categorical:
        return
    _warn_of_nodata(plan, seen, inventory)
    if screening and seen.screened - seen.rejected < _LITTLE_LEFT * seen.screened:
        left = share(1 - seen.rejected / seen.screened)
        work.warn(f"The quality rule leaves only {left} of the values; {screening.advice}.")
    if seen.averaged:
        warn_of_averaging(plan)
    if parameter != "INPUT":
        return
    if repeats := seen.repeats():
        labels = plan.layout.timeline.labels
        pairs = names.listed([f"{labels[first]} and {labels[second]}" for first, second in repeats], 6)
        work.warn(f"Some dates hold the same image ({pairs}); check that no file of INPUT is a copy of another.")
    levels = [each for each in map(seen.levels, _by_channel(plan)) if each[0]]
    stepped = warn_of_baselines(plan, inventory, levels)
    # Skip quantities bounded at 0, such as rain, which vary from day to day by as much as a change of units.
    if not stepped and plan.description.bounds[0] != 0:
        any(_warn_of_two_units(*each) for each in levels)
    needs_reflectance = [name for name, _, index in plan.outputs if index and index.constant]
    if needs_reflectance and any(np.median(own[:, 1]) > MOST_REFLECTANCE for _, own in levels):
        work.warn(f"{needs_reflectance[0]} needs reflectance from 0 to 1, and INPUT holds larger numbers; set SCALE.")


def _warn_of_nodata(plan: Plan, seen: Inspection, inventory: Inventory) -> None:
    suspects = dict(seen.suspects()[:3])
    read = (
        plan.description.roles
        if not plan.outputs
        else [Role(quantity=Quantity.REFLECTANCE)] * len(plan.layout.channels)
    )
    roles = dict(zip(plan.layout.channels, read))
    for bands in _by_channel(plan):
        role, layer, called = roles[bands[0].channel], inventory.layer(bands[0]), names_of(bands[0])
        if role.measured and not (layer and layer.coded) and not often_zero([layer.name] if layer else called):
            known = (
                bool(layer) or quantity_named(called, bands[0].units) != Role()[1:] or role.quantity != Quantity.UNKNOWN
            )
            if band := seen.zeros_for_gaps(bands, known):
                suspects.setdefault(0.0, band)
        else:
            suspects = {value: band for value, band in suspects.items() if value or band.channel != bands[0].channel}
    nodata = plan.request.setting("NODATA")
    for value, band in suspects.items():
        advice = f"set {nodata}={value:.10g}" if nodata else "tag it as nodata in the file"
        work.warn(
            f"The value {value:.7g} in {band.raster.name} looks like nodata but is not tagged; if it is, {advice}."
        )


def _warn_of_two_units(bands: list[Band], levels: np.ndarray) -> bool:
    order = np.argsort(np.abs(levels[:, 1]))
    below = np.maximum.accumulate(np.abs(levels[order]).max(axis=1))[:-1]
    above = np.minimum.accumulate(levels[order[::-1], 0])[::-1][1:]
    for at in np.flatnonzero(above > _UNITS_RATIO * below)[:1]:
        low, high = order[at], order[at + 1]
        work.warn(
            f"{bands[low].name} holds values near {levels[low, 1]:.4g} and {bands[high].name} near "
            f"{levels[high, 1]:.5g}, with none between; if they are unrelated series or in different units, give "
            "INPUT only one kind, or stack each with its own SCALE first."
        )
        return True
    return False
