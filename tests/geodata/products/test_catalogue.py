"""Each product, from files named and coded as its producer describes them."""

import numpy as np
import pytest
from desktop_support import script
from raster_files import NAN, read, same, tiff

from rastermend.core.model.description import Quantity
from rastermend.geodata.products.catalogue import PRODUCTS
from support import shared

L8, L7 = "LC08_L2SP_190028_20230602_20230611_02_T1_", "LE07_L2SP_190028_20230610_20230619_02_T1_"
SAFE = "S2A_MSIL{}_20230602T100031_N0509_R122_T33TWL_20230602T161500.SAFE/GRANULE/g/IMG_DATA/"
S2, ECO = "T33TWL_20230602T100031_", "ECOv002_L2T_LSTE_27800_005_33TWL_20230602T081052_0712_01_"
SLSTR = "S3A_SL_2_LST____20230602T092955.SEN3/"


def layer(product, name):
    return f"{product}.061_{name}_doy2023153_aid0001"


# The file of values and its type; stored value, fill code and physical value; the quality file, and its codes for
# best, marginal and rejected; and VARIABLE.
CASES = [
    (L8 + "SR_B5", "u2", 20000, 0, 0.35, L8 + "QA_PIXEL", (21824, 22080, 22280), "nir"),
    (L7 + "ST_B6", "u2", 44000, 0, 299.39288, L7 + "QA_PIXEL", (5440, 5696, 7440), "lst"),
    ("20230602_SR_B3", "u2", 20000, 0, 0.35, "20230602_QA_PIXEL", (21824, 22080, 22280), ""),
    ("LC08_L1TP_013032_20180131_B4", "u2", 10000, 0, 0.1, "LC08_L1TP_013032_20180131_BQA", (2720, 2752, 2800), "red"),
    ("LT05_L1TP_013032_19980131_B3", "u1", 80, 0, 80, "LT05_L1TP_013032_19980131_BQA", (672, 704, 752), "red"),
    (
        "HLS.S30.T33TWL.2023153T095012.v2.0.B8A",
        "i2",
        3000,
        -9999,
        0.3,
        "HLS.S30.T33TWL.2023153T095012.v2.0.Fmask",
        (64, 192, 66),
        "nir",
    ),
    (
        "HLS.L30.T33TWL.2023153T095012.v2.0.B05",
        "i2",
        3000,
        -9999,
        0.3,
        "HLS.L30.T33TWL.2023153T095012.v2.0.Fmask",
        (64, 65, 72),
        "nir",
    ),
    ("2023-06-02-00_00_2023-06-02-23_59_Sentinel-2_L2A_B04_(Raw)", "u2", 13107, 0, 0.2, "", (), "red"),
    ("S2A2A_20200109_022_roi_NDVI_10", "i2", 7000, None, 0.7, "S2A2A_20200109_022_roi_SCL_10", (4, 7, 9), ""),
    (SAFE.format("1C") + S2 + "B04", "u2", 1500, 0, 0.05, SAFE.format("1C") + "MSK_CLASSI_B00", (0, None, 1), "red"),
    (
        SAFE.format("2A") + S2 + "B11_20m",
        "u2",
        3000,
        65535,
        0.2,
        SAFE.format("2A") + S2 + "SCL_20m",
        (5, 7, 3),
        "swir1",
    ),
    ("S2B_33UXP_20250302_0_L2A/nir", "u2", 3000, 0, 0.3, "S2B_33UXP_20250302_0_L2A/scl", (4, 7, 8), "nir"),
    (
        "20230602T100031_20230602T100416_T33TWL_B5",
        "f4",
        3000,
        0,
        0.3,
        "20230602T100031_20230602T100416_T33TWL_QA60",
        (0, None, 1024),
        "rededge1",
    ),
    (
        layer("MOD09GA", "sur_refl_b06_1"),
        "i2",
        2500,
        -28672,
        0.25,
        layer("MOD09GA", "state_1km_1"),
        (72, 200, 76),
        "swir1",
    ),
    (
        layer("VNP09GA", "SurfReflect_I2_1"),
        "i2",
        2500,
        -28672,
        0.25,
        layer("VNP09GA", "SurfReflect_QF1_1"),
        (3, 7, 11),
        "nir",
    ),
    (
        layer("MOD10A1", "NDSI_Snow_Cover"),
        "u1",
        0,
        250,
        0,
        layer("MOD10A1", "NDSI_Snow_Cover_Basic_QA"),
        (0, 2, 211),
        "",
    ),
    (layer("VNP21A2", "LST_Day_1KM"), "u2", 15000, 0, 300, layer("VNP21A2", "QC_Day"), (0, 193, 1), ""),
    (layer("MYD21A1N", "LST_1KM"), "u2", 15000, 0, 300, layer("MYD21A1N", "QC"), (0, 16385, 193), ""),
    (layer("MYD11A1", "LST_Night_1km"), "u2", 14000, 0, 280, layer("MYD11A1", "QC_Night"), (0, 65, 129), ""),
    (
        layer("VNP13A1", "500_m_16_days_EVI2"),
        "i2",
        4000,
        -15000,
        0.4,
        layer("VNP13A1", "500_m_16_days_pixel_reliability"),
        (1, 3, 4),
        "EVI2",
    ),
    (
        layer("MOD13Q1", "_250m_16_days_NDVI"),
        "i2",
        7000,
        -3000,
        0.7,
        layer("MOD13Q1", "_250m_16_days_pixel_reliability"),
        (0, 1, 2),
        "",
    ),
    (layer("MCD15A3H", "Lai_500m"), "u1", 35, 254, 3.5, layer("MCD15A3H", "FparLai_QC"), (32, 97, 8), ""),
    (layer("VNP15A2H", "Fpar"), "u1", 35, 250, 0.35, layer("VNP15A2H", "FparLai_QC"), (17, 19, 20), ""),
    (
        layer("MCD43A4", "Nadir_Reflectance_Band2"),
        "i2",
        3000,
        32767,
        0.3,
        layer("MCD43A4", "BRDF_Albedo_Band_Mandatory_Quality_Band2"),
        (0, 1, 255),
        "",
    ),
    (ECO + "LST", "f4", 300.5, 0, 300.5, ECO + "cloud", (0, None, 1), ""),
    (SLSTR + "LST_in", "f4", 300.5, None, 300.5, SLSTR + "bayes_in", (0, 1, 2), ""),
    (
        "20230602-GHRSST-sea_surface_temperature",
        "f4",
        290.5,
        None,
        290.5,
        "20230602-GHRSST-quality_level",
        (5, 4, 3),
        "",
    ),
    ("era5-land_t2m_20230602", "f4", 290.5, None, 290.5, "", (), ""),
    (
        layer("MOD13C1", "CMG_0_05_Deg_16_days_NDVI"),
        "i2",
        7000,
        -3000,
        0.7,
        layer("MOD13C1", "VI_Quality"),
        (49216, 49217, 49218),
        "",
    ),
    ("2023-06-02-00_00_2023-06-02-23_59_Landsat_8-9_L2_B05_(Raw)", "u2", 13107, 0, 0.2, "", (), "nir"),
    ("2023-06-02-00_00_2023-06-02-23_59_Landsat_4-5_TM_L2_B04_(Raw)", "u2", 13107, 0, 0.2, "", (), "nir"),
    ("era5_t2m_20230602", "f4", 290.5, None, 290.5, "", (), ""),
    ("chirps-v2.0.2023.06.2", "f4", 0, -9999, 0, "", (), ""),
    ("c_gls_NDVI300-NDVI_202101110000_GLOBE_OLCI_V2.0.1", "u1", 200, 254, 0.72, "", (), ""),
]


def write(folder, case):
    name, dtype, stored, fill, _, quality, codes, _ = case
    tiff(folder / f"{name}.tif", np.array([[stored] * 3 + [stored if fill is None else fill]], dtype))
    if quality:
        best, marginal, rejected = codes
        tiff(
            folder / f"{quality}.tif", np.array([[best, best if marginal is None else marginal, rejected, best]], "u2")
        )


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0][-40:])
def test_a_product_gives_physical_masked_values(tmp_path, case):
    *_, fill, value, quality, codes, variable = case
    write(tmp_path, case)
    found = read(tmp_path, product=1, variable=variable)
    same(found.images, [[[value, value, NAN if quality else value, value if fill is None else NAN]]])
    assert found.lines[0].startswith("Product: ")
    assert found.series.timeline.dated
    if quality and codes[1] is not None:
        assert found.marginal.tolist() == [[[False, True, False, False]]]


def test_every_product_has_a_case(tmp_path):
    titles = set()
    for number, case in enumerate(CASES):
        write(tmp_path / str(number), case)
        titles.add(dict(read(tmp_path / str(number), product=1).series.summary)["Product"].partition(";")[0])
    assert titles == {product.title for product in PRODUCTS}


def test_landsat_level_1_follows_its_mtl_file_and_the_sun(tmp_path):
    scene = "LE07_L1TP_090084_20210331_20210426_02_T1"
    tiff(tmp_path / f"{scene}_B4.TIF", np.array([[100]], "u1"))
    text = "SUN_ELEVATION = 30.0\nREFLECTANCE_MULT_BAND_4 = 2.0000E-03\nREFLECTANCE_ADD_BAND_4 = -0.010000\n"
    (tmp_path / f"{scene}_MTL.txt").write_text(text)
    same(read(tmp_path, variable="nir").images, [[[0.38]]])


@pytest.mark.parametrize(
    ("numbers", "days"), [("123", ["01", "11", "21"]), ("126", ["01", "06", "26"])], ids=["dekads", "pentads"]
)
def test_chirps_counts_parts_of_months(tmp_path, numbers, days):
    for number in numbers:
        tiff(tmp_path / f"chirps-v2.0.2023.06.{number}.tif", np.full((1, 1), float(number)))
    assert read(tmp_path).labels == [f"2023-06-{day}" for day in days]


@pytest.mark.parametrize(
    ("folder", "variable", "quantity", "low", "high"),
    [
        ("appeears_netcdf", "lst", Quantity.SURFACE_TEMPERATURE, 240, 320),
        ("garnica", "", Quantity.VEGETATION, 0, 1),
        ("sentinel2_netcdf", "NDVI", Quantity.VEGETATION, -0.3, 1),
        ("products/landsat578-c2-l2sp", "lst", Quantity.SURFACE_TEMPERATURE, 270, 315),
        ("products/landsat9-c2-l1-tar", "", Quantity.REFLECTANCE, 0, 0.7),
        ("products/mod09a1", "", Quantity.REFLECTANCE, -0.01, 0.6),
        ("products/mod10a2-snow", "", Quantity.CLASSES, 25, 200),
        ("products/openeo-netcdf", "", Quantity.REFLECTANCE, 0, 0.7),
        ("products/sentinel2-l1c-zip", "", Quantity.REFLECTANCE, 0, 0.8),
    ],
)
def test_real_downloads_are_physical(folder, variable, quantity, low, high):
    found = read(shared(f"data/{folder}"), product=1, variable=variable)
    assert found.series.quantity is quantity
    assert low <= np.nanmin(found.values) < np.nanmax(found.values) <= high
    assert np.isnan(found.values).any()


def test_the_list_in_the_manual_is_current():
    reference = script("product_reference")
    page = reference.PAGE.read_text(encoding="utf-8")
    assert page == reference.reference(page), "run: make docs"
