"""The NumPy interface: one function, on arrays in memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .methods.catalogue import method_named
from .model.dates.output_dates import DatesWanted
from .model.dates.periods import TimeMeaning, image_periods, meaning_of_cell_methods
from .model.dates.running_totals import RunningTotal
from .model.dates.timeline import Timeline
from .model.description import Description, Quantity, Role
from .model.errors import InputError
from .model.findings import Finding
from .model.grid import Grid
from .model.labelled import Labelled, is_labelled
from .model.method import Method
from .model.series import ArraySeries, CovariateSeries
from .model.settings import Mode, OutlierRule, Preset, Scale, Settings, Side, Strictness
from .pipeline.merging import Block
from .pipeline.run import Outcome, Pipeline
from .screening.optical import KNOWN_NAMES

# By the number of dimensions given, the index that makes it (date, channel, row, column).
_EXPANSIONS: dict[int, tuple[Any, ...]] = {
    1: (slice(None), None, None, None),
    2: (None, None),
    3: (slice(None), None),
    4: (),
}


@dataclass(frozen=True, eq=False)
class Mended:
    """The result of `mend`.

    The arrays have the input's shape, but for the number of dates if `output_dates` was given. They are DataArrays if
    the input was one. A cell is one channel of one pixel on one date.

    Attributes
    ----------
    values : numpy.ndarray or xarray.DataArray
        The repaired series, as float32 in the input's units. Cells left empty are NaN.
    sd : numpy.ndarray or xarray.DataArray
        The standard deviation of each value's error, as float32 in the input's units. It is 0 where an observation
        was kept, and NaN where the cell is empty.
    flags : numpy.ndarray or xarray.DataArray
        The origin of each value, as uint8: 0 observed, 1 filled, 2 outlier replaced, 3 smoothed, 255 empty.
    filled : int
        The number of missing cells that were filled.
    replaced : int
        The number of observed cells that were replaced as outliers.
    unfilled : int
        The number of cells left empty, because their pixel is never observed or their gap exceeds `max_gap`.
    layers : dict of str to numpy.ndarray or xarray.DataArray
        Further float32 results that the method was asked for, such as the components of "dlm". Usually empty.
    findings : list of Finding
        The paragraphs, tables and charts in which the report describes the cloud screen and the fit, as plain data.
    distrusted : int
        The number of observed cells that the screen took for clouds or outliers, whether or not `mode` replaced them.
    dates : numpy.ndarray or None
        The dates of the arrays, as `datetime64[s]`; None if the input had none.
    """

    values: Any
    sd: Any
    flags: Any
    filled: int
    replaced: int
    unfilled: int
    layers: dict[str, Any]
    findings: list[Finding]
    distrusted: int = 0
    dates: np.ndarray | None = None


def mend(
    values: Any,
    dates: Sequence[Any] | np.ndarray | None = None,
    method: str | Method = "auto",
    *,
    mode: str = "fill",
    covariates: Mapping[str, Any] | None = None,
    pixel_size: tuple[float, float] | None = None,
    outlier_threshold: float | None = None,
    outlier_side: str = "both",
    valid_min: float | None = None,
    valid_max: float | None = None,
    max_gap: float | None = None,
    fill_unobserved: bool = False,
    seed: int = 0,
    threads: int | None = None,
    memory: float = 2048,
    screen: bool | None = None,
    preset: str = "recommended",
    output_dates: DatesWanted | None = None,
    transform: str = "automatic",
    quantity: str = "unknown",
    names: Sequence[str] | str = (),
    strictness: str = "normal",
    trust_dates: Sequence[Any] | str = (),
    drop_dates: Sequence[Any] | str = (),
    time_meaning: str = "automatic",
) -> Mended:
    """Fill the gaps of a series, or replace its outliers too, and estimate the uncertainty.

    Parameters
    ----------
    values : array_like or xarray.DataArray
        Of shape (date,), (row, column), (date, row, column) or (date, channel, row, column), with NaN or a mask where
        values are missing. It is left unchanged. A DataArray brings its own dates and spacing.
    dates : sequence, optional
        Strictly rising `datetime`, `datetime64`, ISO text, or days since 1970. By default the steps are even.
    method : str or Method
        An algorithm's id, such as "auto" or "gneiting", or a method object.
    mode : {"fill", "replace", "smooth"}
        Whether to fill only the gaps, to replace distrusted values too, or to smooth every value.
    covariates : mapping of str to array_like, optional
        Ground data, such as elevation, each (row, column) or (date, row, column).
    pixel_size : (float, float), optional
        A pixel's height and width in km.
    outlier_threshold : float, optional
        As the parameter OUTLIER_THRESHOLD of the Processing algorithms.
    outlier_side : {"both", "low", "high"}
        The side on which bad values lie.
    valid_min, valid_max : float, optional
        Values outside these limits count as missing, and fills stay within them.
    max_gap : float, optional
        Gaps of more days than this are left empty.
    fill_unobserved : bool
        Whether to fill pixels that no date observes.
    seed : int
        The seed of the random choices. Equal seeds give equal results.
    threads : int, optional
        By default, all cores. It does not change the result.
    memory : float
        The working memory in MB.
    screen : bool, optional
        Whether to run the cloud screen. By default it runs unless `preset` is "published".
    preset : {"recommended", "published"}
        With "published", the method runs as its paper describes it.
    output_dates : str or sequence, optional
        The dates of the result: an ISO 8601 step such as "P10D", or a list. Means and totals are conserved.
    transform : {"automatic", "none", "logarithm", "square root", "classes"}
        The scale on which the method works.
    quantity : str
        What the values are, such as "reflectance", "vegetation", "optical index", "surface temperature" or
        "all weather". It decides how clouds are sought.
    names : str or sequence of str
        Each channel's common name, such as "blue", "nir" or "NDWI", for the cloud screen.
    strictness : {"cautious", "normal", "strict"}
        How readily the screen distrusts a value.
    trust_dates, drop_dates : str or sequence
        Images to keep as they are, and to discard: dates, periods such as "2020-06/2020-08", or numbers from 1.
    time_meaning : {"automatic", "instant", "mean", "total", "running total"}
        What a value stands for. A running total comes back as totals. "automatic" goes by a DataArray's
        `cell_methods`, or else takes dates on a calendar of months, dekads or MODIS composites for means.

    Returns
    -------
    Mended
        The repaired values, their standard deviations and flags, and counts of cells.

    Raises
    ------
    InputError
        If an argument cannot be used. It is a `ValueError`.

    Examples
    --------
    >>> import numpy as np
    >>> from rastermend import mend
    >>> dates = ["2020-01-01", "2020-01-02", "2020-01-05", "2020-01-06"]
    >>> result = mend([10.0, np.nan, 18.0, 20.0], dates, "linear", screen=False)
    >>> result.values.round(1).tolist()
    [10.0, 12.0, 18.0, 20.0]
    >>> result.filled
    1
    """
    labelled = Labelled(values) if is_labelled(values) else None
    cube = labelled.cube() if labelled else _cube(values)
    low, high = -np.inf if valid_min is None else valid_min, np.inf if valid_max is None else valid_max
    cube = np.where(np.isfinite(cube) & (cube >= low) & (cube <= high), cube, np.float32(np.nan))
    down, across = pixel_size or (1.0, 1.0)
    grid = labelled.grid() if labelled and not pixel_size else None
    grid = grid or Grid(cube.shape[2], cube.shape[3], (0.0, across, 0.0, 0.0, 0.0, -down))
    series = ArraySeries(cube, _timeline(labelled.dates() if labelled and dates is None else dates, len(cube)), grid)
    stated = _option(Quantity, quantity, "quantity")
    roles = tuple(Role(name, stated) for name in _common_names(names, cube.shape[1], labelled))
    meaning = _option(TimeMeaning, time_meaning, "time_meaning")
    meaning = meaning or meaning_of_cell_methods(str(values.attrs.get("cell_methods", "")) if labelled else "")
    periods = image_periods(series.timeline, 0, meaning)
    if meaning is TimeMeaning.RUNNING_TOTAL:
        running = RunningTotal.of(cube, series.timeline, periods)
        series.values, periods = running.increments(cube, range(len(cube))), running.periods
    series.description = Description(roles, periods=periods)
    rule = OutlierRule(
        outlier_threshold, _option(Side, outlier_side, "outlier_side"), _option(Strictness, strictness, "strictness")
    )
    if screen not in (None, True, False) or type(screen) is int:
        raise InputError(f"screen is {screen!r}; it must be True or False.")
    settings = Settings(
        _option(Mode, mode, "mode"),
        rule.with_dates(
            series.timeline, _date_list(trust_dates), _date_list(drop_dates), ("trust_dates", "drop_dates")
        ),
        valid_min,
        valid_max,
        max_gap,
        fill_unobserved,
        seed=seed,
        threads=threads,
        memory=memory,
        screen=screen,
        scale=_option(Scale, transform, "transform"),
        output_dates=output_dates,
    )
    published = _option(Preset, preset, "preset") == Preset.PUBLISHED
    if published and not isinstance(method, str) and not method.published:
        raise InputError("preset takes a method's name; for a method object, make it with its class's as_published.")
    method = method_named(method, published) if isinstance(method, str) else method
    ground = [_covariate(name, images, series) for name, images in (covariates or {}).items()]
    pipeline = Pipeline(series, method, settings, ground)
    arrays, outcome = _collect(pipeline)
    timeline = pipeline.output.timeline

    def shaped(name: str) -> Any:
        if labelled:
            return labelled.like(
                arrays[name], None if output_dates is None else timeline, "" if name == "values" else name
            )
        return arrays[name].reshape(-1, *np.shape(values)[1:])

    return Mended(
        shaped("values"),
        shaped("sd"),
        shaped("flags"),
        outcome.filled,
        outcome.replaced,
        outcome.unfilled,
        {name: shaped(name) for name in pipeline.method.layers},
        [*outcome.screening, *outcome.findings],
        outcome.distrusted,
        timeline.datetimes if timeline.dated else None,
    )


def _cube(values: Any) -> np.ndarray:
    given = np.ma.filled(np.ma.asarray(values, dtype=np.float32), np.nan)
    if given.ndim not in _EXPANSIONS or not given.size:
        raise InputError(f"values has the shape {given.shape}; it needs one to four dimensions, none of them empty.")
    return given[_EXPANSIONS[given.ndim]]


def _common_names(names: Sequence[str] | str, channels: int, labelled: Labelled | None) -> tuple[str, ...]:
    given = [names] if isinstance(names, str) else list(names)
    if given and len(given) != channels:
        raise InputError(f"names has {len(given)} names, and values has {channels} channels; give one for each.")
    spellings = {name.lower(): name for name in ("", *KNOWN_NAMES)}
    if labelled and not given:
        return tuple(spellings.get(name.lower(), "") for name in labelled.names())
    if unknown := [name for name in given if str(name).lower() not in spellings]:
        raise InputError(f"names has {unknown[0]!r}; each must be empty or one of {', '.join(KNOWN_NAMES)}.")
    return tuple(spellings[name.lower()] for name in given)


def _date_list(dates: Sequence[Any] | str) -> str:
    """The dates as text in the form of TRUST_DATES, which does not accept the nanoseconds of xarray's dates."""
    return dates if isinstance(dates, str) else ",".join(str(date).partition(".")[0] for date in dates)


def _collect(pipeline: Pipeline) -> tuple[dict[str, np.ndarray], Outcome]:
    names = ("values", "sd", "flags", *pipeline.method.layers)
    arrays = {name: np.empty(pipeline.output.shape, np.uint8 if name == "flags" else np.float32) for name in names}

    def consume(block: Block) -> None:
        for array, part in zip(arrays.values(), (block.values, block.sd, block.flags, *block.layers.values())):
            array[(block.dates, slice(None), *block.window.slices())] = part

    return arrays, pipeline.run(consume)


def _option(options: Any, name: str, argument: str) -> Any:
    key = str(name).upper().replace(" ", "_")
    key = {"LOG": "LOGARITHM", "SQRT": "SQUARE_ROOT", "AUTO": "AUTOMATIC"}.get(key, key)
    key = "UNKNOWN" if key == "AUTOMATIC" and "UNKNOWN" in options.__members__ else key
    if key not in options.__members__:
        choices = ", ".join(options.__members__).lower().replace("_", " ")
        raise InputError(f"{argument} is {name!r}; it must be one of {choices}.")
    return options[key]


def _timeline(dates: Sequence[Any] | np.ndarray | None, count: int) -> Timeline:
    if dates is None:
        return Timeline.undated(count)
    try:
        timeline = Timeline(np.asarray(dates, float)) if np.asarray(dates).dtype.kind in "iuf" else Timeline.of(dates)
    except ValueError as error:
        raise InputError(f"dates cannot be read: {error}.") from None
    if len(timeline) != count or not (np.diff(timeline.days) > 0).all():
        raise InputError(f"dates must be {count} dates, one per image, each later than the one before.")
    return timeline


def _covariate(name: str, images: Any, series: ArraySeries) -> CovariateSeries:
    count, _, height, width = series.shape
    if is_labelled(images):
        cube = Labelled(images).cube()[:, 0]
        images = cube[0] if len(cube) == 1 else cube
    array = np.ma.filled(np.ma.asarray(images, dtype=np.float32), np.nan)
    if array.shape not in ((height, width), (count, height, width)):
        raise InputError(
            f"The covariate {name} has the shape {array.shape}, not {(height, width)} or {(count, height, width)}."
        )
    array = array.reshape(-1, 1, height, width)
    return CovariateSeries(name, "raster", ArraySeries(array, series.timeline[: len(array)], series.grid))
