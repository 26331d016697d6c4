"""Imposing gaps or outliers on a series, so that a repair can be scored against what was there."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..model import work
from ..model.description import Quantity
from ..model.errors import InputError
from ..model.grid import Window
from ..model.series import Series
from ..model.settings import Side
from ..model.windows import CHUNK_CELLS, Chunks, Thumbnails
from ..numerics.sampling import draw_sample
from . import patterns

# The share is exact on images of up to this many pixels, and on larger ones is set on a sample of as many.
_RANKED_PIXELS = 4_000_000
_MOST_DONORS = 256
_DONOR_CELLS = 8_000_000
_DONOR_BYTES = 2**26
# A cloud's edge fades out over this range of its random field, which is about half of that field's standard deviation.
_SOFT_EDGE = 0.16
# A shadow lies this share of the cloud's size away, and takes this share of the light, or of the cloud's effect.
_SHADOW_OFFSET, _SHADOW_DEPTH = 0.25, 0.4


class Kind(IntEnum):
    CLOUDS = 0
    BORROWED = 1
    STRIPES = 2
    OUTLIERS = 3
    PATCHES = 4
    FRINGED = 5
    UNMASKED = 6


@dataclass(frozen=True)
class Damage:
    """What to do to a series. None means automatic.

    `share` is of the observed pixels of each date that is touched: `date_share` of `dates`, which like `donor` count
    from 0. `size` is in pixels, `angle` in degrees and `duration` in dates. `magnitude` is in physical units or,
    if `relative`, in percent of each value.
    """

    kind: Kind = Kind.CLOUDS
    share: float = 0.2
    size: float | None = None
    dates: Sequence[int] | None = None
    date_share: float = 1.0
    duration: int = 1
    donor: int | None = None
    angle: float = 8.0
    magnitude: float | None = None
    relative: bool = False
    side: Side = Side.BOTH
    valid_range: tuple[float | None, float | None] = (None, None)
    seed: int = 0

    def __post_init__(self) -> None:
        for name, share in (("SHARE", self.share), ("DATE_SHARE", self.date_share)):
            if not 0 <= share <= 1:
                raise InputError(f"{name} must lie between 0 and 1, such as 0.2 for 20%, and not be {share:g}.")
        if self.duration < 1 or (self.size is not None and self.size < 1):
            raise InputError("SIZE and DURATION must be at least 1.")
        if self.outliers and self.magnitude is not None and self.magnitude <= 0:
            raise InputError("MAGNITUDE must be above 0; OUTLIER_SIDE sets the direction.")
        if self.outliers and self.relative and self.magnitude is None:
            raise InputError("A percentage of each value needs a MAGNITUDE, such as 5 for temperatures in kelvin.")

    @property
    def outliers(self) -> bool:
        """Whether values are perturbed, and not only hidden."""
        return self.kind >= Kind.OUTLIERS


class DamagedBlock(NamedTuple):
    """Damaged values (date, channel, row, column), and which of them were hidden or changed."""

    dates: slice
    window: Window
    values: np.ndarray
    changed: np.ndarray


class Simulation:
    """Iterate over it for the damaged series. `changed` and `observed` then count the values of the touched dates."""

    def __init__(
        self, series: Series, damage: Damage, cells: int = 2 * CHUNK_CELLS, gap_source: Series | None = None
    ) -> None:
        """Borrowed gaps come from `gap_source`, a series of the same size, or else from other dates of `series`."""
        self._lender = gap_source or series
        self.series, self.damage = series, damage
        self.chunks = Chunks.of(series.shape, cells)
        self.size = damage.size or _usual_size(damage.kind, max(series.shape[2:]))
        self.touched = _touched_dates(len(series.timeline), damage)
        self.changed = self.observed = 0
        self.magnitudes = _magnitudes(series, damage) if damage.outliers else None
        self.donors: np.ndarray | None = None
        if damage.kind == Kind.BORROWED:
            self.donors = (
                _lent_dates(series, gap_source) if gap_source else _choose_donors(series, damage, self.touched)
            )
        self._donor_gaps: dict[tuple[int, Window], np.ndarray] = {}
        self._last_field: tuple[tuple[int, Window], np.ndarray] | None = None

    def __iter__(self) -> Iterator[DamagedBlock]:
        self.changed = self.observed = done = 0
        for run in self.chunks.runs:
            dates = run.start + np.flatnonzero(self.touched[run])
            limits = self._limits(run, dates) if len(dates) and self.donors is None else np.zeros(0)
            for window in self.chunks.windows:
                values = self.series.read(window, run)
                changed = np.zeros(values.shape, bool)
                if len(dates):
                    before = values[dates - run.start]
                    after = self._damaged(before, dates, window, limits)
                    known = np.isfinite(before)
                    values[dates - run.start], changed[dates - run.start] = after, known & (after != before)
                    self.observed += int(np.count_nonzero(known))
                    self.changed += int(np.count_nonzero(changed))
                yield DamagedBlock(run, window, values, changed)
                done += values.size
                work.advance(done / math.prod(self.series.shape))

    def _field(self, dates: np.ndarray, window: Window) -> np.ndarray:
        """The pattern of each date, kept so that an image of one window needs it made only once."""
        key = int(dates[0]), window
        if self._last_field is None or self._last_field[0] != key:
            damage, images = self.damage, dates // self.damage.duration
            if damage.kind == Kind.STRIPES:
                field = patterns.stripes(damage.seed, images, window, self.size, damage.angle)
            elif damage.kind == Kind.OUTLIERS:
                field = patterns.speckle(damage.seed, images, window)
            else:
                field = patterns.fractal_noise(damage.seed, images, window, self.size)
            self._last_field = key, field
        return self._last_field[1]

    def _ranks(self, dates: np.ndarray, window: Window) -> np.ndarray:
        """Pixel scores; the lowest are damaged first. Two-sided outliers take both tails, so a patch has one sign."""
        field = self._field(dates, window)
        return (
            -np.abs(field)
            if self.damage.kind in (Kind.OUTLIERS, Kind.PATCHES) and self.damage.side == Side.BOTH
            else field
        )

    def _limits(self, run: slice, dates: np.ndarray) -> np.ndarray:
        """For each date, the threshold on `_ranks` that selects the wanted share of its observed pixels."""
        kept = _RANKED_PIXELS / math.prod(self.series.shape[2:])
        rng = np.random.default_rng(self.damage.seed)
        parts: list[list[np.ndarray]] = [[] for _ in dates]
        for window in self.chunks.windows:
            work.checkpoint()
            known = np.isfinite(self.series.read(window, run)[dates - run.start]).any(axis=1)
            if kept < 1:
                known &= rng.random(known.shape, np.float32) < kept
            for part, ranks, seen in zip(parts, self._ranks(dates, window), known):
                part.append(ranks[seen])
        limits = np.full(len(dates), np.inf if self.damage.share == 1 else -np.inf, np.float32)
        # Rounding at random keeps the share right on average in tiny images, down to one pixel.
        rounding = patterns.uniform(self.damage.seed, 11, dates // self.damage.duration)
        for index, part in enumerate(parts):
            ranks = np.concatenate(part)
            count = int(self.damage.share * len(ranks) + float(rounding[index]))
            if count and self.damage.share < 1:
                limits[index] = np.partition(ranks, count - 1)[count - 1]
        return limits

    def _damaged(self, values: np.ndarray, dates: np.ndarray, window: Window, limits: np.ndarray) -> np.ndarray:
        if self.donors is not None:
            hit = np.stack([self._gaps_of(int(donor), window) for donor in self.donors[dates]])
        else:
            hit = self._ranks(dates, window) <= limits[:, None, None]
        if self.magnitudes is None:
            return np.where(hit[:, None], np.float32(np.nan), values)
        damage = self.damage
        shift = self.magnitudes[:, None, None] * (np.abs(values) / 100 if damage.relative else np.float32(1))
        if damage.kind in (Kind.FRINGED, Kind.UNMASKED):
            moved = self._hazed(values, shift, dates, window, limits)
            if damage.kind == Kind.FRINGED:
                moved = np.where(hit[:, None], np.float32(np.nan), moved)
            hit = (moved != values).any(axis=1)
        elif damage.side == Side.BOTH:
            moved = values + np.copysign(shift, self._field(dates, window)[:, None])
        else:
            moved = values - shift if damage.side == Side.LOW else values + shift
        low, high = damage.valid_range
        moved = np.clip(moved, -np.inf if low is None else low, np.inf if high is None else high)
        return np.where(hit[:, None], moved, values)

    def _hazed(
        self, values: np.ndarray, shift: np.ndarray, dates: np.ndarray, window: Window, limits: np.ndarray
    ) -> np.ndarray:
        """`values` under clouds and their shadows. A cloud is opaque up to its date's limit, then fades into haze."""
        damage, series, offset = self.damage, self.series, max(round(_SHADOW_OFFSET * self.size), 1)
        sunward = window._replace(row=window.row + offset, col=window.col + offset)
        fields = (
            self._field(dates, window),
            patterns.fractal_noise(damage.seed, dates // damage.duration, sunward, self.size),
        )
        cloud, shadow = (np.clip(1 - (field - limits[:, None, None]) / _SOFT_EDGE, 0, 1)[:, None] for field in fields)
        spectral = series.quantity == Quantity.REFLECTANCE or (
            series.quantity == Quantity.UNKNOWN and len(series.channels) > 1
        )
        if damage.side == Side.HIGH or (damage.side == Side.BOTH and spectral):
            return values * (1 - _SHADOW_DEPTH * shadow * (1 - cloud)) + cloud * shift
        return values - np.maximum(cloud, _SHADOW_DEPTH * shadow) * shift

    def _gaps_of(self, date: int, window: Window) -> np.ndarray:
        """The gap mask of a donor date. Masks are cached while small, as a long series uses each donor many times."""
        if (date, window) not in self._donor_gaps:
            work.checkpoint()
            if len(self._donor_gaps) * math.prod(self.chunks.windows[0][2:]) > _DONOR_BYTES:
                self._donor_gaps.clear()
            self._donor_gaps[date, window] = np.isnan(self._lender.read(window, slice(date, date + 1))[0]).all(axis=0)
        return self._donor_gaps[date, window]


def _usual_size(kind: Kind, side: int) -> float:
    if kind == Kind.STRIPES:
        return float(np.clip(side // 4, 4, 32))
    return float(np.clip(side // 12, 3, 12) if kind == Kind.PATCHES else np.clip(side // 4, 2, 100))


def _touched_dates(count: int, damage: Damage) -> np.ndarray:
    """A mask of the dates to damage, drawn in runs of `duration` so that a gap lasts that long."""
    touched = np.zeros(count, bool)
    touched[slice(None) if damage.dates is None else list(damage.dates)] = True
    runs = np.arange(count) // damage.duration
    offered = np.unique(runs[touched])
    wanted = max(round(damage.date_share * len(offered)), damage.date_share > 0)
    return touched & np.isin(runs, np.random.default_rng([damage.seed, 1]).permutation(offered)[:wanted])


def _magnitudes(series: Series, damage: Damage) -> np.ndarray:
    """The size of the outliers in each channel; by default half of the range between its 1st and 99th percentiles."""
    magnitudes = np.full(len(series.channels), damage.magnitude or 1.0, np.float32)
    if damage.magnitude is None:
        sample = draw_sample(series)
        for channel in range(len(magnitudes)):
            for cube in (sample.overview, *sample.patches):
                values = cube.values[:, channel]
                if np.isfinite(values).any():
                    low, high = np.nanpercentile(values, [1, 99])
                    magnitudes[channel] = (high - low) / 2 or abs(high) / 2 or 1.0
                    break
    return magnitudes


def _lent_dates(series: Series, gap_source: Series) -> np.ndarray:
    """For each date, the index of the lender's image: the same date if it has them all, else its images in a cycle."""
    ours, theirs = series.timeline.datetimes, gap_source.timeline.datetimes
    if series.timeline.dated and gap_source.timeline.dated and np.isin(ours, theirs).all():
        return np.searchsorted(theirs, ours)
    return np.arange(len(ours)) % len(theirs)


def _choose_donors(series: Series, damage: Damage, touched: np.ndarray) -> np.ndarray:
    """For each date, the one whose gaps it gets; itself for none.

    It is the donor that hides just less than the share or the one that hides just more, drawn so as to hide the share
    on average.
    """
    count = len(touched)
    if count == 1:
        raise InputError("A single image has no other date to take gaps from; choose another KIND.")
    if damage.donor is not None:
        return np.full(count, damage.donor)
    known = _thinned_cover(series)
    rng = np.random.default_rng([damage.seed, 2])
    gappy = np.flatnonzero((~known & known.any(axis=0)).any(axis=1))
    pool = rng.permutation(gappy)[:_MOST_DONORS]
    gaps = (~known[pool]).astype(np.float32)
    donors, targets = np.arange(count), np.flatnonzero(touched & known.any(axis=1))
    fallback = None
    for target in targets:
        work.checkpoint()
        shares = gaps @ known[target].astype(np.float32) / np.count_nonzero(known[target])
        less = np.where((shares > 0) & (shares < damage.share), shares, 0)
        more = np.where((shares > 0) & (shares >= damage.share), shares, np.inf)
        if less.any():
            donors[target] = pool[less.argmax()]
        if np.isfinite(more).any():
            fallback = target, pool[more.argmin()]
            if rng.random() * (more.min() - less.max()) < damage.share - less.max():
                donors[target] = fallback[1]
    if (donors == np.arange(count)).all() and damage.share and len(targets):
        if fallback is None:
            raise InputError("No other date has gaps where the chosen dates have values; choose another KIND.")
        donors[fallback[0]] = fallback[1]
    return donors


def _thinned_cover(series: Series) -> np.ndarray:
    """Which of some evenly spread pixels each date observes, as (date, pixel)."""
    count = len(series.timeline)
    cover, chunks = Thumbnails(series.grid, count, _DONOR_CELLS / count), Chunks.of(series.shape)
    for run in chunks.runs:
        for window in chunks.windows:
            work.checkpoint()
            cover.add(np.isfinite(series.read(window, run)).any(axis=1), window, run.start)
    return cover.images.reshape(count, -1) > 0
