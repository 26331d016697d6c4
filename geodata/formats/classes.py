"""Recognising a class map by its legend: category names, CF flags, or a colour table that is not a ramp."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.model.description import Category
from ..scaling import numbers

# Neighbouring colours of a ramp of 32 steps or more differ by less than this, summed over red, green and blue.
_RAMP_STEP = 30


def legend_of(band: Any) -> dict[int, Category]:
    """The classes of a GDAL band; empty if it has no legend, or only a palette to draw a continuous quantity with."""
    names = {code: name for code, name in enumerate(band.GetCategoryNames() or ()) if isinstance(name, str) and name}
    table = band.GetColorTable()
    colours = [tuple(table.GetColorEntry(code)) for code in range(table.GetCount())] if table else []
    if names:
        return {code: Category(name, colours[code] if code < len(colours) else ()) for code, name in names.items()}
    if not colours:
        return {}
    # Formats pad a table to its full length with one colour.
    padding, repeats = Counter(colour[:3] for colour in colours).most_common(1)[0]
    used = {code: colour for code, colour in enumerate(colours) if colour[:3] != padding or repeats == 1}
    steps = [np.abs(np.subtract(used[code][:3], used[code + 1][:3])).sum() for code in used if code + 1 in used]
    ramp = 2 * sum(step <= _RAMP_STEP for step in steps) > len(used)
    return {} if ramp or len(used) < 2 else {code: Category("", colour) for code, colour in used.items()}


def legend_in(items: Mapping[str, str], low: float, high: float) -> dict[int, Category]:
    """The classes of CF's flag_values. Flags outside the valid range only explain a continuous quantity's gaps."""
    codes, names = numbers(items.get("flag_values", "")), items.get("flag_meanings", "").split()
    ranged = math.isfinite(low) and math.isfinite(high)
    listed = len(codes) == len(names) > 1 and "flag_masks" not in items and all(low <= code <= high for code in codes)
    if not listed or (items.get("units", "") not in ("", "1", "none") and not ranged):
        return {}
    return {int(code): Category(name.replace("_", " ")) for code, name in zip(codes, names)}
