import numpy as np
import pytest

from rastermend.core.methods.osr import Osr, warping
from rastermend.core.methods.osr.references import reference_weights
from rastermend.core.methods.osr.replacement import copied
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.core.model.series import Sample
from rastermend.core.model.settings import OutlierRule, Side
from rastermend.core.numerics.climatology import roughly_filled
from support import clouded, cube_of, every, landscape, rmse, smooth_noise


def plain_warping(first, second, reach):
    """The textbook recurrence: the total cost, and each value of `first` less the nearest that it is paired with."""
    length = len(first)
    table = np.full((length + 1, length + 1), np.inf)
    table[0, 0] = 0
    for i in range(length):
        for j in range(max(i - reach, 0), min(i + reach + 1, length)):
            table[i + 1, j + 1] = abs(first[i] - second[j]) + min(table[i, j], table[i, j + 1], table[i + 1, j])
    differences, (i, j) = np.full(length, np.inf), (length, length)
    while i:
        differences[i - 1] = min(differences[i - 1], first[i - 1] - second[j - 1], key=abs)
        i, j = min([(i - 1, j - 1), (i - 1, j), (i, j - 1)], key=lambda cell: table[cell])
    return table[-1, -1], differences


@pytest.mark.parametrize(("length", "reach"), [(1, 1), (2, 3), (9, 0), (16, 1), (25, 3), (12, 11)])
def test_the_vectorised_warping_equals_the_plain_recurrence(length, reach):
    first, second = np.random.default_rng(length).normal(size=(2, length, 40))
    costs, differences = zip(*(plain_warping(a, b, reach) for a, b in zip(first.T, second.T)))
    np.testing.assert_allclose(warping.distances(first, second, reach), costs)
    np.testing.assert_allclose(warping.aligned_differences(first, second, reach).T, differences)


@pytest.mark.parametrize("shape", [(2, 9, 14), (1, 1, 7), (3, 5, 1)])
def test_windows_go_back_to_the_same_images(shape):
    images = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_array_equal(warping.from_windows(warping.to_windows(images, 4), 4, shape), images)


def search(values, timeline, rule=None, **settings):
    screen, cube = Osr(**settings).screen(rule or OutlierRule()), cube_of(values, timeline)
    screen.fit(Sample.of(cube))
    return screen.find(cube)


def replace(values, timeline, **settings):
    method, cube = Osr(**settings), cube_of(values, timeline)
    method.fit(Sample.of(cube))
    return method.predict(cube, np.isnan(cube.values))


def two_satellites():
    """Morning and night images in turn, with their own levels and patterns."""
    values, _ = landscape(step=1)
    values[1::2] = landscape(seed=1, step=1)[0][1::2] - 15
    return values, Timeline(every(1, 24).days // 2 + np.tile([0.44, 0.56], 12))


def test_a_clean_series_is_spared():
    assert search(*landscape()).mean() < 0.01


@pytest.mark.parametrize(("side", "dates"), [(Side.BOTH, [0, 12]), (Side.LOW, [0]), (Side.HIGH, [12])])
def test_a_given_threshold_and_side_are_honoured(side, dates):
    values, timeline = landscape()
    values[[0, 6, 12], 0, 20, 20] += [-20, 6, 20]
    found = search(values, timeline, OutlierRule(10, side))
    assert np.argwhere(found).tolist() == [[date, 0, 20, 20] for date in dates]


def test_warping_forgives_a_shifted_edge_and_a_lasting_change_is_kept():
    values = 0.05 * np.random.default_rng(0).normal(size=(12, 1, 16, 16))
    values[..., 4:] += 10
    values[5, ..., 4] -= 10
    values[8:, :, 10:13, 10:13] += 10
    assert search(values, every(1, 12), OutlierRule(5), reach=0)[5, 0, :, 4].all()
    assert not search(values, every(1, 12), OutlierRule(5)).any()


def test_references_come_from_the_same_satellite():
    values, timeline = two_satellites()
    images = clouded(values)[:, 0]
    chosen, weights = reference_weights(images, roughly_filled(images, timeline.days), 3, 8, 1)
    assert ((chosen - np.arange(24)[:, None]) % 2 == 0).all()
    assert (chosen != np.arange(24)[:, None]).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1, rtol=1e-5)


def test_copying_takes_the_neighbour_nearest_to_the_reference_and_works_inward():
    image = np.array([[[1, 2, 3], [4, np.nan, 6], [7, 8, 9]]], np.float32)
    assert copied(image, np.full_like(image, 6.8), np.isnan(image))[0, 1, 1] == 7
    row = np.array([[[1, np.nan, np.nan, np.nan, 9]]], np.float32)
    assert copied(row, np.full_like(row, 8), np.isnan(row)).ravel().tolist() == [1, 1, 9, 9, 9]


def test_as_published_only_measured_values_are_used():
    values, timeline = landscape(dates=6)
    values = clouded(values)
    found = replace(values, timeline, copy=True, references=1).mean
    assert all(np.isin(new[np.isnan(old)], old).all() for new, old in zip(found, values))


def test_a_wide_gap_keeps_the_detail_of_the_reference():
    terrain = 3 * smooth_noise(np.random.default_rng(0), (1, 1, 40, 40), 1)
    truth = (terrain + np.array([280, 291, 285, 270, 300]).reshape(-1, 1, 1, 1)).astype(np.float32)
    values = truth.copy()
    values[2, :, 5:35, 5:35] = np.nan
    found = replace(values, every(8, 5))
    assert rmse(found.mean[2, :, 5:35, 5:35], truth[2, :, 5:35, 5:35]) < 0.01


def test_an_empty_date_is_interpolated_in_real_time():
    values = np.array([10, np.nan, 20]).reshape(3, 1, 1, 1) + np.zeros((3, 1, 5, 5))
    found = replace(values, Timeline(np.array([0.0, 1, 10])))
    np.testing.assert_allclose(found.mean[1], 11, atol=1e-4)
    assert (found.sd[1] > 0).all()


@pytest.mark.parametrize("shape", [(1, 1, 9, 9), (2, 1, 9, 9), (3, 1, 1, 1), (12, 1, 1, 20), (6, 3, 9, 9)])
@pytest.mark.parametrize("copy", [False, True])
def test_a_constant_series_of_any_shape_stays_constant(shape, copy):
    values = np.full(shape, 5.0)
    values.ravel()[1::3] = np.nan
    timeline = Timeline.undated(shape[0])
    np.testing.assert_allclose(replace(values, timeline, copy=copy).mean[np.isnan(values)], 5, atol=1e-4)
    assert not search(values, timeline).any()


@pytest.mark.parametrize(("name", "value"), [("window", 2), ("window", 33), ("reach", -1), ("references", 0)])
def test_impossible_settings_are_refused(name, value):
    with pytest.raises(InputError, match=name.upper()):
        Osr(**{name: value})
