import csv
import io
import json
import math
from datetime import date

import openpyxl
import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pyarrow import parquet
from python_calamine import CalamineWorkbook

from service.errors import NotFound, TooLarge
from service.reports import workbook
from service.reports.exports import TABLE_MEDIA_TYPES, export_table

FORMULAS = ["=SUM(A1)", "+A1", "-1+cmd|x", "@SUM(A1)", "\t=1", "\r=1", " =1", "{=1}"]


def csv_rows(table):
    return list(csv.reader(io.StringIO(export_table(table, "csv", "t").decode(), newline="")))


def book(table, name="t"):
    return openpyxl.load_workbook(io.BytesIO(export_table(table, "xlsx", name)))


def read_back(table, format):
    """The rows under the header, by a reader that shares no code with the writer."""
    content = export_table(table, format, "t")
    if format == "csv":
        return csv_rows(table)[1:]
    if format == "xlsx":
        return CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_index(0).to_python()[1:]
    rows = json.loads(content) if format == "json" else parquet.read_table(io.BytesIO(content)).to_pylist()
    return [list(row.values()) for row in rows]


@pytest.mark.parametrize("format", TABLE_MEDIA_TYPES)
@given(numbers=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
@example(numbers=[0.1 + 0.2, -1 / 3, 5e-324, 1.7976931348623157e308])
def test_numbers_keep_every_digit(format, numbers):
    assert [float(row[0]) for row in read_back(pa.table({"x": numbers}), format)] == numbers


@pytest.mark.parametrize("text", FORMULAS[:-1])
@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.dictionary(pa.int8(), pa.string())], ids=str)
def test_csv_puts_an_apostrophe_before_a_formula_in_a_cell_or_a_header(text, kind):
    assert csv_rows(pa.table({text: pa.array([text], kind)})) == [[f"'{text}"], [f"'{text}"]]


def test_csv_leaves_harmless_text_and_negative_numbers_alone():
    texts = ["-5", "+3.5", "-1e-4", "-.5", "-", "007", "sex=F", 'a "b", c\nd', "Zoë"]
    assert csv_rows(pa.table({"id": texts, "x": [-2.5] * len(texts)}))[1:] == [[text, "-2.5"] for text in texts]


def test_xlsx_holds_text_as_text_in_cells_and_headers():
    texts = ["=SUM(A1)", "{=1}", "-5", "007", "http://example.invalid", "<r><t>x</t></r>", "<r></c><f>1</f></r>"]
    rows = list(book(pa.table({text: [text] for text in texts})).active.iter_rows())
    assert [[(cell.value, cell.data_type) for cell in row] for row in rows] == [[(text, "s") for text in texts]] * 2


def test_xlsx_keeps_control_characters():
    assert read_back(pa.table({"id": ["a\x01b", "_x0041_"]}), "xlsx") == [["a\x01b"], ["_x0041_"]]


def test_xlsx_types_each_value_and_writes_as_text_what_excel_would_round():
    table = pa.table({"a": [True], "b": [7], "c": [2**60 + 1], "d": [math.inf], "e": [date(2024, 2, 29)]})
    assert read_back(table, "xlsx") == [[True, 7, str(2**60 + 1), "inf", date(2024, 2, 29)]]


def test_json_has_null_for_nan_and_infinity():
    table = pa.table({"x": [math.nan, -math.inf, None, 1.5], "day": [date(2024, 1, 2)] * 4})
    assert json.loads(export_table(table, "json", "t")) == [
        {"x": x, "day": "2024-01-02"} for x in (None, None, None, 1.5)
    ]


@pytest.mark.parametrize("format", TABLE_MEDIA_TYPES)
@pytest.mark.parametrize("rows", [0, 4_500])
def test_every_row_comes_out_in_order_even_beside_a_column_of_nulls(format, rows):
    table = pa.table({"row": pa.array(range(rows), pa.int64()), "nothing": pa.nulls(rows)})
    assert [int(row[0]) for row in read_back(table, format)] == list(range(rows))


def test_rows_past_a_sheets_limit_go_on_to_more_sheets(monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 2)
    sheets = {sheet.title: [row[0] for row in sheet.values] for sheet in book(pa.table({"x": range(5)}), "pairs")}
    assert sheets == {"pairs": ["x", 0, 1], "pairs 2": ["x", 2, 3], "pairs 3": ["x", 4]}


def test_a_text_too_long_for_a_cell_is_refused_and_not_cut():
    assert read_back(pa.table({"x": ["a" * 32_767]}), "xlsx") == [["a" * 32_767]]
    with pytest.raises(TooLarge, match="32,768 characters"):
        export_table(pa.table({"x": ["a" * 32_768]}), "xlsx", "t")


def test_more_columns_than_a_sheet_holds_are_refused():
    with pytest.raises(TooLarge, match="16,385 columns"):
        export_table(pa.table({str(column): pa.nulls(1) for column in range(16_385)}), "xlsx", "t")


def test_an_unknown_format_names_the_known_ones():
    with pytest.raises(NotFound, match="csv, json, parquet, xlsx"):
        export_table(pa.table({"x": [1]}), "dta", "t")
