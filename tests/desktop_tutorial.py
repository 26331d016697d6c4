"""Takes the tutorial's screenshots, of made-up data, into docs/images: `python3 tests/desktop_tutorial.py`."""

import os
import tempfile
from pathlib import Path


def outside():
    import conftest  # noqa: F401
    from desktop_support import desktop_session, sentinel_zips

    from support import ROOT

    pictures = str(ROOT / "docs" / "images")
    with tempfile.TemporaryDirectory() as folder:
        sentinel_zips(Path(folder, "sentinel2"), dates=14, size=144)
        seen = desktop_session("desktop_tutorial.py", Path(folder), SESSION_PICTURES=pictures)
        seen["errors"] += desktop_session("desktop_catalogue.py", Path(folder), SESSION_PICTURES=pictures)["errors"]
    print(*seen["errors"], sep="\n")


def inside():
    import processing
    from desktop_driver import desktop, folder, iface, new_project, settle, wait_until, window
    from qgis.core import QgsPointXY
    from qgis.PyQt.QtWidgets import QDockWidget

    def photograph(dialog, picture, shown):
        wait_until(lambda: not dialog.checking)
        dialog.picker.shown.setText(shown)
        settle(picture, dialog)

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

    new_project()
    processing.runAndLoadResults("rastermend:sample", {"HAZE": 4, "OUTPUT_FOLDER": f"{folder}/sample"})
    photograph(desktop().open_auto(), "tutorial-sample", "sample/series.tif")


if "SESSION_FOLDER" in os.environ:
    from desktop_driver import go_through

    go_through(inside)
else:
    outside()
