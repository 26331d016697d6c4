"""What a series is: its sensors, what each channel measures, and the time that each value stands for.

The reader makes the description once, outputs carry it, and all later steps go by it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from .dates.periods import Periods


class Quantity(Enum):
    """What a channel measures, as far as that decides how clouds show in it and how it may be filled."""

    UNKNOWN = "an unknown quantity"
    REFLECTANCE = "reflectance"
    #: NDVI, EVI, leaf area and the like, which clouds lower.
    VEGETATION = "a vegetation index"
    #: NDWI, NDMI, NBR, NDSI and the like, which clouds move either way.
    OPTICAL_INDEX = "an optical index"
    #: Of land or sea, by thermal infrared.
    SURFACE_TEMPERATURE = "surface temperature"
    #: Reanalyses, rain, radar, night lights, aerosol, snow cover and gap-free analyses: no cloud is sought in them.
    ALL_WEATHER = "a quantity that clouds do not disturb"
    CLASSES = "classes"
    MASK = "a mask or quality codes"
    #: The acquisition day of each pixel of a composite.
    DAY_OF_YEAR = "the day of the year"


class Role(NamedTuple):
    """What one channel measures: its common name such as red or NDVI, if known, its quantity and its valid range."""

    name: str = ""
    quantity: Quantity = Quantity.UNKNOWN
    bounds: tuple[float | None, float | None] = (None, None)

    @property
    def measured(self) -> bool:
        """False for an ancillary channel: a mask or a day of the year."""
        return self.quantity not in (Quantity.MASK, Quantity.DAY_OF_YEAR)


class Category(NamedTuple):
    """A class of a class map. `colour` is red, green, blue and opacity, or empty."""

    name: str = ""
    colour: tuple[int, ...] = ()


class Harmonisation(Enum):
    """How several sensors were cross-calibrated, from the most reliable way to none."""

    MEASURED = "measured"
    PUBLISHED = "published"
    NONE = "none"


@dataclass(frozen=True)
class Description:
    """`roles` has one entry for each channel, or none if nothing is known. `harmonisation` is None for one sensor.

    `variable` is a short name for what the series holds, such as NDVI.
    """

    roles: tuple[Role, ...] = ()
    classes: Mapping[int, Category] = field(default_factory=dict)
    periods: Periods | None = None
    sensors: tuple[str, ...] = ()
    harmonisation: Harmonisation | None = None
    variable: str = ""

    @property
    def _main_roles(self) -> list[Role]:
        return [role for role in self.roles if role.measured] or list(self.roles) or [Role()]

    @property
    def quantity(self) -> Quantity:
        """The quantity that all measured channels have; unknown if they differ."""
        quantities = {role.quantity for role in self._main_roles}
        return quantities.pop() if len(quantities) == 1 else Quantity.UNKNOWN

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        """The lower and upper bound that hold for all measured channels; None where there is none."""
        lows, highs = zip(*(role.bounds for role in self._main_roles))
        return None if None in lows else min(lows), None if None in highs else max(highs)
