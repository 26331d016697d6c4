"""What the headers of an input say, for a dialog to show before any pixel is read."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ...core.model import work
from ...core.model.dates.periods import Periods
from ...core.model.dates.timeline import Timeline
from ...core.model.errors import InputError
from ...core.model.grid import Grid
from . import summary
from .choice.selection import computable
from .plan import Headers
from .request import SeriesRequest
from .series import reading_context


@dataclass(frozen=True)
class Preview:
    """What the headers of an input say. `variables` and `indices` are what VARIABLE can take.

    If the request cannot be read as it stands, `refusal` says why, and the fields after it are empty.
    """

    products: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    indices: tuple[str, ...] = ()
    #: Pairs of `variables` that mean the same, such as red and B04.
    synonyms: tuple[tuple[str, str], ...] = ()
    refusal: str = ""
    #: The parameter that the refusal is about, if it says.
    refused_parameter: str = ""
    timeline: Timeline | None = None
    periods: Periods | None = None
    grid: Grid | None = None
    channels: tuple[str, ...] = ()
    #: The size of the series as float32.
    size_bytes: int = 0
    summary: tuple[tuple[str, str], ...] = ()


def preview(request: SeriesRequest) -> Preview:
    """Summarise the headers without reading pixels or logging. Thread-safe; `work.monitored` lets it be cancelled."""
    offered = Preview()
    try:
        with work.quietly(), reading_context() as scratch:
            headers = Headers(request, scratch)
            inventory = headers.inventory
            offered = Preview(
                tuple(product.title for product in inventory.products),
                tuple({name.lower(): name for name in inventory.names() + headers.variables.names()}.values()),
                tuple(computable(inventory)),
                inventory.synonyms(),
            )
            plan, selection = headers.plan()
    except InputError as error:
        return replace(offered, refusal=str(error), refused_parameter=error.parameter)
    # The scale of a floating-point file is settled only by its values.
    lines = [line for line in summary.describe_headers(plan, selection) if line[0] != "Scale"]
    size = 4 * math.prod(plan.shape)
    return replace(
        offered,
        timeline=plan.layout.timeline,
        periods=plan.layout.periods,
        grid=plan.grid,
        channels=plan.channels,
        size_bytes=size,
        summary=(*lines,),
    )
