"""Detecting a point mass (a pile) at the least value, as rain has at 0. For the upper end, pass negated values."""

from __future__ import annotations

import numpy as np

#: A pile of this share of the values is a state of its own, such as no rain or full ice cover.
STATE_SHARE = 0.05
# A pile has at least this share and this number of the values, and this many times as many as equal the next value.
# Rounding alone would make the two about as common.
_LEAST_SHARE, _FEWEST, _RATIO = 0.005, 10, 2.0


def piled_share(values: np.ndarray) -> float:
    """The share of the finite `values` that equal the least of them, if that is a pile; else 0."""
    rest = values[values > values.min(initial=np.inf)]
    count, next_count = len(values) - len(rest), np.count_nonzero(rest == rest.min(initial=np.inf))
    return count / len(values) if count >= max(_LEAST_SHARE * len(values), _FEWEST, _RATIO * next_count) else 0.0
