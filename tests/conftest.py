"""Imports the repository as `rastermend`, whatever its folder is called, and starts real QGIS on demand."""

import gc
import importlib.util
import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
_root = Path(__file__).resolve().parent.parent
_spec = importlib.util.spec_from_file_location("rastermend", _root / "__init__.py")
sys.modules["rastermend"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["rastermend"])


def pytest_collection_modifyitems(items):
    """The long sessions of the desktop go first, so that no worker is left with one at the end."""
    first = {"ui": 0, "plugin": 1, "training": 2}
    items.sort(key=lambda item: min(first.get(part, 3) for part in item.nodeid.split("/")))
    # Else each garbage collection would walk through all modules and tests again.
    gc.freeze()


@pytest.fixture(scope="session")
def qgis_app(tmp_path_factory):
    """QGIS in a throw-away profile, with Processing and the plugin's provider."""
    from qgis.core import QgsApplication

    from rastermend.processing_provider.provider import RasterMendProvider

    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = str(tmp_path_factory.mktemp("profile"))
    app = QgsApplication([], True)
    app.initQgis()
    sys.path.append(str(Path(app.pkgDataPath(), "python", "plugins")))
    from processing.core.Processing import Processing

    Processing.initialize()
    provider = RasterMendProvider()
    app.processingRegistry().addProvider(provider)
    yield app
    app.processingRegistry().removeProvider(provider)


@pytest.fixture
def run(qgis_app):
    """`run("tpswc", INPUT=...)` through `processing.run`. The log is in `run.log`, its warnings in `run.warnings`."""
    import processing
    from qgis.core import QgsProcessingFeedback

    class Feedback(QgsProcessingFeedback):
        def pushInfo(self, text):
            call.log.append(text)

        def pushWarning(self, text):
            call.log.append(text)
            call.warnings.append(text)

    def plain(value):
        if isinstance(value, list):
            return [plain(item) for item in value]
        return str(value) if isinstance(value, Path) else value

    def call(algorithm, feedback=None, **parameters):
        call.log, call.warnings = [], []
        parameters = {name: plain(value) for name, value in parameters.items()}
        return processing.run(f"rastermend:{algorithm}", parameters, feedback=feedback or Feedback())

    return call
