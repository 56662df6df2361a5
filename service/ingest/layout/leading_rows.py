"""Tells the first rows of a table from its data: names that are really a person, and labels under the names."""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Literal

from service.ingest.layout.columns import SampledColumn, cells_of, is_label, sample_columns
from service.ingest.layout.header import is_figure
from service.ingest.layout.records import TextRecord

MOST_LABEL_ROWS = 4
COMPARED_ROWS = 40
YEAR = re.compile(r"(19|20)\d\d([-–/]\d\d(\d\d)?)?")
# The Census Bureau puts a row of labels under the names in every download.
CENSUS_IDS = ("GEO_ID", "GEO.ID")
_RULE = re.compile(r"[-=+|: ]*[-=]{3}[-=+|: ]*")
_COLUMN_NUMBER = re.compile(r"[(\[]?(\d{1,4})[)\]]?")
# Units, and the Census Bureau's `Estimate!!Median income`.
_PLAINLY_A_LABEL = re.compile(r"[(\[]\D+[)\]]|%|.*\w!!\w.*|\{\"ImportId\".*")

Verdict = Literal["data", "labels", "doubt"]


def judge_first_row(rows: Sequence[TextRecord]) -> Verdict:
    """Whether the first of these filled records is a row like the others, or their names."""
    width = len(rows[0].cells)
    first, columns = cells_of(rows[0].cells, width), _columns(rows[1:], width)
    pairs = [(cell, column) for cell, column in zip(first, columns, strict=True) if cell]
    over_figures = [cell for cell, column in pairs if column.holds_figures]
    if any(not is_figure(cell) and (is_label(cell) or cell.isalpha()) for cell in over_figures):
        return "labels" if not any(column.has_like(cell) for cell, column in pairs if not is_figure(cell)) else "doubt"
    alike = [(cell, column) for cell, column in pairs if column.has_like(cell)]
    if len(alike) < 2 or any(_stands_out(cell, column) for cell, column in pairs):
        return "doubt"
    # Years, grades and shares name columns too, but long numbers, dates and the columns' own words do not.
    is_telling = any(
        (sum(map(str.isdigit, cell)) > 3 and not YEAR.fullmatch(cell)) or (cell in column.cells and not is_figure(cell))
        for cell, column in alike
    )
    return "data" if is_telling and 2 * len(alike) >= len(over_figures) else "doubt"


def _stands_out(cell: str, column: SampledColumn) -> bool:
    """Whether a word is written unlike all those below it, as `sex` is above `F` and `M`."""
    if is_figure(cell) or not is_label(cell) or not column.cells:
        return False
    return any(
        test(cell) and not any(map(test, column.cells)) for test in (str.islower, _has_lower_case, _has_no_digit)
    )


def _has_lower_case(text: str) -> bool:
    return text != text.upper()


def _has_no_digit(text: str) -> bool:
    return not any(map(str.isdigit, text))


def judge_label_rows(header: Sequence[str], body: Sequence[TextRecord]) -> list[Verdict]:
    """A verdict for each of the first filled records under the header, up to the first that is not `labels`."""
    verdicts: list[Verdict] = []
    for index, record in enumerate(body[:-1][:MOST_LABEL_ROWS]):
        # The next rows may be labels too, so they are compared only in a short table.
        below = body[index + 1 :]
        for start in range(min(MOST_LABEL_ROWS, len(below))):
            columns = _columns(below[start:], len(header))
            if any(column.holds_figures for column in columns) or len(below) - start <= 2:
                break
        verdicts.append(_judge(cells_of(record.cells, len(header)), header, columns))
        if verdicts[-1] != "labels":
            break
    return verdicts


def joined_names(header: Sequence[str], lower: Sequence[str]) -> list[str] | None:
    """Names such as `Math 2019`, where each heading spans the columns after it and the next row tells those apart."""
    upper, lower = cells_of(header, len(header)), cells_of(lower, len(header))
    if not any(below and own in ("", left) for (left, own), below in zip(pairwise(upper), lower[1:], strict=True)):
        return None
    spread = accumulate(upper, _own_or_last)
    return [f"{wide} {below}".strip() if below else own for own, wide, below in zip(upper, spread, lower, strict=True)]


def _own_or_last(last: str, own: str) -> str:
    return own or last


def _columns(rows: Sequence[TextRecord], width: int) -> list[SampledColumn]:
    return sample_columns([record.cells for record in rows[:COMPARED_ROWS]], width)


def _judge(row: list[str], header: Sequence[str], columns: Sequence[SampledColumn]) -> Verdict:
    pairs = [(cell, column) for cell, column in zip(row, columns, strict=True) if cell]
    if not pairs:
        return "data"
    if all(_RULE.fullmatch(cell[:500]) and not column.has_like(cell) for cell, column in pairs):
        return "labels"
    lacks_stub = not row[0] and columns[0].is_full
    if _numbers_the_columns([cell for cell, _ in pairs]):
        is_odd = any(column.holds_words for _, column in pairs) or not any(cell.isdigit() for cell, _ in pairs)
        return "labels" if is_odd or lacks_stub else "doubt" if len(pairs) > 3 else "data"
    over_figures = [(cell, column) for cell, column in pairs if column.holds_figures]
    if over_figures and all(YEAR.fullmatch(cell) for cell, _ in over_figures) and joined_names(header, row):
        return "labels" if lacks_stub else "doubt"
    if len(row) == 1 or any(is_figure(cell) for cell, _ in over_figures):
        return "data"
    unlike = [(cell, column) for cell, column in pairs if not column.has_like(cell)]
    if any(cell == "Geography" or "!!" in cell for cell, _ in unlike) and header[0].strip().upper() in CENSUS_IDS:
        return "labels"
    labels = {cell for cell, column in unlike if column.holds_figures and is_label(cell)}
    if any(_PLAINLY_A_LABEL.fullmatch(cell[:500]) for cell in labels):
        return "labels"
    # Ids such as S0042 are no figures, but a word among them stands out as much.
    over_ids = {cell for cell, column in unlike if is_label(cell) and _has_no_digit(cell) and column.holds_digits}
    if not labels:
        return "doubt" if len(over_ids) > 1 or (lacks_stub and len(over_figures) == len(pairs)) else "data"
    # A pupil may have a word for a score, but has an id or a school like the others'.
    return "labels" if len(unlike) == len(pairs) and (len(labels | over_ids) > 1 or lacks_stub) else "doubt"


def _numbers_the_columns(cells: Sequence[str]) -> bool:
    numbers = [int(found[1]) if (found := _COLUMN_NUMBER.fullmatch(cell)) else -1 for cell in cells]
    return len(cells) > 2 and numbers[0] in (1, 2) and numbers == list(range(numbers[0], numbers[0] + len(cells)))
