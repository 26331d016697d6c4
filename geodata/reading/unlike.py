"""Images of the same time and place: repeat observations are averaged, and different variables are refused."""

from __future__ import annotations

import os
import re
from collections import Counter
from itertools import combinations

from ...core.model import work
from ...core.model.errors import InputError
from .. import names
from ..formats.rasters import Band
from .choice.recognition import Inventory
from .plan import Plan
from .values.inspection import Inspection

# Parts of a name that may differ for one variable: the platform, a tile, a version, and the "(1)" of a second download.
_OTHER_VIEW = re.compile(
    r"(?<![a-z\d])(?:m[oyc]d|vnp|vj[12])(?=\d\d)|\(\d+\)"
    r"|(?<![a-z\d])(?:terra|aqua|copy|t?\d\d[a-z]{3}|(?:tile|part|scene|orbit|path|row|version|v)[_-]?\d+)(?![a-z\d])"
)
_VARIANT = re.compile(
    r"raw|orig\w*|\w*fill\w*|cgf|smooth\w*|interp\w*|\w*(?:min|max)(?:imum)?|mean|median|std|day|night"
)
# Repeat observations differ in both directions. Images are different variables if their mean difference exceeds this
# share of their mean absolute difference.
_ONE_SIDED = 0.5
# A mosaic may have hundreds of tiles, each with a name of its own.
_MOST_KINDS = 8


def refuse_mixed_variables(plan: Plan, seen: Inspection, inventory: Inventory) -> None:
    """Refuse averaged images whose names differ, if they differ systematically or are variants (min, max, raw ...)."""
    dates: Counter[str] = Counter()
    shared: dict[tuple[str, ...], list[tuple[Band, Band]]] = {}
    for slot in plan.layout.slots:
        dates.update({_kind(band) for band in slot})
        for one, other in _pairs(slot):
            scenes = all(
                (held := inventory.of(band)) and held.product.to_landsat_8 is not None for band in (one, other)
            )
            if not scenes:
                shared.setdefault(tuple(sorted((_kind(one), _kind(other)))), []).append((one, other))
    for kinds, pairs in shared.items():
        differing = set(kinds[0].split()) ^ set(kinds[1].split())
        # Two sensors coincide on some dates, but two variables on all.
        together = 2 * len(pairs) > min(dates[kind] for kind in kinds)
        apart = abs(seen.difference) > _ONE_SIDED * seen.distance and 4 * seen.averaged > seen.valid.sum()
        if together and (apart or any(map(_VARIANT.fullmatch, differing))):
            raise InputError(_refusal(plan, *pairs[0]), plan.request.setting("VARIABLE"))


def warn_of_averaging(plan: Plan) -> None:
    for slot in plan.layout.slots:
        first: dict[object, Band] = {}
        for band in slot:
            if (other := first.setdefault((band.channel, band.raster.grid), band)) is not band:
                work.warn(
                    f"{_both(other, band)} have the same time and place, so they are averaged; "
                    "if they hold different things, choose one kind with VARIABLE."
                )
                return


def _pairs(slot: list[Band]) -> list[tuple[Band, Band]]:
    """Within each channel, one band of each kind with one of each other kind."""
    channels: dict[str, dict[str, Band]] = {}
    for band in slot:
        channels.setdefault(band.channel, {}).setdefault(_kind(band), band)
    return [pair for own in channels.values() for pair in combinations(list(own.values())[:_MOST_KINDS], 2)]


def _kind(band: Band) -> str:
    """The words in its folder's and its own names that may say what it holds."""
    parts = names.file_name(os.path.dirname(band.raster.path)), names.stem(band.raster.path), band.description
    return " ".join(re.findall(r"[^\W_]+", _OTHER_VIEW.sub(" ", " ".join(map(names.tidy, parts)).lower())))


def _both(one: Band, other: Band) -> str:
    if one.raster is other.raster:
        return f"Bands {one.index} and {other.index} of {one.raster.name}"
    return " and ".join(
        band.raster.path if one.raster.name == other.raster.name else band.raster.name for band in (one, other)
    )


def _refusal(plan: Plan, one: Band, other: Band) -> str:
    request, choices = plan.request, [names.tidy(names.stem(band.raster.path)) for band in (one, other)]
    advice = f"give {request.parameter} only one kind"
    if request.setting("VARIABLE") and choices[0] != choices[1]:
        advice = f"set {request.setting('VARIABLE')} to {choices[0]} or to {choices[1]}"
    return f"{_both(one, other)} hold different things for one time and place; {advice}."
