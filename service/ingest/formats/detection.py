"""Tells a file's format from its bytes alone, finds the sheet that a user names, and words the common refusals."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from estimators.core.phrasing import listing
from service.errors import UnreadableFile

Format = Literal[
    "gzip",
    "zip",
    "workbook",
    "parquet",
    "dta",
    "sav",
    "por",
    "sas7bdat",
    "xport",
    "json",
    "text",
    "shapefile",
    "geopackage",
    "kml",
]

SIGNATURES: dict[Format, bytes] = {
    "gzip": rb"\x1f\x8b",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "workbook": rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "parquet": rb"PAR1[\x00-\x08\x15-\x1f]",
    # Before Stata 13: a release number, the byte order, and a file type of 1.
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "geopackage": rb"SQLite format 3\x00",
}
UNSUPPORTED = {
    "a PDF document": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "an archive other than zip or gzip": rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar[\x00 ]",
    "an R data file": rb"RD[XA][23]\n|X\n\x00\x00\x00",
    "a Feather file": rb"ARROW1\x00",
    "a database": rb".{4}Standard (Jet|ACE) DB",
}
READABLE = (
    "Save the table as CSV, xlsx, ods, Stata, SPSS, SAS, Parquet or JSON, "
    "or a map as a zipped shapefile, a GeoPackage, KML or GeoJSON."
)
# A code fence or comment lines, as copying from a page leaves.
JSON_PREAMBLE = r"(?:\s*(?:```|//)[^\r\n]*[\r\n])*\s*"


def binary_format(path: Path) -> Format:
    """Return the format that the first bytes declare, or else `text`."""
    with path.open("rb") as file:
        start = file.read(512)
    for name, signature in SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return name
    if start.startswith(b"\x00\x00\x27\x0a"):
        raise UnreadableFile(
            "The file is one part of a shapefile. Zip the .shp together with its .shx, .dbf and .prj, and upload that.",
            code="unsupported_format",
        )
    for description, signature in UNSUPPORTED.items():
        if re.match(signature, start, re.DOTALL):
            raise unsupported(description)
    return "text"


def text_format(path: Path) -> Format:
    """Tell whether UTF-8 text is JSON, KML or delimited, and refuse what is none of them."""
    with path.open("rb") as file:
        start = file.read(4096).decode("utf-8-sig", errors="replace").rstrip("\0")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > 2 + len(start) / 20:
        raise unsupported("neither text nor a known kind of table")
    if start.lstrip().startswith("<") and re.search(r"<(\w+:)?kml[\s>]|<Placemark[\s>]", start):
        return "kml"
    if re.match(r"\s*<(\?xml|!doctype|html|table|head|meta|(ogr)?vrt\w*)\b", start, re.IGNORECASE):
        raise unsupported("a web page or XML, whatever its name says")
    is_json = re.match(JSON_PREAMBLE + r'(\{\s*["}]|\[\s*([\[\]{"]|[-\d.,\s]+\]\s*$))', start)
    return "json" if is_json else "text"


def unsupported(description: str) -> UnreadableFile:
    """The refusal of a kind of file that is not read, such as 'a PDF document'."""
    return UnreadableFile(f"The file is {description}. {READABLE}", code="unsupported_format")


def damaged(description: str) -> UnreadableFile:
    """The refusal of a file that starts as a known format does, and cannot be read as one."""
    return UnreadableFile(
        f"The file starts as {description} does, but is damaged or cut off. Save it again, and upload the whole file.",
        code="damaged_file",
    )


def no_rows() -> UnreadableFile:
    """The refusal of a file with no rows of data."""
    return UnreadableFile(
        "The file has no rows of data. A table needs a row of column names and at least one row below it.",
        code="empty_file",
    )


def choose_by_name(asked: str, names: Sequence[str], noun: str, field: str = "sheet") -> str:
    """Find a sheet, layer or zipped file by its exact name, then in any case or folder, then by position from 1."""
    if asked in names:
        return asked
    wanted = asked.strip().casefold()
    for name in names:
        if wanted in (name.strip().casefold(), name.rpartition("/")[2].casefold()):
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    message = f"There is no {noun} '{asked}'. Choose from {listing(names, most=20)}, by name or by position from 1."
    raise UnreadableFile.at(field, message, code=f"unknown_{field}")
