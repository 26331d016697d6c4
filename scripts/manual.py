"""Turns the manual into the HTML pages that the zip's Help buttons open. It knows the Markdown that docs/ uses."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator
from html import escape
from itertools import groupby
from pathlib import Path

_STYLE = """
body{font:15px/1.5 system-ui,"Segoe UI",sans-serif;color:#1d2730;background:#fff}
body{max-width:1000px;margin:0 auto;padding:24px}
h2{margin-top:32px;border-bottom:2px solid #0072b2}
table{border-collapse:collapse;margin:12px 0;font-size:14px}
th,td{padding:4px 14px 4px 0;border-bottom:1px solid #e1e5e8;text-align:left;vertical-align:top}
code,pre{background:#f3f5f7}
pre{padding:8px;overflow:auto}
img{max-width:100%}
"""
_MENU = (("README", "RasterMend"), ("tutorial", "Tutorial"), ("desktop", "The desktop"), ("parameters", "Parameters"))
_INLINE = re.compile(
    r"\\(?P<plain>[|*<])|`(?P<code>[^`]+)`|(?P<image>!?)\[(?P<label>[^\]]*)\]\((?P<target>[^)\s]+)\)"
    r"|\*\*(?P<b>.+?)\*\*|\*(?P<i>[^\s*][^*]*)\*|(?P<line><br>)"
)
_ITEM = re.compile(r"\s*(?:-|\d+\.) ")


def pages(root: Path) -> dict[str, str]:
    """By their path in the plugin: one for each page of the manual, and one for each algorithm."""
    files = [*root.glob("README.md"), *root.glob("CONTRIBUTING.md"), *sorted(root.glob("docs/**/*.md"))]
    texts = {file.relative_to(root).as_posix(): file.read_text(encoding="utf-8") for file in files}
    made = {_place(source): _Page(source, _place(source)).html(text) for source, text in texts.items()}
    for key, text in _algorithms(texts):
        place = f"help/algorithms/{key}.html"
        made[place] = _Page("docs/parameters.md", place).html(text)
    return made


def _place(source: str) -> str:
    return f"help/{source.removeprefix('docs/').removesuffix('.md')}.html"


def _anchor(title: str) -> str:
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def _algorithms(texts: dict[str, str]) -> Iterator[tuple[str, str]]:
    """Each algorithm's section of the reference, with its rows of the shared tables."""
    _, *parts = re.split(r"^## (.*)\n", texts.get("docs/parameters.md", ""), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2]))
    for key, text in sections.items():
        if not (title := re.match(r"\s*\*\*(.+?)\.\*\* ", text)):
            continue
        shared = re.compile(r"^- From \[(.+?)\]\S+: (.*)\n", re.MULTILINE)
        lines = [f"# {title[1]}", "", shared.sub("", text[title.end() :]), ""]
        lines += [f"Its id is `rastermend:{key}`. Parameters in *italics* are under Advanced Parameters."]
        lines += [f"[How the method works](methods/{key}.md)."] if f"docs/methods/{key}.md" in texts else []
        for name, taken in shared.findall(text):
            head, rule, *rows = sections[name].strip().splitlines()
            lines += ["", f"## {name}", "", head, rule]
            lines += [row for row in rows if taken == "all." or row.split()[1] in taken]
        yield key, "\n".join(lines)


class _Page:
    """Links are written from the Markdown's `source`, and must hold from the page's `place`."""

    def __init__(self, source: str, place: str) -> None:
        self._source, self._place = source, place

    def html(self, text: str) -> str:
        body: list[str] = []
        for number, part in enumerate(re.split(r"^ *```.*\n?", text, flags=re.MULTILINE)):
            body += [f"<pre>{escape(part)}</pre>"] if number % 2 else self._blocks(part)
        menu = " &middot; ".join(f'<a href="{self._from_here(f"help/{page}.html")}">{name}</a>' for page, name in _MENU)
        title = escape(text.partition("\n")[0].lstrip("# "))
        head = f'<meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body><nav>{menu}</nav>{"".join(body)}</body></html>'
        )

    def _blocks(self, text: str) -> Iterator[str]:
        def kind(line: str) -> str:
            return "table" if line.lstrip().startswith("|") else "heading" if re.match("#+ ", line) else line and "text"

        for name, group in groupby(text.splitlines(), kind):
            lines = list(group)
            if name == "table":
                yield self._table(lines)
            elif name == "heading":
                for marks, _, title in (line.partition(" ") for line in lines):
                    yield f'<h{len(marks)} id="{_anchor(title)}">{self._inline(title)}</h{len(marks)}>\n'
            elif name:
                yield self._prose(lines)

    def _prose(self, lines: list[str]) -> str:
        """A paragraph, a list, or a paragraph that leads into a list."""
        first = next((row for row, line in enumerate(lines) if _ITEM.match(line)), len(lines))
        lead = f"<p>{self._inline(' '.join(lines[:first]))}</p>\n" if first else ""
        if first == len(lines):
            return lead
        items = re.split(f"\n{_ITEM.pattern}", "\n" + "\n".join(lines[first:]))[1:]
        tag = "ul" if lines[first].lstrip().startswith("-") else "ol"
        listed = "".join(f"<li>{self._inline(' '.join(item.split()))}</li>" for item in items)
        return f"{lead}<{tag}>{listed}</{tag}>\n"

    def _table(self, lines: list[str]) -> str:
        def row(tag: str, line: str) -> str:
            cells = re.split(r"(?<!\\)\|", line.strip())[1:-1]
            return "<tr>" + "".join(f"<{tag}>{self._inline(cell.strip())}</{tag}>" for cell in cells) + "</tr>\n"

        return f"<table>{row('th', lines[0])}{''.join(row('td', line) for line in lines[2:])}</table>\n"

    def _inline(self, text: str) -> str:
        done, at = [], 0
        for found in _INLINE.finditer(text):
            done += [escape(text[at : found.start()]), self._span(found)]
            at = found.end()
        return "".join(done) + escape(text[at:])

    def _span(self, found: re.Match[str]) -> str:
        if found["target"]:
            target = escape(self._link(found["target"]))
            if found["image"]:
                return f'<img alt="{escape(found["label"])}" src="{target}">'
            return f'<a href="{target}">{self._inline(found["label"])}</a>'
        if code := found["code"]:
            return "<code>" + escape(code.replace("\\|", "|")) + "</code>"
        if tag := next((tag for tag in "bi" if found[tag]), ""):
            return f"<{tag}>{self._inline(found[tag])}</{tag}>"
        return found["line"] or escape(found["plain"])

    def _link(self, target: str) -> str:
        path, mark, anchor = target.partition("#")
        if not path or "://" in path:
            return target
        path = posixpath.normpath(posixpath.join(posixpath.dirname(self._source), path))
        return self._from_here(_place(path) if path.endswith(".md") else path) + mark + anchor

    def _from_here(self, path: str) -> str:
        return "../" * self._place.count("/") + path
