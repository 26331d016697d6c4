"""Fits a thin-plate spline with an elevation term to station means on every date, with one shared decomposition."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, spatial, special

from ..model import work
from ..model.dates.periods import bridge
from ..model.dates.timeline import Timeline
from ..numerics.spline import Surface, ThinPlate, radial
from .station_network import Network

#: The factor on the degrees of freedom in generalised cross-validation. Plain GCV tends to overfit small networks.
GCV_COST = 1.2
LEAST_HEIGHTS = 3
_DATES_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class StationFit:
    """A field is level(place) + lapse * height on each date; all arrays end in the axis of dates.

    The level is a spline within `trusted_km` of a station. From there to three times as far it fades into the
    inverse-distance mean of the knots' `levels`, and it never leaves `level_limits`. Heights are held within
    `height_limits`, beyond which the lapse rate is too uncertain to follow. `heights` is None if they play no part.
    """

    knots: np.ndarray
    heights: np.ndarray | None
    weights: np.ndarray
    plane: np.ndarray
    levels: np.ndarray
    level_limits: np.ndarray
    lapse: np.ndarray
    height_limits: tuple[float, float]
    smoothing: np.ndarray
    df: np.ndarray
    trusted_km: float
    spacing_km: float

    def level(self, points: np.ndarray, dates: slice) -> np.ndarray:
        """The field (point, date) at height 0."""
        squared = spatial.distance.cdist(points, self.knots, "sqeuclidean")
        result = radial(squared) @ self.weights[:, dates]
        result += self.plane[0, dates] + (points - self.knots.mean(axis=0)) @ self.plane[1:, dates]
        beyond = np.clip((np.sqrt(squared.min(axis=1)) / self.trusted_km - 1) / 2, 0, 1)
        far = beyond > 0
        if far.any():
            fade = (beyond**2 * (3 - 2 * beyond))[far, None]
            result[far] += fade * (_inverse_distance(squared[far]) @ self.levels[:, dates] - result[far])
        return np.clip(result, *self.level_limits[:, dates])

    def height_near(self, points: np.ndarray) -> np.ndarray:
        """The height of the stations around `points`, for where the elevation raster has none."""
        return _inverse_distance(spatial.distance.cdist(points, self.knots, "sqeuclidean")) @ self.heights


class LapseSpline:
    """A spline with a term for height.

    The two are fitted jointly, unless height is confounded with position, judging by the `pilot` values (knot,
    column). The lapse rate then comes from a plain regression on height, and the spline from what that leaves.
    """

    def __init__(self, points: np.ndarray, heights: np.ndarray | None, pilot: np.ndarray) -> None:
        self.spline = ThinPlate(points, heights)
        if heights is not None and self.spline.used.any():
            errors = self.spline.coefficient_errors(self.spline.fit(pilot, cost=GCV_COST))[0]
            if np.median(_confidence(len(points)) * errors * np.std(heights) - pilot.std(axis=0)) > 1e-9:
                self.spline = ThinPlate(points)
        self.heights = np.zeros(len(points)) if heights is None else heights
        self.joint = bool(self.spline.used.any())
        self.centred = self.heights - self.heights.mean()
        self.separate = not self.joint and len(points) >= LEAST_HEIGHTS and np.ptp(self.heights) > 1e-3

    def fit(self, values: np.ndarray, smoothing: np.ndarray | None = None) -> tuple[Surface, np.ndarray, np.ndarray]:
        """The surface at height 0, the lapse rate, and its standard error, for each column of `values`."""
        lapse, error = np.zeros((2, values.shape[1]))
        if self.separate:
            squares = self.centred @ self.centred
            lapse = self.centred @ values / squares
            rest = values - values.mean(axis=0) - np.outer(self.centred, lapse)
            error = np.sqrt(np.square(rest).sum(axis=0) / (len(values) - 2) / squares)
        surface = self.spline.fit(values - np.outer(self.heights, lapse), smoothing=smoothing, cost=GCV_COST)
        if self.joint:
            lapse, error = surface.coefficients[0], self.spline.coefficient_errors(surface)[0]
        return surface, lapse, error


def fit_network(network: Network, timeline: Timeline) -> StationFit:
    """Impute the stations' gaps, interpolate the dates that have no record, and fit every date."""
    points, count, dates = network.points, len(network.points), len(timeline)
    covered = np.isfinite(network.means).any(axis=0)
    usual, level = _station_and_date_effects(network.means)
    heights = _complete_heights(points, network.heights, usual)
    pilot = np.flatnonzero(covered)[:: -(-covered.sum() // 64)]
    means = network.means[:, pilot]
    model = LapseSpline(points, heights, np.where(np.isnan(means), usual[:, None] + level[pilot], means))
    values = _complete_gaps(model.spline, network.means, usual, level)
    if not covered.all():
        values = (bridge(timeline, covered).astype(np.float32) @ values.T).T
    weights, plane, limits = np.empty((count, dates)), np.empty((3, dates)), np.empty((2, dates))
    lapse, error, smoothing, df, spread = np.empty((5, dates))
    for start in range(0, dates, _DATES_AT_ONCE):
        work.checkpoint()
        part = slice(start, start + _DATES_AT_ONCE)
        block = values[:, part].astype(float)
        surface, lapse[part], error[part] = model.fit(block)
        weights[:, part], plane[:, part] = surface.weights, surface.plane
        smoothing[part], df[part], spread[part] = surface.smoothing, surface.df, block.std(axis=0)
        block -= np.outer(model.heights, lapse[part])
        margin = np.ptp(block, axis=0) * _skill(model.spline.leave_one_out(surface), block)
        limits[:, part] = block.min(axis=0) - margin, block.max(axis=0) + margin
        values[:, part] = block - surface.residuals
    # Heights are extrapolated only as far as the lapse rate's 95% error stays under the spread between the stations.
    reach = float(np.median(spread / np.maximum(error, 1e-12))) / _confidence(count)
    # A few stations may fit closely by chance, and heights that were inferred are no evidence.
    reach = min(reach, float(np.ptp(model.heights)) * max(np.isfinite(network.heights).sum() - 3, 1))
    middle = model.heights.mean()
    height_limits = min(model.heights.min(), middle - reach), max(model.heights.max(), middle + reach)
    spacing, trusted = _spacings(points)
    used = heights if model.joint or model.separate else None
    return StationFit(
        points, used, weights, plane, values, limits, lapse, height_limits, smoothing, df, trusted, spacing
    )


def _confidence(count: int) -> float:
    """Student's t for a 95% interval, for a plane and a lapse rate fitted to `count` knots."""
    return float(special.stdtrit(max(count - 4, 1), 0.975))


def _skill(misses: np.ndarray, levels: np.ndarray) -> float:
    """1 if the spline predicts left-out stations exactly, 0 if no better than their mean or if that is unknown.

    It is the share of the stations' range by which the spline may pass beyond that range.
    """
    spread = levels.var(axis=0).mean()
    if np.isnan(misses).all() or not spread:
        return 0.0
    return max(0.0, 1 - float(np.sqrt(np.nanmean(np.square(misses)) / spread)))


def _inverse_distance(squared: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 along each row, from squared distances in km."""
    weights = 1 / (squared + 1e-6)
    return weights / weights.sum(axis=1, keepdims=True)


def _spacings(points: np.ndarray) -> tuple[float, float]:
    """The median distance from a knot to its second nearest, and how far from a knot the spline is trusted."""
    if len(points) == 1:
        return np.inf, np.inf
    distances = spatial.cKDTree(points).query(points, min(3, len(points)))[0]
    return float(np.median(distances[:, -1])), max(2.5 * float(np.quantile(distances[:, -1], 0.75)), 1e-6)


def _station_and_date_effects(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """a and b of the least-squares fit mean(station, date) = a(station) + b(date), by alternating least squares."""
    seen = np.isfinite(means).astype(np.float32)
    by_station, by_date = np.nansum(means, axis=1, dtype=float), np.nansum(means, axis=0, dtype=float)
    dates, stations = np.maximum(seen.sum(axis=1), 1), np.maximum(seen.sum(axis=0), 1)
    usual = np.zeros(len(means))
    for _ in range(30):
        work.checkpoint()
        level = (by_date - usual.astype(np.float32) @ seen) / stations
        offset = level.mean()
        usual = (by_station - seen @ (level - offset).astype(np.float32)) / dates - offset
    return usual, level


def _complete_heights(points: np.ndarray, heights: np.ndarray, usual: np.ndarray) -> np.ndarray | None:
    """Heights for all knots; None if too few are known.

    An unknown one starts as its neighbours' height h. If its usual value departs by r from what the others predict
    there, h moves by r b s^2 / (b^2 s^2 + e^2): b is the lapse rate, s the spread of heights and e the error of that
    prediction. So a station that is much colder than its neighbours is taken to be on a mountain.
    """
    known = np.isfinite(heights)
    if known.sum() < LEAST_HEIGHTS:
        return None
    if known.all():
        return heights
    squared = spatial.distance.cdist(points[~known], points[known], "sqeuclidean")
    guess = _inverse_distance(squared) @ heights[known]
    model = LapseSpline(points[known], heights[known], usual[known, None])
    surface, (lapse,), _ = model.fit(usual[known, None])
    departure = usual[~known] - surface.predict(points[~known])[:, 0] - lapse * guess
    misses = model.spline.leave_one_out(surface)
    # A prediction is less sure the farther it reaches past the spacing of the stations.
    farther = np.maximum(1, squared.min(axis=1) / max(_spacings(points[known])[0] ** 2, 1e-12))
    variance = farther * (np.nanmean(np.square(misses)) if np.isfinite(misses).any() else usual.var())
    spread = heights[known].std()
    shift = departure * lapse * spread**2 / np.maximum((lapse * spread) ** 2 + variance, 1e-30)
    completed = heights.copy()
    completed[~known] = guess + np.clip(shift, -5 * spread, 5 * spread)
    return completed


def _complete_gaps(spline: ThinPlate, means: np.ndarray, usual: np.ndarray, level: np.ndarray) -> np.ndarray:
    """`means` with each gap set to the station and date effects plus the spline of the others' anomalies on that date.

    The field then does not jump when a station stops reporting. With P the spline's precision matrix, the anomalies of
    the missing stations m follow from the observed o by P_mm z_m = -P_mo z_o. A ridge penalty that grows with the share
    missing shrinks them to 0 where few stations are left.
    """
    missing = np.isnan(means)
    covered = ~missing.all(axis=0)
    patterns: dict[bytes, list[int]] = {}
    for date in np.flatnonzero(missing.any(axis=0) & covered):
        patterns.setdefault(np.packbits(missing[:, date]).tobytes(), []).append(date)
    anomalies = means - usual[:, None].astype(np.float32)
    anomalies -= level.astype(np.float32)
    anomalies[missing] = 0
    if patterns:
        # A station's mean is biased by the dates that it missed. Further passes correct that, if they are cheap.
        effort = sum(1e6 + float(missing[:, dates[0]].sum()) ** 3 for dates in patterns.values())
        for _ in range(int(np.clip(2e9 / effort, 1, 4))):
            shift = anomalies.sum(axis=1) / np.float32(covered.sum())
            np.subtract(anomalies, shift[:, None], out=anomalies, where=covered)
            usual = usual + shift
            sample = anomalies[:, :: -(-means.shape[1] // _DATES_AT_ONCE)]
            precision = spline.precision(spline.pooled_smoothing(sample, GCV_COST))
            for dates in patterns.values():
                _predict_gaps(anomalies, np.flatnonzero(missing[:, dates[0]]), dates, precision)
    anomalies += usual[:, None].astype(np.float32)
    anomalies += level.astype(np.float32)
    np.copyto(anomalies, means, where=~missing)
    return anomalies


def _predict_gaps(anomalies: np.ndarray, gaps: np.ndarray, dates: list[int], precision: np.ndarray) -> None:
    work.checkpoint()
    cells, rows = (gaps[:, None], dates), precision[gaps]
    ridge = (
        0.05 * (len(gaps) / len(precision)) ** 2 * max(float(np.median(np.diag(precision))), 1e-6 * precision.trace())
        or 1.0
    )
    factor = linalg.cho_factor(rows[:, gaps] + ridge * np.eye(len(gaps)), overwrite_a=True, check_finite=False)
    anomalies[cells] = 0
    known = anomalies[:, dates]
    low, high = known.min(axis=0), known.max(axis=0)
    solution = linalg.cho_solve(factor, -rows @ known, check_finite=False)
    anomalies[cells] = np.clip(solution, low - (high - low) / 4, high + (high - low) / 4)
