"""What the report shows of a fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...model.dates.timeline import Timeline
from ...model.findings import Chart, Curve, Finding, Paragraph, Table
from ...model.series import Sample
from ...numerics.ssa import main_period
from .filler import Filler
from .selection import Score, trial_part
from .sweeps import diagonal_average, trajectory

# The report decomposes this many cells, lists this many components, and draws this many on this many dates.
_CELLS = 150_000
_LISTED, _DRAWN, _DRAWN_DATES = 10, 4, 360
# It takes as many principal components as keep a pattern to this many entries.
_PATTERN = 300


@dataclass(frozen=True, eq=False)
class SingularSpectrum:
    """The decomposition of a filled part of the sample.

    `shares` is each component's share of the variance, `periods` is in steps, and `series` (component, date) holds
    the leading components at the part's best-observed pixel, in physical units.
    """

    singular_values: np.ndarray
    shares: np.ndarray
    periods: list[float]
    series: np.ndarray
    timeline: Timeline

    @classmethod
    def of(cls, sample: Sample, filler: Filler, window: int, rank: int) -> SingularSpectrum | None:
        """None where there is nothing to decompose."""
        cube = trial_part(sample.patches[0], 1 if filler.single else _CELLS)
        if len(cube.values) < 2 or not np.isfinite(cube.values).any(axis=(0, 2, 3)).all():
            return None
        layout = filler.layout(cube, window)
        sweeper = filler.sweeper(layout.values[:1], layout.start[:1], window)
        for rung in filler.ladder(rank):
            sweeper.settle(rung)
        filled = np.where(np.isnan(layout.values[0]), sweeper.model[0], layout.values[0])
        images = _svd(filled)[2][: max(_PATTERN // sweeper.window, 4)].T
        runs = trajectory((filled @ images)[None], sweeper.window)[0]
        scores, singular_values, patterns = _svd(runs)
        if not singular_values[0] > 0:
            return None
        parts = [
            diagonal_average(np.outer(patterns[index] * value, scores[:, index])[None], sweeper.window)[0]
            for index, value in enumerate(singular_values[:_LISTED])
        ]
        first_channel = int(np.isfinite(cube.values[:, 0]).any(axis=0).sum())
        pixel = np.argmax(np.isfinite(layout.values[0, :, :first_channel]).sum(axis=0))
        series = np.array([part[layout.slots] @ images[pixel] for part in parts[:_DRAWN]]) * filler.scales[0]
        shown = singular_values[: max(2 * rank, 20)]
        shares = shown**2 / (singular_values**2).sum() * (np.linalg.norm(filled @ images) / np.linalg.norm(filled)) ** 2
        periods = [main_period(part) for part in parts]
        return cls(shown / np.sqrt(len(runs)), shares, periods, series[:, :_DRAWN_DATES], cube.timeline[:_DRAWN_DATES])


def _svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The thin singular value decomposition by way of the smaller Gram matrix, which is quicker and serves a report."""
    if len(matrix) > matrix.shape[1]:
        right, values, left = _svd(matrix.T)
        return left.T, values, right.T
    energy, left = (part[..., ::-1] for part in np.linalg.eigh(matrix.astype(float) @ matrix.T))
    values = np.sqrt(np.maximum(energy, 0))
    return left, values, left.T @ matrix / np.where(values > 1e-7 * values[0], values, np.inf)[:, None]


def duration(steps: float, step: float, dated: bool) -> str:
    """A length of time in the unit that suits it."""
    if not np.isfinite(steps):
        return "trend"
    if not dated:
        return f"{steps:.3g} steps"
    days = steps * step
    if days < 2.5:
        return f"{24 * days:.3g} hours"
    return f"{days:.3g} days" if days < 999 else f"{days / 365.25:.2g} years"


def findings(
    filler: Filler,
    window: int,
    rank: int,
    origin: tuple[str, ...],
    scores: list[Score],
    spectrum: SingularSpectrum | None,
) -> list[Finding]:
    if spectrum is None:
        return [Paragraph("The series shows no change through time to decompose.")]
    dated = spectrum.timeline.dated
    length = f", {duration(window, filler.step, dated)}" if dated else ""
    settings = [
        ("Channels", "each pixel alone" if filler.single else "all pixels together"),
        ("Window", f"{window} steps{length} ({origin[0]})"),
        ("Components", f"{rank} ({origin[1]})"),
    ]
    found: list[Finding] = [Table("Singular spectrum analysis", (), settings)]
    if scores:
        plain = len(filler.scales) == 1
        curves = [
            Curve(
                f"window {score.window}",
                score.ranks,
                np.array(score.errors) * (filler.scales[0] if plain else 1),
                "marked",
            )
            for score in sorted(scores, key=lambda score: score.window)
        ]
        label = "Held-out RMSE ({units})" if plain else "Held-out RMSE (share of each channel's spread)"
        found.append(Chart("Cross-validation", "Number of components", label, curves, log_x=True))
    return [*found, *_components(spectrum, rank, filler.step)]


def _components(spectrum: SingularSpectrum, rank: int, step: float) -> list[Finding]:
    values, timeline = spectrum.singular_values, spectrum.timeline
    numbers = np.arange(1, len(values) + 1)
    groups = ("used", numbers <= rank), ("left out", (numbers > rank) & (values > 1e-5 * values[0]))
    points = [Curve(label, numbers[part], values[part], "points") for label, part in groups if part.any()]
    periods = [duration(period, step, timeline.dated) for period in spectrum.periods]
    rows = [(index + 1, period, 100 * float(spectrum.shares[index])) for index, period in enumerate(periods)]
    when = timeline.datetimes if timeline.dated else timeline.days + 1
    lines = [Curve(f"{index + 1}: {periods[index]}", when, series) for index, series in enumerate(spectrum.series)]
    return [
        Chart("Singular spectrum", "Component", "Singular value (standardised)", points, log_y=True),
        Chart(
            "Leading components at one pixel",
            "Date" if timeline.dated else "Step",
            "Anomaly ({units})",
            lines,
            wide=True,
        ),
        Table("Leading components", ("Component", "Main period", "Share of variance (%)"), rows),
        Paragraph("These come from a well-observed part of the series. A cycle shows as two components of one period."),
    ]
