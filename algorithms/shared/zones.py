"""Features as zones on a grid, and their means as the rows of a table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingFeatureSource,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QVariant
from qgis.PyQt.QtGui import QTransform

from ...core.analysis.zonal import BYTES_PER_ROW, Zone, ZoneMeans, ZoneTable
from ...core.model import work
from ...core.model.errors import InputError
from ...core.model.grid import Grid
from ...core.model.settings import Settings
from ...geodata.gdal_state import gdal_errors
from ...geodata.zones import Rasteriser
from .base import Arguments

POINTS_AND_POLYGONS = (QgsWkbTypes.GeometryType.PointGeometry, QgsWkbTypes.GeometryType.PolygonGeometry)
# Straight edges bend in another CRS, so outlines are densified first, to this many segments per side of a square.
_SEGMENTS_PER_EDGE = 8


def map_transform(grid: Grid) -> tuple[float, ...]:
    """The geotransform with which QGIS draws a grid. It puts an image with no georeferencing below the origin."""
    return (0, 1, 0, 0, 0, -1) if grid.transform == Grid(1, 1).transform else grid.transform


def read_zones(arguments: Arguments, grid: Grid, parameter: str, field_parameter: str) -> list[Zone]:
    """The features of `parameter` as zones on `grid`, named by the field in `field_parameter` or else by their ids."""
    source = arguments.algorithm.parameterAsSource(arguments.parameters, parameter, arguments.context)
    if source is None or QgsWkbTypes.geometryType(source.wkbType()) not in POINTS_AND_POLYGONS:
        raise InputError(f"{parameter} is no layer of points or polygons that can be opened; choose one.")
    field = arguments.text(field_parameter)
    index = source.fields().lookupField(field)
    if field and index < 0:
        listed = ", ".join(source.fields().names())
        raise InputError(f"{parameter} has no field '{field}'; for {field_parameter} choose from {listed}.")
    features = source.getFeatures(QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
    shapes = ((plain_value(feature[index]) if field else feature.id(), feature.geometry()) for feature in features)
    zones = zones_on(grid, shapes, source.sourceCrs(), arguments.context.transformContext())
    outside = sum(not zone.bits.size for zone in zones)
    kind = "points" if QgsWkbTypes.geometryType(source.wkbType()) == POINTS_AND_POLYGONS[0] else "polygons"
    if outside == len(zones):
        raise InputError(f"None of the {len(zones):,} {kind} of {parameter} lies on the rasters; check their CRS.")
    if outside:
        work.warn(
            f"{outside:,} of the {len(zones):,} {kind} of {parameter} lie outside the rasters; their rows are empty."
        )
    if repeated := len(zones) - len({zone.name for zone in zones}):
        work.warn(
            f"{repeated:,} features of {parameter} repeat the {field} of another, and each keeps its own rows; choose "
            f"another {field_parameter}, or dissolve them first."
        )
    return zones


def zones_on(grid: Grid, shapes: Iterable[tuple[Any, Any]], crs: Any, transforms: Any) -> list[Zone]:
    """Rasterise (name, geometry in `crs`) pairs. A polygon that holds no pixel's centre gets the pixel under it."""
    reprojection = QgsCoordinateTransform(crs, QgsCoordinateReferenceSystem.fromWkt(grid.crs), transforms)
    x, a, b, y, d, e = gdal.InvGeoTransform(map_transform(grid))

    def zone_of(name: Any, shape: Any) -> Zone:
        usable = not shape.isEmpty() and shape.boundingBox().isFinite()
        # A grid may count longitudes from 0 to 360.
        for turn in ((0, 360, -360) if grid.geographic else (0,)) if usable else ():
            placed = QgsGeometry(shape)
            placed.transform(QTransform(a, d, b, e, x + a * turn, y + d * turn))
            if (zone := rasteriser.zone(name, bytes(placed.asWkb()))).bits.size:
                return zone
            middle = placed.pointOnSurface()
            if not middle.isEmpty() and (zone := rasteriser.zone(name, bytes(middle.asWkb()))).bits.size:
                return zone
        return Zone(name)

    with gdal_errors():
        rasteriser = Rasteriser(grid)
        return [zone_of(name, _reprojected(geometry, reprojection)) for name, geometry in shapes]


def zone_means(arguments: Arguments, zones: Sequence[Zone], bands: int, parameter: str) -> ZoneMeans:
    """An accumulator of zonal means. Raises InputError if its table would take more than half of MEMORY."""
    if len(zones) * bands * BYTES_PER_ROW > (arguments.integer("MEMORY") or Settings.memory) * 2**19:
        raise InputError(
            f"The {len(zones):,} features of {parameter} on {bands:,} bands make too large a table; raise MEMORY, "
            "or take fewer features or dates at a time."
        )
    return ZoneMeans(zones, bands)


def zone_rows(zones: Sequence[Zone], bands: Sequence[tuple[Any, ...]], table: ZoneTable) -> Iterator[tuple[Any, ...]]:
    """One row per zone and band: the zone's name, the band's own cells, and those of `table`."""
    for zone, *columns in zip(zones, *table):
        for band, *cells in zip(bands, *(column.tolist() for column in columns)):
            yield (zone.name, *band, *cells)


def plain_value(value: Any) -> Any:
    """An attribute as text, a number or None."""
    if isinstance(value, (QDate, QDateTime)):
        return value.toString(Qt.DateFormat.ISODate)
    return None if isinstance(value, QVariant) else value if isinstance(value, (int, float, type(None))) else str(value)


def _reprojected(geometry: Any, reprojection: Any) -> Any:
    """The geometry densified and reprojected; empty if the transformation fails."""
    shape = QgsGeometry(geometry)
    shape.convertToStraightSegment()
    if shape.isEmpty() or not reprojection.isValid() or reprojection.isShortCircuited():
        return shape
    if shape.length() > 0:
        shape = shape.densifyByDistance(shape.length() / (4 * _SEGMENTS_PER_EDGE))
    try:
        shape.transform(reprojection)
    except QgsCsException:
        return QgsGeometry()
    return shape
