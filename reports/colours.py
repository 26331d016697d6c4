"""The colours that the map, the inspector and the reports share. All can be told apart with colour blindness."""

from __future__ import annotations

import re

GENERAL = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
TEMPERATURE = ("#313695", "#4575b4", "#74add1", "#abd9e9", "#ffffbf", "#fdae61", "#f46d43", "#d73027", "#a50026")
VEGETATION = ("#8c510a", "#d8b365", "#f6e8c3", "#addd8e", "#41ab5d", "#005a32")
ERROR = ("#fcfbfd", "#dadaeb", "#9e9ac8", "#6a51a3", "#3f007d")
#: For growing seasons, which lie over a green map.
PLASMA = ("#0d0887", "#7e03a8", "#cc4778", "#f89540", "#f0f921")
SIGNED = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
#: The colour ramps, keyed by `Maps.ramp`.
RAMPS = {"sequential": GENERAL, "diverging": SIGNED, "error": ERROR, "temperature": TEMPERATURE, "green": VEGETATION}

#: The flags, on the map and in plots. An observed value is plotted in `INK`, and a replaced one's input in `FAINT`.
OBSERVED, FILLED, REPLACED, SMOOTHED = "#d9d9d9", "#0072b2", "#d55e00", "#009e73"
INK, FAINT, LINE, BAND = "#222222", "#777777", "#b0b0b0", "#c6dff0"
#: Where a map has no value, and the layer below must not show through.
GAP = "#c8c8c8"
#: Indexed by `Curve.colour`: Okabe and Ito's palette, and then the greys.
CURVES = (FILLED, "#e69f00", SMOOTHED, REPLACED, "#cc79a7", "#56b4e9", "#555555", "#b8a800", INK, FAINT, LINE)

TEMPERATURE_NAMES = re.compile(r"(?<![a-z])(?:lst|sst|t2m|tmax|tmin|temp(?:erature)?)(?![a-z])", re.IGNORECASE)
_TEMPERATURE_UNITS = re.compile(r"k|kelvin|°? ?[cf]|deg(?:rees?)?[ _]?(?:[ckf]|celsius|kelvin)|celsius", re.IGNORECASE)
_VEGETATION_NAMES = re.compile(r"ndvi|(?<![a-z])(?:evi|savi|lai|fa?par|fcover|gpp)(?![a-z])", re.IGNORECASE)


def ramp_name(name: str, units: str) -> str:
    """The key in `RAMPS` for plain values of this name and these units."""
    if _TEMPERATURE_UNITS.fullmatch(units.strip()) or TEMPERATURE_NAMES.search(name):
        return "temperature"
    return "green" if _VEGETATION_NAMES.search(f"{name} {units}") else "sequential"


def curve(colour: str) -> int:
    return CURVES.index(colour)


def quantity_ramp(name: str, units: str) -> tuple[str, ...]:
    return RAMPS[ramp_name(name, units)]
