"""The one grid that a series is read onto."""

from __future__ import annotations

import math
from dataclasses import replace

from ...core.model.errors import InputError
from ...core.model.grid import Grid
from ..alignment import common_grid
from ..formats import swaths
from ..formats.pixels import reaches
from ..formats.rasters import Raster
from ..gdal_state import checked
from ..sources import file_of
from . import area
from .layout import Layout
from .quality import QualityMasking
from .request import APPLY, IGNORE, SeriesRequest

MOST_PIXELS = 2**32
# A mosaic this many times the area of its tiles is of places that do not belong together.
_EMPTIEST_MOSAIC = 100


def choose_grid(
    request: SeriesRequest, layout: Layout, screening: QualityMasking | None, onto: Grid | None
) -> tuple[Grid, area.AreaMask | None]:
    rasters = layout.rasters
    _place_swaths(rasters + (screening.rasters if screening else []), request)
    placed = [raster for raster in rasters if raster.georeferenced]
    if onto:
        grid = onto
    elif placed:
        bands = [band for slot in layout.slots for band in slot if band.raster.georeferenced]
        grids: dict[str, list[Grid]] = {band.channel: [] for band in bands}
        for band in bands:
            grids[band.channel].append(band.raster.grid)
        grid = common_grid(list(grids.values()))
    else:
        grid = rasters[0].grid
    for raster in rasters:
        _lay_over(raster, grid, coarser=False)
    for raster in screening.rasters if screening else ():
        _lay_over(raster, grid, coarser=True)

    if request.extent:
        grid, _ = area.crop(grid, request.extent, "EXTENT")
    if request.area:
        grid, polygons = area.crop(grid, request.area, "AREA")
    _check_size(grid, rasters, onto)
    mask = area.AreaMask(grid, polygons) if request.area else None
    if mask and not mask.count:
        raise area.outside("AREA")
    for group in (rasters, screening.rasters if screening else []):
        if group and not any(reaches(each, grid) for each in {raster.grid for raster in group}):
            name, parameter = group[0].name, group[0].parameter
            raise InputError(
                f"{name} does not overlap the area of the series; check the place and the CRS of {parameter}."
            )
    return grid, mask


def _place_swaths(rasters: list[Raster], request: SeriesRequest) -> None:
    """Put swaths on a longitude-latitude grid where needed, as those of different ground cannot be stacked as is."""
    loose = [raster for raster in rasters if raster.swath and not raster.georeferenced]
    distinct = list(dict.fromkeys(raster.swath for raster in loose if raster.swath))
    if not loose or request.product == IGNORE:
        return
    # Images that share coordinates in their own file, as a model's or a geostationary satellite's do, line up already.
    apart = request.product == APPLY and any(file_of(checked(each.swath).longitude) != each.path for each in loose)
    if len(distinct) == 1 and not apart:
        return
    try:
        if not apart and swaths.same_ground(distinct):
            return
        grids = swaths.grids_for(distinct)
    except RuntimeError:
        grids = None
    if not grids:
        raise InputError(
            f"{loose[0].name} is a swath, and its files give no longitude and latitude for each pixel; add those, or "
            f"warp the swaths onto a map grid and give that to {request.parameter}."
        )
    for raster in loose:
        raster.grid, raster.georeferenced = grids[checked(raster.swath)], True


def _lay_over(raster: Raster, grid: Grid, coarser: bool) -> None:
    """Give a raster the grid's position if either lacks georeferencing. Shapes must match, or scale if `coarser`."""
    if raster.georeferenced and grid.transform != Grid(1, 1).transform:
        return
    height, width = raster.grid.height, raster.grid.width
    factor = grid.width / width
    if (height, width) != (grid.height, grid.width) and not (coarser and grid.height / height == factor):
        raise InputError(
            f"{raster.name} has {width} x {height} pixels and the series {grid.width} x {grid.height}, with no "
            f"georeferencing to place it by; give {raster.parameter} rasters of one size, or georeference them all."
        )
    if raster.georeferenced != (grid.transform != Grid(1, 1).transform):
        raster.remarks.append(
            f"{raster.name} or the series has no georeferencing; they are taken to show the same place."
        )
    x, a, b, y, d, e = grid.transform
    raster.grid = replace(
        grid, height=height, width=width, transform=(x, a * factor, b * factor, y, d * factor, e * factor)
    )


def _check_size(grid: Grid, rasters: list[Raster], onto: Grid | None) -> None:
    pixels, parameter = grid.height * grid.width, rasters[0].parameter
    if pixels > MOST_PIXELS:
        raise InputError(
            f"The grid of {rasters[0].name} has {grid.width:,} x {grid.height:,} pixels, and the limit is "
            f"{MOST_PIXELS:,} in all; work on a smaller EXTENT.",
            "EXTENT",
        )
    covered = sum(each.height * each.width * math.prod(each.spacing) for each in {raster.grid for raster in rasters})
    if not onto and pixels > 1e6 and pixels * math.prod(grid.spacing) > _EMPTIEST_MOSAIC * covered:
        raise InputError(
            f"The rasters of {parameter}, such as {rasters[0].name} and {rasters[-1].name}, lie far apart; "
            "give it those of one place, or choose the place with EXTENT.",
            "EXTENT",
        )
