"""Reads JSON and JSON Lines, in the layouts that programs write tables in.

`pyarrow.json` would not do: it reads JSON Lines alone, and refuses a column of numbers with a `*` among them.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from estimators.core.phrasing import listing
from service.errors import UnreadableFile
from service.ingest.formats.detection import JSON_PREAMBLE, no_rows
from service.ingest.isolation.task import ReaderTask, write_csv

Records = Callable[[], Iterable[Any]]

GEOMETRY_TYPES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")


def convert(task: ReaderTask) -> list[str]:
    """Write the records as CSV, with a column for every key, or GeoJSON as a map, and return the notes."""
    notes: list[str] = []
    try:
        records, crs = (lines, None) if (lines := _lines(task.source)) else _document(task.source, notes)
        if any(map(_is_geojson, islice(records(), 1))) and all(map(_is_geojson, records())):
            try:
                return _write_map(list(records()), crs, task)
            except UnreadableFile as error:
                # GeoJSON that cannot be placed is still a table of JSON.
                if task.options.crs or error.code not in ("unknown_crs", "invalid_geometry"):
                    raise
                notes.append(f"Read the GeoJSON as a plain table, with no column of shapes. {error.detail}")
        names: dict[str, Any] = {}
        for count, record in enumerate(records(), start=1):
            names |= _flat(record, count)
            task.limits.check_rows(count)
            task.limits.check_columns(len(names))
        if not any(name.strip() for name in names):
            raise no_rows()

        def rows() -> Iterator[Sequence[object]]:
            yield list(names)
            for count, record in enumerate(records(), start=1):
                yield list(map(_flat(record, count).get, names))

        write_csv(rows, task)
    except RecursionError:
        raise _not_a_table("The JSON is nested too deeply.") from None
    return notes


def _is_geojson(record: Any) -> bool:
    if not isinstance(record, dict):
        return False
    member = {"Feature": "geometry", "GeometryCollection": "geometries"} | dict.fromkeys(GEOMETRY_TYPES, "coordinates")
    return member.get(str(record.get("type"))) in record


def _write_map(features: list[Any], crs: Any, task: ReaderTask) -> list[str]:
    # Importing GEOS and PROJ would take longer than reading most tables does.
    from service.ingest.maps.geojson import write_features

    return write_features(features, [_flat(record, count) for count, record in enumerate(features, 1)], crs, task)


def _lines(path: Path) -> Records | None:
    """The records, one a line, if the first of several lines is a whole JSON value."""

    def filled() -> Iterator[tuple[int, str]]:
        with path.open(encoding="utf-8-sig") as file:
            for number, line in enumerate(file, start=1):
                if (text := line.strip().removesuffix(",")) and not text.startswith(("```", "//")):
                    yield number, text

    first = list(islice(filled(), 2))
    if len(first) < 2:
        return None
    try:
        head = _parse(first[0][1])
    except UnreadableFile:
        return None
    if isinstance(head, list):
        return lambda: _named(head, (_parse(text, number) for number, text in islice(filled(), 1, None)))
    return lambda: (_parse(text, number) for number, text in filled())


def _document(path: Path, notes: list[str]) -> tuple[Records, Any]:
    """The records, and the member `crs` that GeoJSON may have beside them."""
    text = path.read_text(encoding="utf-8-sig")
    preamble = re.match(JSON_PREAMBLE, text)
    start = preamble.end() if preamble else 0
    document = _parse(text[start:].rstrip().removesuffix("```"), 1 + text.count("\n", 0, start))
    records = _records(document, notes)
    return lambda: records, document.get("crs") if isinstance(document, dict) else None


def _records(document: Any, notes: list[str]) -> list[Any]:
    if isinstance(document, list):
        return list(_named(document[0], document[1:])) if document and isinstance(document[0], list) else document
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return list(_named(document["columns"], document["data"]))
    values = list(document.values())
    tables = [
        key for key, value in document.items() if value and isinstance(value, list) and isinstance(value[0], dict)
    ]
    if len(tables) > 1:
        raise _not_a_table(f"The JSON holds several tables: {listing(tables)}.")
    if tables:
        notes.append(f"Read the records under '{tables[0]}'.")
        return document[tables[0]]
    if values and all(isinstance(value, list) for value in values):
        if len(set(map(len, values))) > 1:
            raise _not_a_table("The JSON's columns differ in length.")
        return list(_named(list(document), map(list, zip(*values, strict=True))))
    if values and all(isinstance(value, dict) for value in values):
        return _from_mappings(document, notes)
    return [document]


def _from_mappings(document: dict[str, dict[str, Any]], notes: list[str]) -> list[Any]:
    """pandas writes {column: {row: value}} by default, and {row: {column: value}} on request."""
    if all(key.isdecimal() for key in document):
        name = "key"
        while any(name in record for record in document.values()):
            name += "_"
        notes.append(f"Read each entry of the JSON as a row, with its key in the column '{name}'.")
        return [{name: key, **record} for key, record in document.items()]
    notes.append("Read each entry of the JSON as a column. If they are rows, save them as a list of objects.")
    rows = dict.fromkeys(row for column in document.values() for row in column)
    return [{name: column.get(row) for name, column in document.items()} for row in rows]


def _named(header: list[Any], rows: Iterable[Any]) -> Iterator[dict[str, Any]]:
    if not all(isinstance(name, str) for name in header) or len(set(header)) < len(header):
        raise _not_a_table("The JSON's first list must name each column once.")
    for count, row in enumerate(rows, start=1):
        if not isinstance(row, list) or len(row) != len(header):
            raise UnreadableFile(f"Row {count} of the JSON is not a list of {len(header)} values.", code="ragged_row")
        yield dict(zip(header, row, strict=True))


def _flat(record: Any, count: int, prefix: str = "") -> dict[str, Any]:
    """An object inside a record gives columns such as `address.zip`, and a list stays as its JSON text."""
    if not isinstance(record, dict):
        raise _not_a_table(f"Record {count} of the JSON is not an object.")
    cells: list[tuple[str, Any]] = []
    for key, value in record.items():
        if isinstance(value, dict):
            cells += _flat(value, count, f"{prefix}{key}.").items()
        else:
            cells.append((prefix + key, json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value))
    return _without_repeats(cells)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        key = next(key for key, count in Counter(key for key, _ in pairs).items() if count > 1)
        raise UnreadableFile(f"An object in the JSON has the key '{key[:100]}' twice.", code="duplicate_column")
    return record


def _constant(word: str) -> float | None:
    """Python writes a missing value as NaN, even among names."""
    return None if word == "NaN" else float(word)


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_constant=_constant, strict=False)


def _parse(text: str, first_line: int = 1) -> Any:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        is_cut = error.pos >= len(text) or error.msg.startswith("Unterminated")
        cure = "It seems to be cut off there." if is_cut else "Look for a spare or missing comma, quote or bracket."
        raise UnreadableFile(
            f"Line {first_line + error.lineno - 1} is not valid JSON at character {error.colno}. {cure}",
            code="cut_off_file" if is_cut else "invalid_json",
        ) from None


def _not_a_table(reason: str) -> UnreadableFile:
    return UnreadableFile(f"{reason} Save the table as a list of objects, one for each row.", code="not_a_table")
