"""From one channel of a cube to the model's z, X and K, at the pixels and at the sites."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.dates.timeline import Timeline
from ...model.series import Cube
from ...numerics import robust
from ...numerics.climatology import Climatology, fourier_basis, harmonic_fit
from .model import SiteSeries
from .sites import SiteLattice


class Layers(NamedTuple):
    """One channel as the model's response z, regressors X (`terms`) and state `loadings` K.

    value = `base` + unit * `z`. All are (date, row, column), or broadcast to it; only z has gaps.
    """

    base: np.ndarray
    z: np.ndarray
    terms: list[np.ndarray]
    loadings: list[np.ndarray]

    def at_sites(self, lattice: SiteLattice, steps: np.ndarray) -> SiteSeries:
        """Means over each site's observed pixels; for X and K over all its pixels where it has none."""
        known = np.isfinite(self.z)
        counts, pixels = lattice.sums(known), lattice.sums(np.ones(known.shape[1:], np.float32))
        layers = [self.z, *self.terms, *self.loadings]
        columns = np.empty((*counts.shape, len(layers)), np.float32)
        for index, layer in enumerate(layers):
            if index and layer.shape[1:] == (1, 1):
                columns[..., index] = layer[:, 0]
            else:
                observed = lattice.sums(np.where(known, layer, np.float32(0))) / np.maximum(counts, 1)
                columns[..., index] = np.where(counts > 0, observed, lattice.sums(layer) / pixels if index else np.nan)
        return SiteSeries(steps, lattice.distances(), columns, len(self.loadings))


@dataclass(frozen=True, eq=False)
class Design:
    """How one channel is standardised, and what enters the model.

    With a `climatology`, z is the anomaly from it; with None, from the constant `centre`.
    `covariates` holds the centre and the unit of each covariate, and `dated` whether it changes in time.
    """

    climatology: Climatology | None
    centre: float
    unit: float
    covariates: list[tuple[float, float]]
    dated: list[bool]
    states: int = 1
    pattern_unit: float = 1.0

    @property
    def fixed(self) -> list[int]:
        """Indices of the time-invariant covariates. Each gets a time-varying coefficient if a state is left for it."""
        return [index for index, dated in enumerate(self.dated) if not dated]

    def layers(self, cube: Cube, channel: int, lattice: SiteLattice) -> Layers:
        values = cube.values[:, channel]
        land = np.isfinite(values).any(axis=0)
        one = np.ones((1, 1, 1), np.float32)
        covariates = [
            (covariate.values - np.float32(centre)) / np.float32(unit)
            for covariate, (centre, unit) in zip(cube.covariates, self.covariates)
        ]
        base, terms = np.float32(self.centre) * one, covariates
        loadings = [one, *(covariates[index] - covariates[index][:, land].mean() for index in self.fixed)]
        if self.climatology is not None:
            pattern, base = _expected(values, cube.timeline, self.climatology)
            loadings.append(pattern / np.float32(self.pattern_unit))
            terms = [
                term - _expected(term, cube.timeline, self.climatology)[1] if len(term) > 1 else term for term in terms
            ]
        z = (values - base) / np.float32(self.unit)
        loadings = loadings[: self.states]
        loadings += leading_patterns(z, lattice, self.states - len(loadings))
        return Layers(base, z, [one, *terms], loadings)

    def state_names(self, covariates: list[str]) -> list[str]:
        """In the order of the loadings."""
        names = ["Level", *(f"Effect of {covariates[index]}" for index in self.fixed)]
        names += ["Contrast of the climatology"] * (self.climatology is not None)
        return [*names, *(f"Pattern {index + 1}" for index in range(self.states))][: self.states]


def _expected(values: np.ndarray, timeline: Timeline, climatology: Climatology) -> tuple[np.ndarray, np.ndarray]:
    """Each date's climatological pattern, and that plus a harmonic fit to the dates' means. States model the rest."""
    pattern, levels, weights = climatology.of(values, timeline)
    period = timeline.period
    # A cycle is fitted only if the series spans one and a half, and each harmonic needs eight observed dates.
    cyclic = period and timeline.span >= 1.5 * period
    harmonics = int(min(period / timeline.step / 4, np.count_nonzero(weights) / 8, 3)) if period and cyclic else 0
    basis = fourier_basis(timeline.days, period or 1.0, harmonics)
    cycle = harmonic_fit(basis, np.where(weights > 0, levels, np.nan)[:, None].astype(float), 0.3)
    return pattern, pattern + cycle[:, :, None].astype(np.float32)


def leading_patterns(z: np.ndarray, lattice: SiteLattice, count: int) -> list[np.ndarray]:
    """The first `count` principal components of the sites' anomalies, as images (1, row, column) of RMS about 1."""
    if count <= 0:
        return []
    known = np.isfinite(z)
    counts = lattice.sums(known)
    means = np.where(counts > 0, lattice.sums(np.where(known, z, np.float32(0))) / np.maximum(counts, 1), np.nan)
    anomalies = np.nan_to_num(means - robust.mean(means)[:, None]).astype(float)
    vectors = np.linalg.eigh(anomalies.T @ anomalies)[1][:, :0:-1][:, :count]
    patterns = np.zeros((count, len(vectors)))
    patterns[: vectors.shape[1]] = vectors.T * np.sqrt(len(vectors))
    return list(lattice.images(patterns)[:, None])
