"""Finds which of a file's first records holds the column names."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, takewhile

from service.ingest.layout.records import BLANK, TextRecord

MOST_TITLE_ROWS = 40
MOST_DETAIL_ROWS = 10
_FIGURE = re.compile(r"[-+−($€£ ]{0,3}[.,]?\d[-\d.,/: \xa0]{0,40}([eE][-+]?\d{1,3})?[%€) ]{0,3}")


def is_figure(cell: str) -> bool:
    """Whether a cell looks like a number or a date, as a column's name seldom does."""
    return _FIGURE.fullmatch(cell.strip()) is not None


def filled_positions(record: TextRecord) -> set[int]:
    """The positions, from 0, of a record's cells that are not blank."""
    return {position for position, cell in enumerate(record.cells) if cell.strip(BLANK)}


def find_header(sample: Sequence[TextRecord]) -> TextRecord:
    """Return the first record that is not a title, unless a later one is plainly better.

    `sample` has no blank record.
    """
    wide = [record for record in sample if len(filled_positions(record)) > 1]
    body = wide[len(wide) // 2 :][-20:]
    counts = Counter(position for record in body for position in filled_positions(record))
    usual = {position for position, count in counts.items() if 2 * count > len(body)}
    # Row numbers from R and pandas have no name.
    needed = usual - {0}
    comments = len(list(takewhile(lambda record: record.cells[0].startswith("# "), sample[:-2])))
    # One such line may be a header that starts "# of students".
    top = sample[comments if comments > 1 else 0 :][:MOST_TITLE_ROWS]
    first = next((index for index, record in enumerate(top) if not _is_title(record, usual)), None)
    if first is None or (_figures(top[first]) and 2 * len(wide) <= len(sample) - first):
        return sample[0]
    if restart := _names_below_details(top[first:MOST_DETAIL_ROWS], body):
        return restart
    header = top[first]
    has_figures = any(_figures(record) for record in body)
    for above, record in pairwise(top[first:]):
        if needed <= filled_positions(header) and _is_unique(header):
            break
        covered, covered_before = len(needed & filled_positions(record)), len(needed & filled_positions(header))
        if _figures(record):
            if covered == len(needed):
                break
            continue
        # In a table of nothing but text, any row could pass for names.
        stands_out = has_figures or 2 * covered_before < len(needed) or record.start > above.end
        is_better = covered > covered_before or (covered == covered_before and not _is_unique(header))
        if stands_out and is_better and _is_unique(record):
            header = record
    return header


def _names_below_details(top: Sequence[TextRecord], body: Sequence[TextRecord]) -> TextRecord | None:
    """In a table of two columns, details such as `Year,2024` fill as many cells as the names do. The names then show as
    distinct words over columns of numbers, after an empty row or after a first row that holds a number."""
    for above, record in pairwise(top):
        is_set_apart = record.start > above.end or (above is top[0] and _figures(above))
        below = [row for row in body if row.start > record.start]
        if is_set_apart and below and _is_unique(record) and all(cell.strip()[:1].isalpha() for cell in record.cells):
            numeric = set.intersection(*({k for k, cell in enumerate(row.cells) if is_figure(cell)} for row in below))
            if numeric == {0, 1} and len(record.cells) == 2:
                return record
    return None


def _is_title(record: TextRecord, usual: set[int]) -> bool:
    positions = filled_positions(record)
    if len(positions) == 1:
        return not (usual == {0, 1} and positions == {1})
    first, last = (record.cells[position].strip() for position in (min(positions), max(positions)))
    return len(positions) == 2 and first.endswith(":") and not last.endswith(":")


def _figures(record: TextRecord) -> bool:
    return any(map(is_figure, record.cells))


def _is_unique(record: TextRecord) -> bool:
    names = [record.cells[position].strip() for position in filled_positions(record)]
    return len(set(names)) == len(names)
