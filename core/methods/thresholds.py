"""The base of the papers' own outlier searches: a threshold on each value's departure from a model."""

from __future__ import annotations

import numpy as np

from ..model import work
from ..model.findings import Finding, Paragraph
from ..model.series import Cube, Sample
from ..model.settings import OutlierRule, Side
from ..numerics import robust

# The threshold where none is given, in robust standard deviations. Ghafarian et al. take 10 K beside a mean absolute
# error of 2.25 K, which for normal errors is this multiple.
_MULTIPLE = 3.5
# The least threshold, relative to the mean absolute value, so that rounding makes no outliers in a constant series.
_ROUNDING = 1e-5


class ThresholdSearch:
    """Flags the values whose residual from a subclass's model exceeds a threshold, on the side that the rule names."""

    #: Ends the sentence "Outliers are the values more than 10 K below ...".
    yardstick = ""

    def __init__(self, rule: OutlierRule) -> None:
        self.rule = rule

    def residuals(self, cube: Cube) -> np.ndarray:
        """Each value less the one expected; NaN where it cannot be judged."""
        raise NotImplementedError

    def scatter(self, cube: Cube) -> np.ndarray:
        """Differences of the cube's shape whose spread is the unit of the automatic threshold."""
        return self.residuals(cube)

    def fit(self, sample: Sample) -> None:
        if self.rule.threshold is not None:
            self._limits = np.array([self.rule.threshold])
            return
        patch = max(sample.patches, key=lambda patch: np.count_nonzero(np.isfinite(patch.values)))
        spreads = np.array([robust.overall_spread(channel) for channel in self.scatter(patch).swapaxes(0, 1)])
        self._limits = np.fmax(_MULTIPLE * spreads, _ROUNDING * robust.mean(np.abs(patch.values), (0, 2, 3)))
        work.note(f"OUTLIER_THRESHOLD was set from the data, to {', '.join(f'{limit:.3g}' for limit in self._limits)}.")

    def find(self, cube: Cube) -> np.ndarray:
        return self.rule.departure(self.residuals(cube)) > self._limits[:, None, None]

    def describe(self) -> list[Finding]:
        side = {Side.BOTH: "above or below", Side.LOW: "below", Side.HIGH: "above"}[self.rule.side]
        limits = ", ".join(f"{limit:.3g}" for limit in self._limits)
        text = f"Outliers are the values more than {limits} {{units}} {side} {self.yardstick}."
        if self.rule.threshold is None:
            text += f" That is {_MULTIPLE} robust standard deviations; OUTLIER_THRESHOLD sets another limit."
        return [Paragraph(text)]
