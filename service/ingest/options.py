"""Declares what a user may override when a file is read, and the limits that an operator sets."""

import json
import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from estimators.core.spec import Part
from service.errors import TooLarge

DELIMITER_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space"}
MOST_SKIPPED = 10_000


class ReadOptions(Part):
    """Overrides of what is detected. A field that is left out is worked out from the file."""

    encoding: str | None = Field(None, min_length=1, max_length=40)
    """The character encoding of a text, Stata, SPSS or SAS file, such as utf-8, windows-1252 or utf-16."""
    delimiter: str | None = Field(None, min_length=1, max_length=10)
    """What separates the columns of a text file: one character, or comma, semicolon, tab, pipe or space."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers written as text. The other of the two then separates thousands."""
    sheet: str | None = Field(None, min_length=1, max_length=300)
    """The sheet of a workbook, or the file in a zip archive, by its name or its position from 1."""
    header_row: int | None = Field(None, ge=0, le=10_000)
    """The line or sheet row that holds the column names, counted from 1. Rows above it are skipped. 0 means that the
    file has no names, and its columns are then column_1, column_2 and so on."""
    column_names: list[str] = Field(default_factory=list, max_length=5_000)
    """A name for each column of a text file or a sheet, in order. Repeat the field, or give a comma-separated or JSON
    list."""
    skip_rows: list[Annotated[int, Field(ge=0, le=10**9)]] = Field(default_factory=list, max_length=MOST_SKIPPED)
    """The lines or sheet rows that are not data, counted from 1, such as 2 or 2,5-7. 0 keeps every row under the
    names."""
    widths: list[Annotated[int, Field(ge=1, le=100_000)]] = Field(default_factory=list, max_length=5_000)
    """The characters that each column of fixed-width text takes, such as 20,12,4."""
    quoting: Literal["none"] | None = None
    """none, for a text file in which a quotation mark is an ordinary character."""
    footer_rows: int | None = Field(None, ge=0, le=100)
    """How many filled lines or sheet rows at the end are totals or notes, and not data. 0 keeps them all."""
    text_columns: list[str] = Field(default_factory=list, max_length=5_000)
    """Columns to keep as text. Repeat the field, or give a comma-separated or JSON list."""
    missing_values: list[str] = Field(default_factory=list, max_length=200)
    """Further values that mean missing, such as * or -99. Repeat the field, or give a comma-separated or JSON list."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether the day (dmy) or the month (mdy) comes first in dates such as 03/04/2024."""
    value_labels: Literal["codes", "labels"] | None = None
    """Whether a Stata or SPSS column with value labels holds its numeric codes (the default) or their labels."""
    layer: str | None = Field(None, min_length=1, max_length=300)
    """The layer of a map, by its name or its position from 1: one of several zipped shapefiles, a table of a GeoPackage
    or a folder of KML."""
    crs: str | None = Field(None, max_length=40)
    """The coordinate system of a map that names none, or the wrong one, such as EPSG:2289."""

    @property
    def skipped_places(self) -> set[int]:
        return set(self.skip_rows) - {0}

    @model_validator(mode="after")
    def _one_way_to_split(self) -> Self:
        if self.widths and self.delimiter:
            raise ValueError("Give widths or delimiter, and not both.")
        if self.header_row in self.skipped_places:
            raise ValueError("skip_rows lists the row that header_row names. Leave it out of one of them.")
        return self

    @field_validator("crs", mode="before")
    @classmethod
    def _code_of_a_register(cls, given: Any) -> Any:
        if given is None:
            return None
        if not (code := re.fullmatch(r"(?:(EPSG|ESRI|OGC)[: ]+)?(\d{4,7}|CRS\d\d)", str(given).strip().upper())):
            raise ValueError("Give the code of a coordinate system, such as EPSG:2289 or ESRI:102754.")
        return f"{code[1] or 'EPSG'}:{code[2]}"

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "a".encode(name)
            except (LookupError, ValueError):
                raise ValueError(f"'{name}' is not a known encoding. Try utf-8, windows-1252 or utf-16.") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        if given is None:
            return None
        named = {name: mark for mark, name in DELIMITER_NAMES.items()} | {"\\t": "\t"}
        mark = named.get(given.casefold(), given)
        if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
            raise ValueError("Give one punctuation mark, or one of comma, semicolon, tab, pipe and space.")
        return mark

    @field_validator("sheet", "layer", mode="before")
    @classmethod
    def _position_as_text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int) else given

    @field_validator("text_columns", "missing_values", mode="before")
    @classmethod
    def _flat_list(cls, given: Any) -> Any:
        return list(dict.fromkeys(filter(None, _listed(given))))

    @field_validator("column_names", "widths", mode="before")
    @classmethod
    def _ordered_list(cls, given: Any) -> Any:
        return _listed(given)

    @field_validator("skip_rows", mode="before")
    @classmethod
    def _places(cls, given: Any) -> Any:
        places: set[int] = set()
        for item in filter(None, _listed(given)):
            found = re.fullmatch(r"(\d{1,9})(?: ?- ?(\d{1,9}))?", item)
            run = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
            if not 0 < len(run) <= MOST_SKIPPED - len(places):
                raise ValueError(f"List at most {MOST_SKIPPED:,} lines by their numbers from 1, as in 2 or 2,5-7.")
            places.update(run)
        return sorted(places)


def _listed(given: Any) -> list[str]:
    """The items of a list that is repeated, joined with commas or written as JSON."""
    if isinstance(given, dict):
        raise ValueError("Give a list.")
    parts = [] if given is None else given if isinstance(given, list | tuple) else [given]
    return [item.strip() for part in parts for item in _items(str(part))]


def _items(part: str) -> list[str]:
    """A JSON list is taken as it stands, which is how an item can hold a comma."""
    if part.lstrip().startswith("["):
        try:
            return [str(item).encode(errors="replace").decode() for item in json.loads(part, parse_float=str)]
        except (ValueError, RecursionError):
            pass
    return part.split(",")


@dataclass(frozen=True)
class ReadLimits:
    """The largest table that may be read. Each check raises `TooLarge` for a count past its limit."""

    unpacked_bytes: int = 4 * 2**30
    rows: int = 20_000_000
    columns: int = 5_000

    def check_bytes(self, count: int) -> None:
        if count > self.unpacked_bytes:
            raise TooLarge(
                f"Unpacked, the file is larger than the limit of {size_name(self.unpacked_bytes)}. "
                "Leave out the columns or rows that the analysis does not need.",
                code="too_large_unpacked",
            )

    def check_rows(self, count: int) -> None:
        if count > self.rows:
            raise TooLarge(
                f"The file has more rows than the limit of {self.rows:,}. Split it, or leave rows out.",
                code="too_many_rows",
            )

    def check_columns(self, count: int) -> None:
        if count > self.columns:
            raise TooLarge(
                f"The file has more columns than the limit of {self.columns:,}. Keep those that the analysis needs.",
                code="too_many_columns",
            )


def size_name(count: int) -> str:
    """Write a count of bytes in the largest unit that divides it, such as '4 GiB'."""
    for unit, size in (("GiB", 2**30), ("MiB", 2**20)):
        if count % size == 0:
            return f"{count // size:,} {unit}"
    return f"{count:,} bytes"
