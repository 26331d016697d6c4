"""Sentinel-2, as stored by ESA and by each of the services that redistribute it."""

from __future__ import annotations

import os
import re
from functools import partial

from ...core.model.description import Quantity
from ..archives import read_text
from . import browser, rules
from .entry import Layer, Product, QualityLayer, RadiometricCalibration, SceneMetadata
from .indices import INDICES
from .rules import Rule

#: From processing baseline 04.00 on, reflectance x 10000 is stored this much higher.
BASELINE_STEP = 1000
#: Surface reflectance stays above -0.02, so values stored with the offset stay above this share of the offset.
DARKEST = 0.8
FAMILY = "Sentinel-2"
FIRST_SHIFTED_BASELINE, _FIRST_SHIFTED_DAY = "0400", "20220125"
# The order of band_id in the MTD file.
_BAND_IDS = ("B01", "B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B09", "B10", "B11", "B12")
# From a band in GRANULE/<tile>/IMG_DATA/R10m up to the product's folder.
_FOLDERS_TO_ROOT = 5

_QUALITY = (
    QualityLayer("SCL", rules.NUMBERED[rules.SCL]),
    # Opaque cloud, cirrus and snow, as three bands.
    QualityLayer("MSK_CLASSI", rules.NUMBERED[rules.NON_ZERO], fallback=True),
    QualityLayer("QA60", Rule.of("bits 10-11 = 0"), fallback=True),
)
# 65535 marks saturation.
_REFLECTANCE = Layer("", "", Quantity.REFLECTANCE, 1e-4, fill=(0, 65535), quality=_QUALITY)
_BANDS = (
    _REFLECTANCE.like(coastal="B01|coastal", blue="B02|blue", green="B03|green", red="B04|red")
    + _REFLECTANCE.like(rededge1="B05|rededge1", rededge2="B06|rededge2", rededge3="B07|rededge3", nir="B08|nir")
    + _REFLECTANCE.like(nir="B8A|nir08", vapour="B09|nir09", cirrus="B10", swir1="B11|swir16", swir2="B12|swir22")
)
_INDICES = tuple(
    Layer(name, name, index.quantity, 1e-4, bounds=index.bounds, quality=_QUALITY, zero_occurs=True)
    for name, index in INDICES.items()
)


def _sen2r(kind: str, **positions: int) -> tuple[Layer, ...]:
    stored = {name: "|".join(f"{kind}_{size}_band{at}" for size in (10, 20, 60)) for name, at in positions.items()}
    return _REFLECTANCE.like(**stored)


_SEN2R_ORDER = {"blue": 2, "green": 3, "red": 4, "rededge1": 5, "rededge2": 6, "rededge3": 7, "nir": 8}


def originals(files: list[str]) -> list[str]:
    """The `files` without a product's weather data and without the coarser copies of a band in R20m and R60m."""
    kept: dict[str, str] = {}
    for file in sorted(files):
        if not re.search(r"GRANULE[\\/][^\\/]+[\\/]AUX_DATA[\\/]", file):
            key = re.sub(r"(?:R[126]0m[\\/])?([^\\/]*T\d{6}_\w{3})_[126]0m(?=\.\w+$)", r"\1", file)
            kept.setdefault(re.sub(r"R([126]0)m([\\/].+)_\1m(?=\.\w+$)", r"\2", key), file)
    chosen = set(kept.values())
    return [file for file in files if file in chosen] or files


def _metadata(path: str) -> str:
    """The product's MTD file; empty if there is none, or it belongs to another day's scene in the same folder."""
    day = re.search(r"_(\d{4})(\d\d)(\d\d)T", os.path.basename(path))
    for _ in range(_FOLDERS_TO_ROOT):
        path = os.path.dirname(path)
        for level in ("2A", "1C"):
            if text := read_text(f"{path or '.'}/MTD_MSIL{level}.xml"):
                start = re.search(r"<PRODUCT_START_TIME>([\d-]+)", text)
                return "" if day and start and start[1] != "-".join(day.groups()) else text
    return ""


def _by_baseline(scene: SceneMetadata) -> RadiometricCalibration:
    """Reflectance = (stored + ADD_OFFSET) / QUANTIFICATION_VALUE, from the MTD file or else the baseline."""
    text, band = _metadata(scene.path), _BAND_IDS.index(scene.layer.stored.partition("|")[0])
    divisor = re.search(r"<(?:BOA_|L2A_BOA_)?QUANTIFICATION_VALUE[^>]*>\s*([1-9]\d*)", text)
    scale = 1 / int(divisor[1]) if divisor else scene.layer.scale
    if shift := re.search(rf"<(?:BOA|RADIO)_ADD_OFFSET band_id=.{band}.>\s*(-?\d+)", text):
        return RadiometricCalibration(scale, shift=int(shift[1]), remark="the offset is from the MTD file")
    stated = re.search(r"<PROCESSING_BASELINE>\s*(\d\d)\.(\d\d)", text)
    stated = stated or re.fullmatch(r"(\d\d)\.(\d\d)", scene.items.get("processing_baseline", ""))
    stated = stated or re.search(r".*_N(\d\d)(\d\d)_R\d{3}_", scene.path)
    # Sen2Cor on a user's computer writes 99.99, whatever the baseline of the scene that it corrects.
    if stated and stated[1] == "99":
        if text:
            return RadiometricCalibration(scale, shift=0, remark="the MTD file gives no offset")
    elif stated:
        shifted = stated[1] + stated[2] >= FIRST_SHIFTED_BASELINE
        return RadiometricCalibration(scale, shift=-BASELINE_STEP * shifted, remark=f"baseline {stated[1]}.{stated[2]}")
    # Earlier scenes may be reprocessed, so only a later date implies the baseline, and only in ESA's own file name.
    day = re.search(r"T\d\d[A-Z]{3}_(\d{8})T\d{6}_B\w\w(?:_[126]0m)?\.\w+$", scene.path)
    if day and day[1] >= _FIRST_SHIFTED_DAY:
        remark = "every scene from 25 January 2022 on has the offset"
        return RadiometricCalibration(
            scale, shift=-BASELINE_STEP, remark=remark, presumed=not scene.path.endswith(".jp2")
        )
    doubt = (
        f"No MTD file or folder name tells the processing baseline of Sentinel-2, which from 04.00 on stores values "
        f"{BASELINE_STEP} higher, also in reprocessed earlier years; nothing is taken off, so give INPUT the whole "
        "products, or set OFFSET to -0.1 or 0."
    )
    return RadiometricCalibration(scale, shift=0, doubt=doubt)


_MTD = "The MTD_MSIL2A.xml file of a baseline 04.00 product; Open Data Cube's s2_l2a definition for SCL"

# The bandpass adjustment of Sentinel-2A. The near infrared's is that of B8A, and stands in for B08.
_MSI_TO_OLI = {
    "coastal": (0.9959, -0.0002),
    "blue": (0.9778, -0.004),
    "green": (1.0053, -0.0009),
    "red": (0.9765, 0.0009),
    "nir": (0.9983, -0.0001),
    "swir1": (0.9987, -0.0011),
    "swir2": (1.003, -0.0012),
}
_RED_AND_NIR = r"(?<![^\W_])B04", r"(?<![^\W_])B08"
_sentinel_2 = partial(
    Product,
    sensors={"": FAMILY},
    spans={r"\d{8}|\(Raw\)": 0},
    to_landsat_8=_MSI_TO_OLI,
    coefficients_source="the bandpass adjustment of HLS, Claverie et al. (2018), Remote Sensing of Environment 219",
    family=FAMILY,
)

PRODUCTS = (
    _sentinel_2(
        ("sentinel-2-browser",),
        "Sentinel-2 from the Copernicus Browser",
        r"Sentinel-2_L(?:1C|2A)_\w+_\(Raw\)",
        browser.raw(_BANDS),
        browser.SOURCE,
        data_mask=True,
        calibrate=browser.full_scale,
    ),
    _sentinel_2(
        ("sentinel-2-sen2r",),
        "Sentinel-2 from sen2r",
        r"S2[A-D](?:1C|2A)_\d{8}_\d{3}_",
        (
            *_sen2r("BOA", **_SEN2R_ORDER, swir1=10, swir2=11),
            *_sen2r("TOA", **_SEN2R_ORDER, swir1=11, swir2=12),
            *_INDICES,
        ),
        "sen2r's source code, its page on its output structure, and its NDVI files",
    ),
    _sentinel_2(
        ("sentinel-2-l1c",),
        "Sentinel-2 L1C",
        r"S2[A-D]_MSIL1C_|T\d\d[A-Z]{3}_\d{8}T\d{6}_B\w\w\.jp2",
        _BANDS,
        _MTD,
        to_landsat_8=None,
        family=f"{FAMILY} L1C",
        calibrate=_by_baseline,
    ),
    _sentinel_2(
        ("sentinel-2-l2a",),
        "Sentinel-2 L2A",
        r"S2[A-D]_MSIL2A_|T\d\d[A-Z]{3}_\d{8}T\d{6}_\w{3}_[126]0m",
        _BANDS,
        _MTD,
        calibrate=_by_baseline,
    ),
    _sentinel_2(
        ("sentinel-2-earth-search",),
        "Sentinel-2 from Earth Search",
        r"S2[A-D]_T?\d\d?[A-Z]{3}_\d{8}(?:T\d{6}|_\d+)_L(?:2A|1C)",
        _BANDS,
        "Earth Search's issue tracker: Collection 1 files carry scale and offset, and older ones have it taken off",
    ),
    _sentinel_2(
        ("sentinel-2-export",),
        "Sentinel-2 from openEO or Earth Engine",
        r"\d{8}T\d{6}_\d{8}T\d{6}_T\d\d[A-Z]{3}|S2_(?:L2A|SR)(?![A-Za-z])",
        _BANDS + _INDICES,
        "The Earth Engine catalog's entry for S2_SR, and a file from openEO",
        signatures=((r"(?i)(?<![a-z\d])(?:SCL|QA60|B8A)(?![a-z\d])",), (*_RED_AND_NIR, r"(?<![^\W_])B12")),
        resembles=(_RED_AND_NIR,),
        pixels=(10, 20),
        spans={r"\d{8}T": 0},
    ),
)
