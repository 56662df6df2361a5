"""Finds the formulas of an xlsx sheet that no spreadsheet has calculated. calamine gives their stand-ins as values."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import unescape
from pathlib import Path

PIECE = 2**22
_FORMULA_CELL = re.compile(
    rb'<c [^<>]*?\br="([A-Z]{1,3})(\d{1,7})"[^<>]*>\s*<f\b[^<>]*(?:/>|>[^<]*</f>)\s*(?:<v>([^<]*))?'
)


@dataclass
class Uncalculated:
    """The cells, as (row, column) from 0, of formulas with no stored result, and the name of the first.

    `doubted` counts formulas that show 0 where that may or may not be their result.
    """

    cells: list[tuple[int, int]] = field(default_factory=list)
    first: str = ""
    doubted: int = 0


def find_uncalculated(path: Path, sheet: str) -> Uncalculated:
    """XlsxWriter stores 0 for each result and asks for a calculation on opening. openpyxl stores nothing."""
    if not zipfile.is_zipfile(path):
        return Uncalculated()
    with zipfile.ZipFile(path) as archive:
        if (part := _sheet_part(archive, sheet)) is None:
            return Uncalculated()
        if not re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")):
            return Uncalculated()
        empty, zero, has_results = [], [], False
        for letters, row, value in _formulas(archive, part):
            if value == b"0":
                zero.append((letters.decode(), int(row)))
            elif not value:
                empty.append((letters.decode(), int(row)))
            else:
                has_results = True
    lacking = [] if has_results else empty + zero
    first = "".join(map(str, next(iter(lacking or zero), ())))
    return Uncalculated([(row - 1, _column(letters)) for letters, row in lacking], first, len(zero) * has_results)


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str | None:
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return None
    links = {link.get("Id"): link for link in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")}
    for listed in _elements(archive, "xl/workbook.xml", "sheet"):
        if listed.get("name") == sheet:
            part = "xl/" + links.get(listed.get("id"), {}).get("Target", "").removeprefix("/xl/")
            return part if part in archive.namelist() else None
    return None


def _elements(archive: zipfile.ZipFile, part: str, tag: str) -> Iterator[dict[str, str]]:
    """The attributes of each element of one kind, without their prefixes."""
    for element in re.findall(rf"<{tag} [^<]*", archive.read(part).decode(errors="replace")):
        yield {name: unescape(value) for name, value in re.findall(r'\b(\w+)="([^"]*)"', element)}


def _formulas(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[bytes, bytes, bytes]]:
    with archive.open(part) as file:
        rest = b""
        while piece := file.read(PIECE):
            whole, _, rest = (rest + piece).rpartition(b"</c>")
            if b"<f" in whole:
                yield from _FORMULA_CELL.findall(whole)


def _column(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1
