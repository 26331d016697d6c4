"""Saving what is on show: a pixel's series as a table, and one date of a layer as a GeoTIFF."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtWidgets import QFileDialog

from ..algorithms.shared.base import tr
from ..geodata.raster_file import RasterHeader
from ..geodata.sources import file_of
from ..geodata.writing.copying import write_one_date
from ..geodata.writing.outputs import Outputs
from .jobs import BackgroundJob
from .maps import renderers
from .maps.layers import STYLED, header_of, layers_of, shown


def ask_where(parent: Any, title: str, name: str, kind: str) -> str:
    """Ask for a path to save to, suggesting `name`; empty if the user cancels. `kind` names the format."""
    ending = os.path.splitext(name)[1]
    start = os.path.join(QgsProject.instance().homePath() or os.path.expanduser("~"), re.sub(r"[^\w.-]+", "_", name))
    path = QFileDialog.getSaveFileName(parent, title, start, f"{kind} (*{ending})")[0]
    return path + ending if path and not os.path.splitext(path)[1] else path


class DateExport(QObject):
    """Writes the date or the map that a layer shows, and puts it on the map in the same colours."""

    failed = pyqtSignal(str)

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._jobs: list[BackgroundJob] = []

    def ask(self, layer: Any) -> None:
        if not (header := header_of(layer)):
            self.failed.emit(tr("Select a raster series in the Layers panel first."))
            return
        # Keep only the id, as the layer may be gone once the user has answered.
        layer_id, date = layer.id(), shown(layer, header)[0]
        name = f"{layer.name()}_{header.labels[date].replace(':', '')}.tif"
        if path := ask_where(self.parent(), tr("Export This Date"), name, "GeoTIFF"):
            self.start(layer_id, header, date, path)

    def start(self, layer_id: str, header: RasterHeader, date: int, path: str) -> None:
        def write() -> Iterator[str]:
            with Outputs([file_of(header.path)]) as outputs:
                outputs.reserve(path, "the export")
                write_one_date(header, date, path, outputs, "the export")
                outputs.commit()
            yield path

        if layers_of(path):
            self.failed.emit(tr("{name} is on the map; choose another name.").format(name=os.path.basename(path)))
            return
        job = BackgroundJob(self)
        job.produced.connect(partial(_load, layer_id, header))
        job.failed.connect(self.failed)
        self._jobs.append(job)
        job.start(write)

    def shut_down(self) -> None:
        for job in self._jobs:
            job.cancel(wait=True)


def _load(layer_id: str, header: RasterHeader, path: str) -> None:
    project = QgsProject.instance()
    layer = QgsRasterLayer(path, os.path.splitext(os.path.basename(path))[0], "gdal")
    if series := project.mapLayer(layer_id):
        renderers.copy_colours(series, layer)
        renderers.move_bands(layer, lambda band: 1 + header.place(band)[1])
        layer.setCustomProperty(STYLED, True)
    project.addMapLayer(layer)
