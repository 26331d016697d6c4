"""How long a run may take and how much disk it needs, and how long is left of one that is under way."""

from __future__ import annotations

from ...algorithms.shared.base import tr
from ...core.methods.catalogue import method_named
from ...core.model import work
from ...core.pipeline.pace import rough_seconds

# By EFFORT; Thorough hides three times as many gaps. These are not measured.
_EFFORT_FACTORS = (0.5, 1.0, 3.0)
# Beyond a few cores, reading and writing set the pace. Any run takes some seconds to start.
_MOST_CORES, _START = 8, 2.0
# Sea costs nothing; ground data, JPEG 2000 and an older laptop cost more.
_FASTER, _SLOWER = 0.5, 3.0
# Float32 values and uncertainty, and a byte of flags, before compression.
_BYTES_PER_VALUE = 9
# Before this share of the run and this many seconds, its pace says little.
_LEAST_SHARE, _LEAST_SECONDS = 0.05, 3.0


def run_seconds(method: str, effort: int | None, values: int, cores: int) -> tuple[float, float]:
    """A low and a high guess."""
    seconds = _START + rough_seconds(method_named(method), values, min(cores, _MOST_CORES))
    seconds *= 1 if effort is None else _EFFORT_FACTORS[effort]
    return _FASTER * seconds, _SLOWER * seconds


def disk_bytes(values: int) -> int:
    return _BYTES_PER_VALUE * values


def forecast(algorithm: str, effort: int | None, values: int) -> str:
    """For the id of a repair whose result has so many values; empty for none."""
    if not values:
        return ""
    low, high = run_seconds(algorithm.partition(":")[2], effort, values, work.all_cores())
    text = tr("A rough guess: {low} to {high}, and up to {size} of disk.")
    return text.format(low=duration(low), high=duration(high), size=size(disk_bytes(values)))


def seconds_left(elapsed: float, share: float) -> float | None:
    return elapsed * (1 - share) / share if share >= _LEAST_SHARE and elapsed >= _LEAST_SECONDS else None


def duration(seconds: float) -> str:
    """No more exact than a guess deserves."""
    if seconds < 55:
        return tr("{count} s").format(count=max(5 * round(seconds / 5), 5) if seconds > 4 else max(round(seconds), 1))
    if seconds < 5400:
        minutes = seconds / 60
        return tr("{count} min").format(count=round(minutes) if minutes < 15 else 5 * round(minutes / 5))
    return tr("{count} h").format(count=round(seconds / 3600))


def size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"
