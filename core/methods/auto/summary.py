"""What Auto chose and how well it did, in plain words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...evaluation.holdout import Holdout, Trial
from ...model.findings import Chart, Curve, Finding, Paragraph, Table
from . import boosting
from .blend import GAP_KINDS
from .selection import BASELINE, label, physical_errors


@dataclass(frozen=True, eq=False)
class BlendSummary:
    """Errors on the held-out cells. `scores` has each method's title, RMSE, MAE and overall share, best first.

    `shares` has each member's weight at each of `GAP_KINDS`. `boosting_gain` is the relative fall in the interval score
    from boosting, and None if it was not tried. `ground_gain` is None without ground data.
    """

    cells: int
    rmse: float
    mae: float
    linear_rmse: float | None
    scores: list[tuple[str, float, float, float]]
    shares: dict[str, np.ndarray]
    boosting_gain: float | None
    ground_gain: float | None

    @classmethod
    def of(
        cls,
        holdout: Holdout,
        trials: dict[str, Trial],
        shares: dict[str, np.ndarray],
        usage: np.ndarray,
        blended: np.ndarray,
        boosting_gain: float | None,
        ground_gain: float | None,
    ) -> BlendSummary:
        scores = [
            (
                label(name),
                *physical_errors(holdout, trial.mean),
                float(usage @ shares[name]) if name in shares else 0.0,
            )
            for name, trial in trials.items()
        ]
        return cls(
            len(blended),
            *physical_errors(holdout, blended),
            physical_errors(holdout, trials[BASELINE].mean)[0] if BASELINE in trials else None,
            sorted(scores, key=lambda score: score[1]),
            {label(name): share for name, share in shares.items()},
            boosting_gain,
            ground_gain,
        )

    @property
    def choice(self) -> str:
        chosen = sorted(((share, title) for title, _, _, share in self.scores if share), reverse=True)
        if len(chosen) == 1:
            return f"Of {len(self.scores)} methods tried, {chosen[0][1]} did best, and is used alone."
        parts = [f"{title} ({share:.0%})" for share, title in chosen]
        return f"Of {len(self.scores)} methods tried, the result blends {', '.join(parts[:-1])} and {parts[-1]}."

    @property
    def verdict(self) -> str:
        text = (
            f"{self.choice} On {self.cells:,} observed values, hidden under gaps like the real ones, it was off by "
            f"{self.mae:.3g} {{units}} on average, with an RMSE of {self.rmse:.3g} {{units}}."
        )
        if self.linear_rmse:
            gain = 1 - self.rmse / self.linear_rmse
            text += (
                f" Linear interpolation in time had an RMSE of {self.linear_rmse:.3g} {{units}} on the same values, so "
                f"the error is {abs(gain):.0%} {'lower' if gain >= 0 else 'higher'}."
            )
        if self.ground_gain is not None:
            effect = f"lowered the error by {self.ground_gain:.1%}" if self.ground_gain >= 0.01 else "did not help"
            text += f" Stations and other ground data {effect}."
        return text

    def findings(self) -> list[Finding]:
        titles = ["Blend", *(score[0] for score in self.scores)]
        errors = [self.rmse, *(score[1] for score in self.scores)]
        rows = [(title, rmse, mae, round(100 * share)) for title, rmse, mae, share in self.scores]
        by_gap = [
            (kind, *(round(100 * float(s[index])) for s in self.shares.values()))
            for index, kind in enumerate(GAP_KINDS)
        ]
        return [
            Chart(
                "Error on the hidden values", "Method", "RMSE ({units})", [Curve("", titles, errors, "bars")], wide=True
            ),
            Table("The methods tried", ("Method", "RMSE ({units})", "MAE ({units})", "Share of the blend (%)"), rows),
            Table("Shares by kind of gap (%)", ("Gap", *self.shares), by_gap),
            Paragraph(f"The shares come from non-negative least squares. {self._learner}"),
        ]

    @property
    def _learner(self) -> str:
        if self.boosting_gain:
            return f"Gradient boosting (scikit-learn) made the 95% band {self.boosting_gain:.0%} better on unseen gaps."
        if self.boosting_gain is not None:
            return "Gradient boosting (scikit-learn) did not improve the 95% band on unseen gaps, and is left out."
        return "" if boosting.available() else "scikit-learn is not installed; with it, the 95% band may be sharper."
