"""Reads delimited UTF-8 text a block at a time, and words what is wrong with its rows."""

import re
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from estimators.core.phrasing import SHOWN, count_of
from service.errors import UnreadableFile
from service.ingest.formats.blocks import Block, BlockFault, read_block
from service.ingest.layout.detection import find_layout
from service.ingest.layout.records import LONGEST_RECORD, Unit, record_too_long
from service.ingest.layout.rewriting import rewrite
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.source import Batch, Outcome, map_in_threads

FIRST_BLOCK = 2**16
BLOCK = 2**23


class DelimitedSource:
    """A `TableSource` of delimited text, whose columns all come as strings. It may write a copy at `scratch`."""

    def __init__(
        self, path: Path, scratch: Path, options: ReadOptions, limits: ReadLimits, notes: list[str], unit: Unit = "line"
    ) -> None:
        self._skipped = options.skipped_places
        if self._skipped or (unit == "line" and (options.widths or options.quoting)):
            rewrite(path, scratch, options, limits, unit)
            path = scratch
        if self._skipped:
            places = ", ".join(map(str, sorted(self._skipped)[:SHOWN])) + ", …" * (len(self._skipped) > SHOWN)
            notes = [*notes, f"Skipped {count_of(len(self._skipped), unit)} ({places}), as skip_rows asks."]
        self._path, self._limits = path, limits
        self._layout = find_layout(path, options, limits, unit)
        self._notes = notes + self._layout.notes
        self._row_notes: list[str] = []
        self.names = self._layout.names
        self.delimiter: str | None = self._layout.delimiter

    def notes(self) -> list[str]:
        return self._notes + self._row_notes

    def map_batches(self, work: Callable[[Batch], Outcome], as_text: Collection[int]) -> Generator[Outcome, None, None]:
        place, blank_count = self._layout.first_place, 0
        first_blank: list[int] = []
        first_long: int | None = None
        with closing(self._blocks(work)) as blocks:
            for block, outcome in blocks:
                if isinstance(block, BlockFault):
                    raise self._refusal(block, place + block.place)
                blank = [place + offset for offset in block.blank if place + offset not in self._skipped]
                first_blank += blank[:SHOWN]
                blank_count += len(blank)
                self._limits.check_rows(blank_count)
                if first_long is None and block.first_long is not None:
                    first_long = place + block.first_long
                place += block.places
                if outcome is not None:
                    yield outcome
        self._row_notes = self._describe_rows(blank_count, first_blank[:SHOWN], first_long, place - 1)

    def _blocks(
        self, work: Callable[[Batch], Outcome]
    ) -> Generator[tuple[Block | BlockFault, Outcome | None], None, None]:
        """Read blocks side by side, as if each starts a record. One that ends inside a quote is read again, together
        with the next."""
        has_rows = False
        unfinished: range | None = None

        def read(piece: range) -> tuple[range, Block | BlockFault, Outcome | None]:
            with self._path.open("rb") as file:
                file.seek(piece.start)
                block = read_block(file.read(len(piece)), self._layout)
            return piece, block, work(block.columns) if isinstance(block, Block) and len(block.columns[0]) else None

        def results() -> Iterator[tuple[range, Block | BlockFault, Outcome | None]]:
            pieces = self._pieces()
            for piece in pieces:
                yield read(range(unfinished.start, piece.stop) if unfinished else piece)
                if has_rows:
                    yield from map_in_threads(read, pieces)

        for piece, block, outcome in results():
            if unfinished and piece.start != unfinished.start:
                piece, block, outcome = read(range(unfinished.start, piece.stop))
            unfinished = None
            if isinstance(block, BlockFault):
                is_last = piece.stop == self._layout.end
                if block.kind == "unclosed_quote" and block.at_end and not is_last and len(piece) < LONGEST_RECORD:
                    unfinished = piece
                    continue
                block = replace(block, at_end=block.at_end and is_last)
            has_rows |= outcome is not None
            yield block, outcome

    def _pieces(self) -> Iterator[range]:
        """The offsets of runs of whole lines."""
        at, end, size = self._layout.start, self._layout.end, FIRST_BLOCK
        with self._path.open("rb") as file:
            while at < end:
                stop = min(at + size, end)
                file.seek(stop)
                while stop < end and (window := file.read(min(2**14, end - stop))):
                    if line_end := re.search(rb"\n|\r(?=[^\n])", window):
                        stop += line_end.end()
                        break
                    stop += len(window)
                    if stop - at - size > LONGEST_RECORD:
                        raise record_too_long()
                yield range(at, stop)
                at, size = stop, BLOCK

    def _ends_abruptly(self) -> bool:
        with self._path.open("rb") as file:
            file.seek(max(self._layout.end - 1, 0))
            return file.read(1) not in b"\r\n\x1a\0"

    def _describe_rows(
        self, blank_count: int, first_blank: list[int], first_long: int | None, last_place: int
    ) -> list[str]:
        unit = self._layout.unit
        notes = []
        if blank_count:
            places = ", ".join(map(str, first_blank)) + ", …" * (blank_count > len(first_blank))
            notes.append(f"Skipped {count_of(blank_count, f'empty {unit}')} ({places}).")
        if first_long is not None:
            notes.append(
                f"A quoted value runs over several lines, first at line {first_long}. If those lines are rows of their "
                "own, delete the stray quotes or set quoting=none."
            )
        if self._ends_abruptly():
            notes.append(
                f"The last line ({last_place}) has no line end. If the file was cut off there, upload it again."
            )
        return notes

    def _refusal(self, fault: BlockFault, place: int) -> UnreadableFile:
        where, width = f"{self._layout.unit.capitalize()} {place}", len(self.names)
        if fault.kind == "repeated_header":
            return UnreadableFile(
                f"{where} repeats the column names, as when files are joined end to end. "
                f"Delete it and any like it, or list them in skip_rows, as in skip_rows={self._with(place)}.",
                code=fault.kind,
            )
        if fault.kind == "unclosed_quote":
            return UnreadableFile(
                f"{where} opens a quote that is not closed{', or the file is cut off' * fault.at_end}. "
                'Close it, and write a quote inside a value as two (""). '
                "If the file never puts quotes around its values, set quoting=none.",
                code=fault.kind,
            )
        found = f"{where} has {count_of(fault.cells, 'value')}, and the header has {count_of(width, 'column')}."
        if fault.at_end and fault.cells < width and self._ends_abruptly():
            return UnreadableFile(
                f"{found} The file seems to be cut off there: upload all of it. If that line is a note, "
                "set footer_rows=1.",
                code="cut_off_file",
            )
        return UnreadableFile(
            f"{found} Correct that line, and put quotes around any value that holds the delimiter. "
            f"If it is not data, set skip_rows={self._with(place)}. "
            "If the table is laid out otherwise, set delimiter, quoting, header_row or footer_rows.",
            code=fault.kind,
        )

    def _with(self, place: int) -> str:
        return ",".join(map(str, sorted({*self._skipped, place})))
