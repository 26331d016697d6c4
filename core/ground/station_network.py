"""Station records, the choice of the stations that matter to a grid, and their means over each image's period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..model import work
from ..model.dates.periods import Periods, overlaps, record_periods
from ..model.grid import Grid
from ..numerics.piles import piled_share

#: Stations are too far from a grid if the nearest is beyond the grid's own diagonal, clipped to these bounds.
NEAR_KM = (100.0, 300.0)
MOST_KNOTS = 1000
# Knots times dates. It bounds the memory of a field's coefficients to about 100 MB.
_MOST_COEFFICIENTS = 8_000_000
# When stations are merged, a metre of height sets them as far apart as this many kilometres of distance.
_KM_PER_METRE_OF_HEIGHT = 0.1
# A physical bound is accepted if the records beyond it are at most this share of those exactly on it.
_MOST_STRAYS = 0.1


@dataclass(frozen=True, eq=False)
class Records:
    """Values by field, one per record and NaN where missing, each at one of the stations and one of the `times`.

    A station is a distinct place: `x` and `y` are in the grid's CRS, and `heights` are those in the table, NaN if it
    has none. `times` are distinct and rising, in days since 1970. `name` is the source's, for messages.
    The fields in `amounts` cannot be negative, as rain cannot; those in `directions` are degrees from north.
    """

    name: str
    x: np.ndarray
    y: np.ndarray
    heights: np.ndarray
    labels: list[str]
    times: np.ndarray
    station: np.ndarray
    time: np.ndarray
    values: dict[str, np.ndarray]
    amounts: frozenset[str] = frozenset()
    directions: frozenset[str] = frozenset()

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self.station, self.time, *self.values.values()))


@dataclass(frozen=True, eq=False)
class Network:
    """One field at the knots of its spline: `points` (knot, 2) in km, and float32 `means` (knot, date).

    `heights` and `means` are NaN where unknown. `limits` are bounds that the field's values evidently have.
    """

    points: np.ndarray
    heights: np.ndarray
    labels: list[str]
    means: np.ndarray
    limits: tuple[float, float] = (-np.inf, np.inf)


def ground_box(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest km east and north within the grid."""
    rows, cols = np.meshgrid(np.linspace(-0.5, grid.height - 0.5, 9), np.linspace(-0.5, grid.width - 0.5, 9))
    points = np.column_stack(grid.ground(*grid.map_coordinates(rows.ravel(), cols.ravel())))
    return points.min(axis=0), points.max(axis=0)


def distances_outside(grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Kilometres from the grid's edge to points in its CRS: 0 inside it, infinite for a point that is not finite."""
    low, high = ground_box(grid)
    placed = np.isfinite(x) & np.isfinite(y)
    points = np.column_stack(grid.ground(x[placed], y[placed]))
    distances = np.full(len(x), np.inf)
    distances[placed] = np.linalg.norm(points - np.clip(points, low, high), axis=1)
    return distances


def within_reach(grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A mask of the stations near enough to the grid to be used; all false if the network is too far away.

    A sparse network that surrounds the grid may be three times as far off as one that lies to one side.
    """
    low, high = ground_box(grid)
    near = float(np.clip(np.linalg.norm(high - low), *NEAR_KM))
    distances = distances_outside(grid, x, y)
    kept = distances <= 3 * near
    if kept.any() and distances.min() > near:
        east, north = grid.ground(x[kept], y[kept])
        bearings = np.sort(np.arctan2(north, east))
        kept &= np.diff(bearings, append=bearings[0] + 2 * np.pi).max() < np.pi
    return kept


def build_network(records: Records, field: str, heights: np.ndarray, grid: Grid, periods: Periods) -> Network | None:
    """The means of `field` over `periods` at the stations near `grid`; None if those have no value in any period."""
    weights = overlaps(periods, record_periods(records.times))
    values, limits = _within_limits(records, field)
    usable = np.isfinite(values) & (weights.getnnz(axis=0) > 0)[records.time]
    active = np.bincount(records.station[usable], minlength=len(records.x)) > 0
    active[active] = within_reach(grid, records.x[active], records.y[active])
    if not active.any():
        return None
    most = int(np.clip(_MOST_COEFFICIENTS // len(periods.start), 100, MOST_KNOTS))
    stations = _nearest(np.flatnonzero(active), distances_outside(grid, records.x[active], records.y[active]), most)
    points = np.column_stack(grid.ground(records.x[stations], records.y[stations]))
    group = _merge(points, heights[stations], min(0.01, min(grid.spacing) / 10), most)
    count = int(group.max()) + 1
    if count < active.sum():
        work.note(f"{field}: {len(stations):,} of {active.sum():,} stations are used, averaged at {count:,} places.")
    knot = np.full(len(records.x), -1)
    knot[stations] = group
    usable &= knot[records.station] >= 0
    values = values[usable]
    means = _period_means(knot[records.station[usable]], records.time[usable], values, count, weights)
    return Network(
        np.column_stack([_group_means(group, column) for column in points.T]),
        _group_means(group, heights[stations]),
        [records.labels[stations[first]] for first in np.unique(group, return_index=True)[1]],
        means,
        limits,
    )


def _within_limits(records: Records, field: str) -> tuple[np.ndarray, tuple[float, float]]:
    """The field's values within its physical bounds, and those bounds.

    Rain stops at 0 and humidity at 100. Many records exactly on such a bound reveal it, in spite of a few beyond it.
    """
    values = records.values[field]
    known = values[np.isfinite(values)]
    if field in records.directions:
        return values, (-1.0, 1.0)
    # A field that is named like rain but has many negative values holds anomalies, and has no bound.
    amount = field in records.amounts and np.mean(known < 0) < _MOST_STRAYS
    low = 0.0 if amount or _stops_at(known, 0) else -np.inf
    high = 100.0 if _stops_at(-known, -100) else np.inf
    if strays := int(np.count_nonzero(known < low)):
        work.warn(
            f"{field} in {records.name} (STATIONS) stops at 0 but is negative in {strays:,} of the records, as low as "
            f"{known.min():g}; those are left out."
        )
    if strays := int(np.count_nonzero(known > high)):
        work.note(f"{field} in STATIONS stops at 100; {strays:,} records above that are taken for 100.")
    return np.where(values < low, np.nan, np.minimum(values, high)), (low, high)


def _stops_at(values: np.ndarray, bound: float) -> bool:
    """Whether the values pile up on this lower bound, with few below it."""
    on_bound, strays = np.count_nonzero(values == bound), values < bound
    return bool(on_bound and strays.sum() <= _MOST_STRAYS * on_bound and piled_share(values[~strays]))


def _nearest(stations: np.ndarray, distances: np.ndarray, most: int) -> np.ndarray:
    """All stations if they are few enough; else those inside the grid, and the nearest of those outside."""
    outside = np.sort(distances[distances > 0])
    most_outside = max(most - (len(distances) - len(outside)), most // 5)
    return stations if len(outside) <= most_outside else stations[distances <= outside[most_outside - 1]]


def _merge(points: np.ndarray, heights: np.ndarray, cell: float, most: int) -> np.ndarray:
    """Each station's group: its cell in position and height. Cells grow from `cell` km to give `most` or fewer."""
    places = np.column_stack([points, np.nan_to_num(heights) * _KM_PER_METRE_OF_HEIGHT])
    places -= places.min(axis=0)
    while True:
        work.checkpoint()
        cells = np.floor(places / cell)
        order = np.lexsort(cells.T)
        group = np.empty(len(points), int)
        group[order] = np.concatenate([[0], np.cumsum(np.diff(cells[order], axis=0).any(axis=1))])
        if group.max() < most:
            return group
        cell *= max(1.05, (group.max() / most) ** (1 / 3))


def _group_means(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    counts = np.bincount(group, np.isfinite(values))
    return np.bincount(group, np.nan_to_num(values)) / np.where(counts > 0, counts, np.nan)


def _period_means(
    knot: np.ndarray, time: np.ndarray, values: np.ndarray, count: int, weights: sparse.csr_matrix
) -> np.ndarray:
    """Means (knot, date). One with under half of the expected records is NaN, to be imputed from the neighbours."""
    shape = count, weights.shape[1]
    totals = (sparse.csr_matrix((values, (knot, time)), shape) @ weights.T).toarray()
    work.checkpoint()
    amounts = (sparse.csr_matrix((np.ones(len(values)), (knot, time)), shape) @ weights.T).toarray()
    seen = amounts > 0
    # Compared with both the station's average and the other stations on that date, as the period itself may be short.
    station_average = amounts.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
    others = amounts.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    amounts[~seen | ((amounts < station_average / 2) & (amounts < others / 2))] = np.nan
    totals /= amounts
    return totals.astype(np.float32)
