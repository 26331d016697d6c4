"""The raw bands that the Copernicus Browser and the EO Browser hand out, of whichever satellite."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...core.model.description import Quantity
from .entry import Layer, QualityLayer, RadiometricCalibration, SceneMetadata
from .rules import Rule

SOURCE = "The Browser's source code: the names of its downloads, their stretch and their dataMask"
_DATA_MASK = QualityLayer("dataMask", Rule.of("value != 0"))


def raw(layers: Iterable[Layer]) -> tuple[Layer, ...]:
    """A satellite's layers with the Browser's scaling, fill value and dataMask."""
    return tuple(
        replace(layer, scale=1.0, offset=0.0, fill=(0,), quality=(*layer.quality, _DATA_MASK)) for layer in layers
    )


def full_scale(scene: SceneMetadata) -> RadiometricCalibration:
    """A 32-bit download holds physical values; the others stretch reflectance from 0 to 1 over their type's range."""
    stretched = scene.dtype.kind == "u" and scene.layer.quantity is Quantity.REFLECTANCE
    return RadiometricCalibration(1 / np.iinfo(scene.dtype).max if stretched else 1.0)
