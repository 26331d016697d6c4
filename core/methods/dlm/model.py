"""The method: its settings, which terms a series gets, and the mixture of predictions over hyperparameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import ClassVar

import numpy as np

from ...model import work
from ...model.dates.seasons import phases_per_cycle
from ...model.dates.timeline import Timeline
from ...model.errors import InputError
from ...model.findings import Finding
from ...model.grid import Window
from ...model.method import Prediction
from ...model.series import Cube, Sample
from ...numerics.gaps import real_gaps
from ..published import PaperMethod
from ..runs import tapered_runs
from .covariance import SpectralCovariance
from .domain import Domain, Units, choose_domains
from .inla import Points, find_mode, integration_points
from .mcmc import sample_chains
from .posterior import Posterior, is_small
from .prediction import COMPONENTS, predict_domain
from .prior import Prior, cycle_numbers
from .summary import R_HAT_LIMIT, summarise

#: With more cells than this the hyperparameters' posterior is so narrow that its mode alone is used.
_INTEGRATED_CELLS = 4000
#: Longer series are solved in overlapping runs of dates, as the cost of a run grows with the cube of its length.
_MOST_DATES, _MOST_DATES_OF_A_PIXEL = 420, 800
#: How many of the MCMC draws the prediction averages over.
_DRAWS_USED, _DRAWS_USED_IF_SMALL = 12, 100


class Inference(IntEnum):
    INLA = 0
    MCMC = 1


class DynamicLinearModel(PaperMethod):
    """Bayesian space-time dynamic linear model (Okuto, Ongati and Omolo 2018).

    Fixed terms plus trend, season and year fields, each a Matern (SPDE) field in space and a random walk in time. With
    the additions to the paper's model the posterior has several modes and MCMC does not mix, so under MCMC they are
    off unless given. See docs/methods/dlm.md.

    Parameters
    ----------
    inference : Inference
        INLA (integrated nested Laplace approximation) or MCMC, for the hyperparameters.
    period : float or None
        The seasonal cycle in days. None takes a year, or a day for series finer than twice a day.
    anomalies, anisotropy : bool or None
        Add short-lived anomaly fields; let ranges differ along rows and columns. None is True under INLA and False
        under MCMC.
    range_km : float or None
        The Matern range of all fields, in km. None estimates one for each field.
    smoothness : float or None
        The Matern nu of all fields, at most 2.5. None estimates one for each field, but is 1 under MCMC.
    blur : float or None
        The standard deviation of the sensor's Gaussian footprint, 0 to 1.5 pixels. None estimates it, but is 0 under
        MCMC.
    noise_sd : float or None
        The standard deviation of the measurement noise, in physical units. None estimates it. Several channels get
        it on average, each in proportion to its typical anomaly.
    draws : int
        The length of each MCMC chain after burn-in, at least 20.
    layers : sequence of str
        The components to return as well: "TREND_COMPONENT", "SEASON_COMPONENT" or "YEAR_COMPONENT".
    """

    name = "dlm"
    title = "Bayesian dynamic linear model"
    bytes_per_cell = 92
    prefers_wide_tiles = True
    PUBLISHED: ClassVar = {"anomalies": False, "anisotropy": False, "smoothness": 1.0, "blur": 0.0}

    def __init__(
        self,
        *,
        inference: int = Inference.INLA,
        period: float | None = None,
        anomalies: bool | None = None,
        anisotropy: bool | None = None,
        range_km: float | None = None,
        smoothness: float | None = None,
        blur: float | None = None,
        noise_sd: float | None = None,
        draws: int = 400,
        layers: Sequence[str] = (),
    ) -> None:
        if inference not in tuple(Inference):
            raise InputError("INFERENCE must be 0 for INLA or 1 for MCMC.")
        for name, value in (("PERIOD", period), ("RANGE", range_km), ("NOISE", noise_sd)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be greater than 0, or empty to find it from the data.")
        if smoothness is not None and not 0 < smoothness <= 2.5:
            raise InputError("SMOOTHNESS must be greater than 0 and at most 2.5, or empty to find it from the data.")
        if blur is not None and not 0 <= blur <= 1.5:
            raise InputError("BLUR must be from 0 to 1.5 pixels, or empty to find it from the data.")
        if draws < 20:
            raise InputError("DRAWS must be at least 20.")
        if not set(layers) <= set(COMPONENTS):
            raise InputError(f"The components of the dynamic linear model are {', '.join(COMPONENTS)}.")
        self.inference, self.draws = Inference(inference), draws
        self.period, self.range_km, self.noise_sd = period, range_km, noise_sd
        usual = self.PUBLISHED if inference == Inference.MCMC else {"anomalies": True, "anisotropy": True}
        given = {"anomalies": anomalies, "anisotropy": anisotropy, "smoothness": smoothness, "blur": blur}
        self.anomalies, self.anisotropy, self.smoothness, self.blur = (
            usual.get(name) if value is None else value for name, value in given.items()
        )
        self.layers = tuple(layers)
        self._findings: list[Finding] = []

    def fit(self, sample: Sample) -> None:
        timeline = sample.overview.timeline
        period = self.period or timeline.period
        if self.period:
            phases_per_cycle(timeline, self.period)
        if self.inference == Inference.MCMC and not (self.anomalies or self.published):
            work.note("MCMC samples the paper's model, without anomalies, since with them its chains do not mix.")
        self._seed = sample.seed
        self.calibrate = not _gaps_are_whole_dates(sample.overview)
        self._units = Units.of(sample, period if period and timeline.span > 0.7 * period else None)
        self._prior = prior = self._make_prior(timeline, period, sample.patches[0].values[0, 0].size)
        domains = choose_domains(sample, self._units, prior.period)
        mode = find_mode(prior, domains, sample.seed)
        small = sample.overview.values.size <= _INTEGRATED_CELLS and all(is_small(domain) for domain in domains)
        self._points, chains = Points(mode.logs[None], np.ones(1)), None
        if prior.free and self.inference == Inference.MCMC:
            chains = sample_chains(prior, domains, mode, self.draws, sample.seed)
            logs = chains.logs.reshape(-1, len(mode.logs))
            count = min(_DRAWS_USED_IF_SMALL if small else _DRAWS_USED, len(logs))
            self._points = Points(logs[(2 * np.arange(count) + 1) * len(logs) // (2 * count)], np.ones(count) / count)
            if chains.r_hat.max() > R_HAT_LIMIT:
                work.warn(
                    f"The MCMC chains have not mixed (largest R-hat {chains.r_hat.max():.2f}, above {R_HAT_LIMIT}); "
                    f"raise DRAWS{', switch ANOMALIES off,' if self.anomalies else ''} or use INFERENCE 0."
                )
        elif prior.free and small:
            self._points, information = integration_points(prior, domains, mode)
            mode = mode._replace(information=information)
        self._findings = summarise(prior, self._units, sample, domains, mode, self._points, chains)

    def _make_prior(self, timeline: Timeline, period: float | None, pixels: int) -> Prior:
        """Terms that the series is too short or too small for drop out."""
        terms = ["trend"] if len(timeline) > 1 else []
        if terms and period and (self.period or timeline.span >= 1.5 * period):
            terms.append("season")
            if len(np.unique(cycle_numbers(timeline.days, period))) >= 3:
                terms.append("year")
        if self.published and (short := [term for term in ("trend", "season", "year") if term not in terms]):
            work.note(
                f"The series is too short, or lacks the dates, for these of the paper's terms: {', '.join(short)}."
            )
        for layer in self.layers:
            if not {"fixed", *terms} & set(COMPONENTS[layer]):
                needs = "one and a half cycles" if layer == "SEASON_COMPONENT" else "three cycles"
                work.warn(f"{layer} is zero: it needs a dated series of {needs} (years, or those of PERIOD).")
        if self.anomalies and len(timeline) > 2:
            terms.append("spell")
        fields, uniform = ["level", *terms] if pixels > 1 else [], list(terms)
        if self.anomalies and fields:
            fields.append("weather")
            uniform += ["shock"] if terms else []
        if self.anomalies and "season" in terms:
            uniform.append("drift")
        given = {
            "range": self.range_km and self.range_km / self._units.pixel_km,
            "alpha": self.smoothness and self.smoothness + 1,
            "blur": self.blur,
            "stretch": None if self.anisotropy else 1.0,
            "noise": self.noise_sd and float(np.clip((self.noise_sd / self._units.scales.mean()) ** 2, 1e-5, 1e6)),
        }
        known = {role: value for role, value in given.items() if value is not None}
        return Prior.of(fields, uniform, timeline.step, period or math.inf, known)

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        results = [np.zeros(cube.values.shape, np.float32) for _ in range(2 + len(self.layers))]
        count, channels = cube.values.shape[:2]
        covered = np.zeros((count, channels, 1, 1), np.float32)
        window = _bounds((wanted | np.isfinite(cube.values)).any(axis=(0, 1)))
        rows, cols = window.slices()
        most = _MOST_DATES if cube.values[0, 0].size > 1 else _MOST_DATES_OF_A_PIXEL
        for dates, weights in tapered_runs(count, most, most // 7):
            fade = weights[:, None, None]
            run, cells = cube.crop(window, dates), wanted[dates, :, rows, cols]
            chosen = np.flatnonzero(np.isfinite(run.values).any(axis=(0, 2, 3)) & cells.any(axis=(0, 2, 3)))
            for channel, layers in zip(chosen, self._predict_run(run, chosen, cells)):
                covered[dates, channel] += fade
                for result, layer in zip(results, layers):
                    result[dates, channel, rows, cols] += fade * layer.T.reshape(-1, window.height, window.width)
        for result in results:
            result /= np.where(covered > 0, covered, np.float32(np.nan))
        return Prediction(results[0], results[1], dict(zip(self.layers, results[2:])))

    def _predict_run(self, cube: Cube, channels: np.ndarray, wanted: np.ndarray) -> list[list[np.ndarray]]:
        """For each of `channels` the mean, the standard deviation and the layers, in physical units."""
        smooth = bool((wanted & np.isfinite(cube.values)).any())
        pixels = (wanted | np.isfinite(cube.values)).any(axis=(0, 1)).ravel()
        shared: dict[bytes, SpectralCovariance] = {}

        def covariance(domain: Domain, logs: np.ndarray) -> SpectralCovariance:
            # Channels with the same dates share the mode's; keeping those of many points would take too much memory.
            key = domain.seen.tobytes()
            found = shared.get(key) or SpectralCovariance(self._prior, logs, domain.mesh, domain.days, domain.seen)
            if len(self._points.logs) == 1 and not shared:
                shared[key] = found
            return found

        def mixture(channel: int) -> list[np.ndarray]:
            domain = Domain.of(cube, channel, self._units)
            rng = np.random.default_rng([self._seed, *cube.origin, channel])
            totals: list[np.ndarray] = []
            share = 0.0
            for logs, weight in zip(*self._points):
                layers = predict_domain(Posterior(covariance(domain, logs), domain), self.layers, pixels, smooth, rng)
                share += weight
                totals = _mixed(totals, layers, float(weight / share)) if totals else layers
            totals[1] = np.sqrt(totals[1])
            offsets = [domain.centre, 0.0, *(domain.centre * (name == "TREND_COMPONENT") for name in self.layers)]
            return [total * domain.scale + offset for total, offset in zip(totals, offsets)]

        return work.parallel_map(mixture, channels)

    def describe(self) -> list[Finding]:
        return self._findings


def _gaps_are_whole_dates(cube: Cube) -> bool:
    """Whether over 90% of missing cells lie on empty dates, leaving too few independent errors to calibrate on."""
    known = np.isfinite(cube.values).any(axis=1)
    gaps = real_gaps(known).sum(axis=(1, 2))
    return bool(gaps[~known.any(axis=(1, 2))].sum() > 0.9 * gaps.sum())


def _bounds(pixels: np.ndarray) -> Window:
    """The smallest window that holds the mask: the sea around it would only cost time."""
    rows, cols = np.flatnonzero(pixels.any(axis=1)), np.flatnonzero(pixels.any(axis=0))
    return Window(int(rows[0]), int(cols[0]), int(rows[-1] - rows[0]) + 1, int(cols[-1] - cols[0]) + 1)


def _mixed(old: list[np.ndarray], new: list[np.ndarray], share: float) -> list[np.ndarray]:
    """The mean, variance and layers of a mixture in which `new` has `share`."""
    mixed = [(1 - share) * before + share * after for before, after in zip(old, new)]
    mixed[1] += share * (1 - share) * (new[0] - old[0]) ** 2
    return mixed
