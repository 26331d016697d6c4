"""Training a network round by round: each round learns from the probabilities that the rounds before it gave."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..core.screening.features import Comparison, Features, SignalStack
from ..core.screening.network import Round
from ..core.screening.optical import INDEX, SLOTS
from .descent import TrainingTable, fit_round
from .examples import CHANGED, CLOUD, UNSURE, Example, LabelledSeries, cropped, made_up

ROUNDS = 3
# The cells that each example gives to a round's training table, and the epochs over that.
_CELLS, _EPOCHS = 140, 8
# Loss weights of clear values, and of those just after a change, against 1 for cloud: commission is the worse error.
_CLEAR_WEIGHT, _CHANGED_WEIGHT = 1.2, 1.8
# The number of real crops for each simulated scene.
_REAL_SHARE = 0.25


def draw_examples(network: str, cases: Sequence[LabelledSeries], worlds: int, seed: int) -> list[Example]:
    """`worlds` simulated scenes, and real crops. Every site gives as many crops, however many cases it has."""
    sites: dict[str, list[LabelledSeries]] = {}
    for case in cases:
        if case.bands or network == INDEX:
            sites.setdefault(case.site, []).append(case)
    examples = [made_up(np.random.default_rng([seed, 0, number]), network) for number in range(worlds)]
    for number in range(int(worlds * _REAL_SHARE) if sites else 0):
        rng, own = np.random.default_rng([seed, 1, number]), list(sites.values())[number % len(sites)]
        # For the index network, bands give the indices other than NDVI.
        shares = np.array([0.3 if case.bands else 1 for case in own])
        examples.append(cropped(rng, network, own[rng.choice(len(own), p=shares / shares.sum())]))
    return [example for example in examples if (example.labels != UNSURE).any()]


def train(examples: Sequence[Example], seed: int) -> Iterator[Round]:
    rng, last = np.random.default_rng(seed), None
    # For each example, the probabilities that the last round started from.
    starts: list[np.ndarray | None] = [None] * len(examples)
    for _ in range(ROUNDS):
        parts = []
        for number, example in enumerate(examples):
            scene, start = SignalStack(example.signals, example.days, example.marginal), starts[number]
            probability = np.zeros_like(scene.known) if start is None else start.astype(np.float32)
            if last:
                probability = last.probability(Comparison(scene, probability))
                starts[number] = probability.astype(np.float16)
            parts.append(_rows(rng, example, Comparison(scene, probability), probability))
        table = TrainingTable(*map(np.concatenate, zip(*parts)))
        del parts
        last = fit_round(table._replace(weight=table.weight / table.weight.mean()), rng, _EPOCHS)
        del table
        yield last


def _rows(rng: np.random.Generator, example: Example, comparison: Comparison, probability: np.ndarray) -> TrainingTable:
    """An example's training rows, by importance sampling: cells that the last round got wrong are drawn more often."""
    scene = comparison.scene
    labels = np.full(scene.known.shape, UNSURE, np.int8)
    labels[scene.inside] = example.labels[:, None]
    cells = np.flatnonzero(labels != UNSURE)
    labels = labels.ravel()[cells]
    worth = np.where(labels == CLOUD, 1, np.where(labels == CHANGED, _CHANGED_WEIGHT, _CLEAR_WEIGHT))
    odds = worth * (0.05 + np.sqrt(np.abs(probability.ravel()[cells] - (labels == CLOUD))) * 0.5)
    odds = odds / odds.sum()
    drawn = rng.choice(len(cells), min(_CELLS, 2 * len(cells)), p=odds)
    cells, traits = cells[drawn], np.broadcast_to(scene.traits, (len(drawn), len(scene.traits)))

    def columns(features: Features, cells: np.ndarray | slice) -> np.ndarray:
        slots = SLOTS[scene.network]
        found = np.zeros((len(drawn), len(features.shared) + slots * len(features.own)), np.float32)
        found[:, features.rows(scene.slots, slots)] = features.table()[:, cells].T
        return found

    return TrainingTable(
        np.hstack([traits, columns(comparison.block_features(), comparison.blocks_of(cells))], dtype=np.float32),
        columns(comparison.pixel_features(slice(0, None), cells), slice(None)),
        (labels[drawn] == CLOUD).astype(np.float32),
        (worth[drawn] / odds[drawn] / len(odds)).astype(np.float32),
    )
