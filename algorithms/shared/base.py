"""The base of every algorithm: helpers to declare and read parameters, and errors without tracebacks."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
)
from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtGui import QIcon

from ...core.model import work
from ...core.model.errors import Cancelled, InputError
from .manual import algorithm_url

RECONSTRUCT, PREPARE, EVALUATE, ANALYSE = SECTIONS = "Reconstruct", "Prepare", "Evaluate", "Analyse"
ICON = str(Path(__file__).resolve().parents[2] / "processing_provider" / "icon.svg")

# A call that passes all of these, but no DEFAULTS_WIN, is a model or command saved from an older release's dialog.
_PASSED_BY_OLD_FORMS = ("SEED", "MEMORY", "OUTLIER_SIDE", "FILL_UNOBSERVED")
# A repair's dialog opens with these outputs switched on, for the inspector. A script gets only those that it names.
_INSPECTED = ("UNCERTAINTY", "FLAGS")
# Parameters with a default that release 0.1.0 lacked. QGIS calls a saved model invalid if it does not set one,
# unless that is flagged as optional.
_ADDED = (
    *("PRODUCT", "QUALITY_BUFFER", "SCREEN", "TRANSFORM", "PRESET", "DISTANCE", "HAZE"),
    *("QUANTITY", "STRICTNESS", "TIME_MEANING", "HARMONISE", "YEAR_START", "COMMON_PERIOD", "CORRECTION"),
)


def tr(text: str) -> str:
    return QCoreApplication.translate("RasterMend", text)


class _FeedbackMonitor(work.Monitor):
    def __init__(self, feedback: Any) -> None:
        self.feedback = feedback

    def note(self, text: str) -> None:
        self.feedback.pushInfo(text)

    def warn(self, text: str) -> None:
        self.feedback.pushWarning(text)

    def progress(self, fraction: float) -> None:
        self.feedback.setProgress(100 * fraction)

    def cancelled(self) -> bool:
        return self.feedback.isCanceled()


class Arguments:
    """The parameter values of one run. What is entered into `cleanup` is closed when the run ends."""

    def __init__(self, algorithm: Algorithm, parameters: dict[str, Any], context: Any, cleanup: ExitStack) -> None:
        self.algorithm = algorithm
        self.parameters = parameters
        self.context = context
        self.cleanup = cleanup
        #: The short name of the series in INPUT; set by `provenance`.
        self.input_name = ""
        self._destinations: dict[str, str | None] = {}
        self._preset: set[str] = set()

    def given(self, name: str) -> bool:
        """Whether the call sets this parameter, and does not leave it to its default."""
        return name not in self._preset and self.parameters.get(name) not in (None, "")

    def preset(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Apply `values` to the parameters that the user did not set, and return those that were applied.

        A dialog passes every field, touched or not. DEFAULTS_WIN tells whether one at its default counts as set.
        """
        if self.given("DEFAULTS_WIN"):
            defaults_win = self.switch("DEFAULTS_WIN")
        else:
            filled = [name for name in values if self.algorithm.parameterDefinition(name).defaultValue() is not None]
            defaults_win = any(self.parameters.get(name) is None for name in (*_PASSED_BY_OLD_FORMS, *filled))
        taken = {
            name: value
            for name, value in values.items()
            if not self.given(name) or (not defaults_win and self._untouched(name))
        }
        self.parameters = {**self.parameters, **taken}
        self._preset.update(taken)
        return taken

    def _untouched(self, name: str) -> bool:
        parameter = self.algorithm.parameterDefinition(name)
        if isinstance(parameter, QgsProcessingParameterBoolean):
            return self.switch(name) == parameter.defaultValue()
        read = self.choice if isinstance(parameter, QgsProcessingParameterEnum) else self.number
        return read(name) in (None, parameter.defaultValueForGui())

    def number(self, name: str) -> float | None:
        """None if left empty."""
        if not self.text(name):
            return None
        value = self.algorithm.parameterAsDouble(self.parameters, name, self.context)
        if not math.isfinite(value):
            raise InputError(f"{name} must be a finite number, or empty.")
        return value

    def integer(self, name: str) -> int | None:
        value = self.number(name)
        return None if value is None else round(value)

    def choice(self, name: str) -> int:
        return self.algorithm.parameterAsEnum(self.parameters, name, self.context)

    def choices(self, name: str) -> list[int]:
        return self.algorithm.parameterAsEnums(self.parameters, name, self.context)

    def switch(self, name: str) -> bool:
        return self.algorithm.parameterAsBoolean(self.parameters, name, self.context)

    def text(self, name: str) -> str:
        return (self.algorithm.parameterAsString(self.parameters, name, self.context) or "").strip()

    def destination(self, name: str) -> str | None:
        """The path of an output raster, file or folder; None if it was not asked for."""
        # Cached, because QGIS makes up a new path for a temporary output on each call.
        if name not in self._destinations:
            is_raster = isinstance(self.algorithm.parameterDefinition(name), QgsProcessingParameterRasterDestination)
            resolve = self.algorithm.parameterAsOutputLayer if is_raster else self.algorithm.parameterAsFileOutput
            self._destinations[name] = resolve(self.parameters, name, self.context) or None
        return self._destinations[name]

    def destinations(self) -> dict[str, str]:
        """The paths of all the raster and file outputs that were asked for, by parameter."""
        kinds = (QgsProcessingParameterRasterDestination, QgsProcessingParameterFileDestination)
        names = [p.name() for p in self.algorithm.parameterDefinitions() if isinstance(p, kinds)]
        return {name: path for name in names if (path := self.destination(name))}

    def settings(self) -> dict[str, str]:
        """The value of each number, choice and switch that has one, for metadata and the report."""
        found = {}
        for parameter in self.algorithm.parameterDefinitions():
            name = parameter.name()
            if isinstance(parameter, QgsProcessingParameterEnum):
                chosen = self.choices(name) if parameter.allowMultiple() else [self.choice(name)]
                found[name] = ", ".join(f"{index} ({parameter.options()[index]})" for index in chosen)
            elif isinstance(parameter, QgsProcessingParameterBoolean) and self.text(name):
                found[name] = str(self.switch(name)).lower()
            elif isinstance(parameter, QgsProcessingParameterNumber) and self.number(name) is not None:
                found[name] = f"{self.number(name):.10g}"
        return found


class Algorithm(QgsProcessingAlgorithm):
    """Subclasses set the attributes below, `declare` their parameters and `execute`. Texts are translated here."""

    key = ""
    title = ""
    section = RECONSTRUCT
    #: The help: what it does, when to use it, when not to, and the paper that it follows.
    summary = ""
    use_when = ""
    avoid_when = ""
    citation = ""
    keywords: tuple[str, ...] = ()

    def __init__(self) -> None:
        super().__init__()
        # QGIS runs a copy of an algorithm, and then asks the original whether there is a report.
        self._made_report, self._report_to = [False], [False]

    def declare(self) -> None:
        raise NotImplementedError

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        """Do the work and return the outputs. Raise `InputError` for bad input; log through `core.work`."""
        raise NotImplementedError

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return tr(self.title)

    def group(self) -> str:
        # The toolbox sorts groups by name, and the one with `auto` must come first.
        return f"{SECTIONS.index(self.section) + 1}. {tr(self.section)}"

    def groupId(self) -> str:
        return self.section.lower()

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def tags(self) -> list[str]:
        return [tr(word) for word in (*self.keywords, "time series", "satellite", "raster")]

    def shortDescription(self) -> str:
        return tr(self.summary).split(". ")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        parts = [
            ("", self.summary),
            ("Use it for:", self.use_when),
            ("Not for:", self.avoid_when),
            ("Source:", self.citation),
        ]
        return "\n".join(
            (f"<b>{tr(lead)}</b> " if lead else "") + html.escape(tr(text), quote=False) for lead, text in parts if text
        )

    def helpUrl(self) -> str:
        return algorithm_url(self.key)

    def createInstance(self) -> Algorithm:
        copy = type(self)()
        copy._report_to = self._made_report
        return copy

    def hasHtmlOutputs(self) -> bool:
        """Whether the last run made a report. The dialog announces one if so, also after a run that failed."""
        return self._made_report[0]

    def initAlgorithm(self, config: Any = None) -> None:
        self.declare()

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        monitor = _FeedbackMonitor(feedback) if feedback else work.Monitor()
        self._report_to[0] = False
        try:
            with work.monitored(monitor), ExitStack() as cleanup:
                arguments = Arguments(self, parameters, context, cleanup)
                results = self.execute(arguments)
                if self.provider():
                    self.provider().present(arguments, results)
            monitor.progress(1.0)
            self._report_to[0] = bool(results.get("REPORT"))
            return results
        except InputError as error:
            failure = str(error)
        except Cancelled:
            failure = tr("Cancelled; nothing was written.")
        except MemoryError:
            failure = tr("The computer ran out of memory; lower MEMORY or THREADS, or work on a smaller EXTENT.")
        # Raised outside the handlers, so that QGIS has no chain of tracebacks to print.
        raise QgsProcessingException(failure)

    def add(self, parameter: Any, help: str, *, advanced: bool = True) -> None:
        """Add any parameter, with its help. The help gives units and says what empty means."""
        parameter.setDescription(tr(parameter.description()))
        parameter.setHelp(tr(help))
        if advanced:
            parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        if parameter.name() in _ADDED:
            parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagOptional)
        self.addParameter(parameter)

    def make_advanced(self, *names: str) -> None:
        for parameter in map(self.parameterDefinition, names):
            parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)

    def add_number(
        self,
        name: str,
        label: str,
        help: str,
        default: float | None = None,
        *,
        minimum: float | None = None,
        maximum: float | None = None,
        integer: bool = False,
        advanced: bool = True,
    ) -> None:
        """A number; with no default it may be left empty."""
        kinds = QgsProcessingParameterNumber.Type
        kind = kinds.Integer if integer else kinds.Double
        parameter = QgsProcessingParameterNumber(name, label, kind, default, default is None)
        if minimum is not None:
            parameter.setMinimum(minimum)
        if maximum is not None:
            parameter.setMaximum(maximum)
        if not integer:
            # Reflectance scales such as 0.0000275 need more than the six decimals that QGIS shows.
            parameter.setMetadata({"widget_wrapper": {"decimals": 8 if name == "SCALE" else 4}})
        self.add(parameter, help, advanced=advanced)

    def add_choice(
        self,
        name: str,
        label: str,
        help: str,
        options: Sequence[str],
        default: int | list[int] = 0,
        *,
        dialog_default: int | None = None,
        advanced: bool = True,
    ) -> None:
        """Add a choice of one of `options`, or of several if `default` is a list. Never reorder released options.

        Scripts and models keep the released `default`; a better one goes in `dialog_default`.
        """
        translated = [tr(option) for option in options]
        parameter = QgsProcessingParameterEnum(name, label, translated, isinstance(default, list), default)
        if dialog_default is not None:
            parameter.setGuiDefaultValueOverride(dialog_default)
        self.add(parameter, help, advanced=advanced)

    def add_switch(self, name: str, label: str, help: str, default: bool = False, *, advanced: bool = True) -> None:
        self.add(QgsProcessingParameterBoolean(name, label, default), help, advanced=advanced)

    def add_text(self, name: str, label: str, help: str, *, advanced: bool = True) -> None:
        self.add(QgsProcessingParameterString(name, label, optional=True), help, advanced=advanced)

    def add_raster_output(
        self, name: str, label: str, help: str, *, optional: bool = False, ticked: bool = False
    ) -> None:
        ticked |= not optional or (self.section == RECONSTRUCT and name in _INSPECTED)
        parameter = QgsProcessingParameterRasterDestination(name, label, None, optional, ticked)
        self.add(parameter, help, advanced=False)

    def add_report(self, help: str, *, optional: bool = True) -> None:
        parameter = QgsProcessingParameterFileDestination("REPORT", "Report", "HTML files (*.html)", None, optional)
        self.add(parameter, help, advanced=False)

    def add_number_output(self, name: str, label: str) -> None:
        self.addOutput(QgsProcessingOutputNumber(name, tr(label)))
