"""The cloud network: its layers, its weights file, and the rounds in which it judges a series.

Each round has two small perceptrons. The first turns a block's features into a context and the block's log odds of
cloud; the second judges each pixel from its own features and that context. The result tells the next round which
dates to forecast from. `training/train.py` makes the weights, and docs/screen-training.md says from what.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..model import work
from .features import BLOCK, Comparison, Features, SignalStack
from .optical import SLOTS
from .pooling import date_chunks

WEIGHTS = Path(__file__).with_name("weights.txt")
# Beyond these log odds a block is plainly clear or overcast, and its pixels are not judged one by one.
_PLAIN = 4.0
_BLOCKS_AT_ONCE = 8_000


class DenseLayer(NamedTuple):
    """`weights` is (unit, input) and `biases` (unit, 1)."""

    weights: np.ndarray
    biases: np.ndarray

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        units = self.weights @ inputs
        units += self.biases
        return units

    def rectified(self, inputs: np.ndarray) -> np.ndarray:
        units = self(inputs)
        return np.maximum(units, 0, out=units)


class Round(NamedTuple):
    """`block` takes the traits and then the block's features; `pixel` takes the context and then the pixel's."""

    block: DenseLayer
    context: DenseLayer
    block_odds: DenseLayer
    pixel: DenseLayer
    hidden: DenseLayer
    pixel_odds: DenseLayer

    def probability(self, comparison: Comparison) -> np.ndarray:
        """The probability of cloud, haze or shadow in each of the scene's cells; 0 where there is no value."""
        scene, features = comparison.scene, comparison.block_features()
        traits = np.array(scene.traits, np.float32)[:, None]
        probability = np.empty_like(scene.known)
        for dates in date_chunks(scene.counts[:, 0].shape, _BLOCKS_AT_ONCE):
            context = self.context.rectified(_first_units(self.block, traits, features, scene, dates))
            odds = self.block_odds(context).reshape(scene.counts[dates].shape)
            chance, doubtful = (part.repeat(BLOCK, 3).repeat(BLOCK, 2) for part in (expit(odds), np.abs(odds) < _PLAIN))
            cells = np.flatnonzero(doubtful & (scene.known[dates] > 0))
            if len(cells):
                own = comparison.pixel_features(dates, cells)
                units = _first_units(self.pixel, context.take(comparison.blocks_of(cells), 1), own, scene)
                chance.ravel()[cells] = expit(self.pixel_odds(self.hidden.rectified(units)))[0]
            np.multiply(chance, scene.known[dates], out=probability[dates])
        return probability


def _first_units(
    layer: DenseLayer, leading: np.ndarray, features: Features, scene: SignalStack, dates: slice = slice(None)
) -> np.ndarray:
    """The ReLU activations of a layer whose inputs are `leading` and then the features. Absent signals count as 0."""
    weights = layer.weights[:, len(leading) + features.rows(scene.slots, SLOTS[scene.network])]
    return DenseLayer(weights, layer.weights[:, : len(leading)] @ leading + layer.biases).rectified(
        features.table(dates)
    )


def cloud_probability(scene: SignalStack, trusted: np.ndarray, rounds: Sequence[Round] = ()) -> np.ndarray:
    """The probability of cloud, haze or shadow (date, row, column). Dates of the mask `trusted` count as clear.

    `rounds`, if given, replace the shipped weights.
    """
    probability = np.zeros_like(scene.known)
    for each in rounds or shipped()[scene.network]:
        work.checkpoint()
        probability = each.probability(Comparison(scene, probability))
        probability[trusted] = 0
    return probability[scene.inside][:, 0]


@cache
def shipped() -> dict[str, list[Round]]:
    return read_weights(WEIGHTS.read_text(encoding="ascii"))


def read_weights(text: str) -> dict[str, list[Round]]:
    """A line `network layer` starts each layer. Each line after it is a unit: its bias, a scale, and its weights."""
    layers: dict[str, list[list[np.ndarray]]] = {}
    for words in (line.split() for line in text.splitlines() if line and not line.startswith("#")):
        if words[0].isalpha():
            layers.setdefault(words[0], []).append(units := [])
        else:
            units.append(np.array(words, np.float32))
    found, size = {}, len(Round._fields)
    for network, tables in layers.items():
        read = [DenseLayer(table[:, 1:2] * table[:, 2:], table[:, :1]) for table in map(np.array, tables)]
        found[network] = [Round(*read[first : first + size]) for first in range(0, len(read), size)]
    return found
