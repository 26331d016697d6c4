"""The core as pip installs it."""

import importlib
import re
import subprocess
import sys

import pytest

from support import ROOT

RELEASED = {
    "": "mend Mended InputError",
    ".core.methods.base": "Method Prediction",
    ".core.methods.auto": "Auto Effort",
    ".core.methods.dlm": "DynamicLinearModel Inference",
    ".core.methods.gneiting": "Covariance Gneiting TrendKind",
    ".core.methods.mssa": "Mssa",
    ".core.methods.osr": "Osr",
    ".core.methods.smoother": "Envelope Smoother SmootherKind",
    ".core.methods.ssm": "StateSpace",
    ".core.methods.tpswc": "Average Smoothing TpsWc",
}


@pytest.mark.parametrize("path", RELEASED)
def test_released_import_paths_still_stand(path):
    module = importlib.import_module(f"rastermend{path}")
    assert [name for name in RELEASED[path].split() if not callable(getattr(module, name, None))] == []


def test_the_documented_example_runs_with_numpy_and_scipy_alone(tmp_path):
    (tmp_path / "rastermend").symlink_to(ROOT)
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(encoding="utf-8"), re.DOTALL
    )
    absent = (
        "import sys; sys.modules.update(dict.fromkeys(['qgis', 'osgeo', 'matplotlib', 'sklearn', 'threadpoolctl']))\n"
    )
    done = subprocess.run([sys.executable, "-c", absent + example], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith("400 (23, 40, 40) "), done.stderr
