"""The error of a value between two dates, measured on whole dates that are held out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.series import Sample
from ..numerics import robust
from ..numerics.infill import fill_linear
from ..numerics.normal import Z95
from ..numerics.pchip import bracket, pchip, pchip_slopes

# Every second date is kept, then every fourth, each in two phases, to see how the error grows with the distance.
_THINNINGS = ((2, 0), (2, 1), (4, 0), (4, 2))
_MOST_CELLS = 150_000
# However smooth a series looks at its own step, this share of the error at the shortest distance is taken as noise.
_LEAST_NOISE = 0.25


@dataclass(frozen=True, eq=False)
class InterpolationError:
    """Variance = noise + growth x h for each channel, where h = a b / (a + b) for ends a and b days away.

    That is the variance of a Brownian bridge plus observation noise.
    """

    noise: np.ndarray
    growth: np.ndarray

    @classmethod
    def of(cls, sample: Sample) -> InterpolationError:
        trials = [_trials(cube.values, cube.timeline.days, len(sample.patches)) for cube in sample.patches]
        lags, errors = (np.concatenate(part, axis=-1) for part in zip(*trials))
        overview = sample.overview
        steps = np.diff(fill_linear(overview.values, overview.timeline.days), axis=0)
        # With too few dates to hold one out, all that is known is how much they differ.
        usual = np.nan_to_num(robust.mean(steps**2, axis=(0, 2, 3)))
        fits = [
            _fit(lags, channel) or (part / 4, part / overview.timeline.step) for channel, part in zip(errors, usual)
        ]
        return cls(*np.array(fits, np.float32).T[:, :, None, None])

    def sd(self, lags: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """The sd (date, channel, row, column) of dates whose h is `lags`, with the share `noisy` of the noise."""
        return np.sqrt(self.noise * noisy + self.growth * lags.astype(np.float32)[:, None, None, None])


def _trials(values: np.ndarray, days: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """h, and the errors (channel, cell), of held-out values whose two ends were observed."""
    count, channels = values.shape[:2]
    pixels = values.reshape(count, channels, -1)
    pixels = pixels[..., np.isfinite(pixels).any(axis=(0, 1))]
    pixels = pixels[..., robust.thinned(pixels.shape[2], max(_MOST_CELLS // (parts * count * channels), 1))]
    lags, errors = [np.zeros(0)], [np.zeros((channels, 0))]
    for every, phase in _THINNINGS:
        kept = np.arange(phase, count, every)
        if len(kept) < 2:
            continue
        held = np.setdiff1d(np.arange(kept[0], kept[-1]), kept)
        ends = fill_linear(pixels[kept], days[kept])
        left = bracket(days[kept], days[held])[0]
        error = pchip(ends, pchip_slopes(ends, days[kept]), days[kept], days[held]) - pixels[held]
        error[np.isnan(pixels[kept[left]] + pixels[kept[left + 1]])] = np.nan
        before, after = days[held] - days[kept[left]], days[kept[left + 1]] - days[held]
        lags.append(np.repeat(before * after / (before + after), pixels.shape[2]))
        errors.append(error.swapaxes(0, 1).reshape(channels, -1))
    return np.concatenate(lags), np.concatenate(errors, axis=1)


def _fit(lags: np.ndarray, errors: np.ndarray) -> tuple[float, float] | None:
    """Noise and growth, from the variance implied by the 95% quantile of the errors at the smaller and the larger h."""
    lags, sizes = lags[np.isfinite(errors)], np.abs(errors[np.isfinite(errors)])
    if len(sizes) < 8:
        return None
    halves = np.array_split(np.argsort(lags, kind="stable"), 2)
    (near, far), (low, high) = zip(
        *((lags[part].mean(), (np.quantile(sizes[part], 0.95) / Z95) ** 2) for part in halves)
    )
    growth = float(np.clip((high - low) / max(far - near, 1e-9), 0, (1 - _LEAST_NOISE) * low / near))
    return float(low - growth * near), growth
