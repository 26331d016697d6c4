"""Ticks for the charts that Qt paints, placed by matplotlib. It is imported late, as that takes half a second."""

from __future__ import annotations

from datetime import datetime, timedelta, timezone

import numpy as np

_EPOCH, _DAY = datetime(1970, 1, 1, tzinfo=timezone.utc), timedelta(days=1)


def number_ticks(low: float, high: float, most: int, whole: bool = False) -> list[tuple[float, str]]:
    """Tick positions and labels that cut the range into at most `most` parts; if `whole`, at integers only."""
    from matplotlib.ticker import MaxNLocator

    places = MaxNLocator(max(most, 1), steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1).tick_values(low, high)
    decimals = max(-int(np.floor(np.log10(places[1] - places[0]) + 1e-6)), 0)
    return [(float(place), f"{place + 0:.{decimals}f}") for place in places if low <= place <= high]


def time_ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Tick positions in days since 1970, with labels in the coarsest unit that shows them exactly."""
    from matplotlib.dates import AutoDateLocator, num2date

    # With fewer than nine allowed, matplotlib finds no step for some spans; so the surplus is dropped afterwards.
    locator = AutoDateLocator(timezone.utc, minticks=3, maxticks=max(most + 1, 9))
    times = num2date(locator.tick_values(_EPOCH + low * _DAY, _EPOCH + high * _DAY), timezone.utc)
    days = np.array([(time - _EPOCH) / _DAY for time in times])
    days = days[(low <= days) & (days <= high) & np.array([not time.second + time.microsecond for time in times])]
    days = days[:: max(-(-len(days) // max(most, 1)), 1)]
    minutes = np.rint(1440 * days).astype("datetime64[m]")
    unit = next((unit for unit in "YMD" if (minutes.astype(f"datetime64[{unit}]") == minutes).all()), "m")
    labels = minutes.astype(f"datetime64[{unit}]").astype(str)
    return [(float(day), text[5:].replace("T", " ") if unit == "m" else str(text)) for day, text in zip(days, labels)]
