import numpy as np

from rastermend.core.screening.regrowth import greens_up

SUMMERS = (365.0 * np.arange(4)[:, None] + 16 * np.arange(7)).ravel()


def _series(season):
    return np.tile(np.array(season, np.float32), 4)[:, None, None] * np.ones((5, 5), np.float32)


def test_the_low_start_of_every_summer_is_spring_but_thick_cloud_on_it_is_not():
    images = _series([0.35, 0.5, 0.7, 0.75, 0.75, 0.7, 0.6])
    images[7, 2, 2] = 0.1
    expected = np.zeros(images.shape, bool)
    expected[SUMMERS % 365 < 20] = True
    expected[7, 2, 2] = False
    assert (greens_up(images, SUMMERS) == expected).all()


def test_one_hazy_start_among_green_ones_is_not_spring():
    images = _series([0.7] * 7)
    images[7] = 0.35
    assert not greens_up(images, SUMMERS)[7].any()


def test_a_series_without_winter_breaks_has_no_such_spring():
    assert not greens_up(_series([0.35, 0.5, 0.7, 0.75, 0.75, 0.7, 0.6]), 16.0 * np.arange(28)).any()


def test_long_breaks_in_an_archive_of_all_seasons_are_no_winters():
    days = np.concatenate([500 * run + 16.0 * np.arange(7) for run in range(12)])
    images = np.tile(np.float32([0.35, 0.5, 0.7, 0.75, 0.75, 0.7, 0.6])[:, None, None], (12, 5, 5))
    assert not greens_up(images, days).any()
