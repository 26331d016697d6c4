"""Fitting one round of the network: weighted cross-entropy, minimised by Adam with decoupled weight decay."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..core.screening.network import DenseLayer, Round

# The units of the layers `block`, `context`, `pixel` and `hidden`.
_UNITS = 64, 24, 24, 12
_BATCH, _RATE, _DECAY = 1024, 6e-3, 0.15
# Noise on the block's features, in their standard deviations, keeps the network from overfitting the simulations.
_NOISE = 0.13
# The weight of the block's auxiliary loss, relative to the pixel's.
_BLOCK_LOSS = 0.4


class TrainingTable(NamedTuple):
    """A row for each labelled cell: the inputs of the block and the pixel layer, 1 for cloud, and the cell's weight."""

    block: np.ndarray
    pixel: np.ndarray
    cloud: np.ndarray
    weight: np.ndarray


def fit_round(table: TrainingTable, rng: np.random.Generator, epochs: int) -> Round:
    """Train one round's layers. The features have ranges near 1 as they are, so they are only centred and doubled."""
    block, context, pixel, hidden = _UNITS
    inputs = table.block.shape[1], table.pixel.shape[1]
    shapes = (
        (block, inputs[0]),
        (context, block),
        (1, context),
        (pixel, context + inputs[1]),
        (hidden, pixel),
        (1, hidden),
    )
    flat = np.zeros(sum(units * (size + 1) for units, size in shapes), np.float32)
    slope, momentum, scale = np.zeros((3, len(flat)), np.float32)
    network, slopes = _views(flat, shapes), _views(slope, shapes)
    for layer in network:
        layer.weights[:] = rng.normal(0, np.sqrt(2 / layer.weights.shape[1]), layer.weights.shape)
    centres = [part[:: len(part) // 50_000 + 1].mean(axis=0, dtype=float).astype(np.float32) for part in table[:2]]
    spread = 2 * table.block[:: len(table.block) // 50_000 + 1].std(axis=0)
    noise = (_NOISE * spread * rng.standard_normal((20 * _BATCH, inputs[0]))).astype(np.float32)
    batches = len(table.cloud) // _BATCH
    for epoch in range(epochs):
        for number, rows in enumerate(rng.permutation(len(table.cloud))[: batches * _BATCH].reshape(batches, -1)):
            step = epoch * batches + number + 1
            features = (2 * (part[rows] - centre).T for part, centre in zip(table, centres))
            first = rng.integers(len(noise) - _BATCH)
            blurred = next(features) + noise[first : first + _BATCH].T
            gradient(network, slopes, blurred, next(features), table.cloud[rows], table.weight[rows] / _BATCH)
            momentum += np.float32(0.1) * (slope - momentum)
            scale += np.float32(0.005) * (slope * slope - scale)
            rate = _RATE * min(step / 200, 1) * (1 + np.cos(np.pi * step / (epochs * batches))) / 2
            flat -= np.float32(rate) * (momentum / (np.sqrt(scale / (1 - 0.995**step)) + 1e-7) + _DECAY * flat)
    for layer, centre in zip((network.block, network.pixel), centres):
        weights = layer.weights[:, -len(centre) :]
        weights *= 2
        layer.biases[:, 0] -= weights @ centre
    return network


def gradient(
    network: Round, slopes: Round, block: np.ndarray, pixel: np.ndarray, cloud: np.ndarray, weight: np.ndarray
) -> None:
    """Write the loss's derivatives to `slopes`, by back-propagation. Inputs are (feature, cell)."""

    def back(name: str, inputs: np.ndarray, errors: np.ndarray) -> np.ndarray:
        np.matmul(errors, inputs.T, out=getattr(slopes, name).weights)
        errors.sum(axis=1, keepdims=True, out=getattr(slopes, name).biases)
        return errors if name == "block" else (getattr(network, name).weights.T @ errors) * (inputs > 0)

    first = network.block.rectified(block)
    context = network.context.rectified(first)
    joined = np.concatenate([context, pixel])
    second = network.pixel.rectified(joined)
    last = network.hidden.rectified(second)
    errors = back("pixel_odds", last, (expit(network.pixel_odds(last)) - cloud) * weight)
    errors = back("pixel", joined, back("hidden", second, errors))[: len(context)]
    errors += back("block_odds", context, (expit(network.block_odds(context)) - cloud) * (_BLOCK_LOSS * weight))
    back("block", block, back("context", first, errors))


def _views(flat: np.ndarray, shapes: tuple[tuple[int, int], ...]) -> Round:
    """Layers that share one array, so that a step is a few operations."""
    sizes = [size for units, inputs in shapes for size in (units * inputs, units)]
    parts = np.split(flat, np.cumsum(sizes)[:-1])
    return Round(*(DenseLayer(w.reshape(shape), b[:, None]) for shape, w, b in zip(shapes, parts[::2], parts[1::2])))
