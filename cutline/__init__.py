"""The Python client and the command line. Names are imported on first use, so the command line starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cutline.client.api import Client
    from cutline.client.errors import (
        Conflict,
        CutlineError,
        Forbidden,
        InvalidRequest,
        JobCancelled,
        JobFailed,
        NotFound,
        RateLimited,
        ServerError,
        TooLarge,
        Unauthorized,
        Unreachable,
        WaitTimeout,
    )
    from cutline.client.records import Dataset, Job
    from cutline.client.result import Result
    from cutline.client.runs import Run
    from cutline.client.uploads import Upload

__all__ = [
    "Client",
    "Conflict",
    "CutlineError",
    "Dataset",
    "Forbidden",
    "InvalidRequest",
    "Job",
    "JobCancelled",
    "JobFailed",
    "NotFound",
    "RateLimited",
    "Result",
    "Run",
    "ServerError",
    "TooLarge",
    "Unauthorized",
    "Unreachable",
    "Upload",
    "WaitTimeout",
]

_MODULES = {
    "Client": "api",
    "Dataset": "records",
    "Job": "records",
    "Result": "result",
    "Run": "runs",
    "Upload": "uploads",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'cutline' has no attribute '{name}'")
    return getattr(import_module(f"cutline.client.{_MODULES.get(name, 'errors')}"), name)


def __dir__() -> list[str]:
    return __all__
