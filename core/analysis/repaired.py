"""A series together with what is known of its repair, read as whole time series of pixels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.grid import Window
from ..model.series import ALL, Series
from ..model.settings import Flag
from .composite_days import acquisition_days, shift_to_middles


class Pixels(NamedTuple):
    """Float32 arrays (date, pixel), in which each channel counts as a pixel.

    `values` is NaN where missing. `sd` is 0 there, and where an observed value was kept. `observations` is what the
    sensor measured: NaN also where a value was filled or replaced.
    """

    values: np.ndarray
    sd: np.ndarray
    observations: np.ndarray

    @property
    def filled(self) -> np.ndarray:
        return np.isnan(self.observations) & np.isfinite(self.values)

    def part(self, pixels: np.ndarray | slice, dates: slice = ALL) -> Pixels:
        return Pixels(*(np.ascontiguousarray(array[dates, pixels]) for array in self))

    def on(self, dates: np.ndarray, pixels: np.ndarray) -> Pixels:
        return Pixels(*(array[dates][:, pixels] for array in self))


@dataclass(frozen=True)
class Repaired:
    """`series` with whichever are at hand of its standard deviations, flags and `original` input, all of its shape.

    `method` is the id of the algorithm that made it. It is `smoothed` if observed values became the model's too, and
    `aggregated` if its values are statistics of periods: in both cases an `sd` above 0 does not mark a filled value.
    With `composite_days`, each pixel's day of the year, the values are read as they were at their periods' middles.
    """

    series: Series
    sd: Series | None = None
    flags: Series | None = None
    original: Series | None = None
    method: str = ""
    smoothed: bool = False
    aggregated: bool = False
    composite_days: Series | None = None

    @property
    def distinguishes_filled(self) -> bool:
        """Whether filled values can be told from observed ones."""
        by_sd = self.sd is not None and not (self.smoothed or self.aggregated)
        return by_sd or self.flags is not None or self.original is not None

    def read(self, window: Window, dates: slice = ALL) -> Pixels:
        def flat(series: Series) -> np.ndarray:
            cube = series.read(window, dates)
            return cube.reshape(len(cube), -1)

        values = flat(self.series)
        sd = np.zeros_like(values) if self.sd is None else np.where(np.isnan(values), 0, np.nan_to_num(flat(self.sd)))
        measured, kept = values, np.isfinite(values)
        if self.smoothed and self.original is not None:
            measured = flat(self.original)
        elif self.flags is not None:
            flags = flat(self.flags)
            kept = (flags == Flag.OBSERVED) | (flags == Flag.SMOOTHED)
        elif self.original is not None:
            kept = np.isclose(flat(self.original), values, rtol=1e-6, atol=0)
        elif self.distinguishes_filled:
            kept = sd == 0
        if self.composite_days is not None:
            periods = self.series.periods
            middles = periods.middles(self.series.timeline).days[dates]
            # A filled value has no acquisition day.
            days = acquisition_days(np.where(kept, flat(self.composite_days), np.nan), periods[dates], middles)
            shift = shift_to_middles(values, days, middles) if len(values) > 1 else 0
            values, measured = values + shift, measured + shift
        return Pixels(values, sd, np.where(kept, measured, np.float32(np.nan)))
