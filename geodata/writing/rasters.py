"""Writing a series block by block, in the format that the file's extension asks for."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ... import __version__
from ...core.model import work
from ...core.model.description import Category
from ...core.model.errors import InputError
from ...core.model.grid import Grid, Window
from ...core.model.series import Series
from ...core.model.tiling import BLOCK_UNIT
from ..gdal_state import checked, gdal_errors
from ..series_format import FORMAT_VERSION, MOST_BANDS, PREFIX, classes_in
from .failures import write_failure
from .netcdf import write_netcdf
from .tiff_blocks import BlockAppender, BlockFormat

VALUES, UNCERTAINTY, FLAGS = "values", "uncertainty", "flags"
# A legend lists every code from 0 up, and this is the most that a colour table holds.
_LARGEST_CLASS = 65535

# Only formats that hold any number of Float32 bands with NaN: others would lose values without a word.
_DRIVERS = {
    "": "GTiff",
    ".tif": "GTiff",
    ".tiff": "GTiff",
    ".nc": "netCDF",
    ".img": "HFA",
    **dict.fromkeys((".dat", ".bsq", ".envi"), "ENVI"),
}


def driver_for(path: str, parameter: str) -> str:
    name = _DRIVERS.get(Path(path).suffix.lower())
    if name is None or gdal.GetDriverByName(name) is None:
        raise InputError(
            f"{Path(path).name} asks for a format that cannot hold a series; "
            f"give {parameter} the extension .tif, .nc, .img or .dat."
        )
    return name


def band_descriptions(series: Series) -> list[str]:
    channels = series.channels if len(series.channels) > 1 else ("",)
    return [f"{label} {channel}".strip() for label in series.timeline.labels for channel in channels]


def _legend(classes: Mapping[int, Category], bands: int) -> str:
    """Category names and colours as .aux.xml text, since a TIFF holds them for neither floats nor several bands."""
    entries = [classes.get(code, Category()) for code in range(min(max(classes), _LARGEST_CLASS) + 1)]
    text = ""
    if any(entry.name for entry in entries):
        names = "".join(f"<Category>{html.escape(entry.name)}</Category>" for entry in entries)
        text += f"<CategoryNames>{names}</CategoryNames>"
    if any(entry.colour for entry in entries):
        colours = (entry.colour if len(entry.colour) == 4 else (0, 0, 0, 0) for entry in entries)
        table = "".join('<Entry c1="{}" c2="{}" c3="{}" c4="{}"/>'.format(*colour) for colour in colours)
        text += f"<ColorInterp>Palette</ColorInterp><ColorTable>{table}</ColorTable>"
    each = "".join(f'<PAMRasterBand band="{band + 1}">{text}</PAMRasterBand>\n' for band in range(bands))
    return f"<PAMDataset>\n{each}</PAMDataset>\n"


def _describe(dataset: Any, grid: Grid, descriptions: Sequence[str], items: Mapping[str, object], units: str) -> None:
    if grid.transform != Grid(1, 1).transform:
        dataset.SetGeoTransform(grid.transform)
    if grid.crs:
        dataset.SetProjection(grid.crs)
    dataset.SetMetadata({f"{PREFIX}{key}": str(value) for key, value in items.items()})
    if units:
        dataset.SetMetadataItem("units", units)  # ENVI keeps no unit per band
    for index, description in enumerate(descriptions, 1):
        band = dataset.GetRasterBand(index)
        band.SetDescription(description)
        band.SetNoDataValue(255 if band.DataType == gdal.GDT_Byte else float("nan"))
        if units:
            band.SetUnitType(units)


class RasterWriter:
    """A tiled, compressed GeoTIFF under construction, converted by `finish` if `path` asks for another format.

    `shown` names the file in messages. Each write should cover whole blocks, or the file grows larger than need be.
    A `precompressed` one is not written to, but takes through `append` the blocks that its `format` has compressed.
    """

    def __init__(
        self,
        path: Path,
        shown: str,
        parameter: str,
        grid: Grid,
        descriptions: Sequence[str],
        *,
        channels: int = 1,
        content: str = VALUES,
        units: str = "",
        variable: str = "",
        metadata: Mapping[str, str] | None = None,
        block: tuple[int, int] | None = None,
        precompressed: bool = False,
    ) -> None:
        if len(descriptions) > MOST_BANDS:
            raise InputError(
                f"{shown} would need {len(descriptions):,} bands, and a file holds {MOST_BANDS:,}; "
                "give INPUT fewer dates."
            )
        self._path, self._shown, self._parameter, self._channels = path, shown, parameter, channels
        self._driver = driver_for(shown, parameter)
        if self._driver == "netCDF" and (grid.transform[2] or grid.transform[4]):
            raise InputError(
                f"The grid is rotated, which the x and y axes of {Path(shown).name} cannot hold; give {parameter} the "
                "extension .tif."
            )
        self._tiff = path if self._driver == "GTiff" else path.with_name(path.name + ".scratch")
        self._type = np.uint8 if content == FLAGS else np.float32
        height, width = block or (min(256, -(-size // BLOCK_UNIT) * BLOCK_UNIT) for size in (grid.height, grid.width))
        self.format = BlockFormat((grid.height, grid.width), (height, width), channels, np.dtype(self._type).name)
        options = [*self.format.options, "BIGTIFF=IF_SAFER", *(["SPARSE_OK=TRUE"] if precompressed else [])]
        self._appender: BlockAppender | None = None
        self._dataset: Any = None
        metadata = metadata or {}
        self._classes, self._count, self._variable = classes_in(metadata), len(descriptions), variable
        with self._failures():
            dataset = gdal.GetDriverByName("GTiff").Create(
                str(self._tiff), grid.width, grid.height, len(descriptions), self.format.kind, options
            )
            self._dataset = checked(dataset)
            items = {"FORMAT": FORMAT_VERSION, "VERSION": __version__, "CONTENT": content, "CHANNELS": channels}
            _describe(dataset, grid, descriptions, {**items, **metadata}, "" if content == FLAGS else units)
            if precompressed:
                del dataset
                self._close()
                self._appender = BlockAppender(self._tiff)

    def append(self, index: np.ndarray, data: np.ndarray) -> None:
        with self._failures():
            checked(self._appender).append(index, data)

    def write(self, values: np.ndarray, window: Window, first_date: int = 0) -> None:
        """Write (date, channel, row, column) at `window`, from date number `first_date` on."""
        images = values.reshape(-1, window.height, window.width)
        with self._failures():
            for index, image in enumerate(images, first_date * self._channels + 1):
                work.checkpoint()
                band = self._dataset.GetRasterBand(index)
                data = np.ascontiguousarray(image, self._type).tobytes()
                # Flushing at once keeps GDAL's shared block cache, and so memory, from filling up.
                if band.WriteRaster(window.col, window.row, window.width, window.height, data) or band.FlushCache():
                    raise OSError(gdal.GetLastErrorMsg())

    def finish(self) -> None:
        with self._failures():
            if self._appender:
                self._appender.finish()
            else:
                self._dataset.FlushCache()
            self._close()
            if self._driver != "GTiff":
                self._convert()
            else:
                if self._classes:
                    Path(f"{self._path}.aux.xml").write_text(_legend(self._classes, self._count), encoding="utf-8")
                checked(gdal.Open(str(self._path)))

    def abandon(self) -> None:
        with gdal_errors():
            self._close()
        if self._appender:
            self._appender.close()

    def _close(self) -> None:
        dataset, self._dataset = self._dataset, None
        # Newer GDAL keeps a file open while any of its bands is referred to, as by a traceback.
        # Close crashes Python if it is allowed to raise, so a failure is left for `_failures` to find.
        if hasattr(dataset, "Close"):
            with gdal.ExceptionMgr(useExceptions=False):
                dataset.Close()

    def _convert(self) -> None:
        source = gdal.Open(str(self._tiff))
        if self._driver == "netCDF":
            write_netcdf(source, str(self._path), self._variable)
        else:
            checked(gdal.GetDriverByName(self._driver).CreateCopy(str(self._path), source))
        source = None
        self._tiff.unlink()

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            with gdal_errors():
                gdal.ErrorReset()
                yield
                if gdal.GetLastErrorType() >= gdal.CE_Failure:
                    raise OSError(gdal.GetLastErrorMsg())
        except (OSError, RuntimeError) as error:
            raise write_failure(self._shown, self._parameter, error, self._path.parent) from None
