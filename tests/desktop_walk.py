"""Run by `qgis --code` for ui/test_walk.py: a seeded random walk through what a user can do. A crash ends it early."""

import collections
import gc
import os
import random

import processing
from desktop_driver import (
    canvas,
    desktop,
    folder,
    go_through,
    iface,
    inspect,
    named,
    project,
    seen,
    set_animated,
    settle,
    wait_until,
)
from qgis.core import QgsPointXY
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QPoint, Qt
from qgis.PyQt.QtTest import QTest

from rastermend.ui.maps.layers import header_of

chance = random.Random(int(os.environ.get("SESSION_SEED", 0)))
RENDERERS = {
    "paletted": "QgsPalettedRasterRenderer",
    "singlebandpseudocolor": "QgsSingleBandPseudoColorRenderer",
    "multibandcolor": "QgsMultiBandColorRenderer",
}


def controls():
    return desktop().inspector.controls


def some_layers():
    """One, or none if the map is empty."""
    layers = project.layerTreeRoot().layerOrder()
    return [chance.choice(layers)] if layers else []


def run(kind=""):
    kind = kind or chance.choice(["index", "index", "colour", "daily", "seasons", "trend"])
    outputs = {name: f"{folder}/{kind} {name.lower()}.tif" for name in ("OUTPUT", "FLAGS", "UNCERTAINTY")}
    if kind in ("seasons", "trend"):
        processing.runAndLoadResults(f"rastermend:{kind}", {"INPUT": f"{folder}/ndvi.tif", "OUTPUT": outputs["OUTPUT"]})
        return
    source = {"INPUT": f"{folder}/{'scenes' if kind == 'colour' else 'ndvi'}.tif", "SCREEN": 1}
    dates = {"OUTPUT_DATES": "P20D"} if kind == "daily" else {}
    processing.runAndLoadResults("rastermend:smoother", {**source, **dates, **outputs})


def click_chart():
    chart = controls().chart
    QTest.mouseClick(chart, Qt.MouseButton.LeftButton, pos=QPoint(chance.randrange(chart.width()), 50))


def slide():
    controls().slider.setValue(chance.randint(0, controls().slider.maximum()))


def pick():
    desktop().inspector.pick(QgsPointXY(500000 + 9000 * chance.random(), 5000000 - 9000 * chance.random()))


def select():
    for layer in some_layers():
        iface.setActiveLayer(layer)


def tick():
    for layer in some_layers():
        node = project.layerTreeRoot().findLayer(layer.id())
        node.setItemVisibilityChecked(not node.isVisible())


def remove():
    project.removeMapLayers([layer.id() for layer in some_layers()])


def press():
    names = ("before", "before", "after", "stretch", "play", "sources", "pick")
    getattr(controls(), chance.choice(names)).click()


def change_channel():
    QTest.keyClick(controls().channel, chance.choice([Qt.Key.Key_Up, Qt.Key.Key_Down]))


def switch_controller():
    set_animated(chance.random() < 0.7).setVisible(chance.random() < 0.5)


def step_controller():
    controller = canvas.temporalController()
    controller.setCurrentFrameNumber(chance.randrange(max(controller.totalFrameCount(), 1)))


def close_or_open_dock():
    if desktop().inspector.isHidden() or chance.random() < 0.4:
        desktop().inspect.trigger()


def open_and_close_a_dialog():
    dialog = desktop().open_dialog(f"rastermend:{chance.choice(['trend', 'stack', 'score'])}")
    QTest.qWait(1)
    gc.collect()
    dialog.close()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def save_and_reopen():
    project.write(f"{folder}/walk.qgs")
    if chance.random() < 0.5:
        project.read(f"{folder}/walk.qgs")


def mistaken():
    """The layers whose renderer Python takes for one of another class, which is how the crashes began."""
    renderers = {layer.name(): layer.renderer() for layer in project.mapLayers().values() if header_of(layer)}
    return [name for name, each in renderers.items() if type(each).__name__ != RENDERERS.get(each.type())]


def click_dates_under_the_controller():
    run("index")
    dock = inspect(named("index output"), QgsPointXY(503500, 4996500))
    set_animated(True)
    seen["dates"], seen["mistaken"] = [], []
    for _ in range(60):
        click_chart()
        wait_until(lambda: dock.layer.renderer().usesBands() == [dock.controls.slider.value() + 1])
        seen["dates"].append([named(f"index {name}").renderer().usesBands()[0] for name in ("output", "flags")])
        seen["mistaken"] += mistaken()
    settle("animated")


def walk():
    weights = {click_chart: 14, slide: 10, pick: 6, select: 8, tick: 4, remove: 3, press: 10, change_channel: 2}
    weights |= {switch_controller: 3, step_controller: 6, close_or_open_dock: 4, run: 3, save_and_reopen: 1}
    weights |= {open_and_close_a_dialog: 1}
    actions = chance.choices(list(weights), list(weights.values()), k=500)
    for number, action in enumerate(actions):
        action()
        # Some come before the last one's timers and drawing have finished.
        QTest.qWait(chance.choice([0, 1, 10, 70]))
        seen["mistaken"] += mistaken()
        if number % 100 == 0:
            gc.collect()
    seen["actions"] = collections.Counter(action.__name__ for action in actions)
    run("index")
    seen["afterwards"] = inspect(project.mapLayersByName("index output")[0], QgsPointXY(503500, 4996500)).pixel.read


go_through(click_dates_under_the_controller, walk)
