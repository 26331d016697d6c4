"""Which date and which channel each band is."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from ...core.model.dates.periods import Periods
from ...core.model.dates.timeline import Timeline
from ...core.model.description import Quantity
from ...core.model.errors import InputError
from .. import names
from ..dates.given import DateList, DatePattern, DateSteps
from ..dates.gregorian import DAY, label
from ..dates.text import DateMatch, count_dates
from ..formats.rasters import Band, Raster
from ..products.quantities import quantity_named
from ..sources import natural_key
from .dating import find_times, rename_part

# Neighbouring scenes of one overpass are stamped seconds apart.
_OVERPASS_SECONDS = 300
# More bands than this with names such as B7 are more likely numbered dates; Sentinel-2 has 13.
_MOST_SPECTRAL_NAMES = 16


@dataclass
class Layout:
    """The bands of each date (`slots`), in time order.

    `times` are seconds since 1970, or None if there are no dates; `origin` says where they were found. `periods` and
    `time_evidence` are filled in later, by `with_periods`.
    """

    slots: list[list[Band]]
    times: list[int] | None
    channels: tuple[str, ...]
    origin: str
    periods: Periods | None = None
    time_evidence: str = ""

    @property
    def timeline(self) -> Timeline:
        return Timeline.undated(len(self.slots)) if self.times is None else Timeline(np.array(self.times) / DAY)

    @property
    def rasters(self) -> list[Raster]:
        return list(dict.fromkeys(band.raster for slot in self.slots for band in slot))


def arrange(
    bands: list[Band], given: DateList | DateSteps | DatePattern | None = None, *, scenes: bool = True
) -> Layout:
    """Sort bands into dates and channels. Without `scenes`, a file's undated bands are never taken for channels."""
    held: dict[Raster, list[Band]] = defaultdict(list)
    for band in bands:
        held[band.raster].append(band)
    overridden = isinstance(given, (DateList, DateSteps))
    origins, file_dates = find_times(held, given if isinstance(given, DatePattern) else None, overridden)
    unlabelled = [r for r in held if len(held[r]) > 1 and all(band.time is None for band in held[r])]
    stacks = {r for r in unlabelled if not (scenes and _is_scene(r, held, file_dates, given))}
    for raster, own in held.items():
        found = file_dates[raster]
        if raster in stacks:
            for band in own if "unlabelled" in raster.items else ():
                rename_part(band, "")
        elif found and all(band.time is None for band in own):
            for band in own:
                band.time = found.time
    channels = _channels(bands, held)
    if not overridden:
        _remark_on_guess([raster for raster in unlabelled if raster not in stacks], file_dates)

    if isinstance(given, (DateList, DateSteps)):
        slots, times, origin = _as_given(held, given)
        _remark_on_relabelling(slots, times)
    elif all(band.time is not None for band in bands):
        slots, times = _by_time(bands)
        origin = " and ".join(sorted(set(origins.values())))
    else:
        _refuse_partly_dated(bands)
        ordered = sorted(held, key=lambda raster: natural_key(raster.source))
        return Layout(_in_turn([band for raster in ordered for band in held[raster]]), None, channels, "")
    return Layout(slots, times, channels, origin)


def _is_scene(
    raster: Raster,
    held: dict[Raster, list[Band]],
    file_dates: dict[Raster, DateMatch | None],
    given: DateList | DateSteps | DatePattern | None,
) -> bool:
    """Whether a raster's undated bands are the channels of one date (True) or a stack of dates (False)."""
    own, found = held[raster], file_dates[raster]
    if "unlabelled" not in raster.items:
        return len({band.part for band in own}) == len(own)
    if isinstance(given, DateList) and len(given.times) in (len(held), sum(map(len, held.values()))):
        return len(given.times) == len(held)
    named = own[0].part == own[0].description.strip()
    known = len({names.variable_in(band.part, bands=True) for band in own} - {""}) if named else 0
    if isinstance(given, DateSteps) and len(held) == 1:
        return False
    few = len(own) <= _MOST_SPECTRAL_NAMES
    if "wavelength" in raster.items or len(own) < len(raster.bands) or (few and 2 * known > len(own)):
        return True
    if not found or not (found.exact or (len(held) > 2 and _like_spectral_bands(raster))):
        return False
    if isinstance(given, DateSteps):
        times = sorted({each.time for each in file_dates.values() if each})
        return len(times) > 1 and times[1] - times[0] < 2 * (given.step + 28 * DAY * given.months)
    # A lone file that is named after a date range, or stamped with its first date only, is a stack of dates.
    period = count_dates(raster.name) > 1 or (found.time == raster.time and not named)
    return len(held) > 1 or not period


def _like_spectral_bands(raster: Raster) -> bool:
    """Whether a file dated by year or month has a sensor's number of bands and is not named after one variable.

    Three bands may be dekads and twelve may be months, so those counts are excluded.
    """
    stem = names.stem(raster.path)
    single = quantity_named([stem], "")[0] not in (Quantity.UNKNOWN, Quantity.REFLECTANCE) or names.variable_in(stem)
    return not single and 3 < len(raster.bands) <= _MOST_SPECTRAL_NAMES and len(raster.bands) != 12


def _remark_on_guess(scenes: list[Raster], file_dates: dict[Raster, DateMatch | None]) -> None:
    """Warn that numbered bands, in one file or in files a month or more apart, may be dates and not channels."""
    times = sorted({found.time for found in file_dates.values() if found})
    if not scenes or "wavelength" in scenes[0].items or (len(times) > 1 and min(np.diff(times)) < 28 * DAY):
        return
    first = scenes[0]
    if first.parameter == "INPUT" and all(band.part.lower() == f"b{band.index}" for band in first.bands):
        first.remarks.append(
            f"The bands of {first.name} are read as channels of one date; if they are dates, give DATES."
        )


def _channels(bands: list[Band], held: dict[Raster, list[Band]]) -> tuple[str, ...]:
    channels = tuple(dict.fromkeys(band.channel for band in bands))
    if len(channels) == 1:
        for band in bands:
            band.channel = ""
        return ("",)
    first = bands[0].raster
    for raster, own in held.items():
        ours, theirs = {band.channel for band in own}, {band.channel for band in held[first]}
        numbered = "unlabelled" in raster.items and own[0].part != own[0].description.strip()
        comparable = raster.variable == first.variable and raster.path != first.path
        if ours != theirs and (
            "" in ours | theirs or (comparable and (numbered or len(ours) > 1 > len(ours & theirs)))
        ):
            raise InputError(
                f"{raster.name} has {len(own)} bands and {first.name} has {len(held[first])}, and they cannot be "
                f"matched by name; give {raster.parameter} files with the same bands."
            )
    return channels


def _by_time(bands: list[Band]) -> tuple[list[list[Band]], list[int]]:
    at: dict[int, list[Band]] = defaultdict(list)
    for band in bands:
        at[band.time or 0].append(band)
    slots: list[list[Band]] = []
    times: list[int] = []
    for time in sorted(at):
        near = bool(times) and time - times[-1] <= _OVERPASS_SECONDS
        if near and not {(b.channel, b.raster.grid) for b in slots[-1]} & {
            (b.channel, b.raster.grid) for b in at[time]
        }:
            slots[-1] += at[time]
        else:
            slots.append(at[time])
            times.append(time)
    return slots, times


def _in_turn(bands: list[Band]) -> list[list[Band]]:
    """Group bands into dates in the order given; different channels, and tiles with the same time, share a date."""
    seen: Counter[object] = Counter()
    slots: dict[object, list[Band]] = defaultdict(list)
    for band in bands:
        key = (band.time, band.channel, None if band.time is None else band.raster.grid)
        slots[band.time, seen[key]].append(band)
        seen[key] += 1
    return list(slots.values())


def _as_given(held: dict[Raster, list[Band]], given: DateList | DateSteps) -> tuple[list[list[Band]], list[int], str]:
    rasters = list(held)
    # A list that is not in time order can only follow the order in which the files were given.
    if isinstance(given, DateSteps) or list(given.times) == sorted(given.times):
        if all(band.time is not None for own in held.values() for band in own):
            rasters.sort(key=lambda r: (min(band.time or 0 for band in held[r]), natural_key(r.source)))
        elif len({re.sub(r"\d+", "", raster.name) for raster in rasters}) == 1:
            rasters.sort(key=lambda raster: natural_key(raster.source))
    bands = [band for raster in rasters for band in held[raster]]
    slots = _in_turn(bands)
    origin = (
        "DATES" if len(rasters) == 1 else f"DATES, taken for {slots[0][0].raster.name} to {slots[-1][0].raster.name}"
    )
    if isinstance(given, DateSteps):
        times = given.times(len(slots))
        if given.restarts and times[-1] - times[0] != given.step * (len(times) - 1):
            origin += ", restarting each January"
        return slots, times, origin
    if len(given.times) != len(slots):
        if len(given.times) == len(rasters) and all(len(_in_turn(held[raster])) == 1 for raster in rasters):
            slots = [held[raster] for raster in rasters]
        else:
            raise InputError(
                f"DATES lists {len(given.times)} dates, but {rasters[0].parameter} holds {len(slots)} images; "
                "give DATES one date for each."
            )
    at: dict[int, list[Band]] = defaultdict(list)
    for time, slot in zip(given.times, slots):
        at[time] += slot
    if len(at) < len(slots):
        rasters[0].remarks.append("DATES lists a date more than once; the images of that date are merged.")
    return [at[time] for time in sorted(at)], sorted(at), origin


def _remark_on_relabelling(slots: list[list[Band]], times: list[int]) -> None:
    """Warn if DATES contradicts the files' own dates, as users easily mistake it for the output dates."""
    advice = "DATES only relabels the images, so to get values on other dates leave it empty and set OUTPUT_DATES"
    years: dict[Raster, list[str]] = {}
    for slot, time in zip(slots, times):
        band, given = slot[0], label(time)
        raster = band.raster
        if raster not in years:
            years[raster] = re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", names.stem(raster.path))
        # Giving only the day of an image that has a time of day is no contradiction.
        if band.time is not None and band.time != time and (time % DAY or band.time // DAY != time // DAY):
            own = f"an image of {label(band.time)}"
        elif band.time is None and len(years[raster]) == 1 and years[raster][0] != given[:4]:
            own = f"an image of the year {years[raster][0]}, by the file's name,"
        else:
            continue
        raster.remarks.append(f"In {raster.name}, {own} is given the date {given}; {advice}.")
        return


def _refuse_partly_dated(bands: list[Band]) -> None:
    if any(band.time is not None for band in bands):
        band = next(band for band in bands if band.time is None)
        what = f"Band {band.index} of {band.raster.name}" if len(band.raster.bands) > 1 else band.raster.name
        raise InputError(
            f"{what} has no date, though others do; leave it out of {band.raster.parameter}, or give DATES."
        )
