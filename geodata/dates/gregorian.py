"""Calendar arithmetic shared by all date parsers. Times are whole seconds since 1970, in UTC."""

from __future__ import annotations

import calendar
import math
import re
import unicodedata
from datetime import datetime, timedelta

DAY = 86400
#: A number outside these is not taken for a year: they reach from the oldest weather records past any projection's.
YEARS = range(1750, 2201)
_EPOCH = datetime(1970, 1, 1)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d:\d\d)?")
# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)


def seconds(moment: datetime) -> int:
    """Seconds since 1970. A time with no zone is taken as UTC."""
    return calendar.timegm(moment.utctimetuple())


def moment(time: int) -> datetime:
    return _EPOCH + timedelta(seconds=int(time))


def label(time: int) -> str:
    return moment(time).isoformat().removesuffix("T00:00:00")


def iso_time(text: str) -> int | None:
    """The time of exactly `2006-01-09` or `2019-03-01T13:00:00`, in any century."""
    if not _ISO.fullmatch(text):
        return None
    try:
        return seconds(datetime.fromisoformat(text))
    except ValueError:
        return None


def day_number(year: float, month: float = 1, day: float = 1) -> float:
    """Days since 1970; NaN if there is no such date."""
    if year not in YEARS or month not in range(1, 13) or day not in range(1, 32):
        return math.nan
    try:
        return (datetime(int(year), int(month), int(day)) - _EPOCH).days
    except ValueError:
        return math.nan


def day_of_year(year: float, day: float) -> float:
    return day_number(year) + day - 1 if 1 <= day < day_number(year, 12, 31) - day_number(year) + 2 else math.nan


def month_number(word: str) -> int | None:
    word = "".join(char for char in unicodedata.normalize("NFKD", word.lower()) if char.isalpha())
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(word) >= 3 and len(found) == 1 else None
