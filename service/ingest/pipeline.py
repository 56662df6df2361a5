"""From an uploaded file to a Parquet table, with a profile of its columns and notes on what was inferred."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from estimators.core.errors import CutlineError
from estimators.core.phrasing import count_of, listing
from estimators.core.profile import ColumnProfile, ColumnType
from service.errors import Unavailable, UnreadableFile
from service.ingest.archives import Unpacked, unpack
from service.ingest.delimited import DelimitedSource
from service.ingest.encodings import Encoding, evident_encoding, guessed_encoding, write_utf8
from service.ingest.formats import READABLE, text_format
from service.ingest.isolation import read_isolated
from service.ingest.notes import census_notes, column_notes
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.readings import Kind
from service.ingest.source import Source
from service.ingest.spooled import SpooledSource
from service.ingest.table import Written, write_table
from service.ingest.task import NO_ROOM
from service.logs import log

COLUMN_TYPES: dict[Kind, ColumnType] = {
    "integer": "integer",
    "number": "number",
    "boolean": "boolean",
    "date": "date",
    "timestamp": "date",
    "codes": "text",
    "text": "text",
}


@dataclass(frozen=True)
class Ingested:
    rows: int
    columns: list[ColumnProfile]
    notes: list[str]


def ingest(source: Path, target: Path, options: ReadOptions, limits: ReadLimits) -> Ingested:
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
    file: Unpacked
    scratch: Path
    options: ReadOptions
    limits: ReadLimits

    def run(self) -> Ingested:
        if self.file.format != "text":
            return self._write(self._isolated(self.file, []))
        if encoding := evident_encoding(self.file.path, self.options.encoding):
            return self._write(self._recoded(encoding))
        # Most files are UTF-8, and trying costs less than checking first.
        try:
            return self._write(self._text(self.file.path, []))
        except UnicodeDecodeError:
            return self._write(self._recoded(guessed_encoding(self.file.path)))

    def _recoded(self, encoding: Encoding) -> Source:
        write_utf8(self.file.path, self.scratch / "utf-8", encoding, self.limits)
        return self._text(self.scratch / "utf-8", [encoding.note] if encoding.note else [])

    def _text(self, path: Path, notes: list[str]) -> Source:
        if text_format(path) == "json":
            return self._isolated(Unpacked(path, "json", path.stat().st_size, None), notes)
        return DelimitedSource(path, self.options, self.limits, notes)

    def _isolated(self, file: Unpacked, notes: list[str]) -> Source:
        """Sheets and JSON come back as CSV, since any cell may hold anything. The rest come back with their types."""
        converted = self.scratch / "converted"
        notes = notes + read_isolated(file, converted, self.options, self.limits)
        if file.format not in ("workbook", "json"):
            return SpooledSource(converted, notes, has_integers=file.format == "parquet")
        known: dict[str, object] = {"delimiter": ","}
        if file.format == "json":
            known |= {"header_row": 1, "footer_rows": 0}
        options = self.options.model_copy(update=known)
        return DelimitedSource(converted, options, self.limits, notes, "record" if file.format == "json" else "row")

    def _write(self, source: Source) -> Ingested:
        written = write_table(source, self.scratch / "table", self.options, self.limits)
        columns = [
            ColumnProfile(name, COLUMN_TYPES[reading.kind], missing, reading.not_numeric, reading.mostly_numeric)
            for name, reading, missing in zip(written.names, written.readings, written.missing, strict=True)
            if reading.kind != "skipped"
        ]
        notes = [*self.file.notes, *source.notes(), *_unnamed_notes(source, written)]
        notes += census_notes(written.names, written.census_codes, self.options.missing_values)
        return Ingested(written.rows, columns, notes + column_notes(written.names, written.tallies, written.readings))


def _unnamed_notes(source: Source, written: Written) -> list[str]:
    unnamed = [k for k, name in enumerate(source.names) if not name]
    kept = [written.names[k] for k in unnamed if written.readings[k].kind != "skipped"]
    notes = [f"Columns with no name were named by their position: {listing(kept)}."] if kept else []
    if skipped := len(unnamed) - len(kept):
        notes.append(f"Skipped {count_of(skipped, 'column')} with no name and no values.")
    return notes
