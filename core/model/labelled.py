"""An xarray DataArray as a series, and results as DataArrays like it. xarray itself is never imported."""

from __future__ import annotations

from typing import Any

import numpy as np

from .dates.timeline import Timeline
from .errors import InputError
from .grid import Grid

_TIMES = ("time", "t", "date", "valid_time")
_ROWS = ("y", "lat", "latitude", "row", "northing", "rlat", "ydim")
_COLUMNS = ("x", "lon", "longitude", "col", "column", "easting", "rlon", "xdim")


def is_labelled(values: Any) -> bool:
    return all(hasattr(values, name) for name in ("dims", "coords", "transpose", "attrs"))


class Labelled:
    """Wraps a DataArray. Dimensions are identified by name, and time also by dtype; the rest follow `mend`'s order."""

    def __init__(self, array: Any) -> None:
        self._array = array
        dated = [dim for dim in array.dims if dim in array.coords and array[dim].dtype.kind == "M"]
        self._time = next(iter(dated), None) or self._named(_TIMES)
        row, column = self._named(_ROWS), self._named(_COLUMNS)
        rest = [dim for dim in array.dims if dim not in (self._time, row, column)]
        if self._time is None and rest and array.ndim != 2:
            self._time = rest.pop(0)
        column = column or (rest.pop() if rest else None)
        row = row or (rest.pop() if rest else None)
        if len(rest) > 1:
            raise InputError(f"values has the dimensions {array.dims}; it may have time, one of channels, y and x.")
        self._axes = (self._time, next(iter(rest), None), row, column)

    def cube(self) -> np.ndarray:
        """The values as (date, channel, row, column), with NaN for a fill value that was not decoded."""
        ordered = self._array.transpose(*(dim for dim in self._axes if dim is not None))
        stored = np.asarray(ordered.values)
        values = stored.astype(np.float32)
        for key in ("_FillValue", "missing_value", "nodata"):
            if self._array.attrs.get(key) is not None:
                values[np.isin(stored, self._array.attrs[key])] = np.nan
        return values.reshape([1 if dim is None else ordered.sizes[dim] for dim in self._axes])

    def dates(self) -> Any:
        """The dates of the time axis; None if it has none."""
        if self._time not in self._array.coords:
            return None
        times = np.asarray(self._array[self._time].values)
        if times.dtype.kind == "O":
            return [time.isoformat() if hasattr(time, "isoformat") else time for time in times]
        return times if times.dtype.kind in "MU" else None

    def names(self) -> list[str]:
        """The channels' names, from their coordinate; a single channel takes the array's name."""
        if self._axes[1] is None:
            return [str(self._array.name or "")]
        return [str(name) for name in np.asarray(self._array[self._axes[1]].values)]

    def grid(self) -> Grid | None:
        """The grid, in degrees if names, units or CRS say so, else in metres or km; None if it has no spacing."""
        dims = self._axes[2:]
        if not all(dim in self._array.coords and self._array[dim].dtype.kind in "iuf" for dim in dims):
            return None
        y, x = (np.asarray(self._array[dim].values, float) for dim in dims)
        down, across = ((axis[-1] - axis[0]) / max(len(axis) - 1, 1) for axis in (y, x))
        if not down or not across:
            return None
        units = str(self._array[dims[1]].attrs.get("units", "")).lower()
        crs = "".join(str(coord.attrs.get("crs_wkt", "")) for coord in self._array.coords.values())
        degrees = "degree" in units or crs.startswith("GEOG") or str(dims[1]).lower() in ("lon", "longitude")
        # Coordinates with no units or CRS and a step of at most 1 are pixel indices, not metres.
        unit = 1.0 if units.startswith(("km", "kilom")) or (not units and not crs and abs(across) <= 1) else 0.001
        transform = (x[0] - across / 2, across, 0.0, y[0] - down / 2, 0.0, down)
        return Grid(len(y), len(x), transform, geographic=degrees, unit_km=unit)

    def like(self, cube: np.ndarray, timeline: Timeline | None, name: str = "") -> Any:
        """`cube` with the input's dimensions and coordinates, on `timeline` if that is new. With no `name`, it is the
        same quantity and keeps the attributes."""
        template, dims = self._array, [dim for dim in self._axes if dim is not None]
        coords = {key: coord for key, coord in template.coords.items() if not (timeline and self._time in coord.dims)}
        if timeline:
            coords[self._time] = timeline.datetimes.astype("datetime64[ns]")
        values = cube.reshape([size for size, dim in zip(cube.shape, self._axes) if dim is not None])
        kept = {
            key: value for key, value in template.attrs.items() if key not in ("_FillValue", "missing_value", "nodata")
        }
        result = type(template)(values, coords, dims, name or template.name, {} if name else kept)
        return result.transpose(*template.dims)

    def _named(self, names: tuple[str, ...]) -> Any:
        return next((dim for dim in self._array.dims if str(dim).lower() in names), None)
