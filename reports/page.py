"""One self-contained HTML page from a list of findings."""

from __future__ import annotations

import base64
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral, Real
from typing import Any, Union

from .. import __version__
from ..core.model import work
from ..core.model.findings import Finding, Heading, Paragraph, Table

# Cells this short, such as dates, stay on one line.
_UNBROKEN = 24
# More warnings than these would push all else off the first screen.
_OPEN_WARNINGS = 3
_STYLE = """
body{font:15px/1.5 system-ui,"Segoe UI",sans-serif;color:#1d2730;background:#fff}
body{max-width:1080px;margin:0 auto;padding:24px}
h1{font-size:26px;margin:0 0 8px}
h2{font-size:19px;margin:22px 0 8px;padding-bottom:4px;border-bottom:2px solid #0072b2}
p{max-width:52em}
table{border-collapse:collapse;margin:10px 0 18px;font-size:14px}
caption,figcaption{text-align:left;font-weight:600;padding:4px 0}
caption{white-space:nowrap}
th,td{padding:4px 18px 4px 0;border-bottom:1px solid #e1e5e8;text-align:left;vertical-align:top;overflow-wrap:anywhere}
th{color:#52606b;font-weight:600;overflow-wrap:normal}
.number{text-align:right;font-variant-numeric:tabular-nums}
td.number,td.short{white-space:nowrap}
.table{overflow:auto;max-height:640px}
figure{display:inline-block;box-sizing:border-box;width:50%;margin:8px 0;padding-right:12px;vertical-align:top}
figure.wide{width:100%}
img{width:100%}
.warning{background:#fff4dc;border-left:4px solid #e69f00;padding:8px 12px;margin:6px 0;max-width:none}
.lead{background:#eaf3f9;border-left:4px solid #0072b2;padding:2px 12px;margin:6px 0}
.lead p{max-width:none;margin:6px 0}
details{border-bottom:1px solid #e1e5e8;padding:3px 0}
summary{cursor:pointer;font-weight:600;color:#0072b2}
details h2{font-size:16px;border:0}
footer{margin-top:36px;color:#52606b;font-size:13px}
@media(max-width:700px){figure{width:100%}}
"""


@dataclass(frozen=True)
class Lead:
    """The paragraphs that answer the reader's first question. They stand above the warnings."""

    paragraphs: Sequence[str]


@dataclass(frozen=True)
class Collapsible:
    """Findings that show only when their title is clicked."""

    title: str
    findings: Sequence[Finding]


Part = Union[Finding, Lead, Collapsible]


def format_number(value: float) -> str:
    """Four significant digits, and whole numbers in full."""
    if isinstance(value, Integral):
        return f"{value:,}"
    if not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def render(title: str, findings: Sequence[Part], units: str = "") -> str:
    """The page, with the run's warnings at the top."""

    def wording(text: str) -> str:
        return text.replace("{units}", units or "data units")

    warnings = [f'<p class="warning">{escape(text)}</p>' for text in work.warnings()]
    if len(more := warnings[_OPEN_WARNINGS:]) > 1:
        warnings[_OPEN_WARNINGS:] = [_folded(f"{len(more)} more warnings", more)]
    leads = [part for part in findings if isinstance(part, Lead)]
    rest = [part for part in findings if not isinstance(part, Lead)]
    body = [*(_markup(lead, wording) for lead in leads), *warnings, *_each(rest, wording)]
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n<body><h1>{escape(title)}</h1>\n"
        f"{''.join(body)}\n<footer>RasterMend {__version__}</footer></body></html>\n"
    )


def _each(parts: Sequence[Part], wording: Callable[[str], str]) -> list[str]:
    done = []
    for index, part in enumerate(parts):
        with work.stage(index / len(parts), (index + 1) / len(parts)):
            done.append(_markup(part, wording))
    return done


def _folded(title: str, body: Sequence[str]) -> str:
    return f"<details><summary>{escape(title)}</summary>{''.join(body)}</details>"


def _markup(part: Part, wording: Callable[[str], str]) -> str:
    if isinstance(part, Lead):
        paragraphs = "".join(_markup(Paragraph(text), wording) for text in part.paragraphs if text)
        return f'<div class="lead">{paragraphs}</div>'
    if isinstance(part, Collapsible):
        return _folded(part.title, _each(part.findings, wording))
    if isinstance(part, Heading):
        return f"<h2>{escape(wording(part.text))}</h2>"
    if isinstance(part, Paragraph):
        return f"<p>{escape(wording(part.text))}</p>"
    if isinstance(part, Table):
        return _table(part, wording)
    from . import figures  # matplotlib takes half a second to import, and most runs draw nothing

    caption = escape(wording(part.title))
    picture = base64.b64encode(figures.draw(part, wording)).decode()
    return (
        f'<figure class="{"wide" if figures.is_wide(part) else "narrow"}"><figcaption>{caption}</figcaption>'
        f'<img alt="{caption}" src="data:image/png;base64,{picture}"></figure>'
    )


def _is_number(value: Any) -> bool:
    return value is None or (isinstance(value, Real) and not isinstance(value, bool))


def _table(table: Table, wording: Any) -> str:
    numeric = [all(_is_number(value) for value in column) for column in zip(*table.rows)]

    def row(tag: str, values: Sequence[Any]) -> str:
        cells = []
        for index, value in enumerate(values):
            text = format_number(math.nan if value is None else value) if _is_number(value) else wording(str(value))
            style = ' class="short"' if len(text) <= _UNBROKEN else ""
            if index < len(numeric) and numeric[index]:
                style = ' class="number"'
            cells.append(f"<{tag}{style}>{escape(text)}</{tag}>")
        return f"<tr>{''.join(cells)}</tr>"

    caption = f"<caption>{escape(wording(table.title))}</caption>" if table.title else ""
    head = row("th", table.columns) if table.columns else ""
    return f'<div class="table"><table>{caption}{head}{"".join(row("td", r) for r in table.rows)}</table></div>'
