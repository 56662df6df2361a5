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

from service.ingest.formats import statistical
from tests.public_data import public_file
from tests.service.ingest import binary_files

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
    assert read('[{"x": 1.234, "y": "1.234.567"}]').values == {"x": [1.234], "y": [1234567]}
    assert read('[{"x": 1.234}, {"x": "1.234.567"}]').values["x"][0] != 1234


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
        ('[{"a.b": 1, "a": {"b": 2}}]', "duplicate_column", "'a.b'"),
        ("[" * 10_000, "not_a_table", "nested"),
        ("[1, 2]", "not_a_table", "Record 1"),
    ],
    ids=range(6),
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


def test_json_keeps_a_field_called_key_and_takes_nan_as_missing(read):
    assert read('{"1": {"key": "x"}, "2": {"key": NaN}}').values == {"key_": [1, 2], "key": ["x", None]}


def test_an_empty_json_record_is_named_by_its_place_among_the_records(read):
    found = read('[{"a": 1, "b": 2}, {"a": null}, {"a": 3, "b": 4}]')
    assert found.values == {"a": [1, 3], "b": [2, 4]}
    assert "Skipped 1 empty record (2)." in found.notes


def test_parquet_tells_what_it_skips_and_refuses_a_date_that_would_wrap_round(read, refused):
    assert read(parquet({"a": [{"b": 1}], "a.b": [2]})).values == {"a.b": [2]}
    assert "index" in read(pd.DataFrame({"a": [1]}, index=["x"]).to_parquet()).notes
    assert refused(parquet({"at": pa.array([2**64 // 1000 + 5000], pa.timestamp("ms"))})).code == "bad_date"


def test_stored_columns_get_missing_dates_and_the_note_on_counts_of_days(read):
    found = read(parquet({"left": [date(1900, 1, 1)], "birth_date": [45322]}), missing_values="1900-01-01")
    assert found.values["left"] == [None]
    assert "45322 is 2024-01-31" in found.notes


@pytest.fixture
def saved(tmp_path):
    def saved(kind, table, **options):
        getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(table), tmp_path / "file", **options)
        return (tmp_path / "file").read_bytes()

    return saved


def test_an_spss_portable_file_is_read(read, saved):
    table = {"ID": ["007", "012"], "N": [1, 2], "X": [71.15, None], "BORN": [date(2010, 3, 4), None]}
    assert read(saved("por", table)).values == table


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_dates_that_are_missing_for_a_whole_batch_are_still_dates(read, saved, monkeypatch, kind):
    monkeypatch.setattr(statistical, "CELLS_AT_ONCE", 4)
    table = {"left": [None, None, date(2020, 1, 2), None, None, None], "n": list(range(6))}
    assert read(saved(kind, table)).values == table


@pytest.mark.parametrize(
    ("kind", "form", "stored", "value"),
    [
        ("sav", "TIME8", 30 * 3600 + 61.5, "30:01:01.500000"),
        ("xport", "TIME8.", -5400, "-01:30:00.000000"),
        ("dta", "%tcHH:MM", 30 * 3_600_000, datetime(1960, 1, 2, 6)),
        ("sav", "MOYR8", (date(2024, 1, 1) - date(1582, 10, 14)).total_seconds(), date(2024, 1, 1)),
        ("xport", "WORDDATE18.", (date(2024, 1, 31) - date(1960, 1, 1)).days, date(2024, 1, 31)),
    ],
)
def test_durations_keep_their_days_and_rarer_date_formats_are_dates(read, saved, kind, form, stored, value):
    content = saved(kind, {"x": [None, float(stored)], "n": [1, 2]}, variable_format={"x": form})
    assert read(content).values["x"] == [None, value]


def test_a_transport_file_cut_between_cards_or_holding_two_tables_is_refused(refused, saved):
    whole = saved("xport", {name: [row + 0.1 for row in range(200)] for name in "abc"})
    assert refused(whole[:-80]).code == "damaged_file"
    assert refused(whole + whole[240:]).code == "several_files"


@pytest.mark.parametrize("kind", ["xls", "xlsb", "sas7bdat"])
def test_binary_workbooks_and_sas_tables_keep_their_values_and_dates(read, refused, kind):
    table = TABLE | {"born": [date(2010, 3, 4), None]}
    content = getattr(binary_files, kind)([list(table), *zip(*table.values(), strict=True)])
    found = read(content)
    assert (found.values, found.types["n"]) == (table, "integer")
    assert refused(content[: len(content) // 4]).code == "damaged_file"
