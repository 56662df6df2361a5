"""Starts a reader in a child process, with limits on its time and memory, and turns its failure into an error."""

import errno
import json
import os
import re
import signal
import subprocess
from dataclasses import asdict
from pathlib import Path
from typing import Any

from service.child_process import ONE_THREAD, run_module
from service.errors import TooLarge, Unavailable, UnreadableFile
from service.ingest.formats.archives import UnpackedFile
from service.ingest.formats.detection import damaged
from service.ingest.isolation.task import READERS
from service.ingest.options import ReadLimits, ReadOptions, size_name
from service.logs import log

READER_MODULE = "service.ingest.isolation.child"
BASE_MEMORY = 2**30
# What a sound file needs for each of its bytes, with room to spare. A sparse sheet asks for far more, and is refused.
MEMORY_PER_BYTE = 40
BASE_SECONDS = 60
SECONDS_PER_MEGABYTE = 2
# How a program ends when what it reads leads it astray. Any other signal comes from outside.
CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL, signal.SIGTRAP)


def read_isolated(file: UnpackedFile, target: Path, options: ReadOptions, limits: ReadLimits) -> list[str]:
    """Convert `file` to CSV or Arrow at `target`, in a child process, and return the reader's notes."""
    request = {
        "source": str(file.path),
        "target": str(target),
        "format": file.format,
        "options": options.model_dump(exclude={"text_columns", "missing_values"}) | {"sheet": file.sheet},
        "limits": asdict(limits),
        "memory": BASE_MEMORY + min(MEMORY_PER_BYTE * file.size, limits.unpacked_bytes),
        "seconds": BASE_SECONDS + SECONDS_PER_MEGABYTE * file.size // 10**6,
    }
    answer = _ask(request)
    if answer.get("fault") not in (None, "refusal", "encoding"):
        log.warning("file reader failed", format=file.format, bytes=file.size, **answer)
    return _notes(answer, file, limits)


def _ask(request: dict[str, Any]) -> dict[str, Any]:
    seconds = request["seconds"]
    # Thread stacks and allocators' reserves would count against the memory limit.
    lean = ONE_THREAD | {"ARROW_DEFAULT_MEMORY_POOL": "system", "RUST_BACKTRACE": "0"}
    asked = json.dumps(request).encode()
    try:
        ended = run_module(READER_MODULE, variables=lean, input=asked, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise TooLarge(
            f"Reading the file took longer than the limit of {seconds} seconds. Save the table as CSV.",
            code="too_slow_to_read",
        ) from None
    if ended.returncode == 0:
        return json.loads(ended.stdout.splitlines()[-1])
    # Standard error could quote a cell, so it is not passed on.
    return {"fault": _cause_of_death(ended.returncode, ended.stderr), "exit_code": ended.returncode}


def _cause_of_death(exit_code: int, errors: bytes) -> str:
    # Rust and C++ abort when an allocation passes the reader's own limit.
    if re.search(rb"allocation of|bad_alloc", errors):
        return "memory"
    # The system sends SIGKILL when the whole machine or container is out of memory.
    if -exit_code == signal.SIGKILL:
        return "killed"
    return "crash" if -exit_code in CRASHES else "server"


def _notes(answer: dict[str, Any], file: UnpackedFile, limits: ReadLimits) -> list[str]:
    match answer.get("fault"):
        case None:
            return answer["notes"]
        case "refusal":
            kind = TooLarge if answer["too_large"] else UnreadableFile
            if answer["field"]:
                raise kind.at(answer["field"], answer["detail"], code=answer["code"])
            raise kind(answer["detail"], code=answer["code"])
        case "encoding":
            raise UnicodeDecodeError("utf-8", b"", 0, 0, "The text is in another encoding.")
        case "disk":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        case "memory":
            raise TooLarge(
                "Unpacked, the file would take more memory than a file of its size is allowed, within the limits of "
                f"{size_name(limits.unpacked_bytes)}, {limits.rows:,} rows and {limits.columns:,} columns. "
                "Delete any stray cells far from the table, or save it as CSV.",
                code="too_large_unpacked",
            )
        case "killed":
            raise Unavailable(
                "The server stopped reading the file, most likely for lack of memory, which is no sign that the file "
                "is damaged. Try again later, or save the table as CSV, which needs far less memory.",
                code="reader_killed",
            )
        case "crash":
            raise UnreadableFile(
                f"The reader crashed on the file, which starts as {READERS[file.format].description} does. The file "
                "may be damaged, or the fault may be the reader's. Save it again, or save the table as CSV.",
                code="damaged_file",
            )
        case "server":
            raise Unavailable(
                "The server could not run its reader for this kind of file. Try again; if it lasts, tell the operator, "
                "or save the table as CSV.",
                code="reader_failed",
            )
    raise damaged(READERS[file.format].description)
