"""Filling a skewed quantity on the scale of its logarithm or square root."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..evaluation.hiding import hide
from ..model import work
from ..model.errors import InputError
from ..model.findings import Finding, Paragraph
from ..model.method import Method, Prediction
from ..model.series import Cube, Sample
from ..model.settings import Scale
from ..numerics import robust
from ..numerics.climatology import roughly_filled
from ..numerics.normal import Z95
from .wrapping import Wrapper

# A transform is tried only on values at least this skewed, and kept if it lowers the error by this share.
_SKEWED, _LEAST_GAIN = 1.0, 0.03
# Up to this share of the values may be below 0, from noise, in a quantity that cannot be negative.
_STRAY = 0.01
_TRIAL_CELLS = 200_000
_NAMES = {Scale.LOGARITHM: "logarithm", Scale.SQUARE_ROOT: "square root"}


@dataclass(frozen=True)
class Transform:
    """log(value + shift), sqrt(value), or none. `least` and `most` keep the logarithm and its inverse finite."""

    scale: Scale = Scale.NONE
    shift: float = 0.0
    least: float = 0.0
    most: float = np.inf

    @classmethod
    def of(cls, scale: Scale, values: np.ndarray) -> Transform:
        """The transform with its shift and limits set from the finite `values` of a sample."""
        positive = values[values > 0] if (values > 0).any() else np.ones(1)
        # Zeros are placed just below the small values that there are.
        shift = 0.0 if len(positive) == len(values) else float(np.quantile(positive, 0.05))
        return cls(scale, shift, shift or float(positive.min()) / 2, 10 * (float(positive.max()) + shift))

    def forward(self, values: np.ndarray) -> np.ndarray:
        if self.scale == Scale.LOGARITHM:
            return np.log(np.maximum(values + np.float32(self.shift), np.float32(self.least)))
        return np.sqrt(np.maximum(values, 0)) if self.scale == Scale.SQUARE_ROOT else values

    def back(self, values: np.ndarray) -> np.ndarray:
        """The inverse transform. A mean on the transformed scale becomes a median."""
        if self.scale == Scale.LOGARITHM:
            return np.exp(np.clip(values, np.log(self.least), np.log(self.most))) - np.float32(self.shift)
        return np.maximum(values, 0) ** 2 if self.scale == Scale.SQUARE_ROOT else values

    def spread(self, values: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Convert `sd` from the transformed scale to physical units, so that `values` +- 1.96 sd covers 95%.

        The true interval is skewed. A symmetric one as wide covers 95% while the skew is slight; when it is not, the
        one-sided 95% limit is used, so that all 5% lie above.
        """
        if self.scale == Scale.NONE:
            return sd
        centre = self.forward(values)
        low, middle, one_sided, high = (self.back(centre + np.float32(z) * sd) for z in (-Z95, 0, 1.645, Z95))
        return np.maximum((high - low) / 2, one_sided - middle) / np.float32(Z95)

    def applied(self, cube: Cube) -> Cube:
        return cube if self.scale == Scale.NONE else cube.with_values(self.forward(cube.values))


def choose_transform(scale: Scale, sample: Sample) -> Transform:
    """The transform asked for; or if automatic, the one with which a simple fill does best in hold-out validation."""
    values = np.concatenate([cube.values.ravel() for cube in sample.cubes])
    values = values[np.isfinite(values)]
    if scale in (Scale.NONE, Scale.CLASSES) or not len(values):
        return Transform()
    negative = np.mean(values < 0) > _STRAY
    if scale != Scale.AUTOMATIC:
        if negative:
            raise InputError(f"The series has values below 0, which have no {_NAMES[scale]}; set TRANSFORM to none.")
        return Transform.of(scale, values)
    if negative or min(map(_skewness, sample.overview.values.swapaxes(0, 1))) < _SKEWED:
        return Transform()
    options = [Transform(), *(Transform.of(scale, values) for scale in _NAMES)]
    errors = _trial_errors(options, sample)
    best = int(np.argmin(errors))
    if not errors[best] < (1 - _LEAST_GAIN) * errors[0]:
        return Transform()
    gain = 1 - errors[best] / errors[0]
    work.note(f"Transform: the {_NAMES[options[best].scale]}, which lowered the error on hidden values by {gain:.0%}.")
    return options[best]


def _skewness(images: np.ndarray) -> float:
    values = images[np.isfinite(images)].astype(float)
    values = values[robust.thinned(len(values), 100_000)]
    spread = values.std() if len(values) else 0
    return float(np.mean(((values - values.mean()) / spread) ** 3)) if spread else 0.0


def _trial_errors(options: list[Transform], sample: Sample) -> np.ndarray:
    """Each option's hold-out score, in proportion to sqrt(MAE x RMSE): either alone favours the median or the mean."""
    sums = np.zeros((2, len(options)))
    for number, patch in enumerate(sample.patches):
        stride = max(round(np.sqrt(patch.values.size * len(sample.patches) / _TRIAL_CELLS)), 1)
        cube = patch.crop(patch.grid.whole, stride=stride)
        for turn in range(3 if np.isfinite(cube.values).any() else 0):
            work.checkpoint()
            hidden = hide(cube, np.random.default_rng([sample.seed, number, turn]), 0.2)
            for images, cells in zip(cube.values.swapaxes(0, 1), hidden.swapaxes(0, 1)):
                rest = np.where(cells, np.float32(np.nan), images)
                for index, option in enumerate(options if cells.any() else ()):
                    filled = option.back(roughly_filled(option.forward(rest), cube.timeline.days)[cells])
                    errors = (np.maximum(filled, 0) - images[cells]).astype(float)
                    sums[:, index] += np.abs(errors).sum(), (errors**2).sum()
    return np.sqrt(sums[0] * np.sqrt(sums[1]))


class Transformed(Wrapper):
    """The method works on transformed values; what comes out is in physical units."""

    def __init__(self, inner: Method, transform: Transform) -> None:
        super().__init__(inner)
        self._transform = transform

    def fit(self, sample: Sample) -> None:
        self.inner.fit(replace(sample.mapped(self._transform.applied), physical=self._transform.back))

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        found = self.inner.predict(self._transform.applied(cube), wanted)
        mean, sd = np.full((2, *wanted.shape), np.nan, np.float32)
        mean[wanted] = self._transform.back(found.mean[wanted])
        sd[wanted] = self._transform.spread(mean[wanted], found.sd[wanted])
        return Prediction(mean, sd, found.layers)

    def describe(self) -> list[Finding]:
        name = _NAMES[self._transform.scale]
        text = f"The method worked on the {name} of the values, and its parameters below are on that scale."
        return [Paragraph(text), *self.inner.describe()]
