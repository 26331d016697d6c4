"""OUTPUT_DATES on means and totals."""

import numpy as np
import pytest

from rastermend import mend
from rastermend.core.numerics.remapping import edge_departures, edge_weights
from support import rmse

MONTHS = np.arange("2018-01", "2021-02", dtype="datetime64[M]").astype("datetime64[D]")
DAYS = np.arange(MONTHS[0], MONTHS[-1])
DEKADS = np.append((MONTHS[:-1, None] + [0, 10, 20]).ravel(), MONTHS[-1])


def sums(daily, edges):
    return np.add.reduceat(daily.astype(float), (edges[:-1] - DAYS[0]).astype(int))


def means(daily, edges):
    return (sums(daily, edges).T / np.diff(edges).astype(int)).T


def resampled(values, edges, wanted, meaning="automatic", **options):
    return mend(values, edges[:-1], "linear", output_dates=wanted, time_meaning=meaning, screen=False, **options)


@pytest.mark.parametrize("level", [0, 283])
def test_days_from_monthly_means_keep_them_and_follow_the_year(level):
    truth = level - 12 * np.cos(2 * np.pi * (DAYS.astype(int) - 20) / 365.25)
    result = resampled(means(truth, MONTHS), MONTHS, "P1D")
    assert np.array_equal(result.dates, DAYS)
    assert means(result.values, MONTHS) == pytest.approx(means(truth, MONTHS), abs=1e-4)
    assert np.abs(result.values - truth)[60:-60].max() < 0.25
    assert (np.count_nonzero(result.flags == 3), np.count_nonzero(result.flags == 0)) == (36, 0)


def rain(seed, pixels=()):
    rng = np.random.default_rng(seed)
    return rng.gamma(0.6, 9, (len(DAYS), *pixels)) * (rng.random((len(DAYS), *pixels)) < 0.15)


@pytest.mark.parametrize("wanted", ["P1D", "P7D", "P1M", "P1Y", "PT6H", "dekads", "complete", "2017-12-25/P45D"])
@pytest.mark.parametrize("seed", range(2))
def test_totals_are_kept_on_any_step_and_never_negative(wanted, seed):
    totals = sums(rain(seed), DEKADS)
    result = resampled(totals, DEKADS, wanted, "total")
    assert result.values.sum(dtype=float) == pytest.approx(totals.sum(), rel=1e-5)
    assert result.values.min() >= 0


def test_a_dry_dekad_stays_dry_and_whole_periods_are_added_up():
    daily = rain(0)
    totals = sums(daily, DEKADS)
    result = resampled(totals, DEKADS, "P1D", "total")
    assert not sums(result.values, DEKADS)[totals == 0].any()
    monthly = resampled(daily, np.append(DAYS, MONTHS[-1]), "P1M", "total")
    assert monthly.values == pytest.approx(sums(daily, MONTHS), rel=1e-5)
    assert not monthly.flags.any() and not monthly.sd.any()


def test_absent_periods_are_made_and_the_others_are_untouched():
    values, kept = np.float32(np.arange(36)), np.delete(np.arange(36), [5, *range(10, 28)])
    result = mend(values[kept], MONTHS[kept], "linear", output_dates="complete", screen=False)
    assert np.array_equal(result.dates, MONTHS[:-1])
    assert np.array_equal(result.values[kept], values[kept])
    assert np.array_equal(np.flatnonzero(result.flags == 0), kept)


def test_listed_dates_and_dates_outside():
    values = means(DAYS.astype(float) - DAYS[0].astype(float), MONTHS)
    result = resampled(values, MONTHS, ["2018-03-07", "2019-11-30", "2025-01-01"])
    assert result.values == pytest.approx([65, 698, np.nan], abs=0.01, nan_ok=True)
    assert resampled(values, MONTHS, ["2018-03-01"]).values == pytest.approx(values[2])


def test_instants_and_running_totals_by_keyword():
    values = np.arange(36.0)
    assert resampled(values, MONTHS, "P1D", "instant").values[[0, 31, -1]].tolist() == [0, 1, 35]
    assert resampled((values + 1).cumsum(), MONTHS, None, "running total").values.tolist() == (values + 1).tolist()


def test_classes_take_the_period_that_they_share_most_with():
    result = resampled(np.tile([10.0, 40, 40], 12), MONTHS, "P7D", "mean", transform="classes")
    assert result.values[:6].tolist() == [10, 10, 10, 10, 40, 40]


@pytest.mark.parametrize("wanted", ["P3D", "P2M"])
def test_cutting_in_time_changes_nothing(wanted):
    totals = sums(rain(1, (20, 36)), DEKADS)
    whole, cut = (resampled(totals, DEKADS, wanted, "total", memory=memory) for memory in (2048, 1))
    np.testing.assert_allclose(cut.values, whole.values, rtol=1e-4, atol=1e-4)
    assert np.array_equal(cut.flags, whole.flags)


def test_the_band_of_daily_rain_from_dekads_holds_most_days():
    daily = rain(2, (8, 8))
    result = resampled(sums(daily, DEKADS), DEKADS, "P1D", "total")
    assert 0.9 < np.mean(np.abs(result.values - daily) <= 1.96 * result.sd) < 0.99
    assert rmse(result.values, daily) < daily.std()


def test_a_parabola_is_recovered_from_its_means():
    start, end = np.arange(9.0), np.arange(1.0, 10)
    averages = np.float32(((end - 4.3) ** 3 - (start - 4.3) ** 3) / 3)
    first, last = edge_departures(averages, start, end, -np.inf, np.inf)
    left, right = edge_weights(np.array(0.25), np.array(0.25))
    assert (averages + left * first + right * last)[2:-2] == pytest.approx((start[2:-2] + 0.25 - 4.3) ** 2, abs=1e-4)
