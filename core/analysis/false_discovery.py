"""The false discovery rate of a map of p values (Benjamini and Hochberg 1995), in constant memory."""

from __future__ import annotations

import numpy as np

# p values that agree in the leading bits of a float32 share a histogram bin, which is one part in 4,096 wide.
_SHIFT = 11
_CLASSES = int(np.float32(1).view(np.int32) >> _SHIFT) + 1


class FalseDiscoveryRate:
    """`add` all p values of a map, in any number of parts, and then ask for the `adjusted` ones.

    With m values, that of rank i becomes q = the least of m p(j) / j over the ranks j >= i. Among the pixels with q
    under 0.05, 5% or fewer are expected to have no real trend.
    """

    def __init__(self) -> None:
        self._counts = np.zeros(_CLASSES, np.int64)
        self._table: np.ndarray | None = None

    def add(self, p: np.ndarray) -> None:
        self._counts += np.bincount(_classes(p[np.isfinite(p)]), minlength=_CLASSES)

    def adjusted(self, p: np.ndarray) -> np.ndarray:
        if self._table is None:
            upper = ((np.arange(_CLASSES, dtype=np.int32) + 1) << _SHIFT).view(np.float32)
            ranks = np.cumsum(self._counts)
            rates = np.where(self._counts > 0, upper * (ranks[-1] / np.maximum(ranks, 1)), 1).clip(max=1)
            self._table = np.minimum.accumulate(rates[::-1])[::-1].astype(np.float32)
        return np.where(np.isfinite(p), self._table[_classes(np.nan_to_num(p))], np.float32(np.nan))


def _classes(p: np.ndarray) -> np.ndarray:
    return np.abs(p).astype(np.float32).view(np.int32) >> _SHIFT
