"""Opens the user's rasters as one series: headers first, so that refusals come at once, and then the pixels."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.model import work
from ...core.model.dates.periods import TimeMeaning
from ...core.model.dates.running_totals import RunningTotal, accumulates_daily
from ...core.model.description import Description, Quantity
from ...core.model.errors import InputError
from ...core.model.grid import Grid, Window
from ...core.model.series import ALL, Series
from ...core.model.windows import stride_for
from ...core.screening.optical import bands_to_read
from .. import names
from ..archives import scratch_folder
from ..gdal_state import gdal_errors
from ..products.entry import COMPOSITE_DAY
from ..products.indices import INDICES
from . import checks, summary
from .choice.recognition import Inventory
from .choice.selection import Selection, computed
from .meaning.harmonising import harmonise
from .meaning.roles import as_stated, confirmed, roles_of
from .meaning.scales import settle_scalings
from .meaning.timing import BY_CALENDAR, BY_NAME, BY_PRODUCT
from .plan import GDAL_OPTIONS, Headers, Plan
from .request import SeriesRequest
from .unlike import refuse_mixed_variables
from .values.inspection import Inspection
from .values.staging import Copy, InPlace, suits_reading_in_place

__all__ = ["FileSeries", "SeriesRequest", "open_series"]

# Enough values to detect where a running total resets.
_SAMPLED_CELLS = 2_000_000


class FileSeries(Series):
    """A series read from files. Close it, or use it in a `with` block, to free its memory or scratch file.

    `paths` lists every file that was read, `summary` says how they were interpreted, and `observed_share` is each
    date's share of valid values in the area. `has_composite_days` is true if the input has a day-of-year layer too.

    A series that is `in_place` reads each window from its files, and can be pickled for any process that sees them
    under the same paths. Its `observed_share` is estimated from a sample.
    """

    bands: FileSeries | None = None

    def __init__(
        self, plan: Plan, values: Copy | InPlace, seen: Inspection, name: str, running: RunningTotal | None
    ) -> None:
        self.timeline, self.channels, self.grid = plan.layout.timeline, plan.channels, plan.grid
        self.description, self.name, self.units = plan.description, name, _units(plan)
        self.has_composite_days, self._running = False, running
        #: Whether the values were taken for period means from the dates alone, and so could be totals.
        self.may_be_totals = plan.layout.time_evidence == BY_CALENDAR and self.quantity is Quantity.UNKNOWN
        self.valid_range = plan.request.valid_min, plan.request.valid_max
        self.observed_share = seen.share
        self.in_place = isinstance(values, InPlace)
        #: The memory that it keeps while it is open.
        self.held_bytes = values.held_bytes
        self.paths: list[str] = []
        self.summary: summary.Lines = []
        self._plan, self._values = plan, values

    def __enter__(self) -> FileSeries:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def close(self) -> None:
        self._values.close()
        if self.bands:
            self.bands.close()

    def formula_from(self, bands: FileSeries) -> Callable[[np.ndarray], np.ndarray] | None:
        """A function that computes this series from the values of `bands`; None unless they are its exact inputs."""
        own, other = self._plan, bands._plan

        def sources(plan: Plan) -> list[set[tuple[object, ...]]]:
            needed = ([band for band in slot if band.channel in own.layout.channels] for slot in plan.layout.slots)
            return [{(band.raster.source, band.index, band.scaling, band.channel) for band in slot} for slot in needed]

        if not own.outputs or other.outputs or self.valid_range != (None, None) or sources(own) != sources(other):
            return None
        return partial(computed, own.outputs, other.layout.channels)

    def read(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray:
        if not self._running:
            return self._values.read(window, dates, stride)
        start, stop, step = dates.indices(len(self.timeline))
        values = self._values.read(window, slice(max(start - 1, 0), stop), stride)
        return self._running.increments(values, range(start, stop))[::step]

    def marginal(self, window: Window, dates: slice = ALL, stride: int = 1) -> np.ndarray | None:
        return self._values.marginal(window, dates, stride)

    def inside(self, window: Window, stride: int = 1) -> np.ndarray:
        mask = self._plan.mask
        return mask.inside(window, stride) if mask else super().inside(window, stride)


@contextmanager
def reading_context() -> Iterator[str]:
    """Apply GDAL's settings for reading, and yield a scratch folder for files unpacked from archives."""
    with gdal_errors(**GDAL_OPTIONS), scratch_folder() as scratch:
        yield scratch


def open_series(
    request: SeriesRequest, onto: Grid | None = None, *, in_place: bool = False, screened: bool = False
) -> FileSeries:
    """Read the series, on the grid `onto` if one is given. Takes the whole current stage of the progress bar.

    `in_place` forces reading windows from the files rather than from a copy, unless they had to be unpacked. With
    `screened`, the `bands` that show clouds best are read too, if the input has any that the series lacks.
    """
    with reading_context() as scratch, ExitStack() as on_failure:
        with work.stage(0.0, 0.07):
            headers = Headers(request, scratch)
            plan, selection = headers.plan(onto)
            inventory = headers.inventory
            physical = settle_scalings(request, plan.bands, inventory, selection.applied)
            plan.description = as_stated(roles_of(plan.layout, plan.outputs, inventory, physical), request.stated)
        lines = summary.describe_product(plan, inventory, selection) + summary.describe_headers(plan, selection)
        with work.stage(0.07, 0.1):
            sensors = harmonise(plan, inventory, physical)
        lines += [("Sensors", ", ".join(sensors.names)), *sensors.lines] if len(sensors.names) > 1 else []
        in_place = suits_reading_in_place(plan) or (in_place and not os.path.exists(scratch))
        values = _in_place(plan) if in_place else Copy(plan)
        on_failure.callback(values.close)
        _log(request, lines)
        wanted = _screen_bands(plan, inventory, selection) if screened else ()
        with work.stage(0.1, 0.4 if wanted else 1.0):
            seen = values.inspect()
        if seen.averaged:
            refuse_mixed_variables(plan, seen, inventory)
        running = _running_total(plan, values)
        description = replace(
            _as_the_values_show(plan, seen),
            periods=running.periods if running else plan.layout.periods,
            sensors=sensors.names,
            harmonisation=sensors.harmonisation,
        )
        plan = replace(plan, description=description)
        found = summary.describe_values(plan, seen)
        if running:
            found.append(("Differenced", f"the running total is read as the total of {running.periods.rule}"))
        _log(request, found)
        if not seen.valid.any() and not request.allow_empty:
            raise _nothing_left(plan, seen, onto)
        checks.warn_of_headers(plan, inventory, selection.applied)
        checks.warn_of_values(plan, seen, inventory)
        on_failure.pop_all()
    rasters = plan.layout.rasters
    variable = (selection.name or rasters[0].variable) if len(plan.channels) == 1 else ""
    product = inventory.products[0].title if len(inventory.products) == 1 else ""
    name = names.series_name(list(dict.fromkeys(raster.path for raster in rasters)), variable, product)
    plan.description = replace(description, variable=_variable(description, variable, name))
    series = FileSeries(plan, values, seen, name, running)
    series.paths = list(dict.fromkeys([file for raster in plan.rasters for file in raster.files] + headers.other_files))
    series.summary, series.has_composite_days = lines + found, COMPOSITE_DAY in inventory.names()
    if wanted:
        with ExitStack() as on_failure, work.stage(0.4, 1.0):
            on_failure.callback(series.close)
            # The user's scale for an index that is stored as such is not that of the bands.
            stored = not plan.outputs and series.common_names[0] in INDICES
            _add_bands(series, replace(request, scale=None, offset=None, nodata=None) if stored else request, wanted)
            on_failure.pop_all()
    return series


def _as_the_values_show(plan: Plan, seen: Inspection) -> Description:
    timeline, (dates, sample) = plan.layout.timeline, seen.sample
    scales = {band.channel: band.scaling.scale for band in plan.bands}
    days = timeline.days[dates] if timeline.dated else None
    description = confirmed(plan.description, sample, days, [scales.get(channel, 1) for channel in plan.channels])
    return as_stated(description, plan.request.stated)


def _variable(description: Description, called: str, name: str) -> str:
    known = description.quantity not in (Quantity.UNKNOWN, Quantity.ALL_WEATHER)
    own = description.roles[0].name if len(description.roles) == 1 else ""
    return own or called or (description.quantity.name.lower() if known else re.sub(r"[\W_]*\d{4}", "", name))


def _running_total(plan: Plan, values: Copy | InPlace) -> RunningTotal | None:
    """How to difference a running total; None if the series is not one.

    The values decide, as ERA5 and ERA5-Land name their rain alike, and users may have differenced it already.
    """
    layout, periods, timeline = plan.layout, plan.layout.periods, plan.layout.timeline
    presumed = layout.time_evidence in (BY_NAME, BY_PRODUCT) and timeline.step < 1
    if not periods or periods.meaning < (TimeMeaning.TOTAL if presumed else TimeMeaning.RUNNING_TOTAL):
        return None
    sample = values.read(plan.grid.whole, ALL, stride_for(plan.grid, _SAMPLED_CELLS / len(timeline)))
    daily = accumulates_daily(sample, timeline) if timeline.step < 1 else None
    if presumed and not (daily or (daily is None and periods.meaning is TimeMeaning.RUNNING_TOTAL)):
        if periods.meaning is TimeMeaning.RUNNING_TOTAL:
            work.note("The values fall within a day, so they are taken for the totals of single steps after all.")
        layout.periods = replace(periods, meaning=TimeMeaning.TOTAL)
        return None
    return RunningTotal.of(sample, timeline, periods, daily=presumed)


def _screen_bands(plan: Plan, inventory: Inventory, selection: Selection) -> tuple[str, ...]:
    """The common names of the extra bands to read for cloud screening; empty unless the series is optical."""
    if plan.description.quantity in (Quantity.ALL_WEATHER, Quantity.CLASSES, Quantity.SURFACE_TEMPERATURE):
        return ()
    layers = {inventory.layer(band) for band in plan.bands}
    optical = all(layer and (layer.quantity is Quantity.REFLECTANCE or layer.name in INDICES) for layer in layers)
    # Bands are read by their common names, which applies their product; the series must have the same gaps.
    if not optical or (inventory.products and not selection.applied):
        return ()
    own, wanted = {layer.name for layer in layers if layer}, bands_to_read(inventory.names())
    if own & set(INDICES) and not {"red", "nir"} <= set(wanted):
        return ()
    return () if own >= set(wanted) and not plan.outputs else wanted


def _add_bands(series: FileSeries, request: SeriesRequest, wanted: tuple[str, ...]) -> None:
    """Attach the `wanted` bands as `series.bands`, unless they cannot be read or their dates differ."""
    request = replace(
        request,
        variable=",".join(wanted),
        valid_min=None,
        valid_max=None,
        quantity=0,
        area=None,
        extent=None,
        harmonise=False,
    )
    try:
        with work.quietly():
            bands = open_series(request, series.grid, in_place=series.in_place)
    except InputError as error:
        work.note(f"The screen does without the bands {', '.join(wanted)}: {error}")
        return
    if not np.array_equal(bands.timeline.days, series.timeline.days) or len(bands.channels) != len(wanted):
        bands.close()
        work.note(f"The screen does without the bands {', '.join(wanted)}, as their dates are not the series' own.")
        return
    roles = tuple(role._replace(name=name) for role, name in zip(bands.roles, wanted))
    series.bands, bands.description = bands, replace(bands.description, roles=roles)
    series.in_place &= bands.in_place
    series.formula = series.formula_from(bands) if series.in_place else None
    series.held_bytes += bands.held_bytes
    series.paths = list(dict.fromkeys(series.paths + bands.paths))


def _in_place(plan: Plan) -> InPlace:
    """An in-place reader with absolute paths, as another process may have another working folder."""
    for raster in plan.rasters:
        if os.path.exists(raster.path):
            path = os.path.abspath(raster.path)
            raster.source, raster.path = raster.source.replace(raster.path, path, 1), path
    return InPlace(plan)


def _units(plan: Plan) -> str:
    units = Counter(band.units for band in plan.bands if band.units)
    if not units or plan.outputs or (len(units) > 1 and len(plan.channels) > 1):
        return ""
    return units.most_common(1)[0][0]


def _log(request: SeriesRequest, lines: summary.Lines) -> None:
    for label, text in lines:
        if request.parameter == "INPUT":
            work.note(f"{label}: {text}")
        elif label in ("Product", "Dates", "Resampled", "Missing"):
            work.note(f"{request.parameter}, {label.lower()}: {text}")


def _nothing_left(plan: Plan, seen: Inspection, onto: Grid | None) -> InputError:
    request, rasters = plan.request, plan.layout.rasters
    if plan.screening and seen.rejected and seen.rejected == seen.screened:
        cause = f"the quality rule rejects them all; {plan.screening.advice}"
    elif seen.out_of_range:
        cause = "all lie outside VALID_MIN and VALID_MAX, which are in physical units; check those and SCALE"
    elif onto or request.area or request.extent:
        cause = f"it has none in the area of the series; check {request.parameter if onto else 'AREA and EXTENT'}"
    elif plan.outputs and any(seen.levels(plan.bands)[0]):
        cause = "its bands give no index within bounds; check that they share dates, and SCALE and OFFSET"
    else:
        cause = f"every pixel is nodata; check {request.setting('NODATA') or request.parameter}"
    others = " or the other files" if len({raster.path for raster in rasters}) > 1 else ""
    return InputError(f"No valid value is left in {rasters[0].name}{others}, as {cause}.")
