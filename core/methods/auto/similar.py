"""Kriging from pixels that are nearby and have a similar time series. It is used only as a member of the blend.

The other methods are linear in the other dates' images. This one is not, so its errors differ from theirs, which is
what a blend gains by.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, ndimage

from ...model import work
from ...model.method import Method, Prediction
from ...model.series import Cube
from ...numerics.climatology import pixel_and_date_means
from ...numerics.distance import distance_to_clear
from ...numerics.infill import fill_images
from ...numerics.robust import thinned

# The most clear pixels (sources) that a date is kriged from; half as many again gain under 0.5%. And the fewest.
_PIXELS, _FEWEST_PIXELS = 600, 10
# A small gap has a short edge, so there are only this many sources times the square root of the gap's pixel count.
_PIXELS_A_SIDE = 7.0
_DATES, _SPECTRAL_COMPONENTS, _FEATURES = 40, 3, 12
# Correlation ranges: in pixels, in time steps, and in standard deviations of the features.
_RANGE, _STEPS, _FEATURE_RANGE = 300.0, 4.0, 0.7
# Like the ranges, it was tuned on held-out temperature and reflectance, and the optimum is broad.
_NUGGET = 0.18
# Targets at a time, so that their covariances stay in the processor's cache; and float32's error in a sum of squares.
_BLOCK, _ROUNDING = 64, 4e-6


class SimilarPixels(Method):
    """On each date, simple kriging about the date's mean from some hundred clear pixels, most of them near gaps, with

    C = exp(-d / 300) (1 + 4 exp(-|f - f'| / 0.7) + f.f') + 2 f.f' + 3, plus a nugget,

    where d is the distance in pixels, and f a pixel's leading principal components over the other dates, nearby and
    clear ones counting most. Dates with next to no clear pixel are left to the pipeline.
    """

    name, title = "similar", "Similar pixels"
    bytes_per_cell = 60

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        count, channels, height, width = wanted.shape
        known = np.isfinite(cube.values).all(axis=1)
        land = known.any(axis=0)
        mean, sd = np.full((2, count, channels, height * width), np.nan, np.float32)
        history = _history(cube)
        cover = known.sum(axis=(1, 2)) / max(land.sum(), 1)
        some = np.flatnonzero(land)[thinned(int(land.sum()), 1000)]
        down, across = cube.grid.spacing
        aspect = np.sqrt(down / across)
        places = np.indices((height, width)).reshape(2, -1).T - np.array([height, width]) / 2
        places = (places * [aspect, 1 / aspect]).astype(np.float32)
        luck = np.random.default_rng(0).standard_exponential(height * width)

        def one_date(date: int) -> None:
            apart = np.abs(cube.timeline.days - cube.timeline.days[date]) / cube.timeline.step
            weights = (np.exp(-apart / _STEPS) + 0.1) * np.sqrt(cover) * (apart > 0)
            others = np.argsort(-weights, kind="stable")[:_DATES]
            targets = np.flatnonzero(wanted[date].any(axis=0))
            sources = _sources(known[date], land, luck)
            features = _Features(history[others], weights[others], some)
            kriging = _Kriging(places[sources], features(sources))
            values = cube.values[date].reshape(channels, -1)[:, sources].T
            centre = values.mean(axis=0, dtype=float).astype(np.float32)
            solution = kriging.solve(values - centre)
            mean[date][:, targets] = (kriging.predict(places[targets], features(targets), solution) + centre).T
            scale = np.sqrt(np.maximum(((values - centre) * solution).mean(axis=0), 0))
            growth = np.minimum(distance_to_clear(known[date]).ravel()[targets], 60) / 60
            sd[date][:, targets] = scale[:, None] * np.sqrt(0.3 + growth)

        usable = wanted.any(axis=(1, 2, 3)) & (known.sum(axis=(1, 2)) >= _FEWEST_PIXELS)
        work.parallel_map(one_date, np.flatnonzero(usable))
        return Prediction(mean.reshape(wanted.shape), sd.reshape(wanted.shape))


def _history(cube: Cube) -> np.ndarray:
    """(date, component, pixel): the roughly filled images less their means, as at most three spectral components."""
    patterns = np.empty(cube.values.shape, np.float32)
    for channel in range(patterns.shape[1]):
        work.checkpoint()
        images = cube.values[:, channel]
        pixel, level = pixel_and_date_means(images, cube.timeline.days)
        pattern = np.nan_to_num(fill_images(images - pixel - level[:, None, None])) + (pixel - pixel.mean())
        patterns[:, channel] = pattern / (pattern.std() or 1)
    patterns = patterns.reshape(*patterns.shape[:2], -1)
    if patterns.shape[1] <= _SPECTRAL_COMPONENTS:
        return patterns
    spectra = np.moveaxis(patterns[..., thinned(patterns.shape[2], 1000)], 1, 0).reshape(patterns.shape[1], -1)
    return np.linalg.eigh(spectra @ spectra.T)[1][:, -_SPECTRAL_COMPONENTS:].T @ patterns


class _Features:
    """Maps pixel indices to their principal component scores of the weighted `history`, with a total variance of 1."""

    def __init__(self, history: np.ndarray, weights: np.ndarray, some: np.ndarray) -> None:
        self._rows = history.reshape(-1, history.shape[2])
        roots = np.sqrt(np.repeat(weights, history.shape[1]))[:, None]
        table = self._rows[:, some] * roots
        self._centre = self._rows[:, some].mean(axis=1, keepdims=True)
        table = (table - self._centre * roots).astype(np.float32)
        variances, axes = np.linalg.eigh(table @ table.T / max(len(some) - 1, 1))
        self._axes = (roots * axes[:, -_FEATURES:] / np.sqrt(max(variances[-_FEATURES:].sum(), 1e-12))).astype(
            np.float32
        )

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        return (self._rows[:, pixels] - self._centre).T @ self._axes


def _sources(known: np.ndarray, land: np.ndarray, luck: np.ndarray) -> np.ndarray:
    """A weighted sample of clear pixels that favours those near gaps. `luck` are standard exponential draws."""
    pixels = np.flatnonzero(known)
    gaps = (land & ~known).astype(np.float32)
    need = sum(ndimage.uniform_filter(gaps, size).ravel()[pixels] ** 2 for size in (7, 25)) + 0.01
    count = int(np.clip(_PIXELS_A_SIDE * np.sqrt(gaps.sum()), _PIXELS // 3, _PIXELS))
    return pixels[np.argsort(luck[pixels] / need, kind="stable")[:count]]


def _factors(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L and R such that L R' holds the squared distances between two sets, inflated slightly to stay non-negative."""
    squares, ones = (points**2).sum(axis=1, keepdims=True), np.ones((len(points), 1), np.float32)
    return np.hstack([points, squares * np.float32(1 + _ROUNDING), ones]), np.hstack(
        [-2 * points, ones, squares * np.float32(1 + _ROUNDING)]
    )


class _Kriging:
    """Simple kriging from one date's sources. The f.f' terms stay factored, never a (target, source) matrix."""

    def __init__(self, places: np.ndarray, features: np.ndarray) -> None:
        self._places, self._features = places, features
        self._right = [_factors(points)[1].T.copy() for points in _scaled(places, features)]

    def solve(self, values: np.ndarray) -> np.ndarray:
        near, alike = self._kernels(*(_factors(points)[0] for points in _scaled(self._places, self._features)))
        products = self._features @ self._features.T
        covariance = near * (1 + products) + 4 * alike + 2 * products + 3
        covariance[np.diag_indices(len(values))] += _NUGGET
        # NumPy's factorisation, unlike SciPy's, lets other threads run meanwhile.
        return linalg.cho_solve((np.linalg.cholesky(covariance).T, False), values, check_finite=False)

    def predict(self, places: np.ndarray, features: np.ndarray, solution: np.ndarray) -> np.ndarray:
        """The kriged values (target, channel), given the `solution` from `solve`."""
        ones, channels = np.ones((len(features), 1), np.float32), solution.shape[1]
        terms = np.column_stack([np.ones(len(solution), np.float32), self._features])
        weighted = (terms[:, :, None] * solution[:, None]).reshape(len(solution), -1)
        sums = np.empty((len(places), weighted.shape[1]), np.float32)
        lefts = [_factors(points)[0] for points in _scaled(places, features)]
        for start in range(0, len(places), _BLOCK):
            part = slice(start, start + _BLOCK)
            near, alike = self._kernels(lefts[0][part], lefts[1][part])
            sums[part] = near @ weighted
            sums[part, :channels] += 4 * (alike @ solution)
        sums += np.repeat(np.array([3] + [2] * features.shape[1], np.float32), channels) * weighted.sum(axis=0)
        return np.einsum("pt,ptc->pc", np.hstack([ones, features]), sums.reshape(len(places), -1, channels))

    def _kernels(self, places: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """exp(-d), and exp(-d - |f - f'|), from the left factors of the targets."""
        near, alike = places @ self._right[0], features @ self._right[1]
        np.negative(np.sqrt(near, out=near), out=near)
        np.subtract(near, np.sqrt(alike, out=alike), out=alike)
        return np.exp(near, out=near), np.exp(alike, out=alike)


def _scaled(places: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return places / np.float32(_RANGE), features / np.float32(_FEATURE_RANGE)
