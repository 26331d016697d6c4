"""The manual's worked example runs as it is printed."""

import re

import numpy as np

from support import ROOT, read_raster


def test_the_headless_run(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/tasks/headless-run.md").read_text(encoding="utf-8").replace("\\\n", "")
    for algorithm, words in re.findall(r"^qgis_process run rastermend:(\w+) -- (.*)", page, re.MULTILINE):
        run(algorithm, **dict(word.split("=") for word in words.split()))
    monthly = read_raster(tmp_path / "monthly.tif")[0]
    assert monthly.shape == (12, 50, 60)
    assert np.isfinite(monthly).all()
