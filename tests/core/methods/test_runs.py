import numpy as np
import pytest

from rastermend.core.methods import runs


@pytest.mark.parametrize("seed", range(20))
def test_runs_stay_within_their_limits(seed):
    count, most, number = np.random.default_rng(seed).integers((1, 14, 1), (900, 200, 9))
    weight = np.zeros(count)
    for run, fade in runs.tapered_runs(count, most, most // 7):
        weight[run] += fade
        assert len(fade) <= most
    assert weight.min() > 0
    dates = np.concatenate([np.arange(count)[run] for run in runs.spread_runs(count, number, most)])
    assert len(set(dates)) == len(dates) == min(count, number * most)


@pytest.mark.parametrize("pixels", [1, 9, 16, 60, 500])
def test_the_fullest_window_is_that_of_a_search_of_all(pixels):
    counts = np.random.default_rng(pixels).integers(1000, size=(9, 14))
    window = runs.best_observed_window(counts, pixels)
    every = np.lib.stride_tricks.sliding_window_view(counts, (window.height, window.width))
    assert counts[window.slices()].sum() == every.sum(axis=(2, 3)).max()
