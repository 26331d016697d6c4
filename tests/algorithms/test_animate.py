"""GIFs, read back frame by frame."""

import numpy as np
import pytest
from desktop_support import run_and_load
from PIL import Image, ImageColor, ImageSequence
from qgis.core import QgsColorRampShader, QgsProcessingException, QgsProject
from qgis.PyQt.QtGui import QColor

from rastermend.reports import colours
from support import every, write_raster

DATES = every(16, 5).labels


def frames(path):
    with Image.open(path) as image:
        return np.array([np.array(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(image)])


def middle(pictures, across=0.5):
    return pictures[:, pictures.shape[1] // 2, int(across * pictures.shape[2])]


def rising(path):
    values = np.float32(np.linspace(0, 0.8, 5)[:, None, None] + np.zeros((10, 20)))
    values[2, 2:8, 4:16] = np.nan
    return write_raster(path, values, DATES)


def test_each_date_is_a_frame_in_the_maps_colours_with_its_input_beside_it(run, tmp_path):
    repaired = run("smoother", INPUT=rising(tmp_path / "ndvi.tif"), OUTPUT=tmp_path / "a.tif")["OUTPUT"]
    path = run("animate", INPUT=repaired, SIDE_BY_SIDE=True, FPS=2, WIDTH=500, OUTPUT=tmp_path / "a.gif")["OUTPUT"]
    pictures = frames(path)
    assert pictures.shape[::2] == (5, 500) and Image.open(path).info["duration"] == 500
    ends = [ImageColor.getrgb(colours.VEGETATION[end]) for end in (0, -1)]
    np.testing.assert_allclose(middle(pictures, 0.75)[[0, -1]], ends, atol=8)
    np.testing.assert_allclose(middle(pictures, 0.25)[2], ImageColor.getrgb(colours.GAP), atol=8)
    assert np.ptp(middle(pictures, 0.75)[2]) > 30
    assert len({picture[:25].tobytes() for picture in pictures}) == 5


def test_colours_that_the_user_chose_are_kept(run, tmp_path):
    (layer,) = run_and_load("smoother", INPUT=rising(tmp_path / "ndvi.tif"), OUTPUT=str(tmp_path / "a.tif")).values()
    items = [QgsColorRampShader.ColorRampItem(value, QColor(name)) for value, name in ((0, "red"), (0.8, "blue"))]
    layer.renderer().shader().rasterShaderFunction().setColorRampItemList(items)
    try:
        pictures = frames(run("animate", INPUT=[layer], OUTPUT=tmp_path / "a.gif")["OUTPUT"])
    finally:
        QgsProject.instance().clear()
    np.testing.assert_allclose(middle(pictures)[[0, -1]], [(255, 0, 0), (0, 0, 255)], atol=8)


def test_scenes_are_in_natural_colour(run, tmp_path):
    scenes = 0.05 + 0.2 * np.eye(3, dtype=np.float32)[..., None, None] * np.ones((8, 8), np.float32)
    files = [write_raster(tmp_path / f"s_{day}.tif", scene, ["B02", "B03", "B04"]) for day, scene in zip(DATES, scenes)]
    pictures = frames(run("animate", INPUT=files, OUTPUT=tmp_path / "a.gif")["OUTPUT"])
    np.testing.assert_allclose(middle(pictures), 255 * np.eye(3)[::-1], atol=15)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"SIDE_BY_SIDE": True}, "untick SIDE_BY_SIDE"), ({"WIDTH": 4000, "MEMORY": 16}, "lower WIDTH")],
)
def test_refusals_leave_nothing(run, tmp_path, settings, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("animate", INPUT=rising(tmp_path / "ndvi.tif"), OUTPUT=tmp_path / "a.gif", **settings)
    assert [path.name for path in tmp_path.iterdir()] == ["ndvi.tif"]
