"""The land products of MODIS and VIIRS, under the names that LP DAAC, AppEEARS and Earth Engine give their layers."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ...core.model.description import Quantity
from . import rules
from .entry import Layer, Product, QualityLayer, composite_day
from .rules import Rule

_MODIS, _VIIRS = r"M[OYC]D", r"(?:VNP|VJ[12])"
_EITHER = rf"(?:{_MODIS}|{_VIIRS})"
_MODIS_BANDS = {"red": 1, "nir": 2, "blue": 3, "green": 4, "nir2": 5, "swir1": 6, "swir2": 7}
# The imagery bands are the finer ones, and so come first.
_VIIRS_BANDS = (
    *(("red", "I1"), ("nir", "I2"), ("swir1", "I3"), ("blue", "M3"), ("green", "M4"), ("red", "M5")),
    *(("nir", "M7"), ("nir2", "M8"), ("swir1", "M10"), ("swir2", "M11")),
)


# Keep: clear or assumed so; no shadow; no cloud or snow by the internal masks, nor snow by MOD35's. Best: no high
# aerosol, at most a little cirrus, and not next to cloud.
_STATE = QualityLayer(
    "sur_refl_state|SurfReflect_State|state_1km|StateQA|State",
    Rule.of(
        "bits 0-1 = 0 or 3, bit 2 = 0, bit 10 = 0, bit 12 = 0, bit 15 = 0",
        "bits 0-1 = 0, bits 6-7 <= 2, bits 8-9 <= 1, bit 13 = 0",
    ),
)
_REFLECTANCE = Layer("", "", Quantity.REFLECTANCE, 1e-4, fill=(-28672,), valid=(-100, 16000), quality=(_STATE,))
_VIIRS_FLAGS = (
    _STATE,
    # QF1 keeps confidently or probably clear, by day. QF2 keeps no shadow or snow; best has no heavy aerosol or cirrus.
    QualityLayer("QF1", Rule.of("bits 2-3 <= 1, bit 4 = 0", "bits 2-3 = 0")),
    QualityLayer("QF2", Rule.of("bit 3 = 0, bit 5 = 0", "bit 4 = 0, bits 6-7 = 0")),
)


def _temperatures(rule: Rule, *layers: tuple[str, str, str]) -> tuple[Layer, ...]:
    like = Layer("", "", Quantity.SURFACE_TEMPERATURE, 0.02, fill=(0,), valid=(7500, 65535), units="K")
    return tuple(
        replace(like, name=name, stored=stored, quality=(QualityLayer(flags, rule),)) for name, stored, flags in layers
    )


_DAY_AND_NIGHT = ("lst", "LST_Day", "QC_Day"), ("lst_night", "LST_Night", "QC_Night")
# Keep pixels rated "good" or "check other QA" that have no snow.
_VI_QUALITY = QualityLayer("VI_Quality|DetailedQA", Rule.of("bits 0-1 <= 1, bit 14 = 0", "bits 0-1 = 0"), fallback=True)


# On the climate grid, bits 14 and 15 count the fine pixels that went in.
_GRID_QUALITY = replace(_VI_QUALITY, rule=Rule.of("bits 0-1 <= 1", "bits 0-1 = 0"))
_MODIS_VI_BANDS = {
    "blue": "blue_reflectance|sur_refl_b03",
    "red": "red_reflectance|sur_refl_b01",
    "nir": "NIR_reflectance|sur_refl_b02",
    "swir2": "MIR_reflectance|sur_refl_b07",
}
_REFLECTANCE_DAY = composite_day("day_of_year|DayOfYear")


def _vegetation(
    reliability: Rule, detailed: QualityLayer, fill: tuple[int, ...], least: int, **bands: str
) -> tuple[Layer, ...]:
    quality = QualityLayer("pixel_reliability|SummaryQA|Rely", reliability), detailed
    index = Layer("", "", Quantity.VEGETATION, 1e-4, fill=fill, valid=(least, 10000), quality=quality)
    band = Layer("", "", Quantity.REFLECTANCE, 1e-4, fill=(-1000,), valid=(0, 10000), quality=quality)
    day = composite_day("composite_day_of_the_year|DayOfYear")
    return (*index.like(NDVI="NDVI", EVI="EVI", EVI2="EVI2"), *band.like(**bands), day)


def _nadir(name: str, band: str) -> Layer:
    """A nadir reflectance layer. A full BRDF inversion is rated best, and a magnitude inversion marginal."""
    flags = QualityLayer(f"Mandatory_Quality_{band}", Rule.of("value = 0-1", "value = 0"))
    return Layer(
        name, f"Nadir_Reflectance_{band}", Quantity.REFLECTANCE, 1e-4, 0, (32767,), (0, 32766), quality=(flags,)
    )


def _albedo(name: str, kind: str) -> Layer:
    flags = QualityLayer("Mandatory_Quality_shortwave", Rule.of("value = 0-1", "value = 0"))
    return Layer(
        name, f"Albedo_{kind}_shortwave", Quantity.ALL_WEATHER, 1e-3, 0, (32767,), (0, 32766), quality=(flags,)
    )


# No significant or mixed cloud, and retrieved at all; best if by the main algorithm under a clear sky.
_LAI_QC = (
    QualityLayer("FparLai_QC", Rule.of("bits 3-4 = 0 or 3, bits 5-7 <= 3", "bits 3-4 = 0, bits 5-7 <= 1")),
    # Keep: no snow, cloud or shadow. Best: little aerosol, and no cirrus.
    QualityLayer("FparExtra_QC", Rule.of("bit 2 = 0, bits 5-6 = 0", "bits 3-4 = 0")),
)
# VIIRS keeps the algorithm's path in the lowest bits, and cloud, shadow and snow in another layer.
_VIIRS_LAI_QC = (
    QualityLayer("FparLai_QC", Rule.of("bits 0-2 <= 3", "bits 0-2 <= 1")),
    QualityLayer("FparExtra_QC", Rule.of("bits 0-1 <= 1, bit 2 = 0, bit 6 = 0", "bits 0-1 = 0")),
)


def _canopy(*quality: QualityLayer) -> tuple[Layer, ...]:
    """The LAI and FPAR layers. Codes from 249 up mark water, bare ground, towns and the like."""
    like = Layer("", "", Quantity.VEGETATION, valid=(0, 100), quality=quality, zero_occurs=True, coded=True)
    return replace(like, scale=0.1, units="m2/m2").like(LAI="Lai") + replace(like, scale=0.01).like(FPAR="Fpar")


# Best, good and fair; codes above 100 in the cover itself mark cloud, night, water and the like.
_SNOW_QA = QualityLayer("Basic_QA", Rule.of("value = 0-2", "value = 0-1"))
_SNOW_COVER = Layer("", "", Quantity.ALL_WEATHER, valid=(0, 100), quality=(_SNOW_QA,), zero_occurs=True, coded=True)
_SNOW_CLASSES = (25, "no snow"), (37, "lake"), (39, "ocean"), (100, "lake ice"), (200, "snow")
_product = partial(Product, sensors={f"{_VIIRS}|viirs": "VIIRS", f"{_MODIS}|modis": "MODIS"})
# The layer name that MODIS and VIIRS leaf area products share in Earth Engine.
_LAI_LAYERS = ("FparLai_QC",)

PRODUCTS = (
    _product(
        ("modis-09",),
        "MODIS surface reflectance (MOD09, MYD09)",
        rf"{_MODIS}09[AGQ]",
        (*_REFLECTANCE.like(**{name: f"sur_refl_b0{at}" for name, at in _MODIS_BANDS.items()}), _REFLECTANCE_DAY),
        "The attributes of a MOD09A1 granule; the Earth Engine catalog on MOD09Q1",
        # Earth Engine gives the bands of MOD13 the same names.
        signatures=((r"(?s)\A(?!.*(?:SummaryQA|DetailedQA|NDVI|EVI)).*sur_refl_b0",), ("sur_refl_b0", "(?i)state")),
        spans={"09[AQ]1": 8, "09G": 0},
    ),
    _product(
        ("viirs-09",),
        "VIIRS surface reflectance (VNP09, VJ109)",
        rf"{_VIIRS}09[AGH]",
        (
            *(replace(_REFLECTANCE, name=name, stored=band, quality=_VIIRS_FLAGS) for name, band in _VIIRS_BANDS),
            _REFLECTANCE_DAY,
        ),
        "AppEEARS's notes on quality layers; the Earth Engine catalog on VNP09GA",
        signatures=(("SurfReflect_",), ("QF1", r"[IM]\d")),
        spans={"09[AH]1": 8, "09G": 0},
    ),
    _product(
        ("modis-10", "viirs-10"),
        "MODIS or VIIRS snow cover (MOD10, MYD10, VNP10)",
        rf"{_EITHER}10A",
        (
            # Beside the day's observation, MOD10A1F has a layer whose gaps are filled with the last clear one.
            *_SNOW_COVER.like(snow_cover="NDSI_Snow_Cover", snow_cover_filled="CGF_NDSI_Snow_Cover"),
            Layer(
                "NDSI",
                "NDSI",
                Quantity.OPTICAL_INDEX,
                1e-4,
                valid=(-10000, 10000),
                quality=(_SNOW_QA,),
                zero_occurs=True,
            ),
            Layer("albedo", "Snow_Albedo_Daily_Tile", valid=(1, 100), units="%", coded=True),
            Layer(
                "snow_extent",
                "Maximum_Snow_Extent",
                Quantity.CLASSES,
                fill=(0, 1, 11, 50, 254, 255),
                classes=_SNOW_CLASSES,
            ),
        ),
        "The Key attribute of a MOD10A2 granule; the Earth Engine catalog on MOD10A1",
        main=("snow_cover", "snow_cover_filled", "snow_extent"),
        signatures=(("NDSI_Snow_Cover|Maximum_Snow_Extent",),),
        spans={"10A2": 8, "10A1": 0},
    ),
    _product(
        ("modis-21-composite", "viirs-21-composite"),
        "MODIS or VIIRS temperature and emissivity, composite (MOD21A2, VNP21A2, MOD21C)",
        rf"{_EITHER}21(?:A2|C)",
        _temperatures(rules.SEPARATION_QC_8, *_DAY_AND_NIGHT),
        "The Earth Engine catalog on MOD21C1",
        main=("lst", "lst_night"),
        signatures=(("LST_(Day|Night)_1KM",),),
        family="land surface temperature",
        rules={rules.MODIS_LST: rules.SEPARATION_QC_8},
        spans={"21[AC]2": 8},
    ),
    _product(
        ("modis-21-daily", "viirs-21-daily"),
        "MODIS or VIIRS temperature and emissivity, daily (MOD21A1, VNP21A1)",
        rf"{_EITHER}21(?:A1|_L2|\.)",
        _temperatures(rules.SEPARATION_QC_16, ("lst", "LST", "QC")),
        "The attributes of a MYD21A1D granule",
        signatures=(("LST_1KM",),),
        family="land surface temperature",
        rules={rules.MODIS_LST: rules.SEPARATION_QC_16},
        spans={"": 0},
    ),
    _product(
        ("modis-11",),
        "MODIS land surface temperature (MOD11, MYD11)",
        rf"{_MODIS}11[ABC]",
        _temperatures(rules.SPLIT_WINDOW_QC, *_DAY_AND_NIGHT),
        "The attributes of MOD11A1 and MOD11B2 granules; LP DAAC's quality tables",
        main=("lst", "lst_night"),
        signatures=(("LST_(Day|Night)_(1km|6km|CMG)",),),
        family="land surface temperature",
        spans={"11[ABC]2": 8, "11[ABC]1": 0},
    ),
    _product(
        ("viirs-13",),
        "VIIRS vegetation indices (VNP13, VJ113)",
        rf"{_VIIRS}13",
        _vegetation(
            rules.VIIRS_RELIABILITY,
            _VI_QUALITY,
            (-15000, -13000),
            -10000,
            **{name: f"{name}_reflectance" for name in ("blue", "green", "red", "nir")},
            swir1="SWIR2_reflectance",
            swir2="SWIR3_reflectance",
        ),
        "The Earth Engine catalog on VNP13A1",
        main=("NDVI", "EVI", "EVI2"),
        signatures=(("500.m.16.days",), ("EVI2|SWIR3_reflectance", "pixel.reliability")),
        family="vegetation indices",
        rules={rules.RELIABILITY: rules.VIIRS_RELIABILITY},
        spans={"13(A[12]|C1)": 16},
    ),
    _product(
        ("modis-13",),
        "MODIS vegetation indices (MOD13, MYD13)",
        rf"{_MODIS}13[AQ]",
        _vegetation(rules.NUMBERED[rules.RELIABILITY], _VI_QUALITY, (-3000,), -2000, **_MODIS_VI_BANDS),
        "The attributes and legends of a MOD13A2 granule",
        main=("NDVI", "EVI"),
        signatures=(("m.(16.days|monthly).(NDVI|EVI)|SummaryQA|DetailedQA",),),
        family="vegetation indices",
        spans={"13(Q1|A[12])": 16},
    ),
    _product(
        ("modis-13-cmg",),
        "MODIS vegetation indices on the climate grid (MOD13C, MYD13C)",
        rf"{_MODIS}13C",
        _vegetation(rules.NUMBERED[rules.RELIABILITY], _GRID_QUALITY, (-3000,), -2000, **_MODIS_VI_BANDS)[:-1],
        "The Earth Engine catalog on MOD13C1",
        main=("NDVI", "EVI"),
        signatures=(("CMG.0.05.Deg.*(NDVI|EVI)",),),
        spans={"13C1": 16},
        family="vegetation indices",
    ),
    _product(
        ("modis-15",),
        "MODIS leaf area and FPAR (MOD15, MYD15, MCD15)",
        rf"{_MODIS}15A",
        _canopy(*_LAI_QC),
        "The Earth Engine catalog on MOD15A2H and MCD15A3H",
        main=("LAI", "FPAR"),
        signatures=(("Lai_500m|Fpar_500m",),),
        family="leaf area",
        resembles=(_LAI_LAYERS,),
        spans={"15A2": 8, "15A3": 4},
    ),
    _product(
        ("viirs-15",),
        "VIIRS leaf area and FPAR (VNP15, VJ115)",
        rf"{_VIIRS}15A",
        _canopy(*_VIIRS_LAI_QC),
        "The Earth Engine catalog on VNP15A2H",
        main=("LAI", "FPAR"),
        family="leaf area",
        resembles=(_LAI_LAYERS,),
        spans={"15A2": 8},
    ),
    _product(
        ("modis-43", "viirs-43"),
        "MODIS or VIIRS nadir reflectance and albedo (MCD43, VNP43)",
        rf"{_EITHER}43",
        (
            *(_nadir(name, f"Band{number}") for name, number in _MODIS_BANDS.items()),
            *(_nadir(name, band) for name, band in _VIIRS_BANDS),
            _albedo("albedo", "WSA"),
            _albedo("albedo_black_sky", "BSA"),
        ),
        "The Earth Engine catalog on MCD43A3 and MCD43A4",
        main=("albedo",),
        signatures=(("Nadir_Reflectance_|Albedo_[BW]SA_",),),
        spans={"": 0},
    ),
)
