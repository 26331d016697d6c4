"""Feathering: a linear cross-fade in the overlap of adjacent tiles, so that they leave no seam."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..model.tiling import Span, Tile, Tiling

_AXES = (1, 3, 4)  # of date, row and column in (layer, date, channel, row, column)

#: Whether a part of a tile's result lies past the tile's own end, in dates, rows and columns.
Beyond = tuple[bool, ...]
#: Another tile's overlap into this one.
Arrival = tuple[Beyond, np.ndarray]
_OWN = (False, False, False)


def overlaps(tile: Tile, layers: np.ndarray | None) -> Iterator[Arrival]:
    """Yield the parts of `layers` that reach into later tiles and hold any prediction.

    `layers` is (layer, date, channel, row, column) with the overlap, NaN where not predicted, or None.
    """
    for beyond in itertools.product((False, True), repeat=3):
        if layers is not None and any(beyond) and not np.isnan(part := layers[_part(tile, beyond)]).all():
            yield beyond, part


def own_part(tile: Tile, layers: np.ndarray | None) -> np.ndarray | None:
    return None if layers is None else layers[_part(tile, _OWN)]


class Blender:
    """Without `fade`, as for classes, each tile keeps its own values."""

    def __init__(self, tiling: Tiling, fade: bool = True) -> None:
        self._before = [
            {span.end: span for span in spans if fade and span.overlap_end > span.end}
            for spans in (tiling.dates, tiling.rows, tiling.cols)
        ]

    def sources(self, tile: Tile) -> list[tuple[Tile, Beyond]]:
        """The tiles that overlap this one, in a fixed order, and with which part. All come before it in the tiling."""
        choices = [
            [(span, False), *([(before[span.start], True)] if span.start in before else [])]
            for span, before in zip(tile, self._before)
        ]
        pairs = (zip(*choice) for choice in itertools.product(*choices))
        return [(Tile(*spans), beyond) for spans, beyond in pairs if any(beyond)]

    def blend(self, tile: Tile, own: np.ndarray | None, arrivals: Sequence[Arrival]) -> np.ndarray | None:
        if own is None or not arrivals:
            return own
        # The mean is taken of differences from this tile's value, so equal values stay equal to the last bit.
        weights = np.broadcast_to(self._weights(tile, own.shape, _OWN), own.shape).copy()
        shift = np.zeros_like(own)
        for beyond, part in arrivals:
            corner = tuple(slice(size) for size in part.shape)
            difference = part - own[corner]
            absent = np.isnan(difference)
            difference[absent] = 0
            weight = self._weights(tile, part.shape, beyond) * ~absent
            shift[corner] += weight * difference
            weights[corner] += weight
        shift /= weights
        return np.add(own, shift, out=shift)

    def _weights(self, tile: Tile, shape: tuple[int, ...], beyond: tuple[bool, ...]) -> np.ndarray:
        """At the start of `tile`, its own weight rises along each axis while that of an overlap falls."""
        weights = np.ones([1] * len(shape), np.float32)
        for axis, span, before, past in zip(_AXES, tile, self._before, beyond):
            fade = before[span.start].overlap_end - span.start if span.start in before else 0
            rising = np.minimum((np.arange(shape[axis], dtype=np.float32) + 1) / (fade + 1), 1)
            weights = weights * (1 - rising if past else rising).reshape(-1, *[1] * (len(shape) - 1 - axis))
        return weights


def _part(tile: Tile, beyond: tuple[bool, ...]) -> tuple[slice, ...]:
    def along(span: Span, past: bool) -> slice:
        return slice(span.end - span.start, None) if past else slice(span.end - span.start)

    dates, rows, cols = (along(span, past) for span, past in zip(tile, beyond))
    return slice(None), dates, slice(None), rows, cols
