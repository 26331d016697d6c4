"""Run by test_qt6.py in a process of its own: prints the names on standard input that real PyQt6 lacks.

A name is a path such as `QtCore.Qt.Key.Key_Up`, or `.method` for one that any class may have.
"""

import importlib
import sys
from functools import reduce

modules = {name: importlib.import_module(f"PyQt6.{name}") for name in sys.argv[1:]}
classes = [getattr(module, name) for module in modules.values() for name in dir(module)]
members = {name for kind in classes for name in dir(kind)}
for path in sys.stdin.read().split():
    module, *names = path.split(".")
    if module:
        found = reduce(lambda owner, name: getattr(owner, name, None), names, modules[module]) is not None
    else:
        found = names[0] in members
    if not found:
        print(path)
