"""How often each trend test raises a false alarm, and how often it finds a real trend, in made-up series."""

from __future__ import annotations

import numpy as np
from scipy import signal

from rastermend.core.analysis.autocorrelation import Correction
from rastermend.core.analysis.repaired import Pixels
from rastermend.core.analysis.run import estimate
from rastermend.core.analysis.trends import LABELS, Trend
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.synthetic.world import composite_dates

from .timing import header, row

_SERIES = 4000
# Over the whole series, the real trend rises by this many standard deviations over the root of the number of dates.
_RISE = 12
_TESTS = {
    "Plain": None,
    "Yue-Wang": Correction.YUE_WANG,
    "Hirsch-Slack": Correction.HIRSCH_SLACK,
    "Hamed-Rao": Correction.HAMED_RAO,
}


def run() -> None:
    header(
        "Percent of series with p under 0.05: with no trend / with a real one. The default is bold.",
        ("Series", "Noise", *_TESTS),
    )
    timelines = {
        **{f"{count} yearly values": Timeline.of(np.datetime64("1990") + np.arange(count)) for count in (12, 30)},
        **{
            f"{count} years, monthly": Timeline.of(np.datetime64("1990-01") + np.arange(12 * count))
            for count in (4, 10)
        },
        "20 years, 16-day": composite_dates(20, 16),
    }
    rng = np.random.default_rng(0)
    for name, timeline in timelines.items():
        yearly, rise = timeline.step > 300, np.linspace(0, _RISE / len(timeline) ** 0.5, len(timeline))[:, None]
        white, linked, slow = (_noise(rng, len(timeline), link) for link in (0, 0.5, np.exp(-timeline.step / 180)))
        noises = {"independent": white, "AR(1) 0.5": linked}
        noises["AR(1) 0.5, 40% missing"] = np.where(rng.random(linked.shape) < 0.4, np.nan, linked)
        noises.update({} if yearly else {"wet and dry years": 0.8 * white + 0.6 * slow})
        for kind, noise in noises.items():
            cells = []
            for correction in _TESTS.values():
                if yearly and correction == Correction.HIRSCH_SLACK:
                    cells.append("")
                    continue
                trend = Trend(timeline, correction)
                text = " / ".join(f"{100 * _significant(trend, values):.0f}" for values in (noise, noise + rise))
                cells.append(f"**{text}**" if trend.test == Trend(timeline).test else text)
            row(name, kind, *cells)


def _noise(rng: np.random.Generator, count: int, link: float) -> np.ndarray:
    """AR(1) of unit variance, after a run-in."""
    return signal.lfilter([np.sqrt(1 - link**2)], [1, -link], rng.normal(size=(count + 100, _SERIES)), axis=0)[100:]


def _significant(trend: Trend, values: np.ndarray) -> float:
    values = values.astype(np.float32)
    return float(
        np.mean(estimate(trend, Pixels(values, np.zeros_like(values), values)).values[LABELS.index("p")] < 0.05)
    )
