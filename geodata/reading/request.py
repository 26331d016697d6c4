"""What the user asks to be read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...core.model.dates.periods import TimeMeaning
from ...core.model.description import Quantity

#: The options of PRODUCT.
PRODUCT_OPTIONS = (
    "Apply it only for archives, common band names, indices, or no variable among several",
    "Apply its scale, fill codes, units and quality layer",
    "Do not apply it",
)
WHERE_NEEDED, APPLY, IGNORE = range(len(PRODUCT_OPTIONS))
#: The options of QUANTITY.
QUANTITY_OPTIONS = {
    "Automatic": Quantity.UNKNOWN,
    "Reflectance": Quantity.REFLECTANCE,
    "Vegetation index": Quantity.VEGETATION,
    "Another optical index": Quantity.OPTICAL_INDEX,
    "Surface temperature": Quantity.SURFACE_TEMPERATURE,
    "Not affected by cloud": Quantity.ALL_WEATHER,
    "Classes": Quantity.CLASSES,
}
#: The options of TIME_MEANING, in the order of `TimeMeaning`.
TIME_MEANING_OPTIONS = (
    "Automatic",
    "An instant",
    "The mean or composite of its period",
    "The total of its period",
    "A running total",
)


@dataclass(frozen=True)
class Region:
    """A shape as WKT, in a CRS given as WKT; with no CRS it is in the rasters' own."""

    wkt: str
    crs: str = ""


@dataclass(frozen=True)
class SeriesRequest:
    """Rasters, and how to read them. The fields are the Processing parameters of the same names.

    `parameter` is the one that messages name. `categorical` is for masks and classes, which are never blended when
    resampled. `allow_empty` accepts a series that has no valid value.
    """

    sources: Sequence[str]
    variable: str = ""
    dates: str = ""
    scale: float | None = None
    offset: float | None = None
    nodata: float | None = None
    valid_min: float | None = None
    valid_max: float | None = None
    quality: Sequence[str] = ()
    quality_variable: str = ""
    quality_rule: int = 0
    quality_keep: str = ""
    area: Region | None = None
    extent: Region | None = None
    parameter: str = "INPUT"
    categorical: bool = False
    allow_empty: bool = False
    product: int = WHERE_NEEDED
    quality_buffer: int = 0
    first_date: str = ""
    last_date: str = ""
    quantity: int = 0
    sensor: str = ""
    time_meaning: int = 0
    harmonise: bool = True

    @property
    def stated(self) -> Quantity:
        """What the user says that the values are."""
        return dict(enumerate(QUANTITY_OPTIONS.values())).get(self.quantity, Quantity.UNKNOWN)

    @property
    def stated_time(self) -> TimeMeaning:
        return TimeMeaning(self.time_meaning) if 0 <= self.time_meaning < len(TimeMeaning) else TimeMeaning.UNKNOWN

    def setting(self, name: str) -> str:
        """The parameter that sets VARIABLE, NODATA or the like for these rasters; "" if they have none."""
        return {"INPUT": name, "REFERENCE": f"REFERENCE_{name}"}.get(self.parameter, "")
