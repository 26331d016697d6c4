"""The one interface of all methods."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .findings import Finding
from .series import Cube, Sample
from .settings import OutlierRule


@dataclass(frozen=True, eq=False)
class Prediction:
    """A method's result, as float32 arrays of a cube's shape. Only the wanted cells are used.

    `sd` is the standard deviation of the difference from what the sensor would have measured, noise included.
    `layers` holds further results by name, for those names that are in the method's `layers`.
    """

    mean: np.ndarray
    sd: np.ndarray
    layers: dict[str, np.ndarray] = field(default_factory=dict)


class OutlierSearch(Protocol):
    """The interface of an outlier detector. It is fitted on the raw sample, before the method."""

    def fit(self, sample: Sample) -> None: ...

    def find(self, cube: Cube) -> np.ndarray:
        """A mask of the cube's shape, true on observed values that are outliers."""

    def describe(self) -> list[Finding]: ...


class Method:
    """A gap-filling method. The constructor takes settings, `fit` estimates global parameters, `predict` fills a tile.

    A method knows only arrays. Modes, flags, valid range, maximum gap, tiling, seams, threads and the calibration of
    `sd` belong to the pipeline. A fitted method is picklable and small: it keeps parameters, not the sample.
    Long loops call `work.checkpoint`, or run through `work.parallel_map`.
    """

    #: The algorithm's id, and the name that users read.
    name = ""
    title = ""
    #: Pixels of context wanted around a tile; 0 if pixels are independent. Small tiles get less.
    halo = 24
    #: Peak working memory of `predict` for each cell of the cube, in bytes. It sets the size of tiles.
    bytes_per_cell = 80
    #: Whether its time for each cell rises much in small tiles of many dates. If so, long series are cut in time first.
    prefers_wide_tiles = False
    #: Whether the pipeline rescales `sd` to fit the errors on held-out observations.
    calibrate = True
    #: For a method that calibrates itself: `Holdout.longest_wait` of the gaps that it did so on.
    longest_gap_distance = 1.0
    #: Whether this is the method as its paper has it. The shared screen is then off unless it is asked for.
    published = False
    #: Names of the further results to compute. If there are any, every cell is wanted.
    layers: tuple[str, ...] = ()

    def screen(self, rule: OutlierRule) -> OutlierSearch | None:
        """The paper's own outlier detector, which the published form uses where the mode replaces them."""
        return None

    def fit(self, sample: Sample) -> None:
        """Estimate the parameters that were not given, once for the whole series."""

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        """The model's values in the cells of the mask `wanted`, which has the cube's shape.

        A wanted cell that is observed gets the model's smoothed value. The cube has at least one observed value in
        each channel, but may lack whole dates and whole pixels, be one pixel or one date, be constant, and differ
        from the sample in spacing and dates. Wanted cells left NaN are filled from their neighbours by the pipeline.
        Several threads call this at once: it changes nothing in `self`, and equal arguments give equal results.
        """
        raise NotImplementedError

    def describe(self) -> list[Finding]:
        """What was fitted, for the report."""
        return []

    def verdict(self) -> str:
        """The error to expect, in plain words, from a method that measures it itself."""
        return ""
