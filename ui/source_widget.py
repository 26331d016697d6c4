"""The field for a list of rasters in toolbox dialogs and batch rows.

QGIS's own keeps only what it can load as a layer, and so loses folders, wildcards, archives, HDF and NetCDF files.
"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsProcessingParameterMultipleLayers, QgsProject
from qgis.gui import (
    QgsAbstractProcessingParameterWidgetWrapper,
    QgsGui,
    QgsProcessingGui,
    QgsProcessingParameterWidgetFactoryInterface,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QHBoxLayout, QLineEdit, QMenu, QScrollArea, QToolButton, QWidget

from ..algorithms.shared.base import RECONSTRUCT, tr
from ..algorithms.shared.raster_parameters import WIDGET_TYPE, source_texts
from . import choosers
from .preselection import likely_input, series_on_map

# A wrapper's Python object is garbage-collected unless it is referenced here.
_wrappers: list[_Wrapper] = []


class SourceField(QWidget):
    """`sources` are paths, addresses and layers' ids. Typing replaces them."""

    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.sources: list[str] = []
        self.text, self.button = QLineEdit(), QToolButton()
        self.text.setPlaceholderText(tr("A folder, files, layers or a wildcard"))
        self.text.textEdited.connect(self._take_text)
        self.button.setText("…")
        self.button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self.button.setMenu(QMenu(self))
        self.button.menu().aboutToShow.connect(self._fill_menu)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.text, 1)
        row.addWidget(self.button)

    def set_sources(self, sources: list[str]) -> None:
        self.sources = sources
        self.text.setText(choosers.listed(sources))
        # Several sources are shown only as a summary, which must not be edited.
        self.text.setReadOnly(len(sources) > 1)
        self.changed.emit()

    def _take_text(self, text: str) -> None:
        self.sources = [text.strip().strip('"')] if text.strip() else []
        self.changed.emit()

    def _fill_menu(self) -> None:
        menu = self.button.menu()
        menu.clear()
        for title, ask in ((tr("Folder…"), choosers.ask_for_folder), (tr("Files…"), choosers.ask_for_files)):
            menu.addAction(title).triggered.connect(partial(self._ask, ask))
        menu.addAction(tr("Clear")).triggered.connect(lambda: self.set_sources([]))
        menu.addSeparator()
        layers = choosers.raster_layers()
        if len(images := [layer.id() for layer in layers if layer.bandCount() == 1]) > 1:
            title = tr("All {count} single images").format(count=len(images))
            menu.addAction(title).triggered.connect(lambda: self.set_sources(images))
        for layer in layers:
            action = menu.addAction(layer.name().replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(layer.id() in self.sources)
            action.triggered.connect(partial(self._tick, layer.id()))

    def _ask(self, ask: Any, *_: Any) -> None:
        if paths := ask(self):
            self.set_sources(paths)

    def _tick(self, layer_id: str, ticked: bool = True) -> None:
        """Tick or untick a layer. Single images accumulate in order; a multi-band layer replaces the selection."""
        layers = {name: QgsProject.instance().mapLayer(name) for name in (*self.sources, layer_id)}
        images = [name for name, layer in layers.items() if layer and layer.bandCount() == 1]
        others = [name for name in images if name != layer_id and layer_id in images]
        self.set_sources([*others, layer_id] if ticked else others)


class _Wrapper(QgsAbstractProcessingParameterWidgetWrapper):
    def __init__(self, parameter: Any, kind: Any) -> None:
        super().__init__(parameter, kind)
        self._field, self._fresh = SourceField(), True
        _wrappers[:] = [*(each for each in _wrappers if not sip.isdeleted(each._field)), self]

    def createWidget(self) -> QWidget:
        # QGIS 3.22 detaches the widget that it is given from its Python object, and crashes later if Python constructed
        # it. So the field goes into a plain widget that Qt constructed.
        maker = QScrollArea()
        frame = maker.viewport()
        frame.setParent(None)
        layout = QHBoxLayout(frame)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._field)
        self._field.setToolTip(self.parameterDefinition().toolTip())
        self._field.changed.connect(self._report)
        return frame

    def _report(self) -> None:
        self.widgetValueHasChanged.emit(self)

    def setWidgetValue(self, value: Any, context: Any) -> None:
        sources, fresh, self._fresh = source_texts(value, context), self._fresh, False
        self._field.set_sources(sources or (self._on_map() if fresh else []))

    def _on_map(self) -> list[str]:
        """What a new dialog opens with: the selected series."""
        parameter, active = self.parameterDefinition(), self.widgetContext().activeLayer()
        if parameter.name() != "INPUT" or self.type() != QgsProcessingGui.WidgetType.Standard:
            return []
        if parameter.algorithm() and parameter.algorithm().groupId() == RECONSTRUCT.lower():
            return [layer.id() for layer in likely_input([active] if active else [], active)]
        return [layer.id() for layer, _ in series_on_map(active)[:1]]

    def widgetValue(self) -> list[str] | None:
        return list(self._field.sources) or None


class SourceFields(QgsProcessingParameterWidgetFactoryInterface):
    """Makes the raster-list fields. The Model Designer keeps QGIS's own, which offers model inputs and outputs."""

    def __init__(self) -> None:
        super().__init__()
        # QGIS holds these parameters by bare pointers, so they must be kept alive here.
        self._plain: list[Any] = []

    def parameterType(self) -> str:
        return WIDGET_TYPE

    def createWidgetWrapper(self, parameter: Any, kind: Any) -> Any:
        if kind == QgsProcessingGui.WidgetType.Modeler:
            return QgsGui.processingGuiRegistry().createParameterWidgetWrapper(self._without_field(parameter), kind)
        return _Wrapper(parameter, kind)

    def createModelerWidgetWrapper(self, model: Any, child: str, parameter: Any, context: Any) -> Any:
        registry = QgsGui.processingGuiRegistry()
        return registry.createModelerParameterWidget(model, child, self._without_field(parameter), context)

    def _without_field(self, parameter: Any) -> Any:
        plain = QgsProcessingParameterMultipleLayers(parameter.name())
        plain.fromVariantMap(parameter.toVariantMap())
        plain.setMetadata({})
        self._plain.append(plain)
        return plain


class OlderWrapper:
    """The wrapper that `SourceFields` makes, for QGIS before 3.44, which asks for a class by its path."""

    def __new__(cls, parameter: Any, dialog: Any, *cell: int) -> Any:
        place, kinds = type(dialog).__name__, QgsProcessingGui.WidgetType
        if place == "ModelerParametersDialog":
            registry = QgsGui.processingGuiRegistry()
            wrapper = registry.createModelerParameterWidget(dialog.model, dialog.childId, parameter, dialog.context)
        else:
            wrapper = _Wrapper(parameter, kinds.Batch if place == "BatchAlgorithmDialog" else kinds.Standard)
        wrapper.setDialog(dialog)
        return wrapper
