"""Writes docs/parameters.md from the algorithms themselves."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from plugin_loader import ROOT, algorithms, started_qgis

PAGE = ROOT / "docs" / "parameters.md"
_INTRODUCTION = """# Parameters

Generated from the algorithms by `make docs`. An algorithm's full id is `rastermend:` and the id below. A choice is
given by its number. Parameters in *italics* are under Advanced Parameters in the dialog. The defaults are those of
scripts; [a few differ in dialogs](results.md#defaults-in-dialogs-and-scripts).
"""
_KINDS = {
    "boolean": "true or false",
    "crs": "CRS",
    "fileDestination": "output file",
    "folderDestination": "output folder",
    "multilayer": "rasters",
    "rasterDestination": "output raster",
    "sink": "output table",
    "source": "layer",
    "string": "text",
    "vectorDestination": "output table",
}
_HEADER = ["| Name | Label | Value | Default | Meaning |", "|---|---|---|---|---|"]
# A parameter that is the same in this many algorithms stands once, in a shared table.
_SHARED_BY = 4
_LARGEST_LIMIT = 2**31 - 2


def _escaped(text: str) -> str:
    return re.sub(r"([|*<])", r"\\\1", text)


def _value(parameter: Any) -> str:
    kind = parameter.type()
    if kind == "enum":
        options = "; ".join(f"{index} {option}" for index, option in enumerate(parameter.options()))
        return f"any of: {options}" if parameter.allowMultiple() else options
    if kind != "number":
        return _KINDS.get(kind, kind)
    limits = (("from", parameter.minimum()), ("up to", parameter.maximum()))
    whole = parameter.dataType() == type(parameter).Type.Integer
    bounds = [f"{word} {limit:.10g}" for word, limit in limits if abs(limit) < _LARGEST_LIMIT]
    return " ".join(["whole number" if whole else "number", *bounds])


def _default(parameter: Any) -> str:
    default = parameter.defaultValue()
    if isinstance(default, list):
        return ", ".join(map(str, default))
    if default is None:
        return "" if parameter.flags() & type(parameter).Flag.FlagOptional else "required"
    return f"{default:.10g}" if isinstance(default, float) else str(default).lower()


def _row(parameter: Any) -> str:
    label = _escaped(parameter.description())
    if parameter.flags() & type(parameter).Flag.FlagAdvanced:
        label = f"*{label}*"
    cells = f"`{parameter.name()}`", label, _escaped(_value(parameter)), _default(parameter), _escaped(parameter.help())
    return f"| {' | '.join(cells)} |"


def _shared_title(row: str) -> str:
    if re.match(r"\| `(STATION|ELEVATION|COVARIATES)", row):
        return "Ground data"
    if re.match(
        r"\| `(INPUT|VARIABLE|DATES|SCALE|OFFSET|NODATA|VALID|QUA|AREA|EXTENT|PRODUCT|SENSOR|HARM|TIME_M|\w+_DATE`)",
        row,
    ):
        return "Reading a series"
    return "Running and outputs"


def _link(title: str) -> str:
    return f"[{title}](#{title.lower().replace(' ', '-')})"


def _section(algorithm: Any, shared: dict[str, list[str]]) -> list[str]:
    parameters = {_row(parameter): parameter.name() for parameter in algorithm.parameterDefinitions()}
    lines = [f"## {algorithm.name()}", "", f"**{algorithm.displayName()}.** {_escaped(algorithm.summary)}", ""]
    advice = ("Use it for", algorithm.use_when), ("Not for", algorithm.avoid_when), ("Source", algorithm.citation)
    lines += [f"- {lead}: {_escaped(text)}" for lead, text in advice if text]
    for title, rows in shared.items():
        if taken := [f"`{parameters[row]}`" for row in rows if row in parameters]:
            lines.append(f"- From {_link(title)}: {'all' if len(taken) == len(rows) else ', '.join(taken)}.")
    results = [output for output in algorithm.outputDefinitions() if output.name() not in parameters.values()]
    if results:
        lines.append(
            "- Also returns: " + ", ".join(f"`{o.name()}` ({_escaped(o.description())})" for o in results) + "."
        )
    own = [row for row in parameters if not any(row in rows for rows in shared.values())]
    return [*lines, "", *([*_HEADER, *own, ""] if own else [])]


def reference(instances: Sequence[Any]) -> str:
    counts = Counter(_row(parameter) for algorithm in instances for parameter in algorithm.parameterDefinitions())
    shared: dict[str, list[str]] = {}
    for row, count in counts.items():
        if count >= _SHARED_BY:
            shared.setdefault(_shared_title(row), []).append(row)
    lines = [_INTRODUCTION, "| Group | Id | Name |", "|---|---|---|"]
    lines += [f"| {each.section} | {_link(each.name())} | {each.displayName()} |" for each in instances]
    lines.append("")
    for title, rows in shared.items():
        lines += [f"## {title}", "", *_HEADER, *rows, ""]
    for algorithm in instances:
        lines += _section(algorithm, shared)
    return "\n".join(lines)


if __name__ == "__main__":
    with started_qgis():
        PAGE.write_text(reference(algorithms()), encoding="utf-8")
    print(f"Wrote {PAGE}")
