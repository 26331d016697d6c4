"""Parsing the units of a rate, such as mm/day."""

from __future__ import annotations

import re
from typing import NamedTuple

_DAYS = {
    **dict.fromkeys(("s", "sec", "second"), 1 / 86400),
    **dict.fromkeys(("h", "hr", "hour"), 1 / 24),
    **dict.fromkeys(("d", "day"), 1.0),
}
_TIME = "|".join([*_DAYS, r"pentad|dekad|week|month|mon|year|yr|\d+ ?days?"])
_RATE = re.compile(rf"(?P<amount>.+?)(?: ?/ ?| per )({_TIME})|(?P<power>.+?)[ .]({_TIME})(?:\*\*|\^)?-1", re.IGNORECASE)


class Rate(NamedTuple):
    """A rate's `amount` units, and its time unit in `days`: None for a month, a dekad and the like."""

    amount: str
    days: float | None


def rate_in(units: str) -> Rate | None:
    """Parse units such as `mm/day`, `kg m-2 s-1` or `mm per month`; None for units that have no time in them."""
    match = _RATE.fullmatch(units.strip())
    return match and Rate(match["amount"] or match["power"], _DAYS.get((match[2] or match[4]).lower()))
