"""What was understood about a series, in words."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...core.model.dates.periods import Periods, TimeMeaning
from ...core.model.description import Quantity
from ...core.model.grid import Grid
from .. import names
from ..alignment import crs_name, footprint, offset_in, resampling
from ..dates.gregorian import DAY
from ..products.catalogue import UNKNOWN
from ..products.entry import Product
from .choice.recognition import Inventory
from .choice.selection import Selection
from .layout import Layout
from .plan import Plan
from .values.inspection import Inspection

Lines = list[tuple[str, str]]

_METHODS = {"near": "nearest neighbour", "bilinear": "bilinear interpolation", "average": "averaging"}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def share(fraction: float) -> str:
    return f"{100 * fraction:.1f}%" if fraction == 0 or fraction >= 0.001 else "under 0.1%"


def products_of(plan: Plan, inventory: Inventory) -> list[Product]:
    product_layers = (inventory.of(band) for band in plan.bands if inventory.layer(band))
    return list(dict.fromkeys(each.product for each in product_layers if each and each.product is not UNKNOWN))


def describe_product(plan: Plan, inventory: Inventory, selection: Selection) -> Lines:
    """A log line naming the product and which of its conventions were applied; none for an unknown product."""
    products = products_of(plan, inventory)
    if not products:
        return []
    title = " and ".join(product.title for product in products)
    if not selection.applied:
        shifted = any(band.scaling.shift for band in plan.bands)
        return [("Product", f"{title}; not applied" + (", but for the offset of its baseline" if shifted else ""))]
    scalings, units = [band.scaling for band in plan.bands], plan.bands[0].units
    applied = [
        name
        for name, used in (
            ("scale", any(scaling.scale != 1 for scaling in scalings)),
            ("offset", any(scaling.physical(0) for scaling in scalings)),
            ("fill codes", any(scaling.nodata for scaling in scalings)),
            ("valid range", any(np.isfinite([scaling.low, scaling.high]).any() for scaling in set(scalings))),
            (f"units ({units})", bool(units) and not plan.outputs),
            (f"quality by {plan.screening.title}" if plan.screening else "", bool(plan.screening)),
        )
        if used
    ]
    text = f"{title}; applied: {', '.join(applied)}" if applied else f"{title}; its values need no change"
    if not plan.screening and (layer := inventory.layer(plan.bands[0])) and layer.quality:
        text += "; no quality layer is among the files, so clouds are not masked"
    return [("Product", text)]


def describe_headers(plan: Plan, selection: Selection) -> Lines:
    layout, grid = plan.layout, plan.grid
    rasters = layout.rasters
    paths = list(dict.fromkeys(raster.name for raster in rasters))
    files = paths[0] if len(paths) == 1 else f"{len(paths):,} files, {paths[0]} to {paths[-1]}"
    lines = [("Dates", _dates(layout))]
    if layout.times and len(layout.times) > 1:
        lines.append(("Step", _step(np.diff(layout.times))))
    if layout.times and layout.periods:
        lines.append(("Time", describe_time(layout.periods, layout.time_evidence)))
    lines.append(("Grid", _grid(grid)))
    if moved := [raster for raster in rasters if not offset_in(raster.grid, grid)]:
        methods = {_METHODS[resampling(footprint(grid, raster.grid)[1], plan.categorical)] for raster in moved}
        what = moved[0].name if len(moved) == 1 else f"{len(moved)} rasters, the first {moved[0].name},"
        lines.append(
            ("Resampled", f"{what} onto this grid from other pixels or another CRS, by {' and '.join(sorted(methods))}")
        )
    elif len({(offset_in(r.grid, grid), r.grid.height, r.grid.width) for r in rasters}) > 1:
        lines.append(("Mosaic", "the rasters differ in extent and are placed on one grid"))
    if any(raster.swath and raster.georeferenced for raster in rasters):
        lines.append(("Swaths", "placed by the longitude and latitude of their pixels, by nearest neighbour"))
    scalings = Counter(band.scaling for band in plan.bands)
    scale = "; or ".join(scaling.describe() for scaling, _ in scalings.most_common(3))
    lines.append(("Scale", scale + (f"; and {len(scalings) - 3} more, band by band" if len(scalings) > 3 else "")))
    lines.append(("Files", files))
    if len(plan.channels) > 1:
        lines.append(("Channels", f"{len(plan.channels)}: {names.listed(plan.channels)}"))
    elif not plan.outputs and (variable := rasters[0].variable or layout.slots[0][0].part or selection.name):
        lines.append(("Variable", variable))
    if indices := [f"{name} = {index.formula()}" for name, _, index in plan.outputs if index]:
        lines.append(("Computed", "; ".join(indices)))
    return lines


def describe_values(plan: Plan, seen: Inspection) -> Lines:
    request, screening, description = plan.request, plan.screening, plan.description
    missing = f"{share(1 - seen.share.mean())} of the values"
    whole = plan.shape[1] * (plan.mask.count if plan.mask else plan.grid.height * plan.grid.width)
    if seen.cells[0] < whole:
        missing += f", in a sample of {share(seen.cells[0] / whole)} of the pixels; the files are read in place"
    elif empty := int(np.count_nonzero(seen.valid == 0)):
        missing += f"; no value at all on {counted(empty, 'date')}"
    lines = [("Missing", missing)]
    if request.valid_min is not None or request.valid_max is not None:
        before = seen.out_of_range + ((not plan.outputs and seen.screened) or seen.valid.sum())
        removed = share(seen.out_of_range / max(before, 1))
        lines.append(("Valid range", f"VALID_MIN and VALID_MAX removed {removed} of the values"))
    if screening:
        grown = f", grown by {counted(request.quality_buffer, 'pixel')}," if request.quality_buffer else ""
        removed = share(seen.rejected / max(seen.screened, 1))
        lines.append(("Quality", f"{screening.title}{grown} removed {removed} of the values"))
    if seen.averaged:
        lines.append(("Merged", f"scenes of one time overlap in {counted(seen.averaged, 'value')}, which are averaged"))
    kinds: dict[str, list[str]] = {}
    for channel, role in zip(plan.channels, description.roles):
        ends = [f"at {side} {end:g}" for side, end in zip(("least", "most"), role.bounds) if end is not None]
        kinds.setdefault(", ".join([role.quantity.value, *ends]), []).append(channel)
    if len(kinds) > 1:
        lines.append(("Quantity", "; ".join(f"{names.listed(own, 8)}: {kind}" for kind, own in kinds.items())))
    elif Quantity.UNKNOWN.value not in kinds:
        lines.append(("Quantity", next(iter(kinds))))
    return lines


def describe_time(periods: Periods, evidence: str) -> str:
    if periods.doubtful:
        return f"nothing says whether a value is of an instant or of {periods.rule}"
    if not periods.extended:
        return f"a value is of an instant, {evidence or 'as nothing says otherwise'}"
    kind = {TimeMeaning.MEAN: "mean or composite", TimeMeaning.TOTAL: "total"}.get(periods.meaning, "running total")
    return f"a value is the {kind} of {periods.rule}, {evidence}"


def _dates(layout: Layout) -> str:
    labels = layout.timeline.labels
    if layout.times is None:
        return f"none found; {counted(len(labels), 'image')}" + (" at even steps" if len(labels) > 1 else "")
    span = labels[0] if len(labels) == 1 else f"{len(labels):,}, {labels[0]} to {labels[-1]}"
    return f"{span}, from {layout.origin}"


def _step(steps: np.ndarray) -> str:
    usual = _duration(float(np.sort(steps)[len(steps) // 2]))
    shortest, longest = _duration(steps.min()), _duration(steps.max())
    return usual if shortest == longest else f"usually {usual}; from {shortest} to {longest}"


def _duration(length: float) -> str:
    unit, size = next(
        each for each in (("day", DAY), ("hour", 3600), ("minute", 60), ("second", 1)) if length >= 0.99 * each[1]
    )
    number = f"{length / size:.1f}".removesuffix(".0")
    return f"{number} {unit}{'' if number == '1' else 's'}"


def _grid(grid: Grid) -> str:
    size = f"{grid.width:,} columns x {grid.height:,} rows"
    if grid.transform == Grid(1, 1).transform:
        return f"{size}, not georeferenced"
    pixel = float(np.hypot(grid.transform[1], grid.transform[4]))
    unit = "degrees" if grid.geographic else "m" if grid.crs and grid.unit_km == 0.001 else "map units"
    return f"{size} of {pixel:.6g} {unit}, {crs_name(grid.crs)}"
