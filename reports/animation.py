"""A series as an animated GIF, with each frame's date and a legend."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.model import work
from . import colours

#: The bytes that the GIF writer keeps in memory for each pixel of each frame.
BYTES_PER_PIXEL = 3
_DPI = 100
# In pixels: the margin, and the strips for the date above the maps and the legend below.
_MARGIN, _HEAD, _FOOT = 8, 30, 56
# A map is at most this many times as high as the picture is wide.
_TALLEST = 1.25


class Ramp(NamedTuple):
    """The `colours` at rising `values`, which blend unless they are classes with `names`."""

    values: Sequence[float]
    colours: Sequence[str]
    names: Sequence[str] = ()


class Composite(NamedTuple):
    """For red, green and blue: the channel's name, and the values that are drawn darkest and brightest."""

    names: Sequence[str]
    limits: Sequence[tuple[float, float]]


def map_size(width: int, panels: int, aspect: float) -> tuple[int, int]:
    """Each map's height and width in a picture of `width` pixels. `aspect` is the area's height over its width."""
    across = (width - _MARGIN * (panels + 1)) // panels
    down = min(across * aspect, _TALLEST * width)
    return max(round(down), 24), max(min(round(down / aspect), across), 24)


def picture_height(size: tuple[int, int]) -> int:
    return size[0] + _HEAD + _FOOT


def write_gif(
    path: Path,
    panels: dict[str, np.ndarray],
    labels: Sequence[str],
    style: Ramp | Composite,
    legend: str,
    size: tuple[int, int],
    width: int,
    rate: float,
) -> None:
    """`panels` has arrays (date, channel, row, column) by their titles, each drawn at `size`. `rate` is in Hz."""
    from matplotlib import animation, cm
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, ListedColormap, Normalize, to_rgb
    from matplotlib.figure import Figure

    height = picture_height(size)
    # Half a pixel more, as matplotlib rounds down.
    figure = Figure(((width + 0.5) / _DPI, (height + 0.5) / _DPI), _DPI, facecolor="white")
    FigureCanvasAgg(figure)
    scale = None
    if isinstance(style, Ramp):
        values = np.array(style.values, float)
        if style.names:
            edges = np.concatenate([[values[0] - 0.5], (values[1:] + values[:-1]) / 2, [values[-1] + 0.5]])
            scale = cm.ScalarMappable(BoundaryNorm(edges, len(values)), ListedColormap(style.colours))
        else:
            stops = list(zip((values - values[0]) / np.ptp(values), style.colours))
            scale = cm.ScalarMappable(Normalize(values[0], values[-1]), LinearSegmentedColormap.from_list("", stops))
        bar = figure.colorbar(scale, figure.add_axes([0.08, 38 / height, 0.84, 11 / height]), orientation="horizontal")
        bar.ax.tick_params(labelsize=8, pad=1)
        if style.names:
            bar.set_ticks((edges[1:] + edges[:-1]) / 2)
            bar.set_ticklabels([_literal(name) for name in style.names])
    else:
        natural = tuple(style.names) == ("red", "green", "blue")
        legend = "Natural colour" if natural else f"Red, green and blue show {', '.join(style.names)}"
    figure.text(0.5, 6 / height, _literal(legend), ha="center", size=9, color=colours.INK)

    def coloured(image: np.ndarray) -> np.ndarray:
        if scale is not None:
            picture = scale.to_rgba(np.nan_to_num(image[0]))[..., :3]
        elif isinstance(style, Composite):
            low, high = np.array(style.limits).T
            picture = np.clip((image.transpose(1, 2, 0) - low) / (high - low), 0, 1)
        return np.where(np.isnan(image).any(axis=0)[..., None], to_rgb(colours.GAP), picture)

    drawn, left = [], (width - len(panels) * (size[1] + _MARGIN) + _MARGIN) / 2
    for number, cube in enumerate(panels.values()):
        corner = (left + number * (size[1] + _MARGIN)) / width, _FOOT / height
        axes = figure.add_axes([*corner, size[1] / width, size[0] / height])
        axes.set_axis_off()
        image = axes.imshow(coloured(cube[0]), aspect="auto", interpolation="nearest")
        drawn.append((image, axes.set_title("", size=11, color=colours.INK)))
    writer = animation.PillowWriter(rate)
    writer.setup(figure, str(path), _DPI)
    for date, label in enumerate(labels):
        work.advance(0.9 * date / len(labels))
        for (image, title), (name, cube) in zip(drawn, panels.items()):
            image.set_data(coloured(cube[date]))
            title.set_text(_literal(f"{name}  {label}".strip()))
        writer.grab_frame()
        # Left alone, the writer keeps four bytes a pixel, and before matplotlib 3.9 picks a palette that posterises.
        if frames := getattr(writer, "_frames", None):
            frames[-1] = frames[-1].convert("RGB").quantize()
    writer.finish()


def _literal(text: str) -> str:
    """matplotlib takes text between dollar signs for a formula."""
    return text.replace("$", r"\$")
