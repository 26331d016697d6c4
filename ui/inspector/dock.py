"""The inspector dock: a pixel's or a field's series, the date on the map, and the map before and after the repair."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsPointXY, QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import QTimer

from ...algorithms.shared import colour_ramps
from ...algorithms.shared.base import tr
from ...geodata.raster_file import RasterHeader
from ...geodata.writing import rasters
from ...geodata.writing.sidecars import FLAGS, OUTPUT, UNCERTAINTY
from ..exports import ask_where
from ..jobs import BackgroundJob
from ..maps import layers, legend, styling, time_control
from ..sidecars import Sidecars, find_sidecar
from . import analysis_maps, readout
from .before import BeforeLayer
from .controls import Controls
from .feature_series import feature_series
from .features import MOST_PLOTTED, FeatureSelection
from .picker import Picker
from .pixel import INPUT, PixelReader, PixelSeries, write_csv

# While the slider is dragged, the map is redrawn at most this often.
_MAP_MILLISECONDS = 60


class Inspector(QgsDockWidget):
    """The dock. It reads and changes nothing while it is closed."""

    def __init__(self, canvas: Any, parent: Any = None) -> None:
        super().__init__(tr("RasterMend Inspector"), parent)
        self.setObjectName("RasterMendInspector")
        self.canvas = canvas
        self.sidecars = Sidecars(self)
        self.controls = controls = Controls(self.sidecars, canvas)
        self.setWidget(controls)
        self.picker = Picker(canvas)
        self.job = BackgroundJob(self)
        self.features = FeatureSelection(controls.features, canvas, self)
        self._reader, self._before = PixelReader(), BeforeLayer()
        self._layer_id, self._problem, self._open = "", "", False
        self._header: RasterHeader | None = None
        self._analysis: RasterHeader | None = None
        self._point: QgsPointXY | None = None
        self._map_timer = self._timer(_MAP_MILLISECONDS, self._show_date)
        # Deferred, as these signals come while the project removes layers, and changing it then crashes QGIS.
        self._layer_timer = self._timer(0, self._take_layer)
        self._feature_timer = self._timer(0, self._take_features)

        controls.layer.layerChanged.connect(self._note_layers)
        project = QgsProject.instance()
        self._connections = (
            (project.layersRemoved, self._forget_layers),
            (project.layersAdded, self._note_layers),
            (project.writeProject, self._leave_out_before),
            (canvas.destinationCrsChanged, self._reproject),
        )
        for signal, slot in self._connections:
            signal.connect(slot)
        controls.channel.activated.connect(self._take_channel)
        controls.pick.toggled.connect(self.picker.set_active)
        controls.before.toggled.connect(self._switch)
        controls.stretch.toggled.connect(self._stretch)
        controls.export_pixel.triggered.connect(self._ask_for_csv)
        controls.slider.valueChanged.connect(self._take_date)
        controls.chart.date_picked.connect(self._pick_date)
        self.picker.tool.canvasClicked.connect(self.pick)
        self.picker.tool.deactivated.connect(self._untick_pick)
        self.sidecars.changed.connect(self._take_sidecars)
        self.features.changed.connect(self._feature_timer.start)
        self.features.failed.connect(self._show_problem)
        controls.table.clicked.connect(lambda: self.features.make_table(self.layer))
        self.job.produced.connect(self._take_pixel)
        self.job.failed.connect(self._show_problem)

    def _timer(self, milliseconds: int, slot: Any) -> QTimer:
        timer = QTimer(self)
        timer.setSingleShot(True)
        timer.setInterval(milliseconds)
        timer.timeout.connect(slot)
        return timer

    @property
    def layer(self) -> Any:
        return QgsProject.instance().mapLayer(self._layer_id)

    @property
    def pixel(self) -> PixelSeries | None:
        return self.controls.chart.pixel

    def inspect(self, layer: Any) -> None:
        """Inspect a layer if it is a series; for flags or uncertainty, inspect the result that they belong to."""
        header = layers.header_of(layer)
        if not header or layer is self._before.layer or len(header.labels) < 2 - bool(header.content):
            return
        result = find_sidecar(header, OUTPUT) if header.content in (rasters.FLAGS, rasters.UNCERTAINTY) else None
        for chosen in layers.layers_of(result.path)[:1] if result else [layer]:
            self.controls.layer.setLayer(chosen)

    def pick(self, point: QgsPointXY, *button: Any) -> None:
        """Plot the feature at a point in the map's CRS, or else the pixel."""
        self._take_layer()
        if not self.features.select_at(point):
            self._point, self._problem = QgsPointXY(point), ""
            self._read()

    def _take_features(self) -> None:
        self.controls.table.setEnabled(bool(self.features.layer))
        self._point, self._problem = None if self.features.layer else self._point, ""
        if self._open:
            self._read()

    def export(self, path: str) -> None:
        if self.pixel and self.pixel.complete:
            try:
                write_csv(self.pixel, path)
            except OSError as error:
                self._show_problem(tr("{path} cannot be written: {cause}").format(path=path, cause=error.strerror))

    def shut_down(self) -> None:
        """Take away everything that it put on the map or on disk."""
        self._set_open(False)
        self._feature_timer.stop()
        self.features.close()
        self.job.cancel(wait=True)
        self.sidecars.close()
        for signal, slot in self._connections:
            signal.disconnect(slot)
        self.picker.close()

    def setVisible(self, visible: bool) -> None:
        super().setVisible(visible)
        self._set_open(visible)

    def _set_open(self, is_open: bool) -> None:
        if is_open != self._open:
            self._open = is_open
            self._take_layer()
            self.controls.pick.setChecked(False)

    def _note_layers(self, *_: Any) -> None:
        self._layer_timer.start()

    def _forget_layers(self, ids: list[str]) -> None:
        """Forget the layer if it was removed, as a reopened project has new layers under the same ids."""
        if self._layer_id in ids:
            self._layer_id = ""
        self._note_layers()

    def _take_layer(self) -> None:
        controls = self.controls
        if self._before.lost:
            controls.after.setChecked(True)
        layer: Any = controls.layer.currentLayer() if self._open else None
        if layer is not None and layer.id() == self._layer_id:
            if layers.header_of(layer) is self._header:
                if self._find_analysis() is not self._analysis:
                    self._read()
                return
            if not os.path.exists(layer.source()):
                # A run is replacing its file.
                return
        controls.play.setChecked(False)
        controls.after.setChecked(True)
        controls.stretch.setChecked(False)
        self._map_timer.stop()
        if self.layer:
            self.layer.rendererChanged.disconnect(self._follow_layer)
            self.layer.dataSourceChanged.disconnect(self._note_layers)
        header = self._header = layers.header_of(layer)
        self._layer_id, self._problem = layer.id() if header else "", ""
        controls.chart.show_pixel(None)
        controls.channel.clear()
        if header:
            if (
                len(header.seconds or ()) > 1
                and not layer.customProperty(layers.STYLED)
                and styling.has_default_style(layer)
            ):
                styling.style(layer, header)
            layer.rendererChanged.connect(self._follow_layer)
            layer.dataSourceChanged.connect(self._note_layers)
            controls.channel.addItems([name or str(number) for number, name in enumerate(header.channels, 1)])
            controls.channel.setCurrentIndex(layers.shown(layer, header)[1])
        controls.channel.setVisible(controls.channel.count() > 1)
        for part in (controls.slider, controls.play, controls.stretch, controls.export):
            part.setEnabled(bool(header))
        self._follow_layer()
        self.sidecars.find(header)

    @property
    def _plots_layer(self) -> bool:
        """Whether the plot's dates are the slider's."""
        return self.sidecars.files.get(OUTPUT) is self._header

    def _find_analysis(self) -> RasterHeader | None:
        """The map of seasons or of a trend whose results are drawn over the curve."""
        if self._header is None or not self._plots_layer:
            return self._header
        return analysis_maps.seasons_of(self._header)

    def _pick_date(self, date: int) -> None:
        if self._plots_layer:
            self.controls.slider.setValue(date)

    def _leave_out_before(self, document: Any) -> None:
        if self._before.layer:
            self._before.remove_from_project_xml(document)
            self.controls.after.setChecked(True)

    def _follow_layer(self) -> None:
        """Set the slider to the layer's date, which the Temporal Controller and styling panel also change."""
        slider, layer, header = self.controls.slider, self.layer, self._header
        if not self._map_timer.isActive():
            slider.blockSignals(True)
            slider.setMaximum(len(header.labels) - 1 if layer and header else 0)
            slider.setValue(layers.shown(layer, header)[0] if layer and header else 0)
            slider.blockSignals(False)
        if layer:
            self._before.match(layer)
        self._describe()

    def _take_date(self) -> None:
        self._describe()
        if not self._map_timer.isActive():
            self._map_timer.start()

    def _show_date(self) -> None:
        layer, header, date = self.layer, self._header, self.controls.slider.value()
        if not (layer and header):
            return
        channel = self.controls.channel.currentIndex()
        if not colour_ramps.is_series(header):
            # Each band is another map, with its own units and range.
            styling.style(layer, header, date)
            if self.pixel and self.pixel.channel != self._channel():
                self._read()
            return
        time_control.show_date(self.canvas, header, date)
        for file in filter(None, map(self.sidecars.files.get, (FLAGS, UNCERTAINTY))):
            for other in layers.layers_of(file.path):
                layers.show_date(other, file, date, channel)
        layers.show_date(layer, header, date, channel)
        if self.controls.stretch.isChecked():
            self._stretch()

    def _stretch(self, *_: Any) -> None:
        if self.layer and self._header:
            try:
                styling.stretch(self.layer, self._header, whole_series=not self.controls.stretch.isChecked())
            except RuntimeError as error:
                self._show_problem(str(error))

    def _take_channel(self) -> None:
        self._show_date()
        if self.layer and len(self.layer.renderer().usesBands()) == 1:
            self._stretch()
        self._read()

    def _switch(self, *_: Any) -> None:
        wanted = self.controls.before.isChecked()
        if wanted:
            self.sidecars.read_input()
        source = self.sidecars.files.get(INPUT)
        if not (wanted and source and self.layer):
            self.controls.layer.setExceptedLayerList([])
            self._before.hide()
        elif not self._before.layer or self._before.layer.source() != source.path:
            self._before.show(self.layer, source)
            self.controls.layer.setExceptedLayerList([self._before.layer])
        self._describe()

    def _take_sidecars(self) -> None:
        sidecars, controls = self.sidecars, self.controls
        controls.before.setEnabled(self._plots_layer and bool(sidecars.request.sources) and not sidecars.problem)
        controls.after.setEnabled(controls.before.isEnabled())
        if not controls.before.isEnabled():
            controls.after.setChecked(True)
        self._switch()
        self._read()

    def _channel(self) -> int:
        """The index of the channel to plot. A trend's band labels end with the channel's name."""
        series = self.sidecars.files.get(OUTPUT)
        if self._plots_layer or not (series and self._header):
            return max(self.controls.channel.currentIndex(), 0)
        name = self._header.labels[self.controls.slider.value()].partition(" ")[2]
        return series.channels.index(name) if name in series.channels else 0

    def _read(self) -> None:
        self.job.cancel()
        layer, place, zones = self.layer, None, []
        self._analysis = self._find_analysis()
        if layer and layers.header_of(layer) is not self._header:
            # The file was written again, or the layer was pointed at another.
            self._take_layer()
            return
        of_features = self._point is None and self.features.layer is not None
        if (self._point is not None or of_features) and OUTPUT not in self.sidecars.files and not self.sidecars.problem:
            self.sidecars.read_input()
        header = self.sidecars.files.get(OUTPUT, self._header)
        if not (layer and header):
            hint = tr("Choose a raster series. To make one, run Raster > RasterMend > Repair a Series.")
        elif of_features:
            hint = tr("These features lie outside the raster; select others.")
            zones = self.features.zones(header.grid) if colour_ramps.is_series(header) else []
            hint = (
                hint if colour_ramps.is_series(header) else tr("These bands are no series; Table gives their values.")
            )
        elif self._point is None:
            hint = tr("With Pick pixel on, click the map to plot that pixel's series.")
        else:
            hint = tr("That place lies outside the raster.")
            place = self.picker.pixel_at(layer, header.grid, self._point)
        self.picker.mark(self.picker.centre_of(layer, header.grid, *place) if place and header else None)
        self.controls.export_pixel.setEnabled(False)
        files, analysis, channel = dict(self.sidecars.files), self._analysis, self._channel()
        if zones:
            self.job.start(lambda: feature_series(files, zones, channel))
        elif not (place and header):
            self._take_pixel(hint)
        elif colour_ramps.is_series(header):
            self.job.start(lambda: analysis_maps.marked_series(self._reader, files, analysis, *place, channel))
        else:
            self.job.start(lambda: iter([readout.map_values(header, *place)]))

    def _take_pixel(self, pixel: PixelSeries | str) -> None:
        """Plot a series, or show a text in place of the plot."""
        if isinstance(pixel, str):
            self.controls.chart.show_pixel(None, pixel)
        else:
            hint = tr("This pixel has no value on any date.") if pixel.complete else tr("Reading…")
            self.controls.chart.show_pixel(pixel, hint)
            self.controls.export_pixel.setEnabled(pixel.complete and not pixel.name)
        self._describe()

    def _describe(self) -> None:
        controls, header, date, pixel = self.controls, self._header, self.controls.slider.value(), self.pixel
        controls.date.setText(legend.title_of(header, date) if header and date < len(header.labels) else "")
        controls.chart.mark_date(date if self._plots_layer else None)
        if not (pixel and header):
            controls.reading.clear()
        elif self._plots_layer:
            controls.reading.setText(readout.value_on(pixel, date))
        elif pixel.name:
            controls.reading.clear()
        else:
            is_trend = header.content == colour_ramps.TREND
            controls.reading.setText(readout.trend_figures(pixel) if is_trend else readout.season_dates(pixel))
        more = pixel and pixel.name and self.features.count > MOST_PLOTTED
        few = tr("The first {count} features are plotted; click or select others.").format(count=MOST_PLOTTED) * bool(
            more
        )
        controls.tell(self._problem or self.sidecars.problem or few or readout.advice(self.sidecars, pixel))

    def _show_problem(self, problem: str) -> None:
        self._problem = problem
        self._describe()

    def _untick_pick(self) -> None:
        self.controls.pick.blockSignals(True)
        self.controls.pick.setChecked(False)
        self.controls.pick.blockSignals(False)

    def _reproject(self) -> None:
        pixel, layer = self.pixel, self.layer
        picked = pixel and layer and not pixel.name
        self._point = (
            self.picker.centre_of(layer, pixel.result.grid, pixel.row, pixel.col) if pixel and picked else None
        )
        self._read()

    def _ask_for_csv(self) -> None:
        if self.pixel and self.layer:
            name = f"{self.layer.name()}_row{self.pixel.row}_col{self.pixel.col}.csv"
            if path := ask_where(self, tr("Export the pixel's series"), name, "CSV"):
                self.export(path)
