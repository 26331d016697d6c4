"""A series' description as the metadata of RasterMend's own files, and back. See docs/results.md.

Keys are given without their prefix. Metadata that another program has mangled counts as none.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from ..core.model.dates.periods import SECOND, Periods, TimeMeaning
from ..core.model.dates.timeline import Timeline
from ..core.model.description import Category, Description, Harmonisation, Quantity, Role
from ..core.model.series import Series
from .products.indices import INDICES

PREFIX = "RASTERMEND_"
#: The versions of the layout of bands, variables and metadata. Added keys do not change them.
FORMAT_VERSION, NETCDF_FORMAT_VERSION = 1, 2
#: The most bands (dates times channels) that a GeoTIFF can hold.
MOST_BANDS = 65535

_Parsed = TypeVar("_Parsed")


def value_items(series: Series) -> dict[str, str]:
    """Metadata for the values' quantity, bounds, classes and sensors, where known; only for files of that quantity."""
    description, roles = series.description, dict(zip(series.channels, series.roles))
    names = {role.name for role in roles.values()}
    index = names.pop() if len(names) == 1 and names <= set(INDICES) else ""
    alike = len({role[1:] for role in roles.values()}) == 1
    listed = {
        "BOUNDS": description.bounds if description.bounds != (None, None) else (),
        "COMMON_NAMES": {key: role.name for key, role in roles.items() if role.name not in ("", key, index)},
        "CHANNEL_QUANTITIES": {} if alike else {key: [_word(r.quantity), *r.bounds] for key, r in roles.items()},
        "CLASSES": description.classes,
    }
    texts = {
        "QUANTITY": _word(description.quantity),
        "INDEX": index,
        **sensor_items(description),
        **{key: json.dumps(value) for key, value in listed.items() if value},
    }
    return {key: text for key, text in texts.items() if text}


def sensor_items(description: Description) -> dict[str, str]:
    items = {"SENSORS": json.dumps(description.sensors)} if description.sensors else {}
    return {**items, "HARMONISATION": description.harmonisation.value} if description.harmonisation else items


def time_items(timeline: Timeline, periods: Periods) -> dict[str, str]:
    """Metadata for the time bounds. PERIODS is run-length coded: [count, seconds from date to start, and to end]."""
    if not timeline.dated or periods.meaning is TimeMeaning.UNKNOWN:
        return {}
    items = {"TIME_MEANING": periods.meaning.name.lower()}
    if periods.extended:
        offsets = np.rint((np.array([periods.start, periods.end]) - timeline.days) / SECOND).astype(np.int64)
        runs = [[len(list(run)), *pair] for pair, run in groupby(offsets.T.tolist())]
        items["PERIODS"] = json.dumps(runs, separators=(",", ":"))
    return items


def role_in(items: Mapping[str, str], channel: str) -> Role:
    def parse() -> Role:
        shared = [items.get("QUANTITY", ""), *json.loads(items.get("BOUNDS") or "[null, null]")]
        word, low, high = json.loads(items.get("CHANNEL_QUANTITIES") or "{}").get(channel, shared)
        name = items.get("INDEX") or str(json.loads(items.get("COMMON_NAMES") or "{}").get(channel, ""))
        return Role(name, Quantity.__members__.get(word.upper(), Quantity.UNKNOWN), (_bound(low), _bound(high)))

    return _or_else(parse, Role())


def classes_in(items: Mapping[str, str]) -> dict[int, Category]:
    def parse() -> dict[int, Category]:
        listed = json.loads(items.get("CLASSES") or "{}").items()
        return {int(code): Category(str(name), tuple(map(int, colour))) for code, (name, colour) in listed}

    return _or_else(parse, {})


def sensors_in(items: Mapping[str, str]) -> tuple[tuple[str, ...], Harmonisation | None]:
    none: tuple[str, ...] = ()
    sensors = _or_else(lambda: tuple(map(str, json.loads(items.get("SENSORS") or "[]"))), none)
    return sensors, next((each for each in Harmonisation if each.value == items.get("HARMONISATION")), None)


def time_meaning_in(items: Mapping[str, str]) -> TimeMeaning:
    # In a file without TIME_MEANING, the statistic "sum" implies totals.
    word = items.get("TIME_MEANING") or ("total" if items.get("STATISTIC") == "sum" else "")
    return TimeMeaning.__members__.get(word.upper(), TimeMeaning.UNKNOWN)


def periods_in(items: Mapping[str, str], times: Sequence[int]) -> list[tuple[int, int]]:
    """The time bounds (start, end) of each of `times`, in seconds; empty if the recorded number of dates differs."""

    def parse() -> list[tuple[int, int]]:
        runs = json.loads(items.get("PERIODS") or "[]")
        if sum(abs(count) for count, _, _ in runs) != len(times):
            return []
        offsets = (pair for count, *pair in runs for _ in range(abs(count)))
        return [(time + int(start), time + int(end)) for time, (start, end) in zip(times, offsets)]

    return _or_else(parse, [])


def _or_else(parse: Callable[[], _Parsed], nothing: _Parsed) -> _Parsed:
    try:
        return parse()
    except (ValueError, TypeError, AttributeError, OverflowError):
        return nothing


def _word(quantity: Quantity) -> str:
    return "" if quantity is Quantity.UNKNOWN else quantity.name.lower()


def _bound(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
