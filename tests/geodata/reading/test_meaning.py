"""Quantity, bounds and classes."""

import numpy as np
import pytest
from osgeo import gdal
from raster_files import coordinates, netcdf, ramp, read, tiff

from rastermend.core.model.description import Quantity, Role
from rastermend.geodata.alignment import make_grid
from rastermend.geodata.reading.series import SeriesRequest, open_series
from rastermend.geodata.series_format import classes_in, periods_in, role_in
from rastermend.geodata.writing.copying import write_stack
from rastermend.geodata.writing.outputs import Outputs
from support import UTM

FREE = (None, None)


@pytest.mark.parametrize(
    ("name", "attributes", "factor", "quantity", "bounds"),
    [
        ("ndvi", {}, 0.01, Quantity.VEGETATION, (-1, 1)),
        ("ndvi", {}, 100, Quantity.UNKNOWN, FREE),
        ("ndvi_anomaly", {}, 0.01, Quantity.UNKNOWN, FREE),
        ("v", {"standard_name": "sea_surface_temperature"}, 1, Quantity.SURFACE_TEMPERATURE, FREE),
        ("v", {"standard_name": "precipitation_amount"}, 1, Quantity.ALL_WEATHER, (0, None)),
        ("v", {"units": "reflectance"}, 0.01, Quantity.REFLECTANCE, FREE),
        ("v", {"valid_range": np.float32([0, 100])}, 1, Quantity.UNKNOWN, (0, 100)),
        ("landcover", {}, 1, Quantity.CLASSES, FREE),
        ("landcover", {}, 0.01, Quantity.UNKNOWN, FREE),
    ],
)
def test_names_tell_the_quantity_if_the_values_agree(tmp_path, name, attributes, factor, quantity, bounds):
    variable = ("time lat lon", ramp(3) * np.float32(factor), attributes)
    series = read(netcdf(tmp_path / "a.nc", {**coordinates(), name: variable})).series
    assert (series.quantity, series.description.bounds) == (quantity, bounds)


def painted(path, colours, names=()):
    tiff(path, np.tile(np.uint8([1, 3]), (4, 2)))
    dataset, table = gdal.Open(str(path), gdal.GA_Update), gdal.ColorTable()
    for code, colour in enumerate(colours):
        table.SetColorEntry(code, colour)
    dataset.GetRasterBand(1).SetColorTable(table)
    dataset.GetRasterBand(1).SetCategoryNames(list(names))
    return path


CLASSES = [(0, 0, 0), (0, 120, 0), (200, 0, 0), (0, 0, 220)]


@pytest.mark.parametrize(
    ("name", "colours", "classes"),
    [
        ("map", CLASSES, True),
        ("map", [(code, 255 - code, 40) for code in range(256)], False),
        ("map", [(code // 10 * 25, 90, 40) for code in range(100)], False),
        ("lai", CLASSES, False),
    ],
)
def test_a_colour_table_means_classes_unless_it_is_a_ramp(tmp_path, name, colours, classes):
    assert (read(painted(tmp_path / f"{name}.tif", colours)).series.quantity is Quantity.CLASSES) == classes


def opened(source, **settings):
    return open_series(SeriesRequest([str(source)], **settings))


def rewritten(series, path, **options):
    with Outputs() as outputs:
        writer = outputs.series(str(path), "OUTPUT", series, {}, **options)
        write_stack(series, writer)
        outputs.commit()
    return path


def test_classes_are_never_blended_and_keep_their_legend(tmp_path):
    source = painted(tmp_path / "map.tif", CLASSES, ["", "forest <&>", "town", "water"])
    crs = read(source).grid.crs
    assert set(read(source, onto=make_grid(5, 5, (UTM[0], 700, 0, UTM[3], 0, -700), crs)).images.ravel()) == {1, 3}
    series = opened(source)
    dataset = gdal.Open(str(rewritten(series, tmp_path / "out.tif")))
    # GDAL reads the side file only once it is asked for metadata.
    assert dataset.GetMetadata()["RASTERMEND_QUANTITY"] == "classes"
    assert dataset.GetRasterBand(1).GetCategoryNames() == ["", "forest <&>", "town", "water"]
    assert dataset.GetRasterBand(1).GetColorTable().GetColorEntry(3) == (0, 0, 220, 255)
    assert read(tmp_path / "out.tif").series.description.classes == series.description.classes


@pytest.mark.parametrize("extension", [".tif", ".nc", ".dat", ".img"])
def test_the_meaning_survives_in_outputs_of_values_only(tmp_path, extension):
    for band, value in (("SR_B4", 10000), ("SR_B5", 20000)):
        tiff(tmp_path / "in" / f"LC08_L2SP_190028_20230602_{band}.TIF", np.full((2, 2), value, "u2"))
    series = opened(tmp_path / "in", variable="SR_B4,SR_B5", product=1)
    path = rewritten(series, tmp_path / f"LC08_L2SP_SR_B4{extension}")
    again = read(path, product=1).series
    assert (again.quantity, again.description.bounds, again.common_names) == (
        Quantity.REFLECTANCE,
        (-0.2, 1.602213),
        ("red", "nir"),
    )
    assert read(path, variable="NDVI").images == pytest.approx(0.275 / 0.425)
    assert read(rewritten(series, tmp_path / f"sd{extension}", content="uncertainty")).series.description.bounds == FREE


@pytest.mark.parametrize("text", ["[", "3", "[1]", '["a", 2]', "{}"])
def test_mangled_metadata_means_nothing(text):
    items = {"BOUNDS": text, "CLASSES": text, "PERIODS": text}
    assert (role_in(items, ""), classes_in(items), periods_in(items, [0])) == (Role(), {}, [])
