"""Detaches layers from their files while a run replaces those, and shows the new values afterwards.

Windows cannot replace a file that GDAL holds open. Other systems can, but the layer goes on reading the old one.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import qgis.utils
from qgis.core import QgsDataProvider, QgsProject, QgsProviderRegistry, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, Qt, QThread, pyqtSignal

# The main thread may itself be waiting for the run, so the run waits for it no longer than this.
_PATIENCE_SECONDS = 10.0
_EMPTY_RASTER = (
    '<VRTDataset rasterXSize="1" rasterYSize="1"><GeoTransform>0, 1, 0, 1, 0, -1</GeoTransform>'
    '<VRTRasterBand dataType="Byte" band="1"><NoDataValue>0</NoDataValue></VRTRasterBand></VRTDataset>'
)


class Reloader(QObject):
    """Lives on the main thread; `released` may be used from any."""

    _posted = pyqtSignal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)

    @contextmanager
    def released(self, paths: Sequence[str]) -> Iterator[None]:
        detached: list[_Detached] = []
        frozen: list[Any] = []

        def detach() -> None:
            layers = _layers_on(paths)
            # Freeze the maps: a render of the empty placeholder could be cached last, and leave a map blank.
            canvases = qgis.utils.iface.mapCanvases() if layers and qgis.utils.iface else []
            frozen.extend(canvas for canvas in canvases if not canvas.isFrozen())
            for canvas in frozen:
                canvas.freeze(True)
                canvas.stopRendering()
            detached.extend(map(_Detached, layers))

        def attach() -> None:
            for canvas in frozen:
                if not sip.isdeleted(canvas):
                    canvas.freeze(False)
            for layer in detached:
                layer.attach()

        if not QgsProject.instance().count():
            yield
            return
        self._on_main_thread(detach)
        try:
            yield
        finally:
            self._on_main_thread(attach)

    def _on_main_thread(self, act: Callable[[], Any]) -> None:
        if QThread.currentThread() == self.thread():
            act()
            return
        done = threading.Event()
        self._posted.emit((act, done))
        done.wait(_PATIENCE_SECONDS)

    def _call(self, request: tuple[Callable[[], Any], threading.Event]) -> None:
        act, done = request
        try:
            act()
        finally:
            done.set()


def _file_of(layer: Any) -> str:
    path = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
    return os.path.normcase(os.path.realpath(path)) if path else ""


def _layers_on(paths: Sequence[str]) -> list[Any]:
    """The layers that read these files, except those being edited, which would lose their changes."""
    wanted = {os.path.normcase(path) for path in paths}
    return [
        layer
        for layer in QgsProject.instance().mapLayers().values()
        if isinstance(layer, (QgsRasterLayer, QgsVectorLayer)) and not layer.isEditable() and _file_of(layer) in wanted
    ]


class _Detached:
    """A layer that keeps its id and its place in the project, but points at no file."""

    def __init__(self, layer: Any) -> None:
        # Imported here, as runs without a map never need it.
        from .styling import KeptStyle

        self._id, self._source, self._provider = layer.id(), layer.source(), layer.providerType()
        self._file, self._version = _file_of(layer), _version(_file_of(layer))
        self._style, self._crs = KeptStyle(layer), layer.crs()
        # Use an empty source, as QGIS would warn of a missing file.
        nothing = (_EMPTY_RASTER, "gdal") if isinstance(layer, QgsRasterLayer) else ("None", "memory")
        layer.setDataSource(nothing[0], layer.name(), nothing[1], QgsDataProvider.ProviderOptions())

    def attach(self) -> None:
        if layer := QgsProject.instance().mapLayer(self._id):
            layer.setDataSource(self._source, layer.name(), self._provider, QgsDataProvider.ProviderOptions())
            replaced = _version(self._file) != self._version
            if not (replaced and layer.dataProvider() and layer.dataProvider().crs().isValid()):
                layer.setCrs(self._crs)
            self._style.restore(layer, replaced)
            layer.triggerRepaint()


def _version(path: str) -> tuple[int, ...]:
    status = os.stat(path) if os.path.exists(path) else None
    return (status.st_ino, status.st_mtime_ns, status.st_size) if status else ()
