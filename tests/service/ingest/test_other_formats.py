import io
import json
import zipfile
from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

from tests.public_data import public_file

pytestmark = pytest.mark.usefixtures("in_process")

TABLE = {"id": ["007", "012"], "n": [1, 2], "x": [0.1 + 0.2, None], "school": ["NA", "José"]}


def workbook(corner=(0, 0), **sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(corner[0] + index, corner[1], row)
    return buffer.getvalue()


def parquet(table):
    buffer = io.BytesIO()
    pq.write_table(pa.table(table), buffer, compression="zstd")
    return buffer.getvalue()


def test_a_workbook_gives_its_first_table_and_names_the_other_sheets(read, refused):
    rows = [
        ["Scores"],
        [],
        ["id", "born", "x", "won"],
        ["007", date(2010, 3, 4), 1.234, True],
        ["8", None, "2,5", False],
    ]
    content = workbook((2, 1), Notes=[["Read me"]], Data=rows, More=[["a"], [1]])
    found = read(content, decimal=",")
    assert found.values == {
        "id": ["007", "8"],
        "born": [date(2010, 3, 4), None],
        "x": [1.234, 2.5],
        "won": [True, False],
    }
    assert "'Data', and not 'Notes' and 'More'" in found.notes
    assert "row 5" in found.notes
    assert read(content, header_row=5).types["born"] == "date"
    assert read(content, sheet="3").values == read(content, sheet="more").values == {"a": [1]}
    assert refused(content, sheet="4").code == "unknown_sheet"


def test_a_stored_number_is_never_taken_for_a_thousand(read):
    assert read(workbook(Data=[["x", "y"], [1.234, "2,5"]])).values == {"x": [1.234], "y": [2.5]}


def test_an_opendocument_sheet_is_read(read):
    space = "urn:oasis:names:tc:opendocument:xmlns"
    content = (
        f'<office:document-content xmlns:office="{space}:office:1.0" xmlns:table="{space}:table:1.0" '
        f'xmlns:text="{space}:text:1.0"><office:body><office:spreadsheet><table:table table:name="S"><table:table-row>'
        '<table:table-cell office:value-type="string"><text:p>x</text:p></table:table-cell></table:table-row>'
        '<table:table-row><table:table-cell office:value-type="float" office:value="2.5"/></table:table-row>'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", content)
    assert read(buffer.getvalue()).values == {"x": [2.5]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_every_layout_of_json_gives_the_same_table(read, encoding):
    rows = [list(row) for row in zip(*TABLE.values(), strict=True)]
    records = [dict(zip(TABLE, row, strict=True)) for row in rows]
    by_column = {name: dict(enumerate(values)) for name, values in TABLE.items()}
    layouts = [
        records,
        {"items": records},
        TABLE,
        by_column,
        {"columns": list(TABLE), "data": rows},
        [list(TABLE), *rows],
    ]
    lines = "\n".join(json.dumps(record, ensure_ascii=False) for record in records)
    for text in [lines, *(json.dumps(layout, indent=1, ensure_ascii=False) for layout in layouts)]:
        assert read(text.encode(encoding)).values == TABLE


@pytest.mark.parametrize(
    ("text", "code", "said"),
    [
        ('{"a": 1}\n{"a": 2}\n{"a": ', "cut_off_file", "Line 3"),
        ('[\n{"a": 1}\n{"a": 2}]', "invalid_json", "Line 3"),
        ('[{"a": 1, "a": 2}]', "duplicate_column", "'a'"),
        ("[" * 10_000, "not_a_table", "nested"),
        ("[1, 2]", "not_a_table", "Record 1"),
    ],
    ids=range(5),
)
def test_broken_json_is_refused_with_its_place(refused, text, code, said):
    error = refused(text)
    assert (error.code, said in error.detail) == (code, True)


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_statistical_files_keep_their_values_and_dates(read, tmp_path, kind):
    table = TABLE | {"born": [date(2010, 3, 4), None]}
    getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(table), tmp_path / "file")
    found = read(tmp_path / "file")
    assert found.values == table
    assert found.types["n"] == "integer"


@pytest.mark.parametrize(
    ("kind", "missing", "declared"),
    [("sav", 9, {"missing_ranges": {"won": [9]}}), ("dta", "a", {"missing_user_values": {"won": ["a"]}})],
)
def test_value_labels_are_optional_and_user_missing_values_are_missing(read, tmp_path, kind, missing, declared):
    labels = {"won": {0: "Lost", 1: "Won"}}
    write = getattr(pyreadstat, f"write_{kind}")
    write(pd.DataFrame({"won": [0, 1, missing, 2]}), tmp_path / "file", variable_value_labels=labels, **declared)
    found = read(tmp_path / "file")
    assert found.values["won"] == [0, 1, None, 2]
    assert "value_labels=labels" in found.notes
    assert "marks as missing in 'won'" in found.notes
    assert read(tmp_path / "file", value_labels="labels").values["won"] == ["Lost", "Won", None, "2"]


def test_the_senates_stata_file_is_its_csv(read):
    stata, text = (pd.DataFrame(read(public_file(f"senate.{kind}")).values) for kind in ("dta", "csv"))
    pd.testing.assert_frame_equal(stata, text, rtol=1e-7)


def test_parquet_types_become_the_few_that_a_dataset_holds(read):
    columns = {
        "small": (pa.array([1, None], pa.int8()), [1, None]),
        "single": (pa.array([2.3, float("nan")], pa.float32()), [2.3, None]),
        "money": (pa.array([Decimal("1.10"), None]), [1.1, None]),
        "huge": (pa.array([2**64 - 1, 1], pa.uint64()), [str(2**64 - 1), "1"]),
        "digits": (pa.array(["1", "2"], pa.large_string()), ["1", "2"]),
        "school": (pa.array(["NA", "B"]).dictionary_encode(), ["NA", "B"]),
        "won": (pa.array(["Yes", "no"]), [True, False]),
        "at": (pa.array([10**9, None], pa.timestamp("ns", "America/Chicago")), [datetime(1970, 1, 1, 0, 0, 1), None]),
        "nothing": (pa.nulls(2), [None, None]),
    }
    found = read(parquet({name: stored for name, (stored, _) in columns.items()} | {"picks": [[1], [2]]}))
    assert found.values == {name: values for name, (_, values) in columns.items()}
    assert "Skipped 'picks'" in found.notes


def test_text_columns_apply_to_stored_numbers(read):
    assert read(parquet({"zip": [60614, None]}), text_columns="zip").values == {"zip": ["60614", None]}
