"""All that the plugin adds to the QGIS window: menu, toolbar, inspector, and the styling of its layers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import qgis.utils
from qgis.core import Qgis, QgsApplication, QgsProcessingModelAlgorithm
from qgis.gui import QgsGui
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QMenu

from ..algorithms.shared.base import ANALYSE, ICON, tr
from .exports import DateExport
from .inspector.analysis_maps import is_analysis
from .inspector.dock import Inspector
from .maps.layers import header_of
from .maps.printing import AnimationExport, LayoutDates
from .maps.upkeep import LayerMaintainer
from .preselection import likely_input, series_on_map
from .repair.arrival import ResultPresenter
from .repair.dialog import RepairDialog
from .source_widget import SourceFields

_INSPECTOR_ICON = str(Path(__file__).with_name("inspector.svg"))
_INSPECTOR_SHARE = 0.28
_MODELS = Path(__file__).resolve().parent.parent / "models"


class Desktop(QObject):
    def __init__(self, iface: Any) -> None:
        window, canvas = iface.mainWindow(), iface.mapCanvas()
        super().__init__(window)
        self.iface = iface
        self.dialogs: list[Any] = []
        self.repair_dialog: RepairDialog | None = None
        self._last_guess: list[str] = []
        self._sized = False
        self.upkeep, self.export = LayerMaintainer(canvas, self), DateExport(window)
        self.animations, self._layouts = AnimationExport(canvas, window), LayoutDates(iface)
        self._fields = SourceFields()
        QgsGui.processingGuiRegistry().addParameterWidgetFactory(self._fields)
        self.inspector = Inspector(canvas, window)
        iface.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self.inspector)
        self.inspector.hide()

        self.menu = QMenu("RasterMend", window)
        self.menu.setIcon(QIcon(ICON))
        self.repair = self._action(self.menu, ICON, tr("Repair a Series…"), self.open_auto)
        self.repair.setToolTip(tr("RasterMend: fill the gaps in a series of images"))
        self.inspect = self._action(self.menu, _INSPECTOR_ICON, tr("Inspector"), self._toggle_inspector)
        self.inspect.setToolTip(tr("RasterMend: plot a pixel's series, and step through the dates"))
        self.inspect.setCheckable(True)
        self.menu.addSeparator()
        self.arrival = ResultPresenter(iface, self._open_inspector, self.open_auto, self._next_steps())
        self.menu.addSeparator()
        self._action(self.menu, "", tr("Make Sample Data…"), partial(self.open_dialog, "rastermend:sample"))
        examples = self.menu.addMenu(tr("Example Models"))
        for file, title in (
            ("catalogue_to_clean_ndvi", tr("Catalogue to a Clean NDVI Series…")),
            ("modis_to_clean_series", tr("Raw MODIS to a Clean Series…")),
            ("sentinel2_to_season_start", tr("Sentinel-2 to the Start of the Season…")),
            ("simulate_reconstruct_score", tr("Simulate, Reconstruct, Score…")),
        ):
            self._action(examples, "", title, partial(self.open_model, file))
        iface.rasterMenu().addMenu(self.menu)
        self.toolbar = iface.addToolBar(tr("RasterMend Toolbar"))
        self.toolbar.setObjectName("RasterMendToolbar")
        self.toolbar.addActions([self.repair, self.inspect])

        self.inspector.openedStateChanged.connect(self.inspect.setChecked)
        self.inspector.controls.export_date.triggered.connect(lambda: self.export.ask(self.inspector.layer))
        self.inspector.features.table_made.connect(iface.showAttributeTable)
        self.export.failed.connect(self._warn)
        iface.currentLayerChanged.connect(self._follow_selection)

    def _action(self, menu: QMenu, icon: str, text: str, act: Callable[[], Any]) -> Any:
        action = menu.addAction(QIcon(icon), text)
        action.triggered.connect(lambda: act())
        return action

    def _next_steps(self) -> list[Any]:
        """Add and return the menu's actions on a repaired series. Each dialog opens with the selected series."""
        provider = QgsApplication.processingRegistry().providerById("rastermend")
        titles = {each.displayName(): each.id() for each in provider.algorithms() if each.groupId() == ANALYSE.lower()}
        return [
            *(
                self._action(self.menu, "", f"{name}…", partial(self.open_dialog, titles[name]))
                for name in sorted(titles)
            ),
            self._action(self.menu, "", tr("Export This Date…"), lambda: self.export.ask(self._selected_result())),
        ]

    def open_auto(self) -> RepairDialog | None:
        """Show the Repair a Series dialog as it was left, or with the map's series if that has changed."""
        if not self._has_processing():
            return None
        if self.repair_dialog is None:
            self.repair_dialog = RepairDialog(self.iface.mapCanvas(), self.iface.mainWindow())
            self.repair_dialog.run_ended.connect(self.arrival.show)
            self.repair_dialog.toolbox_wanted.connect(self.open_dialog)
        dialog = self.repair_dialog
        layers = likely_input(self.iface.layerTreeView().selectedLayers(), self.iface.activeLayer())
        guess = [layer.id() for layer in layers]
        if guess and guess != self._last_guess and not dialog.running:
            self._last_guess = guess
            dialog.take([layer.source() for layer in layers])
        dialog.show()
        dialog.raise_()
        return dialog

    def open_model(self, name: str) -> Any:
        model = QgsProcessingModelAlgorithm()
        model.fromFile(str(_MODELS / f"{name}.model3"))
        # The dialog crashes QGIS for an algorithm with no provider.
        model.setProvider(QgsApplication.processingRegistry().providerById("model"))
        return self.open_dialog(model)

    def open_dialog(self, algorithm: Any, parameters: dict[str, Any] | None = None) -> Any:
        """Show and return the algorithm's non-modal dialog; None if Processing is switched off."""
        if not self._has_processing():
            return None
        from qgis.processing import createAlgorithmDialog

        dialog = createAlgorithmDialog(algorithm, parameters or {})
        # Unless Python holds on to a dialog, its Run button stops working.
        self.dialogs = [*(other for other in self.dialogs if not sip.isdeleted(other)), dialog]
        # From QGIS 4.2 it is a widget inside a window or a dock, which `show` alone would leave hidden.
        getattr(dialog, "showWidget", dialog.show)()
        return dialog

    def _has_processing(self) -> bool:
        if "processing" not in qgis.utils.plugins:
            self._warn(tr("Switch on the Processing plugin under Plugins > Manage and Install Plugins."))
        return "processing" in qgis.utils.plugins

    def _warn(self, text: str) -> None:
        self.iface.messageBar().pushMessage("RasterMend", escape(text), Qgis.MessageLevel.Warning)

    def _selected_result(self) -> Any:
        """The layer to act on. QGIS activates the layer that it loaded last, which may be a run's hidden flags."""
        active = self.iface.activeLayer()
        header = header_of(active)
        on_map = [] if header and is_analysis(header) else series_on_map(active)
        return on_map[0][0] if on_map else active

    def _open_inspector(self) -> None:
        self.inspect.setChecked(True)
        self._toggle_inspector()

    def _toggle_inspector(self) -> None:
        if self.inspect.isChecked():
            self.inspector.inspect(self._selected_result())
        self.inspector.setUserVisible(self.inspect.isChecked())
        self.inspector.controls.pick.setChecked(self.inspect.isChecked())
        if self.inspect.isChecked() and not self._sized:
            # QGIS would give it the height of whatever stood there last, on a laptop most of the map's.
            window, self._sized = self.iface.mainWindow(), True
            window.resizeDocks([self.inspector], [round(_INSPECTOR_SHARE * window.height())], Qt.Orientation.Vertical)

    def _follow_selection(self, layer: Any) -> None:
        if not self.inspector.isHidden():
            self.inspector.inspect(layer)

    def remove(self) -> None:
        self.iface.currentLayerChanged.disconnect(self._follow_selection)
        for dialog in self.dialogs:
            if not sip.isdeleted(dialog):
                getattr(dialog, "forceClose", dialog.close)()
        QgsGui.processingGuiRegistry().removeParameterWidgetFactory(self._fields)
        if self.repair_dialog is not None:
            self.repair_dialog.shut_down()
            sip.delete(self.repair_dialog)
        self.arrival.withdraw_message()
        for part in (self.export, self.animations, self.inspector, self.upkeep):
            part.shut_down()
        self.iface.removeDockWidget(self.inspector)
        self.iface.rasterMenu().removeAction(self.menu.menuAction())
        self.iface.mainWindow().removeToolBar(self.toolbar)
        # Delete at once: with deferred deletion, Qt may paint a widget whose Python object is already gone.
        for owned in (self.export, self.animations, self._layouts, self.inspector, self.toolbar, self.menu, self):
            sip.delete(owned)
