"""The compiled scanner and the reading in blocks, on small files through small blocks."""

import csv
import io
from concurrent.futures import Future
from datetime import date, datetime
from decimal import Decimal
from unittest.mock import Mock

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.ingest import delimited, plain_values, scanner, scanner_loading, spans
from service.ingest.scanner import scan
from service.ingest.source import Expected

ROWS = "".join(f"{row},{row}.25,s{row % 3}\n" for row in range(60))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for name, size in {"FIRST_BLOCK": 20, "BLOCK": 150}.items():
        monkeypatch.setattr(delimited, name, size)
    for name in ("SCANNED_FROM", "AWAITED_FROM"):
        monkeypatch.setattr(scanner_loading, name, 0)


def scan_text(text, expected):
    return scan(io.BytesIO(text.encode()), len(text.encode()), ",", expected)


def test_floats_are_read_bit_for_bit_as_python_reads_them():
    random = np.random.default_rng(0)
    floats = random.normal(size=30_000) * 10.0 ** random.integers(-7, 18, 30_000)
    # The hardest numbers to round lie next to the midpoint of two floats, or on it.
    midpoints = [(Decimal(low) + Decimal(np.nextafter(low, np.inf))) / 2 for low in floats]
    texts = [*map(repr, floats.tolist()), *(f"{middle:.18g}" for middle in midpoints), "-0.0", "9007199254740993"]
    texts = [text for text in texts if len(text.lstrip("-").partition(".")[0]) <= 18]
    (column,), _ = scan_text("\n".join(texts), [Expected("number")])
    assert column.to_numpy().tobytes() == np.array([float(text) for text in texts]).tobytes()


@pytest.mark.parametrize("longest", [8, 19])
def test_numbers_of_every_length_are_read_as_python_reads_them(longest):
    random = np.random.default_rng(1)
    wholes = [str(n) for size in range(1, 19) for n in random.integers(-(10**size) + 1, 10**size, 200)]
    reals = [f"{whole[:at]}.{whole[at:]}" for whole in wholes for at in range(1 + ("-" in whole), len(whole) + 1)]
    for kind, texts, parse in (("integer", wholes, int), ("number", wholes + reals, float)):
        texts = [text for text in texts if len(text) <= longest]
        (column,), _ = scan_text("\n".join(texts), [Expected(kind)])
        assert column.to_pylist() == list(map(parse, texts))


def test_dates_are_read_as_python_reads_them():
    days = [*range(1, date.max.toordinal(), 97), *range(date(1896, 1, 1).toordinal(), date(2005, 1, 1).toordinal())]
    dates = [*map(date.fromordinal, days), date.max]
    (column,), _ = scan_text("\n".join(map(str, dates)), [Expected("date")])
    assert column.to_pylist() == dates


@pytest.mark.parametrize(
    "text",
    ["1900-02-29", "2023-02-29", "2024-04-31", "2024-13-01", "2024-00-10", "2024-01-00", "0000-01-01", "2024-1-1"],
)
def test_the_scanner_takes_no_impossible_date(text):
    (column,), _ = scan_text(f"2024-01-31\n{text}\n", [Expected("date")])
    assert column.cast(pa.string()).to_pylist() == ["2024-01-31", text]
    assert not pa.types.is_date(column.type)


@settings(max_examples=600)
@given(st.lists(st.text('019-.e+NA" ,\r\nxé', max_size=5), min_size=1, max_size=6), st.booleans(), st.booleans())
def test_the_scanner_declines_or_agrees_with_the_standard_library(cells, is_quoted, is_real):
    cells = ['"' + cell.replace('"', '""') + '"' for cell in cells] if is_quoted else cells
    text = "".join(f"{cell},7,{cell}\n" for cell in cells)
    scanned = scan_text(text, [Expected("number" if is_real else "integer", True), *[Expected("text")] * 2])
    if scanned is None:
        assert not is_quoted or "\r" in text
        return
    rows = list(csv.reader(io.StringIO(text, newline=""), skipinitialspace=True, strict=True))
    for found, cells in zip(scanned[0], zip(*rows, strict=True), strict=True):
        written = [cell.strip(" ") for cell in cells]
        if found.type in ("int64", "double"):
            assert found.to_pylist() == [None if cell in ("", "NA") else float(cell) for cell in written]
        else:
            assert [cell.strip(" ") for cell in found.to_pylist()] == written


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
def test_a_late_cell_is_weighed_with_the_scanned_ones(read, usual, late, options, value):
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


def test_an_upload_goes_on_without_the_scanner_while_that_compiles_and_the_log_says_so(read, monkeypatch):
    log = Mock()
    for name, value in {"_loading": Future, "AWAITED_FROM": 10**6, "SECONDS_TO_LOAD": 0, "log": log}.items():
        monkeypatch.setattr(scanner_loading, name, value)
    monkeypatch.setattr(scanner, "scan", Mock(side_effect=AssertionError))
    assert read(f"a,b,c\n{ROWS}").values["a"] == list(range(60))
    assert "compiling" in log.info.call_args.args[0]


def test_a_scanner_that_cannot_be_compiled_is_done_without(read, monkeypatch):
    monkeypatch.setattr(scanner_loading, "_loading", scanner_loading._loading.__wrapped__)
    monkeypatch.setattr(scanner_loading, "log", Mock())
    monkeypatch.setattr(scanner, "scan", Mock(side_effect=RuntimeError))
    assert read(f"a,b,c\n{ROWS}").values["a"] == list(range(60))


def test_preparing_the_scanner_leaves_nothing_for_an_upload_to_compile(read):
    scanner.prepare()
    read("a,b,c,d\n" + "".join(f'{row},{row}.5e0,"s{row}",2024-01-31\n' for row in range(60)))
    kernels = [scanner._survey, scanner._split, scanner._split_unquoted, plain_values._read]
    kernels += [spans._gather, spans._categorise, spans._total_length]
    assert [len(kernel.signatures) for kernel in kernels] == [1] * len(kernels)
