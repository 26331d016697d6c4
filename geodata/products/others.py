"""ECOSTRESS, Sentinel-3, GHRSST, ERA5, CHIRPS and Copernicus NDVI."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ...core.model.dates.periods import TimeMeaning
from ...core.model.description import Quantity
from ..dates.gregorian import iso_time
from . import rules
from .entry import Layer, Product, QualityLayer
from .rules import Rule

_TEMPERATURE = Quantity.SURFACE_TEMPERATURE
# From version 2 on, QC does not flag cloud, which has a layer of its own.
_ECOSTRESS = (
    QualityLayer("QC", Rule.of("bits 0-1 <= 1", "bits 0-1 = 0")),
    QualityLayer("cloud", rules.NUMBERED[rules.NON_ZERO]),
)
# Keep the levels "acceptable" (4) and "best" (5).
_QUALITY_LEVEL = QualityLayer("quality_level", Rule.of("value = 4-5", "value = 5"))
# The Bayesian cloud mask of the nadir view, at its moderate and its low threshold.
_BAYES = QualityLayer("bayes_in", Rule.of("bit 1 = 0", "bit 0 = 0"))
_WEATHER = Layer("", "", Quantity.ALL_WEATHER, zero_occurs=True)
_AMOUNT = Layer("", "", Quantity.ALL_WEATHER, bounds=(0, None), zero_occurs=True)
_ERA5 = (
    *_WEATHER.like(t2m="t2m|2t|temperature_2m", d2m="d2m|2d|dewpoint_temperature_2m", skt="skt|skin_temperature"),
    *_WEATHER.like(t2m_min="t2m_min|temperature_2m_min|mn2t", t2m_max="t2m_max|temperature_2m_max|mx2t"),
    *replace(_AMOUNT, time=TimeMeaning.TOTAL).like(
        tp="tp|total_precipitation", ssrd="ssrd|surface_solar_radiation_downwards", sf="sf|snowfall"
    ),
    *_AMOUNT.like(swvl1="swvl1|volumetric_soil_water_layer_1"),
)
_ERA5_SOURCE = "The files' own CF attributes and GRIB metadata"


def _chirps_times(paths: Sequence[str]) -> list[int | None]:
    """Times from names like 2023.06.2: a dekad, or a pentad if any file counts past 3 or the path says so."""
    found = [re.search(r"(\d{4})\.(\d\d)\.([1-6])\.(?!\d)[^\\/]*$", path) for path in paths]
    pentads = any(match and int(match[3]) > 3 for match in found) or "pentad" in paths[0].lower()
    days = 5 if pentads else 10
    return [iso_time(f"{m[1]}-{m[2]}-{1 + days * (int(m[3]) - 1):02}") if m else None for m in found]


PRODUCTS = (
    Product(
        ("ecostress-lste",),
        "ECOSTRESS land surface temperature",
        r"ECO(?:v\d+|STRESS)?_L2[GT]?_LSTE|ECO2LSTE",
        (Layer("lst", "LST", _TEMPERATURE, 0.02, fill=(0,), valid=(7500, 65535), units="K", quality=_ECOSTRESS),),
        "LP DAAC's pages on ECO_L2T_LSTE and ECO_L2_LSTE, version 2; the bits of QC are unconfirmed",
        spans={"": 0},
        rules={rules.MODIS_LST: rules.SEPARATION_QC_16},
    ),
    Product(
        ("sentinel-3-lst",),
        "Sentinel-3 SLSTR land surface temperature",
        r"S3[A-D]_SL_2_LST",
        (Layer("lst", "LST", _TEMPERATURE, units="K", quality=(_BAYES,)),),
        "The files' own CF attributes, and the flag_meanings of bayes_in",
        spans={"": 0},
        geolocation=("geodetic_in.nc", "longitude_in", "latitude_in"),
    ),
    Product(
        ("ghrsst",),
        "GHRSST sea surface temperature",
        r"GHRSST",
        (
            Layer("sst", "sea_surface_temperature", _TEMPERATURE, quality=(_QUALITY_LEVEL,)),
            Layer("sst", "analysed_sst", Quantity.ALL_WEATHER),
            Layer("sea_ice", "sea_ice_fraction", Quantity.ALL_WEATHER, bounds=(0, 1), zero_occurs=True),
        ),
        "The files' own CF attributes, and the flag_meanings of quality_level",
        main=("sst",),
        signatures=(("sea_surface_temperature", "quality_level"), ("analysed_sst",)),
    ),
    Product(
        ("era5-land",),
        "ERA5-Land",
        r"(?i:era5[-_ ]?land)",
        _ERA5,
        _ERA5_SOURCE,
        main=("t2m",),
        accumulation=TimeMeaning.RUNNING_TOTAL,
        family="ERA5",
    ),
    Product(
        ("era5",),
        "ERA5",
        r"(?i:era5)|data_stream-(?:oper|moda)|ECMWF|European Centre for Medium|grib_to_netcdf",
        _ERA5,
        _ERA5_SOURCE,
        main=("t2m",),
        signatures=(("temperature_2m|total_precipitation",),),
        accumulation=TimeMeaning.TOTAL,
        family="ERA5",
    ),
    Product(
        ("chirps",),
        "CHIRPS rainfall",
        r"(?i:chirps)(?![A-Za-z])",
        (
            Layer(
                "rain",
                "chirps|precip|precipitation",
                Quantity.ALL_WEATHER,
                fill=(-9999,),
                units="mm",
                bounds=(0, None),
                zero_occurs=True,
                time=TimeMeaning.TOTAL,
            ),
        ),
        "The Earth Engine catalog on CHIRPS pentads",
        times=_chirps_times,
    ),
    Product(
        ("copernicus-ndvi",),
        "Copernicus Global Land NDVI",
        r"c_gls_NDVI",
        (
            Layer(
                "NDVI",
                "NDVI|NDVI300",
                Quantity.VEGETATION,
                0.004,
                -0.08,
                valid=(0, 250),
                zero_occurs=True,
                coded=True,
                time=TimeMeaning.MEAN,
            ),
        ),
        "The attributes of NDVI300 version 2 files",
    ),
)
