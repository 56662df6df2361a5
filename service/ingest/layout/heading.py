"""Settles a table's column names and where its data start, and words what was decided or must be asked."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from estimators.core.phrasing import count_of
from service.errors import UnreadableFile
from service.ingest.layout.header import filled_positions, is_figure
from service.ingest.layout.leading_rows import YEAR, joined_names, judge_first_row, judge_label_rows
from service.ingest.layout.records import TextRecord, Unit
from service.ingest.options import ReadOptions
from service.ingest.source import column_names, tidy_name


@dataclass(frozen=True)
class TopRows:
    """A file's first records, which start after `skipped` lines. `first` is the one at which the table starts."""

    sample: Sequence[TextRecord]
    first: TextRecord
    unit: Unit
    skipped: int

    @cached_property
    def table(self) -> list[TextRecord]:
        """The filled records, from `first` on."""
        return [record for record in self.sample if record.start >= self.first.start and not record.is_blank]

    @cached_property
    def first_cells(self) -> list[str]:
        """The cells of `first`, and no more than the other rows have, where it ends in spare delimiters."""
        widths = Counter(len(record.cells) for record in self.table[1:])
        width = widths.most_common(1)[0][0] if widths else len(self.first.cells)
        return self.first.cells[:width] if max(filled_positions(self.first)) < width else self.first.cells

    def place(self, record: TextRecord) -> int:
        """The line or row at which a record starts, as the user counts."""
        if self.unit == "line":
            return self.skipped + record.start + 1
        return self.sample.index(record) + (self.unit == "row")

    def where(self, record: TextRecord) -> str:
        return f"{self.unit} {self.place(record):,}"


@dataclass(frozen=True)
class Heading:
    """The column names, and the count of the sample's lines above the data, which start at `next_place`."""

    names: list[str]
    lines: int
    next_place: int
    notes: list[str]


def read_heading(top: TopRows, options: ReadOptions) -> Heading:
    """Name the columns, and pass over any rows of labels under the names."""
    notes: list[str] = []
    cells, last = top.first_cells, top.first
    if not _has_names(top, options, notes):
        if options.header_row is None:
            # With no names to stand above, what looked like a title may be a row with gaps.
            last = next(record for record in top.sample if not record.is_blank)
        elif len(top.table) > 2 and (judge_first_row(top.table) == "labels" or _is_like_a_title(top.table)):
            listed = ",".join(map(str, sorted({*options.skipped_places, top.place(last)})))
            notes.append(
                f"Kept {top.where(last)} as data, though it differs from the rows below. If it holds a title or the "
                f"column names, set skip_rows={listed}."
            )
        names = _given_names(options, [f"column_{k + 1}" for k in range(len(cells))], cells)
        return Heading(names, last.start, top.place(last), notes)
    if top.unit != "record" and 0 not in options.skip_rows:
        cells, last = _past_label_rows(top, options, notes)
    place = top.where(top.first).capitalize() if top.unit != "record" else "The file"
    names = _given_names(options, cells, cells) if options.column_names else column_names(cells, place)
    if options.header_row is None and not options.column_names and any(tidy_name(cell) != cell for cell in cells):
        notes.append("Removed spare spaces from the column names.")
    return Heading(names, last.end, top.place(last) + (last.end - last.start if top.unit == "line" else 1), notes)


def _is_like_a_title(table: Sequence[TextRecord]) -> bool:
    return len(filled_positions(table[0])) == 1 < len(filled_positions(table[-1]))


def _has_names(top: TopRows, options: ReadOptions, notes: list[str]) -> bool:
    """Whether the first row holds names. Only `column_names` and `widths` suggest that it may not."""
    if options.header_row is not None:
        return options.header_row > 0
    where, place, verdict = top.where(top.first), top.place(top.first), judge_first_row(top.table)
    names = [tidy_name(cell) for cell in top.first_cells]
    figures = [name for name in names if is_figure(name)]
    is_all_figures = len(figures) == sum(map(bool, names)) and not all(map(YEAR.fullmatch, figures))
    either = f"If the file has no names, set header_row=0. If these are the names, set header_row={place}."
    if options.column_names or options.widths:
        if [name.casefold() for name in names] == [name.casefold() for name in options.column_names]:
            verdict = "labels"
        has_values = not all(map(YEAR.fullmatch, figures))
        if verdict == "data" or is_all_figures or (verdict == "doubt" and has_values):
            notes.append(f"Read {where} as data. If it holds the column names, set header_row={place}.")
            return False
        if verdict == "doubt":
            raise _question(f"{where.capitalize()} could hold the column names or the first row of data. {either}")
        notes.append(f"Read {where} as the file's column names. If it is data, set header_row=0.")
    elif is_all_figures:
        raise _question(f"{where.capitalize()} holds numbers where the column names should be. {either}")
    elif verdict == "data" and figures:
        raise _question(f"{where.capitalize()} looks like a row of data, with values such as '{figures[0]}'. {either}")
    elif figures or (verdict == "data" and len(names) > 1):
        notes.append(
            f"Some column names in {where} look like values, such as '{(figures or names)[0][:60]}'. "
            "If the names stand elsewhere, set header_row. If the file has none, set header_row=0."
        )
    if set(range(top.skipped + 1, place)) - options.skipped_places:
        notes.insert(
            0,
            f"Took the column names from {where}, and skipped the {count_of(place - 1, top.unit)} above it. "
            "To change that, set header_row.",
        )
    return True


def _past_label_rows(top: TopRows, options: ReadOptions, notes: list[str]) -> tuple[list[str], TextRecord]:
    """The cells of the names, and the last record that is not data."""
    cells, last, body = top.first_cells, top.first, top.table[1:]
    for record, verdict in zip(body, judge_label_rows(cells, body), strict=False):
        where, example = top.where(record), record.cells[max(filled_positions(record))].strip()[:40]
        if verdict == "doubt":
            listed = ",".join(map(str, sorted({*options.skipped_places, top.place(record)})))
            notes.append(
                f"Kept {where} as data, though it differs from the rows below, with values such as '{example}'. "
                f"If it holds labels, units or the columns' numbers, set skip_rows={listed}."
            )
        elif verdict == "labels":
            is_named = YEAR.fullmatch(example) or any(map(str.isalpha, example))
            joined = joined_names(cells, record.cells) if is_named and last is top.first else None
            done = f"Joined {where} to the column names" if joined else f"Skipped {where}"
            cells, last = joined or cells, record
            notes.append(f"{done}, as it holds labels such as '{example}' and not data. To keep it, set skip_rows=0.")
    return cells, last


def _given_names(options: ReadOptions, own: Sequence[str], cells: Sequence[str]) -> list[str]:
    """The user's `column_names`, or else `own`. They need not name the empty `cells` that spare delimiters leave."""
    given = options.column_names
    if not given:
        return list(own)
    if len(given) > len(cells) or "".join(cells[len(given) :]).strip() or len(given) < len(cells) - 1:
        message = (
            f"column_names lists {count_of(len(given), 'name')}, and the file has {count_of(len(cells), 'column')}. "
            "Give a name for each, in order. If the columns are split wrongly, set delimiter or widths."
        )
        raise UnreadableFile.at("column_names", message, code="bad_header")
    return column_names(given, "column_names") + [""] * (len(cells) - len(given))


def _question(message: str) -> UnreadableFile:
    return UnreadableFile.at("header_row", message, code="bad_header")
