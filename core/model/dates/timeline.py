"""The dates of a series, as real time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

YEAR = 365.2425
DAY_SECONDS = 86400
_FEWEST_PASSES = 8


@dataclass(frozen=True, eq=False)
class Timeline:
    """Strictly increasing times in days since 1970-01-01. With no known dates they are 0, 1, 2 ... and not `dated`."""

    days: np.ndarray
    dated: bool = True

    @classmethod
    def of(cls, dates: Iterable[Any]) -> Timeline:
        """From `datetime`, `date`, `numpy.datetime64` or ISO text."""
        seconds = np.array([np.datetime64(date, "s") for date in dates], dtype="datetime64[s]")
        return cls(seconds.astype(np.int64) / DAY_SECONDS)

    @classmethod
    def undated(cls, count: int) -> Timeline:
        return cls(np.arange(count, dtype=float), dated=False)

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, dates: slice | np.ndarray) -> Timeline:
        return Timeline(self.days[dates], self.dated)

    @property
    def datetimes(self) -> np.ndarray:
        return np.rint(self.days * DAY_SECONDS).astype(np.int64).astype("datetime64[s]")

    @property
    def labels(self) -> list[str]:
        """`2006-01-09`; `2019-03-01T13:00:00` if any date has a time of day; `step 1` if there are no dates."""
        if not self.dated:
            return [f"step {day + 1:.0f}" for day in self.days]
        times = self.datetimes
        dates = times.astype("datetime64[D]")
        return [str(time) for time in (dates if (dates == times).all() else times)]

    @property
    def step(self) -> float:
        """The median number of days from one date to the next."""
        return float(np.median(np.diff(self.days))) if len(self) > 1 else 1.0

    @property
    def span(self) -> float:
        """Days from the first date to the end of the last one's step."""
        return float(self.days[-1] - self.days[0]) + self.step

    @property
    def period(self) -> float | None:
        """Days in the natural cycle: one for series finer than twice a day, else a year. It may exceed `span`."""
        if not self.dated or len(self) < 2:
            return None
        return 1.0 if self.step < 0.45 else YEAR

    @property
    def varying_overpass_time(self) -> bool:
        """Whether overpass times vary widely over the day, but are too sparse to resolve a diurnal cycle."""
        if self.period != YEAR or len(self) < _FEWEST_PASSES:
            return False
        # The mean resultant length of the times of day (circular statistics); a polar orbiter's is above 0.95.
        return bool(abs(np.exp(2j * np.pi * (self.days % 1)).mean()) < 0.85)
