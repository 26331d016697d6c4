"""Model selection: which methods are tried on the held-out gaps. Slow ones run only where they tend to help."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from ...evaluation.holdout import Holdout, Trial
from ...model import work
from ...model.errors import InputError
from ...model.method import Method
from ...model.series import Cube
from ...numerics import robust
from ...numerics.climatology import pixel_and_date_means
from ..catalogue import LABELS, candidates, method_named
from ..gneiting import Gneiting
from .blend import EMPTY, GAP_KINDS
from .robust_mean import RobustMean, has_odd_dates
from .similar import SimilarPixels

BASELINE, SIMILAR, ROBUST_MEAN = "linear", SimilarPixels.name, RobustMean.name
# These exist only as members of the blend.
_BLEND_ONLY: dict[str, type[Method]] = {SIMILAR: SimilarPixels, ROBUST_MEAN: RobustMean}
#: Rough times on the same series, with the kriging's as 1. A method that is not listed counts as slow.
COSTS = {"linear": 0.03, "whittaker": 0.05, "ffbs": 0.2, "mssa": 0.12, "tpswc": 0.12, "ssm": 0.25, ROBUST_MEAN: 0.05}
# Prior shares of the blend, which matter where few gaps can be held out. They favour the methods that were most often
# best on real series. The second set is for empty dates and series of a few pixels.
_PRIOR_SHARES = {"gneiting": 3.0, "dlm": 1.5, SIMILAR: 0.7, "mssa": 0.5}
_PRIOR_SHARES_IN_TIME = {ROBUST_MEAN: 4.0, "gneiting": 2.5, "ffbs": 1.5, "dlm": 1.0, "mssa": 0.7}
#: These rely on a date's own clear pixels. On an empty date they interpolate linearly between the adjacent dates,
#: however little of those was observed, and so can spread one cloudy pixel over a whole image.
SAME_DATE_ONLY = ("tpswc", SIMILAR)
# Spatial methods need this many pixels, and temporal ones this many dates.
_FEW_PIXELS, _FEW_DATES = 16, 3
# On seven real series with fewer pixels, similar pixels changed the error by -1 to +1%, for up to a quarter of the
# time.
_SMALL_IMAGE = 2000
# The smoothers are tried only if the RMSE of linear interpolation in time is within this factor of the best.
_TIME_MATTERS = 1.25
# The DLM is the slowest by far. It gains over 1% only where anomalies are this correlated from hour to hour, where
# this share of the pixels is seen at most twice, and on lone images and pixels.
_PERSISTENT, _RARELY_SEEN = 0.5, 0.05


class Effort(IntEnum):
    QUICK = 0
    NORMAL = 1
    THOROUGH = 2


def candidate(name: str) -> Method:
    if name == "gneiting":
        # The blend calibrates its own uncertainty, so a cheap upper bound on the kriging variance serves as well.
        return Gneiting(exact_variance=False)
    return _BLEND_ONLY[name]() if name in _BLEND_ONLY else method_named(name)


def label(name: str) -> str:
    return _BLEND_ONLY[name].title if name in _BLEND_ONLY else LABELS[name]


class MethodTrials:
    """After `run`, `trials` has each method's predictions of the held-out cells."""

    def __init__(self, holdout: Holdout, effort: Effort) -> None:
        self._holdout, self._effort = holdout, effort
        self.trials: dict[str, Trial] = {}
        self._patch = holdout.sample.patches[0]
        self._dates = len(self._patch.timeline)
        self._images = np.count_nonzero(np.isfinite(self._patch.values).any(axis=(0, 1))) >= _FEW_PIXELS
        self._suited = [
            *candidates(self._dates, self._images),
            *([SIMILAR] if self._images and self._dates > 1 else []),
            *([ROBUST_MEAN] if self._images and self._dates >= _FEW_DATES else []),
        ]

    def run(self) -> None:
        if self._effort == Effort.THOROUGH:
            self._try([name for name in self._suited if name != "osr"], 0, 1)
            return
        series, quick = self._dates >= _FEW_DATES, self._effort == Effort.QUICK
        first = [BASELINE, *(["mssa", "tpswc"] if self._images else [])]
        # The state-space model adds under 1% to a blend that has the kriging, unless there are ground data.
        self._try([*first, "ssm"] if quick or self._patch.covariates else first, 0, 0.25)
        time_matters = self._error(BASELINE) < _TIME_MATTERS * min(map(self._error, self.trials), default=0)
        rest = ["whittaker", "ffbs"] if time_matters or not self._images else []
        if rest and ROBUST_MEAN in self._suited and has_odd_dates(self._patch):
            rest.append(ROBUST_MEAN)
        if not series or (self._images and not quick):
            overview = self._holdout.sample.overview
            small = overview.values[0, 0].size * overview.stride**2 < _SMALL_IMAGE
            rest += ["gneiting"] if small else ["gneiting", SIMILAR]
        if (
            not quick
            and self._patch.values.shape[1] == 1
            and (not (series and self._images) or _suits_dlm(self._patch))
        ):
            rest.append("dlm")
        self._try(rest, 0.25, 1)

    @property
    def prior_shares(self) -> np.ndarray:
        """The unnormalised prior shares (corner, method) of the methods tried."""
        in_time = [not self._images or kind.startswith(EMPTY) for kind in GAP_KINDS]
        tables = (_PRIOR_SHARES_IN_TIME if time else _PRIOR_SHARES for time in in_time)
        return np.array([[table.get(name, 0.0) for name in self.trials] for table in tables])

    def _try(self, names: list[str], start: float, end: float) -> None:
        names = [name for name in names if name in self._suited]
        edges = np.cumsum([0, *(COSTS.get(name, 1) + 0.1 for name in names)])
        edges = start + (end - start) * edges / max(edges[-1], 1e-9)
        for name, low, high in zip(names, edges, edges[1:]):
            try:
                with work.stage(low, high, creep=True):
                    self.trials[name] = self._holdout.trial(candidate(name))
            except InputError as error:
                work.note(f"{label(name)} does not suit this series: {error}")
            else:
                work.note(f"Tried {label(name)}: RMSE {physical_errors(self._holdout, self.trials[name].mean)[0]:.4g}.")

    def _error(self, name: str) -> float:
        return self._holdout.rmse(self.trials[name].mean) if name in self.trials else np.inf


def physical_errors(holdout: Holdout, predicted: np.ndarray) -> tuple[float, float]:
    """RMSE and MAE in physical units, whatever scale the methods worked on."""
    sizes = np.abs(holdout.sample.physical(predicted) - holdout.sample.physical(holdout.cells.truth))
    squared, plain = (np.average(sizes**power, weights=holdout.cells.weight) for power in (2, 1))
    return float(np.sqrt(squared)), float(plain)


def _suits_dlm(cube: Cube) -> bool:
    counts = np.isfinite(cube.values[:, 0]).sum(axis=0)
    if np.mean(counts[counts > 0] <= 2) > _RARELY_SEEN and np.median(counts[counts > 0]) > 6:
        return True
    return cube.timeline.period == 1 and persistence(cube) > _PERSISTENT


def persistence(cube: Cube) -> float:
    """The lag-one autocorrelation of the first channel's anomalies."""
    pixel, level = pixel_and_date_means(cube.values[:, 0], cube.timeline.days)
    anomalies = cube.values[:, 0] - pixel - level[:, None, None]
    return float(robust.mean((anomalies[1:] * anomalies[:-1]).ravel()) / (robust.mean(anomalies.ravel() ** 2) + 1e-30))
