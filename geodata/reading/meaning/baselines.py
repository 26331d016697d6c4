"""Detects from the values that Sentinel-2's offset (processing baseline 04.00) remains in some or all scenes."""

from __future__ import annotations

import numpy as np

from ....core.model import work
from ....core.model.description import Quantity
from ...dates.gregorian import DAY, day_number
from ...formats.rasters import Band
from ...products import sentinel2
from ..choice.recognition import Inventory
from ..plan import Plan
from ..summary import products_of

#: Physical reflectance stays below this; larger values are stored counts.
MOST_REFLECTANCE = 2
# A jump matches Sentinel-2's offset if it is within this share of it. Seasonal change in dark pixels is far smaller.
_STEP_TOLERANCE = 0.25
# The dates to each side over which a lasting step is measured.
_STEP_DATES = 5
_FIRST_SHIFTED = day_number(2022, 1, 25) * DAY

#: For each channel, its bands and the 5th, 50th and 95th percentile of each.
Levels = list[tuple[list[Band], np.ndarray]]


def warn_of_baselines(plan: Plan, inventory: Inventory, levels: Levels) -> bool:
    """Warn of the offset, and return whether most channels jump by it. Harvest or haze moves only some channels."""
    products = products_of(plan, inventory)
    if any(not product.family.startswith(sentinel2.FAMILY) for product in products):
        return False
    steps = [step for bands, own in levels if (step := _step_between(plan, bands, own))]
    if 2 * len(steps) > len(levels):
        work.warn(
            f"The values jump by about {sentinel2.BASELINE_STEP} as stored (0.1 in reflectance) from "
            f"{steps[0][0].name} to {steps[0][1].name}, like the offset of Sentinel-2 from processing baseline 04.00; "
            "if so, give INPUT the products with their MTD files, or stack each part with its OFFSET."
        )
        return True
    if products:
        _warn_of_offset_kept(plan, inventory, levels)
    return False


def _step_between(plan: Plan, bands: list[Band], levels: np.ndarray) -> tuple[Band, Band] | None:
    """The two images between which a channel's 5th percentile and median jump by the offset; None if there are none."""
    quantity = Quantity.REFLECTANCE if plan.outputs else plan.description.quantity
    physical = bands[0].raster.dtype.kind == "f" and np.median(levels[:, 1]) < MOST_REFLECTANCE
    if len(bands) < 4 or not (quantity is Quantity.REFLECTANCE or (quantity is Quantity.UNKNOWN and not physical)):
        return None
    dark, middle = levels[:, :2].T / (sentinel2.BASELINE_STEP * (1e-4 if physical else bands[0].scaling.scale))
    at = _step_in(dark, middle)
    # Before 25 January 2022 only reprocessed scenes have the offset, so require a scene too dark to have it.
    early = at is not None and (bands[at].time or _FIRST_SHIFTED) < _FIRST_SHIFTED
    return None if at is None or (early and dark.min() >= 1) else (bands[at - 1], bands[at])


def _warn_of_offset_kept(plan: Plan, inventory: Inventory, levels: Levels) -> None:
    """Warn if no offset was applied and no visible reflectance is below 0.1, as that of plants, water and shadow is."""
    for bands, own in levels:
        product_layer, layer, scaling = inventory.of(bands[0]), inventory.layer(bands[0]), bands[0].scaling
        visible = (
            product_layer and layer and layer.name in ("blue", "green", "red") and not product_layer.product.calibrate
        )
        if visible and plan.request.offset is None and scaling.physical(0) == 0:
            step = sentinel2.BASELINE_STEP * (1e-4 if np.median(own[:, 1]) < MOST_REFLECTANCE else 1)
            if step < own[:, 0].min() < 2 * step:
                work.warn(
                    f"{bands[0].raster.name} has no dark pixels, so unless it shows desert or snow it may keep the "
                    f"offset of Sentinel-2 from processing baseline 04.00; if so, set OFFSET={-step:g}."
                )
                return


def _step_in(dark: np.ndarray, middle: np.ndarray) -> int | None:
    """The index of the first image after a step of 1, whether the level alternates or changes once; else None.

    `dark` and `middle` are each image's 5th percentile and median, in units of the offset.
    """
    moves, middle_moves = np.diff(dark), np.diff(middle)
    jumps = (np.abs(np.abs(moves) - 1) < _STEP_TOLERANCE) & (np.abs(middle_moves - moves) < 2 * _STEP_TOLERANCE)
    level = np.concatenate([[0], np.cumsum(np.sign(moves) * jumps)])
    high = level > level.min()
    steady = jumps.all() or np.median(np.abs(moves[~jumps])) < _STEP_TOLERANCE
    if np.ptp(level) == 1 and steady and min(high.sum(), (~high).sum()) >= 2 and dark[high].min() >= 1 > dark.min() / 4:
        return int(np.argmax(jumps)) + 1
    # Unmasked clouds raise single dates, so a lasting step is measured by the darkest date to each side.
    at = int(np.flatnonzero(dark < 1)[-1]) + 1 if (dark < 1).any() else 0
    if _STEP_DATES <= at <= len(dark) - _STEP_DATES and np.mean(dark[:at] < 1) > 0.5:
        rise = dark[at : at + _STEP_DATES].min() - dark[at - _STEP_DATES : at].min()
        return at if abs(rise - 1) < _STEP_TOLERANCE else None
    return None
