"""The options that several commands share, and how any command ends when it fails."""

import json
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from enum import StrEnum
from typing import Annotated, Any

import typer

from cutline.client.errors import CutlineError, InvalidRequest, RateLimited, ServerError, Unreachable

FAILED, UNAVAILABLE, INTERRUPTED = 1, 3, 130


class TableFormat(StrEnum):
    csv = "csv"
    xlsx = "xlsx"
    parquet = "parquet"
    json = "json"


class FigureFormat(StrEnum):
    svg = "svg"
    png = "png"
    pdf = "pdf"
    none = "none"


MethodName = Annotated[str, typer.Argument(metavar="METHOD", help="One of those that `cutline methods` lists.")]
Url = Annotated[
    str | None, typer.Option("--url", help="The service. Default: CUTLINE_URL, then a `cutline serve` run from here.")
]
Key = Annotated[str | None, typer.Option("--key", help="Its key. Default: CUTLINE_API_KEY, then the local service's.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document, for a program to read.")]
Tables = Annotated[TableFormat, typer.Option("--tables", help="The format of the tables.")]
Figures = Annotated[FigureFormat, typer.Option("--figures", help="The format of the figures.")]


def print_json(document: Any) -> None:
    """Print a document to standard output."""
    print(json.dumps(document, indent=2))


@contextmanager
def reporting_failure(as_json: bool) -> Iterator[None]:
    """End with a message and an exit code instead of a trace. A request to stop unwinds as Ctrl-C does."""
    known = [stop for stop in signal.Signals if stop.name in ("SIGTERM", "SIGHUP")]
    stops = [stop for stop in known if signal.getsignal(stop) is signal.SIG_DFL]
    for stop in stops:
        signal.signal(stop, signal.default_int_handler)
    try:
        yield
    except BrokenPipeError:
        raise
    except (Exception, KeyboardInterrupt) as error:
        from cutline.cli.terminal import print_error

        failure = _as_failure(error)
        if failure is None:
            raise
        print_error(str(failure))
        if as_json:
            print_json(failure.problem)
        passing = isinstance(failure, Unreachable | ServerError | RateLimited)
        sys.exit(INTERRUPTED if isinstance(error, KeyboardInterrupt) else UNAVAILABLE if passing else FAILED)
    finally:
        for stop in stops:
            signal.signal(stop, signal.SIG_DFL)


def _as_failure(error: BaseException) -> CutlineError | None:
    from estimators.core.errors import CutlineError as MethodError

    match error:
        case CutlineError():
            return error
        case MethodError():
            return InvalidRequest(error.detail, {"code": error.code, "errors": [asdict(e) for e in error.errors]})
        case OSError(filename=str(path)):
            return CutlineError(f"Cannot use {path}: {error.strerror}.", {"code": "file_error"})
        case OSError():
            return CutlineError(f"{error.strerror or error}.", {"code": "file_error"})
        case KeyboardInterrupt():
            return CutlineError("Interrupted.", {"code": "interrupted"})
    return None
