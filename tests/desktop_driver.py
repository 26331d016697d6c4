"""What the scripts that run inside the real desktop share. With SESSION_PICTURES set, they save screenshots there."""

import json
import os
import sys
import time
import traceback

import qgis.utils
from qgis.core import QgsProject
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QToolButton

iface, project, folder = qgis.utils.iface, QgsProject.instance(), os.environ["SESSION_FOLDER"]
window, canvas = iface.mainWindow(), iface.mapCanvas()
seen = {"errors": []}


def note_error(*failure):
    seen["errors"].append("".join(traceback.format_exception(*failure)))


def wait_until(condition, seconds=40):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        QTest.qWait(20)


def desktop():
    return qgis.utils.plugins["rastermend"].desktop


def named(name):
    (layer,) = project.mapLayersByName(name)
    return layer


def settle(picture="", widget=window):
    QTest.qWait(150)
    wait_until(lambda: not canvas.isDrawing())
    if picture and os.environ.get("SESSION_PICTURES"):
        QTest.qWait(500)
        widget.grab().save(f"{os.environ['SESSION_PICTURES']}/{picture}.png")


def is_drawn(layer):
    canvas.setDestinationCrs(layer.crs())
    canvas.setExtent(layer.extent())
    canvas.refresh()
    return shows_something()


def shows_something():
    """On a busy machine, the drawing may not even have begun at the first look."""
    for _ in range(20):
        settle()
        image = canvas.grab().toImage()
        if image.pixelColor(image.rect().center()) != canvas.canvasColor():
            return True
    return False


def inspect(layer, place):
    dock = desktop().inspector
    iface.setActiveLayer(layer)
    if dock.isHidden():
        desktop().inspect.trigger()
    dock.inspect(layer)
    wait_until(lambda: dock.layer is layer)
    is_drawn(layer)
    dock.pick(place)
    wait_until(lambda: dock.pixel and not (dock.job.busy or dock.sidecars.reading))
    return dock


def set_animated(animated):
    """With the Temporal Controller's own buttons; returns its panel."""
    panel = window.findChild(QDockWidget, "Temporal Controller")
    panel.setVisible(animated)
    panel.findChild(QToolButton, "mNavigationAnimated" if animated else "mNavigationOff").click()
    return panel


def new_project():
    project.setDirty(False)
    iface.newProject()


def go_through(*steps):
    def main():
        sys.excepthook = note_error
        qgis.utils.showException = lambda kind, error, trace, *_, **__: note_error(kind, error, trace)
        for step in steps:
            try:
                step()
            except Exception:
                note_error(*sys.exc_info())
                window.grab().save(f"{folder}/{step.__name__}.png")
        with open(f"{folder}/seen.json", "w") as file:
            json.dump(seen, file)
        os._exit(0)

    QTimer.singleShot(0, main)
