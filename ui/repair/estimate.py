"""How much disk a run needs, and how long is left of one that is under way."""

from __future__ import annotations

from ...algorithms.shared.base import tr

# Float32 values and uncertainty, and a byte of flags, before compression.
_BYTES_PER_VALUE = 9
# Before this share of the run and this many seconds, its pace says little.
_LEAST_SHARE, _LEAST_SECONDS = 0.05, 3.0


def disk_bytes(values: int) -> int:
    return _BYTES_PER_VALUE * values


def disk_notice(values: int) -> str:
    """A sentence on the disk that a result of so many values takes; empty for 0."""
    return tr("The result takes up to {size} of disk.").format(size=size(disk_bytes(values))) if values else ""


def seconds_left(elapsed: float, share: float) -> float | None:
    return elapsed * (1 - share) / share if share >= _LEAST_SHARE and elapsed >= _LEAST_SECONDS else None


def duration(seconds: float) -> str:
    """A duration as text, rounded coarsely as it is only an estimate."""
    if seconds < 55:
        return tr("{count} s").format(count=max(5 * round(seconds / 5), 5) if seconds > 4 else max(round(seconds), 1))
    if seconds < 5400:
        minutes = seconds / 60
        return tr("{count} min").format(count=round(minutes) if minutes < 15 else 5 * round(minutes / 5))
    return tr("{count} h").format(count=round(seconds / 3600))


def size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"
