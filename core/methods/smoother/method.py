"""The method around the smoothers: sampling pixels to tune on, standardising, chunks and uncertainty."""

from __future__ import annotations

import math
from contextlib import nullcontext
from enum import IntEnum

import numpy as np

from ...model import work
from ...model.dates.seasons import phases_per_cycle
from ...model.errors import InputError
from ...model.findings import Chart, Curve, Finding, Table
from ...model.method import Method, Prediction
from ...model.series import Cube, Sample
from ...numerics import robust
from ...numerics.gaps import waits
from ...numerics.infill import nearest_dates
from .base import (
    CurveFitter,
    Envelope,
    HeldOutBatch,
    Linear,
    SeriesBatch,
    bounded,
    gap_distance_classes,
    make_trial,
    trial_errors,
)
from .hants import Hants
from .savgol import SavitzkyGolay
from .structural import Structural
from .whittaker import Whittaker

# Settings are tuned on about this many cells, in this many runs of at most this many dates.
_SAMPLE_CELLS, _BATCHES, _BATCH_DATES = 80_000, 3, 1200
# With fewer series than this in a chunk, the Python loop over the dates dominates the Kalman filter's time.
_NARROW = 200
# A pixel's mean squared change (roughness) is shrunk towards the sample's, which has the weight of this many changes.
_PRIOR_CHANGES = 8


class SmootherKind(IntEnum):
    WHITTAKER = 0
    SAVITZKY_GOLAY = 1
    FFBS = 2
    HANTS = 3
    LINEAR = 4


_TITLES = (
    "the Whittaker smoother",
    "the adaptive Savitzky-Golay filter",
    "forward filtering and backward sampling",
    "harmonic analysis (HANTS)",
    "linear interpolation",
)


class Smoother(Method):
    """Per-pixel smoothing in time: Whittaker, Savitzky-Golay, FFBS, HANTS or linear interpolation.

    Savitzky-Golay and FFBS (forward filtering, backward sampling) are the comparators of Okuto, Ongati and Omolo
    (2018). Settings of other kinds than the chosen one are ignored. See docs/methods/smoother.md.

    Parameters
    ----------
    kind : SmootherKind
        The smoother to use.
    envelope : Envelope
        Follow the upper or the lower envelope of the values, or neither. Not for linear interpolation.
    bounded : bool
        Clip the curve to the pixel's observed range and, but for FFBS and HANTS, hold it constant beyond the first
        and last value.
    smoothing, tension : float or None
        Whittaker: lambda, with time in median steps, and the weight of the first-derivative penalty relative to the
        second-derivative one. None chooses by cross-validation.
    window, order : int or None
        Savitzky-Golay: the odd number of dates in the window, and the polynomial's degree. None chooses for each pixel
        by cross-validation.
    period : float or None
        FFBS and HANTS: the base period in days. None takes a year, or a day for series finer than twice a day; HANTS
        may instead take 1.5 times the series' span.
    harmonics : int or None
        FFBS and HANTS: the number of harmonics. None takes up to four for FFBS, and cross-validates it for HANTS.
    draws : int
        FFBS: the number of posterior draws to average; 0 for the exact posterior mean.
    damping : float or None
        HANTS: the ridge penalty on the harmonics. None chooses by cross-validation.
    tolerance : float or None
        HANTS envelope: the fit error tolerance in physical units. None takes 1.5 robust standard deviations of each
        pixel's residuals.
    spare : int
        HANTS envelope: the degree of overdeterminedness, or how many more values than terms must be kept.
    """

    name = "smoother"
    halo = 0
    bytes_per_cell = 60
    # The hold-out here hides different dates in each sampled pixel, which is more stable than the same few in all.
    calibrate = False

    def __init__(
        self,
        kind: SmootherKind = SmootherKind.WHITTAKER,
        *,
        envelope: Envelope = Envelope.NONE,
        bounded: bool = True,
        smoothing: float | None = None,
        tension: float | None = None,
        window: int | None = None,
        order: int | None = None,
        period: float | None = None,
        harmonics: int | None = None,
        draws: int = 0,
        damping: float | None = None,
        tolerance: float | None = None,
        spare: int = 5,
    ) -> None:
        for name, value, low, high in (
            ("METHOD", kind, 0, len(SmootherKind) - 1),
            ("ENVELOPE", envelope, 0, len(Envelope) - 1),
            ("SMOOTHING", smoothing, 1e-4, 1e8),
            ("TENSION", tension, 0, 1e4),
            ("WINDOW", window, 3, 1001),
            ("ORDER", order, 0, 6),
            ("PERIOD", period, 1e-3, 1e6),
            ("HARMONICS", harmonics, 0, 24),
            ("DRAWS", draws, 0, 1e6),
            ("DAMPING", damping, 1e-4, 1e4),
            ("TOLERANCE", tolerance, 0, math.inf),
            ("SPARE", spare, 0, math.inf),
        ):
            if value is not None and not low <= value <= high:
                limits = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
                raise InputError(f"{name} is {value:g} but must be {limits}.")
        if window is not None and (window % 2 == 0 or window <= (order or 0)):
            raise InputError(f"WINDOW is {window} but must be an odd number of dates, and more than ORDER.")
        self.kind, self.envelope, self.bounded = SmootherKind(kind), Envelope(envelope), bounded
        if self.envelope and self.kind == SmootherKind.LINEAR:
            raise InputError("Linear interpolation passes through every value; set ENVELOPE to 0 or change METHOD.")
        self.title, self._period = _TITLES[self.kind], period
        self._cyclic = self.kind in (SmootherKind.FFBS, SmootherKind.HANTS) and harmonics != 0
        self.fitter: CurveFitter = (
            Whittaker(smoothing, tension),
            SavitzkyGolay(window, order),
            Structural(period, harmonics, draws),
            Hants(period, harmonics, damping, tolerance, spare),
            Linear(),
        )[self.kind]

    def fit(self, sample: Sample) -> None:
        rng = np.random.default_rng(sample.seed)
        timeline = sample.overview.timeline
        if len(timeline) == 1:
            work.warn("A single image has no series to smooth: gaps take the mean around them. Try gneiting.")
        if self._period and self._cyclic:
            phases_per_cycle(timeline, self._period)
        elif self._period:
            work.warn("PERIOD has no effect: only FFBS and HANTS have a cycle, and only with HARMONICS above 0.")
        drawn = _draw_pixels(sample, rng)
        self._units = _usual_changes([values for _, values in drawn])
        batches = []
        for days, values in drawn:
            columns = ((values - robust.mean(values, 0)) / self._units[:, None]).reshape(len(days), -1)
            columns = columns[:, np.isfinite(columns).any(axis=0)]
            batches.append(SeriesBatch(days, columns[:, rng.permutation(columns.shape[1])]))
        trials = [make_trial(batch, timeline.step, rng, _SAMPLE_CELLS // 2 // len(batches)) for batch in batches]
        trials = [trial for trial in trials if trial.hidden.any()]
        if isinstance(self.fitter, Structural):
            self.fitter.seed = sample.seed
        self.fitter.fit(timeline, batches, trials)
        if self.kind != SmootherKind.FFBS:
            self._waits, self._spreads = _errors_by_wait(self.fitter, trials, timeline.step)
        chosen = [f"{name.lower()} {value:.4g}" for name, value in self.fitter.settings() if value is not None]
        work.note(f"Using {self.title}" + (f": {', '.join(chosen)}." if chosen else "."))

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        count, channels = cube.values.shape[:2]
        values = cube.values.reshape(count, channels, -1)
        needed = wanted.reshape(values.shape).any(axis=0) & np.isfinite(values).any(axis=0)
        mean, sd = np.full((2, *values.shape), np.nan, np.float32)

        def run(chunk: tuple[int, np.ndarray]) -> None:
            channel, pixels = chunk
            part = values[:, channel].take(pixels, axis=1).astype(float)
            mean[:, channel, pixels], sd[:, channel, pixels] = self._smooth(
                cube.timeline.days, part, self._units[channel]
            )

        size = int(np.clip(self.fitter.chunk_cells // count, 8, self.fitter.chunk_series))
        # The Kalman filter's loop over dates is costly for a few long series: use wider chunks, one at a time.
        narrow = self.kind == SmootherKind.FFBS and size < _NARROW
        if narrow:
            size = int(np.clip(-(-values[0].size // 4), size, _NARROW))
        chunks = [
            (channel, pixels[start : start + size])
            for channel, pixels in enumerate(map(np.flatnonzero, needed))
            for start in range(0, len(pixels), size)
        ]
        with work.threaded(1) if narrow else nullcontext():
            work.parallel_map(run, chunks)
        return Prediction(mean.reshape(wanted.shape), sd.reshape(wanted.shape))

    def _smooth(self, days: np.ndarray, values: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
        centre = robust.mean(values, 0)
        # A lower envelope is the upper envelope of the negated series.
        factor = -unit if self.envelope == Envelope.LOWER else unit
        values = (values - centre) / factor
        curve, variance = (
            self.fitter.envelope(days, values, unit) if self.envelope else self.fitter.smooth(days, values)
        )
        if self.bounded:
            curve = bounded(curve, values, self.fitter.holds_ends)
        if variance is None:
            wait, roughness = _waits_and_roughness(days, values)
            variance = np.interp(wait, self._waits, self._spreads**2) * roughness
        return centre + factor * curve, unit * np.sqrt(variance)

    def describe(self) -> list[Finding]:
        findings = [Table("Smoother", (), [("Method", self.title), *self.fitter.settings()]), *self.fitter.describe()]
        if self.kind != SmootherKind.FFBS and len(self._waits) > 1:
            curve = Curve("", self._waits, self._spreads * self._units.mean(), "marked")
            findings.append(Chart("Error in gaps", "Days to the nearest value", "Typical error ({units})", [curve]))
        return findings


def _draw_pixels(sample: Sample, rng: np.random.Generator) -> list[SeriesBatch]:
    """Runs of dates of random observed pixels, as float (date, channel, pixel) in physical units."""
    cubes = [sample.overview]
    if np.isfinite(sample.overview.values).any(axis=(0, 1)).sum() < 8 and sample.overview is not sample.patches[0]:
        cubes += sample.patches
    runs = [
        (cube.timeline.days[dates], cube.values[dates].reshape(dates.stop - dates.start, cube.values.shape[1], -1))
        for cube in cubes
        for part in np.array_split(np.arange(len(cube.timeline)), -(-len(cube.timeline) // _BATCH_DATES))
        for dates in [slice(part[0], part[-1] + 1)]
    ]
    counts = np.array([np.isfinite(values).sum() for _, values in runs])
    full = np.flatnonzero(counts >= counts.max() / 4)
    chosen = full[np.unique(np.linspace(0, len(full) - 1, _BATCHES).round().astype(int))]
    batches = []
    for days, values in (runs[index] for index in chosen):
        pixels = rng.permutation(np.flatnonzero(np.isfinite(values).any(axis=(0, 1))))
        most = max(_SAMPLE_CELLS // (len(chosen) * values[..., 0].size), 8)
        batches.append(SeriesBatch(days, values[..., pixels[:most]].astype(float)))
    return batches


def _changes(values: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Each value less the previous observed one along axis 0, or NaN. `before` is from `nearest_dates`."""
    return values[1:] - np.take_along_axis(values, np.maximum(before[:-1], 0), 0)


def _usual_changes(parts: list[np.ndarray]) -> np.ndarray:
    """Per channel, the root mean square change between successive values: the unit that smoothers work in."""
    changes = [_changes(values, nearest_dates(np.isfinite(values))[0]) for values in parts]

    def by_channel(arrays: list[np.ndarray]) -> np.ndarray:
        return np.hstack([array.swapaxes(0, 1).reshape(array.shape[1], -1) for array in arrays])

    values = by_channel(parts)
    centre = robust.mean(values)
    units = np.sqrt(robust.mean(by_channel(changes) ** 2))
    # With no two values of one pixel, the pixels' differences are all there is to go on.
    units = np.where(np.isnan(units), np.sqrt(robust.mean((values - centre[:, None]) ** 2)), units)
    return np.nan_to_num(np.maximum(units, 1e-7 * np.abs(centre) + 1e-12), nan=1.0)


def _waits_and_roughness(days: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Days from each cell to its series' nearest value; and each series' mean squared change, shrunk towards 1."""
    known = np.isfinite(values)
    before, after = nearest_dates(known)
    squares = np.nansum(_changes(values, before) ** 2, axis=0)
    return waits(days, before, after), (squares + _PRIOR_CHANGES) / (known.sum(axis=0) - 1 + _PRIOR_CHANGES)


def _errors_by_wait(fitter: CurveFitter, trials: list[HeldOutBatch], step: float) -> tuple[np.ndarray, np.ndarray]:
    """Distances in days to the nearest observation, and the held-out RMSE at each for a series of roughness 1."""
    if not trials:
        return np.array([step]), np.ones(1)
    distances, squares = [], []
    for trial in trials:
        wait, roughness = _waits_and_roughness(trial.days, trial.values)
        distances.append(wait[trial.hidden])
        squares.append(trial_errors(fitter, trial) ** 2 / roughness[np.nonzero(trial.hidden)[1]])
    wait, square = np.concatenate(distances), np.concatenate(squares)
    classes = gap_distance_classes(wait / step)
    counts = np.bincount(classes)
    usable = counts >= min(30, counts.max())
    mean_wait, mean_square = (np.bincount(classes, part)[usable] / counts[usable] for part in (wait, square))
    return mean_wait, np.sqrt(np.maximum.accumulate(mean_square))
