"""Large jobs on made-up data: the papers' own, a whole MODIS tile, and how time grows with size."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rastermend.core.synthetic.world import World

from . import cases
from .timing import Plugin, header, row


def temperatures(path: Path, count: int, height: int, width: int, step: float, gaps: float = 0.25) -> Path:
    timeline = cases.every(step, count)
    world = World(height, width, timeline, gaps=gaps, outliers=0)
    return cases.write(path, (seen for seen, _, _ in world.images()), (1, height, width), timeline)


def _hyperspectral(path: Path) -> Path:
    """8 dates of 166 bands, each a mix of four fields with noise; the last date is 95% clouded."""
    timeline = cases.every(8, 8)
    fields = np.stack([[truth for _, truth, _ in World(30, 30, timeline, seed).images()] for seed in range(4)], axis=1)
    spectra = np.cos(np.outer(np.linspace(0, 3, 166), np.arange(4))) / 300
    values = 0.3 + np.einsum("bf,dfyx->dbyx", spectra, fields - fields.mean())
    values += np.random.default_rng(0).normal(0, 0.002, values.shape)
    values[-1, :, np.arange(900).reshape(30, 30) >= 45] = np.nan
    return cases.write(path, values, values.shape[1:], timeline)


def papers(plugin: Plugin, scratch: Path) -> None:
    header("The papers' jobs, on all cores.", ("Job", "Algorithm", "Seconds", "Peak MB"))
    jobs = (
        ("230 images of 166 x 154, smoothed", "tpswc", temperatures(scratch / "a.tif", 230, 166, 154, 8, 0.05), 2),
        ("30 x 30 pixels x 166 bands x 8 dates", "gneiting", _hyperspectral(scratch / "b.tif"), 0),
        ("93 x 118 pixels x 360 months", "dlm", temperatures(scratch / "c.tif", 360, 93, 118, 30.4375, 0.4), 0),
        ("26,304 hours of 24 x 24 pixels", "mssa", temperatures(scratch / "d.tif", 26304, 24, 24, 1 / 24, 0.6), 0),
    )
    for title, algorithm, path, mode in jobs:
        timed = plugin.run(algorithm, INPUT=path, MODE=mode, OUTPUT=scratch / "out.tif", UNCERTAINTY=scratch / "sd.tif")
        row(title, f"`{algorithm}`", timed, timed.peak_mb)


def tile(plugin: Plugin, scratch: Path, algorithms: Sequence[str], folder: Path | None, side: int) -> None:
    """`folder` holds a real tile: MOD13 NDVI and pixel reliability files. A made-up one has `side` pixels."""
    reading: dict[str, Any]
    if folder:
        reading = {"INPUT": folder / "*NDVI*", "QUALITY": folder / "*reliability*", "QUALITY_RULE": 2}
        reading.update(SCALE=0.0001, NODATA=-3000)
    else:
        reading = {"INPUT": temperatures(scratch / "tile.tif", 23, side, side, 16)}
    header(
        f"{'A real tile' if folder else f'A tile of 23 x {side} x {side}'}, with UNCERTAINTY.",
        ("Algorithm", "Seconds, 2 threads", "Peak MB", "Seconds, 1 thread and MEMORY=512", "Peak MB", "Gain"),
    )
    for algorithm in algorithms:
        settings = {**reading, "OUTPUT": scratch / "out.tif", "UNCERTAINTY": scratch / "sd.tif"}
        two, one = (
            plugin.run(algorithm, THREADS=2, **settings),
            plugin.run(algorithm, THREADS=1, MEMORY=512, **settings),
        )
        row(f"`{algorithm}`", two, two.peak_mb, one, one.peak_mb, one.seconds / two.seconds)
        if algorithm == "gneiting":
            bare = plugin.run(algorithm, THREADS=2, SCREEN=1, **settings)
            row(f"`{algorithm}`, with no screen", bare, bare.peak_mb, "", "", "")


def growth(plugin: Plugin, scratch: Path, algorithms: Sequence[str], side: int) -> None:
    header(
        f"Growth from 23 x {side} x {side}, on all cores.",
        ("Algorithm", "Seconds", "With 10 x the pixels, times as long", "With 10 x the dates"),
    )
    wider = round(side * 10**0.5)
    sizes = ((23, side, side), (23, wider, wider), (230, side, side))
    paths = [temperatures(scratch / f"{number}.tif", *size, 16) for number, size in enumerate(sizes)]
    for algorithm in algorithms:
        base, wide, long = (plugin.run(algorithm, INPUT=path, OUTPUT=scratch / "out.tif") for path in paths)
        row(f"`{algorithm}`", base, wide.seconds / base.seconds, long.seconds / base.seconds)
