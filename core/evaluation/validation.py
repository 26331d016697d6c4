"""Calibrating a method's uncertainty on its errors in held-out cells."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..model.findings import Finding
from ..model.method import Method
from ..model.series import Sample
from ..numerics import robust
from ..numerics.normal import Z95
from .holdout import Holdout
from .spectra import held_out_spectra, spectra_charts

# A sample is hidden and filled up to four times, until it has been through about this many cells or dates.
_ENOUGH_CELLS, _ENOUGH_DATES = 700_000, 4000
_BANDS = (0.9, 0.93, 0.95)


def sd_factor(errors: np.ndarray, sd: np.ndarray, weights: np.ndarray) -> float:
    """What to multiply `sd` by for 95% of `errors` to lie within 1.96 of it; shrunk towards 1 when they are few.

    It is the geometric mean of the factors that fit the 90, 93 and 95% bands: a bad date or two sway the last alone.
    """
    usable = np.isfinite(errors) & (sd > 0)
    if not usable.any():
        return 1.0
    sizes = np.abs(errors[usable]) / sd[usable]
    ratios = [robust.weighted_quantile(sizes, weights[usable], p) / NormalDist().inv_cdf((1 + p) / 2) for p in _BANDS]
    ratio = np.prod(ratios) ** (1 / len(_BANDS))
    count = usable.sum()
    return float(np.clip(ratio, 0.05, 20) ** (count / (count + 20)))


@dataclass(frozen=True)
class Calibration:
    """Per channel, the factor on a method's standard deviations; and the error on the cells held out to find it.

    With several channels, `findings` shows the spectra predicted there against the true ones.
    """

    factors: np.ndarray
    rmse: float = float("nan")
    cells: int = 0
    findings: tuple[Finding, ...] = ()
    longest_gap_distance: float = 1.0

    @property
    def verdict(self) -> str:
        if not self.cells:
            return ""
        return (
            f"To check the result, {self.cells:,} observed values were hidden under gaps shaped like the real ones and "
            f"filled again, with an RMSE of {self.rmse:.3g} {{units}}. The uncertainty is scaled so that a value plus "
            f"or minus {Z95} times it holds 95% of them."
        )


def calibrate(method: Method, sample: Sample) -> Calibration:
    """Scale the standard deviations of the fitted `method` to its errors on hidden parts of the sample."""
    channels = sample.overview.values.shape[1]
    size, dates = np.sum([(patch.values.size, len(patch.values)) for patch in sample.patches], axis=0)
    # The published forms take some ten times as long for a cell.
    size *= 10 if method.published else 1
    holdout = Holdout(sample, int(np.clip(min(_ENOUGH_CELLS // size, _ENOUGH_DATES // dates), 1, 4)))
    if not holdout:
        return Calibration(np.ones(channels, np.float32))
    cells, (mean, sd) = holdout.cells, holdout.predict(method, holdout.folds)
    errors = mean - cells.truth
    factors = [
        sd_factor(errors[own], sd[own], cells.weight[own]) for own in cells.channel == np.arange(channels)[:, None]
    ]
    truth, predicted = (held_out_spectra(cells, channels, values) for values in (cells.truth, mean))
    charts = tuple(spectra_charts(truth, {"Predicted": predicted}))
    return Calibration(
        np.array(factors, np.float32), holdout.rmse(mean), len(errors), charts, holdout.longest_gap_distance
    )
