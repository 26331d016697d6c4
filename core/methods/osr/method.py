"""The method: choose each date's reference, then replace what is missing from the pixels around it."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ...model import work
from ...model.errors import InputError
from ...model.findings import Chart, Curve, Finding, Table
from ...model.method import OutlierSearch, Prediction
from ...model.series import Cube, Sample
from ...model.settings import OutlierRule
from ...numerics import robust
from ...numerics.climatology import roughly_filled
from ...numerics.infill import fill_linear, nearest_dates
from ..published import PaperMethod
from .references import MOSAIC_DATES, pixel_references, reference_weights, weighted_mean
from .replacement import copied, expected_error, shifted, variances
from .search import WarpingSearch, levelled

MAX_WINDOW, MAX_REACH, MAX_REFERENCES = 32, 8, 30
# Dates are processed about this many cells at a time, which bounds the temporary arrays.
_CHUNK_CELLS = 250_000


class Osr(PaperMethod):
    """Outlier search and replace (Adnan, Xue and Self): fills from adjacent pixels, guided by reference dates.

    The distance between dates is measured by dynamic time warping (DTW) of image windows. See docs/methods/osr.md.

    Parameters
    ----------
    window : int
        The side in pixels of the square windows that DTW aligns.
    reach : int
        The most positions by which DTW may shift a pixel; 0 for no warping.
    references : int
        The number of dates at least distance that are averaged into a pixel's reference value.
    copy : bool
        Copy the neighbouring value nearest to the reference, as published. Otherwise take the reference plus the
        neighbours' mean difference from their own references.
    by_pixel : bool
        Rank dates for each pixel, by its distance between successive dates, as published. Otherwise rank them by the
        whole image's distance to the gap's date.
    """

    name = "osr"
    title = "Outlier search and replace"
    bytes_per_cell = 70
    PUBLISHED: ClassVar = {"references": 1, "copy": True, "by_pixel": True}

    def __init__(
        self, *, window: int = 8, reach: int = 1, references: int = 8, copy: bool = False, by_pixel: bool = False
    ) -> None:
        for name, value, least, most in (
            ("WINDOW", window, 3, MAX_WINDOW),
            ("REACH", reach, 0, MAX_REACH),
            ("REFERENCES", references, 1, MAX_REFERENCES),
        ):
            if not (least <= value <= most and value == int(value)):
                raise InputError(f"{name} must be a whole number from {least} to {most}.")
        self.window, self.reach, self.references = int(window), int(reach), int(references)
        self.copy, self.by_pixel = copy, by_pixel
        self._lags = np.zeros(0)

    def screen(self, rule: OutlierRule) -> OutlierSearch:
        return WarpingSearch(rule, self.window, self.reach)

    def fit(self, sample: Sample) -> None:
        """There is nothing to estimate; this only records which dates serve as references, for the report."""
        cube = sample.overview
        stride = int(np.ceil(np.sqrt(cube.values[:, 0].size / _CHUNK_CELLS)))
        images, timeline = cube.values[:2000, 0, ::stride, ::stride], cube.timeline[:2000]
        self._dated = timeline.dated
        if len(cube.values) == 1:
            work.warn("One image has no other date to refer to, so gaps are only interpolated; gneiting does better.")
        elif cube.stride == 1 and np.isfinite(cube.values).any(axis=(0, 1)).sum() == 1:
            work.warn("One pixel has no neighbours, so gaps are only interpolated in time; mssa does better.")
        elif self.by_pixel:
            if len(cube.values) > MOSAIC_DATES:
                work.note(
                    f"The paper has {MOSAIC_DATES} dates, so a reference is sought among that many around its gap."
                )
        elif np.isfinite(images).any():
            chosen, weights = reference_weights(
                images, roughly_filled(images, timeline.days), 1, self.window, self.reach
            )
            used = (weights[:, 0] > 0) & np.isfinite(images).any(axis=(1, 2))
            self._when = (timeline.datetimes if timeline.dated else timeline.days + 1)[used]
            self._lags = (timeline.days[chosen[:, 0]] - timeline.days)[used]

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        mean, sd = (np.full(wanted.shape, np.nan, np.float32) for _ in range(2))
        for channel in np.flatnonzero(wanted.any(axis=(0, 2, 3))):
            self._replace(
                cube.values[:, channel], cube.timeline.days, wanted[:, channel], mean[:, channel], sd[:, channel]
            )
        return Prediction(mean, sd)

    def _references(self, images: np.ndarray, complete: np.ndarray, days: np.ndarray) -> tuple[Callable, Callable]:
        """Functions of dates: their reference images, and the share of each reference that was not observed."""
        if self.by_pixel:
            anomalies, levels = levelled(images, days)
            found = levels + pixel_references(anomalies, self.references, self.window, self.reach)
            return np.where(np.isnan(found), complete, found).__getitem__, np.isnan(found).__getitem__
        chosen, weights = reference_weights(images, complete, self.references, self.window, self.reach)
        missing = np.isnan(images)
        return (
            lambda dates: weighted_mean(complete, chosen[dates], weights[dates]),
            lambda dates: weighted_mean(missing, chosen[dates], weights[dates]),
        )

    def _replace(
        self, images: np.ndarray, days: np.ndarray, wanted: np.ndarray, mean: np.ndarray, sd: np.ndarray
    ) -> None:
        """Write one channel's values and standard deviations into `mean` and `sd`."""
        complete = roughly_filled(images, days)
        reference, guessed = self._references(images, complete, days)
        present = np.isfinite(images).any(axis=(1, 2))
        some = np.flatnonzero(present)[:: max(int(present.sum()) // 16, 1)]
        near, far = (float(np.nan_to_num(robust.mean(part))) for part in variances(images[some] - reference(some)))

        anomalies = images[some] - complete.mean(axis=0)
        unexplained = float(robust.mean(variances(anomalies)[1]))

        def replace(dates: np.ndarray) -> None:
            guide = reference(dates)
            differences = images[dates] - guide
            if self.copy:
                level = 0 if self.by_pixel else robust.mean(differences, (1, 2))[:, None, None]
                mean[dates] = copied(images[dates], guide + level, wanted[dates])
            else:
                mean[dates] = guide + shifted(differences)
            sd[dates] = expected_error(
                differences, near, far, unexplained * np.square(guessed(dates), dtype=np.float32)
            )

        empty = wanted[~present].any()
        dates = np.flatnonzero(present & (empty | wanted.any(axis=(1, 2))))
        work.parallel_map(
            replace, np.array_split(dates, min(-(-len(dates) * images[0].size // _CHUNK_CELLS), len(dates)))
        )
        if empty:
            _bridge(images, days, present, mean, sd)

    def describe(self) -> list[Finding]:
        how = "the neighbour nearest to the reference" if self.copy else "the reference, moved to its neighbours' level"
        rows: list[tuple[str, object]] = [
            ("Window", f"{self.window} x {self.window} pixels"),
            ("Reach of the warping (pixels)", self.reach),
            ("Reference dates", f"up to {self.references}, chosen for each {'pixel' if self.by_pixel else 'date'}"),
            ("Replacement", how),
        ]
        found: list[Finding] = [Table(self.title, (), rows)]
        if len(self._lags):
            axes = ("Date", "Days to the most alike date") if self._dated else ("Step", "Steps to the most alike date")
            found.append(Chart("Reference dates", *axes, [Curve("", self._when, self._lags, "points")], wide=True))
        return found


def _bridge(images: np.ndarray, days: np.ndarray, present: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> None:
    """Fill wholly missing dates by linear interpolation between repaired dates, as they have no clear neighbours.

    The variance is that of a Brownian bridge between the dates on either side.
    """
    repaired = np.where(np.isfinite(images), images, mean)
    mean[~present] = fill_linear(repaired, days)[~present]
    changes = (np.diff(repaired[present], axis=0) ** 2).mean(axis=(1, 2))
    if not len(changes):
        return
    intervals = np.diff(days[present])
    rate = changes.mean() / intervals.mean()
    before, after = (index[~present] for index in nearest_dates(present))
    edges = np.concatenate([days, [np.inf, -np.inf]])
    closeness = 1 / (days[~present] - edges[before]) + 1 / (edges[after] - days[~present])
    most = 2 * repaired[present].var(axis=0).mean()
    sd[~present] = np.sqrt(np.minimum(rate / closeness + changes.mean() / 4, most))[:, None, None]
