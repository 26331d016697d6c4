"""The probability that each temperature is contaminated by cloud: a one-sided mixture model with a spatial prior.

A clear value follows Student's t about its prediction from the pixel's other clear dates, once the weather is
taken out. A contaminated one lies anywhere in a range below that. With l the log likelihood ratio,

    logit P(contaminated) = l + a mean(l, 5 x 5) + b mean(l, 21 x 21) + prior(gaps nearby, marginal quality).

Which dates are clear depends on the result, so it is found by iteration from the clear-side envelope, as in
expectation-maximisation. The weather, the scatter and the prior are learnt once, on an overview of the whole series.

The constants were set on MODIS temperature. The model also serves any quantity for which OUTLIER_SIDE names a side.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..model import work
from ..model.series import Cube, Sample
from ..numerics import robust
from .edges import Edges
from .evidence import clear_scale, log_ratio, pattern_correlation, roughness
from .pooling import BoxMean, date_chunks, zeroed
from .prior import STRONG, CloudPrior
from .temporal import Neighbours, leave_one_out, sums_in_other_years, trust_of, upper_envelope
from .weather import broad_pattern, date_levels, interpolate_onto, median_polish

# The variance of a pixel's random walk in one usual step, over that of its noise: its own pattern is steady.
_DRIFT = 0.1
# Safety factors on the measured scatter of pixels, and on that of the dates' levels (their spatial means).
_SCALE_FACTOR, _LEVEL_SCALE_FACTOR = 1.2, 3.0
# The boxes that pool evidence, in pixels, and a and b above.
_NEAR, _WIDE, _NEAR_GAIN, _WIDE_GAIN = 5, 21, 0.5, 0.7
# Iterations to fit, to classify, and to classify a series with less than the last share of cloud.
_FIT_ROUNDS, _ROUNDS, _FEW_ROUNDS, _FEW_CLOUDS = 5, 3, 2, 0.03
# The first guess of cloud is any dip shorter than this many steps that reaches this share of the depth of thick cloud:
# in the pixel, or on average in the wide box.
_SPELL_STEPS, _DEEP, _DEEP_AROUND = 2.5, 0.5, 0.12
# The first guess of the depth of thick cloud, in robust standard deviations of the change between dates.
_FIRST_CONTRAST = 10.0
# The fitted depth is at least this many times the scatter, or the tail of the weather would pass for cloud.
_LEAST_CONTRAST = 16.0
# As shares of twice the signal's range: the least noise of a pixel and of a date's level.
_PIXEL_NOISE, _LEVEL_NOISE = 0.012, 0.02
# No sensor measures a surface's temperature better, so smaller dips in a smooth model field are not cloud.
_KELVIN_NOISE = 0.6
# A cold front, unlike cloud, leaves the ground's pattern as it is. It explains a drop of the whole scene in full up to
# four fifths of this many kelvin, and none from this many.
_COLD_FRONT = 22.0
# The cap on the log odds that a date's low level adds to each of its values: enough to outweigh a perfect fit.
_WHOLE_DATE = 10.0
# The regional anomaly is smoothed over this many pixels, and clipped at this many standard deviations below 0.
_WEATHER_PIXELS, _WEATHER_LIMIT = 16.0, 2.5
# The largest factors on the usual scatter for a noisy date, and for a variable pixel such as a shore.
_ROUGHEST_DATE, _ROUGHEST_PIXEL = 1.5, 3.0
# A date's level is a mean of many pixels, so it has little noise beside its drift, and light tails: its evidence
# counts half as much again.
_LEVEL_DRIFT, _LEVEL_GAIN = 2.0, 1.5
_SAME_SEASON_DAYS = 10.0


class Signal(NamedTuple):
    """`name` is what is sought, and `sign` the way in which it moves the values of `channel`.

    An `optional` signal is sought only in a series that turns out to have it. `kelvin` marks surface temperature.
    """

    name: str
    sign: int
    channel: int
    optional: bool = False
    kelvin: bool = False

    def of(self, values: np.ndarray) -> np.ndarray:
        """Images (date, row, column), signed so that contamination is low, from (date, channel, row, column)."""
        return np.float32(-self.sign) * values[:, self.channel]


class _Scene:
    """One cube's signal, 0 where missing, with what stays the same from round to round."""

    def __init__(self, signal: np.ndarray, cube: Cube) -> None:
        self.days, self._marginal = cube.timeline.days, cube.marginal
        self.dates = slice(cube.origin[0], cube.origin[0] + len(signal))
        self.values, self.known = zeroed(signal), np.isfinite(signal).astype(np.float32)
        #: The largest weight that each value may have in the prediction of others.
        self.guides = self.known
        #: The share of cloud at each cell's distance from the gaps, if their edges are much too cold.
        self.edges: np.ndarray | None = None
        self.land = self.known.any(axis=0)
        self.near, self.wide = BoxMean(self.known, _NEAR), BoxMean(self.known, _WIDE)

    def signs(self, lost: np.ndarray) -> list[np.ndarray]:
        """The prior's predictors: the share of gaps around each value, that of its date (`lost`), marginal quality."""
        gaps = (self.near.gap_share(self.land) + self.wide.gap_share(self.land)) / 2
        signs = [gaps, np.broadcast_to(lost[self.dates, None, None], gaps.shape)]
        return signs if self._marginal is None else [*signs, self._marginal]


class ThermalSearch:
    """Fitted on an overview with all dates of the series, it then classifies any cube of that series independently."""

    _weather: np.ndarray
    _contrast: np.float32

    def __init__(self, signal: Signal, sample: Sample) -> None:
        self.signal, self.name, self.channels = signal, signal.name, (signal.channel,)
        self.edges = Edges.fit(signal.of, sample) if signal.kelvin else None

    def fit(self, overview: Cube) -> np.ndarray:
        """Fit the model, and return the overview's probabilities of contamination."""
        signal = self.signal.of(overview.values)
        self._start(signal, overview)
        scene, weights = self._prepare(signal, overview, self._weather)
        self._lost = (1 - scene.known.sum(axis=(1, 2)) / scene.land.sum()).astype(np.float32)
        signs, pattern = scene.signs(self._lost), np.zeros_like(scene.values)
        for _ in range(_FIT_ROUNDS):
            levels, surprise = self._fit_levels(scene, weights, signs[0])
            around = self._around(scene, scene.values - levels - pattern, weights)
            pattern = self._fit_pattern(scene, scene.values - levels - around.expected, weights, surprise)
            self._weather = levels + pattern
            values = scene.values - self._weather
            self._fit_scatter((values - around.expected) / around.inflation, weights)
            chance = self._chance(scene, values, around, weights, self._context(scene, signs))
            weights = _trust(chance, scene)
            self._prior = CloudPrior.fit(chance, scene.known, signs)
            # The mean of a uniform density is half its range; the last guess counts as 50 values.
            depths = 2 * (chance * np.abs(around.expected - values)).sum()
            self._contrast = np.float32(
                max((depths + 50 * self._contrast) / (chance.sum() + 50), _LEAST_CONTRAST * self._scatter)
            )
        self._rounds = _ROUNDS if chance.sum() > _FEW_CLOUDS * scene.known.sum() else _FEW_ROUNDS
        return chance

    def chance(self, cube: Cube, trusted: np.ndarray) -> np.ndarray:
        """(date, row, column): the probability that each value is contaminated. `trusted` is a mask of the dates."""
        weather = interpolate_onto(self._weather, self._source, cube)
        scene, weights = self._prepare(self.signal.of(cube.values), cube, weather)
        values, context = scene.values - weather, self._context(scene, scene.signs(self._lost))
        context[trusted] = -np.inf
        del weather
        for _ in range(self._rounds - 1):
            weights = _trust(self._chance(scene, values, self._around(scene, values, weights), weights, context), scene)
        return self._chance(scene, values, self._around(scene, values, weights), weights, context)

    def _start(self, signal: np.ndarray, overview: Cube) -> None:
        low, centre, high = np.percentile(signal[np.isfinite(signal)], (1, 50, 99))
        spread = float(high - low) + 1e-6 * abs(float(centre)) + 1e-12
        self._centre, self._span, self._contrast = np.float32(centre), 2 * spread, np.float32(spread / 2)
        self._step, self._source = overview.timeline.step, (overview.origin, overview.stride)
        self._prior, self._level_odds = CloudPrior.first(), np.full(len(signal), -np.inf)
        self._weather = np.zeros_like(signal) + zeroed(median_polish(signal)[0])[:, None, None]
        usual = robust.overall_spread(np.diff(signal - self._weather, axis=0))
        self._first_contrast = np.float32(_FIRST_CONTRAST * max(usual, _PIXEL_NOISE * self._span))
        self._clear_pattern = self.signal.kelvin * pattern_correlation(signal)[:, None, None]

    def _prepare(self, signal: np.ndarray, cube: Cube, weather: np.ndarray) -> tuple[_Scene, np.ndarray]:
        """The scene, and the first guess of the weights."""
        signal = signal - self._centre
        scene = _Scene(signal, cube)
        if self.edges:
            scene.edges = self.edges.share(scene.known > 0, cube)
            scene.guides = scene.guides * (1 - scene.edges) ** 2
        signal -= weather
        dips = zeroed((upper_envelope(signal, scene.days, _SPELL_STEPS * self._step) - signal) / self._first_contrast)
        return scene, ((dips < _DEEP) & (scene.wide(dips) < _DEEP_AROUND)) * scene.guides

    def _around(self, scene: _Scene, values: np.ndarray, weights: np.ndarray) -> Neighbours:
        work.checkpoint()
        return leave_one_out(values, weights, scene.days, _DRIFT / self._step)

    def _fit_levels(self, scene: _Scene, weights: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each date's level, replaced by the prediction from other dates if cloudy; and its excess over that."""
        levels = date_levels(scene.values, weights + np.float32(0.01) * scene.known)[:, None, None]
        clear, seen = weights.sum(axis=(1, 2)), np.maximum(scene.known.sum(axis=(1, 2)), 1)
        # A level counts in full once 30% of the pixels, and half of those observed, are clear.
        shares = np.minimum(clear / (0.3 * scene.land.sum()), 1) * np.minimum(2 * clear / seen, 1)
        trust = (shares * expit(-self._level_odds)).astype(np.float32)[:, None, None]
        around = leave_one_out(levels, trust, scene.days, _LEVEL_DRIFT / self._step)
        surprise = levels - around.expected
        noise = max(clear_scale(surprise / around.inflation, trust + 0.3), _LEVEL_NOISE * self._span)
        scale = np.float32(noise * _LEVEL_SCALE_FACTOR) * around.inflation
        # A level as low as is usual for the time of year is no dip, however low it lies beside its neighbours.
        reach = max(self._step / 2, _SAME_SEASON_DAYS)
        total, count = (sums_in_other_years(part, scene.days, reach) for part in (trust * levels, trust))
        lowest = np.minimum(around.before, around.after)
        allowed = np.fmax(lowest - total / np.where(count >= 1.5, count, np.float32(np.nan)), 0)
        drop = lowest - levels
        allowed = np.maximum(
            allowed, self._clear_pattern * np.clip(np.minimum(drop, 4 * (_COLD_FRONT - drop)), 0, None)
        )
        evidence = (
            _LEVEL_GAIN * log_ratio(levels + allowed, around, scale, np.maximum(self._contrast, 8 * scale)).ravel()
        )
        prior = self._prior.intercept + self._prior.slopes[0] * (gaps * scene.known).sum(axis=(1, 2)) / seen
        prior += self._prior.slopes[1] * self._lost
        # The log odds are 1 higher than a pixel's, since a cloudy level that is missed biases every pixel of its date.
        self._level_odds = evidence + prior + 1
        return levels - expit(self._level_odds).astype(np.float32)[:, None, None] * surprise, np.maximum(surprise, 0)

    def _fit_pattern(
        self, scene: _Scene, residuals: np.ndarray, weights: np.ndarray, surprise: np.ndarray
    ) -> np.ndarray:
        """The regional anomaly: smoothed residuals, clipped to 2.5 standard deviations below 0 and 5 above.

        Distrusted values keep a small weight, so that a region which is only cold can be accepted again. `surprise`, a
        date's excess over its neighbours in time, widens the lower limit: part of the date may be as cool as they are.
        """
        width = max(_WEATHER_PIXELS / self._source[1], 1.5)
        pattern = broad_pattern(residuals, weights + np.float32(0.02) * scene.known, width)
        limit = np.float32(_WEATHER_LIMIT * clear_scale(pattern, weights))
        trust = expit(-self._level_odds).astype(np.float32)[:, None, None]
        return trust * np.minimum(np.maximum(pattern, -limit - surprise), 2 * limit)

    def _fit_scatter(self, residuals: np.ndarray, weights: np.ndarray) -> None:
        least = max(_PIXEL_NOISE * self._span, _KELVIN_NOISE * self.signal.kelvin)
        self._scatter = np.float32(max(clear_scale(residuals, weights), least))
        self._date_scale = self._scatter * roughness(residuals / self._scatter, weights, (1, 2), 30, _ROUGHEST_DATE)

    def _context(self, scene: _Scene, signs: list[np.ndarray]) -> np.ndarray:
        """The log odds of each cell before its own evidence and that of its surroundings."""
        own = np.clip(self._level_odds[scene.dates].astype(np.float32)[:, None, None], 0, _WHOLE_DATE)
        prior = self._prior.odds(signs)
        return own + (prior if scene.edges is None else np.maximum(prior, logit(scene.edges)))

    def _chance(
        self, scene: _Scene, values: np.ndarray, around: Neighbours, weights: np.ndarray, context: np.ndarray
    ) -> np.ndarray:
        by_date, some = self._date_scale[scene.dates], robust.thinned(len(values), 40)
        residuals = (values[some] - around.expected[some]) / (around.inflation[some] * by_date[some])
        by_pixel = np.float32(_SCALE_FACTOR) * roughness(residuals, weights[some], 0, 6, _ROUGHEST_PIXEL)
        chance = np.empty_like(values)
        for dates in date_chunks(values.shape):
            near, known = around.on(dates), scene.known[dates]
            scale = near.inflation * by_date[dates] * by_pixel
            odds = log_ratio(values[dates], near, scale, np.maximum(self._contrast, 4 * scale)) * (known * ~near.alone)
            pooled = np.minimum(odds, np.float32(STRONG))
            odds += np.float32(_NEAR_GAIN) * scene.near(pooled, dates)
            odds += np.float32(_WIDE_GAIN) * scene.wide(pooled, dates)
            odds += context[dates]
            chance[dates] = known / (1 + np.exp(np.minimum(-odds, 30)))
        return chance


def _trust(chance: np.ndarray, scene: _Scene) -> np.ndarray:
    return np.minimum(trust_of(chance), scene.guides)
