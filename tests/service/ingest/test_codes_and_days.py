"""Numbers that are not what they seem: top and bottom codes, counts of days, and formulas with no result."""

import io
from datetime import date, datetime

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from service.ingest.formats import delimited
from tests.service.ingest.test_other_formats import workbook

pytestmark = pytest.mark.usefixtures("in_process")


def column(*cells, name="x"):
    return f"k|{name}\n" + "".join(f"a|{cell}\n" for cell in cells)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["41000", "250,000+", "2,500-"], [41000, 250000, 2500]),
        (["41,000", "250,000+", "2,500-"], [41000, 250000, 2500]),
        (["$41,000", "$2,000,000+"], [41000, 2000000]),
        (["41000", "2,500-", "52000"], [41000, 2500, 52000]),
        (["9.0-", "22.5", "50.0+"], [9, 22.5, 50]),
        ([*"234567", "85+"], [2, 3, 4, 5, 6, 7, 85]),
        (["0", "1", "2", "3+"], ["0", "1", "2", "3+"]),
        (["12", "7-", "30"], [12, -7, 30]),
        (["1,200.50", "2,500-", "9,000.00"], [1200.5, -2500, 9000]),
    ],
)
def test_top_and_bottom_codes_are_told_from_categories_and_minus_signs(read, cells, values):
    assert read(column(*cells)).values["x"] == values


def test_a_census_download_leads_to_its_numbers(read, monkeypatch):
    monkeypatch.setattr(delimited, "FIRST_BLOCK", 10)
    cells = ["Estimate!!Median income", "41000", "2,500-", "88000", "-", "250,000+"]
    content = '"GEO_ID","E",\n' + "".join(f'"{f"US{k}" if k else "Geography"}","{c}",\n' for k, c in enumerate(cells))
    assert "with missing_values=-." in read(content).notes
    found = read(content, missing_values="-")
    assert found.values["E"] == [41000, 2500, 88000, None, 250000]
    assert ("top or bottom codes" in found.notes, "negative" in found.notes) == (True, False)


@pytest.mark.parametrize(
    ("name", "cells", "is_noted"),
    [
        ("applied_on", [45322, 45323], True),
        ("q7", [45322, 45401, 45377], True),
        ("q7", [45322, 45401, 45377, 45001, 45002, 45003, 91000], False),
        ("zip", [43201, 43202, 43215], False),
        ("q7", [41000, 42000, 45500], False),
    ],
)
def test_counts_of_days_are_noticed_by_name_or_by_range(read, name, cells, is_noted):
    assert ("45322 is 2024-01-31" in read(column(*cells, name=name)).notes) == is_noted


def test_stata_counts_its_days_from_1960(read, tmp_path):
    pd.DataFrame({"exit_date": [19736, 20100]}).to_stata(tmp_path / "a.dta", write_index=False)
    assert "in Stata, 19736 is 2014-01-13" in read(tmp_path / "a.dta").notes


def test_every_sas_date_format_gives_dates(read, tmp_path):
    days = ["YEAR4", "QTR1", "MONNAME3", "NLDATE20", "YYMMDDN8", "DATE9", "E8601DA10"]
    seconds = ["DTDATE9", "DTMONYY7", "E8601DN10", "DATETIME25.6", "NLDATM30"]
    counts = [23011.0] * len(days) + [23011 * 86400 + 60.0] * len(seconds) + [23011.0]
    frame = pd.DataFrame({f"v{k}": [count, None] for k, count in enumerate(counts)})
    formats = dict(zip(frame, [*days, *seconds, "DOLLAR8"], strict=True))
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", variable_format=formats)
    expected = [date(2023, 1, 1)] * len(days) + [datetime(2023, 1, 1, 0, 1)] * len(seconds) + [23011]
    assert [values[0] for values in read(tmp_path / "a.xpt").values.values()] == expected


def test_formulas_that_were_never_calculated_are_missing_and_not_zero(read):
    content = workbook((2, 1), Notes=[["Read me"]], Data=[["a", "b"], [0, "=B4+1"], [2, "=B5+1"], [3, 0]])
    found = read(content)
    assert found.values == {"a": [0, 2, 3], "b": [None, None, 0]}
    assert "2 formulas that no spreadsheet has calculated, first in cell C4" in found.notes
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["a", "b"])
    book.active.append([1, "=A2+1"])
    book.save(buffer)
    assert "first in cell B2" in read(buffer.getvalue()).notes


def test_formulas_with_results_keep_them(read):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "a")
        sheet.write_formula(1, 0, "=1+1", value=2)
        sheet.write_formula(2, 0, "=1-1", value=0)
    assert read(buffer.getvalue()).values == {"a": [2, 0]}


def test_an_encrypted_workbook_is_told_from_a_damaged_one(refused):
    container = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(1024, b"\0")
    assert refused(container + "EncryptedPackage".encode("utf-16-le")).code == "password_protected"
    assert refused(container).code == "damaged_file"
