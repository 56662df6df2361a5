"""Finds what separates a text file's columns, and asks where a table would come out as one wide column.

`csv.Sniffer` would not do: it fails on a title above the table, and on a table of one column.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from service.errors import UnreadableFile
from service.ingest.layout.header import is_figure
from service.ingest.layout.records import BLANK, SAMPLED_RECORDS, TextRecord, Unit, first_records
from service.ingest.options import ReadOptions

# In order of preference: commas turn up inside values far more often than the others do.
DELIMITERS = "\t;|,"
RARE_DELIMITERS = "~^:!#@$*\\\x1f\x01¦§þ"
# Equal lines of fewer characters are likelier to be ids than records.
SHORTEST_RECORD = 20
LONGEST_ALIGNED = 5_000
ONE_COLUMN = "If it really has one column, set delimiter=comma."


def declared_delimiter(lines: Sequence[str]) -> str | None:
    """The delimiter that a first line such as `sep=;` names."""
    declared = re.fullmatch(r'"?sep=([!#-/:-@|~^\t ])"?[,;\t]*\s*', lines[0], re.IGNORECASE) if lines else None
    return declared[1] if declared else None


def find_delimiter(lines: Sequence[str], options: ReadOptions) -> str:
    """The delimiter that best splits the first lines into a table."""
    samples = {
        delimiter: [record for record in first_records(lines, delimiter, SAMPLED_RECORDS) if not record.is_blank]
        for delimiter in DELIMITERS + " "
    }
    is_named = options.header_row != 0 and not options.column_names
    best = max(DELIMITERS, key=lambda delimiter: _regularity(samples[delimiter], is_named))
    if _regularity(samples[best], is_named) > 0:
        return best
    spaced = samples[" "]
    if len({len(record.cells) for record in spaced}) == 1 and len(spaced) > 1 and len(spaced[0].cells) > 1:
        values = [cell for record in spaced[1:] for cell in record.cells]
        if 2 * sum(map(is_figure, values)) >= len(values) and "," not in "".join(spaced[0].cells):
            return " "
    # One column, whose values may hold commas.
    return min(",\t;|", key=lambda delimiter: sum(len(record.cells) > 1 for record in samples[delimiter]))


def _regularity(sample: Sequence[TextRecord], is_named: bool) -> float:
    """How well a delimiter splits the records into a table; 0 if it does not. `is_named` expects a header."""
    split = [record for record in sample if len(record.cells) > 1]
    if not split:
        return 0
    width, alike = Counter(len(record.cells) for record in split).most_common(1)[0]
    if split[0] is not sample[0]:
        # What follows a title must look like names, and be followed by rows like it.
        names = [next(record for record in split if len(record.cells) == width), split[0]]
        if all(all(is_figure(cell) or not cell for cell in record.cells) for record in names):
            return 0
        if 2 * len(split) <= len(sample) - sample.index(split[0]) or alike < 2:
            return 0
    stray_quotes = sum(any('"' in cell for cell in record.cells) for record in split)
    has_names = not any(map(is_figure, split[0].cells)) and split[0] is sample[0] and len(split[0].cells) == width
    return (len(split) + alike - stray_quotes / 2) / len(sample) + is_named * has_names / 2


def check_not_one_wide_column(table: Sequence[TextRecord], lines: Sequence[str], unit: Unit) -> None:
    """Refuse records that have not been split into their columns. `table` starts at the header, and has no blank."""
    is_single = len(table[0].cells) == 1
    if is_single and (mark := _unused_delimiter([record.cells[0] for record in table])):
        if unit == "row":
            cure = "Split it with the spreadsheet's Text to Columns, or upload the text file that it came from."
        elif mark in DELIMITERS:
            cure = "If each whole line is in quotes, delete those quotes."
        elif mark.isascii():
            cure = f"If that separates the columns, set delimiter={mark if mark.isprintable() else f'%{ord(mark):02X}'}"
        else:
            cure = "If that separates the columns, replace it with a tab."
        message = f"The file reads as one wide column, with {mark!r} in every {unit}. {ONE_COLUMN} {cure}"
        raise UnreadableFile.at("delimiter", message, code="one_column")
    if unit != "line" or len(table) < 2 or len(table[0].cells) > 3:
        return
    texts = [lines[record.start].rstrip("\r\n")[:LONGEST_ALIGNED] for record in table]
    is_single |= 2 * sum(len(record.cells) == 1 for record in table) > len(table)
    # A comma in each name, as in 'ALDER, PAT', splits fixed-width lines too, but leaves gaps inside their cells.
    has_gap = any(re.search(r"\S  +\S", cell) for cell in table[0].cells)
    widths = _aligned_widths(texts) if has_gap or is_single else []
    is_aligned = len(widths) > (1 if has_gap and is_single else 2) and (is_single or len(table) > 2)
    is_packed = is_single and {len(text) for text in texts} == {len(texts[0])} and len(texts[0]) >= SHORTEST_RECORD
    if is_aligned or (is_packed and len(table) > 2 and re.search(r"\d{3}", texts[0])):
        seen = f" Its spaces suggest widths={','.join(map(str, widths))}, but fields that touch leave no sign."
        message = (
            "The file looks like fixed-width text. Set widths to the characters that each column takes, as its "
            f"layout document gives them.{seen * is_aligned} To read it as it is, set delimiter=comma."
        )
        raise UnreadableFile.at("widths", message, code="one_column")


def _unused_delimiter(texts: Sequence[str]) -> str | None:
    """A mark that the names and nearly every row hold equally often. One alone may be part of a name or a time."""
    for mark in DELIMITERS + RARE_DELIMITERS:
        count = texts[0].count(mark)
        alike = sum(text.count(mark) == count for text in texts)
        if count >= (1 if mark in "\t;|~^\x1f\x01" else 2) and len(texts) > 1 and alike >= 0.9 * len(texts):
            return mark
    return None


def _aligned_widths(texts: Sequence[str]) -> list[int]:
    """The widths between the places where every line has a space, and most have a run of them between two values."""
    # A title or a footnote runs across the columns.
    gapped = [text for text in texts if re.search(r"\S  +\S", text)]
    texts = gapped if 2 * len(gapped) > len(texts) else texts
    filled = {k for text in texts for k, letter in enumerate(text) if letter not in BLANK}
    gaps = Counter(k for text in texts for gap in re.finditer(r"(?<=\S)  +(?=\S)", text) for k in range(*gap.span()))
    starts = [k for k in sorted(filled) if k - 1 not in filled and 2 * gaps[k - 1] > len(texts)]
    return [stop - start for start, stop in pairwise([0, *starts, max(map(len, texts))])]
