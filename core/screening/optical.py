"""The signals that the cloud network reads from spectral bands or from an index.

Bands give up to four: the logarithms of a visible, a near infrared and a shortwave infrared band, and NDVI. An index
is its own single signal. `traits` tell the network which bands or which index those are.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.infill import fill_images

#: The two networks, and the number of signals that each takes.
BANDS, INDEX = "bands", "index"
SLOTS = {BANDS: 4, INDEX: 1}
#: The name of an index that is known only to be optical.
OTHER_INDEX = "another index"
#: For each index, the one that it behaves like under cloud.
INDEX_KINDS = {
    "NDVI": "NDVI",
    **dict.fromkeys(("EVI", "EVI2", "SAVI"), "EVI"),
    **{name: name for name in ("NDWI", "NDMI", "NBR", "NDSI", OTHER_INDEX)},
}
#: For the visible, near infrared and shortwave infrared signal, the bands that can serve, best first.
ROLES = (
    ("blue", "coastal", "green", "red"),
    ("nir", "rededge3", "rededge2"),
    ("swir1", "swir2"),
)
#: The common names that the screen knows. Over plants the first red edge is like none of the roles.
KNOWN_NAMES = (
    *(name for role in ROLES for name in role),
    "rededge1",
    *(name for name in INDEX_KINDS if name != OTHER_INDEX),
)
_REDS = ("red", "green")
_KINDS = tuple(dict.fromkeys(INDEX_KINDS.values()))
# Over land these are low where plants grow. Negated, they share what the network has learnt from NDVI.
_NEGATED = ("NDWI", "NDSI")
# Added to reflectance before its logarithm, so that the noise of dark water does not count as change.
_DARK = np.float32(0.03)


class Signals(NamedTuple):
    """`values` is (date, signal, row, column), and holds the network's `slots`. A cell is NaN in all or none."""

    network: str
    values: np.ndarray
    slots: tuple[int, ...]
    traits: tuple[float, ...]


def has_role(name: str) -> bool:
    return any(name in names for names in ROLES)


def bands_to_read(names: Collection[str]) -> tuple[str, ...]:
    """The common names among `names` that the network would use."""
    return tuple(dict.fromkeys(filter(None, _best(names))))


def _best(names: Collection[str]) -> list[str]:
    """The best of `names` for each of `ROLES`, and then for the red of NDVI; an empty string where none serves."""
    return [next((name for name in role if name in names), "") for role in (*ROLES, _REDS)]


def of_index(images: np.ndarray, name: str) -> Signals:
    """The signal of an index (date, row, column) on its usual scale of -1 to 1, with a name from `INDEX_KINDS`."""
    kind = INDEX_KINDS[name]
    values = np.clip(images, -1, 1)[:, None] * np.float32(-1 if kind in _NEGATED else 1)
    return Signals(INDEX, values, (0,), tuple(float(kind == each) for each in _KINDS))


def of_bands(bands: Mapping[str, np.ndarray]) -> Signals:
    """The signals of reflectances (date, row, column) by their common names, of which at least one is in `ROLES`."""
    visible, near, shortwave, red = _best(bands)
    traits = visible in ("blue", "coastal"), visible == "green", visible == "red", shortwave == "swir2"
    return _signals([bands.get(name) for name in (visible, near, shortwave, red)], (*traits, red == "green", False))


def of_unnamed_bands(darkest: np.ndarray, brightest: np.ndarray | None) -> Signals:
    """Signals from the band where the ground is darkest, which shows cloud best, and the brightest, for shadow."""
    return _signals([darkest, brightest, None, darkest], (False,) * 5 + (True,))


def by_brightness(values: np.ndarray) -> list[int]:
    """The channels of (date, channel, row, column), from the darkest ground to the brightest."""
    known = (images[np.isfinite(images)] for images in values.swapaxes(0, 1))
    return np.argsort([np.percentile(some, 10) if len(some) else np.inf for some in known]).tolist()


def _signals(bands: Sequence[np.ndarray | None], traits: tuple[bool, ...]) -> Signals:
    # Above 1 there is only glare, and the codes for saturation.
    *logged, red = (None if band is None else np.clip(band, 0, 1) for band in bands)
    found = {slot: np.log(band + _DARK) / 2 + 0.75 for slot, band in enumerate(logged) if band is not None}
    if red is not None and (near := logged[1]) is not None:
        found[3] = (near - red) / np.maximum(near + red, _DARK)
    values = np.stack(list(found.values()), axis=1).astype(np.float32, copy=False)
    missing = np.isnan(values)
    if (lacking := missing & ~missing.all(axis=1, keepdims=True)).any():
        # Where only some bands have nodata, as at the edge of a coarser band's mask, fill it from the pixels around.
        images = lacking.any(axis=(2, 3))
        values[images] = np.where(lacking[images], fill_images(values[images]), values[images])
        values[np.broadcast_to(np.isnan(values).any(axis=1, keepdims=True), values.shape)] = np.nan
    present = (slot in found for slot in range(SLOTS[BANDS]))
    return Signals(BANDS, values, tuple(found), tuple(map(float, (*traits, *present))))
