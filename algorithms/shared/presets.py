"""The base of the algorithms that can run a paper's method as published, by the one switch PRESET."""

from __future__ import annotations

from typing import Any, ClassVar

from qgis.core import QgsProcessingParameterBoolean

from ...core.methods.published import PaperMethod
from ...core.model import work
from ...core.model.method import Method
from ...core.model.settings import Mode, Preset
from .base import Arguments
from .reconstruction import Reconstruction

_SCREEN_OFF = 1


class PaperReconstruction(Reconstruction):
    """A subclass declares its method's own parameters, and reads them into the keywords of `method_class`."""

    method_class: type[PaperMethod]
    #: The parameter for each keyword in the method's `PUBLISHED` that is not simply its name in capitals.
    renamed: ClassVar[dict[str, str]] = {}

    def declare_settings(self) -> None:
        raise NotImplementedError

    def keywords_of(self, arguments: Arguments) -> dict[str, Any]:
        raise NotImplementedError

    def declare_method(self) -> None:
        self.add_choice(
            "PRESET",
            "Form of the method",
            "Recommended is the more accurate. As published runs the paper's own method, for citing, and turns the "
            "cloud screen off. It leaves MODE alone, and a setting that you change wins over it.",
            ("Recommended", "As published"),
            advanced=False,
        )
        defaults_win = QgsProcessingParameterBoolean("DEFAULTS_WIN", "Defaults win over the published form", None, True)
        defaults_win.setGuiDefaultValueOverride(False)
        self.add(
            defaults_win,
            "Whether a setting that is passed at its default wins over the published one too. It is off in dialogs and "
            "models, which pass every setting. In a script that leaves it out, what the script passes wins.",
        )
        self.declare_settings()

    def paper_values(self) -> dict[str, Any]:
        """The paper's settings, by parameter name."""
        values = {self.renamed.get(key, key.upper()): value for key, value in self.method_class.PUBLISHED.items()}
        # QGIS takes neither an `IntEnum` nor, for a choice, a `bool`.
        switches = {name for name in values if self.parameterDefinition(name).type() == "boolean"}
        return {name: value if name in switches else value + 0 for name, value in values.items()}

    def method(self, arguments: Arguments) -> Method:
        if arguments.choice("PRESET") != Preset.PUBLISHED:
            return self.method_class(**self.keywords_of(arguments))
        values = {**self.paper_values(), "SCREEN": _SCREEN_OFF}
        taken = arguments.preset(values)
        settings = arguments.settings()
        work.note("As published: " + ", ".join(f"{name}={settings[name]}" for name in taken) + ".")
        if own := [name for name, value in values.items() if name not in taken and not _equal(settings[name], value)]:
            work.note(f"Given, and so not as published: {', '.join(own)}.")
        method = self.method_class.as_published(**self.keywords_of(arguments))
        searches = type(method).screen is not Method.screen
        if arguments.choice("MODE") == Mode.REPLACE and arguments.choice("SCREEN") == _SCREEN_OFF and not searches:
            work.warn(
                "The paper has no search for outliers, so MODE 1 replaces none; it removes them by smoothing, MODE 2."
            )
        return method


def _equal(shown: str, value: Any) -> bool:
    """Whether `shown`, a text from `Arguments.settings`, represents `value`."""
    return shown.split()[0] == (str(value).lower() if isinstance(value, bool) else f"{value:g}")
