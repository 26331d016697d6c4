"""PRESET in scripts, dialogs and models."""

import json

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingParameterDefinition,
)

from rastermend import mend
from support import clouded, landscape, read_raster, write_raster

PAPERS = ("tpswc", "ssm", "mssa", "osr", "dlm", "gneiting")


@pytest.fixture
def scene(tmp_path):
    truth, timeline = landscape(dates=7, height=12, width=12)
    values = clouded(truth, 0.2, width=2)[:, 0]
    values[3, 5:10, 5:10] = truth[3, 0, 5:10, 5:10]
    values[3, 7, 7] = 250
    return write_raster(tmp_path / "in.tif", values, timeline.labels), values, timeline


def settings(path):
    found = json.loads(gdal.Open(str(path)).GetMetadataItem("RASTERMEND_SETTINGS"))
    return {name: value.split()[0] for name, value in found.items()}


def form(app, name, **changed):
    """What Processing's own widgets pass when only `changed` were touched."""
    from qgis.gui import QgsGui, QgsProcessingGui

    context, found = QgsProcessingContext(), {}
    for parameter in app.processingRegistry().algorithmById(f"rastermend:{name}").parameterDefinitions():
        if parameter.type() in ("number", "enum", "boolean", "string"):
            kind = QgsProcessingGui.WidgetType.Standard
            wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(parameter, kind)
            widget = wrapper.createWrappedWidget(context)
            found[parameter.name()] = wrapper.parameterValue()
            widget.deleteLater()
    return {**found, **changed}


@pytest.mark.parametrize("name", PAPERS)
def test_the_one_switch_gives_the_published_form_in_a_script_and_in_a_dialog(qgis_app, run, scene, tmp_path, name):
    path, values, timeline = scene
    expected = mend(values, timeline.days, name, preset="published").values
    for parameters in ({"PRESET": 1, "MODE": 0}, form(qgis_app, name, PRESET=1, MODE=0)):
        run(name, **{**parameters, "INPUT": [path], "OUTPUT": tmp_path / "out.tif"})
        np.testing.assert_allclose(read_raster(tmp_path / "out.tif")[0], expected, atol=0.01)
        assert settings(tmp_path / "out.tif")["SCREEN"] == "1"
        assert not any("Given" in line for line in run.log)
    preset = qgis_app.processingRegistry().algorithmById(f"rastermend:{name}").parameterDefinition("PRESET")
    assert not preset.flags() & QgsProcessingParameterDefinition.Flag.FlagAdvanced


def test_in_a_script_even_a_default_value_wins(run, scene, tmp_path):
    out = tmp_path / "out.tif"
    result = run("tpswc", INPUT=[scene[0]], PRESET=1, DETAIL=True, SCREEN=0, MODE=1, SEED=0, OUTPUT=out)
    assert [settings(out)[name] for name in ("DETAIL", "SCREEN", "FADE", "MODE")] == ["true", "0", "0", "1"]
    assert result["REPLACED"] >= 1
    assert "Given, and so not as published: DETAIL, SCREEN." in run.log


@pytest.mark.parametrize(("defaults_win", "detail"), [(True, "true"), (False, "false"), (None, "false")])
def test_a_call_says_whether_its_defaults_win_and_an_old_forms_do_not(
    qgis_app, run, scene, tmp_path, defaults_win, detail
):
    out, fields = tmp_path / "out.tif", form(qgis_app, "tpswc", PRESET=1)
    assert fields.pop("DEFAULTS_WIN") is False
    said = {} if defaults_win is None else {"DEFAULTS_WIN": defaults_win}
    run("tpswc", **{**fields, **said, "INPUT": [scene[0]], "OUTPUT": out})
    assert settings(out)["DETAIL"] == detail


def test_in_a_model_a_changed_field_wins(qgis_app, scene, tmp_path):
    out = tmp_path / "out.tif"
    child = QgsProcessingModelChildAlgorithm("rastermend:tpswc")
    for name, value in form(qgis_app, "tpswc", PRESET=1, FADE=2, INPUT=[scene[0]], OUTPUT=str(out)).items():
        child.addParameterSources(name, [QgsProcessingModelChildParameterSource.fromStaticValue(value)])
    model = QgsProcessingModelAlgorithm("published")
    model.addChildAlgorithm(child)
    model.toFile(str(tmp_path / "published.model3"))
    saved = QgsProcessingModelAlgorithm()
    saved.fromFile(str(tmp_path / "published.model3"))
    assert saved.run({}, QgsProcessingContext(), QgsProcessingFeedback())[1]
    assert [settings(out)[name] for name in ("DETAIL", "SCREEN", "FADE")] == ["false", "1", "2"]


def test_outliers_are_left_to_the_papers_own_search(qgis_app, run, scene, tmp_path):
    files = {"INPUT": [scene[0]], "OUTPUT": tmp_path / "out.tif", "FLAGS": tmp_path / "flags.tif"}
    run("osr", **form(qgis_app, "osr", PRESET=1, **files))
    assert read_raster(files["FLAGS"])[0][3, 7, 7] == 2
    assert run("osr", PRESET=1, MODE=0, **files)["REPLACED"] == 0
    assert run("tpswc", PRESET=1, MODE=1, **files)["REPLACED"] == 0
    assert "no search for outliers" in run.warnings[0]


def test_with_the_screen_off_savitzky_golay_is_scipys(run, scene, tmp_path):
    from scipy.signal import savgol_filter

    values = np.nan_to_num(scene[1], nan=290)
    path, out = write_raster(tmp_path / "full.tif", values, scene[2].labels), tmp_path / "out.tif"
    run("smoother", INPUT=[path], METHOD=1, WINDOW=7, ORDER=2, MODE=2, BOUNDED=False, SCREEN=1, OUTPUT=out)
    np.testing.assert_allclose(read_raster(out)[0], savgol_filter(values, 7, 2, axis=0), atol=1e-3)
