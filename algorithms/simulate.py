"""Gaps or outliers imposed on a series."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.model import work
from ..core.model.dates.date_choice import choose_dates
from ..core.model.errors import InputError
from ..core.model.settings import Side
from ..core.synthetic.simulation import Damage, Kind, Simulation
from ..geodata.reading.request import SeriesRequest
from ..geodata.reading.series import FileSeries, open_series
from ..geodata.writing import rasters
from .shared.base import EVALUATE, Algorithm, Arguments
from .shared.inputs import declare_input, joined_text, open_input
from .shared.outputs import open_outputs, provenance
from .shared.raster_parameters import raster_list_parameter, raster_sources

_KINDS = (
    "Clouds",
    "Another date's gaps",
    "Stripes",
    "Outliers, each alone",
    "Outliers in patches",
    "Clouds whose edges and shadows the mask misses",
    "Clouds, haze and shadows with no mask",
)
_OUTLIERS = (Kind.OUTLIERS, Kind.PATCHES, Kind.FRINGED, Kind.UNMASKED)
# The settings that are empty unless given, and the kinds that use them.
_USED_BY = {
    "SIZE": (Kind.CLOUDS, Kind.STRIPES, Kind.PATCHES, Kind.FRINGED, Kind.UNMASKED),
    "DONOR": (Kind.BORROWED,),
    "MAGNITUDE": _OUTLIERS,
}


class Simulate(Algorithm):
    key = "simulate"
    title = "Simulate gaps or outliers"
    section = EVALUATE
    summary = (
        "Hides or distorts a share of the observed values of a series, and marks which. Repair the result and score "
        "it against the original, inside the mask, to learn how well a method does on your data."
    )
    use_when = "a test of your own design: clouds, real gaps, stripes or outliers, on the dates that you choose."
    avoid_when = "a quick ranking of the methods, which 'compare' gives in one step."
    citation = "The outlier outbreaks are those with which the thin-plate spline with covariates (TpsWc) was tested."
    keywords = ("simulate", "clouds", "gaps", "outliers", "stripes", "validation", "test", "mask")

    def declare(self) -> None:
        declare_input(self)
        self.add_choice(
            "KIND",
            "What to impose",
            "Clouds, another date's gaps and stripes hide values; outliers move them. The last two kinds add "
            "soft edges, haze and shadows, as in a real download. All channels of a pixel are hit together.",
            _KINDS,
            advanced=False,
        )
        self.add_number(
            "SHARE",
            "Share of the observed values (0 to 1)",
            "The share of each touched date's observed pixels to hide or change: 0.2 is 20%, and 1 the whole image. "
            "Another date's gaps come as near to it as they can.",
            Damage.share,
            minimum=0,
            maximum=1,
            advanced=False,
        )
        self.add_number(
            "SIZE",
            "Size (pixels)",
            "About how many pixels a cloud or an outlier patch is across, or how far apart stripes are. Empty to suit "
            "the size of the image.",
            minimum=1,
            maximum=1e6,
            advanced=False,
        )
        self.add_text(
            "ON_DATES",
            "Dates to touch",
            "Dates, months, periods or numbers counted from 1, separated by commas: 2020-06-09, 2020-08, "
            "2021-01-01/2021-03-31, 4-7. Empty for all.",
            advanced=False,
        )
        self._declare_details()
        self.add_raster_output("OUTPUT", "Damaged series", "The input in physical units, with the gaps or outliers.")
        self.add_raster_output(
            "MASK",
            "Mask",
            "The same bands as the series: 1 where a value was hidden or changed, else 0.",
            optional=True,
        )
        self.add_number_output("CHANGED", "Values hidden or changed")
        self.add_number_output("CHANGED_SHARE", "Their share of the observed values on the touched dates")

    def _declare_details(self) -> None:
        self.add_number(
            "DATE_SHARE",
            "Share of the dates (0 to 1)",
            "Touch only this share of the dates to touch, drawn at random; 1 for all of them.",
            Damage.date_share,
            minimum=0,
            maximum=1,
        )
        self.add_number(
            "DURATION",
            "Duration (dates)",
            "For how many dates in a row a made-up pattern stays in place, as clouds do in hourly images.",
            Damage.duration,
            minimum=1,
            maximum=1e6,
            integer=True,
        )
        self.add_text(
            "DONOR",
            "Date to take the gaps from",
            "For another date's gaps: that date, or its number counted from 1; the share then has no effect. Empty to "
            "choose one for each date by the share.",
        )
        self.add(
            raster_list_parameter("GAPS_FROM", "Series to take the gaps from", optional=True),
            "Another series, whose missing values become the gaps: date by date if it has all the input's dates, else "
            "image by image, starting again at its end. It sets KIND and the share. Empty for none.",
        )
        self.add_number(
            "ANGLE",
            "Angle of the stripes (degrees)",
            "In degrees clockwise from the rows: 0 along rows, 90 along columns.",
            Damage.angle,
            minimum=-180,
            maximum=180,
        )
        self.add_number(
            "MAGNITUDE",
            "Outlier magnitude",
            "How far outliers are moved, in the unit below. Empty for half of each channel's range.",
            minimum=0,
            maximum=1e15,
        )
        self.add_choice(
            "MAGNITUDE_UNIT",
            "Unit of the magnitude",
            "The published test moves temperatures in kelvin by 5 percent, and NDVI by 50.",
            ("Physical units", "Percent of each value"),
        )
        self.add_choice(
            "OUTLIER_SIDE",
            "Outlier side",
            "Missed clouds make temperature and NDVI too low, and reflectance too high.",
            ("Both", "Low only", "High only"),
        )
        self.add_number(
            "SEED", "Random seed", "The same seed gives the same result.", 0, minimum=0, maximum=2**31 - 1, integer=True
        )

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        outputs = open_outputs(arguments)
        paths = arguments.destinations()
        with work.stage(0, 0.3):
            series = open_input(arguments)
        outputs.protect(series.paths)
        with work.stage(0.3, 0.35, creep=True):
            gap_source = _open_gap_source(arguments, series)
            outputs.protect(gap_source.paths if gap_source else ())
            simulation = Simulation(series, _damage(arguments, series, gap_source is not None), gap_source=gap_source)
        metadata, block = provenance(arguments), simulation.chunks.block
        values = outputs.series(paths["OUTPUT"], "OUTPUT", series, metadata, block=block)
        mask = None
        if "MASK" in paths:
            metadata = {**metadata, "CONTENT": "mask"}
            mask = outputs.series(paths["MASK"], "MASK", series, metadata, content=rasters.FLAGS, block=block)
        with work.stage(0.35, 0.99):
            for chunk in simulation:
                values.write(chunk.values, chunk.window, chunk.dates.start)
                if mask:
                    mask.write(chunk.changed, chunk.window, chunk.dates.start)
        share = simulation.changed / max(simulation.observed, 1)
        _log(simulation, share, gap_source)
        outputs.commit()
        return {**paths, "CHANGED": simulation.changed, "CHANGED_SHARE": share}


def _open_gap_source(arguments: Arguments, series: FileSeries) -> FileSeries | None:
    """Open GAPS_FROM: pixel for pixel if it has the input's size, wherever it lies; else resampled onto the input."""
    if not (sources := raster_sources(arguments, "GAPS_FROM")):
        return None
    request = SeriesRequest(sources, parameter="GAPS_FROM", categorical=True, allow_empty=True)
    with work.quietly():
        gap_source = arguments.cleanup.enter_context(open_series(request))
        if gap_source.grid.whole == series.grid.whole:
            return gap_source
        return arguments.cleanup.enter_context(open_series(request, series.grid))


def _damage(arguments: Arguments, series: FileSeries, lent: bool) -> Damage:
    def dates(name: str) -> list[int] | None:
        text = joined_text(arguments, name)
        return choose_dates(text, series.timeline, name) if text else None

    def number(name: str, default: float) -> float:
        value = arguments.number(name)
        return default if value is None else value

    kind = Kind.BORROWED if lent else Kind(arguments.choice("KIND"))
    for name, kinds in _USED_BY.items():
        if arguments.text(name) and kind not in kinds:
            work.warn(f"{name} has no effect when KIND is '{_KINDS[kind]}'.")
    donor = dates("DONOR") if kind == Kind.BORROWED else None
    if donor and len(donor) > 1:
        raise InputError(f"DONOR names {len(donor)} dates of the series; give it one.")
    return Damage(
        kind,
        number("SHARE", Damage.share),
        arguments.number("SIZE"),
        dates("ON_DATES"),
        number("DATE_SHARE", Damage.date_share),
        arguments.integer("DURATION") or Damage.duration,
        donor[0] if donor else None,
        number("ANGLE", Damage.angle),
        arguments.number("MAGNITUDE"),
        arguments.choice("MAGNITUDE_UNIT") == 1,
        Side(arguments.choice("OUTLIER_SIDE")),
        series.valid_range,
        arguments.integer("SEED") or 0,
    )


def _log(simulation: Simulation, share: float, gap_source: FileSeries | None) -> None:
    damage, series = simulation.damage, simulation.series
    touched = np.flatnonzero(simulation.touched)
    if damage.kind in _USED_BY["SIZE"]:
        work.note(f"Size: {simulation.size:g} pixels")
    if simulation.magnitudes is not None:
        unit = "percent of each value" if damage.relative else series.units or "in physical units"
        work.note(f"Magnitude: {', '.join(f'{value:.4g}' for value in np.unique(simulation.magnitudes)[:12])} {unit}")
    if gap_source:
        work.note(f"Gaps: those of {gap_source.name}, which has {len(gap_source.timeline):,} images")
    elif simulation.donors is not None:
        labels = series.timeline.labels
        pairs = [
            f"{labels[date]} from {labels[donor]}" for date in touched if (donor := simulation.donors[date]) != date
        ]
        work.note(f"Gaps: {', '.join(pairs[:12]) or 'none'}{' ...' if pairs[12:] else ''}")
    work.note(
        f"{'Changed' if damage.outliers else 'Hid'} {simulation.changed:,} values: {share:.1%} of those observed on "
        f"{len(touched):,} of {len(series.timeline):,} dates."
    )
    if not simulation.changed:
        work.warn("No value was hidden or changed; raise SHARE, or choose other dates or another KIND.")
    elif (
        damage.donor is None
        and not gap_source
        and damage.kind < Kind.FRINGED
        and abs(share - damage.share) > 0.25 * damage.share
    ):
        work.warn(f"The series allows a share of {share:.3g}, where SHARE asks for {damage.share:g}.")
