"""The second-order thin-plate smoothing spline with linear covariates.

The model is z = f(s) + u b + e, where f and b minimise |z - f - u b|^2 + smoothing * (bending energy of f). Then
f(s) = plane(s) + sum_i w_i k(|s - s_i|), with k(r) = r^2 log(r) / (8 pi). Let K be k between the knots, and V, d the
eigenvectors and eigenvalues of K within the space orthogonal to the plane and the covariates. With c = V'z:

    w = V c / (d + smoothing),   residuals = smoothing * w,   df = n - sum smoothing / (d + smoothing)

so one decomposition serves every column of values and every amount of smoothing. The surface grows without bound
away from the knots: a caller that predicts far from them must fade it out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

# Knots whose spread across their main axis is under this share of the spread along it lie on a line.
_COLLINEAR = 1e-3
# A covariate is left out if the plane and the earlier covariates leave under this share of its spread unexplained.
_REDUNDANT = 1e-4
# Generalised cross-validation (GCV) is erratic near interpolation, so this share of the df is left to the residuals.
_LEAST_RESIDUAL_SHARE = 0.05
# Smoothings that GCV tries: about ten to a decade.
_CANDIDATES = 96
_BLOCK_CELLS = 1 << 16


def kernel(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """r^2 log(r) / (8 pi) from each of `points` (rows) to each of `knots` (columns)."""
    return radial(cdist(points, knots, "sqeuclidean"))


def radial(squared: np.ndarray) -> np.ndarray:
    """The kernel, from squared distances."""
    result = squared + 1e-300
    np.log(result, out=result)
    result *= squared
    result *= 1 / (16 * np.pi)
    return result


@dataclass(frozen=True, eq=False)
class Surface:
    """Fitted splines, one per column. Small and picklable: it does not hold the decomposition.

    A value is `kernel @ weights + [1, x, y] @ plane + covariates @ coefficients`, in the caller's own units, with x
    and y counted from `centre`. A covariate that was left out has the coefficient 0. `df` counts the plane and the
    covariates too; `noise` is the standard deviation of e, NaN if the fit leaves no freedom to estimate it.
    """

    knots: np.ndarray
    centre: np.ndarray
    weights: np.ndarray
    plane: np.ndarray
    coefficients: np.ndarray
    smoothing: np.ndarray
    df: np.ndarray
    noise: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """Values less the fit, as (knot, column)."""
        return self.weights * self.smoothing

    def predict(self, points: np.ndarray, covariates: np.ndarray | None = None) -> np.ndarray:
        """Values (point, column) at `points` (point, 2). Without `covariates` (point, covariate), f alone."""
        points = np.asarray(points, dtype=float).reshape(-1, 2)
        result = self.plane[0] + (points - self.centre) @ self.plane[1:]
        if covariates is not None and len(self.coefficients):
            result += np.reshape(covariates, (len(points), len(self.coefficients))) @ self.coefficients
        # Blocks that stay in the processor's cache are quicker, and bound the memory.
        block = max(64, _BLOCK_CELLS // len(self.knots))
        for start in range(0, len(points), block):
            result[start : start + block] += kernel(points[start : start + block], self.knots) @ self.weights
        return result


class ThinPlate:
    """The decomposition for one set of `knots` (knot, 2) and `covariates` (knot, covariate). It costs O(knots^3).

    Knots may repeat or lie on a line, and one is enough. Terms that they cannot determine are left out: the slope
    across a line, and covariates that are constant, redundant or would leave no residual. `used` tells which
    covariates were kept, and `terms` how many unsmoothed terms there are in all.
    """

    def __init__(self, knots: np.ndarray, covariates: np.ndarray | None = None) -> None:
        self.knots = np.array(knots, dtype=float).reshape(-1, 2)
        count = len(self.knots)
        if not count:
            raise ValueError("A spline needs at least one knot.")
        given = np.empty((count, 0)) if covariates is None else np.asarray(covariates, dtype=float).reshape(count, -1)
        if not (np.isfinite(self.knots).all() and np.isfinite(given).all()):
            raise ValueError("The knots and covariates of a spline must be finite.")
        self._centre = self.knots.mean(axis=0)
        self._means = given.mean(axis=0)
        self._axes = _spread_axes(self.knots - self._centre, float(np.abs(self._centre).max()))
        plane = np.column_stack([np.ones(count), (self.knots - self._centre) @ self._axes])
        self.used = _independent(plane, given)
        fixed, triangle = np.linalg.qr(np.column_stack([plane, (given - self._means)[:, self.used]]))
        self.terms = fixed.shape[1]
        self._regression = np.linalg.solve(triangle, fixed.T)
        between = kernel(self.knots, self.knots)
        self._kernel_regression = self._regression @ between
        self._eigenvalues, self._vectors = _decompose(between, fixed)

    def fit(
        self,
        values: np.ndarray,
        df: float | np.ndarray | None = None,
        *,
        smoothing: float | np.ndarray | None = None,
        cost: float = 1.0,
    ) -> Surface:
        """Fit each column of the finite `values` (knot, column); a vector counts as one column.

        Give `df`, the effective degrees of freedom, or `smoothing`, for all columns or for each; what the knots do
        not allow is clipped. With neither, each column minimises GCV = RSS / (n - terms - cost * (df - terms))^2.
        A `cost` of about 1.4 guards against the undersmoothing to which plain GCV is prone with few knots.
        """
        values = np.asarray(values, dtype=float).reshape(len(self.knots), -1)
        rotated = self._vectors.T @ (values - values.mean(axis=0))
        if smoothing is not None:
            chosen = np.clip(smoothing, *self._limits())
        elif df is not None:
            chosen = self._smoothing_for(np.asarray(df, dtype=float))
        else:
            chosen = self._smoothing_by_gcv(np.square(rotated), cost)
        chosen = np.broadcast_to(chosen, values.shape[1]).astype(float)
        inverse = 1 / (self._eigenvalues[:, None] + chosen)
        weights = self._vectors @ (rotated * inverse)
        solution = self._regression @ values - self._kernel_regression @ weights
        first_covariate = 1 + self._axes.shape[1]
        coefficients = np.zeros((len(self.used), values.shape[1]))
        coefficients[self.used] = solution[first_covariate:]
        plane = np.vstack([solution[0] - self._means @ coefficients, self._axes @ solution[1:first_covariate]])
        freedom = chosen * inverse.sum(axis=0)
        noise = np.sqrt(np.square(weights * chosen).sum(axis=0) / np.where(freedom > 1e-3, freedom, np.nan))
        return Surface(self.knots, self._centre, weights, plane, coefficients, chosen, len(values) - freedom, noise)

    def pooled_smoothing(self, values: np.ndarray, cost: float = 1.0) -> float:
        """The one smoothing that minimises the sum of GCV over all columns; steadier than each column's own."""
        values = np.asarray(values, dtype=float).reshape(len(self.knots), -1)
        power = np.square(self._vectors.T @ (values - values.mean(axis=0))).sum(axis=1, keepdims=True)
        return float(self._smoothing_by_gcv(power, cost)[0])

    def leave_one_out(self, surface: Surface) -> np.ndarray:
        """Each value less its prediction from the other knots at the same smoothing, as (knot, column).

        This is residual / (1 - leverage). It is NaN for a knot without which a term could not be determined.
        """
        squares = np.square(self._vectors)
        precision = squares @ (1 / (self._eigenvalues[:, None] + surface.smoothing))
        precision[squares.sum(axis=1) < 1e-9] = np.nan
        return surface.weights / precision

    def precision(self, smoothing: float) -> np.ndarray:
        """The matrix (knot, knot) that turns values into weights: V (d + smoothing)^-1 V'."""
        return (self._vectors / (self._eigenvalues + smoothing)) @ self._vectors.T

    def coefficient_errors(self, surface: Surface) -> np.ndarray:
        """Standard errors (covariate, column) of the coefficients; infinite where they cannot be estimated.

        They take f as a random field, as kriging does: var b = noise^2 (X' (K / smoothing + I)^-1 X)^-1.
        """
        rows = slice(1 + self._axes.shape[1], None)
        regression, mixed = self._regression[rows], self._kernel_regression[rows]
        explained = np.square(mixed @ self._vectors) @ (1 / (self._eigenvalues[:, None] + surface.smoothing))
        from_field = ((mixed * regression).sum(axis=1, keepdims=True) - explained) / surface.smoothing
        variance = np.square(regression).sum(axis=1, keepdims=True) + np.maximum(from_field, 0)
        errors = np.full(surface.coefficients.shape, np.inf)
        errors[self.used] = np.where(np.isnan(surface.noise), np.inf, surface.noise * np.sqrt(variance))
        return errors

    def _limits(self) -> tuple[float, float]:
        """The least and greatest smoothing: in effect interpolation, and a fit of only the plane and covariates."""
        positive = self._eigenvalues[self._eigenvalues > 0]
        if not len(positive):
            return 1.0, 1.0
        return max(positive[0] * 1e-6, positive[-1] * 1e-12), positive[-1] * 1e6

    def _smoothing_for(self, df: np.ndarray) -> np.ndarray:
        """Solve df(smoothing) = `df` by bisection on the logarithm."""
        low, high = (np.full(df.shape, np.log(limit)) for limit in self._limits())
        for _ in range(40):
            middle = (low + high) / 2
            found = self.terms + (self._eigenvalues / (self._eigenvalues + np.exp(middle)[..., None])).sum(axis=-1)
            low, high = np.where(found > df, middle, low), np.where(found > df, high, middle)
        return np.exp((low + high) / 2)

    def _smoothing_by_gcv(self, power: np.ndarray, cost: float) -> np.ndarray:
        """The smoothing that minimises GCV for each column of c^2: a logarithmic grid search, refined by a parabola."""
        least, most = self._limits()
        if least == most:
            return np.full(power.shape[1], most)
        ladder, step = np.linspace(np.log(most / 1e3), np.log(least * 1e3), _CANDIDATES, retstep=True)
        shrink = 1 / (1 + self._eigenvalues * np.exp(-ladder)[:, None])
        spare = len(self._eigenvalues)
        freedom = spare - cost * (spare - shrink.sum(axis=1))
        allowed = max(1, int((freedom >= _LEAST_RESIDUAL_SHARE * spare).sum()))
        scores = (np.square(shrink[:allowed]) @ power) / np.square(freedom[:allowed, None])
        # Among scores equal but for rounding, the first is the smoothest.
        best = (scores <= scores.min(axis=0) * (1 + 1e-9)).argmax(axis=0)
        columns = np.arange(len(best))
        before, at, after = (scores[np.clip(best + shift, 0, allowed - 1), columns] for shift in (-1, 0, 1))
        curvature = before - 2 * at + after
        inner = (best > 0) & (best < allowed - 1) & (curvature > 0)
        offset = np.clip((before - after) / np.where(inner, 2 * curvature, np.inf), -1, 1)
        return np.exp(ladder[best] + step * offset)


def _spread_axes(centred: np.ndarray, magnitude: float) -> np.ndarray:
    """The directions (2, 0 to 2) in which the knots spread, each divided by that spread."""
    variances, directions = np.linalg.eigh(centred.T @ centred / len(centred))
    spread = np.sqrt(np.maximum(variances, 0))
    kept = spread > max(_COLLINEAR * spread.max(), 1e-12 * magnitude)
    return directions[:, kept] / spread[kept]


def _independent(plane: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Which covariates, taken in order, add something to the orthogonal columns of `plane`."""
    basis = plane / np.linalg.norm(plane, axis=0)
    used = np.zeros(covariates.shape[1], dtype=bool)
    for index, column in enumerate(covariates.T):
        centred = column - column.mean()
        rest = centred - basis @ (basis.T @ centred)
        # The second bound is the rounding of a float32 constant.
        least = max(_REDUNDANT * np.linalg.norm(centred), 2e-7 * np.linalg.norm(column))
        if basis.shape[1] + 1 < len(basis) and np.linalg.norm(rest) > least:
            used[index] = True
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return used


def _decompose(between: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues and the eigenvectors of `between`, within the space orthogonal to the columns of `fixed`.

    Those columns are projected out and given a negative eigenvalue, which sorts them first. That is an update of low
    rank, cheaper than multiplying by a basis of the rest.
    """
    terms = fixed.shape[1]
    size = float(np.linalg.norm(between)) or 1.0
    mixed = between @ fixed
    half = mixed - fixed @ (fixed.T @ mixed - 2 * size * np.eye(terms)) / 2
    eigenvalues, vectors = np.linalg.eigh(between - np.hstack([half, fixed]) @ np.hstack([fixed, half]).T)
    return np.where(eigenvalues > 1e-13 * size, eigenvalues, 0)[terms:], np.ascontiguousarray(vectors[:, terms:])
