"""Landsat 4 to 9, and its harmonisation with Sentinel-2 (HLS)."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from ...core.model.description import Quantity
from ..archives import read_text
from . import browser, rules
from .entry import Layer, Product, QualityLayer, RadiometricCalibration, SceneMetadata
from .rules import Rule

_QA_PIXEL = QualityLayer("QA_PIXEL", rules.NUMBERED[rules.QA_PIXEL])
# Collection 1: fill; cloud; and high confidence of shadow, snow and cirrus.
_BQA = QualityLayer(
    "BQA",
    Rule.of("bit 0 = 0, bit 4 = 0, bits 7-8 < 3, bits 9-10 < 3, bits 11-12 < 3", "bits 5-6 <= 1", zero_is_good=False),
    fallback=True,
)
# The bounds are the MTL file's REFLECTANCE_MINIMUM and _MAXIMUM, and TEMPERATURE_MINIMUM and _MAXIMUM.
_SURFACE = Layer("", "", Quantity.REFLECTANCE, 2.75e-5, -0.2, (0,), bounds=(-0.2, 1.602213), quality=(_QA_PIXEL,))
_TEMPERATURE = Layer(
    "", "", Quantity.SURFACE_TEMPERATURE, 0.00341802, 149.0, (0,), units="K", bounds=(149, 373), quality=(_QA_PIXEL,)
)
_TOP_OF_ATMOSPHERE = Layer("", "", Quantity.REFLECTANCE, fill=(0,), quality=(_QA_PIXEL, _BQA))
_OLI = {"coastal": 1, "blue": 2, "green": 3, "red": 4, "nir": 5, "swir1": 6, "swir2": 7}
_TM = {"blue": 1, "green": 2, "red": 3, "nir": 4, "swir1": 5, "swir2": 7}
_MTL = "The MTL files of Landsat 5, 7, 8 and 9 scenes; Earth Engine's cloud-masking example for QA_PIXEL"


def _bands(like: Layer, prefix: str, numbers: dict[str, int]) -> tuple[Layer, ...]:
    return like.like(**{name: f"{prefix}{number}" for name, number in numbers.items()})


def _level_1(scene: SceneMetadata) -> RadiometricCalibration:
    """Reflectance = (REFLECTANCE_MULT x stored + REFLECTANCE_ADD) / sin(SUN_ELEVATION), from the scene's MTL file."""
    text = read_text(re.sub(r"_B\d+\.\w+$", "_MTL.txt", scene.path)) if re.search(r"_B\d+\.\w+$", scene.path) else ""
    band = scene.layer.stored.removeprefix("B")
    keys = f"REFLECTANCE_MULT_BAND_{band}", f"REFLECTANCE_ADD_BAND_{band}", "SUN_ELEVATION"
    found = [float(match[1]) for key in keys if (match := re.search(rf"{key} = (-?\d+\.?\d*(?:[eE][-+]?\d+)?)", text))]
    if len(found) == len(keys) and found[2] > 0:
        sun = math.sin(math.radians(found[2]))
        return RadiometricCalibration(found[0] / sun, found[1] / sun, remark="from the MTL file")
    lacks = "is not corrected for the height of the sun" if scene.layer.scale != 1 else "stays in stored counts"
    doubt = f"Landsat Level-1 reflectance {lacks} where a scene has no MTL.txt file beside it; add those to INPUT."
    return RadiometricCalibration(scene.layer.scale, scene.layer.offset, doubt=doubt)


_FMASK = QualityLayer("Fmask", rules.NUMBERED[rules.HLS_FMASK])
_HLS = Layer("", "", Quantity.REFLECTANCE, 1e-4, fill=(-9999,), quality=(_FMASK,))
_HLS_SOURCE = "The Earth Engine catalog's entries for HLSL30 and HLSS30"
_HLS_BANDS = "Fmask", r"(?<![^\W_])B\d"
_SCENES = {"": 0}


def _satellites(numbers: str, unnamed: str) -> dict[str, str]:
    return {**{rf"L[COTE]?0{n}[_.]|landsat-{n}|Landsat_{n}_": f"Landsat {n}" for n in numbers}, "": unnamed}


def _ids(numbers: str, kind: str) -> tuple[str, ...]:
    return tuple(f"landsat-{number}-{kind}" for number in numbers)


_NEW, _OLD = _satellites("89", "Landsat 8 or 9"), _satellites("457", "Landsat 4, 5 or 7")
# By reduced major axis regression of surface reflectance, in Table 2. TM has the bands of ETM+.
_ROY = "Roy et al. (2016), Remote Sensing of Environment 185, 57-70"
_ETM_TO_OLI = {
    "blue": (0.9785, -0.0095),
    "green": (0.9542, -0.0016),
    "red": (0.9825, -0.0022),
    "nir": (1.0073, -0.0021),
    "swir1": (1.0171, -0.0030),
    "swir2": (0.9949, 0.0029),
}

PRODUCTS = (
    Product(
        _ids("89", "l2"),
        "Landsat 8 or 9 Collection 2 Level-2",
        r"L[CO]0[89]_|L0[89]\.002",
        (*_bands(_SURFACE, "SR_B", _OLI), *_TEMPERATURE.like(lst="ST_B10")),
        _MTL,
        signatures=(("SR.B6|ST.B10|SR.QA.AEROSOL",),),
        sensors=_NEW,
        spans={r"\d{6}_\d{8}|L0[89]\.002": 0},
        to_landsat_8={},
        family="Landsat Level-2",
    ),
    Product(
        _ids("457", "l2"),
        "Landsat 4, 5 or 7 Collection 2 Level-2",
        r"L[TE]0[457]_|L0[457]\.002",
        (*_bands(_SURFACE, "SR_B", _TM), *_TEMPERATURE.like(lst="ST_B6")),
        _MTL,
        signatures=(("ST.B6|SR.ATMOS.OPACITY|SR.CLOUD.QA",),),
        sensors=_OLD,
        spans={r"\d{6}_\d{8}|L0[457]\.002": 0},
        to_landsat_8=_ETM_TO_OLI,
        coefficients_source=_ROY,
        family="Landsat Level-2",
    ),
    Product(
        (),
        "Landsat Collection 2 Level-2 with no sensor named",
        "",
        _bands(_SURFACE, "SR_B", {f"SR_B{number}": number for number in _TM.values()}),
        _MTL,
        signatures=((r"SR[_-]B\d",),),
    ),
    Product(
        _ids("89", "l1"),
        "Landsat 8 or 9 Level-1",
        r"L[CO]0[89]_L1",
        _bands(replace(_TOP_OF_ATMOSPHERE, scale=2e-5, offset=-0.1), "B", _OLI),
        _MTL,
        # Sentinel-2 has these names too, but its band 8 is the near infrared and this one's is panchromatic.
        resembles=(tuple(rf"(?<![^\W_])B0{number}" for number in "458"),),
        sensors=_NEW,
        spans=_SCENES,
        family="Landsat Level-1",
        calibrate=_level_1,
    ),
    Product(
        _ids("457", "l1"),
        "Landsat 4, 5 or 7 Level-1",
        r"L[TE]0[457]_L1",
        _bands(_TOP_OF_ATMOSPHERE, "B", _TM),
        _MTL,
        sensors=_OLD,
        spans=_SCENES,
        family="Landsat Level-1",
        calibrate=_level_1,
    ),
    Product(
        _ids("89", "browser"),
        "Landsat 8 or 9 from the Copernicus Browser",
        r"Landsat_8(?:-9)?_(?:OLI\w*?_)?L[12]_\w+_\(Raw\)",
        browser.raw((*_bands(_SURFACE, "B0", _OLI), *_TEMPERATURE.like(lst="B10"))),
        browser.SOURCE,
        sensors={"": _NEW[""]},
        spans=_SCENES,
        to_landsat_8={},
        data_mask=True,
        family="Landsat from the Browser",
        calibrate=browser.full_scale,
    ),
    Product(
        _ids("457", "browser"),
        "Landsat 4, 5 or 7 from the Copernicus Browser",
        r"Landsat_(?:4-5_TM|7_ETM\W?)_L[12]_\w+_\(Raw\)",
        browser.raw((*_bands(_SURFACE, "B0", _TM), *_TEMPERATURE.like(lst="B06"))),
        browser.SOURCE,
        sensors={"Landsat_4-5": "Landsat 4 or 5", **_OLD},
        spans=_SCENES,
        to_landsat_8=_ETM_TO_OLI,
        coefficients_source=_ROY,
        data_mask=True,
        family="Landsat from the Browser",
        calibrate=browser.full_scale,
    ),
    Product(
        ("hls-s30",),
        "HLS S30",
        r"HLS[._]?S30",
        # The narrow near infrared is the one that HLS adjusts to Landsat's.
        _HLS.like(coastal="B01", blue="B02", green="B03", red="B04", rededge1="B05", rededge2="B06", rededge3="B07")
        + _HLS.like(nir="B8A")
        + _HLS.like(nir="B08", vapour="B09", cirrus="B10", swir1="B11", swir2="B12"),
        _HLS_SOURCE,
        signatures=(("Fmask", r"B0?8|B12"),),
        resembles=(_HLS_BANDS,),
        sensors={"": "HLS"},
        spans=_SCENES,
        family="HLS",
    ),
    Product(
        ("hls-l30",),
        "HLS L30",
        r"HLS[._]?L30",
        _bands(_HLS, "B0", {**_OLI, "cirrus": 9})
        + Layer("", "", Quantity.SURFACE_TEMPERATURE, 0.01, fill=(-9999,), units="degC", quality=(_FMASK,)).like(
            tir1="B10", tir2="B11"
        ),
        _HLS_SOURCE,
        resembles=(_HLS_BANDS,),
        sensors={"": "HLS"},
        spans=_SCENES,
        family="HLS",
    ),
)
