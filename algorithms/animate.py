"""The `animate` algorithm."""

from __future__ import annotations

import itertools
import math
import os
from pathlib import Path
from typing import Any, Union

import numpy as np
from qgis.core import (
    QgsMultiBandColorRenderer,
    QgsProcessingParameterFileDestination,
    QgsRasterLayer,
    QgsSingleBandPseudoColorRenderer,
)

from ..core.model import work
from ..core.model.description import Category, Quantity
from ..core.model.errors import InputError
from ..core.model.matching import Matched
from ..core.model.series import Series
from ..core.model.settings import Settings
from ..geodata.raster_file import RasterHeader, read_header
from ..geodata.reading.series import FileSeries, open_series
from ..geodata.series_format import value_items
from ..geodata.writing import rasters
from ..geodata.writing.failures import write_failure
from ..geodata.writing.lineage import recorded_request
from ..reports import animation, colours
from ..reports.animation import Composite, Ramp
from .shared import colour_ramps
from .shared.base import ANALYSE, Algorithm, Arguments
from .shared.inputs import declare_input, open_input
from .shared.outputs import open_outputs
from .shared.raster_parameters import raster_sources
from .shared.reconstruction import declare_memory

_RATE, _WIDTH = 4.0, 720
# These parameters change the values, so the layer's colours no longer suit them.
_CHANGE_VALUES = ("VARIABLE", "SCALE", "OFFSET")

#: A layer's ramp, or the bands of its red, green and blue with their limits.
_LayerStyle = Union[Ramp, list[tuple[int, float, float]]]


class Animate(Algorithm):
    key = "animate"
    title = "Animate a series"
    section = ANALYSE
    summary = (
        "Makes an animated GIF of a series, with each frame's date and the legend. It has the colours of the layer on "
        "the map, and can show the series before and after its repair side by side."
    )
    use_when = "a time lapse for a talk or a web page, and a look at every date of a repair."
    avoid_when = "animations with other layers or a basemap: QGIS's Temporal Controller exports those."
    keywords = ("gif", "animation", "time lapse", "timelapse", "movie", "video", "before and after")

    def declare(self) -> None:
        declare_input(self)
        self.make_advanced("VARIABLE", "AREA", "EXTENT")
        self.add_number(
            "FPS", "Frames a second", "Dates shown each second.", _RATE, minimum=0.1, maximum=50, advanced=False
        )
        self.add_number(
            "WIDTH",
            "Width (pixels)",
            "Of the whole picture.",
            _WIDTH,
            minimum=200,
            maximum=4000,
            integer=True,
            advanced=False,
        )
        self.add_switch(
            "SIDE_BY_SIDE",
            "Before and after side by side",
            "For the result of a repair: its input on the left, with the gaps in grey.",
            advanced=False,
        )
        declare_memory(self)
        output = QgsProcessingParameterFileDestination("OUTPUT", "Animation", "GIF files (*.gif)")
        self.add(output, "A GIF with a frame for each date.", advanced=False)
        self._styles: dict[str, _LayerStyle | None] = {}

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        """Record the layers' styles: the project may be read only here, on the main thread."""
        layers = context.project().mapLayers().values() if context.project() else ()
        self._styles = {
            os.path.abspath(one.source()): _style_of(one) for one in layers if isinstance(one, QgsRasterLayer)
        }
        return True

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        sources = raster_sources(arguments, "INPUT")
        outputs, path = open_outputs(arguments, sources), arguments.destination("OUTPUT") or ""
        if Path(path).suffix.lower() != ".gif":
            raise InputError(f"{path} asks for a format that is not written; give OUTPUT the extension .gif.")
        with work.stage(0, 0.2):
            series = open_input(arguments)
        outputs.protect(series.paths)
        if len(series.timeline) < 2:
            raise InputError(f"{series.name} is a single image, and an animation needs a series; check INPUT.")
        file = read_header(sources[0]) if len(sources) == 1 else None
        with work.stage(0.2, 0.35):
            shown = (
                {"Before": _before(arguments, series, file), "After": series}
                if arguments.switch("SIDE_BY_SIDE")
                else {"": series}
            )
        width, grid = arguments.integer("WIDTH") or _WIDTH, series.grid
        size = animation.map_size(width, len(shown), grid.height * grid.spacing[0] / (grid.width * grid.spacing[1]))
        stride = max(math.ceil(min(grid.height / size[0], grid.width / size[1])), 1)
        header = _header(series, file)
        as_on_map = file and not any(map(arguments.given, _CHANGE_VALUES))
        own = self._styles.get(os.path.abspath(sources[0])) if as_on_map else None
        channels = _channels(series, header, file, own)
        part = grid.crop(grid.whole, stride)
        held = 4 * len(shown) * len(channels) * part.height * part.width
        _check_memory(arguments, series, held + animation.BYTES_PER_PIXEL * width * animation.picture_height(size))
        with work.stage(0.35, 0.55, creep=True):
            panels = {name: _frames(each, channels, stride) for name, each in shown.items()}
        style = _style(series, header, list(panels.values())[-1], channels, own)
        legend = _legend(series, header, channels[0])
        try:
            with work.stage(0.55, 1):
                rate, draft = arguments.number("FPS") or _RATE, outputs.file(path, "OUTPUT")
                animation.write_gif(draft, panels, series.timeline.labels, style, legend, size, width, rate)
        except ImportError as error:
            raise InputError(f"An animation needs matplotlib and Pillow in QGIS's Python: {error}.") from None
        except OSError as error:
            raise write_failure(path, "OUTPUT", error, Path(path).parent) from None
        outputs.commit()
        return {"OUTPUT": path}


def _style_of(layer: Any) -> _LayerStyle | None:
    renderer = layer.renderer()
    if isinstance(renderer, QgsSingleBandPseudoColorRenderer) and renderer.shader():
        items = renderer.shader().rasterShaderFunction().colorRampItemList()
        stops = sorted({item.value: item.color.name() for item in items if math.isfinite(item.value)}.items())
        return Ramp(*zip(*stops)) if len(stops) > 1 else None
    if isinstance(renderer, QgsMultiBandColorRenderer):
        bands = renderer.redBand(), renderer.greenBand(), renderer.blueBand()
        contrasts = (
            renderer.redContrastEnhancement(),
            renderer.greenContrastEnhancement(),
            renderer.blueContrastEnhancement(),
        )
        if min(bands) > 0 and all(each and each.minimumValue() < each.maximumValue() for each in contrasts):
            return [(band, each.minimumValue(), each.maximumValue()) for band, each in zip(bands, contrasts)]
    return None


def _before(arguments: Arguments, series: FileSeries, file: RasterHeader | None) -> Series:
    request = recorded_request(file.path, file.metadata) if file and file.content == rasters.VALUES else None
    if not (request and request.sources):
        raise InputError(f"{series.name} is not one file that a repair wrote, so it has no input; untick SIDE_BY_SIDE.")
    try:
        with work.quietly():
            given = arguments.cleanup.enter_context(open_series(request, onto=series.grid))
            return Matched(given, series, given.name, "the repair's own input")
    except InputError as error:
        raise InputError(f"The input of {series.name} cannot be shown, so untick SIDE_BY_SIDE: {error}") from None


def _header(series: FileSeries, file: RasterHeader | None) -> RasterHeader:
    """The header that the series would have as a file, from which its colour ramp is chosen."""
    metadata = {
        "NAME": series.name,
        "CONTENT": rasters.VALUES,
        **(file.metadata if file else {}),
        **value_items(series),
    }
    labels = tuple(series.timeline.labels)
    return RasterHeader(series.paths[0], series.grid, labels, (0,), series.channels, series.units, metadata, 0)


def _channels(
    series: FileSeries, header: RasterHeader, file: RasterHeader | None, own: _LayerStyle | None
) -> list[int]:
    """The index of the one channel to show, or the indices of those for red, green and blue."""
    if file and isinstance(own, list) and len(file.channels) == len(series.channels) > 1:
        return [file.place(band)[1] for band, _, _ in own]
    found = colour_ramps.colour_channels(header.common_names) if colour_ramps.is_scene(header) else None
    if not found and len(series.channels) > 1:
        work.note(f"The animation shows {series.channels[0]}; for another channel, name it in VARIABLE.")
    return list(found or [0])


def _check_memory(arguments: Arguments, series: FileSeries, frame_bytes: int) -> None:
    needed = len(series.timeline) * frame_bytes / 2**20
    if needed > (arguments.integer("MEMORY") or Settings.memory):
        raise InputError(
            f"The {len(series.timeline):,} frames of {series.name} need {needed:,.0f} MB; lower WIDTH, set FIRST_DATE "
            "and LAST_DATE, or raise MEMORY."
        )


def _frames(series: Series, channels: list[int], stride: int) -> np.ndarray:
    frames = []
    for date in range(len(series.timeline)):
        work.checkpoint()
        frames.append(series.read(series.grid.whole, slice(date, date + 1), stride)[:, channels])
    return np.concatenate(frames)


def _style(
    series: FileSeries, header: RasterHeader, frames: np.ndarray, channels: list[int], own: _LayerStyle | None
) -> Ramp | Composite:
    """One colour scale for all dates, so that a colour always means the same value."""
    sampled = frames[colour_ramps.sampled_dates(header)]
    samples = [images[np.isfinite(images)] for images in sampled.swapaxes(0, 1)]
    if len(channels) == 3:
        limits = [colour_ramps.limits([each], clipped=colour_ramps.COLOUR_CLIP_PERCENT) for each in samples]
        limits = [(low, high) for _, low, high in own] if isinstance(own, list) else limits
        return Composite([series.channels[channel] for channel in channels], limits)
    if header.content == rasters.FLAGS:
        return Ramp(*zip(*colour_ramps.flag_classes(header)))
    if series.quantity == Quantity.CLASSES:
        codes = np.unique(frames[np.isfinite(frames)]).astype(int).tolist()
        classes = [series.description.classes.get(code, Category()) for code in codes]
        spare = itertools.cycle(colours.CURVES)
        paints = ["#{:02x}{:02x}{:02x}".format(*each.colour) if each.colour else next(spare) for each in classes]
        return Ramp(codes, paints, [str(code) for code in codes])
    # Reuse the layer's ramp only if its range suits the values; it may have been fitted to unscaled ones.
    if isinstance(own, Ramp) and len(series.channels) == 1:
        low, high = colour_ramps.limits(samples)
        if own.values[0] < high and low < own.values[-1] and np.ptp(own.values) < 50 * (high - low):
            return own
    ramp = colour_ramps.ramp_for(header)
    return Ramp(np.linspace(*colour_ramps.limits(samples, colour_ramps.kind_of(header)), len(ramp)).tolist(), ramp)


def _legend(series: FileSeries, header: RasterHeader, channel: int) -> str:
    about = header.metadata.get("STATISTIC", "") or ("" if header.content == rasters.VALUES else header.content)
    name = ", ".join(filter(None, (series.channels[channel] or series.description.variable, about)))
    return f"{name} ({series.units})" if series.units and series.units not in name else name
