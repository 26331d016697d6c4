"""Measures of error, from sums that can be added up over windows, dates and channels.

With e = value - reference over the n scored cells:

    rmse = sqrt(sum e^2 / n)        mae = sum |e| / n        bias = sum e / n
    relative_rmse = 100 rmse / |mean reference|
    r2 = 1 - sum e^2 / sum (reference - mean reference)^2
    efficiency = 1 - sum e^2 / sum (reference - its pixel's seasonal mean)^2
    coverage = the share of the cells with sd > 0 where |e| <= 1.96 sd
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..numerics.normal import Z95

METRICS = (
    "count",
    "missing",
    "rmse",
    "mae",
    "bias",
    "relative_rmse",
    "r2",
    "correlation",
    "efficiency",
    "spectral_angle",
    "coverage",
    "interval_width",
    "matches",
    "non_matches",
    "mean_distance",
)
COUNTS = ("count", "missing", "matches", "non_matches")
# A spread below this share of the sum of squares is the rounding of that sum.
_ROUNDING = 1e-11
# Two float32 values that differ by less than this share of their size were the same before scaling and storing.
_SAME = 3e-7


class Sums:
    """Named sums, each an array of `shape` with one cell for each group of scored values."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._sums: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._sums:
            self._sums[name] = np.zeros(self.shape)
        return self._sums[name]

    def pooled(self, axis: int | tuple[int, ...], where: np.ndarray | None = None) -> Sums:
        """The groups merged along `axis`; `where` selects along the first axis beforehand."""
        chosen = slice(None) if where is None else where
        merged = Sums(self["count"][chosen].sum(axis).shape)
        merged._sums = {name: sums[chosen].sum(axis) for name, sums in self._sums.items()}
        return merged

    def metrics(self) -> dict[str, np.ndarray]:
        """Each of `METRICS` for each group; NaN where it is undefined."""
        count, squares = self["count"], self["squares"]
        rmse, mae = np.sqrt(_ratio(squares, count)), _ratio(self["distance"], count)
        # These are sums of differences from a common origin, which the spreads do not depend on.
        reference, value = self["shifted_reference"], self["shifted_reference"] + self["error"]
        reference_spread = _spread(self["reference_squares"], reference, count)
        value_spread = _spread(self["value_squares"], value, count)
        covariation = self["products"] - _ratio(reference * value, count)
        found = {
            "rmse": rmse,
            "mae": mae,
            "bias": _ratio(self["error"], count),
            "relative_rmse": _ratio(100 * rmse * count, np.abs(self["reference"])),
            "r2": 1 - _ratio(squares, reference_spread),
            "correlation": np.clip(_ratio(covariation, np.sqrt(reference_spread * value_spread)), -1, 1),
            "efficiency": 1 - _ratio(self["seasonal_errors"], self["seasonal_squares"]),
            "spectral_angle": _ratio(self["angles"], self["spectra"]),
            "coverage": _ratio(self["covered"], self["intervals"]),
            "interval_width": _ratio(2 * Z95 * self["sd"], self["intervals"]),
            "non_matches": count - self["matches"],
            "mean_distance": mae,
        }
        found = {name: found[name] if name in found else self[name] for name in METRICS}
        return {name: np.rint(value).astype(np.int64) if name in COUNTS else value for name, value in found.items()}


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


def _spread(squares: np.ndarray, total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The sum of squared differences from the mean."""
    spread = squares - total**2 / np.maximum(count, 1)
    return np.where(spread > _ROUNDING * squares, spread, 0)


def terms(
    values: np.ndarray,
    reference: np.ndarray,
    origin: float,
    seasonal_means: np.ndarray,
    sd: np.ndarray | None = None,
    tolerance: float = 0.0,
) -> Iterator[tuple[str, np.ndarray]]:
    """What each scored cell adds to each sum but the count.

    `origin` is any number near the values, the same for all sums that will be pooled. A seasonal mean of NaN leaves
    its cell out of the efficiency.
    """
    truth = reference.astype(float)
    error = values - truth
    distance, squares = np.abs(error), error**2
    matches = distance <= tolerance + _SAME * np.abs(truth)
    yield from {"error": error, "distance": distance, "squares": squares, "matches": matches}.items()
    yield "reference", truth
    shifted = truth - origin
    yield "shifted_reference", shifted
    yield "reference_squares", shifted**2
    yield "value_squares", (shifted + error) ** 2
    yield "products", shifted * (shifted + error)
    seasonal = np.isfinite(seasonal_means)
    yield "seasonal_errors", squares * seasonal
    yield "seasonal_squares", np.where(seasonal, truth - seasonal_means, 0) ** 2
    if sd is not None:
        # An sd of 0 marks a kept observation, for which no interval is claimed.
        claimed = sd > 0
        yield "intervals", claimed
        yield "covered", claimed & (distance <= Z95 * sd.astype(float))
        yield "sd", np.where(claimed, sd, 0)
        yield "unclaimed_errors", ~claimed & ~matches


def spectral_angles(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Degrees between spectra (spectrum, channel); NaN if one lacks a channel or is all zero.

    For unit vectors the angle arccos(a . b) is 2 arctan(|a - b| / |a + b|), which stays exact when it is small.
    """
    first, second = (
        _ratio(spectra, np.linalg.norm(spectra, axis=1, keepdims=True))
        for spectra in (values.astype(float), reference.astype(float))
    )
    return np.degrees(2 * np.arctan2(np.linalg.norm(first - second, axis=1), np.linalg.norm(first + second, axis=1)))
