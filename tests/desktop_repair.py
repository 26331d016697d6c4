"""Run by `qgis --code` for ui/repair/test_repair_dialog.py: uses Repair a Series with the mouse, and takes notes.

With SESSION_DOWNLOADS set to some folders, it only takes each from Folder to the map on default settings.
"""

import os
import time

import qgis.utils
from desktop_driver import (
    canvas,
    desktop,
    folder,
    go_through,
    iface,
    new_project,
    project,
    seen,
    settle,
    shows_something,
    wait_until,
)
from qgis.core import QgsApplication, QgsMimeDataUtils, QgsRectangle, QgsSettings
from qgis.PyQt.QtCore import QDate, QMimeData, QPoint, QPointF, Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDropEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAbstractItemView, QApplication, QDialogButtonBox, QPushButton

clicks = []


def click(widget, place=None):
    assert widget.isVisible() and widget.isEnabled()
    clicks.append(widget)
    QTest.mouseClick(widget, Qt.MouseButton.LeftButton, pos=place or QPoint(10, widget.height() // 2))


def click_item(view, text):
    def matches():
        first = view.model().index(0, 0, view.rootIndex())
        return view.model().match(first, Qt.ItemDataRole.DisplayRole, text, 1, Qt.MatchFlag.MatchExactly)

    wait_until(matches)
    QTest.qWait(100)
    view.scrollTo(matches()[0])
    click(view.viewport(), view.visualRect(matches()[0]).center())


def opened():
    desktop().repair.trigger()
    return checked(desktop().repair_dialog)


def checked(dialog):
    wait_until(lambda: not dialog.checking, 120)
    return dialog


def pick_folder(dialog, path, picture=""):
    def choose():
        chooser = QApplication.activeModalWidget()
        try:
            (view,) = [v for v in chooser.findChildren(QAbstractItemView) if v.isVisible() and "View" in v.objectName()]
            click_item(view, os.path.basename(path))
            settle(picture, chooser)
            click(chooser.findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Open))
        finally:
            chooser.close()

    QgsSettings().setValue("rastermend/lastFolder", os.path.dirname(path))
    QTimer.singleShot(200, choose)
    click(dialog.picker.folder)
    checked(dialog)


def drop(dialog, *paths, mime=None):
    if mime is None:
        mime = QMimeData()
        mime.setUrls([QUrl.fromLocalFile(path) for path in paths])
    actions = Qt.DropAction.MoveAction | Qt.DropAction.CopyAction
    event = QDropEvent(QPointF(9, 9), actions, mime, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ShiftModifier)
    dialog.dropEvent(event)
    checked(dialog)
    return event.dropAction()


def use(dialog, algorithm):
    box = dialog.form.method
    box.setCurrentIndex(next(row for row in range(box.count()) if box.itemData(row)[0] == f"rastermend:{algorithm}"))
    checked(dialog)


def run(dialog, button=None):
    click(button or dialog.start)
    wait_until(lambda: not dialog.running, 600)
    settle()
    return dialog.run.results


def notices(dialog):
    return {name: notice.text() for name, notice in dialog.form.notices.items() if notice.isVisible()}


def names(dialog):
    given = dialog.parameters()
    paths = [*given["INPUT"], given.get("STATIONS", ""), given.get("ELEVATION", "")]
    return [os.path.basename(path) for path in paths]


def on_map():
    return {
        "shown": [layer.name() for layer in canvas.layers()],
        "renderer": canvas.layers()[0].renderer().type(),
        "drawn": shows_something(),
    }


def zips_in_five_clicks():
    dialog = opened()
    settle("empty", dialog)
    seen["empty"] = dialog.start.isEnabled()
    seen["methods"] = [dialog.form.method.itemData(row)[0] for row in range(dialog.form.method.count())]
    use(dialog, "smoother")
    pick_folder(dialog, f"{folder}/zips", "chooser")
    settle("zips", dialog)
    seen["understood"] = [dialog.overview.facts.toPlainText(), dialog.verdict.look.clear.tolist(), dialog.status.text()]
    click_item(dialog.form.variables, "NDVI")
    settle("ndvi", checked(dialog))
    seen["zips"] = {"output": run(dialog)["OUTPUT"], "clicks": len(clicks), "open": dialog.isVisible(), **on_map()}
    os.link(seen["zips"]["output"], f"{folder}/ndvi.tif")
    (inspect,) = [b for b in desktop().arrival.message.findChildren(QPushButton) if b.text() == "Inspect"]
    # Only the bar's topmost message shows, and a busy machine may be slow to draw it.
    bar = qgis.utils.iface.messageBar()
    for other in [item for item in bar.items() if item is not desktop().arrival.message]:
        bar.popWidget(other)
    wait_until(inspect.isVisible)
    click(inspect)
    seen["inspected"] = desktop().inspector.layer.name()
    desktop().inspect.trigger()


def overrule_the_screen():
    dialog = opened()
    strip, choices = dialog.overview.strip, dialog.overview.choices
    trust, drop = choices.buttons.values()
    click(strip, QPoint(int(strip.width() * 1.5 / 8), 30))
    click(drop)
    for _ in range(3):
        QTest.keyClick(strip, Qt.Key.Key_Right)
    click(drop)
    click(trust)
    choices.strictness.setCurrentIndex(2)
    settle("marks", dialog)
    seen["marks"] = [{name: dialog.parameters().get(name) for name in ("TRUST_DATES", "DROP_DATES", "STRICTNESS")}]
    os.link(run(dialog)["FLAGS"], f"{folder}/overruled.tif")
    dialog = opened()
    click(trust)
    seen["marks"].append("TRUST_DATES" in dialog.parameters())
    pick_folder(dialog, f"{folder}/zips")
    seen["marks"].append(choices.values())
    click_item(dialog.form.variables, "NDVI")
    checked(dialog)


def part_of_it():
    dialog = opened()
    canvas.setExtent(QgsRectangle(500100, 4999700, 500200, 4999800))
    click(dialog.form.area.on_map)
    dialog.form.dates.first.setDate(QDate(2023, 5, 10))
    dialog.form.step.setCurrentIndex(dialog.form.step.findData("P5D"))
    dialog.form.output.setFilePath(f"{folder}/my part.tif")
    click(checked(dialog).copy)
    seen["command"] = QApplication.clipboard().text()
    run(dialog)
    os.rename(f"{folder}/my part.tif", f"{folder}/from the dialog.tif")


def problems():
    dialog = opened()
    canvas.setExtent(QgsRectangle(600000, 4000000, 600100, 4000100))
    click(dialog.form.area.on_map)
    found = [[notices(checked(dialog)), dialog.start.isEnabled()]]
    settle("problem", dialog)
    click(dialog.form.area.whole)
    dialog.form.output.setFilePath(f"{folder}/out.png")
    found.append([notices(checked(dialog)), dialog.start.isEnabled()])
    drop(dialog, f"{folder}/nothing")
    found.append([notices(dialog), dialog.start.isEnabled()])
    drop(dialog, f"{folder}/own.tif")
    dialog.form.output.setFilePath(f"{folder}/own.tif")
    found.append([notices(checked(dialog)), dialog.start.isEnabled()])
    seen["problems"] = found


def read_as():
    dialog = opened()
    drop(dialog, f"{folder}/bare")
    choices = dialog.form.read_as
    found = [[notices(dialog), dialog.start.isEnabled()]]
    settle("which sensor", dialog)
    choices.sensor.setCurrentIndex(choices.sensor.findData("landsat-8-l2"))
    choices.time_meaning.setCurrentIndex(2)
    with open(f"{folder}/fields_flags.tif", "w"):
        dialog.form.output.setFilePath(f"{folder}/fields.tif")
    found.append([notices(checked(dialog)), dialog.start.isEnabled()])
    settle("read as", dialog)
    seen["read as"] = [*found, choices.values(), dialog.overview.facts.toPlainText()]


def stations_and_elevation():
    new_project()
    dialog = opened()
    use(dialog, "tpswc")
    drop(dialog, f"{folder}/elsewhere")
    seen["bad guess"] = [names(dialog), notices(dialog), dialog.start.isEnabled()]
    drop(dialog, f"{folder}/study")
    settle("study", dialog)
    seen["study"] = names(dialog)
    run(dialog, dialog.trial)
    layer = canvas.layers()[0]
    seen["trial"] = [layer.name(), layer.width(), layer.height(), dialog.isVisible()]
    run(opened())
    layer = canvas.layers()[0]
    seen["after the trial"] = [project.count(), layer.width(), "Stations:" in dialog.log.toPlainText()]


def layers_as_input():
    new_project()
    layer = iface.addRasterLayer(f"{folder}/own.tif")
    dialog = opened()
    found = [names(dialog)[:-2]]
    drop(dialog, f"{folder}/zips")
    found.append(names(dialog)[:-2])
    action = drop(dialog, mime=QgsMimeDataUtils.encodeUriList([QgsMimeDataUtils.Uri(layer)]))
    seen["layers"] = [*found, names(dialog)[:-2], action == Qt.DropAction.CopyAction]
    click(dialog.more)
    settle("toolbox", desktop().dialogs[-1])
    given = desktop().dialogs[-1].createProcessingParameters()
    seen["toolbox"] = [desktop().dialogs[-1].algorithm().name(), len(given["INPUT"]), given["MODE"], given["PRODUCT"]]
    desktop().dialogs[-1].close()


def cancel_and_unload():
    new_project()
    dialog = opened()
    use(dialog, "auto")
    drop(dialog, f"{folder}/study")
    dialog.form.output.setFilePath(f"{folder}/never.tif")
    for stop in (lambda: click(dialog.stop), lambda: qgis.utils.unloadPlugin("rastermend")):
        click(checked(dialog).start)
        wait_until(lambda: "Dates" in dialog.log.toPlainText())
        stop()
        wait_until(lambda: not QgsApplication.taskManager().countActiveTasks())
        QTest.qWait(50)
    seen["stopped"] = [project.count(), [name for name in os.listdir(folder) if "never" in name or name[0] == "."]]


def downloads():
    for path in os.environ["SESSION_DOWNLOADS"].split(os.pathsep):
        name = os.path.basename(path)
        new_project()
        clicks.clear()
        dialog = opened()
        pick_folder(dialog, path, f"{name}-1-chooser")
        settle(f"{name}-2-understood", dialog)
        seen[name] = {"given": names(dialog), "status": dialog.status.text(), "left": []}
        started = time.monotonic()
        click(dialog.start)
        while dialog.running:
            QTest.qWait(2000)
            seen[name]["left"].append(
                [round(time.monotonic() - started), dialog.progress.value(), dialog.status.text()]
            )
            if len(seen[name]["left"]) == 3:
                settle(f"{name}-3-running", dialog)
        settle(f"{name}-4-map")
        os.link(dialog.run.results["REPORT"], f"{folder}/{name}.html")
        seen[name].update(clicks=len(clicks), **on_map())


if os.environ.get("SESSION_DOWNLOADS"):
    go_through(downloads)
else:
    go_through(
        zips_in_five_clicks,
        overrule_the_screen,
        part_of_it,
        problems,
        read_as,
        stations_and_elevation,
        layers_as_input,
        cancel_and_unload,
    )
