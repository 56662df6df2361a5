"""Writes small maps in each format, from rows of attributes and shapely geometries."""

import io
import json
import sqlite3
import struct
from contextlib import closing

import shapefile
import shapely
from pyproj import CRS

from tests.service.ingest.test_text_files import zipped


def shapefile_parts(rows, shapes, crs=None, name="zones", encoding="utf-8"):
    parts = {kind: io.BytesIO() for kind in ("shp", "shx", "dbf")}
    with shapefile.Writer(**parts, encoding=encoding) as writer:
        for column, value in rows[0].items():
            kinds = {str: ("C", 40, 0), int: ("N", 10, 0), float: ("N", 12, 3), bool: ("L", 1, 0)}
            writer.field(column, *kinds.get(type(value), ("D", 8, 0)))
        for row, shape in zip(rows, shapes, strict=True):
            writer.record(*row.values())
            if isinstance(shape, shapely.Point):
                writer.point(shape.x, shape.y)
            else:
                writer.null() if shape is None else writer.shape(shape.__geo_interface__)
    files = {f"{name}.{kind}": part.getvalue() for kind, part in parts.items()}
    return files | ({f"{name}.prj": CRS(crs).to_wkt("WKT1_ESRI")} if crs else {})


def zipped_shapefile(rows, shapes, crs=None):
    return zipped(**shapefile_parts(rows, shapes, crs))


def geopackage(rows, shapes, crs=None, script=""):
    code = int(crs.split(":")[1]) if crs else -1
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(
            "CREATE TABLE gpkg_spatial_ref_sys (srs_id, organization, organization_coordsys_id, definition);"
            f"INSERT INTO gpkg_spatial_ref_sys VALUES ({code}, 'EPSG', {code}, 'undefined');"
            "CREATE TABLE gpkg_geometry_columns (table_name, column_name, srs_id);"
            f"INSERT INTO gpkg_geometry_columns VALUES ('zones', 'geom', {code});"
            f"CREATE TABLE zones (geom, {', '.join(rows[0])});"
        )
        for row, shape in zip(rows, shapes, strict=True):
            stored = shape and b"GP\0\3" + struct.pack("<i4d", code, *shape.bounds) + shape.wkb
            database.execute(f"INSERT INTO zones VALUES (?{', ?' * len(row)})", [stored, *row.values()])
        database.executescript(script)
        return database.serialize()


def geojson(rows, shapes, crs=None):
    features = [
        {"type": "Feature", "properties": row, "geometry": shape and shape.__geo_interface__}
        for row, shape in zip(rows, shapes, strict=True)
    ]
    named = (
        {"crs": {"type": "name", "properties": {"name": f"urn:ogc:def:crs:{crs.replace(':', '::')}"}}} if crs else {}
    )
    return json.dumps({"type": "FeatureCollection", **named, "features": features}).encode()


def kml(rows, shapes, crs=None):
    placemarks = "".join(
        "<Placemark><ExtendedData>"
        + "".join(f'<Data name="{name}"><value>{value}</value></Data>' for name, value in row.items())
        + f"</ExtendedData>{_kml_shape(shape)}</Placemark>\n"
        for row, shape in zip(rows, shapes, strict=True)
    )
    return f'<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{placemarks}</Document></kml>'.encode()


def kmz(rows, shapes, crs=None):
    return zipped(**{"doc.kml": kml(rows, shapes), "files/icon.png": b"\x89PNG"})


def _kml_shape(shape):
    if shape is None:
        return ""
    if hasattr(shape, "geoms"):
        return f"<MultiGeometry>{''.join(map(_kml_shape, shape.geoms))}</MultiGeometry>"
    if isinstance(shape, shapely.Polygon):
        holes = "".join(f"<innerBoundaryIs>{_kml_shape(ring)}</innerBoundaryIs>" for ring in shape.interiors)
        return f"<Polygon><outerBoundaryIs>{_kml_shape(shape.exterior)}</outerBoundaryIs>{holes}</Polygon>"
    positions = "\n ".join(f"{east!r}, {north!r},0" for east, north in shape.coords)
    return f"<{shape.geom_type}><coordinates>{positions}</coordinates></{shape.geom_type}>"
