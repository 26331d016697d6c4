"""The form of a catalogue entry."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.model.dates.periods import TimeMeaning
from ...core.model.description import Quantity
from .rules import Rule

Bounds = tuple["float | None", "float | None"]

#: The bands that are read when VARIABLE is empty and the product has no main variable.
DEFAULT_BANDS = ("blue", "green", "red", "nir", "swir1", "swir2")
COMMON_NAMES = ("blue", "green", "red", "rededge1", "rededge2", "rededge3", "nir", "swir1", "swir2", "lst")
#: Our name for the layer of a composite that has the day of the year on which each pixel was taken.
COMPOSITE_DAY = "composite_day"

# These words mark an ancillary layer rather than the layer itself: LST_err, NDVI_unc, MSK_DETFOO_B04.
_ABOUT_A_LAYER = re.compile(
    r"_(?:err(?:or)?|unc(?:ertainty)?|std(?:dev)?|qa|qc|quality|q?flags?|class|msk|nobs|time|anom(?:aly)?|aggregated"
    r"|orphan)_"
)


def words(name: str) -> str:
    """`name` in lower case with an underscore round each word, and B04 as b4, so that a search finds whole words."""
    return "_" + re.sub(r"(?<=_b)0(?=\d_)|(?<=^b)0(?=\d_)", "", "_".join(re.findall(r"[^\W_]+", name.lower())) + "_")


@dataclass(frozen=True)
class QualityLayer:
    """`stored` has its names in the files, separated by |. A `fallback` counts only if none before it is there."""

    stored: str
    rule: Rule
    fallback: bool = False


@dataclass(frozen=True)
class Layer:
    """A band or variable: `name` is ours, and `stored` has its names in the files, separated by |.

    physical = stored x scale + offset, unless the file has a scale of its own. `fill` and `valid` are stored values;
    `bounds` are physical, and follow from `valid` if not given. Where `zero_occurs`, 0 is never taken for a gap.
    """

    name: str
    stored: str
    quantity: Quantity = Quantity.UNKNOWN
    scale: float = 1.0
    offset: float = 0.0
    fill: tuple[float, ...] = ()
    valid: tuple[float, float] = (-math.inf, math.inf)
    units: str = ""
    bounds: Bounds = (None, None)
    quality: tuple[QualityLayer, ...] = ()
    zero_occurs: bool = False
    #: Values beyond `valid` are codes for cloud, water and the like, which could pass for measurements.
    coded: bool = False
    classes: tuple[tuple[int, str], ...] = ()
    time: TimeMeaning = TimeMeaning.UNKNOWN

    def like(self, **stored: str) -> tuple[Layer, ...]:
        """Layers with this one's scaling, given as name="names in the files"."""
        return tuple(replace(self, name=name, stored=names) for name, names in stored.items())


def composite_day(stored: str) -> Layer:
    return Layer(COMPOSITE_DAY, stored, Quantity.DAY_OF_YEAR, fill=(-1, 0, 65535), valid=(1, 366), coded=True)


class SceneMetadata(NamedTuple):
    """A layer of one file, for a product whose scaling differs from scene to scene. `items` has lower-case keys."""

    path: str
    layer: Layer
    dtype: np.dtype
    items: Mapping[str, str]


class RadiometricCalibration(NamedTuple):
    """physical = (stored + shift) x scale + offset. `remark` is for the log, and `doubt` is a warning."""

    scale: float
    offset: float = 0.0
    #: None in a product whose scenes are never shifted.
    shift: float | None = None
    remark: str = ""
    doubt: str = ""
    #: The shift is assumed from the producer's convention, though whoever converted the file may have removed it.
    presumed: bool = False


@dataclass(frozen=True, eq=False)
class Product:
    """A product, known by `pattern` in the name of a band, a file or its scene's folder, or in the file's metadata.

    Failing that it is known by its layers: each of `signatures` is a set of patterns that must all be among their
    names. `resembles` are such sets that another product may have too. Of layers with one name, the first that is
    present counts. `main` lists the variables to read when VARIABLE is empty, best first. `source` says where the
    entry's facts come from.
    """

    #: The values of SENSOR that select it. They are public, and must never change.
    ids: tuple[str, ...]
    title: str
    pattern: str
    layers: tuple[Layer, ...]
    source: str
    main: tuple[str, ...] = ()
    signatures: tuple[tuple[str, ...], ...] = ()
    resembles: tuple[tuple[str, ...], ...] = ()
    #: The pixel sizes in metres that distinguish it from products with the same band names.
    pixels: tuple[float, ...] = ()
    #: The sensor, and the days that an image spans (0 for a scene). Both are keyed by a pattern to find in the
    #: product's name or id, and the first match counts.
    sensors: Mapping[str, str] = field(default_factory=dict)
    spans: Mapping[str, int] = field(default_factory=dict)
    #: By common name, the published gain and offset that bring its reflectance to that of Landsat 8; and their source.
    to_landsat_8: Mapping[str, tuple[float, float]] | None = None
    coefficients_source: str = ""
    #: Whether its sub-daily accumulations are totals per step or running totals. Both are dated by their end.
    accumulation: TimeMeaning = TimeMeaning.UNKNOWN
    #: Whether a second band in the file of one layer is 0 where there is no data.
    data_mask: bool = False
    #: Products of one family continue each other's series.
    family: str = ""
    #: Replacements for the numbered rules of QUALITY_RULE, where this product uses other bits.
    rules: Mapping[int, Rule] = field(default_factory=dict)
    calibrate: Callable[[SceneMetadata], RadiometricCalibration | None] | None = None
    #: Reads the times from file names that follow a convention of this product's own.
    times: Callable[[Sequence[str]], list[int | None]] | None = None
    #: For a swath: the file beside it, and the arrays in that, with the longitude and latitude of each pixel.
    geolocation: tuple[str, str, str] | None = None

    @cached_property
    def quality(self) -> tuple[QualityLayer, ...]:
        return tuple(dict.fromkeys(each for layer in self.layers for each in layer.quality))

    @cached_property
    def _spellings(self) -> list[tuple[str, Layer | QualityLayer]]:
        parts: tuple[Layer | QualityLayer, ...] = (*self.quality, *self.layers)
        return [(words(name), part) for part in parts for name in part.stored.split("|")]

    @cached_property
    def _bare_spellings(self) -> list[tuple[str, Layer]]:
        """Short names for the layers: B4 for SR_B4 or sur_refl_b04, and the catalogue names such as red."""
        numbers = (
            (re.search(r"(?i)b(?:and)?(\d+a?)$", layer.stored.partition("|")[0]), layer) for layer in self.layers
        )
        first = {layer.name: layer for layer in reversed(self.layers)}
        return [(words(f"B{match[1]}"), layer) for match, layer in numbers if match] + [
            (words(name), layer) for name, layer in first.items()
        ]

    def find(self, label: str, bare: bool = False) -> Layer | QualityLayer | None:
        """The layer that a file, array or band of this name holds; None if it names none, or several.

        `bare` also accepts short names such as B4 or red, which identify no product by themselves.
        """
        text = words(label)
        hits = [(name, part) for name, part in self._spellings if name in text]
        hits = hits or [(name, part) for name, part in (self._bare_spellings if bare else ()) if name in text]
        # NDSI_Snow_Cover is not also NDSI.
        hits = [(name, part) for name, part in hits if not any(name != other and name in other for other, _ in hits)]
        # A place or a project may be called "state" or "cloud", but the name of the layer comes last.
        if hits and isinstance(last := max(hits, key=lambda hit: text.rfind(hit[0]))[1], QualityLayer):
            return last
        hits = [(name, part) for name, part in hits if isinstance(part, Layer)]
        if len({part for _, part in hits}) != 1 or _ABOUT_A_LAYER.search(text.replace(hits[0][0], "_")):
            return None
        return hits[0][1]
