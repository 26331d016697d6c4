"""Moving each value of a composite from its acquisition day to the middle of its period."""

from __future__ import annotations

import numpy as np

from ..model.dates.periods import Periods
from ..numerics.pchip import pchip_slopes

# The last composite of a year reaches this many days into the next, though its period is cut at New Year.
_OVERRUN = 4
# Two composites that share days may both take the same one.
_LEAST_APART = 0.5


def acquisition_days(day_of_year: np.ndarray, periods: Periods, middles: np.ndarray) -> np.ndarray:
    """Days since 1970 (date, pixel) from a day-of-year layer; the period's middle where that is missing or outside."""
    start, end = periods.start[:, None], periods.end[:, None]
    year = np.floor(start).astype(np.int64).astype("datetime64[D]").astype("datetime64[Y]")
    this, following = (each.astype("datetime64[D]").astype(np.int64) - 1 + day_of_year for each in (year, year + 1))
    days = np.where(this >= start, this, following)
    return np.where(days < end + _OVERRUN, days, middles[:, None])


def shift_to_middles(values: np.ndarray, days: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """What to add to `values` (date, pixel), taken on `days`, to have them at `middles`.

    A shape-preserving cubic (PCHIP) runs through each pixel's values on its own days. Beside a gap or an end nothing
    moves.
    """
    spacing = _LEAST_APART * np.arange(len(days))[:, None]
    days = np.maximum.accumulate(days - spacing, axis=0) + spacing
    slopes = np.nan_to_num(pchip_slopes(values, days))
    own = np.arange(len(days))[:, None]
    other = np.clip(own + np.where(middles[:, None] > days, 1, -1), 0, len(days) - 1)
    there, later, slope = (np.take_along_axis(array, other, 0) for array in (values, days, slopes))
    length = np.where(other == own, 1, later - days)
    u = np.clip((middles[:, None] - days) / length, 0, 1) * (other != own)
    shift = u * u * (3 - 2 * u) * (there - values) + length * u * (1 - u) * ((1 - u) * slopes - u * slope)
    return np.nan_to_num(shift).astype(np.float32)
