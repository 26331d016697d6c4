"""Which search for clouds suits a series: the network on its bands or its index, the thermal model, or none.

The product, a channel's name or the user decides. A series of an unknown quantity is searched only if its values
plainly look like reflectance, a vegetation index or kelvin: a search in radar or rain would erase floods and storms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model import work
from ..model.description import Quantity
from ..model.series import Cube, Series
from ..model.settings import OutlierRule, Side
from . import optical
from .features import SignalStack
from .network import cloud_probability
from .optical import Signals
from .regrowth import greens_up, regrows
from .resemblance import PACKED, bad_on_both_sides, like_reflectance, like_vegetation, percentiles, unit_of
from .thermal import Signal

# The reflectance of usual ground in its brightest band; and one that its darkest band stays under, unless it is ice.
_USUAL_GROUND, _DARKEST_GROUND = 0.25, 0.5
# Leaf area is below this, and an index stretched over a byte is above it.
_MOST_LEAF_AREA = 15.0
# For the network, images with no dates lie this many days apart.
_UNDATED_STEP = 10.0
# In days: five minutes.
_SAME_PASS = 5 / 1440
_CODES = Quantity.CLASSES, Quantity.MASK, Quantity.DAY_OF_YEAR


class Contents(NamedTuple):
    """What is known of a series before its values are seen: each channel's quantity and name, and those of `bands`."""

    quantities: tuple[Quantity, ...]
    names: tuple[str, ...]
    bands: tuple[str, ...] = ()

    @classmethod
    def of(cls, series: Series) -> Contents:
        quantities = tuple(role.quantity for role in series.roles)
        return cls(quantities, series.common_names, series.bands.common_names if series.bands else ())


@dataclass(frozen=True)
class OpticalSearch:
    """The network's search. It reads the channels `sources` of the cube, or of its `bands`, and judges `channels`.

    `names` are those of the sources, whose values are divided by `unit`. `leaf_area` is made to saturate as NDVI does.
    """

    channels: tuple[int, ...]
    sources: tuple[int, ...]
    names: tuple[str, ...]
    unit: float = 1.0
    in_bands: bool = False
    leaf_area: bool = False
    name = "cloud, haze or shadow"

    def chance(self, cube: Cube, trusted: np.ndarray) -> np.ndarray:
        """(date, row, column): the probability that each value is contaminated. `trusted` is a mask of the dates."""
        source = cube.bands if self.in_bands and cube.bands is not None else cube.values
        days, marginal = cube.timeline.days * (1 if cube.timeline.dated else _UNDATED_STEP), cube.marginal
        # Two files of one overpass show the same clouds, which would look like lasting ground, so they are merged.
        new = np.diff(days, prepend=-np.inf) > (_SAME_PASS if cube.timeline.step > 10 * _SAME_PASS else 0)
        if not new.all():
            firsts = np.flatnonzero(new)
            source, days, trusted = np.fmax.reduceat(source, firsts), days[firsts], np.maximum.reduceat(trusted, firsts)
            marginal = None if marginal is None else np.maximum.reduceat(marginal, firsts)
        present = np.stack([np.isfinite(source[:, channel]).any(axis=(1, 2)) for channel in self.sources], axis=1)
        corner = cube.origin[1] // cube.stride, cube.origin[2] // cube.stride
        chance = np.zeros((len(source), *source.shape[2:]), np.float32)
        # Scenes that lack a band, as from another sensor, are judged by the bands that they have.
        for bands in np.unique(present[present.any(axis=1)], axis=0):
            # Dates with no value would cost as much as the others, and change nothing.
            kept = present[:, bands].any(axis=1)
            own, ranks = (present[kept] == bands).all(axis=1), None if marginal is None else marginal[kept]
            stack = SignalStack(self._signals(source[kept], np.flatnonzero(bands)), days[kept], ranks, corner, kept)
            found = cloud_probability(stack, trusted[kept])
            chance[np.flatnonzero(kept)[own]] = found[own]
            del stack
        if self.names == ("NDVI",):
            index = self._signals(source, np.zeros(1, int)).values[:, 0]
            chance[regrows(index, days, chance > 0.3) | greens_up(index, days)] = 0
        return chance if new.all() else chance[np.cumsum(new) - 1]

    def _signals(self, values: np.ndarray, used: np.ndarray) -> Signals:
        images = [values[:, self.sources[each]] / np.float32(self.unit) for each in used]
        if self.names[0] in optical.INDEX_KINDS:
            index = np.float32(-0.9) * np.expm1(-3 * np.maximum(images[0], 0)) if self.leaf_area else images[0]
            return optical.of_index(index, self.names[0])
        if self.names[0]:
            return optical.of_bands({self.names[each]: image for each, image in zip(used, images)})
        return optical.of_unnamed_bands(images[0], images[1] if images[1:] else None)


def choose_searches(contents: Contents, overview: Cube, rule: OutlierRule) -> tuple[list[OpticalSearch | Signal], str]:
    """The searches to run in turn, and why, in a sentence for the log. A `Signal` is for the thermal model."""
    (quantities, names, bands), values = contents, overview.values
    channels = tuple(range(len(names)))
    if overview.bands is not None and (search := _in_bands(overview.bands, range(len(bands)), bands)):
        why = f"clouds are sought in the product's bands {', '.join(search.names)}"
        return [replace(search, channels=channels, in_bands=True)], why
    unsought = (*_CODES, *([Quantity.ALL_WEATHER] if rule.side == Side.BOTH else []))
    channels = tuple(each for each in channels if quantities[each] not in unsought)
    if not channels:
        return [], f"the series holds {quantities[0].value}, so no cloud is sought; if it has clouds, set QUANTITY"

    searches: list[OpticalSearch | Signal] = []
    reasons = []
    unknown = [each for each in channels if quantities[each] == Quantity.UNKNOWN]
    spectral = [each for each in channels if quantities[each] == Quantity.REFLECTANCE]
    spectral += [each for each in unknown if optical.has_role(names[each])]
    known = bool(spectral)
    if unknown and not any(name in optical.INDEX_KINDS for name in names):
        alike = like_reflectance(values[:, unknown], known or rule.side == Side.HIGH)
        spectral += [unknown[each] for each in alike]
    spectral = sorted(set(spectral))
    if search := _in_bands(values, spectral, names):
        # A cloud that the bands show hides the ground from the thermal band beside them too.
        searches.append(replace(search, channels=channels))
        where = f"the bands {', '.join(search.names)}" if search.names[0] else "its darkest and brightest band"
        reasons.append(
            f"the {'series holds' if known else 'values look like'} reflectance, so clouds are sought in {where}"
        )
    # One band among many is never taken for an index or a temperature by its values alone.
    guessing = not search and (len(unknown) < 3 or rule.side != Side.BOTH or _kelvin(values[:, unknown]))
    told = [each for each in channels if guessing or each not in unknown or names[each]]
    for channel in (each for each in told if each not in spectral):
        found, why = _in_channel(values[:, channel], channel, names[channel], quantities[channel], rule)
        searches += found
        reasons += [why] * bool(found)
    doubt = (
        "the values do not plainly look like reflectance, a vegetation index or kelvin, so no cloud is sought; "
        "to seek it, say what they are with QUANTITY"
    )
    return searches, "; ".join(dict.fromkeys(reasons)) or doubt


def _kelvin(values: np.ndarray) -> bool:
    least, top = percentiles(values, 0.5, 99.5)
    return bool(180 < least < top < 360)


def _in_bands(values: np.ndarray, channels: Sequence[int], names: Sequence[str]) -> OpticalSearch | None:
    """The network's search for `channels` that hold reflectance, with their scale guessed; None if all are empty."""
    seen = [channel for channel in channels if np.isfinite(values[:, channel]).any()]
    if not seen:
        return None
    ordered = [seen[index] for index in optical.by_brightness(values[:, seen])]
    darkest, brightest = (float(percentiles(values[:, channel], 10)[0]) for channel in (ordered[0], ordered[-1]))
    top = percentiles(values[:, ordered[-1]], 90)[0]
    unit = 1.0 if top < 2 else PACKED
    if unit > 1 and (top < 300 or darkest > _DARKEST_GROUND * unit):
        unit = max(brightest, top / 10) / _USUAL_GROUND
        work.warn(
            "The bands are in counts of an unknown scale, so the cloud screen judges them by their own level and errs "
            "more often; to give it reflectance, set PRODUCT=1, or SCALE and OFFSET."
        )
    named = {names[channel]: channel for channel in seen}
    if wanted := optical.bands_to_read(named):
        return OpticalSearch(tuple(channels), tuple(named[name] for name in wanted), wanted, unit)
    sources = tuple(dict.fromkeys((ordered[0], ordered[-1])))
    return OpticalSearch(tuple(channels), sources, ("",) * len(sources), unit)


def _in_channel(
    images: np.ndarray, channel: int, name: str, quantity: Quantity, rule: OutlierRule
) -> tuple[Sequence[OpticalSearch | Signal], str]:
    """The searches for one channel that is not reflectance, and the reason for the log."""
    low, high, own = Signal("cloud", -1, channel), Signal("high patches", 1, channel), (channel,)
    least, top = percentiles(images, 0.5, 99.5)
    unit, known = unit_of(images, -1.05, 1.05), f"the series holds {quantity.value}"
    index = name if name in optical.INDEX_KINDS else ""
    if quantity == Quantity.OPTICAL_INDEX or (index and quantity in (Quantity.UNKNOWN, Quantity.VEGETATION)):
        size = max(abs(least), abs(top))
        unit = 1.0 if size < 1.5 else PACKED if 300 < size < 1.5 * PACKED else size / 0.9
        search = OpticalSearch(own, own, (index or optical.OTHER_INDEX,), unit)
        return [search], f"the series holds {index}" if index else known
    if rule.side == Side.HIGH:
        return [high], "OUTLIER_SIDE says that bad values are high"
    if quantity == Quantity.VEGETATION:
        unit = unit or (1.0 if top < 1.05 else None)
        return [OpticalSearch(own, own, ("NDVI",), unit or top, leaf_area=not unit and top < _MOST_LEAF_AREA)], known
    if quantity == Quantity.UNKNOWN and unit and like_vegetation(images, unit):
        why = "the values look like a vegetation index (if they are none, set QUANTITY)"
        return [OpticalSearch(own, own, ("NDVI",), unit)], why
    kelvin = quantity == Quantity.UNKNOWN and (name == "lst" or _kelvin(images))
    if kelvin or quantity == Quantity.SURFACE_TEMPERATURE:
        why, low = "the values look like kelvin" if kelvin else known, low._replace(kelvin=True)
        if rule.side == Side.BOTH and bad_on_both_sides(images):
            return [each._replace(optional=True) for each in (low, high)], f"{why}, with bad values on both sides alike"
        return [low], f"{why}, so clouds are cold"
    return [low] * (rule.side == Side.LOW), "OUTLIER_SIDE says that bad values are low"
