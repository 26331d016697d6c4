"""Where the Help buttons lead."""

from __future__ import annotations

from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]


def page_url(name: str, source: str = "") -> str:
    """A page of the manual in the zip's help folder. A clone has only the Markdown `source` that it is made from."""
    page = _ROOT / "help" / f"{name}.html"
    return (page if page.is_file() else _ROOT / "docs" / f"{source or name}.md").as_uri()


def algorithm_url(key: str) -> str:
    # A page for each, as Windows drops the #anchor from the address of a file.
    return page_url(f"algorithm-{key}", "parameters")
