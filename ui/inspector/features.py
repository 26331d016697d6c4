"""The layer of fields or points that the inspector follows: which features to plot, and their table."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsApplication,
    QgsFeatureRequest,
    QgsGeometry,
    QgsPointXY,
    QgsProcessing,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal
from qgis.PyQt.QtGui import QGuiApplication

from ...algorithms.shared.zones import plain_value, zones_on
from ...core.analysis.zonal import Zone
from ...core.model.grid import Grid
from ..repair.task import Run

#: More lines cannot be told apart.
MOST_PLOTTED = 8
# How near a click must come to a point, in pixels of the screen.
_REACH = 6


class FeatureSelection(QObject):
    """Follows the layer in the combo box `chooser`, and emits `changed` when the layer or its selection changes."""

    changed = pyqtSignal()
    table_made = pyqtSignal(object)
    failed = pyqtSignal(str)

    def __init__(self, chooser: Any, canvas: Any, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas, self._layer_id = canvas, ""
        self.run: Run | None = None
        chooser.layerChanged.connect(self._take_layer)

    @property
    def layer(self) -> Any:
        return QgsProject.instance().mapLayer(self._layer_id)

    def _take_layer(self, layer: Any) -> None:
        if self.layer:
            self.layer.selectionChanged.disconnect(self._note_selection)
        self._layer_id = layer.id() if layer else ""
        if self.layer:
            self.layer.selectionChanged.connect(self._note_selection)
        self.changed.emit()

    def _note_selection(self, *_: Any) -> None:
        self.changed.emit()

    @property
    def count(self) -> int:
        """The number of selected features, or of all features if none is selected."""
        return self.layer.selectedFeatureCount() or self.layer.featureCount() if self.layer else 0

    def select_at(self, point: QgsPointXY) -> bool:
        """Select the feature at a point in the map's CRS, if there is one. Shift or Ctrl adds it or takes it out."""
        if not (layer := self.layer):
            return False
        settings, reach = self._canvas.mapSettings(), _REACH * self._canvas.mapUnitsPerPixel()
        around = QgsRectangle(point.x() - reach, point.y() - reach, point.x() + reach, point.y() + reach)
        request = QgsFeatureRequest(settings.mapToLayerCoordinates(layer, around)).setNoAttributes()
        place = QgsGeometry.fromPointXY(settings.mapToLayerCoordinates(layer, point))
        limit = request.filterRect().width() / 2
        # The nearest feature is chosen; of nested polygons, the smallest.
        found = [
            (one.geometry().distance(place), one.geometry().area(), one.id()) for one in layer.getFeatures(request)
        ]
        if not found or min(found)[0] > limit:
            return False
        keys = Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier
        kept = set(layer.selectedFeatureIds()) if QGuiApplication.keyboardModifiers() & keys else set()
        layer.selectByIds(sorted(kept ^ {min(found)[2]}))
        self.changed.emit()
        return True

    def zones(self, grid: Grid) -> list[Zone]:
        """Zones for the first `MOST_PLOTTED` features, selected ones if any; those off the grid are left out."""
        layer, field = self.layer, self.layer.displayField()
        request = QgsFeatureRequest().setLimit(MOST_PLOTTED)
        if layer.selectedFeatureCount():
            request.setFilterFids(sorted(layer.selectedFeatureIds())[:MOST_PLOTTED])
        features = sorted(layer.getFeatures(request), key=lambda one: one.id())
        shapes = [(plain_value(one[field]) if field else one.id(), one.geometry()) for one in features]
        zones = zones_on(grid, shapes, layer.crs(), QgsProject.instance().transformContext())
        return [zone for zone in zones if zone.bits.size]

    def make_table(self, raster: Any) -> None:
        """Run `extract` for the features that are selected, or else for all, and put its table in the project."""
        algorithm = QgsApplication.processingRegistry().algorithmById("rastermend:extract")
        if not (raster and self.layer and algorithm) or (self.run and self.run.active):
            return
        parameters = {
            "INPUT": [raster.source()],
            "FEATURES": QgsProcessingFeatureSourceDefinition(self._layer_id, bool(self.layer.selectedFeatureCount())),
            "ID_FIELD": self.layer.displayField(),
            "OUTPUT": QgsProcessing.TEMPORARY_OUTPUT,
        }
        self.run = Run(algorithm, parameters, self)
        self.run.ended.connect(self._take_table)
        self.run.start()

    def _take_table(self) -> None:
        if self.run and (problem := self.run.problem()):
            self.failed.emit(problem.text)
        elif self.run:
            self.table_made.emit(QgsProject.instance().mapLayer(self.run.layers["OUTPUT"]))

    def close(self) -> None:
        if self.run:
            self.run.cancel(wait=True)
        if self.layer:
            self.layer.selectionChanged.disconnect(self._note_selection)
        self._layer_id = ""
