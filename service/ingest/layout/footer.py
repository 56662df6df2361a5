"""Finds the totals and notes below a table, and points out a last row that may be one."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

from estimators.core.phrasing import count_of
from service.ingest.layout.columns import SampledColumn, cells_of, is_label, sample_columns
from service.ingest.layout.header import is_figure
from service.ingest.layout.records import BLANK, loose_cells

TAIL = 2**18
# A few hundred filled lines are enough to tell a footer from the rows above it.
COMPARED_ROWS = 200
MOST_NOTES = 40
# With fewer rows above it, any row may stand out by chance.
FEWEST_COMPARED = 3
_TOTAL = re.compile(
    r"((grand|overall|district|state) )?"
    r"(totals?( (for|of|all) .*| students| pupils| schools)?|sum|summe|average|mean)( ?\(.*\))? ?:?",
    re.IGNORECASE,
)
_MAY_BE_TOTAL = re.compile(
    r"\b((sub)?totals?|totale|gesamt|overall|(state|district|city|county)-?wide|average|median)\b|^trailer$|"
    r"^all( (students|pupils|schools|districts|counties|grades|groups|voters|wards|tracts))?$",
    re.IGNORECASE,
)
_NOTE = re.compile(
    r"```|((data )?sources?|(foot)?notes?) ?:|\(\d+ rows?( affected)?\)$|\d+ (rows?|records?) selected|"
    r"end of (report|file|data)\b|(generated|printed|exported|downloaded) (on|at|by|from)\b|page \d+ of \d+$",
    re.IGNORECASE,
)
_FOOTNOTE_MARK = re.compile(r"([*†‡§#¹²³©]+|\\\d\\|\(\w\)|\[\w\]|\d/|[-–—]+ ?) ?[^\W\d]+\W+\w")


@dataclass(frozen=True)
class Footer:
    """The offset in bytes at which a table's rows end, and notes on what was skipped below them, or might be."""

    start: int
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Line:
    """A filled line near the end, `index` lines into the tail. `values` are those of its `cells` that are filled."""

    index: int
    cells: list[str]
    values: list[str]
    is_whole_record: bool
    follows_gap: bool


def find_footer(file: BinaryIO, body_start: int, delimiter: str, names: Sequence[str], asked: int | None) -> Footer:
    """Find the footer of a table with these columns, or take the last `asked` filled lines for it."""
    size = file.seek(0, 2)
    tail_start = file.seek(max(body_start, size - TAIL))
    raw = file.read().splitlines(keepends=True)[int(tail_start > body_start) :]
    lines = _last_lines(raw, delimiter)
    count, doubt = asked or 0, None
    if asked is None and len(names) > 1:
        count = _footer_rows(lines, len(names)) if sum(map(bool, names)) > 1 else 0
        doubt = _doubt(lines[count:], len(names))
    notes = []
    if skipped := lines[:count]:
        size -= sum(map(len, raw[skipped[-1].index :]))
        notes.append(
            f"Skipped {count_of(len(skipped), 'row')} of totals or notes below the table, from "
            f"'{skipped[-1].values[0][:40]}'. To keep every row, set footer_rows=0."
        )
    if doubt:
        notes.append(
            f"Kept the last row, which starts '{lines[count].values[0][:40]}', though {doubt}. "
            f"If it is a total or a note, set footer_rows={count + 1}."
        )
    return Footer(size, tuple(notes))


def _last_lines(raw: list[bytes], delimiter: str) -> list[_Line]:
    """The last filled lines, last first."""
    filled: dict[int, list[str]] = {}
    for index in reversed(range(len(raw))):
        cells = [cell.strip(BLANK) for cell in loose_cells(raw[index].decode(errors="replace"), delimiter)]
        if any(cells):
            filled[index] = cells
        if len(filled) > COMPARED_ROWS:
            break
    return [
        _Line(index, cells, list(filter(None, cells)), raw[index].count(b'"') % 2 == 0, index - 1 not in filled)
        for index, cells in filled.items()
    ]


def _footer_rows(lines: Sequence[_Line], width: int) -> int:
    """Totals and notes may come in any order. A line of text alone is one too, if it stands below another."""
    labels = list(map(_label, lines))
    table = [line for line in lines if len(line.values) > 1 and not _starts_as_a_note(line)]
    columns = sample_columns([line.cells for line in table if not _TOTAL.fullmatch(_label(line))], width)
    count, is_above_figure = 0, False
    for position, line in enumerate(lines[:-1][:MOST_NOTES]):
        if not line.is_whole_record:
            break
        label, is_alone = labels[position], len(line.values) == 1
        # A label that comes again, as in a row of totals for each school, is part of the data.
        is_total = _TOTAL.fullmatch(label) and label not in labels[position + 1 :]
        if is_total or (not is_above_figure and _is_note(line, columns)):
            count = position + 1
        elif not is_alone:
            break
        else:
            is_above_figure |= is_figure(label)
    return count + _is_unlabelled_total(lines[count:], width)


def _label(line: _Line) -> str:
    """The first value, or `Total` after nothing but numbers. `Average` there could be a pupil's rating."""
    word = next((value for value in line.values if not is_figure(value)), "")
    return word if "total" in word.casefold() else line.values[0]


def _starts_as_a_note(line: _Line) -> bool:
    return bool(_NOTE.match(line.values[0]) or _FOOTNOTE_MARK.match(", ".join(line.values[:2])))


def _is_note(line: _Line, columns: Sequence[SampledColumn]) -> bool:
    text, position = line.values[0], line.cells.index(line.values[0])
    column = columns[min(position, len(columns) - 1)]
    if len(line.values) > 1:
        # Commas split a note that has no quotes around it.
        if column.has_like(text) or position:
            return False
        figures = [cell for cell, its in zip(line.cells, columns, strict=False) if its.holds_figures and cell]
        is_misfit = len(line.cells) < len(columns) or any(map(is_label, figures))
        return bool(_NOTE.match(text) or (_starts_as_a_note(line) and is_misfit))
    if is_figure(text):
        return False
    if _NOTE.match(text) or (line.follows_gap and " " in text):
        return True
    if column.rows < 2 or column.has_like(text):
        return False
    if position:
        return _starts_as_a_note(line)
    is_sentence = len(text.split()) > 4 and len(text) > 2 * max(map(len, column.cells), default=0)
    return bool(_FOOTNOTE_MARK.match(text) or is_sentence or (column.holds_figures and " " in text and is_label(text)))


def _is_unlabelled_total(lines: Sequence[_Line], width: int) -> bool:
    if len(lines) <= FEWEST_COMPARED or lines[0].cells[0] or not all(map(is_figure, lines[0].values)):
        return False
    columns = sample_columns([line.cells for line in lines[1:]], width)
    return columns[0].is_full and _summed_columns(cells_of(lines[0].cells, width), columns) == len(lines[0].values)


def _doubt(lines: Sequence[_Line], width: int) -> str | None:
    """What sets the last of these rows apart from the others, if anything does."""
    if len(lines) <= FEWEST_COMPARED or not all(line.is_whole_record for line in lines[:2]):
        return None
    last, columns = cells_of(lines[0].cells, width), sample_columns([line.cells for line in lines[1:]], width)
    for cell, column in zip(last[:3], columns, strict=False):
        if _MAY_BE_TOTAL.search(cell) and not any(map(_MAY_BE_TOTAL.search, column.cells)):
            return f"it says '{cell[:40]}'"
    if _starts_as_a_note(lines[0]) and not any(map(_starts_as_a_note, lines[2:])):
        return "it starts as a footnote does"
    summed = _summed_columns(last, columns)
    if summed and summed >= sum(column.holds_figures for column in columns[1:]):
        return "it holds the sums of the rows above"
    if not last[0] and columns[0].is_full:
        return "it alone has nothing in the first column"
    if is_label(last[0]) and not any(map(is_label, columns[0].cells)) and columns[0].holds_figures:
        return "it alone has words in the first column"
    if len(lines[0].values) == 1 and last[0] and not is_figure(last[0]) and not columns[0].has_like(last[0]):
        return "it has one value only" if 2 * sum(len(line.values) == 1 for line in lines) < len(lines) else None
    return None


def _summed_columns(row: Sequence[str], columns: Sequence[SampledColumn]) -> int:
    """How many cells of the row are the sums of their columns. Sums of small counts match by chance."""
    return sum(
        len(column.cells) >= FEWEST_COMPARED
        and abs(_amount(cell)) >= 10
        and math.isclose(_amount(cell), sum(map(_amount, column.cells)), rel_tol=1e-6)
        for cell, column in zip(row, columns, strict=True)
    )


def _amount(cell: str) -> float:
    plain = re.sub(r"[$€£%, ]", "", cell)
    return float(plain) if re.fullmatch(r"-?\d+(\.\d+)?", plain) else math.nan
