"""Other rasters as covariates: each channel on its own, fixed in time or matched to the input's dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..model import work
from ..model.dates.periods import Periods, TimeMeaning, bridge, bridged_warning, overlaps
from ..model.dates.timeline import Timeline
from ..model.description import Description
from ..model.errors import InputError
from ..model.grid import Window
from ..model.series import ALL, CovariateSeries, Series

MOST_RASTERS = 24
_READ_CELLS = 1 << 22


class BlendedSeries(Series):
    """One channel of `source`, whose dates are means of the source's with `weights` (date, source date).

    Missing values are left out of a mean.
    """

    def __init__(self, source: Series, channel: int, timeline: Timeline, weights: sparse.spmatrix) -> None:
        self.source, self.channel, self.weights = source, channel, sparse.csr_matrix(weights, dtype=np.float32)
        self.timeline, self.grid, self.units = timeline, source.grid, source.units

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        part = self.grid.crop(window, stride)
        weights = self.weights[dates].tocsc()
        pixels = part.height * part.width
        total, weight = np.zeros((2, weights.shape[0], pixels), np.float32)
        needed = np.flatnonzero(np.diff(weights.indptr))
        block = max(1, _READ_CELLS // (pixels * len(self.source.channels)))
        while len(needed):
            work.checkpoint()
            run, needed = np.split(needed, [np.searchsorted(needed, needed[0] + block)])
            span = slice(int(run[0]), int(run[-1]) + 1)
            values = self.source.read(window, span, stride)[:, self.channel].reshape(-1, pixels)
            seen = np.isfinite(values)
            targets = np.unique(weights[:, span].indices)
            shares = weights[:, span].tocsr()[targets]
            total[targets] += shares @ np.where(seen, values, np.float32(0))
            weight[targets] += shares @ seen.astype(np.float32)
        weight[weight == 0] = np.nan
        return (total / weight).reshape(-1, 1, part.height, part.width)


class StackedSeries(Series):
    """Single-channel series stacked as the channels of one series, which is empty outside the area of `like`."""

    def __init__(self, parts: Sequence[CovariateSeries], like: Series) -> None:
        self.parts, self.like = parts, like
        self.timeline, self.grid = like.timeline, like.grid
        self.channels = tuple(part.name for part in parts) if len(parts) > 1 else ("",)
        # Records are averaged over each period, also where the images hold totals.
        periods = like.periods
        self.description = Description(periods=replace(periods, meaning=min(periods.meaning, TimeMeaning.MEAN)))

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        values = np.concatenate([part.series.read(window, dates, stride) for part in self.parts], axis=1)
        values[..., ~self.inside(window, stride)] = np.nan
        return values

    def inside(self, window: Window, stride: int = 1) -> np.ndarray:
        return self.like.inside(window, stride)


def fixed_image(source: Series) -> Series:
    """The mean over the dates of the first channel; tiles that bear different dates are thus joined."""
    count = len(source.timeline)
    if count == 1 and len(source.channels) == 1:
        return source
    return BlendedSeries(source, 0, source.timeline[:1], sparse.csr_matrix(np.full((1, count), 1 / count)))


def matched_covariates(
    name: str, source: Series, observed: np.ndarray, timeline: Timeline, periods: Periods
) -> list[CovariateSeries]:
    """The covariates in `source` for a series with `timeline` and `periods`. `observed` marks its non-empty dates."""
    count = len(source.timeline)
    both_dated = source.timeline.dated and timeline.dated
    versions: list[tuple[str, Timeline, sparse.spmatrix]]
    if count == 1:
        versions = [("", source.timeline, sparse.identity(1))]
    elif both_dated:
        versions = [("", timeline, _by_date(name, source, observed, timeline, periods))]
    elif count == len(timeline):
        work.warn(f"The {count} images of {name} in COVARIATES are matched to INPUT in order, for want of dates.")
        versions = [("", timeline, sparse.identity(count))]
    elif source.timeline.dated:
        raise InputError(f"{name} in COVARIATES is a dated series but INPUT has no dates; give them in DATES.")
    elif count <= MOST_RASTERS:
        work.warn(f"{name} in COVARIATES has no dates, so each of its {count} images is a covariate fixed in time.")
        bands = sparse.identity(count, format="csr")
        versions = [(str(band + 1), Timeline.undated(1), bands[band]) for band in np.flatnonzero(observed)]
    else:
        raise InputError(
            f"{name} in COVARIATES has {count} images with no dates and INPUT has {len(timeline)}; "
            "put the dates in its band descriptions or file names."
        )
    return [
        CovariateSeries(
            " ".join(filter(None, (name, label, suffix))), "raster", BlendedSeries(source, channel, dates, weights)
        )
        for channel, label in enumerate(source.channels)
        for suffix, dates, weights in versions
    ]


def _by_date(name: str, source: Series, observed: np.ndarray, timeline: Timeline, periods: Periods) -> sparse.spmatrix:
    own = source.periods
    if len(observed) == len(timeline) and np.allclose(source.timeline.days, timeline.days, rtol=0, atol=1e-6):
        weights = sparse.identity(len(timeline))
    else:
        weights = overlaps(periods, own)
    weights = weights @ sparse.diags(observed.astype(float))
    totals = np.asarray(weights.sum(axis=1)).ravel()
    covered = totals > 0
    if covered.all():
        return sparse.diags(1 / totals) @ weights
    if own.start[0] >= periods.end[-1] or own.end[-1] <= periods.start[0]:
        raise InputError(
            f"{name} in COVARIATES runs from {own.describe()} and misses the period of INPUT, {periods.describe()}."
        )
    work.warn(bridged_warning(f"{name} in COVARIATES", timeline, covered))
    # Interpolated on both sets of dates, so that an image between two of the input's dates counts too.
    days = np.union1d(source.timeline.days[observed], timeline.days)
    place = np.searchsorted(days, source.timeline.days[observed])
    placed = sparse.csr_matrix((np.ones(len(place)), (place, np.flatnonzero(observed))), (len(days), len(observed)))
    bridged = (bridge(Timeline(days), placed.getnnz(axis=1) > 0) @ placed)[np.searchsorted(days, timeline.days)]
    return sparse.diags(1 / np.where(covered, totals, np.inf)) @ weights + sparse.diags(1.0 - covered) @ bridged
