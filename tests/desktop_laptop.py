"""Run by `qgis --code` for ui/test_laptop.py: from a download to printed maps, on a screen of 1366 x 768."""

import os
import warnings

import processing
from desktop_driver import (
    canvas,
    desktop,
    folder,
    go_through,
    iface,
    inspect,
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
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.modeler.ModelerParametersDialog import ModelerParametersDialog
from processing.tools.dataobjects import createContext
from qgis.core import (
    QgsApplication,
    QgsLayoutExporter,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsPointXY,
    QgsPrintLayout,
    QgsProcessingModelAlgorithm,
)
from qgis.gui import QgsFileWidget, QgsProcessingModelerParameterWidget
from qgis.PyQt.QtCore import QRectF, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAbstractButton, QApplication, QDialog, QDialogButtonBox, QLineEdit, QPushButton
from vector_files import fields_layer

from rastermend.ui.maps import layers
from rastermend.ui.source_widget import SourceField

FIELD, PLACE = QgsPointXY(500105, 4999795), QgsPointXY(507500, 4994500)


def checked(dialog):
    wait_until(lambda: not dialog.checking, 120)
    return dialog


def repaired(dialog, button):
    button.click()
    wait_until(lambda: not dialog.running, 300)
    settle()
    return {each.text(): each for each in desktop().arrival.message.findChildren(QPushButton)}


def load(algorithm, name, **parameters):
    processing.runAndLoadResults(f"rastermend:{algorithm}", {**parameters, "OUTPUT": f"{folder}/{name}.tif"})
    settle()
    return named(name)


def legend_of(layer, model=None):
    settle()
    model = model or iface.layerTreeView().layerTreeModel()
    return [node.data(0) for node in model.layerLegendNodes(model.rootGroup().findLayer(layer.id()))]


def repair_a_download():
    window.setGeometry(0, 0, 1366, 705)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dialog = desktop().open_auto()
    seen["deprecated"] = [str(each.message) for each in caught]
    dialog.take([f"{folder}/zips"])
    box, variables = dialog.form.method, checked(dialog).form.variables
    box.setCurrentIndex(next(row for row in range(box.count()) if box.itemData(row)[0] == "rastermend:smoother"))
    variables.setCurrentRow(1)
    settle("variables", checked(dialog))
    items = [variables.item(row) for row in range(variables.count())]
    clipped = [
        item.text() for item in items if not variables.viewport().rect().contains(variables.visualItemRect(item))
    ]
    seen["variables"] = [[item.text() for item in items], clipped, dialog.frameGeometry().height() < 720]

    buttons = repaired(dialog, dialog.trial)
    settle("trial")
    seen["trial"] = [dialog.isVisible()]
    buttons["Back to Settings"].click()
    seen["trial"].append(dialog.isVisible())
    dialog.form.step.setCurrentIndex(dialog.form.step.findData("P5D"))
    steps = repaired(checked(dialog), dialog.start)["Next Steps"].menu().actions()
    settle("next steps")
    seen["next steps"] = [action.text() for action in steps if action in desktop().menu.actions()]
    result = iface.activeLayer()
    steps[0].trigger()
    settle("analyse", desktop().dialogs[-1])
    seen["preselected"] = desktop().dialogs[-1].createProcessingParameters()["INPUT"] == [result.id()]
    desktop().dialogs[-1].close()


def before_on_other_dates():
    iface.messageBar().clearWidgets()
    dock = inspect(iface.activeLayer(), FIELD)
    seen["room"] = [canvas.height(), dock.height(), window.width()]
    dock.controls.before.click()
    shown = []
    for date in (2, 3, 4):
        dock.controls.slider.setValue(date)
        wait_until(lambda date=date: dock.layer.renderer().usesBands() == [date + 1])
        settle()
        shown.append([dock.controls.date.text()[:10], desktop().upkeep.caption.text()[:10]])
    settle("before")
    seen["before"] = [shown, len(dock.pixel.values), len(dock.pixel.other_input[1])]
    dock.controls.after.click()


def all_settings():
    dialog = checked(desktop().open_auto())
    dialog.more.click()
    toolbox = desktop().dialogs[-1]
    settle("all settings", toolbox)
    count = project.count()
    seen["all settings"] = [toolbox.createProcessingParameters()["INPUT"]]
    toolbox.runButton().click()
    wait_until(toolbox.runButton().isEnabled)
    seen["all settings"].append(project.count() - count)
    toolbox.close()


def batch_and_model():
    stack = QgsApplication.processingRegistry().createAlgorithmById("rastermend:stack")
    dialog = BatchAlgorithmDialog(stack, window)
    panel = dialog.mainWidget()
    given = [[f"{folder}/zips"], [f"{folder}/a.hdf", f"{folder}/b.hdf"], f"{folder}/*.tif"]
    for row, value in enumerate(given):
        if row:
            panel.addRow()
        panel.wrappers[row][panel.parameter_to_column["INPUT"]].setParameterValue(value, createContext())
    dialog.show()
    settle("batch", dialog)
    kept = [row[panel.parameter_to_column["INPUT"]].parameterValue() for row in panel.wrappers]
    seen["batch"] = [[os.path.basename(source) for source in sources] for sources in kept]
    dialog.close()

    model = QgsProcessingModelAlgorithm()
    step = ModelerParametersDialog(QgsApplication.processingRegistry().createAlgorithmById("rastermend:stack"), model)
    step.show()
    settle("model step", step)
    inputs = [
        w for w in step.findChildren(QgsProcessingModelerParameterWidget) if w.parameterDefinition().name() == "INPUT"
    ]
    seen["model"] = [len(inputs), len(step.findChildren(SourceField))]
    step.close()


def trend_and_seasons():
    new_project()
    series = load("smoother", "green", INPUT=[f"{folder}/ndvi.tif"], FLAGS=f"{folder}/green flags.tif")
    seen["trend"] = []
    for name, source in (("trend", series.id()), ("raw trend", f"{folder}/ndvi.tif")):
        dock = inspect(load("trend", name, INPUT=[source]), PLACE)
        settle(name)
        pixel = dock.pixel
        ends = pixel.trend_at(pixel.result.timeline.days[[0, -1]])[0]
        seen["trend"].append([len(pixel.values), float(ends[1] - ends[0]), dock.controls.reading.text()])
        project.removeMapLayer(named(name))

    seasons = load("seasons", "seasons", INPUT=[series.id()])
    inspect(seasons, PLACE)
    settle("seasons")
    ends = seasons.renderer().shader().rasterShaderFunction().legendSettings()
    seen["seasons"] = [legend_of(seasons)[0], ends.minimumLabel(), seasons.renderer().nodataColor().alpha()]
    project.removeMapLayer(seasons)


def dark_theme():
    chart = inspect(named("index"), FIELD).controls.chart
    seen["paper"] = []
    for theme in ("Night Mapping", "default"):
        QgsApplication.setUITheme(theme)
        settle(theme)
        seen["paper"].append(chart.grab().toImage().pixelColor(1, 1).lightness())


def my_fields():
    """Four clicks: the Inspector, the list of layers, the fields in it, and Table."""
    dock, boxes = (
        desktop().inspector,
        {"North field": (1, 1, 7, 6), "Meadow": (9, 2, 15, 9), "Orchard": (2, 10, 12, 15)},
    )
    fields = project.addMapLayer(fields_layer(boxes))
    fields.setOpacity(0.4)
    desktop().inspect.trigger()
    iface.setActiveLayer(named("green"))
    is_drawn(named("green"))
    desktop().inspect.trigger()
    dock.controls.features.setLayer(fields)
    wait_until(lambda: dock.pixel and dock.pixel.peers and not dock.job.busy)
    settle("fields compared")
    before = set(project.mapLayers())
    dock.controls.table.click()
    wait_until(lambda: set(project.mapLayers()) - before)
    (table,) = map(project.mapLayer, set(project.mapLayers()) - before)
    (shown,) = (each for each in QApplication.allWidgets() if each.objectName().startswith("QgsAttributeTableDialog/"))
    settle("table of fields", shown)
    shown.close()
    seen["fields"] = [[each.name for each in (dock.pixel, *dock.pixel.peers)], table.featureCount()]
    place = canvas.getCoordinateTransform().transform(QgsPointXY(512000, 4995000)).toQPointF().toPoint()
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=place)
    wait_until(lambda: not (dock.pixel.peers or dock.job.busy))
    settle("one field")
    seen["clicked"] = dock.controls.reading.text()
    project.removeMapLayers([fields.id(), table.id()])
    settle()


def export_this_date():
    def answer():
        chooser = QApplication.activeModalWidget()
        seen["exported"] = [chooser.findChild(QLineEdit).text()]
        chooser.findChild(QLineEdit).setText(f"{folder}/one date")
        chooser.findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Save).click()

    dock = inspect(named("green"), PLACE)
    dock.controls.slider.setValue(12)
    wait_until(lambda: dock.layer.renderer().usesBands() == [13])
    QTimer.singleShot(300, answer)
    dock.controls.export_date.trigger()
    wait_until(lambda: project.mapLayersByName("one date"))
    renderers = [named(name).renderer() for name in ("one date", "green")]
    seen["exported"] += [renderers[0].usesBands(), renderers[0].classificationMax() == renderers[1].classificationMax()]
    project.removeMapLayer(named("one date"))
    desktop().inspect.trigger()


def print_layouts():
    new_project()
    seen["layout"] = []
    for name, variable in (("index", "NDVI"), ("colour", "red,green,blue")):
        layer = load("stack", name, INPUT=[f"{folder}/zips"], VARIABLE=variable)
        layout = QgsPrintLayout(project)
        layout.initializeDefaults()
        layout.setName(name)
        project.layoutManager().addLayout(layout)
        picture, legend = QgsLayoutItemMap(layout), QgsLayoutItemLegend(layout)
        picture.attemptSetSceneRect(QRectF(120, 20, 160, 160))
        picture.setCrs(layer.crs())
        picture.setExtent(layer.extent())
        for item in (picture, legend):
            layout.addLayoutItem(item)
        designer = iface.openLayoutDesigner(layout)
        picture.beginCommand("time")
        picture.setIsTemporal(True)
        picture.setTemporalRange(layers.period(layers.header_of(layer), 5))
        picture.endCommand()
        picture.refresh()
        names = legend_of(layer, legend.model())
        QgsLayoutExporter(layout).renderPageToImage(0, dpi=60).save(
            f"{os.environ['SESSION_PICTURES'] or folder}/layout of {name}.png"
        )
        designer.close()
        seen["layout"].append([layers.has_time_per_band(layer), names[0]])
        project.layerTreeRoot().findLayer(layer.id()).setItemVisibilityChecked(False)


def export_animations():
    for name in ("index", "colour"):
        node = project.layerTreeRoot().findLayer(named(name).id())
        node.setItemVisibilityChecked(True)
        is_drawn(named(name))
        panel = set_animated(True)
        settle()
        panel.findChild(QAbstractButton, "mExportAnimationButton").click()
        (dialog,) = panel.findChildren(QDialog)
        os.mkdir(f"{folder}/{name} frames")
        dialog.findChild(QgsFileWidget).setFilePath(f"{folder}/{name} frames")
        settle(f"animation of {name}", dialog)
        dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Save).click()
        wait_until(lambda name=name: canvas.layers() == [named(name)])
        node.setItemVisibilityChecked(False)


go_through(
    repair_a_download,
    before_on_other_dates,
    all_settings,
    batch_and_model,
    trend_and_seasons,
    my_fields,
    export_this_date,
    print_layouts,
    export_animations,
    dark_theme,
)
