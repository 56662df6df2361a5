"""Reading in blocks, and through `pyarrow.csv`, on small files through small blocks."""

from datetime import date, datetime
from decimal import Decimal
from itertools import product
from unittest.mock import Mock, patch

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.errors import UnreadableFile
from service.ingest.formats import blocks, delimited
from service.ingest.layout.detection import Layout
from service.ingest.values import shapes

ROWS = "".join(f"{row},{row}.25,s{row % 3}\n" for row in range(60))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for name, size in {"FIRST_BLOCK": 20, "BLOCK": 150}.items():
        monkeypatch.setattr(delimited, name, size)


@pytest.fixture
def read_column(read, monkeypatch):
    """The values of one long column, which the careful reader may not touch."""
    monkeypatch.undo()
    monkeypatch.setattr(blocks, "read_carefully", Mock(side_effect=AssertionError))
    return lambda texts: read("x\n" + "\n".join(map(str, texts)), delimiter=",").values["x"]


def test_floats_are_read_bit_for_bit_as_python_reads_them(read_column):
    random = np.random.default_rng(0)
    floats = random.normal(size=30_000) * 10.0 ** random.integers(-7, 18, 30_000)
    # The hardest numbers to round lie next to the midpoint of two floats, or on it.
    midpoints = [(Decimal(low) + Decimal(np.nextafter(low, np.inf))) / 2 for low in floats]
    texts = [*map(repr, floats.tolist()), *(f"{middle:.18g}" for middle in midpoints), "-0.0", "9007199254740993"]
    texts = [text for text in texts if len(text.lstrip("-").partition(".")[0]) <= 18]
    assert np.array(read_column(texts)).tobytes() == np.array([float(text) for text in texts]).tobytes()


def test_numbers_of_every_length_are_read_as_python_reads_them(read_column):
    random = np.random.default_rng(1)
    wholes = [str(n) for size in range(1, 19) for n in random.integers(-(10**size) + 1, 10**size, 200)]
    reals = [f"{whole[:at]}.{whole[at:]}" for whole in wholes for at in range(1 + ("-" in whole), len(whole) + 1)]
    assert read_column(wholes) == list(map(int, wholes))
    assert read_column(wholes + reals) == list(map(float, wholes + reals))


def test_dates_are_read_as_python_reads_them(read_column):
    days = [*range(1, date.max.toordinal(), 97), *range(date(1896, 1, 1).toordinal(), date(2005, 1, 1).toordinal())]
    dates = [*map(date.fromordinal, days), date.max]
    assert read_column(dates) == dates


@pytest.mark.parametrize(
    "text", ["1900-02-29", "2023-02-29", "2024-04-31", "2024-13-01", "2024-00-10", "2024-01-00", "0000-01-01"]
)
def test_an_impossible_date_keeps_its_column_as_text(read_column, text):
    assert read_column(["2024-01-31", text]) == ["2024-01-31", text]


def test_the_shortcut_for_common_numbers_changes_no_shape_or_trait():
    short = ["".join(letters) for size in range(6) for letters in product("012-.e", repeat=size)]
    ends = ["", ".", ".0", ".000", ".125", ".1250"]
    long = [f"{sign}{'1' * size}{end}" for sign in ("", "-") for size in range(1, 22) for end in ends]
    columns = [short + long, [text for text in short + long if text.isdigit()], ["1" + "x" * 256, "-", "5", ""]]
    columns += [["0.0"] * 20 + [text] for text in ("0.00", "0.50", "-0.5", "1.5")]
    for values in map(pa.array, columns):
        found, traits = shapes.classify(values)
        with patch.object(shapes, "_common_numbers", lambda values, traits: np.zeros(len(values), np.uint8)):
            by_pattern, their_traits = shapes.classify(values)
        assert (found.tolist(), traits) == (by_pattern.tolist(), their_traits)


def as_lists(block):
    """Spaces in front of a cell are left out, as they are before any cell is used."""
    columns = [[cell.lstrip(" ") for cell in column.to_pylist()] for column in block.columns]
    return columns, block.places, block.blank, block.first_long


def test_arrow_declines_a_block_or_agrees_with_the_careful_reader():
    random = np.random.default_rng(0)
    pieces = [*'1aAbx,;" \t\r\n\0\x1a\ufeff\xa0é\\', "\r\n", "ß", "SS", "a long run of letters"]

    def pick(choices):
        return choices[random.integers(len(choices))]

    def cell():
        text = "".join(pick(pieces) for _ in range(pick([0, 1, 1, 1, 2, 4])))
        return pick([text, "7", *['"' + text.replace('"', '""') + '"'] * 2])

    taken = 0
    for _ in range(5_000):
        delimiter, names = pick(",,;\t "), pick([["a"], ["a", "b"], ["", "ß"], ["é", "a", ""]])
        rows = [[cell() for _ in names] for _ in range(pick([1, 2, 3]))]
        if random.random() < 0.1:
            rows.append([pick(["", " ", "\xa0", "\ufeff"]) + name.upper() for name in names])
        text = pick(["\n", "\r\n", "\r"]).join(map(delimiter.join, rows)) + pick(["", "\n", "\r\n"])
        layout = Layout(delimiter, names, 0, 0, pick(["line", "row"]), 2, [])
        if block := blocks.read_with_arrow(text.encode(), layout):
            careful = blocks.read_carefully(text, layout)
            assert isinstance(careful, blocks.Block), text
            assert as_lists(block) == as_lists(careful), text
            taken += 1
    assert taken > 500, "Arrow declines so much that the comparison shows little."


CELLS = ["1", "0", "007", "0x1F", "2.50", "1.234", '"1,234"', "1.23457E+15", "-666666666", "5%", "NA", "", " ", "*"]
CELLS += ["yes", "2024-01-31", "1/2/24", "é", "a", "b", '"x\ny"', '"x""y"', ' "x"', '"x"y', '"', "1,2", "\n"]


@settings(max_examples=120)
@given(st.lists(st.tuples(*[st.sampled_from(CELLS)] * 2, st.sampled_from([1, 1, 30])), min_size=1, max_size=4))
def test_a_file_gives_the_same_values_types_notes_and_errors_without_arrow(read, runs):
    def outcome():
        try:
            return read(b"a,b\n" + "".join(f"{a},{b}\n" * times for a, b, times in runs).encode())
        except UnreadableFile as error:
            return error.code, error.detail

    with patch.object(blocks, "read_with_arrow", return_value=None):
        careful = outcome()
    assert outcome() == careful


@pytest.mark.parametrize("row", ["1,x\n", '1,"x"\r\n', '"1","x, ""y""\nz"\n', ",é\r", "1, x\n"])
def test_regular_rows_never_need_the_careful_reader(read, monkeypatch, row):
    monkeypatch.setattr(blocks, "read_carefully", Mock(side_effect=AssertionError))
    monkeypatch.setattr(delimited, "FIRST_BLOCK", 2**16)
    assert len(read("a,b\n" + row * 50).values["b"]) == 50


@pytest.mark.parametrize(
    "late",
    [
        "007,1.50,s",
        "1.5,NA,s",
        "*,$3,s",
        '1,"2,5",s',
        ",,",
        "",
        '1,2,"a\nb\n' + "c\n" * 200 + '"',
        "1,2,é",
        '1,2,"\n3,4,"',
        "1,2,s\r3,4,t",
    ],
)
def test_a_late_surprise_reads_as_it_does_in_a_small_file(read, monkeypatch, late):
    content = f"a,b,c\n{ROWS}{late}\n{ROWS}".encode("cp1252")
    in_blocks = read(content)
    monkeypatch.undo()
    whole = read(content)
    assert (in_blocks.values, in_blocks.types, in_blocks.notes) == (whole.values, whole.types, whole.notes)
    assert len(whole.values["a"]) >= 120


@pytest.mark.parametrize(
    ("usual", "late", "options", "value"),
    [
        ("1", "yes", {}, True),
        ("2024-01-31", "2024-02-01 10:00", {}, datetime(2024, 2, 1, 10)),
        ("2024-01-31", "9999-12-31", {"missing_values": "9999-12-31"}, None),
        ("2.5", "-99", {"missing_values": "-99.0"}, None),
        ("2.5", "50%", {}, 50),
        ("2", "1.234", {}, 1.234),
    ],
)
def test_a_late_cell_is_weighed_with_the_earlier_ones(read, usual, late, options, value):
    rows = f"{usual},7\n" * 60
    assert read(f"a,b\n{rows}{late},7\n{rows}", **options).values["a"][60] == value


def test_a_late_stray_keeps_its_row_number_and_earlier_numbers_their_spelling(read):
    found = read(f"a,b,c\n{ROWS}1,2.50,s\n{ROWS}1,*,s\n")
    assert found.values["b"][60] == "2.50"
    assert "1 row (122)" in found.columns["b"].not_numeric


@pytest.mark.parametrize(
    ("late", "code"), [("1,2", "ragged_row"), ("a,b,c", "repeated_header"), ('1,2,"s', "unclosed_quote")]
)
def test_a_late_fault_keeps_its_line_number(refused, late, code):
    error = refused(f'a,b,c\n{ROWS}1,2,"x\ny"\n{ROWS}{late}\n{ROWS}')
    assert (error.code, error.detail[:9]) == (code, "Line 124 ")
