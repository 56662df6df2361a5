"""Reads a zipped shapefile: its shapes (.shp and .shx), attributes (.dbf), system (.prj) and encoding (.cpg)."""

import codecs
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import shapefile
import shapely

from estimators.core.phrasing import count_of
from service.errors import UnreadableFile
from service.ingest.formats.archives import extract, shapefile_layers
from service.ingest.formats.detection import damaged
from service.ingest.formats.encodings import guess_encoding
from service.ingest.isolation.task import ReaderTask
from service.ingest.maps.layers import Layer, choose_layer, write_layer

PARTS = ("shp", "shx", "dbf", "prj", "cpg")
# Each byte is one character in it, so that pyshp never fails on text, and the bytes can be had back.
RAW = "latin-1"


def convert(task: ReaderTask) -> list[str]:
    """Write the chosen shapefile of the archive to an Arrow file, and return the notes."""
    name, parts = _extract_parts(task)
    system = parts["prj"].read_bytes()[: 2**16].decode(errors="replace").strip() if "prj" in parts else None
    layer = Layer([], system, has_types=True, notes=[f"Read the shapefile '{name}' from the zip archive."])
    with ExitStack() as stack:
        # Given a name in place of open files, pyshp would look for others, and even download them.
        files: dict[str, Any] = {
            kind: stack.enter_context(parts[kind].open("rb")) for kind in PARTS[:3] if kind in parts
        }
        reader = shapefile.Reader(**files, encoding=RAW)
        if "dbf" in parts:
            layer.names = [field[0] for field in reader.fields if field[0] != "DeletionFlag"]
        else:
            layer.notes.append("The archive has no .dbf file, so the features have no attributes.")
        for record, shape in _features(reader, parts, layer, task):
            layer.add(record, _build, shape)
    _decode_text(layer, parts, task)
    return write_layer(layer, task)


def _extract_parts(task: ReaderTask) -> tuple[str, dict[str, Path]]:
    with zipfile.ZipFile(task.source) as archive:
        layers = shapefile_layers(archive.namelist())
        name = choose_layer(layers, (task.options.layer or "").removesuffix(".shp") or task.options.sheet)
        members = {member.filename.casefold(): member for member in archive.infolist()}
        parts = {}
        for kind in PARTS:
            if member := members.get(f"{name}.{kind}".casefold()):
                parts[kind] = task.target.with_name(f"part.{kind}")
                extract(archive, member, parts[kind], task.limits)
    return name, parts


def _features(
    reader: shapefile.Reader, parts: dict[str, Path], layer: Layer, task: ReaderTask
) -> Iterator[tuple[list[Any], Any]]:
    """Attributes and shapes are matched by position alone, so a deleted record must take its shape with it."""
    # An edited file may have gaps between its shapes, which only the index shows.
    shapes = None if "shx" in parts else list(reader.iterShapes())
    count = (parts["shx"].stat().st_size - 100) // 8 if shapes is None else len(shapes)
    task.limits.check_rows(count)
    with parts["shp"].open("rb") as file:
        if 2 * int.from_bytes(file.read(28)[24:], "big") > parts["shp"].stat().st_size:
            raise damaged("a shapefile")
    if "dbf" in parts and reader.numRecords != count:
        raise UnreadableFile(
            f"The shapefile has {count_of(count, 'shape')} and {count_of(reader.numRecords or 0, 'row')} of "
            "attributes, so they cannot be matched. Export it again, and zip all of its files.",
            code="damaged_file",
        )
    deleted = 0
    for position in range(count):
        record = reader.record(position) if "dbf" in parts else []
        if record is None:
            deleted += 1
        else:
            yield list(record), reader.shape(position) if shapes is None else shapes[position]
    if deleted:
        layer.notes.append(f"Skipped {count_of(deleted, 'feature')} that the shapefile marks as deleted.")


def _build(shape: Any) -> shapely.Geometry | None:
    if shape.shapeType == shapefile.NULL or not shape.points:
        return None
    if shape.shapeType == shapefile.MULTIPATCH:
        raise NotImplementedError
    try:
        return shapely.geometry.shape(shape.__geo_interface__)
    except shapefile.RingSamplingError as error:
        raise ValueError from error


def _decode_text(layer: Layer, parts: dict[str, Path], task: ReaderTask) -> None:
    """Turn the raw text into what the user's `encoding`, the .cpg file, UTF-8 or else a guess makes of it."""
    cells = (cell for record in (layer.names, *layer.records) for cell in record)
    raw = {cell: cell.encode(RAW) for cell in cells if isinstance(cell, str) and not cell.isascii()}
    if not raw:
        return
    asked = task.options.encoding
    for name in [asked] if asked else filter(None, [_declared_encoding(parts), "utf-8"]):
        with suppress(UnicodeError, LookupError):
            # A value that fills its field may be cut inside a character, which an unfinished decoder leaves out.
            text = {cell: codecs.getincrementaldecoder(name)().decode(data) for cell, data in raw.items()}
            if any(not value.isascii() for value in text.values()):
                break
    else:
        if asked:
            message = f"The map's text cannot be read as {asked}. Leave encoding out, or name another."
            raise UnreadableFile.at("encoding", message, code="wrong_encoding")
        sample = task.target.with_name("part.txt")
        sample.write_bytes(b"\n".join(raw.values()))
        guess = guess_encoding(sample)
        text = {cell: guess.decode(data) for cell, data in raw.items()}
        layer.notes += filter(None, [guess.note])
    layer.names = [text.get(name, name) for name in layer.names]
    layer.records = [[text.get(cell, cell) for cell in record] for record in layer.records]


def _declared_encoding(parts: dict[str, Path]) -> str | None:
    """A .cpg file may hold `UTF-8`, `1252`, `ANSI 1252` or `88591`."""
    name = parts["cpg"].read_bytes()[:40].decode("ascii", errors="ignore").strip("\0 \r\n") if "cpg" in parts else ""
    if iso := re.fullmatch(r"8859-?(\d+)", name):
        return f"iso-8859-{iso[1]}"
    if page := re.fullmatch(r"(?:ANSI|OEM)? ?(\d+)", name):
        return f"cp{page[1]}"
    with suppress(LookupError, ValueError):
        # This refuses codecs that are not for text, such as zlib.
        return name if "a".encode(name) else None
    return None
