"""Mosaics, resampling, AREA and EXTENT, limits, and staging in blocks and on disk."""

import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from osgeo import gdal, osr
from raster_files import NAN, Log, coordinates, netcdf, ramp, read, same, tiff, translate

from rastermend.core.model import work
from rastermend.core.model.errors import Cancelled, InputError
from rastermend.core.model.grid import Window
from rastermend.geodata.alignment import wkt_of
from rastermend.geodata.formats import pixels
from rastermend.geodata.reading import plan
from rastermend.geodata.reading.request import Region
from rastermend.geodata.reading.series import SeriesRequest, open_series
from rastermend.geodata.reading.values import cache, staging
from support import UTM

X, Y = UTM[0], UTM[3]
DAYS = ["2020-01-01", "2020-01-09", "2020-01-17"]


def at(col=0, row=0, size=1000):
    return (X + 1000 * col, size, 0, Y - 1000 * row, 0, -size)


def box(west, east, north, south, crs=""):
    """A rectangle given in columns and rows of the usual grid."""
    corners = [(west, north), (east, north), (east, south), (west, south), (west, north)]
    return Region("POLYGON ((" + ",".join(f"{X + 1000 * col} {Y - 1000 * row}" for col, row in corners) + "))", crs)


def lon_lat(x, y):
    source, target = osr.SpatialReference(wkt_of("EPSG:32633")), osr.SpatialReference(wkt_of("EPSG:4326"))
    target.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    points = osr.CoordinateTransformation(source, target).TransformPoints(
        np.column_stack([x.ravel(), y.ravel()]).tolist()
    )
    return np.array(points)[:, :2].T.reshape(2, *x.shape)


def test_tiles_are_mosaicked(tmp_path):
    whole = ramp(2, 4, 6)
    for day, image in zip(("001", "009"), whole):
        tiff(tmp_path / f"M.A2020{day}.h02v01.tif", image[:, 3:], transform=at(3))
        tiff(tmp_path / f"M.A2020{day}.h01v01.tif", image[:, :4])
    got = read(tmp_path)
    same(got.images, whole)
    assert (got.grid.transform, got.warnings) == (UTM, "")
    assert "Mosaic" in got.log
    same(read(tmp_path, dates="1999-01-01,1999-01-02").images, whole)


def test_scenes_of_one_overpass_are_one_date(tmp_path):
    tiff(tmp_path / "HLS.L30.T33TUL.2020001T100000.v2.0.tif", ramp()[0, :2])
    tiff(tmp_path / "HLS.L30.T33TUK.2020001T100024.v2.0.tif", ramp()[0, 2:], transform=at(0, 2))
    same(read(tmp_path).images, ramp())


def test_another_crs_goes_onto_the_usual_grid(tmp_path):
    for day in DAYS[1:]:
        tiff(tmp_path / f"{day}.tif", ramp(1, 20, 20))
    lat, lon = np.meshgrid(45.195 - 0.01 * np.arange(30), 14.905 + 0.01 * np.arange(40), indexing="ij")
    tiff(tmp_path / f"{DAYS[0]}.tif", 100 * (lon - lat), transform=(14.9, 0.01, 0, 45.2, 0, -0.01), epsg=4326)
    got = read(tmp_path)
    assert (got.grid.height, got.grid.width, got.grid.transform) == (20, 20, UTM)
    lon, lat = lon_lat(*got.grid.map_coordinates(*np.mgrid[:20, :20]))
    # A plane is exact under bilinear interpolation; one source pixel is worth 1.
    np.testing.assert_allclose(got.images[0], 100 * (lon - lat), atol=0.03)
    assert "Resampled: 2020-01-01.tif" in got.log


def test_onto_averages_interpolates_or_picks(tmp_path):
    grid = read(tiff(tmp_path / "v.tif", ramp(1, 4, 4))).grid
    fine = np.random.default_rng(0).random((2, 16, 16)).astype(np.float32)
    fine[0, 0, 0] = NAN
    got = read(tiff(tmp_path / "fine.tif", fine, transform=at(size=250)), onto=grid, parameter="ELEVATION")
    same(got.images, np.nanmean(fine.reshape(2, 4, 4, 4, 4), axis=(2, 4)))
    shifted = tiff(tmp_path / "shifted.tif", ramp(1, 4, 5), transform=at(-0.25))
    same(read(shifted, onto=grid).images, ramp(1, 4, 5)[..., :4] + 0.25)
    same(read(shifted, onto=grid, categorical=True).images, ramp(1, 4, 5)[..., :4])
    with pytest.raises(InputError, match=r"far\.tif does not overlap.*ELEVATION"):
        read(tiff(tmp_path / "far.tif", ramp(), transform=at(90)), onto=grid, parameter="ELEVATION")


def test_resampling_neither_fills_nor_spreads_a_gap(tmp_path):
    grid = read(tiff(tmp_path / "v.tif", ramp(1, 6, 6))).grid
    coarse = np.full((2, 3, 3), 7.0)
    coarse[0, 1, 1] = NAN
    same(
        read(tiff(tmp_path / "c.tif", coarse, transform=at(size=2000)), onto=grid).images,
        np.kron(coarse, np.ones((2, 2))),
    )


def test_longitudes_from_0_to_360_meet_those_from_minus_180(tmp_path):
    grid = read(tiff(tmp_path / "v.tif", ramp(1, 1, 4), transform=(-20, 10, 0, 50, 0, -10), epsg=4326)).grid
    world = tiff(tmp_path / "w.tif", ramp(1, 1, 36), transform=(0, 10, 0, 50, 0, -10), epsg=4326)
    same(read(world, onto=grid).images, [[[35, 36, 1, 2]]])
    same(read(world, extent=Region("POLYGON ((-20 40,-10 40,-10 50,-20 40))")).images, [[[35]]])


def test_the_finest_channel_sets_the_grid(tmp_path):
    tiff(tmp_path / "T33TUL_20200101T100000_B04_10m.tif", ramp(1, 4, 4))
    for band in ("B11", "B12"):
        tiff(tmp_path / f"T33TUL_20200101T100000_{band}_20m.tif", np.full((2, 2), 3.0), transform=at(size=2000))
    same(read(tmp_path).values[0], [ramp(1, 4, 4)[0], np.full((4, 4), 3), np.full((4, 4), 3)])


def test_no_georeferencing(tmp_path):
    paths = [tiff(tmp_path / f"{day}.tif", image, transform=None, epsg=None) for day, image in zip(DAYS, ramp(3))]
    got = read(*paths)
    same(got.images, ramp(3))
    assert (got.grid.crs, got.grid.spacing) == ("", (1, 1))
    assert "no georeferencing" in got.warnings
    with pytest.raises(InputError, match=r"2021-01-01\.tif has 2 x 2 pixels"):
        read(*paths, tiff(tmp_path / "2021-01-01.tif", ramp(1, 2, 2), transform=None, epsg=None))


def test_a_crs_in_feet_gives_ground_distances(tmp_path):
    same(read(tiff(tmp_path / "a.tif", ramp(), epsg=2263)).grid.spacing, [0.3048006] * 2)


def test_extent_crops_to_whole_pixels(tmp_path):
    path = tiff(tmp_path / "a.tif", ramp(2))
    for region in (box(1, 4, 1, 9), box(1.7, 3.2, 1.5, 3.1)):
        got = read(path, extent=region)
        same(got.images, ramp(2)[:, 1:, 1:4])
        assert got.grid.transform == at(1, 1)
    for name in ("extent", "area"):
        with pytest.raises(InputError, match=f"{name.upper()} lies outside"):
            read(path, **{name: box(7, 9, 0, 2)})


def test_area_in_another_crs_with_a_hole(tmp_path):
    def ring(west, east, north, south):
        lon, lat = lon_lat(
            X + 1000 * np.array([west, east, east, west, west]),
            Y - 1000 * np.array([north, north, south, south, north]),
        )
        return "(" + ",".join(f"{x} {y}" for x, y in zip(lon, lat)) + ")"

    area = Region(f"MULTIPOLYGON (({ring(1.2, 11.8, 0.2, 3.8)},{ring(9.1, 9.9, 1.1, 1.9)}))", wkt_of("EPSG:4326"))
    got = read(tiff(tmp_path / "a.tif", ramp(2, 5, 14)), area=area)
    inside = np.ones((4, 11), bool)
    inside[1, 8] = False
    same(got.images, np.where(inside, ramp(2, 5, 14)[:, :4, 1:12], NAN))
    assert (got.series.inside(Window(1, 6, 3, 5), 2) == inside[1::2, 6::2]).all()
    same(got.series.observed_share, [1, 1])


def test_an_area_smaller_than_a_pixel_keeps_that_pixel(tmp_path):
    same(read(tiff(tmp_path / "a.tif", ramp()), area=box(1.1, 1.2, 0.1, 0.2)).images, [[[2]]])


def test_limits_are_refused_before_any_pixel_is_read(tmp_path, monkeypatch):
    monkeypatch.delattr(pixels.OpenRasters, "stored")
    path = tmp_path / "huge.vrt"
    for side, cause in ((70000, "the limit is 4,294,967,296.*EXTENT"), (60000, "14.4 GB in the temporary folder")):
        path.write_text(
            f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}"><VRTRasterBand dataType="Byte"/></VRTDataset>'
        )
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**9))
        with pytest.raises(InputError, match=cause):
            read(path)
    with pytest.raises(InputError, match="far apart"):
        read(tiff(tmp_path / "a.tif", ramp()), tiff(tmp_path / "b.tif", ramp(), transform=at(2000, 2000)))
    monkeypatch.setattr(plan, "MOST_BANDS", 2)
    with pytest.raises(InputError, match=r"3 bands.*limit is 2"):
        read(tiff(tmp_path / "a.tif", ramp(3)))


def test_a_netcdf_past_gdals_own_band_limit_is_read_whole(tmp_path):
    count = 33000
    variables = {
        **coordinates(range(count), "hours since 2020-01-01", height=2, width=2),
        "v": ("time lat lon", ramp(count, 2, 2), {}),
    }
    same(read(netcdf(tmp_path / "a.nc", variables)).images, ramp(count, 2, 2))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(staging, "MEMORY_BYTES", 0)
    monkeypatch.setattr(cache, "_TILE_VALUES", 150)
    for module in (staging, pixels):
        monkeypatch.setattr(module, "BLOCK_VALUES", 1500)


@pytest.mark.parametrize(
    "options",
    [["INTERLEAVE=BAND", "BLOCKYSIZE=3"], ["INTERLEAVE=PIXEL", "TILED=YES", "BLOCKXSIZE=16", "BLOCKYSIZE=16"]],
)
@pytest.mark.parametrize("size", [(9, 11), (53, 47)])
def test_any_window_of_a_scratch_file_equals_the_array(tmp_path, small_blocks, options, size):
    rng = np.random.default_rng(0)
    cube = rng.random((12, 2, *size), np.float32)
    cube[7] = cube[2]
    descriptions = [f"2020-01-{day:02} {band}" for day in range(1, 13) for band in ("red", "nir")]
    source = tiff(tmp_path / "a.tif", cube.reshape(24, *size), descriptions)
    request = SeriesRequest(
        [translate(source, tmp_path / "b.tif", "GTiff", creationOptions=options)], extent=box(2, 99, 1, 99)
    )
    cube = cube[..., 1:, 2:]
    cases = []
    for _ in range(40):
        row, col = (int(rng.integers(side)) for side in cube.shape[2:])
        window = Window(
            row, col, int(rng.integers(cube.shape[2] - row)) + 1, int(rng.integers(cube.shape[3] - col)) + 1
        )
        cases.append(
            (
                window,
                slice(int(rng.integers(6)), int(rng.integers(6, 14)), int(rng.integers(1, 4))),
                int(rng.integers(1, 9)),
            )
        )
    log = Log()
    with work.monitored(log), open_series(request) as series, ThreadPoolExecutor(3) as pool:
        for (window, dates, stride), values in zip(cases, pool.map(lambda case: series.read(*case), cases)):
            same(values, cube[(dates, slice(None), *window.slices(stride))])
    assert len(log.warnings) == 1
    assert "(2020-01-03 and 2020-01-08)" in log.warnings[0]


@pytest.mark.parametrize("size", [300, 700, 2300])
def test_resampling_in_blocks_leaves_no_seams(tmp_path, request, size):
    grid = read(tiff(tmp_path / "v.tif", ramp(1, 70, 60))).grid
    noise = np.random.default_rng(0).random((75000 // size,) * 2)
    path = tiff(tmp_path / "a.tif", noise, transform=at(-1.37, -0.81, size))
    whole = read(path, onto=grid).images
    request.getfixturevalue("small_blocks")
    np.testing.assert_allclose(read(path, onto=grid).images, whole, atol=1e-5)


def test_a_disk_that_fills_up_gives_a_plain_message(tmp_path, small_blocks, monkeypatch):
    if not os.path.exists("/dev/full"):
        pytest.skip("needs a device that is always full")
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: open("/dev/full", "r+b", buffering=0))  # noqa: SIM115
    with pytest.raises(InputError, match="no room"):
        read(tiff(tmp_path / "a.tif", ramp()))


def test_cancelling_stops_the_pass_and_gdals_cache_is_left_empty(tmp_path, small_blocks):
    class Impatient(work.Monitor):
        done = cached = 0

        def progress(self, fraction):
            self.done, self.cached = fraction, max(self.cached, gdal.GetCacheUsed())

        def cancelled(self):
            return self.done > 0.5

    path, monitor = tiff(tmp_path / "a.tif", ramp(20, 60, 60)), Impatient()
    before = gdal.GetCacheUsed()
    with work.monitored(monitor), pytest.raises(Cancelled):
        open_series(SeriesRequest([path]))
    assert 0.5 < monitor.done < 0.6
    assert monitor.cached <= before
