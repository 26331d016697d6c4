"""What a variable of an unknown product measures, judged by its names and units."""

from __future__ import annotations

import re

from ...core.model.dates.periods import TimeMeaning
from ...core.model.dates.units import rate_in
from ...core.model.description import Quantity
from .entry import Bounds, words
from .indices import INDICES

_FREE: Bounds = (None, None)
# Anomalies, errors and statistics are not the quantity that they are named after.
_DERIVED = re.compile(r"_(?:anom\w*?|err(?:or)?|unc(?:ertainty)?|std|stddev|sigma|diff\w*?|trend|slope|qa|qc|flags?)_")
_SNOW = r"snow_?cover\w*?|snow_(?:area_)?fraction|fsc|scf[gv]?|swe|snow_depth"
_RAIN = r"precip\w*?|prcp|ppt|rain(?:fall)?|tp"
# Quantities that accumulate over time. Two letters may be a country or a state, so they count only at a name's start.
_AMOUNTS = re.compile(
    r"_(?:precip\w*?|prec|prcp|ppt|rain(?:fall)?|snowfall|runoff|[ap]et|evapo\w*?|gpp|npp)_|_sum_$"
    r"|^(?:_m[oy]d16[a-z\d]+(?:_\d+)?)?_(?:tp|pr|et[0oa]?)_"
)
_NO_AMOUNT = re.compile(r"_(?:precipitable|index|spi|spei|probability|percent\w*?|max|mean|avg)_")
_OFTEN_ZERO = re.compile(
    rf"_(?:{_SNOW}|snow\w*?|ice|lai|fa?par|f?cover|fraction|burn\w*?|fire|frp|count|lights?|ntl|avg_rad|water|flood\w*?"
    r"|ssrd|sf|radiation|solar|dem|elevation|slope)_"
)
# Whole words of variable names and of CF standard names. The first that fits counts.
_NAMES: tuple[tuple[str, Quantity, Bounds], ...] = (
    ("day_?of_?(?:the_)?year|composite_day|julian_day", Quantity.DAY_OF_YEAR, (1, 366)),
    ("land_?cover|lulc|lccs_class|lc_type\\d|worldcover|scl", Quantity.CLASSES, _FREE),
    (
        f"{_SNOW}|cloud_(?:area_)?fraction",
        Quantity.ALL_WEATHER,
        (0, None),
    ),
    ("ndvi|normalized_difference_vegetation_index", Quantity.VEGETATION, INDICES["NDVI"].bounds),
    ("evi2?|savi|msavi2?|kndvi|nirv|enhanced_vegetation_index", Quantity.VEGETATION, _FREE),
    ("lai|leaf_area_index|fa?par|fcover|vegetation_area_fraction", Quantity.VEGETATION, (0, None)),
    ("m?ndwi|ndmi|ndii|lswi|ndsi|nbr2?|ndbi", Quantity.OPTICAL_INDEX, (-1, 1)),
    (
        f"{_RAIN}|soil_?moisture|ssm|swvl\\d|sea_ice_(?:area_fraction|conc\\w*?)|wind_speed",
        Quantity.ALL_WEATHER,
        (0, None),
    ),
    ("air_temperature|t2m|2t|d2m|skt|tas|tmax|tmin|tmean|analysed_sst|humidity", Quantity.ALL_WEATHER, _FREE),
    ("(?:sigma|gamma|beta)_?(?:0|nought)|backscatter|coherence|coh|vv|vh|hh|hv|grdh?|rvi", Quantity.ALL_WEATHER, _FREE),
    (
        "aod\\d*|aot\\d*|aerosol|optical_(?:depth|thickness)|ntl|dnb|avg_rad|night_?(?:time_)?lights?",
        Quantity.ALL_WEATHER,
        _FREE,
    ),
    # Albedo products are made from clear views, and a single band cannot tell their snow from cloud.
    ("albedo", Quantity.ALL_WEATHER, _FREE),
    ("lst\\d*|sst|(?:surface|skin|subskin|brightness)_temperature", Quantity.SURFACE_TEMPERATURE, _FREE),
    ("reflectance|refl|blue|green|red|red_?edge_?\\d|nir\\d*|swir_?\\d*", Quantity.REFLECTANCE, _FREE),
    ("chl|chla|chlor_a|chlorophyll", Quantity.UNKNOWN, (0, None)),
)
_PATTERNS = [(re.compile(f"_(?:{names})_"), quantity, bounds) for names, quantity, bounds in _NAMES]
_RAIN_UNITS = re.compile(r"mm ?/ ?(?:day|d|hr?|month|pentad|dekad)|mm (?:day|d|hr?)-1", re.IGNORECASE)
#: The range of a series' median if it is in physical units rather than stored counts: leaf area reaches 10, and
#: temperatures may be in kelvin or in degrees.
PHYSICAL_RANGE = {
    Quantity.REFLECTANCE: (-0.2, 1.6),
    Quantity.VEGETATION: (-1.0, 10.0),
    Quantity.OPTICAL_INDEX: (-1.0, 1.0),
    Quantity.SURFACE_TEMPERATURE: (-100.0, 400.0),
}


def time_meaning_named(names: list[str], units: str) -> TimeMeaning:
    """Rain and the like are totals of their periods, unless their units make them a rate such as mm/day."""
    texts = [words(name) for name in names]
    amount = _RAIN_UNITS.fullmatch(units) or any(map(_AMOUNTS.search, texts))
    quantity, bounds = quantity_named(names, units)
    other = quantity is not Quantity.UNKNOWN and (
        quantity is not Quantity.ALL_WEATHER or (bounds[0] != 0 and not units)
    )
    if not amount or other or any(map(_NO_AMOUNT.search, texts)):
        return TimeMeaning.UNKNOWN
    rate = rate_in(units)
    per_time = (rate and rate.days) or any(re.search("_(?:rate|flux)_", text) for text in texts)
    return TimeMeaning.MEAN if per_time else TimeMeaning.TOTAL


def often_zero(names: list[str]) -> bool:
    """Whether the quantity is 0 over whole regions or dates in the usual course of things."""
    return any(pattern.search(words(name)) for name in names for pattern in (_AMOUNTS, _OFTEN_ZERO))


def index_named(names: list[str]) -> str:
    """The spectral index in the first of `names` that mentions any; empty if that mentions several, or none does."""
    for text in map(words, names):
        if _DERIVED.search(text):
            break
        if found := [name for name in INDICES if f"_{name.lower()}_" in text]:
            return "" if found[1:] else found[0]
    return ""


def quantity_named(names: list[str], units: str) -> tuple[Quantity, Bounds]:
    """The quantity and its bounds, from the first of `names` that is recognised, or else from the units."""
    for text in map(words, [*names, units]):
        if _DERIVED.search(text):
            break
        for pattern, quantity, bounds in _PATTERNS:
            if pattern.search(text):
                return quantity, bounds
    return (Quantity.ALL_WEATHER, _FREE) if _RAIN_UNITS.fullmatch(units) else (Quantity.UNKNOWN, _FREE)
