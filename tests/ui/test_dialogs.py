"""What every algorithm shows: its dialog, its help, its place in the toolbox, its reference page, its translation."""

import html
import re
import shutil
import subprocess

import pytest
from desktop_support import script
from qgis.core import QgsProcessingParameterDefinition, QgsSettings
from qgis.gui import QgsProcessingToolboxProxyModel

from rastermend import plugin
from rastermend.algorithms.shared.base import tr
from rastermend.algorithms.shared.reconstruction import Reconstruction
from rastermend.processing_provider.provider import algorithm_classes

KEYS = sorted(kind.key for kind in algorithm_classes())
Flag = QgsProcessingParameterDefinition.Flag


@pytest.mark.parametrize("key", KEYS)
def test_a_dialog_is_short_and_all_of_it_is_explained(qgis_app, key):
    algorithm = qgis_app.processingRegistry().algorithmById(f"rastermend:{key}")
    parameters = algorithm.parameterDefinitions()
    assert [p.name() for p in parameters if len(p.help()) < 15 or not p.help().endswith(".")] == []
    basic = [p.name() for p in parameters if not (p.isDestination() or p.flags() & Flag.FlagAdvanced)]
    assert len(basic) <= 12, basic
    is_method = isinstance(algorithm, Reconstruction)
    if is_method:
        assert basic[:8] == ["INPUT", "VARIABLE", "AREA", "EXTENT", "FIRST_DATE", "LAST_DATE", "MODE", "OUTPUT_DATES"]
    hidden = [p for p in parameters if p.flags() & Flag.FlagAdvanced and not p.flags() & Flag.FlagOptional]
    assert [p.name() for p in hidden if p.defaultValue() is None] == []
    labels = [p.description() for p in parameters]
    assert len(set(labels)) == len(labels)

    assert all(part in algorithm.shortHelpString() for part in ("Use it for:", "Not for:"))
    if is_method and key != "auto":
        assert "Source:" in algorithm.shortHelpString()
    assert len(algorithm.tags()) > 5
    assert not algorithm.icon().pixmap(16).isNull()


def test_auto_is_first_in_the_toolbox(qgis_app):
    model = QgsProcessingToolboxProxyModel(None, qgis_app.processingRegistry())
    (provider,) = [i for row in range(model.rowCount()) if (i := model.index(row, 0)).data() == "RasterMend"]
    groups = [model.index(row, 0, provider) for row in range(model.rowCount(provider))]
    firsts = [model.toolboxModel().algorithmForIndex(model.mapToSource(model.index(0, 0, group))) for group in groups]
    assert [algorithm.groupId() for algorithm in firsts] == ["reconstruct", "prepare", "evaluate", "analyse"]
    assert firsts[0].name() == "auto"


def test_the_parameter_reference_is_current(qgis_app):
    reference = script("parameter_reference")
    assert reference.PAGE.read_text(encoding="utf-8") == reference.reference(reference.algorithms()), "run: make docs"


def test_the_template_holds_the_texts_of_algorithms_and_interface(qgis_app):
    template = script("translations").template()
    for text in ("Repaired series", "Fill gaps and replace outliers", "Width (pixels)", "Not for:", "Export…"):
        assert f"<source>{text}</source>" in template


@pytest.mark.skipif(not shutil.which("lrelease"), reason="needs Qt's lrelease")
@pytest.mark.parametrize(("locale", "translated"), [("de_AT", True), ("fr_FR", False)])
def test_a_translation_is_used_for_its_language_until_unloading(qgis_app, tmp_path, monkeypatch, locale, translated):
    # Every text in brackets, so that one which bypasses translation shows.
    unfinished = r'<source>([^<]*)</source><translation type="unfinished"/>'
    source = re.sub(
        unfinished, r"<source>\1</source><translation>[\1]</translation>", script("translations").template()
    )
    (tmp_path / "rastermend_de.ts").write_text(source, encoding="utf-8")
    if subprocess.run(["lrelease", str(tmp_path / "rastermend_de.ts")], capture_output=True).returncode:
        pytest.skip("lrelease is only a launcher here")
    monkeypatch.setattr(plugin, "TRANSLATIONS", tmp_path)
    settings = QgsSettings()
    settings.setValue("locale/overrideFlag", True)
    settings.setValue("locale/userLocale", locale)
    try:
        loaded = plugin.RasterMendPlugin(None)
    finally:
        settings.remove("locale")
    texts = [tr("Export…")]
    for algorithm in script("plugin_loader").algorithms():
        texts += [algorithm.displayName(), html.unescape(algorithm.shortHelpString())]
        texts += [text for p in algorithm.parameterDefinitions() for text in (p.description(), p.help())]
    loaded.unload()
    assert [text for text in texts if text.startswith("[") != translated] == []
    assert tr("Export…") == "Export…"
