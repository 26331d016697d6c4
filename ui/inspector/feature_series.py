"""The mean series of fields or points, read from a result and its sidecars for the inspector's plot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...core.analysis.repaired import Repaired
from ...core.analysis.spatial_errors import SpatialCorrelation, measure_correlation
from ...core.analysis.zonal import Zone, ZoneMeans, ZoneTable
from ...geodata.raster_file import RasterHeader
from ...geodata.stored_series import StoredSeries
from ...geodata.writing.sidecars import FLAGS, OUTPUT, UNCERTAINTY, is_smoothed
from .pixel import EMPTY, FILLED, OBSERVED, UNKNOWN, PixelSeries

_MEMORY_MB = 256


def feature_series(files: Mapping[str, RasterHeader], zones: Sequence[Zone], channel: int) -> Iterator[PixelSeries]:
    """Yield the first zone's mean series, with the others as its `peers`; again once a slow 95% band is known."""
    result, sources = files[OUTPUT], (files[OUTPUT], files.get(UNCERTAINTY), files.get(FLAGS), channel)
    repaired, means = _repaired(*sources), ZoneMeans(zones, len(result.labels))
    means.gather(repaired, _MEMORY_MB)
    told = repaired.distinguishes_filled or "READING" not in result.metadata

    def plotted(table: ZoneTable) -> PixelSeries:
        status = np.where(table.pixels == 0, EMPTY, np.where(table.filled > 0.5, FILLED, OBSERVED) if told else UNKNOWN)
        nothing = np.full(len(result.labels), np.nan)
        first, *others = (
            PixelSeries(result, *zone.box[:2], channel, values, kinds, sd, nothing, len(values), name=str(zone.name))
            for zone, values, kinds, sd in zip(zones, table.value, status, table.sd)
        )
        return replace(first, peers=tuple(others), filled=table.filled[0] if told else None)

    table = means.table(None)
    if table.pixels.max() > 1 and not repaired.aggregated and (table.sd > 0).any():
        yield plotted(table._replace(sd=np.full_like(table.sd, np.nan)))
        table = means.table(_errors(*sources))
    yield plotted(table)


def _repaired(result: RasterHeader, sd: RasterHeader | None, flags: RasterHeader | None, channel: int) -> Repaired:
    return Repaired(
        StoredSeries(result, channel),
        StoredSeries(sd, channel) if sd else None,
        StoredSeries(flags, channel) if flags else None,
        method=result.metadata.get("METHOD", ""),
        smoothed=is_smoothed(result),
        aggregated="STATISTIC" in result.metadata,
    )


@lru_cache(maxsize=8)
def _errors(
    result: RasterHeader, sd: RasterHeader | None, flags: RasterHeader | None, channel: int
) -> SpatialCorrelation:
    return measure_correlation(_repaired(result, sd, flags, channel))
