"""Run by `qgis --code` for test_package.py: uses the plugin as a person would, and writes down what it sees."""

import gc
import os

import pyplugin_installer
import qgis.utils
from desktop_driver import canvas, folder, go_through, iface, project, seen, wait_until, window
from qgis.core import QgsApplication, QgsDateTimeRange, QgsInterval
from qgis.gui import QgsProcessingAlgorithmDialogBase, QgsVertexMarker
from qgis.PyQt.QtCore import QCoreApplication, QDateTime, QEvent, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDialog, QDockWidget, QToolBar


def furniture():
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    docks = window.findChildren(QDockWidget, "RasterMendInspector")
    return {
        "algorithms": bool(QgsApplication.processingRegistry().algorithmById("rastermend:tpswc")),
        "menus": sum(action.text() == "RasterMend" for action in iface.rasterMenu().actions()),
        "toolbars": len(window.findChildren(QToolBar, "RasterMendToolbar")),
        "docks": len(docks),
        "open": any(dock.isVisible() for dock in docks),
    }


def styles():
    return {layer.name(): layer.renderer().type() for layer in project.mapLayers().values()}


def open_each_dialog(menu):
    for action in menu.actions():
        if action.menu():
            yield from open_each_dialog(action.menu())
        elif action.text().endswith("…") and not action.text().startswith("Export"):
            action.trigger()
            gc.collect()
            (dialog,) = [d for d in window.findChildren(QDialog) if d.isVisible()]
            if isinstance(dialog, QgsProcessingAlgorithmDialogBase):
                yield dialog.algorithm().name() if hasattr(dialog, "setParameters") else "lost its Python half"
            else:
                yield dialog.windowTitle()
            dialog.close()


def run_in_batch():
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    dialog = BatchAlgorithmDialog(QgsApplication.processingRegistry().createAlgorithmById("rastermend:stack"), window)
    panel = dialog.mainWidget()
    panel.addRow()
    panel.checkLoadLayersOnCompletion.setChecked(True)
    for row, name in enumerate(("north", "south")):
        panel.wrappers[row][panel.parameter_to_column["INPUT"]].setParameterValue([f"{folder}/{name}.tif"], context())
        panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"]).setValue(
            f"{folder}/{name} stack.tif"
        )
    dialog.show()
    dialog.runAlgorithm()
    wait_until(lambda: project.count() == 2 and dialog.runButton().isEnabled())
    dialog.close()


def context():
    from processing.tools.dataobjects import createContext

    return createContext()


def session():
    for _ in range(2):
        pyplugin_installer.instance().installFromZipFile(os.environ["SESSION_ZIP"])
    seen["after an upgrade"] = furniture()
    desktop = qgis.utils.plugins["rastermend"].desktop
    seen["dialogs"] = list(open_each_dialog(desktop.menu))

    run_in_batch()
    seen["from batch mode"] = styles()
    project.clear()
    seen["from disk"] = iface.addRasterLayer(f"{folder}/north stack.tif").renderer().type()
    iface.newProject()

    dialog = desktop.open_dialog(
        "rastermend:smoother", {"INPUT": [f"{folder}/north.tif"], "FLAGS": "TEMPORARY_OUTPUT", "UNCERTAINTY": None}
    )
    dialog.runButton().click()
    wait_until(lambda: project.count() == 2 and dialog.runButton().isEnabled())
    dialog.close()
    seen["from the dialog"] = styles()

    iface.actionPan().trigger()
    desktop.inspect.trigger()
    dock = desktop.inspector
    wait_until(lambda: dock.layer in canvas.layers() and canvas.mapSettings().destinationCrs().isValid())
    canvas.setExtent(dock.layer.extent())
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton)
    wait_until(lambda: dock.pixel and "INPUT" in dock.sidecars.files and not dock.job.busy)
    seen["inspected"] = [dock.layer.name(), dock.pixel.read, dock.controls.export_pixel.isEnabled()]

    controller = canvas.temporalController()
    times = [QDateTime.fromString(f"2020-02-{day}T00:00:00Z", Qt.DateFormat.ISODate) for day in (20, 25)]
    controller.setNavigationMode(type(controller.navigationMode())(2))  # a fixed range
    controller.setTemporalExtents(QgsDateTimeRange(*times))
    seen["date in a frame"] = dock.controls.date.text()

    controller.setTemporalExtents(QgsDateTimeRange(times[0].addDays(-50), times[1].addDays(200)))
    controller.setFrameDuration(QgsInterval(86400))
    controller.setNavigationMode(type(controller.navigationMode())(1))  # animated
    dock.controls.slider.setValue(2)
    wait_until(lambda: dock.layer.renderer().usesBands() == [3])
    seen["frame of the slider"] = controller.currentFrameNumber()

    dock.controls.before.click()
    scratch = dock.sidecars.files["INPUT"].path
    qgis.utils.unloadPlugin("rastermend")
    seen["after unloading"] = furniture()
    seen["left on the map"] = {
        "layers": project.count(),
        "marks": sum(isinstance(item, QgsVertexMarker) and item.isVisible() for item in canvas.scene().items()),
        "tool": canvas.mapTool().metaObject().className(),
        "scratch": os.path.exists(scratch),
    }


go_through(session)
