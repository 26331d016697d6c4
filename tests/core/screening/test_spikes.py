import numpy as np
import pytest

from rastermend.core.model.settings import Side
from rastermend.core.synthetic.clouds import cloud_masks
from scenes import distrusted
from support import clouded, every, landscape, shared, smooth_noise


def find(values, timeline, **rule):
    return distrusted(values, timeline, all_channels=True, **rule)


def precision_and_recall(found, planted):
    return (found & planted).sum() / found.sum(), (found & planted).sum() / planted.sum()


@pytest.fixture(scope="module")
def scene():
    values, timeline = landscape(dates=30, height=50, width=50)
    return clouded(values, 0.2), timeline


def test_a_clean_series_is_left_alone(scene):
    assert find(*scene).mean() < 1e-4


@pytest.mark.parametrize("kind", ["both signs", "low", "patches"])
def test_a_fifth_of_bad_values_is_found(scene, kind):
    values, timeline = scene
    rng = np.random.default_rng(2)
    planted = (
        cloud_masks(rng, np.full(30, 0.2), (50, 50), 10)[:, None]
        if kind == "patches"
        else rng.random(values.shape) < 0.2
    )
    planted &= np.isfinite(values)
    shift = rng.choice([-10, 10], values.shape) if kind == "both signs" else -10
    assert min(precision_and_recall(find(values + shift * planted, timeline), planted)) > 0.97


@pytest.mark.parametrize("columns", [35, 50])
def test_a_cloud_over_most_or_all_of_a_date_is_the_outlier_and_the_rest_is_not(scene, columns):
    values, timeline = scene
    planted = np.zeros(values.shape, bool)
    planted[12, ..., :columns] = True
    planted &= np.isfinite(values)
    assert min(precision_and_recall(find(values - 25 * planted, timeline), planted)) > 0.97


@pytest.mark.parametrize("dates", [[20], [20, 21], [28, 29]])
def test_a_cold_snap_keeps_the_grounds_pattern_and_is_kept(dates):
    rng = np.random.default_rng(1)
    values = 285 + 2 * smooth_noise(rng, (30, 30), 2) + 0.7 * smooth_noise(rng, (30, 1, 30, 30), 4)
    values += rng.normal(0, 0.2, values.shape) + np.sin(np.arange(30) / 2)[:, None, None, None]
    snap, cloud = values.copy(), values.copy()
    snap[dates] -= 15
    cloud[20] = 270 + 2 * smooth_noise(rng, (30, 30), 3)
    assert not find(snap, every(1, 30))[dates].any()
    assert find(cloud, every(1, 30))[20].mean() > 0.9


def test_strong_but_broad_weather_is_no_outlier(scene):
    values, timeline = scene
    rows, cols = np.mgrid[:50, :50]
    values = values.copy()
    values[7] -= 6 + 4 * np.sin((rows + cols) / 30)
    assert not find(values, timeline)[7].any()


@pytest.mark.parametrize("first", [5, 15, 22])
def test_a_lasting_change_is_no_outlier(scene, first):
    values, timeline = scene
    values = values.copy()
    values[first:, :, 10:22, 10:22] += 12
    assert find(values, timeline)[..., 10:22, 10:22].mean() < 0.02


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"threshold": 2}, [3, 5, 8]),
        ({"threshold": 6}, [5, 8]),
        ({"threshold": 30}, []),
        ({"side": Side.LOW}, [5]),
        ({"threshold": 2, "side": Side.HIGH}, [3, 8]),
    ],
)
def test_threshold_and_side(rule, expected):
    values, timeline = landscape(dates=20)
    values[[3, 5, 8], 0, 20, [5, 15, 25]] += [3, -12, 12]
    assert np.nonzero(find(values, timeline, **rule))[0].tolist() == expected


def test_spikes_are_found_in_one_pixel_and_in_one_image():
    rng = np.random.default_rng(0)
    series = (290 + 8 * np.sin(np.arange(240) * np.pi / 12) + 0.3 * rng.normal(size=240)).reshape(-1, 1, 1, 1)
    series[[30, 100, 171]] -= 20
    assert np.nonzero(find(series, every(1 / 24, 240)))[0].tolist() == [30, 100, 171]
    image, timeline = landscape(dates=1)
    image[0, 0, 9, 30] += 40
    assert np.argwhere(find(image, timeline)).tolist() == [[0, 0, 9, 30]]


def test_a_cloud_in_most_channels_spoils_all():
    values, timeline = landscape(dates=12, channels=3)
    values[4, :2, 10:14, 10:14] -= 15
    assert find(values, timeline)[4, :, 10:14, 10:14].all()


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("croatia-outliers/truth", 0.01),
        ("mohinora/input", 0.01),
        ("hourly/input", 0.005),
        # Of this one the screen takes up to a tenth on some winter dates.
        ("buffalo-outliers.05/truth", 0.015),
    ],
)
def test_little_of_a_clean_real_series_changes(name, share):
    pytest.importorskip("osgeo")
    from rastermend.geodata.reading.series import SeriesRequest, open_series

    with open_series(SeriesRequest([str(shared(f"bench/cases/{name}.tif"))])) as series:
        values = series.read(series.grid.whole)
    assert find(values, series.timeline).sum() < share * np.isfinite(values).sum()
