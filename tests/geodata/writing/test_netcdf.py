"""A series written as NetCDF reads back whole, and is plain CF to other programs."""

from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from raster_files import NAN, ramp, read, same, tiff

from rastermend.core.model.dates.periods import TimeMeaning
from rastermend.core.model.errors import InputError
from rastermend.geodata.alignment import same_crs
from rastermend.geodata.formats.multidim import items_of
from rastermend.geodata.gdal_state import gdal_errors
from rastermend.geodata.raster_file import read_header
from rastermend.geodata.reading.series import SeriesRequest, open_series
from rastermend.geodata.writing.copying import write_stack
from rastermend.geodata.writing.netcdf import write_netcdf
from rastermend.geodata.writing.outputs import Outputs
from support import UTM

PLACES = [
    {"transform": UTM, "epsg": 32633},
    {"transform": (10, 0.5, 0, 50, 0, -0.25), "epsg": 4326},
    {"transform": (500, 10, 0, 900, 0, 10), "epsg": 3035},
    {"transform": (6e6, 100, 0, 2e6, 0, -100), "epsg": 2227},
    {"transform": None, "epsg": None},
]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("size", [(4, 5), (1, 1)])
@pytest.mark.parametrize(
    ("labels", "channels"),
    [
        (["2019-03-01T13:00:00", "2019-03-01T14:00:00"], [""]),
        (["2020-01-01"], ["B02", "near infrared"]),
        (["step 1", "step 2"], ["a", "b"]),
    ],
)
def test_netcdf_reads_back_whole(tmp_path, place, size, labels, channels):
    descriptions = [f"{label} {channel}".strip() for label in labels for channel in channels]
    cube = ramp(len(descriptions), *size)
    cube[0, 0, 0] = NAN
    metadata = {"RASTERMEND_FORMAT": "1", "RASTERMEND_CHANNELS": str(len(channels))}
    source = tiff(tmp_path / "a.tif", cube, descriptions, metadata, nodata=NAN, **place)
    with gdal_errors():
        write_netcdf(gdal.Open(source), str(tmp_path / "out_2021-01-01.nc"))
    got, expected = read(tmp_path / "out_2021-01-01.nc"), read(source)
    assert (got.labels, got.channels) == (labels, tuple(channels))
    same(got.values, expected.values)
    assert got.grid.transform == expected.grid.transform
    assert same_crs(got.grid.crs, expected.grid.crs)
    assert bool(got.grid.crs) == bool(place["epsg"])


def test_gdal_sees_the_bands_channel_by_channel(tmp_path):
    descriptions = [f"2020-01-0{day} {band}" for day in (1, 2) for band in ("red", "nir")]
    source = tiff(tmp_path / "a.tif", ramp(4), descriptions, {"RASTERMEND_CHANNELS": "2"})
    with gdal_errors():
        write_netcdf(gdal.Open(source), str(tmp_path / "a.nc"))
        dataset = gdal.Open(str(tmp_path / "a.nc"))
        assert np.array_equal(dataset.ReadAsArray(), ramp(4)[[0, 2, 1, 3]])
        assert dataset.GetGeoTransform() == UTM
    header = read_header(str(tmp_path / "a.nc"))
    assert (header.labels, header.channels) == (("2020-01-01", "2020-01-02"), ("red", "nir"))
    assert (header.band(1, 0), header.band(0, 1), header.place(2)) == (2, 3, (1, 0))


def written(source, path, **options):
    with open_series(SeriesRequest([source])) as series, Outputs() as outputs:
        write_stack(series, outputs.series(str(path), "OUTPUT", series, {"METHOD": "stack"}, **options))
        outputs.commit()
    return gdal.OpenEx(str(path), gdal.OF_MULTIDIM_RASTER).GetRootGroup()


def test_the_variable_is_named_and_has_time_bounds_and_a_history(tmp_path):
    source = tiff(tmp_path / "Niederschlag März rain.tif", ramp(3), ["2020-01-01", "2020-02-01", "2020-03-01"])
    root = written(source, tmp_path / "a.nc")
    items = items_of(root.OpenMDArray("Niederschlag_Marz_rain"))
    assert (items["long_name"], items["cell_methods"]) == ("Niederschlag März rain", "time: sum")
    assert np.diff(root.OpenMDArray("time_bnds").ReadAsArray()).ravel().tolist() == [d * 86400 for d in (31, 29, 31)]
    assert items_of(root)["history"].endswith(", stack")
    assert items_of(root)["rastermend_format"] == "2"
    again = read(tmp_path / "a.nc").series.periods
    assert (again.meaning, again.lengths.tolist()) == (TimeMeaning.TOTAL, [31, 29, 31])


def test_flags_have_their_meanings(tmp_path):
    source = tiff(tmp_path / "ndvi.tif", np.zeros((2, 2, 2), "f4"), ["2020-01-01", "2020-01-04"])
    items = items_of(written(source, tmp_path / "a.nc", content="flags").OpenMDArray("NDVI_flags"))
    assert (items["flag_values"], items["flag_meanings"]) == ("0,1,2,3", "observed filled replaced smoothed")


def test_a_rotated_grid_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"rotated.*OUTPUT the extension \.tif"):
        written(tiff(tmp_path / "a.tif", ramp(2), transform=(500, 10, 2, 900, 2, -10)), tmp_path / "a.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_files_of_format_1_open_whole(release):
    """Each release's `stack` wrote this file from a made-up ramp on a rotated grid."""
    path = Path(__file__).with_name("released") / f"{release}.nc"
    found, header = read(path), read_header(str(path))
    assert (found.labels, found.channels) == (["2020-01-01", "2020-01-09"], ("red", "nir"))
    assert found.grid.transform == (500000, 30, 2, 5000000, 2, -30)
    same(found.values, ramp(4).reshape(2, 2, 4, 5))
    assert (header.channels, header.band(1, 0)) == (("red", "nir"), 3)
    same(read(f'NETCDF:"{path}":values').values, found.values)


def test_a_script_that_names_the_variable_of_format_1_still_reads_a_result(tmp_path):
    written(tiff(tmp_path / "ndvi.tif", ramp(2), ["2020-01-01", "2020-01-04"]), tmp_path / "a.nc")
    same(read(f'NETCDF:"{tmp_path / "a.nc"}":values').images, ramp(2))
