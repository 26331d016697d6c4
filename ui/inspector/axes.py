"""Round places for the ticks of a chart's axes."""

from __future__ import annotations

import math

import numpy as np

from ...core.model.dates.timeline import DAY_SECONDS

# A unit of NumPy's calendar, its length in days, and the multiples of it that make round steps.
_TIME_STEPS = (
    ("m", 1 / 1440, (1, 5, 15, 30)),
    ("h", 1 / 24, (1, 3, 6, 12)),
    ("D", 1, (1, 2, 7, 14)),
    ("M", 30.4, (1, 2, 3, 6)),
    ("Y", 365.25, (1, 2, 5, 10, 20, 50, 100, 1000)),
)


def number_ticks(low: float, high: float, most: int, smallest_step: float = 0) -> list[tuple[float, str]]:
    rough = max((high - low) / max(most, 1), smallest_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    decimals = max(-math.floor(math.log10(step)), 0)
    places = (index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1))
    return [(place, f"{place:.{decimals}f}") for place in places]


def time_ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """For days since 1970."""
    steps = [(unit, factor, days * factor) for unit, days, factors in _TIME_STEPS for factor in factors]
    unit, factor, _ = next((step for step in steps if (high - low) / step[2] <= max(most, 1)), steps[-1])
    first, last = (
        int(np.datetime64(int(day * DAY_SECONDS), "s").astype(f"datetime64[{unit}]").astype(np.int64))
        for day in (low, high)
    )
    ticks = []
    for count in range(first - first % factor, last + 1, factor):
        time = np.int64(count).astype(f"datetime64[{unit}]")
        day = float(time.astype("datetime64[s]").astype(np.int64)) / DAY_SECONDS
        if low <= day <= high:
            ticks.append((day, str(time.astype("datetime64[m]"))[5:].replace("T", " ") if unit in "mh" else str(time)))
    return ticks
