"""Run by `qgis --code` for ui/test_desktop.py: notes what it sees wherever a wrong picture could be left."""

import gc
import os
from contextlib import suppress

import processing
import qgis.utils
from desktop_driver import (
    canvas,
    desktop,
    folder,
    go_through,
    iface,
    is_drawn,
    named,
    new_project,
    project,
    seen,
    set_animated,
    settle,
    wait_until,
    window,
)
from desktop_driver import inspect as inspect_at
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.tools.dataobjects import createContext
from qgis.core import QgsApplication, QgsPointXY
from qgis.PyQt import sip
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDateTimeEdit, QTextEdit

PLACE = QgsPointXY(507500, 4994500)


def start(algorithm, **parameters):
    dialog = desktop().open_dialog(
        f"rastermend:{algorithm}", {"REPORT": None, "UNCERTAINTY": None, "FLAGS": None, **parameters}
    )
    dialog.runButton().click()
    return dialog


def log_of(dialog):
    wait_until(dialog.runButton().isEnabled)
    text = " ".join(edit.toPlainText() for edit in dialog.findChildren(QTextEdit, "txtLog"))
    dialog.close()
    return text


def run(algorithm, **parameters):
    return log_of(start(algorithm, **parameters))


def open_files():
    for number in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            yield os.readlink(f"/proc/self/fd/{number}")


def replace_as_windows_does(source, target, replace=os.replace):
    if {str(source), str(target)} & set(open_files()):
        raise PermissionError(13, "Access is denied", str(source))
    replace(source, target)


def inspect(layer):
    return inspect_at(layer, PLACE)


def run_onto_a_loaded_output():
    def state(layer):
        return {
            "value": round(layer.dataProvider().sample(PLACE, 1)[0], -2),
            "stretch": round(layer.renderer().classificationMin(), -2),
            "drawn": is_drawn(layer),
        }

    os.replace = replace_as_windows_does
    settings = {"INPUT": [f"{folder}/lst.tif"], "OUTPUT": f"{folder}/out.tif", "FLAGS": f"{folder}/flags.tif"}
    run("smoother", **settings)
    layer = named("out")
    dock, first = inspect(layer), state(layer)
    run("smoother", **settings, OFFSET=1000)
    wait_until(lambda: dock.pixel and dock.pixel.values[0] > 1000)
    seen["rerun"] = [first, state(layer), sorted(other.name() for other in project.mapLayers().values())]
    with open(f"{folder}/out.tif", "rb"):
        log = run("smoother", **settings, OFFSET=2000)
    flags = inspect(named("out_new")).sidecars.files["FLAGS"].path
    seen["held"] = [state(layer), state(named("out_new")), os.path.basename(flags), "is held open" in log]


def save_with_before_on():
    dock = inspect(named("out_new"))
    dock.controls.before.click()
    wait_until(lambda: project.mapLayersByName("out_new (before)"))
    project.write(f"{folder}/project.qgs")
    new_project()
    project.read(f"{folder}/project.qgs")
    nodes = project.layerTreeRoot().findLayers()
    with open(f"{folder}/project.qgs") as file:
        seen["saved"] = {
            "layers": sorted(node.name() for node in nodes if node.layer() and node.layer().isValid()),
            "nodes": len(nodes),
            "ticked": project.layerTreeRoot().findLayer(named("out_new").id()).isVisible(),
            "traces": file.read().count("before"),
        }


def play():
    controls = inspect(named("out_new")).controls
    controls.slider.setValue(10)
    controls.play.click()
    wait_until(lambda: named("out_new").renderer().usesBands() == [1])
    controls.play.click()
    date = controls.slider.value()
    QTest.qWait(500)
    seen["play stops"] = controls.slider.value() == date


def series_of_other_years():
    new_project()
    run("sample", WIDTH=24, HEIGHT=24, YEARS=1, STEP=16, OUTPUT_FOLDER=f"{folder}/sample")
    stations = named("sample stations")
    is_drawn(named("sample series"))
    settle("sample")
    seen["stations"] = [stations.isSpatial(), stations.crs().authid(), round(stations.extent().center().x())]
    repaired = {"INPUT": f"{folder}/sample/series.tif", "STATIONS": stations.id(), "OUTPUT": "TEMPORARY_OUTPUT"}
    seen["stations"].append(processing.run("rastermend:tpswc", repaired)["FILLED"] > 0)

    drawn = [is_drawn(iface.addRasterLayer(f"{folder}/2006.tif"))]
    new_project()
    # As the controller's own slider does when its range changes: the frame reaches the map though it is off.
    canvas.temporalController().setCurrentFrameNumber(canvas.temporalController().currentFrameNumber() + 1)
    assert canvas.mapSettings().isTemporal()
    layer = iface.addRasterLayer(f"{folder}/out.tif")
    drawn.append(is_drawn(layer))
    inspect(layer).controls.slider.setValue(3)
    drawn.append(is_drawn(iface.addRasterLayer(f"{folder}/2006.tif")))
    seen["other years"] = {"drawn": drawn, "filtered": canvas.mapSettings().isTemporal()}

    panel = set_animated(True)
    controller = canvas.temporalController()
    settle("controller")
    seen["controller"] = [
        *(
            panel.findChild(QDateTimeEdit, name).date().toString("yyyy-MM-dd")
            for name in ("mStartDateTime", "mEndDateTime")
        ),
        controller.frameDuration().days(),
        is_drawn(named("2006")),
    ]
    set_animated(False)


def batch_with_blank_outputs():
    new_project()
    dialog = BatchAlgorithmDialog(
        QgsApplication.processingRegistry().createAlgorithmById("rastermend:smoother"), window
    )
    panel = dialog.mainWidget()
    panel.checkLoadLayersOnCompletion.setChecked(True)
    panel.wrappers[0][panel.parameter_to_column["INPUT"]].setParameterValue([f"{folder}/ndvi.tif"], createContext())
    panel.tblParameters.cellWidget(1, panel.parameter_to_column["OUTPUT"]).setValue(f"{folder}/green.tif")
    dialog.show()
    dialog.runAlgorithm()
    seen["batch"] = [
        "not correctly generated" in log_of(dialog),
        [layer.name() for layer in project.mapLayers().values()],
    ]


def season_marks():
    def marks():
        return [round(day) for day in dock.pixel.seasons[0]]

    dock = inspect(named("green"))
    run("seasons", INPUT=[named("green").id()], OUTPUT=f"{folder}/seasons.tif")
    inspect(named("green"))
    wait_until(lambda: dock.pixel.seasons)
    found = [marks()]
    layer = named("seasons")
    inspect(layer)
    settle("seasons")
    found += [marks(), dock.pixel.result.path.endswith("green.tif"), dock.controls.date.text()]
    dock.controls.slider.setValue(dock.controls.slider.value() + 5)
    wait_until(lambda: layer.renderer().classificationMax() < 1)
    seen["seasons"] = found


def slow_run():
    dialog = start("auto", INPUT=[f"{folder}/ndvi.tif"], EFFORT=2, REPORT=f"{folder}/report.html")
    wait_until(lambda: "Dates" in dialog.findChild(QTextEdit, "txtLog").toPlainText())
    return dialog


def cancel():
    dialog = slow_run()
    dialog.cancelButton().click()
    cancelled = log_of(dialog)
    finished = run("smoother", INPUT=[f"{folder}/lst.tif"], REPORT=f"{folder}/made.html")
    seen["claims a report"] = ["HTML output has been generated" in log for log in (cancelled, finished)]


def unload_during_a_run():
    chart = inspect(named("green")).controls.chart
    slow_run()
    qgis.utils.unloadPlugin("rastermend")
    # A widget that outlives this call is left to the garbage collector, which may clear it in a run's thread.
    gone = sip.isdeleted(chart)
    gc.collect()
    wait_until(lambda: not QgsApplication.taskManager().countActiveTasks())
    seen["unloaded"] = [
        gone,
        os.path.exists(f"{folder}/report.html"),
        [n for n in os.listdir(folder) if n.startswith(".")],
    ]


go_through(
    run_onto_a_loaded_output,
    save_with_before_on,
    play,
    series_of_other_years,
    batch_with_blank_outputs,
    season_marks,
    cancel,
    unload_during_a_run,
)
