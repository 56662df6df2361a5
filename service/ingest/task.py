"""What an isolated reader is asked to do, and which module does it for each format."""

import errno
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from service.ingest.formats import Format
from service.ingest.options import ReadLimits, ReadOptions

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Reader(NamedTuple):
    module: str
    description: str


READERS: dict[Format, Reader] = {
    "workbook": Reader("workbooks", "a workbook"),
    "json": Reader("json_tables", "JSON"),
    "parquet": Reader("parquet", "a Parquet file"),
    "dta": Reader("statistical", "a Stata file"),
    "sav": Reader("statistical", "an SPSS file"),
    "por": Reader("statistical", "an SPSS portable file"),
    "sas7bdat": Reader("statistical", "a SAS file"),
    "xport": Reader("statistical", "a SAS transport file"),
}


@dataclass(frozen=True)
class Task:
    """What the `convert` function of a reader's module takes. It writes `target`, and returns its notes."""

    source: Path
    target: Path
    format: Format
    options: ReadOptions
    limits: ReadLimits
