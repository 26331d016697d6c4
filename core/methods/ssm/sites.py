"""The coarse grid of sites: square blocks of pixels, each standing for the mean of its values."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...model.grid import Grid
from ...model.series import Cube, Sample
from ...numerics.infill import block_sums, enlarge, fill_images


def site_size(land: np.ndarray, sites: float) -> int:
    """The side in pixels of the smallest blocks of which about `sites`, or fewer, touch the mask `land`."""
    size = max(int(math.sqrt(land.sum() / sites)), 1)
    while np.count_nonzero(block_sums(land, size)) > 1.15 * sites:
        size += 1 + size // 16
    return size


class SiteLattice(NamedTuple):
    """Blocks of `size` pixels over `grid`. Those marked in `active` (block row, block column) are the sites."""

    grid: Grid
    size: int
    active: np.ndarray

    @classmethod
    def over(cls, grid: Grid, land: np.ndarray, size: int) -> SiteLattice:
        return cls(grid, size, block_sums(land, size) > 0)

    def distances(self) -> np.ndarray:
        """Kilometres between the sites."""
        rows, cols = ((index + 0.5) * self.size - 0.5 for index in np.nonzero(self.active))
        east, north = self.grid.ground(*self.grid.map_coordinates(rows, cols))
        return np.hypot(east[:, None] - east, north[:, None] - north)

    def sums(self, images: np.ndarray) -> np.ndarray:
        """The sums (..., site) of `images` (..., row, column) over each site's block."""
        return block_sums(images, self.size)[..., self.active]

    def images(self, values: np.ndarray) -> np.ndarray:
        """(date, row, column), bilinear between the sites' `values` (date, site)."""
        coarse = np.full((len(values), *self.active.shape), np.nan, np.float32)
        coarse[:, self.active] = values
        return enlarge(fill_images(coarse), self.size, (self.grid.height, self.grid.width))


def observed_pixels(cube: Cube) -> np.ndarray:
    return np.isfinite(cube.values).any(axis=(0, 1))


def _pixel_km(cube: Cube) -> float:
    return float(np.sqrt(np.prod(cube.grid.spacing)))


class SitePlan(NamedTuple):
    """The number of `sites` asked for, the side in km that gave it on the sample, and the usual `step` in days."""

    sites: int
    side_km: float
    step: float

    @classmethod
    def of(cls, sample: Sample, sites: int) -> SitePlan:
        side = max(site_size(observed_pixels(patch), sites) * _pixel_km(patch) for patch in sample.patches)
        return cls(sites, side, sample.overview.timeline.step)

    def lattice(self, cube: Cube, land: np.ndarray) -> SiteLattice:
        """Sites of the fitted size, or larger ones where their cubic cost would outweigh that of the pixels."""
        affordable = site_size(land, max(self.sites, np.cbrt(3000.0 * land.size)))
        # A site for each pixel of a very long series would take several times the memory of the cube.
        least = 2 if cube.values[:, 0].size > 500_000 else 1
        return SiteLattice.over(cube.grid, land, max(round(self.side_km / _pixel_km(cube)), affordable, least))
