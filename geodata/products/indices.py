"""Spectral indices, from reflectance between 0 and 1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.model.description import Quantity


@dataclass(frozen=True)
class Index:
    """gain x (first - second) / (sum of weights x bands + constant), for `bands` by their common names."""

    name: str
    bands: tuple[str, ...]
    quantity: Quantity = Quantity.OPTICAL_INDEX
    gain: float = 1.0
    weights: tuple[float, ...] = (1.0, 1.0)
    constant: float = 0.0

    @property
    def bounds(self) -> tuple[float, float]:
        """The greatest value is that of a surface that reflects all of the first band and none of the others."""
        return -1.0, self.gain / (self.weights[0] + self.constant)

    def compute(self, bands: Sequence[np.ndarray]) -> np.ndarray:
        """NaN where the index has no meaning, as with the negative reflectance of over-corrected water."""
        below = sum(np.float32(weight) * band for weight, band in zip(self.weights, bands)) + np.float32(self.constant)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.float32(self.gain) * (bands[0] - bands[1]) / below
            np.putmask(values, (below <= 0) | (values < self.bounds[0]) | (values > self.bounds[1]), np.nan)
        return values

    def formula(self) -> str:
        terms = [f"{weight:g} {band}".removeprefix("1 ") for weight, band in zip(self.weights, self.bands)]
        below = " + ".join(terms + [f"{self.constant:g}"] * bool(self.constant)).replace("+ -", "- ")
        return f"{self.gain:g} ({self.bands[0]} - {self.bands[1]}) / ({below})".removeprefix("1 ")


INDICES = {
    index.name: index
    for index in (
        Index("NDVI", ("nir", "red"), Quantity.VEGETATION),
        Index("EVI", ("nir", "red", "blue"), Quantity.VEGETATION, 2.5, (1.0, 6.0, -7.5), 1.0),
        Index("EVI2", ("nir", "red"), Quantity.VEGETATION, 2.5, (1.0, 2.4), 1.0),
        Index("SAVI", ("nir", "red"), Quantity.VEGETATION, 1.5, (1.0, 1.0), 0.5),
        # McFeeters's index of open water. Gao's of the same name, for water in leaves, is NDMI here.
        Index("NDWI", ("green", "nir")),
        Index("NDMI", ("nir", "swir1")),
        Index("NBR", ("nir", "swir2")),
        Index("NDSI", ("green", "swir1")),
    )
}
