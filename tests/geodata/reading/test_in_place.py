"""Large tiled series, which are read window by window."""

import pickle
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from raster_files import read, same, tiff, translate

from rastermend.core.model.grid import Window
from rastermend.core.model.views import Buffered
from rastermend.core.numerics.sampling import read_cube
from rastermend.geodata.reading.series import SeriesRequest, open_series
from rastermend.geodata.reading.values import staging
from support import UTM


@pytest.fixture
def scenes(tmp_path):
    rng = np.random.default_rng(0)
    for day in range(1, 6):
        for name, size, values in (
            ("B04", 1000, rng.integers(200, 900, (70, 60))),
            ("B08", 1000, rng.integers(2000, 4000, (70, 60))),
            ("SCL", 2000, rng.choice([4, 4, 4, 4, 4, 4, 7, 9], (35, 30))),
        ):
            plain = tiff(tmp_path / "plain.tif", values.astype("u2"), transform=(UTM[0], size, 0, UTM[3], 0, -size))
            folder = tmp_path / "in" / f"S2A_T33TWL_2023060{day}T100031_L2A"
            folder.mkdir(parents=True, exist_ok=True)
            translate(
                plain, folder / f"{name}.tif", "GTiff", creationOptions=["TILED=YES", "BLOCKXSIZE=16", "BLOCKYSIZE=16"]
            )
    return tmp_path / "in"


def test_any_window_equals_that_of_a_copy_in_any_thread_and_after_pickling(scenes, monkeypatch):
    settings = {"variable": "NDVI", "quality_buffer": 1}
    copy = read(scenes, **settings)
    for name, value in (("MEMORY_BYTES", 0), ("_WHOLE_LOOK_BYTES", 0), ("_SAMPLE_SIDE", 16), ("BLOCK_VALUES", 2500)):
        monkeypatch.setattr(staging, name, value)
    monkeypatch.delattr(tempfile, "TemporaryFile")
    series = pickle.loads(pickle.dumps(open_series(SeriesRequest([str(scenes)], **settings))))
    assert series.in_place
    assert not copy.series.in_place
    assert "in a sample of" in dict(series.summary)["Missing"]
    assert series.observed_share == pytest.approx(copy.series.observed_share, abs=0.15)

    def check(seed):
        rng = np.random.default_rng(seed)
        window = Window(*rng.integers(0, 55, 2).tolist(), *rng.integers(1, 60, 2).tolist())
        dates, stride = slice(int(rng.integers(3)), 5, int(rng.integers(1, 3))), int(rng.integers(1, 24))
        same(series.read(window, dates, stride), copy.values[(dates, slice(None), *window.slices(stride))])
        assert (series.marginal(window, dates, stride) == copy.marginal[(dates, *window.slices(stride))]).all()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(check, range(20)))


def test_a_small_series_is_read_in_place_on_request(scenes, monkeypatch):
    monkeypatch.chdir(scenes)
    series = open_series(SeriesRequest(["."], variable="red"), in_place=True)
    monkeypatch.chdir(scenes.parent)
    same(pickle.loads(pickle.dumps(series)).read(series.grid.whole), read(scenes, variable="red").values)


@pytest.mark.parametrize("settings", [{}, {"quality_buffer": 1}, {"valid_max": 0.7}])
def test_an_index_is_the_same_whether_it_is_read_or_computed_from_the_screens_bands(scenes, settings, monkeypatch):
    expected = read(scenes, variable="NDVI", **settings).values[..., 5:45, 10:40]
    request, window = SeriesRequest([str(scenes)], variable="NDVI", **settings), Window(5, 10, 40, 30)
    series = pickle.loads(pickle.dumps(open_series(request, in_place=True, screened=True)))
    if "valid_max" not in settings:
        # The files are then read for the bands alone.
        monkeypatch.setattr(series, "read", None)
    same(read_cube(series, (), window).values, expected)
    same(Buffered.of(series, series.grid.whole).read(window), expected)
