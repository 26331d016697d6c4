"""Merging the model's values with the observed ones, by mode."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.grid import Window
from ..model.settings import Flag, Mode


@dataclass(frozen=True, eq=False)
class Block:
    """A finished part of the result, as arrays (date, channel, row, column). `original` is the input there."""

    dates: slice
    window: Window
    original: np.ndarray
    values: np.ndarray
    sd: np.ndarray
    flags: np.ndarray
    layers: dict[str, np.ndarray]
    distrusted: np.ndarray


def merge(
    original: np.ndarray,
    model: np.ndarray | None,
    distrusted: np.ndarray,
    mode: Mode,
    clip: Callable[[np.ndarray], np.ndarray] | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, standard deviations and flags. `model` stacks the mean, the sd and any more, NaN where not predicted."""
    observed = np.isfinite(original)
    flags = np.where(observed, np.uint8(Flag.OBSERVED), np.uint8(Flag.EMPTY))
    sd = np.where(observed, np.float32(0), np.float32(np.nan))
    if model is None:
        return original, sd, flags
    mean = model[0]
    predicted = np.isfinite(mean)
    changed = predicted & ~observed
    flags[changed] = Flag.FILLED
    if mode == Mode.SMOOTH:
        flags[predicted & observed] = Flag.SMOOTHED
        changed = predicted
    elif mode == Mode.REPLACE:
        flags[predicted & distrusted] = Flag.REPLACED
        changed |= predicted & distrusted
    return np.where(changed, clip(mean) if clip else mean, original), np.where(changed, model[1], sd), flags
