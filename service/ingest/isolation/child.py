"""Runs one reader, as the program that `parent` starts: JSON on standard input asks, and on standard output answers."""

import json
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from importlib.abc import MetaPathFinder
from pathlib import Path
from typing import Any

from service.errors import TooLarge, UnreadableFile
from service.ingest.isolation.task import NO_ROOM, READERS, ReaderTask
from service.ingest.options import ReadLimits, ReadOptions


def answer(request: dict[str, Any]) -> dict[str, Any]:
    """Run the reader within the request's limits, and return its notes or the kind of its fault."""
    options, limits = ReadOptions(**request["options"]), ReadLimits(**request["limits"])
    task = ReaderTask(Path(request["source"]), Path(request["target"]), request["format"], options, limits)
    try:
        reader = import_module(f"service.ingest.{READERS[task.format].module}")
    except ImportError as error:
        return {"fault": "server", "exception": type(error).__name__, "module": error.name}
    _confine(request["memory"], request["seconds"])
    try:
        return {"notes": reader.convert(task)}
    except (TooLarge, UnreadableFile) as error:
        field = error.errors[0].field if error.errors else None
        refusal = {"detail": error.detail, "code": error.code, "field": field}
        return {"fault": "refusal", "too_large": isinstance(error, TooLarge), **refusal}
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        # The message could quote a cell, so only the kind of error and its place are passed on.
        frames = [f"{f.filename}:{f.lineno} {f.name}" for f in traceback.extract_tb(error.__traceback__)[-6:]]
        return {"fault": _fault(error, task), "exception": type(error).__name__, "frames": frames}


def _fault(error: BaseException, task: ReaderTask) -> str:
    # calamine refuses a vast sheet in words alone.
    if isinstance(error, MemoryError) or "Cell limit" in str(error):
        return "memory"
    if isinstance(error, UnicodeDecodeError) and task.format in ("json", "kml"):
        return "encoding"
    if isinstance(error, ImportError):
        return "server"
    return "disk" if isinstance(error, OSError) and error.errno in NO_ROOM else "damage"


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
    # A note may quote half of a surrogate pair from JSON, which no response could carry.
    sys.stdout.buffer.write(
        b"\n" + json.dumps(answer(json.load(sys.stdin)), ensure_ascii=False).encode(errors="replace")
    )
