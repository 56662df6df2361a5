"""Turns an uploaded file into a Parquet table, with a profile of its columns and notes on what was inferred."""

import re
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from estimators.core.errors import CutlineError
from estimators.core.phrasing import count_of, listing
from estimators.core.profile import ColumnProfile, ColumnType
from estimators.engines.geography.spec import GEOMETRY
from service.errors import Unavailable, UnreadableFile
from service.ingest.formats.archives import UnpackedFile, unpack
from service.ingest.formats.delimited import DelimitedSource
from service.ingest.formats.detection import READABLE, text_format
from service.ingest.formats.encodings import Encoding, declared_encoding, guess_encoding, write_utf8
from service.ingest.isolation.arrow_file import ArrowFileSource, is_arrow_file
from service.ingest.isolation.parent import read_isolated
from service.ingest.isolation.task import NO_ROOM
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.source import TableSource
from service.ingest.values.day_counts import CALENDARS, SPREADSHEET
from service.ingest.values.inference import ColumnKind
from service.ingest.values.notes import census_notes, column_notes
from service.ingest.values.shapes import Shape
from service.ingest.values.tally import ColumnTally
from service.ingest.writer import WrittenTable, write_table
from service.logs import log

COLUMN_TYPES: dict[ColumnKind, ColumnType] = {
    "integer": "integer",
    "number": "number",
    "boolean": "boolean",
    "date": "date",
    "timestamp": "date",
    "codes": "text",
    "text": "text",
}
GEOJSON = re.compile(r'\{\s*"type"\s*:\s*"((Multi)?(Point|LineString|Polygon)|GeometryCollection)"')
# The overrides that only some formats have a use for.
TEXT_OPTIONS = ("column_names", "skip_rows", "widths", "quoting")
SHEET_OPTIONS = ("column_names", "skip_rows")
MAP_OPTIONS = ("layer", "crs")


@dataclass(frozen=True)
class IngestedTable:
    """The row count, column profiles and notes of a table that has been written."""

    rows: int
    columns: list[ColumnProfile]
    notes: list[str]


def ingest(source: Path, target: Path, options: ReadOptions, limits: ReadLimits) -> IngestedTable:
    """Write `source` to `target` as Parquet. Whatever its bytes, the only errors are `UnreadableFile` and `TooLarge`.

    A server with no room or memory raises `Unavailable`. Scratch files go beside `target`, and a failure leaves none.
    """
    try:
        with TemporaryDirectory(dir=target.parent, prefix="ingest-") as folder:
            scratch = Path(folder)
            file = unpack(source, scratch, options.sheet, limits)
            ingested = _Ingestion(file, scratch, options, limits).run()
            (scratch / "table").replace(target)
            return ingested
    except CutlineError:
        raise
    except OSError as error:
        if error.errno in NO_ROOM:
            raise Unavailable("The server has no room to read the file. Try again later.") from error
        raise
    except MemoryError as error:
        raise Unavailable("The server has too little memory to read the file. Try again later.") from error
    except Exception as error:
        log.error("ingest failed", exc_info=error)
        raise UnreadableFile(f"The file could not be read as a table. {READABLE}") from error


@dataclass(frozen=True)
class _Ingestion:
    file: UnpackedFile
    scratch: Path
    options: ReadOptions
    limits: ReadLimits

    def run(self) -> IngestedTable:
        if self.file.format != "text":
            return self._write(self._isolated(self.file, []))
        if encoding := declared_encoding(self.file.path, self.options.encoding):
            return self._write(self._recoded(encoding))
        # Most files are UTF-8, and trying costs less than checking first.
        try:
            return self._write(self._text(self.file.path, []))
        except UnicodeDecodeError:
            return self._write(self._recoded(guess_encoding(self.file.path)))

    def _recoded(self, encoding: Encoding) -> TableSource:
        write_utf8(self.file.path, self.scratch / "utf-8", encoding, self.limits)
        return self._text(self.scratch / "utf-8", [encoding.note] if encoding.note else [])

    def _text(self, path: Path, notes: list[str]) -> TableSource:
        if (kind := text_format(path)) != "text":
            return self._isolated(UnpackedFile(path, kind, path.stat().st_size, None), notes)
        notes = notes + self._unused_notes(TEXT_OPTIONS)
        return DelimitedSource(path, self.scratch / "rewritten", self.options, self.limits, notes)

    def _isolated(self, file: UnpackedFile, notes: list[str]) -> TableSource:
        """Sheets and JSON tables come back as CSV, since any cell may hold anything. The rest come back as Arrow."""
        converted = self.scratch / "converted"
        notes = notes + read_isolated(file, converted, self.options, self.limits)
        if is_arrow_file(converted):
            is_map = file.format in ("shapefile", "geopackage", "kml", "json")
            notes += self._unused_notes(MAP_OPTIONS if is_map else ())
            has_integers = is_map or file.format == "parquet"
            return ArrowFileSource(converted, notes, has_integers, has_types=file.format not in ("kml", "json"))
        is_sheet = file.format == "workbook"
        notes += self._unused_notes(SHEET_OPTIONS if is_sheet else ())
        known: dict[str, object] = {"widths": [], "quoting": None}
        if not is_sheet:
            known |= {"header_row": 1, "footer_rows": 0, "column_names": [], "skip_rows": []}
        options, copy = self.options.model_copy(update=known), self.scratch / "rewritten"
        return DelimitedSource(converted, copy, options, self.limits, notes, "row" if is_sheet else "record")

    def _unused_notes(self, used: tuple[str, ...]) -> list[str]:
        unused = [name for name in TEXT_OPTIONS + MAP_OPTIONS if getattr(self.options, name) and name not in used]
        return [f"This kind of file has no use for {listing(unused)}, which changed nothing."] * bool(unused)

    def _write(self, source: TableSource) -> IngestedTable:
        written = write_table(source, self.scratch / "table", self.options, self.limits)
        columns = [
            ColumnProfile(name, "geometry", missing, rule.not_numeric)
            if name == GEOMETRY and isinstance(source, ArrowFileSource) and _holds_shapes(tally)
            else ColumnProfile(name, COLUMN_TYPES[rule.kind], missing, rule.not_numeric, rule.mostly_numeric)
            for name, rule, missing, tally in zip(
                written.names, written.rules, written.missing, written.tallies, strict=True
            )
            if rule.kind != "skipped"
        ]
        notes = [*self.file.notes, *source.notes(), *_unnamed_notes(source, written)]
        notes += census_notes(written.names, written.census_codes, self.options.missing_values)
        calendar = CALENDARS.get(self.file.format, SPREADSHEET)
        notes += column_notes(written.names, written.tallies, written.rules, written.day_spans, calendar)
        return IngestedTable(written.rows, columns, notes)


def _holds_shapes(tally: ColumnTally) -> bool:
    """A map's shapes are known by their text, so that a table made from a map keeps them."""
    return tally.shapes == {Shape.TEXT} and all(map(GEOJSON.match, tally.seen[Shape.TEXT].examples))


def _unnamed_notes(source: TableSource, written: WrittenTable) -> list[str]:
    unnamed = [k for k, name in enumerate(source.names) if not name]
    kept = [written.names[k] for k in unnamed if written.rules[k].kind != "skipped"]
    notes = [f"Columns with no name were named by their position: {listing(kept)}."] if kept else []
    if skipped := len(unnamed) - len(kept):
        notes.append(f"Skipped {count_of(skipped, 'column')} with no name and no values.")
    return notes
