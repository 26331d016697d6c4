"""What is learnt once for the whole series, on its sample: screen, bounds, transform, method, calibration and guide."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..evaluation.interpolation import InterpolationError
from ..evaluation.validation import Calibration, calibrate
from ..model import work
from ..model.method import Method
from ..model.series import Cube, Sample
from ..model.settings import Mode, Scale
from ..numerics.fallback import ChannelMoments, predict_all
from ..numerics.gaps import real_gaps
from ..numerics.sampling import draw_sample
from ..screening import screen
from ..screening.screen import Screen
from .bounds import Bounded, Bounds
from .daily_cycle import DailyCycle
from .extrapolation import ExtrapolationLimits
from .guide import Guide
from .job import Fit, Job, OutputRequest, Steps
from .period_resampling import PeriodResampler, PeriodSchedule
from .resampling import Resampler
from .tile_work import Screened, screen_cube
from .transforms import Transform, Transformed, choose_transform

# The shares of the fit's progress bar that are done once the sample is screened, and once the method is fitted.
_SAMPLED, _FITTED = 0.35, 0.85


def fit_job(job: Job) -> Fit:
    """Fits the job's own method and search in place. Takes the whole current stage of the progress bar."""
    # A view into a larger array reaches a worker as a contiguous one, with which BLAS rounds differently. A copy is
    # contiguous here too, and frees the sample.
    fit = _fit(job)
    return replace(fit, search=copy.deepcopy(fit.search), method=copy.deepcopy(fit.method))


def _fit(job: Job) -> Fit:
    with work.stage(0, _SAMPLED, creep=True):
        raw = draw_sample(job.series, job.covariates, job.settings.seed, job.tiling.cells)
        spread, bounds = ChannelMoments.of(raw), Bounds.of(job.series, raw, job.settings)
        sample, screened = _trusted(job, raw, spread)
        transform = _transform(job, sample)
        fit = Fit(spread, bounds, job.search, screened, _resampler(job, sample, transform, bounds))
        needed = _has_work(job, raw) or _finds_work(job, fit)
        del raw
    if not needed:
        if not job.schedule:
            advice = "" if job.settings.mode == Mode.REPLACE else "; to replace outliers, set MODE to 1"
            work.warn(
                f"There is nothing to fill or replace, so no method was tried and the values are the input's{advice}."
            )
        return fit
    method, support = _wrapped(job, transform, bounds), _support(job, sample)
    with work.stage(_SAMPLED, _FITTED, creep=True):
        method.fit(sample)
    with work.stage(_FITTED, 1, creep=True):
        fit = _with_calibration_and_guide(job, replace(fit, method=method), method, sample)
    if support:
        checked = fit.calibration or Calibration(
            np.ones(1, np.float32), longest_gap_distance=job.method.longest_gap_distance
        )
        support = replace(support, longest_gap_distance=checked.longest_gap_distance, factors=checked.factors)
        support.warn()
    return replace(fit, support=support)


def _support(job: Job, sample: Sample) -> ExtrapolationLimits | None:
    """The limits on extrapolation; None for classes, for a method in its published form, and for a single date."""
    if job.classes or job.method.published or len(job.series.timeline) < 2:
        return None
    dated = any(len(covariate.series.timeline) > 1 for covariate in job.covariates)
    return ExtrapolationLimits.of(sample.overview, restrains=not dated)


def _trusted(job: Job, sample: Sample, spread: ChannelMoments) -> tuple[Sample, Screened | None]:
    """Fit the search. Returns the sample without distrusted values, and the result if the sample is the only tile."""
    search, tiles = job.search, job.tiling.tiles
    if not search:
        return sample.mapped(spread.with_placeholder), None
    if isinstance(search, Screen):
        search.fit(screen.sample_of(job.series, job.settings.seed, sample))
    else:
        search.fit(sample.mapped(spread.with_placeholder))
    whole = sample.overview.values.shape == job.series.shape
    whole = whole and len(tiles) == 1 and tiles[0].read_window == job.series.grid.whole
    # The overview is the largest, so it goes first.
    cubes = sample.cubes[::-1]
    verdicts = work.parallel_map(
        lambda cube: screen_cube(search, cube, spread, job.settings.outliers, whole and job.settings.uncertainty), cubes
    )
    verdict_of = dict(zip(cubes, verdicts))
    trusted = sample.mapped(lambda cube: spread.with_placeholder(verdict_of[cube].guides(cube, cube.grid.whole)))
    return trusted, verdicts[0] if whole else None


def _transform(job: Job, sample: Sample) -> Transform:
    scale = job.settings.scale
    plain = scale == Scale.AUTOMATIC and (job.classes or job.method.published or job.method.layers)
    return choose_transform(Scale.NONE if plain else scale, sample)


def _resampler(job: Job, sample: Sample, transform: Transform, bounds: Bounds) -> Resampler | PeriodResampler | None:
    if not job.schedule:
        return None
    interpolates = job.schedule.interpolates and not job.classes
    error = InterpolationError.of(sample.mapped(transform.applied)) if interpolates else None
    if isinstance(job.schedule, PeriodSchedule):
        return PeriodResampler(job.schedule, error, transform, bounds.limits, job.classes)
    return Resampler(job.schedule, error, transform, job.settings.max_gap, job.classes)


def _wrapped(job: Job, transform: Transform, bounds: Bounds) -> Method:
    method = job.method
    if job.classes:
        return method
    if job.series.timeline.varying_overpass_time and not method.published:
        method = DailyCycle(method)
    if transform.scale != Scale.NONE:
        method = Transformed(method, transform)
    return Bounded(method, bounds) if np.isfinite(bounds.limits).any() else method


def _has_work(job: Job, sample: Sample) -> bool:
    """Whether the sample alone shows that a method is needed."""
    if job.settings.mode == Mode.SMOOTH or job.method.layers:
        return True
    return any(real_gaps(np.isfinite(cube.values).any(axis=1)).any() for cube in sample.cubes)


def _finds_work(job: Job, fit: Fit) -> bool:
    """Whether any tile has a value to fill or replace. It reads a series whose sample has no gap, up to the first."""
    steps = Steps(job, fit, OutputRequest(None, False, False))
    for stack in job.tiling.stacks:
        histories = job.gaps.histories(stack[0])
        for tile in stack:
            work.checkpoint()
            task = steps.read(tile, job.series, histories)[1]
            if task and task.gaps.any():
                return True
            if task and task.search and task.replaces:
                screened = task.screened or screen_cube(task.search, task.cube, fit.spread, job.settings.outliers)
                if screened.distrusted.any():
                    return True
    return False


def _with_calibration_and_guide(job: Job, fit: Fit, method: Method, sample: Sample) -> Fit:
    """`fit` with the calibration and the guide, if needed. Neither uses all threads, so they run together."""
    threads = work.threads()

    def make(name: str) -> object:
        with work.threaded(threads):
            return calibrate(method, sample) if name == "calibration" else _guide(job, fit, method, sample.overview)

    wanted = {
        "calibration": job.settings.uncertainty and method.calibrate,
        "guide": job.method.halo and len(job.tiling.rows) * len(job.tiling.cols) > 1 and not job.classes,
    }
    names = [name for name, needed in wanted.items() if needed]
    made: dict[str, Any] = dict(zip(names, work.parallel_map(make, names)))
    return replace(fit, **made)


def _guide(job: Job, fit: Fit, method: Method, overview: Cube) -> Guide:
    wanted = np.isnan(overview.values)
    if not job.gaps.everywhere:
        wanted &= ~wanted.all(axis=(0, 1))
    prediction = predict_all(method, overview, wanted, fit.spread)
    _, row, col = overview.origin
    return Guide(np.stack([prediction.mean, prediction.sd]), row, col, overview.stride, job.tiling.halo)
