"""Statistics gathered while reading: how much is missing, repeated images, and numbers that look like nodata."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from ....core.model.grid import Window
from ...formats.rasters import Band
from ...scaling import Scaling

_USUAL_NODATA = (-32768, -32767, -28672, -15000, -9999, -3000, -999, -999.9, -99, 255, 9999, 32767, 65535, -99999)
# Enough to detect a nodata code that makes up half a percent of the values.
_SAMPLE_PER_READ, _SAMPLE_PER_SCALING = 4096, 200_000
# Images with fewer valid values than this may be equal by chance.
_FEWEST_TO_COMPARE = 9
# Each band keeps a few values from each read, up to its share of a total.
_PER_BAND_READ, _PER_BAND, _ALL_BANDS = 256, 2048, 2**22
# Zeros are suspect if they are _SPIKE_RATIO times as common as any other value, and _SPIKE_SHARE of an image.
_SPIKE_RATIO, _SPIKE_SHARE = 10, 0.02
# A channel with fewer distinct values than this holds codes or counts.
_FEWEST_LEVELS = 20


class Inspection:
    """Counts are of values: `screened` were valid before the quality rule, which removed `rejected` of them."""

    def __init__(self, shape: tuple[int, int, int, int], bands: int) -> None:
        #: For each date: the number of values that were inspected, and how many of those are valid.
        self.cells = np.zeros(shape[0], np.int64)
        self.valid = np.zeros(shape[0], np.int64)
        self.screened = self.rejected = self.out_of_range = self.averaged = 0
        #: Over the values that were averaged: the sum of the differences, and of the absolute differences.
        self.difference = self.distance = 0.0
        self.huge: float | None = None
        self._checksums = np.zeros(shape[0], np.uint64)
        self._varied = np.zeros(shape[0], bool)
        self._samples: dict[Scaling, list[np.ndarray]] = defaultdict(list)
        self._extremes: dict[Scaling, list[float]] = defaultdict(list)
        self._examples: dict[Scaling, Band] = {}
        self._per_band = min(_PER_BAND, _ALL_BANDS // bands)
        self._of_band: dict[Band, np.ndarray] = {}
        self._zeros: Counter[Band] = Counter()
        self._of_series: list[np.ndarray] = []
        generator = np.random.default_rng(0)
        self._weights = [generator.integers(2**63, size=size, dtype=np.uint64) for size in shape[2:]]

    def see_stored(self, stored: np.ndarray, values: np.ndarray, bands: Sequence[Band]) -> None:
        """Sample `values`, and the stored numbers behind them."""
        for band, image, codes in zip(bands, values.reshape(len(bands), -1), stored.reshape(len(bands), -1)):
            kept = self._of_band.get(band, image[:0])
            if len(kept) < self._per_band:
                step = image.size // min(_PER_BAND_READ, self._per_band) | 1
                some, zero = image[::step], codes[::step] == 0
                self._of_band[band] = np.concatenate([kept, some[(some == some) & ~zero]])
                self._zeros[band] += int(np.count_nonzero((some == some) & zero))
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        scaling = bands[0].scaling
        if np.isnan(low) or any(band.scaling != scaling for band in bands):
            return
        self._examples.setdefault(scaling, bands[0])
        self._extremes[scaling] += [stored.flat[np.argmax(values == extreme)] for extreme in (low, high)]
        step = values.size // _SAMPLE_PER_READ | 1
        _add(self._samples[scaling], stored.reshape(-1)[::step][np.isfinite(values.reshape(-1)[::step])])

    def see_block(self, values: np.ndarray, first_date: int, window: Window, pixels: int) -> None:
        """Add a block (date, channel, row, column) to the statistics. `pixels` is how many pixels lie in the area."""
        dates = slice(first_date, first_date + len(values))
        self.cells[dates] += pixels * values.shape[1]
        flat = values.reshape(*values.shape[:2], -1)
        count = flat[:, 0].size
        date, pixel = np.divmod(
            np.arange(0, count, count * min(flat.shape[1], 8) // _SAMPLE_PER_READ | 1), flat.shape[2]
        )
        some = np.column_stack([(first_date + date).astype(np.float32), flat[date, :, pixel]])
        _add(self._of_series, some[~np.isnan(some[:, 1:]).all(axis=1)])
        present = values == values
        self.valid[dates] += [np.count_nonzero(image) for image in present]
        # This checksum, with random row and column weights, does not depend on how an image is cut into blocks.
        bits = values.view(np.uint32) * present
        for axis, weights, span in zip((3, 2), self._weights, window.slices()):
            totals = bits.sum(axis=(1, axis), dtype=np.uint64)
            self._checksums[dates] += (totals * weights[span]).sum(axis=1)
            self._varied[dates] |= totals.any(axis=1)

    @property
    def share(self) -> np.ndarray:
        """The share of valid values on each date."""
        return self.valid / np.maximum(self.cells, 1)

    @property
    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The date index of each sampled cell, and its values as (cell, channel)."""
        cells = np.concatenate(self._of_series)
        return cells[:, 0].astype(int), cells[:, 1:]

    def levels(self, bands: Sequence[Band]) -> tuple[list[Band], np.ndarray]:
        """The `bands` that have enough values, and their 5th, 50th and 95th percentiles (band, 3), ignoring zeros."""
        kept = [band for band in bands if len(self._of_band.get(band, ())) >= _FEWEST_TO_COMPARE]
        ordered = (np.sort(self._of_band[band]) for band in kept)
        rows = [values[[len(values) // 20, len(values) // 2, -1 - len(values) // 20]] for values in ordered]
        return kept, np.reshape(rows, (-1, 3)).astype(float)

    def repeats(self) -> list[tuple[int, int]]:
        """Pairs of dates with the same image. Images of zeros, as of days without rain, do not count."""
        first: dict[tuple[int, int], int] = {}
        dates = np.flatnonzero(self._varied & (self.valid >= _FEWEST_TO_COMPARE)).tolist()
        pairs = [(first.setdefault((int(self._checksums[date]), int(self.valid[date])), date), date) for date in dates]
        return [(earlier, later) for earlier, later in pairs if earlier != later]

    def suspects(self) -> list[tuple[float, Band]]:
        """Likely untagged nodata: extreme stored values far from the rest that are frequent or a usual nodata code."""
        found = {}
        for scaling, parts in self._samples.items():
            sample = np.concatenate([*parts, np.unique(self._extremes[scaling])]).astype(float)
            numbers, counts = np.unique(sample, return_counts=True)
            for end, rest in ((0, numbers[1:]), (-1, numbers[:-1])) if len(numbers) > 3 else ():
                gap, spread = np.abs(rest - numbers[end]).min(), np.ptp(rest)
                frequent = counts[end] >= max(0.005 * len(sample), 3)
                usual = np.isclose(numbers[end], _USUAL_NODATA, rtol=1e-6).any()
                if gap > spread * (0.1 if usual and frequent else 1 if usual or frequent else np.inf):
                    found[float(numbers[end])] = self._examples[scaling]
        return list(found.items())

    def zeros_for_gaps(self, bands: Sequence[Band], seldom_zero: bool) -> Band | None:
        """A band among one channel's `bands` whose zeros look like untagged nodata; None if there is none.

        Rain and snow are often 0 too, but as their minimum, with other values close by and on most dates. So unless the
        quantity is known to be `seldom_zero`, the zeros must not fit that pattern.
        """
        bands = [band for band in bands if band in self._of_band]
        zeros = np.array([self._zeros[band] for band in bands])
        shares = zeros / np.maximum(zeros + [len(self._of_band[band]) for band in bands], _FEWEST_TO_COMPARE)
        rest = np.concatenate([np.zeros(0), *(self._of_band[band] for band in bands)])
        numbers, counts = np.unique(rest, return_counts=True)
        if len(numbers) < _FEWEST_LEVELS or zeros.max() < _FEWEST_TO_COMPARE:
            return None
        if shares.max() < min(max(_SPIKE_SHARE, _SPIKE_RATIO * counts.max() / len(rest)), 1):
            return None
        low, middle = np.percentile(rest, [1, 50])
        percent = numbers[0] > 0 and 50 < numbers[-1] <= 100 and not (numbers % 1).any()
        all_or_none = np.isin(shares, (0, 1)).all() and np.mean(shares) < 0.5
        apart = (low < 0 < numbers[-1] or low > middle / 4 or numbers[-1] < 0) and not percent
        return bands[int(np.argmax(shares))] if seldom_zero or apart or all_or_none else None


def _add(sample: list[np.ndarray], values: np.ndarray) -> None:
    """Append to a sample, thinning it when it has grown large."""
    sample.append(values)
    if len(sample) * _SAMPLE_PER_READ > 2 * _SAMPLE_PER_SCALING:
        joined = np.concatenate(sample)
        sample[:] = [joined[:: joined.size // _SAMPLE_PER_SCALING + 1].copy()]
