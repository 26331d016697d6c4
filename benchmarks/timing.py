"""Timing the plugin in a fresh QGIS for each run, and printing tables."""

from __future__ import annotations

import json
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rastermend.scripts.qgis_profile import Profile

from .stopwatch import MARK

# QGIS runs the system's Python.
_PYTHON = "/usr/bin/python3"
# A run shorter than this is repeated.
_SHORT_SECONDS = 20


class Timed(NamedTuple):
    """The median wall seconds of the algorithm alone, each run's, and the peak resident MB with QGIS."""

    seconds: float
    runs: tuple[float, ...]
    peak_mb: float
    log: str

    @classmethod
    def of(cls, runs: Sequence[Timed]) -> Timed:
        seconds = tuple(second for run in runs for second in run.runs)
        return cls(statistics.median(seconds), seconds, max(run.peak_mb for run in runs), runs[0].log)

    def __str__(self) -> str:
        spread = f" ({_number(min(self.runs))} to {_number(max(self.runs))})" if len(self.runs) > 1 else ""
        return _number(self.seconds) + spread


class Plugin:
    def __init__(self, profile: Profile, repeats: int = 3) -> None:
        self.profile, self.repeats = profile, repeats

    def run(self, algorithm: str, **parameters: Any) -> Timed:
        first = self.once(algorithm, **parameters)
        more = self.repeats - 1 if first.seconds < _SHORT_SECONDS else 0
        return Timed.of([first, *(self.once(algorithm, **parameters) for _ in range(more))])

    def once(self, algorithm: str, **parameters: Any) -> Timed:
        given = json.dumps({name: value for name, value in parameters.items() if value is not None}, default=str)
        script = Path(__file__).with_name("stopwatch.py")
        result = self.profile.execute(_PYTHON, str(script), str(self.profile.plugins), algorithm, given)
        if result.status or MARK not in result.log:
            raise SystemExit(f"{algorithm} failed:\n{result.log}")
        seconds = float(result.log.rpartition(MARK)[2].split()[0])
        return Timed(seconds, (seconds,), result.peak_mb, result.log)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def header(title: str, columns: Sequence[str]) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: Any) -> None:
    """One line of a Markdown table, printed at once."""
    texts = [_number(cell) if isinstance(cell, float) else str(cell) for cell in cells]
    print(f"| {' | '.join(texts)} |", flush=True)
