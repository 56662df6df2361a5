"""Files with no header, with rows at either end that are not data, and with columns that need splitting."""

import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from service.ingest.layout import rewriting
from service.ingest.options import ReadOptions
from tests.service.ingest.test_guards import PIECES, assert_read_or_explained
from tests.service.ingest.test_other_formats import parquet, workbook

pytestmark = pytest.mark.usefixtures("in_process")

NAMES = "school,pupils,score\n"
BODY = "Oak,120,71.5\nElm,80,64.0\nAsh,95,80.5\nFir,60,58.0\n"
TABLE = pd.read_csv(io.StringIO(NAMES + BODY)).to_dict("list")
VOTERS = "DANE\t1001\tALDER\t01/15/1971\nDANE\t1002\tBIRCH\t02/15/1972\nROCK\t1003\tCEDAR\t03/15/1973\n"
FIXED = "ALDER       PAT     1971F\nVAN BIRCH   SAM     1972M\nPEÑA        LEE     1973F\n"


@pytest.mark.parametrize(
    "footer",
    [
        "Totals,355,68.5\n*Counts under 6 are withheld,,\n",
        "Total,355,\nPreliminary\n",
        "† Not applicable.\nTotal,355,\nSource: the district, 2024\n",
        "\\1\\Includes estimates.,,\nSOURCE: made up.,,\n",
        "* Rounded, and so may not add up\n",
        "These figures were taken on the third Friday,,\n",
        ",355,274\n",
        "Total,355,\n1,,\n",
        "4 rows selected.\n",
    ],
)
def test_totals_and_footnotes_are_skipped_in_any_order(read, footer):
    found = read(NAMES + BODY + footer)
    assert found.values == TABLE
    assert "footer_rows=0" in found.notes


@pytest.mark.parametrize("row", ["All schools,350,68.5", "Wisconsin,355,274", ",70,60.5", "Yew,,", "Statewide,9,9"])
def test_a_last_row_in_doubt_is_kept_with_its_cure(read, row):
    found = read(f"{NAMES}{BODY}{row}\nSource: the district\n")
    assert len(found.values["school"]) == 5
    assert "footer_rows=2" in found.notes
    assert read(f"{NAMES}{BODY}{row}\nSource: the district\n", footer_rows=2).values == TABLE


@pytest.mark.parametrize(
    "labels",
    [
        "Name,Pupils enrolled,Mean score",
        ",(count),(points)",
        "1,2,3",
        "(1),(2),(3)",
        "---,---,---",
        "Name,Count,Mean\n1,2,3",
    ],
)
def test_labels_under_the_names_are_skipped_unless_kept(read, labels):
    content = f"{NAMES}{labels}\n{BODY}"
    assert read(content).values == TABLE
    assert "Skipped line 2" in read(content).notes
    assert len(read(content, skip_rows=0).values["school"]) == 5 + labels.count("\n")
    assert read(workbook(Data=list(csv.reader(io.StringIO(content))))).values == TABLE


def test_a_census_download_of_ids_alone_loses_its_labels(read):
    assert read("GEO_ID,NAME\nGeography,Area name\n14US1,Tract 1\n14US2,Tract 2\n").values["GEO_ID"] == [
        "14US1",
        "14US2",
    ]


@pytest.mark.parametrize("headings", ["Math,,Reading,", "Math,Math,Reading,Reading"])
def test_years_under_headings_join_the_names(read, headings):
    found = read(f"school,{headings}\n,2019,2020,2019,2020\nOak,1,2,3,4\nElm,5,6,7,8\n")
    assert list(found.values) == ["school", "Math 2019", "Math 2020", "Reading 2019", "Reading 2020"]
    assert found.values["Reading 2020"] == [4, 8]


@pytest.mark.parametrize(
    "content",
    [
        NAMES + "Yew,absent,exempt\n" + BODY,
        NAMES + "Yew,*,<10\n" + BODY,
        NAMES + BODY + "*Yew Park,10,50.5\n",
        "a,b,c\n1,2,3\n4,5,6\n7,8,9\n",
        "id,math,reading\nS01,moved,ill\nS02,5,6\nS03,7,8\n",
        "school,2019,2020\nOak,2019,2021\nElm,1800,1900\n",
        "school,1,2\nOak,1,5\nElm,3,2\n",
        "address\n1  Elm St\n22 Oak St\n3  Ash St\n",
        'name\n"Alder, Pat"\n"Birch, Sam"\n"Cedar, Lee"\n',
        "time\n10:00:00\n11:30:00\n",
    ],
)
def test_unusual_data_are_all_kept(read, content):
    assert len(next(iter(read(content).values.values()))) == content.count("\n") - 1


def test_a_first_row_in_doubt_is_kept_with_its_cure(read):
    content = "school,score\nName,Points\nOak,5\nElm,6\n"
    assert "skip_rows=2" in read(content).notes
    assert read(content, skip_rows="2").values == {"school": ["Oak", "Elm"], "score": [5, 6]}


def test_a_total_need_not_be_labelled_in_the_first_column(read):
    assert read("n,school\n1,Oak\n2,Elm\n3,Totals\n,*Small counts withheld\n").values["n"] == [1, 2]
    assert read("n,rating\n1,Good\n2,Poor\n3,Average\n").values["n"] == [1, 2, 3]


def test_a_file_with_no_names_may_have_decimal_commas_or_a_title(read):
    assert read(BODY.replace(",", ";").replace(".", ","), header_row=0).values["column_3"] == TABLE["score"]
    for first in ("Spring scores,,\n", NAMES):
        assert "skip_rows=1" in read(first + BODY, header_row=0).notes
        assert read(first + BODY, header_row=0, skip_rows=1).values["column_3"] == TABLE["score"]


def test_a_file_with_no_names_is_a_question_until_it_is_told(read, refused):
    assert "header_row=0" in refused(VOTERS).detail
    assert read(VOTERS, header_row=0).values["column_2"] == [1001, 1002, 1003]
    names = "county,voter,name,born"
    for content, options in [(VOTERS, {"header_row": 0}), (VOTERS, {}), ("a\tnumber\ta\tday\n" + VOTERS, {})]:
        assert read(content, column_names=names, **options).values["voter"] == [1001, 1002, 1003]
    assert "2 names" in refused(VOTERS, column_names="a,b").detail
    assert refused(VOTERS, column_names="a,b,a,c").code == "duplicate_column"
    assert refused("Oak,Pat\nElm,Sam\n", column_names="a,b").code == "bad_header"
    assert read(workbook((1, 0), Data=[["Oak", 1], ["Elm", 2]]), header_row=0).values["column_2"] == [1, 2]


@pytest.mark.parametrize(
    ("content", "cure"),
    [
        (FIXED, "widths=12,8,5"),
        ("Voters of the county\n" + FIXED, "widths=12,8,5"),
        (FIXED.replace("  ", ", ", 1).replace("H ", "H,").replace("A ", "A,"), "widths"),
        ("".join(f"{k:010}F19710115WI53703\n" for k in range(4)), "widths"),
        ("id~name\n1~Oak\n2~Elm\n", "delimiter=~"),
        ('"id,name,x"\n"1,Oak,2"\n"2,Elm,3"\n', "quotes"),
    ],
)
def test_one_wide_column_is_a_question(read, refused, content, cure):
    error = refused(content)
    assert (error.code, cure in error.detail) == ("one_column", True)
    assert read(content, delimiter="comma").values


def test_fixed_width_text_reads_as_pandas_reads_it(read, refused):
    widths = [12, 8, 4, 1]
    expected = pd.read_fwf(io.StringIO(FIXED), widths=widths, header=None)
    for content in (FIXED, FIXED.encode("cp1252"), "last        first   yearS\n" + FIXED):
        assert list(read(content, widths=widths).values.values()) == list(expected.to_dict("list").values())
    assert "Line 1 has 25 characters" in refused(FIXED, widths="12,8").detail


def test_skipped_lines_may_hold_anything_and_later_ones_keep_their_numbers(read, refused, monkeypatch):
    monkeypatch.setattr(rewriting, "PIECE", 16)
    content = f'{NAMES}"open\n{BODY}{NAMES}{BODY}'
    found = read(content, skip_rows="2,7-11")
    assert (found.values, "empty" in found.notes) == (TABLE, False)
    assert "skip_rows=2,7" in refused(content, skip_rows=2).detail
    assert "ends at line 11" in refused(content, skip_rows="2,7,12").detail
    assert read(workbook(Data=[["a", "b"], ["x\ny", 1], ["z", 2], ["w", 3]]), skip_rows=3).values["b"] == [1, 3]


def test_fixed_width_text_under_a_title_with_a_comma_is_a_question(refused):
    assert refused("Voters of the county, 2024\n" + FIXED).code == "one_column"


def test_a_file_that_is_all_footer_is_empty(refused):
    assert refused("a,1\n", header_row=0, footer_rows=2).code == "empty_file"


def test_an_override_with_no_use_is_pointed_out(read):
    assert "no use for 'column_names'" in read(parquet({"a": [1]}), column_names="b").notes


@pytest.mark.parametrize(
    "options",
    [
        {"skip_rows": "1-999999999"},
        {"skip_rows": "-1"},
        {"widths": "0"},
        {"widths": "2", "delimiter": ","},
        {"crs": "feet"},
    ],
)
def test_an_impossible_override_is_refused(options):
    with pytest.raises(ValidationError):
        ReadOptions(**options)


WORDS = st.lists(
    st.tuples(*[st.text('wxzé",; ', max_size=5).map(lambda text: f"q{text}q"[len(text) % 2 :].strip())] * 2),
    min_size=1,
    max_size=5,
)
WHOLE_FILE = {"header_row": 0, "footer_rows": 0, "text_columns": "column_1,column_2"}


@given(WORDS, st.sampled_from(["\n", "\r\n", "\r"]))
def test_widths_and_quoting_none_give_back_what_was_written(read, rows, end):
    columns = [list(column) for column in zip(*rows, strict=True)]
    fixed, piped = ("".join(form.format(*row) + end for row in rows) for form in ("{:8}{:>9}", "{}|{}"))
    assert list(read(fixed, widths="8,9", **WHOLE_FILE).values.values()) == columns
    assert list(read(piped, quoting="none", delimiter="|", **WHOLE_FILE).values.values()) == columns


OVERRIDES = [{"header_row": 0}, {"widths": "2,3,30"}, {"quoting": "none"}, {"skip_rows": 2}, {"column_names": "p,q"}]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join), st.sampled_from(OVERRIDES))
def test_any_text_is_read_or_explained_under_each_override(read, text, options):
    assert_read_or_explained(read, text, **options)


END_ROW = st.tuples(*[st.sampled_from(["", "1", "2", "3", "Total", "*A note", "Yew", "(x)", "---", "2019", "355"])] * 3)


@settings(max_examples=100)
@given(st.lists(END_ROW, max_size=2), st.lists(END_ROW, max_size=3))
def test_no_row_at_either_end_is_dropped_unremarked(read, first, last):
    found = read(
        NAMES + "".join(",".join(row) + "\n" for row in first) + BODY + "".join(",".join(row) + "\n" for row in last)
    )
    schools = found.values["school"]
    assert [name for name in schools if name in TABLE["school"]] == TABLE["school"]
    assert len(schools) == len(first) + 4 + len(last) or "Skipped" in found.notes
