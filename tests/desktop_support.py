"""Helpers for the tests of the map, the inspector and the scripts."""

import importlib
import json
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from analysis_support import green

from support import ROOT, clouded, every, landscape, read_raster, write_raster

#: The row, column and dates of the gap and the outlier that `damaged_series` plants.
ROW, COL, GAP, OUTLIER = 5, 7, 2, 6


def script(name):
    """A module of scripts/, whose modules import each other by their plain names."""
    if str(ROOT / "scripts") not in sys.path:
        sys.path.append(str(ROOT / "scripts"))
    return importlib.import_module(name)


def desktop_session(name, folder, screen="1280x860", **environment):
    """Run a script of tests/ in the real desktop, with the plugin linked in, and return the `seen.json` that it writes.

    The desktop is kept off the network, as it fetches news when it starts.
    """
    options = ("-n", "-rn") if shutil.which("unshare") and shutil.which("xvfb-run") else ()
    offline = next(
        (o for o in options if not subprocess.run(["unshare", o, "true"], capture_output=True).returncode), ""
    )
    if not offline:
        pytest.skip("needs xvfb and unshare")
    with script("qgis_profile").Profile() as qgis:
        display = ["xvfb-run", "--auto-servernum", f"--server-args=-screen 0 {screen}x24"]
        command = ["unshare", offline, *display, "qgis", "--nologo", "--profiles-path", str(qgis.folder)]
        environment = {
            **qgis.environment,
            "SESSION_FOLDER": str(folder),
            "PYTHONPATH": str(ROOT / "tests"),
            # Freed memory is overwritten, so that using it crashes every time and not now and then.
            "PYTHONMALLOC": "debug",
            "MALLOC_PERTURB_": "165",
            **environment,
        }
        del environment["QGIS_CUSTOM_CONFIG_PATH"], environment["QT_QPA_PLATFORM"]
        subprocess.run(
            [*command, "--code", str(ROOT / "tests" / name)], env=environment, cwd=folder, timeout=900, check=True
        )
    return json.loads((folder / "seen.json").read_text())


def damaged_series(path, dates=12, size=16):
    """Write a clouded series, and return its values (date, row, column) and labels."""
    truth, timeline = landscape(dates=dates, height=size, width=size)
    values = clouded(truth, 0.15, width=2)[:, 0]
    values[:, ROW, COL] = truth[:, 0, ROW, COL]
    values[GAP, ROW, COL] = np.nan
    values[OUTLIER] = truth[OUTLIER, 0]
    values[OUTLIER, ROW, COL] -= 40
    write_raster(path, values, timeline.labels)
    return values, timeline.labels


def greening_series(path, size=16):
    """Write four years of NDVI that rises by 0.02 a year, with a few gaps, and a corner that has no season."""
    timeline, rng = every(16, 92), np.random.default_rng(0)
    seasons = green(timeline, np.tile(93 + np.arange(size, dtype=float), (size, 1)), 270)
    seasons[:, :2, :3] = 0.5
    ndvi = 0.15 + seasons + rng.normal(0, 0.01, seasons.shape) + 0.02 * np.arange(92)[:, None, None] * 16 / 365
    ndvi[rng.random(ndvi.shape) < 0.05] = np.nan
    write_raster(path, np.float32(ndvi), timeline.labels)


def sentinel_zips(folder, dates=8, size=48):
    """Write a made-up summer of fields as Sentinel-2 L2A zips, and return its cloudless red and near infrared."""
    rng = np.random.default_rng(0)
    fields = np.add.outer(np.arange(size) // 12 * size, np.arange(size) // 16)
    peak, soil = (rng.uniform(*limits, fields.max() + 1)[fields] for limits in ((0.1, 0.9), (0.8, 1.3)))
    cover = 0.1 + 0.85 * np.exp(-(((np.linspace(0, 1, dates)[:, None, None] - peak) / 0.4) ** 2))
    spectra = {"B02": (0.08, 0.03), "B03": (0.11, 0.07), "B04": (0.15, 0.03), "B08": (0.22, 0.45)}
    bands = {name: bare * soil * (1 - cover) + leaf * cover for name, (bare, leaf) in spectra.items()}
    clouds = np.isnan(clouded(cover[:, None], 0.25, width=size / 12)[:, 0])
    folder.mkdir()
    for date, label in enumerate(every(10, dates, "2023-05-03").labels):
        day = label.replace("-", "")
        root = folder / f"S2A_MSIL2A_{day}T100031_N0509_R122_T33TWL_{day}T161500.SAFE"
        (images := root / "GRANULE/L2A/IMG_DATA/R10m").mkdir(parents=True)
        seen = {name: np.where(clouds[date], 0.6, own[date]) for name, own in bands.items()}
        stored = {name: 1000 + 10000 * own + rng.normal(0, 20, own.shape) for name, own in seen.items()}
        for name, image in {**stored, "SCL": np.where(clouds[date], 9, 4)}.items():
            file = images / f"T33TWL_{day}T100031_{name}_10m.tif"
            write_raster(file, np.uint16(image)[None], transform=(500000, 10, 0, 5000000, 0, -10))
        shutil.make_archive(str(root), "zip", folder, root.name)
        shutil.rmtree(root)
    return bands["B04"], bands["B08"]


def study_folder(folder, width=24):
    """Write a folder as a study has it: the images in a folder of their own, beside stations and elevation."""
    from osgeo import gdal

    from rastermend.core.synthetic.world import World, composite_dates
    from rastermend.geodata.writing.outputs import Outputs
    from rastermend.geodata.writing.sample import write_sample

    (folder / "lst").mkdir(parents=True)
    with Outputs() as outputs:
        paths = write_sample(World(24, width, composite_dates(1, 32), 0, 0.3, 0.02, 8, 0), str(folder), outputs, {})
        outputs.commit()
    transform = gdal.Open(paths["SERIES"]).GetGeoTransform()
    for image, label in zip(*read_raster(paths["SERIES"])):
        write_raster(folder / "lst" / f"lst_{label}.tif", image[None], transform=transform)
    for name in ("series.tif", "truth.tif"):
        (folder / name).unlink()


def run_and_load(algorithm, **parameters):
    """Run as the dialog does, and return the project's layers by name."""
    import processing
    from qgis.core import QgsProject

    name = f"rastermend:{algorithm}" if isinstance(algorithm, str) else algorithm
    plain = {key: value if isinstance(value, (int, float, list)) else str(value) for key, value in parameters.items()}
    processing.runAndLoadResults(name, plain)
    return {layer.name(): layer for layer in QgsProject.instance().mapLayers().values()}


def is_ticked(layer):
    from qgis.core import QgsProject

    return QgsProject.instance().layerTreeRoot().findLayer(layer.id()).isVisible()


def drawn(layer, frame=None):
    """The layer as QGIS draws it, one RGBA value (row, column, 4) for each pixel, at a time if one is given."""
    from qgis.core import QgsMapRendererSequentialJob, QgsMapSettings
    from qgis.PyQt.QtCore import QSize
    from qgis.PyQt.QtGui import QColor, QImage

    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setOutputSize(QSize(layer.width(), layer.height()))
    settings.setExtent(layer.extent())
    settings.setBackgroundColor(QColor(0, 0, 0, 0))
    if frame:
        settings.setIsTemporal(True)
        settings.setTemporalRange(frame)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return pixels_of(job.renderedImage().convertToFormat(QImage.Format.Format_RGBA8888))


def pixels_of(image):
    data = image.constBits().asstring(image.height() * image.bytesPerLine())
    return np.frombuffer(data, np.uint8).reshape(image.height(), image.width(), 4)


def wait_until(condition, seconds=60):
    from qgis.PyQt.QtCore import QCoreApplication

    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        QCoreApplication.processEvents()
        time.sleep(0.002)
