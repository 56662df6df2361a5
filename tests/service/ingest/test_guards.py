"""Limits, damaged files and fuzzing. The isolated readers run in their own process here, unless a test says not."""

import gzip
import io
import signal
import subprocess
import sys
from contextlib import suppress
from unittest.mock import Mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from service.errors import TooLarge, Unavailable, UnreadableFile
from service.ingest import pipeline
from service.ingest.isolation import parent
from service.ingest.options import ReadLimits
from tests.public_data import public_file
from tests.service.ingest.test_other_formats import parquet, workbook
from tests.service.ingest.test_text_files import CLEAN, zipped

SMALL = ReadLimits(unpacked_bytes=2**20, rows=10, columns=3)
PIECES = [
    *[
        ",",
        ",",
        ";",
        "\t",
        "\n",
        "\n",
        "\r",
        '"',
        " ",
        "\0",
        "\ufeff",
        "\xa0",
        "sep=",
        "Total",
        "é",
        "٣",
        "a",
        "b",
        "NA",
    ],
    *[
        "0",
        "1",
        "234",
        "9" * 19,
        ".",
        "-",
        "+",
        "(",
        ")",
        "$",
        "%",
        "e",
        "１",
        "/",
        "2024",
        "Jan",
        " 12:30",
        "yes",
        "inf",
    ],
]


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (lambda: "a\n" + "1\n" * 11, "10"),
        (lambda: "a,b,c,d\n1,2,3,4\n", "3"),
        (lambda: gzip.compress(b"a\n" * 2**20), "1 MiB"),
        (lambda: zipped(bomb=b"a\n" * 2**20), "1 MiB"),
        (lambda: zipped(**{"xl/workbook.xml": b" " * 2**21}), "1 MiB"),
        (lambda: workbook(Data=[list("abcd"), [1, 2, 3, 4]]), "3"),
        (lambda: parquet({"a": range(11)}), "10"),
        (lambda: '{"a": 1}\n' * 11, "10"),
    ],
)
def test_a_file_past_a_limit_is_refused_with_that_limit(refused, content, limit):
    error = refused(content(), SMALL)
    assert isinstance(error, TooLarge)
    assert f"limit of {limit}." in error.detail


def test_a_file_at_the_limits_is_read(read):
    assert len(read("a,b,c\n" + "1,2,3\n" * 10, SMALL).values["c"]) == 10


def test_a_small_parquet_file_that_would_unpack_to_a_hundred_gigabytes_is_refused(refused):
    buffer = io.BytesIO()
    column = pa.DictionaryArray.from_arrays(np.zeros(100_000, dtype=np.int32), ["x" * 10**6])
    pq.write_table(pa.table({"a": column}), buffer, store_schema=False, dictionary_pagesize_limit=2**22)
    assert "limit of 4 GiB" in refused(buffer.getvalue()).detail


def test_a_sheet_with_a_cell_in_its_far_corner_is_refused(refused):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "a")
        sheet.write(1_000_000, 400, 1)
    assert refused(buffer.getvalue()).code == "too_large_unpacked"


def test_isolated_readers_read_a_whole_file_and_refuse_half_of_one(read, refused):
    stata = public_file("senate.dta").read_bytes()
    assert len(read(stata).values["X"]) == 1390
    assert read(parquet({"a": [1.5], "b": ["x"]})).values == {"a": [1.5], "b": ["x"]}
    for whole in (stata, parquet({"a": range(100)}), workbook(Data=[["a"], [1]])):
        assert refused(whole[: len(whole) // 2]).code == "damaged_file"


def test_a_reader_that_hangs_is_stopped(refused, monkeypatch):
    run = subprocess.run
    monkeypatch.setattr(subprocess, "run", lambda *arguments, **options: run(*arguments, **options | {"timeout": 0}))
    assert refused('[{"a": 1}]').code == "too_slow_to_read"


@pytest.mark.parametrize(
    ("ending", "kind", "code", "said", "exit_code"),
    [
        ("os.kill(os.getpid(), signal.SIGSEGV)", UnreadableFile, "damaged_file", "crashed", -signal.SIGSEGV),
        ("os.kill(os.getpid(), signal.SIGKILL)", Unavailable, "reader_killed", "memory", -signal.SIGKILL),
        ("sys.exit(3)", Unavailable, "reader_failed", "operator", 3),
    ],
)
def test_a_reader_that_dies_is_logged_without_its_words_and_told_apart(
    read, monkeypatch, ending, kind, code, said, exit_code
):
    run, log = subprocess.run, Mock()
    program = "import os, resource, signal, sys; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); "
    command = [sys.executable, "-S", "-c", f"{program}os.write(2, b'Ada Lovelace'); {ending}"]
    monkeypatch.setattr(subprocess, "run", lambda _, **options: run(command, **options))
    monkeypatch.setattr(parent, "log", log)
    with pytest.raises(kind, match=said) as caught:
        read('[{"a": 1}]')
    assert caught.value.code == code
    assert log.warning.call_args.kwargs["exit_code"] == exit_code
    assert "Ada" not in f"{log.mock_calls} {caught.value.detail}"


def test_a_server_out_of_memory_does_not_blame_the_file(read, monkeypatch):
    monkeypatch.setattr(pipeline, "write_table", Mock(side_effect=MemoryError))
    with pytest.raises(Unavailable, match="memory"):
        read(CLEAN)


def assert_read_or_explained(read, content, **options):
    """The plain code `unreadable_file` is what an error that nobody foresaw turns into."""
    with suppress(TooLarge):
        try:
            read(content, **options)
        except UnreadableFile as error:
            if error.code == "unreadable_file":
                raise


@settings(max_examples=250)
@given(
    st.lists(st.sampled_from(PIECES), max_size=25).map("".join),
    st.sampled_from(["", "a,b\n", "a\n"]),
    st.sampled_from([{}, {"decimal": ","}, {"header_row": 2}, {"footer_rows": 1}, {"missing_values": "1"}]),
)
def test_any_text_is_read_or_explained(read, text, header, options):
    assert_read_or_explained(read, header + text, **options)


@settings(max_examples=250)
@given(st.lists(st.lists(st.sampled_from([*PIECES[19:], ",", " "]), max_size=5).map("".join), min_size=1, max_size=3))
def test_any_cells_are_read_without_losing_a_row(read, cells):
    assert len(read("row,x\n" + "".join(f'1,"{cell}"\n' for cell in cells)).values["x"]) == len(cells)


@pytest.mark.usefixtures("in_process")
@settings(max_examples=250)
@given(
    st.sampled_from(
        [
            CLEAN.encode(),
            CLEAN.encode("utf-16"),
            gzip.compress(CLEAN.encode(), mtime=0),
            zipped(a=CLEAN),
            b'[{"a": [1], "b": {"c": 2.5}}]',
        ]
    ),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 2), st.binary(max_size=2)), min_size=1, max_size=3),
)
def test_any_damage_is_read_or_explained(read, content, edits):
    for place, removed, inserted in edits:
        at = place % (len(content) + 1)
        content = content[:at] + inserted + content[at + removed :]
    assert_read_or_explained(read, content)
