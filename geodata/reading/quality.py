"""Which quality layer belongs to which image, and by which rule it is read."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from pathlib import PurePath

from ...core.model.errors import InputError
from ..alignment import footprint, overlap
from ..dates.given import DatePattern
from ..dates.gregorian import DAY
from ..formats.rasters import Band, Raster
from ..products import catalogue, rules
from ..products.entry import QualityLayer
from ..products.rules import RULES, Rule
from .choice.recognition import Inventory
from .layout import Layout, arrange
from .request import SeriesRequest

_WORST_VIIRS_RANK = 11


@dataclass
class QualityMasking:
    """The quality bands of each band of the series, and the rule for each of those. `title` is for the log."""

    title: str
    layers: dict[Band, list[Band]] = field(default_factory=dict)
    rules: dict[Band, Rule] = field(default_factory=dict)
    #: What to change if little is left.
    advice: str = "check QUALITY_RULE"

    @property
    def rasters(self) -> list[Raster]:
        return list(dict.fromkeys(layer.raster for layer in self.rules))

    @property
    def ranked(self) -> bool:
        return any(rule.best for rule in self.rules.values())


def user_masking(
    request: SeriesRequest, series: Layout, bands: list[Band], pattern: DatePattern | None
) -> QualityMasking:
    """Match the quality `bands` that the user chose to the bands of the series, with the user's rule."""
    number, rule = request.quality_rule, rules.given_rule(request.quality_rule, request.quality_keep)
    quality = arrange(bands, pattern, scenes=len(series.channels) > 1 or len(bands) != len(series.slots))
    first = quality.rasters[0]
    if len(quality.channels) > 1 and set(quality.channels) != set(series.channels):
        raise InputError(
            f"{first.name} has several quality bands ({', '.join(quality.channels[:12])}); "
            "choose one with QUALITY_VARIABLE."
        )
    slots, labels = _slots_by_date(series, quality), series.timeline.labels
    if not any(slots):
        raise InputError(
            f"No date of {first.name} or the other quality layers is a date of the series ({labels[0]} to "
            f"{labels[-1]}); give QUALITY the layers of those dates."
        )
    screening = QualityMasking(f"the rule '{RULES[number]}'")
    for own, slot in zip(series.slots, slots):
        for band in own:
            screening.layers[band] = _own_layers(band, [each for each in slot if each.channel in ("", band.channel)])
    # A quality layer that is only called QC is of the product that it goes with.
    variants = {
        raster: _variant(number, request.sensor, raster, series.rasters[0]) or rule for raster in quality.rasters
    }
    screening.rules = {band: variants[band.raster] for band in bands}
    if (usual := _usual_number(bands[0])) not in (None, number):
        screening.advice = f"{first.name} looks as if it needs QUALITY_RULE {usual} ({RULES[usual or 0]})"
    if tagged := _keep_zero(screening):
        tagged.remarks.append(
            f"{tagged.name} tags the quality value 0 as nodata; it is read as good, as the rule says."
        )
    return screening


def product_masking(
    request: SeriesRequest, series: Layout, inventory: Inventory, pattern: DatePattern | None
) -> QualityMasking | None:
    """Masking by the product's own quality layers, or None. A rule that the user gives applies to the first only."""
    users: dict[QualityLayer, set[Band]] = defaultdict(set)
    for band in (band for slot in series.slots for band in slot):
        layer = inventory.layer(band)
        for quality in layer.quality if layer else ():
            users[quality].add(band)
    screening = QualityMasking("", {band: [] for slot in series.slots for band in slot})
    used = []
    for quality, bands in users.items():
        waiting = {band for band in bands if not (quality.fallback and screening.layers[band])}
        flags = inventory.flags(quality) if waiting else []
        if not flags:
            continue
        inventory.apply_conventions(flags)
        for flag in flags:
            flag.channel = ""
        if request.quality_rule or request.quality_keep:
            return user_masking(request, series, flags, pattern)
        layout = arrange(flags, pattern, scenes=len(flags) != len(series.slots))
        for own, slot in zip(series.slots, _slots_by_date(series, layout)):
            for band in waiting.intersection(own):
                screening.layers[band] += _own_layers(band, slot)
        screening.rules.update(dict.fromkeys(flags, quality.rule))
        used.append(f"{quality.stored.partition('|')[0]} ({quality.rule.title})")
    screening.title = " and ".join(used)
    screening.advice = "to keep more, set QUALITY_RULE and QUALITY_KEEP, or PRODUCT=2"
    _keep_zero(screening)
    return screening if any(screening.layers.values()) else None


def narrowed(screening: QualityMasking, series: Layout) -> QualityMasking:
    """The masking restricted to the dates of `series`, with a warning about dates that have no quality layer."""
    first, labels = screening.rasters[0], series.timeline.labels
    layers = {band: screening.layers[band] for slot in series.slots for band in slot}
    if lacking := [label for label, slot in zip(labels, series.slots) if not any(map(layers.get, slot))]:
        series.rasters[0].remarks.append(
            f"QUALITY has no layer for {len(lacking)} of "
            f"{len(labels)} dates, the first {lacking[0]}; their values are all kept."
        )
    needed = {layer: screening.rules[layer] for own in layers.values() for layer in own}
    if first not in {layer.raster for layer in needed}:
        series.rasters[0].remarks += first.remarks
    return replace(screening, layers=layers, rules=needed)


def _variant(number: int, sensor: str, *rasters: Raster) -> Rule | None:
    """The product's own version of a numbered rule, for `sensor` or else the first of `rasters` of a known product.

    It does not use the inventory, as it is needed also where no product is applied.
    """
    if number == rules.RELIABILITY and rasters[0].bands[0].scaling.high == _WORST_VIIRS_RANK:
        return rules.VIIRS_RELIABILITY
    for raster in rasters:
        text = f"{raster.identity} {raster.bands[0].description}"
        products = [catalogue.product_of(sensor)] if sensor else catalogue.named_in(text)
        products = products or list(catalogue.with_layers([raster.variable, raster.bands[0].description]).sure)
        if number == rules.RELIABILITY and "viirs" in text.lower():
            return rules.VIIRS_RELIABILITY
        if products:
            return products[0].rules.get(number)
    return None


def _usual_number(flag: Band) -> int | None:
    """The numbered rule for a quality layer of this name."""
    for product in catalogue.PRODUCTS:
        layer = product.find(f"{flag.raster.identity} {flag.part}")
        for number, rule in (*product.rules.items(), *rules.NUMBERED.items()):
            if isinstance(layer, QualityLayer) and layer.rule == rule and number != rules.NON_ZERO:
                return number
    return None


def _slots_by_date(series: Layout, quality: Layout) -> list[list[Band]]:
    count = len(series.slots)
    if quality.times is None and len(quality.slots) == 1:
        return quality.slots * count
    # The dates found in the files come first, so that DATES relabels an image and its quality layer together.
    for times in ([slot[0].time for slot in series.slots], series.times) if quality.times else ():
        if times and None not in times and any(slots := _quality_for([time or 0 for time in times], quality)):
            return slots
    if quality.times is not None and all(slot[0].time is not None for slot in series.slots):
        return []
    if len(quality.slots) != count:
        raise InputError(
            f"QUALITY holds {len(quality.slots)} images and the series {count}, with no dates to match them by; "
            "give QUALITY one image for each date, or a single one for all."
        )
    remark = "The quality layers are matched to the images by their order, as there are no dates to match them by."
    quality.rasters[0].remarks.append(remark)
    return quality.slots


def _quality_for(times: list[int], quality: Layout) -> list[list[Band]]:
    """The quality bands of the same time or else, where a day has one image, of the same day."""
    exact = dict(zip(quality.times or (), quality.slots))
    layers_on: dict[int, list[Band]] = defaultdict(list)
    for time, slot in exact.items():
        layers_on[time // DAY] += slot
    daily = len({time // DAY for time in times}) == len(times) and len(layers_on) == len(exact)
    return [exact.get(time) or (layers_on[time // DAY] if daily else []) for time in times]


def _own_layers(band: Band, layers: list[Band]) -> list[Band]:
    """The quality bands for `band` among those of its date: its own scene's if found, else all that overlap it."""
    if len(layers) < 2:
        return layers
    raster = band.raster
    alike = [layer for layer in layers if layer.raster.path == raster.path]
    if alike:
        return alike
    under = {layer: footprint(layer.raster.grid, raster.grid)[0] for layer in layers}
    alike = [layer for layer, window in under.items() if window == raster.grid.whole]
    if not alike:
        return [layer for layer, window in under.items() if window and overlap(window, raster.grid.whole)] or layers
    likeness = [
        (
            len(set(PurePath(layer.raster.path).parents) & set(PurePath(raster.path).parents)),
            SequenceMatcher(None, layer.raster.name, raster.name).ratio(),
        )
        for layer in alike
    ]
    return [layer for layer, ratio in zip(alike, likeness) if ratio == max(likeness)]


def _keep_zero(screening: QualityMasking) -> Raster | None:
    """Drop a nodata tag of 0 where the rule calls 0 good; returns a raster that had one."""
    tagged = [band for band, rule in screening.rules.items() if rule.zero_is_good and 0 in band.scaling.nodata]
    for band in tagged:
        band.scaling = replace(band.scaling, nodata=tuple(value for value in band.scaling.nodata if value != 0))
    return tagged[0].raster if tagged else None
