import numpy as np
import pytest

from rastermend.core.ground.covariates import matched_covariates
from rastermend.core.model.dates.calendars import absent_dates
from rastermend.core.model.dates.periods import bridge, image_periods, overlaps, periods_of_length, record_periods
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.description import Description
from rastermend.core.model.errors import InputError
from rastermend.core.model.grid import Window
from rastermend.core.model.series import ArraySeries
from rastermend.core.synthetic.world import composite_dates
from support import every


def dates(text):
    return Timeline.of(text.split())


@pytest.mark.parametrize(
    ("timeline", "pixel_km", "lengths"),
    [
        (dates("2006-12-19 2006-12-27 2007-01-01 2007-01-09"), 1, [8, 5, 8, 8]),
        (dates("2008-12-18 2008-12-26 2009-01-01"), 1, [8, 6, 8]),
        (dates("2006-01-01 2006-01-09 2006-02-10 2006-03-14"), 1, [8, 8, 8, 8]),
        (dates("2018-12-03 2018-12-19 2019-01-01"), 0.25, [16, 13, 16]),
        (dates("2018-01-09 2018-01-25 2018-02-10"), 0.25, [16, 16, 16]),
        (every(7, 3, "2020-06-03"), 4, [7, 7, 7]),
        (dates("2021-02-01 2021-02-11 2021-02-21 2021-03-01"), 0.3, [10, 10, 8, 10]),
        (dates("2021-01-01 2021-01-16 2021-02-01 2021-02-16"), 8, [15, 16, 15, 13]),
        (dates("2020-01-01 2020-02-01 2020-04-01"), 0.03, [31, 29, 30]),
        (dates("2020-01-16 2020-02-15 2020-03-16"), 25, [31, 29, 31]),
        (dates("2019-01-01 2020-01-01"), 1, [365, 366]),
        (every(16, 3, "2020-03-04"), 0.03, [1, 1, 1]),
        (every(16, 3, "2020-03-04"), 1, [1, 1, 1]),
        (every(5, 3, "2020-01-06"), 0.01, [1, 1, 1]),
        (dates("2020-01-01T10:31 2020-01-09T10:32 2020-01-17T10:29"), 1, [1, 1, 1]),
        (dates("2020-03-02 2020-03-09 2020-03-29 2020-05-01"), 1, [1, 1, 1, 1]),
        (dates("2018-09-01 2018-09-02 2019-09-01 2019-09-02"), 1, [1, 1, 1, 1]),
        (dates("2020-05-05"), 1, [1]),
        (every(1 / 24, 3), 1, [1 / 24] * 3),
    ],
)
def test_the_period_of_an_image(timeline, pixel_km, lengths):
    periods = image_periods(timeline, pixel_km)
    assert periods.end - periods.start == pytest.approx(lengths)
    assert ((periods.start <= timeline.days) & (timeline.days < periods.end)).all()


def test_a_given_period_wins():
    periods = periods_of_length(every(8, 2), 3)
    assert (periods.end - every(8, 2).days).tolist() == [3, 3]


def matched(images, records):
    return overlaps(image_periods(images), record_periods(records.days)).toarray()


def test_records_fall_into_exactly_one_composite():
    weights = matched(composite_dates(2), every(1, 731))
    assert (weights.sum(axis=0) == 1).all()
    assert np.flatnonzero(weights[45]).tolist() == list(range(360, 366))
    assert (matched(every(1 / 24, 48), every(1 / 24, 48)) == np.eye(48)).all()
    assert matched(every(1, 2), every(1 / 24, 49)).sum(axis=1).tolist() == [24, 24]


def test_coarse_records_serve_finer_images():
    assert (matched(every(1 / 24, 48), every(1, 2)).argmax(axis=1)[1:24] == 0).all()
    assert matched(dates("2020-01-17 2020-01-25 2020-02-02"), dates("2020-01-01 2020-02-01")).tolist() == [
        [8, 0],
        [7, 1],
        [0, 8],
    ]


def test_short_gaps_are_interpolated_and_long_ones_borrow_the_season():
    timeline = composite_dates(3)
    season = np.tile(np.sin(np.arange(46) / 46 * 2 * np.pi), 3)
    covered = np.ones(138, bool)
    covered[[5, 6]] = covered[50:80] = covered[120:] = False
    made = bridge(timeline, covered) @ np.where(covered, season, 1e9)
    assert made[5] == pytest.approx(season[4] * 2 / 3 + season[7] / 3)
    assert made[7:] == pytest.approx(season[7:])


def covariates_of(values, own, timeline):
    source = ArraySeries(np.array(values, np.float32).reshape(-1, 1, 1, 1), own)
    source.description = Description(periods=image_periods(own))
    found = matched_covariates("c", source, np.isfinite(values), timeline, image_periods(timeline))
    return [covariate.series.read(Window(0, 0, 1, 1)).ravel().tolist() for covariate in found]


def test_covariates_are_matched_by_date():
    daily = [np.nan, *range(1, 16)]
    assert covariates_of(daily, every(1, 16), every(8, 2)) == [pytest.approx([4, 11.5])]
    assert covariates_of([1, 3], every(16, 2), every(8, 4)) == [[1, 1, 3, 3]]
    assert covariates_of([1, np.nan, 3], every(8, 3), every(8, 4)) == [[1, 2, 3, 3]]
    assert covariates_of([0, 20], dates("2020-03-02T10:00 2020-03-22T10:01"), dates("2020-03-12T10:00")) == [
        pytest.approx([10], abs=1e-3)
    ]


def test_undated_covariates():
    assert covariates_of([7], Timeline.undated(1), every(8, 3)) == [[7]]
    assert covariates_of([1, 2, 3], Timeline.undated(3), every(8, 3)) == [[1, 2, 3]]
    assert covariates_of([1, 2], Timeline.undated(2), every(8, 3)) == [[1], [2]]
    with pytest.raises(InputError, match="DATES"):
        covariates_of([1, 2], every(8, 2), Timeline.undated(3))
    with pytest.raises(InputError, match="misses the period"):
        covariates_of([1, 2], every(8, 2, "2010-01-01"), every(8, 3))


def _composites(step, *years):
    return [str(np.datetime64(f"{year}-01-01") + day) for year in years for day in range(0, 365, step)]


@pytest.mark.parametrize(
    "calendar",
    [
        _composites(8, 2019, 2020),
        _composites(16, 2019, 2020, 2021),
        [f"2020-{month:02}-{day:02}" for month in range(1, 13) for day in (1, 11, 21)],
        [f"{year}-{month:02}-15" for year in (2019, 2020) for month in range(1, 13)],
        [f"{year}-01-01" for year in range(2000, 2020)],
        [str(np.datetime64("2020-12-01") + 5 * step) for step in range(30)],
        [str(np.datetime64("2020-02-28T01:00:00") + 3600 * step) for step in range(60)],
    ],
)
def test_a_regular_series_knows_the_dates_that_it_lacks(calendar):
    assert len(absent_dates(Timeline.of(calendar))) == 0
    lacking = [calendar[index] for index in (3, 4, -3)]
    assert absent_dates(Timeline.of([date for date in calendar if date not in lacking])).labels == lacking


def test_uneven_scenes_lack_no_dates():
    assert len(absent_dates(Timeline(18262.4 + np.cumsum([0, 2, 3, 5, 10, 2, 3, 10, 5, 5, 2, 13, 20])))) == 0
    assert len(absent_dates(Timeline(18262.0 + 5 * np.array([0, 1, 6, 9, 15, 22])))) == 0
