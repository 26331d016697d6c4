"""Writes dist/rastermend-VERSION.zip, and refuses to if it would break a rule of the QGIS plugin repository."""

from __future__ import annotations

import argparse
import configparser
import json
import re
import stat
import subprocess
import sys
import zipfile
from pathlib import Path

import manual

ROOT = Path(__file__).resolve().parent.parent
NAME = "rastermend"
MOST_BYTES = 25_000_000
_CODE = ("algorithms", "core", "geodata", "processing_provider", "reports", "ui")
_PATTERNS = (
    *("*.py", "metadata.txt", "LICENSE", "*.md", "CITATION.cff", "models/*.model3", "i18n/*.qm"),
    "core/screening/weights.txt",
    *(f"{folder}/**/*.{ending}" for folder in _CODE for ending in ("py", "svg", "css")),
)
_REQUIRED = ("name", "version", "qgisMinimumVersion", "description", "about", "author", "email")
_ADDRESSES = ("homepage", "repository", "tracker")


def shipped_files(root: Path = ROOT) -> list[Path]:
    found = {path for pattern in _PATTERNS for path in root.glob(pattern)}
    return sorted(path for path in found if not any(part.startswith(".") for part in path.relative_to(root).parts))


def read_metadata(root: Path = ROOT) -> configparser.SectionProxy:
    # With interpolation, as QGIS reads it: a bare % is an error there too.
    parser = configparser.ConfigParser()
    parser.read(root / "metadata.txt", encoding="utf-8")
    return parser["general"]


def metadata_faults(root: Path = ROOT) -> list[str]:
    metadata = read_metadata(root)
    faults = [f"metadata.txt lacks {key}." for key in _REQUIRED + _ADDRESSES if not metadata.get(key)]
    faults += [
        f"{key} in metadata.txt is no web address."
        for key in _ADDRESSES
        if metadata.get(key) and not re.match(r"https?://\S+$", metadata[key])
    ]
    if f'__version__ = "{metadata.get("version")}"' not in (root / "__init__.py").read_text(encoding="utf-8"):
        faults.append("The versions in metadata.txt and __init__.py differ.")
    shipped = shipped_files(root)
    faults += [f"{name} is missing." for name in ("LICENSE", metadata.get("icon", "")) if root / name not in shipped]
    return faults


def bandit_findings(root: Path = ROOT) -> list[str]:
    """Every finding counts, whatever its severity."""
    files = [str(path.relative_to(root)) for path in shipped_files(root) if path.suffix == ".py"]
    command = [sys.executable, "-m", "bandit", "--quiet", "--format", "json", *files]
    scan = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)
    try:
        report = json.loads(scan.stdout)
    except ValueError:
        return [f"Bandit did not run; install it with pip. {scan.stderr.strip()}"]
    unread = [f"{error['filename']}: {error['reason']}" for error in report["errors"]]
    return unread + ["{filename}:{line_number}: {test_id} {issue_text}".format(**item) for item in report["results"]]


def write_zip(folder: Path, root: Path = ROOT) -> Path:
    """The same sources always give the same bytes."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{NAME}-{read_metadata(root)['version']}.zip"
    contents = {file.relative_to(root).as_posix(): file.read_bytes() for file in shipped_files(root)}
    contents.update(manual.pages(root))
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in contents.items():
            entry = zipfile.ZipInfo(f"{NAME}/{name}")
            entry.external_attr = (stat.S_IFREG | 0o644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return path


def package(folder: Path, root: Path = ROOT) -> Path:
    if faults := metadata_faults(root) + bandit_findings(root):
        raise SystemExit("\n".join(["No zip was written:", *faults]))
    path = write_zip(folder, root)
    if (size := path.stat().st_size) > MOST_BYTES:
        path.unlink()
        raise SystemExit(f"No zip was written: it has {size / 1e6:.1f} MB, and the limit is {MOST_BYTES / 1e6:.0f}.")
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "dist", help="default: dist")
    path = package(parser.parse_args().folder)
    print(f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB).")
    if any("example.org" in value for value in read_metadata().values()):
        print("metadata.txt still names example.org; see docs/publishing.md before uploading.")


if __name__ == "__main__":
    main()
