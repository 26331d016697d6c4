"""The Analyse algorithms: their time on a repaired MODIS tile, and how often their intervals hold on hidden data."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from rastermend.core.analysis.fill_errors import ErrorCorrelation
from rastermend.core.analysis.phenology import SeasonRule, Seasons, minimum_amplitude_and_peak
from rastermend.core.analysis.repaired import Repaired
from rastermend.core.analysis.run import Analysis, Estimates, estimate
from rastermend.core.analysis.spatial_errors import SpatialCorrelation, measure_correlation
from rastermend.core.analysis.summaries import Statistic, Summary
from rastermend.core.analysis.zonal import Zone, ZoneMeans
from rastermend.core.api import mend
from rastermend.core.model.dates.periods import image_periods
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.grid import Window
from rastermend.core.model.series import ArraySeries
from rastermend.core.numerics.normal import Z95
from rastermend.core.synthetic.world import World

from . import cases
from .timing import Plugin, header, row

# The part of a case that is repaired for its intervals: a square from its middle, on its first dates.
_SIDE, _CELLS, _FIELD_SIDE = 36, 200_000, 6


def tile(plugin: Plugin, scratch: Path, folder: Path | None) -> None:
    """`folder` holds a real tile: MOD13 NDVI and pixel reliability files."""
    reading: dict[str, Any]
    if folder:
        reading = {"INPUT": folder / "*NDVI*", "QUALITY": folder / "*reliability*", "QUALITY_RULE": 2}
        reading.update(SCALE=0.0001, NODATA=-3000)
    else:
        timeline = cases.every(16, 23)
        images = (seen for seen, _, _ in World(1200, 1200, timeline, outliers=0).images())
        reading = {"INPUT": cases.write(scratch / "tile.tif", images, (1, 1200, 1200), timeline)}
    repaired = {name: scratch / f"repaired_{name}.tif" for name in ("OUTPUT", "UNCERTAINTY", "FLAGS")}
    plugin.run("tpswc", **reading, **repaired)
    header("A repaired tile, 23 x 1200 x 1200, with UNCERTAINTY.", ("Job", "Seconds, 2 threads", "Peak MB"))
    jobs: tuple[tuple[str, str, dict[str, Any]], ...] = (
        ("summarise", "monthly means", {}),
        ("summarise", "monthly medians", {"STATISTIC": 1}),
        ("seasons", "", {}),
        # One year has no trend, and would take no time.
        ("trend", "the images taken for 23 years", {"DATES": "2000-01-01/P1Y"}),
    )
    for algorithm, remark, settings in jobs:
        outputs = {"OUTPUT": scratch / f"{algorithm}.tif", "UNCERTAINTY": scratch / f"{algorithm}_sd.tif"}
        timed = plugin.run(algorithm, INPUT=repaired["OUTPUT"], THREADS=2, **settings, **outputs)
        row(f"`{algorithm}` {remark}".strip(), timed, timed.peak_mb)


def intervals(folder: Path) -> None:
    """For each case of one channel in `folder` that spans most of a year, and whose truth is in its input's gaps."""
    header(
        "Shares within 1.96 UNCERTAINTY of the result without gaps, and in brackets the number of results.",
        (
            "Case",
            "Repair",
            "Filled values",
            "Monthly means",
            "As if independent",
            "Season starts",
            "Season ends",
            "Field means",
            "Their sd over the pixels'",
        ),
    )
    for case in sorted(path.parent for path in folder.glob("*/case.json") if (path.parent / "input.tif").exists()):
        given, truth = cases.read([case / "input.tif"]), cases.read([case / "truth.tif"])
        if given.shape != truth.shape or len(given.channels) > 1 or given.timeline.span < 330:
            continue
        if not given.timeline.dated or np.isfinite(given.values + truth.values).any():
            continue
        top, left = (max((size - _SIDE) // 2, 0) for size in given.shape[2:])
        part = np.s_[: _CELLS // _SIDE**2, :, top : top + _SIDE, left : left + _SIDE]
        for method in ("auto", "smoother"):
            row(
                case.name,
                f"`{method}`",
                *_shares(given.values[part], truth.values[part], given.timeline[part[0]], method),
            )


def _shares(given: np.ndarray, truth: np.ndarray, timeline: Timeline, method: str) -> list[str]:
    mended = mend(given, timeline.days, method)
    values, sd, flags = (ArraySeries(array, timeline) for array in (mended.values, mended.sd, mended.flags))
    repaired = Repaired(values, sd, flags, method=method)
    errors, spatial = ErrorCorrelation.usual(timeline), measure_correlation(repaired)
    # A real gap has no truth, so it keeps its filled value on both sides and counts as certain.
    sd.values[np.isnan(truth)] = 0
    whole = values.grid.whole
    complete = Repaired(ArraySeries(np.where(np.isnan(truth), mended.values, truth), timeline)).read(whole)

    def share(analysis: Analysis, model: ErrorCorrelation, bands: slice = slice(None)) -> str:
        found = estimate(analysis, repaired.read(whole), model)
        error, spread = (found.values - estimate(analysis, complete).values)[bands], found.sd[bands]
        counted = np.isfinite(error) & (spread > 0)
        return (
            f"{np.mean(np.abs(error[counted]) <= Z95 * spread[counted]):.3f} ({counted.sum():,})"
            if counted.any()
            else ""
        )

    monthly = Summary(timeline, image_periods(timeline), "P1M", Statistic.MEAN)
    amplitude, maximum = minimum_amplitude_and_peak(values)
    seasons = Seasons(timeline, SeasonRule(amplitude=amplitude, maximum=maximum))
    hidden = np.isfinite(truth + mended.values)
    return [
        f"{np.mean((np.abs(mended.values - truth) <= Z95 * mended.sd)[hidden]):.3f}",
        share(monthly, errors),
        share(monthly, ErrorCorrelation(0, 1, 0)),
        *(share(seasons, errors, slice(first, None, 8)) for first in (0, 2)),
        *_field_shares(repaired, complete.values, spatial),
    ]


def _field_shares(repaired: Repaired, truth: np.ndarray, errors: SpatialCorrelation) -> list[str]:
    """For square fields, and how much narrower their intervals are than those of their pixels."""
    grid, side = repaired.series.grid, _FIELD_SIDE
    corners = [
        (row, col) for row in range(0, grid.height - side + 1, side) for col in range(0, grid.width - side + 1, side)
    ]
    zones = [
        Zone(0, Window(*corner, side, side), np.packbits(np.ones((side, side), bool), axis=1)) for corner in corners
    ]
    if not zones:
        return ["", ""]
    found, expected = ZoneMeans(zones, len(truth)), ZoneMeans(zones, len(truth))
    found.gather(repaired, 256)
    expected.add(grid.whole, Estimates(truth, 0 * truth, 0 * truth))
    table = found.table(errors)
    error, counted = table.value - expected.table(None).value, table.sd > 0
    share = np.mean(np.abs(error[counted]) <= Z95 * table.sd[counted])
    return [
        f"{share:.3f} ({counted.sum():,})",
        f"{table.sd[counted].mean() / found.table(None).sd[counted].mean():.2f}",
    ]
