"""The network's features against plain formulas, its weights file, and that every group of features earns its place."""

import numpy as np
import pytest

from rastermend.core.screening import network, optical
from rastermend.core.screening.features import Comparison, Features, SignalStack, compressed
from rastermend.training.weights import weights_text
from scenes import NAMES, farmland, opacity, reflectance, seen_through, under

DAYS = 17000.0 + 16 * np.arange(70)
GROUPS = [
    *((SignalStack, name) for name in ("_gaps", "_brightness", "_edges", "_persistence", "_envelopes", "_season")),
    *((Comparison, name) for name in ("_departures", "_texture", "_history", "_other_years", "_last_round")),
]


def probability(signals, days=DAYS, **keywords):
    return network.cloud_probability(SignalStack(signals, days, **keywords), np.zeros(len(days), bool))


@pytest.fixture(scope="module")
def hard():
    """Three years of NDVI, with thin cloud that a mask has taken the middle of."""
    alpha = 0.6 * opacity(1, 0.2, 0.4, 24, len(DAYS))
    ndvi = np.where(opacity(1, 0, 0.6, 24, len(DAYS)) > 0.9, np.nan, under(farmland(0, 24, DAYS), alpha))
    return optical.of_index(np.float32(ndvi), "NDVI")


@pytest.mark.parametrize(("owner", "name"), GROUPS, ids=[name for _, name in GROUPS])
def test_each_group_of_features_changes_the_verdict(hard, monkeypatch, owner, name):
    """A group that was switched off, or that the weights no longer line up with, would change nothing here."""
    whole, plain = probability(hard), getattr(owner, name)
    monkeypatch.setattr(
        owner, name, lambda self, *more: Features(*([0 * each for each in part] for part in plain(self, *more)))
    )
    assert np.mean((probability(hard) > 0.5) != (whole > 0.5)) > 0.001


def test_block_features_are_those_of_plain_formulas():
    rng = np.random.default_rng(0)
    values = np.float32(rng.normal(0.5, 0.1, (3, 12, 12)))
    values[1, :2, :3] = np.nan
    # So far apart that each forecast is the adjacent date's value.
    scene = SignalStack(optical.of_index(values, "NDVI"), np.array([0, 4e3, 8e3]))
    comparison = Comparison(scene, np.zeros_like(scene.known))
    now, before, after = values[1], *(np.where(np.isnan(values[1]), np.nan, values[date]) for date in (0, 2))
    departures = [each[1, 0, 1, 1] for each in comparison._departures().own]
    below = np.maximum(np.minimum(before, after) - now, 0)
    plain = (now - before)[4:8, 4:8].mean(), np.nanmean(now - before), np.nanmean(now - after), np.nanmean(below)
    assert [departures[row] for row in (0, 1, 5, 9)] == pytest.approx(compressed(np.array(plain)), abs=2e-3)
    blocks = (part.reshape(3, 4, 3, 4) for part in (now, before))
    one, other = (part - np.nanmean(part, axis=(1, 3), keepdims=True) for part in blocks)
    correlation = np.nanmean(one * other) / np.sqrt(np.nanmean(one**2) * np.nanmean(other**2))
    _, ratio, found = (each[1, 0, 1, 1] for each in comparison._texture().own[:3])
    assert (ratio, found) == pytest.approx((np.log(np.nanvar(one) / np.nanvar(other)) / 3, correlation), abs=2e-3)


def test_a_crop_with_its_corner_has_the_same_blocks(hard):
    whole = SignalStack(hard, DAYS)
    part = SignalStack(hard._replace(values=hard.values[..., 6:, 9:]), DAYS, corner=(6, 9))
    np.testing.assert_allclose(part.level[..., 1:, 1:], whole.level[..., 2:, 3:], atol=1e-6)


def test_absent_bands_count_as_zeros_in_the_table_of_all():
    bands = seen_through(reflectance(farmland(0, 8, DAYS)), opacity(0, 0.2, 0.2, 8, len(DAYS)))
    some, every = (
        SignalStack(optical.of_bands({name: bands[:, NAMES.index(name)] for name in names}), DAYS)
        for names in (("nir", "swir1"), NAMES)
    )
    assert (some.slots, every.slots) == ((1, 2), (0, 1, 2, 3))
    np.testing.assert_allclose(some.fixed.table(), every.fixed.table()[some.fixed.rows(some.slots, 4)], atol=1e-4)


def test_the_weights_are_small_text_that_reads_back():
    assert network.WEIGHTS.stat().st_size < 500_000
    shipped = network.shipped()
    again = network.read_weights(weights_text(shipped))
    assert list(again) == [optical.BANDS, optical.INDEX]
    for name, rounds in shipped.items():
        for one, other in zip(
            (layer for each in rounds for layer in each), (layer for each in again[name] for layer in each)
        ):
            np.testing.assert_allclose(np.hstack(one), np.hstack(other), rtol=1e-3, atol=1e-7)
