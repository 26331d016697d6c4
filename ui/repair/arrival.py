"""What the window does when a run of the dialog ends: it shows the result, and says where to look next."""

from __future__ import annotations

from collections.abc import Callable
from html import escape
from typing import Any

from qgis.core import Qgis, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QMenu, QPushButton

from ...algorithms.shared.base import tr
from .task import Run


class ResultPresenter:
    """Shows a finished run on the map and message bar. `next_steps` are the menu's actions on a repaired series."""

    def __init__(
        self, iface: Any, open_inspector: Callable[[], Any], open_dialog: Callable[[], Any], next_steps: list[Any]
    ) -> None:
        self._iface, self._open_inspector, self._open_dialog = iface, open_inspector, open_dialog
        self._next_steps = next_steps
        self._trial_layers: list[str] = []
        self.message: Any = None

    def show(self, run: Run, trial: bool) -> None:
        bar = self._iface.messageBar()
        self.withdraw_message()
        if not run.results:
            bar.pushMessage("RasterMend", tr("The repair failed; its dialog says why."), Qgis.MessageLevel.Warning)
            return
        project = QgsProject.instance()
        project.removeMapLayers([name for name in self._trial_layers if project.mapLayer(name)])
        self._trial_layers = list(run.layers.values()) if trial else []
        for layer in filter(None, map(project.mapLayer, self._trial_layers)):
            layer.setName(tr("{name} (trial)").format(name=layer.name()))
        if result := project.mapLayer(run.layers.get("OUTPUT", "")):
            self._iface.setActiveLayer(result)
            self._iface.zoomToActiveLayer()

        text = tr("Filled {filled} values and replaced {replaced} outliers.").format(
            filled=f"{run.results['FILLED']:,}", replaced=f"{run.results['REPLACED']:,}"
        )
        if run.feedback.warnings:
            text += " " + tr("Warnings in the report: {count}.").format(count=len(run.feedback.warnings))
        self.message = bar.createMessage("RasterMend", escape(text))
        report = QUrl.fromLocalFile(run.results["REPORT"])
        for title, act in (
            (tr("Open Report"), lambda: QDesktopServices.openUrl(report)),
            (tr("Inspect"), lambda: self._open_inspector()),
            *([(tr("Back to Settings"), lambda: self._open_dialog())] if trial else []),
        ):
            button = QPushButton(title)
            button.clicked.connect(act)
            self.message.layout().addWidget(button)
        if not trial:
            button = QPushButton(tr("Next Steps"))
            button.setMenu(QMenu(button))
            button.menu().addActions(self._next_steps)
            self.message.layout().addWidget(button)
        bar.pushWidget(self.message, Qgis.MessageLevel.Success, 0)

    def withdraw_message(self) -> None:
        if self.message is not None and not sip.isdeleted(self.message):
            self._iface.messageBar().popWidget(self.message)
        self.message = None
