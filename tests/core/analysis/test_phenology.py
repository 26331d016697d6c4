"""Growing seasons of curves whose dates are known."""

import numpy as np
import pytest
from analysis_support import NEW_YEAR, autoregressive, bands, green
from scipy.interpolate import CubicSpline

from rastermend.core.analysis.curves import SmoothingSpline
from rastermend.core.analysis.phenology import SeasonRule, Seasons, dormant_month
from rastermend.core.analysis.repaired import Pixels
from rastermend.core.analysis.run import estimate
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.core.model.series import ArraySeries
from support import every

SHIFTS = np.linspace(-12, 12, 9)
UNEVEN = Timeline(NEW_YEAR + np.cumsum(np.random.default_rng(0).choice([5, 5, 10, 15, 20], 100)))


def seasons(timeline, values, **rule):
    return bands(Seasons(timeline, SeasonRule(**rule)), values)


def test_the_spline_halves_its_own_period_and_keeps_longer_ones_on_any_dates():
    for days in (every(2, 600).days, UNEVEN.days):
        inner = np.linspace(days[0] + 200, days[-1] - 200, 300)
        for period, gain in ((120, 0.5), (720, 1.0)):
            wave = np.float32(np.sin(2 * np.pi * days / period))[:, None]
            smooth = SmoothingSpline(days, 120, inner)(wave)[:, 0]
            assert smooth == pytest.approx(gain * CubicSpline(days, wave[:, 0])(inner), abs=0.06)


@pytest.mark.parametrize("timeline", [every(16, 69), every(1, 1096), UNEVEN], ids=["16 days", "daily", "uneven"])
@pytest.mark.parametrize(("start", "end"), [(120, 270), (-50, 80)], ids=["north", "across New Year"])
def test_known_dates_are_recovered(timeline, start, end):
    found = seasons(timeline, 0.2 + green(timeline, start + SHIFTS, end + SHIFTS))
    # 2020 has 366 days, so in 2021 the curve is three quarters of a day early.
    for metric, expected in (("start", start), ("peak", (start + end) / 2), ("end", end)):
        assert found[f"2021 1 {metric}"] == pytest.approx(expected + SHIFTS - 0.76, abs=3)
    area = (end - start) * 0.7 - 2 * 0.5 * 9 * np.log(2)
    for metric, expected in (("length", end - start), ("maximum", 0.7), ("amplitude", 0.5), ("integral", area)):
        assert found[f"2021 1 {metric}"] == pytest.approx(expected, rel=0.04)
    assert found["2021 1 base"] == pytest.approx(0.2, abs=0.01)
    assert np.isnan(found["2021 2 start"]).all()
    # The series begins in the middle of the southern season.
    assert np.isnan(found["2020 1 peak"]).all() == (start < 0)


def test_two_crops_are_numbered_in_time_and_the_larger_is_the_one_kept():
    timeline = every(8, 46)
    values = 0.2 + green(timeline, 60, 130, 0.3, 6) + green(timeline, 210, 290, 0.5, 6)
    both, one = seasons(timeline, values), seasons(timeline, values, per_year=1)
    dates = [both[f"2020 {number} {metric}"][0] for number in (1, 2) for metric in ("start", "end")]
    assert dates == pytest.approx([60, 130, 210, 290], abs=2)
    assert (len(one), one["2020 1 start"]) == (8, both["2020 2 start"])


def test_the_threshold_is_a_share_of_each_flank():
    timeline = every(8, 138)
    found = seasons(timeline, 0.2 + green(timeline, 120, 270), threshold=0.2)
    flank = 9 * np.log(4)
    assert [found["2020 1 start"][0], found["2020 1 end"][0]] == pytest.approx([120 - flank, 270 + flank], abs=2)


def test_noise_leaves_the_dates_of_a_season_and_makes_none():
    timeline, rng = every(16, 69), np.random.default_rng(0)
    found = seasons(timeline, 0.2 + green(timeline, np.full(300, 120), 270) + rng.normal(0, 0.03, (69, 300)))
    assert np.median(np.abs(found["2020 1 start"] - 120)) < 2
    assert np.median(np.abs(found["2020 1 peak"] - 195)) < 5
    assert np.isnan(found["2020 2 start"]).all()
    for nothing in (
        np.full((69, 2), 0.3),
        0.8 + green(timeline, SHIFTS + 120, 270, 0.05),
        0.8 + rng.normal(0, 0.08, (69, 300)),
        0.8 + 0.06 * autoregressive(rng, (69, 300), 0.5),
        0.8 - 0.5 * (rng.random((69, 300)) < 0.1),
        -0.3 + green(timeline, SHIFTS + 120, 270, 0.25),
    ):
        assert np.isfinite(list(seasons(timeline, nothing, maximum=0.1).values())).any(axis=0).mean() < 0.03


def test_a_wide_gap_empties_only_the_season_that_it_cuts():
    timeline = every(8, 138)
    day = timeline.days - NEW_YEAR
    values = 0.2 + green(timeline, np.full(4, 120), 270)
    for pixel, (first, last) in enumerate(((440, 530), (330, 420), (475, 500), (500, 2000))):
        values[(day > first) & (day < last), pixel] = np.nan
    found = seasons(timeline, values)
    assert found["2020 1 start"] == pytest.approx(120, abs=2)
    assert found["2021 1 start"] == pytest.approx([np.nan, 119, 119, np.nan], abs=3, nan_ok=True)


def test_a_season_that_has_not_ended_has_only_its_start_and_peak():
    timeline = every(8, 33)
    values = 0.2 + np.column_stack([green(timeline, 120, 260), green(timeline, 230, 360)])
    found = {label[7:]: pixels for label, pixels in seasons(timeline, values, per_year=1).items()}
    assert found["start"] == pytest.approx([120, np.nan], abs=2, nan_ok=True)
    assert [metric for metric, pixels in found.items() if np.isfinite(pixels[0])] == ["start", "peak", "maximum"]


def test_a_dry_spell_does_not_split_a_season():
    timeline = every(8, 46)
    found = seasons(timeline, 0.2 + green(timeline, 100, 290) - green(timeline, 175, 215, 0.2, 5))
    assert [found["2020 1 start"][0], found["2020 1 end"][0]] == pytest.approx([100, 290], abs=3)
    assert np.isnan(found["2020 2 start"])


@pytest.mark.parametrize(("timeline", "message"), [(every(10, 6), "too short"), (every(90, 20), "too far")])
def test_refusals(timeline, message):
    with pytest.raises(InputError, match=message):
        Seasons(timeline, SeasonRule())


@pytest.mark.parametrize(
    ("crops", "months"),
    [
        ([(120, 270)], {1}),
        ([(170, 290)], {1}),
        ([(-55, 55)], {6, 7, 8}),
        ([(-20, 110)], {7, 8, 9}),
        ([(200, 290), (-20, 70)], {5, 6}),
        ([], {1}),
    ],
    ids=["temperate", "Sahel", "Pampas", "Zambia", "kharif and rabi", "desert"],
)
def test_the_year_of_seasons_begins_between_them(crops, months):
    timeline = every(8, 230)
    values = 0.2 + 0 * green(timeline, SHIFTS, SHIFTS)
    values += sum(green(timeline, start + SHIFTS, end + SHIFTS, steepness=6) for start, end in crops)
    month = dormant_month(ArraySeries(values[:, None, None], timeline), timeline, SeasonRule())
    assert month in months
    analysis = Seasons(timeline, SeasonRule(first_month=month))
    found = bands(analysis, values)
    for number, (start, _) in enumerate(crops, 1):
        assert found[f"2022 {number} start"] == pytest.approx(start + 365 * (start < 0) + SHIFTS, abs=3)
    assert analysis.warnings() == []


def test_dropped_crops_and_peaks_at_the_turn_of_the_year_are_warned_of():
    timeline = every(8, 138)
    analysis = Seasons(timeline, SeasonRule())
    bands(analysis, sum(green(timeline, start, start + 60, steepness=5) for start in (30, 152, 274)))
    (warning,) = analysis.warnings()
    assert "3 seasons were dropped" in warning and "set SEASONS to 3" in warning
    analysis = Seasons(timeline, SeasonRule())
    bands(analysis, green(timeline, SHIFTS - 55, SHIFTS + 55))
    assert "YEAR_START" in analysis.warnings()[0]


def test_a_given_amplitude_finds_the_drought_year():
    timeline = every(8, 230)
    values = 0.2 + green(timeline, 170, 280) * np.where(np.arange(230) // 46 == 2, 0.2, 1.2)
    assert np.isnan(seasons(timeline, values, amplitude=0.05)["2022 1 start"])
    assert seasons(timeline, values, amplitude=0.05, share=0)["2022 1 start"] == pytest.approx(170, abs=3)


def test_dates_that_rest_on_filled_values_are_flagged():
    timeline = every(8, 138)
    values = np.float32(0.2 + green(timeline, np.full(3, 120), 270))
    observed = values.copy()
    observed[55:66, 0] = observed[46:92, 1] = observed[::2, 2] = np.nan
    analysis = Seasons(timeline, SeasonRule())
    flags = dict(zip(analysis.labels, estimate(analysis, Pixels(values, 0 * values, observed)).filled.tolist()))
    assert [flags[f"2021 1 {name}"] for name in ("start", "end", "length")] == [[1, 1, 0], [0, 1, 0], [1, 1, 0]]
    assert flags["2020 1 start"] == [0, 0, 0]
    assert "2 of the 9 seasons, most of all in 2021" in analysis.warnings()[0]
