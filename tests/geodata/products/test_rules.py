import numpy as np
import pytest

from rastermend.core.model.errors import InputError
from rastermend.geodata.products.indices import INDICES
from rastermend.geodata.products.rules import BITS, given_rule


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("bits 0-1 = 0, bit 2 = 0", lambda v: v % 8 == 0),
        ("Bits 1-0 == 0 or 3 and bit 10 != 1", lambda v: v % 4 in (0, 3) and v // 1024 % 2 == 0),
        ("bits 6-7 <= 1; bits 2-5 > 3", lambda v: v // 64 % 4 <= 1 and v // 4 % 16 > 3),
        ("bits 0-1 = 10 or bit 9 = 1", lambda v: v % 4 == 2 or v // 512 % 2 == 1),
        ("bits 2-5 = 0010|0b11|12-13", lambda v: v // 4 % 16 in (2, 3, 12, 13)),
        ("bits 0-3 = 0001-0011", lambda v: v % 16 in (1, 2, 3)),
    ],
)
@pytest.mark.parametrize("dtype", ["u2", "i2", "f4", "u1"])
def test_tests_on_bits_agree_with_arithmetic(text, expected, dtype):
    codes = np.arange(256 if dtype == "u1" else 2048)
    assert (given_rule(BITS, text).verdicts(codes.astype(dtype)) > 0).tolist() == [expected(v) for v in codes]


@pytest.mark.parametrize("text", ["", "0, 1", "bit 2 = 2", "bit 40 = 0", "bits 0-1", "bit 1 < 1 or 0", "cloud = 0"])
def test_faulty_tests_are_refused(text):
    with pytest.raises(InputError, match="QUALITY_KEEP must hold tests on bits"):
        given_rule(BITS, text)


def test_indices_follow_their_formulas():
    blue, green, red, nir, swir1, swir2 = 0.03, 0.06, 0.05, 0.4, 0.2, 0.1
    bands = {"blue": blue, "green": green, "red": red, "nir": nir, "swir1": swir1, "swir2": swir2}
    expected = {
        "NDVI": (nir - red) / (nir + red),
        "EVI": 2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1),
        "EVI2": 2.5 * (nir - red) / (nir + 2.4 * red + 1),
        "SAVI": 1.5 * (nir - red) / (nir + red + 0.5),
        "NDWI": (green - nir) / (green + nir),
        "NDMI": (nir - swir1) / (nir + swir1),
        "NBR": (nir - swir2) / (nir + swir2),
        "NDSI": (green - swir1) / (green + swir1),
    }
    found = {name: each.compute([np.float32([bands[b]]) for b in each.bands])[0] for name, each in INDICES.items()}
    assert found == pytest.approx(expected, rel=1e-5)


def test_an_index_of_negative_or_no_reflectance_is_missing():
    nir, red = np.float32([0.02, -0.02, 0, np.nan]), np.float32([-0.01, -0.01, 0, 0.1])
    assert np.isnan(INDICES["NDVI"].compute([nir, red])).all()
