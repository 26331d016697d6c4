"""Takes the manual's screenshots, of made-up data, into docs/images: `python3 tests/desktop_tutorial.py`."""

import os
import tempfile
from pathlib import Path


def made_up_decade(path, size=72):
    """Ten years of NDVI: spring comes later uphill, the west greens, the east browns, and a lake has no season."""
    import numpy as np
    from analysis_support import green

    from support import clouded, every, smooth_noise, write_raster

    timeline, rng = every(16, 230, "2014-01-01"), np.random.default_rng(3)
    hills, change = smooth_noise(rng, (2, size, size), 7)
    years = (timeline.days - timeline.days.mean())[:, None, None] / 365
    ndvi = 0.2 + green(timeline, 125 + 14 * hills, 275) + 0.004 * years * (change + np.linspace(1.5, -1.5, size))
    ndvi[:, hills < -1.7] = 0.02
    ndvi += rng.normal(0, 0.015, ndvi.shape)
    write_raster(path, np.float32(clouded(ndvi[:, None], 0.2, width=6)[:, 0]), timeline.labels)


def outside():
    import conftest  # noqa: F401
    from desktop_support import desktop_session, sentinel_zips

    from support import ROOT

    pictures = str(ROOT / "docs" / "images")
    with tempfile.TemporaryDirectory() as folder:
        sentinel_zips(Path(folder, "sentinel2"), dates=14, size=144)
        made_up_decade(Path(folder, "ndvi.tif"))
        seen = desktop_session("desktop_tutorial.py", Path(folder), SESSION_PICTURES=pictures)
        seen["errors"] += desktop_session("desktop_catalogue.py", Path(folder), SESSION_PICTURES=pictures)["errors"]
    print(*seen["errors"], sep="\n")


def inside():
    import processing
    from desktop_driver import desktop, folder, iface, inspect, named, new_project, project, settle, wait_until, window
    from qgis.core import QgsFeature, QgsFillSymbol, QgsGeometry, QgsPointXY, QgsRectangle, QgsVectorLayer
    from qgis.PyQt.QtWidgets import QDockWidget

    def photograph(dialog, picture, shown):
        wait_until(lambda: not dialog.checking)
        dialog.picker.shown.setText(shown)
        settle(picture, dialog)

    def inspected(layer, picture):
        iface.messageBar().clearWidgets()
        box = layer.extent()
        inspect(layer, QgsPointXY(box.xMinimum() + 0.2 * box.width(), box.center().y()))
        iface.zoomToActiveLayer()
        settle(picture)

    window.resize(1100, 760)
    dialog = desktop().open_auto()
    dialog.take([f"{folder}/sentinel2"])
    wait_until(lambda: not dialog.checking)
    dialog.form.variables.setCurrentRow(1)
    photograph(dialog, "tutorial-dialog", "Downloads/sentinel2")
    dialog.start.click()
    wait_until(lambda: not dialog.running, 600)
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")
    wait_until(lambda: iface.messageBar().currentItem() is desktop().arrival.message)
    settle()
    iface.zoomToActiveLayer()
    settle("tutorial-map")

    iface.messageBar().clearWidgets()
    desktop().inspect.trigger()
    dock = desktop().inspector
    settle()
    iface.zoomToActiveLayer()
    dock.pick(QgsPointXY(500300, 4999300))
    wait_until(lambda: dock.pixel and not (dock.job.busy or dock.sidecars.reading))
    settle("tutorial-inspector")

    fields = QgsVectorLayer("Polygon?crs=EPSG:32633&field=name:string", "fields", "memory")
    for name, (col, row) in {"North field": (2, 1), "Meadow": (5, 5), "Orchard": (3, 9)}.items():
        left, top = 500000 + 160 * col, 5000000 - 120 * row
        feature = QgsFeature(fields.fields())
        feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(left, top - 120, left + 160, top)))
        feature["name"] = name
        fields.dataProvider().addFeature(feature)
    fields.renderer().setSymbol(QgsFillSymbol.createSimple({"style": "no", "outline_width": "0.8"}))
    series = dock.layer
    project.addMapLayer(fields, False)
    project.layerTreeRoot().insertLayer(0, fields)
    iface.setActiveLayer(series)
    dock.controls.features.setLayer(fields)
    wait_until(lambda: dock.pixel and dock.pixel.peers and not dock.job.busy)
    settle("task-fields")
    desktop().inspect.trigger()

    new_project()
    processing.runAndLoadResults("rastermend:sample", {"HAZE": 4, "OUTPUT_FOLDER": f"{folder}/sample"})
    photograph(dialog := desktop().open_auto(), "tutorial-sample", "sample/series.tif")
    dialog.start.click()
    wait_until(lambda: not dialog.running, 600)
    wait_until(lambda: project.mapLayersByName("series auto"))
    settle()
    inspected(named("series auto"), "task-temperature")

    new_project()
    files = {"OUTPUT": f"{folder}/repaired.tif", "FLAGS": f"{folder}/repaired_flags.tif"}
    processing.run("rastermend:tpswc", {"INPUT": [f"{folder}/ndvi.tif"], "MODE": 1, **files})
    for algorithm, picture in (("seasons", "task-season"), ("trend", "task-trend")):
        new_project()
        settings = {"INPUT": [files["OUTPUT"]], "OUTPUT": f"{folder}/{algorithm}.tif"}
        processing.runAndLoadResults(f"rastermend:{algorithm}", settings)
        settle()
        inspected(*project.mapLayers().values(), picture)


if "SESSION_FOLDER" in os.environ:
    from desktop_driver import go_through

    go_through(inside)
else:
    outside()
