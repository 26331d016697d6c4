import numpy as np
import pytest
from scipy import ndimage

from rastermend.core.model.dates.date_choice import choose_dates
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.core.model.grid import Grid
from rastermend.core.model.series import ArraySeries
from rastermend.core.model.settings import Side
from rastermend.core.model.windows import Chunks, Thumbnails
from rastermend.core.synthetic import simulation
from rastermend.core.synthetic.simulation import Damage, Kind, Simulation
from support import clouded, every, landscape

MADE_UP = (Kind.CLOUDS, Kind.STRIPES, Kind.OUTLIERS, Kind.PATCHES)


def damaged(values, cells=10**6, **settings):
    result, mask = np.zeros_like(values), np.zeros(values.shape, bool)
    for chunk in Simulation(ArraySeries(values, Timeline.undated(len(values))), Damage(**settings), cells):
        where = (chunk.dates, slice(None), *chunk.window.slices())
        result[where], mask[where] = chunk.values, chunk.changed
    return result, mask


@pytest.fixture(scope="module")
def coast():
    values = clouded(landscape(dates=10, height=50, width=70, channels=2)[0])
    values[..., :30] = np.nan
    return values


@pytest.mark.parametrize("kind", MADE_UP)
@pytest.mark.parametrize("share", [0, 0.05, 0.6, 1])
def test_the_share_is_of_each_dates_observed_pixels(coast, kind, share):
    mask = damaged(coast, kind=kind, share=share)[1]
    assert np.abs(mask.sum(axis=(2, 3)) - share * np.isfinite(coast).sum(axis=(2, 3))).max() <= (0 < share < 1)
    np.testing.assert_array_equal(mask[:, 0], mask[:, 1])


@pytest.mark.parametrize("kind", Kind)
def test_the_result_depends_on_the_seed_and_not_on_the_cut(coast, kind):
    whole = damaged(coast, kind=kind)[0]
    np.testing.assert_array_equal(damaged(coast, 600, kind=kind)[0], whole)
    assert not np.array_equal(damaged(coast, kind=kind, seed=1)[0], whole, equal_nan=True)


def test_huge_images_get_their_share_from_a_sample(coast, monkeypatch):
    monkeypatch.setattr(simulation, "_RANKED_PIXELS", 1500)
    assert damaged(coast, 600)[1].sum() / np.isfinite(coast).sum() == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("kind", Kind)
def test_one_pixel_loses_its_share_of_the_dates(kind):
    values = np.random.default_rng(0).normal(size=(2000, 1, 1, 1)).astype(np.float32)
    values[::4] = np.nan
    assert damaged(values, kind=kind)[1].sum() / 1500 == pytest.approx(0.2, abs=0.035)


def test_size_sets_how_far_clouds_reach():
    def reach(size):
        mask = damaged(np.ones((4, 1, 200, 200), np.float32), size=size, share=0.5)[1]
        return next(lag for lag in range(1, 99) if (mask[..., lag:] == mask[..., :-lag]).mean() < 0.6)

    assert 4 <= reach(8) <= 12
    assert 16 <= reach(32) <= 48


def test_stripes_have_their_spacing_and_angle():
    ones = np.ones((1, 1, 40, 40), np.float32)
    along_rows, along_columns = (damaged(ones, kind=Kind.STRIPES, size=10, angle=angle)[1][0, 0] for angle in (0, 90))
    for lines in (along_rows, along_columns.T):
        assert (lines == lines[:, :1]).all()
        np.testing.assert_array_equal(lines[10:], lines[:-10])


def test_outliers_move_by_half_the_range_and_a_patch_moves_one_way():
    values = np.broadcast_to(np.linspace(0, 100, 120, dtype=np.float32), (1, 1, 120, 120)) * np.float32([[[1]], [[2]]])
    shifts = (damaged(values, kind=Kind.PATCHES, share=0.1, size=12)[0] - values)[0]
    np.testing.assert_allclose(np.abs(shifts[0][shifts[0] != 0]), 49.2, atol=0.1)
    np.testing.assert_allclose(shifts[1], 2 * shifts[0], atol=1e-3)
    labels, count = ndimage.label(shifts[0])
    signs = ndimage.mean(np.sign(shifts[0]), labels, range(1, count + 1))
    assert set(signs) == {-1, 1}
    assert count < np.count_nonzero(shifts[0]) / 8


def test_outliers_stay_in_the_valid_range_and_unmoved_values_are_not_marked():
    values = np.float32([0.2, 0.9, 1.0]).reshape(1, 1, 1, 3)
    result, mask = damaged(values, kind=Kind.OUTLIERS, share=1, magnitude=0.5, side=Side.HIGH, valid_range=(None, 1))
    assert result.ravel() == pytest.approx([0.7, 1, 1])
    assert mask.ravel().tolist() == [True, True, False]


def test_patterns_last_their_duration_on_a_share_of_the_dates():
    mask = damaged(np.ones((24, 1, 9, 9), np.float32), duration=3, date_share=0.5)[1].reshape(8, 3, -1)
    assert (mask == mask[:, :1]).all()
    assert len({run[0].tobytes() for run in mask if run.any()}) == 4


def test_borrowed_gaps_are_those_of_one_other_date(coast):
    result = damaged(coast, kind=Kind.BORROWED, dates=[3], share=0.3)[0]
    gaps = np.isnan(coast)
    assert any((np.isnan(result[3]) == gaps[3] | gaps[donor]).all() for donor in range(10) if donor != 3)
    np.testing.assert_array_equal(np.delete(result, 3, 0), np.delete(coast, 3, 0))


@pytest.mark.parametrize("dates", [1, 5])
def test_there_must_be_gaps_to_borrow(dates):
    with pytest.raises(InputError, match="choose another KIND"):
        damaged(np.ones((dates, 1, 4, 4), np.float32), kind=Kind.BORROWED)


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("1, 3-4;", [0, 2, 3]),
        ("2020-01-17", [1]),
        ("2020-02", [2, 3]),
        ("2020-01-17 / 2020-02-18, 6", [1, 2, 3, 5]),
        ("2020-02-02T00:00", [2]),
    ],
)
def test_choosing_dates(text, places):
    assert choose_dates(text, every(16, 6), "ON_DATES") == places


@pytest.mark.parametrize("text", ["0", "7", "4-2", "2020", "2020-13-01", "01/02/2020", "2020-03/2020-01", ","])
def test_dates_that_are_not_in_the_series(text):
    with pytest.raises(InputError, match="ON_DATES"):
        choose_dates(text, every(16, 6), "ON_DATES")


def test_pieces_cover_a_series_once_in_whole_blocks_and_thumbnails_join():
    rng = np.random.default_rng(0)
    for _ in range(100):
        shape = tuple(int(size) for size in rng.integers(1, (30, 5, 150, 150)))
        cells = int(rng.integers(1100, 60_000))
        chunks, image = Chunks.of(shape, cells), rng.random((1, *shape[2:]), np.float32)
        small, whole = (Thumbnails(Grid(*shape[2:]), 1, 200) for _ in range(2))
        visits = np.zeros((shape[0], *shape[2:]), int)
        for window in chunks.windows:
            assert window.row % chunks.block[0] == window.col % chunks.block[1] == 0
            small.add(image[(slice(None), *window.slices())], window)
            for run in chunks.runs:
                visits[(run, *window.slices())] += 1
                assert (run.stop - run.start) * shape[1] * window.height * window.width <= cells
        whole.add(image, Grid(*shape[2:]).whole)
        assert (visits == 1).all()
        assert np.isfinite(small.images).all() and small.images.size <= 200
        np.testing.assert_array_equal(small.images, whole.images)
