"""The method: fit the sites' model on the sample, then carry it to every pixel of a tile."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from ...model import work
from ...model.errors import InputError
from ...model.findings import Finding
from ...model.method import Prediction
from ...model.series import Cube, Sample
from ...numerics.distance import distance_to_clear
from ..published import PaperMethod
from .detail import fit_detail, krige_detail
from .estimation import Estimate
from .fitting import MOST_STATES, ChannelEstimates, Specification
from .model import SiteSeries, gather, krige, smooth_states
from .sites import SiteLattice, SitePlan, observed_pixels
from .summary import summarise

FEWEST_SITES, MOST_SITES = 4, 1000
# This many evenly spaced channels get covariances of their own; the others take those of the nearest.
_LEADING_CHANNELS = 3
# A date's variance scale is shrunk towards the overall one, which has the weight of this many sites.
_PRIOR_SITES = 30
# Detail is kriged on this many cells at a time, which stay in the processor's cache.
_BATCH_CELLS = 100_000


class StateSpace(PaperMethod):
    """State-space regression with latent AR(1) states and spatially correlated errors (Militino et al. 2018).

    It is fitted by maximum likelihood at sites, the means of square blocks of pixels. See docs/methods/ssm.md.

    Parameters
    ----------
    states : int or None
        The number of latent states, 1 to 8. None gives one each for the level, the time-invariant covariates, the
        climatology's amplitude and up to three principal components, as far as the series allows.
    seasonal : bool
        Fit each quarter of the year separately. It needs a dated series.
    sites : int
        The approximate number of sites, 4 to 1000.
    anomalies : bool
        Model the anomalies from each pixel's climatology, rather than the values.
    detail : bool
        Also krige the residuals at the scale of pixels.
    range_km : float or None
        The range of the exponential covariance in km, the paper's 1 / theta. None estimates it.
    initial_variance : float or None
        The level's initial variance in squared physical units, about an estimated initial mean. None starts the level
        from its stationary distribution.
    """

    name = "ssm"
    title = "the state-space model"
    bytes_per_cell = 72
    PUBLISHED: ClassVar = {
        "states": 1,
        "seasonal": True,
        "sites": 208,
        "anomalies": False,
        "detail": False,
        "initial_variance": 1.0,
    }

    def __init__(
        self,
        *,
        states: int | None = None,
        seasonal: bool = False,
        sites: int = 200,
        anomalies: bool = True,
        detail: bool = True,
        range_km: float | None = None,
        initial_variance: float | None = None,
    ) -> None:
        if states is not None and not 1 <= states <= MOST_STATES:
            raise InputError(f"STATES is {states} but must be between 1 and {MOST_STATES}.")
        if not FEWEST_SITES <= sites <= MOST_SITES:
            raise InputError(f"SITES is {sites} but must be between {FEWEST_SITES} and {MOST_SITES}.")
        for name, value in (("RANGE", range_km), ("INITIAL_VARIANCE", initial_variance)):
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"{name} is {value:g} but must be more than 0, or empty.")
        self.specification = Specification(states, seasonal, anomalies, range_km, initial_variance)
        self.sites, self.detail = sites, detail
        self.fits: list[ChannelEstimates] = []
        self._findings: list[Finding] = []

    def fit(self, sample: Sample) -> None:
        overview, specification = sample.overview, self.specification
        if specification.seasonal and not overview.timeline.dated:
            if not self.published:
                raise InputError("SEASONAL needs the dates, and the series has none; give them in DATES.")
            work.note("The paper fits each season apart, but the series has no dates, so it gets one fit.")
            specification = replace(specification, seasonal=False)
        self.plan = SitePlan.of(sample, self.sites)
        channels = overview.values.shape[1]
        leaders = np.unique(np.linspace(0, channels - 1, _LEADING_CHANNELS).round().astype(int))
        led = {channel: specification.fit(sample, self.plan, channel) for channel in leaders}

        def follow(channel: int) -> ChannelEstimates:
            nearest = led[leaders[np.abs(leaders - channel).argmin()]][0]
            return nearest if channel in led else specification.fit(sample, self.plan, channel, nearest)[0]

        self.fits = work.parallel_map(follow, range(channels))
        if not all(one.converged for fit in self.fits for one in fit.estimates):
            work.warn("The search for the state-space model's parameters did not converge; try fewer STATES.")
        names, design, stretch = [one.name for one in overview.covariates], self.fits[0].design, led[0][1]
        if design.climatology and (constant := [names[index] for index in design.fixed[design.states - 1 :]]):
            work.warn(
                f"No state is left for {', '.join(constant)}, whose effect is thus the same on all dates and adds "
                f"little to the climatology; set STATES to {len(design.fixed) + 1}, or switch ANOMALIES off."
            )
        if self.published and len(stretch.data.distances) != self.sites:
            work.note(f"The nearest square grid to {self.sites} sites has {len(stretch.data.distances)} here.")
        self._findings = summarise(self.fits, stretch, self.plan, names)

    def describe(self) -> list[Finding]:
        return self._findings

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        mean, sd = np.full((2, *wanted.shape), np.nan, np.float32)
        lattice = self.plan.lattice(cube, observed_pixels(cube) | wanted.any(axis=(0, 1)))

        def run(channel: int) -> None:
            dates = np.flatnonzero(wanted[:, channel].any(axis=(1, 2)))
            if len(dates):
                mean[dates, channel], sd[dates, channel] = self._predict_dates(cube, channel, lattice, dates)

        work.parallel_map(run, range(wanted.shape[1]))
        return Prediction(mean, sd)

    def _predict_dates(
        self, cube: Cube, channel: int, lattice: SiteLattice, dates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        fit = self.fits[channel]
        layers = fit.design.layers(cube, channel, lattice)
        data = layers.at_sites(lattice, cube.timeline.days / self.plan.step)
        groups = fit.groups(cube.timeline)
        order = np.argsort(np.concatenate([group for group, _ in groups]))[dates]
        parts = [_solve(data[group], fitted) for group, fitted in groups]
        solved = _Solution(*(np.concatenate(column)[order].astype(np.float32) for column in zip(*parts)))

        def on_dates(layer: np.ndarray) -> np.ndarray:
            return layer[dates] if 1 < len(layer) != len(dates) else layer

        signal, variance = work.parallel_map(lattice.images, (solved.error, solved.variance))
        for layer, weights in zip([*layers.terms, *layers.loadings], solved.weights.T):
            signal += weights[:, None, None] * on_dates(layer)
        if lattice.size == 1:
            variance += solved.nugget[:, None, None]
        else:
            self._add_detail(layers.z, dates, signal, variance, lattice, float(solved.nugget.mean()))
        unit = np.float32(fit.design.unit)
        return on_dates(layers.base) + unit * signal, unit * np.sqrt(variance)

    def _add_detail(
        self,
        z: np.ndarray,
        dates: np.ndarray,
        signal: np.ndarray,
        variance: np.ndarray,
        lattice: SiteLattice,
        nugget: float,
    ) -> None:
        """Add the pixel-scale residuals' kriged values to `signal` and their variance to `variance`, in place."""
        residuals = z[dates] - signal
        known = np.isfinite(residuals)
        counts, squares = known.sum(axis=(1, 2)), np.nansum(residuals**2, axis=(1, 2))
        usual = squares.sum() / counts.sum() if squares.any() else nugget
        prior = _PRIOR_SITES * lattice.size
        variance += ((squares + prior * usual) / (counts + prior)).astype(np.float32)[:, None, None]
        seen = np.flatnonzero(counts)
        detail = fit_detail(residuals[seen], lattice.grid.spacing, lattice.size) if self.detail else None
        if not detail:
            return

        def refine(batch: np.ndarray) -> None:
            signal[batch] += krige_detail(residuals[batch], detail)
            variance[batch] *= 1 - detail.explained(np.maximum(distance_to_clear(known[batch]), 0.5))

        size = max(_BATCH_CELLS // z[0].size, 1)
        work.parallel_map(refine, [seen[start : start + size] for start in range(0, len(seen), size)])


class _Solution(NamedTuple):
    """By date: the `weights` of the columns of X and K; each site's kriged `error` and `variance`; the nugget."""

    weights: np.ndarray
    error: np.ndarray
    variance: np.ndarray
    nugget: np.ndarray


def _solve(data: SiteSeries, fitted: Estimate) -> _Solution:
    model, coefficients = fitted.model, fitted.profile.coefficients
    evidence = gather(data, model.range, model.nugget / model.sill)
    states = smooth_states(evidence, model, coefficients)
    kriged = krige(data, model, coefficients, states)
    # Scale each date's variance by its own residuals, since some dates vary much more in space than others.
    scale = (kriged.squares + _PRIOR_SITES) / (evidence.counts + _PRIOR_SITES)
    weights = np.hstack([np.tile(coefficients[: data.terms], (len(scale), 1)), states.mean])
    return _Solution(weights, kriged.error, kriged.variance * scale[:, None], model.nugget * scale)
