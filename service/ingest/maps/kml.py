"""Reads the placemarks of KML (OGC 12-007), which is always in WGS 84 degrees."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import shapely

from estimators.core.phrasing import count_of
from service.errors import UnreadableFile
from service.ingest.isolation.task import ReaderTask
from service.ingest.maps.layers import Layer, choose_layer, write_layer

SHAPES = ("Point", "LineString", "LinearRing", "Polygon", "MultiGeometry", "Track", "MultiTrack", "Model")
COLLECTIONS = {"Point": shapely.MultiPoint, "LineString": shapely.MultiLineString, "Polygon": shapely.MultiPolygon}
SAVE_THEM = "Open it in Google Earth or a GIS, and save the shapes themselves."


def convert(task: ReaderTask) -> list[str]:
    """Write every placemark, or those of the folder `layer`, to an Arrow file, and return the notes."""
    root = _parse(task.source)
    placemarks, links = list(_placemarks(root)), len(list(root.iter("NetworkLink")))
    if links and not placemarks:
        raise UnreadableFile(
            f"The KML only links to other files, which are not fetched. {SAVE_THEM}", code="empty_file"
        )
    folders = list(dict.fromkeys(folder for folder, _ in placemarks))
    if task.options.layer and placemarks:
        folders = [choose_layer(folders, task.options.layer)]
        placemarks = [(folder, placemark) for folder, placemark in placemarks if folder in folders]
    records = [_attributes(placemark, folder if len(folders) > 1 else "") for folder, placemark in placemarks]
    layer = Layer(list(dict.fromkeys(name for record in records for name in record)), "EPSG:4326", has_types=False)
    task.limits.check_columns(len(layer.names))
    for record, (_, placemark) in zip(records, placemarks, strict=True):
        shape = next((child for child in placemark if child.tag in SHAPES), None)
        layer.add(list(map(record.get, layer.names)), _build, shape)
    if links:
        layer.notes.append(f"Did not follow {count_of(links, 'link')} to other files. If they hold shapes: {SAVE_THEM}")
    return write_layer(layer, task)


def _parse(path: Path) -> Element:
    """Tags lose their prefixes, which Google Earth does not always declare."""

    def refuse_doctype(*declaration: object) -> None:
        raise UnreadableFile(
            "The KML has a DOCTYPE, which could refer to other files. Delete it, or export the map again.",
            code="unsupported_format",
        )

    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    text = path.read_text(encoding="utf-8-sig")
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(text.lstrip()))
        raise UnreadableFile(
            f"Line {line:,} of the KML is not sound XML ({expat.ErrorString(error.code)}), or the file is cut off "
            "there. Correct it, or export the map again.",
            code="damaged_file",
        ) from None
    return builder.close()


def _placemarks(root: Element) -> Iterator[tuple[str, Element]]:
    """Each placemark in the file's order, after the name of the nearest folder or document that has one."""
    pending = [("", root)]
    while pending:
        folder, element = pending.pop()
        if element.tag == "Placemark":
            yield folder, element
        else:
            folder = element.findtext("name", "").strip() or folder
            pending += [(folder, child) for child in reversed(element)]


def _attributes(placemark: Element, folder: str) -> dict[str, str]:
    """The map's own data come first, so that a `name` among them keeps its name."""
    record = {data.get("name", ""): data.findtext("value", "") for data in placemark.iter("Data")}
    record |= {data.get("name", ""): data.text or "" for data in placemark.iter("SimpleData")}
    standard = {tag: "".join(part.itertext()) for tag in ("name", "description") for part in placemark.findall(tag)}
    standard = {name: text for name, text in (standard | {"folder": folder}).items() if text.strip()}
    return {f"placemark_{k}" if record.get(k, text) != text else k: text for k, text in standard.items()} | record


def _build(element: Element) -> shapely.Geometry:
    match element.tag:
        case "Point":
            return shapely.Point(_positions(element))
        case "LineString" | "LinearRing":
            return shapely.LineString(_positions(element))
        case "Polygon":
            (outline,) = element.findall("outerBoundaryIs/LinearRing")
            holes = element.findall("innerBoundaryIs/LinearRing")
            return shapely.Polygon(_positions(outline), list(map(_positions, holes)))
        case "MultiGeometry":
            parts = [_build(part) for part in _members(element)]
            kinds = {part.geom_type for part in parts}
            return (COLLECTIONS[kinds.pop()] if len(kinds) == 1 else shapely.GeometryCollection)(parts)
    raise NotImplementedError


def _members(collection: Element) -> Iterator[Element]:
    pending = [collection]
    while pending:
        element = pending.pop()
        if element.tag == "MultiGeometry":
            pending += reversed(element)
        elif element.tag in SHAPES:
            yield element


def _positions(element: Element) -> list[tuple[float, float]]:
    """Positions are `longitude,latitude[,height]` with spaces between them, and often after the commas too."""
    text = re.sub(r" ?, ?", ",", " ".join(element.findtext("coordinates", "").split()))
    parts = [position.split(",") for position in text.split()]
    if any(len(part) > 3 for part in parts):
        raise ValueError
    return [(float(part[0]), float(part[1])) for part in parts]
