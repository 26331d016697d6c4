"""Phenology: the dates, amplitude and integral of each growing season."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..core.analysis.calendar import MONTHS
from ..core.analysis.phenology import MAX_GAP, SMOOTHING, SeasonRule, Seasons, dormant_month, minimum_amplitude_and_peak
from ..core.model import work
from ..core.model.errors import InputError
from ..geodata.reading.series import FileSeries
from .shared.analysis import AnalysisAlgorithm, AnalysisRun
from .shared.base import Arguments


class GrowingSeasons(AnalysisAlgorithm):
    key = "seasons"
    content = "seasons"
    title = "Growing seasons"
    summary = (
        "Maps when each growing season starts, peaks and ends, and how strong it is. It takes up to four seasons a "
        "year, in either hemisphere and on uneven dates. Evergreen forest, desert and water stay empty."
    )
    use_when = (
        "a repaired vegetation index that runs from before the season to after it, with an image a month or more."
    )
    avoid_when = "series that still have clouds: repair them first, with outliers replaced."
    citation = "The thresholds are those of TIMESAT: Jönsson and Eklundh (2004), Computers & Geosciences 30, 833-845."
    keywords = ("phenology", "start of season", "green-up", "senescence", "crop", "timesat", "ndvi", "sos", "eos")

    def declare_analysis(self) -> None:
        self.add_number(
            "THRESHOLD",
            "Threshold (share of the amplitude)",
            "The season starts when the curve has risen by this share of the way from its base to its maximum, and "
            "ends when it has fallen back to it. 0.2 gives the first green, and less certain dates.",
            SeasonRule.threshold,
            minimum=0.01,
            maximum=0.99,
            advanced=False,
        )
        self.add_number(
            "SEASONS",
            "Seasons a year, at most",
            "Where a year has more, those with the largest amplitude are kept.",
            SeasonRule.per_year,
            minimum=1,
            maximum=4,
            integer=True,
            advanced=False,
        )
        self.add_choice(
            "YEAR_START",
            "The year of seasons begins in",
            "A season belongs to the year in which it peaks, named by the calendar year in which that begins. Choose a "
            "month between two seasons, such as July for southern summer crops.",
            ("The series' own dormant month", *MONTHS),
            1,
            dialog_default=0,
            advanced=False,
        )
        self.add_number(
            "MIN_AMPLITUDE",
            "Least amplitude",
            "A smaller rise and fall, in physical units, is no season. Empty for 0.1 in a vegetation index, which must "
            "also reach 0.1, and otherwise for a tenth of the range of the series; a season must then also have 30% of "
            "its pixel's usual range. Give a value to find the weak seasons of drought years.",
            minimum=0,
        )
        self.add_number(
            "SMOOTHING",
            "Smoothing (days)",
            "Waves in the curve that are shorter than this are damped. Raise it for noisy series, and lower it for "
            "seasons of a few weeks.",
            SMOOTHING,
            minimum=10,
            maximum=180,
        )
        self.add_number(
            "MAX_GAP",
            "Longest gap to bridge (days)",
            "Where more days than this pass between two values, the curve breaks off, and a season that rises or falls "
            "there is left empty.",
            MAX_GAP,
            minimum=1,
        )

    def declare_outputs(self) -> None:
        self.add_raster_output(
            "OUTPUT",
            "Seasons",
            "Bands such as '2021 1 start': the year of seasons, the season's number in it, and start, peak or end "
            "(1 is 1 January of that year), length in days, base, maximum, amplitude or integral.",
        )
        self.add_raster_output(
            "UNCERTAINTY",
            "Uncertainty",
            "The standard deviation that the filled values leave in each band, in its units. It needs the repair's own "
            "Uncertainty, and makes the run several times as long.",
            optional=True,
        )
        self.add_raster_output(
            "FLAGS",
            "Flags",
            "1 where a result rests on filled values alone, 0 where on observed ones too, 255 empty. A later trend "
            "leaves out those with 1.",
            optional=True,
            ticked=True,
        )
        self.add_number_output("PIXELS", "Pixels with a season")

    def analysis(self, arguments: Arguments, series: FileSeries) -> Seasons:
        if len(series.channels) > 1:
            raise InputError(
                f"{series.name} has {len(series.channels)} channels, and a season is that of one quantity; "
                "name one, or an index such as NDVI, in VARIABLE."
            )
        given = arguments.number("MIN_AMPLITUDE")
        amplitude, maximum = minimum_amplitude_and_peak(series) if given is None else (given, SeasonRule.maximum)
        share = SeasonRule.share if given is None else 0.0
        least = f"A season has an amplitude of at least {amplitude:.3g} {series.units}".strip()
        work.note(f"{least}, and {share:.0%} of its pixel's usual range." if share else f"{least}.")
        rule = SeasonRule(
            arguments.number("THRESHOLD") or SeasonRule.threshold,
            arguments.integer("SEASONS") or SeasonRule.per_year,
            amplitude,
            maximum,
            arguments.number("SMOOTHING") or SMOOTHING,
            arguments.number("MAX_GAP") or MAX_GAP,
            share,
        )
        if series.periods.doubtful:
            work.warn(
                f"Nothing says whether {series.name} holds composites of {series.periods.rule}; if it does, the dates "
                "come half a step early, so set TIME_MEANING."
            )
        middles = series.periods.middles(series.timeline)
        month = arguments.choice("YEAR_START") or dormant_month(series, middles, rule)
        if month > 1:
            work.note(f"The year of seasons begins in {MONTHS[month - 1]}; days count from the 1 January before that.")
        return Seasons(middles, replace(rule, first_month=month))

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        job = AnalysisRun(self, arguments)
        job.open(needs_observations=True)
        if job.holds_filled and not job.repaired.distinguishes_filled:
            job.refuse_flags_output()
            work.warn(
                f"Nothing tells the filled values of {job.series.name} from observed ones, so a season may be dated "
                "from filled values alone; make it with its FLAGS output, or give that file in INPUT_FLAGS."
            )
        count = job.write()
        if not count:
            work.warn(
                f"No pixel of {job.series.name} has a season. It may miss the season's start or peak, still have "
                "clouds or gaps longer than MAX_GAP, or vary by less than MIN_AMPLITUDE."
            )
        return job.finish(count)
