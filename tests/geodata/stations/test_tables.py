import datetime as dt
import re
import zipfile

import numpy as np
import pytest
from osgeo import gdal

from rastermend.core.model import work
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.errors import InputError
from rastermend.geodata.alignment import make_grid, wkt_of
from rastermend.geodata.stations.files import read_table
from rastermend.geodata.stations.records import StationRequest, read_records
from support import UTM

GRID = make_grid(40, 50, UTM, wkt_of("EPSG:32633"))
# Longitude and latitude of the same places, from PROJ.
STATIONS = [("Škrad", 510000, 4990000, 15.127008, 45.063389), ("Brod", 530000, 4975000, 15.380126, 44.927806)]
DAYS = [dt.date(2020, 1, 11) + dt.timedelta(day) for day in range(4)]


def lines(header="name,date,x,y,tmax", row="{name},{day},{x},{y},{value}"):
    rows = [
        row.format(name=name, day=day, x=x, y=y, lon=lon, lat=lat, value=2.5 * index - 4 * number, n=4 * number + index)
        for number, (name, x, y, lon, lat) in enumerate(STATIONS)
        for index, day in enumerate(DAYS)
    ]
    return "\n".join([header, *rows]) + "\n"


CLEAN = lines()


@pytest.fixture
def read(tmp_path):
    def call(content=None, name="s.csv", sheet="", **settings):
        if content is not None:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        request = StationRequest(**settings)
        with work.monitored(work.Monitor()):
            records = read_records(read_table(str(tmp_path / name), sheet, request.names), request, GRID)
            call.warnings = work.warnings()
        return records

    return call


def assert_clean(records, hour=0):
    assert records.x[records.station] == pytest.approx(np.repeat([510000, 530000], 4), abs=5)
    assert records.y[records.station] == pytest.approx(np.repeat([4990000, 4975000], 4), abs=5)
    assert records.times[records.time] == pytest.approx(np.tile(Timeline.of(DAYS).days, 2) + hour / 24, abs=1e-6, rel=0)
    (values,) = records.values.values()
    assert values.tolist() == [0, 2.5, 5, 7.5, -4, -1.5, 1, 3.5]


FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs in UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "byte-order mark": lines("date,x,y,tmax", "{day},{x},{y},{value}").encode("utf-8-sig"),
    "code page": CLEAN.encode("cp1250"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", " | "),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "title and blank rows": "Daily maxima, winter 2020, all sites\n\n" + CLEAN.replace("\n", "\r\n,,,,\r\n\r\n"),
    "export details": "sep=,\nPeriod,2019,2020\n# made by, for, with, and, more, words\n" + CLEAN,
    "header in a comment": "# " + CLEAN,
    "units and totals": CLEAN.replace("tmax\n", "tmax\n,,m,m,°C\n") + "Total,,,,14\nSource: the weather service\n",
    "totals under the dates": lines("date,x,y,tmax", "{day},{x},{y},{value}") + "Total,4160000,39860000,14\n",
    "two files joined": CLEAN.replace("\nBrod", "\nname,date,x,y,tmax\nBrod", 1),
    "quoted": lines('"NAME ","Date","X","Y","Tmax"', '"{name}, HR","{day}","{x}"," {y} ","{value}",'),
    "longitude and latitude": lines("Latitude (°N),station_lon,Datum,tmax", "{lat},{lon},{day:%d.%m.%Y},{value}"),
    "both kinds of coordinates": lines("lon,lat,Easting,Northing,when,t", "{lon},{lat},{x},{y},{day},{value}"),
    "degrees called x and y": lines("X,Y,time,t", "{lon},{lat},{day:%m/%d/%Y},{value}"),
    "WKT": lines("WKT,date,t", "POINT ({x} {y}),{day:%Y%m%d},{value}"),
    "year, month and day": lines("x,y,Year,Month,Day,t", "{x},{y},{day:%Y,%b,%d},{value}"),
    "year and day of year": lines("x,y,YEAR,DOY,t", "{x},{y},{day:%Y,%j},{value}"),
    "other numbers": lines(",id,wmo,elev,slope,date,x,y,t,t_flag", "{n},{x},{y},{x},{y},{day},{x},{y},{value},{n}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_table(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("clock", ["13:00", "1300", "13", "1:00 PM", "0.541666667"])
def test_a_separate_time_of_day(read, clock):
    assert_clean(read(lines("x,y,date,time,t", "{x},{y},{day}," + clock + ",{value}")), hour=13)


def test_hr_is_an_hour_only_if_its_values_are(read):
    assert_clean(read(lines("x,y,YEAR,MO,DY,HR,t", "{x},{y},{day:%Y,%m,%d},7,{value}")), hour=7)
    assert_clean(read(lines("x,y,fecha,HR,t", "{x},{y},{day},8{n},{value}"), fields=["t"]))
    assert_clean(read(lines("x,y,date,time,t", "{x},{y},{day},24:00,{value}")))


def test_names_match_in_any_case_and_code_page(read):
    text = lines("Mjesto;Dan mjerenja;Istok;Sjever;Najviša;Najniža", "{name};{day};{x};{y};{value};{n}")
    for field in ("NAJVIŠA", "Najvi\ufffda"):
        assert_clean(read(text.encode("cp1250"), fields=[field], x="istok", y="SJEVER", date="dan mjerenja"))
    assert_clean(read(lines("n,date,x,y,Темп").replace("Š", "S").encode("cp1251"), fields=["Темп"]))
    assert len(read(text, fields=["najviša, najniža"], x="istok", y="sjever").values) == 2


def test_the_crs_beside_a_file_is_used(read, tmp_path):
    (tmp_path / "s.prj").write_text(wkt_of("+proj=tmerc +lon_0=15 +k=0.9996 +x_0=1500000 +datum=WGS84"))
    assert_clean(read(lines(row="{name},{day},1{x},{y},{value}")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("name,date,x,y,tmax\n", "holds no records"),
        (CLEAN.split("\n", 1)[1], "no row of column names"),
        (bytes(range(256)) * 9, "STATIONS"),
        (CLEAN.replace(".", ","), "Line 2 of s.csv .* has 6 cells under 5"),
        (CLEAN.replace(",", " ").replace(" 510000", "", 1), "Line 2 of s.csv .* has 4 cells under 5"),
        (CLEAN.replace("\nBrod", '\n"Brod', 1), "quotation mark"),
        (CLEAN.replace("2020-01-13", "2020-31-01", 1), '"2020-31-01" in date on line 4 is not a date'),
        (CLEAN.replace("510000", "here", 1), '"here" in x on line 2 is not a coordinate'),
        (lines("name,date,a,b,tmax"), "STATION_X and STATION_Y to two of name, date, a, b, tmax"),
        (lines("x,y,t", "{x},{y},{value}"), "STATION_DATE"),
        (lines("x,y,start,end,t", "{x},{y},{day},{day},{value}"), r"several date fields \(start, end\)"),
        (lines("x,y,year,month,day,t", "{x},{y},2020,2,3{n},{value}"), "impossible date"),
        (lines("x,y,date,t,rh", "{x},{y},{day},{value},{n}"), r"\(t, rh\); choose in STATION_FIELDS"),
        (lines(row="{name},{day},{x},{y},NA"), "STATION_FIELDS"),
        (lines(row="{name},{day},{x},{y},-9999"), "holds no value"),
        (lines("x,y,date,element,value", "{x},{y},{day},T{name},{value}"), "mixes several quantities"),
        (lines("lon,lat,date,t", "{lat},{lon},{day},{value}"), "swapped"),
        (lines("lon,lat,date,t", "-{lon},{lat},{day},{value}"), "miss the area of INPUT: .* STATION_CRS"),
        (lines(row="{name},{day},1{x},{y},{value}"), "the nearest is 960 km away .* STATION_CRS"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_doubtful_rows_get_warnings(read):
    read(CLEAN + "Lost,2020-01-11,,,3\nBrod,2020-01-11,530000,4975000,9\nNull Island,2020-01-11,0,0,1\n")
    expected = ["lack coordinates .* line 10", "repeat a place and time .* line 11", "too far .* Null Island"]
    assert len(read.warnings) == 3
    assert all(re.search(pattern, text) for pattern, text in zip(expected, read.warnings))


def workbook(tmp_path, sheets, suffix="xlsx", typed=True):
    path = str(tmp_path / f"s.{suffix}")
    for index, (name, text) in enumerate(sheets.items()):
        (tmp_path / "sheet.csv").write_text(text, "utf-8")
        source = gdal.OpenEx(str(tmp_path / "sheet.csv"), gdal.OF_VECTOR, open_options=["AUTODETECT_TYPE=YES"] * typed)
        gdal.VectorTranslate(path, source, format=suffix, layerName=name, accessMode="update" if index else None)
    return path


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_workbook_with_notes(read, tmp_path, suffix):
    workbook(tmp_path, {"Notes": "about,author\nweather,service\n", "Data": CLEAN}, suffix)
    assert_clean(read(name=f"s.{suffix}"))


def test_a_workbook_with_a_title_and_numbers_as_text(read, tmp_path):
    workbook(
        tmp_path,
        {"Data": "Weather,_,__,___,____\n" + lines(row='{name},{day:%d/%m/%Y},{x},{y},"{value}"')},
        typed=False,
    )
    assert_clean(read(name="s.xlsx"))


def test_one_of_two_sheets_must_be_chosen(read, tmp_path):
    workbook(tmp_path, {"Old": CLEAN.replace("2020", "2019"), "New": CLEAN})
    with pytest.raises(InputError, match=r"Old, New.*layername"):
        read(name="s.xlsx")
    assert_clean(read(name="s.xlsx", sheet="New"))


def test_a_workbook_that_counts_from_1904(read, tmp_path):
    path = workbook(tmp_path, {"Data": re.sub(r"2020-01-(\d\d)", lambda day: f"2016-01-{int(day[1]) - 1}", CLEAN)})
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "mac.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<sheets>", b'<workbookPr date1904="1"/><sheets>'))
    assert_clean(read(name="mac.xlsx"))


def test_a_cut_workbook_is_refused(read, tmp_path):
    workbook(tmp_path, {"Data": CLEAN})
    with pytest.raises(InputError, match="damaged"):
        read((tmp_path / "s.xlsx").read_bytes()[:900], name="cut.xlsx")


def with_values(name, *cells):
    rows = [line.rpartition(",")[0] for line in CLEAN.splitlines()]
    return "".join(f"{row},{cell}\n" for row, cell in zip(rows, (name, *cells)))


@pytest.mark.parametrize("name", ["prcp", "value"])
def test_a_trace_of_rain_is_zero(read, name):
    records = read(with_values(name, "T", 0, 2.5, "tr", 12, "<0.1", 0, 1), fields=[name])
    assert records.values[name].tolist() == [0, 0, 2.5, 0, 12, 0, 0, 1]


def test_a_t_among_temperatures_is_refused(read):
    with pytest.raises(InputError, match=r'"T" in tmax on line 3 is not a number'):
        read(with_values("tmax", -3, "T", 2, 0, 1, 4, 5, 6))


def test_directions_take_points_of_the_compass_and_lose_their_codes(read):
    records = read(with_values("WindDir", "N", "NNE", "sw", "VRB", 990, 350, "calm", 10))
    np.testing.assert_array_equal(records.values["WindDir"], [0, 22.5, 225, np.nan, np.nan, 350, np.nan, 10])
    assert records.directions == {"WindDir"}
    assert not read(with_values("direct_radiation", *range(100, 108))).directions
    assert not read(with_values("value", 350, 5, 355, 10, 340, 20, 0, 359), fields=["value"]).directions
    assert "direction" in read.warnings[0]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("windows-1251", "Омск"), ("gbk", "北京"), ("shift_jis", "東京"), ("euc-kr", "서울"), ("1250", "Łódź")],
)
def test_other_code_pages_are_read_if_named_and_else_draw_a_warning(read, tmp_path, encoding, name):
    read(CLEAN.replace("Škrad", name).encode("cp1250" if encoding == "1250" else encoding))
    assert "STATION_ENCODING" in read.warnings[0]
    assert read_table(str(tmp_path / "s.csv"), encoding=encoding).columns[0].cells == [name, "Brod"]


def test_western_names_draw_no_warning_and_a_wrong_encoding_is_refused(read, tmp_path):
    read(lines("name,date,x,y,tmax (°C)").replace("Brod", "São João da Conceição").encode("cp1252"))
    assert not read.warnings
    for encoding, cause in (("utf-8", "is not text in utf-8"), ("klingon", "not a known"), ("zip", "not a known")):
        with pytest.raises(InputError, match=cause):
            read_table(str(tmp_path / "s.csv"), encoding=encoding)


@pytest.mark.parametrize("header", ["станция,дата,долгота,широта,t", "站名,日期,经度,纬度,t", "지점,날짜,경도,위도,t"])
def test_columns_are_known_by_their_names_in_other_scripts(read, header):
    assert_clean(read(lines(header, "{name},{day},{lon},{lat},{value}").replace(",t\n", ",tmax\n")))


def test_a_stray_byte_does_not_garble_the_rest_of_a_utf8_file(read):
    assert read(CLEAN.encode().replace(b"name", b"name\xff")).labels[0] == "Škrad"
    assert not read.warnings
