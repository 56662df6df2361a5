"""Writes a map's features as a table of their attributes, with each shape as GeoJSON in the column `geometry`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from estimators.core.phrasing import listing, rows
from estimators.engines.geography.spec import GEOMETRY
from service.errors import UnreadableFile
from service.ingest.formats.detection import choose_by_name
from service.ingest.isolation.arrow_file import write_arrow_file
from service.ingest.isolation.task import ReaderTask, cell_speller
from service.ingest.maps.systems import to_degrees
from service.ingest.source import tidy_name

BATCH_ROWS = 2**14
# What shapely raises for a shape that it cannot build. It has no curves.
BAD_SHAPE = (shapely.errors.ShapelyError, ValueError, TypeError, LookupError, AttributeError, NotImplementedError)


@dataclass
class Layer:
    """The features of a map.

    `system` is the code or well-known text of their coordinates, if the map gives one. With `has_types`, the format
    declares each attribute's type, and otherwise it is inferred as in a text file.
    """

    names: list[str]
    system: str | None
    has_types: bool
    notes: list[str] = field(default_factory=list)
    records: list[Sequence[Any]] = field(default_factory=list)
    shapes: list[shapely.Geometry | None] = field(default_factory=list)
    broken: list[int] = field(default_factory=list)

    def add(self, record: Sequence[Any], build: Callable[[Any], shapely.Geometry | None], stored: Any) -> None:
        """Add a feature, whose shape is `build(stored)`. One that cannot be built is counted as broken."""
        try:
            shape = None if stored is None else build(stored)
        except (*BAD_SHAPE, OverflowError):
            shape = None
            self.broken.append(len(self.records))
        self.records.append(record)
        self.shapes.append(shape)


def choose_layer(names: Sequence[str], asked: str | None) -> str:
    """The layer that the user names, or the only one."""
    if asked is not None:
        return choose_by_name(asked, names, "layer", field="layer")
    if len(names) > 1:
        message = f"The map has the layers {listing(names, most=20)}. Name one with layer."
        raise UnreadableFile.at("layer", message, code="several_layers")
    return names[0]


def write_layer(layer: Layer, task: ReaderTask, geometry_at: int | None = None) -> list[str]:
    """Write the layer to an Arrow file, and return the notes. `geometry` comes last, or at `geometry_at`."""
    if not layer.records:
        raise UnreadableFile("The map has no features. Export a layer that has some.", code="empty_file")
    task.limits.check_rows(len(layer.records))
    task.limits.check_columns(len(layer.names) + 1)
    shapes, notes = _sound_shapes(layer)
    shapes, placing = to_degrees(shapes, layer.system, task.options.crs)
    names = _distinct(layer.names, notes)
    spell = cell_speller(lambda: layer.records, task)
    columns = [_column(cells, layer.has_types, spell) for cells in zip(*layer.records, strict=True)]
    at = len(names) if geometry_at is None else geometry_at
    names.insert(at, GEOMETRY)
    columns.insert(at, pa.array(shapely.to_geojson(shapes), pa.string()))
    batches = pa.table(columns, names=names).to_batches(BATCH_ROWS)
    return [*layer.notes, *placing, *notes, *write_arrow_file(batches, task)]


def _sound_shapes(layer: Layer) -> tuple[np.ndarray, list[str]]:
    shapes = shapely.force_2d(np.array(layer.shapes, dtype=object))
    positions, owners = shapely.get_coordinates(shapes, return_index=True)
    is_broken = np.zeros(len(shapes), dtype=bool)
    is_broken[layer.broken] = is_broken[owners[~np.isfinite(positions).all(axis=1)]] = True
    shapes[is_broken | shapely.is_empty(shapes)] = None
    is_missing, notes = shapely.is_missing(shapes), []
    if is_broken.any():
        found = f"The shape in {rows(is_broken)} is damaged, or is made of curves or 3D surfaces"
        cure = "Export the map again with plain points, lines or polygons."
        if is_missing.all():
            raise UnreadableFile(f"{found}. {cure}", code="invalid_geometry")
        notes.append(f"{found}, so 'geometry' is missing there. {cure}")
    if (is_missing & ~is_broken).any():
        notes.append(f"The map has no shape in {rows(is_missing & ~is_broken)}.")
    return shapes, notes


def _distinct(names: Sequence[str], notes: list[str]) -> list[str]:
    """A shapefile cuts names to ten characters, which can make two alike, and an attribute may be called geometry."""
    tidy = [tidy_name(name) for name in names]
    taken, distinct = {GEOMETRY}, []
    for name in tidy:
        new, count = name, 1
        while new and (new in taken or (count > 1 and new in tidy)):
            count += 1
            new = f"{name}_{count}"
        if new != name:
            notes.append(f"The name '{name}' was taken, so that attribute is called '{new}'.")
        taken.add(new)
        distinct.append(new)
    return distinct


def _column(cells: Sequence[Any], has_types: bool, spell: Callable[[object], object]) -> pa.Array:
    kinds = set(map(type, cells)) - {type(None)}
    if has_types and len(kinds) == 1 and str not in kinds:
        try:
            return pa.array(cells)
        except OverflowError:
            pass
    texts = (None if cell is None else str(spell(cell)).encode(errors="replace") for cell in cells)
    return pa.array(texts, pa.string())
