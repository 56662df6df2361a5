"""What passes between the API and a helper process: JSON, after a line that gives its length."""

import json
from dataclasses import asdict
from typing import Any

from estimators.core.errors import CutlineError, FieldError


def framed(message: Any) -> bytes:
    """A message as it is sent."""
    body = json.dumps(message).encode()
    return b"%d\n%b" % (len(body), body)


def describe_error(error: CutlineError) -> dict[str, Any]:
    """One of our errors as JSON."""
    return {
        "kinds": [kind.__name__ for kind in type(error).__mro__],
        "detail": error.detail,
        "code": error.code,
        "errors": [asdict(field) for field in error.errors],
        "retry_after": getattr(error, "retry_after", None),
    }


def rebuild_error(described: dict[str, Any]) -> CutlineError:
    """The error that `describe_error` was given, as the nearest of its classes that this process has loaded."""
    known = {kind.__name__: kind for kind in CutlineError.__subclasses__()} | {"CutlineError": CutlineError}
    error = next(known[name] for name in described["kinds"] if name in known)(
        described["detail"], code=described["code"]
    )
    error.errors = tuple(FieldError(**field) for field in described["errors"])
    if described["retry_after"] is not None:
        vars(error)["retry_after"] = described["retry_after"]
    return error
