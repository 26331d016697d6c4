"""The inspector dock on a real map canvas."""

import csv
import shutil

import numpy as np
import pytest
from desktop_support import (
    COL,
    GAP,
    OUTLIER,
    ROW,
    damaged_series,
    drawn,
    is_ticked,
    pixels_of,
    run_and_load,
    wait_until,
)
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
)
from qgis.gui import QgsMapCanvas, QgsMapToolPan
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtGui import QColor, QImage
from qgis.PyQt.QtTest import QTest
from vector_files import fields_layer

from rastermend.reports import colours as palette
from rastermend.ui import sidecars
from rastermend.ui.inspector import axes, pixel
from rastermend.ui.inspector.dock import Inspector
from rastermend.ui.maps import layers
from support import every, landscape, read_raster, write_raster

PLACE = QgsPointXY(500000 + 1000 * COL + 10, 5000000 - 1000 * ROW - 990)
STATUS = [pixel.FILLED if d == GAP else pixel.REPLACED if d == OUTLIER else pixel.OBSERVED for d in range(12)]


@pytest.fixture
def dock(qgis_app):
    canvas = QgsMapCanvas()
    canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:32633"))
    dock = Inspector(canvas)
    dock.resize(900, 320)
    dock.show()
    yield dock
    dock.shut_down()
    # Left to the garbage collector, widgets could be deleted in a later test's worker thread.
    sip.delete(dock)
    sip.delete(canvas)
    QgsProject.instance().clear()


def settled(dock):
    wait_until(lambda: not (dock.sidecars.reading or dock.job.busy))
    return dock.pixel


def look_at(dock, layer, place=PLACE):
    dock.controls.layer.setLayer(layer)
    dock.pick(place)
    return settled(dock)


def repair(folder, *outputs, **parameters):
    if not (folder / "lst.tif").exists():
        damaged_series(folder / "lst.tif")
    paths = {name: folder / f"{name.lower()}.tif" for name in ("OUTPUT", *outputs)}
    settings = {"INPUT": folder / "lst.tif", "MODE": 1, "OUTLIER_THRESHOLD": 20, **parameters}
    return run_and_load("smoother", **settings, **paths)


def added(path):
    return QgsProject.instance().addMapLayer(QgsRasterLayer(str(path), "added"))


def column(path):
    return read_raster(path)[0][:, ROW, COL]


def count_of(colour, widget):
    image = pixels_of(widget.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888))
    return (np.abs(image[30:].astype(int) - QColor(colour).getRgb()).sum(axis=2) < 30).sum()


def test_a_click_plots_and_exports_the_pixel(dock, tmp_path):
    seen = look_at(dock, repair(tmp_path, "FLAGS", "UNCERTAINTY")["output"])
    values, sd, original = (column(tmp_path / name) for name in ("output.tif", "uncertainty.tif", "lst.tif"))
    assert (seen.row, seen.col, seen.status.tolist()) == (ROW, COL, STATUS)
    np.testing.assert_array_equal([seen.values, seen.sd, seen.original], [values, sd, original])
    assert all(count_of(colour, dock.controls.chart) for colour in (palette.FILLED, palette.REPLACED, "#c6dff0"))
    assert not count_of(palette.SMOOTHED, dock.controls.chart)

    dock.export(str(tmp_path / "pixel.csv"))
    with open(tmp_path / "pixel.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [rows[GAP][key] for key in ("date", "status", "input", "x", "y")] == [
        *("2020-02-02", "filled", "", "507500", "4994500")
    ]
    assert [float(row["upper_95"]) for row in rows] == pytest.approx(values + 1.96 * sd)
    assert float(rows[OUTLIER]["input"]) == pytest.approx(original[OUTLIER])
    dock.export(str(tmp_path / "missing" / "pixel.csv"))
    assert "cannot be written" in dock.controls.note.text()


def test_raw_files_are_read_as_the_run_read_them_also_after_the_folder_has_moved(dock, tmp_path):
    values, labels = damaged_series(tmp_path / "all.tif")
    (tmp_path / "job" / "raw").mkdir(parents=True)
    for label, image in zip(labels, np.nan_to_num(values * 50).astype(np.uint16)):
        write_raster(tmp_path / "job" / "raw" / f"lst_{label}.tif", image[None])
    extent = "502000,514000,4986000,4998000"
    repair(tmp_path / "job", INPUT=tmp_path / "job" / "raw", SCALE=0.02, NODATA=0, EXTENT=extent)
    QgsProject.instance().clear()
    shutil.move(tmp_path / "job", tmp_path / "moved")

    seen = look_at(dock, added(tmp_path / "moved" / "output.tif"))
    assert (seen.row, seen.col, seen.status.tolist()) == (ROW - 2, COL - 2, STATUS)
    assert seen.original == pytest.approx(values[:, ROW, COL], abs=0.02, nan_ok=True)
    assert "Uncertainty output" in dock.controls.note.text()
    dock.controls.before.click()
    assert len(list((tmp_path / "moved" / "raw").iterdir())) == len(labels)


@pytest.mark.parametrize("ending", ["nc", "img", "dat"])
def test_sidecars_are_found_in_other_formats(dock, tmp_path, run, ending):
    damaged_series(tmp_path / "lst.tif")
    paths = {name: tmp_path / f"{name}.{ending}" for name in ("OUTPUT", "FLAGS", "UNCERTAINTY")}
    run("smoother", INPUT=tmp_path / "lst.tif", MODE=1, OUTLIER_THRESHOLD=20, **paths)
    assert look_at(dock, added(paths["OUTPUT"])).status.tolist() == STATUS
    assert set(dock.sidecars.files) == {"INPUT", *paths}
    np.testing.assert_array_equal(dock.pixel.original, column(tmp_path / "lst.tif"))


def test_the_slider_moves_the_result_and_its_sidecars_and_follows_them(dock, tmp_path):
    found = repair(tmp_path, "FLAGS", "UNCERTAINTY")
    result = found["output"]
    dock.inspect(found["flags"])
    wait_until(lambda: dock.layer is result)
    look_at(dock, result)
    dock.controls.slider.setValue(OUTLIER)
    wait_until(lambda: all(layer.renderer().usesBands() == [OUTLIER + 1] for layer in found.values()))
    assert dock.controls.date.text() == "2020-04-06"
    assert "outlier replaced, the input had" in dock.controls.reading.text()

    whole = result.renderer().classificationMin()
    dock.controls.stretch.click()
    image = read_raster(result.source())[0][OUTLIER]
    assert whole < result.renderer().classificationMin() == pytest.approx(image.min(), abs=1.5)
    dock.controls.stretch.click()
    assert result.renderer().classificationMin() == whole

    layers.show_date(result, layers.header_of(result), 1)
    assert dock.controls.slider.value() == 1
    chart = dock.controls.chart
    chart.grab()
    QTest.mouseClick(chart, Qt.MouseButton.LeftButton, pos=QPoint(chart.width() - 12, 80))
    assert dock.controls.slider.value() == 11


def test_before_shows_the_gaps_in_the_same_colours_and_closing_tidies_up(dock, tmp_path):
    project, result = QgsProject.instance(), repair(tmp_path)["output"]
    pan = QgsMapToolPan(dock.canvas)
    dock.canvas.setMapTool(pan)
    dock.controls.pick.click()
    look_at(dock, result)
    dock.controls.before.click()
    dock.controls.slider.setValue(GAP)
    (before,) = project.mapLayersByName("output (before)")
    wait_until(lambda: before.renderer().usesBands() == [GAP + 1])
    observed = np.isfinite(read_raster(tmp_path / "lst.tif")[0][GAP])
    assert (drawn(before) == np.where(observed[..., None], drawn(result), [200, 200, 200, 255])).all()
    assert (is_ticked(before), is_ticked(result), dock.layer) == (True, False, result)
    dock.close()
    assert list(project.mapLayers().values()) == [result]
    assert is_ticked(result)
    assert dock.canvas.mapTool() is pan


@pytest.mark.parametrize("removed", ["output", "output (before)", "all"])
def test_layers_may_be_removed_while_before_is_shown(dock, tmp_path, removed):
    project = QgsProject.instance()
    look_at(dock, repair(tmp_path)["output"])
    dock.controls.before.click()
    if removed == "all":
        project.clear()
    else:
        project.removeMapLayer(project.mapLayersByName(removed)[0])
    wait_until(dock.controls.after.isChecked)
    left = [(layer.name(), is_ticked(layer)) for layer in project.mapLayers().values()]
    assert left == ([("output", True)] if "before" in removed else [])
    assert (settled(dock) is not None) == bool(left)


def test_lost_sidecars_can_be_chosen_and_wrong_ones_are_refused(dock, tmp_path):
    repair(tmp_path, "FLAGS", "UNCERTAINTY")
    QgsProject.instance().clear()
    (tmp_path / "alone").mkdir()
    seen = look_at(dock, added(shutil.copy(tmp_path / "output.tif", tmp_path / "alone")))
    assert set(seen.status) == {pixel.UNKNOWN}
    assert "does not exist" in dock.controls.note.text()
    assert not dock.controls.before.isEnabled()

    dock.sidecars.choose("FLAGS", [str(tmp_path / "uncertainty.tif")])
    assert "is not the FLAGS" in dock.controls.note.text()
    values, labels = read_raster(tmp_path / "lst.tif")
    dock.sidecars.choose("INPUT", [write_raster(tmp_path / "celsius.tif", values - 273, labels)])
    assert np.isnan(settled(dock).original).all()
    assert "not those that this result was made from" in dock.controls.note.text()
    dock.sidecars.choose("INPUT", [write_raster(tmp_path / "short.tif", values[:5], labels)])
    settled(dock)
    assert "dates or channels" in dock.controls.note.text()

    added(tmp_path / "lst.tif").setName("the input")
    menu = dock.controls.panel.buttons["INPUT"].menu()
    menu.aboutToShow.emit()
    next(action for action in menu.actions() if action.text() == "the input").trigger()
    assert settled(dock).status.tolist() == STATUS
    assert dock.controls.before.isEnabled()


def test_flags_that_another_run_has_overwritten_are_not_used(dock, tmp_path, run):
    result = repair(tmp_path, "FLAGS")["output"]
    assert sidecars.find_sidecar(layers.header_of(result), "FLAGS")
    run("smoother", INPUT=tmp_path / "lst.tif", MODE=2, OUTPUT=tmp_path / "other.tif", FLAGS=tmp_path / "flags.tif")
    assert sidecars.find_sidecar(layers.header_of(result), "FLAGS") is None
    assert set(look_at(dock, added(tmp_path / "other.tif")).status) == {pixel.FILLED, pixel.SMOOTHED}


def test_a_large_input_is_read_only_on_request(dock, tmp_path, monkeypatch):
    monkeypatch.setattr(sidecars, "READ_AT_ONCE", 100)
    assert np.isnan(look_at(dock, repair(tmp_path)["output"]).original).all()
    assert "input is large" in dock.controls.note.text()
    dock.controls.before.click()
    assert settled(dock).status.tolist() == STATUS
    assert QgsProject.instance().mapLayersByName("output (before)")


def test_clicks_in_another_crs_outside_and_on_a_plain_image(dock, tmp_path):
    result = repair(tmp_path)["output"]
    degrees = QgsCoordinateReferenceSystem("EPSG:4326")
    dock.canvas.setDestinationCrs(degrees)
    place = QgsCoordinateTransform(result.crs(), degrees, QgsProject.instance()).transform(PLACE)
    seen = look_at(dock, result, place)
    assert (seen.row, seen.col) == (ROW, COL)
    dock.canvas.setDestinationCrs(result.crs())
    assert (settled(dock).row, dock.pixel.col) == (ROW, COL)
    assert look_at(dock, result, QgsPointXY(0, 0)) is None
    assert not dock.controls.export_pixel.isEnabled()

    values = np.arange(24, dtype=np.int16).reshape(2, 3, 4)
    plain = added(write_raster(tmp_path / "plain.tif", values, ["=1+1", "b"], transform=None, epsg=None, nodata=21))
    assert look_at(dock, plain, QgsPointXY(1.5, -2.5)).values == pytest.approx([9, np.nan], nan_ok=True)
    dock.export(str(tmp_path / "plain.csv"))
    assert "\n'=1+1,9," in (tmp_path / "plain.csv").read_text(encoding="utf-8-sig")


def test_bands_that_are_different_maps_are_listed_and_not_joined(dock, tmp_path):
    damaged_series(tmp_path / "lst.tif")
    given = {"INPUT": tmp_path / "lst.tif", "REFERENCE": tmp_path / "lst.tif", "TABLE": tmp_path / "scores.csv"}
    assert look_at(dock, run_and_load("score", **given, METRIC_MAPS=tmp_path / "maps.tif")["maps"]) is None
    assert "rmse: 0" in dock.controls.chart._hint


def test_the_trend_of_a_scene_is_drawn_over_the_channel_on_show(dock, tmp_path):
    timeline = every(365.25, 8)
    values = np.multiply.outer(np.outer(np.arange(8), [1, -2]), np.ones((8, 8))) + 50
    labels = [f"{day[:10]} {name}" for day in timeline.labels for name in ("warm", "wet")]
    source = write_raster(tmp_path / "two.tif", np.float32(values).reshape(-1, 8, 8), labels)
    (layer,) = run_and_load("trend", INPUT=source, VARIABLE="warm,wet", OUTPUT=tmp_path / "trend.tif").values()
    look_at(dock, layer)
    for channel, name in enumerate(("warm", "wet")):
        dock.controls.slider.setValue(layers.header_of(layer).labels.index(f"slope {name}"))
        wait_until(lambda channel=channel: dock.pixel and dock.pixel.channel == channel)
        assert dock.pixel.trend_at(timeline.days)[0] == pytest.approx(values[:, channel, 0, 0], abs=0.05)


def test_flags_in_another_band_order_follow_the_results_date_and_channel(dock, tmp_path):
    values, timeline = landscape(dates=5, height=8, width=8, channels=2)
    values[3, 1, ROW, COL] = np.nan
    files = [write_raster(tmp_path / f"a_{day}.tif", one, ["B03", "B04"]) for day, one in zip(timeline.labels, values)]
    found = run_and_load("smoother", INPUT=files, MODE=0, OUTPUT=tmp_path / "out.nc", FLAGS=tmp_path / "flags.tif")
    look_at(dock, found["out"])
    QTest.keyClick(dock.controls.channel, Qt.Key.Key_Down)
    assert settled(dock).status.tolist() == [0, 0, 0, 1, 0]
    dock.controls.slider.setValue(3)
    wait_until(lambda: [found[name].renderer().usesBands() for name in ("out", "flags")] == [[9], [8]])


def test_a_plain_stack_is_shown_by_date_unless_the_user_styled_it(dock, tmp_path):
    damaged_series(tmp_path / "lst.tif")
    plain, composite = added(tmp_path / "lst.tif"), added(tmp_path / "lst.tif")
    composite.renderer().setBlueBand(6)
    look_at(dock, plain)
    assert plain.renderer().type() == "singlebandpseudocolor"
    look_at(dock, composite)
    assert composite.renderer().usesBands() == [1, 2, 6]
    dock.controls.slider.setValue(2)
    wait_until(lambda: composite.renderer().usesBands() == [3, 4, 8])


def test_a_channel_of_a_scene(dock, tmp_path):
    values, timeline = landscape(dates=3, height=8, width=8, channels=3)
    names = ["B02", "B03", "B04"]
    files = [write_raster(tmp_path / f"s2_{day}.tif", scene, names) for day, scene in zip(timeline.labels, values)]
    (layer,) = run_and_load("stack", INPUT=files, OUTPUT=tmp_path / "out.tif").values()
    assert look_at(dock, layer).values.tolist() == values[:, 2, ROW, COL].tolist()
    QTest.keyClick(dock.controls.channel, Qt.Key.Key_Up)
    assert settled(dock).values.tolist() == values[:, 1, ROW, COL].tolist()


def test_thousands_of_dates_arrive_in_parts_and_neighbours_need_no_reading(dock, tmp_path, monkeypatch):
    values = np.random.default_rng(0).normal(size=(2000, 8, 8)).astype(np.float32)
    path = write_raster(tmp_path / "hourly.tif", values, every(1 / 24, 2000).labels)
    files, reader = {"OUTPUT": layers.header_at(path)}, pixel.PixelReader()
    with monkeypatch.context() as patch:
        patch.setattr(pixel, "_UPDATE_SECONDS", -1)
        patch.setattr(pixel, "_BATCH_PIXELS", files["OUTPUT"].block_pixels * 300)
        parts = list(reader.read(files, 1, 2, 0))
    assert [part.read for part in parts] == [*range(0, 2000, 300), 2000]
    assert np.isfinite(parts[1].values).sum() == 300
    assert parts[-1].values.tolist() == values[:, 1, 2].tolist()
    dock.controls.chart.resize(880, 220)
    dock.controls.chart.show_pixel(parts[-1])
    assert count_of("#222222", dock.controls.chart) > 500
    (tmp_path / "hourly.tif").unlink()
    (neighbour,) = reader.read(files, 3, 3, 0)
    assert neighbour.values.tolist() == values[:, 3, 3].tolist()
    dock.controls.chart.show_pixel(None)


def test_ticks_are_round():
    assert [text for _, text in axes.number_ticks(0.13, 0.62, 5)] == ["0.2", "0.3", "0.4", "0.5", "0.6"]
    assert axes.time_ticks(-10, 1090, 3) == [(0, "1970"), (365, "1971"), (730, "1972")]
    assert [text for _, text in axes.time_ticks(0.1, 1.1, 3)] == ["01-01 03:00", "01-01 12:00", "01-01 21:00"]


def test_features_are_plotted_by_click_and_compared_by_selection(dock, tmp_path):
    damaged_series(tmp_path / "in.tif")
    outputs = {name: str(tmp_path / f"{name}.tif") for name in ("OUTPUT", "UNCERTAINTY", "FLAGS")}
    dock.inspect(run_and_load("tpswc", INPUT=str(tmp_path / "in.tif"), **outputs)["OUTPUT"])
    values, flags = (read_raster(outputs[name])[0] for name in ("OUTPUT", "FLAGS"))
    fields = QgsProject.instance().addMapLayer(
        fields_layer({"a": (0, 0, 6, 4), "b": (6, 4, 10, 9), "c": (40, 0, 44, 4)})
    )
    dock.controls.features.setLayer(fields)
    dock.pick(PLACE)
    wait_until(lambda: dock.pixel and not dock.job.busy)
    assert (dock.pixel.name, dock.pixel.peers) == ("b", ())
    assert dock.pixel.values == pytest.approx(values[:, 4:9, 6:10].mean(axis=(1, 2)))
    assert dock.pixel.filled == pytest.approx(flags[:, 4:9, 6:10].mean(axis=(1, 2)))
    assert ((dock.pixel.sd > 0) == (dock.pixel.filled > 0)).all()
    fields.selectAll()
    wait_until(lambda: dock.pixel.peers and not dock.job.busy)
    assert [each.name for each in (dock.pixel, *dock.pixel.peers)] == ["a", "b"]
    dock.pick(QgsPointXY(514500, 4985500))
    assert (settled(dock).name, dock.pixel.row, dock.pixel.col) == ("", 14, 14)
    QgsProject.instance().removeMapLayer(fields)
    wait_until(lambda: not dock.controls.table.isEnabled())
