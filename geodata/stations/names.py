"""What the names of a table's columns say about their contents."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from ...core.model.errors import InputError
from .table import Column, StationTable

_ROLES = {
    "lon": "lon long lng longitude longitud longitudine lange laenge geolaenge langengrad lengtegraad dolgota",
    "lat": "lat latitude latitud latitudine breite geobreite breitengrad breedtegraad shirota",
    "x": "x east easting eastings rechtswert ostwert xcoord coordx xutm utmx utme utmeast utmeasting",
    "y": "y north northing northings hochwert nordwert ycoord coordy yutm utmy utmn utmnorth utmnorthing",
    "geometry": "wkt geo geom geometry thegeom wktgeom",
    "height": "elevation elev altitude alt altitud altitudine altura height hohe hoehe stationshoehe z dem masl cota "
    "quota hoogte visina elevacion",
    "date": "date datum fecha data datetime timestamp dt dato messdatum yyyymmdd valid tarih",
    "time": "time hour hh hora heure ora uhrzeit zeit stunde hhmm tijd",
    "minute": "minute mi",
    "year": "year yr yyyy jahr ano anno annee jaar godina",
    "month": "month mon mo mm monat mes mese mois maand mjesec",
    "day": "day dy dd dom tag dia giorno jour dag dan",
    "doy": "doy dayofyear julianday jday yday",
    "label": "station name stationname id idsta stn site code wmo wban usaf estacion nombre nom stations",
    "counter": "fid objectid oid gid ogcfid index systemindex row unnamed no nr field",
    "quantity": "element variable parameter param datatype band",
}
# Russian, Chinese, Japanese and Korean.
_OTHER_SCRIPTS = {
    "lon": "долгота 经度 經度 経度 경도",
    "lat": "широта 纬度 緯度 위도",
    "height": "высота 海拔 標高 고도",
    "date": "дата 日期 日付 年月日 날짜 일시",
    "time": "время 时间 時間 時刻 시간",
    "year": "год 年 년",
    "month": "месяц 月 월",
    "day": "день 日 일",
    "label": "станция название 站名 站号 站点 地点 지점 지점명",
}
_ROLE_OF = {
    "".join(char for char in unicodedata.normalize("NFKD", word) if not unicodedata.combining(char)): role
    for role, spelt in (*_ROLES.items(), *_OTHER_SCRIPTS.items())
    for word in spelt.split()
}
_PRECIPITATION = re.compile(
    r"prec|prcp|rain|snow|pluie|pluv|lluvia|chuva|pioggia|niederschlag|neerslag|oborin|осадки|降水|\b(?:ppt|rr|rsk)\b"
)
_DIRECTION = re.compile(
    r"direc|direz|richtung|richting|azimuth|bearing|heading|winddir|направлени|风向|風向|\b(?:dir|wd|wdir|wdf|drct|ddd|ddvec)\b"
)
# Words that qualify a name without changing what it holds.
_PADDING = set(
    "station stn site geo gps point pos coord coords coordinate decimal dd deg degree degrees wgs etrs utm epsg "  # noqa: SIM905
    "m km ft feet meters metres asl msl obs observation measurement record utc gmt local e n".split()
)
_CODE_PAGES = ("utf-8", "cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1257", "gbk", "cp932", "cp949", "big5")


def words(name: str) -> list[str]:
    """The lower-case words of a name, without accents, digits and what stands in brackets."""
    name = re.sub(r"\(.*?\)|\[.*?\]", " ", name)
    plain = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", plain).lower())


def role(name: str) -> str:
    """One of the keys of `_ROLES`, "flag" for a quality flag, or "" for a name that says nothing."""
    parts = words(name)
    if not parts:
        return "" if name.strip() else "counter"
    core = [part for part in parts if part not in _PADDING]
    found = _ROLE_OF.get("".join(parts)) or _ROLE_OF.get("".join(core))
    if found:
        return found
    if parts[-1] in ("flag", "flags", "attributes", "qc", "qa", "quality"):
        return "flag"
    if parts[-1] in ("id", "code", "name", "number", "no", "nr") or parts[0] == "id":
        return "label"
    return "date" if "date" in parts else ""


def is_precipitation(name: str) -> bool:
    return bool(_PRECIPITATION.search(" ".join(words(name))))


def is_direction(name: str) -> bool:
    """Whether a name means a direction; not so direct radiation, nor the speed or spread that goes with a direction."""
    text = " ".join(words(name))
    return bool(_DIRECTION.search(text)) and not re.search(
        r"\bdirect[aeo]?\b|rad|speed|\b(?:std?|sd|sigma)\b", text.replace("grad", "")
    )


def with_role(table: StationTable, *roles: str) -> list[Column]:
    """The columns with any of `roles` that are not wholly empty, in the order of the roles."""
    return [
        column for wanted in roles for column in table.columns if role(column.name) == wanted and column.cells != [""]
    ]


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def spellings(name: str) -> set[str]:
    """How `name` reads if a file in any common code page is taken for a Western one."""
    return {folded(name)} | {folded(name.encode(page, "replace").decode("cp1252", "replace")) for page in _CODE_PAGES}


def matching(columns: Sequence[Column], name: str) -> list[Column]:
    """The columns that `name` means: exactly, in any letter case, or as garbled by a wrong encoding."""
    forms = spellings(name)
    # QGIS shows a letter that it cannot decode as U+FFFD, and joins words with underscores in some formats.
    loose = re.compile(re.sub("\ufffd+", r"[^\\x00-\\x7f]+", re.escape(folded(name).replace("_", " "))))
    return (
        [column for column in columns if column.name == name.strip()]
        or [column for column in columns if folded(column.name) == folded(name)]
        or [column for column in columns if folded(column.name) in forms]
        or [column for column in columns if loose.fullmatch(folded(column.name).replace("_", " "))]
    )


def named(table: StationTable, name: str, parameter: str) -> Column:
    found = matching(table.columns, name)
    if not found:
        raise InputError(f'{table.title} has no field "{name}"; set {parameter} to one of {listed(table.columns)}.')
    if len(found) > 1:
        raise InputError(
            f'{table.title} has {len(found)} fields called "{name}"; rename all but the one for {parameter}.'
        )
    return found[0]


def listed(columns: Sequence[Column]) -> str:
    names = [column.name[:40] for column in columns if column.name]
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
