"""What RasterMend's own files say about their values, beyond what any raster does. See docs/results.md."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..core.model.series import Quantity

#: The version of the layout of band descriptions and metadata. Added keys do not change it.
FORMAT_VERSION = 1
#: Dates times channels; a GeoTIFF holds no more.
MOST_BANDS = 65535
#: The metadata keys of a `Meaning`, without their prefix. They belong only on files of values.
MEANING_KEYS = ("QUANTITY", "BOUNDS", "COMMON_NAMES", "CLASSES", "INDEX")


class Category(NamedTuple):
    """A class of a class map. `colour` is red, green, blue and opacity, or empty."""

    name: str = ""
    colour: tuple[int, ...] = ()


@dataclass(frozen=True)
class Meaning:
    """What the values of a series stand for.

    `common_names` has, for a channel such as B04, its name such as red. `index` is the one that all channels hold.
    """

    quantity: Quantity = Quantity.UNKNOWN
    bounds: tuple[float | None, float | None] = (None, None)
    common_names: Mapping[str, str] = field(default_factory=dict)
    classes: Mapping[int, Category] = field(default_factory=dict)
    index: str = ""

    def items(self) -> dict[str, str]:
        """As metadata, with nothing for what is unknown."""
        quantity = self.quantity.name.lower() if self.quantity is not Quantity.UNKNOWN else ""
        rest = (self.bounds if self.bounds != (None, None) else (), self.common_names, self.classes)
        texts = quantity, *(json.dumps(part) if part else "" for part in rest), self.index
        return {key: text for key, text in zip(MEANING_KEYS, texts) if text}

    @classmethod
    def of(cls, items: Mapping[str, str]) -> Meaning:
        """From `items`; metadata that another program has mangled counts as none."""
        quantity, bounds, common_names, classes, index = (items.get(key) for key in MEANING_KEYS)
        try:
            low, high = map(_bound, json.loads(bounds or "[null, null]"))
            return cls(
                Quantity.__members__.get((quantity or "").upper(), Quantity.UNKNOWN),
                (low, high),
                {str(channel): str(name) for channel, name in json.loads(common_names or "{}").items()},
                {
                    int(code): Category(str(name), tuple(map(int, colour)))
                    for code, (name, colour) in json.loads(classes or "{}").items()
                },
                index or "",
            )
        except (ValueError, TypeError, AttributeError):
            return cls()


def _bound(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
