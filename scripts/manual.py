"""Builds the manual with MkDocs, and as a hook of mkdocs.yml adds the page that each algorithm's Help button opens."""

from __future__ import annotations

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def pages(root: Path) -> dict[str, bytes]:
    """The built files, by their path in the plugin. A broken link or anchor stops the build."""
    with tempfile.TemporaryDirectory() as folder:
        if subprocess.run([sys.executable, "-m", "mkdocs", "build", "--site-dir", folder], cwd=root).returncode:
            raise SystemExit("The manual could not be built.")
        # The site map is for web crawlers, and holds the day of the build.
        files = (file for file in sorted(Path(folder).rglob("*")) if file.is_file() and "sitemap" not in file.name)
        return {f"help/{file.relative_to(folder).as_posix()}": file.read_bytes() for file in files}


def on_files(files: Any, config: Any) -> None:
    from mkdocs.structure.files import File

    for key, text in _algorithm_pages(Path(config.docs_dir)):
        files.append(File.generated(config, f"algorithm-{key}.md", content=text))


def _algorithm_pages(docs: Path) -> Iterator[tuple[str, str]]:
    """Each algorithm's section of the parameter reference, with its rows of the shared tables."""
    _, *parts = re.split(r"^## (.*)\n", (docs / "parameters.md").read_text(encoding="utf-8"), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2]))
    for key, text in sections.items():
        if not (title := re.match(r"\s*\*\*(.+?)\.\*\* ", text)):
            continue
        shared = re.compile(r"^- From \[(.+?)\]\S+: (.*)\n", re.MULTILINE)
        lines = [f"# {title[1]}", "", shared.sub("", text[title.end() :]), ""]
        lines += [f"Its id is `rastermend:{key}`. Parameters in *italics* are under Advanced Parameters."]
        lines += [f"[How the method works](methods/{key}.md)."] if (docs / "methods" / f"{key}.md").exists() else []
        for name, taken in shared.findall(text):
            head, rule, *rows = sections[name].strip().splitlines()
            lines += ["", f"## {name}", "", head, rule]
            lines += [row for row in rows if taken == "all." or row.split()[1] in taken]
        yield key, "\n".join(lines)
