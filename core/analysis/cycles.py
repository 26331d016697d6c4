"""Peak and trough detection on many curves at once, and the phenology metrics of each cycle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

METRICS = ("start", "peak", "end", "length", "base", "maximum", "amplitude", "integral")

#: The metrics that are known for a season whose end lies beyond the series.
OF_THE_RISE = ("start", "peak", "maximum")

# A dip ends a season only if it is at least this share of the rise. That of a dry spell or a mowing is smaller.
_BREAK = 0.45
# A curve that is cut off has passed its peak if it has fallen for this many days, by this share of `swing`.
_PAST_DAYS, _PAST_SWING = 30.0, 1 / 3
# It has reached its base if it lies within `_NEAR` of the amplitude of the base on the season's other side; or within
# `_FAR`, and changed by less than `_FLAT` in its last `_FLAT_DAYS`. A yearly sine wave is flat by this rule within a
# month of its lowest point, and near within two.
_FLAT_DAYS, _FLAT, _NEAR, _FAR = 20.0, 0.1, 0.25, 0.5
# On a plateau, noise decides the highest point. So the peak is the centroid of the curve's top, whose depth is this
# many standard deviations of the noise, clipped to these shares of the amplitude.
_TOP_NOISES, _TOP_SHARES = 3.0, (0.02, 0.3)


class Cycles(NamedTuple):
    """For each rise and fall, by pixel and then by time: its pixel, and the node indices of its troughs and peak."""

    pixel: np.ndarray
    left: np.ndarray
    peak: np.ndarray
    right: np.ndarray

    def where(self, chosen: np.ndarray) -> Cycles:
        return Cycles(*(array[chosen] for array in self))


def find_cycles(curves: np.ndarray, swing: np.ndarray, spacing: float) -> Cycles:
    """The peaks of `curves` (node, pixel) that stand at least `swing` (pixel) above a trough on each side.

    A turning point is confirmed once the curve has come back from it by `swing`. NaN splits a curve into segments, and
    no cycle spans two; a segment's last cycle may end soon after its peak. The first and last nodes must be NaN, and
    `spacing` is the days between nodes.
    """
    count = curves.shape[1]
    # Times `sign`, the turning point that is looked for is a maximum.
    sign, best = np.full(count, -1, np.float32), np.full(count, -np.inf, np.float32)
    place, left, peak = (np.full(count, -1, np.int32) for _ in range(3))
    ends = np.isnan(curves[1:]) & ~np.isnan(curves[:-1])
    found = [(np.zeros(0, int),) * 4]

    def close(pixels: np.ndarray) -> None:
        pixels = pixels[(sign[pixels] < 0) & (peak[pixels] >= 0)]
        found.append((pixels, left[pixels], peak[pixels], place[pixels]))

    for node, any_ends in enumerate(ends.any(axis=1), 1):
        value = curves[node] * sign
        np.copyto(place, node, where=value > best)
        np.fmax(best, value, out=best)
        turned = np.flatnonzero(best - value >= swing)
        rise = best[turned] - curves[left[turned], turned]
        turned = turned[(sign[turned] < 0) | (best[turned] - value[turned] >= _BREAK * rise)]
        if len(turned):
            close(turned)
            troughs, peaks = turned[sign[turned] < 0], turned[sign[turned] > 0]
            left[troughs], peak[peaks] = place[troughs], place[peaks]
            sign[turned], best[turned], place[turned] = -sign[turned], -value[turned], node
        if any_ends:
            ended = np.flatnonzero(ends[node - 1])
            fallen = best[ended] - curves[node - 1, ended] >= _PAST_SWING * swing[ended]
            past = ended[(sign[ended] > 0) & fallen & ((node - 1 - place[ended]) * spacing >= _PAST_DAYS)]
            found.append((past, left[past], place[past], np.full(len(past), node - 1)))
            close(ended)
            sign[ended], best[ended], peak[ended] = -1, -np.inf, -1
    cycles = Cycles(*(np.concatenate(column) for column in zip(*found)))
    return cycles.where(np.argsort(cycles.pixel, kind="stable"))


def measure(
    curves: np.ndarray, cycles: Cycles, noise: np.ndarray, spacing: float, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `METRICS` (metric, cycle), with times in days from node 0, and whether each limb (side, cycle) is complete.

    `noise` (pixel) is the standard deviation of the values about the curve, and `spacing` the days between nodes.
    As in TIMESAT (Jönsson and Eklundh 2004), the start is where the curve has risen by `threshold` of the way from
    the trough before to the maximum, and the end likewise towards the trough after. The base is the troughs' mean.
    """
    maximum = curves[cycles.peak, cycles.pixel]
    (left, right), whole = _bases(curves, cycles, max(round(_FLAT_DAYS / spacing), 1))
    base = (left + right) / 2
    top = maximum - np.clip(_TOP_NOISES * noise[cycles.pixel], *np.multiply.outer(_TOP_SHARES, maximum - base))
    rise, fall = (
        _descend(curves, cycles, trough, low + threshold * (maximum - low), top, direction)
        for trough, low, direction in ((cycles.left, left, -1), (cycles.right, right, 1))
    )
    start, end = cycles.peak - rise.nodes, cycles.peak + fall.nodes
    peak = cycles.peak + (fall.moment - rise.moment) / (fall.mass + rise.mass + maximum - top)
    times = spacing * np.array([start, np.clip(peak, start, end), end, end - start])
    metrics = np.vstack([times, base, maximum, maximum - base, spacing * (rise.area + fall.area)])
    return metrics, whole & [rise.crossed, fall.crossed]


def _bases(curves: np.ndarray, cycles: Cycles, span: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest level (side, cycle) before and after each peak, and whether it is known.

    Where the curve is cut off while still falling, it is taken to fall as much again as in its last `span` nodes,
    but not below the other side.
    """
    pixel, troughs, outwards = cycles.pixel, np.array([cycles.left, cycles.right]), np.array([[-1], [1]])
    lows = curves[troughs, pixel]
    cut = np.isnan(curves[troughs + outwards, pixel])
    inner = troughs - outwards * np.minimum(span, np.abs(troughs - cycles.peak))
    change = curves[inner, pixel] - lows
    amplitude = curves[cycles.peak, pixel] - lows
    above = (lows - lows[::-1]) / np.maximum(amplitude[::-1], 1e-30)
    flat = (change < _FLAT * amplitude) & (above < _FAR)
    near = (above < _NEAR) & (flat | ~cut)[::-1]
    bases = np.where(cut, np.maximum(lows - change, lows.min(axis=0)), lows)
    return bases, ~cut | flat | near


class _Flank(NamedTuple):
    """The rising or falling limb of a cycle, from the peak down to a level.

    It has its length in `nodes`, the `area` under it, and whether the level is `crossed` by the trough. `mass` and
    `moment` are the area above the top level and its first moment about the peak.
    """

    nodes: np.ndarray
    area: np.ndarray
    crossed: np.ndarray
    mass: np.ndarray
    moment: np.ndarray


def _descend(
    curves: np.ndarray, cycles: Cycles, trough: np.ndarray, level: np.ndarray, top: np.ndarray, direction: int
) -> _Flank:
    count = len(trough)
    flank = _Flank(np.zeros(count), np.zeros(count), np.zeros(count, bool), np.zeros(count), np.zeros(count))
    flat, stride = curves.ravel(), direction * curves.shape[1]
    # The cycles that have not yet reached their level, and their positions in `flat`.
    which, index = np.arange(count), cycles.peak.astype(np.int64) * curves.shape[1] + cycles.pixel
    to_trough, last = np.abs(trough - cycles.peak), flat[index]
    total, steps = last / 2, 0
    while len(which):
        steps, index = steps + 1, index + stride
        value = flat[index]
        high = np.flatnonzero(value > top)
        flank.mass[which[high]] += (excess := value[high] - top[high])
        flank.moment[which[high]] += steps * excess
        done = (value <= level) | (to_trough <= steps)
        if done.any():
            ended, above, below = which[done], last[done], value[done]
            share = np.minimum((above - level[done]) / np.maximum(above - below, 1e-30), 1)
            flank.nodes[ended] = steps - 1 + share
            flank.area[ended] = total[done] - above / 2 + share * (above + share * (below - above) / 2)
            flank.crossed[ended] = below <= level[done]
            going = np.flatnonzero(~done)
            which, index, to_trough, level, top, total, value = (
                array[going] for array in (which, index, to_trough, level, top, total, value)
            )
        total, last = total + value, value
    return flank
