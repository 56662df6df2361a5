"""JSON logs on standard error. An exception's message may quote a cell, so only its type and frames are kept."""

import logging
import sys
import traceback
import warnings
from typing import Any

import structlog
from structlog.typing import EventDict, Processor

log = structlog.get_logger()


def configure_logs() -> None:
    """Send our events, libraries' logs and Python's warnings to standard error as JSON lines."""
    steps: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        _exception_without_message,
    ]
    structlog.configure(
        processors=[*steps, structlog.processors.JSONRenderer()],
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processor=structlog.processors.JSONRenderer(), foreign_pre_chain=[_without_arguments, *steps]
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    warnings.showwarning = _log_warning


def _without_arguments(logger: Any, method: str, event: EventDict) -> EventDict:
    """A library's line keeps its template and loses what was filled in."""
    record = event["_record"]
    return {**event, "event": str(record.msg).strip() if record.args else event["event"], "logger": record.name}


def _exception_without_message(logger: Any, method: str, event: EventDict) -> EventDict:
    given = event.pop("exc_info", None)
    error = sys.exception() if given is True else given[1] if isinstance(given, tuple) else given
    if isinstance(error, BaseException):
        event["exception"] = type(error).__name__
        event["frames"] = [f"{f.filename}:{f.lineno} {f.name}" for f in traceback.extract_tb(error.__traceback__)[-12:]]
    return event


def _log_warning(message: Any, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any) -> None:
    log.warning("python warning", category=category.__name__, place=f"{filename}:{lineno}")
