"""Helpers that all tests share: made-up series, small rasters, and the optional real data."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.grid import Grid
from rastermend.core.model.series import Cube

ROOT = Path(__file__).resolve().parent.parent
UTM = (500000.0, 1000.0, 0.0, 5000000.0, 0.0, -1000.0)


def shared(relative):
    """A path in the real data beside the repository; skips the test where that is absent."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs the real data in ../shared/{relative}")
    return path


def every(step, count, start="2020-01-01"):
    """A timeline of `count` dates, `step` days apart."""
    return Timeline(Timeline.of([start]).days[0] + step * np.arange(count))


def smooth_noise(rng, shape, width):
    """Noise of unit variance, correlated over `width` pixels along the last two axes."""
    noise = ndimage.gaussian_filter(rng.normal(size=shape), [0] * (len(shape) - 2) + [width, width])
    return noise / noise.std()


def landscape(seed=0, dates=24, height=40, width=40, channels=1, step=16, noise=0.2):
    """Complete temperatures (date, channel, row, column) of terrain, season, weather and noise, and their dates."""
    rng = np.random.default_rng(seed)
    shape = (dates, channels, height, width)
    season = 10 * np.sin(2 * np.pi * step * np.arange(dates) / 365.25).reshape(-1, 1, 1, 1)
    terrain = 3 * smooth_noise(rng, shape[1:], 1.5)
    values = 290 + season + terrain + smooth_noise(rng, shape, 8) + noise * rng.normal(size=shape)
    return values.astype(np.float32), every(step, dates)


def clouded(values, share=0.3, seed=1, width=4):
    """A copy with cloud-shaped gaps, the same in all channels."""
    cover = smooth_noise(np.random.default_rng(seed), (len(values), 1, *values.shape[2:]), width)
    return np.where(cover < np.quantile(cover, share), np.float32(np.nan), values)


def cube_of(values, timeline, covariates=()):
    return Cube(np.asarray(values, np.float32), timeline, Grid(*values.shape[2:]), tuple(covariates))


def rmse(a, b):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


def write_raster(path, bands, descriptions=(), transform=UTM, epsg=32633, nodata=None):
    """Write (band, row, column) as a GeoTIFF of the array's own type, and return the path as text."""
    from osgeo import gdal, gdal_array, osr

    kind = gdal_array.NumericTypeCodeToGDALTypeCode(bands.dtype)
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), bands.shape[2], bands.shape[1], len(bands), kind)
    if transform:
        dataset.SetGeoTransform(transform)
    if epsg:
        crs = osr.SpatialReference()
        crs.ImportFromEPSG(epsg)
        dataset.SetProjection(crs.ExportToWkt())
    for index, image in enumerate(bands):
        band = dataset.GetRasterBand(index + 1)
        band.WriteArray(image)
        if descriptions:
            band.SetDescription(descriptions[index])
        if nodata is not None:
            band.SetNoDataValue(nodata)
    dataset.FlushCache()
    return str(path)


def read_raster(path):
    """The stored values (band, row, column) and the band descriptions."""
    from osgeo import gdal

    dataset = gdal.Open(str(path))
    values = dataset.ReadAsArray().reshape(dataset.RasterCount, dataset.RasterYSize, dataset.RasterXSize)
    return values, [dataset.GetRasterBand(index + 1).GetDescription() for index in range(dataset.RasterCount)]
