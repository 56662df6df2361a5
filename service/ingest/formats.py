"""What kind of file this is, from its bytes alone."""

import re
from pathlib import Path
from typing import Literal

from service.errors import UnreadableFile

Format = Literal["gzip", "zip", "workbook", "parquet", "dta", "sav", "por", "sas7bdat", "xport", "json", "text"]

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
}
UNSUPPORTED = {
    "a PDF document": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "an archive other than zip or gzip": rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar[\x00 ]",
    "an R data file": rb"RD[XA][23]\n|X\n\x00\x00\x00",
    "a Feather file": rb"ARROW1\x00",
    "a database": rb"SQLite format 3|.{4}Standard (Jet|ACE) DB",
}
READABLE = "Save the table as CSV, xlsx, ods, Stata, SPSS, SAS, Parquet or JSON."
# A code fence or comment lines, as copying from a page leaves.
JSON_PREAMBLE = r"(?:\s*(?:```|//)[^\r\n]*[\r\n])*\s*"


def binary_format(path: Path) -> Format:
    """The format that the first bytes declare, or else `text`."""
    with path.open("rb") as file:
        start = file.read(512)
    for name, signature in SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return name
    for description, signature in UNSUPPORTED.items():
        if re.match(signature, start, re.DOTALL):
            raise unsupported(description)
    return "text"


def text_format(path: Path) -> Format:
    """Whether UTF-8 text is JSON or delimited."""
    with path.open("rb") as file:
        start = file.read(4096).decode("utf-8-sig", errors="replace").rstrip("\0")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > 2 + len(start) / 20:
        raise unsupported("neither text nor a known kind of table")
    if re.match(r"\s*<(\?xml|!doctype|html|table|head|meta)\b", start, re.IGNORECASE):
        raise unsupported("a web page or XML, whatever its name says")
    is_json = re.match(JSON_PREAMBLE + r'(\{\s*["}]|\[\s*([\[\]{"]|[-\d.,\s]+\]\s*$))', start)
    return "json" if is_json else "text"


def unsupported(description: str) -> UnreadableFile:
    return UnreadableFile(f"The file is {description}. {READABLE}", code="unsupported_format")


def damaged(description: str) -> UnreadableFile:
    return UnreadableFile(
        f"The file starts as {description} does, but is damaged or cut off. Save it again, and upload the whole file.",
        code="damaged_file",
    )


def no_rows() -> UnreadableFile:
    return UnreadableFile(
        "The file has no rows of data. A table needs a row of column names and at least one row below it.",
        code="empty_file",
    )
