"""From stored numbers to physical values: scale, offset, nodata and the valid range."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_MODIS_OR_VIIRS = re.compile(r"(?<![a-z])(?:M[OYC]D|VNP|VJ[12])\d\d|MODIS|VIIRS", re.IGNORECASE)
_MODIS_ATMOSPHERE = re.compile(r"(?<![a-z])M[OY]D0[4-8]", re.IGNORECASE)
_BELOW_TEN = re.compile(r"ndvi|evi|refl", re.IGNORECASE)
#: The metadata items, in lower case, that `read_scaling` looks at.
ITEMS = (
    *("scale_factor", "scale", "scaling_factor", "reflectance_scale_factor", "add_offset", "offset"),
    *("_fillvalue", "fillvalue", "fill_value", "missing_value", "miss_value", "nodata", "nodata_value"),
    *("valid_range", "valid_min", "valid_max", "_unsigned"),
)


@dataclass(frozen=True)
class Scaling:
    """physical = (stored + shift) x scale + offset. `nodata`, `low` and `high` are stored values."""

    scale: float = 1.0
    offset: float = 0.0
    nodata: tuple[float, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    #: A note on how the scaling was interpreted, for the log.
    remark: str = ""
    #: The scale is only a metadata item of a floating-point file, whose values may have been scaled already.
    doubtful: bool = False
    shift: float = 0.0

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset, self.shift) != (1, 0, 0)

    def physical(self, stored: float) -> float:
        return (stored + self.shift) * self.scale + self.offset

    def overridden(self, scale: float | None, offset: float | None, nodata: float | None) -> Scaling:
        scaling = self if scale is None else replace(self, scale=scale, remark="", doubtful=False)
        scaling = scaling if offset is None else replace(scaling, offset=offset, shift=0.0, doubtful=False)
        return scaling if nodata is None else replace(scaling, nodata=(nodata,))

    def missing(self, stored: np.ndarray) -> np.ndarray:
        floating = stored.dtype.kind == "f"
        missing = ~np.isfinite(stored) if floating else np.zeros(stored.shape, dtype=bool)
        for value in self.nodata:
            if floating and abs(value) > 1e15:
                # A huge fill value, such as -3.4e38, is seldom written with all its digits.
                missing |= np.abs(stored / np.array([value]) - 1) < 1e-3
            elif floating or _fits(value, stored.dtype):
                missing |= stored == stored.dtype.type(value)
        if self.low > -math.inf:
            missing |= stored < self.low
        if self.high < math.inf:
            missing |= stored > self.high
        return missing

    def describe(self) -> str:
        text = "as stored" if self.scale == 1 else f"stored x {self.scale:.6g}"
        if offset := self.physical(0):
            text = f"{text.removeprefix('as ')} {'-' if offset < 0 else '+'} {abs(offset):.6g}"
        if self.remark:
            text += f" ({self.remark})"
        if self.nodata:
            text += ", nodata " + " and ".join(f"{value:.6g}" for value in self.nodata)
        if math.isfinite(self.low) or math.isfinite(self.high):
            text += f", valid from {self.low:.6g} to {self.high:.6g} as stored"
        return text


def _fits(value: float, dtype: np.dtype) -> bool:
    return value == int(value) and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max


def decode(stored: np.ndarray, scalings: Sequence[Scaling]) -> np.ndarray:
    """Float32 physical values of (band, row, column), NaN where missing."""
    values = np.empty(stored.shape, np.float32)
    start = 0
    for scaling, run in groupby(scalings):
        part = slice(start, start + len(list(run)))
        start = part.stop
        with np.errstate(over="ignore", invalid="ignore"):
            if not scaling.scaled:
                values[part] = stored[part]
            else:
                scaled = np.multiply(stored[part], scaling.scale, dtype=np.float64)
                values[part] = np.add(scaled, scaling.physical(0), out=scaled)
            np.putmask(values[part], scaling.missing(stored[part]), np.nan)
    return values


def numbers(text: str) -> list[float]:
    return [float(number) for number in _NUMBER.findall(text)]


def read_scaling(
    tags: tuple[float | None, float | None, float | None], items: Mapping[str, str], dtype: np.dtype, product: str
) -> Scaling:
    """The scaling from GDAL's (scale, offset, nodata) `tags`, or else from metadata `items` with lower-case keys.

    `product` holds the file's name and whatever else tells which product this is.
    """

    def item(*keys: str) -> float | None:
        return next((found[0] for key in keys if (found := numbers(items.get(key, "")))), None)

    scale, offset, nodata = tags
    tagged = scale not in (None, 0, 1) or bool(offset)
    if not tagged:
        scale, offset = item("scale_factor", "scale"), item("add_offset", "offset")
    scale, offset, remark = scale or 1.0, offset or 0.0, ""
    divisor = item("scaling_factor", "reflectance_scale_factor")
    if scale == 1 and divisor and divisor != 1:
        scale = 1 / divisor if divisor > 1 else divisor
        remark = f"the file's {divisor:g} is a divisor" if divisor > 1 else ""
    elif _is_divisor(scale, dtype, product):
        scale, offset, remark = 1 / scale, -offset / scale, f"the file's {scale:g} is a divisor"
    elif _MODIS_ATMOSPHERE.search(product) and (shift := item("add_offset")):
        offset, remark = -scale * shift, "the offset comes before the scale in this product"

    fills = [] if nodata is None else [nodata]
    if nodata is None:
        fills += [value for key in ("_fillvalue", "fillvalue", "fill_value") for value in numbers(items.get(key, ""))]
        fills += [value for key in ("miss_value", "nodata", "nodata_value") for value in numbers(items.get(key, ""))]
    fills += numbers(items.get("missing_value", ""))
    fills = [_as_stored(value, dtype, items) for value in fills if math.isfinite(value)]
    low, high = _valid_range(items, dtype, product)
    doubtful = not tagged and dtype.kind == "f" and (scale, offset) != (1, 0)
    return Scaling(scale, offset + 0.0, tuple(dict.fromkeys(fills)), low, high, remark, doubtful)


def _is_divisor(scale: float, dtype: np.dtype, product: str) -> bool:
    """Some MODIS and VIIRS land products store value x 10000 and call 10000 the scale."""
    if scale not in (10, 100, 1000, 10000):
        return False
    known = _MODIS_OR_VIIRS.search(product) or _BELOW_TEN.search(product)
    return bool(known) or (scale == 10000 and dtype.itemsize == 2)


def _as_stored(value: float, dtype: np.dtype, items: Mapping[str, str]) -> float:
    """`value` wrapped into the range of a byte or an `_Unsigned` type, whose metadata may write -1 for 255."""
    if dtype.kind == "f" or not (dtype.itemsize == 1 or "_unsigned" in items):
        return value
    limits, span = np.iinfo(dtype), 2 ** (8 * dtype.itemsize)
    if limits.min - span / 2 <= value < limits.min:
        return value + span
    return value - span if limits.max < value <= limits.max + span / 2 else value


def _valid_range(items: Mapping[str, str], dtype: np.dtype, product: str) -> tuple[float, float]:
    if dtype.kind == "f" and "c_gls_NDVI" in product and items.get("valid_range", "").strip("{}") == "0,250":
        # Unpacked by another program, which turned the code for sea (254) into an NDVI of 0.936.
        return -0.081, 0.921
    bounds = numbers(items.get("valid_range", ""))
    if len(bounds) != 2:
        low, high = numbers(items.get("valid_min", "")), numbers(items.get("valid_max", ""))
        bounds = [low[0] if low else -math.inf, high[0] if high else math.inf]
    finite = [bound for bound in bounds if math.isfinite(bound)]
    whole = all(bound == int(bound) for bound in finite)
    # An integer range on floats, or the reverse, is in other units: it is left over from packing or unpacking.
    same_kind = items.get("valid_kind", "i" if whole else "f") == ("f" if dtype.kind == "f" else "i")
    if dtype.kind == "f":
        bounds = [float(dtype.type(bound)) for bound in bounds]
    elif bounds[0] > bounds[1] or dtype.kind == "u":
        bounds[1] = _as_stored(bounds[1], dtype, items)
    return (bounds[0], bounds[1]) if same_kind and bounds[0] < bounds[1] else (-math.inf, math.inf)
