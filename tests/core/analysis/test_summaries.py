"""Summaries against the same statistics of a day-by-day copy of the series."""

import numpy as np
import pytest
from analysis_support import bands, green, months, summers

from rastermend.core.analysis.anomalies import anomalies
from rastermend.core.analysis.calendar import Baseline
from rastermend.core.analysis.summaries import Statistic, Summary
from rastermend.core.model.dates.periods import image_periods
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.core.synthetic.world import composite_dates
from support import every


def noise(count, pixels=5):
    return np.random.default_rng(0).normal(10, 2, (count, pixels))


def summary(timeline, values, period="P1M", statistic=Statistic.MEAN, **options):
    kind = anomalies if statistic >= Statistic.ANOMALY else Summary
    return bands(kind(timeline, image_periods(timeline), period, statistic, **options), values)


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
        ("DJF,JFM", 0, "overlap"),
        ("soon/P1Y", 0, "a start and a step"),
        ("2030-10-01/P1Y", 0, "earlier start"),
        ("", 6, "at least twice"),
        ("P0M", 0, "give a step"),
        ("P1D", 0, "far shorter"),
        ("P1Y", 0, "too short"),
        ("P1M", 6, "at least twice"),
    ],
)
def test_refusals(period, statistic, message):
    with pytest.raises(InputError, match=message):
        summary(every(16, 10), noise(10), period, Statistic(statistic))


@pytest.mark.parametrize(
    ("period", "label", "first", "after"),
    [
        ("DJF", "2020-12-01", "2020-12", "2021-03"),
        ("jjas", "2021-06-01", "2021-06", "2021-10"),
        ("Nov-Mar", "2020-11-01", "2020-11", "2021-04"),
        ("June", "2021-06-01", "2021-06", "2021-07"),
        ("Oct-Sep", "2020-10-01", "2020-10", "2021-10"),
        ("SON,DJF,MAM,JJA", "2021-03-01", "2021-03", "2021-06"),
        ("2020-10-01/P1Y", "2021-10-01", "2021-10", "2022-10"),
        ("2020-04-15/P6M", "2020-10-15", "2020-10-15", "2021-04-15"),
    ],
)
def test_runs_of_months_and_steps_from_a_start(period, label, first, after):
    timeline, values = every(1, 1096), noise(1096)
    inside = (timeline.datetimes >= np.datetime64(first)) & (timeline.datetimes < np.datetime64(after))
    found = summary(timeline, values, period)
    assert found[label] == pytest.approx(values[inside].mean(axis=0), rel=1e-5)
    assert len(found) <= {"SON": 13, "202": 6}.get(period[:3], 4)


def test_a_year_that_the_series_cuts_is_empty_and_one_that_lacks_a_season_is_warned_of():
    timeline = composite_dates(4, 8)[15:]
    values = np.ones((len(timeline), 2))
    values[77:90, 1] = np.nan
    analysis = Summary(timeline, image_periods(timeline), "P1Y", Statistic.MEAN)
    found = bands(analysis, values)
    assert np.isnan(found["2020-01-01"]).all() and np.isfinite(found["2022-01-01"]).all()
    cut, gappy = analysis.warnings()
    assert "starts on 2020-01-01" in cut and "1 of the 6 results, most of all on 2022-01-01" in gappy
    assert np.isfinite(summary(timeline, values, "P1Y", widest_gap=0.5)["2020-01-01"]).all()
    assert np.isfinite(summary(timeline[:31], values[:31], "P1Y")["2020-01-01"]).all()


DEKADS = Timeline((months(60, "2020-01").days[:, None] + [0, 10, 20]).ravel())
SCENES = Timeline(every(1, 1).days + 0.43 + np.cumsum(np.random.default_rng(0).choice([2, 3, 5, 10], 370)))


@pytest.mark.parametrize(
    "timeline",
    [composite_dates(5, 16), composite_dates(5, 8), DEKADS, every(1, 1827), every(16, 114), SCENES],
    ids=["16 days", "8 days", "dekads", "daily", "Landsat", "Sentinel-2"],
)
def test_like_years_have_no_anomaly_and_a_poor_year_has_its_own(timeline):
    values = 0.2 + green(timeline, 130, 280)[:, None] + np.zeros(2)
    poor = timeline.datetimes >= np.datetime64("2024")
    values[poor, 1] -= 0.1
    found = np.array(list(summary(timeline, values, "", Statistic.ANOMALY, baseline=Baseline(2020, 2023)).values()))
    assert np.abs(found[:, 0]).max() < 0.02
    assert found[poor, 1] == pytest.approx(-0.1, abs=0.02)


def test_anomalies_of_repeating_dates_and_hours_match_the_plain_formula():
    by_year = noise(115).reshape(5, 23, -1)
    by_year[1, 4, 0] = np.nan
    expected = (by_year - np.nanmean(by_year, axis=0)) / np.nanstd(by_year, axis=0, ddof=1)
    found = summary(composite_dates(5, 16), by_year.reshape(115, -1), "", Statistic.STANDARDISED_ANOMALY)
    np.testing.assert_allclose(list(found.values()), expected.reshape(115, -1), atol=1e-4)
    hours = every(1 / 4, 4 * 731)
    found = summary(hours, 8 * np.sin(2 * np.pi * hours.days), "", Statistic.ANOMALY)
    assert np.abs(list(found.values())).max() < 1e-3


def test_a_winters_anomaly_is_that_of_its_mean_against_the_baseline():
    found = summary(months(60), np.arange(60.0), "DJF", Statistic.ANOMALY, baseline=Baseline(2000, 2001))
    assert np.ravel(list(found.values())) == pytest.approx([np.nan, -6, 6, 18, 30, np.nan], abs=0.05, nan_ok=True)
    normal = summary(months(60), np.arange(60.0), "month of year", baseline=Baseline(2003, 2004))
    assert normal["2000-03-01"] == pytest.approx(44)
