"""Space-time kriging around a trend, as a method of the pipeline."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import ndimage

from ...model import work
from ...model.errors import InputError
from ...model.findings import Finding
from ...model.method import Prediction
from ...model.series import Cube, Sample
from ...numerics import robust
from ..published import PaperMethod
from ..runs import best_observed_part, spread_runs
from .blocks import MOST_DATES, PAPER_SIDE, Blocks
from .drift import ground_drift
from .field import NeighbourSearch, ResidualField
from .means import fit_levels, mean_trend
from .reference import ReferenceDates
from .summary import describe_field

# The fit takes about this many cells, but this many dates and pixels a side at least, for the long lags.
_FIT_CELLS, _FIT_SIDE = 300_000, 48
# Of those, the costly reference-date trend is fitted for this many, in at most this many runs of dates.
_FIT_RESIDUALS, _FIT_RUNS = 60_000, 20
# The first kriging only fills the reference images, so its search is chosen by the lag-one correlation of dates: each
# applies from that correlation up. More neighbours or smaller blocks gained under 0.3% on ten real series.
_ROUGH_SEARCHES = (
    (0.0, NeighbourSearch(32, 16)),
    (0.15, NeighbourSearch(44, 16)),
    (0.3, NeighbourSearch(34, 8)),
    (0.7, NeighbourSearch(56, 8)),
)
# Where under this share of the gaps is wanted, as in a fit or on held-out cells, the cheapest search serves.
_TRIAL_SHARE, _TRIAL_SEARCH = 0.5, NeighbourSearch(32, 16)
# Residuals are needed only within this many dates of a gap.
_LINKED_DATES = 4
#: What a fixed parameter may be: its least value, whether that itself is allowed, and its greatest.
_LIMITS = {
    "sill": (0, False, 1e6),
    "nugget": (0, True, 1),
    "space_range": (0, False, 1e9),
    "space_power": (0, False, 2),
    "time_range": (0, False, 1e9),
    "time_power": (0, False, 2),
    "separability": (0, True, 1),
    "long_share": (0, True, 1),
    "long_range": (0, False, 1e9),
    "long_time_range": (0, False, 1e9),
    "anisotropy": (1, True, 100),
    "azimuth": (-360, True, 360),
}


class TrendKind(IntEnum):
    REFERENCE_DATES = 0
    MEANS = 1
    CONSTANT = 2


_SUBJECTS = {
    TrendKind.REFERENCE_DATES: "Then each date was regressed on those references, and what that left was kriged.",
    TrendKind.MEANS: "The departures from pixel and date means were kriged.",
    TrendKind.CONSTANT: "The departures from a constant mean were kriged.",
}


class _Stage(NamedTuple):
    """A trend, its error variance, the residuals from it, and the covariates' part of it (`drift`)."""

    trend: np.ndarray
    variance: np.ndarray
    residuals: Cube
    drift: np.ndarray


class _Fill(NamedTuple):
    """The roughly filled reference images less the `drift`, with the variances of their kriging and of their trend."""

    values: np.ndarray
    variance: np.ndarray
    trend_variance: np.ndarray
    drift: np.ndarray


class Gneiting(PaperMethod):
    """Space-time kriging of trend residuals with Gneiting's covariance (Angel, Houborg and McCabe 2019).

    The gaps in a square block of pixels share one simple kriging system. See docs/methods/gneiting.md.

    Parameters
    ----------
    trend : TrendKind
        A ridge regression on other dates' images, pixel and date means, or a constant.
    neighbours : int
        The most observations that a block is kriged from, 4 to 1000. With 0, as published, each block gets its own
        covariance and is kriged from all of its cells.
    block : int or None
        The side of a block, 1 to 32 pixels. None takes 4 or 8 to suit the covariance, or 30 if `neighbours` is 0.
    share_fits : bool
        Fit one covariance to channels whose variograms are alike.
    exact_variance : bool
        Compute the kriging variance. Otherwise take the quicker upper bound from each cell's best single neighbour.
    **fixed : float or None
        Fields of `Covariance` to hold fixed, with ranges in km and days. Those omitted or None are fitted.
    """

    name = "gneiting"
    title = "Gneiting space-time kriging"
    halo = 32
    bytes_per_cell = 70
    prefers_wide_tiles = True
    PUBLISHED: ClassVar = {
        "trend": TrendKind.CONSTANT,
        "neighbours": 0,
        "block": PAPER_SIDE,
        "share_fits": False,
        "long_share": 0.0,
        "anisotropy": 1.0,
    }

    def __init__(
        self,
        *,
        trend: int = TrendKind.REFERENCE_DATES,
        neighbours: int = 64,
        block: int | None = None,
        share_fits: bool = True,
        exact_variance: bool = True,
        **fixed: float | None,
    ) -> None:
        if trend not in list(TrendKind):
            raise InputError(f"TREND must be 0, 1 or 2, not {trend}.")
        if neighbours and not 4 <= neighbours <= 1000:
            raise InputError(f"NEIGHBOURS must be from 4 to 1000, or 0 for all of a block, not {neighbours}.")
        if block is not None and not 1 <= block <= 32:
            raise InputError(f"BLOCK must be from 1 to 32 pixels, or empty, not {block}.")
        self.fixed = {name: float(value) for name, value in fixed.items() if value is not None}
        for name, value in self.fixed.items():
            if name not in _LIMITS:
                raise InputError(f"The covariance has no parameter {name}; it has {', '.join(_LIMITS)}.")
            least, inclusive, most = _LIMITS[name]
            if not (least <= value <= most and (inclusive or value > least)):
                start = "at least" if inclusive else "above"
                raise InputError(f"{name.upper()} must be {start} {least} and at most {most:g}, not {value:g}.")
        self.trend, self.share_fits, self.exact_variance = TrendKind(trend), share_fits, exact_variance
        self.search = NeighbourSearch(int(neighbours), None if block is None else int(block))

    def fit(self, sample: Sample) -> None:
        cubes = {id(cube): cube for cube in (*sample.patches, sample.overview)}.values()
        self._mean = np.nan_to_num(robust.mean(np.stack([robust.mean(c.values, (0, 2, 3)) for c in cubes]), axis=0))
        patches = [_bounded(patch, _FIT_CELLS // min(len(sample.patches), 2)) for patch in sample.patches]
        # With a single clear date there is nothing to take a pixel's mean or a reference from.
        dates = max(np.count_nonzero(np.isfinite(cube.values).any(axis=(1, 2, 3))) for cube in cubes)
        self._kind = self.trend if dates > 1 else TrendKind.CONSTANT
        if self._kind == TrendKind.REFERENCE_DATES and patches[0].values[0, 0].size == 1:
            self._kind = TrendKind.MEANS
        local = self._kind != TrendKind.CONSTANT
        if local:
            self._levels = fit_levels(sample.overview if np.isfinite(sample.overview.values).any() else patches[0])
        stages = [self._plain_trend(patch) for patch in patches]
        if self._kind == TrendKind.REFERENCE_DATES:
            self._rough = ResidualField.fit([stage.residuals for stage in stages], True, sample.seed, {}, rough=True)
            fills = [self._rough_fill(patch, stage, trial=True) for patch, stage in zip(patches, stages)]
            self._references = ReferenceDates.fit(patches[0], fills[0].values)
            stages = [self._reference_trend(patch, fill, _fit_dates(patch)) for patch, fill in zip(patches, fills)]
        residuals = [stage.residuals for stage in stages]
        self._blocks = None
        if self.search.neighbours:
            self._field = ResidualField.fit(residuals, local, sample.seed, self.fixed, self.share_fits)
        else:
            self._blocks = Blocks(self.search.side or PAPER_SIDE, self.fixed, self.share_fits, sample.seed)
            # Blocks are fitted as they are kriged; this one is for the report.
            self._field = self._blocks.fit(best_observed_part(residuals[0], MOST_DATES, self._blocks.side**2))[2]
            _note_block_size(sample.overview, self._blocks.side)

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        if self._kind == TrendKind.REFERENCE_DATES:
            reach = _LINKED_DATES if self._field.links_dates else 0
            dates = np.flatnonzero(ndimage.maximum_filter1d(wanted.any(axis=(1, 2, 3)), 2 * reach + 1))
            gaps = np.isnan(cube.values) & np.isfinite(cube.values).any(axis=0)
            trial = np.count_nonzero(wanted) < _TRIAL_SHARE * np.count_nonzero(gaps)
            stage = self._reference_trend(cube, self._rough_fill(cube, self._plain_trend(cube), trial), dates)
        else:
            stage = self._plain_trend(cube)
        if self._blocks:
            mean, variance = self._blocks.predict(stage.residuals, wanted)
        else:
            mean, variance = self._field.predict(stage.residuals, wanted, self.search, quick=not self.exact_variance)
        mean += stage.trend
        variance += stage.variance
        return Prediction(mean, np.sqrt(variance, out=variance))

    def _plain_trend(self, cube: Cube) -> _Stage:
        """The constant, or the pixel and date means; and the ground data."""
        if self._kind == TrendKind.CONSTANT:
            trend, variance = np.zeros_like(cube.values) + self._mean[:, None, None], np.zeros((), np.float32)
        else:
            trend, variance = mean_trend(cube, self._levels)
        residuals = cube.values - trend
        drift = np.zeros((), np.float32)
        if cube.covariates:
            drift = ground_drift(cube.with_values(residuals), self._kind != TrendKind.CONSTANT)
            trend += drift
            residuals -= drift
        if self._kind != TrendKind.CONSTANT:
            # Inflate to leave-one-out residuals, since a gap does not contribute to its pixel's mean.
            seen = np.isfinite(residuals).sum(axis=0, dtype=np.float32)
            residuals *= np.where(seen > 1, seen / np.maximum(seen - 1, 1), np.float32(np.nan))
        return _Stage(trend, variance, cube.with_values(residuals), drift)

    def _rough_fill(self, cube: Cube, plain: _Stage, trial: bool) -> _Fill:
        missing = np.isnan(cube.values)
        persistence = self._rough.persistence if self._rough.links_dates else 0
        search = [search for least, search in _ROUGH_SEARCHES if persistence >= least][-1]
        search = _TRIAL_SEARCH if trial and persistence < _ROUGH_SEARCHES[-1][0] else search
        filled, variance = self._rough.predict(plain.residuals, missing & ~missing.all(axis=0), search, quick=True)
        filled += plain.trend
        np.copyto(filled, cube.values, where=~missing)
        filled -= plain.drift
        return _Fill(filled, variance, plain.variance, plain.drift)

    def _reference_trend(self, cube: Cube, fill: _Fill, dates: np.ndarray) -> _Stage:
        """The reference-date trend on `dates`; the others have no residuals."""
        trend, variance = self._references.trend(cube, fill.values, fill.variance, dates.tolist())
        trend += fill.drift
        variance += fill.trend_variance
        residuals = cube.values - trend
        residuals[np.setdiff1d(np.arange(len(trend)), dates)] = np.nan
        residuals[:, np.isfinite(cube.values).sum(axis=0) < 2] = np.nan
        return _Stage(trend, variance, cube.with_values(residuals), fill.drift)

    def describe(self) -> list[Finding]:
        subject = _SUBJECTS[self._kind]
        if self._blocks:
            subject = f"{subject} Each block has its own mean and covariance; those of a well-observed one are shown."
        final = describe_field(self._field, subject)
        if self._kind != TrendKind.REFERENCE_DATES:
            return final
        first = "First, the gaps of all dates were kriged around pixel and date means, to serve as references."
        return [*describe_field(self._rough, first), *final]


def _note_block_size(overview: Cube, side: int) -> None:
    count, _, height, width = overview.values.shape
    if count > MOST_DATES:
        work.note(f"The paper has 8 dates and this series {count}, so blocks are kriged in runs of up to {MOST_DATES}.")
    if overview.stride == 1 and min(height, width) < side:
        work.note(
            f"The image allows blocks of only {min(height, side)} x {min(width, side)} pixels, not {side} x {side}."
        )


def _fit_dates(cube: Cube) -> np.ndarray:
    """Enough of the dates with clear pixels to fit a covariance on, in runs of four so that time lags show too."""
    clear = np.isfinite(cube.values).any(axis=1).sum(axis=(1, 2))
    dates = np.flatnonzero(clear)
    runs = int(np.clip(_FIT_RESIDUALS * len(dates) // (4 * max(clear.sum(), 1)), 3, _FIT_RUNS))
    return np.concatenate([dates[run] for run in spread_runs(len(dates), runs, 4)])


def _bounded(cube: Cube, cells: int) -> Cube:
    """A well-observed part of `cube` with about `cells` cells; all of it if that part lacks a channel."""
    count, channels, height, width = cube.values.shape
    cells = int(cells / math.sqrt(channels)) if count > 1 else 4 * cells
    dates = min(count, max(cells // (height * width), _FIT_SIDE))
    part = best_observed_part(cube, dates, max(cells // dates, _FIT_SIDE**2))
    return part if np.isfinite(part.values).any(axis=(0, 2, 3)).all() else cube
