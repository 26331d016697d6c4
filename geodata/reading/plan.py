"""From a request to a plan of what to read, by the headers alone."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace

from ...core.model import work
from ...core.model.description import Description, Quantity
from ...core.model.errors import InputError
from ...core.model.grid import Grid
from .. import names
from ..dates.given import DateList, DatePattern, DateSteps, parse_given, parse_span
from ..formats.rasters import Band, Raster
from ..products.catalogue import product_of
from ..products.rules import given_rule
from ..series_format import MOST_BANDS
from ..sources import SourceList, find_rasters
from .area import AreaMask
from .choice.recognition import Inventory
from .choice.selection import Output, Selection, select
from .choice.variables import Variables
from .layout import Layout, arrange
from .meaning.timing import with_periods
from .placement import choose_grid
from .quality import QualityMasking, narrowed, product_masking, user_masking
from .request import IGNORE, SeriesRequest

#: GDAL's settings while a series is read.
GDAL_OPTIONS = {
    # By default GDAL drops the bands of a NetCDF variable past 32,768 with no more than a warning.
    "GDAL_MAX_BAND_COUNT": str(16 * MOST_BANDS),
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "YES",
    # Listing a folder of thousands of files for each one of them takes longer than reading it.
    "GDAL_DISABLE_READDIR_ON_OPEN": "TRUE",
}


@dataclass
class Plan:
    """Everything needed to read a window. It holds no open file, and can be pickled.

    `layout` has the channels that are read; `outputs`, if there are any, derive the series' channels from them.
    """

    request: SeriesRequest
    layout: Layout
    grid: Grid
    mask: AreaMask | None
    screening: QualityMasking | None
    outputs: tuple[Output, ...]
    description: Description = field(default_factory=Description)

    @property
    def channels(self) -> tuple[str, ...]:
        if not self.outputs:
            return self.layout.channels
        return tuple(output.name for output in self.outputs) if len(self.outputs) > 1 else ("",)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.layout.slots), len(self.channels), self.grid.height, self.grid.width

    @property
    def bands(self) -> list[Band]:
        return [band for slot in self.layout.slots for band in slot]

    @property
    def rasters(self) -> list[Raster]:
        """The rasters of the values, followed by those of the quality layers."""
        return self.layout.rasters + (self.screening.rasters if self.screening else [])

    @property
    def categorical(self) -> bool:
        return self.request.categorical or self.description.quantity in (Quantity.CLASSES, Quantity.MASK)

    @property
    def ranked(self) -> bool:
        return bool(self.screening and self.screening.ranked)


class Headers:
    """The headers of the input, and the choice among them. NetCDF and HDF files in archives go into `scratch`."""

    def __init__(self, request: SeriesRequest, scratch: str) -> None:
        _check_settings(request)
        self.request, self._given = request, parse_given(request.dates)
        self._span = parse_span(request.first_date, request.last_date)
        found = find_rasters(request.sources, request.parameter, scratch)
        masks = find_rasters(request.quality, "QUALITY", scratch) if request.quality else SourceList([], [], [])
        self._packed, self._passed_over, self._results = bool(found.archives), found.passed_over, found.results
        #: The files that are read besides the rasters.
        self.other_files = found.archives + masks.archives
        self.other_files += [self._given.path] if isinstance(self._given, DateList) and self._given.path else []
        sources = found.sources
        if masks.sources and not request.quality_variable:
            # A folder in INPUT may hold the quality layers too.
            taken = {os.path.abspath(source) for source in masks.sources}
            sources = [source for source in sources if os.path.abspath(source) not in taken] or sources
        inside = bool(request.quality_variable) and (not masks.sources or set(masks.sources) == set(sources))
        self._masks = [] if inside else masks.sources
        with work.stage(0.0, 0.5):
            self.variables = Variables(sources, request.parameter, siblings=inside or request.product != IGNORE)
        self.inventory = Inventory(self.variables, request.product != IGNORE, request.sensor)

    def plan(self, onto: Grid | None = None) -> tuple[Plan, Selection]:
        """Choose the bands, dates and grid. Call it only once, as it removes the chosen bands from `variables`."""
        request, flags = self.request, self._quality_bands()
        selection = select(request, self.variables, self.inventory, self._packed)
        self.inventory.apply_conventions(selection.bands + flags)
        layout = arrange(selection.bands, self._given)
        pattern = self._given if isinstance(self._given, DatePattern) else None
        screening = None
        if flags:
            screening = user_masking(request, layout, flags, pattern)
        elif selection.applied:
            screening = product_masking(request, layout, self.inventory, pattern)
        self.variables.close()
        relabelled = isinstance(self._given, (DateList, DateSteps))
        layout = self._within_span(with_periods(layout, self.inventory, request.stated_time, relabelled))
        screening = screening and narrowed(screening, layout)
        screening = screening if screening and screening.rules else None
        self._check_layout(layout, selection, screening)
        grid, mask = choose_grid(request, layout, screening, onto)
        return Plan(request, layout, grid, mask, screening, selection.outputs), selection

    def _quality_bands(self) -> list[Band]:
        name = self.request.quality_variable
        if self._masks:
            with work.stage(0.5, 1.0):
                return Variables(self._masks, "QUALITY").choose(name, "QUALITY_VARIABLE")
        return self.variables.take(name, "QUALITY_VARIABLE") if name else []

    def _within_span(self, layout: Layout) -> Layout:
        request, (start, end) = self.request, self._span
        if not request.first_date and not request.last_date:
            return layout
        if layout.times is None:
            raise InputError(
                f"FIRST_DATE and LAST_DATE need dates, and {layout.rasters[0].name} has none; give DATES as well.",
                "FIRST_DATE",
            )
        kept = [date for date, time in enumerate(layout.times) if start <= time < end]
        if not kept:
            labels = layout.timeline.labels
            raise InputError(
                f"No date of {request.parameter} ({labels[0]} to {labels[-1]}) lies from FIRST_DATE to LAST_DATE; "
                "widen those.",
                "FIRST_DATE",
            )
        part = replace(layout, slots=[layout.slots[date] for date in kept], times=[layout.times[date] for date in kept])
        part.periods = layout.periods and layout.periods[kept[0] : kept[-1] + 1]
        if (first := layout.rasters[0]) not in part.rasters:
            part.rasters[0].remarks += first.remarks
        return part

    def _check_layout(self, layout: Layout, selection: Selection, screening: QualityMasking | None) -> None:
        request, first = self.request, layout.rasters[0]
        count = len(layout.slots) * len(selection.outputs or layout.channels)
        if count > MOST_BANDS:
            raise InputError(
                f"{request.parameter} holds {count:,} bands (dates times channels), and the limit is {MOST_BANDS:,}; "
                "give it a shorter period or fewer channels."
            )
        for output in selection.outputs:
            if not set(output.inputs) <= set(layout.channels):
                raise InputError(
                    f"{output.name} needs one image a date of each band, and {first.name} has more; give DATES."
                )
        if not screening:
            unused = "QUALITY_RULE" if request.quality_rule or request.quality_keep else "QUALITY_BUFFER"
            if request.quality_rule or request.quality_keep or request.quality_buffer:
                first.remarks.append(f"{unused} has no effect, as neither QUALITY nor QUALITY_VARIABLE is given.")
        if request.sensor and request.product == IGNORE:
            first.remarks.append("SENSOR has no effect, as PRODUCT is set not to apply a product.")
        if self._results:
            listed = names.listed([names.file_name(path) for path in self._results], 4)
            first.remarks.append(f"Left out, as results of an earlier run: {listed}.")
        if self._passed_over and not self.inventory.products:
            more = f" and {len(self._passed_over) - 1} more" if self._passed_over[1:] else ""
            first.remarks.append(
                f"Passed over as previews or archives beside the rasters: {self._passed_over[0]}{more}."
            )


def _check_settings(request: SeriesRequest) -> None:
    if request.sensor:
        product_of(request.sensor)
    if request.scale == 0:
        raise InputError("SCALE is 0, which would erase the values; leave it empty to use the file's own.")
    if request.valid_min is not None and request.valid_max is not None and request.valid_min > request.valid_max:
        raise InputError(f"VALID_MIN ({request.valid_min:g}) is above VALID_MAX ({request.valid_max:g}); swap them.")
    if request.quality_buffer < 0:
        raise InputError("QUALITY_BUFFER is below 0; give it a number of pixels, or 0 for none.")
    if request.quality or request.quality_variable:
        given_rule(request.quality_rule, request.quality_keep)
