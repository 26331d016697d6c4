"""Compresses the pipeline's blocks and appends them to the output rasters."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from ...core.pipeline.job import Encoded, Sink
from ...core.pipeline.merging import Block
from .rasters import RasterWriter
from .tiff_blocks import BlockFormat


def sink_of(writers: Mapping[str, RasterWriter]) -> Sink:
    """A sink that fills precompressed `writers`, keyed by OUTPUT, UNCERTAINTY, FLAGS or a name in `Block.layers`."""

    def write(encoded: Encoded) -> None:
        for name, writer in writers.items():
            writer.append(encoded[f"{name} index"], encoded[name])

    return Sink(partial(_encode, {name: writer.format for name, writer in writers.items()}), write)


def _encode(formats: Mapping[str, BlockFormat], block: Block) -> Encoded:
    arrays = {"OUTPUT": block.values, "UNCERTAINTY": block.sd, "FLAGS": block.flags, **block.layers}
    encoded = {}
    for name, form in formats.items():
        encoded[f"{name} index"], encoded[name] = form.compress(arrays[name], block.window, block.dates.start)
    return encoded
