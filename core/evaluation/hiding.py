"""Hold-out masks shaped like the series' own gaps, and importance weights that match them to the real gaps."""

from __future__ import annotations

import numpy as np

from ..model.series import Cube, Sample
from ..numerics.gaps import Difficulty, difficulty, real_gaps
from ..numerics.infill import nearest_dates
from ..synthetic.clouds import cloud_masks

# Cells are binned by distance, in doubling steps, to a clear pixel (7 bins) and to a clear date (6 bins).
_CLASSES = 7 * 6
# Where partly clouded dates have less than this share of the gaps, they supply up to half of the held-out gaps.
# Otherwise nothing would be learnt of how to fill them.
_RARELY_PARTIAL = 0.12


def hide(cube: Cube, rng: np.random.Generator, share: float = 0.12, used: np.ndarray | None = None) -> np.ndarray:
    """A mask of observed cells, about `share` of them, under gaps borrowed from other dates of the cube.

    Scattered single pixels would favour spatial methods. Consecutive dates are hidden for as long as real gaps last, so
    as not to favour temporal methods either. With almost no gaps to borrow, clouds are simulated. Every channel keeps a
    value, and so does every pixel of a series of several dates; the mask may be empty on a tiny cube. `used` counts how
    often each date was held out before; those are passed over while there are others.
    """
    observed = np.isfinite(cube.values)
    known = observed.any(axis=1)
    count = len(known)
    gaps = real_gaps(known)
    if gaps.sum() < 0.005 * known.sum():
        gaps = cloud_masks(rng, rng.uniform(0.1, 0.7, count), known.shape[1:], max(known.shape[1:]) / 5)
    if count == 1:
        hidden = _hide_in_image(known[0], gaps[0], rng, share)[None]
    else:
        hidden = _hide_runs(known, gaps, rng, share, np.zeros(count) if used is None else used)
        hidden &= (known & ~hidden).any(axis=0)
    cells = hidden[:, None] & observed
    return cells & (observed & ~cells).any(axis=(0, 2, 3))[:, None, None]


def _hide_in_image(known: np.ndarray, gaps: np.ndarray, rng: np.random.Generator, share: float) -> np.ndarray:
    """The image's own gaps, shifted: of a few random shifts, the one that hides nearest to 1.5 times `share`."""
    moves = [np.roll(gaps, tuple(rng.integers(gaps.shape)), (0, 1)) & known for _ in range(4)]
    return min(moves, key=lambda hidden: abs(hidden.sum() / known.sum() - 1.5 * share))


def _hide_runs(
    known: np.ndarray, gaps: np.ndarray, rng: np.random.Generator, share: float, used: np.ndarray
) -> np.ndarray:
    count = len(known)
    before, after = nearest_dates(~gaps[:, :: max(1, gaps.shape[1] // 16), :: max(1, gaps.shape[2] // 16)])
    durations = (after - before - 1)[after > before]
    run = int(np.clip(np.median(durations) if len(durations) else 1, 1, max(count // 8, 1)))
    donor_weights, empty = gaps.sum(axis=(1, 2)).astype(float), ~known.any(axis=(1, 2))
    if 0 < donor_weights[~empty].sum() < _RARELY_PARTIAL * donor_weights.sum():
        donor_weights[empty] *= max(donor_weights[~empty].sum() / donor_weights[empty].sum(), 0.05)
    missing, clear = (np.convolve(counts, np.ones(run), "valid") for counts in (donor_weights, known.sum(axis=(1, 2))))
    # Clear dates make the best targets: under borrowed gaps they look like the date that lent them.
    repeats = np.convolve(used * known.sum(axis=(1, 2)), np.ones(run), "valid") / np.maximum(clear, 1)
    target_weights = (clear / clear.max()) ** 3 * 0.01**repeats
    hidden = np.zeros_like(known)
    remaining = share * clear.sum() / run
    for _ in range(max(count // (3 * run), 1)):
        if remaining <= 0 or not target_weights.any() or not missing.any():
            break
        target = rng.choice(len(target_weights), p=target_weights / target_weights.sum())
        donors = np.where(np.arange(len(missing)) == target, 1e-9 * missing, missing)
        donor = rng.choice(len(donors), p=donors / donors.sum())
        hidden[target : target + run] = gaps[donor : donor + run] & known[target : target + run]
        remaining -= hidden[target : target + run].sum()
        target_weights[max(target - run + 1, 0) : target + run] = 0
    return hidden


def hide_in_series(known: np.ndarray, rng: np.random.Generator, share: float = 0.15) -> np.ndarray:
    """A hold-out mask (date, series): about `share` of `known`, in runs as long as the gaps. Each series keeps a value.

    This is for methods that see one pixel at a time. The shape of a cloud does not matter to them, and hiding different
    dates in each pixel gives a less noisy score than hiding the same few in all.
    """
    count = len(known)
    before, after = nearest_dates(known)
    gap_starts = ~known[1:] & known[:-1] & (after[1:] < count)
    lengths = (after - before - 1)[1:][gap_starts] if gap_starts.any() else np.ones(1, int)
    lengths = np.minimum(lengths, max(count // 8, 1))
    starts = rng.random(known.shape) < share / lengths.mean()
    dates = np.arange(count)[:, None]
    ends = np.where(starts, dates + rng.choice(lengths, known.shape), 0)
    hidden = known & (np.maximum.accumulate(ends) > dates)
    return hidden & (known & ~hidden).any(axis=0)


def class_weights(held_out: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Importance weights that give the classes `held_out` the frequencies of those in `real`, within bounds."""
    wanted, found = (np.bincount(part, minlength=_CLASSES) / max(len(part), 1) for part in (real, held_out))
    return np.clip(wanted[held_out] / found[held_out], 0.05, 5)


def _classes(cells: Difficulty) -> np.ndarray:
    distance = np.digitize(cells.distance, (1.5, 3, 6, 12, 24, 100))
    return distance * 6 + np.digitize(cells.wait, (1.5, 3, 6, 12, 24))


def importance_weights(held_out: Difficulty, real: Difficulty, groups: np.ndarray) -> np.ndarray:
    """Weights, with mean 1, that make held-out cells as hard to fill as the real gaps.

    `groups` numbers the gaps that the cells lie in; the weight of a class found in few gaps is shrunk towards 1.
    """
    if not len(real.distance):
        return np.ones(len(held_out.distance))
    classes = _classes(held_out)
    gaps = np.bincount(np.unique(groups * _CLASSES + classes) % _CLASSES)[classes]
    weights = class_weights(classes, _classes(real)) ** (gaps / (gaps + 8))
    return weights / weights.mean()


def joined(parts: list[Difficulty]) -> Difficulty:
    return Difficulty(*(np.concatenate(columns) for columns in zip(*parts)))


def gap_difficulty(sample: Sample) -> Difficulty:
    """The difficulty of the sample's real gaps, on at most about 60 dates of each patch."""
    parts = []
    for patch in sample.patches:
        known = np.isfinite(patch.values).any(axis=1)
        gaps = real_gaps(known)
        if known[0].size > 64:
            gaps[np.arange(len(gaps)) % max(len(gaps) // 60, 1) > 0] = False
        parts.append(difficulty(known, patch.timeline, gaps))
    return joined(parts)
