"""Run by `qgis --code` for ui/repair/test_from_a_catalogue.py: from an open map to a repaired series."""

import fcntl
import os
import socket
import struct

from desktop_driver import (
    canvas,
    desktop,
    folder,
    go_through,
    iface,
    project,
    seen,
    settle,
    shows_something,
    wait_until,
)
from qgis.core import QgsCoordinateReferenceSystem, QgsRectangle
from qgis.PyQt.QtCore import QDate
from stac_support import Catalogue

from rastermend.geodata.products import collections
from rastermend.geodata.stac import search

# The session has a network of its own, with nothing but a loopback device that starts switched off.
SET_FLAGS, UP = 0x8914, 1
with socket.socket() as handle:
    fcntl.ioctl(handle, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
server = Catalogue(delay=0.02).__enter__()
search.CATALOGUES = (collections.Catalogue(collections.PLANETARY_COMPUTER.name, server.url),)


def from_an_open_map():
    today = QDate.currentDate()
    for step in range(14):
        server.farm(today.addDays(-10 - 12 * step).toString("yyyy-MM-dd"), step)
    project.setCrs(QgsCoordinateReferenceSystem("EPSG:32633"))
    project.setPresetHomePath(folder)
    canvas.setExtent(QgsRectangle(500500, 4999000, 501100, 4999300))
    desktop().repair.trigger()
    dialog = desktop().repair_dialog
    page = dialog.catalogue
    dialog.from_catalogue.click()
    settle()
    seen["before search"] = [len(server.asked), dialog.start.isEnabled()]
    page.search.click()
    wait_until(lambda: not page.job.busy)
    dialog.catalogue.answer.setText(page.answer.text().replace(folder, "Downloads"))
    page.folder.lineEdit().setPlaceholderText(page.folder.lineEdit().placeholderText().replace(folder, "Downloads"))
    settle("tutorial-catalogue", dialog)
    seen["answer"] = [page.answer.text(), page.problem.text(), os.path.exists(f"{folder}/RasterMend")]
    dialog.start.click()
    states = set()
    wait_until(lambda: states.add(dialog.status.text().partition("…")[0]) or not dialog.running, 300)
    settle()
    assert not dialog.failure.text(), dialog.failure.text()
    layer = iface.activeLayer()
    seen["repaired"] = [
        sorted(states & {"Downloading", "Repairing"}),
        dialog.isVisible(),
        layer.bandCount(),
        shows_something(),
    ]
    wait_until(lambda: not dialog.checking)
    seen["afterwards"] = [dialog.from_files.isChecked(), os.path.dirname(dialog.sources[0]) == f"{folder}/RasterMend"]


def with_no_connection():
    server.__exit__()
    dialog = desktop().open_auto()
    dialog.from_catalogue.click()
    dialog.catalogue.variable.setCurrentIndex(1)
    seen["offline"] = [dialog.start.isEnabled()]
    dialog.catalogue.search.click()
    wait_until(lambda: not dialog.catalogue.job.busy)
    seen["offline"] += [dialog.catalogue.problem.text(), dialog.start.isEnabled()]


go_through(from_an_open_map, with_no_connection)
