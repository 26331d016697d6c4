"""The script that trains the screen, at a small size."""

import json
import subprocess
import sys

import numpy as np
import pytest

from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.screening import network
from rastermend.training import descent
from scenes import DAYS, farmland, opacity, under
from support import ROOT, write_raster


def test_the_gradient_is_that_of_the_loss():
    rng, shapes = np.random.default_rng(0), ((5, 4), (3, 5), (1, 3), (4, 5), (3, 4), (1, 3))
    flat = rng.normal(size=sum(units * (inputs + 1) for units, inputs in shapes))
    slope, layers = np.zeros_like(flat), descent._views(flat, shapes)
    block, pixel, cloud, weight = (
        rng.normal(size=(4, 30)),
        rng.normal(size=(2, 30)),
        rng.random(30) < 0.5,
        rng.random(30),
    )

    def loss():
        context = layers.context.rectified(layers.block.rectified(block))
        own = layers.pixel_odds(layers.hidden.rectified(layers.pixel.rectified(np.vstack([context, pixel]))))
        parts = (np.logaddexp(0, np.where(cloud, -odds, odds)) for odds in (own, layers.block_odds(context)))
        return (weight * (next(parts) + descent._BLOCK_LOSS * next(parts))).sum()

    descent.gradient(layers, descent._views(slope, shapes), block, pixel, cloud, weight)
    start = loss()
    for index in range(len(flat)):
        flat[index] += 1e-6
        assert (loss() - start) / 1e-6 == pytest.approx(slope[index], abs=1e-2, rel=1e-3)
        flat[index] -= 1e-6


def test_a_small_training_is_repeatable_and_learns_from_the_named_sites_only(tmp_path):
    def write_case(name, seed):
        alpha, labels = opacity(seed, 0.3, 0.2, 16), Timeline(DAYS).labels
        (folder := tmp_path / "cases" / f"{name}-ndvi").mkdir(parents=True, exist_ok=True)
        write_raster(folder / "input.tif", np.float32(under(farmland(seed, 16), alpha)), labels)
        write_raster(
            folder / "labels.tif", np.float32(np.where(alpha > 0.5, 1, np.where(alpha == 0, 0, np.nan))), labels
        )
        (folder / "case.json").write_text(json.dumps({"inputs": ["input.tif"], "units": "NDVI"}))

    def train(weights):
        words = tmp_path / "cases", "--sites", "home", "--size", "0.006", "--weights", tmp_path / weights
        said = subprocess.run([sys.executable, ROOT / "training/train.py", *words], capture_output=True, text=True)
        assert said.returncode == 0, said.stderr
        return said.stdout, (tmp_path / weights).read_text()

    write_case("home", 0)
    write_case("away", 1)
    said, weights = train("first.txt")
    (away,) = [line.split(" | ") for line in said.splitlines() if "away" in line]
    assert away[1] == "no" and max(float(share.rstrip("%")) for share in away[2:4]) < 15
    shapes = [
        [layer.weights.shape for each in rounds for layer in each] for rounds in network.read_weights(weights).values()
    ]
    assert shapes == [
        [layer.weights.shape for each in rounds for layer in each] for rounds in network.shipped().values()
    ]
    write_case("away", 2)
    assert train("second.txt")[1] == weights
