"""Every layer of every product: a stored number and its physical value, as the producer's documentation gives them."""

import numpy as np
import pytest
from raster_files import read, tiff

from rastermend.geodata.products.catalogue import BY_ID, PRODUCTS

L8, L5 = "LC08_L2SP_190028_20230602_20230611_02_T1_{}", "LT05_L2SP_190028_20030602_20200611_02_T1_{}"
BROWSER = "2023-06-02-00_00_2023-06-02-23_59_{}_{{}}_(Raw)"
SAFE = "S2A_MSIL{}_20230602T100031_N0509_R122_T33TWL_20230602T161500.SAFE/T33TWL_20230602T100031_{{}}"
OLI = "coastal={0}1 blue={0}2 green={0}3 red={0}4 nir={0}5 swir1={0}6 swir2={0}7".format
TM = "blue={0}1 green={0}2 red={0}3 nir={0}4 swir1={0}5 swir2={0}7".format
MSI = (
    "coastal=B01 blue=B02 green=B03 red=B04 rededge1=B05 rededge2=B06 rededge3=B07 nir=B08 nir=B8A vapour=B09 "
    "cirrus=B10 swir1=B11 swir2=B12"
)
MODIS = "red={0}1 nir={0}2 blue={0}3 green={0}4 nir2={0}5 swir1={0}6 swir2={0}7".format
VIIRS = (
    "red={0}I1 nir={0}I2 swir1={0}I3 blue={0}M3 green={0}M4 red={0}M5 nir={0}M7 nir2={0}M8 swir1={0}M10 swir2={0}M11"
)
INDICES = " ".join(f"{name}={name}" for name in ("NDVI", "EVI", "EVI2", "SAVI", "NDWI", "NDMI", "NBR", "NDSI"))
VI = "NDVI=NDVI EVI=EVI EVI2=EVI2 blue=blue_reflectance red=red_reflectance nir=NIR_reflectance"
DAY = "composite_day=composite_day_of_the_year"
ERA5 = "t2m=t2m d2m=d2m skt=skt t2m_min=mn2t t2m_max=mx2t tp=tp ssrd=ssrd sf=sf swvl1=swvl1"


def appeears(product):
    return f"{product}.061_{{}}_doy2023153_aid0001"


# By id: the name of its files, and layers (our name=the producer's) with a type, a stored and a physical value.
LAYERS = {
    "landsat-8-l2": (L8, (OLI("SR_B"), "u2", 20000, 0.35), ("lst=ST_B10 lst=ST-B10", "u2", 44000, 299.39288)),
    "landsat-4-l2": (L5, (TM("SR_B"), "u2", 20000, 0.35), ("lst=ST_B6", "u2", 44000, 299.39288)),
    "landsat-8-l1": ("LC08_L1TP_190028_20230602_{}", (OLI("B"), "u2", 10000, 0.1)),
    "landsat-4-l1": ("LT05_L1TP_190028_20030602_{}", (TM("B"), "u1", 80, 80)),
    "landsat-8-browser": (BROWSER.format("Landsat_8-9_L2"), (OLI("B0"), "u1", 51, 0.2), ("lst=B10", "u2", 301, 301)),
    "landsat-4-browser": (BROWSER.format("Landsat_7_ETM+_L2"), (TM("B0"), "f4", 0.2, 0.2), ("lst=B06", "f4", 301, 301)),
    "hls-s30": ("HLS.S30.T33TWL.2023153T095012.v2.0.{}", (MSI, "i2", 3000, 0.3)),
    "hls-l30": (
        "HLS.L30.T33TWL.2023153T095012.v2.0.{}",
        (f"{OLI('B0')} cirrus=B09", "i2", 3000, 0.3),
        ("tir1=B10 tir2=B11", "i2", 2150, 21.5),
    ),
    "sentinel-2-browser": (BROWSER.format("Sentinel-2_L2A"), (MSI, "u2", 13107, 0.2)),
    "sentinel-2-sen2r": ("S2A2A_20200109_022_roi_{}_10", (INDICES, "i2", 5000, 0.5)),
    "sentinel-2-l1c": (SAFE.format("1C"), (MSI, "u2", 3000, 0.2)),
    "sentinel-2-l2a": (SAFE.format("2A") + "_20m", (MSI, "u2", 3000, 0.2)),
    "sentinel-2-earth-search": ("S2B_33UXP_20250302_0_L2A/{}", (f"{MSI} swir1=swir16 swir2=swir22", "u2", 3000, 0.3)),
    "sentinel-2-export": ("20230602T100031_20230602T100416_T33TWL_{}", (f"{MSI} {INDICES}", "i2", 3000, 0.3)),
    "modis-09": (
        appeears("MOD09A1"),
        (MODIS("sur_refl_b0"), "i2", 2500, 0.25),
        ("composite_day=sur_refl_day_of_year", "u2", 155, 155),
    ),
    "viirs-09": (
        appeears("VNP09A1"),
        (VIIRS.format("SurfReflect_"), "i2", 2500, 0.25),
        ("composite_day=SurfReflect_Day_Of_Year", "u2", 155, 155),
    ),
    "modis-10": (
        appeears("MOD10A1"),
        ("snow_cover=NDSI_Snow_Cover snow_cover_filled=CGF_NDSI_Snow_Cover", "u1", 60, 60),
        ("albedo=Snow_Albedo_Daily_Tile snow_extent=Maximum_Snow_Extent", "u1", 25, 25),
        ("NDSI=NDSI", "i2", 6000, 0.6),
    ),
    "modis-21-composite": (appeears("MOD21A2"), ("lst=LST_Day_1KM lst_night=LST_Night_1KM", "u2", 15000, 300)),
    "modis-21-daily": (appeears("MOD21A1D"), ("lst=LST_1KM", "u2", 15000, 300)),
    "modis-11": (appeears("MOD11A2"), ("lst=LST_Day_1km lst_night=LST_Night_1km", "u2", 15000, 300)),
    "viirs-13": (
        appeears("VNP13A1"),
        (f"{VI} green=green_reflectance swir1=SWIR2_reflectance swir2=SWIR3_reflectance", "i2", 4000, 0.4),
        (DAY, "i2", 160, 160),
    ),
    "modis-13": (appeears("MOD13Q1"), (f"{VI} swir2=MIR_reflectance", "i2", 4000, 0.4), (DAY, "i2", 160, 160)),
    "modis-13-cmg": (appeears("MOD13C1"), (f"{VI} swir2=MIR_reflectance", "i2", 4000, 0.4)),
    "modis-15": (appeears("MOD15A2H"), ("LAI=Lai_500m", "u1", 35, 3.5), ("FPAR=Fpar_500m", "u1", 35, 0.35)),
    "viirs-15": (appeears("VNP15A2H"), ("LAI=Lai", "u1", 35, 3.5), ("FPAR=Fpar", "u1", 35, 0.35)),
    "modis-43": (
        appeears("MCD43A4"),
        (f"{MODIS('Nadir_Reflectance_Band')} {VIIRS.format('Nadir_Reflectance_')}", "i2", 3000, 0.3),
        ("albedo=Albedo_WSA_shortwave albedo_black_sky=Albedo_BSA_shortwave", "i2", 180, 0.18),
    ),
    "ecostress-lste": ("ECOv002_L2_LSTE_27800_005_20230602T081052_0712_01_{}", ("lst=LST", "u2", 15000, 300)),
    "sentinel-3-lst": ("S3A_SL_2_LST____20230602T092955.SEN3/{}", ("lst=LST_in", "f4", 300.5, 300.5)),
    "ghrsst": (
        "20230602-GHRSST-{}",
        ("sst=sea_surface_temperature sst=analysed_sst", "f4", 290.5, 290.5),
        ("sea_ice=sea_ice_fraction", "f4", 0.5, 0.5),
    ),
    "era5-land": ("era5-land_{}_20230602", (ERA5, "f4", 0.25, 0.25)),
    "era5": ("era5_{}_20230602", (ERA5, "f4", 0.25, 0.25)),
    "chirps": ("{}-v2.0.2023.06.02", ("rain=chirps", "f4", 12.5, 12.5)),
    "copernicus-ndvi": ("c_gls_NDVI300-{}_202101110000_GLOBE_OLCI_V2.0.1", ("NDVI=NDVI", "u1", 200, 0.72)),
}


@pytest.mark.parametrize("sensor", LAYERS)
def test_each_layer_is_found_by_our_name_and_has_its_physical_value(tmp_path, sensor):
    files, *groups = LAYERS[sensor]
    cases = [(*pair.split("="), *scaling) for pairs, *scaling in groups for pair in pairs.split()]
    for number, (name, stored, dtype, value, physical) in enumerate(cases):
        path = tiff(tmp_path / str(number) / f"{files.format(stored)}.tif", np.full((1, 1), value, dtype))
        found = read(path, variable=name, product=1)
        assert found.lines[0].startswith(f"Product: {BY_ID[sensor].title};"), stored
        assert (found.series.common_names, found.images.item()) == ((name,), pytest.approx(physical, 1e-6)), stored
    assert {name for name, *_ in cases} >= {layer.name for layer in BY_ID[sensor].layers if "_band" not in layer.stored}


def test_every_product_is_there():
    assert {BY_ID[sensor] for sensor in LAYERS} == {product for product in PRODUCTS if product.ids}


@pytest.mark.parametrize(("kind", "swir"), [("BOA", [0.10, 0.11]), ("TOA", [0.11, 0.12])])
def test_sen2r_keeps_its_bands_in_a_fixed_order(tmp_path, kind, swir):
    count = round(100 * swir[1])
    tiff(tmp_path / f"S2A2A_20200109_022_roi_{kind}_10.tif", 100 * np.arange(1, count + 1, dtype="u2")[:, None, None])
    found = read(tmp_path, variable="blue,green,red,rededge1,rededge2,rededge3,nir,swir1,swir2")
    assert found.values.ravel() == pytest.approx([0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, *swir])


def bits(*numbers):
    return [1 << number for number in numbers]


S2 = SAFE.format("2A") + "_20m"
# The files, a layer and its quality layer, and that one's codes that are kept and rejected.
MASKS = [
    (L8, "SR_B4", "QA_PIXEL", [21824, 21952], [21824 | bit for bit in bits(0, 1, 2, 3, 4, 5)]),
    (L8, "ST-B10", "QA-PIXEL", [21824], [22280]),
    ("LC08_L1TP_190028_20180602_{}", "B4", "BQA", [2720, 2752], [1, 2800, 2976, 3744, 6816]),
    ("HLS.L30.T33TWL.2023153T095012.v2.0.{}", "B04", "Fmask", [64, 96, 193], [64 | bit for bit in bits(1, 2, 3, 4)]),
    (S2, "B04", "SCL", [4, 5, 6, 7], [0, 1, 2, 3, 8, 9, 10, 11]),
    ("20230602T100031_20230602T100416_T33TWL_{}", "B4", "QA60", [0], bits(10, 11)),
    (BROWSER.format("Sentinel-2_L2A"), "B04", "dataMask", [1, 65535], [0]),
    (appeears("MOD09A1"), "sur_refl_b01", "sur_refl_state_500m", [8, 11, 8200], [9, 10, *bits(2, 10, 12, 15)]),
    (appeears("VNP09GA"), "SurfReflect_I1_1", "SurfReflect_QF1_1", [3, 7], [11, 15, 19]),
    (appeears("VNP09GA"), "SurfReflect_I1_1", "SurfReflect_QF2_1", [1, 17], bits(3, 5)),
    (appeears("MOD13Q1"), "NDVI", "VI_Quality", [2112, 2113], [2114, 2115, 2112 | 1 << 14]),
    (appeears("MOD13C2"), "NDVI", "VI_Quality", [64 | rank << 14 for rank in range(4)], [66, 67]),
    (appeears("MOD13C1"), "NDVI", "pixel_reliability", [0, 1], [2, 3, 4]),
    (appeears("MOD15A2H"), "Lai_500m", "FparExtra_QC", [0, 1, 128, 136, 144], bits(2, 5, 6)),
    (appeears("VNP15A2H"), "Lai", "FparExtra_QC", [0, 1, 16], [2, 3, *bits(2, 6)]),
    (appeears("MCD43A3"), "Albedo_WSA_shortwave", "BRDF_Albedo_Band_Mandatory_Quality_shortwave", [0, 1], [2, 255]),
    ("ECOv002_L2_LSTE_27800_005_20230602T081052_0712_01_{}", "LST", "QC", [0, 1], [2, 3]),
]


@pytest.mark.parametrize(("files", "layer", "quality", "kept", "rejected"), MASKS)
def test_each_bit_of_a_mask(tmp_path, files, layer, quality, kept, rejected):
    value = 35 if "Lai" in layer else 9000
    tiff(tmp_path / f"{files.format(layer)}.tif", np.full((1, len(kept + rejected)), value, "u2"))
    tiff(tmp_path / f"{files.format(quality)}.tif", np.array([kept + rejected], "u2"))
    found = read(tmp_path, product=1, variable=layer)
    assert np.isfinite(found.images[0, 0]).tolist() == [True] * len(kept) + [False] * len(rejected)
