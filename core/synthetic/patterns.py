"""Random patterns that are a function of seed, image number and pixel, so any window of them can be made alone.

`clouds.cloud_masks` needs a whole image in memory; these join without a seam however a series is cut.
"""

from __future__ import annotations

import math

import numpy as np

from ..model.grid import Window

_OCTAVES = 6
# Not 2, so that the lattices of the octaves never line up.
_FINER = 1.9
_FAINTER = 0.58


def _mixed(bits: np.ndarray) -> np.ndarray:
    """The output function of the SplitMix64 generator."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniform(*keys: int | np.ndarray) -> np.ndarray:
    """Float32 from 0 to below 1, independent for each combination of the whole numbers `keys`, which broadcast."""
    bits = np.zeros(1, np.uint64)
    for key in keys:
        bits = _mixed(bits ^ np.asarray(key).astype(np.uint64))
    return (bits >> np.uint64(40)).astype(np.float32) * np.float32(2.0**-24)


def _axes(window: Window) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(window.row, window.row + window.height), np.arange(window.col, window.col + window.width)


def speckle(seed: int, images: np.ndarray, window: Window) -> np.ndarray:
    """White noise (image, row, column) between -0.5 and 0.5, independent from pixel to pixel."""
    rows, cols = _axes(window)
    return uniform(seed, 0, images[:, None, None], rows[:, None], cols) - np.float32(0.5)


def fractal_noise(seed: int, images: np.ndarray, window: Window, size: float) -> np.ndarray:
    """A random field (image, row, column) around 0, with highs and lows about `size` pixels across and ragged edges.

    This is fractal value noise: a sum of ever finer and fainter lattices of random values, each interpolated between
    its nodes.
    """
    field = np.zeros((len(images), window.height, window.width), np.float32)
    for octave in range(_OCTAVES):
        spacing = size / _FINER**octave
        if octave and spacing < 1:
            break
        places = [axis / spacing + float(uniform(seed, 1, octave, k)[0]) for k, axis in enumerate(_axes(window))]
        rows, cols = (np.arange(int(place[0]), int(place[-1]) + 2) for place in places)
        layer = uniform(seed, 2 + octave, images[:, None, None], rows[:, None], cols) - np.float32(0.5)
        layer *= np.float32(_FAINTER**octave)
        field += _between(_between(layer, places[1] - cols[0], 2), places[0] - rows[0], 1)
    return field


def _between(nodes: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    """Interpolate along `axis`, with weights whose squares sum to 1 so that the nodes do not stand out."""
    before = places.astype(np.intp)
    angle = (np.pi / 2 * (places - before)).astype(np.float32).reshape(-1, *[1] * (2 - axis))
    values = nodes.take(before, axis)
    values *= np.cos(angle)
    values += nodes.take(before + 1, axis) * np.sin(angle)
    return values


def stripes(seed: int, images: np.ndarray, window: Window, spacing: float, angle: float) -> np.ndarray:
    """A field (image, row, column) that is 0 along parallel lines `spacing` pixels apart and 0.5 midway between them.

    The lines run `angle` degrees clockwise from the rows, and shift from image to image.
    """
    rows, cols = _axes(window)
    across = (rows[:, None] * math.cos(math.radians(angle)) - cols * math.sin(math.radians(angle))) / spacing
    phase = (across % 1).astype(np.float32) + uniform(seed, 10, images[:, None, None])
    # A little noise settles ties, so that any share can be met.
    return np.abs(phase % 1 - np.float32(0.5)) + np.float32(1e-3) * speckle(seed, images, window)
