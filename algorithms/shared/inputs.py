"""The parameters that read a series, declared and read in one place."""

from __future__ import annotations

import datetime
import re
from dataclasses import replace
from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessing,
    QgsProcessingFeatureSource,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterString,
    QgsRectangle,
    QgsReferencedRectangle,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt

from ...core.model import work
from ...core.model.errors import InputError
from ...geodata.products.catalogue import BY_ID
from ...geodata.products.rules import RULES
from ...geodata.reading.checks import warn_of_absent_dates
from ...geodata.reading.request import APPLY, PRODUCT_OPTIONS, QUANTITY_OPTIONS, TIME_MEANING_OPTIONS, Region
from ...geodata.reading.series import FileSeries, SeriesRequest, open_series
from .base import EVALUATE, Algorithm, Arguments
from .raster_parameters import given_items, raster_list_parameter, raster_sources

# In pixels. Every window is read with the buffer as its margin; cloud shadows lie within this even at 10 m.
_WIDEST_BUFFER = 500


def declare_input(algorithm: Algorithm) -> None:
    """Declare INPUT and the part of it to read, which lead the dialog, and the advanced settings for reading it."""
    # In the Evaluate dialogs the area and the dates matter less, so they are advanced there.
    _declare_part(algorithm, advanced=algorithm.section == EVALUATE)
    _declare_scaling(algorithm)
    _declare_quality(algorithm)


def _declare_part(algorithm: Algorithm, advanced: bool) -> None:
    algorithm.add(
        raster_list_parameter("INPUT", "Input rasters"),
        "A download as it is, in any order: scenes, one file per date, or stacks whose bands are dates. GeoTIFF, JPEG "
        "2000, VRT, ENVI, NetCDF, HDF, GRIB or Zarr, also inside .zip, .tar or .gz. Also a folder, a "
        "wildcard or a GDAL subdataset.",
        advanced=False,
    )
    algorithm.add_text(
        "VARIABLE",
        "Variable, band or index",
        "An index (NDVI, EVI, EVI2, SAVI, NDWI, NDMI, NBR, NDSI); a common name (blue, green, red, rededge1 to "
        "rededge3, nir, swir1, swir2, lst); or the name of a variable, band or layer, or a unique part of it. Several, "
        "separated by commas, become channels. Empty for the product's main variable or bands.",
        advanced=False,
    )
    declare_place(
        algorithm,
        "Polygons to work in, in any CRS. Pixels whose centre lies outside stay empty. Empty for the whole input.",
        "A rectangle to work in, widened to whole pixels; in the input's map units unless it names a CRS. Empty for "
        "the whole input.",
        advanced,
    )


def declare_place(algorithm: Algorithm, area_help: str, extent_help: str, advanced: bool = False) -> None:
    """AREA, EXTENT, FIRST_DATE and LAST_DATE."""
    polygons = [QgsProcessing.SourceType.TypeVectorPolygon]
    algorithm.add(
        QgsProcessingParameterFeatureSource("AREA", "Area", polygons, None, True), area_help, advanced=advanced
    )
    algorithm.add(QgsProcessingParameterExtent("EXTENT", "Extent", None, True), extent_help, advanced=advanced)
    for name, label, which in (("FIRST_DATE", "First date", "earlier"), ("LAST_DATE", "Last date", "later")):
        algorithm.add_text(
            name,
            label,
            f"A day such as 2023-06-30, a month or a year; {which} images are not read. Empty for no limit.",
            advanced=advanced,
        )


def _declare_scaling(algorithm: Algorithm) -> None:
    algorithm.add_choice(
        "PRODUCT",
        "Recognised product",
        "What to do with a product that is recognised, such as Landsat, Sentinel-2 or MODIS. The scale, offset, nodata "
        "and quality settings below always win over the product's own.",
        PRODUCT_OPTIONS,
        dialog_default=APPLY,
    )
    sensor = QgsProcessingParameterString("SENSOR", "Sensor and product", optional=True)
    # Scripts give any text, and get a plain refusal for a wrong one; dialogs show a list.
    sensor.setMetadata({"widget_wrapper": {"value_hints": list(BY_ID)}})
    algorithm.add(
        sensor,
        "The id of a product, such as landsat-8-l2 or sentinel-2-l2a. Every file is then read as that product, also "
        "with bare band names such as B4. Empty to recognise it from names and metadata.",
    )
    algorithm.add_switch(
        "HARMONISE",
        "Harmonise Landsat and Sentinel-2",
        "In a series of several of these sensors, bring the reflectance of all onto the level of one, so that a change "
        "of sensor is not taken for a change on the ground. The log gives each adjustment.",
        True,
    )
    algorithm.add_choice(
        "QUANTITY",
        "What the values are",
        "It decides how clouds are sought, and wins over the product and the names. Automatic seeks none in a series "
        "that it does not recognise, unless the values plainly look like reflectance, a vegetation index or kelvin.",
        tuple(QUANTITY_OPTIONS),
    )
    algorithm.add_choice(
        "TIME_MEANING",
        "What time a value stands for",
        "Means and totals are kept on other dates, and count for the middle of their period in an analysis. A running "
        "total is read as the total of each step. Automatic goes by the file, the product and the calendar of dates.",
        TIME_MEANING_OPTIONS,
    )
    algorithm.add_text(
        "DATES",
        "Dates",
        "Empty to find the dates in the files. Otherwise a comma-separated list, a text file of dates, a start and a "
        "step such as 2011-01-01/P8D, or a pattern such as %d%m%Y to find in file names and band descriptions. "
        "It only says which date each image has.",
    )
    formula = "Physical value = stored value x scale + offset. Empty for the file's own."
    algorithm.add_number("SCALE", "Scale", f"Physical units per stored unit, such as 0.02 for MODIS LST. {formula}")
    algorithm.add_number("OFFSET", "Offset", f"In physical units. {formula}")
    algorithm.add_number(
        "NODATA", "Nodata value", "The stored value, before scaling, that means missing. Empty for the file's own."
    )
    for name, label, side in (
        ("VALID_MIN", "Lowest valid value", "below"),
        ("VALID_MAX", "Highest valid value", "above"),
    ):
        algorithm.add_number(
            name,
            label,
            f"In physical units. Input {side} it counts as missing, and no result lies {side} it. Empty for no limit.",
        )


def _declare_quality(algorithm: Algorithm) -> None:
    algorithm.add(
        raster_list_parameter("QUALITY", "Quality rasters or cloud masks", optional=True),
        "Matched to the input by date, on any grid; a single undated mask applies to all dates. Where they have "
        "nodata, the input counts as missing. Empty for the product's own.",
    )
    algorithm.add_text(
        "QUALITY_VARIABLE",
        "Quality variable",
        "The name of the quality layer inside the input's own files, such as QC_Day or SCL; or inside the quality "
        "rasters, if those are given. Empty for the product's own.",
    )
    algorithm.add_choice(
        "QUALITY_RULE",
        "Quality rule",
        "Which quality values mean a usable pixel. MODIS LST QC: an error of at most 2 K. Pixel reliability: marginal "
        "or better. SCL: classes 4 to 7. QA_PIXEL and Fmask: no cloud, shadow or snow.",
        RULES,
    )
    algorithm.add_text(
        "QUALITY_KEEP",
        "Quality values to keep",
        "For the rule that keeps listed values: stored values and ranges, such as 0, 1, 4-7. For the rule that "
        "tests bits: tests that must all hold, such as bits 0-1 = 0, bit 2 = 0. Empty for other rules.",
    )
    algorithm.add_number(
        "QUALITY_BUFFER",
        "Buffer round rejected pixels",
        "Pixels by which the areas that the quality layer rejects grow on all sides, to take in the edges of clouds.",
        0,
        minimum=0,
        maximum=_WIDEST_BUFFER,
        integer=True,
    )


def reading(arguments: Arguments) -> SeriesRequest:
    """The request to read INPUT, with every setting but AREA and EXTENT."""
    return SeriesRequest(
        raster_sources(arguments, "INPUT"),
        variable=joined_text(arguments, "VARIABLE"),
        dates=joined_text(arguments, "DATES"),
        scale=arguments.number("SCALE"),
        offset=arguments.number("OFFSET"),
        nodata=arguments.number("NODATA"),
        valid_min=arguments.number("VALID_MIN"),
        valid_max=arguments.number("VALID_MAX"),
        quality=raster_sources(arguments, "QUALITY"),
        quality_variable=arguments.text("QUALITY_VARIABLE"),
        quality_rule=arguments.choice("QUALITY_RULE"),
        quality_keep=joined_text(arguments, "QUALITY_KEEP"),
        product=arguments.choice("PRODUCT"),
        quality_buffer=arguments.integer("QUALITY_BUFFER") or 0,
        first_date=date_text(arguments, "FIRST_DATE"),
        last_date=date_text(arguments, "LAST_DATE"),
        quantity=arguments.choice("QUANTITY"),
        sensor=arguments.text("SENSOR"),
        time_meaning=arguments.choice("TIME_MEANING"),
        harmonise=arguments.switch("HARMONISE"),
    )


def request_in_area(arguments: Arguments) -> SeriesRequest:
    return replace(reading(arguments), area=area_of(arguments), extent=extent_of(arguments))


def open_input(arguments: Arguments, *, in_place: bool = False, screened: bool = False) -> FileSeries:
    """The series that `declare_input` describes, closed when the run ends. Takes the whole current progress stage."""
    request = request_in_area(arguments)
    series = arguments.cleanup.enter_context(open_series(request, in_place=in_place, screened=screened))
    if not arguments.given("OUTPUT_DATES"):
        warn_of_absent_dates(series.timeline)
    return series


def date_text(arguments: Arguments, name: str) -> str:
    """A date parameter as text; a script may also pass a Python or Qt date."""
    value = arguments.parameters.get(name)
    if isinstance(value, (QDate, QDateTime)):
        return value.toString(Qt.DateFormat.ISODate)
    return value.isoformat() if isinstance(value, datetime.date) else arguments.text(name)


def joined_text(arguments: Arguments, name: str) -> str:
    """A text parameter. A list from a script, which QGIS would read as empty, is joined with commas."""
    value = arguments.parameters.get(name)
    return ",".join(map(str, value)) if isinstance(value, (list, tuple)) else arguments.text(name)


def area_of(arguments: Arguments) -> Region | None:
    if not given_items(arguments.parameters.get("AREA")):
        return None
    source = arguments.algorithm.parameterAsSource(arguments.parameters, "AREA", arguments.context)
    if source is None:
        raise InputError("The layer in AREA cannot be opened; choose a polygon layer, or leave it empty.", "AREA")
    # An invalid polygon, such as a self-intersecting one, can still be rasterised.
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    shapes = []
    for feature in source.getFeatures(QgsFeatureRequest().setNoAttributes(), unchecked):
        work.checkpoint()
        if feature.hasGeometry():
            shape = feature.geometry().constGet().clone()
            shape.dropZValue()
            shape.dropMValue()
            shapes.append(shape.asWkt())
    return Region(f"GEOMETRYCOLLECTION ({','.join(shapes)})", _wkt(source.sourceCrs()))


def extent_of(arguments: Arguments) -> Region | None:
    value = arguments.parameters.get("EXTENT")
    if not given_items(value):
        return None
    where = arguments.parameters, "EXTENT", arguments.context
    box = arguments.algorithm.parameterAsExtent(*where)
    if box.isEmpty() or not box.isFinite():
        raise InputError("EXTENT has no area; give it as xmin,xmax,ymin,ymax, or leave it empty.", "EXTENT")
    # For bare numbers QGIS reports the project's CRS, though its own tools take them to be in the input's.
    bare = isinstance(value, QgsRectangle) and not isinstance(value, QgsReferencedRectangle)
    bare = bare or (isinstance(value, str) and re.fullmatch(r"[-+\d\s.,eE]+(\[\])?", value) is not None)
    return Region(box.asWktPolygon(), "" if bare else _wkt(arguments.algorithm.parameterAsExtentCrs(*where)))


def _wkt(crs: Any) -> str:
    return crs.toWkt() if crs.isValid() else ""
