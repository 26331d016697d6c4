"""Simple kriging in blocks: one factorisation serves all the gaps of a block, in all channels."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...model import work
from .covariance import Covariance
from .neighbours import Neighbourhood

#: The least nugget, as a share of the sill. It keeps the systems solvable in the smoothest fields.
LEAST_NUGGET = 1e-4
# Blocks in one parallel task, and rows of the lookup table built at once; both bound temporary arrays.
_BLOCKS_PER_TASK, _TABLE_ROWS = 1024, 64
# Covariances are built for this many matrix entries at a time, to stay in the processor's cache.
_BATCH_ENTRIES = 200_000


class _Lookup:
    """Covariances, without the nugget, between cells given as flat indices into (date, row, column)."""

    def __init__(self, model: Covariance, shape: tuple[int, ...], days: np.ndarray, spacing: tuple[float, float]):
        self.model, self.shape, self.days = model, shape, days
        height, width = shape[1:]
        across = np.arange(1 - width, width) * spacing[1]
        self.powered, self.same_date = np.empty((2, (2 * height - 1) * len(across)), np.float32)
        # A strip at a time, since the tables hold four values a pixel.
        for top in range(0, 2 * height - 1, _TABLE_ROWS):
            rows = np.arange(top, min(top + _TABLE_ROWS, 2 * height - 1))
            along, athwart = model.isotropic((rows[:, None] + 1 - height) * spacing[0], across)
            powered = (along**2 + athwart**2).ravel() ** (model.space_power / 2)
            strip = slice(top * len(across), top * len(across) + len(powered))
            self.powered[strip] = powered
            self.same_date[strip] = sum(part * np.exp(-decay * powered) for part, decay in model.structures(0.0))

    def between(self, near: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The covariances (block, neighbour, other) between the cells `near` and `others` of each block."""
        _, rows, width = self.shape
        (dates, pixels), (other_dates, other_pixels) = (np.divmod(cells, rows * width) for cells in (near, others))
        # Differences of these places index the tables by offset.
        places, other_places = (each + each // width * (width - 1) for each in (pixels, other_pixels))
        offsets = (places[:, :, None] + len(self.powered) // 2) - other_places[:, None, :]
        one_date = (other_dates == other_dates[:, :1]).all()
        if one_date and (dates == other_dates[:, :1]).all():
            return self.same_date.take(offsets)
        if one_date:
            # As for a block's targets: a neighbour has the same lag to all of them.
            lags = (self.days[dates] - self.days[other_dates[:, :1]]).astype(np.float32)[:, :, None]
            structures = self.model.structures(lags)
        else:
            used, index = np.unique(np.hstack([dates, other_dates]), return_inverse=True)
            first, second = np.split(index.reshape(len(dates), -1), [dates.shape[1]], axis=1)
            pairs = first[:, :, None] * len(used) + second[:, None, :]
            lags = (self.days[used, None] - self.days[used]).astype(np.float32).ravel()
            if len(lags) > pairs.size:
                lags, pairs = lags[pairs].ravel(), np.arange(pairs.size).reshape(pairs.shape)
            tables = self.model.structures(lags)
            structures = [(h.astype(np.float32).take(pairs), d.astype(np.float32).take(pairs)) for h, d in tables]
        powered, total = self.powered.take(offsets), np.zeros((), np.float32)
        for height, decay in structures:
            part = powered * -decay.astype(np.float32, copy=False)
            np.exp(part, out=part)
            part *= height.astype(np.float32, copy=False)
            total = np.add(part, total, out=part)
        return total


class _Systems:
    """The kriging systems of batches of blocks. `solve` writes into `mean` and `variance`."""

    def __init__(self, residuals: np.ndarray, lookup: _Lookup, quick: bool) -> None:
        self.lookup, self.quick = lookup, quick
        self.values = residuals.reshape(*residuals.shape[:2], -1)
        self.mean, self.variance = np.zeros_like(self.values), np.full(lookup.shape, lookup.model.sill, np.float32)

    def solve(self, near: np.ndarray, targets: np.ndarray) -> None:
        """Krige a batch of blocks. Rows of `near` are padded with -1, and those of `targets` with repeats."""
        model, pixels = self.lookup.model, self.values.shape[2]
        noise = model.sill * max(model.nugget, LEAST_NUGGET)
        used = near >= 0
        near = np.where(used, near, targets[:, :1])
        among, towards = self.lookup.between(near, near).astype(np.float64), self.lookup.between(near, targets)
        among[~used] = among.swapaxes(1, 2)[~used] = towards[~used] = 0
        np.einsum("bii->bi", among)[:] += noise
        data = np.where(used[:, :, None], self.values[near // pixels, :, near % pixels], 0)
        if self.quick:
            means = towards.swapaxes(1, 2) @ np.linalg.solve(among, data).astype(np.float32)
            explained = towards.max(axis=1) ** 2 / model.sill
        else:
            weights = np.linalg.solve(among, towards)
            means, explained = weights.swapaxes(1, 2) @ data, np.einsum("bnt,bnt->bt", weights, towards)
        self.mean[targets // pixels, :, targets % pixels] = means
        self.variance.ravel()[targets] = np.maximum(model.sill - explained, noise)


def krige(
    residuals: np.ndarray,
    wanted: np.ndarray,
    days: np.ndarray,
    spacing: tuple[float, float],
    model: Covariance,
    search: Neighbourhood,
    quick: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean c' K^-1 z and the variance sill - c' K^-1 c in the gaps `wanted` (date, row, column).

    `residuals` is (date, channel, row, column) with mean zero, finite wherever `search.known`. Returns the means in its
    shape and the variances, nugget included, in that of `wanted`; elsewhere they are 0 and the sill. With `quick`,
    the variance is the upper bound that the best single neighbour gives.
    """
    count, _, height, width = residuals.shape
    side = search.side
    padded = np.pad(wanted, ((0, 0), (0, -height % side), (0, -width % side)))
    blocks = padded.reshape(count, -1, side, padded.shape[2] // side, side).swapaxes(2, 3)
    corners = np.argwhere(blocks.any(axis=(3, 4)))
    systems = _Systems(residuals, _Lookup(model, wanted.shape, days, spacing), quick)

    def task(start: int) -> None:
        dates, rows, cols = corners[start : start + _BLOCKS_PER_TASK].T
        masks = blocks[dates, rows, cols]
        near = search.of(dates, rows * side, cols * side, masks)
        targets, sizes = _target_cells(masks, (dates * height + rows * side) * width + cols * side, width)
        counts = np.count_nonzero(near >= 0, axis=1)
        # Blocks of like size go together, so that little of a batch is padding.
        order = np.lexsort((counts, sizes * 4 // side**2))
        order = order[counts[order] > 0]
        step = max(_BATCH_ENTRIES // (max(counts.max(), 1) * (counts.max() + sizes.max())), 1)
        for first in range(0, len(order), step):
            work.checkpoint()
            batch = order[first : first + step]
            systems.solve(near[batch, : counts[batch].max()], targets[batch, : sizes[batch].max()])

    work.parallel_map(task, range(0, len(corners), _BLOCKS_PER_TASK))
    return systems.mean.reshape(residuals.shape), systems.variance


def _target_cells(masks: np.ndarray, corners: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The cells under each block's mask, padded by repeating the first, and their number."""
    flat = masks.reshape(len(masks), -1)
    order, sizes = np.argsort(~flat, axis=1, kind="stable"), flat.sum(axis=1)
    order = np.where(np.arange(flat.shape[1]) < sizes[:, None], order, order[:, :1])
    row, col = np.divmod(order, masks.shape[2])
    return corners[:, None] + row * width + col, sizes


def filter_noise(
    images: np.ndarray, days: np.ndarray, spacing: tuple[float, float], model: Covariance
) -> tuple[np.ndarray, np.ndarray]:
    """Complete images (date, row, column) without their nugget, each cell kriged from the 3 x 3 x 3 around it.

    Also returns each date's variance of the difference from a new measurement.
    """
    count, height, width = images.shape
    tall, wide = min(height, 2) * 2 - 1, min(width, 2) * 2 - 1
    noise = model.sill * max(model.nugget, LEAST_NUGGET)
    signal, variance = np.zeros_like(images), np.zeros(count, np.float32)
    for date in range(count):
        work.checkpoint()
        dates = np.arange(max(date - 1, 0), min(date + 2, count))
        axes = (np.arange(tall) - tall // 2) * spacing[0], (np.arange(wide) - wide // 2) * spacing[1]
        lag, down, across = (a.ravel() for a in np.meshgrid(days[dates] - days[date], *axes, indexing="ij"))
        among = model.signal(down[:, None] - down, across[:, None] - across, lag[:, None] - lag)
        towards = model.signal(down, across, lag)
        weights = np.linalg.solve(among + noise * np.eye(len(lag)), towards)
        for other, stencil in zip(dates, weights.reshape(len(dates), tall, wide)):
            signal[date] += ndimage.correlate(images[other], stencil, mode="nearest")
        variance[date] = max(model.sill - weights @ towards, noise)
    return signal, variance
