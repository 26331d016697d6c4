"""Writing the weights file that `network.read_weights` reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from rastermend.core.screening.network import Round

# Each unit's weights are quantised to whole numbers up to this, with one scale.
_LEVELS = 255


def weights_text(networks: Mapping[str, Sequence[Round]]) -> str:
    lines = ["# Written by training/train.py. A unit to a line: bias, scale, weights."]
    for network, rounds in networks.items():
        for name, layer in (pair for each in rounds for pair in zip(Round._fields, each)):
            lines.append(f"{network} {name}")
            for weights, bias in zip(layer.weights, layer.biases[:, 0]):
                scale = max(float(np.abs(weights).max()), 1e-9) / _LEVELS
                lines.append(f"{bias:.5g} {scale:.5g} " + " ".join(map(str, np.rint(weights / scale).astype(int))))
    return "\n".join([*lines, ""])
