"""Lazy views of a series: with blank dates, with fewer channels, wrapped in longitude, or partly cached."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .dates.periods import Periods
from .dates.timeline import Timeline
from .grid import Window
from .series import ALL, Series


class View(Series):
    """The base of the views. It copies the metadata of `source`, except for a new `timeline` with its `periods`."""

    def __init__(self, source: Series, timeline: Timeline | None = None, periods: Periods | None = None) -> None:
        self.source, self.timeline = source, timeline or source.timeline
        self.grid, self.channels, self.units = source.grid, source.channels, source.units
        self.description = replace(source.description, periods=periods) if timeline else source.description

    def inside(self, window: Window, stride: int = 1) -> np.ndarray:
        return self.source.inside(window, stride)


class Padded(View):
    """The source on a `timeline` that has all of the source's dates; the others are blank."""

    def __init__(self, source: Series, timeline: Timeline) -> None:
        super().__init__(source, timeline)
        self._places = np.searchsorted(timeline.days, source.timeline.days)
        self.bands, self.formula = source.bands and Padded(source.bands, timeline), source.formula

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        return self._padded(lambda own: self.source.read(window, own, stride), dates, np.nan)

    def marginal(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray | None:
        if self.source.marginal(Window(0, 0, 1, 1), slice(0, 1)) is None:
            return None
        return self._padded(lambda own: np.asarray(self.source.marginal(window, own, stride)), dates, False)

    def _padded(self, read: Callable[[slice], np.ndarray], dates: slice, blank: float) -> np.ndarray:
        start, stop, _ = dates.indices(len(self.timeline))
        first, last = (int(place) for place in np.searchsorted(self._places, (start, stop)))
        # With no date of the source here, one is read all the same, for its shape.
        found = read(slice(first, last) if last > first else slice(0, 1))
        values = np.full((stop - start, *found.shape[1:]), blank, found.dtype)
        values[self._places[first:last] - start] = found[: last - first]
        return values


class Blanked(View):
    """The source with every value missing on the dates in `days`."""

    def __init__(self, source: Series, days: Sequence[float]) -> None:
        super().__init__(source)
        self._blank = np.isin(source.timeline.days, days)
        self.bands, self.formula = source.bands and Blanked(source.bands, days), source.formula

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        values = self.source.read(window, dates, stride)
        values[self._blank[dates]] = np.nan
        return values

    def marginal(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray | None:
        return self.source.marginal(window, dates, stride)


class Measured(View):
    """The source without its masks and day-of-year bands."""

    def __init__(self, source: Series) -> None:
        super().__init__(source)
        self._kept = [channel for channel, role in enumerate(source.roles) if role.measured]
        self.channels, self.bands = tuple(source.channels[channel] for channel in self._kept), source.bands
        self.description = replace(source.description, roles=tuple(source.roles[channel] for channel in self._kept))

    @classmethod
    def of(cls, source: Series) -> Series:
        """The view, or `source` itself if none or all of its channels are measured ones."""
        return cls(source) if len({role.measured for role in source.roles}) > 1 else source

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        return self.source.read(window, dates, stride).take(self._kept, axis=1)

    def marginal(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray | None:
        return self.source.marginal(window, dates, stride)


class Buffered(View):
    """Caches every `stride`-th pixel of `window` in memory, on all dates. Anything else is read from the source.

    `values` may be None if the source's `formula` gives them from `bands`.
    """

    def __init__(
        self,
        source: Series,
        window: Window,
        stride: int,
        values: np.ndarray | None,
        marginal: np.ndarray | None,
        bands: np.ndarray | None = None,
    ) -> None:
        super().__init__(source)
        self._window, self._stride, self._values, self._marginal = window, stride, values, marginal
        self.bands = (
            source.bands if bands is None else source.bands and Buffered(source.bands, window, stride, bands, None)
        )
        self.formula = source.formula

    @classmethod
    def of(cls, source: Series, window: Window) -> Buffered:
        bands = source.bands.read(window) if source.bands else None
        return cls(source, window, 1, None if source.formula else source.read(window), source.marginal(window), bands)

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        part = self._part(window, dates, stride)
        if part is not None and self._values is not None:
            return self._values[part].copy()
        bands = self.bands.read(window, dates, stride) if self.bands and self.formula else None
        return self.source.read_beside(bands, window, dates, stride)

    def marginal(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray | None:
        part = self._part(window, dates, stride)
        if part is None:
            return self.source.marginal(window, dates, stride)
        return None if self._marginal is None else self._marginal[part].copy()

    def _part(self, window: Window, dates: slice, stride: int) -> tuple[Any, ...] | None:
        held = self._window
        if self._stride > 1:
            return (dates,) if (window, stride) == (held, self._stride) else None
        row, col = window.row - held.row, window.col - held.col
        within = 0 <= row <= held.height - window.height and 0 <= col <= held.width - window.width
        return (dates, ..., *window._replace(row=row, col=col).slices(stride)) if within else None


class Cyclic(View):
    """A global grid, periodic in longitude. A full-resolution window may pass either edge, by less than its width."""

    def __init__(self, source: Series) -> None:
        super().__init__(source)
        self.bands, self.formula = source.bands and Cyclic(source.bands), source.formula

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        return np.concatenate([self.source.read(part, dates, stride) for part in self._parts(window)], axis=-1)

    def marginal(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray | None:
        parts = [self.source.marginal(part, dates, stride) for part in self._parts(window)]
        return None if parts[0] is None else np.concatenate([np.asarray(part) for part in parts], axis=-1)

    def inside(self, window: Window, stride: int = 1) -> np.ndarray:
        return np.concatenate([self.source.inside(part, stride) for part in self._parts(window)], axis=-1)

    def _parts(self, window: Window) -> list[Window]:
        width, end = self.grid.width, window.col + window.width
        spans = [(max(window.col - turn, 0), min(end - turn, width)) for turn in (-width, 0, width)]
        return [window._replace(col=left, width=right - left) for left, right in spans if right > left]
