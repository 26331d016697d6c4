"""Masks and day-of-year bands: they take no part in a repair, and join the result as they were read."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.dates.timeline import Timeline
from ..model.series import Series
from ..model.settings import Flag
from .merging import Block


class Passthrough:
    """Puts the channels of `series` that are not measured into blocks on the dates `output`; new dates stay empty."""

    def __init__(self, series: Series, output: Timeline) -> None:
        self._series, self._measured = series, np.array([role.measured for role in series.roles])
        days = series.timeline.days
        places = np.minimum(np.searchsorted(days, output.days), len(days) - 1)
        self._places = np.where(days[places] == output.days, places, -1)

    def restored(self, block: Block) -> Block:
        def widened(array: np.ndarray, blank: float) -> np.ndarray:
            whole = np.full((len(array), len(self._measured), *array.shape[2:]), blank, array.dtype)
            whole[:, self._measured] = array
            return whole

        places, passed = self._places[block.dates], ~self._measured
        codes = np.full((len(places), np.count_nonzero(passed), *block.values.shape[2:]), np.nan, np.float32)
        if len(own := places[places >= 0]):
            codes[places >= 0] = self._series.read(block.window, slice(own[0], own[-1] + 1))[own - own[0]][:, passed]
        original, values, sd = (widened(array, np.nan) for array in (block.original, block.values, block.sd))
        flags = widened(block.flags, Flag.EMPTY)
        original[:, passed] = values[:, passed] = codes
        sd[:, passed], flags[:, passed] = 0 * codes, np.where(np.isnan(codes), Flag.EMPTY, Flag.OBSERVED)
        layers = {name: widened(layer, np.nan) for name, layer in block.layers.items()}
        distrusted = widened(block.distrusted, False)
        return replace(
            block, original=original, values=values, sd=sd, flags=flags, layers=layers, distrusted=distrusted
        )
