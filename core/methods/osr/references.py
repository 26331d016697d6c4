"""Reference values: from each date's most similar dates or, as published, from the date a pixel changes least."""

from __future__ import annotations

import numpy as np

from ...model import work
from ...model.tiling import cut_axis
from ...numerics import robust
from .search import successive, warped_differences
from .warping import distances, to_windows

#: The length of the paper's series. In a longer one, the date of least change might lie in another season.
MOSAIC_DATES = 5
# Dates are compared within overlapping runs of this length and overlap, so that cost is linear in their number.
_RUN, _MARGIN = 600, 100
# Enough pixels, and windows for the warping, to rank the dates.
_COMPARED_PIXELS, _COMPARED_WINDOWS = 3000, 24
# A distance is shrunk towards the mean for its time lag, which has the weight of this many pixels.
_PRIOR_PIXELS = 30


def pixel_references(images: np.ndarray, count: int, size: int, reach: int) -> np.ndarray:
    """The paper's equation 2: each pixel's value on the other date where its distance to the next date is least.

    That is the mean of `count` such dates, among the `MOSAIC_DATES` around. A pixel that none of them saw takes its
    last value before them, or else its next; NaN if it has no other.
    """
    before, after = successive(images)
    spans = np.abs(warped_differences(images, after, size, reach))
    # A pixel's last value has no next date and so no distance; it ranks after all the others.
    spans = np.where(np.isnan(images), np.inf, np.nan_to_num(spans, nan=1e30))
    found = np.where(np.isnan(before), after, before)
    for date in range(len(images)):
        work.checkpoint()
        first = max(min(date - MOSAIC_DATES // 2, len(images) - MOSAIC_DATES), 0)
        others = np.setdiff1d(np.arange(len(images))[first : first + MOSAIC_DATES], date)
        least = np.argsort(spans[others], axis=0, kind="stable")[:count]
        means = robust.mean(np.take_along_axis(images[others], least, 0), axis=0)
        np.copyto(found[date], means, where=np.isfinite(means))
    return found


def plain_distances(images: np.ndarray, complete: np.ndarray) -> np.ndarray:
    """(date, other date): the variance of their difference over the first's clear pixels, which ignores an offset.

    It is infinite to the date itself and to an empty one, and larger to one that is cloudy where the first is too.
    """
    count = len(images)
    known = np.isfinite(images).reshape(count, -1)
    land = np.flatnonzero(known.any(axis=0))
    present = known.any(axis=1)
    land = land[:: len(land) // _COMPARED_PIXELS + 1]
    clear = known[:, land].astype(np.float32)
    values = complete.reshape(count, -1)[:, land]
    values = values - values.mean(axis=1, keepdims=True)
    values -= values.mean(axis=0)
    seen = clear * values
    pixels = clear.sum(axis=1, keepdims=True)
    sums = seen.sum(axis=1, keepdims=True) - clear @ values.T
    squares = (seen**2).sum(axis=1, keepdims=True) - 2 * seen @ values.T + clear @ (values**2).T
    squares = np.maximum(squares - sums**2 / np.maximum(pixels, 1), 0)
    freedom = np.maximum(pixels - 1, 0) * present
    lags = np.abs(np.arange(count)[:, None] - np.arange(count))
    usual = np.bincount(lags.ravel(), (squares * present).ravel()) / np.maximum(
        np.bincount(lags.ravel(), freedom.ravel()), 1
    )
    usual[usual == 0] = usual.max()
    variances = (squares + _PRIOR_PIXELS * usual[lags]) / (freedom + _PRIOR_PIXELS)
    cloudy = 1 - clear
    shared = (cloudy @ cloudy.T + 1e-3 * cloudy.mean(axis=1)) / (cloudy.sum(axis=1, keepdims=True) + 1e-3)
    # The last terms settle ties, as in a constant series, in favour of the nearest date.
    variances = variances * (1 + shared) * (1 + 1e-6 * lags) + 1e-20 * lags
    variances[(lags == 0) | ~present] = np.inf
    return variances


def reference_weights(
    images: np.ndarray, complete: np.ndarray, count: int, size: int, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each date, the `count` dates at least distance and their weights, which sum to 1, or to 0 with no other date.

    Unwarped distances give a short list, which is then ranked by time warping of the date's clearest windows.
    """
    chosen, weights = np.zeros((len(images), count), int), np.zeros((len(images), count), np.float32)
    for run in cut_axis(len(images), _RUN, _MARGIN):
        own, wider = run.own, run.read
        work.checkpoint()
        if not np.isfinite(images[own]).any():
            continue
        plain = plain_distances(images[wider], complete[wider])[run.own_within]
        listed = np.argsort(plain, axis=1, kind="stable")[:, : count + 2]
        spans = np.take_along_axis(plain, listed, 1)
        if reach:
            spans *= _warping_gain(images[own], complete[wider], listed, size, reach) ** 2
        order = np.argsort(spans, axis=1, kind="stable")[:, :count]
        spans = np.take_along_axis(spans, order, 1)
        closeness = (np.where(np.isfinite(spans[:, :1]), spans[:, :1], 0) / spans) ** 2
        chosen[own, : order.shape[1]] = np.take_along_axis(listed, order, 1) + wider.start
        weights[own, : order.shape[1]] = closeness / np.maximum(closeness.sum(axis=1, keepdims=True), 1e-30)
    return chosen, weights


def weighted_mean(images: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row of `chosen` and `weights`, the weighted mean of those dates of `images`."""
    total = np.zeros((len(chosen), *images.shape[1:]), np.float32)
    for others, shares in zip(chosen.T, weights.T):
        total += shares[:, None, None] * images[others]
    return total


def _warping_gain(images: np.ndarray, others: np.ndarray, listed: np.ndarray, size: int, reach: int) -> np.ndarray:
    """The warped distance from each date to each of its `listed` others, as a share of the unwarped one."""
    windows, candidates = to_windows(images, size), to_windows(others, size)
    count = min(_COMPARED_WINDOWS, windows.shape[1] // 4 + 1)
    # Among equally clear windows, this order takes some from all over the image.
    scattered = np.arange(windows.shape[1]) * 0.618034 % 1
    clearest = np.argsort(scattered - np.isfinite(windows).sum(axis=2), axis=1)[:, :count]
    first = np.take_along_axis(windows, clearest[..., None], 1)
    gains = np.ones(listed.shape)
    for column, dates in enumerate(listed.T):
        work.checkpoint()
        second = candidates[dates[:, None], clearest]
        level = np.nan_to_num(robust.mean(first - second))[..., None]
        second = np.nan_to_num(second + level - np.nan_to_num(robust.mean(first))[..., None])
        # A missing value takes the other date's, which costs nothing.
        own = np.where(np.isnan(first), second, first - robust.mean(first)[..., None])
        pair = [np.ascontiguousarray(part.reshape(-1, part.shape[2]).T) for part in (own, second)]
        warped = distances(pair[0], pair[1], reach).reshape(len(first), -1).sum(axis=1)
        gains[:, column] = (warped + 1e-20) / (np.abs(own - second).sum(axis=(1, 2)) + 1e-20)
    return np.maximum(gains, 0.1)
