"""The zip and a git clone, each in a clean profile: headless, and in the real desktop."""

import json
import os
import re
import shutil
import subprocess
import zipfile
from urllib.parse import urldefrag, urljoin

import numpy as np
import pytest
from desktop_support import damaged_series, script

from support import ROOT, read_raster

package, Profile = script("package"), script("qgis_profile").Profile
ABSENT = """import sys
sys.modules.update(sklearn=None, threadpoolctl=None, dask=None, distributed=None)
print("bare", flush=True)
"""


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return package.package(tmp_path_factory.mktemp("dist"))


def check_repair(result, source, output):
    assert result.status == 0, result.log
    before, after = read_raster(source)[0], read_raster(output)[0]
    assert np.isfinite(after).all()
    assert (after == before).sum() == np.isfinite(before).sum() < before.size


def test_the_zip_keeps_the_repositorys_rules(archive):
    assert archive.name == f"rastermend-{package.read_metadata()['version']}.zip"
    with zipfile.ZipFile(archive) as content:
        entries = content.infolist()
    names = {entry.filename.removeprefix("rastermend/") for entry in entries}
    assert all(entry.filename.startswith("rastermend/") and not entry.external_attr >> 16 & 0o111 for entry in entries)
    assert {
        "LICENSE",
        "metadata.txt",
        "__init__.py",
        "ui/inspector.svg",
        "models/modis_to_clean_series.model3",
    } <= names
    assert not [name for name in names if name.startswith((".", "tests", "scripts", "benchmarks")) or ".pyc" in name]


def test_each_help_button_opens_a_page_of_the_zip_whose_links_hold(archive, qgis_app, tmp_path, monkeypatch):
    from rastermend.algorithms.shared import manual

    algorithms = qgis_app.processingRegistry().providerById("rastermend").algorithms()
    assert {algorithm.helpUrl() for algorithm in algorithms} == {(ROOT / "docs/parameters.md").as_uri()}
    shutil.unpack_archive(archive, tmp_path)
    monkeypatch.setattr(manual, "_ROOT", root := tmp_path / "rastermend")
    pages = {page.as_uri(): page.read_text(encoding="utf-8") for page in root.glob("help/**/*.html")}
    assert all(f"rastermend:{algorithm.name()}" in pages[algorithm.helpUrl()] for algorithm in algorithms)
    assert "<td><code>STATIONS</code></td>" in pages[manual.algorithm_url("tpswc")]
    assert "<td><code>STATIONS</code></td>" not in pages[manual.algorithm_url("smoother")]
    assert "Repair a Series" in pages[manual.page_url("desktop")]
    links = {urljoin(url, link) for url, text in pages.items() for link in re.findall(r'(?:href|src)="(.+?)"', text)}
    files = {file.as_uri() for file in root.rglob("*")}
    assert [link for link in links if link.startswith("file:") and urldefrag(link).url not in files] == []


def test_a_fault_stops_the_zip(tmp_path):
    for name in ("metadata.txt", "__init__.py"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "plugin.py").write_text("assert 1\ntry:\n    import a\nexcept Exception:\n    pass\n")
    (tmp_path / "__init__.py").write_text('__version__ = "0"\n')
    with pytest.raises(SystemExit) as refusal:
        package.package(tmp_path / "dist", tmp_path)
    assert all(word in str(refusal.value) for word in ("B101", "B110", "LICENSE is missing", "versions"))
    assert not (tmp_path / "dist").exists()


def test_auto_runs_from_the_zip_without_the_optional_packages(archive, tmp_path):
    damaged_series(source := tmp_path / "lst.tif", size=20)
    (tmp_path / "sitecustomize.py").write_text(ABSENT)
    with Profile(archive) as qgis:
        qgis.environment["PYTHONPATH"] = str(tmp_path)
        result = qgis.run("auto", INPUT=source, OUTPUT=tmp_path / "out.tif", REPORT=tmp_path / "report.html")
    check_repair(result, source, tmp_path / "out.tif")
    assert "bare" in result.log
    assert "scikit-learn" in result.log
    assert result.peak_mb > 50


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git repository")
def test_it_runs_from_a_clone_in_the_plugins_folder(tmp_path):
    damaged_series(source := tmp_path / "lst.tif")
    with Profile(None) as qgis:
        subprocess.run(["git", "clone", "--quiet", str(ROOT), str(qgis.plugins / "rastermend")], check=True)
        result = qgis.run("tpswc", "--json", INPUT=source, OUTPUT=tmp_path / "out.tif")
    check_repair(result, source, result.json()["results"]["OUTPUT"])
    assert result.json()["results"]["FILLED"] == np.isnan(read_raster(source)[0]).sum()


def offline():
    """A command prefix that cuts off the network, since the desktop fetches news as it starts."""
    for options in ("-n", "-rn") if shutil.which("unshare") else ():
        if not subprocess.run(["unshare", options, "true"], capture_output=True).returncode:
            return ["unshare", options]
    return pytest.skip("needs unshare, to keep the desktop off the network")


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb")
def test_the_desktop_from_installing_the_zip_to_unloading(archive, tmp_path):
    for name in ("north", "south"):
        damaged_series(tmp_path / f"{name}.tif")
    with Profile(None) as qgis:
        screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1280x860x24"]
        command = [*offline(), *screen, "qgis", "--nologo", "--profiles-path", str(qgis.folder / "desktop")]
        environment = {**qgis.environment, "SESSION_ZIP": str(archive), "SESSION_FOLDER": str(tmp_path)}
        environment["PYTHONPATH"] = os.pathsep.join([str(ROOT / "tests"), environment.get("PYTHONPATH", "")])
        del environment["QGIS_CUSTOM_CONFIG_PATH"], environment["QT_QPA_PLATFORM"]
        session = [*command, "--code", str(ROOT / "tests" / "desktop_session.py")]
        subprocess.run(session, env=environment, cwd=tmp_path, timeout=600, check=True)
    seen = json.loads((tmp_path / "seen.json").read_text())
    errors = seen.pop("errors")
    assert not errors, "\n".join(errors)
    assert seen == {
        "after an upgrade": {"algorithms": True, "menus": 1, "toolbars": 1, "docks": 1, "open": False},
        "dialogs": [
            "Repair a Series",
            *("animate", "extract", "seasons", "summarise", "trend"),
            "sample",
            "Catalogue to a clean NDVI series",
            "Raw MODIS to a clean series",
            "Sentinel-2 to the start of the season",
            "Simulate, reconstruct, score",
        ],
        "from the dialog": {"north smoother": "singlebandpseudocolor", "north smoother flags": "paletted"},
        "from batch mode": {"north stack": "singlebandpseudocolor", "south stack": "singlebandpseudocolor"},
        "from disk": "singlebandpseudocolor",
        "inspected": ["north smoother", 12, True],
        "date in a frame": "2020-02-18",
        "frame of the slider": 32,
        "after unloading": {"algorithms": False, "menus": 0, "toolbars": 0, "docks": 0, "open": False},
        "left on the map": {"layers": 2, "marks": 0, "tool": "QgsMapToolPan", "scratch": False},
    }
