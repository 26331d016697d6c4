"""The colour ramp and stretch that suit a raster. The ramps are safe for colour-blind readers."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from ...core.model.description import Quantity
from ...geodata import names
from ...geodata.raster_file import RasterHeader
from ...geodata.series_format import role_in
from ...geodata.writing import rasters
from ...reports import colours
from ...reports.colours import ERROR, GENERAL, PLASMA, SIGNED, TEMPERATURE, TEMPERATURE_NAMES, VEGETATION, quantity_ramp
from .base import tr

GREENING = ("#8c510a", "#d8b365", "#f5f5f5", "#5ab4ac", "#01665e")
SIGNIFICANCE = ("#3f007d", "#9e9ac8", "#f0f0f0")
VALUES, ERRORS, DIFFERENCES, SKILL, P_VALUES = "values", "errors", "differences", "skill", "chances"
#: The CONTENT metadata of the rasters of `seasons` and `trend`, and of the mask of `simulate`.
SEASONS, TREND, MASK = "seasons", "trend", "mask"

#: The percentage that a stretch leaves out at each end; more where a few bright roofs, or a few winter crops among the
#: seasons, would leave the rest in one colour.
CLIP_PERCENT, COLOUR_CLIP_PERCENT = 0.5, 2

_KINDS = {ERRORS: r"^(?:rmse|mae|longest gap)\b", DIFFERENCES: r"^bias\b", SKILL: r"^efficiency\b"}
_RAMPS = {Quantity.VEGETATION: VEGETATION, Quantity.SURFACE_TEMPERATURE: TEMPERATURE}
_COLOURS = ("red", "green", "blue")
_MOST_MULTISPECTRAL = 20
_SAMPLED_DATES = 12


def is_series(header: RasterHeader) -> bool:
    """Whether the bands are dates or steps. If not, they are different maps, each with its own range."""
    return bool(header.seconds) or header.labels[0].startswith(("step ", "band ")) or not header.content


def kind_of(header: RasterHeader, band: int = 0) -> str:
    """What a band holds: plain values, non-negative errors, differences about zero, a skill score or a p-value."""
    statistic = header.metadata.get("STATISTIC", "") if header.content == rasters.VALUES else ""
    if header.content == rasters.UNCERTAINTY or statistic == "standard deviation":
        return ERRORS
    if statistic.endswith("anomaly"):
        return DIFFERENCES
    if header.content == TREND:
        return P_VALUES if metric_of(header, band) in ("p", "q") else DIFFERENCES
    label = header.labels[band] if header.content else ""
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, label)), VALUES)


def ramp_for(header: RasterHeader, band: int = 0) -> Sequence[str]:
    """The colour ramp for a band, chosen by its kind and, for plain values, by their quantity, units and name."""
    kind, own = kind_of(header, band), _ramp_of_quantity(header)
    if kind == DIFFERENCES and own == VEGETATION and header.content in (rasters.VALUES, TREND):
        return GREENING
    if kind != VALUES:
        return {ERRORS: ERROR, DIFFERENCES: SIGNED, SKILL: SIGNED[::-1], P_VALUES: SIGNIFICANCE}[kind]
    if header.content == SEASONS:
        return PLASMA
    return own if is_series(header) else GENERAL


def _ramp_of_quantity(header: RasterHeader) -> Sequence[str]:
    if _from_stations(header):
        return TEMPERATURE if TEMPERATURE_NAMES.search(header.channels[0]) else GENERAL
    quantity = header.metadata.get("QUANTITY") or header.metadata.get("INPUT_QUANTITY", "")
    if ramp := _RAMPS.get(role_in({"QUANTITY": quantity}, "").quantity):
        return ramp
    name = header.channels[0] or header.metadata.get("NAME") or names.stem(header.path)
    units = header.units or header.metadata.get("INPUT_UNITS", "")
    return quantity_ramp(name, units)


def metric_of(header: RasterHeader, band: int) -> str:
    """The metric in a band's label: `start` in `2021 1 start`, and `slope` in `slope B04`."""
    return header.labels[band].split(" ")[-1 if header.metadata.get("METHOD") == SEASONS else 0]


def _from_stations(header: RasterHeader) -> bool:
    """Whether it holds interpolated station records. Their name is the images', so it cannot choose the ramp."""
    return header.metadata.get("METHOD") == "stations"


def flag_classes(header: RasterHeader) -> list[tuple[int, str, str]]:
    if header.content == MASK:
        return [(0, colours.OBSERVED, tr("Untouched")), (1, colours.REPLACED, tr("Hidden or changed"))]
    return [
        (0, colours.OBSERVED, tr("Observed")),
        (1, colours.FILLED, tr("Filled")),
        (2, colours.REPLACED, tr("Outlier replaced")),
        (3, colours.SMOOTHED, tr("Smoothed")),
    ]


def is_scene(header: RasterHeader) -> bool:
    return len(header.channels) > 2 and kind_of(header) == VALUES and not _from_stations(header)


def colour_channels(channels: Sequence[str]) -> tuple[int, ...] | None:
    """The channels to draw in red, green and blue, in natural colour where their names allow; None if no colours."""
    lower = [name.lower() for name in channels]
    words = [[i for i, name in enumerate(lower) if re.split(r"[\W_]+", name)[-1] == word] for word in _COLOURS]
    if all(words):
        return tuple(found[0] for found in words)
    numbers = {int(m[1]): i for i, name in enumerate(lower) if (m := re.search(r"(?<![a-z])b(?:and)?_?(\d+)$", name))}
    if any("sur_refl" in name for name in lower):
        wanted = (1, 4, 3)  # MODIS
    elif set(numbers) == {1, 2, 3, 4, 5, 7} or set(numbers) == {1, 2, 3}:
        wanted = (3, 2, 1)  # Landsat 4 to 7
    else:
        wanted = (4, 3, 2)  # Sentinel-2, Landsat 8 and 9
    if len(channels) <= _MOST_MULTISPECTRAL and all(number in numbers for number in wanted):
        return tuple(numbers[number] for number in wanted)
    if len(channels) < 3 or any(names.variable_in(name) and not names.is_spectral(name) for name in channels):
        return None
    return tuple(round(share * (len(channels) - 1)) for share in (0.8, 0.4, 0.1))


def sampled_dates(header: RasterHeader) -> list[int]:
    """Indices of dates spread by the golden ratio, so that they cannot alias with a season or an hour of the day."""
    count = len(header.labels)
    if count <= _SAMPLED_DATES:
        return list(range(count))
    golden = (math.sqrt(5) - 1) / 2
    return sorted({int(count * (index * golden % 1)) for index in range(_SAMPLED_DATES)})


def opening_date(header: RasterHeader) -> int:
    """The index of the date or map to show first; of a series, the first sampled with fair coverage and contrast."""
    starts = [band for band, label in enumerate(header.labels) if label.endswith(" 1 start")][-_SAMPLED_DATES:]
    if starts and not is_series(header):
        # The first and last years of a series often hold only a few whole seasons.
        counts = np.array([len(values) for values in header.samples([band + 1 for band in starts])])
        return starts[np.flatnonzero(counts >= 0.7 * counts.max())[-1]]
    if not is_series(header):
        return next((band for band, label in enumerate(header.labels) if label.startswith("rmse")), 0)
    dates = sampled_dates(header)
    samples = header.samples([header.band(date) for date in dates])
    merit = np.array([len(v) * np.subtract(*np.percentile(v, [75, 25])) if len(v) else 0.0 for v in samples])
    merit = merit if merit.any() else np.array([len(values) for values in samples])
    return dates[int(np.argmax(merit >= 0.7 * merit.max()))]


def limits(samples: Sequence[np.ndarray], kind: str = VALUES, clipped: float = CLIP_PERCENT) -> tuple[float, float]:
    """Rounded limits for a stretch of the samples, leaving out `clipped` percent at each end."""
    if kind == SKILL:
        return -1.0, 1.0
    if kind == P_VALUES:
        return 0.0, 0.1
    from_zero, about_zero = kind == ERRORS, kind == DIFFERENCES
    values = np.concatenate(samples).astype(float)
    values = values[values > 0] if from_zero else values
    if not values.size:
        return (-1.0 if about_zero else 0.0), 1.0
    low, high = np.percentile(values, [clipped, 100 - clipped])
    if low == high:
        low, high = values.min(), values.max()
    if about_zero:
        high = max(-low, high)
    low = 0.0 if from_zero else -high if about_zero else low
    if low == high:
        low, high = low - 1, high + 1
    digits = 1 - math.floor(math.log10(high - low))
    unit = 10.0**-digits
    return round(math.floor(low / unit) * unit, digits), round(math.ceil(high / unit) * unit, digits)
