"""Reads one sheet of an xlsx, xlsb, xls or ods workbook."""

import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from estimators.core.phrasing import count_of, listing
from service.errors import UnreadableFile
from service.ingest.formats.detection import choose_by_name, no_rows
from service.ingest.formats.formulas import Uncalculated, find_uncalculated
from service.ingest.isolation.task import ReaderTask, write_csv

ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
CALCULATE = "Open the workbook in a spreadsheet, save it, and upload it again."


def convert(task: ReaderTask) -> list[str]:
    """Write the chosen sheet, or the first that holds a table, as CSV, and return the notes."""
    try:
        with task.source.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
    except CalamineError as error:
        # An xlsx file with a password is wrapped in the container of an xls one, which calamine does not foresee.
        if not isinstance(error, PasswordError) and ENCRYPTED not in task.source.read_bytes():
            raise
        raise UnreadableFile("The workbook has a password. Save it without one.", code="password_protected") from None
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    asked = task.options.sheet
    sheet = (
        workbook.get_sheet_by_name(choose_by_name(asked, names, "sheet")) if asked else _first_table(workbook, names)
    )
    if sheet.start is None:
        raise no_rows()
    task.limits.check_columns(sheet.width)
    # These rows start at the top of the sheet, so their numbers are those that the user sees.
    formulas = find_uncalculated(task.source, sheet.name)
    write_csv(lambda: _rows(sheet, formulas), task)
    notes = []
    if formulas.cells:
        found = f"The sheet has {count_of(len(formulas.cells), 'formula')} that no spreadsheet has calculated"
        notes.append(f"{found}, first in cell {formulas.first}, and such cells are read as missing. {CALCULATE}")
    elif formulas.doubted:
        found = f"The sheet has {count_of(formulas.doubted, 'formula')} with a result of 0"
        notes.append(f"{found}, first in cell {formulas.first}, which may never have been calculated. {CALCULATE}")
    if len(names) > 1 and not asked:
        others = listing((name for name in names if name != sheet.name), most=20)
        notes.append(f"Read the sheet '{sheet.name}', and not {others}. To read another, set sheet.")
    if _has_error_cells(task.source):
        notes.append("The workbook has cells that show an error, such as #N/A or #DIV/0!. They are read as missing.")
    return notes


def _rows(sheet: CalamineSheet, formulas: Uncalculated) -> Iterator[Sequence[object]]:
    """The rows start at the top of the sheet, and their cells at its first filled column."""
    left = sheet.start[1] if sheet.start else 0
    lacking = defaultdict(set)
    for row, column in formulas.cells:
        lacking[row].add(column - left)
    for row, cells in enumerate(sheet.iter_rows()):
        yield ["" if k in lacking[row] else cell for k, cell in enumerate(cells)] if row in lacking else cells


def _first_table(workbook: CalamineWorkbook, names: Sequence[str]) -> CalamineSheet:
    """The first visible sheet with two rows and two columns, which passes over a cover or a page of notes."""
    hidden = {sheet.name for sheet in workbook.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}
    tallest = None
    for name in [name for name in names if name not in hidden] or names:
        sheet = workbook.get_sheet_by_name(name)
        if sheet.height > 1 and sheet.width > 1:
            return sheet
        if tallest is None or sheet.height > tallest.height:
            tallest = sheet
    if tallest is None:
        raise no_rows()
    return tallest


def _has_error_cells(path: Path) -> bool:
    """calamine gives an error as an empty cell, so only the sheets' XML shows that there was one."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as part:
                    piece = b""
                    while more := part.read(2**20):
                        if b' t="e"' in (piece := piece[-8:] + more):
                            return True
    return False
