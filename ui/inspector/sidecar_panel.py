"""The row of the inspector that shows, and lets the user choose, a result's input, flags and uncertainty."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

from qgis.core import QgsProject
from qgis.PyQt.QtWidgets import QFileDialog, QHBoxLayout, QLabel, QMenu, QSizePolicy, QToolButton, QWidget

from ...algorithms.shared.base import tr
from ...geodata.writing.sidecars import FLAGS, OUTPUT, UNCERTAINTY
from ..maps.layers import header_of
from ..sidecars import Sidecars
from .pixel import INPUT


class SidecarPanel(QWidget):
    def __init__(self, sidecars: Sidecars) -> None:
        super().__init__()
        self._sidecars = sidecars
        self.buttons: dict[str, QToolButton] = {}
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for role, label in ((INPUT, tr("Input")), (FLAGS, tr("Flags")), (UNCERTAINTY, tr("Uncertainty"))):
            button = self.buttons[role] = QToolButton()
            button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
            button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            menu = QMenu(button)
            menu.aboutToShow.connect(partial(self._fill_menu, role, menu))
            button.setMenu(menu)
            row.addWidget(QLabel(label))
            row.addWidget(button, 1)
        sidecars.changed.connect(self._refresh)

    def _refresh(self) -> None:
        files = self._sidecars.files
        self.setEnabled(OUTPUT in files)
        for role, button in self.buttons.items():
            sources = self._sidecars.request.sources if role == INPUT else [files[role].path] if role in files else []
            if len(sources) > 1:
                text = tr("{count} files").format(count=len(sources))
            else:
                text = os.path.basename(sources[0]) if sources else tr("None; choose…")
            button.setText(text.replace("&", "&&"))
            button.setToolTip("\n".join(sources[:10]))

    def _fill_menu(self, role: str, menu: QMenu) -> None:
        def offer(text: str, act: Any) -> None:
            menu.addAction(text.replace("&", "&&")).triggered.connect(lambda: act())

        menu.clear()
        result = self._sidecars.files.get(OUTPUT)
        for layer in QgsProject.instance().mapLayers().values():
            header = header_of(layer)
            if result and header and header is not result and (role == INPUT or header.lines_up_with(result)):
                offer(layer.name(), partial(self._sidecars.choose, role, [header.path]))
        menu.addSeparator()
        offer(tr("Files…") if role == INPUT else tr("File…"), partial(self._browse, role))
        offer(tr("None"), partial(self._sidecars.choose, role, []))

    def _browse(self, role: str) -> None:
        folder = os.path.dirname(self._sidecars.files[OUTPUT].path)
        if role == INPUT:
            paths = QFileDialog.getOpenFileNames(self, tr("The rasters that were repaired"), folder)[0]
        else:
            paths = [QFileDialog.getOpenFileName(self, role, folder)[0]]
        if any(paths):
            self._sidecars.choose(role, paths)
