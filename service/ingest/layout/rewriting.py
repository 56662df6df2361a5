"""Writes text again as ordinary CSV, line for line, where `skip_rows`, `widths` or `quoting=none` is set."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from service.errors import UnreadableFile
from service.ingest.layout.delimiters import declared_delimiter, find_delimiter
from service.ingest.layout.records import BLANK, LONGEST_RECORD, Unit, record_too_long
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.values.cells import string_buffers

PIECE = 2**22


def rewrite(source: Path, target: Path, options: ReadOptions, limits: ReadLimits, unit: Unit) -> None:
    """Copy UTF-8 text, with its fixed-width fields split, its quotes escaped, and the `skip_rows` left empty."""
    skipped, delimiter = options.skipped_places, options.delimiter
    count = size = 0
    with source.open(encoding="utf-8-sig", newline="") as file, target.open("wb") as written:
        for lines in _lines(file) if unit == "line" else _rows(file):
            for place in skipped.intersection(range(count + 1, count + len(lines) + 1)) if skipped else ():
                lines[place - count - 1] = "\r\n"
            if unit == "line" and options.widths:
                lines = _split_at_widths(lines, options.widths, count, options.header_row or 0)
            elif unit == "line" and options.quoting == "none":
                delimiter = delimiter or _delimiter_without_quotes(
                    lines[max((options.header_row or 0) - 1, 0) :], options
                )
                lines = [_escaped(line, delimiter) if '"' in line else line for line in lines]
            count += len(lines)
            size += written.write("".join(lines).encode())
            limits.check_bytes(size)
    if skipped and max(skipped) > count:
        message = f"skip_rows lists {unit} {max(skipped):,}, and the file ends at {unit} {count:,}. Count from 1."
        raise UnreadableFile.at("skip_rows", message, code="bad_header")


def _lines(file: io.TextIOBase) -> Iterator[list[str]]:
    while piece := file.read(PIECE):
        rest = file.readline(LONGEST_RECORD)
        if len(rest) == LONGEST_RECORD:
            raise record_too_long()
        yield io.StringIO(piece + rest, newline="").readlines()


def _rows(file: io.TextIOBase) -> Iterator[list[str]]:
    """A sheet's row may hold several lines."""
    for cells in csv.reader(file):
        row = io.StringIO()
        csv.writer(row).writerow(cells)
        yield [row.getvalue()]


def _delimiter_without_quotes(lines: Sequence[str], options: ReadOptions) -> str:
    return declared_delimiter(lines) or find_delimiter([line.replace('"', "'") for line in lines[:1000]], options)


def _escaped(line: str, delimiter: str) -> str:
    text = line.rstrip("\r\n")
    cells = ('"' + cell.replace('"', '""') + '"' if '"' in cell else cell for cell in text.split(delimiter))
    return delimiter.join(cells) + line[len(text) :]


def _quoted(cells: pa.Array) -> pa.Array:
    data = string_buffers(cells)[1]
    if not ((data == ord('"')) | (data == ord(","))).any():
        return cells
    return pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")


def _split_at_widths(lines: list[str], widths: Sequence[int], before: int, header_row: int) -> list[str]:
    text = pc.utf8_rtrim(pa.array(lines, pa.string()), BLANK)
    edges = [0, *accumulate(widths)]
    lengths = pc.utf8_length(text).to_numpy()
    for index in (lengths > edges[-1]).nonzero()[0].tolist():
        if before + index + 1 >= header_row:
            raise UnreadableFile.at(
                "widths",
                f"Line {before + index + 1:,} has {lengths[index]:,} characters, and widths add up to {edges[-1]:,}. "
                "Add a width for the rest or, if that line is not data, list it in skip_rows.",
                code="ragged_row",
            )
    # Where each character is a byte, a field is found without counting the characters before it.
    is_ascii = all(map(str.isascii, lines))
    whole, cut = (text.cast(pa.binary()), pc.binary_slice) if is_ascii else (text, pc.utf8_slice_codeunits)
    cells = [_quoted(pc.ascii_trim(cut(whole, *span).view(pa.string()), BLANK)) for span in pairwise(edges)]
    rows = pc.binary_join_element_wise(*cells, ",").to_pylist()
    # A last line with no end is the sign of a file that was cut off.
    return [row + "\n" * (line[-1] in BLANK) for row, line in zip(rows, lines, strict=True)]
