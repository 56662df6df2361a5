"""Reads Stata, SPSS and SAS files, with their value labels, user-missing values and dates."""

import datetime
import mmap
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyreadstat

from estimators.core.phrasing import listing
from service.errors import UnreadableFile
from service.ingest.formats.detection import damaged, no_rows
from service.ingest.isolation.arrow_file import bad_date, write_arrow_file
from service.ingest.isolation.task import ReaderTask, clock_text, number_text

CELLS_AT_ONCE = 4_000_000
# The oldest files do not say how their text is encoded, and were mostly written on Windows.
FALLBACK_ENCODING = "windows-1252"
# Stata's weeks, months, quarters and half-years, which pyreadstat leaves as counts.
PERIOD_FORMAT = re.compile(r"%-?t[wmqh]")
# The dates and the times that pyreadstat would leave as counts, in some or all of their formats.
_SPSS_FORMATS = "MOYR|QYR|WKYR", "DATETIME|YMDHMS"
# A SAS format shows a count of days or one of seconds, whatever part of the date it prints.
_SAS_DAYS = (
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEKDAY|WEEK[UVW]|YEAR|YYMON|YYWEEK[UVW]|WORDDAT[EX]|"
    r"WEEKDAT[EX]|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|[BE]8601DA|IS8601DA|NLDATE[A-Z]*|"
    r"EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO"
)
_SAS_SECONDS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|([BE]|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|EURDFDT"
)
_SAS_FORMATS = rf"(?i)({_SAS_DAYS})\d*\.?\d*$", rf"(?i)({_SAS_SECONDS})\d*\.?\d*$"
SAS_TIME_FORMAT = re.compile(r"(?i)(TIME|TOD|HHMM|TIMEAMPM|([BE]|IS)8601TM)\d*\.?\d*$")
SAS_EPOCH = datetime.datetime(1960, 1, 1)
DATE_FORMATS = {
    "dta": ("%-?t?d", "%-?t[cC]"),
    "sav": _SPSS_FORMATS,
    "por": _SPSS_FORMATS,
    "sas7bdat": _SAS_FORMATS,
    "xport": _SAS_FORMATS,
}
NAMED = 25
CARD = 80
_HEADER = b"HEADER RECORD*******"


def convert(task: ReaderTask) -> list[str]:
    """Write the table to an Arrow file, and return the notes."""
    try:
        return _convert(task, task.options.encoding)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if "memory" in str(error):
            raise damaged("a Stata, SPSS or SAS file") from None
        if not (isinstance(error, UnicodeDecodeError) or re.search("encoding|character set", str(error))):
            raise
    if task.options.encoding:
        message = f"The file's text cannot be read as {task.options.encoding}. Leave encoding out, or name another."
        raise UnreadableFile.at("encoding", message, code="wrong_encoding")
    note = f"The text is not in the encoding that the file declares, and was read as {FALLBACK_ENCODING}."
    return [f"{note} If that is wrong, set encoding.", *_convert(task, FALLBACK_ENCODING)]


def _convert(task: ReaderTask, encoding: str | None) -> list[str]:
    read = partial(getattr(pyreadstat, f"read_{task.format}"), str(task.source), output_format="dict")
    if encoding and task.format != "por":
        read = partial(read, encoding=encoding)
    # SPSS declares its missing values, while Stata and SAS mark each such cell with a letter.
    about = read(metadataonly=True, **({"user_missing": True} if task.format == "sav" else {}))[1]
    if not about.column_names:
        raise no_rows()
    task.limits.check_columns(len(about.column_names))
    task.limits.check_rows(about.number_rows or 0)
    if task.format in ("dta", "sas7bdat"):
        read = partial(read, user_missing=True)
    if task.format == "xport":
        check_transport(task.source, row_bytes=sum(about.variable_storage_width.values()))
    formats = {form for form in about.original_variable_types.values() if form}
    dates, times = ([form for form in formats if re.match(start, form)] for start in DATE_FORMATS[task.format])
    if task.format in ("sas7bdat", "xport"):
        read = partial(_read_sas, read, dates, times)
    else:
        read = partial(read, extra_date_formats=dates, extra_datetime_formats=times)
    labels = about.variable_value_labels if task.options.value_labels == "labels" else {}
    user_missing = dict.fromkeys(about.missing_ranges)
    notes = write_arrow_file(_batches(read, about, labels, user_missing), task)
    return _metadata_notes(about, bool(labels), list(user_missing)) + notes


def _read_sas(read: Callable[..., Any], dates: list[str], times: list[str], **options: Any) -> tuple[Any, Any]:
    """pyreadstat takes the seconds of DTDATE for days, and cannot be told otherwise, so the counts are turned here."""
    values, about = read(**options, disable_datetime_conversion=True)
    for name, form in about.original_variable_types.items():
        if about.readstat_variable_types[name] == "string":
            continue
        if form in dates or form in times:
            values[name] = [_sas_moment(count, name, in_days=form in dates) for count in values[name]]
        elif SAS_TIME_FORMAT.match(form or ""):
            values[name] = list(map(_duration, values[name]))
    return values, about


def _sas_moment(count: object, name: str, in_days: bool) -> datetime.date | None:
    if not isinstance(count, int | float) or count != count:
        return None
    try:
        return (
            SAS_EPOCH.date() + datetime.timedelta(count // 1) if in_days else SAS_EPOCH + datetime.timedelta(0, count)
        )
    except (OverflowError, ValueError):
        raise bad_date(name) from None


def _batches(
    read: Callable[..., Any], about: Any, labels: dict[str, dict[Any, str]], user_missing: dict[str, None]
) -> Iterator[pa.RecordBatch]:
    """Adds to `user_missing` the columns in which such values turn up."""
    names = about.column_names
    step, start = max(1, CELLS_AT_ONCE // len(names)), 0
    while about.number_rows is None or start < about.number_rows or not start:
        values, found = read(row_offset=start, row_limit=step)
        count = len(values[names[0]])
        if clocks := [name for name in names if isinstance(_first(values[name]), datetime.time)]:
            # As a time of day, a duration of 30 hours would be 6 o'clock.
            seconds = read(row_offset=start, row_limit=step, usecols=clocks, disable_datetime_conversion=True)[0]
            values |= {name: [_duration(value) for value in seconds[name]] for name in clocks}
        user_missing |= dict.fromkeys(found.missing_user_values)
        if count:
            yield pa.record_batch([_column(values.pop(name), name, about, labels) for name in names], names=names)
        if count < step:
            return
        start += step


def _column(values: Sequence[Any], name: str, about: Any, labels: dict[str, dict[Any, str]]) -> pa.Array:
    stored = about.readstat_variable_types[name]
    if stored != "string":
        values = [None if isinstance(value, str) or value != value else value for value in values]
    if name in labels:
        texts = [None if value is None else labels[name].get(value) or number_text(value) for value in values]
        return pa.array(texts, pa.string())
    first = _first(values)
    if isinstance(first, datetime.timedelta):
        return pa.array([None if value is None else clock_text(value, 6) for value in values])
    if isinstance(first, datetime.date):
        return pa.array(values)
    return pa.array(values, {"string": pa.string(), "float": pa.float32()}.get(stored, pa.float64()))


def _first(values: Sequence[Any]) -> Any:
    """The first value that is not missing, and is not the letter of a missing one."""
    return next((value for value in values if value is not None and value == value and type(value) is not str), None)


def _duration(seconds: object) -> datetime.timedelta | None:
    return datetime.timedelta(seconds=seconds) if isinstance(seconds, int | float) and seconds == seconds else None


def _metadata_notes(about: Any, shows_labels: bool, user_missing: list[str]) -> list[str]:
    notes = []
    labelled = listing(about.variable_value_labels, most=NAMED)
    if shows_labels:
        notes.append(f"Read the value labels of {labelled} in place of their codes.")
    elif labelled:
        notes.append(
            f"Kept the codes of {labelled}, and not their value labels. As covariates, list them in categorical, "
            "or set value_labels=labels."
        )
    if user_missing:
        notes.append(
            f"Read the values that the file marks as missing in {listing(user_missing, most=NAMED)} as missing."
        )
    if periods := [name for name, form in about.original_variable_types.items() if PERIOD_FORMAT.match(form or "")]:
        notes.append(f"Kept {listing(periods, most=NAMED)} as Stata's counts of periods since 1960.")
    return notes


def check_transport(path: Path, row_bytes: int) -> None:
    """Refuse a SAS transport file that is cut off or holds several tables, since it counts neither.

    A whole file is made of 80-byte cards, and has nothing but spaces after its last row.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content.find(_HEADER + b"OBS") + CARD
        if content.find(_HEADER + b"MEMB", start) >= 0:
            raise UnreadableFile(
                "The SAS transport file holds several tables. Save each in a file of its own.", code="several_files"
            )
        spare = (len(content) - start) % row_bytes
        if len(content) % CARD or content[len(content) - spare :].strip(b" \0"):
            raise damaged("a SAS transport file")
