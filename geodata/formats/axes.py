"""The dimensions of a variable other than x and y, as the times, periods and names of its bands."""

from __future__ import annotations

import itertools
import re
from contextlib import suppress
from typing import Any

from ..dates.cf_axes import decode_axis, is_time_unit
from ..dates.gregorian import DAY
from ..scaling import numbers
from .multidim import Axis
from .rasters import Raster


def axes_in_metadata(dataset: Any) -> list[Axis]:
    """The dimensions as GDAL lists them for a NetCDF variable, and keeps them in a GeoTIFF made from one."""
    metadata = dataset.GetMetadata()
    axes = []
    for name in filter(None, metadata.get("NETCDF_DIM_EXTRA", "").strip("{}").split(",")):
        # Each band's own item stays right when only some bands were copied.
        texts = [dataset.GetRasterBand(i + 1).GetMetadataItem(f"NETCDF_DIM_{name}") for i in range(dataset.RasterCount)]
        values = numbers(",".join(texts) if all(texts) else metadata.get(f"NETCDF_DIM_{name}_VALUES", ""))
        if len(values) == dataset.RasterCount:
            axes.append(Axis(name, 0, values, metadata.get(f"{name}#units", ""), metadata.get(f"{name}#calendar", "")))
    return axes


def apply_axes(raster: Raster, axes: list[Axis]) -> None:
    """Give each band its time, and its place on the other dimensions as `part`. An axis of size 0 lists every band."""
    places = list(itertools.product(*(range(axis.size) for axis in axes)))
    # ERA5 keeps provisional and final values in two complementary layers of "expver", which are not channels.
    varying = [a for a in axes if (len(set(a.values)) > 1 if a.values else a.size > 1) and a.name != "expver"]
    timed = [axis for axis in axes if is_time_unit(axis.units) and axis.values]
    timed = timed or [axis for axis in axes if re.search("time|date|^step$|^t$", axis.name, re.IGNORECASE)]
    clock = max(timed or varying[:1], key=lambda axis: len(set(axis.values)), default=None)
    for number, axis in enumerate(axes):
        positions = [place[number] for place in places] if axis.size else range(len(raster.bands))
        if axis is clock:
            times, periods = _axis_times(raster, axis), _axis_periods(axis)
            for band, position in zip(raster.bands, positions):
                if times:
                    band.time, band.period = times[position], periods[position] if periods else None
                elif axis.values and isinstance(axis.values[position], str):
                    band.description = axis.values[position]
                elif timed and axis.values and all(19000101 <= value <= 20991231 for value in axis.values[:2]):
                    band.description = f"{axis.values[position]:.0f}"
                elif timed:
                    band.description = f"step {position + 1}"
        elif axis in varying:
            for band, position in zip(raster.bands, positions):
                value = axis.values[position] if axis.values else position + 1
                band.part = f"{band.part} {value if isinstance(value, str) else f'{axis.name}={value:g}'}".strip()


def _axis_times(raster: Raster, axis: Axis) -> list[int]:
    if not is_time_unit(axis.units) or not axis.values:
        return []
    try:
        times = decode_axis(axis.values, axis.units, axis.calendar)
    except (ValueError, TypeError) as error:
        raster.time_fault = str(error)
        return []
    raster.time_origin = "the time axis"
    return times


def _axis_periods(axis: Axis) -> list[tuple[int, int]]:
    with suppress(ValueError, TypeError):
        edges = decode_axis(axis.bounds, axis.units, axis.calendar) if axis.bounds else []
        pairs = [(min(pair), max(pair)) for pair in zip(edges[::2], edges[1::2])]
        # Many files end a period on its last day, or its last second, and not where the next begins.
        slack = {after[0] - before[1] for before, after in zip(pairs, pairs[1:])}
        closing = min(slack) if slack and min(slack) in (1, 60, DAY) and pairs[0][1] - pairs[0][0] > min(slack) else 0
        return [(start, end + closing) for start, end in pairs]
    return []
