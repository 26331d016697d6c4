"""Fields and points on the tests' usual grid, and tables read back."""

from osgeo import gdal
from qgis.core import QgsFeature, QgsGeometry, QgsPointXY, QgsRectangle, QgsVectorLayer

# As in support.py, which the desktop cannot import without pytest.
UTM = (500000.0, 1000.0, 0.0, 5000000.0, 0.0, -1000.0)


def fields_layer(shapes, kind="string"):
    """By name: (left, top, right, bottom) for polygons or (column, row) for points, in pixels."""
    points = len(next(iter(shapes.values()))) == 2
    layer = QgsVectorLayer(f"{'Point' if points else 'Polygon'}?crs=EPSG:32633&field=name:{kind}", "fields", "memory")
    features = []
    for name, place in shapes.items():
        corners = [QgsPointXY(*gdal.ApplyGeoTransform(UTM, *corner)) for corner in zip(place[::2], place[1::2])]
        features.append(feature := QgsFeature(layer.fields()))
        feature.setGeometry(
            QgsGeometry.fromPointXY(*corners) if points else QgsGeometry.fromRect(QgsRectangle(*corners))
        )
        feature["name"] = name
    layer.dataProvider().addFeatures(features)
    layer.updateExtents()
    return layer


def read_rows(path):
    """As dictionaries, with the types that the file declares, and with `point` where it has one."""
    dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    return [
        {**feature.items(), **({"point": shape.GetPoint_2D()} if (shape := feature.geometry()) else {})}
        for feature in dataset.GetLayer(0)
    ]


def column_types(path):
    dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    return {field.name: field.GetTypeName() for field in dataset.GetLayer(0).schema}
