"""The small shared numerics, each against NumPy or a plain loop."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rastermend.core.evaluation.hiding import hide
from rastermend.core.evaluation.validation import sd_factor
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.grid import Grid, Window
from rastermend.core.model.series import ArraySeries
from rastermend.core.numerics import robust
from rastermend.core.numerics.climatology import pixel_and_date_means
from rastermend.core.numerics.gaps import difficulty
from rastermend.core.numerics.infill import block_sums, fill_images, fill_linear
from rastermend.core.numerics.sampling import draw_sample
from rastermend.core.synthetic.clouds import cloud_masks
from support import clouded, cube_of, every, landscape


@st.composite
def gappy(draw):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    values = rng.normal(size=[draw(st.integers(1, 12)) for _ in range(3)]).astype(np.float32)
    return np.where(rng.random(values.shape) < draw(st.floats(0, 1)), np.float32(np.nan), values)


quick = settings(max_examples=40, deadline=None, derandomize=True)


@quick
@given(gappy())
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_median_mean_and_block_sums(values):
    np.testing.assert_allclose(robust.median(values, axis=0), np.nanmedian(values, axis=0), atol=1e-6)
    np.testing.assert_allclose(robust.mean(values, axis=1), np.nanmean(values, axis=1), atol=1e-6)
    sums = np.nansum(robust.blocks(values, 3), axis=-1)
    np.testing.assert_allclose(block_sums(np.nan_to_num(values), 3), sums, atol=1e-5)


@quick
@given(gappy())
def test_fill_linear_equals_interp(values):
    days = 19000 + np.cumsum(1 + np.arange(len(values)) % 3.0)
    for series, filled in zip(values.reshape(len(days), -1).T, fill_linear(values, days).reshape(len(days), -1).T):
        known = np.isfinite(series)
        np.testing.assert_allclose(
            filled, np.interp(days, days[known], series[known]) if known.any() else series, atol=1e-5
        )


@quick
@given(gappy())
def test_fill_images_keeps_values_and_their_range(values):
    for image, filled in zip(values, fill_images(values)):
        known = np.isfinite(image)
        np.testing.assert_array_equal(filled[known], image[known])
        if known.any():
            assert image[known].min() - 1e-5 <= filled.min() <= filled.max() <= image[known].max() + 1e-5
        else:
            assert np.isnan(filled).all()


def test_pixel_and_date_means_are_recovered_through_gaps():
    rng = np.random.default_rng(0)
    truth = 290 + rng.normal(size=(30, 30)) + 10 * rng.normal(size=(15, 1, 1))
    pixel, date = pixel_and_date_means(clouded(truth[:, None], 0.4)[:, 0], np.arange(15.0))
    np.testing.assert_allclose(pixel + date[:, None, None], truth, atol=0.01)


def test_a_degree_of_longitude_at_sixty_north_is_half_a_degree_of_latitude():
    grid = Grid(10, 10, (10, 0.1, 0, 60.5, 0, -0.1), geographic=True)
    assert grid.spacing == pytest.approx((11.12, 5.56), abs=0.01)
    east, north = grid.ground(np.array([11.5, 10.5]), np.array([60.0, 61.0]))
    assert np.hypot(east, north) == pytest.approx([55.6, 111.2], abs=0.05)


def test_a_thinned_grid_keeps_its_pixel_centres():
    grid = Grid(20, 20, (100, 10, 0, 900, 0, -10))
    assert grid.crop(Window(2, 3, 10, 10), 4).map_coordinates(1, 2) == grid.map_coordinates(6, 11)


def test_labels_show_the_time_only_if_there_is_one():
    assert Timeline.of(["2006-01-09"]).labels == ["2006-01-09"]
    assert Timeline.of(["2019-03-01", "2019-03-01T13:00"]).labels == ["2019-03-01T00:00:00", "2019-03-01T13:00:00"]


def test_clouds_cover_their_share():
    masks = cloud_masks(np.random.default_rng(0), np.array([0, 0.3, 1]), (40, 50), 10)
    assert masks.mean(axis=(1, 2)) == pytest.approx([0, 0.3, 1], abs=1e-3)


def test_difficulty_by_hand():
    known = np.ones((4, 1, 7), bool)
    known[1, 0, 1:6] = known[2, 0, 3] = known[0, 0, 3] = False
    cells = np.zeros_like(known)
    cells[1, 0, [1, 3]] = True
    found = difficulty(known, every(8, 4), cells)
    assert (found.distance.tolist(), found.wait.tolist()) == ([1, 3], [1, 2])
    assert found.cover == pytest.approx(2 / 7)


@pytest.mark.parametrize("share", [0, 0.3])
def test_held_out_cells_are_observed_and_form_clouds(share):
    values, timeline = landscape()
    values = clouded(values, share)
    hidden = hide(cube_of(values, timeline), np.random.default_rng(0))
    assert np.isfinite(values[hidden]).all()
    assert 0.06 < hidden.sum() / np.isfinite(values).sum() < 0.2
    assert (hidden[..., 1:] & hidden[..., :-1]).sum() > 0.75 * hidden.sum()


def test_the_sd_factor_of_normal_errors_is_their_sd():
    errors = 3 * np.random.default_rng(0).normal(size=20000)
    assert sd_factor(errors, np.ones(20000), np.ones(20000)) == pytest.approx(3, rel=0.03)


def test_the_sample_is_bounded_and_finds_a_tiny_island():
    values = np.full((10, 1, 300, 300), np.nan, np.float32)
    values[7, 0, 200, 100] = 1
    sample = draw_sample(ArraySeries(values, every(1, 10)), cells=50_000)
    assert sum(patch.values.size for patch in sample.patches) <= 50_000
    assert sample.overview.values.size <= 50_000
    assert [np.nansum(patch.values) for patch in sample.patches] == [1]
