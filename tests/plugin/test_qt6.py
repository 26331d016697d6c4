"""QGIS 4 runs on Qt 6. Without it at hand, the source's Qt names are looked up in real PyQt6."""

import ast
import enum
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest
from desktop_support import script

MODULES = ("QtCore", "QtGui", "QtWidgets", "QtXml", "QtNetwork")
# QGIS 4 adds these to qgis.PyQt itself.
PROVIDED = ("QtCore.QVariant.",)


def faults(source):
    tree, imported, found = ast.parse(source), {}, []
    for node in ast.walk(tree):
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            module = getattr(node, "module", None) or ""
            names = [module, *(alias.name for alias in node.names)]
            found += [name for name in names if name.startswith(("PyQt5", "PyQt6"))]
            if module.startswith("qgis."):
                loaded = importlib.import_module(module)
                imported.update({a.asname or a.name: getattr(loaded, a.name, None) for a in node.names})
    for node in ast.walk(tree):
        if not isinstance(node, ast.Attribute):
            continue
        owner = node.value.id if isinstance(node.value, ast.Name) else ""
        value = getattr(imported.get(owner), node.attr, None) if owner in imported else None
        # An enum's member must be reached through the enum. QGIS 4 itself keeps QVariant's for its fields.
        unscoped = isinstance(value, (int, enum.Enum)) and type(value) is not int and owner != "QVariant"
        if unscoped:
            found.append(f"{owner}.{node.attr}")
    return found


def qt_names(source, qt5_members):
    """Each path from a name imported from Qt, and each use of one of `qt5_members`, as `.name`."""
    nodes = list(ast.walk(ast.parse(source)))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("qgis.")]
    qt = {a.asname or a.name: f"{n.module[10:]}.{a.name}" for n in imports if ".PyQt." in n.module for a in n.names}
    names = set(qt.values())
    for node in nodes if imports else ():
        if isinstance(node, ast.Attribute):
            owner, _, rest = ast.unparse(node).partition(".")
            if owner in qt and rest.replace(".", "").isidentifier():
                names.add(f"{qt[owner]}.{rest}")
            elif node.attr in qt5_members and node.attr[0].islower():
                names.add(f".{node.attr}")
    return {name for name in names if not name.startswith(PROVIDED)}


def missing_in_qt6(sources):
    if not importlib.util.find_spec("PyQt6"):
        pytest.skip("needs PyQt6")
    classes = {name: kind for m in MODULES for name, kind in vars(importlib.import_module(f"qgis.PyQt.{m}")).items()}
    used = set(re.findall(r"\bQ[A-Z]\w+", " ".join(sources))) | {
        "QMouseEvent",
        "QWheelEvent",
        "QDropEvent",
        "QFontMetrics",
    }
    members = {member for name in used & set(classes) for member in dir(classes[name])}
    names = set().union(*(qt_names(source, members) for source in sources))
    command = [sys.executable, str(Path(__file__).with_name("qt6_names.py")), *MODULES]
    return set(
        subprocess.run(command, input=" ".join(names), capture_output=True, text=True, check=True).stdout.split()
    )


def shipped():
    files = [path for path in script("package").shipped_files() if path.suffix == ".py"]
    assert len(files) > 50
    return {str(path): path.read_text(encoding="utf-8") for path in files}


def test_the_plugin_has_no_form_that_qt6_dropped():
    assert {path: found for path, source in shipped().items() if (found := faults(source))} == {}


def test_every_qt_name_exists_in_pyqt6():
    assert missing_in_qt6(shipped().values()) == set()


def test_names_that_pyqt6_lacks_are_found():
    source = (
        "from qgis.PyQt.QtCore import QRegExp, Qt\nQDialog, Qt.AlignLeft, Qt.Key.Key_Up, dialog.exec_(), dialog.show()"
    )
    assert missing_in_qt6([source]) == {"QtCore.QRegExp", "QtCore.Qt.AlignLeft", ".exec_"}


def test_nothing_is_imported_from_inside_the_processing_plugin():
    imports = [line.strip() for source in shipped().values() for line in source.splitlines()]
    assert [line for line in imports if line.startswith(("from processing", "import processing"))] == []


@pytest.mark.parametrize(
    "source",
    [
        "from qgis.PyQt.QtCore import Qt\nQt.AlignLeft",
        "from qgis.core import QgsProcessingParameterNumber as Number\nNumber.Double",
        "from PyQt5.QtCore import Qt",
    ],
)
def test_the_search_finds_them(source):
    assert faults(source)
