"""A raster and its bands, as their headers describe them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...core.model.description import Category
from ...core.model.grid import Grid
from .. import names
from ..scaling import Scaling
from ..series_format import PREFIX
from .multidim import ArrayView
from .swaths import Swath


@dataclass(eq=False)
class Raster:
    """One GDAL raster: a file, or a variable of one. `items` is its metadata, with lower-case keys."""

    source: str
    path: str
    parameter: str
    files: list[str]
    grid: Grid
    georeferenced: bool
    dtype: np.dtype
    items: dict[str, str]
    #: The size of its storage chunks (tiles or strips), as bands, rows and columns.
    chunk: tuple[int, int, int]
    view: ArrayView | None = None
    #: The band that masks the others: its number, or 0 for a mask of the whole file.
    mask: int | None = None
    variable: str = ""
    driver: str = ""
    legend: dict[int, Category] = field(default_factory=dict)
    #: Its geolocation arrays, if it has no transform. With `georeferenced`, it is resampled through them.
    swath: Swath | None = None
    time: int | None = None
    #: Where the bands' own times come from, or what is wrong with them.
    time_origin: str = ""
    time_fault: str = ""
    bands: list[Band] = field(default_factory=list)
    #: Warnings that are held back until the summary of the input has been logged.
    remarks: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return names.file_name(self.path)

    @property
    def own_items(self) -> dict[str, str]:
        """RasterMend's metadata, by its keys without their prefix; empty for a file of any other program."""
        prefix = PREFIX.lower()
        return {key[len(prefix) :].upper(): text for key, text in self.items.items() if key.startswith(prefix)}

    @property
    def identity(self) -> str:
        """The names that may tell which product this is."""
        return f"{self.name} {self.variable} {self.items.get('shortname', '')}"


@dataclass(eq=False)
class Band:
    """One band. `part` names it among its raster's bands of the same time, and `channel` within the whole series."""

    raster: Raster
    index: int
    description: str
    scaling: Scaling
    units: str
    time: int | None = None
    part: str = ""
    channel: str = ""
    #: The start and the end of the time that it stands for, where the file gives them.
    period: tuple[int, int] | None = None

    @property
    def name(self) -> str:
        """The band as messages name it."""
        return f"band {self.index} of {self.raster.name}" if len(self.raster.bands) > 1 else self.raster.name
