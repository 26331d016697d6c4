"""The one path of all methods: fit on a sample; then for each tile read, screen, predict, blend, merge and hand on."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..methods.classes import ClassVote
from ..model import work
from ..model.dates.output_dates import DatesWanted, output_timeline
from ..model.dates.periods import TimeMeaning
from ..model.dates.timeline import YEAR
from ..model.dates.units import rate_in
from ..model.description import Quantity
from ..model.errors import InputError
from ..model.findings import Finding
from ..model.method import Method, OutlierSearch
from ..model.series import CovariateSeries, Series
from ..model.settings import Mode, Scale, Settings
from ..model.tiling import plan_tiles
from ..model.views import Blanked, Cyclic, Measured, Padded, View
from ..numerics.blas_threads import single_threaded_blas
from ..screening import screen
from ..screening.screen import Screen
from .gap_choice import GapChoice
from .job import COUNTS, Job, OutputRequest, Sink, Steps
from .merging import Block
from .passthrough import Passthrough
from .period_resampling import PeriodSchedule
from .progress import fit_share
from .resampling import Schedule
from .runners import OWN_BYTES, Runner, Store

# Tiles this long in time raise the errors of the kriging and the DLM by under 2% on real series, against all dates.
_USEFUL_DATES, _USEFUL_DAYS = 140, 3 * YEAR


@dataclass(frozen=True)
class Outcome:
    """Counts of cells. Those left empty inside the area are `unobserved`, in pixels that no date sees, or `too_long`.

    `verdict` says in plain words what error to expect, if that was measured, and `screening` how the screen judged.
    `uncertainty` is the root mean square of the standard deviations of the filled and replaced values, if any.
    """

    filled: int
    replaced: int
    unobserved: int
    too_long: int
    distrusted: int
    findings: list[Finding]
    verdict: str
    screening: list[Finding]
    uncertainty: float | None

    @property
    def unfilled(self) -> int:
        return self.unobserved + self.too_long


def _search(series: Series, method: Method, settings: Settings) -> Screen | OutlierSearch | None:
    """The shared screen; or with that off, the search that a published method replaces outliers by."""
    if not method.published if settings.screen is None else settings.screen:
        return Screen(settings.outliers, series)
    return method.screen(settings.outliers) if method.published and settings.mode == Mode.REPLACE else None


class Pipeline:
    """One reconstruction of `series` by `method`.

    Known at once, so that writers can be made: `tiling`; `output`, which has the result's dates; and `series`, which
    has those that the method works on, and only the measured channels. For a class map, `method` becomes a vote.
    """

    def __init__(
        self, series: Series, method: Method, settings: Settings, covariates: Sequence[CovariateSeries] = ()
    ) -> None:
        given, series = series, Measured.of(series)
        if series.quantity is Quantity.DAY_OF_YEAR:
            raise InputError(
                "The series holds days of the year, which are no measurement to fill; choose another VARIABLE, or say "
                "what it holds with QUANTITY."
            )
        coded = settings.scale == Scale.AUTOMATIC and series.quantity in (Quantity.CLASSES, Quantity.MASK)
        classes = settings.scale == Scale.CLASSES or coded
        if classes:
            work.note(f"The series holds classes, so it is filled by a vote of neighbours and not by {method.title}.")
        self.settings, self.method = settings, ClassVote() if classes else method
        schedule = None if settings.output_dates is None else _schedule(series, settings.output_dates)
        dropped = settings.outliers.dropped
        self.series = _viewed(Blanked(series, dropped) if dropped else series, schedule)
        self.covariates = [covariate._replace(series=_viewed(covariate.series, schedule)) for covariate in covariates]
        self.output = _output(given, schedule) if schedule else given
        dated = sum(len(covariate.series.timeline) > 1 for covariate in covariates)
        own_bytes = OWN_BYTES + 12 * len(method.layers) + 8 * dated
        bytes_per_cell = max(self.method.bytes_per_cell, screen.bytes_per_cell(series)) + own_bytes
        # The further results, such as a trend, must be of the whole series.
        wide = self.method.prefers_wide_tiles and not method.layers
        useful = max(_USEFUL_DATES, _USEFUL_DAYS / self.series.timeline.step) if wide else math.inf
        self.tiling = plan_tiles(
            self.series.shape, self.method.halo, bytes_per_cell, settings.memory, series.grid.wraps, useful
        )
        self._job = Job(
            self.series,
            self.covariates,
            self.method,
            settings,
            self.tiling,
            GapChoice(self.series, self.tiling.dates, settings, series.timeline.step),
            None if classes else _search(series, method, settings),
            schedule,
            classes,
            getattr(given, "in_place", False),
            None if series is given else Passthrough(given, self.output.timeline),
        )

    def run(
        self,
        consume: Callable[[Block], None] | None,
        runner: Runner | None = None,
        store: Store | None = None,
        inspect: Callable[[Block], None] | None = None,
        sink: Sink | None = None,
    ) -> Outcome:
        """Hand each finished block to `consume` and `sink`, and each on the dates of `series` to `inspect`.

        They are called in this thread, in the order of the tiles. `store` holds tile edges that wait to be blended.
        """
        job, runner, counts = self._job, runner or Runner(), np.zeros(len(COUNTS) + 1)
        order = OutputRequest(sink.encode if sink else None, consume is not None, inspect is not None)
        threads = self.settings.threads or work.all_cores()
        share = fit_share(len(self.tiling.tiles))
        with single_threaded_blas(), work.threaded(threads):
            with work.stage(0, share):
                fit = runner.fit(job, order)
            chunks = runner.chunks(Steps(job, fit, order), {} if store is None else store)
            with work.stage(share, 1), closing(chunks):
                for chunk in chunks:
                    counts += chunk.counts
                    if inspect and chunk.working:
                        inspect(chunk.working)
                    if sink and chunk.encoded:
                        sink.write(chunk.encoded)
                    if consume and chunk.output:
                        consume(chunk.output)
                    del chunk
        fitted, tally = fit.method or Method(), {name: int(count) for name, count in zip(COUNTS, counts)}
        verdict, made = (
            fit.calibration.verdict if fit.calibration else fitted.verdict(),
            tally["filled"] + tally["replaced"],
        )
        uncertainty = float(np.sqrt(counts[-1] / made)) if made else None
        if verdict and uncertainty:
            verdict += f" In the values that were really filled, expect an RMSE of {uncertainty:.3g} {{units}}."
        return Outcome(
            findings=[*fitted.describe(), *(fit.calibration.findings if fit.calibration else ())],
            verdict=verdict,
            uncertainty=uncertainty,
            screening=fit.search.describe() if fit.search else [],
            **tally,
        )


def _schedule(series: Series, wanted: DatesWanted) -> Schedule | PeriodSchedule:
    if series.periods.extended:
        return PeriodSchedule.of(series.timeline, series.periods, wanted)
    return Schedule.of(series.timeline, output_timeline(wanted, series.timeline))


def _output(series: Series, schedule: Schedule | PeriodSchedule) -> Series:
    """A view with the result's dates, periods, bounds and units, for its writers."""
    own, periods = series.periods, schedule.periods
    if own.doubtful and not schedule.interpolates and np.isin(series.timeline.days, schedule.output.days).all():
        periods = replace(periods, meaning=TimeMeaning.UNKNOWN)
    elif own.doubtful:
        work.warn(
            f"Nothing says whether a value is of an instant or of {own.rule}, so it is taken for an instant; for "
            "means, composites or totals, set TIME_MEANING."
        )
    output = View(series, schedule.output, periods)
    if own.meaning is TimeMeaning.TOTAL and not np.isclose(np.median(own.lengths), np.median(periods.lengths), 0.1):
        # The total of a month has other bounds and units than that of a day.
        roles = (role._replace(bounds=(0 if role.bounds[0] == 0 else None, None)) for role in series.roles)
        output.description = replace(output.description, roles=tuple(roles))
        output.units = rate.amount if (rate := rate_in(series.units)) else series.units
    return output


def _viewed(series: Series, schedule: Schedule | PeriodSchedule | None) -> Series:
    if schedule and 1 < len(series.timeline) < len(schedule.working):
        series = Padded(series, schedule.working)
    return Cyclic(series) if series.grid.wraps else series
