"""Quality rules: tests on the values or bits of a quality layer, and the numbered rules of QUALITY_RULE."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.model.errors import InputError

RULES = (
    "Non-zero is bad",
    "MODIS LST QC",
    "MODIS or VIIRS pixel reliability",
    "Sentinel-2 SCL",
    "Landsat QA_PIXEL",
    "Keep the values listed in QUALITY_KEEP",
    "HLS Fmask",
    "Keep what passes the tests on bits in QUALITY_KEEP",
)
NON_ZERO, MODIS_LST, RELIABILITY, SCL, QA_PIXEL, LISTED, HLS_FMASK, BITS = range(len(RULES))
#: What a rule says of a pixel.
REJECTED, MARGINAL, BEST = 0, 1, 2

_TEST = re.compile(
    r"(?:(?:bits?\s*(?P<first>\d+)(?:\s*-\s*(?P<last>\d+))?|(?P<whole>value))\s*(?P<sign>[=!<>]=|[=<>])\s*)?"
    r"(?P<low>\d+|0b[01]+)(?:\s*-\s*(?P<high>\d+))?"
)
_WIDEST_LAYER_BITS = 32


class Test(NamedTuple):
    """Whether `width` bits from bit `first`, or with no bits the whole value, lie from `low` to `high`."""

    first: int
    width: int
    low: float
    high: float
    negated: bool = False

    def passes(self, codes: np.ndarray) -> np.ndarray:
        if self.width:
            if codes.dtype.kind != "u" or self.first + self.width > 8 * codes.dtype.itemsize:
                codes = np.nan_to_num(codes, posinf=0, neginf=0).astype(np.int64)
            codes = (codes >> self.first) & ((1 << self.width) - 1)
        return ((codes >= self.low) & (codes <= self.high)) != self.negated


#: Every clause must hold, and a clause holds if any of its tests does.
Clauses = tuple[tuple[Test, ...], ...]


@dataclass(frozen=True)
class Rule:
    """`keep` selects the usable pixels, and `best` the best of those; the other usable ones are marginal.

    With `zero_is_good`, a nodata tag of 0 on the layer is a mistake: AppEEARS sets one on MODIS QC layers.
    """

    title: str
    keep: Clauses
    best: Clauses = ()
    zero_is_good: bool = False
    best_title: str = ""

    @classmethod
    def of(cls, keep: str, best: str = "", *, zero_is_good: bool = True) -> Rule:
        """Parse a rule from text such as `bits 0-1 = 0 or 3, bit 2 = 0`. Raises ValueError."""
        clauses = _clauses(keep)
        zero_is_good = zero_is_good and bool(_holds(clauses, np.zeros(1))[0])
        return cls(keep, clauses, _clauses(best) if best else (), zero_is_good, best)

    def verdicts(self, codes: np.ndarray) -> np.ndarray:
        """REJECTED, MARGINAL or BEST for each stored quality value."""
        kept = _holds(self.keep, codes)
        return kept.view(np.uint8) + (kept & _holds(self.best, codes) if self.best else kept)


def _holds(clauses: Clauses, codes: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([np.logical_or.reduce([test.passes(codes) for test in tests]) for tests in clauses])


def _clauses(text: str) -> Clauses:
    clauses = []
    for clause in re.split(r"[,;&\n]+|\band\b", text.lower().replace("\N{EN DASH}", "-").strip(" ,;[]")):
        tests, subject = [], None
        for option in re.split(r"\bor\b|\|+", clause):
            match = _TEST.fullmatch(option.strip())
            # In "bits 0-1 = 0 or 3" the second number is about the same bits.
            subject = match if match and match["sign"] else subject
            if not match or not subject or (match is not subject and subject["sign"] not in ("=", "==")):
                raise ValueError(option)
            tests.append(_test(subject, match["low"], match["high"]))
        clauses.append(tuple(tests))
    return tuple(clauses)


def _test(subject: re.Match[str], low_text: str, high_text: str | None) -> Test:
    first, last = sorted((int(subject["first"] or 0), int(subject["last"] or subject["first"] or 0)))
    width = 0 if subject["whole"] else last - first + 1
    low, high = (_field_value(text, width) for text in (low_text, high_text or low_text))
    if last >= _WIDEST_LAYER_BITS or low > high or (width and high >= 1 << width):
        raise ValueError(subject[0])
    limits = {"<": (-math.inf, low - 1), "<=": (-math.inf, high), ">": (high + 1, math.inf), ">=": (low, math.inf)}
    return Test(first, width, *limits.get(subject["sign"], (low, high)), negated=subject["sign"] == "!=")


def _field_value(text: str, width: int) -> int:
    # Producers' tables write a field in binary, with one digit for each bit; no decimal that fits looks like that.
    return int(text, 2 if text.startswith("0b") or (len(text) == width and set(text) <= {"0", "1"}) else 10)


def _temperature(accurate: str) -> Rule:
    """Good quality, or other quality with an error of at most 2 K."""
    return Rule.of(f"bits 0-1 <= 1, bits 0-1 = 0 or {accurate}", "bits 0-1 = 0")


#: In the split-window products (MOD11) a higher code is a larger error. In those that separate temperature and
#: emissivity (MOD21, VNP21, ECOSTRESS) it is a better accuracy, in the top two bits of 8 or 16.
SPLIT_WINDOW_QC = _temperature("bits 6-7 <= 1")
SEPARATION_QC_8, SEPARATION_QC_16 = _temperature("bits 6-7 >= 1"), _temperature("bits 14-15 >= 1")
#: VIIRS ranks from 0 to 11: excellent, good, acceptable, marginal, and worse.
VIIRS_RELIABILITY = Rule.of("value = 0-3", "value = 0-1")
NUMBERED = {
    NON_ZERO: Rule.of("value = 0"),
    MODIS_LST: SPLIT_WINDOW_QC,
    RELIABILITY: Rule.of("value = 0-1", "value = 0"),
    # Vegetation, bare ground, water, and unclassified.
    SCL: Rule.of("value = 4-7", "value = 4-6"),
    # Reject fill, dilated cloud, cirrus, cloud, shadow and snow. Best needs low cloud confidence.
    QA_PIXEL: Rule.of("bits 0-5 = 0", "bits 8-9 <= 1", zero_is_good=False),
    # Reject cloud, next to cloud, shadow and snow. Best needs no cirrus and no high aerosol.
    HLS_FMASK: Rule.of("bits 1-4 = 0", "bit 0 = 0, bits 6-7 <= 2", zero_is_good=False),
}


def given_rule(number: int, keep: str) -> Rule:
    """The rule of QUALITY_RULE and QUALITY_KEEP."""
    if not 0 <= number < len(RULES):
        raise InputError(f"QUALITY_RULE must be from 0 to {len(RULES) - 1}.")
    if number == LISTED:
        return _listed(keep)
    if number == BITS:
        try:
            return Rule.of(keep)
        except ValueError:
            raise InputError(
                "QUALITY_KEEP must hold tests on bits 0 to 31 with values that fit them, such as "
                f"'bits 0-1 = 0, bit 2 = 0', and not '{keep}'."
            ) from None
    if keep.strip():
        raise InputError(
            f"QUALITY_KEEP is only used by QUALITY_RULE {LISTED} and {BITS}; choose one of those or empty the list."
        )
    return NUMBERED[number]


def _listed(keep: str) -> Rule:
    tests = []
    for item in re.split(r"[,;\s]+", re.sub(r"(?<=\d)\s+-\s+", "-", keep.strip(" ,;[]"))):
        match = re.fullmatch(r"(-?\d+(?:\.\d+)?)(?:-(-?\d+(?:\.\d+)?))?", item)
        if not match or float(match[1]) > float(match[2] or match[1]):
            raise InputError(f"QUALITY_KEEP must list the values to keep, such as 0, 1, 4-7, and not '{keep}'.")
        tests.append(Test(0, 0, float(match[1]), float(match[2] or match[1])))
    return Rule(keep, (tuple(tests),), zero_is_good=any(test.low <= 0 <= test.high for test in tests))
