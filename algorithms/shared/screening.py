"""The parameters that tune or override the screening for clouds and outliers."""

from __future__ import annotations

from ...core.model.dates.timeline import Timeline
from ...core.model.errors import InputError
from ...core.model.settings import OutlierRule, Side, Strictness
from .base import Algorithm, Arguments
from .inputs import joined_text

_DATE_LISTS = "TRUST_DATES", "DROP_DATES"
_FORMS = (
    "Separated by commas: days such as 2023-06-09, months, periods such as 2023-01-01/2023-02-15, or image numbers."
)


def declare_outlier_rule(algorithm: Algorithm) -> None:
    algorithm.add_choice(
        "STRICTNESS",
        "Strictness of the cloud screen",
        "Cautious sets aside only what is all but certain to be bad, for series with brief real events. Strict also "
        "takes thin haze and cloud edges, and with them more clear values.",
        ("Cautious", "Normal", "Strict"),
        int(Strictness.NORMAL),
    )
    algorithm.add_text(
        "TRUST_DATES",
        "Dates to trust",
        "The screen sets nothing aside on these dates, as of a flood or snowfall; the quality layer still applies. "
        + _FORMS,
    )
    algorithm.add_text(
        "DROP_DATES", "Dates to drop", f"Every value of these dates counts as missing, as for a hazy scene. {_FORMS}"
    )
    algorithm.add_number(
        "OUTLIER_THRESHOLD",
        "Outlier threshold",
        "How far a value must lie from what its surroundings and other dates suggest to be an outlier, "
        "in physical units. Empty for automatic.",
        minimum=0,
    )
    algorithm.add_choice(
        "OUTLIER_SIDE",
        "Outlier side",
        "Missed clouds make temperature and NDVI too low, and reflectance too high. "
        "With Both, the screen works out the side of clouds for itself, and seeks spikes on either.",
        ("Both", "Low only", "High only"),
    )


def outlier_rule(arguments: Arguments, timeline: Timeline) -> OutlierRule:
    threshold = arguments.number("OUTLIER_THRESHOLD")
    if threshold == 0:
        raise InputError("An OUTLIER_THRESHOLD of 0 makes every value an outlier; leave it empty for automatic.")
    rule = OutlierRule(threshold, Side(arguments.choice("OUTLIER_SIDE")), Strictness(arguments.choice("STRICTNESS")))
    trusted, dropped = (joined_text(arguments, name) for name in _DATE_LISTS)
    return rule.with_dates(timeline, trusted, dropped, _DATE_LISTS)
