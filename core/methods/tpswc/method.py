"""TpsWc: background, anomalies, aggregation, a spline with covariates, and the background added back."""

from __future__ import annotations

from enum import IntEnum
from typing import ClassVar

import numpy as np

from ...evaluation.holdout import without_ground
from ...model import work
from ...model.dates.timeline import Timeline
from ...model.errors import InputError
from ...model.findings import Finding, Paragraph, Table
from ...model.method import Prediction
from ...model.series import Cube, Sample
from ...numerics import robust
from ...numerics.climatology import KERNELS, Climatology, period_averages, same_periods
from ...numerics.distance import distance_to_clear
from ...numerics.infill import fill_linear, neighbour_sums
from ...numerics.spline import ThinPlate
from ..published import PaperMethod
from ..runs import best_observed_run, best_observed_window, in_runs
from .coefficients import pooled_coefficients
from .lattice import PANEL
from .spread import standard_deviations
from .surfaces import Splines, aggregate, pixel_aspect

# The smoothing is chosen on this many dates, in a square of this many knots a side.
_GCV_DATES, _GCV_SIDE = 6, 18
# The climatology's weights are shared by all channels, so a few are enough to fit them.
_FITTED_CHANNELS = 4
#: The paper's neighbourhood: three periods of five years.
_PAPER_IMAGES = 15
# Unpooled coefficients cost a spline each, so the report summarises those of at most this many dates.
_REPORTED_DATES = 24


class Average(IntEnum):
    MEAN = 0
    MEDIAN = 1


class Smoothing(IntEnum):
    GCV_FOR_SERIES = 0
    GCV_BY_DATE = 1


class TpsWc(PaperMethod):
    """Thin-plate splines with covariates on anomalies from a background image (Militino et al. 2018).

    anomaly = f(s) + covariates b + noise, with f a second-order thin-plate spline. See docs/methods/tpswc.md.

    Parameters
    ----------
    background : Average
        Whether a date's background is the mean or the median of the images in its neighbourhood.
    neighbourhood : int or None
        The time steps on either side of the date, in every year (or other cycle), that form the background. With None,
        a mean takes fitted weights on the other dates, and a median takes about 15 images.
    aggregation : int
        The side in pixels of the blocks whose median anomalies are the spline's knots.
    smoothing : Smoothing
        Whether generalised cross-validation (GCV) chooses one smoothing parameter for the series or one for each date.
    degrees_of_freedom : float or None
        The spline's effective degrees of freedom, at least 3, which overrides `smoothing`. None uses GCV.
    fade : float
        The distance from a clear pixel, in blocks, over which the spline gives way to an inverse-distance mean. With 0
        the spline is used throughout, and can overshoot in wide gaps.
    level : bool
        Remove each date's mean level before averaging, and give the background the level of its own date.
    shrink : bool
        Shrink the covariates' coefficients towards their mean over dates, and that towards zero (empirical Bayes).
    detail : bool
        Interpolate the spline's residuals at clear pixels into the edge of a gap.
    """

    name, title = "tpswc", "TpsWc"
    halo = 24
    bytes_per_cell = 70
    PUBLISHED: ClassVar = {
        "background": Average.MEDIAN,
        "neighbourhood": 1,
        "smoothing": Smoothing.GCV_BY_DATE,
        "fade": 0.0,
        "level": False,
        "shrink": False,
        "detail": False,
    }

    def __init__(
        self,
        *,
        background: Average = Average.MEAN,
        neighbourhood: int | None = None,
        aggregation: int = 5,
        smoothing: Smoothing = Smoothing.GCV_FOR_SERIES,
        degrees_of_freedom: float | None = None,
        fade: float = 1.0,
        level: bool = True,
        shrink: bool = True,
        detail: bool = True,
    ) -> None:
        if aggregation < 1 or fade < 0 or (neighbourhood or 0) < 0:
            raise InputError("AGGREGATION must be at least 1, and FADE and NEIGHBOURHOOD cannot be negative.")
        if degrees_of_freedom is not None and degrees_of_freedom < 3:
            raise InputError("DEGREES_OF_FREEDOM must be at least 3, which is a plane; leave it empty for GCV.")
        self.background, self.neighbourhood, self.aggregation = Average(background), neighbourhood, aggregation
        self.smoothing, self.degrees_of_freedom = Smoothing(smoothing), degrees_of_freedom
        self.fade, self.level, self.shrink, self.detail = fade, level, shrink, detail
        self._weighted = background == Average.MEAN and neighbourhood is None
        self._by_date = smoothing == Smoothing.GCV_BY_DATE or degrees_of_freedom is not None
        self._penalty = 0.01
        self._effects: list[tuple[str, float, float]] = []

    def fit(self, sample: Sample) -> None:
        patches = [best_observed_run(patch) for patch in sample.patches]
        channels = sample.overview.values.shape[1]
        some = range(0, channels, -(-channels // _FITTED_CHANNELS))
        if self._weighted:
            series = [(patch.values[:, channel], patch.timeline) for patch in patches for channel in some]
            self._climatology = Climatology.fit([part for part in series if np.isfinite(part[0]).any()])
        patch = patches[0]
        if not self._by_date:
            self._penalty = self._penalty_by_gcv(patch, channels // 2)
        if patch.covariates:
            self._effects = [
                (covariate.name, float(column.mean()), float(column.std()))
                for covariate, column in zip(patch.covariates, self._coefficients(patch, channels // 2).T)
            ]
        if self.published:
            self._note_sizes(patch.timeline, sample.overview)

    def _coefficients(self, patch: Cube, channel: int) -> np.ndarray:
        """The coefficients (date, covariate): pooled if `shrink`, otherwise fitted on each of the clearest dates."""
        _, anomalies, covariates = self._anomalies(patch, channel)
        knots = aggregate(anomalies, covariates, self.aggregation)
        if self.shrink:
            return pooled_coefficients(knots, pixel_aspect(patch))
        counts = np.isfinite(knots[:, 0]).sum(axis=(1, 2))
        dates = np.flatnonzero(counts >= counts.max() / 2)
        chosen = knots[dates[:: -(-len(dates) // _REPORTED_DATES)]]
        return np.array(work.parallel_map(self._splines(patch, knots).coefficients, chosen))

    def _splines(self, cube: Cube, knots: np.ndarray) -> Splines:
        penalty = None if self._by_date else self._penalty
        return Splines(
            knots.shape[2:], pixel_aspect(cube), self.aggregation, penalty, self.degrees_of_freedom, self.fade
        )

    def _note_sizes(self, timeline: Timeline, overview: Cube) -> None:
        images = int(np.median(same_periods(timeline, self.neighbourhood, _PAPER_IMAGES).sum(axis=1)))
        if images != _PAPER_IMAGES and not self._weighted:
            work.note(
                f"A date's background comes from {images} images here; the paper's five years give {_PAPER_IMAGES}."
            )
        if max(overview.values.shape[2:]) * overview.stride > PANEL * self.aggregation:
            work.note(
                f"The image is too large for one spline, so it is fitted in panels of up to {PANEL} knots a side."
            )

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        return in_runs(self._predict_run, cube, wanted)

    def _predict_run(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        mean, sd = np.full(wanted.shape, np.nan, np.float32), np.full(wanted.shape, np.nan, np.float32)

        def channel(index: int) -> None:
            dates = np.flatnonzero(wanted[:, index].any(axis=(1, 2)))
            if len(dates):
                mean[dates, index], sd[dates, index] = self._predict_channel(cube, index, dates)

        work.parallel_map(channel, range(wanted.shape[1]))
        return Prediction(mean, sd)

    def describe(self) -> list[Finding]:
        if self.degrees_of_freedom is not None:
            smoothing = f"with {self.degrees_of_freedom:g} degrees of freedom"
        elif self._by_date:
            smoothing = "smoothed by generalised cross-validation on each date"
        else:
            smoothing = f"with a smoothing of {self._penalty:.3g} chosen by generalised cross-validation"
        average = "weighted mean" if self._weighted else self.background.name.lower()
        found: list[Finding] = [
            Paragraph(
                f"Each date is its background, a {average} of other dates, plus a thin-plate spline through the median "
                f"anomalies of {self.aggregation} x {self.aggregation} pixels, {smoothing}."
            )
        ]
        if self._weighted:
            rows = [(name, round(100 * share, 1)) for name, share in zip(KERNELS, self._climatology.shares)]
            found.append(Table("The background", ("Mean of", "Weight (%)"), rows))
        if self._effects:
            columns = ("Covariate", "Mean effect ({units} per unit)", "Spread between dates")
            found.append(Table("Effect of the ground data on the anomalies", columns, self._effects))
        return found

    def _background(self, images: np.ndarray, timeline: Timeline) -> np.ndarray:
        if not self._weighted:
            members = same_periods(timeline, self.neighbourhood, _PAPER_IMAGES)
            return period_averages(images, timeline.days, members, self.background == Average.MEDIAN, self.level)
        pattern, levels, weights = self._climatology.of(images, timeline)
        if not self.level:
            # The level is the mean of the other dates' levels, under the same weights.
            sums, total = self._climatology.blend(np.stack([levels, np.ones_like(levels)], axis=1), timeline, weights).T
            levels = np.divide(sums, total, out=levels, where=total > 0)
        return pattern + levels[:, None, None]

    def _anomalies(self, cube: Cube, channel: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The background, the anomalies, and the transformed covariates as (date, covariate, row, column)."""
        images = cube.values[:, channel]
        if len(images) > 1:
            background = self._background(images, cube.timeline)
        else:
            background = np.full_like(images, robust.mean(images.ravel()))
        covariates = np.empty((len(images), len(cube.covariates), *images.shape[1:]), np.float32)
        for index, (_, _, values) in enumerate(cube.covariates):
            if not self.shrink:
                covariates[:, index] = values - background
            elif len(values) > 1:
                covariates[:, index] = values - self._background(values, cube.timeline)
            else:
                covariates[:, index] = values - values.mean()
        return background, images - background, covariates

    def _penalty_by_gcv(self, patch: Cube, channel: int) -> float:
        """The median of what GCV chooses on the clearest dates, where the patch is best observed."""
        counts = np.isfinite(patch.values[:, channel]).sum(axis=0)
        part = patch.crop(best_observed_window(counts, (_GCV_SIDE * self.aggregation) ** 2))
        _, anomalies, _ = self._anomalies(without_ground(part), channel)
        clearest = np.argsort(-np.isfinite(anomalies).sum(axis=(1, 2)), kind="stable")[:_GCV_DATES]

        def choice(knots: np.ndarray) -> float:
            rows, cols = np.nonzero(np.isfinite(knots))
            spline = ThinPlate(np.column_stack([cols, rows * pixel_aspect(patch)]))
            return float(spline.fit(knots[rows, cols]).smoothing[0])

        images = robust.median(robust.blocks(anomalies[clearest], self.aggregation))
        choices = work.parallel_map(choice, [knots for knots in images if np.isfinite(knots).sum() >= 20])
        return float(np.clip(np.median(choices), 1e-4, 1e3)) if choices else self._penalty

    def _predict_channel(self, cube: Cube, channel: int, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        background, anomalies, covariates = self._anomalies(cube, channel)
        pooled = bool(cube.covariates) and self.shrink
        # Pooled coefficients draw on all dates, not only the wanted ones.
        needed = np.arange(len(anomalies)) if pooled else dates
        knots = aggregate(anomalies[needed], covariates[needed], self.aggregation)
        coefficients = pooled_coefficients(knots, pixel_aspect(cube)) if pooled else None
        splines = self._splines(cube, knots)

        def one_date(date: int) -> tuple[np.ndarray, np.ndarray]:
            distance = distance_to_clear(np.isfinite(anomalies[date]))
            given = None if coefficients is None else coefficients[date]
            return splines.surface(knots[np.searchsorted(needed, date)], covariates[date], given, distance), distance

        surfaces, distance = (np.stack(parts) for parts in zip(*work.parallel_map(one_date, dates)))
        empty = np.isnan(anomalies).all(axis=(1, 2))
        levels = robust.mean(anomalies, axis=(1, 2))
        surfaces[empty[dates]] += fill_linear(levels, cube.timeline.days)[dates[empty[dates]], None, None]
        if self.detail:
            surfaces += _detail(anomalies[dates] - surfaces)
        sd = standard_deviations(anomalies, levels + background.mean(axis=(1, 2)), dates, distance)
        return background[dates] + surfaces, sd


def _detail(residuals: np.ndarray) -> np.ndarray:
    """The spline's residuals at clear pixels, smoothed a few pixels outward. The first pass omits a cell's own."""
    known = np.isfinite(residuals)
    sums, weights = neighbour_sums(np.where(known, residuals, 0)), neighbour_sums(known.astype(np.float32))
    near_sums, near_weights = sums, weights
    for _ in range(2):
        sums, weights = neighbour_sums(sums) / 8, neighbour_sums(weights) / 8
    return (near_sums + 0.3 * sums) / (near_weights + 0.3 * weights + 0.1)
