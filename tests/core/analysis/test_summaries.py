"""Summaries against the same statistics of a day-by-day copy of the series."""

import numpy as np
import pytest
from analysis_support import bands, months, summers

from rastermend.core.analysis.summaries import Statistic, Summary
from rastermend.core.model.errors import InputError
from rastermend.core.model.periods import image_periods
from rastermend.core.model.timeline import Timeline
from rastermend.core.synthetic.world import composite_dates
from support import every


def noise(count, pixels=5):
    return np.random.default_rng(0).normal(10, 2, (count, pixels))


def summary(timeline, values, period="P1M", statistic=Statistic.MEAN, **options):
    return bands(Summary(timeline, image_periods(timeline), period, statistic, **options), values)


@pytest.mark.parametrize(
    ("statistic", "reference"),
    [(0, np.mean), (1, np.median), (2, np.min), (3, np.max), (4, np.sum)],
)
def test_composites_count_by_their_days_in_each_month(statistic, reference):
    timeline, values = composite_dates(2, 16), noise(46)
    days = np.arange("2020-01-01", "2022-01-01", dtype="datetime64[D]")
    owner = np.searchsorted(timeline.days, days.astype(int), "right") - 1
    daily = (values / np.bincount(owner)[:, None] if statistic == 4 else values)[owner]
    found = summary(timeline, values, statistic=Statistic(statistic))
    assert list(found) == months(24, "2020-01").labels
    for label, result in found.items():
        inside = days.astype("datetime64[M]") == np.datetime64(label[:7])
        assert result == pytest.approx(reference(daily[inside], axis=0), rel=1e-5)


@pytest.mark.parametrize(
    ("period", "first", "dates"),
    [
        ("P1Y", ["2020-01-01", "2021-01-01"], slice(0, 366)),
        ("P2Y", ["2020-01-01"], slice(0, 731)),
        ("all", ["2020-01-01"], slice(0, 731)),
        ("p3m", ["2020-01-01", "2020-04-01"], slice(0, 91)),
        ("P8D", ["2020-01-01", "2020-01-09"], slice(0, 8)),
        ("P1W", ["2019-12-30", "2020-01-06"], slice(0, 5)),
        ("dekads", ["2020-01-01", "2020-01-11", "2020-01-21", "2020-02-01"], slice(0, 10)),
        ("Month of year", ["2020-01-01", "2020-02-01"], np.r_[0:31, 366:397]),
    ],
)
def test_periods_follow_the_calendar(period, first, dates):
    values = noise(731)
    found = summary(every(1, 731), values, period, Statistic.STANDARD_DEVIATION)
    assert list(found)[: len(first)] == first
    assert found[first[0]] == pytest.approx(values[dates].std(axis=0, ddof=1), rel=1e-5)


def test_hours_and_scenes_belong_to_the_period_of_their_time_stamp():
    values = noise(72)
    assert list(summary(every(1 / 24, 72), values, "P1D", Statistic.SUM).values()) == pytest.approx(
        values.reshape(3, 24, -1).sum(axis=1), rel=1e-5
    )
    assert list(summary(every(1 / 24, 72), values, "PT6H"))[1] == "2020-01-01T06:00:00"
    scenes = Timeline.of(["2020-01-03T10:30", "2020-01-13T10:40", "2020-01-31T10:30", "2020-02-20T10:35"])
    assert summary(scenes, values[:4])["2020-01-01"] == pytest.approx(values[:3].mean(axis=0))
    assert summary(summers(4), values[:4], "P1Y")["1991-01-01"] == pytest.approx(values[1])


def test_a_wide_gap_or_a_part_of_a_period_is_empty_and_a_sum_takes_every_value():
    values = noise(400, 3)
    values[100:250, 0] = values[5:300:3, 1] = np.nan
    found = summary(every(1, 400), values, "P1Y")
    assert np.isnan(found["2021-01-01"]).all()
    assert found["2020-01-01"] == pytest.approx([np.nan, *np.nanmean(values[:366, 1:], axis=0)], nan_ok=True)
    assert np.isfinite(summary(every(1, 400), values, "P1Y", widest_gap=1)["2020-01-01"]).all()
    assert np.isnan(summary(every(1, 400), values, "P1Y", Statistic.SUM)["2020-01-01"]).tolist() == [True, True, False]
    # The last composite's four days in June make no band.
    assert list(summary(every(16, 10), noise(10)))[-1] == "2020-05-01"


def test_anomalies_are_taken_against_the_same_month_of_all_years():
    values = noise(60) + 20 * np.sin(np.arange(60) * np.pi / 6)[:, None]
    by_year = values.reshape(5, 12, -1)
    departures = by_year - by_year.mean(axis=0)
    for period, statistic, expected in (
        ("P1M", Statistic.ANOMALY, departures),
        ("month of year", Statistic.STANDARDISED_ANOMALY, departures / by_year.std(axis=0, ddof=1)),
        ("all", Statistic.ANOMALY, values - np.average(values, 0, np.diff(months(61).days))),
    ):
        found = summary(months(60), values, period, statistic)
        assert list(found) == months(60).labels
        # A February of 29 days weighs a little more than the others.
        assert np.array(list(found.values())) == pytest.approx(expected.reshape(60, -1), abs=0.03)


@pytest.mark.parametrize(
    ("period", "statistic", "message"),
    [
        ("monthly", 0, "give a step"),
        ("P0M", 0, "give a step"),
        ("P1D", 0, "far shorter"),
        ("P1Y", 0, "too short"),
        ("P1M", 6, "at least twice"),
    ],
)
def test_refusals(period, statistic, message):
    with pytest.raises(InputError, match=message):
        Summary(every(16, 10), image_periods(every(16, 10)), period, Statistic(statistic))
