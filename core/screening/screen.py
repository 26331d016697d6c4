"""The screen that runs before every method: it detects cloud, haze and shadow, and then spikes among the rest."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model import work
from ..model.description import Quantity
from ..model.findings import Finding, Paragraph
from ..model.grid import Window
from ..model.series import Cube, Sample, Series
from ..model.settings import OutlierRule, Side, Strictness
from ..model.tiling import Tiling
from ..numerics.infill import block_sums, enlarge, fill_images, neighbour_sums
from ..numerics.sampling import draw_sample
from .pooling import zeroed
from .searches import Contents, OpticalSearch, choose_searches
from .spikes import SpikeModel
from .temporal import ENOUGH_DATES, leave_one_out, trust_of
from .thermal import Signal, ThermalSearch

#: A value is distrusted when its probability of being bad exceeds this.
DISTRUST = 0.5
# In pixels. Values beyond the widest margin have almost no effect on a value's classification. Those beyond the
# narrowest change about one classification in a thousand, for better as often as for worse.
_NARROWEST_MARGIN, _WIDEST_MARGIN = 12, 24
# Peak working memory in bytes, as measured: for each cell without and with the network; and for each pixel and date
# where it reads two bands, or more.
_BYTES_PER_CELL, _BYTES_FOR_INDEX, _BYTES_FOR_TWO_BANDS, _BYTES_FOR_BANDS = 75, 120, 200, 240
# The factor on the odds that a value is bad.
_ODDS = {Strictness.CAUTIOUS: 0.1, Strictness.NORMAL: 1.0, Strictness.STRICT: 6.0}
# The training set of one channel, in cells and least pixels: enough for a mean on each date, and quick to fit.
_FIT_CELLS, _FIT_PIXELS = 70_000, 500
# An optional signal is sought in the whole series only if its clustered detections exceed this share of the overview.
_LEAST_DETECTED_SHARE = 0.01
_WHOLE_CELLS = 3_000_000
_BLOCK = 4


class Verdict(NamedTuple):
    """Arrays of a cube's shape: the probability that each value is bad, 0 where it is missing; and its residual from
    the prediction by other dates and neighbouring pixels, in physical units."""

    probability: np.ndarray
    departure: np.ndarray

    @property
    def distrusted(self) -> np.ndarray:
        return self.probability > DISTRUST

    def added_variance(self) -> np.ndarray:
        """The variance that undetected bad values add to a fill which is made from the kept values.

        A kept value is off by its departure d with probability p. The block mean of p d^2 is interpolated from the
        date's kept values into its gaps, so it is largest where those are few and all doubtful.
        """
        kept = np.isfinite(self.departure) & ~self.distrusted
        risk = block_sums(kept * self.probability * zeroed(self.departure) ** 2, _BLOCK)
        counts = block_sums(kept, _BLOCK)
        risk = zeroed(fill_images(risk / np.where(counts > 0, counts, np.float32(np.nan))))
        return enlarge(risk, _BLOCK, kept.shape)


class Screen:
    """Fitted once on the raw sample. It is small and picklable, and `judge` changes nothing in it."""

    def __init__(self, rule: OutlierRule, series: Series) -> None:
        self.rule, self._contents = rule, Contents.of(series)
        self._searches: list[OpticalSearch | ThermalSearch] = []
        self._why = ""

    @property
    def optical(self) -> bool:
        """Whether the series was taken for reflectance or an index."""
        return any(isinstance(search, OpticalSearch) for search in self._searches)

    def fit(self, sample: Sample) -> None:
        overview = _thinned(sample.overview)
        chosen, self._why = choose_searches(self._contents, overview, self.rule)
        if chosen and np.count_nonzero(np.isfinite(overview.values).any(axis=(1, 2, 3))) < ENOUGH_DATES:
            chosen, self._why = [], "there are too few dates to tell clouds from the ground"
        self._searches, self._thermal = [], {each.channel for each in chosen if isinstance(each, Signal)}
        for each in chosen:
            if isinstance(each, Signal):
                overview = self._fit_thermal(each, sample, overview)
            else:
                self._searches.append(each)
                found = each.chance(overview, self.rule.trusts(overview.timeline)) > DISTRUST
                overview = _without(overview, found, each.channels)
        overview = replace(overview, bands=None)
        self._overview = overview.with_values(overview.values.copy())
        crops = [_best_observed_crop(patch, _FIT_CELLS // len(sample.patches)) for patch in sample.patches]
        self._spikes = self._fit_spikes([self._cloud_chances(crop)[1] for crop in crops])
        work.note(f"Screen: {self._why}. Spikes are sought in any case.")

    def judge(self, cube: Cube) -> Verdict:
        """Classify the values of any part of the series, at full resolution or subsampled."""
        seen = np.isfinite(cube.values).any(axis=(0, 1))
        rows, cols = np.flatnonzero(seen.any(axis=1)), np.flatnonzero(seen.any(axis=0))
        land = Window(int(rows[0]), int(cols[0]), int(np.ptp(rows)) + 1, int(np.ptp(cols)) + 1) if len(rows) else None
        if land == cube.grid.whole:
            return self._judge(cube)
        # Crop to the observed area, since sea and nodata corners would take as long as land.
        found = self._judge(cube.crop(land)) if land else ()
        verdict = Verdict(np.zeros(cube.values.shape, np.float32), np.full(cube.values.shape, np.nan, np.float32))
        for whole, part in zip(verdict, found):
            whole[(..., *(land or cube.grid.whole).slices())] = part
        return verdict

    def _judge(self, cube: Cube) -> Verdict:
        probability, clear = self._cloud_chances(cube)
        departure = np.empty_like(probability)
        # Neighbours in a subsampled cube are far apart and differ more, so the spike models are fitted again for it.
        spikes = self._spikes if cube.stride == 1 else self._fit_spikes([_best_observed_crop(clear, _FIT_CELLS)])

        def one(channel: int) -> None:
            chance, departure[:, channel] = spikes[channel].judge(cube, np.isfinite(clear.values[:, channel]))
            probability[:, channel] += (1 - probability[:, channel]) * chance

        work.parallel_map(one, range(len(spikes)))
        if self.rule.threshold:
            probability = (self.rule.departure(departure) > self.rule.threshold).astype(np.float32)
        if len(spikes) > 2:
            # A value that is bad in most channels is bad in all, also where it shows least.
            np.maximum(probability, np.sort(probability, axis=1)[:, (len(spikes) - 1) // 2, None], out=probability)
        if (odds := np.float32(_ODDS[self.rule.strictness])) != 1:
            probability *= odds / (1 + (odds - 1) * probability)
        probability *= np.isfinite(cube.values)
        probability[self.rule.trusts(cube.timeline)] = 0
        return Verdict(probability, departure)

    def trusted(self, cube: Cube) -> Cube:
        """The cube without the values that are distrusted."""
        return replace(cube.without(self.judge(cube).distrusted), bands=None)

    def describe(self) -> list[Finding]:
        if self.rule.threshold:
            rule = (
                f"lie more than {self.rule.threshold:g} {{units}} from what other dates and the pixels around suggest"
            )
        else:
            sought = [*dict.fromkeys(search.name for search in self._searches), "spikes"]
            odds = _ODDS[self.rule.strictness]
            likely = (
                "are more likely than not to be" if odds == 1 else f"have a chance over {1 / (1 + odds):.0%} of being"
            )
            rule = f"{likely} {', or '.join(sought)}"
        return [Paragraph(f"Distrusted values {rule}; {self._why}. They informed no fit and no fill.")]

    def _fit_thermal(self, signal: Signal, sample: Sample, overview: Cube) -> Cube:
        """Fit a thermal search and keep it if it is needed. Returns the overview without the values that it detects."""
        if np.count_nonzero(np.isfinite(signal.of(overview.values)).any(axis=(1, 2))) < ENOUGH_DATES:
            self._why += ", but one channel has too few dates to seek them in"
            return overview
        search = ThermalSearch(signal, sample)
        found = search.fit(overview) > DISTRUST
        if signal.optional and _share_in_patches(found, overview) <= _LEAST_DETECTED_SHARE:
            return overview
        self._searches.append(search)
        self._why += ", and they reach well beyond the gaps" * bool(search.edges)
        return _without(overview, found, search.channels)

    def _cloud_chances(self, cube: Cube) -> tuple[np.ndarray, Cube]:
        """The probability of cloud or shadow, and the cube without them. What one search finds is a gap to the next."""
        probability = np.zeros(cube.values.shape, np.float32)
        for search in self._searches:
            chance = search.chance(cube, self.rule.trusts(cube.timeline))
            if isinstance(search, OpticalSearch) and self.rule.side != Side.BOTH:
                chance *= self.rule.departure(_departures(cube, search.channels, chance)) > 0
            for channel in search.channels:
                probability[:, channel] = np.maximum(probability[:, channel], chance)
            cube = _without(cube, chance > DISTRUST, search.channels)
        return probability, cube

    def _fit_spikes(self, crops: list[Cube]) -> list[SpikeModel]:
        models = [
            SpikeModel(channel, self.rule, channel not in self._thermal) for channel in range(crops[0].values.shape[1])
        ]
        work.parallel_map(lambda model: model.fit(self._overview, crops), models)
        return models


def bytes_per_cell(series: Series) -> float:
    """Peak working memory of `Screen.judge`."""
    channels = len(series.channels)
    if series.quantity in (Quantity.SURFACE_TEMPERATURE, Quantity.ALL_WEATHER, Quantity.CLASSES):
        return _BYTES_PER_CELL
    # Whether a series with no name is optical shows only after the tiles are cut. Most such series are not.
    own = _BYTES_PER_CELL if series.quantity == Quantity.UNKNOWN and not any(series.common_names) else _BYTES_FOR_INDEX
    read = len((series.bands or series).channels)
    if read == 1:
        return own
    return max(_BYTES_PER_CELL, (_BYTES_FOR_TWO_BANDS if read == 2 else _BYTES_FOR_BANDS) / channels)


def margin(tiling: Tiling) -> int:
    """The pixels that the screen reads beyond each tile. On small tiles the widest margin would double its work."""
    return min(max(min(tiling.block) // 10, _NARROWEST_MARGIN), _WIDEST_MARGIN)


def sample_of(series: Series, seed: int = 0, drawn: Sample | None = None) -> Sample:
    """The sample to fit a screen on. A small series is used whole, so the fit does not depend on tiles or memory."""
    whole = drawn and drawn.overview.values.shape == series.shape
    return (
        drawn
        if drawn and (whole or math.prod(series.shape) > _WHOLE_CELLS)
        else draw_sample(series, (), seed, _WHOLE_CELLS)
    )


def _departures(cube: Cube, channels: tuple[int, ...], chance: np.ndarray) -> np.ndarray:
    """The sum of the channels less its leave-one-out prediction from the pixel's clear dates: (date, row, column)."""
    total = cube.values[:, channels].sum(axis=1)
    weights = trust_of(chance) * np.isfinite(total)
    return zeroed(total) - leave_one_out(zeroed(total), weights, cube.timeline.days, 1 / cube.timeline.step).expected


def _share_in_patches(found: np.ndarray, cube: Cube) -> float:
    inside = found & (neighbour_sums(found.astype(np.float32)) >= 4)
    return np.count_nonzero(inside) / np.count_nonzero(np.isfinite(cube.values).any(axis=1))


def _without(cube: Cube, cells: np.ndarray, channels: tuple[int, ...]) -> Cube:
    return cube.without(cells[:, None] & np.isin(np.arange(cube.values.shape[1]), channels)[:, None, None])


def _thinned(overview: Cube) -> Cube:
    """Every n-th pixel of a full-resolution overview. One that is subsampled already keeps all its pixels."""
    count, _, height, width = overview.values.shape
    pixels = np.count_nonzero(np.isfinite(overview.values).any(axis=(0, 1)))
    wanted = max(_FIT_CELLS / count, _FIT_PIXELS, pixels / 16)
    stride = round(math.sqrt(pixels / wanted)) if overview.stride == 1 else 1
    stride = max(stride, 1)
    row, col = min(stride, height) // 2, min(stride, width) // 2
    return replace(overview, covariates=()).crop(Window(row, col, height - row, width - col), stride=stride)


def _best_observed_crop(cube: Cube, cells: int) -> Cube:
    """The square crop of about `cells` cells per channel that has the most observed values."""
    side = max(math.isqrt(cells // len(cube.values)), 12)
    counts = block_sums(np.isfinite(cube.values).sum(axis=(0, 1)), side)
    row, col = (side * int(index) for index in np.unravel_index(np.argmax(counts), counts.shape))
    return cube.crop(Window(row, col, min(side, cube.grid.height - row), min(side, cube.grid.width - col)))
