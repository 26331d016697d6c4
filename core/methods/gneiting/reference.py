"""The reference-date trend: each date's image as a ridge regression on the other dates' images.

It needs no kriging, and any method can use it: fill the gaps roughly, then
`ReferenceDates.fit(cube, filled).trend(cube, filled)`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...model import work
from ...model.series import Cube
from ...numerics.subspace import leading_axes
from .contrasts import Contrasts
from .means import cover_of
from .temporal import DateCovariances, TemporalCovariance

# The lags in pixels of the contrasts in the first regression, and in the second, which gains up to 3%.
_LAGS, _WIDE_LAGS = (1, 2, 4), (6, 12, 24)
# Contrasts in a regression: some fifty for each predictor. With fewer than the least, the prior weights are used.
_PAIRS, _FEWEST_PAIRS = 3000, 5
# Radial basis functions for types of land cover; they gain up to 3%, where water and towns lie side by side.
_COVER_TYPES = 12
# The most reference dates, reference images over all channels, and channels before principal components replace them.
_MOST_REFERENCES, _MOST_IMAGES, _MOST_COMPONENTS = 48, 100, 10
# The ridge penalty, worth this many pairs. It is fixed, because cross-validation is least reliable on almost wholly
# clouded dates, the only ones where it matters.
_RIDGE = 16.0
# The prior spread of the cover types' coefficients, against 1 for all the references together.
_COVER_PRIOR = 0.35


class ReferenceTrend(NamedTuple):
    """The trend's `values`, and the `variance` propagated from the references' filled gaps, in the cube's shape."""

    values: np.ndarray
    variance: np.ndarray


class ReferenceDates(NamedTuple):
    """The regression on reference dates. `in_time` is the temporal covariance of the images' fine pattern.

    It selects the references and gives their prior weights, which a wholly clouded date keeps.
    """

    in_time: TemporalCovariance

    @classmethod
    def fit(cls, cube: Cube, filled: np.ndarray) -> ReferenceDates:
        """`filled` is the cube's values with every gap filled, from no more than pixel and date means if need be."""
        known = np.isfinite(cube.values).any(axis=1)
        cover = cover_of(known)
        count, channels = filled.shape[:2]
        pairs = Contrasts.among(known.any(axis=0), _LAGS, max(4000 // channels, 100))
        detail = pairs.of(filled.reshape(count, channels, -1))
        detail = detail / _size(detail, (0, 2))
        detail = (detail / np.sqrt(_size(detail, (1, 2)))).reshape(count, -1)
        return cls(TemporalCovariance.fit(cube.timeline, cover > 0.7 * np.median(cover[cover > 0]), detail))

    def trend(
        self, cube: Cube, filled: np.ndarray, variance: np.ndarray | None = None, dates: Sequence[int] | None = None
    ) -> ReferenceTrend:
        """The trend on `dates`, by default all; others keep `filled`, whose error has the optional `variance`.

        Each date keeps the mean that it has in `filled`.
        """
        references = _References(cube, filled, variance, self.in_time)
        trend = ReferenceTrend(filled.copy(), np.zeros_like(filled))

        def regress(date: int) -> None:
            found = references.predict(date)
            if found is not None:
                trend.values[date], trend.variance[date] = (part.reshape(filled.shape[1:]) for part in found)

        work.parallel_map(regress, range(len(filled)) if dates is None else dates)
        return trend


def _size(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """The root mean square, ready to divide by: 1 where there is nothing to measure."""
    squares = np.square(values).sum(axis, keepdims=True)
    size = np.sqrt(squares / max(values.size // squares.size, 1))
    return np.where(size > 1e-15, size, np.float32(1))


class _References:
    """The filled images of a cube as (date, channel, pixel), centred, and scaled by each channel's RMS contrast."""

    def __init__(
        self, cube: Cube, filled: np.ndarray, variance: np.ndarray | None, in_time: TemporalCovariance
    ) -> None:
        count, channels, *self.shape = filled.shape
        self.in_time = DateCovariances(in_time, cube.timeline)
        self.innovation = in_time.noise + float(in_time.at(np.zeros(())) - in_time.at(np.array(cube.timeline.step)))
        known = np.isfinite(cube.values).any(axis=1)
        self.cover = cover_of(known)
        self.known = known.reshape(count, -1)
        self.seen = self.known.sum(axis=0).astype(np.float32)
        self.variance = None if variance is None else variance.reshape(count, channels, -1)
        flat = filled.reshape(count, channels, -1)
        self.land = ((self.seen > 0) / np.count_nonzero(self.seen)).astype(np.float32)
        self.levels = flat[:, :, :1] + ((flat - flat[:, :, :1]) @ self.land)[:, :, None]
        self.probe = Contrasts.among(known.any(axis=0), _LAGS, 1500)
        detail = self.probe.of(flat)
        self.unit = _size(detail, (0, 2))[0]
        self.images = (flat - self.levels) / self.unit
        self.loadings, self.bands = np.eye(channels, dtype=np.float32), self.images
        if channels > _MOST_COMPONENTS:
            spectra = (detail / self.unit).swapaxes(0, 1).reshape(channels, -1)
            self.loadings = np.linalg.eigh(spectra @ spectra.T)[1][:, -_MOST_COMPONENTS:].T
            self.bands = self.loadings @ self.images
        self.sizes = np.maximum(_size(self.probe.of(self.bands), (1, 2)).ravel(), 0.1)

    def predict(self, date: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The trend and its variance as (channel, pixel); None if no other date has a clear pixel."""
        bands, pixels = self.bands.shape[1:]
        others = self.in_time.nearest(date, self.cover, min(_MOST_REFERENCES, _MOST_IMAGES // bands))
        if not len(others):
            return None
        cover = self.cover[others]
        # A reference's filled pixels lack what is new on its date, so a clouded one counts as noisy.
        prior = self.in_time.weights(date, others, 3 * self.innovation * (1 - cover) / (cover + 0.05))[0].astype(
            np.float32
        )
        images = self.images[others]
        pattern = (prior @ images.reshape(len(images), -1)).reshape(images.shape[1:])
        weights = np.repeat(prior[:, None], len(pattern), axis=1)
        clear = (self.known[date] & (self.seen > 1)).reshape(self.shape)
        pairs = Contrasts.among(clear, _LAGS, _PAIRS)
        if len(pairs.first) >= _FEWEST_PAIRS:
            freedom = cover * (1 / len(others) + np.abs(prior))
            scales = (np.sqrt(freedom / freedom.sum() / bands) / self.sizes[others]).astype(np.float32)
            references = images if self.bands is self.images else self.bands[others]
            references *= scales[:, None, None]
            references = references.reshape(-1, pixels)
            correction, coefficients = self._regress(self.images[date] - pattern, pattern, references, clear, pairs)
            pattern += correction
            weights += scales[:, None] * np.einsum(
                "dbc,bc->dc", coefficients.reshape(len(others), bands, -1), self.loadings
            )
        values = (pattern - (pattern @ self.land)[:, None]) * self.unit + self.levels[date]
        if self.variance is None:
            return values, np.zeros_like(values)
        return values, (np.square(weights.T)[:, None] @ self.variance[others].swapaxes(0, 1))[:, 0]

    def _regress(
        self, target: np.ndarray, prior: np.ndarray, references: np.ndarray, clear: np.ndarray, pairs: Contrasts
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the predictors explain of `target`, the date less its `prior`; and the references' coefficients."""
        usual = self.loadings @ prior
        usual /= np.maximum(_size(self.probe.of(usual), (0, 1)), 0.1) * len(usual) ** 0.5
        predictors = np.empty((len(references) + 4 * len(usual) + _COVER_TYPES, usual.shape[1]), np.float32)
        np.concatenate([references, usual, *_shifts(usual.reshape(-1, *self.shape))], out=predictors[:-_COVER_TYPES])
        _cover_types(references, usual, pairs, out=predictors[-_COVER_TYPES:])
        coefficients = _robust_ridge(pairs.of(predictors), pairs.of(target))
        explained = coefficients.T @ predictors
        # Noise in the references attenuates coefficients fitted on close pairs, so refit the residual on wider pairs.
        broad = predictors[: len(references) + len(usual)]
        wide = Contrasts.among(clear, _WIDE_LAGS, _PAIRS // 2)
        design = wide.of(broad)
        more = _ridge(design, wide.of(target - explained)).T @ broad
        blurred = ndimage.gaussian_filter(more.reshape(-1, *self.shape), (0, 1.5, 1.5), truncate=2)
        explained += blurred.reshape(more.shape)
        return explained, coefficients[: len(references)]


def _ridge(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """(X X' + ridge I)^-1 X y', from X as (predictor, pair) and y as (channel, pair)."""
    gram = (design @ design.T).astype(float)
    # The second term outweighs the rounding of single precision where references are copies of each other.
    gram.flat[:: len(gram) + 1] += _RIDGE + 1e-5 * gram.diagonal()
    return np.linalg.solve(gram, design @ target.T).astype(np.float32)


def _robust_ridge(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Ridge, repeated once with less weight on the pairs that fit worst, such as those on a missed cloud's edge."""
    misfit = np.square(target - _ridge(design, target).T @ design).mean(axis=0)
    weights = 1 / (4 + misfit / max(float(misfit.mean()), 1e-20))
    roots = np.sqrt(weights / weights.mean())
    return _ridge(design * roots, target * roots)


def _shifts(images: np.ndarray) -> list[np.ndarray]:
    """Gradients and a high-pass image, as (image, pixel): predictors for a slight misregistration or blur of a date."""
    slopes = [ndimage.correlate1d(images, [-0.5, 0, 0.5], axis, mode="nearest") for axis in (1, 2)]
    sharp = images - ndimage.gaussian_filter(images, (0, 1, 1), truncate=2)
    return [part.reshape(len(images), -1) for part in (*slopes, sharp)]


def _cover_types(references: np.ndarray, usual: np.ndarray, pairs: Contrasts, out: np.ndarray) -> None:
    """Gaussian radial basis functions (type, pixel) of the references' main patterns, centred on a few clear pixels.

    Water, towns and crops each respond to a date in their own way, which no linear combination gives.
    """
    thinned = references[:, :: max(references.shape[1] // 500, 1)].copy()
    traits = np.vstack([leading_axes(thinned @ thinned.T, 3).T @ references, usual])
    traits /= max(2 * float(np.sqrt(traits.var(axis=1).sum())), 1e-10)
    examples = traits[:, pairs.first[np.linspace(0, len(pairs.first) - 1, _COVER_TYPES).astype(int)]]
    bases = np.matmul(2 * examples.T, traits, out=out)
    bases -= np.square(traits).sum(axis=0)
    bases -= np.square(examples).sum(axis=0)[:, None]
    np.exp(bases.clip(-30, 0, out=bases), out=bases)
    bases *= _COVER_PRIOR / max(float(np.sqrt(np.square(pairs.of(bases)).sum(axis=0).mean())), 0.02)
