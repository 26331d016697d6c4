import importlib

import pytest

from rastermend import InputError
from rastermend.core.methods import catalogue
from rastermend.core.methods.smoother import SmootherKind
from support import ROOT

RELEASED = {
    "base": "Method Prediction",
    "auto": "Auto Effort",
    "dlm": "DynamicLinearModel Inference",
    "gneiting": "Covariance Gneiting TrendKind",
    "mssa": "Mssa",
    "osr": "Osr",
    "smoother": "Envelope Smoother SmootherKind",
    "ssm": "StateSpace",
    "tpswc": "Average Smoothing TpsWc",
}


@pytest.mark.parametrize("package", RELEASED)
def test_released_import_paths_stand(package):
    assert set(RELEASED[package].split()) <= set(dir(importlib.import_module(f"rastermend.core.methods.{package}")))


def test_every_package_is_registered_and_has_its_algorithm():
    packages = {path.parent.name for path in ROOT.glob("core/methods/*/__init__.py")}
    # The regression between series is for tables, which have no images.
    packages.remove("correlated")
    assert packages == set(catalogue.ALGORITHMS)
    for name in packages:
        assert catalogue.method_named(name).name == name
        assert (ROOT / "algorithms" / f"{name}.py").exists()


@pytest.mark.parametrize("kind", SmootherKind)
def test_each_smoother_has_its_name(kind):
    assert catalogue.method_named(kind.name.lower()).kind == kind


def test_candidates_suit_the_series():
    assert catalogue.candidates(1, True) == ["dlm", "gneiting"]
    assert catalogue.candidates(5, False) == ["dlm", "gneiting", "whittaker", "ffbs", "linear"]
    assert set(catalogue.candidates(40, True)) == set(catalogue.METHODS) - {"auto"}


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match="choose from tpswc"):
        catalogue.method_named("spline")
