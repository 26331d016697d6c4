"""The settings that all methods share, and the flags of a result."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from .dates.date_choice import choose_dates
from .dates.output_dates import DatesWanted
from .dates.timeline import Timeline
from .errors import InputError


class Mode(IntEnum):
    FILL = 0
    REPLACE = 1
    SMOOTH = 2


class Preset(IntEnum):
    RECOMMENDED = 0
    PUBLISHED = 1


class Scale(IntEnum):
    """The options of TRANSFORM."""

    AUTOMATIC = 0
    NONE = 1
    LOGARITHM = 2
    SQUARE_ROOT = 3
    CLASSES = 4


class Flag(IntEnum):
    OBSERVED = 0
    FILLED = 1
    REPLACED = 2
    SMOOTHED = 3
    EMPTY = 255


class Side(IntEnum):
    BOTH = 0
    LOW = 1
    HIGH = 2


class Strictness(IntEnum):
    CAUTIOUS = 0
    NORMAL = 1
    STRICT = 2


@dataclass(frozen=True)
class OutlierRule:
    """`threshold` is the departure in physical units that makes an outlier; None for automatic.

    `trusted` and `dropped` are days of the series' timeline: trusted dates have no outliers, and dropped dates count as
    wholly missing.
    """

    threshold: float | None = None
    side: Side = Side.BOTH
    strictness: Strictness = Strictness.NORMAL
    trusted: tuple[float, ...] = ()
    dropped: tuple[float, ...] = ()

    def trusts(self, timeline: Timeline) -> np.ndarray:
        return np.isin(timeline.days, self.trusted)

    def with_dates(self, timeline: Timeline, trusted: str, dropped: str, names: tuple[str, str]) -> OutlierRule:
        """A copy with trusted and dropped dates parsed by `choose_dates`. `names` are the parameters', for messages."""
        kept, lost = (
            choose_dates(text, timeline, name) if text.strip() else [] for text, name in zip((trusted, dropped), names)
        )
        if both := sorted(set(kept) & set(lost)):
            raise InputError(f"{timeline.labels[both[0]]} is in both {names[0]} and {names[1]}; take it out of one.")
        if len(lost) == len(timeline):
            raise InputError(f"{names[1]} names every date of the series; leave it some.")
        return replace(self, trusted=tuple(timeline.days[kept].tolist()), dropped=tuple(timeline.days[lost].tolist()))

    @property
    def signs(self) -> tuple[int, ...]:
        return {Side.BOTH: (-1, 1), Side.LOW: (-1,), Side.HIGH: (1,)}[self.side]

    def departure(self, residuals: np.ndarray) -> np.ndarray:
        """The residuals, signed so that they are positive on the side where outliers are sought."""
        if self.side == Side.BOTH:
            return np.abs(residuals)
        return -residuals if self.side == Side.LOW else residuals


@dataclass(frozen=True)
class Settings:
    """`max_gap` is in days. `memory` is in MB, and `held` the part that inputs take. `threads` of None is all cores.

    Without `uncertainty`, standard deviations are left uncalibrated, which saves time. `screen` of None
    leaves it to the method: on, except in a published form.
    """

    mode: Mode = Mode.FILL
    outliers: OutlierRule = field(default_factory=OutlierRule)
    valid_min: float | None = None
    valid_max: float | None = None
    max_gap: float | None = None
    fill_unobserved: bool = False
    uncertainty: bool = True
    seed: int = 0
    threads: int | None = None
    memory: float = 2048
    held: float = 0
    screen: bool | None = None
    scale: Scale = Scale.AUTOMATIC
    output_dates: DatesWanted | None = None
