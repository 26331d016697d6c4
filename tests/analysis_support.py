"""Helpers for the tests of summaries, seasons and trends."""

import numpy as np

from rastermend.core.analysis.repaired import Pixels, Repaired
from rastermend.core.analysis.run import estimate
from rastermend.core.model.dates.timeline import YEAR, Timeline
from rastermend.core.model.series import ArraySeries

NEW_YEAR = Timeline.of(["2020-01-01"]).days[0]


def plain(values):
    """Observed values (date, ...) as pixels."""
    values = np.float32(values).reshape(len(values), -1)
    return Pixels(values, np.zeros_like(values), values)


def bands(analysis, values):
    """The results for observed values, by label."""
    return dict(zip(analysis.labels, estimate(analysis, plain(values)).values))


def repaired(mended, timeline, method):
    arrays = (mended.values, mended.sd, mended.flags)
    return Repaired(*(ArraySeries(np.float32(array)[:, None], timeline) for array in arrays), method=method)


def autoregressive(rng, shape, correlation):
    """Unit variance, with that correlation from one date to the next."""
    noise = rng.normal(size=shape)
    for date in range(1, shape[0]):
        noise[date] = correlation * noise[date - 1] + np.sqrt(1 - correlation**2) * noise[date]
    return noise


def green(timeline, start, end, amplitude=0.5, steepness=9.0):
    """A double logistic (date, ...) that is at half its height on the days `start` and `end` of each year of 365.24
    days from 2020, where 1 is 1 January."""
    day = (timeline.days - NEW_YEAR + 1).reshape(-1, *[1] * np.ndim(start))
    middle, half = (np.add(start, end)) / 2, np.subtract(end, start) / 2
    apart = (day - middle + YEAR / 2) % YEAR - YEAR / 2
    return amplitude * (np.tanh((apart + half) / (2 * steepness)) - np.tanh((apart - half) / (2 * steepness))) / 2


def months(count, first="2000-01"):
    return Timeline.of(np.datetime64(first) + np.arange(count))


def summers(count):
    return Timeline.of([f"{1990 + year}-07-01" for year in range(count)])
