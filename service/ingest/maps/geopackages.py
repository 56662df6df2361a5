"""Reads one layer of a GeoPackage, which is an SQLite database (OGC 12-128)."""

import sqlite3
from contextlib import closing
from typing import Any

import shapely

from estimators.core.phrasing import listing
from service.errors import UnreadableFile
from service.ingest.formats.detection import unsupported
from service.ingest.isolation.task import ReaderTask
from service.ingest.maps.layers import Layer, choose_layer, write_layer

# The bytes of a shape's envelope, by the code in its flags.
ENVELOPE_BYTES = (0, 32, 48, 48, 64)
# The ids that the standard keeps for an undefined system, and GDAL's for the same.
UNDEFINED_SYSTEMS = (-1, 0, 99999)


def convert(task: ReaderTask) -> list[str]:
    """Write the chosen layer to an Arrow file, and return the notes."""
    # An immutable database is read with no journal, lock or other file beside it.
    with closing(sqlite3.connect(f"{task.source.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
        database.text_factory = lambda data: data.decode(errors="replace")
        database.execute("PRAGMA trusted_schema = OFF")
        database.execute("PRAGMA cell_size_check = ON")
        database.set_authorizer(_plain_reads_only)
        layer = _read_layer(database, task)
    return write_layer(layer, task)


def _plain_reads_only(action: int, table: str | None, column: str | None, schema: str | None, view: str | None) -> int:
    is_plain = action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ) and view is None
    return sqlite3.SQLITE_OK if is_plain else sqlite3.SQLITE_DENY


def _read_layer(database: sqlite3.Connection, task: ReaderTask) -> Layer:
    # A view or a virtual table has no page of its own.
    listed = database.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0")
    tables = {name.casefold() for (name,) in listed}
    if not {"gpkg_geometry_columns", "gpkg_spatial_ref_sys"} <= tables:
        raise unsupported("a database, but not a GeoPackage of features")
    found = database.execute("SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns")
    layers = {table: (column, system) for table, column, system in found}
    if not layers:
        raise unsupported("a GeoPackage with no layer of points, lines or polygons")
    name = choose_layer(list(layers), task.options.layer or task.options.sheet)
    if name.casefold() not in tables:
        message = f"The layer '{name}' is a view or a link, which is not followed. Export it as a layer of its own."
        raise UnreadableFile.at("layer", message, code="unsupported_format")
    column, system = layers[name]
    quoted = name.replace('"', '""')
    features = database.execute(f'SELECT * FROM "{quoted}"')
    names = [description[0] for description in features.description]
    at = [name.casefold() for name in names].index(column.casefold())
    layer = Layer(names[:at] + names[at + 1 :], _system(database, system), True, [f"Read the layer '{name}'."])
    for count, row in enumerate(features, start=1):
        task.limits.check_rows(count)
        layer.add(row[:at] + row[at + 1 :], _build, row[at])
    _skip_raw_bytes(layer)
    return layer


def _system(database: sqlite3.Connection, system: Any) -> str | None:
    query = "SELECT organization, organization_coordsys_id, definition FROM gpkg_spatial_ref_sys WHERE srs_id = ?"
    row = database.execute(query, [system]).fetchone()
    if row is None or system in UNDEFINED_SYSTEMS:
        return None
    register, code, definition = map(str, row)
    return f"{register}:{code}" if register.upper() in ("EPSG", "ESRI") else definition


def _build(stored: bytes) -> shapely.Geometry | None:
    """A shape is `GP`, a version, flags, the system's id and an envelope, and then well-known binary."""
    if stored[:2] != b"GP":
        raise ValueError
    flags = stored[3]
    is_empty = flags & 0b10000
    return None if is_empty else shapely.from_wkb(stored[8 + ENVELOPE_BYTES[flags >> 1 & 0b111] :])


def _skip_raw_bytes(layer: Layer) -> None:
    raw = {k for record in layer.records for k, cell in enumerate(record) if isinstance(cell, bytes)}
    if raw:
        skipped = listing(layer.names[k] for k in sorted(raw))
        layer.notes.append(f"Skipped {skipped}, because raw bytes cannot be analysed.")
        layer.names = [name for k, name in enumerate(layer.names) if k not in raw]
        layer.records = [[cell for k, cell in enumerate(record) if k not in raw] for record in layer.records]
