"""Running the readers that a damaged file could crash, hang or swell, in a process of their own.

`read_isolated` starts this module as a program, which takes its task on standard input and answers on standard output.
"""

import errno
import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib import import_module
from importlib.abc import MetaPathFinder
from pathlib import Path
from typing import Any

from service.errors import TooLarge, UnreadableFile
from service.ingest.archives import Unpacked
from service.ingest.formats import Format, damaged
from service.ingest.options import ReadLimits, ReadOptions, size_name

BASE_MEMORY = 2**30
# What a sound file needs for each of its bytes, with room to spare. A sparse sheet asks for far more, and is refused.
MEMORY_PER_BYTE = 40
BASE_SECONDS = 60
SECONDS_PER_MEGABYTE = 2
READERS: dict[Format, tuple[str, str]] = {
    "workbook": ("workbooks", "a workbook"),
    "json": ("json_tables", "JSON"),
    "parquet": ("parquet", "a Parquet file"),
    "dta": ("statistical", "a Stata file"),
    "sav": ("statistical", "an SPSS file"),
    "por": ("statistical", "an SPSS portable file"),
    "sas7bdat": ("statistical", "a SAS file"),
    "xport": ("statistical", "a SAS transport file"),
}


@dataclass(frozen=True)
class Task:
    """What the `convert` function of a reader's module takes. It writes `target`, and returns its notes."""

    source: Path
    target: Path
    format: Format
    options: ReadOptions
    limits: ReadLimits


def read_isolated(file: Unpacked, target: Path, options: ReadOptions, limits: ReadLimits) -> list[str]:
    request = {
        "source": str(file.path),
        "target": str(target),
        "format": file.format,
        "options": options.model_dump(exclude={"text_columns", "missing_values"}) | {"sheet": file.sheet},
        "limits": asdict(limits),
        "memory": BASE_MEMORY + min(MEMORY_PER_BYTE * file.size, limits.unpacked_bytes),
        "seconds": BASE_SECONDS + SECONDS_PER_MEGABYTE * file.size // 10**6,
    }
    return _notes(_ask(request), file, limits)


def _ask(request: dict[str, Any]) -> dict[str, Any]:
    seconds = request["seconds"]
    # Thread stacks and allocators' reserves would count against the memory limit.
    lean = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    environment = os.environ | lean | {"PYTHONPATH": str(Path(__file__).parents[2]), "RUST_BACKTRACE": "0"}
    command = [sys.executable, "-P", "-m", "service.ingest.isolation"]
    try:
        ended = subprocess.run(
            command, input=json.dumps(request).encode(), capture_output=True, env=environment, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise TooLarge(
            f"Reading the file took longer than the limit of {seconds} seconds. Save the table as CSV.",
            code="too_slow_to_read",
        ) from None
    if ended.returncode == 0:
        return json.loads(ended.stdout.splitlines()[-1])
    # Rust aborts when an allocation fails, and calamine refuses a vast sheet in words alone.
    return {"fault": "memory" if re.search(rb"allocation of|bad_alloc|Cell limit", ended.stderr) else "damage"}


def _notes(answer: dict[str, Any], file: Unpacked, limits: ReadLimits) -> list[str]:
    match answer.get("fault"):
        case None:
            return answer["notes"]
        case "refusal":
            kind = TooLarge if answer["too_large"] else UnreadableFile
            if answer["field"]:
                raise kind.at(answer["field"], answer["detail"], code=answer["code"])
            raise kind(answer["detail"], code=answer["code"])
        case "encoding":
            raise UnicodeDecodeError("utf-8", b"", 0, 0, "The JSON is in another encoding.")
        case "disk":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        case "memory":
            raise TooLarge(
                "Unpacked, the file would take more memory than a file of its size is allowed, within the limits of "
                f"{size_name(limits.unpacked_bytes)}, {limits.rows:,} rows and {limits.columns:,} columns. "
                "Delete any stray cells far from the table, or save it as CSV.",
                code="too_large_unpacked",
            )
    raise damaged(READERS[file.format][1])


def _answer(request: dict[str, Any]) -> dict[str, Any]:
    options, limits = ReadOptions(**request["options"]), ReadLimits(**request["limits"])
    task = Task(Path(request["source"]), Path(request["target"]), request["format"], options, limits)
    reader = import_module(f"service.ingest.{READERS[task.format][0]}")
    _confine(request["memory"], request["seconds"])
    try:
        return {"notes": reader.convert(task)}
    except (TooLarge, UnreadableFile) as error:
        field = error.errors[0].field if error.errors else None
        refusal = {"detail": error.detail, "code": error.code, "field": field}
        return {"fault": "refusal", "too_large": isinstance(error, TooLarge), **refusal}
    except MemoryError:
        return {"fault": "memory"}
    except UnicodeDecodeError:
        return {"fault": "encoding" if task.format == "json" else "damage"}
    except OSError as error:
        return {"fault": "disk" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "damage"}


def _confine(memory: int, seconds: int) -> None:
    """The limit on processor time ends a reader whose parent has died. A core dump would hold people's records."""
    if sys.platform != "win32":
        import resource

        for kind, most in (
            (resource.RLIMIT_DATA, memory),
            (resource.RLIMIT_CPU, 2 * seconds),
            (resource.RLIMIT_CORE, 0),
        ):
            with suppress(ValueError):
                resource.setrlimit(kind, (most, most))


class _WithoutPandas(MetaPathFinder):
    """pyarrow imports pandas wherever it can, which would take longer than reading most files does."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> None:
        if fullname == "pandas":
            raise ModuleNotFoundError(fullname)


if __name__ == "__main__":
    sys.meta_path.insert(0, _WithoutPandas())
    print("\n" + json.dumps(_answer(json.load(sys.stdin))))
