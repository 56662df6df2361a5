"""Checking a SAS transport file, which counts neither its rows nor its tables."""

import mmap
from pathlib import Path

from service.errors import UnreadableFile
from service.ingest.formats import damaged

CARD = 80
_HEADER = b"HEADER RECORD*******"


def check_transport(path: Path, row_bytes: int) -> None:
    """A whole file is made of cards, and has nothing but spaces after its last row."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content.find(_HEADER + b"OBS") + CARD
        if content.find(_HEADER + b"MEMB", start) >= 0:
            raise UnreadableFile(
                "The SAS transport file holds several tables. Save each in a file of its own.", code="several_files"
            )
        spare = (len(content) - start) % row_bytes
        if len(content) % CARD or content[len(content) - spare :].strip(b" \0"):
            raise damaged("a SAS transport file")
