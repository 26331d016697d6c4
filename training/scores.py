"""A network's omission and commission errors on labelled cases."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..core.screening.features import SignalStack
from ..core.screening.network import Round, cloud_probability
from ..core.screening.screen import DISTRUST
from .examples import CHANGED, CLEAR, CLOUD, LabelledSeries

_COLUMNS = (
    "Case",
    "Trained on",
    "Omission",
    "Commission",
    "After a change",
    "Clear dates alone",
    "Lone pixels",
    "Infrared alone",
)
_PIXELS = 40


def table(networks: Mapping[str, Sequence[Round]], cases: Sequence[LabelledSeries], sites: Collection[str]) -> str:
    """The scores as a Markdown table. The last two columns each have the omission and the commission error."""

    def found(case: LabelledSeries) -> np.ndarray:
        scene = SignalStack(case.signals, case.days)
        return cloud_probability(scene, np.zeros(len(case.days), bool), networks[scene.network]) > DISTRUST

    rows = [_COLUMNS, ("---",) * len(_COLUMNS)]
    for case in cases:
        count, height, width = case.labels.shape
        clear = case.on(case.clear_dates)
        picked = np.random.default_rng(0).choice(height * width, min(_PIXELS, height * width), replace=False)
        pixels = [case.values.reshape(count, -1, height * width, 1, 1)[:, :, each] for each in picked]
        lone = np.concatenate([found(case._replace(values=pixel))[:, 0] for pixel in pixels], axis=1)
        infrared = [index for index, name in enumerate(case.bands) if name.startswith(("nir", "swir"))]
        bands = case._replace(values=case.values[:, infrared], bands=tuple(case.bands[index] for index in infrared))
        rows.append(
            (
                case.name,
                "yes" if case.site in sites else "no",
                *_shares(found(case), case.labels),
                _shares(found(clear), clear.labels)[1],
                ", ".join(_shares(lone, case.labels.reshape(count, -1)[:, picked])[:2]),
                ", ".join(_shares(found(bands), case.labels)[:2]) if infrared else "",
            )
        )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _shares(found: np.ndarray, labels: np.ndarray) -> list[str]:
    parts = ~found[labels == CLOUD], found[np.isin(labels, (CLEAR, CHANGED))], found[labels == CHANGED]
    return [f"{part.mean():.1%}" if part.size else "" for part in parts]
