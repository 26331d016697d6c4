import datetime as dt

import numpy as np
import pytest

from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.geodata.dates.cells import read_stamp
from rastermend.geodata.stations.numbers import parse_numbers, parse_values, read_angle, read_number
from rastermend.geodata.stations.table import StationTable, gather, tidy
from rastermend.geodata.stations.times import _clocks, parse_dates

NAN = float("nan")


def table_of(*columns, delimiter=";"):
    found, rows = gather("s.csv", list("ab")[: len(columns)], enumerate(zip(*columns), 2), tidy, "STATIONS")
    return StationTable("s.csv", found, rows, delimiter=delimiter), found[0]


def dates_of(cells, order=""):
    days, unreadable = parse_dates(*table_of(cells), order)
    assert not unreadable.any()
    return days


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *[
            (cell, "2006-01-31")
            for cell in (
                *("2006-01-31", "2006/1/31", "2006.01.31", "20060131", "20060131.0", "2006031", "2006-031", "38748"),
                *("31.01.2006", "31. 1. 2006.", "31.01.06", "31/01/2006", "1/31/2006", "31-Jan-06", "31JAN2006"),
                *("January 31st, 2006", "Tue, 31 Jan 2006", "31 de enero de 2006", "31. Jänner 2006", "2006年1月31日"),
                *("2006-01-31T00:00:00+01:00", "2006-01-31 00:00:00.000", "1138665600", "1138665600000", "'2006-01-31"),
            )
        ],
        *[
            (cell, "2006-01-31T13:30")
            for cell in (
                *("2006-01-31T13:30", "2006-01-31 13:30:00Z", "2006-01-31T14:30:00+01:00", "2006/01/31 08:30:00-05"),
                *("1/31/2006 1:30 PM", "31.01.2006 13:30", "200601311330", "20060131T133000", "38748.5625"),
            )
        ],
        ("2006-01-31 24:00", "2006-02-01"),
        ("1/31/2006 12:30 AM", "2006-01-31T00:30"),
        ("2006013113", "2006-01-31T13:00"),
        ("2006-03", "2006-03-01"),
        ("März 2006", "2006-03-01"),
        ("1965-07-04 06:00", "1965-07-04T06:00"),
    ],
)
def test_spellings_of_a_date(cell, expected):
    assert dates_of([cell]) == pytest.approx(Timeline.of([expected]).days, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    "cell", ["2006-02-30", "2006-13-01", "2006366", "2006-01-31 25:00", "12.5", "Total", "13:30", "31 jui 2006", "1-2"]
)
def test_what_is_no_date(cell):
    assert read_stamp(cell, counts=True) is None


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%m/%d/%y",
        "%y-%m-%d",
        "%d-%m-%y",
        "%d %B %Y",
        "%Y%j",
        "%b %d %Y",
    ],
)
def test_any_run_of_dates_is_read_rightly_or_refused(form):
    rng, read = np.random.default_rng(0), 0
    for _ in range(60):
        start = dt.date(1975, 1, 1) + dt.timedelta(int(rng.integers(18000)))
        step, count = int(rng.choice([1, 1, 8, 30])), int(rng.integers(1, 120))
        dates = [start + dt.timedelta(step * index) for index in range(count)]
        try:
            days = dates_of([date.strftime(form) for date in dates])
        except InputError as error:
            assert "STATION_DATE_ORDER" in str(error)
            continue
        assert days.tolist() == Timeline.of(dates).days.tolist()
        read += 1
    assert read >= 25


def test_an_open_order_is_refused_until_given():
    with pytest.raises(InputError, match=r'"01/02/2024" in a on line 3 .* STATION_DATE_ORDER'):
        dates_of(["01/01/2024", "01/02/2024"])
    assert dates_of(["01/02/2024"], "mdy") == Timeline.of(["2024-01-02"]).days
    assert parse_dates(*table_of(["13/01/2024", "14/01/2024", "01/15/2024"]))[1].tolist() == [False, False, True]


def test_no_text_crashes_the_parsers():
    rng = np.random.default_rng(1)
    pieces = [*"0123456789-+/.,: TeZW°'²٣", "20", "2006", "12", "jan", "pm", "999999999999", "e999"]
    for _ in range(8000):
        cell = tidy("".join(rng.choice(pieces, rng.integers(1, 9))))
        stamp = read_stamp(cell, counts=True)
        assert stamp is None or all(-81_000 < day < 85_000 for day in stamp.days.values())
        assert read_number(cell) is None or read_angle(cell) is not None


@pytest.mark.parametrize(
    ("cells", "beside", "expected"),
    [
        (["1,5", "−2,25", "1,234", ",5", "1e2"], None, [1.5, -2.25, 1.234, 0.5, 100]),
        (["1.234,5", "1.234", "1 234,5", "1\u00a0234", "1'234"], None, [1234.5, 1234, 1234.5, 1234, 1234]),
        (["1,234.5", "1,234", "12,345,678"], None, [1234.5, 1234, 12345678]),
        (["987", "1.013"], ["1,5", "2"], [987, 1013]),
        (["87", "1,013"], ["1.5", "2"], [87, 1013]),
        (["12,345", "13,001"], ["1,5", "2"], [12.345, 13.001]),
        (["12.345", "-999"], None, [12.345, NAN]),
        (["NA", "", "n/a", "#N/A", "#DIV/0!", "-", "NaN", "inf", "1"], None, [NAN] * 8 + [1]),
        (["-9999", "-9999,0", "-99,9", "999,9", "-12", "30"], None, [NAN] * 4 + [-12, 30]),
        (["999.9", "1012.5", "9999.9", "1001"], None, [999.9, 1012.5, NAN, 1001]),
        (["99.9", "45", "80"], None, [99.9, 45, 80]),
        (["99.9", "0", "41"], None, [99.9, 0, 41]),
        (["12.5 °C", "-3°C", "４", '="5"'], None, [12.5, -3, 4, 5]),
    ],
)
def test_numbers(cells, beside, expected):
    found = parse_values(*table_of(*filter(None, [cells, beside])))
    assert found == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("cells", "beside", "message"),
    [
        (["1", "about 2"], None, '"about 2" in a on line 3 is not a number'),
        (["1.234", "2.345"], ["1,5", "2"], "decimal or a thousands mark"),
        (["988", "1.016"], None, "decimal or a thousands mark"),
        (["12 °C", "50 °F"], None, "use one unit"),
    ],
)
def test_doubtful_numbers_are_refused(cells, beside, message):
    with pytest.raises(InputError, match=message):
        parse_values(*table_of(*filter(None, [cells, beside])))


def test_degrees():
    cells = ["45°30'36\"N", "45 30 36 S", "W 45.51", "45,510", "-45:30:36", "45° 30.6′", "45.51°E"]
    assert parse_numbers(*table_of(cells), angles=True)[0] == pytest.approx(45.51 * np.array([1, -1, -1, 1, -1, 1, 1]))


def test_unix_time_is_never_taken_for_an_hour_of_an_earlier_century():
    seconds = np.arange(1_750_000_000, 1_830_000_000, 43_200 * 7) // 43_200 * 43_200
    np.testing.assert_allclose(dates_of([str(second) for second in seconds] + ["1760011200"])[:-1], seconds / 86_400)
    assert read_stamp("1760011200", counts=True).days == {"": 1_760_011_200 // 86_400}
    assert read_stamp("2006013113", counts=True).days == {"": 13_179}


@pytest.mark.parametrize(
    ("cells", "hours"),
    [(["0", "6", "12", "99", "-99"], [0, 6, 12, NAN, NAN]), (["0", "15", "630", "1200"], [0, 0.25, 6.5, 12])],
)
def test_a_stray_code_among_hours_does_not_make_them_minutes(cells, hours):
    np.testing.assert_allclose(24 * _clocks(table_of(cells)[1]), hours)
