"""The physical features from which the network judges a value.

Each value is compared with forecasts from its pixel's trusted dates before and after it. Cloud moves whole patches
away from both, towards white, and hides the ground's texture; harvests, floods and snow keep the texture or last.
Most features are means over blocks of 4 x 4 pixels and windows of blocks, which costs a sixteenth of the work.

Arrays are float32 (date, signal, row, column); those that hold for all signals have one in that place.
Any change here needs the network to be trained again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..numerics.infill import nearest_dates, neighbour_sums
from ..numerics.kalman import local_level_forecasts
from .optical import Signals
from .pooling import box_sums, date_chunks, zeroed
from .temporal import running_extremes, sums_in_other_years, trust_of

BLOCK = 4
#: The sides of the windows, in blocks. The last has triangular weights, so data beyond a tile's margin count little.
NEAR, WIDE, FAR = 3, 9, 29
# A random walk's daily variance over the noise's: for forecasts that follow the last date, and the last few months.
_QUICK_DRIFT, _SLOW_DRIFT = 0.5, 0.004
# A forecast with a variance above this rests on no observation.
_UNINFORMED = 5e3
# In days: the half width of the running extremes, and that of "the same season" in other years.
_SPELL, _SEASON = 50.0, 16.0
# Variances below this are the sensor's noise and rounding.
_FLAT = np.float32(2e-5)
_TINY = np.float32(1e-3)


class Features(NamedTuple):
    """The features `shared` by all signals, and each signal's `own`, in the order that the network takes them."""

    shared: list[np.ndarray]
    own: list[np.ndarray]

    def table(self, dates: slice = slice(None)) -> np.ndarray:
        """The input matrix (feature, cell). Each of `own` takes consecutive rows, one for each signal."""
        shape, signals = self.own[0][dates, 0].shape, self.own[0].shape[1]
        table = np.empty((len(self.shared) + signals * len(self.own), *shape), np.float32)
        row = 0
        for feature in (*self.shared, *self.own):
            part = feature[dates] if len(feature) > 1 else feature
            table[row : (row := row + feature.shape[1])] = part.swapaxes(0, 1)
        return table.reshape(len(table), -1)

    def rows(self, present: Sequence[int], slots: int) -> np.ndarray:
        """Where the rows of `table` lie in that of a scene which has all `slots`, and not only the `present` ones."""
        shared = len(self.shared)
        return np.append(np.arange(shared), shared + np.arange(len(self.own))[:, None] * slots + present)


def compressed(differences: np.ndarray) -> np.ndarray:
    """A signed square root that is linear near 0, so that haze and thick cloud fit on one scale."""
    return differences / np.sqrt(np.abs(differences) + np.float32(0.02))


class SignalStack:
    """The signals, padded to whole blocks, with what stays the same from round to round.

    `corner` is the first pixel's row and column in the whole series, so that every tile has the same blocks.
    `kept` marks these dates among the series' own, if some were left out for having no value here.
    """

    def __init__(
        self,
        signals: Signals,
        days: np.ndarray,
        marginal: np.ndarray | None = None,
        corner: tuple[int, int] = (0, 0),
        kept: np.ndarray | None = None,
    ) -> None:
        self.days, self.network, self.slots, self.traits = days, signals.network, signals.slots, signals.traits
        count, channels, *sides = signals.values.shape
        kept = np.ones(count, bool) if kept is None else kept
        #: Each date's place in the whole series.
        self.numbers = np.flatnonzero(kept)
        spans = [slice(first % BLOCK, first % BLOCK + side) for first, side in zip(corner, sides)]
        self.inside = (..., *spans)
        height, width = (-(-span.stop // BLOCK) * BLOCK for span in spans)
        self.values = np.zeros((count, channels, height, width), np.float32)
        self.known = np.zeros((count, 1, height, width), np.float32)
        self.values[self.inside], self.known[self.inside] = zeroed(signals.values), np.isfinite(signals.values[:, :1])
        #: 1 where the product ranks a value as marginal and -1 where as good; 0 if it has no ranks.
        self.rank = np.zeros(self.known.shape, np.int8)
        if marginal is not None:
            self.rank[self.inside] = 2 * marginal[:, None].astype(np.int8) - 1
        #: How many of the eight pixels around each are known.
        self.neighbours = neighbour_sums(self.known.astype(np.int8))
        self.counts = _block_sums(self.known)
        self._totals = {size: _window_sums(self.counts, size) for size in (NEAR, WIDE, FAR)}
        self._shares = {size: 1 / np.maximum(total, _TINY) for size, total in {1: self.counts, **self._totals}.items()}
        self.level = self.block_mean(self.values)
        self.variance = self.block_mean(self.values * self.values) - self.level**2
        #: By the window's size: the mean level, the mean variance within blocks, and the variance among them.
        self.levels = {size: self.pooled(self.level, size) for size in (1, NEAR, WIDE, FAR)}
        self.variances = {size: self.pooled(self.variance, size) for size in (NEAR, WIDE)}
        self.relief = {size: self.pooled(self.level**2, size) - self.levels[size] ** 2 for size in (WIDE, FAR)}
        before, after = nearest_dates(self.counts > 0)
        #: For each block, the dates on which it was last and next observed; the count where there is none.
        self.adjacent = (
            np.concatenate([np.full_like(before[:1], -1), before[:-1]]) % (count + 1),
            np.concatenate([after[1:], np.full_like(after[:1], count)]),
        )
        parts = (
            self._gaps(len(kept)),
            self._brightness(),
            self._edges(),
            self._persistence(),
            self._envelopes(),
            self._season(),
        )
        self.fixed = _joined(*parts)

    def block_mean(self, images: np.ndarray, dates: slice = slice(None)) -> np.ndarray:
        """The mean of the known pixels in each block, for images that are 0 where not known."""
        return _block_sums(images) * self._shares[1][dates]

    def pooled(self, means: np.ndarray, size: int) -> np.ndarray:
        """From the blocks' means, those of the known pixels in a window of blocks."""
        return means if size == 1 else _window_sums(means * self.counts, size) * self._shares[size]

    def on_adjacent(self, means: np.ndarray) -> Iterator[np.ndarray]:
        """The blocks' means on their last and on their next observation; NaN where there is none."""
        padded = np.concatenate([means, np.full_like(means[:1], np.nan)])
        return (np.take_along_axis(padded, dates, 0) for dates in self.adjacent)

    def _gaps(self, dates: int) -> Features:
        """Features of the gaps and quality ranks nearby, since cloud that a mask misses lies beside what it caught."""
        land = _block_sums(self.known.max(axis=0, keepdims=True))
        lands = {1: land, **{size: _window_sums(land, size) for size in self._totals}}
        seen = [total / np.maximum(lands[size], 1) for size, total in {1: self.counts, **self._totals}.items()]
        rank = self.block_mean(self.rank * self.known)
        sizes = [np.log1p(total) / 4 for total in self._totals.values()]
        usual = seen[-1].sum(axis=0, keepdims=True) / dates
        return Features([*seen, usual, *sizes, rank, self.pooled(rank, WIDE)], [])

    def _brightness(self) -> Features:
        """Mean levels, and their distance from the extremes nearby: haze leaves no dark or deep green spot."""
        seen, extremes = self.counts > 0, []
        for signed in (self.level, -self.level):
            highest = ndimage.maximum_filter(np.where(seen, signed, np.float32(-9)), (1, 1, WIDE, WIDE), mode="nearest")
            extremes.append((highest - signed) * seen)
        return Features([], [*(self.levels[size] for size in (1, NEAR, WIDE)), *map(compressed, extremes)])

    def _edges(self) -> Features:
        """Laplacian features: fields and shores have sharp edges in fixed places; clouds have soft ones anywhere."""
        curvature, chunks = np.empty_like(self.values), date_chunks(self.known[:, 0].shape)
        for dates in chunks:
            values, known = self.values[dates], self.known[dates]
            curvature[dates] = np.abs(neighbour_sums(values) - self.neighbours[dates] * values) * (known / 8)
        total, others = curvature.sum(axis=0), 1 / np.maximum(self.known.sum(axis=0) - 1, 1)
        means = np.empty((4, *self.level.shape), np.float32)
        for dates in chunks:
            own, usual = curvature[dates], (total - curvature[dates]) * others * self.known[dates]
            for mean, images in zip(means, (own, usual, own * own, own * usual)):
                mean[dates] = self.block_mean(images, dates)
        found = []
        for size in (NEAR, WIDE):
            own, usual, energy, shared = (np.maximum(self.pooled(mean, size), 0) for mean in means)
            variance = np.maximum(self.variances[size], 0)
            found += [
                np.log((energy + _FLAT) / (variance + _FLAT)) / 2,
                np.log((shared + _FLAT) / (own * usual + _FLAT)),
            ]
        return Features([], found)

    def _persistence(self) -> Features:
        """Time and change to the adjacent observations, trusted or not: floods and snow persist, and clouds do not."""
        times = np.append((self.days - self.days[0]).astype(np.float32), np.float32(1e5))
        waits = [
            np.log1p(np.minimum(np.abs(times[dates] - times[:-1, None, None, None]), 400)) for dates in self.adjacent
        ]
        own = []
        for other in self.on_adjacent(self.level):
            change = zeroed(self.level - other)
            spread = np.sqrt(np.maximum(self.pooled(change**2, WIDE) - self.pooled(change, WIDE) ** 2, 0))
            own += [compressed(change), compressed(spread)]
        return Features([wait / 3 for wait in waits], own)

    def _envelopes(self) -> Features:
        """Differences from the overall and running extremes, which show the ground before any date is trusted."""
        level = np.where(self.counts > 0, self.level, np.float32(np.nan))
        whole = (extreme.reduce(level, axis=0, keepdims=True) for extreme in (np.fmin, np.fmax))
        extremes = (*whole, *running_extremes(level, self.days, _SPELL))
        return Features([], [compressed(zeroed(level - extreme)) for extreme in extremes])

    def _season(self) -> Features:
        """The anomaly from the same season in other years, trusted or not: a dip that comes every year is real."""
        sums = sums_in_other_years(np.concatenate([self.counts > 0, self.level], axis=1), self.days, _SEASON)
        #: How often the block was observed at this time in other years.
        self.years = sums[:, :1]
        departure = (self.years * self.level - sums[:, 1:]) / (self.years + np.float32(0.2))
        return Features([np.minimum(self.years, 3) / 3], [compressed(departure * (self.counts > 0))])


class Comparison:
    """A scene's values beside their forecasts, given the last round's `probability` of cloud, 0 where not known."""

    def __init__(self, scene: SignalStack, probability: np.ndarray) -> None:
        self.scene, self._probability = scene, probability
        trust = trust_of(probability) * scene.known
        self._before, self._after, *self._forecast_variances = local_level_forecasts(
            scene.values, trust, scene.days, _QUICK_DRIFT
        )
        self._residuals = np.empty_like(scene.values)
        self._means = np.empty((9, *scene.level.shape), np.float32)
        self._waits = np.empty((2, *scene.counts.shape), np.float32)
        sizes, total = np.zeros((2, 1, *scene.values.shape[1:]), np.float32)
        for dates in date_chunks(scene.known[:, 0].shape):
            self._compare(dates)
            sizes += (trust[dates] * np.abs(self._residuals[dates])).sum(axis=0)
            total += (trust[dates] * scene.values[dates]).sum(axis=0)
        counts = trust.sum(axis=0, keepdims=True) + _TINY
        self._noise, self._usual = sizes / counts, total / counts
        self._trust = _block_sums(trust) / np.maximum(scene.counts, 1)
        self._cloud = scene.block_mean(probability)
        self._wide = scene.pooled(scene.block_mean(self._residuals), WIDE)

    def _compare(self, dates: slice) -> None:
        """Compute residuals and block means. A side with no trusted date takes the other side's forecast."""
        scene = self.scene
        values, known, before, after = (part[dates] for part in (scene.values, scene.known, self._before, self._after))
        early, late = (var[dates] for var in self._forecast_variances)
        first, last = early > _UNINFORMED, late > _UNINFORMED
        for target, source, blind in ((before, values, first & last), (after, before, last), (before, after, first)):
            if blind.any():
                np.copyto(target, source, where=blind)
        before *= known
        after *= known
        residuals = np.subtract(values - before, early / (early + late) * (after - before), out=self._residuals[dates])
        beyond = values - np.minimum(np.maximum(values, np.minimum(before, after)), np.maximum(before, after))
        products = (one * other for one in (before, after) for other in (one, values))
        for mean, images in zip(self._means, (before, after, beyond, np.abs(beyond), residuals**2, *products)):
            mean[dates] = scene.block_mean(images, dates)
        for wait, var in zip(self._waits, (early, late)):
            wait[dates] = scene.block_mean(np.minimum(var, np.float32(200)) * known, dates)

    def block_features(self) -> Features:
        parts = self._departures(), self._texture(), self._history(), self._other_years(), self._last_round()
        return _joined(self.scene.fixed, *parts)

    def _departures(self) -> Features:
        """Residuals from the forward and the backward forecast, and the parts below and above both, at four scales."""
        scene, (before, after, beyond, size, squares) = self.scene, self._means[:5]
        parts = scene.level - before, scene.level - after, (size - beyond) / 2, (size + beyond) / 2
        pooled = [compressed(scene.pooled(part, side)) for part in parts for side in (1, NEAR, WIDE, FAR)]
        return Features([np.log1p(wait) / 3 for wait in self._waits], [*pooled, compressed(np.sqrt(squares))])

    def _texture(self) -> Features:
        """Contrast, and its ratio and correlation to each forecast's: within the blocks, and among them."""
        scene, level = self.scene, self.scene.level
        sides = list(zip(self._means[:2], self._means[5::2], self._means[6::2]))
        fine = [(square - mean**2, product - mean * level) for mean, square, product in sides]
        found = []
        for size in (NEAR, WIDE):
            moments = [(scene.pooled(variance, size), scene.pooled(shared, size)) for variance, shared in fine]
            found += _texture_similarity(scene.variances[size], moments)
        for size, relief in scene.relief.items():
            middle, broad = scene.levels[size], []
            for mean, _, _ in sides:
                centre = scene.pooled(mean, size)
                broad.append(
                    (scene.pooled(mean**2, size) - centre**2, scene.pooled(mean * level, size) - centre * middle)
                )
            found += _texture_similarity(relief, broad)
        # The fine and the broad contrast, beside those of all trusted dates.
        weights = self._trust / (self._trust.sum(axis=0, keepdims=True) + _TINY)
        return Features([], found + [each - (weights * each).sum(axis=0, keepdims=True) for each in found[5:15:5]])

    def _history(self) -> Features:
        """Residuals from the slow forecasts and from the mean of all trusted dates, and those dates' scatter."""
        scene, trust, level = self.scene, self._trust, self.scene.level
        before, after, early, late = local_level_forecasts(level, trust, scene.days, _SLOW_DRIFT)
        sides = [compressed(level - side) * (var < _UNINFORMED) for side, var in ((before, early), (after, late))]
        weights = trust / (trust.sum(axis=0, keepdims=True) + _TINY)
        anomaly = level - (weights * level).sum(axis=0, keepdims=True)
        spreads = (np.sqrt((weights * squares).sum(axis=0, keepdims=True)) for squares in (anomaly**2, self._means[4]))
        return Features([], [*sides, compressed(anomaly), *map(compressed, spreads)])

    def _other_years(self) -> Features:
        """The anomaly from trusted dates of the same season in other years: winter, drought and snow recur."""
        scene, trust = self.scene, self._trust
        stacked = np.concatenate([trust, trust * scene.level], axis=1)
        sums = sums_in_other_years(stacked, scene.days, _SEASON)
        trusted, observed = sums[:, :1], scene.years
        departure = (trusted * scene.level - sums[:, 1:]) / (trusted + np.float32(0.2))
        return Features([np.minimum(trusted, 3) / 3, (observed - trusted) / (observed + 1)], [compressed(departure)])

    def _last_round(self) -> Features:
        """The cloud that was found around the block, on its adjacent dates, and in the whole series."""
        scene, cloud = self.scene, self._cloud
        around = [scene.pooled(cloud, size) for size in (1, NEAR, WIDE, FAR)]
        usual = (around[-1] * scene.counts).sum(axis=0, keepdims=True) / (scene.counts.sum(axis=0) + _TINY)
        return Features([*around, *map(zeroed, scene.on_adjacent(around[2])), np.sqrt(usual)], [])

    def blocks_of(self, cells: np.ndarray) -> np.ndarray:
        """The flat index of each cell's block, from flat indices into (date, row, column) of the pixels."""
        rows, cols = np.divmod(cells, self.scene.known.shape[3])
        return rows // BLOCK * self.scene.counts.shape[3] + cols // BLOCK

    def pixel_features(self, dates: slice, cells: np.ndarray) -> Features:
        """The pixel layer's features, each (1, signal, cell). `cells` are flat indices into the images of `dates`."""
        scene = self.scene
        count, signals, height, width = scene.values.shape
        date, pixel = np.divmod(cells, height * width)
        channels = np.arange(signals)[:, None] * (height * width) + pixel
        places = {1: cells[None], signals: date * (signals * height * width) + channels}

        def at(images: np.ndarray) -> np.ndarray:
            return images.take(places[images.shape[1]])

        def on(images: np.ndarray, dates: np.ndarray | int) -> np.ndarray:
            return images.take(dates * images[0].size + (channels if images.shape[1] > 1 else pixel[None]))

        def around(images: np.ndarray) -> np.ndarray:
            return at(neighbour_sums(images[dates]))

        values, noise, neighbours = (
            at(scene.values[dates]),
            on(self._noise, 0),
            at(scene.neighbours[dates]).astype(np.float32),
        )
        shared = [np.log1p(np.minimum(at(var[dates]), 200)) / 3 for var in self._forecast_variances]
        shared += [at(self._probability[dates]), around(self._probability) / np.maximum(neighbours, 1)]
        shared += [neighbours / 8, at(scene.rank[dates])]
        residual, nearby = at(self._residuals[dates]), around(self._residuals) / np.maximum(neighbours, 1)
        others = [at(self._before[dates]), at(self._after[dates]), on(self._usual, 0)]
        for step in (-1, 1):
            other = np.clip(date + (dates.start + step), 0, count - 1)
            seen = on(scene.known, other) * (scene.numbers[other] == scene.numbers[date + dates.start] + step)
            shared.append(seen)
            others.append(values + seen * (on(scene.values, other) - values))
        own = [values, *(compressed(values - other) for other in others), compressed(nearby), compressed(noise)]
        wide = self._wide.take(
            self.blocks_of(pixel)
            + (date + dates.start) * self._wide[0].size
            + np.arange(signals)[:, None] * scene.counts[0].size
        )
        own += [compressed(residual - wide)]
        own.append(compressed(residual / (10 * noise + np.float32(0.1))))
        return Features([each[None] for each in shared], [each[None] for each in own])


def _joined(*parts: Features) -> Features:
    return Features(*([feature for group in groups for feature in group] for groups in zip(*parts)))


def _block_sums(images: np.ndarray) -> np.ndarray:
    """Block sums, for whole blocks only. As two products with ones, it is three times as fast as `infill`'s."""
    (*lead, height, width), ones = images.shape, np.ones(BLOCK, np.float32)
    rows = ones @ images.reshape(-1, BLOCK, width)
    return (rows.reshape(-1, BLOCK) @ ones).reshape(*lead, height // BLOCK, width // BLOCK)


def _window_sums(images: np.ndarray, size: int) -> np.ndarray:
    planes = images.reshape(-1, *images.shape[2:])
    return box_sums(planes, size, tent=size == FAR).reshape(images.shape)


def _texture_similarity(variance: np.ndarray, forecasts: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    """An image's log variance; and its log variance ratio and correlation to each (variance, covariance) forecast."""
    variance = np.maximum(variance, 0) + _FLAT
    found = [np.log(variance) / 4 + 1.5]
    for other, covariance in forecasts:
        other = np.maximum(other, 0) + _FLAT
        found += [np.log(variance / other) / 3, covariance / np.sqrt(variance * other)]
    return found
