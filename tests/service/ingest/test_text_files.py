import gzip
import io
import zipfile

import pandas as pd
import pytest

from service.ingest.options import ReadOptions
from tests.public_data import public_file

CLEAN = "id,school,score\n1,José Martí,71.5\n2,Payton,1234.25\n3,Jones,-8.5\n"
TABLE = {"id": [1, 2, 3], "school": ["José Martí", "Payton", "Jones"], "score": [71.5, 1234.25, -8.5]}


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


SAVED = {
    "byte-order mark": (CLEAN.encode("utf-8-sig"), ""),
    "utf-16": (CLEAN.replace(",", "\t").encode("utf-16"), "UTF-16"),
    "utf-16 with no mark": (CLEAN.encode("utf-16-be"), "UTF-16-BE"),
    "windows": (CLEAN.encode("cp1252"), "'José Martí'. If that is wrong, set encoding"),
    "old mac": (CLEAN.replace("\n", "\r").encode("mac-roman"), "mac-roman"),
    "one stray byte": (CLEAN.encode().replace("í".encode(), b"\xed"), "encoding"),
    "separate accents": (CLEAN.replace("é", "e\u0301"), ""),
    "mixed line ends": (CLEAN.replace("\n", "\r\n", 2), ""),
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), "decimal comma"),
    "sep line": ("sep=|\n" + CLEAN.replace(",", "|"), "pipe"),
    "titles": ("Scores, by school\n\nExported:,2024-01-31\n" + CLEAN, "line 4"),
    "group names": ("Student,,Result\n" + CLEAN, "header_row"),
    "empty rows": (CLEAN.replace("\n2", "\n\n,,\n  \n2"), "3 empty lines (3, 4, 5)"),
    "empty columns": ("".join(f",{line},,\n" for line in CLEAN.splitlines()), "3 columns with no name"),
    "trailing delimiters": (CLEAN.replace("5\n", "5,\n"), ""),
    "spaces": (CLEAN.replace(",", " , ").replace("Payton ", '"Payton" '), "spare spaces"),
    "totals and a source": (CLEAN + "Total,,1297.25\n\nSource: the district\n", "footer_rows=0"),
    "a total with its count": (CLEAN + "Total (n=3),,1297.25\n", "footer_rows=0"),
    "no last line end": (CLEAN.rstrip(), "last line (4)"),
    "gzip": (gzip.compress(CLEAN.encode()), "gzip"),
    "zip": (zipped(**{"a.csv": CLEAN, "__MACOSX/._a.csv": "x", "README.txt": "x"}), "'a.csv'"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_the_same_however_it_was_saved_and_the_notes_say_how(read, way):
    content, told = SAVED[way]
    found = read(content)
    assert found.values == TABLE
    assert told in found.notes


def test_a_clean_file_has_no_notes(read):
    assert read(CLEAN).notes == ""


def test_rows_that_two_ditto_marks_have_joined_are_pointed_out(read):
    assert "several lines, first at line 3" in read('id,school,x\n1,A,5\n2,",6\n3,",7\n4,B,8\n').notes


def test_a_cyrillic_code_page_is_recognised(read):
    names = ["Школа имени Пушкина", "Гимназия номер один", "Средняя школа города"]
    assert read("\n".join(["school", *names, ""]).encode("cp1251")).values == {"school": names}


def test_what_is_detected_can_be_overridden(read):
    assert read("a\nŁódź\n".encode("iso-8859-2"), encoding="iso-8859-2").values == {"a": ["Łódź"]}
    assert read("a;b\n1;2\n", delimiter="comma").values == {"a;b": ["1;2"]}
    assert read('"open\nx,y\na,b\n1,2\n', header_row=3).values == {"a": [1], "b": [2]}
    assert read("a,b\nx,1\nTotal,2\n", footer_rows=0).values["b"] == [1, 2]
    assert read(zipped(one="a\n1\n", two="a\n2\n"), sheet="two").values == {"a": [2]}


def test_lists_of_options_come_repeated_joined_or_as_json():
    options = ReadOptions(missing_values=["*, <10", '["a,b", -99.0]'], text_columns="id")
    assert (options.missing_values, options.text_columns) == (["*", "<10", "a,b", "-99.0"], ["id"])


@pytest.mark.parametrize(
    ("content", "table"),
    [
        ("score\n12,5\n3,25\n", {"score": [12.5, 3.25]}),
        (",x\n0,5\n1,6\n", {"column_1": [0, 1], "x": [5, 6]}),
        ("school,2019,2020\nA,1,2\n", {"school": ["A"], "2019": [1], "2020": [2]}),
        ("a,,c\nx,y,z\nu,v,w\n", {"a": ["x", "u"], "column_2": ["y", "v"], "c": ["z", "w"]}),
        ("id,picks\n1,a;b;c\n2,c;a;b\n", {"id": [1, 2], "picks": ["a;b;c", "c;a;b"]}),
        ("a,b\nx,\ny,\nz,1\n", {"a": ["x", "y", "z"], "b": [None, None, 1]}),
        ("District,Chicago\nYear,2024\n\nid,x\n1,2\n3,4\n", {"id": [1, 3], "x": [2, 4]}),
        ("Scores, 2024\nid,x\n1,2\n3,4\n", {"id": [1, 3], "x": [2, 4]}),
        ("# one, two\n# three\nid,x\n1,2\n3,4\n", {"id": [1, 3], "x": [2, 4]}),
        ("id,x\nA,1\n\nB,absent\nC,2\n", {"id": ["A", "B", "C"], "x": ["1", "absent", "2"]}),
        ("x y\n1  2\n3 4\n", {"x": [1, 3], "y": [2, 4]}),
        ("g,n\nTotal,1\nA,2\nTotal,3\n", {"g": ["Total", "A", "Total"], "n": [1, 2, 3]}),
        ('a,b\n5\'11",1\n"x\r\ny",2\n', {"a": ["5'11\"", "x\ny"], "b": [1, 2]}),
    ],
)
def test_no_row_or_column_is_lost_to_an_unusual_layout(read, content, table):
    assert read(content).values == table


@pytest.mark.parametrize(
    ("content", "code", "said"),
    [
        ('a,b\n"x\ny",1\n2,3,4\n5,6\n', "ragged_row", "Line 4 has 3 values"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "ragged_row", "Line 3 has 2 values"),
        ("a,b\nx,2,3\ny,5,6\n", "ragged_row", "Line 2 has 3 values"),
        ("a,b,c\n1,2,3\n4,5", "cut_off_file", "Line 3"),
        ("a,b\n1,2\n\ufeffA, b\n3,4\n", "repeated_header", "Line 3"),
        ("Title\na,b,a \n1,2,3\n4,5,6\n", "duplicate_column", "Line 2 repeats the column name 'a'"),
        ('a,b\n1,"x\n2,y\n', "unclosed_quote", "Line 2"),
        ('a,b,c\n1,"x,5\n2,"y",6\n', "unclosed_quote", "Line 2"),
        ("1,2\n3,4\n", "bad_header", "header_row=1"),
        ("a,b\n", "empty_file", "no rows"),
        ("", "empty_file", "no rows"),
        ("%PDF-1.7", "unsupported_format", "PDF"),
        ("<html><table>", "unsupported_format", "web page"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged_file", "cut off"),
        (zipped(one="a\n1\n", two="a\n2\n"), "several_files", "'one' and 'two'"),
        (CLEAN.encode("utf-16")[:-1], "wrong_encoding", "Line 4"),
    ],
)
def test_a_broken_file_is_refused_with_its_place(refused, content, code, said):
    error = refused(content)
    assert (error.code, said in error.detail) == (code, True), error.detail


@pytest.mark.parametrize("name", ["arica-programmes", "holzinger-swineford", "job-corps", "lalonde", "paces", "senate"])
def test_public_files_read_as_pandas_reads_them(read, name):
    path = public_file(f"{name}.csv")
    expected = pd.read_csv(path)
    pd.testing.assert_frame_equal(pd.DataFrame(read(path).values), expected, check_dtype=False, check_exact=True)


def test_chicagos_tiers_read_as_the_district_saved_them(read):
    found = read(public_file("chicago-tiers.csv"))
    assert set(found.types.values()) == {"integer", "number"}
    assert found.values["TRACT"][:2] == [101, 102.01]
    assert found.values["Estimated Median Family Income"][0] == 49866
    assert found.values["% of Single Parent Households"][0] == 56.81
