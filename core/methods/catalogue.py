"""The registry of methods. Each is imported when first asked for."""

from __future__ import annotations

import importlib
from typing import NamedTuple

from ..model.errors import InputError
from ..model.method import Method
from .published import PaperMethod


class Registration(NamedTuple):
    """A method's entry. `label` is shown in lists and charts; `algorithm` names its package and Processing algorithm.

    The package exports `class_name`, whose first argument is `kind` if one class serves several methods. The method is
    a candidate for series of at least `dates` dates and, if `images`, of more than a few pixels. `ground` is true if it
    uses covariates.
    """

    label: str
    algorithm: str
    class_name: str
    kind: int | None = None
    dates: int = 1
    images: bool = False
    ground: bool = False


#: The order gives the option numbers of `compare`'s METHODS, which must not change: append only.
METHODS = {
    "tpswc": Registration("TpsWc", "tpswc", "TpsWc", dates=2, images=True, ground=True),
    "ssm": Registration("State-space", "ssm", "StateSpace", dates=2, images=True, ground=True),
    "mssa": Registration("M-SSA", "mssa", "Mssa", dates=12),
    "osr": Registration("OSR", "osr", "Osr", dates=2, images=True),
    "dlm": Registration("Bayesian DLM", "dlm", "DynamicLinearModel", ground=True),
    "gneiting": Registration("Gneiting kriging", "gneiting", "Gneiting", ground=True),
    "whittaker": Registration("Whittaker", "smoother", "Smoother", 0, dates=3),
    "savitzky_golay": Registration("Savitzky-Golay", "smoother", "Smoother", 1, dates=12),
    "ffbs": Registration("FFBS", "smoother", "Smoother", 2, dates=3),
    "hants": Registration("HANTS", "smoother", "Smoother", 3, dates=12),
    "linear": Registration("Linear", "smoother", "Smoother", 4, dates=2),
    "auto": Registration("Auto", "auto", "Auto", ground=True),
}
#: The ids of the Reconstruct algorithms.
ALGORITHMS = tuple(dict.fromkeys(entry.algorithm for entry in METHODS.values()))
LABELS = {name: entry.label for name, entry in METHODS.items()}


def candidates(dates: int, images: bool) -> list[str]:
    """Names of the methods, Auto aside, that suit a series of `dates` dates; `images` is false for a few pixels."""
    return [
        name for name, entry in METHODS.items() if name != "auto" and dates >= entry.dates and images >= entry.images
    ]


def _class_of(entry: Registration) -> type:
    return getattr(importlib.import_module(f"{__package__}.{entry.algorithm}"), entry.class_name)


def has_published_form(name: str) -> bool:
    return issubclass(_class_of(METHODS[name]), PaperMethod)


def method_named(name: str, published: bool = False) -> Method:
    """A method with default settings, or its paper's if `published`. `name` is in `METHODS` or `ALGORITHMS`."""
    entry = METHODS.get(name) or next((entry for entry in METHODS.values() if entry.algorithm == name), None)
    if entry is None:
        raise InputError(
            f"There is no method {name!r}; choose from {', '.join(dict.fromkeys((*ALGORITHMS, *METHODS)))}."
        )
    found = _class_of(entry)
    if not published:
        return found() if entry.kind is None else found(entry.kind)
    if not issubclass(found, PaperMethod):
        papers = ", ".join(filter(has_published_form, METHODS))
        raise InputError(f"The method {name} has no published form; leave the preset out, or choose from {papers}.")
    return found.as_published()
